"""The panel's structure: who and when each row is, their order, and calendar lags."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, row_blocks, thinned
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..table.labels import categories, combinations, digits_advice, lost_digits
from ..table.table import Table
from .calendar import TOLERANCE, read_time, shortest_step, time_label
from .keys import Keys

_NO_PRODUCTS = pd.Index([])


class Panel:
    """The rows that have all their keys, sorted by them. `order` gives their positions.

    Only a panel that is `unique`, with no two rows under the same keys, has valid lags. `without`
    marks further rows of the table to leave out, by reason.
    """

    def __init__(
        self,
        table: Table,
        keys: Keys,
        unique: bool = True,
        without: Mapping[str, Mask] | None = None,
    ) -> None:
        entity, time = keys.columns(table)
        self.entity_names = [column.name for column in entity]
        self.entity_name = " and ".join(map(str, self.entity_names))
        self.time_name = time.name
        parts = [categories(column) for column in entity]
        # The distinct labels of each column that names firms or products.
        self.levels = {n: part[1] for n, part in zip(self.entity_names, parts, strict=True)}
        firm, self.firms = combinations(parts)
        read = read_time(time, firm, keys.unit, keys.form, keys.period)
        when = read.codes
        self.times = read.values
        self._time_column = time
        self.unkeyed = {f"missing value in {self.entity_name}": firm < 0}
        if read.crowded is not None:
            self.unkeyed[f"the firm has two dates in one {read.unit}"] = read.crowded
        self.unkeyed[f"missing value in {self.time_name}"] = when < 0
        product = None
        self.products = _NO_PRODUCTS
        if keys.product is not None:
            product, self.products = categories(table.column(keys.product))
            self.levels[keys.product] = self.products
            self.unkeyed[f"missing value in {keys.product}"] = product < 0
        if not (keyed := (firm >= 0) & (when >= 0)).any():
            raise DataError(
                f"Too few rows: none has both {self.entity_name!r} and {self.time_name!r}. "
                "Check that these are the columns of firms and periods.",
                reason="Too few rows",
            )
        for reason, rows in (without or {}).items():
            self.unkeyed[reason] = rows
            keyed &= ~rows
        self.firm = firm
        self.time = when
        self.product = product
        self._stride = len(self.products) + 1
        self._row_type: Any = np.int32 if len(firm) < 2**31 else np.intp
        self._sort(keyed)
        if unique and not self._in_order:
            self._refuse_duplicates(table, time, keys.product)

        steps = np.diff(self.times.take(self.time))
        within = (self.firm[1:] == self.firm[:-1]) & (steps > 0)
        steps = steps[within]
        period = keys.period or shortest_step(steps, self.firm[1:][within])
        self.keys = replace(keys, period=period, unit=read.unit, form=read.form)
        if keys.entity is keys.time is None and time.name == table.index.names[0]:
            self.keys = replace(self.keys, entity=entity[0].name, time=time.name)
        self.period = float(period)
        self.steps = steps[thinned(len(steps), 20_000)]  # some of those between a firm's rows
        self.period_given = bool(keys.period)
        self.indexed = keys.time is None
        self._earlier: dict[int, Ints] = {}

    def _keys(self, rows: slice = slice(None)) -> Ints:
        key = self.firm[rows] * len(self.times) + self.time[rows]
        # A row that lacks its product stays, to spoil its firm-year.
        return key if self.product is None else key * self._stride + self.product[rows] + 1

    def _sort(self, keyed: Mask) -> None:
        key = self._keys()
        whole = keyed.all()
        self._in_order = bool(whole and (key[1:] > key[:-1]).all())
        if self._in_order:
            self.order: Ints = np.arange(len(key), dtype=self._row_type)
            return
        key[~keyed] = -1
        order = np.argsort(key, kind="stable")[len(key) - np.count_nonzero(keyed) :]
        self.order = order.astype(self._row_type)
        self.firm = self.firm[order]
        self.time = self.time[order]
        if self.product is not None:
            self.product = self.product[order]

    def sorted(self, values: Array) -> Array:
        """From the table's order to the panel's. It cannot be changed, since it may be a view."""
        values = np.ascontiguousarray(values).view() if self._in_order else values[self.order]
        values.flags.writeable = False
        return values

    def count_firms(self, rows: Mask) -> int:
        """The number of firms among these sorted rows."""
        return len(pd.unique(self.firm[rows]))

    @property
    def time_labels(self) -> dict[float, Any]:
        """Each distinct time as a user would write it."""
        return {time: time_label(time, self.keys.unit) for time in self.times.tolist()}

    @property
    def written(self) -> Array:
        """Each row's period as the number that the table has."""
        numbers = pd.to_numeric(self._time_column.astype(object).take(self.order), errors="coerce")
        return numbers.to_numpy(dtype=float)

    def _refuse_duplicates(self, table: Table, time: pd.Series, product: Hashable | None) -> None:
        key = self._keys()
        repeats = np.flatnonzero(key[1:] == key[:-1])
        if self.product is not None:
            repeats = repeats[self.product[repeats] >= 0]
        if not len(repeats):
            return
        rows = self.order[key == key[repeats[0]]]
        kind = "duplicated firm-year"
        which = ""
        if self.product is not None:
            kind += "-product"
            which = f" with {product} {self.products[self.product[repeats[0]]]}"
        lost = [name for name, levels in self.levels.items() if lost_digits(levels)]
        remedy = (
            "Keep one row for each, by dropping or adding up the others, and check entity= and "
            "time=. If ids repeat across countries or the like, give entity= a list of columns."
        )
        raise DataError(
            f"The table has {counted(len(repeats), kind)}: for one, {self.entity_name} "
            f"{self.firms[self.firm[repeats[0]]]} at {self.time_name} {time.iloc[rows[0]]}{which} "
            f"is in {table.rows(rows)}. {digits_advice(lost[0]) if lost else remedy}",
            reason=f"The table has {counted(len(repeats), kind)}",
        )

    def earlier_times(self, lags: int) -> Ints:
        """For each distinct time, the code of the one `lags` periods before, or -1."""
        slack = TOLERANCE * min(self.period, np.diff(self.times).min(initial=np.inf))
        wanted = self.times - lags * self.period
        code = np.minimum(np.searchsorted(self.times, wanted - slack), len(wanted) - 1)
        return np.where(abs(self.times[code] - wanted) <= slack, code, -1)

    def earlier(self, lags: int) -> Ints:
        """The sorted row of the same firm, and product, `lags` periods before, or -1."""
        if lags not in self._earlier:
            code = self.earlier_times(lags)
            known = code >= 0
            keys = self._keys()
            step = (code - np.arange(len(code))) * self._stride
            self._earlier[lags] = found = np.empty(len(keys), dtype=self._row_type)
            for rows in row_blocks(len(keys)):
                exists = known.take(self.time[rows])
                key = keys[rows] + step.take(self.time[rows])
                # Guess the row `lags` above, and search only where gaps or products prove it wrong.
                row = np.arange(rows.start - lags, rows.stop - lags)
                np.maximum(row, 0, out=row)
                lost = np.flatnonzero((keys.take(row, mode="clip") != key) & exists)
                row[lost] = np.searchsorted(keys, key[lost])
                exists[lost] = keys.take(row[lost], mode="clip") == key[lost]
                found[rows] = np.where(exists, row, -1)
        return self._earlier[lags]
