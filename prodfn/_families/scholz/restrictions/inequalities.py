"""One product set's moment inequalities at one technology, the paper's equation (10):

    P_t(w > c) + P_s(w <= c) <= 1    for all years t and s and every corner c.

Where one is violated, firms are more productive in the "high" year t than in the "low" year s. A
violation is "clear" if the two years also differ at its corner by more than noise would explain.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr

from ...._core.arrays import Array, Ints
from ..product_sets import ProductSetPanel
from .corners import FINE, Bins, CornerLattice

ROUNDING = 1e-12
_MOST_MATCHED = 12  # how many of the largest gaps get a variance from matching firms across years
_MOST_AT_ONCE = 1 << 20  # inequalities

# The `direction` of an inequality: the sign of t - s, or either.
RISING = 1
FALLING = -1
EITHER = 0

InequalityIndex = tuple[Ints, Ints, Ints]  # of several: each one's t, s and c


@dataclass(frozen=True, order=True)
class Violation:
    """An inequality and how far it fails. It is false if it does not."""

    size: float  # in standard errors of independent samples
    high: int = 0  # t
    low: int = 0  # s
    corner: int = 0  # c

    def __bool__(self) -> bool:
        return bool(self.size > 0)


NO_VIOLATION = Violation(0.0)


def signed_root(a: Any, n: Any, b: Any, m: Any) -> Any:
    """a - b in standard errors, for fractions a of n firms and b of m firms.

        sign(a - b) sqrt(2 [n KL(a, p) + m KL(b, p)]),    p = (n a + m b) / (n + m)

    KL is the Kullback-Leibler divergence of two Bernoulli distributions. This signed root of the
    likelihood ratio stays close to normal for a handful of firms in a tail, where the ratio of a
    difference to its standard error does not. The absolute values guard against rounding.
    """
    p = abs(n * a + m * b) / (n + m) + ROUNDING**2
    not_p = abs(n * (1 - a) + m * (1 - b)) / (n + m) + ROUNDING**2
    log_ratio = n * (rel_entr(abs(a), p) + rel_entr(abs(1 - a), not_p))
    log_ratio += m * (rel_entr(abs(b), p) + rel_entr(abs(1 - b), not_p))
    return np.sign(a - b) * abs(2 * log_ratio) ** 0.5


def _mean_score(above: Any, below: Any) -> Any:
    """The mean of a score that is 1 above the corner, 0 below it and 1/2 otherwise."""
    return (1 + above - below) / 2


class Inequalities:
    """All of a product set's inequalities on a lattice of K corners, from its bins (J, n)."""

    def __init__(self, panel: ProductSetPanel, bins: Bins, lattice: CornerLattice) -> None:
        self.panel = panel
        self.lattice = lattice
        self.bins = lattice.thinned(bins)
        self.above, self.below = lattice.fractions(panel, self.bins)  # (T, K)
        # (K,): the left side less one, for the pair of years that comes closest to a violation.
        self._excess = self.above.max(axis=0) + self.below.max(axis=0) - 1

    def exceeding(self, margin: float, direction: int = EITHER) -> Iterator[InequalityIndex]:
        """The inequalities whose left side exceeds 1 + margin, in batches."""
        candidates = np.flatnonzero(self._excess > margin)
        years = len(self.above)
        batch = max(_MOST_AT_ONCE // years**2, 1)
        for first in range(0, len(candidates), batch):
            corners = candidates[first : first + batch]
            left_side = self.above[:, None, corners] + self.below[:, corners]  # (T, T, batch)
            t, s, place = np.nonzero(left_side > 1 + margin)
            kept = t != s if direction == EITHER else np.sign(t - s) == direction
            if kept.any():
                yield t[kept], s[kept], corners[place[kept]]

    def largest_violation(self, direction: int = EITHER) -> Violation:
        """The largest studentized violation in the sample, clear or not."""
        batches = self.exceeding(ROUNDING, direction)
        return max((self._largest_among(*batch) for batch in batches), default=NO_VIOLATION)

    def clear_violation(self, threshold: float, direction: int = EITHER) -> Violation:
        """A violation at a corner where the two years differ by `threshold` standard errors.

        Firms that are neither above nor below a corner give an inequality slack of its own, and
        then any violation is clear. Where there are none, as with a single product or far in a
        tail, noise alone violates it half of the time.
        """
        if not self._excess.max() > ROUNDING:
            return NO_VIOLATION

        # Most technologies fail at the corner with the largest excess, which is quick to find.
        corner = self._excess.argmax()
        high = self.above[:, corner].argmax()
        low = self.below[:, corner].argmax()
        has_direction = direction in (EITHER, np.sign(high - low))
        if has_direction and self._score_gap(high, low, corner) > threshold:
            return self._violation_at(high, low, corner)

        unclear: list[tuple[float, int, int, int]] = []
        for t, s, c in self.exceeding(ROUNDING, direction):
            gaps = self._score_gap(t, s, c)
            clear = gaps > threshold
            if clear.any():
                return self._largest_among(t[clear], s[clear], c[clear])
            top = np.argsort(-gaps, kind="stable")[:_MOST_MATCHED]
            unclear += zip(gaps[top], t[top], s[top], c[top], strict=True)

        # Those standard errors are conservative, so the largest gaps get exact ones.
        for gap, *inequality in sorted(unclear, reverse=True)[:_MOST_MATCHED]:
            if gap > 1 and gap**2 > threshold**2 * self._variance_ratio(*inequality):
                return self._violation_at(*inequality)
        return NO_VIOLATION

    def _largest_among(self, t: Ints, s: Ints, c: Ints) -> Violation:
        """The largest of P_t(w > c) - (1 - P_s(w <= c)), in standard errors."""
        firms = self.panel.sizes.astype(float)
        sizes = signed_root(self.above[t, c], firms[t], 1 - self.below[s, c], firms[s])
        i = sizes.argmax()
        return Violation(max(float(sizes[i]), ROUNDING), int(t[i]), int(s[i]), int(c[i]))

    def _violation_at(self, t: Any, s: Any, c: Any) -> Violation:
        return self._largest_among(np.array([t]), np.array([s]), np.array([c]))

    def _score_gap(self, t: Any, s: Any, c: Any) -> Array:
        """Year t's mean score less year s's, in standard errors of independent binary scores."""
        high = _mean_score(self.above[t, c], self.below[t, c])
        low = _mean_score(self.above[s, c], self.below[s, c])
        firms = self.panel.sizes.astype(float)
        return signed_root(high, firms[t], low, firms[s])

    def _variance_ratio(self, t: int, s: int, c: int) -> float:
        """The gap's variance over that which `_score_gap` assumes.

        It is less where scores of 1/2 are common, and where firms keep their scores over time.
        With u_t a firm's score less the pooled mean, over the number of firms in year t, it is

            var(score) / (mean (1 - mean)) * (1 - 2 u_t'u_s / (u_t'u_t + u_s'u_s)).
        """
        high = self._scores(t, c)
        low = self._scores(s, c)
        count = len(high) + len(low)
        mean = (high.sum() + low.sum()) / count
        variance = (high @ high + low @ low) / count - mean**2
        over_binary = variance / (mean - mean**2)

        u_t = (high - mean) / len(high)
        u_s = (low - mean) / len(low)
        firm = self.panel.firm
        u_t_by_firm = np.zeros(firm.max() + 1)
        u_t_by_firm[firm[self.panel.rows(t)]] = u_t
        covariance = u_t_by_firm[firm[self.panel.rows(s)]] @ u_s
        return float(over_binary * (1 - 2 * covariance / (u_t @ u_t + u_s @ u_s)))

    def _scores(self, year: int, c: int) -> Array:
        """Each firm's score in a year: 1 above the corner, 0 below it and 1/2 otherwise."""
        corner = self.lattice.corners(len(self.bins))[c]
        over = self.bins[:, self.panel.rows(year)] > corner[:, None]
        return 0.5 * over.all(axis=0) + 0.5 * over.any(axis=0)


# One inequality costs far less than all of them, and the one that a technology violated usually
# rules out its neighbors too. The functions below take it from an `earlier` violation.


def size_of_violation(
    panel: ProductSetPanel, bins: Sequence[Bins], earlier: Violation, lattice: CornerLattice
) -> float:
    """The violation of one inequality: a lower bound on `Inequalities.largest_violation`."""
    high, low = _fractions_at(panel, bins, earlier, lattice)
    if high.above + low.below <= 1 + ROUNDING:
        return 0.0
    return float(signed_root(high.above, high.firms, 1 - low.below, low.firms))


def is_clearly_violated(
    panel: ProductSetPanel, bins: Sequence[Bins], earlier: Violation, threshold: float
) -> bool:
    """Whether one inequality of the fine lattice suffices for `Inequalities.clear_violation`."""
    high, low = _fractions_at(panel, bins, earlier, FINE)
    if high.above + low.below <= 1 + ROUNDING:
        return False
    high_score = _mean_score(high.above, high.below)
    low_score = _mean_score(low.above, low.below)
    return bool(signed_root(high_score, high.firms, low_score, low.firms) > threshold)


class _YearAtCorner(NamedTuple):
    above: float  # P_t(w > c)
    below: float  # P_t(w <= c)
    firms: int


def _fractions_at(
    panel: ProductSetPanel, bins: Sequence[Bins], at: Violation, lattice: CornerLattice
) -> Iterator[_YearAtCorner]:
    """The fractions at one inequality's corner, in its high year and then in its low year."""
    corner = lattice.corners(len(bins))[at.corner].tolist()
    for year in (at.high, at.low):
        rows = panel.rows(year)
        over = [own[rows] > cut * lattice.spacing for own, cut in zip(bins, corner, strict=True)]
        over_in_all = np.count_nonzero(reduce(and_, over))
        over_in_any = np.count_nonzero(reduce(or_, over))
        firms = len(over[0])
        yield _YearAtCorner(over_in_all / firms, 1 - over_in_any / firms, firms)
