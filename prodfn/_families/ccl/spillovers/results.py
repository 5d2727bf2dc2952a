"""What a ccl fit's `spillovers()` returns."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from ...._contract.estimate import Diagnostics
from ...._diagnostics.arguments import require_choice
from ...._diagnostics.doubt import Doubts
from ...._inference.bootstrap import Draws
from ...._output.coefficients import Coefficients
from ...._output.column import Column, SeveralColumns, Tabulated
from ...._output.layout import Facts, Grid, Summary
from ..fitted import bootstrap_line, summary_rows
from .law_of_motion import COLUMNS


@dataclass(frozen=True, eq=False, repr=False)
class SpilloverColumn(Coefficients, Tabulated):
    """One form of the law of motion of technical efficiency.

    Attributes
    ----------
    doubts
        The warnings about this column.
    """

    doubts: Doubts
    _diagnostics: Diagnostics
    _in_tables: Column

    def _column(self) -> Column:
        return self._in_tables

    @property
    def diagnostics(self) -> Diagnostics:
        """First-stage F statistics and the test of the over-identifying restrictions."""
        return copy.deepcopy(self._diagnostics)

    def __repr__(self) -> str:
        return self._grid("", 0.05).text()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spillovers(SpilloverColumn, SeveralColumns):
    """The law of motion of technical efficiency, as returned by a ccl fit's `spillovers()`.

    `params`, `bse` and the like are those of the full specification, column 4. `prodfn.table`
    shows all four.

    Attributes
    ----------
    nobs
        The number of rows used.
    product_effects
        Whether each product's level was taken out.
    """

    nobs: int
    product_effects: bool
    _columns: tuple[SpilloverColumn, ...]
    _facts: Facts
    _draws: Draws | None
    _fits: tuple[bytes, ...]  # the estimates that it builds on

    def column(self, number: int) -> SpilloverColumn:
        """One of the four forms of the law of motion.

        Parameters
        ----------
        number
            1: no spillovers; 2: year effects; 3: spillovers across firms; 4: within firms too.

        Returns
        -------
        SpilloverColumn
            With `params`, `bse`, `conf_int()` and `diagnostics`.
        """
        require_choice("number", number, COLUMNS)
        return self._columns[number - 1]

    def _by_title(self) -> Mapping[str, Tabulated]:
        return {column._column().title: column for column in self._columns}

    def _table(self, part: Callable[[SpilloverColumn], pd.Series]) -> pd.DataFrame:
        found = {column: part(self.column(column)) for column in COLUMNS}
        return pd.DataFrame(found, index=list(self._names))

    def table(self) -> pd.DataFrame:
        """The four columns' estimates side by side, with NaN for a term that one leaves out.

        Returns
        -------
        pandas.DataFrame
            A row for each term.
        """
        return self._table(lambda column: column.params)

    def summary(self) -> Summary:
        """The four columns with their standard errors, and any doubts about the last.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        product_effects = "yes " if self.product_effects else "no "
        rows = (
            *summary_rows(self.table(), self._table(lambda column: column.bse)),
            ("Year effects", "no ", "yes ", "yes ", "yes "),
            ("Product effects", *(product_effects for _ in COLUMNS)),
        )
        errors = bootstrap_line(self._draws) if self._draws else "clustered, all steps"
        facts = Facts((("Rows used", f"{self.nobs:,}"), ("Standard errors", errors)))
        grid = Grid(("", *(f"({column}) " for column in COLUMNS)), rows)
        title = "Technical efficiency, the cost of quality and spillovers"
        return Summary(title, (grid, facts, self._facts), self.doubts)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
