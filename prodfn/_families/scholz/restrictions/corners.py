"""The corners c, and P_t(w > c) and P_t(w <= c): the firms wholly above and wholly below each.

Each product's residual is cut at `CUTS` quantiles of its distribution over all years. A corner
names one cut for each product. One or two products use every corner. More use chains of corners
that run parallel to the diagonal, since a whole chain is counted in one pass.

A product set has J products, n firm-years, T years and K corners.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._core.arrays import Array, Ints
from ..product_sets import ProductSetPanel

CUTS = 39
# Evenly spaced in units of their own sampling error, from 0.15% to 99.85%.
QUANTILES = np.sin(np.pi / 2 * np.arange(1, CUTS + 1) / (CUTS + 1)) ** 2
_MOST_HISTOGRAM_CELLS = 4096
_CHAIN_SPREAD = 10  # the width, in cuts, of the band around the diagonal that holds the chains

Bins = NDArray[np.int8]  # for each residual, how many cuts lie below it


def binned(w: Array) -> Bins:
    """The bins of one product's residuals (n,). A fine histogram stands in for a sort."""
    low = w.min()
    cells = min(4 * len(w), _MOST_HISTOGRAM_CELLS)
    scaled = w - low
    scaled *= cells / max(w.max() - low, 1e-6)
    scaled += 0.381966  # keeps round numbers off the edges, where rounding would decide
    cell = scaled.astype(np.intp)
    cell_of_cut = np.bincount(cell).cumsum().searchsorted(QUANTILES * len(w) + 1e-6)
    cells_in_bin = np.empty(CUTS + 1, dtype=np.intp)
    cells_in_bin[0] = cell_of_cut[0] + 1
    cells_in_bin[1:-1] = cell_of_cut[1:] - cell_of_cut[:-1]
    cells_in_bin[-1] = cells - cell_of_cut[-1]
    bin_of_cell = np.arange(CUTS + 1, dtype=np.int8).repeat(cells_in_bin)
    return bin_of_cell.take(cell)


@dataclass(frozen=True)
class CornerLattice:
    """The K corners made of every `spacing`-th cut.

    Firms are counted in frequency tables, whose cumulative sums give the totals at every corner.
    Two products have one table, of their joint bins. Any other number has two for each chain: one
    of a firm's lowest bin along it, and one of its highest.
    """

    spacing: int
    chains: int  # for three products or more

    @property
    def cuts(self) -> int:
        return (CUTS - 1) // self.spacing + 1

    def thinned(self, bins: Bins) -> Bins:
        """How many of this lattice's cuts lie below each residual."""
        if self.spacing == 1:
            return bins
        return (bins + (self.spacing - 1)) // self.spacing

    def corners(self, products: int) -> Bins:
        """(K, J): a firm is above one if all its thinned bins exceed these, below if none does."""
        return _corners(self, products)

    def fractions(self, panel: ProductSetPanel, bins: Bins) -> tuple[Array, Array]:
        """P_t(w > c) and P_t(w <= c), both (T, K), from thinned bins (J, n)."""
        cells, cells_per_year = self.cells(bins)
        first_cell = panel.year * cells_per_year
        length = len(panel.sizes) * cells_per_year
        tables: list[Any] = [np.bincount(first_cell + cell, minlength=length) for cell in cells]
        above, below = self.totals(tables)
        firms = panel.sizes[:, None].astype(float)
        return above / firms, below / firms

    def cells(self, bins: Bins) -> tuple[list[Array], int]:
        """Each firm-year's cell (n,) in each frequency table, and a table's number of cells."""
        width = self.cuts + 1
        if len(bins) == 2:
            return [bins[0].astype(np.int16) * width + bins[1]], width**2
        cells = []
        for offset in _chain_offsets(self, len(bins)):
            along_chain = bins - offset[:, None]
            cells.append(along_chain.min(axis=0).clip(0, self.cuts))
            cells.append(along_chain.max(axis=0).clip(0, self.cuts))
        return cells, width

    def totals(self, tables: Sequence[Array], corners: Ints | None = None) -> tuple[Array, Array]:
        """The totals above and below each corner, or each of these `corners`, both (T, K, ...).

        The frequency tables are (T * cells, ...), and are overwritten.
        """
        if len(tables) == 1:
            return self._totals_of_two_products(tables[0], corners)
        above, below = self._totals_along_chains(tables)
        if corners is None:
            return above, below
        return above[:, corners], below[:, corners]

    def _totals_of_two_products(self, table: Array, corners: Ints | None) -> tuple[Array, Array]:
        """With F(i, j) the total whose bins are at most i and j, and `end` the last bin:

        below(i, j) = F(i, j)
        above(i, j) = F(end, end) - F(i, end) - F(end, j) + F(i, j)
        """
        width = self.cuts + 1
        rest = table.shape[1:]
        f = _cumulated(table.reshape(-1, width, width, *rest))
        f = _cumulated(f.swapaxes(1, 2)).swapaxes(1, 2)
        if corners is not None:
            i, j = np.divmod(corners, self.cuts)
            below = f[:, i, j]
            above = f[:, -1:, -1] - f[:, i, -1] - f[:, -1, j] + below
            return above, below
        below = f[:, :-1, :-1]
        above = f[:, -1:, -1:] - f[:, :-1, -1:] - f[:, -1:, :-1] + below
        return above.reshape(len(f), -1, *rest), below.reshape(len(f), -1, *rest)

    def _totals_along_chains(self, tables: Sequence[Array]) -> tuple[Array, Array]:
        """A firm is above a chain's corner if its lowest bin is, and below if its highest is."""
        shape = (-1, self.cuts + 1, *tables[0].shape[1:])
        by_lowest = [_cumulated(table.reshape(shape)) for table in tables[::2]]
        by_highest = [_cumulated(table.reshape(shape)) for table in tables[1::2]]
        above = np.concatenate([f[:, -1:] - f[:, :-1] for f in by_lowest], axis=1)
        below = np.concatenate([f[:, :-1] for f in by_highest], axis=1)
        return above, below


FINE = CornerLattice(spacing=1, chains=13)  # for the set estimate
# For tests, where each further inequality raises the critical value.
COARSE = CornerLattice(spacing=2, chains=5)


@cache
def _chain_offsets(lattice: CornerLattice, products: int) -> Bins:
    """(chains, J): the diagonal, and a fixed sample of chains beside it."""
    chain = np.arange(lattice.chains if products > 1 else 1)[:, None]
    # Multiples of an irrational number fall evenly between -1/2 and 1/2.
    irrational = np.sqrt(np.arange(products) + np.pi)
    uniform = (chain * irrational + 0.5) % 1 - 0.5
    return np.rint(_CHAIN_SPREAD / lattice.spacing * uniform).astype(np.int8)


@cache
def _corners(lattice: CornerLattice, products: int) -> Bins:
    cuts = np.arange(lattice.cuts, dtype=np.int8)
    if products == 2:
        return np.column_stack([cuts.repeat(len(cuts)), np.tile(cuts, len(cuts))])
    by_chain = _chain_offsets(lattice, products)[:, None] + cuts[:, None]
    return by_chain.reshape(-1, products)


def _cumulated(table: Array) -> Array:
    """Cumulative sums along the second axis, in place."""
    if table.ndim < 4:
        return table.cumsum(axis=1, out=table)
    for i in range(1, table.shape[1]):  # on wide rows this is several times faster
        table[:, i] += table[:, i - 1]
    return table
