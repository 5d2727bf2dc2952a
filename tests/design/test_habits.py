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
from support import assert_same, fit

import prodfn
from prodfn import DataError, FormulaError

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
        ("ib2002.year", "C(year)"),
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
