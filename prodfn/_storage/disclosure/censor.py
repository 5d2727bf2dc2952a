"""Taking withheld products and estimates out of names, doubts, summaries and diagnostics."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from ..._contract.family import Family
from ..._data.table.labels import level_label
from ..._diagnostics.doubt import WITHHELD, Doubt
from ..._inference.region import Region
from ..._output.layout import Facts
from .rule import DisclosureRule

# The lines of a summary whose numbers are about the whole fit, even if one equals a label.
_COUNTS = ("Rows used", "Firms used", "Products", "Time", "Standard errors", "Tests", "Grid")
_NUMBER = re.compile(r"(?<![\w.])-?\d(?:[\d,.]*\d)?(?:e[-+]\d+)?")
_BLANK = "..."  # in place of a number


def _any_of(words: Iterable[str]) -> re.Pattern[str]:
    """Each as a whole word, and not as a part of a number."""
    options = "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![\w.])(?<!\d,)(?:{options})(?!\w|[.,]\d|%)")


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
        """The positions of the names that stay."""
        return [i for i, name in enumerate(names) if not self.hides(name)]

    def text(self, text: str) -> str:
        """Where a line has a name or label that must go, any of its numbers may belong to that."""
        cut, found = self._mention.subn(WITHHELD, text)
        return _NUMBER.sub(_BLANK, cut) if found else text

    def doubt(self, doubt: Doubt) -> Doubt:
        """Where a field has a name or label that must go, any other field may be its figure."""
        if not any(map(self._is_mentioned_in, doubt._leaves())):
            return doubt
        return doubt._mapped(self._blanked)

    def _is_mentioned_in(self, field: object) -> bool:
        # A product's label may be a number, but a fraction is always a figure.
        return not isinstance(field, float) and bool(self._mention.search(format(field)))

    def _blanked(self, field: object) -> str:
        if not isinstance(field, str):
            return _BLANK
        return _NUMBER.sub(_BLANK, self._mention.sub(WITHHELD, field))

    def facts(self, facts: Facts, rewritten: Mapping[str, str] | None = None) -> Facts:
        """`rewritten` has the texts, by label, that the caller has censored in its own way."""
        safe = {label: text for label, text in facts.rows if label in _COUNTS}
        safe.update(rewritten or {})
        return Facts(tuple((label, safe.get(label) or self.text(x)) for label, x in facts.rows))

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
            doubts=tuple(map(self.doubt, region.doubts)),
            defaults=self.values(region.defaults),
            at_limits=self.values(region.at_limits),
        )
