"""A doubt is data until it is printed: a code, a wording, and the fields that fill the wording.

    Doubt("few-clusters", "Only {count} clusters inform the estimates.", count=12)

The wording is a constant. Whatever comes from the fit or the table is a field, so that merging and
censoring never read a sentence. A field is a number, a test, text, an `Example`, or another doubt.
"""

from __future__ import annotations

import string
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .categories import CATEGORIES, Category
from .codes import CATEGORY_OF, GENERAL
from .wording import listing

WITHHELD = "(withheld)"


@dataclass(frozen=True)
class Example:
    """A piece of the user's table that a doubt quotes: an id, a row's label or a value.

    A saved file keeps it only if `firms`, the number of firms that share it, is large enough.
    `instead` then stands in its place.
    """

    text: str
    firms: int = 1
    instead: str = WITHHELD

    def __format__(self, spec: str) -> str:
        return self.text


class _Formatter(string.Formatter):
    def format_field(self, value: object, format_spec: str) -> str:
        """Text that stands in for a withheld number takes no number's format."""
        return format(value, "" if isinstance(value, str) else format_spec)


class Doubt(str):
    """A reason to doubt a result, as in `res.doubts`. It is the text of its warning.

    Attributes
    ----------
    code
        The name of its cause, such as ``"weak-instruments"``. Wordings may improve, and codes stay.
    category
        The class of its warning, such as `IdentificationWarning`.

    Examples
    --------
    >>> import warnings
    >>> import prodfn
    >>> df = prodfn.simulate.ols(firms=20)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", prodfn.InferenceWarning)
    ...     res = prodfn.fit(df.attrs["formula"], df, "ols", entity="firm", time="year")
    >>> [(doubt.code, doubt.category.__name__) for doubt in res.doubts]
    [('few-clusters', 'InferenceWarning')]
    """

    __module__ = "prodfn"

    code: str
    category: Category
    _wording: str
    _fields: Mapping[str, object]

    def __new__(cls, code: str, wording: str, /, **fields: object) -> Doubt:
        return _made(code, CATEGORY_OF[code], wording, fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (self.code, self.category, self._wording, self._fields)

    def _within(self, wording: str, /, **fields: object) -> Doubt:
        """The same doubt with more said, in a wording that has it as {doubt}."""
        return _made(self.code, self.category, wording, {"doubt": self, **fields})

    def _leaves(self) -> Iterator[object]:
        """Its fields, with those of the doubts among them in their place."""
        for field in self._fields.values():
            if isinstance(field, Doubt):
                yield from field._leaves()
            else:
                yield field

    def _mapped(self, change: Callable[[object], object]) -> Doubt:
        """The same wording, with each of `_leaves` changed."""
        fields = {
            name: field._mapped(change) if isinstance(field, Doubt) else change(field)
            for name, field in self._fields.items()
        }
        return _made(self.code, self.category, self._wording, fields)


Doubts = tuple[Doubt, ...]


def _made(code: str, category: Category, wording: str, fields: Mapping[str, object]) -> Doubt:
    doubt = str.__new__(Doubt, _Formatter().format(wording, **fields))
    doubt.code = code
    doubt.category = category
    doubt._wording = wording
    doubt._fields = fields
    return doubt


def from_text(text: str, code: str = GENERAL, category: Category | None = None) -> Doubt:
    """A doubt as a saved file has it, with no fields of its own."""
    return _made(code, category or CATEGORY_OF[code], "{text}", {"text": text})


def summing_up(causes: Iterable[Doubt], doubt: Doubt) -> Doubt:
    """A doubt that stands for others, in the gravest of their categories."""
    category = min((cause.category for cause in causes), key=CATEGORIES.index)
    return _made(doubt.code, category, doubt._wording, doubt._fields)


def inherited(causes: Doubts, analysis: str) -> Doubts:
    """What an analysis, such as "its markups", says of the doubts of the fit behind it."""
    if not causes:
        return ()
    wording = "The fit has warnings, which apply to {analysis} too."
    return (summing_up(causes, Doubt("doubtful-fit", wording, analysis=analysis)),)


def merged_by_code(by_label: Mapping[str, Iterable[Doubt]]) -> Doubts:
    """One doubt for each cause, however many products or sets share it. The first is quoted."""
    quoted: dict[str, Doubt] = {}
    labels: dict[str, dict[str, None]] = {}
    for label, doubts in by_label.items():
        for doubt in doubts:
            quoted.setdefault(doubt.code, doubt)
            labels.setdefault(doubt.code, {})[label] = None
    merged = []
    for code, doubt in quoted.items():
        first, *others = labels[code]
        if others:
            wording = "For {first}, and likewise {others}: {doubt}"
            merged.append(doubt._within(wording, first=first, others=listing(others)))
        else:
            merged.append(doubt._within("For {first}: {doubt}", first=first))
    return tuple(merged)
