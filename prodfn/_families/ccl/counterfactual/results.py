"""What a ccl fit's `counterfactual()` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._core.arrays import Array
from ...._diagnostics.arguments import require_choice, require_whole
from ...._diagnostics.doubt import Doubts
from ...._inference.bootstrap import Draws
from ...._inference.parallel import steady_arithmetic
from ...._output.canvas import Axes
from ...._output.column import SeveralColumns, Tabulated
from ...._output.layout import Facts, Grid, Summary, number
from ..exhibits import DerivedEstimates, draw_reallocation
from ..fitted import bootstrap_line, summary_rows
from .economy import EFFECTS, OUTCOMES, SCENARIOS


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counterfactual(SeveralColumns):
    """The effects of a shock to one product, as returned by a ccl fit's `counterfactual()`.

    `prodfn.table` shows them with a column for each kind of spillover.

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
    _firm_years: Callable[[str], Array]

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
        """For each row of the table: the rise in log efficiency, and the new choices in levels.

        `tfpr`, `direct` and `reallocation` are the changes in the firm's TFPR in percent, or NaN if
        it was not seen the period before. `rank` is that of the shocked product in the firm's
        revenue, from 1 for the largest, or NaN if the firm does not make it.

        Parameters
        ----------
        scenario
            The spillovers that act: a column of `effects`.

        Returns
        -------
        pandas.DataFrame
            A row for each of the table's.
        """
        require_choice("scenario", scenario, list(SCENARIOS))
        values, index = self._rows(scenario)
        return pd.DataFrame(values, index=index, columns=list(OUTCOMES))

    def by_rank(self, scenario: str = "both", *, most: int = 10) -> pd.DataFrame:
        """The changes in firms' TFPR, by the shocked product's rank in their revenue.

        They are means in percent, weighted by sales, over the `firm_years` that make the product.
        Ranks beyond `most` count as that one.

        Parameters
        ----------
        scenario
            The spillovers that act: a column of `effects`.
        most
            The highest rank shown. Those beyond count as this one.

        Returns
        -------
        pandas.DataFrame
            By rank: `tfpr`, its parts `direct` and `reallocation`, and `firm_years`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.ccl(300, 6)
        >>> res = prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])
        >>> law = {"persistence": 0.8, "across_firms": 0.1, "within_firm": 0.05}
        >>> list(res.counterfactual(spillovers=law, reps=0).by_rank())
        ['tfpr', 'direct', 'reallocation', 'firm_years']
        """
        require_choice("scenario", scenario, list(SCENARIOS))
        require_whole("most", most, 1)
        parts = ["tfpr", "direct", "reallocation"]
        firms = pd.DataFrame(self._firm_years(scenario), columns=["sales", *parts, "rank"]).dropna()
        rank = firms["rank"].clip(upper=most).astype(int)
        sales = firms["sales"].groupby(rank)
        sums = firms[parts].mul(firms["sales"], axis=0).groupby(rank).sum()
        return sums.div(sales.sum(), axis=0).assign(firm_years=sales.size())

    def plot_reallocation(self, scenario: str = "both", *, most: int = 10, ax: Axes = None) -> Axes:
        """Draw the `reallocation` of `by_rank`, as in the paper's Figure 1.

        Parameters
        ----------
        scenario
            The spillovers that act: a column of `effects`.
        most
            The highest rank shown. Those beyond count as this one.
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.ccl(300, 6)
        >>> res = prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])
        >>> law = {"persistence": 0.8, "across_firms": 0.1, "within_firm": 0.05}
        >>> ax = res.counterfactual(spillovers=law, reps=0).plot_reallocation()
        """
        return draw_reallocation(self.by_rank(scenario, most=most), most, ax)

    def _by_title(self) -> Mapping[str, Tabulated]:
        variance = np.full((len(self._values), len(self._values)), np.nan)
        if self._draws is not None:
            with steady_arithmetic():
                variance = self._draws.covariance(slice(None))
        found = {}
        for j, name in enumerate(SCENARIOS):
            own = slice(j, None, len(SCENARIOS))
            values = self._values[own]
            found[name] = DerivedEstimates(EFFECTS, values, variance[own, own], name, self.doubts)
        return found

    def summary(self) -> Summary:
        """The effects with their standard errors.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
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
