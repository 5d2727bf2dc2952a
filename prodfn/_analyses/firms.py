"""Firms' productivity by group and period, for the analyses that need nothing else of a fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.design.variables import Variable, level, variable
from .._data.design.weights import read_weights
from .._data.panel.groups import By, Grouping
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._data.table.table import Data, Table
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn, warnings_withheld
from .._diagnostics.wording import counted
from . import row_outputs
from .fits import Analyzable

# By the period's code, a row for each firm: its `omega`, the `count` of firms that it stands for,
# and its `weight`, which is its size times that count.
Periods = dict[int, pd.DataFrame]
PeriodRows = Iterable[tuple[int, dict[str, object]]]


def read_productivity(
    productivity: Variable, data: Data, keys: Keys, kind: str
) -> tuple[Table, Keys, Array, list[Hashable]]:
    """The table, its keys, each row's productivity, and the columns that separate technologies."""
    if not isinstance(productivity, Analyzable):
        if data is None:
            raise FormulaError("Pass a result with productivity, or else the table as data=.")
        if kind != "net":
            raise FormulaError("kind= chooses among a result's productivities. Pass the result.")
        table = Table(data)
        return table, keys, variable(table, keys, productivity, "productivity"), []
    fits = productivity._as_list()
    values = row_outputs.productivity(fits, data, kind).to_numpy()
    apart = list(fits.by[:-1] if fits.window else fits.by)
    if fits.keys.product is not None:
        apart.append(fits.keys.product)
    return fits.table(data), fits.keys, values, apart


@dataclass(frozen=True)
class FirmsByPeriod:
    groups: dict[Hashable, Periods]
    by: list[Hashable]
    labels: pd.Index  # of the periods
    sizes: pd.Series
    lost: int  # rows that lack something
    regrouped: bool  # whether some firms change group

    @classmethod
    def of(
        cls,
        productivity: Variable,
        sizes: Variable,
        data: Data,
        keys: Keys,
        by: By | None,
        kind: str,
        *,
        with_shock: bool = False,
    ) -> FirmsByPeriod:
        """With `sizes` of None, all firms weigh the same. `with_shock` adds the column `shock`."""
        table, keys, values, kept = read_productivity(productivity, data, keys, kind)
        by = list(dict.fromkeys([*kept, *([] if by is None else Grouping(table, by).columns)]))
        panel = Panel(table, keys, unique=not by)
        size = np.ones(len(values))
        if sizes is not None:
            size = level(table, keys, sizes, "weights", np.flatnonzero(np.isfinite(values)))
        sampling = None
        if isinstance(productivity, Analyzable):
            sampling = productivity._as_list().first._specification.weights
        count = read_weights(table, keys, sampling)
        frame = pd.DataFrame({"omega": values, "count": count, "weight": size * count})
        if with_shock:
            with warnings_withheld():  # net productivity has given them
                total = read_productivity(productivity, data, keys, "total")[2]
            frame["shock"] = np.nan_to_num(total - values)
        frame = frame.iloc[panel.order].assign(firm=panel.firm, time=panel.time)
        frame = frame[np.isfinite(frame.omega) & (frame.weight >= 0) & (frame["count"] > 0)]
        groups = {}
        used = 0
        members = 0
        for label, rows in (Grouping(table, by).rows if by else {None: panel.order}).items():
            own = frame[frame.index.isin(rows)]
            if own.duplicated(["firm", "time"]).any():
                raise DataError(
                    f"Group {label!r} has a duplicated firm-year. Keep one row for each."
                )
            groups[label] = {
                t: x.set_index("firm") for t, x in own.groupby("time") if x.weight.any()
            }
            members += own.firm.nunique()
            used += sum(map(len, groups[label].values()))
        labels = pd.Index(list(panel.time_labels.values()), name=panel.time_name)
        regrouped = keys.product is None and members > frame.firm.nunique()
        lost = len(table.index) - used
        return cls(groups, by, labels, pd.Series(size[frame.index]), lost, regrouped)

    def table(
        self, lines: Callable[[Periods], PeriodRows], wanted: str, then: str = ""
    ) -> pd.DataFrame:
        """A row for each group and period. `wanted` is what a row needs beside its keys."""
        parts = {}
        for label, periods in self.groups.items():
            if found := dict(lines(periods)):
                parts[label] = pd.DataFrame(list(found.values()), index=self.labels[list(found)])
        if not parts:
            raise DataError(f"Too few periods have {wanted}. Check those columns.")
        if self.lost:
            rows = counted(self.lost, "row")
            wording = "Rows need their keys, {wanted}. Left out for lack of one: {rows}.{then}"
            warn(Doubt("rows-left-out", wording, wanted=wanted, rows=rows, then=then))
        if not self.by:
            return parts[None]
        stacked = pd.concat(parts, names=self.by)
        if self.labels.name in self.by:  # the last level has the periods already
            return stacked.droplevel(self.by.index(self.labels.name))
        return stacked


def mean(firms: pd.DataFrame, weights: str = "count") -> float:
    return float(firms[weights] @ firms.omega / firms[weights].sum())
