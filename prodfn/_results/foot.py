"""The rows under a table's estimates: effects, the user's own, and statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from .._diagnostics.arguments import require_choice
from .._diagnostics.check import DECLARED
from .._diagnostics.errors import FormulaError
from .._output.column import Column, Tabulated
from .columns import Naming, columns_in
from .frames import FrameColumn, label_of
from .sets import ParameterSet

Statistic = str | Callable[[Any], object]  # the function takes whichever result it is meant for
Statistics = Sequence[str] | Mapping[str, Statistic]
FootRow = tuple[str, list[object]]  # a label, and a value for each column

_USUAL = ("returns_to_scale", "nobs", "firms")
_LABELS = {
    "returns_to_scale": "Returns to scale",
    "nobs": "Observations",
    "firms": "Firms",
    "clusters": "Clusters",
    "r_squared": "R-squared",
    "first_stage_f": "First-stage F",
    "constant_returns": "Constant returns p",
    "persistence": "Persistence",
    "family": "Family",
    "outcome": "Outcome",
}


def effect_rows(
    items: Sequence[Tabulated], frames: Sequence[pd.DataFrame], naming: Naming
) -> Iterator[FootRow]:
    """A yes or no for each set of effects, however each column spelled it."""
    columns = [item._column() for item in items]
    absorbed = [column.effects for column in columns]
    # Effects are also there if their dummies have coefficients, which terms= may hide.
    dummies = [[name for name in frame.index if name.endswith("]")] for frame in frames]
    yield from _ticks("Fixed effects", absorbed, dummies, naming)
    in_motion = [None if x.effects is None else x.motion_effects for x in columns]
    yield from _ticks("Effects in motion", in_motion, [[]] * len(items), naming)


def _ticks(
    heading: str,
    effects: Sequence[Sequence[str] | None],
    dummies: Sequence[Sequence[str]],
    naming: Naming,
) -> Iterator[FootRow]:
    spellings: dict[frozenset[str], list[str]] = {}
    for term in (term for own in effects for term in own or ()):
        spellings.setdefault(frozenset(columns_in(term)), []).append(term)
    held = [
        None if own is None else {frozenset(columns_in(term)) for term in (*own, *more)}
        for own, more in zip(effects, dummies, strict=True)
    ]
    for key, terms in spellings.items():
        factors = columns_in(terms[0])
        default = f"{heading}: {' x '.join(factors)}"
        label = naming.renamed(default, ":".join(factors), *terms, default=default)
        yield label, [None if own is None else key in own for own in held]


def own_rows(
    rows: Mapping[str, object] | None, titles: Sequence[str], naming: Naming
) -> Iterator[FootRow]:
    if rows is not None and not isinstance(rows, Mapping):
        raise FormulaError('rows maps labels to values, as {"Controls": ["no", "yes"]} does.')
    for label, given in (rows or {}).items():
        if isinstance(given, Mapping | pd.Series) and not _is_numbered(given):
            by_title = {label_of(title): value for title, value in given.items()}
            for title in by_title:
                require_choice(f"rows[{label!r}]", title, list(map(str, titles)))
            values = [by_title.get(title) for title in titles]
        elif isinstance(given, Iterable) and not isinstance(given, str):
            values = list(given)
        elif callable(given):
            raise FormulaError(f"A function of the result goes in stats={{{label!r}: ...}}.")
        else:
            values = [given] * len(titles)
        if len(values) != len(titles):
            raise FormulaError(
                f"The row {label!r} has {len(values)} values for {len(titles)} columns. Give one "
                "for each, with None for an empty cell."
            )
        yield naming.own(label), [naming.own(x) if isinstance(x, str) else x for x in values]


def _is_numbered(values: object) -> bool:
    return isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex)


def statistic_rows(
    items: Sequence[Tabulated], stats: Statistics | None, naming: Naming
) -> Iterator[FootRow]:
    """Those that some column has."""
    columns = [item._column() for item in items]
    labels = {assumption.code: f"{assumption.label} p" for assumption in DECLARED}
    for check in (check for column in columns for check in column.checks):
        labels[check.assumption.code] = check.assumption.label + (" p" if check.test else "")
    labels |= _LABELS
    known = list(dict.fromkeys([*labels, *(key for one in columns for key in one.statistics)]))
    chosen: Mapping[str, Statistic]
    if isinstance(stats, Mapping):
        chosen = {naming.own(label): what for label, what in stats.items()}
    else:
        keys = [stats] if isinstance(stats, str) else _USUAL if stats is None else stats
        chosen = {naming.renamed(key, default=labels.get(key)): key for key in keys}
    for label, what in chosen.items():
        if callable(what):
            plain = ParameterSet | FrameColumn
            values = [None if isinstance(item, plain) else what(item) for item in items]
        else:
            require_choice("stats", what, known)
            values = [_statistics(column).get(what) for column in columns]
        if any(value is not None for value in values):
            yield label, values


def _statistics(column: Column) -> dict[str, object]:
    found = dict(column.statistics)
    if column.effects is not None:
        found["outcome"] = column.outcome or column.title
    for check in column.checks:
        found[check.assumption.code] = check.test or check.verdict
    return found
