"""Any mix of results, groups, sets and data frames as a list of titled columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from .._diagnostics.arguments import require_choice
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._output.column import SeveralColumns, Tabulated
from .._output.formats import Label, Trusted, joined
from .alternatives import Alternatives
from .frames import frame_columns, label_of
from .groups import GroupResults

Columns: TypeAlias = (
    Tabulated
    | SeveralColumns
    | pd.DataFrame
    | pd.Series
    | Sequence["Columns"]
    | Mapping[Any, "Columns"]
)
_OUTSIDE_BRACKETS = r"(?![^(]*\))"


def columns_in(term: str) -> list[str]:
    """The columns in a term such as "C(industry):year", or in the name of one of its dummies."""
    factors = re.split(f":{_OUTSIDE_BRACKETS}", re.sub(r"\[[^()]*\]$", "", term))
    return [re.sub(r"^C\(([^,]*)(,.*)?\)$", r"\1", factor).strip("`") for factor in factors]


def _category_of(name: str) -> tuple[tuple[str, ...], str]:
    """The names that the term of "C(size, base=1)[2]" goes by, and its level. Or else nothing."""
    match = re.fullmatch(r"(.+?)\[([^()]*)\]", name)
    if match is None:
        return (), ""
    term, level = match.groups()
    if not term.startswith("C("):
        return (term,), level
    bare = ":".join(columns_in(term))
    return (term, f"C({bare})", bare), level


class Naming:
    """The user's words for what a table or a plot shows."""

    def __init__(self, rename: Mapping[Any, str] | None = None, escape: bool = True) -> None:
        if rename is not None and not hasattr(rename, "items"):
            raise FormulaError('rename maps names to labels, as {"log(L)": "Labor"} does.')
        self._labels = {label_of(name): label for name, label in (rename or {}).items()}
        self._escape = escape
        self._seen: dict[str, None] = {}

    def own(self, text: object) -> Label:
        """Text that the user wrote in this call. Only that is ever trusted as LaTeX."""
        return Label(text) if self._escape else Trusted(text)

    def renamed(self, *names: str, default: str | None = None) -> str:
        """The label of what goes by these names."""
        self._seen |= dict.fromkeys(names)
        for name in names:
            if name in self._labels:
                return self.own(self._labels[name])
        return Label(names[0] if default is None else default)

    def term(self, name: str) -> str:
        """An estimate's label. That of "C(size)" serves for "C(size)[large]", with the level."""
        spellings, level = _category_of(name)
        if name not in self._labels and any(term in self._labels for term in spellings):
            return joined(self.renamed(*spellings), f" {level}")
        return self.renamed(name)

    def require_used(self) -> None:
        for name in self._labels:
            require_choice("rename", name, list(self._seen))


def chosen_terms(terms: Sequence[str] | str, labels: Mapping[str, str]) -> list[str]:
    """The names that `terms` stand for. `labels` has the label of every name."""
    chosen = []
    for term in map(label_of, [terms] if isinstance(terms, str) else terms):
        found = [name for name, label in labels.items() if term in (name, label)]
        found = found or [name for name in labels if term in _category_of(name)[0]]
        if not found:
            require_choice(
                "terms", term, list(dict.fromkeys([*labels, *map(str, labels.values())]))
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def titled(results: Columns, naming: Naming | None = None) -> list[tuple[str, Tabulated]]:
    """A list's entries are titled by family, and numbered if two titles would be the same."""
    found = list(_flatten(results, "", naming or Naming()))
    if not found:
        raise FormulaError("There are no results. Pass a list, or a mapping of titles to results.")
    if len({title for title, _ in found}) < len(found):
        return [(joined(f"({i}) ", title), one) for i, (title, one) in enumerate(found, 1)]
    return found


def _under(title: str, part: str) -> str:
    return joined(title, ": ", part) if title else part


def _flatten(item: object, title: str, naming: Naming) -> Iterator[tuple[str, Tabulated]]:
    if isinstance(item, SeveralColumns):
        for own, one in item._by_title().items():
            yield _under(title, naming.renamed(own)), one
    elif isinstance(item, Tabulated):
        yield title or naming.renamed(item._column().title), item
    elif isinstance(item, pd.DataFrame | pd.Series):
        for i, column in enumerate(frame_columns(item)):
            stands_for_frame = not i and (column.values is None or item.ndim == 1)
            own = _under(title, naming.renamed(column.title))
            yield title if title and stands_for_frame else own, column
    elif isinstance(item, GroupResults):
        if item.failures:
            wording = "Groups whose fit failed are not shown: {groups}."
            warn(Doubt("groups-left-out", wording, groups=", ".join(map(str, item.failures))))
        for group, res in item.items():
            yield _under(title, naming.renamed(label_of(group))), res
    elif isinstance(item, Mapping):
        for key, value in item.items():
            name = label_of(key)
            part = naming.renamed(name) if isinstance(item, Alternatives) else naming.own(name)
            yield from _flatten(value, _under(title, part), naming)
    elif isinstance(item, list | tuple):
        for value in item:
            grouped = isinstance(value, GroupResults) and len(item) > 1
            family = naming.renamed(value._first.family._name) if grouped else ""
            yield from _flatten(value, title or family, naming)
    else:
        raise FormulaError(
            "Expected results, sets, data frames, or a list or mapping of them, not a "
            f"{type(item).__name__}."
        )
