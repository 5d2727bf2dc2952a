"""The test of one technology: the largest studentized violation against a multiplier bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..._core.arrays import Array, Ints
from .corners import COARSE
from .inequalities import Inequalities
from .stationarity import Judge, Stationarity

DRAWS = 500
_BATCH = 50  # draws held in memory at once
_MOST_BLOCKS = 4096
_MOST_AT_ONCE = 1024  # inequalities, so that their draws stay in the cache


class Tester:
    """Every technology meets the same multipliers, so that sets of different levels are nested."""

    def __init__(self, problem: Stationarity, seed: int) -> None:
        self.judge = Judge(replace(problem, extremes=False))  # those have no sampling theory
        self._plain = Judge(replace(problem, extremes=False, singles=()))
        self._problem, self._seed = problem, seed
        groups = problem.groups
        self._count = sum(
            pairs * len(COARSE.corners(len(group.products)))
            for pairs, group in zip(problem.comparisons, groups, strict=True)
        )

    @cached_property
    def _crowding(self) -> float:
        """The most by which clusters of several firms can multiply a fraction's standard error."""
        cells = (group.cluster * len(group.sizes) + group.year for group in self._problem.groups)
        return max((np.unique(x, return_counts=True)[1].max() for x in cells), default=1) ** 0.5

    @cached_property
    def _multipliers(self) -> tuple[list[Ints], Array]:
        """Each firm-year's block, and random signs (batches, blocks, draws).

        A block is a cluster. Very many clusters are pooled at random, which leaves blocks
        independent and bounds the memory.
        """
        rng, groups = np.random.default_rng(self._seed), self._problem.groups
        clusters = max(int(group.cluster.max()) for group in groups) + 1
        block = rng.permutation(clusters) % _MOST_BLOCKS
        shape = DRAWS // _BATCH, min(clusters, _MOST_BLOCKS), _BATCH
        signs = (2 * rng.integers(2, size=shape, dtype=np.int8) - 1).astype(np.float32)
        return [block[group.cluster] for group in groups], signs

    def pvalue(self, point: Array, alpha: float | None = None) -> float:
        """Given `alpha`, it stops once it knows on which side of alpha the p-value lies.

        The equalities take half of a test's level, up to the one at which they rule a point out.
        """
        equal, broken = self.judge.equalities(point)
        if broken and alpha is not None and 2 * equal <= alpha:
            return 2 * equal
        spent = self._problem.level
        own = self._of_inequalities(point, alpha and max(alpha / 2, alpha - spent))
        return min(own + min(own, spent), 2 * equal if broken else 1.0)

    def _of_inequalities(self, point: Array, alpha: float | None) -> float:
        statistic, found = self.judge.statistic(point, COARSE)
        # Bonferroni's bound, for any dependence between a cluster's years.
        bound = min(self._count * float(ndtr(-statistic / (2**0.5 * self._crowding))), 1.0)
        if statistic <= 0 or self._plain.member(point):
            return 1.0
        if bound <= max(alpha or 0, 1 / (DRAWS + 1)):
            return bound
        blocks, signs = self._multipliers
        floor = self._problem.threshold * self._crowding
        maxima = [
            _resampler(*each, signs.shape[1], floor) for each in zip(found, blocks, strict=True)
        ]
        exceeded = 1
        for batch in signs:
            largest = np.max([maximum(batch) for maximum in maxima], axis=0)
            exceeded += int((largest >= statistic).sum())
            if alpha is not None and exceeded / (DRAWS + 1) > alpha:
                break
        return min(exceeded / (DRAWS + 1), bound)


def _resampler(
    each: Inequalities, block: Ints, blocks: int, floor: float
) -> Callable[[Array], Array]:
    """From signs (blocks, draws) to each draw's largest studentized inequality.

    Those that hold by more than `floor` standard errors are left out.
    """
    from scipy.sparse import csr_array

    group = each.group
    sizes = group.sizes.astype(float)
    kept = []
    for picked in each.beyond(-floor * np.sqrt(0.5 / sizes.min())):
        t, s, c = picked
        a, b = each.above[t, c], 1 - each.below[s, c]
        p = (sizes[t] * a + sizes[s] * b) / (sizes[t] + sizes[s])
        error = np.sqrt((p * (1 - p)).clip(0) * (1 / sizes[t] + 1 / sizes[s]))
        near = np.flatnonzero((error > 1e-9) & (a - b > -floor * error))
        for first in range(0, len(near), _MOST_AT_ONCE):
            i = near[first : first + _MOST_AT_ONCE]
            kept.append((t[i], s[i], c[i], (1 / error[i, None]).astype(np.float32)))
    if not kept:
        return lambda signs: np.zeros(signs.shape[1])
    weights = (1 / sizes[group.year]).astype(np.float32)
    above, below = each.above.astype(np.float32), each.below.astype(np.float32)
    cells, size = COARSE.cells(group, each.bins)
    adders = [csr_array((weights, (cell, block)), shape=(size, blocks)) for cell in cells]
    by_year = csr_array((weights, (group.year, block)), shape=(len(sizes), blocks))

    def maximum(signs: Array) -> Array:
        high, low = COARSE.tally([adder @ signs for adder in adders])
        mean = (by_year @ signs)[:, None]
        high -= above[..., None] * mean
        low -= below[..., None] * mean
        largest = np.full(signs.shape[1], -np.inf)
        for t, s, c, scale in kept:
            noise = high[t, c]
            noise += low[s, c]
            noise *= scale
            largest = np.maximum(largest, noise.max(axis=0))
        return largest

    return maximum
