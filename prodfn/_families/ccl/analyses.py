"""What the analyses after a ccl fit return."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._diagnostics.arguments import require_choice
from ..._inference.bootstrap import Draws
from ..._inference.parallel import steady_arithmetic
from ..._output.coefficients import Coefficients
from ..._output.layout import Facts, Grid, Summary, number
from .counterfactual import EFFECTS, OUTCOMES, SCENARIOS
from .spillovers import COLUMNS


def _errors_line(draws: Draws) -> str:
    return f"bootstrap of the fit, stratified by scope; {draws.outcome}"


def _stacked(values: pd.DataFrame, errors: pd.DataFrame | None) -> tuple[tuple[str, ...], ...]:
    """Each row of estimates, with its standard errors beneath in parentheses."""
    rows = []
    for name, row in values.iterrows():
        rows.append((str(name), *("" if np.isnan(x) else f"{number(x)} " for x in row)))
        if errors is not None:
            pairs = zip(row, errors.loc[name], strict=True)
            rows.append(("", *("" if np.isnan(x) else f"({number(se)})" for x, se in pairs)))
    return tuple(rows)


@dataclass(frozen=True, eq=False, repr=False)
class Specification(Coefficients):
    """One form of the law of motion of technical efficiency."""

    doubts: tuple[str, ...]
    _diagnostics: Diagnostics

    @property
    def diagnostics(self) -> Diagnostics:
        """First-stage F statistics and the test of the over-identifying restrictions."""
        return copy.deepcopy(self._diagnostics)

    def __repr__(self) -> str:
        return self._grid("", 0.05).text()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spillovers(Specification):
    """The law of motion of technical efficiency, as returned by a ccl fit's `spillovers()`.

    `params`, `bse` and the like are those of the full specification, column 4.
    """

    nobs: int
    product_effects: bool
    _columns: tuple[Specification, ...]
    _facts: Facts
    _draws: Draws | None
    _fits: tuple[bytes, ...]  # the estimates that it builds on

    def column(self, number: int) -> Specification:
        """1: no spillovers; 2: year effects; 3: spillovers across firms; 4: within firms too."""
        require_choice("number", number, COLUMNS)
        return self._columns[number - 1]

    def _table(self, part: Callable[[Specification], pd.Series]) -> pd.DataFrame:
        found = {column: part(self.column(column)) for column in COLUMNS}
        return pd.DataFrame(found, index=list(self._names))

    def table(self) -> pd.DataFrame:
        """The four columns' estimates side by side, with NaN for a term that one leaves out."""
        return self._table(lambda column: column.params)

    def summary(self) -> Summary:
        """The four columns with their standard errors, and any doubts about the last."""
        rows = (
            *_stacked(self.table(), self._table(lambda column: column.bse)),
            ("Year effects", "no ", "yes ", "yes ", "yes "),
            ("Product effects", *["yes " if self.product_effects else "no "] * 4),
        )
        errors = _errors_line(self._draws) if self._draws else "clustered, all steps"
        facts = Facts((("Rows used", f"{self.nobs:,}"), ("Standard errors", errors)))
        grid = Grid(("", *(f"({column}) " for column in COLUMNS)), rows)
        title = "Technical efficiency, the cost of quality and spillovers"
        return Summary(title, (grid, facts, self._facts), self.doubts)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counterfactual:
    """The effects of a shock to one product, as returned by a ccl fit's `counterfactual()`.

    Attributes
    ----------
    product, shock
        The product, and the rise in its log technical efficiency.
    doubts
        The warnings that it gave.
    """

    product: str
    shock: float
    doubts: tuple[str, ...]
    _values: Array
    _slopes: Array
    _draws: Draws | None
    _rows: Callable[[str], tuple[Array, pd.Index]]

    def _frame(self, values: Array) -> pd.DataFrame:
        shaped = values.reshape(len(EFFECTS), len(SCENARIOS))
        return pd.DataFrame(shaped, index=list(EFFECTS), columns=list(SCENARIOS), copy=True)

    @property
    def effects(self) -> pd.DataFrame:
        """A column for each kind of spillover.

        `welfare` and its two parts are changes in the data's money, summed over firm-years. `tfpr`
        and its two parts are mean changes in firms' TFPR, in percent and weighted by sales.
        """
        return self._frame(self._values)

    @property
    def bse(self) -> pd.DataFrame:
        """Bootstrap standard errors of `effects`, or NaN without draws."""
        if self._draws is None:
            return self._frame(self._values * np.nan)
        with steady_arithmetic():
            return self._frame(np.sqrt(np.diag(self._draws.covariance(slice(None)))))

    @property
    def draws(self) -> pd.DataFrame:
        """One row a draw, and a column for each effect and scenario. NaN on draws that failed."""
        if self._draws is None:
            raise AttributeError("There are no draws. Ask for some with reps=.")
        labels = pd.MultiIndex.from_product([EFFECTS, SCENARIOS], names=["effect", "scenario"])
        return pd.DataFrame(self._draws.values, columns=labels, copy=True)

    def outcomes(self, scenario: str = "both") -> pd.DataFrame:
        """For each row of the table: the rise in log efficiency, and the new choices in levels."""
        require_choice("scenario", scenario, list(SCENARIOS))
        values, index = self._rows(scenario)
        return pd.DataFrame(values, index=index, columns=list(OUTCOMES))

    def summary(self) -> Summary:
        """The effects with their standard errors."""
        rows = _stacked(self.effects, self.bse if self._draws else None)
        slopes = zip(("persistence", "across firms", "within the firm"), self._slopes, strict=True)
        facts = (
            ("Shock", f"{self.shock:g} to the log efficiency of {self.product}, a period earlier"),
            ("Law of motion", ", ".join(f"{name} {number(value)}" for name, value in slopes)),
            ("Units", "welfare in money, summed over firm-years; TFPR in percent"),
            ("Standard errors", _errors_line(self._draws) if self._draws else "not computed"),
        )
        grid = Grid(("Spillovers", *(f"{name} " for name in SCENARIOS)), rows)
        return Summary(
            "Effects of a rise in technical efficiency", (grid, Facts(facts)), self.doubts
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
