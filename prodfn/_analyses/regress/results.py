"""What `regress` returns."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np
import pandas as pd

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._diagnostics.arguments import require_whole
from ..._diagnostics.doubt import Doubts
from ..._diagnostics.errors import DataError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted
from ..._output.coefficients import Coefficients
from ..._output.column import Column
from ..._output.layout import Facts, Grid, Summary, number
from ..._records import UNSAVED, record
from ..._storage.disclosure.examples import without_examples
from ..._storage.disclosure.rule import FEWEST_FIRMS, ExamplesNote, withheld_doubt, withheld_facts
from ..._storage.files import save
from .contrasts import LevelPath
from .disclosure import RowsBehind

FIRST_STEP = "First step"  # a line of the summary


@record("regression")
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
    withheld
        What its file left out, if it was loaded from one.
    """

    __module__ = "prodfn"

    formula: str
    nobs: int
    doubts: Doubts
    _outcome: str
    _absorbed: tuple[str, ...]  # the terms of the fixed effects, such as "C(firm)"
    _paths: tuple[LevelPath, ...]
    _naive: Array  # variances
    _family: str
    _facts: Facts
    _diagnostics: Diagnostics
    withheld: tuple[str, ...] = ()
    _min_firms: int = FEWEST_FIRMS
    _dropped: pd.Series | None = field(default=None, metadata=UNSAVED)
    _behind: RowsBehind | None = field(default=None, metadata=UNSAVED)

    @property
    def naive_bse(self) -> pd.Series:
        """Clustered standard errors that take the first step's estimates as data."""
        return self._series(np.sqrt(self._naive), "naive_bse")

    @property
    def diagnostics(self) -> Diagnostics:
        """Counts and `r_squared` net of the effects.

        Where they apply, also `first_stage_f`, `clusters_by` with a count for each dimension of
        two-way clusters, and `omitted` with the terms that got no coefficient.
        """
        return copy.deepcopy(self._diagnostics)

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, under its label in the table."""
        if self._dropped is None:
            raise DataError(
                "This regression was loaded from a file, which holds no firm's rows. Its summary "
                "counts those that were dropped."
            )
        return self._dropped.copy()

    def save(self, path: str | PathLike[str], *, min_firms: int = FEWEST_FIRMS) -> None:
        """Write a JSON file that `prodfn.load` reads, for summaries, tables, tests and plots.

        It holds the formula, the estimates, their covariance and the summary's counts, and no
        firm's data, id or effect.

        Parameters
        ----------
        path
            The file to write.
        min_firms
            The fewest firms that may stand behind anything in the file.

        Raises
        ------
        DataError
            If the regression, or one of its coefficients, rests on fewer than `min_firms` firms.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import prodfn
        >>> df = prodfn.simulate.lp(firms=200, periods=5).eval("export = firm % 2")
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "premium.json")
        ...     res.regress("productivity ~ export | year").save(path, min_firms=10)
        ...     prodfn.load(path).nobs
        1000
        """
        require_whole("min_firms", min_firms, FEWEST_FIRMS)
        released = self._released(int(min_firms))
        save(released, path)
        if released.withheld and self._behind is not None:
            warn(withheld_doubt(released.withheld, min_firms))

    def _released(self, least: int) -> RegressionResults:
        """This regression as a file may hold it."""
        if self._behind is None:
            if least > self._min_firms:
                raise DataError(
                    f"This regression was loaded from a file saved with min_firms={self._min_firms}"
                    ", and has no data to count firms in. Regress again, and save that."
                )
            return self
        self._behind.require_firms(least)
        doubts = tuple(without_examples(doubt, least) for doubt in self.doubts)
        # A family's options may name products, and hold figures for each.
        rows = tuple((k, self._family if k == FIRST_STEP else x) for k, x in self._facts.rows)
        notes: tuple[str, ...] = ()
        if changed := len(set(self.doubts) - set(doubts)):
            notes = (ExamplesNote(f"the examples in {counted(changed, 'warning')}"),)
            rows += withheld_facts(notes, least).rows
        return replace(self, doubts=doubts, withheld=notes, _facts=Facts(rows), _min_firms=least)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, with the naive standard errors beside those to report.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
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
