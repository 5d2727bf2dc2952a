"""The panel's structure: who and when each row is, their order, and calendar lags."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints
from .._core.records import record
from .._errors import DataError, FormulaError, counted
from .calendar import read_time, time_label
from .table import Table, categories

CASE_DOUBT = "Ids that differ only in case or spacing"
_TOLERANCE = 0.01  # of a period, for fractional years such as 1990.0833


@record("keys")
@dataclass(frozen=True)
class Keys:
    """How to find firms and periods in a table. None stands for a level of its index."""

    entity: Hashable | None
    time: Hashable | None
    period: float | None
    unit: str | None = None  # what dates are counted in
    product: Hashable | None = None

    def __post_init__(self) -> None:
        period = self.period
        if period is not None and not (isinstance(period, numbers.Real) and 0 < period < np.inf):
            raise FormulaError(
                f"period must be a positive number, the length of one lag, not {period!r}. "
                "The column of years goes in time=."
            )

    def columns(self, table: Table) -> tuple[pd.Series, pd.Series]:
        if None in (self.entity, self.time) and table.index_levels != 2:
            missing = [f"{role}=" for role in ("entity", "time") if getattr(self, role) is None]
            raise DataError(
                f"Say which columns hold the firm and the period: pass {' and '.join(missing)}, "
                "or give the table a two-level index of firm and period."
            )
        entity = table.level(0) if self.entity is None else table.column(self.entity)
        time = table.level(1) if self.time is None else table.column(self.time)
        if entity.name == time.name:
            raise DataError(f"{entity.name!r} is both the entity and the time. Name two columns.")
        return entity, time


class Panel:
    """The rows that have all their keys, sorted by them. `order` gives their positions.

    Only a panel that is `unique`, with no two rows under the same keys, has valid lags.
    """

    def __init__(self, table: Table, keys: Keys, unique: bool = True) -> None:
        self.entity_column, time = keys.columns(table)
        self.entity_name, self.time_name = self.entity_column.name, time.name
        firm, self.firms = categories(self.entity_column)
        when, self.times, unit = read_time(time, firm, keys.unit)
        self.unkeyed = {self.entity_name: firm < 0, self.time_name: (firm >= 0) & (when < 0)}
        product, self.products = None, pd.Index([])
        if keys.product is not None:
            product, self.products = categories(table.column(keys.product))
            self.unkeyed[keys.product] = (firm >= 0) & (when >= 0) & (product < 0)
        rows = np.flatnonzero((firm >= 0) & (when >= 0))
        if not len(rows):
            raise DataError(
                f"Too few rows: none has both {self.entity_name!r} and {self.time_name!r}. "
                "Check that these are the columns of firms and periods."
            )
        key = firm[rows] * len(self.times) + when[rows]
        self._stride = len(self.products) + 1
        if product is not None:  # a row that lacks its product stays, to spoil its firm-year
            key = key * self._stride + product[rows] + 1
        sort = np.argsort(key, kind="stable")
        self.order, self._key = rows[sort], key[sort]
        self.firm, self.time = firm[self.order], when[self.order]
        self.product = None if product is None else product[self.order]
        if unique:
            self._refuse_duplicates(table, time, keys.product)

        gaps = np.diff(self.times[self.time])[np.diff(self.firm) == 0]
        gaps = gaps[gaps > 0]
        period = keys.period or (float(f"{gaps.min():.6g}") if len(gaps) else 1.0)
        self.keys = replace(keys, period=period, unit=unit)
        self.period = float(period)
        self.period_doubts = () if keys.period else self._period_doubts(gaps)
        self.doubts = self._id_doubts() + self.period_doubts
        self._earlier: dict[int, Ints] = {}

    @property
    def time_labels(self) -> dict[float, Any]:
        """Each distinct time as a user would write it."""
        return {time: time_label(time, self.keys.unit) for time in self.times.tolist()}

    def _refuse_duplicates(self, table: Table, time: pd.Series, product: Hashable | None) -> None:
        repeats = np.flatnonzero(np.diff(self._key) == 0)
        if self.product is not None:
            repeats = repeats[self.product[repeats] >= 0]
        if not len(repeats):
            return
        rows = self.order[self._key == self._key[repeats[0]]]
        kind, which = "duplicated firm-year", ""
        if self.product is not None:
            kind += "-product"
            which = f" with {product} {self.products[self.product[repeats[0]]]}"
        raise DataError(
            f"The table has {counted(len(repeats), kind)}: for one, {self.entity_name} "
            f"{self.firms[self.firm[repeats[0]]]} at {self.time_name} {time.iloc[rows[0]]}{which} "
            f"is in {table.rows(rows)}. Keep one row for each, by dropping or adding up the "
            "others, and check entity= and time=."
        )

    def _id_doubts(self) -> tuple[str, ...]:
        if pd.api.types.is_numeric_dtype(self.firms.dtype):
            return ()
        folded = pd.Index([" ".join(str(firm).lower().split()) for firm in self.firms.tolist()])
        if not folded.has_duplicates:
            return ()
        first, second = self.firms[folded == folded[folded.duplicated()][0]][:2]
        return (
            f"{CASE_DOUBT}, such as {first!r} and {second!r}, count as different "
            f"firms. If they are one, spell them alike in {self.entity_name!r}.",
        )

    def _period_doubts(self, gaps: Array) -> tuple[str, ...]:
        if not len(gaps) or np.mean(gaps < self.period * (1 + _TOLERANCE)) >= 0.25:
            return ()
        return (
            f"One lag is taken as {self.period:g}, the shortest step in {self.time_name!r}, but "
            f"the typical step is {np.median(gaps):g}, so most rows have no lag. Check that "
            "column, or set period=.",
        )

    def earlier_times(self, lags: int) -> Ints:
        """For each distinct time, the code of the one `lags` periods before, or -1."""
        slack = _TOLERANCE * min(self.period, np.diff(self.times).min(initial=np.inf))
        wanted = self.times - lags * self.period
        code = np.minimum(np.searchsorted(self.times, wanted - slack), len(wanted) - 1)
        return np.where(abs(self.times[code] - wanted) <= slack, code, -1)

    def earlier(self, lags: int) -> Ints:
        """The sorted row of the same firm, and product, `lags` periods before, or -1."""
        if lags not in self._earlier:
            code = self.earlier_times(lags)
            exists = code >= 0
            key = self._key + (code[self.time] - self.time) * self._stride
            row = np.minimum(np.searchsorted(self._key, key), len(key) - 1)
            self._earlier[lags] = np.where(exists[self.time] & (self._key[row] == key), row, -1)
        return self._earlier[lags]
