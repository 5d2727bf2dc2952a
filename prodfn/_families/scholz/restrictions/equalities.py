"""The moment equalities of single-product firms, whose residual is their productivity:

    E_t[w] = E_s[w]    for all years t and s.

That holds for each product, so the products of one technology are pooled, each from its own mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...._core.arrays import Array, group_means
from ..product_sets import SingleProductPanel
from .problem import StationarityProblem
from .residuals import single_product_residuals


class EqualMeans(NamedTuple):
    pvalue: float
    violation: float  # the square root of the score statistic


_NOT_REJECTED = EqualMeans(1.0, 0.0)


def equal_means(problem: StationarityProblem, point: Array) -> EqualMeans:
    """Bonferroni's p-value over the technologies, with a violation only if it rules `point` out."""
    worst = _NOT_REJECTED
    for panel in problem.single_products:
        w = single_product_residuals(problem, panel, point)
        worst = min(worst, _score_test(panel, w, problem.trend))
    pvalue = worst.pvalue * max(len(problem.single_products), 1)
    return EqualMeans(pvalue, worst.violation if pvalue < problem.equality_level else 0.0)


def _score_test(panel: SingleProductPanel, w: Array, trend: bool) -> EqualMeans:
    """The clustered score test that w (n,) is uncorrelated with the contrasts D between years.

        s_g = D_g'w_g for cluster g,    S = sum_g s_g,    V = sum_g s_g s_g',    S'V^-1 S ~ chi2

    Inputs mostly drift, so a test of the drift alone has the more power, and Bonferroni's rule
    joins the two. With a `trend` the drift is allowed to be there.
    """
    w = w - group_means(w, panel.product)
    contrasts = panel.year_contrasts
    if not trend:
        contrasts = np.column_stack([panel.drift, contrasts])
    if not contrasts.size or not w.std() > 1e-9:
        return _NOT_REJECTED
    if trend:
        w = w - panel.drift * (panel.drift @ w)

    scores = np.add.reduceat(contrasts * w[:, None], panel.cluster_starts)
    total = scores.sum(axis=0)
    variance = scores.T @ scores
    variance += 1e-10 * (w @ w) / len(w) * np.eye(len(variance))  # in case it is singular
    statistic = total @ np.linalg.solve(variance, total)

    pvalues = [chdtrc(len(total), statistic)]
    if not trend and len(total) > 1:
        pvalues.append(chdtrc(1, total[0] ** 2 / variance[0, 0]))
    return EqualMeans(min(len(pvalues) * min(pvalues), 1.0), float(statistic) ** 0.5)
