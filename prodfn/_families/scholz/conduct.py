"""The test of an outside estimate, allowing for its own sampling error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._core.arrays import Array
from .groups import Group
from .inference import Tester
from .search import lowest
from .stationarity import Stationarity

SPENT = 0.001  # the part of the test's level that covers the estimate's error


def estimate_pvalue(claims: Sequence[tuple[Stationarity, Array, Array]], seed: int) -> float:
    """Bonferroni's p-value for several problems, each with an estimate and its covariance."""
    least = min(_most_favorable(*claim, seed, SPENT / len(claims)) for claim in claims)
    return min(least * len(claims) + SPENT, 1.0)


def within_sets(problem: Stationarity, groups: Sequence[Group]) -> Stationarity:
    """The problem of some product sets alone."""
    space = problem.space
    sets = {group.products for group in groups}
    singles = tuple(one for one in problem.singles if all((j,) in sets for j in one.products))
    if space.products:
        own = np.searchsorted(problem.products, sorted({j for one in sets for j in one}))
        kept = np.arange(len(space.names)).reshape(len(space.products), -1)[own].ravel()
        space = replace(
            space,
            products=tuple(space.products[j] for j in own),
            names=tuple(space.names[i] for i in kept),
            box=space.box[kept],
            steps=space.steps[kept],
        )
    return replace(problem, space=space, groups=tuple(groups), singles=singles)


def _most_favorable(
    problem: Stationarity, estimate: Array, covariance: Array, seed: int, level: float
) -> float:
    """The p-value of the most favorable point of the estimate's confidence region."""
    tester = Tester(problem, seed)
    ces = problem.space.ces
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * max(values.max(), 1e-20)
    axes = (vectors[:, kept] * np.sqrt(values[kept] * chdtri(max(kept.sum(), 1), level))).T

    def in_ball(u: Array) -> Array:
        u = u / max(float(np.linalg.norm(u)), 1.0)
        point = estimate + u @ axes
        return u * np.nan if ces and (point[:-2].min() < 0 or point[-2] <= 0) else u

    def violation(u: Array) -> float:
        return tester.judge.violation(estimate + u @ axes)

    _, best = lowest(violation, in_ball, np.zeros(len(axes)), np.eye(len(axes)))
    return max(tester.pvalue(estimate + best @ axes), tester.pvalue(estimate))
