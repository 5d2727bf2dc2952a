"""A result or a set as one column of a table."""

from __future__ import annotations

import pandas as pd

from .._analyses.regress.results import RegressionResults
from .._output.coefficients import Coefficients
from .._output.layout import number
from .fitted import Fitted
from .sets import ParameterSet

Column = Fitted | ParameterSet | RegressionResults

_STARS = (0.1, 0.05, 0.01)


def shown(item: Column) -> Coefficients | ParameterSet:
    """Its estimates, or else the set that stands for them."""
    return item if isinstance(item, Coefficients | ParameterSet) else item._sets["identified"]


def cells(item: Column, digits: int, stars: bool) -> dict[str, tuple[str, str]]:
    """For each parameter, its estimate over its standard error, or else its interval."""
    found = shown(item)
    if isinstance(found, ParameterSet):
        return {
            name: ("empty" if found.empty else f"[{number(a, digits)}, {number(b, digits)}]", "")
            for name, (a, b) in found.bounds().iterrows()
        }
    rows = zip(found.params.index, found.params, found.bse, found.pvalues, strict=True)
    return {
        name: (
            number(b, digits) + (_stars(p) if stars else ""),
            f"({number(se, digits)})",
        )
        for name, b, se, p in rows
    }


def _stars(pvalue: float) -> str:
    return "*" * sum(pvalue < level for level in _STARS)


def condensed(item: Column, digits: int) -> dict[str, tuple[str, str]]:
    """The same with one cell for all of a word's labels: their median over their range."""
    found = shown(item)
    each = cells(item, digits, False)
    if isinstance(found, ParameterSet):
        return each
    words = pd.Series(found.params.index.str.replace(r"(?<=.)\[.*\]$", "[...]", regex=True))
    return {
        str(word): each.get(str(word))
        or (number(own.median(), digits), f"{number(own.min(), 2)} to {number(own.max(), 2)}")
        for word, own in found.params.groupby(words.to_numpy(), sort=False)
    }
