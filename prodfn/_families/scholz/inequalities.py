"""One product set's inequalities at one technology: P_t(w > c) + P_s(w <= c) <= 1."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from ..._core.arrays import Array, Ints
from .corners import Bins, corners, fractions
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


def distance(a: Array, n: Array, b: Array, m: Array) -> Array:
    """a - b in standard errors, for fractions of n and m firms.

    It is the signed root of the likelihood ratio, which stays close to normal for a handful of
    firms in a tail, where the ratio of a difference to its standard error does not.
    """
    a, b = a.clip(0, 1), b.clip(0, 1)
    p = ((n * a + m * b) / (n + m)).clip(_ROUNDING, 1 - _ROUNDING)
    ratio = n * (rel_entr(a, p) + rel_entr(1 - a, 1 - p))
    ratio += m * (rel_entr(b, p) + rel_entr(1 - b, 1 - p))
    return np.sign(a - b) * np.sqrt(2 * ratio.clip(0))


class Inequalities:
    """`side` picks those whose high year is the later (1) or the earlier (-1), or all (0)."""

    def __init__(self, group: Group, bins: Bins) -> None:
        self.group, self.bins = group, bins
        self.above, self.below = fractions(group, bins)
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
        if not side:  # most technologies fail on each corner's most distant years
            worst = self.above[:, live].argmax(axis=0), self.below[:, live].argmax(axis=0), live
            if found := self._shifted(worst, self._shift(worst) > threshold):
                return found
        doubtful: list[tuple[float, int, int, int]] = []
        for picked in self.beyond(_ROUNDING, side):
            shift = self._shift(picked)
            if found := self._shifted(picked, shift > threshold):
                return found
            top = np.argsort(-shift, kind="stable")[:_PAIRED]
            doubtful += zip(shift[top], *(part[top] for part in picked), strict=True)
        for size, t, s, c in sorted(doubtful, reverse=True)[:_PAIRED]:
            if size > 1 and size**2 > threshold**2 * self._pairing(t, s, c):
                return self._largest_of((np.array([t]), np.array([s]), np.array([c])))
        return NONE

    def _shifted(self, picked: Picked, keep: Array) -> Violation:
        t, s, c = picked
        return self._largest_of((t[keep], s[keep], c[keep])) if keep.any() else NONE

    def _shift(self, picked: Picked) -> Array:
        """The gap between the years' mean scores: 1 above the corner, 0 below, 1/2 otherwise."""
        t, s, c = picked
        high, low = ((1 + self.above[year, c] - self.below[year, c]) / 2 for year in (t, s))
        sizes = self.group.sizes.astype(float)
        return distance(high, sizes[t], low, sizes[s])

    def _pairing(self, t: int, s: int, c: int) -> float:
        """The factor by which seeing the same firms in both years changes the gap's variance."""
        group, corner = self.group, corners(len(self.bins))[c][:, None]
        rows = group.rows(t), group.rows(s)
        over = [self.bins[:, part] > corner for part in rows]
        high, low = (0.5 * x.all(axis=0) + 0.5 * x.any(axis=0) for x in over)
        mean = (high.sum() + low.sum()) / (len(high) + len(low))
        high, low = (high - mean) / len(high), (low - mean) / len(low)
        by_firm = np.zeros(group.firm.max() + 1)
        by_firm[group.firm[rows[0]]] = high
        return float(1 - 2 * (by_firm[group.firm[rows[1]]] @ low) / (high @ high + low @ low))
