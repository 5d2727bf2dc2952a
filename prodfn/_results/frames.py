"""The data frames that the analyses return, as columns of a table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._data.table.labels import level_label
from .._diagnostics.errors import FormulaError
from .._output.column import FIGURES, Column, Tabulated, estimates_frame

_MOST_ROWS = 10_000
_EQUAL_MARKUPS = "if_equal"  # the column of compare_markups() that holds each hypothesis


@dataclass(frozen=True, eq=False)
class FrameColumn(Tabulated):
    """Estimates with their errors, or else plain `values`."""

    title: str
    index_name: str
    estimates: pd.DataFrame
    values: pd.Series | None = None
    hypotheses: str = ""

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        return self.estimates

    def _column(self) -> Column:
        return Column(self.title, hypotheses=self.hypotheses)


def label_of(key: object) -> str:
    """A group's or a row's label, which may have several parts."""
    if isinstance(key, tuple):
        return ", ".join(label for part in key if (label := label_of(part)))
    return level_label(key).removesuffix(" 00:00:00")


def frame_columns(data: pd.DataFrame | pd.Series) -> Iterator[FrameColumn]:
    """The column before `std_err` is an estimate, and takes its error and interval with it."""
    frame = data.to_frame(data.name or "") if isinstance(data, pd.Series) else data
    if not 0 < len(frame) <= _MOST_ROWS or not len(frame.columns):
        raise FormulaError(
            f"The data frame has {len(frame):,} rows and {len(frame.columns):,} columns. A table "
            "takes results, and what analyses such as aggregate_markups() return."
        )
    rows = [label_of(key) for key in frame.index]
    if len(set(rows)) < len(rows):
        raise FormulaError("Two rows of the data frame have one label. Set an index that differs.")
    frame = frame.set_axis(rows)
    index_name = label_of(tuple(name for name in data.index.names if name not in (None, "term")))
    titles = list(frame.columns)
    estimate = titles[titles.index("std_err") - 1] if "std_err" in titles[1:] else None
    for title, values in frame.items():
        if title == estimate:
            yield _with_errors(frame, values, label_of(title), index_name)
        elif estimate is None or title not in FIGURES:
            numbers = pd.to_numeric(values, errors="coerce")
            estimates = estimates_frame(rows, estimate=numbers)
            yield FrameColumn(label_of(title), index_name, estimates, values)


def _with_errors(
    frame: pd.DataFrame, values: pd.Series, title: str, index_name: str
) -> FrameColumn:
    """An aggregate has no test, since nobody asks whether a markup is zero."""
    figures = {name: frame[name] for name in FIGURES if name in frame} | {"estimate": values}
    hypotheses = ""
    if _EQUAL_MARKUPS in frame:
        figures["statistic"] = (values - frame[_EQUAL_MARKUPS]) / frame.std_err
        figures["pvalue"] = 2 * ndtr(-np.abs(figures["statistic"]))
        hypotheses = "Each test is of the value that equal markups would give."
    estimates = estimates_frame(frame.index, **figures)
    return FrameColumn(title, index_name, estimates, hypotheses=hypotheses)
