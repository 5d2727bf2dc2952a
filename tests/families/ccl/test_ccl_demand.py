"""ccl beyond the paper's application: nested demand, the user's own demand, and unlisted sales."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize
from support import assert_recovers, assert_same, fit, quietly, solve

import prodfn
from prodfn import CCL, AssumptionWarning, DataError, DataWarning, FormulaError, simulate
from prodfn._families.ccl.spillovers.efficiency import Industry, SpilloverForm
from prodfn._families.ccl.spillovers.law_of_motion import EfficiencyLaw

NESTED = CCL(demand="nested")
WHOLE = CCL(total_revenue="TR")
OWN = CCL(markups="mu", quality="xi")
LAW = {"persistence": 0.8, "across_firms": 0.15, "within_firm": 0.1}
COMPETING = {"nesting": 0.15, "characteristic": 0.2, "spillovers": True}


@cache
def economy(firms=300, periods=6, **options):
    return simulate.ccl(firms, periods, **options)


@cache
def fitted(family, **options):
    df = economy(**options)
    return df, fit(df, family)


def true_eta(df):
    return df["product"].map(lambda name: df.attrs["truth"][f"demand_elasticity[{name}]"])


def by_firm_year(x, df):
    return x.groupby([df.firm, df.year]).transform("sum")


def within_products(x, df):
    return x - x.groupby(df["product"]).transform("mean")


def verdict(res):
    return res.checks().verdict["product-competition"]


@pytest.mark.parametrize("instruments", [None, "X", "X + log(EL / L) + log(K)"])
def test_nested_demand_is_recovered(instruments):
    df = economy(**COMPETING)
    res = fit(df, NESTED, instruments=instruments)
    assert_recovers(res, df.attrs["truth"])
    assert res.bse["nesting"] < 0.02
    eta = df["product"].map(lambda name: res.params[f"demand_elasticity[{name}]"])
    np.testing.assert_allclose(res.markups(), eta / (eta - 1) / (1 - res.params["nesting"]))
    eta = true_eta(df)
    tfpr = df.omega + df.xi / (eta - 1)
    for found, truth in [(res.quality(), df.xi), (res.productivity(kind="tfpr"), tfpr)]:
        assert within_products(found, df).corr(within_products(truth, df)) > 0.95


def test_nested_quality_solves_the_demand_system():
    df, res = fitted(NESTED, **COMPETING)
    eta = df["product"].map(lambda name: res.params[f"demand_elasticity[{name}]"])
    alone = np.exp(res.quality(kind="total") / eta) * df.Q ** (1 - 1 / eta)
    np.testing.assert_allclose(alone * by_firm_year(alone, df) ** -res.params["nesting"], df.R)


def test_competition_is_named_and_its_remedy_mends_it():
    df, nested = fitted(NESTED, **COMPETING)
    with pytest.warns(AssumptionWarning, match=r'Use CCL\(demand="nested"\)'):
        res = fit(df, "ccl")
    assert [doubt.code for doubt in res.doubts] == ["product-competition"]
    moved = nested.params["returns_to_scale"] - res.params["returns_to_scale"]
    assert res.checks().move["product-competition"] == pytest.approx(moved, abs=0.01)
    assert "product-competition" not in fit(df, "ccl", checks=False).checks().index


def test_quality_that_goes_with_wages_is_not_taken_for_competition():
    df, res = fitted(CCL())
    assert verdict(res) == "passed"
    # Firms that pay more sell fewer and better units, for the same revenue.
    assert verdict(fit(df, "ccl", df.assign(Q=df.Q * (df.L / df.EL) ** 0.5))) == "cannot tell"


def test_one_elasticity_for_all_products_needs_a_characteristic():
    df = economy(products=2, nesting=0.15)
    # Each label is one product in half of the firms and the other in the rest.
    mixed = df.assign(product=np.where((df["product"] == "p1") == (df.firm % 2 == 0), "a", "b"))
    res = quietly(fit, df, CCL(demand="nested", transformation=0.9), mixed)
    assert any("characteristic" in doubt for doubt in res.doubts)


def test_a_characteristic_that_moves_nothing_is_flagged():
    df = economy(**COMPETING)
    noise = df.assign(Z=np.random.default_rng(0).standard_normal(len(df)))
    res = quietly(fit, df, NESTED, noise, instruments="Z")
    assert any(x.code == "weak-instruments" and "Leave out of" in x for x in res.doubts)
    with pytest.raises(DataError, match="two products at once"):
        fit(df, CCL(demand="nested", transformation=0.9), df[df["product"] == "p1"])


@pytest.mark.parametrize(
    ("options", "family", "instruments"),
    [(COMPETING, NESTED, None), (COMPETING, NESTED, "X"), ({"unlisted": 0.3}, WHOLE, None)],
)
def test_influence_is_the_effect_of_a_firms_weight(options, family, instruments):
    df = economy(2000, 4, products=3, **options)
    sample = quietly(fit, df, family, instruments=instruments, checks=False)._sample
    estimate = solve(family, sample).estimate()

    def law_of(other, model):
        form = SpilloverForm(product_effects=True)
        return EfficiencyLaw([Industry(other, model, form)], form)

    def point(other):
        solution = estimate.refit(other)
        spillovers = law_of(other, solution.model).fit(2).values if family == NESTED else []
        return np.r_[solution.point()[0], spillovers]

    influence = estimate.params.influence
    if family == NESTED:
        law = law_of(sample, estimate.model)
        of_law = law.infer(law.fit(2), [estimate.working.influence]).influence
        influence = np.hstack([influence, of_law])
    errors = []
    for firm in (3, 500, 1000):
        rows = np.flatnonzero(own := sample.cluster == firm)
        twice = sample.copies(np.r_[np.arange(len(sample)), rows])
        twice.firm[len(sample) :] = sample.firm.max() + 1
        errors.append((point(twice) - point(sample.subset(~own))) / 2 - influence[firm])
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < 0.2 * influence.std(axis=0)).all()


def test_competing_products_maximize_profit_after_a_shock():
    df, res = fitted(NESTED, **COMPETING)
    after = res.counterfactual(shock=0.2, spillovers=LAW, reps=0).outcomes()
    p = res.params
    logs = np.log(df[["L", "K"]]) - np.log(df.drop_duplicates(["firm", "year"])[["L", "K"]]).mean()
    rows = df.index[(df.firm == 7) & (df.year == 2005)]
    assert after.efficiency[rows].nunique() > 1
    (n, k), m = logs.loc[rows[0]], res.input_quantities()[rows[0]]
    tfpq = (res.productivity() + after.efficiency)[rows].to_numpy()
    xi = res.quality()[rows].to_numpy()
    eta = np.array([p[f"demand_elasticity[{name}]"] for name in df["product"][rows]])
    g = 1 - 1 / p["substitution"]

    def choices(x):
        inputs = np.exp(g * np.r_[n + x[0], k, m + x[1]])
        split = np.exp(np.r_[0, x[2:]])
        capacity = p["returns_to_scale"] / g * np.log(p.iloc[:3] @ inputs)
        q = capacity + np.log(split / split.sum()) / p["transformation"] + tfpq
        alone = np.exp(q + (xi - q) / eta)
        spending = df.loc[rows[0], ["EL", "EM"]].to_numpy(float) * np.exp(x[:2])
        return alone * alone.sum() ** -p["nesting"], spending

    def loss(x):
        revenue, spending = choices(x)
        return spending.sum() - revenue.sum()

    revenue, spending = choices(minimize(loss, np.zeros(len(rows) + 1), jac="3-point", tol=1e-10).x)
    np.testing.assert_allclose(after.revenue[rows], revenue, atol=1e-5)
    np.testing.assert_allclose(after.loc[rows[0]].iloc[3:5], spending, rtol=1e-5)


@pytest.mark.parametrize(("family", "options"), [(NESTED, COMPETING), (WHOLE, {"unlisted": 0.3})])
def test_a_small_shock_raises_profit_by_the_cost_that_it_saves(family, options):
    df, res = fitted(family, **options)
    found = res.counterfactual(shock=1e-5, spillovers=LAW, reps=0)
    after = found.outcomes()
    cost = np.exp(res.marginal_costs()) * df.Q
    effects = found.effects["both"]
    assert effects["producer_surplus"] == pytest.approx(cost @ after.efficiency, rel=1e-3)
    if family == NESTED:
        before = cost * res.markups()
        fall_in_prices = before / df.Q - after.revenue / after.quantity
        assert effects["consumer_surplus"] == pytest.approx(df.Q @ fall_in_prices, rel=1e-3)


def under_logit_demand(df):
    """The same costs and quantities, at the prices and qualities that make them a logit optimum."""
    eta = true_eta(df)
    cost = df.R / df.Q * (1 - 1 / eta)
    share = df.Q / (3 * df.groupby("year").Q.transform("sum"))
    alpha = 3 / cost.median()
    price = cost + 1 / (alpha * (1 - by_firm_year(share, df)))
    return df.assign(R=price * df.Q, mu=price / cost, delta=np.log(1.5 * share) + alpha * price)


def test_a_logit_system_of_the_users_own():
    df = under_logit_demand(economy(spillovers=True))
    res = fit(df, CCL(markups="mu", quality="delta"))
    assert_recovers(res, {name: df.attrs["truth"][name] for name in res.params.index})
    assert within_products(res.productivity(), df).corr(within_products(df.omega, df)) > 0.95
    np.testing.assert_allclose(res.quality(), df.delta)
    weight = df.mu.groupby(df["product"]).transform("mean") - 1
    tfpr = res.productivity() + weight * df.delta
    np.testing.assert_allclose(res.productivity(kind="tfpr"), tfpr)
    other = fit(df, res.family, df.assign(delta=df.delta + 5, Q=df.Q * 10 ** true_eta(df)))
    firm_tfpr = res.productivity(kind="firm_tfpr")
    np.testing.assert_allclose(other.productivity(kind="firm_tfpr"), firm_tfpr, atol=1e-6)
    with pytest.raises(FormulaError, match="how prices follow quantities"):
        res.counterfactual(spillovers=LAW)


def test_own_quality_gives_the_spillovers_and_tfpr():
    df = economy(spillovers=True)
    eta = true_eta(df)
    res = fit(df, OWN, df.assign(mu=eta / (eta - 1)))
    found = quietly(res.spillovers)
    assert (abs(found.params - pd.Series(df.attrs["spillovers"])) < 4 * found.bse).all()
    assert (found.bse.drop("across_firms") < 0.05).all()
    assert_same(quietly(res.spillovers, deflator="K"), found)
    usual = fitted(CCL(), spillovers=True)[1].productivity(kind="firm_tfpr")
    assert res.productivity(kind="firm_tfpr").corr(usual) > 0.95


def test_unlisted_products_get_a_markup_of_their_own():
    df, res = fitted(WHOLE, unlisted=0.3)
    assert_recovers(res, df.attrs["truth"])
    listed = (by_firm_year(df.R, df) / df.TR)[~df.duplicated(["firm", "year"])]
    assert res.diagnostics["listed_share"] == pytest.approx(listed.mean())
    assert 7 / 6 < res.diagnostics["unlisted_markup"] < 3 / 2
    # Only the default kind rests on the unlisted markup, which is right on average.
    assert within_products(res.productivity(kind="total") - df.omega, df).std() < 0.015
    error = within_products(res.productivity() - df.omega, df)
    assert abs(error[by_firm_year(df.R, df) < 0.9 * df.TR].mean()) < 0.01
    ignored = quietly(fit, df, "ccl")
    assert ignored.params["returns_to_scale"] > 1.2
    assert any("total_revenue=" in doubt for doubt in ignored.doubts)


def test_an_equal_sideline_has_the_listed_markup():
    df, res = fitted(CCL())
    partly = fit(df, WHOLE, df.assign(R=0.8 * df.R, Q=0.8 * df.Q, TR=by_firm_year(df.R, df)))
    assert_same(partly, res, 1e-6)
    assert "taken to be that of the firm's listed" in str(partly.summary())
    assert "taken to be the whole firm's" in str(res.summary())


def test_a_total_that_is_no_total_is_refused():
    df = economy(unlisted=0.3)
    for total, text in [
        (df.R, "differs within"),
        (df.TR * 1000, "not in the units"),
        (df.TR - df.TR.median(), "zero or negative"),
    ]:
        with pytest.raises(DataError, match=text):
            fit(df, WHOLE, df.assign(TR=total))
    res = quietly(fit, df, WHOLE, df.assign(TR=0.85 * df.TR))
    assert ("listed-above-total", DataWarning) in [(x.code, x.category) for x in res.doubts]


def test_a_deflator_applies_to_total_revenue_too():
    df = economy(survey=True, unlisted=0.2, nesting=0.1)
    family = CCL(demand="nested", total_revenue="TR")
    res = quietly(fit, df, family)
    before = res.counterfactual(shock=0, spillovers=LAW, reps=0).outcomes()
    real = res.counterfactual(shock=0, spillovers=LAW, reps=0, deflator="deflator").outcomes()
    np.testing.assert_allclose(real.revenue * df.deflator, before.revenue)
    assert_recovers(
        res, {name: df.attrs["truth"][name] for name in ("nesting", "returns_to_scale")}
    )


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"quality": "xi"}, "needs markups="),
        ({"markups": 1.2, "quality": 1.0}, "name of the column"),
        ({"total_revenue": 3}, "name of the column"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(FormulaError, match=text):
        CCL(**options)


def test_the_slopes_of_table_a5_are_those_of_the_demand_step():
    df, res = fitted(CCL(collapse=False))
    found = res.revenue_slopes()
    np.testing.assert_allclose(found.params, list(res.diagnostics["revenue_slopes"].values()))
    influence = solve(res.family, res._sample)._demand.on_b(None)[:, 1:]
    np.testing.assert_allclose(found.bse, np.linalg.norm(influence, axis=0) * (300 / 299) ** 0.5)
    with pytest.raises(FormulaError, match="estimated demand elasticities"):
        quietly(fit, df, CCL(demand=4)).revenue_slopes()


def test_tables_6_and_7_and_figures_1_and_a5():
    df, res = fitted(CCL(), spillovers=True)
    law = quietly(res.spillovers)
    gain = quietly(res.counterfactual, spillovers=law, reps=3)
    assert f"({law.column(3).bse['across_firms']:.3f})" in prodfn.table(law)
    assert f"({gain.bse.loc['direct', 'within_firm']:.3f})" in prodfn.table(gain)

    sales = by_firm_year(np.exp(res.marginal_costs()) * res.markups() * df.Q, df)
    firms = gain.outcomes().assign(sales=sales)[~df.duplicated(["firm", "year"])]
    firms = firms.dropna(subset="tfpr")
    mean = np.average(firms.reallocation, weights=firms.sales)
    assert mean == pytest.approx(gain.effects.loc["reallocation", "both"])
    ranks = df.groupby(["firm", "year"]).R.rank(ascending=False)[df["product"] == "p1"]
    np.testing.assert_array_equal(gain.outcomes()["rank"][ranks.index], ranks)
    lower = firms[firms["rank"] >= 2]
    expected = np.average(lower.reallocation, weights=lower.sales)
    bars = gain.plot_reallocation(most=2, ax=Figure().subplots()).patches
    assert bars[1].get_height() == pytest.approx(expected)

    x, y = res.plot_tradeoff(ax=Figure().subplots()).lines[1].get_data()
    both = pd.concat([res.quality(), res.productivity()], axis=1)
    gaps = both - both.groupby([df["product"], df.year]).transform("mean")
    assert y[0] / x[0] == pytest.approx(np.polyfit(*gaps.to_numpy().T, 1)[0])
