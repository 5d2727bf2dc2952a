"""The test of one technology: the largest studentized violation against a multiplier bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..._core.arrays import Array, Ints
from .corners import corners, tally
from .inequalities import Inequalities
from .stationarity import Judge, Stationarity

DRAWS = 500
_BATCH = 50  # draws held in memory at once
_MOST_BLOCKS = 4096
_MOST_AT_ONCE = 1 << 14


class Tester:
    """Every technology meets the same multipliers, so that sets of different levels are nested."""

    def __init__(self, problem: Stationarity, seed: int) -> None:
        self.judge, self._problem, self._seed = Judge(problem), problem, seed
        groups = problem.groups
        self._count = sum(
            pairs * len(corners(len(group.products)))
            for pairs, group in zip(problem.comparisons, groups, strict=True)
        )

    @cached_property
    def _crowding(self) -> float:
        """The most by which clusters of several firms can multiply a fraction's standard error."""
        cells = (group.cluster * len(group.sizes) + group.year for group in self._problem.groups)
        return max(np.unique(cell, return_counts=True)[1].max() for cell in cells) ** 0.5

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
        """Given `alpha`, it stops once it knows on which side of alpha the p-value lies."""
        statistic, found = self.judge.statistic(point)
        # Bonferroni's bound, for any dependence between a cluster's years.
        bound = min(self._count * float(ndtr(-statistic / (2**0.5 * self._crowding))), 1.0)
        if statistic <= 0 or not self.judge.misfit(point):
            return 1.0
        if alpha is not None and bound <= alpha:
            return bound
        blocks, signs = self._multipliers
        floor = self._problem.threshold * self._crowding
        maxima = [_resampler(*each, floor) for each in zip(found, blocks, strict=True)]
        exceeded = 1
        for batch in signs:
            largest = np.max([maximum(batch) for maximum in maxima], axis=0)
            exceeded += int((largest >= statistic).sum())
            if alpha is not None and exceeded / (DRAWS + 1) > alpha:
                break
        return min(exceeded / (DRAWS + 1), bound)


def _resampler(each: Inequalities, block: Ints, floor: float) -> Callable[[Array], Array]:
    """From signs (blocks, draws) to each draw's largest studentized inequality.

    Those that hold by more than `floor` standard errors are left out.
    """
    from scipy.sparse import csc_array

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
    rows = len(block)
    weights, pointers = (1 / sizes[group.year]).astype(np.float32), np.arange(rows + 1)
    above, below = each.above.astype(np.float32), each.below.astype(np.float32)

    def maximum(signs: Array) -> Array:
        largest = np.zeros(signs.shape[1])
        if not kept:
            return largest
        own = signs[block]

        def add(cell: Ints, cells: int) -> Array:
            return csc_array((weights, cell, pointers), shape=(cells, rows)) @ own

        high, low = tally(group, each.bins, add)
        mean = add(group.year, len(sizes))
        for t, s, c, scale in kept:
            noise = high[t, c] - above[t, c, None] * mean[t]
            noise += low[s, c] - below[s, c, None] * mean[s]
            largest = np.maximum(largest, (scale * noise).max(axis=0))
        return largest

    return maximum
