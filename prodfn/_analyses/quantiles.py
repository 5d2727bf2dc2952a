"""Quantiles and trimming, where rows may stand for several firms."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, Ints, Mask
from .._diagnostics.arguments import is_number
from .._diagnostics.errors import FormulaError

_MOST_COPIES = 1e6  # of an average row, beyond which the running sums would lose digits
_MOST_TRIMMED = 0.25
_ROUNDING = 1e-7  # of a place among the sorted values


def require_trim(trim: object) -> None:
    if trim is not None and not (is_number(trim) and 0 <= trim <= _MOST_TRIMMED):
        raise FormulaError(
            f"trim is the share to cut from each tail, as 0.01 is for 1%, and at most "
            f"{_MOST_TRIMMED}. It cannot be {trim!r}."
        )


def rows_by_code(codes: Ints, count: int = 0) -> list[Ints]:
    """The positions that have each code, for codes from zero up, and at least `count`."""
    narrow = codes.astype(np.min_scalar_type(codes.max(initial=0)))  # which sorts much faster
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(narrow, kind="stable"), ends[:-1])


def one_copy(lightest: Array, total: Array, rows: Array | int) -> Array:
    """The weight that counts once: the lightest, so that the weights' unit does not matter."""
    return np.maximum(lightest, total / rows / _MOST_COPIES)


def _laid_end_to_end(x: Array, weights: Array) -> tuple[Array, Array]:
    """The sorted values, and how many copies there are up to each."""
    order = x.argsort()
    ends = weights[order].cumsum()
    return x[order], ends / one_copy(weights[weights.argmin()], ends[-1], len(x))


def quantiles(x: Array, weights: Array, levels: Array) -> Array:
    """numpy's, for the values each repeated in proportion to its weight.

    Laid end to end, the copies fill [0, n]. A quantile is the mean over the unit interval that
    starts at level (n - 1).
    """
    x, ends = _laid_end_to_end(x, weights)
    covered = (ends - levels[:, None] * (ends[-1] - 1)).clip(0, 1)  # (levels, n), a running sum
    covered[:, 1:] -= covered[:, :-1].copy()
    return covered @ x


def untrimmed(x: Array, weights: Array, cell: Ints, trim: float | None) -> Mask:
    """The rows that lie between their own cell's quantiles `trim` and 1 - `trim`."""
    kept = np.ones(len(x), dtype=bool)
    if not trim:
        return kept
    for rows in rows_by_code(cell):
        if len(rows) > 2:  # two rows are both tails
            own = x[rows]
            low = _lowest_kept(own, weights[rows], trim)
            high = -_lowest_kept(-own, weights[rows], trim)
            kept[rows] = (own >= min(low, high)) & (own <= max(low, high))
    return kept


def _lowest_kept(x: Array, weights: Array, trim: float) -> float:
    """The first value at or above the quantile. Found by its place, it is exact among ties."""
    x, ends = _laid_end_to_end(x, weights)
    return float(x[ends.searchsorted(trim * (ends[-1] - 1) + 1 - _ROUNDING)])
