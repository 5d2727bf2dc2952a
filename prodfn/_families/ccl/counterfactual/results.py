"""What a ccl fit's `counterfactual()` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._core.arrays import Array
from ...._diagnostics.arguments import require_choice
from ...._diagnostics.doubt import Doubts
from ...._inference.bootstrap import Draws
from ...._inference.parallel import steady_arithmetic
from ...._output.layout import Facts, Grid, Summary, number
from ..fitted import bootstrap_line, summary_rows
from .economy import EFFECTS, OUTCOMES, SCENARIOS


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
    doubts: Doubts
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
        rows = summary_rows(self.effects, self.bse if self._draws else None)
        slopes = zip(("persistence", "across firms", "within the firm"), self._slopes, strict=True)
        facts = (
            ("Shock", f"{self.shock:g} to the log efficiency of {self.product}, a period earlier"),
            ("Law of motion", ", ".join(f"{name} {number(value)}" for name, value in slopes)),
            ("Units", "welfare in money, summed over firm-years; TFPR in percent"),
            ("Standard errors", bootstrap_line(self._draws) if self._draws else "not computed"),
        )
        grid = Grid(("Spillovers", *(f"{name} " for name in SCENARIOS)), rows)
        return Summary(
            "Effects of a rise in technical efficiency", (grid, Facts(facts)), self.doubts
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
