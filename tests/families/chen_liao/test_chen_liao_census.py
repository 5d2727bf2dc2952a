"""chen_liao on an industry with a long tail of product sets."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import ChenLiao, DataError, EstimationWarning, FormulaError
from prodfn._families.chen_liao.gmm import all_groups

census = cache(prodfn.simulate.census)
POOLED = ChenLiao(pool_sets=True)


@cache
def fitted():
    df = census(1200, products=12, premium=0.1)
    return df, fit(df, "chen_liao")


def several(df):
    return df.groupby(["firm", "year"]).Q.transform("size") > 1


def test_every_firm_gets_allocations_and_productivity():
    df, res = fitted()
    assert res.nobs == len(df)
    assert {"log(K)[p01|p01]", "log(K)[p01|rest]"} < set(res.params.index)
    assert (res.allocations()["log(M)"] - df.share_M).abs().mean(skipna=False) < 0.003
    error = res.productivity() - df.omega
    assert error.notna().all()
    assert error.groupby(df["product"]).std().max() < 0.1
    truth = pd.Series(df.attrs["truth"])[res.params.index.str.replace(r"\|.*]", "]", regex=True)]
    assert ((res.params - truth.to_numpy()).abs() < 1.96 * res.bse).mean() > 0.88


def test_the_premium_of_several_products_is_right_in_any_units():
    df, res = fitted()

    def premium(omega):
        means = omega.groupby([df["product"], several(df)]).mean().unstack()
        return (means[True] - means[False]).mean()

    assert premium(res.productivity()) == pytest.approx(premium(df.omega), abs=0.02)
    other = fit(df, "chen_liao", df.assign(M=df.M * 1e6, K=df.K * 1e-3))
    assert premium(other.productivity()) == pytest.approx(premium(res.productivity()), abs=1e-5)


def test_the_summary_fits_a_page_and_survives_saving(tmp_path):
    df, res = fitted()
    lines = str(res.summary()).splitlines()
    assert len(lines) < 70
    assert max(map(len, lines)) <= 120
    assert res.by_product().loc[("p02", "rest"), "log(K)"] == res.params["log(K)[p02|rest]"]
    assert res.by_product(std_err=True).loc[("p01", "p01"), "log(L)"] == res.bse["log(L)[p01|p01]"]
    res.save(tmp_path / "fit.json")
    back = prodfn.load(tmp_path / "fit.json")
    assert str(back.summary()) == str(res.summary())
    np.testing.assert_allclose(back.forecast(2, df), res.forecast(2))


def test_product_sets_by_year():
    df, res = fitted()
    table = res.product_sets()
    sets = df.groupby(["firm", "year"])["product"].agg("+".join)
    own = sets[sets == "p01"].reset_index()
    assert table["p01", "all"].drop("total").tolist() == own.groupby("year").size().tolist()
    assert table.loc["total", ("p01", "effective")] == (own.groupby("firm").year.diff() == 1).sum()
    assert table.xs("all", axis=1, level=1).loc["total"].sum() == len(sets)


def test_rare_products_are_pooled():
    df = census(400, products=50, common=True)
    res = quietly(fit, df, POOLED)
    assert set(res.diagnostics["rare_products"].values()) == {"other"}
    assert res.allocations().notna().all().all()
    assert_recovers(res, {f"log({x})[other]": df.attrs["truth"][f"log({x})[p01]"] for x in "LMK"})


@pytest.mark.parametrize("revenue", ["product", "total"])
def test_a_product_of_one_firm_joins_another(revenue):
    df = prodfn.simulate.chen_liao(400, revenue=revenue)
    data = df.assign(product=df["product"].mask((df.firm == 1) & (df["product"] == "b"), "c"))
    res = quietly(fit, df, "chen_liao", data)
    assert res.diagnostics["rare_products"] == {"c": "a"}
    assert res.productivity().notna().all()
    assert res.forecast().isna().equals(data["product"] == "c")  # its mean is that firm's own


def test_a_set_that_cannot_stand_alone_joins_the_rest():
    df = census(500, products=6)
    with pytest.warns(EstimationWarning) as heard:
        res = fit(df, ChenLiao(min_obs=10), controls="C(year)")
    assert sum("has joined the rest" in str(each.message) for each in heard) == 1
    assert res.productivity().notna().all()


def test_the_bootstrap_follows_the_same_plan():
    df = census(400, 6, products=3)
    res, drawn = (quietly(fit, df, "chen_liao", cov=x, reps=40) for x in ("clustered", "bootstrap"))
    assert drawn.diagnostics["failed_draws"] <= 2
    assert 0.75 < (drawn.bse / res.bse).median() < 1.25
    assert drawn.motion.bse.notna().all()


def test_quality_is_noticed_and_each_remedy_mends_it():
    df = census(1000, products=4, quality=0.2)
    truth = df.attrs["truth"]
    with pytest.warns(EstimationWarning, match='differ in quality.*demand="instruments"'):
        plain = fit(df, POOLED)
    assert len(plain.doubts) == 1
    assert (plain.allocations()["log(M)"] - df.share_M).abs().mean() < 0.005
    assert_recovers(fit(df, ChenLiao(pool_sets=True, demand="instruments")), truth)
    own = {name[-3:-1]: value for name, value in truth.items() if name.startswith("demand")}
    given = [
        fit(df, ChenLiao(pool_sets=True, **x))
        for x in ({"demand": own}, {"demand": "markup"}, {"markups": "markup"})
    ]
    assert_recovers(given[0], {k: x for k, x in truth.items() if not k.startswith("demand")})
    for other in given[1:]:
        assert_same(other, given[0], 1e-6)
        np.testing.assert_allclose(other.markups(data=df), df.markup)


def test_weak_demand_instruments_are_doubted():
    df = census(1000, products=4, quality=0.2)
    data = df.assign(noise=np.random.default_rng(0).standard_normal(len(df)))
    res = quietly(
        fit, df, ChenLiao(pool_sets=True, demand="instruments"), data, instruments="noise"
    )
    assert max(res.diagnostics["demand_f"].values()) < 10
    assert "hardly move quantity" in res.doubts[0] or "at a bound" in res.doubts[0]


def test_total_revenue_takes_given_elasticities_but_no_instruments():
    df = census(1000, products=4, revenue="total")
    truth = df.attrs["truth"]
    assert_recovers(fit(df, POOLED), truth)
    own = {name[-3:-1]: value for name, value in truth.items() if name.startswith("demand")}
    res = fit(df, ChenLiao(pool_sets=True, demand=own))
    assert_recovers(res, {name: truth[name] for name in res.params.index})
    with pytest.raises(DataError, match="each product's own revenue"):
        fit(df, ChenLiao(demand="instruments"))


def test_a_curved_law_in_own_lags():
    df = census(2500, products=2, curvature=0.2)
    res = fit(df, ChenLiao(pool_sets=True, cross_lags=False, motion_degree=2))
    truth = {
        f"lag(productivity[{p}]){k}[{p}]": x
        for p in ("p1", "p2")
        for k, x in (("", 0.75), ("^2", 0.2))
    }
    assert list(res.motion.params.index) == list(truth)
    assert ((res.motion.params - pd.Series(truth)).abs() < 4 * res.motion.bse).all()
    keys = [df.firm, df["product"]]
    for horizon in (1, 3):
        follows = df.year.groupby(keys).shift(-horizon) == df.year + horizon
        error = (res.productivity().groupby(keys).shift(-horizon) - res.forecast(horizon))[follows]
        assert abs(error.mean()) < 0.01


def test_explosive_productivity_is_told_from_noisy_cross_lags():
    noisy = quietly(fit, census(600, products=15), POOLED)
    assert not any("explosive" in doubt for doubt in noisy.doubts)
    df = prodfn.simulate.chen_liao(products=1)
    spread = (
        np.exp(np.random.default_rng(0).standard_normal(1001))[df.firm] ** 1.2 ** (df.year - 2001)
    )
    grown = quietly(fit, df, ChenLiao(demand=3), df.assign(Q=df.Q * spread**3))
    assert any("explosive" in doubt for doubt in grown.doubts)


def test_nested_materials():
    df = census(800, products=4, technology="nested")
    res = fit(df, ChenLiao(pool_sets=True, nest=("log(M)", "log(E)")))
    assert_recovers(res, df.attrs["truth"])
    assert (res.allocations()["log(E)"] - df.share_E).abs().mean() < 0.002


def test_ces_among_many_products():
    df = census(1000, products=8, technology="ces")
    assert_recovers(fit(df, ChenLiao("ces", pool_sets=True)), df.attrs["truth"])


def test_revenue_shares_are_the_shortcut():
    df = census(800, products=4)
    res = quietly(fit, df, ChenLiao(pool_sets=True, allocation="revenue-shares"))
    shares = df.R / df.groupby(["firm", "year"]).R.transform("sum")
    np.testing.assert_allclose(res.allocations(), np.tile(shares, (3, 1)).T)
    used = np.log(df[["L", "M", "K"]].mul(shares, axis=0)).to_numpy()
    np.testing.assert_allclose(
        res.productivity(), np.log(df.Q) - (res.elasticities().to_numpy() * used).sum(axis=1)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand": "instrument"}, "Did you mean 'instruments'"),
        ({"demand": -4}, "positive"),
        ({"demand": 4, "markups": 1.3}, "only one"),
        ({"demand": 4, "output": "revenue"}, "no demand curve"),
        ({"demand": {"p1": 4}}, "no value for p2"),
        ({"allocation": "revenue"}, "revenue-shares"),
        ({"nest": "log(M)"}, "two or more"),
        ({"nest": ("log(M)", "log(E)")}, "not available"),
        ({"nest": ("log(M)", "log(L)"), "technology": "ces"}, "one bundle already"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FormulaError, match=message):
        fit(census(800, products=4), ChenLiao(**options))


def test_a_set_whose_productivities_collapse_joins_the_rest(monkeypatch):
    df = census(600, 6, products=5, revenue="total", seed=11)
    persistence = quietly(fit, df, "chen_liao", controls="C(year)").by_product().persistence
    by_set = persistence.abs().groupby("set").max().drop("rest").sort_values()
    assert by_set.max() < 2
    monkeypatch.setattr(all_groups, "_WILD_LAG", by_set.iloc[-2:].mean())
    res = quietly(fit, df, "chen_liao", controls="C(year)")
    assert f"set {by_set.index[-1]} cannot carry" in res.doubts[0]
    assert by_set.index[-1] not in res.diagnostics["firm_years_by_set"]


def test_profile_bounds_hold_the_estimate_where_another_minimum_is_lower():
    df = census(600, 6, products=5, revenue="total", seed=3)
    res, name = quietly(fit, df, "chen_liao"), "log(K)[p2|p2+p3]"
    lower, upper = res.profile_bounds(name).loc[name]
    assert lower < res.params[name] < upper


@pytest.mark.parametrize("mistake", [np.log, lambda markup: markup / (markup - 1)])
def test_a_column_that_holds_no_markups_is_named(mistake):
    df = prodfn.simulate.census(300, 4, products=3)
    family = prodfn.ChenLiao(markups="markup", pool_sets=True)
    res = quietly(fit, df, family, df.assign(markup=mistake(df.markup)))
    assert "hard to believe of a markup" in res.doubts[0]
