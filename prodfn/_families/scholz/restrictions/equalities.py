"""The moment equalities of single-product firms, whose residual is their productivity:

    E_t[w] = E_s[w] + growth (t - s)    for all years t and s.

That holds for each product, so the products of one technology are pooled, each from its own mean.
Strict equalities put the growth at zero. Otherwise it is free, and the firms that make the same
single product in two successive years add

    E_t[w_t - w_{t-1}] = E_s[w_s - w_{s-1}],

which holds if productivity's transitions are stationary too, whatever selects those firms. In a
balanced panel the two say the same. Where firms come and go the second has far more power, since a
firm's size drops out of it.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array, Ints, group_means
from ...._diagnostics.check import Test
from ..product_sets import SingleProductPanel
from .problem import StationarityProblem
from .residuals import single_product_residuals

_EQUAL_MEANS = "equal mean productivity in all years"
_NO_GROWTH = "no growth in productivity"


def equalities_pvalue(problem: StationarityProblem, point: Array) -> tuple[float, float]:
    """Bonferroni's p-value over all the tests, and the root of the statistic that gives it."""
    worst = (1.0, 0.0)
    for panel in problem.single_products:
        tests = _tests(problem, panel, point)
        count = len(tests) * len(problem.single_products)
        for test in tests:
            worst = min(worst, (count * test.pvalue, test.statistic**0.5))
    return worst


def equal_means_test(problem: StationarityProblem, point: Array) -> Test | None:
    """The test with the least p-value, or None if the years are too few for any."""
    tests = [test for panel in problem.single_products for test in _tests(problem, panel, point)]
    joint = [test for test in tests if test.null == _EQUAL_MEANS]
    return min(joint, key=lambda test: (test.pvalue, -test.statistic), default=None)


def no_growth_test(problem: StationarityProblem, point: Array) -> Test:
    """The test that productivity has no linear trend, summed over the technologies."""
    statistic = sum(
        _growth_test(panel, _within_products(problem, panel, point)).statistic
        for panel in problem.single_products
    )
    return Test(_NO_GROWTH, statistic, len(problem.single_products))


def _tests(problem: StationarityProblem, panel: SingleProductPanel, point: Array) -> list[Test]:
    """The tests of one technology's firms."""
    w = _within_products(problem, panel, point)
    if not problem.means_may_grow:
        contrasts = np.column_stack([panel.drift, panel.year_contrasts])
        joint = _score_test(_EQUAL_MEANS, contrasts, w, panel.cluster_starts)
        # Inputs mostly drift, so a test of the drift alone has the more power.
        return [joint, _growth_test(panel, w)] if joint.df > 1 else [joint]

    tests = []
    if panel.year_contrasts.size:
        detrended = w - panel.drift * (panel.drift @ w)
        contrasts = panel.year_contrasts
        tests.append(_score_test(_EQUAL_MEANS, contrasts, detrended, panel.cluster_starts))
    if problem.equalities == "trend" and (pairs := panel.successive_years):
        change = w[pairs.later] - w[pairs.earlier]
        change -= group_means(change, pairs.product)
        tests.append(_score_test(_EQUAL_MEANS, pairs.year_contrasts, change, pairs.cluster_starts))
    return tests


def _within_products(
    problem: StationarityProblem, panel: SingleProductPanel, point: Array
) -> Array:
    w = single_product_residuals(problem, panel, point)
    return w - group_means(w, panel.product)


def _growth_test(panel: SingleProductPanel, w: Array) -> Test:
    return _score_test(_NO_GROWTH, panel.drift[:, None], w, panel.cluster_starts)


def _score_test(null: str, contrasts: Array, w: Array, cluster_starts: Ints) -> Test:
    """The clustered score test that w (n,) is uncorrelated with the contrasts D between years.

    s_g = D_g'w_g for cluster g,    S = sum_g s_g,    V = sum_g s_g s_g',    S'V^-1 S ~ chi2
    """
    df = contrasts.shape[1]
    if not w.std() > 1e-9:
        return Test(null, 0.0, df)
    scores = np.add.reduceat(contrasts * w[:, None], cluster_starts)
    total = scores.sum(axis=0)
    variance = scores.T @ scores
    variance += 1e-10 * (w @ w) / len(w) * np.eye(df)  # in case it is singular
    return Test(null, float(total @ np.linalg.solve(variance, total)), df)
