"""Finding, in one column, the values that are not measurements.

A value's looks never suffice, since 99 is also a head count. It must lie apart from the others,
or be a pile that its firms jump to and from. Winsorizing and rounding do neither.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..._core.arrays import Array, Ints, Mask, thinned

# A measure of size in levels or in logs, or any other variable.
Scale = Literal["levels", "logs", "other"]

_ROWS = 8192  # with the tails beyond them, these stand for a long column
_FIRMS = 3  # that make a pile
_MOST_CODES = 30  # Stata has 27
_NINES = np.array([10.0**digits - last for digits in range(1, 16) for last in (1, 2, 3)])
_TYPED = np.r_[
    _NINES,
    [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in (1, 2, 3)],
    [float(digit * count) for digit in "678" for count in range(2, 10)],
]
_CODES = np.unique(
    np.r_[
        _TYPED,
        -_TYPED,
        -np.arange(1, 7),
        -(10.0 ** np.arange(2, 10)),
        [101, 127, 255, -128, 65535, 2**32 - 1, -(2**15), -(2**31), 1 - 2**31],
        np.add.outer([2**15, 2**31], np.arange(-27, 0)).ravel(),  # Stata's ., .a, ..., .z
    ]
)
# Each code counts as it stands, and a short one also as single precision rounds it.
_SOUGHT = np.r_[_CODES, _CODES[abs(_CODES) < 1e6]]
_SLACK = 6e-8 * (np.arange(len(_SOUGHT)) >= len(_CODES))
_LOGGED = np.r_[_NINES[6::3], 2**31 - 27]
_LARGEST = 9e18  # from here on lie the limits of 64-bit integers and of floats
_STAND_INS = 10.0 ** np.arange(-6, 1)


def _among(x: Array, known: Array, tolerance: float | Array) -> Mask:
    """Which of the sorted values `x` equal a known one, within a relative tolerance."""
    found = np.zeros(len(x), dtype=bool)
    slack = tolerance * abs(known)
    at = np.minimum(x.searchsorted(known - slack), len(x) - 1)
    found[at[abs(x[at] - known) <= slack]] = True
    return found


def _is_whole(x: Array, tolerance: float = 2e-6) -> Mask:
    return abs(x - np.round(x)) <= tolerance * abs(x)


@dataclass(frozen=True)
class ScreenedColumn:
    """A column's values, with what tells a measurement from a code."""

    x: Array
    scale: Scale
    firm: Ints
    previous: Ints | None = None  # the same firm's row a period earlier, or -1
    size: Array | None = None  # another measure of each row's size

    @cached_property
    def _rows(self) -> Ints:
        return thinned(len(self.x), _ROWS)

    @cached_property
    def _tally(self) -> tuple[Array, Ints]:
        """The distinct values in order, and their counts."""
        x = self.x
        some = x[self._rows]
        some = some[np.isfinite(some)]
        if len(x) > _ROWS and len(some):
            some.sort()
            low = some[len(some) // 1000]
            high = some[-1 - len(some) // 1000]
            tails = x[(x < low) | (x > high)]
            some = np.r_[some[(some >= low) & (some <= high)], tails[np.isfinite(tails)]]
        return np.unique(some, return_counts=True)

    @cached_property
    def _levels(self) -> Array:
        values = self._tally[0]
        return np.exp(values.clip(-700, 700)) if self.scale == "logs" else values

    @cached_property
    def _is_code(self) -> Mask:
        values = self._tally[0]
        found = _among(values, _SOUGHT, _SLACK)
        if self.scale == "logs":  # the log was taken with the code in place
            found |= _among(self._levels, _LOGGED, 2e-6)
        return found | (abs(values) >= _LARGEST)

    @cached_property
    def _counts_heads(self) -> bool:
        levels = self._levels[~self._is_code]
        levels = levels[abs(levels) < 1000]  # from a rounded log, larger ones all seem whole
        return bool(len(levels) and _is_whole(levels, 1e-4).mean() > 0.9)

    def _z(self, x: Array) -> Array:
        """The scale on which distances count: for levels, the log, continued through zero."""
        if self.scale != "levels":
            return x
        values = self._tally[0]
        return np.arcsinh(x.clip(-1e150, 1e150) / values[values > 0].min(initial=1).clip(1e-150))

    @cached_property
    def _spread(self) -> float:
        """A robust standard deviation: the interquartile range over 1.35."""
        values, counts = self._tally
        keep = ~self._is_code & ((values > 0) | (self.scale != "levels"))
        # No pile may widen it.
        z = np.repeat(self._z(values[keep]), np.minimum(counts[keep], counts.sum() // 50 + 1))
        return float(z[len(z) * 3 // 4] - z[len(z) // 4]) / 1.35 if len(z) else np.inf

    def odd_values(self) -> list[float]:
        """The values that lie apart at either end, are the only negative ones, or pile up."""
        values, counts = self._tally
        if len(values) < 3 or np.count_nonzero(~self._is_code) < 2:
            return []
        if counts.max() < _FIRMS and not self._is_code.any():
            return []
        order = np.arange(len(values))
        found = {*self._apart(order), *self._apart(order[::-1]), *self._negative(), *self._piles()}
        return values[sorted(found)].tolist()

    def looks_like_code(self, value: float) -> bool:
        return bool(self._is_code[np.searchsorted(self._tally[0], value)])

    def _firms(self, values: Array) -> int:
        return len(np.unique(self.firm[np.isin(self.x, values)]))

    def _apart(self, order: Ints) -> Ints:
        """The codes or repeated values at one end, if a gap parts them from the rest."""
        if not self._is_code[order[0]] and self._tally[1][order[0]] < _FIRMS:
            return order[:0]
        order = order[: _MOST_CODES + 4]
        values, counts = (part[order] for part in self._tally)
        code = self._is_code[order]
        z = self._z(values)
        found = 0
        measure = self.scale != "other"
        varied = len(self._tally[0]) > 20
        repeated = (counts >= _FIRMS) & varied & (measure | (values == 0))
        if self.scale == "levels":  # the log deals with these, and with zeros
            repeated &= values > 0
        for k in range(1, min(len(order) - 1, _MOST_CODES + 1)):
            if not (code[k - 1] or repeated[k - 1]):
                break
            gap = abs(z[k] - z[k - 1])
            beyond = z[k : k + 4]
            spacing = np.ptp(beyond) / (len(beyond) - 1)
            spreads = gap / self._spread
            if gap <= 3 * spacing or spreads < 0.25:
                continue
            if code[:k].all():
                enough = spreads > (1 if abs(values[:k]).min() >= 99 else 5)
                if enough or self._firms(values[:k]) >= _FIRMS:
                    found = k
            else:
                wide = gap > 5 * spacing and spreads > (1 if measure else 4)
                if wide and self._stands_in(order[:k], order[k]):
                    found = k
        return order[:found]

    def _stands_in(self, end: Ints, nearest: int) -> bool:
        """Whether repeated values at one end are codes, and not just those of the smallest firms.

        `end` and `nearest`, the next value inward, are positions among the distinct values.
        """
        values = self._tally[0]
        if self._counts_heads and abs(self._levels[nearest] - self._levels[end[-1]]) <= 5:
            return False
        rows = np.isin(self.x, values[end])
        largest_share = 0.2 if self.scale == "other" else 0.9
        if rows.mean() > largest_share or self._firms(values[end]) < _FIRMS:
            return False
        if self.size is None or not np.isfinite(size := self.size[rows]).any():
            return True
        others = self.size[self._rows][~rows[self._rows]]
        rank = np.mean(others[np.isfinite(others)] < np.nanmedian(size))
        return bool(rank > 0.15 if nearest > end[0] else rank < 0.85)

    def _negative(self) -> list[int]:
        """Negative codes in a column that has no other negative value."""
        values = self._tally[0]
        count = int(np.searchsorted(values, 0))
        if not (0 < count <= 4 and self._is_code[:count].all()) or len(values) < count + 8:
            return []
        if values[count - 1] > -99 and self._firms(values[:count]) < _FIRMS:
            return []
        # Among whole numbers, -1 may be the next in line.
        in_line = values[count - 1] == -1 and self.scale != "levels" and _is_whole(values).all()
        return [] if in_line and not self._jumps(-1.0) else list(range(count))

    def _piles(self) -> Iterator[int]:
        """Codes and stand-ins for nothing that are far more common than the values around them."""
        values, counts = self._tally
        size = abs(self._levels if self.scale == "levels" else values)
        telling = (size > 999) | (size == 99) | (size == 999) | (values < -1)
        if self.scale == "logs":
            telling |= (values == -1) | ~_is_whole(values)
        code = self._is_code & telling
        stand_in = _among(self._levels, _STAND_INS, 2e-6) & (self.scale != "other")
        for i in np.flatnonzero((code | stand_in) & (counts >= _FIRMS)).tolist():
            excess = counts[i] / self._usual_count(i)
            if excess < 4 or (self._counts_heads and not (code[i] and counts[i] >= 10)):
                continue
            inside = code[i] and 0 < i < len(values) - 1 and (excess > 10 or size[i] > 999)
            if self._firms(values[i]) >= _FIRMS and (inside or self._jumps(values[i])):
                yield i

    def _usual_count(self, i: int) -> float:
        """How often the values beside value `i` occur, or those near it that are as round."""
        counts = self._tally[1]
        level = self._levels[i]
        sides = [np.median(x) for x in (counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]) if len(x)]
        step = min(abs(level), 1)
        tolerance = 1e-7
        if abs(level) < 1e4:  # single precision may have rounded it
            tolerance += 2e-6
        neighbors = level + step * np.array([-2, -1, 1, 2])
        as_round = _among(self._levels, neighbors, tolerance) & ~self._is_code
        return float(max(*sides, counts[as_round].max(initial=0) / 2))

    def _jumps(self, value: float) -> bool:
        """Whether firms move to and from this value by far more than they otherwise move."""
        if self.previous is None:
            return False
        later = np.flatnonzero(self.previous >= 0)
        later = later[thinned(len(later), 8 * _ROWS)]
        now = self.x[later]
        before = self.x[self.previous[later]]
        moves = abs(self._z(now) - self._z(before))
        known = np.isfinite(now + before)
        across = moves[known & ((now == value) != (before == value))]
        usual = moves[known & (now != value) & (before != value)]
        if len(across) < _FIRMS or not len(usual):
            return False
        return bool(np.median(across) > max(2.5 * np.median(usual), 0.75 * self._spread))

    def thousands(self) -> int:
        """How many values seem to be a thousand times too small, as 1.607 is for 1,607.

        The rest are then whole numbers below 1,000, and far larger.
        """
        if not len(self._tally[0]):
            return 0
        levels = self._levels
        counts = self._tally[1]
        keep = (levels > 0) & ~self._is_code
        x = levels[keep]
        if not len(x) or x[0] < 1 - 1e-6 or x[-1] >= 1000 or not _is_whole(1000 * x).all():
            return 0
        x = np.repeat(x, counts[keep])
        whole = _is_whole(x)
        if whole.all() or np.count_nonzero(whole & (x >= 500)) < _FIRMS:
            return 0
        middle = np.median(x[whole])
        if middle < 8 * np.median(x[~whole]) or whole[x >= middle].mean() < 0.7:
            return 0
        if _is_whole(100 * x[~whole]).mean() > 0.5:
            return 0
        every = np.exp(self.x) if self.scale == "logs" else self.x
        return int(np.count_nonzero(np.isfinite(every) & ~_is_whole(every)))
