"""Caselli, Chatterjee and Li: joint production, spillovers and counterfactuals."""

import inspect
import pickle
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from support import assert_recovers, assert_same, fit, quietly, real, solve

import prodfn
from prodfn import CCL, DataError, EstimationWarning, FormulaError, simulate
from prodfn._core.firm_years import FirmYears
from prodfn._families.ccl import products
from prodfn._families.ccl.counterfactual.economy import FittedEconomy
from prodfn._families.ccl.spillovers.doubts import column_doubts
from prodfn._families.ccl.spillovers.efficiency import Industry, SpilloverForm
from prodfn._families.ccl.spillovers.law_of_motion import EfficiencyLaw

ETA = {"p1": 3.0, "p2": 4.0, "p3": 5.0, "p4": 6.0, "p5": 7.0}
KEYS = {"entity": "firm", "time": "year", "product": "product"}
LAW = {"persistence": 0.8, "across_firms": 0.15, "within_firm": 0.1}


@cache
def economy(**options):
    return simulate.ccl(**options)


@cache
def fitted(**options):
    df = economy(**options)
    family = CCL(options.get("technology", "ces"), options.get("kappa", 1.0))
    return df, fit(df, family)


def assert_true(res, df):
    assert_recovers(res, {name: df.attrs["truth"][name] for name in res.params.index})


def evolution_of(sample, model):
    form = SpilloverForm(product_effects=True)
    return EfficiencyLaw([Industry(sample, model, form)], form)


def by_firm_year(x, df):
    return x.groupby([df.firm, df.year]).transform("sum")


def elasticities(res, df):
    return df["product"].map(lambda name: f"demand_elasticity[{name}]").map(res.params)


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({"noise": 0.05}, CCL()),
        ({"noise": 0.05}, CCL(moment="log")),
        ({}, CCL(reference="p3")),
        ({}, CCL(transformation=0.9)),
        ({}, CCL(demand=ETA)),
        ({"kappa": 0.8}, CCL(kappa="estimate")),
        ({"technology": "translog"}, CCL("translog")),
    ],
)
def test_recovers_each_variant(options, family):
    df = economy(**options)
    res = fit(df, family)
    assert_true(res, df)
    assert (res.input_prices() - np.log(df.PM)).std() < 0.15 * np.log(df.PM).std()


def test_an_imposed_substitution_is_kept_and_has_no_error():
    df = economy()
    res = fit(df, CCL(substitution=2.0))
    assert res.params["substitution"] == pytest.approx(2)
    assert res.bse["substitution"] == 0
    errors = (res.params - pd.Series(df.attrs["truth"])) / res.bse
    assert (errors.drop("substitution").abs() < 4).all()


def test_constant_returns_identify_the_markups_alone():
    df = economy()
    # Spending in proportion to 1 / 1.1 is what these firms would have under constant returns.
    res = fit(df, CCL(demand="constant-returns"), df.assign(EL=df.EL / 1.1, EM=df.EM / 1.1))
    assert "returns_to_scale" not in res.params
    assert_true(res, df)


def test_demand_from_the_users_instruments():
    df = economy()
    res = fit(df, CCL(demand="instruments"), instruments="log(K) + log(EL / L)")
    assert_true(res, df)
    own = df[df["product"] == "p2"]
    years = pd.get_dummies(own.year, dtype=float)
    z, x = np.c_[np.log(own.K), np.log(own.EL / own.L), years], np.c_[np.log(own.Q), years]
    slope = np.linalg.lstsq(z @ np.linalg.lstsq(z, x, None)[0], np.log(own.R / own.Q), None)[0][0]
    assert res.params["demand_elasticity[p2]"] == pytest.approx(-1 / slope)


def test_own_markups_in_every_form():
    df = economy()
    markups = {name: eta / (eta - 1) for name, eta in ETA.items()}
    res = fit(df, CCL(demand=pd.Series(ETA)))
    assert_same(fit(df, CCL(markups=markups)), res)
    # Markups that differ by row, with revenue to match, describe the same costs.
    factor = np.exp(np.random.default_rng(0).uniform(0, 0.3, len(df)))
    varied = df.assign(mu=df["product"].map(markups) * factor, R=df.R * factor)
    other = fit(df, CCL(markups="mu"), varied)
    np.testing.assert_allclose(other.params, res.params, atol=res.bse.min() / 2)
    np.testing.assert_allclose(other.marginal_costs(kind="total"), res.marginal_costs(kind="total"))
    with pytest.raises(FormulaError, match="demand curve"):
        other.quality()


def test_first_two_steps_are_the_papers_two_stage_least_squares():
    df = economy(firms=150, periods=4)
    res = quietly(fit, df, prodfn.CCL(collapse=False))
    first = df[df["product"] == "p1"][["firm", "year", "Q", "R"]]
    pairs = df[df["product"] != "p1"].merge(first, on=["firm", "year"], suffixes=("", "1"))
    cells = pd.get_dummies(pairs["product"] + pairs.year.astype(str), dtype=float).to_numpy()
    own = pd.get_dummies(pairs["product"], dtype=float).to_numpy()
    shifters = np.log([pairs.EL / pairs.L, pairs.K, pairs.EM / pairs.L])
    z = np.hstack([*(own * each[:, None] for each in shifters), cells])

    def solve(y, x):
        x = np.c_[x, cells]
        weights = np.linalg.pinv(z @ np.linalg.lstsq(z, x, None)[0])
        b = weights @ y
        return b, (weights[0] * (y - x @ b)).groupby(pairs.firm).sum()

    quantity = np.log(pairs.Q / pairs.Q1)
    b, influence = solve(np.log(pairs.R / pairs.R1) - quantity, quantity)
    assert res.params["transformation"] == pytest.approx(1 + b[0])
    assert res.bse["transformation"] == pytest.approx(
        np.linalg.norm(influence) * (150 / 149) ** 0.5
    )
    eta = res.params.filter(like="demand").to_numpy()
    link = 1 - res.params["transformation"] * eta / (eta - 1)
    slopes = solve(np.log(pairs.R1), own * np.log(pairs[["R"]].to_numpy()))[0][:4]
    np.testing.assert_allclose(link[1:] / link[0], slopes, rtol=1e-7)


def test_rows_follow_the_papers_equations():
    df, res = fitted()
    labor_share, capital_share, _, sigma, rho, theta = res.params.iloc[:6]
    firm_years, g, eta = df.drop_duplicates(["firm", "year"]), 1 - 1 / sigma, elasticities(res, df)
    labor, capital = (df[x] / np.exp(np.log(firm_years[x]).mean()) for x in "LK")
    price = df.R / df.Q
    inner = labor_share * labor**g * (1 + df.EM / df.EL) + capital_share * capital**g
    level = eta / (eta - 1) / price * df.EL / (rho * labor_share * labor**g)
    tfpq = np.log(level * inner ** (1 - rho * theta / g) * df.Q ** (theta - 1)) / theta
    np.testing.assert_allclose(res.productivity(kind="total"), tfpq, atol=1e-9)
    np.testing.assert_allclose(res.quality(kind="total"), np.log(df.Q * price**eta), atol=1e-9)
    tfpr = res.productivity() + res.quality() / (eta - 1)
    np.testing.assert_allclose(res.productivity(kind="tfpr"), tfpr, atol=1e-9)

    revenue = np.exp(res.marginal_costs()) * df.Q * eta / (eta - 1)
    unit = np.log(df.R).mean() * eta / (eta - 1)
    weight, tfpr = revenue ** (eta / (eta - 1)) / np.exp(unit), tfpr - unit
    weight /= by_firm_year(weight**theta, df) ** (1 / theta)
    firm = -np.log(by_firm_year((weight * np.exp(-tfpr)) ** theta, df)) / theta
    np.testing.assert_allclose(res.productivity(kind="firm_tfpr"), firm, atol=1e-9)


def test_without_a_shock_productivity_and_quality_are_recovered():
    df = economy(noise=0)
    res = quietly(fit, df, CCL(demand=ETA, transformation=0.9))
    assert (res.productivity() - df.omega).std() < 1e-7
    np.testing.assert_allclose(res.quality(), df.xi, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "family", "arguments"),
    [
        ({"spillovers": True}, CCL(), {}),
        ({}, CCL(moment="log"), {}),
        ({}, CCL(demand="constant-returns"), {}),
        ({}, CCL(demand="instruments"), {"instruments": "log(K)"}),
        ({"technology": "translog"}, CCL("translog"), {}),
    ],
)
def test_influence_is_the_effect_of_a_firms_weight(options, family, arguments):
    df = economy(firms=3000, periods=5, products=3, **options)
    sample = quietly(fit, df, family, **arguments)._sample
    estimate = solve(family, sample).estimate()
    blocks = [estimate.params, estimate.motion.coefficients]
    if spilling := "spillovers" in options:
        evolution = evolution_of(sample, estimate.model)
        blocks.append(evolution.infer(evolution.fit(4), [estimate.working.influence]))
    influence = np.hstack([block.influence for block in blocks])

    def point(other):
        solution = estimate.refit(other)
        params, motion = solution.point()
        law = evolution_of(other, solution.model).fit(4).values if spilling else []
        return np.r_[params, list(motion.values()), law]

    errors = []
    for firm in (3, 500, 1000):
        rows = np.flatnonzero(own := sample.cluster == firm)
        twice = sample.copies(np.r_[np.arange(len(sample)), rows])
        twice.firm[len(sample) :] = sample.firm.max() + 1
        errors.append((point(twice) - point(sample.subset(~own))) / 2 - influence[firm])
    # What remains is a firm's effect on the weights of over-identified steps, of order 1 / root G.
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < 0.2 * influence.std(axis=0)).all()


def test_rare_products_are_pooled():
    df = economy()
    rare = (df["product"] == "p3") & (df.firm <= 150)
    renamed = df.assign(product=df["product"].where(~rare, "r" + (df.firm // 5).astype(str)))
    res = fit(df, "ccl", renamed)
    assert len(res.diagnostics["pooled"]) == 31
    assert_recovers(res, df.attrs["truth"] | {"demand_elasticity[other]": 5})
    assert res.productivity().notna().all()


def test_a_product_never_made_beside_the_reference_is_chained():
    df = economy()
    beside = by_firm_year(df["product"] == "p1", df) > 0
    renamed = df.assign(product=df["product"].where(beside | (df["product"] != "p2"), "far"))
    res = fit(df, "ccl", renamed)
    assert res.diagnostics["compared_with"]["far"] != "p1"
    assert_recovers(res, df.attrs["truth"] | {"demand_elasticity[far]": 4})


def test_a_product_that_is_only_made_alone_is_named():
    df = economy(scope=0.4)
    alone = (by_firm_year(df.Q > 0, df) == 1) & (df["product"] == "p1")
    with pytest.warns(EstimationWarning, match="links solo to the reference"):
        res = fit(df, "ccl", df.assign(product=df["product"].where(~alone, "solo")))
    assert_recovers(res, df.attrs["truth"] | {"demand_elasticity[solo]": 3})


def test_product_names_and_units_do_not_matter():
    df, res = fitted(spillovers=True)
    number = 10 - df["product"].str[1].astype(int)
    money = {name: df[name] * 1e6 for name in ("R", "EL", "EM")}
    other = fit(df, "ccl", df.assign(product=number, Q=df.Q * 10.0**number, **money))
    np.testing.assert_allclose(other.params.iloc[[*range(6), 10, 9, 8, 7, 6]], res.params, 1e-7)
    assert_same(other.spillovers(), res.spillovers(), 1e-6)
    effects = other.counterfactual(9, reps=0).effects
    effects.iloc[:3] /= 1e6
    np.testing.assert_allclose(effects, res.counterfactual(reps=0).effects, rtol=1e-5)


def test_the_bootstrap_keeps_the_number_of_firms_of_each_scope():
    df, res = fitted(firms=300, periods=1, scope=0.5)
    scope = df.groupby("firm").size().to_numpy()
    strata = res.family._strata(res._sample)
    assert pd.Series(strata).groupby(scope).nunique().max() == 1
    assert len(set(strata)) == len(set(scope))


def test_an_economy_with_no_optimum_is_flagged():
    df = economy()
    with pytest.warns(EstimationWarning, match="times the markup is at or below one for p4.*p5"):
        res = fit(df, CCL(demand=ETA, transformation=0.82))
    with pytest.raises(DataError, match=r"no optimum.*p4 and p5"):
        res.counterfactual(spillovers=LAW, reps=0)
    res = quietly(fit, df, CCL(demand="constant-returns"), df.assign(R=df.R / 2))
    assert any("demand elasticity is at or below one" in doubt for doubt in res.doubts)


def test_weak_and_invalid_instruments_are_flagged():
    df = economy()
    noise = df.assign(z=np.random.default_rng(0).standard_normal(len(df)))
    res = quietly(fit, df, CCL(demand=ETA), noise, instruments="z")
    assert any("weak in the transformation step" in doubt for doubt in res.doubts)
    res = quietly(fit, df, "ccl", instruments="log(K) + omega")
    assert any("transformation step are rejected" in doubt for doubt in res.doubts)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"technology": "cobb-douglas"}, "same at any prices"),
        ({"demand": "relatve"}, "Did you mean 'relative'"),
        ({"demand": -4}, "above one"),
        ({"demand": {"p1": 0.5}}, "above one"),
        ({"demand": [3, 4]}, "mapping"),
        ({"demand": 3, "markups": 1.5}, "only one"),
        ({"min_obs": 0}, "whole number"),
        ({"transformation": 0}, "positive"),
        ({"substitution": 1}, "too near one"),
        ({"technology": "translog", "substitution": 1.5}, "need technology"),
        ({"technology": "translog", "demand": "constant-returns"}, "needs technology"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(FormulaError, match=text):
        CCL(**options)


def test_bad_arguments_and_data():
    df, res = fitted()
    with pytest.raises(FormulaError, match="not a product"):
        fit(df, CCL(reference="p9"))
    with pytest.raises(FormulaError, match="no value for p2"):
        fit(df, CCL(demand={"p1": 3}))
    with pytest.raises(FormulaError, match="needs instruments="):
        fit(df, CCL(demand="instruments"))
    with pytest.raises(DataError, match="firm's total"):
        fit(df, "ccl", df.assign(R=by_firm_year(df.R, df)))
    with pytest.raises(DataError, match="two products"):
        fit(df, "ccl", df.drop_duplicates(["firm", "year"]))
    with pytest.raises(DataError, match="three consecutive"):
        fit(df, "ccl", df[df.year <= 2002]).spillovers()
    for arguments in ({"shock": "big"}, {"product": "p9"}, {"spillovers": {"a": 1}}, {"reps": 1}):
        with pytest.raises(FormulaError):
            res.counterfactual(**{"spillovers": LAW} | arguments)
    with pytest.raises(FormulaError, match="another fit"):
        res.counterfactual(spillovers=fitted(spillovers=True)[1].spillovers())


def test_the_shock_to_prices_does_not_lower_persistence():
    df, res = fitted(noise=0.05)
    slope, error = res.motion.params.item(), res.motion.bse.item()
    assert slope - 4 * error > 0.5  # far above least squares
    assert abs(slope - 0.82) < 4 * error  # products' own run from 0.81 to 0.85
    spread = [res.forecast(h).groupby(df["product"]).std() for h in (1, 3)]
    np.testing.assert_allclose(spread[1], slope**2 * spread[0])


def test_two_periods_forecast_only_one_ahead():
    df = economy()
    res = quietly(fit, df, "ccl", df[df.year < df.year.min() + 2])
    assert res.motion is None
    assert np.isfinite(res.forecast()).all()
    with pytest.raises(DataError, match="beyond one period"):
        res.forecast(2)


@pytest.mark.parametrize(("across", "explosive"), [(0.2, False), (5.0, True)])
def test_efficiency_is_called_explosive_only_beyond_its_error(across, explosive):
    _, res = fitted()  # products' means do not move apart, so across_firms is imprecise
    evolution = evolution_of(res._sample, res._model)
    found = evolution.fit(3)
    variance = evolution.covariance(found, evolution.infer(found, [res._working.influence]))
    found = replace(found, chosen=replace(found.chosen, rho=np.array([0.9, across])))
    codes = [doubt.code for doubt in column_doubts(found, variance, evolution.industries)]
    assert ("explosive-productivity" in codes) == explosive


def test_spillovers_recover_the_simulated_ones():
    df, res = fitted(spillovers=True)
    found, truth = res.spillovers(), pd.Series(df.attrs["spillovers"])
    assert (abs(found.params - truth) < 4 * found.bse).all()
    assert (found.bse.drop("across_firms") < 0.02).all()
    assert found.conf_int().lower["across_firms"] > 0
    assert found.table().notna().sum().tolist() == [2, 2, 3, 4]
    assert found.column(4).params.equals(found.params)
    assert "across_firms" in repr(pickle.loads(pickle.dumps(found)))


def test_the_papers_second_column_solves_its_moment_conditions():
    df, res = fitted(spillovers=True)
    found = quietly(res.spillovers, product_effects=False, deflator=1).column(2).params
    keys = pd.MultiIndex.from_frame(df[["firm", "product", "year"]])
    now = pd.DataFrame({"w": res.productivity(kind="total"), "x": res.quality(kind="total")})
    one, two = (now.set_axis(keys).rename(lambda t, k=k: t + k, level="year") for k in (1, 2))
    rows = pd.concat([now.set_axis(keys), one, two], axis=1, join="inner")
    rows = (rows - rows.groupby(level="year").transform("mean")).to_numpy()
    weights = np.array([1, found["quality_cost"]])
    innovation = rows[:, :2] @ weights - found["persistence"] * rows[:, 2:4] @ weights
    np.testing.assert_allclose(innovation @ rows[:, 4:] / len(rows), 0, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"technology": "translog"}, {"kappa": 0.8}])
def test_a_zero_shock_reproduces_the_fitted_economy(options):
    df, res = fitted(**options)
    found = res.counterfactual(shock=0, spillovers=LAW, reps=0)
    np.testing.assert_allclose(found.effects, 0, atol=1e-9)
    columns = ["quantity", "labor_spending", "materials_spending"]
    np.testing.assert_allclose(found.outcomes()[columns], df[["Q", "EL", "EM"]])


@pytest.mark.parametrize("options", [{}, {"technology": "translog"}, {"kappa": 0.8}])
def test_firms_maximize_profit_after_a_shock(options):
    df, res = fitted(**options)
    after = res.counterfactual(shock=0.2, spillovers=LAW, reps=0).outcomes()
    firm_years, p = df.drop_duplicates(["firm", "year"]), res.params
    table = df.assign(
        eta=elasticities(res, df),
        tfpq=res.productivity() + after.efficiency,
        xi=res.quality(),
        m=res.input_quantities(),
        n=np.log(df.L) - np.log(firm_years.L).mean(),
        k=np.log(df.K) - np.log(firm_years.K).mean(),
    )

    def log_output(x):
        if "technology" in options:
            return p.iloc[:3] @ x + p.iloc[3:9] @ np.outer(x, x)[np.triu_indices(3)]
        g = 1 - 1 / p["substitution"]
        return p["returns_to_scale"] / g * np.log(p.iloc[:3] @ np.exp(g * x))

    rows = table[(table.firm == 7) & (table.year == 2005)]
    one, theta = rows.iloc[0], p["transformation"]
    assert after.efficiency[rows.index].nunique() > 1
    tfpq, xi, eta = rows[["tfpq", "xi", "eta"]].to_numpy().T

    def choices(x):
        split = np.exp(np.r_[0, x[2:]])
        q = log_output(np.r_[x[0], one.k, x[1]]) + np.log(split / split.sum()) / theta + tfpq
        spent = one.EM * np.exp((x[1] - one.m) / options.get("kappa", 1))
        return np.exp(q + (xi - q) / eta), one.EL * np.exp(x[0] - one.n), spent

    def loss(x):
        revenue, labor, materials = choices(x)
        return labor + materials - revenue.sum()

    best = choices(minimize(loss, np.zeros(len(rows) + 1), jac="3-point", tol=1e-10).x)
    found = after.loc[rows.index]
    np.testing.assert_allclose(found.revenue, best[0], atol=1e-5)
    np.testing.assert_allclose(found.iloc[0, 3:5], best[1:], rtol=1e-5)


def test_effects_add_up_from_the_rows():
    df, res = fitted()
    found = res.counterfactual(spillovers=LAW, revenue_unit=1, reps=0)
    before = res.counterfactual(shock=0, spillovers=LAW, reps=0).outcomes()
    after, effects, eta = found.outcomes(), found.effects["both"], elasticities(res, df)

    wide = df.pivot(index=["firm", "year"], columns="product", values="Q").notna()
    past = wide.groupby("firm").shift().loc[list(zip(df.firm, df.year, strict=True))]
    past = past.eq(True).to_numpy(bool)
    own = past[np.arange(len(df)), df["product"].str[1].astype(int) - 1]
    spilled = 0.1 * past[:, 0] / np.maximum(past.sum(axis=1) - own, 1)
    expected = np.where(df["product"] == "p1", 0.8 * own + 0.15 * (df.year > 2001), spilled)
    np.testing.assert_allclose(after.efficiency, 0.01 * expected)

    change, first = after - before, ~df.duplicated(["firm", "year"])
    profit = change.revenue.sum() - change[first].iloc[:, 3:5].sum().sum()
    consumers = (change.revenue / (eta - 1)).sum()
    np.testing.assert_allclose(effects.iloc[:3], [profit + consumers, consumers, profit])

    def firm_tfpr(revenue, tfpr, theta=res.params["transformation"]):
        weight = revenue ** (theta * eta / (eta - 1))
        return (
            -np.log(by_firm_year(weight / by_firm_year(weight, df) * np.exp(-theta * tfpr), df))
            / theta
        )

    tfpr, sales = res.productivity(kind="tfpr"), before.revenue * (df.year > 2001)
    for name, revenue in [("tfpr", after.revenue), ("direct", before.revenue)]:
        gain = firm_tfpr(revenue, tfpr + after.efficiency) - firm_tfpr(before.revenue, tfpr)
        assert effects[name] == pytest.approx(100 * np.average(gain, weights=sales))


def test_bootstraps_after_the_fit():
    _, res = fitted(firms=200, periods=6, products=3, spillovers=True)
    ratio = res.spillovers(reps=30).bse / res.spillovers().bse
    assert ratio["across_firms"] == pytest.approx(1)
    assert ratio.between(0.6, 1.6).all()
    with joblib.parallel_config("threading"):
        one, two = (res.counterfactual(reps=4, n_jobs=n) for n in (1, 2))
    assert one.draws.equals(two.draws)
    assert (one.bse > 0).all().all()
    assert "reallocation" in repr(pickle.loads(pickle.dumps(one)))


def test_a_lone_maker_has_no_spillover_from_other_firms():
    _, res = fitted()
    sample = res._sample
    sample = sample.subset(sample.firm == sample.firm[sample.product == 0][0])
    own, across_firms, _ = FittedEconomy(sample, res._model).exposure(0).T
    assert own.any()
    assert not across_firms.any()


def test_a_firms_levels_add_up_in_any_units():
    years, logs = FirmYears(sample := fitted()[1]._sample), sample.revenue
    for unit in (-1000, 1000):
        np.testing.assert_allclose(years.log_total(logs + unit), years.log_total(logs) + unit)


def farms(name):
    df = real(name)
    if name == "dairynorway":
        firm = df.assign(firm=df.farmid, L=df.x2, K=df.x6, EL=df.x2 * df.w2)
        firm["EM"] = df.x3 * df.w3 + df.x4 * df.w4
        products = {j: (df[f"y{j}"], df[f"p{j}"]) for j in range(1, 5)}
    else:
        firm = df.assign(firm=df.States, year=df.Years, L=df["q.labor"], K=df["q.capital"])
        firm["EL"], firm["EM"] = (df[f"q.{x}"] * df[f"p.{x}"] for x in ("labor", "materials"))
        products = {j: (df[f"q.{j}"], df[f"p.{j}"]) for j in ("livestock", "crop", "other")}
    return pd.concat([firm.assign(product=j, Q=q, R=q * p) for j, (q, p) in products.items()])


@pytest.mark.parametrize("name", ["dairynorway", "usagri"])
def test_the_farm_panels_end_in_estimates_and_a_plain_account(name):
    keys = {"entity": "firm", "time": "year", "product": "product"}
    res = quietly(prodfn.fit, CCL._needs.example, farms(name), "ccl", **keys)
    assert np.isfinite(res.params).all()
    assert any("demand elasticity is at or below one" in doubt for doubt in res.doubts)
    with pytest.raises(DataError, match="no optimum"):
        res.counterfactual()


def with_inflation(df, rate=0.2):
    level = np.exp(rate * df.year)
    return df.assign(R=df.R * level, EL=df.EL * level, EM=df.EM * level, cpi=level)


def test_inflation_is_no_spillover():
    df, res = fitted(spillovers=True)
    nominal = fit(with_inflation(df), "ccl")
    np.testing.assert_allclose(nominal.spillovers().table(), res.spillovers().table(), atol=2e-3)
    deflated = nominal.spillovers(deflator="cpi")
    np.testing.assert_allclose(deflated.params, res.spillovers(deflator=1).params, atol=2e-3)
    assert abs(quietly(nominal.spillovers, deflator=1).params - deflated.params).max() > 0.1
    with pytest.raises(DataError, match="price index in levels"):
        nominal.spillovers(deflator="log(1 / cpi)")


def test_two_products_cannot_absorb_inflation():
    res = quietly(fit, with_inflation(economy(products=2)), "ccl")
    assert any("deflator=" in doubt for doubt in quietly(res.spillovers).doubts)
    assert not any("deflator=" in x for x in quietly(res.spillovers, deflator="cpi").doubts)


def test_a_short_panel_names_its_bias():
    found = quietly(quietly(fit, economy(firms=150, periods=4), "ccl").spillovers)
    assert any("under five periods" in doubt for doubt in found.doubts)


def test_a_decision_that_shifts_efficiency():
    df, _ = fitted(spillovers=True)
    spent = np.random.default_rng(0).normal(size=len(df))
    # A rise in quantity at given revenue, which fades at the law's own rate.
    lines = df.assign(RD=spent).sort_values("year")
    stock = lines.groupby(["firm", "product"]).RD.transform(
        lambda x: lfilter([0.05], [1, -df.attrs["spillovers"]["persistence"]], x)
    )
    family = CCL(demand=ETA, transformation=0.9)
    found = quietly(fit(lines.assign(Q=lines.Q * np.exp(stock)), family).spillovers, motion="RD")
    cost = df.attrs["spillovers"]["quality_cost"]
    expected = 0.05 * (1 - cost * (df["product"].map(ETA) - 1).mean())
    assert found.params["RD"] == pytest.approx(expected, abs=3 * found.bse["RD"])
    assert "RD" in found.table().index
    run = partial(fitted()[1].counterfactual, reps=0)
    assert run(spillovers=found.params).effects.equals(run(spillovers=dict(found.params)).effects)
    with pytest.raises(FormulaError, match="no other names"):
        run(spillovers=pd.Series(LAW | {"within": 0.3}))


def test_a_missing_quantity_costs_only_its_own_row():
    df, res = fitted(spillovers=True)
    lost = np.random.default_rng(0).random(len(df)) < 0.05
    gaps = fit(df.assign(Q=df.Q.mask(lost)), "ccl", cov="bootstrap", reps=5)
    assert gaps.nobs == len(df)
    assert gaps.diagnostics["rows_without_quantity"] == lost.sum()
    np.testing.assert_array_equal(gaps.productivity().isna(), lost)
    assert gaps.productivity(kind="tfpr").notna().all()
    assert (abs(gaps.params - res.params) < res.bse).all()
    found = gaps.spillovers()
    assert (abs(found.params - pd.Series(df.attrs["spillovers"])) < 3 * found.bse).all()
    effects = gaps.counterfactual(spillovers=LAW, reps=0).effects
    np.testing.assert_allclose(
        effects, res.counterfactual(spillovers=LAW, reps=0).effects, 0.05, 0.01
    )


def test_industries_pool_their_spillovers_and_counterfactuals():
    df, _ = fitted(spillovers=True)
    one = df[df.firm < 200]
    twins = pd.concat([one.assign(sector="a"), one.assign(sector="b", firm=one.firm + 1000)])
    res = quietly(fit, twins.set_axis(range(len(twins))), "ccl", by="sector")
    own, pooled = quietly(res["a"].spillovers), quietly(res.spillovers)
    np.testing.assert_allclose(pooled.params, own.params, atol=1e-7)
    np.testing.assert_allclose(pooled.bse, own.bse / 2**0.5, rtol=0.02)
    alone = quietly(res["a"].counterfactual, spillovers=pooled, reps=0)
    both = quietly(res.counterfactual, spillovers=pooled, reps=5)
    np.testing.assert_allclose(both.effects, alone.effects.mul([2, 2, 2, 1, 1, 1], axis=0))
    np.testing.assert_allclose(both.outcomes().iloc[len(one) :], alone.outcomes())
    assert max(map(len, str(res.summary()).splitlines())) <= 120
    with pytest.raises(FormulaError, match="mapping from group"):
        res.counterfactual("p1")


def test_a_counterfactual_carries_the_doubt_about_spillovers_across_firms():
    _, res = fitted()
    law = quietly(res.spillovers)
    found = quietly(res.counterfactual, spillovers=law, reps=40)
    slope = found.effects.loc["welfare", "none"] / law.params["persistence"]
    assert found.bse.loc["welfare", "across_firms"] > 0.7 * slope * law.bse["across_firms"]


def test_thirty_products_bias_nothing():
    errors = []
    for seed in range(12):
        df = simulate.ccl(400, 12, products=30, noise=0.1, survey=True, seed=seed)
        res = quietly(fit, df, "ccl")
        errors.append(res.params - pd.Series(df.attrs["truth"]))
    errors = pd.DataFrame(errors)[["transformation", "returns_to_scale", "substitution"]]
    assert (abs(errors.mean()) < 3 * errors.sem()).all()


def test_a_fit_saved_before_the_option_says_that_it_was_not_collapsed():
    assert not prodfn.load(Path(__file__).parents[2] / "saved" / "v1-ccl.json").family.collapse


def survey(**options):
    return economy(firms=400, periods=12, noise=0.1, survey=True, **options)


def survey_fit(df):
    return quietly(fit, df, "ccl")


@pytest.mark.parametrize("spillovers", [False, True])
def test_a_survey_is_recovered(spillovers):
    df = simulate.ccl(1500, 10, products=12, scope=1, spillovers=spillovers, survey=True)
    res = survey_fit(df)
    assert_recovers(res, df.attrs["truth"])
    law = quietly(res.spillovers)
    assert (abs(law.params - pd.Series(df.attrs["spillovers"])) < 4 * law.bse).all()


def test_units_that_pass_for_a_spillover_are_named():
    res = survey_fit(survey(products=12))
    assert "lasting differences" in str(quietly(res.spillovers, product_effects=False).doubts)


def test_a_deflator_frees_the_counterfactual_of_inflation():
    fixed = {"persistence": 0.8, "across_firms": 0.1, "within_firm": 0.05}
    nominal = survey()
    real = nominal.assign(**{name: nominal[name] / nominal.deflator for name in ("R", "EL", "EM")})
    wanted = survey_fit(real).counterfactual(spillovers=fixed, reps=0).effects
    found = survey_fit(nominal).counterfactual(spillovers=fixed, reps=0, deflator=nominal.deflator)
    np.testing.assert_allclose(found.effects, wanted, rtol=0.05, atol=1e-3)


def test_firm_tfpr_is_free_of_the_currency_and_the_reference_has_quantities():
    df = survey().copy()
    df.loc[df["product"] == df["product"].mode()[0], "Q"] = np.nan
    other = df.assign(**{name: 1e6 * df[name] for name in ("R", "EL", "EM")})
    first, second = (survey_fit(x).productivity(kind="firm_tfpr") for x in (df, other))
    assert (first - second).std() < 0.02 * first.std()


@pytest.mark.parametrize("step", ["transformation", "demand", "revenue"])
def test_each_steps_test_is_a_check_that_a_table_shows(step):
    _, res = fitted()
    code = f"{step}-moments"
    pvalue = res.diagnostics["steps"][step]["overidentification"].pvalue
    assert res.checks().pvalue[code] == pvalue
    lines = str(prodfn.table([res], stats=[code])).splitlines()
    (row,) = (line for line in lines if f"{step.capitalize()} moments p" in line)
    assert f"{pvalue:.3f}" in row


def test_a_rejected_step_fails_its_check_and_warns_once():
    res = quietly(fit, economy(), "ccl", instruments="log(K) + omega")
    assert res.checks().verdict["transformation-moments"] == "failed"
    assert [doubt.code for doubt in res.doubts].count("transformation-moments") == 1


def test_analyses_pass_on_the_fits_doubts_with_a_code():
    res = quietly(fit, economy(), "ccl", instruments="log(K) + omega")
    first, *_ = quietly(res.spillovers).doubts
    assert first.code == "doubtful-fit"
    assert first.category in {doubt.category for doubt in res.doubts}


def test_a_grouped_fit_lists_its_analyses_and_takes_their_positional_arguments():
    df = economy(firms=300, periods=4)
    df = df.assign(sector=df.firm % 2)
    res = quietly(fit, df, "ccl", by="sector")
    for name in ("quality", "marginal_costs", "spillovers", "counterfactual"):
        assert name in dir(res)
        assert inspect.signature(getattr(res, name)) == inspect.signature(getattr(res[0], name))
    part = df[df.sector == 0]
    total = res.quality(df, "total")
    np.testing.assert_allclose(total[part.index], res[0].quality(part, "total"))
    assert not np.allclose(total, res.quality(df, "net"))
    assert res.marginal_costs(df, "total").equals(res.marginal_costs(kind="total"))
    assert quietly(res.counterfactual, None, 0.02, spillovers=LAW, reps=0).shock == 0.02


@pytest.mark.parametrize(
    ("with_reference", "with_second", "anchor"),
    [(19, 0, -1), (20, 0, 0), (0, 19, -1), (99, 150, 1), (100, 150, 0)],
)
def test_a_link_needs_twenty_firm_years_and_the_reference_min_obs(
    with_reference, with_second, anchor
):
    together = np.array([[0, 500, with_reference], [0, 0, with_second], [0, 0, 0]])
    anchors, _ = products._link(together + together.T, [0, 1, 2], enough=100, own=3)
    assert anchors[2] == anchor


@pytest.mark.parametrize(("groups", "clusters"), [(2001, 10), (1000, 50_001)])
def test_the_limits_on_products_and_clusters(groups, clusters):
    products._require_room(groups - 1, clusters - 1)
    with pytest.raises(DataError, match="too many"):
        products._require_room(groups, clusters)


def test_the_reference_is_the_product_with_most_quantities():
    df, res = fitted()
    usual = res.diagnostics["reference"]
    gaps = df.assign(Q=df.Q.mask((df["product"] == usual) & (df.firm % 2 == 0)))
    assert quietly(fit, gaps, "ccl").diagnostics["reference"] != usual


def test_the_ratio_of_materials_to_labor_is_an_instrument_only_with_kappa_one():
    assert "log(EM) - log(L)" in str(fitted()[1].summary())
    for options in ({"kappa": 0.8}, {"technology": "translog"}):
        assert "log(EM) - log(L)" not in str(fitted(**options)[1].summary())


def test_a_weak_second_lag_gives_no_law_of_motion():
    df = economy(firms=150, periods=4)
    noise = np.exp(50 * np.random.default_rng(0).standard_normal(len(df)))
    res = quietly(fit, df.assign(Q=df.Q * noise), CCL(demand=ETA, transformation=0.9))
    assert res.motion is None
    with pytest.raises(DataError, match="beyond one period"):
        res.forecast(2)


def test_the_error_of_across_firms_is_the_larger_of_two_clusterings():
    _, res = fitted(spillovers=True)
    law = evolution_of(res._sample, res._model)
    found = law.fit(3)
    by_firm = law.infer(found, [res._working.influence])
    for scale in (1e-3, 1e3):
        scaled = replace(by_firm, influence=scale * by_firm.influence)
        larger = max((scaled.influence[:, 2] ** 2).sum(), law._by_product_year(found))
        assert law.covariance(found, scaled)[2, 2] == pytest.approx(larger, rel=0.01)
