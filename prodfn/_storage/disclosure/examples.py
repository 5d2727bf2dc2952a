"""The ids, labels and values that doubts quote from the table."""

from __future__ import annotations

from collections.abc import Iterable

from ..._diagnostics.doubt import Doubt, Example
from ..._output.layout import Facts


def without_examples(doubt: Doubt, least: float) -> Doubt:
    """The doubt with each example as plain text: its own if `least` firms share it."""

    def released(field: object) -> object:
        if not isinstance(field, Example):
            return field
        return field.text if field.firms >= least else field.instead

    return doubt._mapped(released)


def facts_without(facts: Facts, examples: Iterable[Example]) -> Facts:
    """Lines of a summary, with what stands in for each of these examples."""
    rows = facts.rows
    for example in examples:
        rows = tuple((label, text.replace(example.text, example.instead)) for label, text in rows)
    return Facts(rows)
