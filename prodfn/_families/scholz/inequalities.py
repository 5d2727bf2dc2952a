"""One product set's inequalities at one technology: P_t(w > c) + P_s(w <= c) <= 1."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import Any

import numpy as np
from scipy.special import rel_entr

from ..._core.arrays import Array, Ints, Mask
from .corners import FINE, Bins, Lattice
from .groups import Group

_ROUNDING = 1e-12
_PAIRED = 12  # how many of the clearest violations are checked firm by firm
_MOST_AT_ONCE = 1 << 20

Picked = tuple[Ints, Ints, Ints]  # inequalities, as the high year t, the low year s and the corner


@dataclass(frozen=True, order=True)
class Violation:
    size: float  # in standard errors of independent samples
    high: int = 0
    low: int = 0
    corner: int = 0

    def __bool__(self) -> bool:
        return bool(self.size > 0)


NONE = Violation(0.0)


def distance(a: Any, n: Any, b: Any, m: Any) -> Any:
    """a - b in standard errors, for fractions of n and m firms.

    It is the signed root of the likelihood ratio, which stays close to normal for a handful of
    firms in a tail, where the ratio of a difference to its standard error does not.
    """
    p = abs(n * a + m * b) / (n + m)
    q = abs(n * (1 - a) + m * (1 - b)) / (n + m)
    p = p + _ROUNDING**2
    q = q + _ROUNDING**2
    ratio = n * (rel_entr(abs(a), p) + rel_entr(abs(1 - a), q))
    ratio += m * (rel_entr(abs(b), p) + rel_entr(abs(1 - b), q))
    return np.sign(a - b) * abs(2 * ratio) ** 0.5


def _fractions(
    group: Group, bins: Sequence[Bins], at: Violation, lattice: Lattice
) -> Iterator[tuple[float, float, int]]:
    """For one inequality's two years: the fractions above and below its corner, and the firms."""
    corner = lattice.corners(len(bins))[at.corner].tolist()
    for year in (at.high, at.low):
        rows = group.rows(year)
        over = [own[rows] > cut * lattice.spacing for own, cut in zip(bins, corner, strict=True)]
        above, some = (np.count_nonzero(reduce(join, over)) for join in (and_, or_))
        yield above / len(over[0]), 1 - some / len(over[0]), len(over[0])


def size_of(group: Group, bins: Sequence[Bins], at: Violation, lattice: Lattice) -> float:
    """The violation of this one inequality, which `Inequalities.largest` is no less than."""
    (above, _, n), (_, below, m) = _fractions(group, bins, at, lattice)
    return float(distance(above, n, 1 - below, m)) if above + below > 1 + _ROUNDING else 0.0


def clearly_violated(group: Group, bins: Sequence[Bins], at: Violation, threshold: float) -> bool:
    """Whether this one inequality of the fine lattice suffices for `Inequalities.clear`."""
    (above_t, below_t, n), (above_s, below_s, m) = _fractions(group, bins, at, FINE)
    if above_t + below_s <= 1 + _ROUNDING:
        return False
    return bool(
        distance((1 + above_t - below_t) / 2, n, (1 + above_s - below_s) / 2, m) > threshold
    )


def extreme_violation(group: Group, w: Array, side: int = 0) -> Violation:
    """A violation at the paper's own corners, the combinations of each year's highest residuals.

    More than two products take each corner from one year. One product would always be violated.
    """
    if len(w) == 1:
        return NONE
    tops = np.maximum.reduceat(w, group.starts[:-1], axis=1)[..., None] + 1e-9
    above = []
    outside = []
    for year, size in enumerate(group.sizes):
        own = w[:, group.rows(year)]
        over = own[:, None, (own > tops.min(axis=1)).any(axis=0)] > tops  # (J, T, firms)
        if len(w) == 2:
            every = over[0].astype(float) @ over[1].T
            some = over[0].sum(axis=1)[:, None] + over[1].sum(axis=1) - every
        else:
            every = over.all(axis=0).sum(axis=1)
            some = over.any(axis=0).sum(axis=1)
        above.append(every.ravel() / size)
        outside.append(some.ravel() / size)
    highs = np.array(above)
    for low, rest in enumerate(outside):
        excess = (highs - rest).max(axis=1) * (np.sign(np.arange(len(highs)) - low) != -side)
        if excess.max() > _ROUNDING:
            return Violation(
                float(excess.max() * group.sizes[low]) ** 0.5, int(excess.argmax()), low
            )
    return NONE


class Inequalities:
    """`side` picks those whose high year is the later (1) or the earlier (-1), or all (0)."""

    def __init__(self, group: Group, bins: Bins, lattice: Lattice) -> None:
        self.group = group
        self.bins = lattice.thinned(bins)
        self.lattice = lattice
        self.above, self.below = lattice.fractions(group, self.bins)
        self._excess = self.above.max(axis=0) + self.below.max(axis=0) - 1

    def beyond(self, floor: float, side: int = 0) -> Iterator[Picked]:
        """Those whose left side exceeds 1 + floor, in batches."""
        live = np.flatnonzero(self._excess > floor)
        batch = max(_MOST_AT_ONCE // len(self.above) ** 2, 1)
        for first in range(0, len(live), batch):
            some = live[first : first + batch]
            t, s, c = np.nonzero(self.above[:, None, some] + self.below[:, some] > 1 + floor)
            keep = np.sign(t - s) == side if side else t != s
            if keep.any():
                yield t[keep], s[keep], some[c[keep]]

    def studentized(self, picked: Picked) -> Array:
        t, s, c = picked
        sizes = self.group.sizes.astype(float)
        return distance(self.above[t, c], sizes[t], 1 - self.below[s, c], sizes[s])

    def largest(self, side: int = 0) -> Violation:
        """The largest violation in the sample."""
        batches = self.beyond(_ROUNDING, side)
        return max((self._largest_of(picked) for picked in batches), default=NONE)

    def _largest_of(self, picked: Picked) -> Violation:
        sizes = self.studentized(picked)
        i = sizes.argmax()
        return Violation(max(float(sizes[i]), _ROUNDING), *(int(part[i]) for part in picked))

    def clear(self, threshold: float, side: int = 0) -> Violation:
        """A violation at a corner where the two years differ by `threshold` standard errors.

        Firms that are neither above nor below a corner give an inequality slack of its own, and
        then any violation is clear. Where there are none, as with a single product or far in a
        tail, noise alone violates it half of the time.
        """
        live = np.flatnonzero(self._excess > _ROUNDING)
        if not len(live):
            return NONE
        # Most technologies fail at the corner with the largest excess, which is quick to find.
        c = live[self._excess[live].argmax()]
        t = self.above[:, c].argmax()
        s = self.below[:, c].argmax()
        if side in (0, np.sign(t - s)) and self._shift((t, s, c)) > threshold:
            return self._single(t, s, c)
        doubtful: list[tuple[float, int, int, int]] = []
        for picked in self.beyond(_ROUNDING, side):
            shift = self._shift(picked)
            if found := self._shifted(picked, shift > threshold):
                return found
            top = np.argsort(-shift, kind="stable")[:_PAIRED]
            doubtful += zip(shift[top], *(part[top] for part in picked), strict=True)
        for size, *which in sorted(doubtful, reverse=True)[:_PAIRED]:
            if size > 1 and size**2 > threshold**2 * self._pairing(*which):
                return self._single(*which)
        return NONE

    def _single(self, t: Any, s: Any, c: Any) -> Violation:
        return self._largest_of((np.array([t]), np.array([s]), np.array([c])))

    def _shifted(self, picked: Picked, keep: Mask) -> Violation:
        t, s, c = picked
        return self._largest_of((t[keep], s[keep], c[keep])) if keep.any() else NONE

    def _shift(self, picked: tuple[Any, Any, Any]) -> Array:
        """The gap between the years' mean scores: 1 above the corner, 0 below, 1/2 otherwise."""
        t, s, c = picked
        high, low = ((1 + self.above[year, c] - self.below[year, c]) / 2 for year in (t, s))
        sizes = self.group.sizes.astype(float)
        return distance(high, sizes[t], low, sizes[s])

    def _pairing(self, t: int, s: int, c: int) -> float:
        """The gap's variance over that which `_shift` assumes.

        It is less where scores of 1/2 are common, and where firms keep their scores over time.
        """
        group = self.group
        corner = self.lattice.corners(len(self.bins))[c][:, None]
        rows = group.rows(t), group.rows(s)
        over = [self.bins[:, part] > corner for part in rows]
        high, low = (0.5 * x.all(axis=0) + 0.5 * x.any(axis=0) for x in over)
        mean = (high.sum() + low.sum()) / (len(high) + len(low))
        spread = ((high @ high + low @ low) / (len(high) + len(low)) - mean**2) / (mean - mean**2)
        high = (high - mean) / len(high)
        low = (low - mean) / len(low)
        by_firm = np.zeros(group.firm.max() + 1)
        by_firm[group.firm[rows[0]]] = high
        shared = by_firm[group.firm[rows[1]]] @ low
        return float(spread * (1 - 2 * shared / (high @ high + low @ low)))
