"""What `alternatives()` returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Generic, Protocol, TypeVar

import pandas as pd

from .._diagnostics.doubt import Doubts
from .._output.layout import Facts, Grid, Summary, number, two_lines
from .._output.marks import legend_of, marks_of


class _Comparable(Protocol):
    @property
    def doubts(self) -> Doubts: ...

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame: ...

    def _overview(self) -> Mapping[str, tuple[str, str]]:
        """A few cells by column, each with what stands below it."""


Fit = TypeVar("Fit", bound=_Comparable)


class Alternatives(dict[str, Fit], Generic[Fit]):
    """A dictionary from short labels to the fits next to one's own. It prints as a table.

    Attributes
    ----------
    assumptions
        For each label, what that fit assumes in place of the original.
    failures
        For each neighbor that these data do not allow, the reason.
    """

    def __init__(self, original: Fit) -> None:
        super().__init__()
        self._original = original
        self.assumptions: dict[str, str] = {}
        self.failures: dict[str, str] = {}

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `to_frame` of the original fit, labelled "as fitted", and of each neighbor.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Indexed by label and term, with the columns `estimate`, `std_err`, `statistic`,
            `pvalue`, `lower` and `upper`.
        """
        fits = {"as fitted": self._original, **self}
        frames = {label: fit.to_frame(alpha) for label, fit in fits.items()}
        return pd.concat(frames, names=["specification"])

    def summary(self) -> Summary:
        """A row for the original fit and for each neighbor, with what it assumes.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        fits = {"as fitted": self._original, **self}
        cells = {label + marks_of(fit.doubts): fit._overview() for label, fit in fits.items()}
        names = list(dict.fromkeys(name for one in cells.values() for name in one))
        rows = []
        for label, one in cells.items():
            rows += two_lines(label, (one.get(name, ("", "")) for name in names))
        facts = [(label, self.assumptions.get(label, "")) for label in self]
        facts += [(label, f"not fitted. {why}") for label, why in self.failures.items()]
        sections = Grid(("", *names), tuple(rows)), Facts(tuple(facts))
        notes = legend_of(marks_of(fit.doubts) for fit in fits.values())
        return Summary("Neighboring specifications", sections, (), tuple(notes))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def with_error(value: float, error: float) -> tuple[str, str]:
    return number(value, 3), f"({number(error, 3)})" if error else "(imposed)"


def medians(params: pd.DataFrame) -> dict[str, tuple[str, str]]:
    return {f"median {name}": (number(value, 3), "") for name, value in params.median().items()}
