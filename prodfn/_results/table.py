"""Results side by side."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from .._diagnostics.errors import FormulaError
from .._output.column import Tabulated
from .._output.formats import joined
from .._output.layout import Grid, Summary, two_lines
from .._output.marks import legend_of, marks_of
from .cells import Cells, CellStyle, Stars, star_levels
from .columns import Columns, Naming, chosen_terms, titled
from .foot import Statistics, effect_rows, own_rows, statistic_rows
from .frames import FrameColumn

_EMPTY = ("", "")
Line = tuple[str, list[tuple[str, str]]]  # a label, and for each result a cell and what is below it


def table(
    results: Columns,
    format: str | None = None,
    *,
    terms: Sequence[str] | None = None,
    rename: Mapping[Any, str] | None = None,
    below: str | None = "se",
    stars: Stars = False,
    digits: int = 3,
    alpha: float = 0.05,
    effects: bool = True,
    rows: Mapping[str, object] | None = None,
    stats: Statistics | None = None,
    transpose: bool = False,
    title: str = "",
    notes: str | Sequence[str] = "",
    label: str | None = None,
    escape: bool = True,
    path: str | PathLike[str] | None = None,
) -> Any:
    """Put results side by side, with standard errors under the estimates and sets as intervals.

    Parameters
    ----------
    results
        A list of results, or a mapping of column titles to them. Grouped results give a column
        for each group. A set can stand for a result, and so can a data frame from an analysis,
        such as `aggregate_markups`, `compare_markups` or `decompose`.
    format
        "text", "markdown", "html", "latex" (for booktabs), "csv", "word" or "excel". By default it
        follows the ending of `path`, or else is text.
    terms
        The estimates to show, in order. By default, all of `params`. The law of motion's terms
        may be named too, and a category's name stands for all its levels.
    rename
        Labels for terms, effects, statistics and groups. Terms that are given one label share a
        row, so that `l` and `log(L)` can.
    below
        What stands under an estimate: "se", "t", "p", "ci" or None.
    stars
        True marks estimates that differ from zero at 10%, 5% and 1%. A list gives other levels.
    digits
        The number of decimals. An estimate or an error that would show as zeros gets more.
    alpha
        One minus the level of the intervals that ``below="ci"`` shows.
    effects
        Whether rows say which fixed effects each column has.
    rows
        Rows of your own: a mapping from a label to a list with a value for each column, to a
        mapping from column titles to values, or to one value for all.
    stats
        Rows at the foot: "nobs", "family", "outcome", "persistence", any key of `diagnostics` and
        any code of `checks()`, where a test shows its p-value. Or a mapping of labels to those, or
        to functions of a result.
    transpose
        Whether to give each result or group a row, and each term a column.
    title, notes
        A caption, and one or more paragraphs to put under the table.
    label
        The key by which a LaTeX paper refers to the table.
    escape
        False trusts the text that you give here as LaTeX. Names from the data are still escaped.
    path
        A file to write the table to.

    Returns
    -------
    str or bytes
        The table as text, or the bytes of a Word or Excel file.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp()
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> text = prodfn.table(res, "latex", rename={"log(L)": "Labor"}, below="t", title="Estimates")
    >>> "Labor" in text
    True
    """
    style = CellStyle(digits, star_levels(stars), below, alpha)
    _require_key(label)
    naming = Naming(rename, escape)
    titles, items = zip(*titled(results, naming), strict=True)
    frames = [item.to_frame(alpha) for item in items]
    body = _estimate_lines(items, frames, terms, style, naming)
    ticks = list(effect_rows(items, frames, naming))
    figures = [*(ticks if effects else []), *own_rows(rows, titles, naming)]
    figures += statistic_rows(items, stats, naming)
    foot = [(name, [(style.figure(x), "") for x in values]) for name, values in figures]

    marks = [marks_of(item._column().doubts) for item in items]
    headings = list(map(joined, titles, marks))
    if transpose:
        grid = _transposed(headings, body + foot, style)
    else:
        cells = tuple(row for line in body + foot for row in two_lines(*line))
        grid = Grid((_corner(items, naming), *headings), cells, len(foot), style.below_name)
    naming.require_used()
    ours = " ".join(filter(None, [*_notes(items, frames, style), *legend_of(marks)]))
    theirs = [naming.own(note) for note in ([notes] if isinstance(notes, str) else notes or ())]
    paragraphs = tuple(filter(None, [*theirs, ours]))
    summary = Summary(naming.own(title or ""), (grid,), (), paragraphs, label)
    return summary.export(format, path)


def _require_key(label: object) -> None:
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[^\\{}%#~\n]+", label)):
        raise FormulaError(f'label must be a key for LaTeX, such as "tab:main", not {label!r}.')


def _cells(item: Tabulated, frame: pd.DataFrame, style: CellStyle) -> Cells:
    if isinstance(item, FrameColumn) and item.values is not None:
        return {name: (style.figure(value), "") for name, value in item.values.items()}
    return style.bounds(frame) if item._is_set else style.estimates(frame)


def _estimate_lines(
    items: Sequence[Tabulated],
    frames: Sequence[pd.DataFrame],
    terms: Sequence[str] | None,
    style: CellStyle,
    naming: Naming,
) -> list[Line]:
    named = terms is not None and len(terms) > 0
    if named:
        frames = [item._every_estimate(style.alpha) for item in items]
    found = [_cells(item, frame, style) for item, frame in zip(items, frames, strict=True)]
    names = [name for cells in found for name in cells]
    further = [name for item in items for name in item._further_names()]
    labels = {name: naming.term(name) for name in dict.fromkeys(names + further)}
    if terms is not None and named:
        names = chosen_terms(terms, labels)
    lines: dict[str, list[tuple[str, str]]] = {
        labels[name]: [_EMPTY] * len(items) for name in names
    }
    for j, cells in enumerate(found):
        for name, cell in cells.items():
            if (line := lines.get(labels[name])) is None:
                continue
            if line[j] is not _EMPTY:
                label = str(labels[name])
                raise FormulaError(f"Two parameters of one fit are labelled {label!r}. Rename one.")
            line[j] = cell
    return list(lines.items())


def _transposed(headings: Sequence[str], lines: Sequence[Line], style: CellStyle) -> Grid:
    labels, cells = zip(*lines, strict=True)
    by_result = zip(headings, zip(*cells, strict=True), strict=True)
    rows = tuple(row for line in by_result for row in two_lines(*line))
    return Grid(("", *labels), rows, 0, style.below_name)


def _corner(items: Sequence[Tabulated], naming: Naming) -> str:
    """What the rows are, such as "year", if all the columns are data frames' and agree on it."""
    names = {item.index_name if isinstance(item, FrameColumn) else "" for item in items}
    return naming.renamed(names.pop()) if len(names) == 1 and all(names) else ""


def _notes(
    items: Sequence[Tabulated], frames: Sequence[pd.DataFrame], style: CellStyle
) -> list[str]:
    given = [item for item in items if isinstance(item, FrameColumn)]
    plain = [item for item in given if item.values is not None]
    sets = [item for item in items if item._is_set]
    notes = []
    if len(plain) + len(sets) < len(items):
        # A data frame's intervals have the level that the analysis was given.
        notes.append(style.below_note(with_level=not given))
    if sets:
        has_intervals = style.below == "ci" and notes
        notes.append(
            "A set shows its bounds." if has_intervals else "Brackets hold the bounds of a set."
        )
    if any(frame.pvalue.notna().any() for frame in frames):
        notes.append(style.stars_note)
        if style.levels or style.below in ("t", "p"):
            notes += [item._column().hypotheses for item in items]
    notes += [note for item in items for note in item._column().notes]
    return list(dict.fromkeys(notes))
