"""scholz: each threshold and rule that its page states."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import FormulaError, Scholz
from prodfn._families.scholz.inference.multiplier_bootstrap import (
    bootstrap_maxima,
    draw_multipliers,
)
from prodfn._families.scholz.inference.pvalue import StationarityTest
from prodfn._families.scholz.pattern_search import farthest_member
from prodfn._families.scholz.restrictions import corners
from prodfn._families.scholz.restrictions.criterion import StationarityCriterion
from prodfn._families.scholz.sets.doubts import stationarity_check


@cache
def economy(firms=200, **options):
    return prodfn.simulate.scholz(firms, **options)


def at_truth(df, data=None, **options):
    bounds = {name: (value, value) for name, value in df.attrs["truth"].items()}
    return quietly(fit, df, Scholz(bounds=bounds, **options), data)


def problem_of(res):
    return res._working.searches[""].problem


@pytest.mark.parametrize(("firms", "years", "sets"), [(9, 5, 1), (10, 1, 1), (10, 2, 2)])
def test_a_product_set_needs_ten_firms_in_two_years(firms, years, sets):
    df = economy()
    drops_a_product = (df.firm <= firms) & (df.year <= 2000 + years) & (df["product"] == "p2")
    assert at_truth(df, df[~drops_a_product]).diagnostics["product_sets"] == sets


@pytest.mark.parametrize(("firms", "rows"), [(29, 0), (30, 150)])
def test_the_equalities_need_thirty_firms(firms, rows):
    assert at_truth(economy(firms, products=1)).diagnostics["single_product_rows"] == rows


@pytest.mark.parametrize(("firms", "level"), [(200, 0.01), (980, 0.01), (3920, 0.005)])
def test_the_level_of_the_equalities_falls_in_large_samples(firms, level):
    assert problem_of(at_truth(economy(firms, products=1))).equality_level == pytest.approx(level)


def test_the_allowance_for_noise():
    expected = np.sqrt(2 * np.log(10 * (5 * 4) * np.sqrt(200 * 5)))
    assert problem_of(at_truth(economy())).threshold == pytest.approx(expected)


def test_residuals_are_cut_at_39_quantiles_and_tests_use_every_second():
    bins = corners.binned(np.linspace(0, 1, 100_000))
    assert bins.max() == 39
    assert [(bins == 0).mean(), (bins == 39).mean()] == pytest.approx([0.0015] * 2, abs=3e-4)
    assert len(corners.FINE.corners(2)) == 39**2
    assert len(corners.COARSE.corners(2)) == 20**2


def test_the_edge_search_goes_down_to_a_64th_of_a_step():
    edge = 1 + 1.9 / 64
    (end,) = farthest_member(
        lambda x: x[0] <= edge, lambda x: x, np.zeros(1), np.ones(1), np.eye(1)
    )
    assert edge - 1 / 64 < end <= edge


def test_the_default_bounds_and_step():
    space = problem_of(quietly(fit, economy(), Scholz("ces", step={"log(L)": 1e-9}))).space
    assert space.box.tolist() == [[0, 1], [0, 1], [0, 1], [0.2, 3], [0.5, 1.5]]
    assert space.steps[1:].tolist() == [0.1] * 4


def test_pvalues_come_from_500_draws_and_smaller_ones_from_a_bound():
    df = economy()
    res = at_truth(df)
    pvalues = [res.pvalue(df.attrs["truth"] | {"log(L)": b}) for b in np.arange(0.5, 1.2, 0.05)]
    counts = 501 * np.array([p for p in pvalues if 0.01 < p < 0.99])
    assert len(counts)
    np.testing.assert_allclose(counts, counts.round())
    jumps = at_truth(df, df.assign(Q=df.Q * np.where(df.year == 2003, 1e3, 1)))
    assert jumps.pvalue(df.attrs["truth"]) < 1 / 501


def test_the_draws_leave_out_inequalities_that_hold_by_more_than_the_allowance():
    problem = problem_of(at_truth(economy()))
    point = np.array([0.8, 0.4, 0.2])
    _, (inequalities,) = StationarityCriterion(problem).statistic(point, corners.COARSE)
    (multipliers,) = draw_multipliers(problem.product_sets, seed=0)
    statistic = 2.5

    def pvalue(most_slack):
        maxima = bootstrap_maxima(inequalities, multipliers, most_slack)
        return (1 + (maxima >= statistic).sum()) / 501

    found = StationarityTest(problem, seed=0)._bootstrap_pvalue(statistic, [inequalities])
    assert pvalue(0) < found == pvalue(problem.threshold) < pvalue(100)


def test_another_fit_is_allowed_its_999_in_1000_ellipsoid():
    df = economy(products=1)
    res = at_truth(df)
    other = quietly(prodfn.fit, df.attrs["formula"], df, "ols", entity="firm", time="year")

    def pvalue(standard_errors_from_the_truth):
        """Only labor's coefficient is uncertain, so the ellipsoid reaches 3.29 standard errors."""
        values = np.array([0.3 + standard_errors_from_the_truth, 0.4, 0.2])
        covariance = np.diag([1.0, 0, 0])
        return res.pvalue(dataclasses.replace(other, _values=values, _covariance=covariance))

    assert pvalue(3.1) == 1
    assert pvalue(3.9) == pytest.approx(0.001, rel=0.01)


def test_a_set_that_keeps_over_three_quarters_of_the_grid_cannot_tell():
    estimate = at_truth(economy()).identified_set()._region
    verdicts = [stationarity_check(estimate, accepted, 100).verdict for accepted in (75, 76)]
    assert verdicts == ["passed", "cannot tell"]


def test_the_limits_of_the_grid():
    df = economy()
    with pytest.warns(prodfn.InferenceWarning, match="the limit is 250,000"):
        fit(df, Scholz(step=0.001, trend=True))
    with pytest.warns(prodfn.InferenceWarning, match="the limit is 2,000,000"):
        res = fit(df, Scholz(step=0.001))
    with pytest.raises(FormulaError, match="the limit is 250,000"):
        res.confidence_set()


def test_connected_groups_are_named_after_their_commonest_product_and_checked_one_by_one():
    df = economy()
    first = df[(df.firm > 20) | (df["product"] == "p2")]
    second = economy(products=1).assign(firm=lambda x: x.firm + 1000, product="z")
    second["Q"] *= np.where(second.year == 2003, 1e3, 1)
    res = at_truth(df, pd.concat([first, second], ignore_index=True), common="connected")
    assert list(res.diagnostics["connected_groups"]) == ["p2", "z"]
    assert res.checks().verdict["empty-set"] == "failed"
    assert "failed (the worst, for z)" in str(res.summary())
