"""Huang and Hu's estimator: its likelihood, each variant, its errors and its results."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import hermite_e, polynomial
from scipy import integrate, optimize, special, stats
from support import assert_recovers, assert_same, differences, fit, quietly, real, solve

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError, HuangHu, simulate
from prodfn._core.polynomial import Polynomial
from prodfn._families.huang_hu.box_cox import BoxCox
from prodfn._families.huang_hu.density import Density
from prodfn._families.huang_hu.likelihood.equations import (
    LINK,
    SHAPE,
    LikelihoodForm,
    PairEquations,
)
from prodfn._families.huang_hu.likelihood.partial_likelihood import Likelihood
from prodfn._families.huang_hu.pairs import PeriodPairs, ProxyTerms
from prodfn._families.huang_hu.report.checks import ProxyAgreement, check_shapes
from prodfn._families.huang_hu.search import maximize
from prodfn._families.huang_hu.search.stages import avoid_spurious_peak
from prodfn.simulate._shared import panel

AHEAD = "log(L) + log(K)"  # acf's instruments when labor is chosen a year ahead
INVESTMENT = "log(VA) ~ log(L) | log(K) | log(M) + log(I)"
ZEROS = {"investment": True, "zeros": True}


@cache
def default():
    df = simulate.huang_hu()
    return df, fit(df, "huang_hu")


def assert_near(motion, truth):
    z = (motion.params[list(truth)] - pd.Series(truth)) / motion.bse[list(truth)]
    assert (z.abs() < 4).all(), z
    assert (motion.bse < 0.06).all()


def assert_calibrated(res, df):
    """Posterior means miss the truth by about as much as the posterior says."""
    posterior = res.posterior()
    error = posterior["mean"] - df.omega
    assert ((error - error.mean()) / posterior.sd).std() == pytest.approx(1, abs=0.1)


# The likelihood


def likelihood_at_a_point(form):
    """A small sample's likelihood near its normal maximum, with every further term nonzero."""
    df = simulate.huang_hu(60, 3, **ZEROS)
    res = quietly(fit, df, HuangHu(censored=form.censored, investment=form.investment))
    sample = res._sample
    terms = ProxyTerms(Polynomial.spanning(sample.inputs, 2), (), BoxCox())
    equations = PairEquations(PeriodPairs(sample, terms, form.censored, absorb=False), form)
    theta = equations.adopt(res._working.parameters)
    theta += 0.02 * np.random.default_rng(0).standard_normal(len(theta))
    for (_, slot, _), block in equations.blocks.items():
        if slot <= SHAPE or slot == LINK:
            theta[block] *= 10
    likelihood = Likelihood(equations)
    likelihood.refine(theta)
    return likelihood, theta


FORMS = {
    "normal": LikelihoodForm(False, False),
    "hermite": LikelihoodForm(False, False, flexible=True, order=2),
    "censored": LikelihoodForm(False, True, censored=True, order=2),
    "curved": LikelihoodForm(True, True, motion_degree=3, order=1),
    "lasting": LikelihoodForm(True, True, passing=False),
}


def plain_density(density):
    """The density and distribution function from their definitions, as polynomials."""
    scaled = np.r_[1, density.shape] / np.sqrt(special.factorial(range(len(density.shape) + 1)))
    square = hermite_e.hermemul(scaled, scaled)
    z, weights = hermite_e.hermegauss(30)
    weights = weights * hermite_e.hermeval(z, square)
    mean = np.average(z, weights=weights)
    rate = np.sqrt(np.average((z - mean) ** 2, weights=weights)) / density.sd

    def pdf(error):
        z = mean + rate * error
        return (
            hermite_e.hermeval(z, square)
            * np.exp(-z * z / 2)
            * rate
            / square[0]
            / np.sqrt(2 * np.pi)
        )

    def cdf(error):
        z = mean + rate * error
        rest = hermite_e.hermeval(z, np.r_[square[1:], 0]) / square[0]
        return special.ndtr(z) - rest * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return pdf, cdf


@pytest.mark.parametrize("name", FORMS)
def test_quadrature_agrees_with_adaptive_integration(name):
    likelihood, theta = likelihood_at_a_point(FORMS[name])
    functions = [plain_density(d) for d in likelihood.equations.densities(theta)]
    batches = list(likelihood.integrals(theta))
    assert any(batch.censored for batch, _, _ in batches) == (name == "censored")
    for batch, errors, integral in batches:

        def integrand(f, batch=batch, errors=errors, integral=integral):
            values = [
                pair[e == batch.censored](polynomial.polyval(f, error))
                for e, (pair, error) in enumerate(zip(functions, errors, strict=True))
            ]
            return np.prod(values, axis=0) / np.exp(integral.log)

        ratio = integrate.quad_vec(integrand, -20, 20, epsrel=1e-11, points=range(-19, 20))[0]
        np.testing.assert_allclose(ratio, 1, rtol=1e-8)


@pytest.mark.parametrize("name", FORMS)
def test_derivatives_agree_with_differences(name):
    likelihood, theta = likelihood_at_a_point(FORMS[name])
    gradient = likelihood(theta)[1]
    both = differences(lambda point: np.hstack(likelihood(point)), theta)
    np.testing.assert_allclose(gradient, both[0], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(likelihood.hessian(theta), both[1:], rtol=1e-4, atol=1e-4)
    scores = likelihood.scores(theta, np.eye(len(theta)))
    np.testing.assert_allclose(scores.mean(axis=0), gradient, atol=1e-10)


def test_a_density_has_the_stated_moments():
    density, x = Density(0.7, np.array([0.5, -0.3, 0.2])), np.linspace(-9, 9, 2001)
    mass = np.exp(density.log(x)) * (x[1] - x[0])
    assert [mass @ x**p for p in range(3)] == pytest.approx([1, 0, 0.49], abs=1e-10)
    below = integrate.quad(lambda e: np.exp(density.log(np.array([e])))[0], -9, -0.4)[0]
    assert np.exp(density.log(np.array([-0.4]), censored=True))[0] == pytest.approx(below)


def test_the_normal_fit_is_a_one_factor_model_of_one_covariance_matrix():
    df, res = default()
    logs = np.log(df[["M", "E", "K", "L", "VA"]])
    lag = logs.groupby(df.firm).shift()
    rows = lag.notna().all(axis=1)
    given = np.column_stack([np.ones(rows.sum()), lag[rows][["L", "K"]]])
    data = np.column_stack([lag[rows][["M", "E"]], logs[rows][["K", "L", "VA"]]])
    left = data - given @ np.linalg.lstsq(given, data, rcond=None)[0]
    observed = left.T @ left / len(left)

    def misfit(p):
        paths = np.eye(5)
        paths[4, 3], paths[4, 2], paths[3, 2] = -p[:3]
        implied = np.outer(p[3:8], p[3:8]) + np.diag(np.exp(p[8:]))
        fit = np.trace(np.linalg.solve(implied, paths @ observed @ paths.T))
        return (np.linalg.slogdet(2 * np.pi * implied)[1] + fit) / 2

    start = np.r_[np.full(8, 0.3), np.full(5, -2.0)]
    best = optimize.minimize(misfit, start, jac="3-point", tol=1e-10)
    np.testing.assert_allclose(res.params, best.x[:2], atol=1e-6)
    assert res.diagnostics["log_likelihood"] == pytest.approx(-len(left) * best.fun, abs=1e-6)


# Recovery


def test_noise_biases_acf_and_not_this_family():
    df, res = default()
    acf = fit(df, prodfn.ACF(motion_degree=1), instruments=AHEAD, checks=False)
    assert acf.params["log(L)"] > 0.75
    assert_recovers(res, df.attrs["truth"])
    assert_near(res.motion, {"lag(productivity)": 0.7})
    assert res.motion.innovation_sd == pytest.approx(0.3, abs=0.02)
    assert res.diagnostics["shock_sd"] == pytest.approx(0.15, abs=0.03)
    assert not res.diagnostics["investment"]


def test_both_are_right_with_clean_proxies_and_the_floor_is_reported():
    df = simulate.huang_hu(noise=0)
    assert_recovers(fit(df, prodfn.ACF(motion_degree=1), instruments=AHEAD), df.attrs["truth"])
    with pytest.warns(EstimationWarning, match=r"floor for log\(M\) and log\(E\)"):
        res = fit(df, "huang_hu")
    assert_recovers(res, df.attrs["truth"])
    assert (res.noise_shares < 0.001).all()


VARIANTS = {
    "hermite": ({"skewed": True}, HuangHu(order=2), {}),
    "current": ({"timing": "current"}, HuangHu(timing="current"), {}),
    "investment": ({"investment": True}, HuangHu(), {}),
    "positive investment": (ZEROS, HuangHu(), {}),
    "censored": (ZEROS, HuangHu(censored=True), {}),
    "curved": ({"curved": True}, HuangHu(motion_degree=2), {"lag(productivity)^2": -0.15}),
    "controlled": ({"research": True}, HuangHu(), {"lag(research)": 0.1}),
    "regimes": ({"varying": True, "regimes": [2003]}, HuangHu(degree=2, regimes=[2003]), {}),
}


@cache
def variant(name):
    options, family, _ = VARIANTS[name]
    df = simulate.huang_hu(**options)
    return df, fit(df, family)


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_recovers_the_truth(name):
    df, res = variant(name)
    assert_recovers(res, df.attrs["truth"])
    assert_near(res.motion, {"lag(productivity)": 0.7} | VARIANTS[name][2])
    assert res.diagnostics["investment"] == ("log(I)" in res.formula)
    assert res.productivity().notna().all()
    assert_calibrated(res, df)
    np.testing.assert_allclose(res.productivity(df), res.productivity(), atol=1e-9)
    error = res.productivity().groupby(df.firm).shift(-1) - res.forecast()
    assert abs(error.mean()) < 0.02
    assert abs(error.corr(res.forecast())) < 0.15


def test_the_series_finds_each_error_s_skew():
    df, res = variant("hermite")
    x, skew = np.linspace(-8, 8, 801), {}
    for name, density in res._model.densities:
        skew[name] = x**3 @ np.exp(density.log(density.sd * x)) * density.sd * (x[1] - x[0])
    assert skew["log(M)"] > 0.3
    assert skew["log(E)"] < -0.3
    normal = fit(df, "huang_hu")
    assert res.diagnostics["log_likelihood"] > normal.diagnostics["log_likelihood"] + 100


def test_slopes_follow_capital_and_the_regime():
    df, res = variant("regimes")
    response = 0.3 * (df.year >= 2003) + 0.4 * np.log(df.K)
    truth = pd.DataFrame({"log(M)": 1 + response, "log(E)": 1 + response / 2})
    assert ((res.proxy_slopes() - truth).abs().mean() < 0.1).all()


def accumulating(invest):
    """Capital is exactly last year's plus investment, as in the paper's model."""
    rng, shape = np.random.default_rng(0), (25, 1500)
    omega, k, spent = np.zeros((3, *shape))
    for t in range(1, shape[0]):
        omega[t] = 0.7 * omega[t - 1] + 0.3 * rng.standard_normal(shape[1])
        k[t] = np.log(0.85 * np.exp(k[t - 1]) + spent[t - 1])
        spent[t] = invest(0.2 * k[t] + omega[t] + 0.4 * rng.standard_normal(shape[1]))
    n = 0.4 * k + np.roll(omega, 1, axis=0) + 0.3 * rng.standard_normal(shape)
    y = 0.625 * n + 0.375 * k + omega
    logs = {"VA": y + rng.normal(0, 0.2, shape), "L": n, "K": k, "M": y + rng.normal(0, 0.4, shape)}
    variables = {name: np.exp(x) for name, x in logs.items()} | {"I": spent, "omega": omega}
    truth = {"log(L)": 0.625, "log(K)": 0.375}
    return panel({name: x[-5:] for name, x in variables.items()}, truth, INVESTMENT)


@pytest.mark.parametrize(
    ("power", "invest"),
    [
        (1, lambda index: 0.4 * np.maximum(index + 0.3, 0)),
        (0, lambda index: 0.2 * np.exp(index) * (index > -0.3)),
    ],
)
def test_censoring_of_the_level_or_of_the_log(power, invest):
    df = accumulating(invest)
    res = fit(df, HuangHu(censored=True))
    assert res.diagnostics["box_cox_power"] == power
    assert_recovers(res, df.attrs["truth"])
    assert_calibrated(res, df)
    positive = fit(df, "huang_hu")
    assert_recovers(positive, df.attrs["truth"])
    assert res.diagnostics["rows_with_lag"] == (df.year < 2005).sum()
    assert positive.diagnostics["rows_with_lag"] == ((df.year < 2005) & (df.I > 0)).sum()


def test_errors_in_materials_may_enter_value_added():
    df = default()[0]
    error = np.log(df.M / (df.L**0.625 * df.K**0.375)) - df.omega
    res = fit(df, "huang_hu", df.assign(VA=df.VA * np.exp(-0.3 * error)))
    assert_recovers(res, df.attrs["truth"])
    assert_near(res.motion, {"lag(productivity)": 0.7})


def with_controls(df):
    """Years, a fixed trait and the weather shift output, and purchases with it."""
    rng = np.random.default_rng(1)
    df = df.assign(rain=rng.standard_normal(len(df)), old=df.firm % 2)
    shift = np.exp(0.2 * df.rain + 0.3 * df.old + np.sin(df.year))
    return df.assign(VA=df.VA * shift, M=df.M * shift, E=df.E * shift**0.5)


def test_controls_absorbed_or_as_dummies():
    df = default()[0]
    data, controls = with_controls(df), "rain + old + C(year)"
    res = fit(df, "huang_hu", data, controls=controls)
    assert_recovers(res, df.attrs["truth"] | {"rain": 0.2, "old": 0.3})
    assert_calibrated(res, df)
    # With no zeros censoring changes nothing, but its likelihood has dummies.
    dummies = fit(df, HuangHu(censored=True), data, controls=controls)
    np.testing.assert_allclose(dummies.params, res.params, atol=1e-6)
    np.testing.assert_allclose(dummies.bse, res.bse, rtol=1e-4)


def test_units_and_firm_names_do_not_matter_to_the_extensions():
    df = simulate.huang_hu(300, 4, skewed=True, **ZEROS)
    family = HuangHu(order=1, censored=True, regimes=2003)
    other = df.assign(firm=-df.firm, K=df.K * 1e6, I=df.I * 1e9, VA=df.VA * 1e-4)
    assert_same(quietly(fit, df, family, other), quietly(fit, df, family), 1e-5)


# Inference


@pytest.mark.parametrize(
    ("options", "family"),
    [({"research": True}, HuangHu()), ({"timing": "current"}, HuangHu(timing="current"))],
)
def test_influence_predicts_the_effect_of_leaving_out_firms(options, family):
    df = simulate.huang_hu(2000, 4, **options)
    res = fit(df, family, with_controls(df), controls="rain + old + C(year)")
    sample = res._sample
    estimate = solve(family, sample).estimate()
    influence = np.hstack([estimate.params.influence, estimate.motion.coefficients.influence])
    changes = []
    for firm in range(12):
        params, motion = estimate.refit(sample.subset(sample.cluster != firm)).point()
        changes.append(np.r_[res.params - params, res.motion.params - list(motion.values())])
    miss = np.linalg.norm(changes - influence[:12], axis=0)
    assert (miss < 0.05 * np.linalg.norm(changes, axis=0)).all()


@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_measurement_error_test(noise):
    df = simulate.huang_hu(500, noise=noise)
    res = quietly(fit, df, "huang_hu")
    test = res.measurement_error_test(reps=30)
    assert (test.df, test.failed_draws) == (2, 0)
    assert test.pvalue < 1e-6 if noise else test.pvalue > 0.01
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2))
    acf = quietly(fit, df, prodfn.ACF(motion_degree=1), formula=res.formula[:-9], instruments=AHEAD)
    np.testing.assert_allclose(test.estimates.acf, acf.params)


# Results


def test_noise_shares():
    df, res = default()
    given = np.column_stack([np.ones(len(df)), np.log(df[["L", "K"]])])
    signal = np.linalg.lstsq(given, df.omega, rcond=None)[1][0] / len(df)
    np.testing.assert_allclose(res.noise_shares, 0.09 / (0.09 + signal), atol=0.04)


def test_a_row_that_lacks_a_measure_has_a_wider_posterior():
    df, res = default()
    full, fewer = res.posterior(), res.posterior(df.assign(E=np.nan))
    assert (fewer.sd > full.sd).all()
    without_output = df.drop(columns="VA")
    assert res.predict(without_output).corr(np.log(df.VA)) > 0.9
    with pytest.raises(DataError, match="VA"):
        res.productivity(without_output)


def test_later_years_alone_keep_their_regime():
    df, res = variant("regimes")
    late = df[df.year >= 2004]
    np.testing.assert_allclose(res.productivity(late), res.productivity()[late.index], atol=1e-9)


def test_the_model_holds_only_small_plain_values():
    def check(value):
        if dataclasses.is_dataclass(value):
            check(tuple(vars(value).values()))
        elif isinstance(value, tuple):
            for item in value:
                check(item)
        else:
            assert value is None or isinstance(value, np.ndarray | float | int | str)
            assert np.size(value) < 200

    check(variant("censored")[1]._model)


def test_plots():
    res = variant("regimes")[1]
    assert len(res.plot_slopes("log(K)").get_legend().get_texts()) == 4
    lines = variant("hermite")[1].plot_densities().get_lines()
    assert len(lines) == 6
    for line in lines:
        assert integrate.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.01)
    with pytest.raises(FormulaError, match=r"log\(K\)"):
        res.plot_slopes("K")


# Bad input and doubts


@pytest.mark.parametrize(
    "options",
    [
        {"order": -1},
        {"order": 50},
        {"timing": "now"},
        {"censored": "yes"},
        {"degree": 0},
        {"motion_degree": 1.5},
        {"regimes": "2003"},
        {"regimes": [np.nan]},
        {"investment": "log(I)"},
    ],
)
def test_bad_options(options):
    with pytest.raises(FormulaError, match=next(iter(options))):
        HuangHu(**options)


@pytest.mark.parametrize(
    ("third", "message"),
    [("log(M)", "2 proxies"), ("log(M) + log(E) + log(I)", "two"), ("log(M) + log(L)", "also an")],
)
def test_bad_proxies(third, message):
    with pytest.raises(FormulaError, match=message):
        fit(default()[0], "huang_hu", formula=f"log(VA) ~ log(L) | log(K) | {third}")


@pytest.mark.parametrize(
    ("change", "family", "message"),
    [
        (lambda df: df.assign(E=2.0), HuangHu(), r"log\(E\) is constant"),
        (lambda df: df.assign(M=df.L * df.K), HuangHu(), r"log\(M\) is constant or an exact"),
        (lambda df: df.assign(E=0.0), HuangHu(censored=True), "zero on every row"),
        (lambda df: df.assign(K=df.firm), HuangHu(), r"log\(K\) is collinear with lag"),
        (lambda df: df.head(15), HuangHu(), "Too few rows"),
        (lambda df: df, HuangHu(regimes=[2005]), "from 2001 to 2004"),
        (lambda df: df, HuangHu(regimes=[1990]), "leaves a regime 0 rows"),
    ],
)
def test_bad_data(change, family, message):
    df = default()[0]
    with pytest.raises(DataError, match=message):
        fit(df, family, change(df))


def test_refused_arguments():
    df, res = default()
    with pytest.raises(FormulaError, match="instruments"):
        fit(df, "huang_hu", instruments="log(K)")
    with pytest.raises(DataError, match="dummies"):
        fit(df, HuangHu(order=2), controls="C(firm)")
    with pytest.raises(FormulaError, match="proxy"):
        res.measurement_error_test("log(K)")
    with pytest.raises(DataError, match="zeros"):
        variant("censored")[1].measurement_error_test("log(I)")


def test_doubts_about_the_proxies():
    df = default()[0]
    unrelated = df.assign(E=np.random.default_rng(0).lognormal(size=len(df)))
    assert "barely move together" in str(quietly(fit, df, "huang_hu", unrelated).doubts)
    assert "log(E) falls" in str(quietly(fit, df, "huang_hu", df.assign(E=1 / df.E)).doubts)
    swapped = "log(VA) ~ log(L) | log(K) | log(I) + log(M)"
    assert "put it last" in str(quietly(fit, df, "huang_hu", formula=swapped).doubts)


def test_firm_effects_are_doubted():
    df = simulate.huang_hu(300)
    assert "Nickell" in str(quietly(fit, df, "huang_hu", controls="C(firm)").doubts)


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    monkeypatch.setattr(maximize, "_MOST_WORK", 10)
    res = quietly(fit, default()[0], HuangHu(motion_degree=2))
    assert not res.converged
    assert res.bse.isna().all()
    assert "did not converge" in res.doubts[0]


def test_chilean_investment_is_no_second_proxy():
    formula = "Y ~ fX1 + fX2 | sX | pX + inv"
    res = quietly(prodfn.fit, formula, real("chilean"), "huang_hu", entity="idvar", time="timevar")
    assert np.isfinite(res.productivity()).all()
    assert "barely move together" in str(res.doubts)


def survey(family="huang_hu", arguments=(), inflation=0.0, **switches):
    df = simulate.huang_hu(3000, 8, **{"survey": True} | switches)
    level = np.exp(inflation * (df.year - df.year.min()))
    df = df.assign(M=df.M * level, E=df.E * level**2)
    return df, quietly(fit, df, family, **dict(arguments))


@pytest.mark.parametrize(
    "switches", [{"error_in_output": True, "survey": False}, {"lasting_shock": True}]
)
def test_a_shock_that_the_paper_allows_biases_nothing(switches):
    df, res = survey(investment=True, **switches)
    assert_recovers(res, df.attrs["truth"])
    assert res.diagnostics["passing_shock_test"].pvalue < 0.001
    _, strict = survey(prodfn.HuangHu(passing_shock=True), investment=True, **switches)
    assert strict.params["log(L)"] < df.attrs["truth"]["log(L)"] - 4 * strict.bse["log(L)"]


@pytest.mark.parametrize(
    ("switches", "advice", "remedy"),
    [
        ({"inflation": 0.04}, "C(year)", {"arguments": {"controls": "C(year)"}}),
        ({"timing": "current"}, "timing=", {"family": prodfn.HuangHu(timing="current")}),
    ],
)
def test_a_wrong_assumption_is_named_and_its_remedy_works(switches, advice, remedy):
    assert advice in survey(**switches)[1].doubts[0]
    df, res = survey(**remedy, **switches)
    assert not res.doubts
    assert (abs(res.params - pd.Series(df.attrs["truth"])) < 3 * res.bse).all()


def test_zero_investment_may_be_stored_as_missing():
    df, res = survey(**ZEROS)
    gaps = df.assign(I=df.I.where(df.I > 0))
    assert gaps.I.isna().mean() > 0.1
    assert_same(quietly(fit, df, "huang_hu", gaps), res)


def test_a_lasting_shock_may_also_share_in_the_proxys_error():
    both = {"error_in_output": True, "lasting_shock": True, "timing": "current"}
    df, res = survey(HuangHu(timing="current", passing_shock=False), **both)
    assert_recovers(res, df.attrs["truth"])
    assert not res.doubts


def test_imprecise_elasticities_get_intervals_that_reach_away_from_the_spurious_peak():
    df = simulate.huang_hu(600, 8, timing="current", error_in_output=True, survey=True)
    res = fit(df, HuangHu(timing="current", passing_shock=False))
    lower, upper = res.conf_int().loc["log(L)"] - res.params["log(L)"]
    assert -lower > 1.96 * res.bse["log(L)"] > upper > 0
    near = res.conf_int(0.9).loc["log(L)"].diff().iloc[1]
    assert near == pytest.approx(2 * 0.1257 * res.bse["log(L)"], rel=0.15)


@pytest.mark.parametrize("investment", [False, True])
def test_the_papers_likelihood_recovers_an_economy_that_has_its_exclusions(investment):
    df = simulate.huang_hu(4000, wage_persistence=0, investment=investment)
    res = fit(df, HuangHu(likelihood="paper"))
    assert_recovers(res, df.attrs["truth"])
    assert_near(res.motion, {"lag(productivity)": 0.7})
    assert "lagged output" not in str(res.summary())


def test_the_papers_exclusions_are_tested():
    _, res = survey(HuangHu(likelihood="paper"))
    assert res.diagnostics["exclusions_test"].df == 3
    assert 'likelihood="general"' in res.doubts[0]


def test_censoring_with_zeros_stored_as_missing_warns():
    df = simulate.huang_hu(300, 4, **ZEROS)
    res = quietly(fit, df, HuangHu(censored=True), df.assign(I=df.I.where(df.I > 0)))
    assert "If these are zeros" in res.doubts[0]
    assert "HuangHu()" in res.doubts[0]


# Checks and documented thresholds


def test_the_checks_that_apply_to_each_form():
    res = default()[1]
    always = ["proxy-errors", "capital-noise"]
    assert list(res.checks().index) == ["period-effects", "input-timing", *always]
    assert (res.checks().verdict[:3] == "passed").all()
    assert res.checks().pvalue["proxy-errors"] == res.diagnostics["overidentification"].pvalue
    res = variant("current")[1]
    assert list(res.checks().index) == ["period-effects", "persistent-shock", *always]


def test_weak_proxies_give_one_warning_and_let_no_check_pass():
    df = default()[0]
    unrelated = df.assign(E=np.random.default_rng(0).lognormal(size=len(df)))
    res = quietly(fit, df, "huang_hu", unrelated)
    assert [doubt.code for doubt in res.doubts] == ["weak-proxies"]
    assert "passed" not in set(res.checks().verdict)


def test_of_two_wrong_assumptions_the_first_fails_and_warns():
    _, res = survey(inflation=0.04, timing="current")
    verdicts = res.checks().verdict[["period-effects", "input-timing"]]
    assert list(verdicts) == ["failed", "cannot tell"]
    assert res.checks().pvalue["input-timing"] < 0.001
    codes = [doubt.code for doubt in res.doubts]
    assert codes[0] == "period-effects"
    assert "input-timing" not in codes


def test_year_effects_that_are_significant_but_small_pass():
    df = simulate.huang_hu(30_000, 3)
    for inflation, verdict in ((0.04, "passed"), (0.08, "failed")):
        data = df.assign(M=df.M * np.exp(inflation * (df.year - 2001)))
        assert quietly(fit, df, "huang_hu", data).checks().verdict["period-effects"] == verdict


def test_a_shock_that_is_not_taken_to_pass_has_a_test_and_no_check():
    _, res = survey(investment=True, lasting_shock=True)
    assert "persistent-shock" not in res.checks().index
    assert f"(passing: {res.diagnostics['passing_shock_test']})" in " ".join(
        str(res.summary()).split()
    )


@pytest.mark.parametrize(
    ("z", "left", "investment"), [(3.4, 0.06, False), (3.6, 0.06, True), (3.4, 0.04, True)]
)
def test_investment_moves_capital_clearly_or_explains_nearly_all(z, left, investment, monkeypatch):
    sample = default()[1]._sample
    terms = ProxyTerms(Polynomial.spanning(sample.inputs, 1), (), BoxCox())
    data = PeriodPairs(sample, terms, censored=False, absorb=True)
    monkeypatch.setattr(data, "left_by_investment", lambda j, curved: left)
    agreement = ProxyAgreement(data)
    agreement._excess = z * np.sqrt(np.diag(agreement._covariance))
    assert agreement.shows_investment == investment


def test_the_floors_are_shares_of_the_spread_given_the_lagged_inputs():
    equations = likelihood_at_a_point(FORMS["censored"])[0].equations
    shares = equations.floors / equations.data.spread[equations.targets]
    np.testing.assert_allclose(shares[1:4], [0.01, 0.05, 0.01])


def test_precise_elasticities_keep_their_symmetric_intervals():
    df = simulate.huang_hu(4000, timing="current")
    res = fit(df, HuangHu(timing="current"))
    assert res.bse.max() < 0.05
    np.testing.assert_allclose(res.conf_int().mean(axis=1), res.params)


def test_a_curved_model_takes_200_levels():
    df = default()[0]
    with pytest.raises(DataError, match="the limit is 200"):
        fit(df, HuangHu(order=2), df.assign(cell=df.firm % 210), controls="C(cell)")


def test_a_censored_fit_that_disagrees_with_the_linear_normal_one_warns():
    sample = variant("censored")[1]._sample
    chosen = solve(HuangHu(censored=True), sample)._chosen
    assert not check_shapes(chosen).doubts
    theta = chosen.best.theta.copy()
    theta[chosen.best.equations.elasticities[0]] += 0.1
    moved = dataclasses.replace(chosen, best=dataclasses.replace(chosen.best, theta=theta))
    assert [doubt.code for doubt in check_shapes(moved).doubts] == ["error-distribution"]


def test_a_higher_peak_that_describes_labor_demand_is_set_aside():
    best = solve(HuangHu(timing="current"), variant("current")[1]._sample)._chosen.best

    def peak(elasticities, lead):
        theta = best.theta.copy()
        theta[best.equations.elasticities] = elasticities
        value = best.value + lead / best.equations.data.rows
        return dataclasses.replace(best, theta=theta, value=value)

    assert avoid_spurious_peak([peak([1.1, -0.1], lead=100), best]).best is best
    assert avoid_spurious_peak([peak([0.3, -0.06], lead=100), best]).best is best
    assert avoid_spurious_peak([peak([0.3, -0.04], lead=100), best]).best is not best
    rival = avoid_spurious_peak([peak([0.8, 0.2], lead=5), best])
    assert rival.best is best
    np.testing.assert_allclose(rival.rivals, [[0.8, 0.2]])
    assert avoid_spurious_peak([peak([0.8, 0.2], lead=7), best]).best is not best
