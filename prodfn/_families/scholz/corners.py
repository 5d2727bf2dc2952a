"""Counting the firms that lie wholly above and wholly below each corner.

Each product's residual is cut at `LEVELS` quantiles of its distribution over all years. A corner
names one cut for each product. One or two products use every corner. More use chains of corners
that run parallel to the diagonal, since a whole chain is counted in one pass.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import Array, Ints
from .groups import Group

LEVELS = 39
# Evenly spaced in units of their own sampling error, from 0.15% to 99.85%.
_QUANTILES = np.sin(np.pi / 2 * np.arange(1, LEVELS + 1) / (LEVELS + 1)) ** 2
_BINS = LEVELS + 1
_CHAINS = 13

Bins = NDArray[np.int8]
Add = Callable[[Ints, int], Any]  # from each firm-year's cell, the totals of that many cells


def binned(w: Array) -> Bins:
    """For each residual, how many cuts lie below it. A fine histogram stands in for a sort."""
    low, cells = w.min(), min(4 * len(w), 4096)
    # The odd offset keeps round numbers off the edges, where rounding would decide.
    fine = ((w - low) * (cells / max(w.max() - low, 1e-6)) + 0.381966).astype(np.intp)
    edges = np.bincount(fine).cumsum().searchsorted(_QUANTILES * len(w) + 1e-6)
    widths = np.empty(_BINS, dtype=np.intp)
    widths[0], widths[1:-1], widths[-1] = edges[0] + 1, edges[1:] - edges[:-1], cells - edges[-1]
    return np.arange(_BINS, dtype=np.int8).repeat(widths).take(fine)


@cache
def _offsets(products: int) -> Bins:
    """(chains, J): the diagonal, and a fixed sample of chains beside it."""
    if products == 1:
        return np.zeros((1, 1), dtype=np.int8)
    spread = np.arange(_CHAINS)[:, None] * np.sqrt(np.arange(products) + np.pi) + 0.5
    return np.rint(10 * (spread % 1 - 0.5)).astype(np.int8)


@cache
def corners(products: int) -> Bins:
    """(K, J): a firm is above a corner if all of its bins exceed these, and below if none does."""
    cuts = np.arange(LEVELS, dtype=np.int8)
    if products == 2:
        return np.column_stack([cuts.repeat(LEVELS), np.tile(cuts, LEVELS)])
    return (_offsets(products)[:, None] + cuts[:, None]).reshape(-1, products)


def tally(group: Group, bins: Bins, add: Add) -> tuple[Array, Array]:
    """The totals above and below each corner, both (T, K, ...), from bins (J, n)."""
    periods = len(group.sizes)
    if len(bins) == 2:
        table = add((group.year * _BINS + bins[0]) * _BINS + bins[1], periods * _BINS**2)
        table = table.reshape(periods, _BINS, _BINS, *table.shape[1:])
        table = _running(_running(table).swapaxes(1, 2)).swapaxes(1, 2)
        below = table[:, :-1, :-1]
        above = (table[:, -1:, -1:] - table[:, :-1, -1:]) - table[:, -1:, :-1] + below
        shape = (periods, LEVELS**2, *table.shape[3:])
        return above.reshape(shape), below.reshape(shape)

    def up_to(position: Bins) -> Array:
        table = add(group.year * _BINS + position.clip(0, LEVELS), periods * _BINS)
        return _running(table.reshape(periods, _BINS, *table.shape[1:]))

    aboves, belows = [], []
    for offset in _offsets(len(bins)):
        moved = bins - offset[:, None]
        lowest = up_to(moved.min(axis=0))
        aboves.append(lowest[:, -1:] - lowest[:, :-1])
        belows.append(up_to(moved.max(axis=0))[:, :-1])
    return np.concatenate(aboves, axis=1), np.concatenate(belows, axis=1)


def _running(table: Array) -> Array:
    """Cumulative sums along the second axis, in place."""
    if table.ndim < 4:
        return table.cumsum(axis=1, out=table)
    for i in range(1, table.shape[1]):  # on wide rows this is several times faster
        table[:, i] += table[:, i - 1]
    return table


def fractions(group: Group, bins: Bins) -> tuple[Array, Array]:
    """The fraction of each year's firms above and below each corner, both (T, K)."""
    above, below = tally(group, bins, lambda cell, cells: np.bincount(cell, minlength=cells))
    sizes = group.sizes[:, None].astype(float)
    return above / sizes, below / sizes
