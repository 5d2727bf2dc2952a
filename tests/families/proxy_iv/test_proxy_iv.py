"""The proxy as an instrument. The battery in test_battery.py covers what every family does."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import ProxyIV, simulate

TRUTH = {"log(L)": 0.6, "log(K)": 0.4}
SECOND_LAGS = "lag(log(K), 2) + lag(log(L), 2) + lag(log(M), 2)"
ECONOMY = simulate.proxy_iv(1000, 6)


@pytest.fixture(scope="module")
def res():
    return fit(ECONOMY, "proxy_iv")


def noisy(df, column, sd, lasting=False):
    size = df.firm.max() + 1 if lasting else len(df)
    error = np.random.default_rng(1).normal(0, sd, size)
    return df.assign(**{column: df[column] * np.exp(error[df.firm] if lasting else error)})


def test_it_is_two_step_gmm_on_the_pages_moments(res):
    logs = np.log(ECONOMY[["VA", "L", "K", "M"]])
    lags = logs.groupby(ECONOMY.firm).shift().add_suffix("1")
    rows = logs.join(lags).dropna()
    rows -= rows.groupby(ECONOMY.year).transform("mean")
    z = rows[["K", "K1", "L1", "M1"]]

    def moments(point):
        labor, capital, rho = point
        now = rows.VA - labor * rows.L - capital * rows.K
        before = rows.VA1 - labor * rows.L1 - capital * rows.K1
        return z.mul(now - rho * before, axis=0).groupby(ECONOMY.firm).sum().to_numpy()

    def minimum(covariance, start):
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        return least_squares(lambda x: root @ moments(x).sum(axis=0), start, xtol=1e-13).x

    first = minimum(z.T @ z, [0.6, 0.4, 0.7])
    second = minimum(moments(first).T @ moments(first), first)
    np.testing.assert_allclose([*res.params, res.motion.persistence], second, atol=1e-6)


def test_it_survives_the_noise_that_biases_acf(res):
    assert_recovers(res, TRUTH)
    biased = quietly(fit, ECONOMY, "acf")
    assert (abs(biased.params - pd.Series(TRUTH)) > 4 * biased.bse).any()


def test_the_law_of_motion_is_that_of_productivity_without_the_shock(res):
    assert res.motion.persistence == pytest.approx(0.7, abs=4 * res.motion.bse.iloc[0])
    assert res.motion.innovation_sd == pytest.approx(0.3 * np.sqrt(1 - 0.7**2), abs=0.015)


@pytest.mark.parametrize("order", [1, 2])
def test_a_forecast_does_not_follow_the_shock(order):
    df = noisy(simulate.proxy_iv(2000, 6, order=order), "VA", 0.25)
    res = fit(df, ProxyIV(order))
    for horizon in (1, 2):
        both = pd.DataFrame({"found": res.forecast(horizon), "true": df.omega.shift(-horizon)})
        both = both[df.firm == df.firm.shift(-horizon)].dropna()
        assert np.polyfit(both.found, both.true, 1)[0] == pytest.approx(1, abs=0.15)


def test_two_lags():
    res = fit(simulate.proxy_iv(order=2), ProxyIV(order=2))
    assert_recovers(res, TRUTH)
    assert list(res.motion.params.index) == ["lag(productivity)", "lag(productivity, 2)"]
    assert (abs(res.motion.params - [0.4, 0.21]) < 4 * res.motion.bse).all()


def test_second_lags_survive_passing_errors_in_the_inputs():
    df = noisy(simulate.proxy_iv(4000), "K", 0.2)
    assert quietly(fit, df, "proxy_iv").params["log(K)"] < 0.3
    assert_recovers(fit(df, "proxy_iv", instruments=SECOND_LAGS), TRUTH)


def test_growth_and_a_moving_price_of_the_proxy_change_no_elasticity(res):
    t = ECONOMY.year - ECONOMY.year.min()
    moved = ECONOMY.assign(VA=ECONOMY.VA * np.exp(0.05 * t), M=ECONOMY.M * np.exp(np.sin(t)))
    for arguments in ({}, {"motion": "C(year)"}, {"controls": "C(year)"}):
        other = fit(ECONOMY, "proxy_iv", moved, **arguments)
        assert_same(other, res, 1e-6)
        growth = (other.productivity() - res.productivity()).groupby(t).mean().diff().mean()
        assert growth == pytest.approx(0 if "controls" in arguments else 0.05, abs=0.005)


def test_controls_and_terms_in_the_law_of_motion():
    rng = np.random.default_rng(0)
    df = ECONOMY.assign(x=rng.normal(size=len(ECONOMY)), news=rng.normal(size=len(ECONOMY)))
    gain = (
        (0.1 * df.news)
        .groupby(df.firm)
        .transform(lambda x: np.convolve(x, 0.7 ** np.arange(6))[:6])
    )
    df = df.assign(VA=df.VA * np.exp(0.2 * df.x + gain))
    res = fit(ECONOMY, "proxy_iv", df, controls="x", motion="news")
    assert_recovers(res, TRUTH | {"x": 0.2})
    assert res.motion["news"] == pytest.approx(0.1, abs=4 * res.motion.bse["news"])


def test_a_term_that_varies_only_with_time_is_refused_by_name():
    with pytest.raises(prodfn.DataError, match=r"year is collinear with .* period effects"):
        fit(ECONOMY, "proxy_iv", controls="year")


def test_imposed_returns_are_kept_and_tested(res):
    restricted = fit(ECONOMY, ProxyIV(returns_to_scale=1))
    assert restricted.params.sum() == pytest.approx(1)
    assert restricted.bse["log(K)"] < res.bse["log(K)"]
    with pytest.warns(prodfn.AssumptionWarning, match="returns_to_scale"):
        fit(ECONOMY, ProxyIV(returns_to_scale=1.2))


def test_whole_weights_are_copies_of_firms():
    df = ECONOMY.assign(w=1 + ECONOMY.firm % 2)
    copies = pd.concat([df, df[df.w == 2].assign(firm=lambda x: -x.firm)])
    weighted = fit(ECONOMY, "proxy_iv", df, weights="w")
    np.testing.assert_allclose(weighted.params, fit(ECONOMY, "proxy_iv", copies).params, atol=1e-7)


def test_the_bootstrap_agrees_with_the_analytic_errors(res):
    drawn = fit(ECONOMY, "proxy_iv", cov="bootstrap", reps=100)
    np.testing.assert_allclose(drawn.bse, res.bse, rtol=0.25)


def test_a_regression_carries_the_fits_error_analytically(res):
    formula = "productivity ~ log(K) + log(L) | year"
    analytic = res.regress(formula, cov="clustered")
    assert (analytic.bse > 1.5 * analytic.naive_bse).all()
    drawn = res.regress(formula, cov="bootstrap", reps=60)
    np.testing.assert_allclose(drawn.bse, analytic.bse, rtol=0.3)


def test_the_wage_is_a_root_that_the_proxy_rules_out(res):
    roots = res.roots
    assert roots.chosen.tolist()[:2] == [True, False]
    wage = roots.loc[(roots["log(L)"] - 1).abs().idxmin()]
    assert wage.persistence == pytest.approx(0.3, abs=0.1)
    assert wage.proxy_correlation < roots.proxy_correlation[0] - 0.2
    other = quietly(fit, ECONOMY, ProxyIV(root={"log(L)": 1.0}))
    assert other.params["log(L)"] == wage["log(L)"]


def test_the_confidence_set_is_near_the_intervals_where_instruments_are_strong(res):
    found = res.confidence_set()
    assert found.contains(res.params)
    assert not found.contains({"log(L)": 0.5, "log(K)": 0.4})
    bounds = found.bounds()
    ratio = (bounds.upper - bounds.lower) / (2 * 1.96 * res.bse)
    assert ratio.between(0.8, 1.7).all()


def test_gross_output_has_the_usual_caveat():
    df = simulate.gnr(300, 6)
    res = quietly(fit, df, "proxy_iv", formula="log(Y) ~ log(L) + log(M) | log(K) | log(M)")
    assert res.doubts[0].code == "gross-output"


def test_the_proxy_is_needed_only_where_it_is_an_instrument():
    df = ECONOMY.assign(M=ECONOMY.M.where(ECONOMY.year % 2 == 1))
    instruments = "log(K) + lag(log(K)) + lag(log(L)) + lag(log(M), 2)"
    res = fit(ECONOMY, "proxy_iv", df, instruments=instruments)
    assert res.diagnostics["rows_with_lag"] == 2000
    assert_recovers(res, TRUTH)


def test_too_few_instruments_are_an_error():
    with pytest.raises(prodfn.DataError, match="need 3 instruments, and only 2"):
        fit(ECONOMY, "proxy_iv", instruments="log(K) + lag(log(L))")


def test_a_short_panel_has_no_second_lag():
    with pytest.raises(prodfn.DataError, match="No row has the lags"):
        fit(simulate.proxy_iv(200, 2), ProxyIV(order=2))


def test_lasting_differences_give_one_warning_of_a_unit_root():
    walk = np.random.default_rng(0).normal(0, 0.5, len(ECONOMY))
    gain = np.exp(pd.Series(walk).groupby(ECONOMY.firm).cumsum())
    df = ECONOMY.assign(VA=ECONOMY.VA * gain**2.5, L=ECONOMY.L * gain**2.5, M=ECONOMY.M * gain**2.5)
    with pytest.warns(prodfn.IdentificationWarning):
        res = fit(ECONOMY, "proxy_iv", df)
    assert [doubt.code for doubt in res.doubts] == ["unit-root"]


def test_alternatives_survive_what_they_say():
    df = noisy(simulate.proxy_iv(2000), "K", 0.25, lasting=True)
    df = noisy(df, "K", 0.1)
    own = quietly(fit, df, "acf", first_stage="C(year)")
    others = own.alternatives(investment="I")
    assert not others.failures
    assert {"noisy proxy", "noisy inputs", "two lags in productivity"} < others.keys()
    assert others["two lags in productivity"].family == ProxyIV(order=2)
    assert others["noisy proxy"].params["log(K)"] < 0.36
    assert_recovers(others["noisy capital"], TRUTH)
    assert "noisy capital" not in own.alternatives()
    with pytest.raises(prodfn.DataError, match="in levels"):
        own.alternatives(investment="log(I / 10)")
