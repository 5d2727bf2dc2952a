"""Results side by side."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from .._diagnostics.arguments import require_choice, require_whole
from .._diagnostics.check import DECLARED, Test
from .._diagnostics.errors import FormulaError
from .._output.column import Tabulated
from .._output.formats import Label
from .._output.layout import Grid, Summary, number, two_lines
from .._output.marks import legend_of, marks_of
from .cells import cells, is_set
from .columns import Columns, titled
from .sets import ParameterSet

Statistic = str | Callable[[Any], object]  # the function takes whichever result it is meant for
Statistics = Sequence[str] | Mapping[str, Statistic]

_STATISTICS = {
    "returns_to_scale": "Returns to scale",
    "nobs": "Observations",
    "firms": "Firms",
    "constant_returns": "Constant returns p",
    "persistence": "Persistence",
    "family": "Family",
}


def _statistic(item: Tabulated, what: Statistic, digits: int) -> str:
    if isinstance(item, ParameterSet):
        return ""
    column = item._column()
    known = dict(column.statistics)
    for check in column.checks:
        known[check.assumption.code] = check.test or check.verdict
    value = what(item) if callable(what) else known.get(what)
    value = value.pvalue if isinstance(value, Test) else value
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return number(float(value), digits) if isinstance(value, numbers.Real) else Label(value)


def table(
    results: Columns,
    format: str | None = None,
    *,
    terms: Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    stats: Statistics | None = None,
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
        "text", "markdown", "html", "latex" (for booktabs), "csv", "word" or "excel". By default it
        follows the ending of `path`, or else is text.
    terms
        The parameters to show, in order. By default, all.
    rename
        Labels for parameters. Those given one label share a row, so that `l` and `log(L)` can.
    stats
        Rows at the foot: "nobs", "family", "persistence", any key of `diagnostics` and any code
        of `checks()`, where a test shows its p-value. Or a mapping of labels to those, or to
        functions of a result.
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
        The table as text, or the bytes of a Word or Excel file.
    """
    require_whole("digits", digits, 0)
    titles, items = zip(*titled(results), strict=True)
    found = [cells(item, digits, bool(stars)) for item in items]
    names = list(dict.fromkeys(name for one in found for name in one))
    rename = dict(rename or {})
    shown = [terms] if isinstance(terms, str) else terms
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
        rows += two_lines(label, (match[0] if match else ("", "") for match in matches))
    foot = _foot(items, stats, digits)

    marks = [marks_of(item._column().doubts) for item in items]
    grid = Grid(("", *map(str.__add__, titles, marks)), (*rows, *foot), len(foot))
    notes = _notes(items, bool(stars)) + legend_of(marks)
    return Summary(title, (grid,), (), (" ".join(notes),)).export(format, path)


def _notes(items: Sequence[Tabulated], stars: bool) -> list[str]:
    points = [not is_set(item) for item in items]
    notes = []
    if any(points):
        notes.append("Standard errors are in parentheses.")
    if not all(points):
        notes.append("Brackets hold the bounds of a set.")
    if stars:
        notes.append("* p < 0.1, ** p < 0.05, *** p < 0.01.")
    return notes


def _foot(
    items: Sequence[Tabulated], stats: Statistics | None, digits: int
) -> list[tuple[str, ...]]:
    chosen = ("returns_to_scale", "nobs", "firms") if stats is None else stats
    labels = {assumption.code: f"{assumption.label} p" for assumption in DECLARED}
    for check in (check for item in items for check in item._column().checks):
        labels[check.assumption.code] = check.assumption.label + (" p" if check.test else "")
    labels |= _STATISTICS
    if not isinstance(chosen, Mapping):
        keys = [chosen] if isinstance(chosen, str) else chosen
        chosen = {labels.get(key, key): key for key in keys}
    known = [*labels, *(key for item in items for key in item._column().statistics)]
    for what in chosen.values():
        if not callable(what):
            require_choice("stats", what, list(dict.fromkeys(known)))
    rows = [(str(k), *(_statistic(i, what, digits) for i in items)) for k, what in chosen.items()]
    return [row for row in rows if any(row[1:])]
