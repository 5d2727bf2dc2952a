"""The test of another family's estimate, allowing for its own sampling error.

    p = (the largest p-value within the estimate's 99.9% confidence ellipsoid) + 0.001

A rejection speaks against that family's assumptions, such as those on demand and conduct.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...._core.arrays import Array
from ..parameters import SHARES, SUBSTITUTION
from ..pattern_search import local_minimum
from ..restrictions.criterion import StationarityCriterion
from ..restrictions.problem import StationarityProblem
from .pvalue import StationarityTest

_ELLIPSOID_LEVEL = 0.001  # the part of the test's level that covers the estimate's error


@dataclass(frozen=True)
class EstimatedTechnology:
    """Another fit's technology for the firms of one problem, in that problem's coordinates."""

    problem: StationarityProblem
    point: Array  # (p,)
    covariance: Array  # (p, p)


def pvalue_of_estimates(estimates: Sequence[EstimatedTechnology], seed: int) -> float:
    """The p-value for all of the estimates together, by Bonferroni's rule."""
    level = _ELLIPSOID_LEVEL / len(estimates)
    least = min(_most_favorable_pvalue(estimate, level, seed) for estimate in estimates)
    return min(least * len(estimates) + _ELLIPSOID_LEVEL, 1.0)


def _most_favorable_pvalue(estimate: EstimatedTechnology, level: float, seed: int) -> float:
    """The p-value at the point that violates least, among point + u'axes with |u| <= 1."""
    test = StationarityTest(estimate.problem, seed)
    criterion = StationarityCriterion(replace(estimate.problem, extremes=False))
    axes = _ellipsoid_axes(estimate.covariance, level)

    def technology(u: Array) -> Array:
        return estimate.point + u @ axes

    def project(u: Array) -> Array:
        u = u / max(float(np.linalg.norm(u)), 1.0)
        point = technology(u)
        if estimate.problem.space.ces and (point[SHARES].min() < 0 or point[SUBSTITUTION] <= 0):
            return np.full_like(u, np.nan)
        return u

    def objective(u: Array) -> float:
        return criterion.objective(technology(u))

    _, best = local_minimum(objective, project, np.zeros(len(axes)), np.eye(len(axes)))
    return max(test.pvalue(technology(best)), test.pvalue(estimate.point))


def _ellipsoid_axes(covariance: Array, level: float) -> Array:
    """(rank, p): the half axes of the confidence ellipsoid d'V^-1 d <= chi2(rank) at `level`."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    kept = eigenvalues > 1e-10 * max(eigenvalues.max(), 1e-20)
    critical_value = chdtri(max(kept.sum(), 1), level)
    return (eigenvectors[:, kept] * np.sqrt(eigenvalues[kept] * critical_value)).T
