"""chen_liao, on firms that solve their own allocation problem."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, farms, fit, quietly

import prodfn
from prodfn import ChenLiao, DataError, EstimationWarning, FormulaError

simulate = cache(prodfn.simulate.chen_liao)
INPUTS = "log(L) + log(M) | log(K) | log(EL) + log(EM)"


@cache
def fitted():
    return simulate(), fit(simulate(), "chen_liao")


@cache
def three_sets():
    df = simulate(1500, sets=("a", "b", "ab"), revenue="product")
    return df, fit(df, "chen_liao")


@pytest.mark.parametrize(
    "economy",
    [
        {"technology": "ces"},
        {"products": 4},
        {"products": 4, "technology": "ces", "revenue": "product"},
        {"products": 1},
        {"dynamic_labor": True},
    ],
    ids=str,
)
def test_recovers_technologies_allocations_and_productivity(economy):
    df = simulate(**economy)
    res = fit(df, ChenLiao(economy.get("technology", "cobb-douglas")))
    assert_recovers(res, df.attrs["truth"])
    assert (res.allocations()["log(M)"] - df.share_M).abs().mean() < 0.02
    assert (res.productivity() - df.omega).groupby(df["product"]).std().max() < 0.06


def test_law_of_motion_and_forecast():
    df, res = fitted()
    truth = {"a])[a": 0.8, "b])[a": 0, "a])[b": 0.1, "b])[b": 0.7}
    truth = pd.Series({f"lag(productivity[{key}]": value for key, value in truth.items()})
    assert ((res.motion.params - truth) / res.motion.bse).abs().max() < 4
    for horizon in (1, 3):
        later = res.productivity().groupby([df.firm, df["product"]]).shift(-horizon)
        error = later - res.forecast(horizon)
        assert abs(error.mean()) < 0.02
        assert abs(error.corr(res.forecast(horizon))) < 0.05


def test_analytic_errors_match_the_bootstrap():
    df = simulate(400, 4, sets=("ab",))
    res = fit(df, "chen_liao")
    drawn = fit(df, "chen_liao", cov="bootstrap", reps=120)
    np.testing.assert_allclose(res.bse, drawn.bse, rtol=0.25)
    np.testing.assert_allclose(res.motion.bse, drawn.motion.bse, rtol=0.25)


def test_revenue_alone_gives_revenue_elasticities():
    df = simulate(revenue="product")
    res = fit(df, ChenLiao(output="revenue"), formula=f"log(R) ~ {INPUTS}", controls="C(year)")
    truth = df.attrs["truth"]
    slope = {j: 1 - 1 / truth[f"demand_elasticity[{j}]"] for j in "ab"}
    assert_recovers(res, {name: truth[name] * slope[name[-2]] for name in res.params.index})
    shock = res.productivity(kind="total") - res.productivity()
    assert shock.std() == pytest.approx(0.03**0.5, rel=0.05)
    with pytest.raises(DataError, match="each product's own"):
        fit(simulate(), ChenLiao(output="revenue"), formula=f"log(R) ~ {INPUTS}")


def test_each_set_has_its_own_technology_unless_pooled():
    df, res = three_sets()
    truth = df.attrs["truth"]
    assert res.diagnostics["revenue"] == "product"
    assert {"log(L)[a|a]", "log(L)[a|a+b]", "demand_elasticity[a]"} < set(res.params.index)
    assert_recovers(res, {n: truth[n.split("|")[0].rstrip("]") + "]"] for n in res.params.index})


def test_pooled_sets_with_public_inputs():
    df = simulate(1500, sets=("a", "b", "ab"), revenue="product")
    count = df.groupby(["firm", "year"]).Q.transform("size")
    # Two-product firms get the same output from fewer inputs, by their returns to scale times 0.2.
    boosted = df.assign(n=count, **{x: df[x] * np.exp(-0.2 * count) for x in "LMK"})
    res = fit(df, ChenLiao(pool_sets=True), boosted, controls="n")
    assert_recovers(res, df.attrs["truth"] | {"n": 0.19})
    with pytest.raises(DataError, match="n is"):
        fit(df, "chen_liao", boosted, controls="n")


def test_a_tiny_set_borrows_from_the_common_ones():
    df = simulate(400, sets=("ab",) * 99 + ("a",))
    res = fit(df, "chen_liao")
    assert res.nobs == len(df)
    assert res.diagnostics["firm_years_by_set"] == {"a+b": 1980, "rest": 20}
    assert {"log(K)[a]", "log(K)[a|rest]"} < set(res.params.index)
    assert (res.productivity() - df.omega).groupby(df["product"]).std().max() < 0.06


def test_a_set_that_the_fit_never_saw_gets_nan():
    df, res = fitted()
    with pytest.warns(EstimationWarning, match="5 rows of product sets or years not fitted"):
        assert res.productivity(df[(df.firm > 1) | (df["product"] == "a")]).isna().sum() == 5


def test_unbalanced_panels_and_zero_output():
    df = simulate()
    kept = df[(df.firm * 7 + df.year * 3) % 10 > 1].copy()
    kept.loc[kept.index[:6:2], "Q"] = 0
    res = fit(df, "chen_liao", kept)
    assert_recovers(res, df.attrs["truth"])
    assert res.dropped.str.contains("non-positive").sum() == 3


def test_common_parameters_have_no_label():
    df = simulate(1500, 2, technology="ces", paper=True)
    res = quietly(fit, df, ChenLiao("ces", common=("substitution", "demand")))
    assert_recovers(res, df.attrs["truth"])
    raw = res.raw_params
    assert raw[["log(L)[a]", "log(M)[a]", "log(K)[a]"]].to_numpy() == pytest.approx(
        [0.3, 0.6, 0.1], abs=0.08
    )
    one = quietly(fit, simulate(), ChenLiao(common=("technology", "demand")))
    assert list(one.params.index) == ["log(L)", "log(M)", "log(K)", "demand_elasticity"]
    assert any("over-identification" in doubt for doubt in one.doubts)


def test_an_estimate_at_its_bound_has_a_one_sided_interval():
    df = simulate(products=1)
    wasteful = df.assign(K=1 / df.K)
    with pytest.warns(EstimationWarning, match="at a bound"):
        res = fit(df, "chen_liao", wasteful)
    lower, upper = res.conf_int().loc["log(K)[a]"]
    assert (lower, upper) == pytest.approx((0, 1.645 * res.bse["log(K)[a]"]), abs=1e-4)


def test_own_instruments_and_terms_in_the_law():
    df = simulate()
    data = df.assign(noise=np.random.default_rng(0).standard_normal(len(df)))
    instruments = "log(K) + lag(log(K)) + lag(log(L)) + lag(log(M))"
    res = fit(df, "chen_liao", data, instruments=instruments, motion="lag(noise)")
    assert_recovers(res, df.attrs["truth"])
    assert abs(res.motion.tvalues["lag(noise)[a]"]) < 4
    with pytest.warns(EstimationWarning, match="weakly identified"):
        fit(df, "chen_liao", data, instruments="noise")


def test_product_names_do_not_matter():
    df, res = fitted()
    other = fit(df, "chen_liao", df.assign(product=df["product"].map({"a": 7, "b": 11})))
    assert_same(res, other)


def test_bad_input():
    df = simulate()
    with pytest.raises(FormulaError, match="need not exist"):
        ChenLiao("translog")
    with pytest.raises(FormulaError, match="'demand'"):
        ChenLiao(common=("demands",))
    with pytest.raises(DataError, match=r"log\(K\) differs within 1 firm-year"):
        fit(df, "chen_liao", df.assign(K=df.K.mask(df.index == 3, 9.0)))
    with pytest.raises(DataError, match="duplicated firm-year-product"):
        fit(df, "chen_liao", pd.concat([df, df.iloc[:1]]))
    with pytest.raises(DataError, match="too small"):
        fit(df, "chen_liao", df[df.firm < 5])


@pytest.mark.parametrize("technology", ["cobb-douglas", "ces"])
@pytest.mark.parametrize("name", ["dairynorway", "usagri"])
def test_real_farms_give_finite_estimates_and_plain_doubts(name, technology):
    res = quietly(fit, simulate(), ChenLiao(technology), farms(name))
    assert np.isfinite(res.params).all()
    assert res.doubts


def test_a_slip_in_total_revenue_is_not_read_as_product_revenue():
    df = simulate()
    with pytest.raises(DataError, match="like a total, but differs in 1"):
        fit(df, "chen_liao", df.assign(R=df.R.mask(df.index == 3, df.R * 1.001)))


def test_a_cluster_must_not_split_a_firm_year():
    with pytest.raises(DataError, match="differs across a firm's products"):
        fit(simulate(), "chen_liao", cluster="product")


def test_revenue_in_other_units_than_spending_is_doubted():
    df = simulate(200, 3, products=1)
    res = quietly(fit, df, "chen_liao", df.assign(R=df.R * 1000))
    assert any("same units" in doubt for doubt in res.doubts)


def test_shocks_common_to_a_year_call_for_year_effects():
    df = simulate(products=1)
    data = df.assign(Q=df.Q * np.exp(0.04 * (df.year % 2)))
    assert any("year effects" in doubt for doubt in quietly(fit, df, "chen_liao", data).doubts)
    assert not fit(df, "chen_liao", data, controls="C(year)").doubts


def test_errors_in_spending_leave_the_law_of_revenue_productivity_alone():
    df = simulate(products=1)
    errors = np.exp(0.2 * np.random.default_rng(0).standard_normal((2, len(df))))
    data = df.assign(EL=df.EL * errors[0], EM=df.EM * errors[1])
    res = fit(
        df, ChenLiao(output="revenue"), data, formula=f"log(R) ~ {INPUTS}", controls="C(year)"
    )
    assert res.motion.params.item() == pytest.approx(0.8, abs=0.05)


def test_few_firms_do_not_reject_a_true_model():
    df = simulate(40, 8, products=4, revenue="product")
    assert quietly(fit, df, "chen_liao").diagnostics["overidentification"].pvalue > 0.05
