"""chen_liao's checks, and each threshold that its page states."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import chdtri
from support import fit, quietly

import prodfn
from prodfn import ChenLiao
from prodfn._diagnostics import check
from prodfn._families.chen_liao.analyses.set_parts import TechnologyPart
from prodfn._families.chen_liao.analyses.sets import SetEstimator
from prodfn._families.chen_liao.demand.fit import DemandFit
from prodfn._families.chen_liao.diagnostics.precision import Precision
from prodfn._families.chen_liao.diagnostics.proposition_5 import proposition_5_findings
from prodfn._families.chen_liao.diagnostics.stability import TransitionRoot, explosive_productivity
from prodfn._families.chen_liao.gmm.group_fit import GroupFit

simulate = cache(prodfn.simulate.chen_liao)


@cache
def fitted(*economy, **options):
    return quietly(fit, simulate(*economy, **options), "chen_liao")


def with_pvalue(pvalue):
    return check.Test("a null", float(chdtri(2, pvalue)), 2)


def precision_with_errors(res, errors, test=None):
    """The verdicts on a fit, had it these standard errors, and precise ones elsewhere."""
    estimates = replace(res._working)
    estimates.__dict__["errors"] = dict.fromkeys(estimates.names, 0.01) | errors
    return Precision(estimates, [test] * len(estimates.fits))


def test_a_true_model_passes_its_checks():
    res = fitted(300, 4)
    codes = ["quality-differences", "common-shocks", "overidentification"]
    verdicts = res.checks().verdict.to_dict()
    assert verdicts.pop("proposition-5") != "failed"
    assert verdicts == dict.fromkeys(codes, "passed")
    for code, key in (("quality-differences", "quality"), ("proposition-5", "proposition_5")):
        assert res.checks().pvalue[code] == res.diagnostics[key].pvalue


def test_a_named_cause_silences_the_failures_that_follow_from_it():
    df = simulate(300, 4)
    res = quietly(fit, df, ChenLiao(common="technology"), df.assign(R=df.R * 1000))
    codes = [doubt.code for doubt in res.doubts]
    assert res.checks().verdict["overidentification"] == "failed"
    assert "implausible-share" in codes
    assert "overidentification" not in codes


def test_demand_instruments_that_know_quality_fail_their_check():
    df = prodfn.simulate.census(400, 4, products=2, quality=0.2)
    family = ChenLiao(pool_sets=True, demand="instruments")
    res = quietly(fit, df, family, instruments="log(K) + log(R)")
    assert res.checks().verdict["demand-moments"] == "failed"
    assert res.diagnostics["demand_overidentification"].pvalue < 0.001
    assert res.doubts[0].code == "demand-moments"


@pytest.mark.parametrize(("pvalue", "warns"), [(0.0009, True), (0.0011, False)])
def test_quality_warns_below_a_tenth_of_a_percent(monkeypatch, pvalue, warns):
    monkeypatch.setattr(DemandFit, "quality_test", lambda _: with_pvalue(pvalue))
    res = quietly(fit, simulate(100, 3, products=1), "chen_liao")
    assert ("quality-differences" in [doubt.code for doubt in res.doubts]) == warns


@pytest.mark.parametrize(("pvalue", "verdict"), [(0.04, "passed"), (0.06, "cannot tell")])
def test_proposition_5_goes_by_the_least_supported_set(pvalue, verdict):
    by_set = {"a+b": with_pvalue(0.001), "a+c": with_pvalue(pvalue)}
    (found,) = proposition_5_findings(by_set).checks
    assert (found.verdict, found.subject) == (verdict, "a+c")


@pytest.mark.parametrize(
    ("pvalue", "error", "weak"),
    [(0.01, 0.09, False), (0.01, 0.11, True), (0.5, 0.045, False), (0.5, 0.055, True)],
)
def test_the_standard_error_at_which_capital_is_weak(pvalue, error, weak):
    errors = {"log(K)[a]": error, "log(L)[a]": 1.0}
    found = precision_with_errors(fitted(300, 4), errors, with_pvalue(pvalue))
    assert found.weak == (["log(K)[a]"] if weak else [])


@pytest.mark.parametrize(("others", "warns"), [(8, True), (10, False)])
def test_a_weak_estimate_warns_if_it_serves_a_tenth_of_the_rows(others, warns):
    res = fitted(396, 4, sets=("a",) * others + ("b",), revenue="product")
    doubts = precision_with_errors(res, {"log(K)[b|b]": 1.0}).doubts(res.family)
    assert ("weak-identification" in [doubt.code for doubt in doubts]) == warns


def test_a_small_sets_bound_warns_only_if_the_data_press_far_beyond_it():
    df = simulate(396, 4, sets=("a",) * 10 + ("b",), revenue="product")
    res = quietly(fit, df, "chen_liao", df.assign(K=df.K.mask(df["product"] == "b", 1 / df.K)))
    assert res.diagnostics["at_bound"] == {"log(K)[b|b]": "lower"}
    for error, codes in ((0.001, ["at-bound"]), (10.0, [])):
        doubts = precision_with_errors(res, {"log(K)[b|b]": error}).doubts(res.family)
        assert [doubt.code for doubt in doubts] == codes


@pytest.mark.parametrize(
    ("modulus", "error", "warns"), [(1.1, 0.05, True), (1.1, 0.07, False), (1.01, 0.001, False)]
)
def test_a_root_warns_if_it_is_above_one_beyond_its_error(modulus, error, warns):
    assert bool(explosive_productivity([TransitionRoot("a", modulus, error)])) == warns


@pytest.mark.parametrize(("firms", "enters"), [(29, False), (30, True)])
def test_a_cross_lag_needs_30_rows(firms, enters):
    df = simulate(firms + 120, 2, sets=("ab",) * firms + ("a", "b") * 60, revenue="product")
    res = quietly(fit, df, ChenLiao(pool_sets=True))
    assert ("lag(productivity[b])[a]" in res.motion.params) == enters


@pytest.mark.parametrize(("firms", "sets"), [(49, ["a", "rest"]), (50, ["a", "b"])])
def test_a_set_needs_50_firm_years_with_a_lag(firms, sets):
    df = simulate(firms + 100, 2, sets=("b",) * firms + ("a",) * 100, revenue="product")
    res = quietly(fit, df, "chen_liao")
    assert list(res.diagnostics["firm_years_by_set"]) == sets


def test_the_ranges_of_the_search():
    assert fitted(300, 4).diagnostics["ranges"]["log(K)[a]"] == (0, 1.5)
    res = quietly(fit, simulate(100, 3, products=1, technology="ces"), ChenLiao("ces"))
    ranges = res.diagnostics["ranges"]
    assert ranges["returns_to_scale[a]"] == (0.1, 2)
    assert ranges["substitution[a]"] == (0.1, 10)
    assert ranges["demand_elasticity[a]"] == pytest.approx((1.02, 1000), rel=1e-3)


@pytest.mark.parametrize(("products", "starts"), [(8, 6), (9, 1)])
def test_up_to_24_parameters_get_five_more_starts(monkeypatch, products, starts):
    counts = []
    search = GroupFit.local_minima

    def counting(self, points, moving):
        counts.append(len(points))
        return search(self, points[:1], moving)

    monkeypatch.setattr(GroupFit, "local_minima", counting)
    df = prodfn.simulate.census(300, 4, products=products)
    res = quietly(fit, df, ChenLiao(pool_sets=True, cross_lags=False, min_obs=10, demand=4))
    assert len(res.params) == 3 * products
    assert counts == [starts]


@pytest.mark.parametrize(("products", "cross_lags"), [(4, True), (5, False)])
def test_sets_bound_the_cross_lags_among_up_to_four_products(products, cross_lags):
    df = prodfn.simulate.census(300, 4, products=products)
    res = quietly(fit, df, ChenLiao(pool_sets=True))
    assert len(res.motion.params) > products
    bounded = TechnologyPart(res._working, 0, joint=True).persistence
    assert len(bounded) == (len(res.motion.params) if cross_lags else products)


def test_the_set_estimates_constant_is_a_quarter_of_the_parameters():
    sets = SetEstimator(fitted(300, 4)._working, progress=False)
    levels = [sets._level(part, None) for part in sets._parts]
    constants = (np.array(levels) - 2 * np.log(3)) / np.log(300)
    assert constants == pytest.approx([6 / 4, 1, 1])
