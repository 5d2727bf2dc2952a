"""Any mix of results, groups and sets as a list of titled columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._output.column import Tabulated
from .groups import GroupResults

Columns = Tabulated | Sequence["Columns"] | Mapping[Any, "Columns"]


def titled(results: Columns) -> list[tuple[str, Tabulated]]:
    """A list's entries are titled by family, and numbered if two titles would be the same."""
    found = list(_flatten(results, ""))
    if not found:
        raise FormulaError("There are no results. Pass a list, or a mapping of titles to results.")
    if len({title for title, _ in found}) < len(found):
        return [(f"({i}) {title}", one) for i, (title, one) in enumerate(found, 1)]
    return found


def _flatten(item: object, title: str) -> Iterator[tuple[str, Tabulated]]:
    if isinstance(item, Tabulated):
        yield title or item._column().title, item
    elif isinstance(item, Mapping):
        if isinstance(item, GroupResults) and item.failures:
            wording = "Groups whose fit failed are not shown: {groups}."
            warn(Doubt("groups-left-out", wording, groups=", ".join(map(str, item.failures))))
        for key, value in item.items():
            label = ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
            yield from _flatten(value, f"{title}: {label}" if title else label)
    elif isinstance(item, (list, tuple)):
        for value in item:
            grouped = isinstance(value, GroupResults) and len(item) > 1
            yield from _flatten(value, title or (value._first.family._name if grouped else ""))
    else:
        raise FormulaError(
            f"Expected results, sets, or a list or mapping of them, not a {type(item).__name__}."
        )
