"""Firms by group and period, for the analyses that need only row outputs of a fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints, Mask, renumber
from .._data.design.variables import Variable, logarithm, variable
from .._data.design.weights import read_weights
from .._data.panel.groups import By, Grouping
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._data.table.kept import KeptTable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import ignored
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted
from . import row_outputs
from .fits import Analyzable, Fits
from .quantiles import one_copy
from .withholding import CellRule


def fits_of(productivity: Variable) -> Fits | None:
    return productivity._as_list() if isinstance(productivity, Analyzable) else None


def read_productivity(
    productivity: Variable, data: Data, keys: Keys, kind: str
) -> tuple[Table, Keys, Array, list[Hashable]]:
    """The table, its keys, each row's productivity, and the columns that separate technologies."""
    if (fits := fits_of(productivity)) is None:
        if data is None:
            raise FormulaError("Pass a result with productivity, or else the table as data=.")
        if kind != "net":
            raise FormulaError("kind= chooses among a result's productivities. Pass the result.")
        table = Table(data)
        read = variable if _is_markup(productivity) else logarithm
        return table, keys, read(table, keys, productivity, "productivity"), []
    table = fits.table(data)
    for name in ("entity", "time"):
        if (given := getattr(keys, name)) is not None and not _is_key(given, table, fits, name):
            warn(ignored(f"{name}=", "a result brings the keys of its fit"))
    return table, fits.keys, row_outputs.productivity(fits, data, kind).to_numpy(), fits.apart


def _is_markup(value: Variable) -> bool:
    """Markups and markdowns are decomposed in levels."""
    name = str(value if isinstance(value, str) else getattr(value, "name", "")).lower()
    return "markup" in name or "markdown" in name


def _is_key(given: By, table: Table, fits: Fits, role: str) -> bool:
    entity, time = fits.keys.columns(table)
    names = [column.name for column in entity] if role == "entity" else [time.name]
    return list(table.several(given)) == names


@dataclass(frozen=True)
class FirmsByPeriod:
    """The rows that have what an analysis needs, sorted by firm and period.

    A cell is a group's period. Cells are numbered by group, and within it by period.
    """

    rows: Ints  # (N,) positions in the table
    firm: Ints  # (N,)
    cell: Ints  # (N,)
    count: Array  # (N,) how many firms a row stands for
    group: Ints  # (cells,) places among `groups`
    time: Ints  # (cells,) places among `periods`
    groups: list[Hashable]
    periods: pd.Index
    by: list[Hashable]
    lost: int  # the table's other rows

    @classmethod
    def of(
        cls,
        table: Table,
        keys: Keys,
        fits: Fits | None,
        by: By | None,
        known: Mask,
        size: Array | None = None,
    ) -> FirmsByPeriod:
        """`known` marks the table's rows that can be used. A cell needs some `size`, if given."""
        grouping = _grouping(table, fits, by)
        panel = Panel(table, keys, unique=grouping is None)
        count = read_weights(table, keys, fits.first._specification.weights if fits else None)
        group = grouping.codes if grouping else np.zeros(len(known), dtype=np.intp)
        group[~(known & (count > 0))] = -1

        group = group[panel.order]
        cell = group * len(panel.times) + panel.time
        kept = group >= 0
        if size is not None and not (size[known] > 0).all() and kept.any():
            kept[kept] = np.bincount(cell[kept], size[panel.order[kept]])[cell[kept]] > 0
        rows = panel.order[kept].astype(np.intp)
        cell = cell[kept]
        found = cls(
            rows,
            panel.firm[kept],
            renumber(cell),
            count[rows],
            *np.divmod(np.flatnonzero(np.bincount(cell)), len(panel.times)),
            groups=list(grouping.rows) if grouping else [None],
            periods=pd.Index(list(panel.time_labels.values()), name=panel.time_name),
            by=list(grouping.columns) if grouping else [],
            lost=len(known) - len(rows),
        )
        if ((np.diff(panel.firm) == 0) & (np.diff(panel.time) == 0)).any():
            found._refuse_duplicates()
        return found

    def _refuse_duplicates(self) -> None:
        repeated = pd.Index(self._keys(self.cell)).duplicated()
        if repeated.any():
            label = self.groups[self.group[self.cell[repeated]].min()]
            raise DataError(f"Group {label!r} has a duplicated firm-year. Keep one row for each.")

    def _keys(self, cell: Ints) -> Ints:
        return self.firm.astype(np.int64) * self.cells + cell

    @property
    def cells(self) -> int:
        return len(self.group)

    @property
    def regrouped(self) -> bool:
        """Whether some firms are in several groups."""
        return bool(((np.diff(self.firm) == 0) & (np.diff(self.group[self.cell]) != 0)).any())

    def only(self, kept: Mask) -> FirmsByPeriod:
        """The same cells with fewer rows."""
        names = ("rows", "firm", "cell", "count")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def sums(self, x: Array | None = None) -> Array:
        """(cells,), of a value for each row. By default, the number of rows."""
        return np.bincount(self.cell, x, self.cells)

    def means(self, x: Array, weights: Array) -> Array:
        return self.sums(weights * x) / self.sums(weights)

    def standard_deviations(self, x: Array) -> Array:
        """With n - 1 degrees of freedom, where n counts the copies. A single firm has none: NaN."""
        rows = self.sums()
        total = self.sums(self.count)
        lightest = np.full(self.cells, np.inf)
        np.minimum.at(lightest, self.cell, self.count)
        squares = self.sums(self.count * (x - self.means(x, self.count)[self.cell]) ** 2)
        freedom = np.where(rows > 1, total - one_copy(lightest, total, rows), np.nan)
        return np.sqrt(squares / freedom)

    def same_firm_in(self, other: Ints) -> tuple[Ints, Ints]:
        """The rows whose firm is also in their cell's `other` (cells,), and its rows there.

        `other` is -1 for a cell that has none.
        """
        keys = self._keys(self.cell)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        target = other[self.cell]
        rows = np.flatnonzero(target >= 0)
        wanted = self._keys(target)[rows]
        place = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        there = keys[place] == wanted
        return rows[there], order[place[there]]

    def forbidden(self, rule: CellRule, size: Array) -> Mask:
        """(cells,): those that would disclose a firm."""
        return rule.forbids(self.cell, self.firm, size, self.cells)

    def report_lost(self, wanted: str, then: str = "") -> None:
        """`wanted` is what a row needs beside its keys."""
        if not self.cells:
            raise too_few_periods(wanted)
        if self.lost:
            rows = counted(self.lost, "row")
            wording = "Rows need their keys, {wanted}. Left out for lack of one: {rows}.{then}"
            warn(Doubt("rows-left-out", wording, wanted=wanted, rows=rows, then=then))

    def table(self, figures: Mapping[str, Array]) -> pd.DataFrame:
        """A row for each cell."""
        return pd.DataFrame(figures, self.index(self.groups, self.group, self.time))

    def index(self, groups: list[Hashable], group: Ints, time: Ints) -> pd.Index:
        """Labels for cells, from their places among `groups` and the periods."""
        if not self.by:
            return self.periods[time]
        several = cast(list[tuple[Hashable, ...]], groups)
        parts = list(zip(*several, strict=True)) if len(self.by) > 1 else [tuple(groups)]
        levels = []
        codes = []
        for name, labels in zip(self.by, parts, strict=True):
            if name != self.periods.name:  # the last level has the periods
                own, level = pd.Index(list(labels), tupleize_cols=False).factorize()
                levels.append(level.rename(name))
                codes.append(own[group])
        if not levels:
            return self.periods[time]
        names = [level.name for level in (*levels, self.periods)]
        index = pd.MultiIndex([*levels, self.periods], [*codes, time], names=names)
        return index.remove_unused_levels()


def too_few_periods(wanted: str) -> DataError:
    return DataError(f"Too few periods have {wanted}. Check those columns.")


def _grouping(table: Table, fits: Fits | None, by: By | None) -> Grouping | None:
    """A result's own groups and products, and within them those of `by`."""
    names = [*(fits.apart if fits else ()), *(() if by is None else table.several(by))]
    names = list(dict.fromkeys(names))
    if (
        fits
        and fits.grouping
        and not fits.window
        and isinstance(table, KeptTable)
        and tuple(names) == fits.by
    ):
        return fits.grouping
    return Grouping(table, names) if names or by is not None else None
