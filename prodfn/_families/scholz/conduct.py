"""The test of an outside estimate, allowing for its own sampling error."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..._core.arrays import Array
from .inference import Tester
from .search import lowest
from .stationarity import Stationarity

SPENT = 0.001  # the part of the test's level that covers the estimate's error


def estimate_pvalue(problem: Stationarity, seed: int, estimate: Array, covariance: Array) -> float:
    """`SPENT` plus the p-value of the most favorable point of the estimate's confidence region."""
    tester, ces = Tester(problem, seed), problem.space.ces
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * max(values.max(), 1e-20)
    axes = (vectors[:, kept] * np.sqrt(values[kept] * chdtri(max(kept.sum(), 1), SPENT))).T

    def in_ball(u: Array) -> Array:
        u = u / max(float(np.linalg.norm(u)), 1.0)
        point = estimate + u @ axes
        return u * np.nan if ces and (point[:-2].min() < 0 or point[-2] <= 0) else u

    def violation(u: Array) -> float:
        return tester.judge.violation(estimate + u @ axes)

    _, best = lowest(violation, in_ball, np.zeros(len(axes)), np.eye(len(axes)))
    return min(max(tester.pvalue(estimate + best @ axes), tester.pvalue(estimate)) + SPENT, 1.0)
