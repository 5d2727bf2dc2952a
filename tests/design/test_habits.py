"""Notation from Stata and R, awkward names, and the types of other libraries."""

import io
import re

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, FormulaError, simulate

DF = prodfn.simulate.lp(120, 5)
DF = DF.assign(
    age=np.random.default_rng(0).integers(1, 40, len(DF)) * 1.0,
    size=np.where(DF.firm % 2, "small", "large"),
)
EXPECTED = fit(DF, "lp")


@pytest.mark.parametrize(
    ("written", "advised"),
    [
        ("L.age", "lag(age)"),
        ("l2.age", "lag(age, 2)"),
        ("D.age", "I(age - lag(age))"),
        ("log(L.age)", "lag(age)"),
        ("L.log(age)", "lag(log(age))"),
        ("i.year", "C(year)"),
        ("ib2002.year", "C(year, base=2002)"),
        ("i(year, ref=2002)", "C(year, base=2002)"),
        ("i(year, age, ref=2002)", "age:C(year, base=2002)"),
        ("i.size#i.year", "C(size):C(year)"),
        ("i.size##c.age", "C(size) * age"),
        ("c.age#c.age", "I(age**2)"),
        ("factor(year)", "C(year)"),
        ("as.factor(year)", "C(year)"),
        ("size^year", "C(size):C(year)"),
        ("diff(age)", "I(age - lag(age))"),
    ],
)
def test_foreign_notation_gets_a_term_that_runs(written, advised):
    with pytest.raises(FormulaError, match=f"[Ww]rite {re.escape(advised)}"):
        fit(DF, "ols", controls=written)
    assert fit(DF, "ols", controls=advised).converged


@pytest.mark.parametrize("tick", ["", "`"])
def test_keywords_are_columns(tick):
    data = DF.rename(columns={"VA": "yield", "K": "class", "size": "in", "age": "import"})
    formula = "log('yield') ~ log(L) | log('class') | log(M)".replace("'", tick)
    controls = """'import' + I('in' in ["small"])""".replace("'", tick)
    res = fit(DF, "lp", data, formula, controls=controls)
    assert_same(res, fit(DF, "lp", controls='age + I(size == "small")'))
    assert list(res.params.index[1:3]) == [f"log({tick}class{tick})", "import"]


def test_quoted_names_stay_apart_and_draw_nothing_at_random():
    data = DF.assign(**{"age ($)": DF.age, "age (€)": DF.age**2})
    state = np.random.get_state()[1:3]  # noqa: NPY002
    res = fit(DF, "lp", data, controls="I(center(`age ($)`) * center(`age ($)`) + `age (€)`)")
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002
    assert_same(res, fit(DF, "lp", controls="I(center(age)**2 + age**2)"))
    old = data.age > 25
    np.testing.assert_allclose(res.productivity(data[old]), res.productivity()[old])


def test_statas_missing_values_are_missing():
    data, file = DF.assign(K=DF.K.mask(DF.index % 50 == 0)), io.BytesIO()
    data.to_stata(file, write_index=False)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert_same(fit(DF, "lp", read), fit(DF, "lp", data))


def test_string_views_wide_integers_and_enums():
    expected = fit(DF, "lp", by="size").params
    table = pa.Table.from_pandas(DF.drop(columns="size"))
    table = table.append_column("size", pa.array(DF["size"].tolist(), pa.string_view()))
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        pd.testing.assert_frame_equal(fit(DF, "lp", data, by="size").params, expected)
    wide = pl.from_pandas(DF).cast({"year": pl.Int128, "size": pl.Enum(["small", "large"])})
    wide = wide.with_columns(firm=pl.Series([10**30 + x for x in DF.firm], dtype=pl.Int128))
    for data in (
        wide,
        pa.table(wide.drop("firm", "year"))
        .append_column("firm", table["firm"])
        .append_column("year", table["year"]),
    ):
        pd.testing.assert_frame_equal(fit(DF, "lp", data, by="size").params, expected[::-1])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (dask.dataframe.from_pandas(DF, 2), r"data\.compute\(\)"),
        (pl.from_pandas(DF).lazy(), r"data\.collect\(\)"),
        (pyarrow.dataset.dataset(pa.Table.from_pandas(DF)), r"data\.to_table\(\)"),
        ("firms.csv", "read_csv"),
        (DF.assign(K=[[1.0]] * len(DF)), "'K' has a list"),
        (DF.assign(K="1 607"), 'thousands=" "'),
        (DF.assign(K="1.607,5"), r'thousands="\.", decimal=","'),
        (DF.assign(K=DF.K.map("${:.2f}".format)), "signs and units"),
    ],
)
def test_what_cannot_be_read_gets_its_remedy(data, message):
    with pytest.raises(DataError, match=message):
        fit(DF, "lp", data)


def test_terms_parted_by_spaces_or_commas_are_told_to_take_a_plus():
    df = simulate.lp(50, 4)
    for controls in ("log(L) year", "firm, year", "i.firm i.year"):
        with pytest.raises(FormulaError, match=r'Join terms with "\+"'):
            fit(df, "lp", controls=controls)


@pytest.mark.parametrize(
    "formula", ["y ~ w | year | x ~ z + v", "y ~ w + [x ~ z + v]", "y ~ w + (x = z + v) | year"]
)
def test_instruments_inside_a_formula_are_sent_to_their_argument(formula):
    with pytest.raises(FormulaError, match=r'instruments="z \+ v".*endogenous="x"'):
        fit(simulate.lp(50, 4), "ols", formula=formula)


@pytest.mark.parametrize(
    ("name", "advice"), [("vcov", "cluster="), ("absorb", "controls="), ("control", "'controls'")]
)
def test_other_packages_arguments_get_ours(name, advice):
    with pytest.raises(TypeError, match=advice):
        fit(simulate.lp(50, 4), "lp", **{name: "firm"})


@pytest.mark.parametrize("keys", [{}, {"entity": "firm", "time": "year"}])
@pytest.mark.parametrize("sep", ["", "_"])
def test_a_wide_table_gets_the_line_that_makes_it_long(sep, keys):
    df = simulate.lp(100, 4)
    wide = df.pivot(index="firm", columns="year", values=["VA", "L", "K", "M"])
    wide.columns = [f"{name}{sep}{year}" for name, year in wide.columns]
    wide = wide.reset_index()
    with pytest.raises(DataError, match="wide") as caught:
        prodfn.fit(df.attrs["formula"], wide, "ols", **keys)
    line = re.search(r"pd\.wide_to_long.*reset_index\(\)", str(caught.value))[0]
    assert_same(fit(df, "ols", eval(line, {"pd": pd, "df": wide})), fit(df, "ols"))


def test_a_cross_section_gets_the_line_that_gives_it_keys():
    df = simulate.ols(200, 2)
    farms = df.loc[df.year == df.year.min(), ["Y", "L", "K"]]
    formula = "log(Y) ~ log(L) + log(K)"
    with pytest.raises(DataError, match="cross-section") as caught:
        prodfn.fit(formula, farms, "ols")
    keyed = eval(re.search(r"df\.assign.*\)", str(caught.value))[0], {"df": farms})
    assert prodfn.fit(formula, keyed, "ols", entity="firm", time="year").nobs == 200


@pytest.mark.parametrize("dtype", ["category", str])
def test_labels_compared_with_a_code_get_a_comparison_that_runs(dtype):
    df = simulate.ols(100, 4)
    df["export"] = (df.firm % 2).map({1: "no", 0: "yes"}).astype(dtype)
    with pytest.raises(DataError, match=r"I\(export == 'yes'\).*convert_categoricals"):
        fit(df, "ols", controls="I(export == 1)")
    assert len(fit(df, "ols", controls="I(export == 'yes')").params) == 3


def test_names_that_differ_in_a_full_stop_get_the_line_that_joins_them():
    df = simulate.ols(100, 4)
    late = df.year > df.year.median()
    named = df.assign(
        firm="Mill " + df.firm.astype(str) + " Ltd" + late.map({True: ".", False: ""})
    )
    (doubt,) = (x for x in quietly(fit, df, "ols", named).doubts if x.code == "similar-labels")
    exec(doubt.split("alike: ")[1], {"df": named})
    assert fit(df, "ols", named).diagnostics["firms"] == 100


@pytest.mark.parametrize(
    "term",
    [
        "C(size, base='small')",
        "C(size, Treatment('small'))",
        "C(size, Treatment(reference='small'))",
        "C(size, contr.treatment(base='small'))",
    ],
)
def test_a_chosen_base_changes_the_comparison_and_not_the_model(term, tmp_path):
    df = simulate.ols(90, 4)
    df["size"] = (df.firm % 3).map({0: "small", 1: "medium", 2: "large"})
    plain = fit(df, "ols", controls="C(size):log(K)")
    res = fit(df, "ols", controls=f"{term}:log(K)")
    small = plain.params["log(K)"] + plain.params["C(size):log(K)[small]"]
    assert res.params["log(K)"] == pytest.approx(small)
    res.save(tmp_path / "fit.json")
    others = df[df["size"] != "small"]
    found = prodfn.load(tmp_path / "fit.json").productivity(others)
    np.testing.assert_allclose(found, plain.productivity(others))


@pytest.mark.parametrize(
    ("term", "error", "words"),
    [
        ("C(year, base=1066)", DataError, "no level 1066.*Choose among 200"),
        ("C(year, Sum)", FormulaError, "base=-1"),
        ("C(year, base=first)", FormulaError, "in quotes"),
    ],
)
def test_a_base_that_cannot_be_used_is_refused(term, error, words):
    with pytest.raises(error, match=words):
        fit(simulate.ols(50, 4), "ols", controls=term)
