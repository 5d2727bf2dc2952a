"""The marks that tables and figures put beside a result with warnings."""

from __future__ import annotations

from collections.abc import Iterable

from .._diagnostics.categories import AssumptionWarning
from .._diagnostics.doubt import Doubts

_DOUBTFUL = "†"
_CONTRADICTED = "‡"
_MEANINGS = {
    _DOUBTFUL: "The summary has warnings.",
    _CONTRADICTED: "The data contradict an assumption; see checks().",
}
_IN_ASCII = str.maketrans({_DOUBTFUL: "(!)", _CONTRADICTED: "(?)"})


def in_ascii(text: str) -> str:
    """For plain text, which goes to logs in code pages that have no dagger."""
    return text.translate(_IN_ASCII)


def marks_of(doubts: Doubts) -> str:
    """A failed assumption has a mark of its own, since the estimate is still the estimator's."""
    found = {_CONTRADICTED if x.category is AssumptionWarning else _DOUBTFUL for x in doubts}
    return "".join(mark for mark in _MEANINGS if mark in found)


def legend_of(marks: Iterable[str]) -> list[str]:
    """A sentence for each mark that is used."""
    used = "".join(marks)
    return [f"{mark} {meaning}" for mark, meaning in _MEANINGS.items() if mark in used]
