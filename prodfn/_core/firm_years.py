"""The firm-years of long data, whose rows are firm, period and product."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .arrays import Array, Ints, Mask, group_sums, shifted
from .sample import Sample

_SAFE_LOG = 300  # levels within this add up without overflow or underflow


def scaled_levels(logs: Array, first: Ints, of_row: Ints) -> tuple[Array, Array | float]:
    """exp(logs) (N,), in a unit for each run of rows that makes them safe to add, and its log."""
    if logs.min(initial=0) > -_SAFE_LOG and logs.max(initial=0) < _SAFE_LOG:
        return np.exp(logs), 0.0
    top = np.maximum.reduceat(logs, first)
    return np.exp(logs - top[of_row]), top


def log_sums(logs: Array, first: Ints, of_row: Ints) -> Array:
    """The log of the sum of levels within each run of rows."""
    levels, unit = scaled_levels(logs, first, of_row)
    return unit + np.log(np.bincount(of_row, levels))


class FirmYears:
    """F firm-years in the sample's order. Each is a run of consecutive rows."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        starts = np.r_[True, (np.diff(sample.firm) != 0) | (np.diff(sample.time) != 0)]
        self.first: Ints = np.flatnonzero(starts)  # (F,) each one's first row
        self.sizes: Ints = np.diff(self.first, append=len(starts))  # (F,) the number of products
        self.of_row: Ints = np.repeat(np.arange(len(self.first)), self.sizes)  # (N,)

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def previous(self) -> Ints:
        """(F,): the same firm one period earlier, whatever it made then, or -1."""
        sample = self._sample
        time = sample.time[self.first]
        key = sample.firm[self.first] * len(sample.names.times) + time
        before = np.array(sample.names.before)[time]
        found = np.minimum(np.searchsorted(key, key - time + before), len(key) - 1)
        return np.where((before >= 0) & (key[found] == key - time + before), found, -1)

    def product_sets(self) -> tuple[Ints, list[tuple[int, ...]]]:
        """Each firm-year's set of products, as a code (F,) into a list of sets by rising size."""
        product = self._sample.product
        assert product is not None
        code = np.empty(len(self), dtype=np.intp)
        count = product.max() + 1
        sets: list[tuple[int, ...]] = []
        for size in np.unique(self.sizes):
            own = np.flatnonzero(self.sizes == size)
            made = product[self.first[own, None] + np.arange(size)]
            kind = np.zeros(len(own), dtype=np.intp)
            for column in made.T:
                _, examples, kind = np.unique(
                    kind * count + column, return_index=True, return_inverse=True
                )
            code[own] = len(sets) + kind
            sets += map(tuple, made[examples].tolist())
        return code, sets

    def lag(self, x: Array) -> Array:
        """x (F, ...) one period earlier, or NaN."""
        return shifted(x, self.previous)

    def total(self, x: Array) -> Array:
        """The sum over products, from (N,) to (F,) or from (N, q) to (F, q)."""
        if x.ndim == 1:
            return np.bincount(self.of_row, x)
        return group_sums(x, self.of_row)

    def log_total(self, logs: Array) -> Array:
        """(F,): the log of the sum of levels over products."""
        return log_sums(logs, self.first, self.of_row)

    def varies(self, x: Array) -> Mask:
        """(F,): whether the known values of x (N,), in logs, differ beyond rounding."""
        return np.fmax.reduceat(x, self.first) - np.fmin.reduceat(x, self.first) > 1e-6

    def any(self, flags: Mask) -> Mask:
        """(N,): whether any row of the same firm-year is flagged."""
        return np.logical_or.reduceat(flags, self.first)[self.of_row]
