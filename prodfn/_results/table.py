"""Results side by side."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from .._errors import FormulaError, require_choice, require_whole
from .._inference.hypothesis import Test
from .._output.layout import Grid, Summary, number
from .columns import titled
from .sets import ParameterSet

_STARS = (0.1, 0.05, 0.01)
_STATISTICS = {
    "returns_to_scale": "Returns to scale",
    "nobs": "Observations",
    "firms": "Firms",
    "overidentification": "Over-identification p",
    "constant_returns": "Constant returns p",
    "persistence": "Persistence",
    "family": "Family",
}


def as_set(item: Any) -> ParameterSet | None:
    if isinstance(item, ParameterSet):
        return item
    return None if hasattr(item, "params") else item._sets["identified"]


def cells(item: Any, digits: int, stars: bool) -> dict[str, tuple[str, str]]:
    """For each parameter, its estimate over its standard error, or else its interval."""
    if (found := as_set(item)) is not None:
        return {
            name: (
                "empty" if found.empty else f"[{number(low, digits)}, {number(high, digits)}]",
                "",
            )
            for name, (low, high) in found.bounds().iterrows()
        }
    return {
        name: (
            number(b, digits) + "*" * stars * sum(p < s for s in _STARS),
            f"({number(se, digits)})",
        )
        for name, b, se, p in zip(
            item.params.index, item.params, item.bse, item.pvalues, strict=True
        )
    }


def _statistic(item: Any, what: str | Callable[[Any], Any], digits: int) -> str:
    if isinstance(item, ParameterSet):
        return ""
    persistence = getattr(getattr(item, "motion", None), "persistence", None)
    own = {"nobs": item.nobs, "family": item.family._name, "persistence": persistence}
    value = what(item) if callable(what) else (item._diagnostics | own).get(what)
    value = value.pvalue if isinstance(value, Test) else value
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return number(float(value), digits) if isinstance(value, numbers.Real) else str(value)


def table(
    results: Any,
    format: str | None = None,
    *,
    terms: Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    stats: Sequence[str] | Mapping[str, str | Callable[[Any], Any]] | None = None,
    stars: bool = False,
    digits: int = 3,
    title: str = "",
    path: str | PathLike[str] | None = None,
) -> Any:
    """Put fits side by side, with standard errors under the estimates and sets as intervals.

    Parameters
    ----------
    results
        A list of results, or a mapping of column titles to them. Grouped results give a column
        for each group, and a set can stand for a result.
    format
        "text", "markdown", "html", "latex" (for booktabs), "csv" or "word". By default it follows
        the ending of `path`, or else is text.
    terms
        The parameters to show, in order. By default, all.
    rename
        Labels for parameters. Those given one label share a row, so that `l` and `log(L)` can.
    stats
        Rows at the foot: "nobs", "family", "persistence" and any key of `diagnostics`, where a
        test shows its p-value. Or a mapping of labels to those, or to functions of a result.
    stars
        Whether to mark estimates that differ from zero at 10%, 5% and 1%.
    digits
        The number of decimals.
    title
        A caption.
    path
        A file to write the table to.

    Returns
    -------
    str or bytes
        The table as text, or the bytes of a Word file.
    """
    require_whole("digits", digits, 0)
    titles, items = zip(*titled(results), strict=True)
    found = [cells(item, digits, bool(stars)) for item in items]
    names = list(dict.fromkeys(name for one in found for name in one))
    rename, shown = dict(rename or {}), [terms] if isinstance(terms, str) else terms
    for name in rename:
        require_choice("rename", name, names)
    labels = {name: str(rename.get(name, name)) for name in names}
    for name in shown or ():
        require_choice("terms", name, list(dict.fromkeys([*names, *labels.values()])))

    rows: list[tuple[str, ...]] = []
    for label in dict.fromkeys(labels.get(name, name) for name in shown or names):
        matches = [[one[name] for name in one if labels[name] == label] for one in found]
        if any(len(match) > 1 for match in matches):
            raise FormulaError(f"Two parameters of one fit are labelled {label!r}. Rename one.")
        top, below = zip(*(match[0] if match else ("", "") for match in matches), strict=True)
        rows += [(label, *top)] + [("", *below)] * any(below)
    foot = _foot(items, stats, digits)

    marks = ["†" * bool(item.doubts) for item in items]
    notes = ["Standard errors are in parentheses."] * any(hasattr(i, "params") for i in items)
    notes += ["Brackets hold the bounds of a set."] * any(as_set(i) is not None for i in items)
    notes += ["* p < 0.1, ** p < 0.05, *** p < 0.01."] * bool(stars)
    notes += ["† The summary has warnings."] * any(marks)
    grid = Grid(("", *map(str.__add__, titles, marks)), (*rows, *foot), len(foot))
    return Summary(title, (grid,), (), (" ".join(notes),)).export(format, path)


def _foot(items: Sequence[Any], stats: Any, digits: int) -> list[tuple[str, ...]]:
    chosen = ("returns_to_scale", "nobs", "firms") if stats is None else stats
    if not isinstance(chosen, Mapping):
        keys = [chosen] if isinstance(chosen, str) else chosen
        chosen = {_STATISTICS.get(key, key): key for key in keys}
    known = [*_STATISTICS, *(key for item in items for key in getattr(item, "_diagnostics", ()))]
    for what in chosen.values():
        if not callable(what):
            require_choice("stats", what, list(dict.fromkeys(known)))
    rows = [(str(k), *(_statistic(i, what, digits) for i in items)) for k, what in chosen.items()]
    return [row for row in rows if any(row[1:])]
