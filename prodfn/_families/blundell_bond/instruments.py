"""The instruments of difference and system GMM, all written for the equations in levels.

    differences    E[w_{t-s} (u_t - u_{t-1})] = 0     for each s in `lags`
    levels         E[(w_{t-s+1} - w_{t-s}) u_t] = 0   for the nearest s, in system GMM

Here w holds output and the inputs, and u is the dynamic equation's error, with the firm effect.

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
from ..._core.sample import Names, Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from .equation import PanelEquation
from .matrices import MatrixProduct, beside, block_diagonal, combinations, gram
from .options import BlundellBond

_MOST_INSTRUMENTS = 3000
_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class PanelInstruments:
    z: MatrixProduct  # (n, q): D' or the identity, times each block of instruments
    without_levels: int  # the columns after these are the lagged changes of system GMM
    first_gram: Array | None  # the first step weights by its inverse; None for z's own


def panel_instruments(equation: PanelEquation, family: BlundellBond) -> PanelInstruments:
    """The controls, then the lagged levels, then the lagged changes of system GMM.

    Identity weights follow the usual replications in all: raw levels, and year effects in levels.
    """
    identity = family.first_weights == "identity"
    series = equation.raw if identity else equation.series
    lagged_levels = _lagged_levels(equation, series, family)
    # A block with a row for each equation is for the levels, and any other for the differences.
    blocks = [*_exogenous(equation, family.system, identity), lagged_levels]
    without_levels = sum(block.shape[1] for block in blocks)
    if family.system:
        blocks.append(_lagged_changes(equation, series, family))
    blocks = [block for block in blocks if block.shape[1]]
    stacked = block_diagonal(blocks)
    stacked.eliminate_zeros()
    heights = [block.shape[0] for block in blocks]
    del blocks, lagged_levels  # the largest arrays of the fit, which `stacked` has copied

    n = len(equation.rows)
    to_levels = (sparse.eye(n) if height == n else equation.difference.T for height in heights)
    z = MatrixProduct(beside(*to_levels), stacked)
    first_gram = _identity_gram(equation, stacked, heights) if identity else None
    return PanelInstruments(z, without_levels, first_gram)


def describe_instruments(family: BlundellBond, names: Names, count: int) -> str:
    """The summary's line."""
    nearest, farthest = family.lags
    span = f"lags {nearest} and beyond" if farthest is None else f"lags {nearest} to {farthest}"
    parts = [f"{span} of {listing((names.output, *names.inputs), 20)} for differences"]
    if family.system:
        parts.append(f"lag {nearest - 1} of their changes for levels")
    if names.controls or names.effects:
        parts.append("the controls")
    return f"{'; '.join(parts)} ({count:,} in all)"


def _lagged_levels(equation: PanelEquation, series: Array, family: BlundellBond) -> Sparse:
    """(m, .): w_{t-s}, for the differenced equations."""
    nearest, farthest = family.lags
    rows = equation.rows[equation.differenced]
    block = _lags(equation.sample, series, rows, nearest, farthest or np.inf, family.collapse)
    if not block.shape[1]:
        raise DataError(
            f"Too few periods: instruments start {nearest} periods back, and no firm with three "
            "consecutive periods has a row that old. Lower the first entry of lags=.",
            reason="Too few periods",
        )
    return block


def _lagged_changes(equation: PanelEquation, series: Array, family: BlundellBond) -> Sparse:
    """(n, .): w_{t-s+1} - w_{t-s} at the nearest lag s, for the equations in levels."""
    changes = series - equation.sample.lag(series)
    lag = family.lags[0] - 1
    return _lags(equation.sample, changes, equation.rows, lag, lag, family.collapse)


def _identity_gram(equation: PanelEquation, stacked: Sparse, heights: list[int]) -> Array:
    """z'z, with the n equations in levels on top and the m in differences below them."""
    n = len(equation.rows)
    m = len(equation.differenced)
    to_own_rows = (sparse.eye(n + m, height, 0 if height == n else -n) for height in heights)
    return gram(MatrixProduct(beside(*to_own_rows), stacked))


def _exogenous(equation: PanelEquation, system: bool, years_in_levels: bool) -> list[Sparse]:
    """The controls as their own instruments: a block for the differences, and one for the levels.

    They serve in differences, which leaves them free to correlate with the firm effect.
    Combinations that never change, such as the constant, serve in levels.
    """
    x = equation.x[:, equation.exogenous]
    scale = equation.scale[equation.exogenous]
    changes = equation.difference @ x
    if not system:
        return [changes]
    gram_of_changes = gram(changes)
    changing = independent(gram_of_changes, scale)
    # Each other column, less the combination of the changing ones that has the same changes.
    constant = np.eye(x.shape[1])
    constant[changing] -= combinations(gram_of_changes, changing)
    rounding = abs(constant) * np.sqrt(scale[:, None] / scale) < 1e-9
    constant[rounding] = 0
    levels = x @ sparse.csr_array(np.delete(constant, changing, axis=1))
    if years_in_levels:
        yearly = _same_within_periods(x[:, changing], equation.sample.time[equation.rows])
        levels = beside(levels, x[:, changing[yearly]])
        changing = changing[~yearly]
    return [changes[:, changing], levels]


def _same_within_periods(x: Sparse, time: Ints) -> Mask:
    """Which columns are the same for all firms in each period."""
    time = renumber(time)
    counts = np.bincount(time)
    sums = (summing(np.ones(len(time)), time, len(counts)) @ x).toarray()
    squares_between = (1 / counts) @ sums**2
    squares = x.multiply(x).sum(axis=0)
    return np.isclose(squares_between, squares, rtol=1e-10, atol=0)


def _lags(
    sample: Sample, values: Array, rows: Ints, nearest: int, farthest: float, collapse: bool
) -> Sparse:
    """(rows, .): a column for each variable, lag and period, with zero where a firm lacks it.

    With `collapse`, all periods share their columns.
    """
    variables = values.shape[1]
    position, source, lag = _earlier_rows(sample, rows, nearest, farthest, variables)
    known = np.isfinite(values[source, 0])
    position = position[known]
    source = source[known]
    if not len(source):
        return sparse.csr_array((len(rows), 0))

    column = renumber(lag[known])  # among one variable's
    if not collapse:
        period_and_lag = sample.time[rows[position]] * (column.max() + 1) + column
        column = np.unique(period_and_lag, return_inverse=True)[1]
    width = int(column.max()) + 1
    count = width * variables
    if count > _MOST_INSTRUMENTS:
        reason = f"These lags make {count:,} instruments, and the limit is {_MOST_INSTRUMENTS:,}"
        raise DataError(
            f"{reason}. Use BlundellBond(collapse=True), or fewer lags, such as lags=(2, 4).",
            reason=reason,
        )

    # The compressed rows are written directly, which takes far less memory than triplets.
    by_row = np.argsort(position, kind="stable")
    data = take(values, source[by_row])
    first_columns = np.arange(0, count, width, dtype=np.int32)
    indices = column[by_row, None].astype(np.int32) + first_columns
    row_starts = np.r_[0, np.bincount(position, minlength=len(rows)).cumsum()] * variables
    compressed = (data.ravel(), indices.ravel(), row_starts.astype(np.int32))
    return sparse.csr_array(compressed, shape=(len(rows), count))


def _earlier_rows(
    sample: Sample, rows: Ints, nearest: int, farthest: float, variables: int
) -> tuple[Ints, Ints, Ints]:
    """Each pair of a row and an earlier row of its firm: position in `rows`, source and lag.

    Lags are counted on the calendar, so rows from before a gap are instruments too.
    """
    when = np.array(sample.names.times)[sample.time]
    period = np.median(when[rows] - when[rows - sample.back[rows]])
    depth = rows - np.searchsorted(sample.firm, sample.firm[rows])  # the firm's rows before it
    lags_by_row = np.clip(np.minimum(depth, farthest) - nearest + 1, 0, None)
    cells = variables * int(lags_by_row.sum())
    if cells > _MOST_CELLS:
        reason = f"The instruments hold {cells:,} numbers, and the limit is {_MOST_CELLS:,}"
        raise DataError(
            f"{reason}. Use fewer lags, such as lags=(2, 4), or fit groups of firms apart.",
            reason=reason,
        )

    positions = []
    sources = []
    lags = []
    position = np.arange(len(rows))
    for offset in range(1, depth.max() + 1):
        position = position[depth[position] >= offset]
        source = rows[position] - offset
        distance = (when[rows[position]] - when[source]) / period
        lag = np.rint(distance).astype(np.intp)
        wanted = (lag >= nearest) & (lag <= farthest) & (abs(distance - lag) < 0.05)
        positions.append(position[wanted])
        sources.append(source[wanted])
        lags.append(lag[wanted])
        position = position[distance < farthest]
    return np.concatenate(positions), np.concatenate(sources), np.concatenate(lags)
