"""Counting the firms that lie wholly above and wholly below each corner.

Each product's residual is cut at `LEVELS` quantiles of its distribution over all years. A corner
names one cut for each product. One or two products use every corner. More use chains of corners
that run parallel to the diagonal, since a whole chain is counted in one pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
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

Bins = NDArray[np.int8]


def binned(w: Array) -> Bins:
    """For each residual, how many cuts lie below it. A fine histogram stands in for a sort."""
    low = w.min()
    cells = min(4 * len(w), 4096)
    scaled = w - low
    scaled *= cells / max(w.max() - low, 1e-6)
    scaled += 0.381966  # keeps round numbers off the edges, where rounding would decide
    fine = scaled.astype(np.intp)
    edges = np.bincount(fine).cumsum().searchsorted(_QUANTILES * len(w) + 1e-6)
    widths = np.empty(_BINS, dtype=np.intp)
    widths[0] = edges[0] + 1
    widths[1:-1] = edges[1:] - edges[:-1]
    widths[-1] = cells - edges[-1]
    return np.arange(_BINS, dtype=np.int8).repeat(widths).take(fine)


@dataclass(frozen=True)
class Lattice:
    """The K corners made of every `spacing`-th cut."""

    spacing: int
    chains: int  # for three products or more

    @property
    def levels(self) -> int:
        return (LEVELS - 1) // self.spacing + 1

    def thinned(self, bins: Bins) -> Bins:
        """How many of this lattice's cuts lie below each residual."""
        return bins if self.spacing == 1 else (bins + (self.spacing - 1)) // self.spacing

    def corners(self, products: int) -> Bins:
        """(K, J): a firm is above one if all its thinned bins exceed these, below if none does."""
        return _corners(self, products)

    def cells(self, bins: Bins) -> tuple[list[Array], int]:
        """Each firm-year's cell in each table that `tally` needs, and a table's cells a year."""
        width = self.levels + 1
        if len(bins) == 2:
            return [bins[0].astype(np.int16) * width + bins[1]], width**2
        cells = []
        for offset in _offsets(self, len(bins)):
            moved = bins - offset[:, None]
            cells += [end.clip(0, self.levels) for end in (moved.min(axis=0), moved.max(axis=0))]
        return cells, width

    def tally(self, tables: Sequence[Array], some: Ints | None = None) -> tuple[Array, Array]:
        """From tables (cells, ...) to the totals above and below each corner, both (T, K, ...).

        Given `some` corners, it has those alone.
        """
        width = self.levels + 1
        rest = tables[0].shape[1:]
        if len(tables) == 1:
            table = tables[0].reshape(-1, width, width, *rest)
            table = _running(_running(table).swapaxes(1, 2)).swapaxes(1, 2)
            if some is not None:
                i, j = np.divmod(some, self.levels)
                below = table[:, i, j]
                return (table[:, -1:, -1] - table[:, i, -1]) - table[:, -1, j] + below, below
            below = table[:, :-1, :-1]
            above = (table[:, -1:, -1:] - table[:, :-1, -1:]) - table[:, -1:, :-1] + below
            return above.reshape(len(table), -1, *rest), below.reshape(len(table), -1, *rest)
        sums = [_running(table.reshape(-1, width, *rest)) for table in tables]
        above = np.concatenate([lowest[:, -1:] - lowest[:, :-1] for lowest in sums[::2]], axis=1)
        below = np.concatenate([highest[:, :-1] for highest in sums[1::2]], axis=1)
        return (above, below) if some is None else (above[:, some], below[:, some])

    def fractions(self, group: Group, bins: Bins) -> tuple[Array, Array]:
        """The fraction of each year's firms above and below each corner, both (T, K)."""
        cells, size = self.cells(bins)
        first = group.year * size
        size = len(group.sizes) * size
        tables: list[Any] = [np.bincount(first + cell, minlength=size) for cell in cells]
        above, below = self.tally(tables)
        sizes = group.sizes[:, None].astype(float)
        return above / sizes, below / sizes


FINE = Lattice(1, 13)  # for the set estimate
COARSE = Lattice(2, 5)  # for tests, where each further inequality raises the critical value


@cache
def _offsets(lattice: Lattice, products: int) -> Bins:
    """(chains, J): the diagonal, and a fixed sample of chains beside it."""
    chains = np.arange(lattice.chains if products > 1 else 1)[:, None]
    spread = (chains * np.sqrt(np.arange(products) + np.pi) + 0.5) % 1 - 0.5
    return np.rint(10 / lattice.spacing * spread).astype(np.int8)


@cache
def _corners(lattice: Lattice, products: int) -> Bins:
    cuts = np.arange(lattice.levels, dtype=np.int8)
    if products == 2:
        return np.column_stack([cuts.repeat(len(cuts)), np.tile(cuts, len(cuts))])
    return (_offsets(lattice, products)[:, None] + cuts[:, None]).reshape(-1, products)


def _running(table: Array) -> Array:
    """Cumulative sums along the second axis, in place."""
    if table.ndim < 4:
        return table.cumsum(axis=1, out=table)
    for i in range(1, table.shape[1]):  # on wide rows this is several times faster
        table[:, i] += table[:, i - 1]
    return table
