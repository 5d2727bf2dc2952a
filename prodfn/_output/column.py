"""What a result supplies to be a column of `prodfn.table`, or a row of `plot.coefficients`.

A result with a covariance subclasses `Coefficients`, which has `to_frame`, and adds `_column`.
Any other subclasses `Tabulated` and has both, with `estimates_frame` for the first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._diagnostics.check import Checks
from .._diagnostics.doubt import Doubts

FIGURES = ("estimate", "std_err", "statistic", "pvalue", "lower", "upper")


@dataclass(frozen=True)
class Column:
    """What a table shows of a result beside its estimates."""

    title: str  # unless the user gives one
    doubts: Doubts = ()
    statistics: Mapping[str, object] = field(default_factory=dict)  # by key of stats=, as "nobs"
    checks: Checks = ()
    effects: tuple[str, ...] | None = None  # a model's absorbed terms, such as "C(year)"
    outcome: str = ""  # the dependent variable, if that is not the title
    motion_effects: tuple[str, ...] = ()  # the terms that give the law of motion dummies
    notes: tuple[str, ...] = ()  # sentences for the table's foot
    hypotheses: str = ""  # a sentence on what the p-values test, if not that an estimate is zero


class Tabulated(ABC):
    """A result that tables and plots take."""

    _is_set = False  # whether it has bounds in place of estimates

    @abstractmethod
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame: ...

    @abstractmethod
    def _column(self) -> Column: ...

    def _further_names(self) -> list[str]:
        """Of the estimates that a table shows only if it is asked to."""
        return []

    def _every_estimate(self, alpha: float) -> pd.DataFrame:
        """`to_frame`, and then those further estimates."""
        return self.to_frame(alpha)


class SeveralColumns(ABC):
    """A result that is a table in itself."""

    @abstractmethod
    def _by_title(self) -> Mapping[str, Tabulated]: ...

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each estimate, as a fit's `to_frame` has.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Indexed by column and term, with the columns `estimate`, `std_err`, `statistic`,
            `pvalue`, `lower` and `upper`.
        """
        frames = {title: part.to_frame(alpha) for title, part in self._by_title().items()}
        return pd.concat(frames, names=["column"])


@lru_cache(maxsize=16)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


def index_of(names: Sequence[str], name: str | None = None) -> pd.Index:
    """A new index. Reading its labels costs pandas most, and a table's groups all share them."""
    return _index(tuple(names)).copy(name)


def estimates_frame(names: Sequence[str], **figures: ArrayLike) -> pd.DataFrame:
    """What `to_frame` returns. Those of `FIGURES` that are not given are NaN."""
    index = index_of(names, "term")
    missing = np.full(len(index), np.nan)
    values = np.array([np.asarray(figures.get(name, missing), dtype=float) for name in FIGURES])
    return pd.DataFrame(values.T, index, index_of(FIGURES))
