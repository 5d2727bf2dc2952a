"""The instruments of difference and system GMM, all written for the equations in levels.

A moment z'(Du) of the differenced equation is (D'z)'u. With the instruments in that form, the
usual first step, which is efficient for independent errors of equal variance and no firm effect,
is two-stage least squares. Identity weights take z'z in place of z'DD'z, and nothing between the
two equations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Ints, Mask, Sparse, renumber, summing, take
from ..._core.linear import independent
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from .equation import DynamicEquation
from .matrices import Product, beside, combinations, diagonal, gram

_MOST_INSTRUMENTS = 3000
_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Instruments:
    z: Product  # (n, q): D' or the identity, times each block of instruments
    without_levels: int  # the columns after these are the lagged changes of system GMM
    first_gram: Array | None  # the first step weights by its inverse; None for z's own


def build(
    equation: DynamicEquation,
    system: bool,
    lags: tuple[int, int | None],
    collapse: bool,
    identity: bool,
) -> Instruments:
    """`identity` follows the usual replications in all: raw levels, and year effects in levels."""
    sample = equation.sample
    nearest, farthest = lags
    series = equation.raw if identity else equation.series
    rows = equation.rows[equation.differenced]
    levels = _lagged(sample, series, rows, nearest, farthest or np.inf, collapse)
    if not levels.shape[1]:
        raise DataError(
            f"Too few periods: instruments start {nearest} periods back, and no firm with three "
            "consecutive periods has a row that old. Lower the first entry of lags=."
        )
    # Each block is of the differenced equation or, if it has a row for each equation, of levels.
    blocks = [*_exogenous(equation, system, identity), levels]
    without_levels = sum(block.shape[1] for block in blocks)
    if system:
        changes = series - sample.lag(series)
        blocks.append(_lagged(sample, changes, equation.rows, nearest - 1, nearest - 1, collapse))
    blocks = [block for block in blocks if block.shape[1]]
    n = len(equation.rows)
    stacked = diagonal(blocks)
    stacked.eliminate_zeros()
    heights = [block.shape[0] for block in blocks]
    del blocks, levels  # the largest arrays of the fit, which `stacked` has copied
    to_levels = (sparse.eye(n) if height == n else equation.difference.T for height in heights)
    z = Product(beside(*to_levels), stacked)
    if not identity:
        return Instruments(z, without_levels, None)
    # The equations in levels, and below them those in differences.
    apart = (sparse.eye(n + len(rows), height, 0 if height == n else -n) for height in heights)
    return Instruments(z, without_levels, gram(Product(beside(*apart), stacked)))


def _exogenous(equation: DynamicEquation, system: bool, dated_in_levels: bool) -> list[Sparse]:
    """The controls instrument themselves in differences, which leaves them free to correlate with
    the firm effect. Combinations that never change, such as the constant, do so in levels.
    """
    x = equation.x[:, equation.exogenous]
    scale = equation.scale[equation.exogenous]
    changes = equation.difference @ x
    if not system:
        return [changes]
    products = gram(changes)
    moving = independent(products, scale)
    fixed = np.eye(x.shape[1])
    fixed[moving] -= combinations(products, moving)
    fixed[abs(fixed) * np.sqrt(scale[:, None] / scale) < 1e-9] = 0
    levels = x @ sparse.csr_array(np.delete(fixed, moving, axis=1))
    if dated_in_levels:
        dated = _of_the_period(x[:, moving], equation.sample.time[equation.rows])
        levels = beside(levels, x[:, moving[dated]])
        moving = moving[~dated]
    return [changes[:, moving], levels]


def _of_the_period(x: Sparse, time: Ints) -> Mask:
    """Which columns are the same for all firms in each period."""
    time = renumber(time)
    counts = np.bincount(time)
    sums = (summing(np.ones(len(time)), time, len(counts)) @ x).toarray()
    return np.isclose((1 / counts) @ sums**2, x.multiply(x).sum(axis=0), rtol=1e-10, atol=0)


def _lagged(
    sample: Sample, values: Array, rows: Ints, nearest: int, farthest: float, collapse: bool
) -> Sparse:
    """(rows, .): a column for each variable, lag and period, with zero where a firm lacks it."""
    which, source, lag = _history(sample, rows, nearest, farthest, values.shape[1])
    known = np.isfinite(values[source, 0])
    which = which[known]
    source = source[known]
    key = lag[known]
    if not len(key):
        return sparse.csr_array((len(rows), 0))
    key = renumber(key)
    if not collapse:
        key = np.unique(sample.time[rows[which]] * (key.max() + 1) + key, return_inverse=True)[1]
    width = int(key.max()) + 1
    if (count := width * values.shape[1]) > _MOST_INSTRUMENTS:
        raise DataError(
            f"These lags make {count:,} instruments, and the limit is {_MOST_INSTRUMENTS:,}. "
            "Use BlundellBond(collapse=True), or fewer lags, such as lags=(2, 4)."
        )
    order = np.argsort(which, kind="stable")
    cols = key[order, None].astype(np.int32) + np.arange(0, count, width, dtype=np.int32)
    starts = np.r_[0, np.bincount(which, minlength=len(rows)).cumsum()] * values.shape[1]
    parts = take(values, source[order]).ravel(), cols.ravel(), starts.astype(np.int32)
    return sparse.csr_array(parts, shape=(len(rows), count))


def _history(
    sample: Sample, rows: Ints, nearest: int, farthest: float, variables: int
) -> tuple[Ints, Ints, Ints]:
    """Each pair of a row and an earlier row of its firm: position in `rows`, source and lag.

    Lags are counted on the calendar, so rows from before a gap are instruments too.
    """
    when = np.array(sample.names.times)[sample.time]
    period = np.median(when[rows] - when[rows - sample.back[rows]])
    depth = rows - np.searchsorted(sample.firm, sample.firm[rows])
    cells = variables * int(np.clip(np.minimum(depth, farthest) - nearest + 1, 0, None).sum())
    if cells > _MOST_CELLS:
        raise DataError(
            f"The instruments hold {cells:,} numbers, and the limit is {_MOST_CELLS:,}. "
            "Use fewer lags, such as lags=(2, 4), or fit groups of firms apart."
        )
    which = np.arange(len(rows))
    found = []
    for offset in range(1, depth.max() + 1):
        which = which[depth[which] >= offset]
        distance = (when[rows[which]] - when[rows[which] - offset]) / period
        lag = np.rint(distance).astype(np.intp)
        wanted = (lag >= nearest) & (lag <= farthest) & (abs(distance - lag) < 0.05)
        found.append((which[wanted], rows[which[wanted]] - offset, lag[wanted]))
        which = which[distance < farthest]
    positions, sources, lags = map(np.concatenate, zip(*found, strict=True))
    return positions, sources, lags
