"""Which columns hold the firm and the period."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._diagnostics.errors import DataError, FormulaError
from ..._records import record
from ..table.table import Table

_YEAR = r"(19|20)\d\d($|\D|\d\d$)"
_STAND_INS = {"entity": "firm=range(len(df))", "time": "year=1"}
_TIME_NAME = re.compile(
    r"(.*[\W_])?(f?year|yr|t|time|timevar|(data)?date|period|quarter|month|wave|"
    r"a[nñ]n?o|ann[ée]e|jahr)s?",
    re.IGNORECASE,
)


@record("keys")
@dataclass(frozen=True)
class Keys:
    """How to find firms and periods in a table. None stands for a level of its index."""

    entity: Hashable | list[Hashable] | None  # one column, or several that together name a firm
    time: Hashable | None
    period: float | None
    unit: str | None = None  # what dates are counted in
    product: Hashable | None = None
    form: str = ""  # how periods are written, such as yyyymm

    def __post_init__(self) -> None:
        period = self.period
        if period is not None and not (isinstance(period, numbers.Real) and 0 < period < np.inf):
            raise FormulaError(
                f"period must be a positive number, the length of one lag, not {period!r}. "
                "The column of years goes in time=."
            )
        if isinstance(self.entity, list | tuple) and not self.entity:
            raise FormulaError("entity needs the name of a column, or a list of them.")

    def columns(self, table: Table) -> tuple[list[pd.Series], pd.Series]:
        missing = [role for role in ("entity", "time") if getattr(self, role) is None]
        if missing and table.index_levels != 2:
            needed = [_STAND_INS[role] for role in missing]
            advice = table.reshaping_advice() or (
                "If it is a cross-section, with one row a firm, add what it lacks: "
                f"{table.code}.assign({', '.join(needed)})."
            )
            raise DataError(
                f"Say which columns hold the firm and the period: pass {'= and '.join(missing)}=, "
                f"or give the table a two-level index of firm and period. {advice}"
            )
        names = () if self.entity is None else table.several(self.entity)
        entity = [table.column(name) for name in names]
        first = int(bool(missing) and self._time_comes_first(table, names))
        entity = entity or [table.level(first)]
        time = table.level(1 - first) if self.time is None else table.column(self.time)
        if any(column.name == time.name for column in entity):
            raise DataError(f"{time.name!r} is both the entity and the time. Name two columns.")
        return entity, time

    def _time_comes_first(self, table: Table, entity: tuple[Hashable, ...]) -> bool:
        one, other = table.index.names
        if (one is not None and one == self.time) or (other is not None and other in entity):
            return True
        if self.entity is not None or self.time is not None:
            return False
        return looks_swapped(*(table.level(i).drop_duplicates() for i in (0, 1)))


def looks_swapped(firms: pd.Series, times: pd.Series) -> bool:
    """Whether, by their names and distinct values, the firms are more like periods."""

    def signs(values: pd.Series) -> int:
        named = bool(_TIME_NAME.fullmatch(str(values.name)))
        dated = pd.api.types.infer_dtype(values) in ("datetime64", "datetime", "date", "period")
        years = len(values) < 200 and values.dropna().astype(str).str.match(_YEAR).all()
        return sum(points for sign, points in ((named, 2), (dated, 2), (years, 1)) if sign)

    lead = signs(firms) - signs(times)
    return lead > 1 or (lead == 1 and len(firms) < len(times))
