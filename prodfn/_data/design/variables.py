"""Variables that an analysis names after the fit, such as weights or spending.

Every analysis reads them here, so the same rules guard them all:

    variable     the values belong to the table's rows
    measured     and none is a code for a missing value
    level        and they are not negative
    size         and they do not look like logs
    logarithm    or else: they are measured, and do not look like levels
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._diagnostics.warn import warn
from ..checks.levels import looks_unlogged
from ..checks.logged import logs_doubt, looks_logged_alone
from ..checks.odd_values import Scale
from ..checks.values import column_doubts, regression_doubts
from ..formula.grammar import read_term
from ..panel.keys import Keys
from ..panel.panel import Panel
from ..table.table import Table, holds_numbers
from ..terms.columns import Builder

Variable = Any  # a column's name, a term, or a number for each row

_MOSTLY = 0.8  # of the values other than zero
_FEWEST_VALUES = 20  # that tell a column's sign, where fewer may be codes


def variable(table: Table, keys: Keys, value: Variable, what: str) -> Array:
    """One number a row, in the table's order, from a column's name, a term or the values."""
    return _read(table, keys, value, what, None)[0]


def measured(table: Table, keys: Keys, value: Variable, what: str) -> Array:
    """A variable in levels, with a warning if it holds codes for missing values."""
    x, doubts = _read(table, keys, value, what, "levels")
    warn(*doubts)
    return x


def level(table: Table, keys: Keys, value: Variable, what: str, needed: Ints) -> Array:
    """A measured variable, which must not be negative on the `needed` rows."""
    return non_negative(measured(table, keys, value, what), table, what, needed)


def size(table: Table, keys: Keys, value: Variable, what: str, needed: Ints) -> Array:
    """A level that measures firms' size, where there is no related log to compare it with."""
    x = level(table, keys, value, what, needed)
    if looks_logged_alone(x[needed]):
        warn(logs_doubt([what]))
    return x


def logarithm(table: Table, keys: Keys, value: Variable, what: str) -> Array:
    """A variable that must be in logs. Codes would explain its looks, so they come first."""
    x, doubts = _read(table, keys, value, what, "logs")
    if not doubts and looks_unlogged(x):
        wording = '{what} must be in logs, and looks like levels. Write "log(name)".'
        doubts = (Doubt("levels-for-logs", wording, what=what),)
    warn(*doubts)
    return x


def non_negative(x: Array, table: Table, what: str, needed: Ints) -> Array:
    """The values, with NaN for those that are no level and that are not `needed`."""
    if len(negative := np.sort(needed[x[needed] < 0])):
        require_sign(x[needed], what)
        raise DataError(
            f"{what} must be in levels, and is negative in {table.rows(negative)}. For a column "
            'in logs write "exp(name)"; otherwise make those values missing.'
        )
    return np.where(np.isfinite(x) & (x >= 0), x, np.nan)


def require_sign(x: Array, what: str) -> None:
    """Accounts may book spending as a negative number."""
    negative = x[x < 0]
    mostly = len(negative) > _MOSTLY * np.count_nonzero(abs(x) > 0)
    if mostly and len(pd.unique(negative)) >= _FEWEST_VALUES:
        raise DataError(
            f"{what} must be in levels, and most of its values are negative. If it is booked as an "
            'outflow, turn its sign with "I(-name)". For a column in logs write "exp(name)".'
        )


def _read(
    table: Table, keys: Keys, value: Variable, what: str, scale: Scale | None
) -> tuple[Array, Doubts]:
    """The values, and with a `scale` the doubts about codes among them."""
    if isinstance(value, Hashable) and value in table:
        x = table.numbers(table.column(value))
        return x, column_doubts(x, str(value), table, scale) if scale else ()
    if isinstance(value, str):
        panel = Panel(table, keys, unique=False)
        builder = Builder(table, panel, {})
        x = np.full(len(table.index), np.nan)
        x[panel.order] = builder.variable(read_term(value, what))
        return x, regression_doubts(table, panel, builder, ()) if scale else ()
    name = what
    if isinstance(value, pd.Series):
        name = what if value.name is None else str(value.name)
        value = _aligned(value, table, what)
    if np.shape(value) != (len(table.index),):
        raise DataError(f"{what} must be a column's name, a term, or one number for each row.")
    if not isinstance(value, pd.Series):
        return table.numbers(pd.Series(np.asarray(value), name=what)), ()
    x = table.numbers(pd.Series(value, name=what))
    return x, column_doubts(x, name, table, scale) if scale else ()


def _aligned(given: pd.Series, table: Table, what: str) -> pd.Series:
    """A series on the table's index, with a warning if it seems to be another table's."""
    aligned = given
    if not given.index.equals(table.index):
        if given.index.has_duplicates or not table.index.isin(given.index).any():
            raise DataError(f"The index of {what} does not match the table's. Name a column.")
        aligned = given.reindex(table.index)
    if _is_misaligned(given, aligned, table):
        wording = (
            "The series given as {what} seems to come from another table, as after filtering or "
            "sorting and reset_index(), so its index may match other firms' rows. Add it to the "
            "table first, and name that column."
        )
        warn(Doubt("misaligned-series", wording, what=what))
    return aligned


def _is_misaligned(given: pd.Series, aligned: pd.Series, table: Table) -> bool:
    """Labels that only count the rows mean nothing in a table with other rows.

    The table's own column of the same name settles it, where the values or their order agree.
    """
    if given.name is not None and given.name in table and holds_numbers(given):
        own = table.column(given.name)
        if holds_numbers(own):
            x = table.numbers(aligned)
            column = table.numbers(own)
            known = np.isfinite(x + column)
            if np.allclose(x[known], column[known]):
                return False
            if np.array_equal(np.sort(table.numbers(given)), np.sort(column), equal_nan=True):
                return True
            if _rank_correlation(x[known], column[known]) > 0.99:  # as in other units
                return False
    if _counts_rows(table.index) and len(given) > len(table.index):
        return True
    return _counts_rows(given.index) and not table.index.isin(given.index).all()


def _counts_rows(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def _rank_correlation(x: Array, y: Array) -> float:
    with np.errstate(all="ignore"):
        return float(pd.Series(x).rank().corr(pd.Series(y).rank()))
