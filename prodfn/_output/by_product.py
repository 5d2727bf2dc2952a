"""Estimates as a table with a row for each product, for when a list would not fit a page."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from .._records import record
from .formats import Label
from .layout import Grid, number

_WIDTH = 120
_MOST_ROWS = 30  # beyond them, a product in several sets shows only its largest
_SHORT = {"returns_to_scale": "returns", "demand_elasticity": "demand"}


@record("product row")
@dataclass(frozen=True)
class ProductRow:
    product: str
    set: str  # the product set, or "" for all
    rows: int
    names: tuple[str, ...]  # for each column, of a parameter or of the law of motion, or ""


@record("by product")
@dataclass(frozen=True)
class ByProduct:
    columns: tuple[str, ...]
    rows: tuple[ProductRow, ...]

    @property
    def names(self) -> set[str]:
        return {name for row in self.rows for name in row.names}

    @property
    def shown(self) -> list[ProductRow]:
        if len(self.rows) <= _MOST_ROWS:
            return list(self.rows)
        largest = {row.product: row for row in sorted(self.rows, key=lambda row: row.rows)}
        order = dict.fromkeys(row.product for row in self.rows[::-1])
        return [largest[product] for product in reversed(order)]

    def without(self, hidden: Callable[[str], bool]) -> ByProduct | None:
        """Without these estimates. A row goes with its last, which is never shared."""
        rows = tuple(
            replace(row, names=tuple("" if hidden(name) else name for name in row.names))
            for row in self.rows
            if not hidden(row.names[-1])
        )
        return ByProduct(self.columns, rows) if rows else None

    def frame(self, values: pd.Series) -> pd.DataFrame:
        keys = [(row.product, row.set) for row in self.rows]
        cells = [values.reindex(row.names).to_numpy() for row in self.rows]
        index = pd.MultiIndex.from_tuples(keys, names=["product", "set"])
        return pd.DataFrame(cells, index, list(self.columns)).assign(
            rows=[r.rows for r in self.rows]
        )

    def grids(self, values: pd.Series, errors: pd.Series) -> Iterator[Grid]:
        """As many as the columns need, to keep within the page."""

        def cell(name: str) -> str:
            digits = 3 if not name or max(abs(values[name]), errors[name]) < 2 else 2
            return name and f"{number(values[name], digits)} ({number(errors[name], digits)})"

        rows = self.shown
        lead = [("", *(_clipped(row.product) for row in rows))]
        if len({row.set for row in rows}) > 1:
            lead.append(("set", *(_clipped(row.set) for row in rows)))
        part = [*lead, ("rows", *(f"{row.rows:,}" for row in rows))]
        for j, title in enumerate(self.columns):
            column = (_SHORT.get(title, title), *(cell(row.names[j]) for row in rows))
            if _grid([*part, column]).width > _WIDTH and len(part) > len(lead):
                yield _grid(part)
                part = [*lead]
            part.append(column)
        yield _grid(part)


def _clipped(label: str) -> str:
    return Label(label if len(label) <= 30 else f"{label[:18]}...{label[-9:]}")


def _grid(columns: list[tuple[str, ...]]) -> Grid:
    header, *rows = zip(*columns, strict=True)
    return Grid(header, tuple(rows))
