"""The phrases that messages share."""

from __future__ import annotations

import difflib
import keyword
import re
from collections.abc import Iterable, Sequence


def listing(items: Iterable[object], most: int = 6) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(term: str) -> str:
    """A term's name as a formula needs it: a column with spaces or symbols goes in backticks."""
    if keyword.iskeyword(term):
        return f"Q('{term}')"
    return term if re.fullmatch(r"(?!\d)[\w.]+(\(.*\))?", term) else f"`{term}`"


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Sequence[object]) -> str:
    """A sentence that offers the nearest known name, if one is near, and lists the choices."""
    folded = {str(item).strip().casefold(): item for item in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    guess = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{guess}The choices are {listing(map(repr, known), most=15)}."
