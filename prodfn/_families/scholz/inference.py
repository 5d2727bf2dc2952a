"""The test of one technology: the largest studentized violation against a multiplier bootstrap."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from ..._core.arrays import Array, Ints
from .corners import COARSE
from .groups import Group
from .inequalities import Inequalities
from .stationarity import Judge, Stationarity

DRAWS = 500
_DEALT = 50  # draws whose signs are generated together, which fixes the meaning of a seed
_MOST_BLOCKS = 4096
_MOST_AT_ONCE = 128  # inequalities, so that their draws stay in the cache


@lru_cache(maxsize=1)
def _dealt(seed: int, clusters: int, few: bool) -> tuple[Ints, Array, Array]:
    """Each cluster's block, and random signs (blocks, draws), alone and paired.

    A block is a cluster. Very many clusters are pooled at random, which leaves blocks independent
    and bounds the memory. `few` says that a year's signs add up within 16 bits.
    """
    rng = np.random.default_rng(seed)
    block = rng.permutation(clusters) % _MOST_BLOCKS
    blocks = min(clusters, _MOST_BLOCKS)
    dealt = 2 * rng.integers(2, size=(DRAWS // _DEALT, blocks, _DEALT), dtype=np.int8) - 1
    signs = np.hstack(list(dealt), dtype=np.int16 if few else np.int32)
    return block, signs, _paired(signs)


def _paired(signs: Array) -> Array:
    """Two draws in the bytes of one integer, which halves the work on sums that fit a byte."""
    return (signs[:, ::2] + 256 * signs[:, 1::2]).astype(np.int16)


class _Signs:
    """Sums of a group's signs (blocks, draws). Small integers add fast and exactly."""

    def __init__(self, group: Group, block: Ints, signs: Array, pairs: Array) -> None:
        self._pairs = pairs
        self._signs = signs
        self._order = np.argsort(block, kind="stable")
        self._starts = np.searchsorted(block[self._order], np.arange(len(signs) + 1))
        self.totals = self.sums(group.year, len(group.sizes)).astype(np.float32)

    def sums(self, cell: Ints, cells: int) -> Array:
        """(cells, draws), from each firm-year's cell."""
        from scipy.sparse import csc_array

        paired = np.bincount(cell).max() < 128
        signs = self._pairs if paired else self._signs
        entries = np.ones(len(cell), signs.dtype), cell[self._order], self._starts
        sums = csc_array(entries, shape=(cells, len(signs))) @ signs
        if not paired:
            return sums
        sums += 128  # so that the low byte borrows nothing from the high one
        sums ^= 128
        return sums.astype("<i2", copy=False).view(np.int8).astype(self._signs.dtype)


class Tester:
    """Every technology meets the same multipliers, so that sets of different levels are nested."""

    def __init__(self, problem: Stationarity, seed: int, outside: bool = False) -> None:
        """`outside` promises that no point will be a member of the set estimate."""
        self._ruled_out = outside and not (problem.extremes or problem.singles)  # by `_plain` too
        self.judge = Judge(replace(problem, extremes=False))  # those have no sampling theory
        self._plain = Judge(replace(problem, extremes=False, singles=()))
        self._problem = problem
        self._seed = seed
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
    def _multipliers(self) -> list[_Signs]:
        groups = self._problem.groups
        clusters = max(int(group.cluster.max()) for group in groups) + 1
        few = all(group.sizes.max() < 2**15 for group in groups)
        block, signs, pairs = _dealt(self._seed, clusters, few)
        return [_Signs(group, block[group.cluster], signs, pairs) for group in groups]

    def pvalue(self, point: Array, alpha: float | None = None) -> float:
        """Given `alpha`, it stops at any bound that shows the p-value to be at most alpha.

        The equalities take half of a test's level, up to the one at which they rule a point out.
        """
        equal, broken = self.judge.equalities(point)
        if broken and alpha is not None and 2 * equal <= alpha:
            return 2 * equal
        spent = self._problem.level
        own = self._of_inequalities(point, alpha and max(alpha / 2, alpha - spent))
        return min(own + min(own, spent), 2 * equal if broken else 1.0)

    def _bound(self, statistic: float) -> float:
        """Bonferroni's, for any dependence between a cluster's years."""
        if statistic <= 0:
            return 1.0
        return min(self._count * float(ndtr(-statistic / (2**0.5 * self._crowding))), 1.0)

    def _of_inequalities(self, point: Array, alpha: float | None) -> float:
        if not self._ruled_out and self._plain.member(point):
            return 1.0
        if alpha and (bound := self._bound(self._plain.at_least(point, COARSE))) <= alpha:
            return bound
        statistic, found = self._plain.statistic(point, COARSE)
        if (bound := self._bound(statistic)) <= max(alpha or 0, 1 / (DRAWS + 1)) or statistic <= 0:
            return bound
        floor = self._problem.threshold * self._crowding
        maxima = [_maxima(*each, floor) for each in zip(found, self._multipliers, strict=True)]
        exceeded = 1 + int((np.max(maxima, axis=0) >= statistic).sum())
        return min(exceeded / (DRAWS + 1), bound)


def _maxima(each: Inequalities, signs: _Signs, floor: float) -> Array:
    """Each draw's largest studentized inequality.

    Those that hold by more than `floor` standard errors are left out.
    """
    group = each.group
    totals = signs.totals
    sizes = group.sizes.astype(float)
    kept = []
    for picked in each.beyond(-floor * np.sqrt(0.5 / sizes.min())):
        t, s, c = picked
        a = each.above[t, c]
        b = 1 - each.below[s, c]
        p = (sizes[t] * a + sizes[s] * b) / (sizes[t] + sizes[s])
        error = np.sqrt((p * (1 - p)).clip(0) * (1 / sizes[t] + 1 / sizes[s]))
        near = np.flatnonzero((error > 1e-9) & (a - b > -floor * error))
        for first in range(0, len(near), _MOST_AT_ONCE):
            i = near[first : first + _MOST_AT_ONCE]
            # An inequality's weights on its two sums of signs, and on each year's total.
            on_high = 1 / (error[i] * sizes[t[i]])
            on_low = 1 / (error[i] * sizes[s[i]])
            weights = np.array([on_high, on_low], np.float32)[..., None]
            on_totals = np.zeros((len(i), len(sizes)), np.float32)
            own = np.arange(len(i))
            on_totals[own, t[i]] = on_high * a[i]
            on_totals[own, s[i]] = on_low * (1 - b[i])
            kept.append((t[i], s[i], c[i], weights, on_totals))
    if not kept:
        return np.zeros(totals.shape[1])
    cells, size = COARSE.cells(each.bins)
    corners = np.flatnonzero(np.bincount(np.concatenate([batch[2] for batch in kept])))
    # The years go beside the draws, where long rows add faster.
    years = len(sizes)
    tables = [signs.sums(cell.astype(np.intp) * years + group.year, size * years) for cell in cells]
    (high,), (low,) = COARSE.tally([x.reshape(size, years, -1) for x in tables], corners)
    largest = np.full(totals.shape[1], -np.inf)
    for t, s, c, weights, on_totals in kept:
        place = corners.searchsorted(c)
        noise = weights[0] * high[place, t].astype(np.float32)
        noise += weights[1] * low[place, s].astype(np.float32)
        noise -= on_totals @ totals
        largest = np.maximum(largest, noise.max(axis=0))
    return largest
