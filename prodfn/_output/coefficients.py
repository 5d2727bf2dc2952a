"""Named estimates with a covariance matrix."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, NoReturn, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._core.arrays import Array
from .._core.linear import independent
from .._core.motion import LawOfMotion
from .._diagnostics.arguments import require_alpha
from .._diagnostics.check import Test
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.wording import listing
from .._inference.hypothesis import wald
from .._records import record
from .column import FIGURES, Column, Tabulated, estimates_frame, index_of
from .habits import OF_ESTIMATES
from .layout import Grid, Summary, number, significant, standard_error
from .restrictions import Hypothesis, as_text, restrictions, written_out

Same = TypeVar("Same", bound="Coefficients")


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Tabulated):
    """Estimates with their covariance. Intervals and tests use the normal approximation."""

    _names: tuple[str, ...]
    _values: Array
    _covariance: Array

    _is_set = False
    _habits = OF_ESTIMATES

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=index_of(self._names), name=name, copy=True)

    def _only(self: Same, kept: list[int]) -> Same:
        names = tuple(self._names[i] for i in kept)
        covariance = self._covariance[np.ix_(kept, kept)]
        return replace(self, _names=names, _values=self._values[kept], _covariance=covariance)

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._series(self._values, "params")

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(np.sqrt(np.diag(self._covariance)), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._series(self._values / self.bse.to_numpy(), "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypotheses that each parameter is zero."""
        return self._series(2 * ndtr(-abs(self.tvalues.to_numpy())), "pvalues")

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each parameter.
        """
        names = list(self._names)
        return pd.DataFrame(self._covariance, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        require_alpha(alpha)
        half = -ndtri(alpha / 2) * self.bse.to_numpy()
        ends = np.column_stack([self._values - half, self._values + half])
        return pd.DataFrame(ends, index_of(self._names), index_of(("lower", "upper")))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each estimate, with its error, test and interval.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Indexed by `term`, with the `estimate`, its `std_err`, the z `statistic` and `pvalue`
            of the hypothesis that it is zero, and the interval's `lower` and `upper` ends.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp()
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> list(res.to_frame())
        ['estimate', 'std_err', 'statistic', 'pvalue', 'lower', 'upper']
        """
        interval = self.conf_int(alpha)
        return estimates_frame(
            self._names,
            estimate=self._values,
            std_err=self.bse,
            statistic=self.tvalues,
            pvalue=self.pvalues,
            lower=interval.lower,
            upper=interval.upper,
        )

    def _column(self) -> Column:
        return Column("estimate")

    def _testable(self) -> Coefficients:
        """The estimates that a hypothesis may name. A covariance that is unknown is NaN."""
        return self

    def _combined(self, hypothesis: Hypothesis) -> Combinations:
        """R params, whose covariance is R V R', for the hypothesis R params = r."""
        known = self._testable()
        matrix, target = restrictions(hypothesis, known._names, len(self._names))
        used = matrix.any(axis=0)  # an unknown variance elsewhere must not spoil this test
        covariance = known._covariance[np.ix_(used, used)]
        if np.isnan(covariance).any() and not np.isnan(np.diag(covariance)).any():
            raise DataError(
                "This result does not hold the covariance of its parameters with its law of "
                "motion's. Test the two apart, or if it is from an older file, fit it again."
            )
        names = tuple(written_out(row, known._names) for row in matrix)
        matrix = matrix[:, used]
        values = matrix @ known._values[used]
        return Combinations(names, values, matrix @ covariance @ matrix.T, target, matrix)

    def wald_test(self, hypothesis: Hypothesis) -> Test:
        """Test linear restrictions jointly.

        Parameters
        ----------
        hypothesis
            Such as "log(L) + log(K) = 1". Commas separate several, and a chain such as "log(L) =
            log(K) = 0.5" is one restriction for each equals sign. The terms of a fit's law of
            motion may be named too.

        Returns
        -------
        Test
            Its `statistic` is chi-squared with `df` degrees of freedom, and has a `pvalue`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp(firms=200, periods=5)
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> test = res.wald_test("log(L) = 0.6, log(K) = 0.4")
        >>> test.df, test.pvalue > 0.05
        (2, True)
        """
        found = self._combined(hypothesis)
        text = as_text(hypothesis) or ", ".join(found._hypotheses)
        if len(independent(found._matrix @ found._matrix.T)) < len(found._matrix):
            raise FormulaError(
                f"The restrictions in {text!r} are empty, repeat or contradict each other."
            )
        return wald(text, found._values - found._null, found._covariance)

    def t_test(self, hypothesis: Hypothesis) -> Combinations:
        """Estimate linear combinations of the parameters, and test each by itself.

        Parameters
        ----------
        hypothesis
            As for `wald_test`, or a row of weights for each combination. A combination without an
            equals sign is tested against zero.

        Returns
        -------
        Combinations
            Their `params`, `bse`, `tvalues`, `pvalues`, `conf_int()` and `to_frame()`. It prints
            as a table, and goes into `prodfn.table`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp()
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> res.t_test("log(L) + log(K) = 1").params.round(1).to_dict()
        {'log(L) + log(K)': 1.0}
        """
        return self._combined(hypothesis)

    @property
    def model(self) -> SimpleNamespace:
        """`endog_names` and `exog_names`, for statsmodels' `summary_col` and for maketables."""
        column = self._column()
        return SimpleNamespace(
            endog_names=column.outcome or column.title, exog_names=[*self._names]
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if hasattr(type(self), name):  # a property that has raised, and will say why again
                object.__getattribute__(self, name)
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if advice := self._habits.get(name):
                message += f". {advice}"
            raise AttributeError(message, name=name, obj=self)

    def _grid(self, title: str, alpha: float, only: Collection[str] | None = None) -> Grid:
        header = (title, "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]")
        rows = []
        for name, value, error, z, p, lower, upper in self.to_frame(alpha)[[*FIGURES]].itertuples():
            if only is None or name in only:
                shown = significant(value, error, 4)
                estimate = shown(value), standard_error(value, error, 4)
                test = number(z, 2), number(p, 3)
                rows.append((name, *estimate, *test, shown(lower), shown(upper)))
        return Grid(header, tuple(rows))


@dataclass(frozen=True, eq=False, repr=False)
class Combinations(Coefficients):
    """Linear combinations of estimates, each tested against the value that its hypothesis gives."""

    _null: Array
    _matrix: Array  # their weights on the estimates that they use

    _habits = OF_ESTIMATES | {
        "effect": "Use .params.",
        "sd": "Use .bse.",
        "summary_frame": "Use .to_frame().",
    }

    @property
    def _hypotheses(self) -> list[str]:
        return [f"{name} = {null:g}" for name, null in zip(self._names, self._null, strict=True)]

    @property
    def tvalues(self) -> pd.Series:
        """Each one's distance from its hypothesis, in standard errors."""
        return ((self.params - self._null) / self.bse).rename("tvalues")

    @property
    def tvalue(self) -> float | Array:
        """`tvalues` as statsmodels has them: a number, or an array if there are several."""
        return self.tvalues.to_numpy().squeeze()[()]

    @property
    def pvalue(self) -> float | Array:
        """`pvalues` in the same way."""
        return self.pvalues.to_numpy().squeeze()[()]

    def _column(self) -> Column:
        return Column("estimate", hypotheses=f"The tests are of {listing(self._hypotheses)}.")

    def summary(self, alpha: float = 0.05) -> Summary:
        """The combinations and their tests as a table.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        notes = (self._column().hypotheses,)
        return Summary("Linear combinations", (self._grid("", alpha),), (), notes)

    def __repr__(self) -> str:
        return str(self.summary())


@record("motion")
@dataclass(frozen=True, eq=False, repr=False)
class Motion(Coefficients):
    """The coefficients of productivity's law of motion."""

    def __getitem__(self, name: str) -> float:
        return float(self.params[name])

    def _column(self) -> Column:
        return Column("Law of motion")

    def __repr__(self) -> str:
        return self._grid("Law of motion", 0.05).text()


@record("markov motion")
@dataclass(frozen=True, eq=False, repr=False)
class MarkovMotion(Motion):
    """The law of motion: a polynomial in lagged productivity, and any further terms.

    Productivity is measured from its sample mean, `center`, on both sides, so that the
    coefficient of `lag(productivity)` is the slope there and none depends on units.
    """

    _law: LawOfMotion

    @property
    def center(self) -> float:
        """Mean productivity in the sample."""
        return self._law.center

    @property
    def intercept(self) -> float:
        """The constant, averaged over any categorical controls."""
        return float(self._law.powers[0])

    @property
    def persistence(self) -> float:
        """The mean slope of expected productivity in its lag."""
        return self._law.persistence

    @property
    def innovation_sd(self) -> float:
        """The standard deviation of what the law does not predict."""
        return self._law.innovation_sd
