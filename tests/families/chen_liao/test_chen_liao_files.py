"""Product files as offices keep them: unlisted revenue, missing quantities, units and codes."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import DGKP, ChenLiao, DataError, DataWarning, FormulaError

TOTALS = ["L", "M", "K", "EL", "EM"]
LISTED = ChenLiao(pool_sets=True, total_revenue="turnover")
POOLED = ChenLiao(pool_sets=True)


@cache
def economy():
    return prodfn.simulate.chen_liao(600, 4, sets=("a", "b", "ab"), revenue="product")


@cache
def whole():
    return fit(economy(), POOLED)


def turnover(df):
    return df.groupby(["firm", "year"]).R.transform("sum")


def with_sideline(df, columns=TOTALS):
    """Each firm's totals hold a lasting sideline of up to 40%, which has no row."""
    growth = 1 + 0.1 * (df.firm % 5)
    return df.assign(turnover=turnover(df) * growth, **{x: df[x] * growth for x in columns})


def codes(res):
    return [doubt.code for doubt in res.doubts]


def mended(df, doubt):
    """The table after the line of code that ends the warning."""
    names = {"df": df.copy()}
    exec(re.split("missing: |one unit: |one code: ", doubt)[1], names)
    return names["df"]


def test_a_sideline_is_scaled_out_and_every_firm_is_served():
    df = economy()
    data = with_sideline(df)
    res = fit(df, LISTED, data)
    mostly_listed = df.firm % 5 < 3
    same = fit(df, POOLED, df[mostly_listed])
    np.testing.assert_allclose(res.params, same.params, atol=1e-6)
    assert set(res.dropped.index) == set(df.index[~mostly_listed])
    np.testing.assert_allclose(res.productivity(), same.productivity(df), atol=1e-5)
    np.testing.assert_allclose(res.productivity(data), res.productivity())
    listed = 1 / (1 + 0.1 * (df.firm % 5))
    np.testing.assert_allclose(res.allocations()["log(M)"], df.share_M * listed, atol=0.03)
    assert res.diagnostics["listed_share"] == pytest.approx(np.mean(1 / np.linspace(1, 1.4, 5)))
    assert res.checks().verdict["resales"] == "passed"
    assert "taken to be the whole firm's" in str(whole().summary())
    assert "taken to be" not in str(res.summary())


def test_dgkp_scales_a_sideline_out_too(tmp_path):
    df = prodfn.simulate.dgkp(500, 4)
    formula = df.attrs["formula"]
    totals = set(re.findall(r"log\((\w+)\)", formula.split("~")[1]))
    data = with_sideline(df, totals)
    options = {"deflated": (), "selection": False}
    res = quietly(fit, df, DGKP(total_revenue="turnover", **options), data)
    same = quietly(fit, df, DGKP(**options), df[df.firm % 5 < 3])
    np.testing.assert_allclose(res.params, same.params, atol=1e-6)
    np.testing.assert_allclose(quietly(res.markups), quietly(same.markups, data=df), rtol=1e-5)
    quietly(res.save, tmp_path / "fit.json")
    back = quietly(prodfn.load, tmp_path / "fit.json")
    np.testing.assert_allclose(back.productivity(data), res.productivity())


def test_a_bootstrap_draw_scales_and_completes_its_own_sample():
    df = economy()
    data = with_sideline(df).assign(Q=df.Q.mask(df.index % 11 == 0))
    drawn = quietly(fit, df, LISTED, data, cov="bootstrap", reps=20)
    res = fit(df, LISTED, data)
    assert (abs(drawn.draws.mean() - res.params) < res.bse).all()
    assert (drawn.bse / res.bse).between(0.5, 1.6).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: {"turnover": 1e3 * df.turnover}, "not in the units"),
        (lambda df: {"turnover": df.R}, "differs within"),
        (lambda df: {"R": df.turnover}, "each product's own revenue"),
    ],
)
def test_a_total_that_cannot_be_one_is_refused(change, message):
    data = with_sideline(economy())
    with pytest.raises(DataError, match=message):
        fit(economy(), LISTED, data.assign(**change(data)))
    with pytest.raises(FormulaError, match="name of the column"):
        DGKP(total_revenue=data.turnover)


def test_resales_are_not_called_quality():
    df = economy()
    resold = with_sideline(df, columns=[])
    in_formula = quietly(fit, df, POOLED, resold.assign(R=resold.turnover))
    assert codes(in_formula) == codes(quietly(fit, df, LISTED, resold)) == ["resales"]


def test_a_missing_quantity_costs_only_its_own_row():
    df = economy()
    lacking = np.random.default_rng(0).random(len(df)) < 0.1
    data = df.assign(Q=df.Q.mask(lacking))
    res = fit(df, POOLED, data)
    assert (abs(res.params - whole().params) < 2 * res.bse).all()
    for found in (res.productivity(), res.productivity(data), res.forecast()):
        assert (found.isna() == lacking).all()
    assert (res.productivity() - whole().productivity()).std() < 0.03
    beside_known = data.groupby(["firm", "year"]).Q.transform("count") > 0
    assert (res.allocations()["log(L)"] - df.share_L)[beside_known].abs().max(skipna=False) < 0.02
    served = quietly(quietly(fit, df, DGKP(deflated=()), data).productivity)
    assert (served.isna() == lacking).all()


def test_a_product_that_never_has_a_quantity_counts_as_unlisted():
    df = economy()
    services = df.drop_duplicates(["firm", "year"]).assign(product="services", Q=np.nan)
    services["R"] = 0.1 * turnover(df)
    data = pd.concat([df, services], ignore_index=True)
    data[TOTALS] *= 1.1
    np.testing.assert_allclose(fit(df, POOLED, data).params, whole().params, atol=1e-6)


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_firms_in_another_unit_are_named_and_the_remedy_mends_it(factor):
    df = economy()
    odd = df.firm.isin([3, 4, 6]) & (df["product"] == "a")
    data = df.assign(Q=df.Q.mask(odd, df.Q * factor))
    with pytest.warns(DataWarning, match=r"12 rows of a, .* 3 firms \(3, 4 and 6\)"):
        (doubt,) = fit(df, POOLED, data).doubts
    data = mended(data, doubt)
    assert (data.Q.isna() == odd).all()
    res = fit(df, POOLED, data)
    assert (abs(res.params - whole().params) < res.bse).all()


def test_units_are_checked_without_revenue_and_in_logs():
    df = prodfn.simulate.dpsw(300, 4)
    odd = (df.firm == 5) & (df["product"] == df["product"].iloc[0])
    data = df.assign(q=np.log(df.Q) + odd * np.log(1e4))
    formula = "q ~" + df.attrs["formula"].split("~")[1]
    doubt = quietly(fit, df, "dpsw", data, formula).doubts[0]
    assert doubt.code == "quantity-units"
    assert (mended(data, doubt).q.isna() == odd).all()


def test_a_unit_that_changes_in_one_year_is_named():
    df = economy()
    data = df.assign(Q=df.Q.mask((df.year >= 2003) & (df["product"] == "b"), df.Q / 100))
    with pytest.warns(DataWarning, match="b by a factor of 0.01 in 2003"):
        (doubt,) = fit(df, POOLED, data).doubts
    np.testing.assert_allclose(mended(data, doubt).Q, df.Q)


def test_renamed_products_are_named_and_a_new_one_is_not():
    df = economy()
    data = df.assign(product=df["product"].mask(df.year >= 2003, df["product"] + "2"))
    res = quietly(fit, df, POOLED, data)
    doubt = res.doubts[codes(res).index("renamed-product")]
    assert "a to a2 in 2003 and b to b2 in 2003" in doubt
    assert (mended(data, doubt)["product"] == df["product"] + "2").all()
    # As a ends, a third of its makers start c, and the others go on with b alone.
    late_a = (df["product"] == "a") & (df.year >= 2003)
    few_switch = df[(df.firm % 3 != 1) & ~(late_a & (df.firm % 9 > 0))]
    few_switch = few_switch.assign(product=few_switch["product"].mask(late_a, "c"))
    assert "renamed-product" not in codes(quietly(fit, df, POOLED, few_switch))


def test_two_tables_call_for_a_merge():
    df = economy()
    with pytest.raises(DataError, match=r"products\.merge\(firms"):
        fit(df, "chen_liao", (df[["firm", "year", *TOTALS]], df[["firm", "year", "product", "Q"]]))
