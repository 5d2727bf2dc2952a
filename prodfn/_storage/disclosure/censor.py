"""Ids and labels in a result's names, lines of text and diagnostics."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from ..._contract.family import Family
from ..._data.panel.keys import Keys
from ..._data.panel.panel import Panel
from ..._data.table.labels import level_label
from ..._data.table.table import Table
from ..._inference.region import Region
from ..._output.layout import Facts
from .rule import DisclosureRule

WITHHELD = "(withheld)"
_COUNTS = ("Rows used", "Firms used", "Products", "Time", "Standard errors", "Tests", "Grid")
_QUOTED = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'(?!\w)|(?<!\w)"[\w ]+'[^"]*"(?!\w)""")
_NUMBER = re.compile(r"(?<![\w.])-?\d(?:[\d,.]*\d)?(?:e[-+]\d+)?")
_ROWS = re.compile(r"(?<= rows )\((?:[^()%]|\([^()]*\))*\)|(?<=\bin row )(?:\([^()]*\)|[^\s,.]+)")


def _any_of(words: Iterable[str]) -> re.Pattern[str]:
    """Each as a whole word, and not as a part of a number."""
    options = "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![\w.])(?<!\d,)(?:{options})(?!\w|[.,]\d|%)")


def without_examples(
    doubts: tuple[str, ...], table: Table, keys: Keys, sources: Collection[str]
) -> tuple[str, ...]:
    """Without the ids, labels and rows in `sources`, the parts of them that are about the table."""
    if sources:
        panel = Panel(table, keys, unique=False)
        for source in sources:
            cut = _without_ids(source, table, panel.firms, str(panel.entity_name))
            doubts = tuple(doubt.replace(source, cut) for doubt in doubts)
    return doubts


def _without_ids(doubt: str, table: Table, firms: pd.Index, entity: str) -> str:
    names = set(map(repr, table.names))
    doubt = _QUOTED.sub(lambda found: found[0] if found[0] in names else WITHHELD, doubt)
    doubt = _ROWS.sub(WITHHELD, doubt)
    doubt = re.sub(rf"\b(firm|id|{re.escape(entity)}) -?\d(?:[\w.+]*\w)?", rf"\1 {WITHHELD}", doubt)
    if WITHHELD in doubt:  # a remedy may list them again
        doubt = re.sub(r"(?<=\.isin\()\[[^\]]*\]", WITHHELD, doubt)
    if pd.api.types.is_numeric_dtype(firms.dtype):
        return doubt
    ids = (x for x in map(str, firms.tolist()) if len(x) > 2 and x in doubt and x not in table)
    return _any_of(ids).sub(WITHHELD, doubt)


def first_clause(reason: str) -> str:
    """Past it, the reason for a failure may name rows and firms."""
    return _QUOTED.sub(WITHHELD, re.split(r"[:,]|\. | in ", reason)[0])


class Censor:
    """Takes out whatever has one of a rule's names or labels, with the figures beside it."""

    def __init__(self, rule: DisclosureRule) -> None:
        names = rule.sample.names
        self._names = rule.names
        self._labels = rule.labels
        self._mention = _any_of(rule.names | rule.labels)
        self._tag = _any_of(rule.labels)
        # What stands in a term, as the 2 of poly(age, 2)[2] does, is no product's label.
        self._terms = _any_of(names.inputs + names.controls + names.motion)

    def hides(self, name: object) -> bool:
        """Whether this name of an estimate, key or label must go."""
        if name in self._names or level_label(name) in self._labels:
            return True
        tags = re.findall(r"\[.*\]|.*\+.*", self._terms.sub("", str(name)))
        return any(map(self._tag.search, tags))

    def kept(self, names: Collection[str]) -> list[int]:
        return [i for i, name in enumerate(names) if not self.hides(name)]

    def text(self, text: str) -> str:
        """Where it has a name or label that must go, any of its numbers may belong to that."""
        cut, found = self._mention.subn(WITHHELD, text)
        return _NUMBER.sub("...", cut) if found else text

    def facts(self, facts: Facts, rewritten: Mapping[str, str] | None = None) -> Facts:
        own = {label: text for label, text in facts.rows if label in _COUNTS} | {
            **(rewritten or {})
        }
        return Facts(tuple((label, own.get(label) or self.text(x)) for label, x in facts.rows))

    def options(self, family: Family) -> Family:
        """Options may name products, as a reference or in values that the user gave for each."""
        changes: dict[str, Any] = {}
        for each in fields(family):
            value = getattr(family, each.name)
            if each.name == "reference" and self.hides(level_label(value)):
                changes[each.name] = WITHHELD
            elif isinstance(value, Mapping | tuple) and value:
                changes[each.name] = self.values(value) or getattr(type(family)(), each.name)
        return replace(family, **changes)

    def values(self, value: Any) -> Any:
        """Diagnostics, or a family's option: anything made of mappings, sequences and labels."""
        if isinstance(value, Mapping):
            return {k: self.values(x) for k, x in value.items() if not self.hides(k)}
        if isinstance(value, tuple | list):
            own = (x for x in value if not self._starts_hidden(x))
            return type(value)(map(self.values, own))
        return WITHHELD if isinstance(value, str) and self.hides(value) else value

    def _starts_hidden(self, item: object) -> bool:
        """A label, or a pair of a label and its value."""
        if isinstance(item, tuple) and len(item) == 2:
            return self.hides(item[0]) and not isinstance(item[1], str)
        return isinstance(item, str) and self.hides(item)

    def region(self, region: Region) -> Region:
        kept = self.kept(region.names)
        return replace(
            region,
            names=tuple(region.names[i] for i in kept),
            points=region.points[:, kept],
            bounds=self.values(region.bounds),
            doubts=tuple(map(self.text, region.doubts)),
            defaults=self.values(region.defaults),
        )
