"""Estimates and other figures as the text of a table's cells."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.arguments import is_number, require_alpha, require_choice, require_whole
from .._diagnostics.check import Test
from .._diagnostics.errors import FormulaError
from .._output.formats import Label, as_label
from .._output.layout import number, significant, standard_error

Cells = dict[str, tuple[str, str]]  # by name: a cell, and what stands below it
Stars = bool | Iterable[float]

_USUAL_LEVELS = (0.1, 0.05, 0.01)
# For each choice of below=: what a spreadsheet calls that row, and the note.
_BELOW = {
    "se": ("std err", "Standard errors are in parentheses."),
    "t": ("t", "t statistics are in parentheses."),
    "p": ("p", "p-values are in parentheses."),
    "ci": ("interval", "Brackets hold {level}confidence intervals."),
    None: ("", ""),
}


def star_levels(stars: Stars) -> tuple[float, ...]:
    """From the level of one star down."""
    if stars is None or isinstance(stars, numbers.Integral | np.bool_):
        return _USUAL_LEVELS if stars else ()
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(is_number(x) and 0 < x < 1 for x in levels) or len(set(levels)) < len(levels):
        raise FormulaError(
            f"stars must be True, or different levels such as [0.05, 0.01, 0.001], not {stars!r}."
        )
    return tuple(sorted(map(float, levels), reverse=True))


@dataclass(frozen=True)
class CellStyle:
    digits: int
    levels: tuple[float, ...] = ()  # of the stars
    below: str | None = "se"
    alpha: float = 0.05

    def __post_init__(self) -> None:
        require_whole("digits", self.digits, 0)
        require_choice("below", self.below, list(_BELOW))
        require_alpha(self.alpha)

    @property
    def below_name(self) -> str:
        return _BELOW[self.below][0]

    def below_note(self, with_level: bool) -> str:
        level = f"{100 - 100 * self.alpha:g}% " if with_level else ""
        return _BELOW[self.below][1].format(level=level)

    @property
    def stars_note(self) -> str:
        each = [f"{'*' * count} p < {level:g}" for count, level in enumerate(self.levels, 1)]
        return ", ".join(each) + "." if each else ""

    def estimates(self, frame: pd.DataFrame) -> Cells:
        """From the rows of `to_frame`."""
        columns = list(frame.columns)
        rows = (dict(zip(columns, row, strict=True)) for row in frame.to_numpy().tolist())
        cells = (self._estimate(SimpleNamespace(**row)) for row in rows)
        return dict(zip(frame.index, cells, strict=True))

    def _estimate(self, row: Any) -> tuple[str, str]:
        shown = significant(row.estimate, row.std_err, self.digits)
        tested = row.std_err != 0  # an imposed value is not
        stars = sum(tested and row.pvalue < level for level in self.levels)
        below = {
            "se": f"({standard_error(row.estimate, row.std_err, self.digits)})",
            "t": f"({number(row.statistic if tested else math.nan, 2)})",
            "p": f"({number(row.pvalue if tested else math.nan, max(self.digits, 3))})",
            "ci": f"[{shown(row.lower)}, {shown(row.upper)}]",
            None: "",
        }
        return shown(row.estimate) + "*" * stars, below[self.below]

    def bounds(self, frame: pd.DataFrame) -> Cells:
        found = {}
        for name, lower, upper in frame[["lower", "upper"]].itertuples():
            interval = f"[{number(lower, self.digits)}, {number(upper, self.digits)}]"
            found[name] = "empty" if math.isnan(lower) else interval, ""
        return found

    def figure(self, value: object) -> str:
        """A count, a number, a test's p-value, a yes or no, or text."""
        if isinstance(value, Test):
            value = value.pvalue
        if value is None:
            return ""
        if value is pd.NA:
            return "n/a"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, numbers.Integral):
            return f"{value:,}"
        if isinstance(value, numbers.Real):
            return number(float(value), self.digits)
        if isinstance(value, Mapping):  # such as a first stage's F for each regressor
            figures = [self.figure(one) for one in value.values()]
            return figures[0] if len(figures) == 1 else Label("; ".join(figures))
        return as_label(value if isinstance(value, str) else str(value))


def condensed(frame: pd.DataFrame, style: CellStyle) -> Cells:
    """The estimates with one cell for all of a word's labels: their median over their range."""
    each = style.estimates(frame)
    words = frame.index.str.replace(r"(?<=.)\[.*\]$", "[...]", regex=True)
    found = {}
    for word, own in frame.estimate.groupby(words.to_numpy(), sort=False):
        spread = f"{number(own.min(), 2)} to {number(own.max(), 2)}"
        found[str(word)] = each.get(str(word)) or (number(own.median(), style.digits), spread)
    return found
