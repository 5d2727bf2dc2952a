"""Splitting a table into groups of rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..._core.arrays import Ints, Mask
from ..._diagnostics.errors import DataError, FormulaError
from ..table.labels import categories, label_doubts, positions_among
from ..table.table import Table

By = Hashable | list[Hashable]  # one column or several


class Grouping:
    """`rows` maps each group's label, a tuple for several columns, to its positions."""

    def __init__(self, table: Table, by: By) -> None:
        self.table = table
        self.columns = table.several(by)
        if not self.columns:
            raise FormulaError("by needs the name of a column, or a list of them.")
        codes, levels = zip(*(categories(table.column(name)) for name in self.columns), strict=True)
        self.name = " and ".join(map(str, self.columns))
        self.doubts = label_doubts(dict(zip(self.columns, levels, strict=True)))
        known = np.min(codes, axis=0) >= 0
        self.missing = np.flatnonzero(~known)
        rows = np.flatnonzero(known)
        if not len(rows):
            raise DataError(f"No row has a value for {self.name}. Check by=.")
        ranks = [_rank(table.column(n), code) for n, code in zip(self.columns, codes, strict=True)]
        rows = rows[np.lexsort([x[rows] for x in ranks[::-1]])]
        edges = np.flatnonzero(np.diff([code[rows] for code in codes]).any(axis=0)) + 1
        self.rows: dict[Hashable, Ints] = {}
        for part in np.split(rows, edges):
            label = tuple(
                plain(one[code[part[0]]]) for code, one in zip(codes, levels, strict=True)
            )
            self.rows[label if len(label) > 1 else label[0]] = part

    @property
    def codes(self) -> Ints:
        """Each row's place among the groups, or -1."""
        codes = np.full(len(self.table.index), -1)
        for code, (label, rows) in enumerate(self.rows.items()):
            codes[rows[self.own(label)]] = code
        return codes

    def matches(self, known: Sequence[Hashable]) -> dict[Hashable, Hashable]:
        """From each group's label to the same among another table's, where that has it."""
        found = positions_among(_as_index(known), _as_index(list(self.rows)))
        return {label: known[i] for label, i in zip(self.rows, found, strict=True) if i >= 0}

    def own(self, label: Hashable) -> Mask:
        """Which of a group's rows get their outputs from its fit."""
        return np.ones(len(self.rows[label]), dtype=bool)


def _as_index(labels: Sequence[Hashable]) -> pd.Index:
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def _rank(column: pd.Series, codes: Ints) -> Ints:
    """A categorical column keeps its own order."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return codes
    first = np.zeros(codes.max() + 1, dtype=np.intp)
    first[codes[codes >= 0]] = column.cat.codes.to_numpy()[codes >= 0]
    return first[codes]


def plain(label: Hashable) -> Hashable:
    """A Python value, and a whole number where missing values made the column float."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label
