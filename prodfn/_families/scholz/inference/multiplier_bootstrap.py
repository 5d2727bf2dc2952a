"""The multiplier bootstrap of the largest studentized inequality.

A draw gives each cluster a random sign e. With a = P_t(w > c) among n_t firms and b = P_s(w <= c)
among n_s, an inequality's draw is

    [ sum_t e_i (1{w_i > c} - a) / n_t  +  sum_s e_i (1{w_i <= c} - b) / n_s ] / standard error,

where sum_t runs over the firms of year t. There are B draws, and a product set has T years.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...._core.arrays import Array, Ints
from ..product_sets import ProductSetPanel
from ..restrictions.corners import COARSE
from ..restrictions.inequalities import Inequalities

DRAWS = 500
_DRAWN_TOGETHER = 50  # draws whose signs are generated at once, which fixes the meaning of a seed
_MOST_BLOCKS = 4096
_MOST_AT_ONCE = 128  # inequalities, so that their draws stay in the processor's cache


class Multipliers:
    """Sums of one product set's signs. Small integers add fast and exactly.

    `block` (n,) is each firm-year's row of `signs` (blocks, B), and `packed` is `pack(signs)`.
    """

    def __init__(self, panel: ProductSetPanel, block: Ints, signs: Array, packed: Array) -> None:
        self._signs = signs
        self._packed = packed
        self._order = np.argsort(block, kind="stable")
        self._block_starts = np.searchsorted(block[self._order], np.arange(len(signs) + 1))
        self.by_year = self.sums(panel.year, len(panel.sizes)).astype(np.float32)  # (T, B)

    def sums(self, cell: Ints, cells: int) -> Array:
        """(cells, B): the sum of the signs in each cell, from each firm-year's `cell` (n,)."""
        fits_a_byte = np.bincount(cell).max() < 128
        if not fits_a_byte:
            return self._sums_of(self._signs, cell, cells)
        packed = self._sums_of(self._packed, cell, cells)
        packed += 128  # so that the low byte borrows nothing from the high one
        packed ^= 128
        return packed.astype("<i2", copy=False).view(np.int8).astype(self._signs.dtype)

    def _sums_of(self, signs: Array, cell: Ints, cells: int) -> Array:
        from scipy.sparse import csc_array

        ones = np.ones(len(cell), signs.dtype)
        entries = (ones, cell[self._order], self._block_starts)
        firms_by_cell_and_block = csc_array(entries, shape=(cells, len(signs)))
        return firms_by_cell_and_block @ signs


def pack(signs: Array) -> Array:
    """Two draws in the bytes of one integer, which halves the work on sums that fit a byte."""
    return (signs[:, ::2] + 256 * signs[:, 1::2]).astype(np.int16)


def draw_multipliers(product_sets: Sequence[ProductSetPanel], seed: int) -> list[Multipliers]:
    """Each product set's multipliers. A cluster has the same signs in all of them."""
    clusters = max(int(panel.cluster.max()) for panel in product_sets) + 1
    fits_16_bits = all(panel.sizes.max() < 2**15 for panel in product_sets)
    block, signs, packed = _random_signs(seed, clusters, fits_16_bits)
    return [Multipliers(panel, block[panel.cluster], signs, packed) for panel in product_sets]


@lru_cache(maxsize=1)
def _random_signs(seed: int, clusters: int, fits_16_bits: bool) -> tuple[Ints, Array, Array]:
    """Each cluster's block, and the blocks' signs (blocks, B), plain and packed.

    A block is a cluster. Very many clusters are pooled at random, which leaves blocks independent
    and bounds the memory. `fits_16_bits` is said of the sum of any year's signs.
    """
    rng = np.random.default_rng(seed)
    block = rng.permutation(clusters) % _MOST_BLOCKS
    shape = (DRAWS // _DRAWN_TOGETHER, min(clusters, _MOST_BLOCKS), _DRAWN_TOGETHER)
    batches = 2 * rng.integers(2, size=shape, dtype=np.int8) - 1
    signs = np.hstack(list(batches), dtype=np.int16 if fits_16_bits else np.int32)
    return block, signs, pack(signs)


@dataclass(frozen=True)
class _NearlyBinding:
    """m inequalities, with the weights that turn sums of signs into their draws."""

    high: Ints  # (m,) t
    low: Ints  # (m,) s
    corner: Ints  # (m,) c
    on_above: Array  # (m, 1): 1 / (n_t standard error), on the signs above the corner in year t
    on_below: Array  # (m, 1): 1 / (n_s standard error), on the signs below it in year s
    on_years: Array  # (m, T): a and b times those, on all the signs of years t and s


def bootstrap_maxima(
    inequalities: Inequalities, multipliers: Multipliers, most_slack: float
) -> Array:
    """(B,): each draw's largest studentized inequality.

    Those that hold by more than `most_slack` standard errors are left out (moment selection).
    """
    draws = multipliers.by_year.shape[1]
    batches = list(_select_moments(inequalities, most_slack))
    if not batches:
        return np.zeros(draws)
    corners = np.flatnonzero(np.bincount(np.concatenate([batch.corner for batch in batches])))
    signs_above, signs_below = _signs_at_corners(inequalities, multipliers, corners)
    maxima = np.full(draws, -np.inf)
    for batch in batches:
        place = corners.searchsorted(batch.corner)
        studentized = batch.on_above * signs_above[place, batch.high].astype(np.float32)
        studentized += batch.on_below * signs_below[place, batch.low].astype(np.float32)
        studentized -= batch.on_years @ multipliers.by_year
        maxima = np.maximum(maxima, studentized.max(axis=0))
    return maxima


def _select_moments(inequalities: Inequalities, most_slack: float) -> Iterator[_NearlyBinding]:
    """The inequalities that fail, or hold by less than `most_slack` standard errors, in batches.

    standard error = sqrt(p (1 - p) (1 / n_t + 1 / n_s)),  p = (n_t a + n_s (1 - b)) / (n_t + n_s)
    """
    n = inequalities.panel.sizes.astype(float)
    largest_error = np.sqrt(0.5 / n.min())
    for t, s, c in inequalities.exceeding(-most_slack * largest_error):
        above = inequalities.above[t, c]
        not_below = 1 - inequalities.below[s, c]
        p = (n[t] * above + n[s] * not_below) / (n[t] + n[s])
        error = np.sqrt((p * (1 - p)).clip(0) * (1 / n[t] + 1 / n[s]))
        selected = np.flatnonzero((error > 1e-9) & (above - not_below > -most_slack * error))
        for first in range(0, len(selected), _MOST_AT_ONCE):
            i = selected[first : first + _MOST_AT_ONCE]
            on_above = 1 / (error[i] * n[t[i]])
            on_below = 1 / (error[i] * n[s[i]])
            on_years = np.zeros((len(i), len(n)), np.float32)
            row = np.arange(len(i))
            on_years[row, t[i]] = on_above * above[i]
            on_years[row, s[i]] = on_below * (1 - not_below[i])
            yield _NearlyBinding(
                high=t[i],
                low=s[i],
                corner=c[i],
                on_above=on_above.astype(np.float32)[:, None],
                on_below=on_below.astype(np.float32)[:, None],
                on_years=on_years,
            )


def _signs_at_corners(
    inequalities: Inequalities, multipliers: Multipliers, corners: Ints
) -> tuple[Array, Array]:
    """The sums of the signs of the firms above and below these corners, both (corners, T, B)."""
    panel = inequalities.panel
    years = len(panel.sizes)
    cells, size = COARSE.cells(inequalities.bins)
    tables = []
    for cell in cells:
        # The years go beside the draws, where long rows add faster.
        sums = multipliers.sums(cell.astype(np.intp) * years + panel.year, size * years)
        tables.append(sums.reshape(size, years, -1))
    above, below = COARSE.totals(tables, corners)
    return above[0], below[0]
