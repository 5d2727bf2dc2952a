"""The rules that guard the analyses' input: one warning for a mistake, none for its remedy."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError
from prodfn._data.formula.ratios import as_ratio

KEYS = {"entity": "firm", "time": "year"}
DF = prodfn.simulate.cost_share(150, 5).assign(P=lambda d: 1.06 ** (d.year - 2001))
DF = DF.assign(**{name: DF[name] * DF.P for name in ("R", "EL", "EM", "EK")})
DF = DF.assign(real=DF.R / DF.P, stock=DF.EK / 0.1, side=DF.firm % 2)
SOME = DF.index % 50 == 3
INPUTS = "log(L) + log(M) | log(K)"
COSTS = "log(EL) + log(EM) + log(EK)"


def codes(call, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **kwargs)
    return [x.message.args[0].code for x in caught]


@cache
def shares(output="log(Q)", by=None):
    return fit(DF, "cost_share", formula=f"{output} ~ {INPUTS} | {COSTS}", by=by)


def stock(investment, data=DF, **options):
    return prodfn.capital_stock(investment, data, depreciation=0.1, **KEYS, **options)


READERS = {
    "weights": lambda x, data: prodfn.decompose(shares(), x, data),
    "revenue": lambda x, data: shares(by="side").markups("log(M)", revenue=x, data=data),
    "aggregate": lambda x, data: shares().aggregate_markups(
        "log(M)", revenue=x, reps=20, data=data
    ),
    "misallocation": lambda x, data: prodfn.misallocation(shares(), x, data=data, trim=0.05),
    "investment": stock,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_money_passes_the_same_door_everywhere(read):
    assert codes(read, "R", DF) == []
    coded = DF.assign(R=DF.R.mask(SOME, 99_999_999))
    for form in ("R", "I(1 * R)", coded.R):
        assert codes(read, form, coded) == ["missing-value-code"]
    assert codes(read, "log(1e6 * R)", DF) == ["logs-for-levels"]
    with pytest.raises(DataError, match="turn its sign"):
        read(-DF.R, DF)


def test_productivity_is_in_logs():
    for analysis in (prodfn.dispersion, lambda x, *a, **k: prodfn.decompose(x, "R", *a, **k)):
        for sound in ("omega", "I(omega + 12)", "log(R / L)"):
            assert codes(analysis, sound, DF, **KEYS) == []
        for levels in ("exp(omega + 6)", "exp(2 * omega + 2)"):
            assert codes(analysis, levels, DF, **KEYS) == ["levels-for-logs"]
        assert codes(analysis, DF.omega.mask(SOME, -999), DF, **KEYS) == ["missing-value-code"]
    assert codes(prodfn.decompose, DF.R.rename("markup"), "R", DF, **KEYS) == []


def test_a_series_must_come_from_the_same_rows():
    late = DF[DF.year > 2002]
    for table, series, sound in (
        (late, DF.R, True),
        (late, DF.R / DF.P, True),
        (DF[:400], 1000 * DF.R, True),
        (DF, DF.R[::-1], True),
        (DF, DF.groupby("firm").R.transform("first"), True),
        (late.reset_index(drop=True), DF.R, False),
        (late.reset_index(drop=True), DF.R / DF.P, False),
        (late, late.R.reset_index(drop=True), False),
        (DF.sort_values("year", ignore_index=True), DF.R, False),
    ):
        found = codes(prodfn.decompose, "omega", series, table, **KEYS)
        assert found[:1] == ([] if sound else ["misaligned-series"])


def test_a_head_count_is_no_spending():
    heads = DF.EL / 30
    assert codes(shares().markups, "log(L)", spending=heads, revenue="R") == ["implausible-share"]
    assert codes(shares().markdowns, "log(L)", spending=(heads, "EM")) == ["implausible-share"]


def test_spending_and_revenue_are_in_the_same_prices():
    for output in ("log(R / P)", "log(real)"):
        assert codes(shares(output).markups, "log(M)") == ["deflated-share"]
        assert shares(output).markups("log(M)", revenue="R").median() == pytest.approx(1.25, 0.01)
    assert len(codes(shares("log(Q)").markups, "log(M)")) == 1
    res = shares("log(R)")
    assert codes(res.markups, "log(M)") == []
    assert codes(res.markups, "log(M)", spending="I(EM / P)", revenue="I(R / P)") == []
    assert codes(res.markups, "log(M)", spending="I(EM / P)") == ["deflated-share"]
    assert codes(res.markdowns, "log(L)", spending=("I(EL / P)", "EM")) == ["deflated-share"]


@pytest.mark.parametrize(
    ("term", "in_logs", "measured", "divisors"),
    [
        ("log(Y / P / 1000)", True, "Y", "P"),
        ("I(y - p)", True, "y", "p"),
        ("I(np.log(`Y`) - log(P))", True, "Y", "P"),
        ("log(Y - M)", True, "YM", ""),
        ("I(Y - M)", False, "YM", ""),
        ("exp(w + n - p)", False, "wn", "p"),
    ],
)
def test_a_terms_divisors(term, in_logs, measured, divisors):
    assert as_ratio(term, in_logs=in_logs) == (set(measured), set(divisors))


@pytest.mark.parametrize(
    ("formula", "code"),
    [
        (f"log(R) ~ log(EM / P) + log(EL / P) | log(K) | {COSTS}", "spending-order"),
        (f"log(R) ~ {INPUTS} | log(EL) + log(EM) + log(stock)", "implausible-share"),
        (f"log(R) ~ {INPUTS} | log(EL / P) + log(EM) + log(EK)", "deflated-share"),
        (f"log(R / P) ~ {INPUTS} | log(EL) + log(EM)", "deflated-share"),
        (f"log(R) ~ log(EL / P) + log(EM / P) | log(EK) | {COSTS}", None),
        (f"log(R) ~ {INPUTS} | log(EL) + log(EM) + log(0.1 * stock)", None),
    ],
)
def test_cost_shares_spending(formula, code):
    assert codes(fit, DF, "cost_share", formula=formula) == ([code] if code else [])


def test_swapped_spending_shows_in_the_implied_prices():
    mix = np.random.default_rng(0).lognormal(0, 0.6, len(DF))
    df = DF.assign(L=DF.L * mix, EL=DF.EL * mix)
    formula = f"log(Q) ~ {INPUTS} | log(EM) + log(EL) + log(EK)"
    assert codes(fit, DF, "cost_share", df, formula) == ["spending-order"]
    assert codes(fit, DF, "cost_share", df) == []


def test_growth_that_the_fit_took_out():
    df = prodfn.simulate.lp(200, 4).assign(side=lambda d: d.firm % 2)
    for arguments, expected in (
        ({"controls": "C(year)"}, ["taken-out-by-fit"]),
        ({"controls": "C(side):C(year)"}, ["taken-out-by-fit"]),
        ({"controls": "year"}, ["taken-out-by-fit"]),
        ({"by": "year"}, ["incomparable-levels"]),
        ({"controls": "C(side)"}, []),
    ):
        assert codes(prodfn.decompose, quietly(fit, df, "ols", **arguments), "VA") == expected
    assert codes(prodfn.decompose, fit(df, "lp", motion="C(year)"), "VA") == []


def test_an_argument_without_effect_says_so():
    res = shares()
    assert codes(prodfn.decompose, res, "R", **KEYS) == []
    assert codes(prodfn.decompose, res, "R", entity="side") == ["unused-argument"]
    assert codes(prodfn.dispersion, res, size="R") == ["unused-argument"]
    assert codes(stock, "EK", initial="stock", growth=0.02) == ["unused-argument"]


def test_an_input_is_found_however_it_is_spaced():
    res = fit(DF, "cost_share", formula=f"log(R) ~ log(L/10) + log(M/10) | log(K) | {COSTS}")
    pd.testing.assert_series_equal(res.markups("log(L/10)"), res.markups("log(L / 10)"))
    assert res.markdowns("log(L/10)", spending={"log(M/10)": "EM"}).notna().all()
