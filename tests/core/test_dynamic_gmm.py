"""Quasi-differenced GMM, on panels whose inputs answer to productivity and to lasting prices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import quietly

import prodfn
from prodfn._core.affine import Affine
from prodfn._core.arrays import columns
from prodfn._inference.gmm import standard_errors
from prodfn._stages.dynamic_gmm.equation import DynamicGMM
from prodfn._stages.dynamic_gmm.inference import infer, jackknife_influence
from prodfn._stages.dynamic_gmm.rows import LaggedRows
from prodfn._stages.dynamic_gmm.search import nearest_minimum, profiled_minima, unbounded_minima

FIRMS = 1500
YEARS = 7
B = np.array([0.6, 0.4])
GAMMA = 0.1
CONSTANT_RETURNS = Affine(np.array([0.0, 1.0]), np.array([[1.0], [-1.0]]))


@cache
def panel(rho):
    """A sample with year effects, a category that firms move between, and a term in the law."""
    rng = np.random.default_rng(0)
    news, wage, capital, w = rng.standard_normal((4, FIRMS, YEARS + 30))
    omega = lfilter([1], np.r_[1, -np.array(rho)], 0.2 * news + GAMMA * w)
    k = lfilter([1], [1, -0.9], 0.2 * capital)
    labor = omega + 0.5 * k - lfilter([1], [1, -0.2], 0.4 * wage)
    region = rng.integers(3, size=w.shape)
    y = B[0] * labor + B[1] * k + omega + 0.3 * region + np.sin(np.arange(YEARS + 30))
    variables = {"y": y, "l": labor, "k": k, "w": w, "region": region}
    df = pd.DataFrame({name: x[:, -YEARS:].ravel() for name, x in variables.items()})
    df["firm"], df["year"] = np.divmod(df.index, YEARS)
    arguments = {"entity": "firm", "time": "year", "controls": "C(year) + C(region)"}
    sample = quietly(prodfn.fit, "y ~ l + k", df, "ols", **arguments)._sample
    return sample.with_motion(df[["w"]].to_numpy())


def equation_of(sample, order, restriction=None):
    x = sample.inputs
    z = columns(x[:, 1], sample.lag(x), sample.lag(sample.output), sample.lag(sample.lag(x)))
    rows = LaggedRows.of(sample, order, z, sample.motion)
    equation = DynamicGMM.identified(
        rows.series(sample.output, x),
        z[rows.current],
        rows.net,
        "the production function",
        terms=sample.motion[rows.current],
        restriction=restriction,
    )
    return equation, sample.cluster[rows.current]


def nearest_truth(minima):
    return min(minima, key=lambda minimum: abs(minimum.b - B).sum())


def estimates(minimum):
    return np.r_[minimum.rho, minimum.b, minimum.gamma]


@pytest.mark.parametrize("restriction", [None, CONSTANT_RETURNS])
@pytest.mark.parametrize("rho", [(0.7,), (0.5, 0.3), (1.3, -0.5)])
def test_one_and_two_steps_recover_the_truth(rho, restriction):
    equation, cluster = equation_of(panel(rho), len(rho), restriction)
    first = nearest_truth(profiled_minima(equation))
    efficient = equation.reweighted(equation.cluster_moments(first.point, cluster, FIRMS))
    second = nearest_minimum(efficient, first.point)
    for own, minimum in ((equation, first), (efficient, second)):
        inference = infer(own, minimum, cluster, FIRMS)
        errors = standard_errors(inference.influence)
        assert (abs(estimates(minimum) - np.r_[rho, B, GAMMA]) < 4 * errors).all()
        assert (errors[own.b_columns] < 0.05).all()
        assert inference.test.df == own.excess_instruments
        assert inference.test.pvalue > 0.001
        if restriction is not None:
            assert minimum.b.sum() == pytest.approx(1)


def test_the_second_step_minimizes_hansens_statistic():
    equation, cluster = equation_of(panel((0.7,)), 1)
    first = nearest_truth(profiled_minima(equation))
    totals = equation.cluster_moments(first.point, cluster, FIRMS)
    second = nearest_minimum(equation.reweighted(totals), first.point)
    weighted = np.linalg.solve(totals.T @ totals, equation.moments.errors(second.point))
    np.testing.assert_allclose(weighted @ equation.moments.regressors(second.point), 0, atol=1e-3)
    assert abs(weighted @ equation.moments.regressors(first.point)).max() > 1e-3


def test_one_lag_is_rejected_where_there_are_two():
    equation, cluster = equation_of(panel((1.3, -0.5)), 1)
    minimum = nearest_truth(profiled_minima(equation))
    assert infer(equation, minimum, cluster, FIRMS).test.pvalue < 0.001


@pytest.mark.parametrize("rho", [(0.7,), (0.5, 0.3)])
def test_both_searches_find_the_same_minimum(rho):
    equation, _ = equation_of(panel(rho), len(rho))
    profiled = nearest_truth(profiled_minima(equation))
    for found in (unbounded_minima(equation), unbounded_minima(equation, profiled)):
        np.testing.assert_allclose(nearest_truth(found).point, profiled.point, atol=1e-6)


def test_the_wages_own_autoregression_is_reported_as_a_minimum_too():
    equation, _ = equation_of(panel((0.7,)), 1)
    found = profiled_minima(equation)
    assert any(abs(minimum.rho[0] - 0.2) < 0.05 and minimum.b[0] > 1.5 for minimum in found)


@pytest.mark.parametrize("restriction", [None, CONSTANT_RETURNS])
def test_influence_is_the_effect_of_a_firms_weight(restriction):
    sample = panel((0.5, 0.3))
    equation, cluster = equation_of(sample, 2, restriction)
    minimum = nearest_truth(profiled_minima(equation))
    influence = infer(equation, minimum, cluster, FIRMS).influence
    moves = []
    for firm in range(10):
        weights = np.where(sample.cluster == firm, 2.0, 1.0)
        doubled, _ = equation_of(replace(sample, sampling=weights), 2, restriction)
        moves.append(estimates(nearest_minimum(doubled, minimum.point)) - estimates(minimum))
    for own in (influence, jackknife_influence(equation, minimum, cluster, FIRMS)):
        assert np.linalg.norm(moves - own[:10]) < 0.2 * np.linalg.norm(moves)


def test_too_few_instruments_are_refused():
    sample = panel((0.7,))
    rows = LaggedRows.of(sample, 1)
    series = rows.series(sample.output, sample.inputs)
    with pytest.raises(prodfn.DataError, match="do not identify the law"):
        DynamicGMM.identified(series, series[1][:, 1:], rows.net, "the law")
