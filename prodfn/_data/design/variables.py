"""Variables that an analysis names after the fit, such as weights or spending."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints
from ..._diagnostics.errors import DataError
from ..._diagnostics.warn import warn
from ..checks.values import column_doubts
from ..formula.grammar import read_term
from ..panel.keys import Keys
from ..panel.panel import Panel
from ..table.table import Table
from ..terms.columns import Builder

Variable = Any  # a column's name, a term, or a number for each row


def variable(table: Table, keys: Keys, value: Variable, what: str) -> Array:
    """One number a row, in the table's order, from a column's name, a term or the values."""
    if isinstance(value, Hashable) and value in table:
        return table.numbers(table.column(value))
    if isinstance(value, str):
        panel = Panel(table, keys, unique=False)
        out = np.full(len(table.index), np.nan)
        out[panel.order] = Builder(table, panel, {}).variable(read_term(value, what))
        return out
    if isinstance(value, pd.Series) and not value.index.equals(table.index):
        if value.index.has_duplicates or not table.index.isin(value.index).any():
            raise DataError(f"The index of {what} does not match the table's. Name a column.")
        value = value.reindex(table.index)
    if np.shape(value) != (len(table.index),):
        raise DataError(f"{what} must be a column's name, a term, or one number for each row.")
    return table.numbers(
        pd.Series(np.asarray(value) if not isinstance(value, pd.Series) else value, name=what)
    )


def level(table: Table, keys: Keys, value: Variable, what: str, needed: Ints) -> Array:
    """A variable in levels, which must not be negative on the `needed` rows."""
    x = variable(table, keys, value, what)
    if len(negative := np.sort(needed[x[needed] < 0])):
        raise DataError(
            f"{what} must be in levels, and is negative in {table.rows(negative)}. For a column "
            'in logs write "exp(name)"; otherwise make those values missing.'
        )
    if isinstance(value, str) and value in table:
        warn(*column_doubts(x, value, table))
    return np.where(np.isfinite(x) & (x >= 0), x, np.nan)
