"""What `bootstrap` returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._diagnostics.doubt import Doubts
from ..._inference.bootstrap import Draws
from ..._output.coefficients import Coefficients
from ..._output.column import Column
from ..._output.layout import Facts, Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResults(Coefficients):
    """A user's own statistics, with standard errors from draws that each fit the model again.

    `params`, `bse`, `conf_int()` and the columns of `draws` have the index that the function gave.
    Tables and `wald_test` take the same labels as text.

    Attributes
    ----------
    nobs
        The number of rows that the fit used.
    doubts
        The warnings that it gave, with those of the analyses that the function called.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(200, 4)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> found = res.bootstrap(lambda fit, table: prodfn.dispersion(fit).sd, reps=20)
    >>> found.draws.shape
    (20, 4)
    """

    __module__ = "prodfn"

    nobs: int
    doubts: Doubts
    _index: pd.Index
    _title: str
    _draws: Draws
    _clusters: int

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self._index.copy(), name=name, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of each pair of statistics, over the draws that have both.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each statistic.
        """
        return pd.DataFrame(self._covariance, self._index.copy(), self._index.copy(), copy=True)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, with NaN where it failed or lacks the statistic."""
        return pd.DataFrame(self._draws.values, columns=self._index.copy(), copy=True)

    @property
    def diagnostics(self) -> Diagnostics:
        """The numbers of `clusters`, `draws` and `failed_draws`."""
        draws = self._draws
        counts = {"draws": len(draws.values), "failed_draws": draws.failed}
        return {"clusters": self._clusters, **counts}

    def summary(self, alpha: float = 0.05) -> Summary:
        """The statistics, their errors, and why any draws failed.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        facts = [
            ("Observations", f"{self.nobs:,}"),
            ("Standard errors", f"bootstrap of {self._clusters:,} clusters; {self._draws.outcome}"),
            *((f"Failed ({count:,})", why) for why, count in self._draws.failures.items()),
        ]
        sections = Facts(tuple(facts)), self._grid("", alpha)
        return Summary(f"Bootstrap of {self._title}", sections, self.doubts)

    def _column(self) -> Column:
        return Column(self._title, self.doubts, self.diagnostics | {"nobs": self.nobs})

    def __repr__(self) -> str:
        return f"<prodfn.BootstrapResults {self._title}: {self._draws.outcome}; see .summary()>"
