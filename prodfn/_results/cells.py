"""A result or a set as one column of a table."""

from __future__ import annotations

import math

import pandas as pd

from .._output.column import Tabulated
from .._output.layout import number

_STARS = (0.1, 0.05, 0.01)


def is_set(item: Tabulated) -> bool:
    return bool(item.to_frame().estimate.isna().all())


def cells(item: Tabulated, digits: int, stars: bool) -> dict[str, tuple[str, str]]:
    """For each parameter, its estimate over its standard error, or else its interval."""
    found = {}
    bounded = is_set(item)
    for name, row in item.to_frame().iterrows():
        if bounded:
            interval = f"[{number(row.lower, digits)}, {number(row.upper, digits)}]"
            found[name] = "empty" if math.isnan(row.lower) else interval, ""
        else:
            estimate = number(row.estimate, digits) + (_stars(row.pvalue) if stars else "")
            found[name] = estimate, f"({number(row.std_err, digits)})"
    return found


def _stars(pvalue: float) -> str:
    return "*" * sum(pvalue < level for level in _STARS)


def condensed(item: Tabulated, digits: int) -> dict[str, tuple[str, str]]:
    """The same with one cell for all of a word's labels: their median over their range."""
    params = item.to_frame().estimate
    each = cells(item, digits, False)
    if is_set(item):
        return each
    words = pd.Series(params.index.str.replace(r"(?<=.)\[.*\]$", "[...]", regex=True))
    return {
        str(word): each.get(str(word))
        or (number(own.median(), digits), f"{number(own.min(), 2)} to {number(own.max(), 2)}")
        for word, own in params.groupby(words.to_numpy(), sort=False)
    }
