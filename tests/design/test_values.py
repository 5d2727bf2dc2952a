"""Values that are not measurements get one warning, whose line mends them, and others get none."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same, fit, quietly, real

import prodfn
from prodfn import EstimationWarning

DF = prodfn.simulate.lp(300, 6)
DF = DF.assign(
    K=800 * DF.K / DF.K.median(),
    k=np.log(800 * DF.K / DF.K.median()),
    heads=np.ceil(25 * DF.L / DF.L.median()),
    age=DF.year - DF.year.min() + DF.firm % 40 * 1.0,
    export=DF.firm % 2,
)
SOME = np.random.default_rng(0).random(len(DF)) < 0.03
LOGS = {"formula": "log(VA) ~ log(L) | k | log(M)"}


def only_doubt(*args, **arguments):
    with pytest.warns(EstimationWarning) as caught:
        fit(*args, **arguments)
    assert len(caught) == 1
    return str(caught[0].message)


def mended(doubt, df):
    scope = {"df": df}
    exec(doubt[doubt.rindex("df = ") :], scope)
    return scope["df"]


@pytest.mark.parametrize(
    ("column", "code", "arguments"),
    [
        ("K", 999999, {}),
        ("K", 999, {}),  # among the real values
        ("K", 1.7014118346046923e38, {}),
        ("K", -1000, {"formula": "log(VA) ~ log(L) | arcsinh(K) | log(M)"}),
        ("VA", 9999, {}),
        ("M", 99999, {}),
        ("L", 2147483621, {}),
        ("heads", 999, {"formula": "log(VA) ~ log(heads) | log(K) | log(M)"}),
        ("k", -99, LOGS),
        ("k", 0, LOGS),
        ("k", np.log(999999), LOGS),
        ("age", -1, {"controls": "age"}),
        ("age", 999, {"motion": "lag(age)"}),
        ("export", 9, {"first_stage": "export"}),
    ],
)
def test_a_code_is_named_with_its_count_and_the_line_that_mends_it(column, code, arguments):
    data = DF.assign(**{column: DF[column].mask(SOME, code)})
    doubt = only_doubt(DF, "lp", data, **arguments)
    assert f"{column} is {code:.10g} in {(data[column] == code).sum()} rows" in doubt
    expected = fit(
        DF, "lp", data.assign(**{column: data[column].mask(data[column] == code)}), **arguments
    )
    assert_same(fit(DF, "lp", mended(doubt, data), **arguments), expected)


def test_several_codes_share_a_warning_in_polars_too():
    data = DF.assign(k=DF.k.mask(SOME, -9 + DF.firm % 3), L=DF.L.mask(DF.index == 5, 999999))
    doubt = only_doubt(DF, "lp", pl.from_pandas(data), **LOGS)
    assert "L is 999999 in 1 row and k is -9 or -8 or -7 in" in doubt
    assert fit(DF, "lp", mended(doubt, pl.from_pandas(data)), **LOGS).nobs == (~SOME).sum() - 1


def test_codes_are_noticed_in_groups_in_other_tables_and_after_the_fit():
    data = DF.assign(K=DF.K.mask(SOME, 999999))
    assert "K is 999999" in only_doubt(DF, "lp", data, by="export")
    res = fit(DF, "lp")
    with pytest.warns(EstimationWarning, match="K is 999999"):
        res.productivity(data)
    with pytest.warns(EstimationWarning, match="EL is 999999"):
        prodfn.decompose(res, "EL", DF.assign(EL=DF.EL.mask(SOME, 999999)))


def test_a_code_that_the_log_leaves_out_is_named_in_the_summary():
    res = fit(DF, "lp", DF.assign(K=DF.K.mask(SOME, -1000)))
    assert_same(res, fit(DF, "lp", DF[~SOME]))
    assert res.dropped.str.contains("-1000 looks like a missing-value code").sum() == SOME.sum()
    assert "-1000" in str(res.summary())


@pytest.mark.parametrize(
    ("term", "nothing"), [("log(F + 0.0001)", 0), ("log(F + 1)", 0), ("log(F)", 0.001)]
)
def test_an_unused_input_gets_its_own_intercept(term, nothing):
    rng = np.random.default_rng(1)
    amount, unused = np.exp(rng.normal(5, 1, len(DF))), rng.random(len(DF)) < 0.3
    data = DF.assign(
        F=np.where(unused, nothing, amount), VA=DF.VA * np.where(unused, 1.6, amount**0.1)
    )
    formula = f"log(VA) ~ log(L) + {term} | log(K) | log(M)"
    controls = re.search('controls="(.*?)"', only_doubt(DF, "lp", data, formula))[1]
    assert fit(DF, "lp", data, formula, controls=controls).params[term] == pytest.approx(
        0.1, abs=0.01
    )


@pytest.mark.parametrize("scale", [0.5, 2.5])
def test_thousands_points(scale):
    whole = (scale * DF.K).round()
    data = DF.assign(K=whole.where(whole < 1000, whole / 1000))
    doubt = only_doubt(DF, "ols", data)
    assert f"K in {((whole > 1000) & (whole % 1000 > 0)).sum():,} rows" in doubt
    assert 'thousands="."' in doubt


@pytest.mark.parametrize(("label", "by"), [("Total", []), ("0", []), ("Total ", ["export"])])
def test_rows_of_totals(label, by):
    totals = DF.groupby(["year", *by], as_index=False)[["VA", "L", "K", "M"]].sum()
    totals["firm"] = label + totals.export.astype(str) if by else label
    data = pd.concat([DF.astype({"firm": str}), totals], ignore_index=True)
    doubt = only_doubt(DF, "lp", data)
    assert_same(fit(DF, "lp", mended(doubt, data)), fit(DF, "lp"))


def test_a_total_among_the_products():
    df = prodfn.simulate.dgkp(200, 4).astype({"product": str})
    own = df.groupby(["firm", "year"])
    totals = df.assign(Q=own.Q.transform("sum"), R=own.R.transform("sum"), product="999")
    data = pd.concat([df, totals.drop_duplicates(["firm", "year"])], ignore_index=True)
    with pytest.raises(prodfn.DataError, match="product '999' looks like a total"):
        fit(df, "dgkp", data)


@pytest.mark.parametrize(
    "data",
    [
        DF.assign(L=DF.heads),
        DF.assign(L=np.ceil(DF.heads / 10)),
        DF.assign(L=DF.heads.clip(9, 99)),
        DF.assign(K=DF.K.clip(*DF.K.quantile([0.05, 0.95]))),
        DF.assign(K=DF.K.clip(upper=999)),
        DF.assign(K=(DF.K / 100).round(3)),
        DF.assign(firm=DF.firm.astype(str).mask(DF.firm == DF.firm[DF.VA.idxmax()], "Total SA")),
    ],
)
def test_head_counts_winsorizing_and_rounding_are_no_codes(data):
    res = quietly(fit, DF, "ols", data, controls="age + export")
    assert all(doubt.startswith("The elasticity is above one") for doubt in res.doubts)


def test_real_panels():
    keys = {"entity": "id", "time": "year"}
    plants = real("chile_enia")
    res = prodfn.fit("log(RVA) ~ log(L) + log(K)", plants, "ols", **keys)
    assert res.dropped.str.contains("-1000").all()
    with pytest.warns(EstimationWarning, match="INV is -1000 in 6,245 rows"):
        prodfn.fit("log(RVA) ~ log(L) + log(K)", plants, "ols", controls="INV", **keys)
    assert not prodfn.fit("RGO ~ L + K + RI", real("colombian"), "ols", **keys).doubts
    panel = real("chilean").rename(columns={"idvar": "id", "timevar": "year"})
    assert not prodfn.fit("Y ~ fX1 + fX2 + sX + pX", panel, "ols", **keys).doubts
