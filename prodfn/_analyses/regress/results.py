"""What `regress` returns."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._diagnostics.doubt import Doubts
from ..._output.coefficients import Coefficients
from ..._output.column import Column
from ..._output.layout import Facts, Grid, Summary, number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionResults(Coefficients):
    """A regression on what a fit estimated. Its standard errors carry that fit's.

    Attributes
    ----------
    formula
        The formula as it was written.
    nobs
        The number of rows used.
    doubts
        The warnings that it gave.
    """

    __module__ = "prodfn"

    formula: str
    nobs: int
    doubts: Doubts
    _outcome: str
    _absorbed: tuple[str, ...]  # the terms of the fixed effects, such as "C(firm)"
    _naive: Array
    _facts: Facts
    _diagnostics: Diagnostics
    _dropped: pd.Series

    @property
    def naive_bse(self) -> pd.Series:
        """Clustered standard errors that take the first step's estimates as data."""
        return self._series(np.sqrt(np.diag(self._naive)), "naive_bse")

    @property
    def diagnostics(self) -> Diagnostics:
        """Counts, `r_squared` net of the effects, and with instruments `first_stage_f`."""
        return copy.deepcopy(self._diagnostics)

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, under its label in the table."""
        return self._dropped.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, with the naive standard errors beside those to report."""
        grid = self._grid("", alpha)
        naive = ("naive s.e.", *(number(x, 4) for x in self.naive_bse))
        header, *rows = (
            (*row[:3], x, *row[3:]) for row, x in zip((grid.header, *grid.rows), naive, strict=True)
        )
        note = "Naive standard errors take the first step's estimates as data."
        sections = self._facts, Grid(header, tuple(rows))
        return Summary(f"Regression of {self._outcome}", sections, self.doubts, (note,))

    def _column(self) -> Column:
        statistics = self._diagnostics | {"nobs": self.nobs}
        return Column(self._outcome, self.doubts, statistics, effects=self._absorbed)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4f}" for name, value in self.params.items())
        return f"<prodfn.RegressionResults {self._outcome}: {values}; see .summary()>"
