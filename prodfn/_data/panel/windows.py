"""window=: a group of rows around each period."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..._core.arrays import Mask
from ..._diagnostics.arguments import require_whole
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted
from ..table.table import Table
from .calendar import TOLERANCE
from .groups import By, Grouping, plain
from .keys import Keys
from .panel import Panel


class Windows(Grouping):
    """Labels are periods, or a group's and then the period. Windows shorten at the panel's ends."""

    def __init__(self, table: Table, by: By, keys: Keys, length: int) -> None:
        require_whole("window", length, 1)
        if length % 2 == 0:
            raise FormulaError(
                f"A window is centered on a period, so its length is odd. Use window={length - 1} "
                f"or window={length + 1}."
            )
        panel = Panel(table, keys, unique=False)
        self.length = length
        self._time = np.full(len(table.index), np.nan)
        self._time[panel.order] = panel.times[panel.time]
        self._reach = (length // 2 + TOLERANCE) * panel.period
        self._periods = round(np.ptp(panel.times) / panel.period) + 1
        groups = {(): np.arange(len(table.index))}
        self.table = table
        self.columns = ()
        self.doubts = ()
        if by is not None and by != []:
            super().__init__(table, by)
            groups = {x if len(self.columns) > 1 else (x,): rows for x, rows in self.rows.items()}  # type: ignore[misc]
        self.columns += (panel.time_name,)
        self.name = " and ".join(map(str, self.columns))
        self.rows = {}
        self.centers = dict[Hashable, float]()
        placed = np.zeros(len(self._time), dtype=bool)
        for group, rows in groups.items():
            for center, period in panel.time_labels.items():
                if len(own := rows[self._time[rows] == center]):
                    label = (*group, plain(period)) if group else plain(period)
                    self.rows[label] = rows[self.around(center)[rows]]
                    self.centers[label] = center
                    placed[own] = True
        self.missing = np.flatnonzero(~placed)

    def around(self, center: float) -> Mask:
        return np.asarray(abs(self._time - center) <= self._reach)

    def own(self, label: Hashable) -> Mask:
        return np.asarray(self._time[self.rows[label]] == self.centers[label])

    def require_periods(self) -> None:
        if self.length > self._periods:
            raise DataError(
                f"window={self.length} is longer than the panel, which has "
                f"{counted(self._periods, 'period')}. Use a shorter one, or leave it out."
            )
