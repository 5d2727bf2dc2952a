"""Difference and system GMM: outside numbers, recovery, tests and bad input."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2
from support import assert_recovers, assert_same, fit, quietly, real

import prodfn
from prodfn import BlundellBond, DataError, EstimationWarning, FormulaError, simulate
from prodfn._diagnostics import check
from prodfn._families.blundell_bond import checks
from prodfn._families.blundell_bond.common_factor import DistanceMinimum
from prodfn._families.blundell_bond.equation import PanelEquation
from prodfn._families.blundell_bond.solution import choose_minimum

# From pydynpd 0.2.2 on Blundell and Bond's US firms, with commands such as
#     y L1.y n L1.n k L1.k | gmm(y n k, 2:.) | timedumm
# Each entry has the coefficients of n, lag(n), k, lag(k) and lag(y), their standard errors,
# Hansen's statistic with its degrees of freedom, and the z of the AR(1) and AR(2) tests.
#
# The conventions: first differences; first-step weights with the covariance between the
# differenced and level equations (xtabond2's h(3)); the latest change as the instrument in levels;
# errors clustered by firm, with Windmeijer's correction after two steps and no small-sample factor;
# Hansen's statistic from the second step. The balanced panel went in as it is. The ragged one went
# in less its means (by year where there are year effects), which is how we measure instruments.
#
# Three AR tests are not comparable. After one step pydynpd mixes in the second step's scores, and
# with lags from 3 it drops the first differenced year.
OUTSIDE = {
    "difference, one step": (
        BlundellBond(system=False, steps=1),
        [0.512869701, 0.072606064, 0.131829087, -0.206629778, 0.326420936],
        [0.089243155, 0.092726899, 0.117902855, 0.09495891, 0.052160593],
        (98.390522, 58),
        None,
    ),
    "difference": (
        BlundellBond(system=False),
        [0.452171624, 0.095538504, 0.155317305, -0.186601157, 0.247828435],
        [0.079910681, 0.079672536, 0.117435412, 0.093375789, 0.066169682],
        (98.390522, 58),
        [-4.206155, -1.688063],
    ),
    "system, one step": (
        BlundellBond(steps=1),
        [0.448499744, -0.238936016, 0.533329133, -0.443996557, 0.703552007],
        [0.092998667, 0.093256554, 0.109411071, 0.095387546, 0.040954563],
        (135.965515, 76),
        None,
    ),
    "system": (
        BlundellBond(),
        [0.403822688, -0.186743186, 0.603347352, -0.521325782, 0.704307716],
        [0.105749472, 0.097981465, 0.105081315, 0.094194893, 0.056891191],
        (135.965515, 76),
        [-8.45339, -1.041337],
    ),
    "collapsed": (
        BlundellBond(lags=(2, 4), collapse=True),
        [0.868025944, -0.338736861, -0.431222719, 0.284401078, 0.535519556],
        [0.286399242, 0.285206228, 0.243158256, 0.197631759, 0.056224262],
        (19.6784, 7),
        [-5.224912, -0.10727],
    ),
    "from lag 3": (
        BlundellBond(lags=(3, None)),
        [0.424989951, -0.34974027, 0.270609103, -0.217748352, 0.865877726],
        [0.077445655, 0.076815982, 0.107813662, 0.087272402, 0.063477648],
        (79.450338, 55),
        None,
    ),
    "ragged system, no year effects": (
        BlundellBond(),
        [0.63900716, -0.460216568, 0.492791029, -0.39098586, 0.706558921],
        [0.113389247, 0.11507829, 0.102836557, 0.091972863, 0.064309144],
        (144.868882, 76),
        [-7.711746, -0.83486],
    ),
    "ragged difference": (
        BlundellBond(system=False),
        [0.489350525, 0.272313303, 0.068300301, -0.192786363, 0.174719382],
        [0.110392363, 0.092177636, 0.142302576, 0.111378891, 0.081408878],
        (100.506481, 58),
        [-2.589925, -1.099027],
    ),
}
TERMS = ["n", "lag(n)", "k", "lag(k)", "lag(y)"]


def us_firms(family, ragged=False, controls="C(year)"):
    df = real("blundell_bond_2000")
    if ragged:
        rank = df.id.rank(method="dense")
        late, early = (rank % 3 == 0) & (df.year < 1984), (rank % 5 == 0) & (df.year > 1987)
        df = df[~(late | early | ((rank % 7 == 0) & (df.year == 1985)))]
    return quietly(prodfn.fit, "y ~ n | k", df, family, entity="id", time="year", controls=controls)


@cache
def economy():
    df = simulate.blundell_bond()
    return df, fit(df, "blundell_bond")


@cache
def small():
    df = simulate.blundell_bond(300, 6)
    return df.assign(region=df.firm % 4, age=df.year - 1990 + df.firm % 9)


@pytest.mark.parametrize("case", OUTSIDE)
def test_matches_pydynpd(case):
    family, params, errors, (hansen, df), serial = OUTSIDE[case]
    res = us_firms(family, "ragged" in case, None if "no year" in case else "C(year)")
    assert list(res.unrestricted.params.index) == TERMS
    np.testing.assert_allclose(res.unrestricted.params, params, atol=1e-8)
    np.testing.assert_allclose(res.unrestricted.bse, errors, atol=1e-8)
    found = res.diagnostics
    assert found["overidentification"].statistic == pytest.approx(hansen, abs=1e-5)
    assert found["overidentification"].df == df
    if serial:
        np.testing.assert_allclose([found["ar1_z"], found["ar2_z"]], serial, atol=1e-5)


def test_common_factor_step_matches_a_general_optimizer():
    _, res = economy()
    root = np.linalg.cholesky(np.linalg.inv(res.unrestricted.cov_params())).T

    def distance(point):
        n, k, rho = point
        return root @ (res.unrestricted.params.to_numpy() - [n, -rho * n, k, -rho * k, rho])

    best = least_squares(distance, [0.3, 0.3, 0.3], jac="3-point", xtol=1e-14, ftol=1e-14)
    np.testing.assert_allclose([*res.params, res.motion.persistence], best.x, atol=1e-7)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    np.testing.assert_allclose([*res.bse, *res.motion.bse], errors, rtol=1e-6)
    test = res.diagnostics["common_factor"]
    assert (test.statistic, test.df) == (pytest.approx(2 * best.cost), 2)


@pytest.mark.parametrize(
    "family",
    [BlundellBond(system=False), BlundellBond(steps=1), BlundellBond(lags=(2, 3), collapse=True)],
)
def test_variants_recover_the_truth_on_a_panel_with_gaps(family):
    df, _ = economy()
    res = quietly(fit, df, family, df.sample(frac=0.9, random_state=0))
    assert_recovers(res, df.attrs["truth"])
    assert abs(res.motion.persistence - 0.5) < 4 * res.motion.bse.iloc[0]


def test_least_squares_fails_in_this_economy():
    df, _ = economy()
    for family in ("ols", "fe"):
        res = fit(df, family)
        assert ((res.params - pd.Series(df.attrs["truth"])) / res.bse).abs().max() > 5


def test_measurement_error_is_detected_and_later_lags_cure_it():
    df = simulate.blundell_bond(8000, 8, noise=0.15)
    doubts = " ".join(quietly(fit, df, "blundell_bond").doubts)
    assert "serial correlation of order 2" in doubts
    assert "lags=(3, None)" in doubts
    res = quietly(fit, df, BlundellBond(lags=(3, None)))
    assert_recovers(res, df.attrs["truth"])
    assert abs(res.motion.persistence - 0.5) < 4 * res.motion.bse.iloc[0]
    assert res.diagnostics["ar3"].pvalue > 0.001


def test_growth_that_depends_on_the_firm_effect_rejects_the_level_moments():
    df, _ = economy()
    growth = np.exp(1.5 * df.effect * (df.year - 2000))
    data = df.assign(K=df.K * growth, Y=df.Y * growth**0.25)
    assert "moments in levels are rejected" in " ".join(
        quietly(fit, df, BlundellBond(), data).doubts
    )
    assert_recovers(quietly(fit, df, BlundellBond(system=False), data), df.attrs["truth"])


def test_a_lagged_effect_of_an_input_rejects_the_common_factor():
    df, _ = economy()
    data = df.assign(Y=df.Y * df.groupby("firm").L.shift() ** 0.5).dropna()
    assert quietly(fit, df, "blundell_bond", data).diagnostics["common_factor"].pvalue < 1e-4


def with_flexible_labor():
    df, _ = economy()
    wage = 0.3 * np.random.default_rng(1).standard_normal(len(df))
    labor = (0.25 * np.log(df.K) + df.omega - wage) / 0.55
    data = df.assign(L=np.exp(labor), Y=np.exp(labor + wage))
    return quietly(fit, df, "blundell_bond", data)


def test_labor_without_adjustment_costs_is_reported_as_weak():
    res = with_flexible_labor()
    assert "Identification is weak" in " ".join(res.doubts)
    assert "passed" not in set(res.checks().verdict.drop("serial-correlation"))


def test_a_minimum_that_is_the_wage_gives_way_to_one_that_fits_about_as_well():
    equation = PanelEquation(with_flexible_labor()._sample, system=True)
    wage = DistanceMinimum(np.array([1.0, 0.0]), rho=0.0, distance=1.0)
    near = DistanceMinimum(np.array([0.45, 0.25]), rho=0.5, distance=11.5)
    far = DistanceMinimum(near.beta, near.rho, distance=12.0)
    chosen, (rival,) = choose_minimum(equation, [wage, near])
    assert chosen is near
    assert rival is wage
    chosen, rivals = choose_minimum(equation, [wage, far])
    assert chosen is wage
    assert not rivals
    (doubt,) = checks.rival_minima([rival], inputs=2, remedy="")
    assert "elasticities (1.000, 0.000) with persistence 0.000" in doubt


def test_the_checks_are_the_tests_in_diagnostics():
    _, res = economy()
    keys = {
        "serial-correlation": "ar2",
        "level-moments": "level_moments",
        "overidentification": "overidentification",
        "common-factor": "common_factor",
    }
    expected = {code: res.diagnostics[key].pvalue for code, key in keys.items()}
    assert res.checks().pvalue.to_dict() == expected
    assert (res.checks().verdict == "passed").all()


@pytest.mark.parametrize(
    ("assumption", "level"),
    [(checks.SERIAL_CORRELATION, 0.01), (checks.LEVEL_MOMENTS, 1e-3), (checks.COMMON_FACTOR, 1e-3)],
)
def test_the_levels_of_the_checks(assumption, level):
    for pvalue, verdict in ((0.9 * level, "failed"), (1.1 * level, "passed")):
        test = check.Test("", chi2.isf(pvalue, 1), 1)
        assert assumption.tested(test, "").verdict == verdict


def test_only_the_first_check_that_fails_warns():
    res = us_firms(BlundellBond())
    verdicts = res.checks().verdict
    failed = list(verdicts.index[verdicts == "failed"])
    assert len(failed) > 1
    assert [doubt.code for doubt in res.doubts if doubt.code in verdicts] == failed[:1]


def test_controls_may_depend_on_the_firm_effect():
    df, _ = economy()
    rng = np.random.default_rng(1)
    z, storm = 10 * df.effect + rng.standard_normal(len(df)), rng.integers(2, size=len(df))
    age = df.year - 1990 + df.firm % 9
    shift = 0.2 * z + 0.03 * age - 0.5 * storm + np.sin(df.year) + 0.3 * (df.firm % 4)
    data = df.assign(Y=df.Y * np.exp(shift), z=z, age=age, storm=storm, region=df.firm % 4)
    res = fit(df, "blundell_bond", data, controls="z + age + C(storm) + C(year) + C(region)")
    assert_recovers(res, df.attrs["truth"] | {"z": 0.2, "age": 0.03})
    assert "lag(z)" in res.unrestricted.params
    assert "lag(age)" not in res.unrestricted.params
    assert res.diagnostics["common_factor"].df == 3


@pytest.mark.parametrize("system", [True, False])
def test_deflators_and_ids_do_not_matter_with_year_effects(system):
    df = small().sample(frac=0.9, random_state=0)
    other = df.assign(Y=df.Y * 1.3 ** df.year.sub(2000), K=df.K * (df.year % 3 + 1), firm=-df.firm)
    one, two = (quietly(fit, df, BlundellBond(system), d, controls="C(year)") for d in (df, other))
    assert_same(one, two)


def test_five_year_periods_are_like_years():
    df = small()
    one, two = (quietly(fit, df, "blundell_bond", d) for d in (df, df.assign(year=5 * df.year)))
    assert_same(one, two)
    np.testing.assert_allclose(one.forecast(2), two.forecast(2))


def test_bootstrap_agrees_with_the_analytic_errors():
    df = simulate.blundell_bond(3000, 5)
    analytic = quietly(fit, df, "blundell_bond")
    drawn = quietly(fit, df, "blundell_bond", cov="bootstrap", reps=100)
    np.testing.assert_allclose(drawn.bse, analytic.bse, rtol=0.25)
    np.testing.assert_allclose(drawn.motion.bse, analytic.motion.bse, rtol=0.25)


def test_effects_and_forecasts_are_best_linear_predictions():
    df, res = economy()
    rows = df[(df.firm == 7) & (df.year != 2003)]
    rho, share = res.motion.persistence, res.diagnostics["effect_share"]
    assert share == pytest.approx(0.1**2 / (0.1**2 + 0.25**2), abs=0.04)
    omega, years = res.productivity(rows).to_numpy() - res.motion.center, rows.year.to_numpy()

    def covariance(a, b):
        return share + (1 - share) * rho ** abs(np.subtract.outer(a, b))

    effect = share * np.linalg.solve(covariance(years, years), omega).sum()
    np.testing.assert_allclose(res.productivity(rows, "effect") - res.motion.center, effect)
    for t, found in enumerate(res.forecast(2, rows) - res.motion.center):
        past = years[: t + 1]
        weights = np.linalg.solve(covariance(past, past), covariance(past, years[t] + 2))
        assert found == pytest.approx(weights @ omega[: t + 1])


def test_summary_shows_the_dynamic_equation_and_its_tests():
    _, res = economy()
    text = str(res.summary())
    for part in ("lag(log(Y))", "Common factor", "AR(2)", "Over-identification", "in levels"):
        assert part in text
    assert text.index("Dynamic equation") < text.index("Returns to scale")
    assert "lag(log(L))" in str(res.unrestricted.summary())
    assert res.unrestricted.wald_test("lag(log(Y)) = 0").pvalue < 1e-6


def test_many_instruments_are_reported():
    df = small()
    with pytest.warns(EstimationWarning) as caught:
        res = fit(df, "blundell_bond", df[df.firm <= 35])
    assert any("instruments for 35 clusters" in str(each.message) for each in caught)
    assert np.isfinite(res.bse).all()


@pytest.mark.parametrize(
    "options",
    [{"steps": 3}, {"steps": True}, {"system": 1}, {"lags": 2}, {"lags": (1, 3)}, {"lags": (3, 2)}],
)
def test_bad_options(options):
    with pytest.raises(FormulaError, match=next(iter(options))):
        BlundellBond(**options)


@pytest.mark.parametrize(
    ("change", "family", "arguments", "message"),
    [
        (lambda d: d[d.year < 2003], BlundellBond(), {}, "three consecutive periods"),
        (lambda d: d[d.year < 2004], BlundellBond(system=False), {}, "Too few instruments"),
        (lambda d: d, BlundellBond(lags=(7, None)), {}, "7 periods back"),
        (lambda d: d.assign(K=d.firm), BlundellBond(), {}, r"log\(K\) is constant within firms"),
        (lambda d: d, BlundellBond(system=False), {"controls": "region"}, "region is constant"),
        (lambda d: d, BlundellBond(), {"cluster": "region"}, "Too few clusters"),
    ],
)
def test_bad_data(change, family, arguments, message):
    with pytest.raises(DataError, match=message):
        fit(small(), family, change(small()), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"motion": "age"}, "motion="),
        ({"instruments": "age"}, "instruments="),
        ({"controls": "C(firm)"}, "firm effects already"),
    ],
)
def test_refused_arguments(arguments, message):
    with pytest.raises(FormulaError, match=message):
        fit(small(), "blundell_bond", **arguments)


def test_a_long_panel_must_limit_its_instruments():
    df = simulate.blundell_bond(200, 60)
    with pytest.raises(DataError, match="5,133 instruments, and the limit is 3,000"):
        fit(df, "blundell_bond")
    res = quietly(fit, df, BlundellBond(lags=(2, 6), collapse=True))
    assert_recovers(res, df.attrs["truth"])


def test_the_dummies_are_limited():
    df = simulate.blundell_bond(1000, 6)
    data = df.assign(cell=np.random.default_rng(0).integers(510, size=len(df)))
    with pytest.raises(DataError, match="dummies, and blundell_bond's limit is 1,000"):
        fit(df, "blundell_bond", data, controls="C(cell)")


@pytest.mark.parametrize(("firms", "many"), [(85, True), (86, False)])
def test_instruments_are_many_beyond_half_the_clusters(firms, many):
    df = simulate.blundell_bond(firms, 6)
    res = quietly(fit, df, "blundell_bond")
    assert res.diagnostics["instruments"] == 43
    assert ("many-instruments" in [doubt.code for doubt in res.doubts]) == many


def test_a_real_panel_with_gaps():
    arguments = {"entity": "idvar", "time": "timevar", "controls": "C(timevar)"}
    res = quietly(prodfn.fit, "Y ~ fX1 + fX2 | sX", real("chilean"), "blundell_bond", **arguments)
    assert np.isfinite([*res.params, *res.bse]).all()
    assert res.productivity().notna().all()


@pytest.mark.parametrize(
    ("nearest", "expected"),
    [
        (2, [0.6240, -0.0925, 0.3667, -0.3305, 0.4650]),
        (3, [0.4700, -0.2833, 0.3999, -0.2149, 0.6119]),
    ],
)
def test_identity_weights_reproduce_the_usual_system_gmm(nearest, expected):
    family = BlundellBond(steps=1, lags=(nearest, None), first_weights="identity")
    keys = {"entity": "id", "time": "year", "controls": "C(year)"}
    res = quietly(prodfn.fit, "y ~ n | k", real("blundell_bond_2000"), family, **keys)
    np.testing.assert_allclose(res.unrestricted.params, expected, rtol=0, atol=5e-5)


@pytest.mark.parametrize("system", [True, False])
def test_identity_weights_recover_the_truth_with_gaps_and_controls(system):
    df = prodfn.simulate.blundell_bond()
    x = np.random.default_rng(0).standard_normal(len(df))
    data = df.assign(x=x, Y=df.Y * np.exp(0.1 * x)).sample(frac=0.95, random_state=0)
    res = quietly(
        fit, df, BlundellBond(system, first_weights="identity"), data, controls="x + C(year)"
    )
    assert_recovers(res, df.attrs["truth"] | {"x": 0.1})


@pytest.mark.parametrize(("system", "firms"), [(True, 1000), (False, 500)])
def test_only_firms_that_contribute_are_counted(system, firms):
    """A third are seen every other year, and a third for two years, which gives no difference."""
    df = prodfn.simulate.blundell_bond(1500, 6)
    kind = df.firm % 3
    data = df[(kind == 0) | ((kind == 1) & (df.year % 2 == 0)) | ((kind == 2) & (df.year < 2003))]
    res = quietly(fit, df, BlundellBond(system), data)
    assert res.diagnostics["firms"] == res.diagnostics["clusters"] == firms
    assert f"{firms:,} of 1,500" in str(res.summary())
    assert "(3,000 with the lags" in str(res.summary())
