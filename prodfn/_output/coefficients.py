"""Named estimates with a covariance matrix."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy.special import ndtr, ndtri

from .._core.arrays import Array
from .._core.linear import independent
from .._core.motion import LawOfMotion
from .._diagnostics.arguments import require_alpha
from .._diagnostics.check import Test
from .._diagnostics.errors import FormulaError
from .._diagnostics.wording import suggestion
from .._inference.hypothesis import wald
from .._records import record
from .column import Column, Tabulated, estimates_frame
from .layout import Grid, number

Same = TypeVar("Same", bound="Coefficients")


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Tabulated):
    """Estimates with their covariance. Intervals and tests use the normal approximation."""

    _names: tuple[str, ...]
    _values: Array
    _covariance: Array

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._names), name=name, copy=True)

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
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypotheses that each parameter is zero."""
        return self._series(2 * ndtr(-abs(self.tvalues.to_numpy())), "pvalues")

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix."""
        names = list(self._names)
        return pd.DataFrame(self._covariance, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, in columns `lower` and `upper`."""
        require_alpha(alpha)
        half = -ndtri(alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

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
            estimate=self.params,
            std_err=self.bse,
            statistic=self.tvalues,
            pvalue=self.pvalues,
            lower=interval.lower,
            upper=interval.upper,
        )

    def _column(self) -> Column:
        return Column("estimate")

    def wald_test(self, hypothesis: str | Sequence[str]) -> Test:
        """Test linear restrictions, such as "log(L) + log(K) = 1". Commas separate several.

        A chain such as "log(L) = log(K) = 0.5" is one restriction for each equals sign. The
        result has `statistic`, `df` and `pvalue`.
        """
        text = hypothesis if isinstance(hypothesis, str) else ", ".join(hypothesis)
        matrix, target = _restrictions(text, self._names)
        used = matrix.any(axis=0)  # an unknown variance elsewhere must not spoil this test
        covariance = matrix[:, used] @ self._covariance[np.ix_(used, used)] @ matrix[:, used].T
        return wald(text, matrix @ self._values - target, covariance)

    def _grid(self, title: str, alpha: float, only: Sequence[str] = ()) -> Grid:
        interval = self.conf_int(alpha)
        header = (title, "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]")
        table = (self.params, self.bse, self.tvalues, self.pvalues, interval.lower, interval.upper)
        digits = (4, 4, 2, 3, 4, 4)
        cells = [[number(x, d) for x in column] for column, d in zip(table, digits, strict=True)]
        rows = zip(self._names, *cells, strict=True)
        return Grid(header, tuple(row for row in rows if not only or row[0] in only))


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


def _unchained(text: str) -> str:
    """a=b=c as a=b,b=c. formulaic would read it as a-b+c=0."""
    equations: list[str] = []
    for one in text.split(","):
        if re.fullmatch(r"\([^()]*\)", one):
            one = one[1:-1]
        sides = [f"0{side}" if side.startswith("-") else side for side in re.split("==?", one)]
        if any(side.count("(") != side.count(")") for side in sides):
            raise ValueError(one)
        equations += list(map("=".join, itertools.pairwise(sides))) or sides
    return ",".join(equations)


def _restrictions(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """R and r of the hypothesis R params = r."""
    # Names hold brackets and colons, so each gives way to a plain symbol before parsing.
    squeezed = {"".join(name.split()): i for i, name in enumerate(names)}
    pattern = "|".join(map(re.escape, sorted(squeezed, key=len, reverse=True)))
    plain = re.sub(
        rf"(?<![\w.:])`?({pattern})`?(?![\w.:(\[^])",
        lambda match: f"_{squeezed[match.group(1)]}_",
        "".join(text.split()),
    )
    plain = re.sub(r"(?<!\w)[\d.]+[eE][-+]?\d{1,2}", lambda x: f"{float(x[0]):.30f}", plain)
    try:
        symbols = [f"_{i}_" for i in range(len(names))]
        parsed = LinearConstraints.from_spec(_unchained(plain), symbols)
    except KeyError as error:
        name = error.args[0]
        raise FormulaError(f"{name!r} is not a parameter. {suggestion(name, names)}") from None
    except (FormulaicError, RuntimeError, SyntaxError, ValueError, ZeroDivisionError):
        raise FormulaError(
            f'Cannot read {text!r}. Write linear restrictions, such as "{names[0]} = 0.5", on '
            f"the parameters {', '.join(names)}."
        ) from None
    matrix = np.array(parsed.constraint_matrix, dtype=float).reshape(-1, len(names))
    if not 0 < len(matrix) == len(independent(matrix @ matrix.T)):
        raise FormulaError(
            f"The restrictions in {text!r} are empty, repeat or contradict each other."
        )
    return matrix, np.array(parsed.constraint_values, dtype=float)
