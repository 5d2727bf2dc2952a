"""What huang_hu does when an assumption fails, its translog, and its alternatives."""

import dataclasses
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly, real, solve

import prodfn
from prodfn import FormulaError, HuangHu, simulate
from prodfn._families.huang_hu.search import stages

TRANSLOG = HuangHu(technology="translog")
BOTH_INPUTS = ["log(L)", "log(K)"]


def codes(res):
    return [doubt.code for doubt in res.doubts]


def words(res):
    return " ".join(str(res.summary()).split())


# Capital that only depreciates in many periods


def test_a_hermite_fit_ignores_the_mass_point_in_capitals_error():
    df = simulate.huang_hu(600, censored=True)
    hermite = fit(df, HuangHu(order=2))
    assert abs(hermite.params - fit(df, "huang_hu").params).max() < 0.04
    assert hermite.checks().verdict["error-distribution"] == "passed"


def test_a_hermite_fit_with_polynomials_is_compared_with_the_normal_one():
    df = simulate.huang_hu(200, 4, skewed=True)
    hermite = fit(df, HuangHu(order=1, degree=2))
    gap = abs(hermite.params - fit(df, HuangHu(degree=2)).params).max()
    assert hermite.checks().move["error-distribution"] == pytest.approx(gap)


def test_slopes_that_do_not_vary_add_no_precision():
    for seed in range(2):
        df = simulate.huang_hu(300, censored=True, seed=seed)
        linear = quietly(fit, df, "huang_hu")
        quadratic = quietly(fit, df, HuangHu(degree=2))
        np.testing.assert_allclose(quadratic.bse, linear.bse, rtol=0.08)


# Noise in capital


def test_noise_in_capital_gets_one_warning_whose_remedy_works():
    df = simulate.huang_hu(3000, capital_noise=0.1)
    res = quietly(fit, df, "huang_hu")
    assert res.params["log(K)"] < 0.28
    assert codes(res) == ["capital-noise"]
    instruments = re.search(r'instruments="(.*?)"', res.doubts[0])[1]
    remedy = fit(df, "proxy_iv", instruments=instruments)
    assert_recovers(remedy, df.attrs["truth"])
    move = remedy.params["log(K)"] - res.params["log(K)"]
    assert res.checks().move["capital-noise"] == pytest.approx(move, abs=0.01)


def test_a_gap_of_modest_significance_fails_only_if_capitals_growth_reverses():
    df = simulate.huang_hu(600, capital_noise=0.15)
    check = quietly(fit, df, "huang_hu").checks().loc["capital-noise"]
    assert check.verdict == "failed"
    assert check.pvalue > 0.001
    # The same pairs of periods, but none has an earlier one.
    pairs = [
        df[df.year.between(year, year + 1)].assign(pair=lambda x, year=year: x.firm * 10_000 + year)
        for year in range(2001, 2005)
    ]
    split = quietly(fit, df, "huang_hu", pd.concat(pairs), entity="pair", cluster="firm")
    assert split.checks().pvalue["capital-noise"] == pytest.approx(check.pvalue, rel=0.2)
    assert split.checks().verdict["capital-noise"] == "cannot tell"


def test_exact_capital_passes_only_in_a_sample_that_could_show_an_error():
    for firms, verdict in ((5000, "passed"), (100, "cannot tell")):
        res = fit(simulate.huang_hu(firms), "huang_hu")
        assert res.checks().verdict["capital-noise"] == verdict


def test_chile_in_the_papers_years_is_quiet():
    formula = "y ~ ls + lu | k | m + e"
    keys = {"entity": "id", "time": "year", "controls": "C(year)"}
    res = prodfn.fit(formula, real("chile_1981"), "huang_hu", **keys)
    assert not res.doubts
    assert res.checks().verdict["capital-noise"] == "cannot tell"


# A passing shock


@cache
def lasting(**switches):
    return simulate.huang_hu(1000, 8, survey=True, lasting_shock=True, **switches)


def test_a_passing_shock_gains_precision_under_the_default_timing():
    df = simulate.huang_hu(600, 8, survey=True)
    default = fit(df, "huang_hu")
    passing = fit(df, HuangHu(passing_shock=True))
    assert_recovers(passing, df.attrs["truth"])
    assert (passing.bse < 0.7 * default.bse).all()
    assert passing.checks().verdict["persistent-shock"] == "passed"
    assert_same(fit(df, HuangHu(passing_shock=False)), default)


def test_a_lasting_shock_that_is_assumed_to_pass_gets_one_warning_whose_remedy_works():
    df = lasting()
    res = quietly(fit, df, HuangHu(passing_shock=True))
    assert codes(res) == ["persistent-shock"]
    assert "passing_shock=False" in res.doubts[0]
    assert res.checks().move["persistent-shock"] > 0.02
    assert_recovers(fit(df, HuangHu(passing_shock=False)), df.attrs["truth"])


@pytest.fixture
def looser_fit_inadmissible(monkeypatch):
    search = stages._linear_maximum

    def replaced(likelihood, known=None):
        return dataclasses.replace(search(likelihood, known), admissible=known is None)

    monkeypatch.setattr(stages, "_linear_maximum", replaced)


@pytest.mark.usefixtures("looser_fit_inadmissible")
def test_a_rejected_passing_shock_that_must_be_kept_warns_once():
    res = quietly(fit, lasting(investment=True), "huang_hu")
    assert res.checks().verdict["persistent-shock"] == "failed"
    assert codes(res) == ["persistent-shock"]
    assert "no admissible maximum" in res.doubts[0]


def test_the_score_test_of_a_passing_shock_agrees_with_walds(request, monkeypatch):
    df = simulate.huang_hu(1000, investment=True)
    wald = fit(df, "huang_hu").diagnostics["passing_shock_test"]
    request.getfixturevalue("looser_fit_inadmissible")
    monkeypatch.setattr(stages, "PASSING_LEVEL", 1.0)
    score = fit(df, "huang_hu").diagnostics["passing_shock_test"]
    assert score.statistic != wald.statistic
    assert score.statistic == pytest.approx(wald.statistic, rel=0.15)


# Timing


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_timing_that_the_test_cannot_see_does_not_pass(seed):
    df = simulate.huang_hu(timing="current", wage_persistence=0.7, seed=seed)
    res = fit(df, "huang_hu")
    assert res.params["log(L)"] > 0.85
    assert res.checks().verdict["input-timing"] == "cannot tell"
    assert 'compare timing="current"' in words(res)


def test_the_right_timing_passes_and_a_wrong_one_moves_by_its_bias():
    assert "Other timing" not in words(fit(simulate.huang_hu(), "huang_hu"))
    res = quietly(fit, simulate.huang_hu(5000, timing="current"), "huang_hu")
    assert codes(res) == ["input-timing"]
    bias = res.params["log(L)"] - 0.625
    assert res.checks().move["input-timing"] == pytest.approx(bias, abs=0.08)


# The translog


@cache
def translog():
    df = simulate.huang_hu(3000, technology="translog")
    return df, fit(df, TRANSLOG)


def test_the_translog_recovers_each_firms_elasticities():
    df, res = translog()
    assert_recovers(res, df.attrs["truth"])
    assert res.params["log(L):log(L)"] < -4 * res.bse["log(L):log(L)"]
    labor = 0.625 - 0.05 * np.log(df.L / df.K)
    assert (res.elasticities()["log(L)"] - labor).abs().mean() < 0.02
    np.testing.assert_allclose(res.elasticities().mean(), res.params[BOTH_INPUTS])
    assert res.productivity().corr(df.omega) > 0.95


def test_the_translogs_raw_coefficients_give_its_productivity():
    df, res = translog()
    n = np.log(df.L)
    k = np.log(df.K)
    explained = np.column_stack([n, k, n * n, n * k, k * k]) @ res.raw_params
    assert (np.log(df.VA) - explained - res.productivity(kind="total")).std() < 1e-10


@pytest.mark.parametrize(
    ("economy", "options"),
    [
        ({"timing": "current"}, {"timing": "current", "passing_shock": False}),
        ({"investment": True, "zeros": True}, {}),
        ({"skewed": True}, {"order": 1}),
    ],
)
def test_the_translog_with_other_options(economy, options):
    df = simulate.huang_hu(1500, 4, technology="translog", **economy)
    res = fit(df, HuangHu(technology="translog", **options))
    truth = pd.Series(df.attrs["truth"])
    assert ((res.params - truth).abs() < 4 * res.bse).all()
    assert (res.bse[BOTH_INPUTS] < 0.1).all()


def test_units_do_not_matter_to_the_translog():
    df, res = translog()
    assert_same(fit(df, TRANSLOG, df.assign(K=df.K * 1e6, L=df.L / 50)), res, 1e-6)


def test_a_draw_of_the_translog_keeps_its_center():
    _, res = translog()
    sample = res._sample
    estimate = solve(TRANSLOG, sample).estimate()
    changes = [
        res.params - estimate.refit(sample.subset(sample.cluster != firm)).point()[0]
        for firm in range(3)
    ]
    miss = np.linalg.norm(changes - estimate.params.influence[:3])
    assert miss < 0.05 * np.linalg.norm(changes)


@pytest.mark.parametrize(
    "options", [{"motion_degree": 2}, {"likelihood": "paper"}, {"order": 2, "timing": "current"}]
)
def test_forms_that_would_bias_a_translog_are_refused(options):
    with pytest.raises(FormulaError, match=r'Use HuangHu\(.*technology="translog"\)'):
        HuangHu(technology="translog", **options)


def test_a_hermite_translog_refuses_investment():
    df = simulate.huang_hu(300, investment=True)
    with pytest.raises(FormulaError, match="investment"):
        fit(df, HuangHu(order=2, technology="translog"))


# The paper's table and figures


@cache
def in_regimes():
    df = simulate.huang_hu(300, 4, regimes=[2003])
    return df, fit(df, HuangHu(order=1, regimes=[2003]))


def test_alternatives_hold_the_papers_table():
    df, res = in_regimes()
    others = res.alternatives()
    assert not others.failures
    table = [f"{name} with log({x})" for name in ("lp", "acf") for x in "ME"]
    further = ["current timing", "passing shock", "noisy inputs", "year effects"]
    assert list(others) == ["ols", *table, "normal errors", *further]
    acf = others["acf with log(M)"]
    assert "log(E)" not in acf.formula
    tested = others["normal errors"].measurement_error_test(reps=20, progress=False)
    np.testing.assert_allclose(acf.params, tested.estimates.acf, atol=1e-7)
    assert_same(others["ols"], fit(df, "ols", formula="log(VA) ~ log(L) | log(K)"))
    assert f"({acf.diagnostics['returns_to_scale_se']:.3f})" in str(others)


def test_slopes_over_both_inputs():
    df, res = in_regimes()
    grid = res.plot_slopes(BOTH_INPUTS)
    assert grid.shape == (2, 2)
    assert grid[1, 1].get_title() == "log(E), from 2003"
    slope = res.proxy_slopes()["log(E)"][df.year == 2003].iloc[0]
    np.testing.assert_allclose(grid[1, 1].collections[0].get_array(), slope)
    with pytest.raises(FormulaError, match="2 by 2 axes"):
        res.plot_slopes(BOTH_INPUTS, ax=grid[0, 0])
    with pytest.raises(FormulaError, match="two different"):
        res.plot_slopes(["log(K)", "log(K)"])
