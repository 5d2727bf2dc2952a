"""Labels of firms, products, groups, clusters and categories, and those that are spelled twice."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import listing
from .table import holds_numbers, is_plain_number

_APART = "\0"  # between labels, which are folded as one text for speed
_FEW = 1000  # rows, which are sorted in less time than pandas takes to start on them


def categories(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes, -1 where missing, and their sorted labels.

    Spaces around text do not count, nor how its accents are encoded, nor a number's type.
    Bytes that spell text, as SAS files have, are that text.
    """
    if is_plain_number(column):
        codes, values = sorted_codes(column.to_numpy())
        return codes, pd.Index(values)
    if len(column) <= _FEW and all(map(_is_clean_text, cells := column.tolist())):
        place = {label: i for i, label in enumerate(sorted(set(cells)))}
        return np.array([place[cell] for cell in cells], dtype=np.intp), pd.Index(list(place))
    codes, values = pd.factorize(column)
    labels = pd.Series(np.asarray(values))
    if pd.api.types.infer_dtype(labels) in ("bytes", "mixed"):
        labels = pd.Series(as_text(labels.tolist()), dtype=object)
    if labels.dtype == object and holds_numbers(labels):
        labels = labels.infer_objects()
    elif pd.api.types.is_string_dtype(labels.dtype):
        if labels.dtype == object and pd.api.types.infer_dtype(labels) != "string":
            labels = labels.map(level_label)
        labels = composed(labels.astype(str).str.strip())
        labels = labels.where(labels != "")
    merged, levels = pd.factorize(labels, sort=True)
    return np.append(merged, -1)[codes], levels


def as_text(labels: Sequence[Hashable]) -> list[Hashable]:
    """With bytes read as UTF-8, or else as Windows' Western code page. Binary ids stay bytes."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeError):
            text = {x: x.decode(encoding) for x in labels if isinstance(x, bytes)}
            if not re.search(r"[\x00-\x1f]", "".join(text.values())):
                return [text.get(x, x) if isinstance(x, bytes) else x for x in labels]
    return list(labels)


def _is_clean_text(cell: object) -> bool:
    return type(cell) is str and cell.isascii() and cell == cell.strip() != ""


def sorted_codes(numbers: Array) -> tuple[Ints, Array]:
    """Codes, -1 for NaN, and the distinct numbers in order."""
    if len(numbers) <= _FEW:
        known = numbers == numbers
        ordered = np.sort(numbers[known])
        values = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
        return np.where(known, values.searchsorted(numbers), -1), values
    if numbers.dtype == np.intp:
        low = numbers.min()
        if int(numbers.max()) - int(low) < len(numbers):
            return _codes_by_counting(numbers - low, low)
    return cast(tuple[Ints, Array], pd.factorize(numbers, sort=True))


def _codes_by_counting(offsets: Ints, low: int) -> tuple[Ints, Array]:
    """Whole numbers in a narrow range, such as years or firms counted from one, need no sort."""
    present = np.zeros(len(offsets), dtype=bool)
    present[offsets] = True
    values = np.flatnonzero(present)
    ranks = present[: values[-1] + 1].cumsum() - 1
    codes = offsets if len(ranks) == len(values) else ranks.take(offsets)
    return codes, values + low


def composed(text: pd.Series) -> pd.Series:
    plain = unicodedata.is_normalized("NFC", _APART.join(text.dropna().tolist()))
    return text if plain else text.str.normalize("NFC")


def combinations(parts: Sequence[tuple[Ints, pd.Index]]) -> tuple[Ints, pd.Index]:
    """The categories of several columns together, with a tuple for a label."""
    if len(parts) == 1:
        return parts[0]
    known = np.min([codes for codes, _ in parts], axis=0) >= 0
    joint = np.zeros(np.count_nonzero(known), dtype=np.intp)
    for codes, levels in parts:
        joint, cells = pd.factorize(joint * len(levels) + codes[known], sort=True)
    out = np.full(len(known), -1)
    example = np.zeros(len(cells), dtype=np.intp)
    out[known] = joint
    example[joint] = np.flatnonzero(known)
    labels = zip(*(levels[codes[example]].tolist() for codes, levels in parts), strict=True)
    return out, pd.Index(list(labels), dtype=object, tupleize_cols=False)


def level_label(level: object) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def positions_among(known: pd.Index, labels: pd.Index) -> Ints:
    """Where each label stands among those `known` from another table, or -1.

    A label that has no exact match is matched as it is written, so that 1, 1.0 and "1" are one.
    The same goes for each part of a label that is a tuple.
    """
    found = known.get_indexer(labels)
    unmatched = np.flatnonzero(found < 0)
    if len(unmatched):
        place = {_as_written(label): i for i, label in enumerate(known.tolist())}
        found[unmatched] = [place.get(_as_written(label), -1) for label in labels[unmatched]]
    return found


def _as_written(label: object) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_as_written, label))
    if isinstance(label, Decimal) and label.is_finite():
        label = int(label) if label == int(label) else float(label)
    # An older file may encode accents in another way.
    text = unicodedata.normalize("NFC", level_label(label))
    # It may also have bytes as Python shows them.
    if shown := re.fullmatch(r"b'(.*)'", text):
        text = shown[1].strip()
    # A date is written with its midnight or without.
    text = text.removesuffix(" 00:00:00")
    # A float column that was turned to text has "1.0" for 1.
    return text.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", text) else text


def _without_accents(text: str) -> str:
    return text if text.isascii() else re.sub(_ACCENTS, "", unicodedata.normalize("NFKD", text))


def _decoded(text: str) -> str:
    """Undoes the reading of UTF-8 as a Windows code page."""

    def mended(match: re.Match[str]) -> str:
        for encoding in ("cp1252", "latin-1"):
            with suppress(UnicodeError):
                return match[0].encode(encoding).decode()
        return match[0]

    return text if text.isascii() else re.sub("[\xc2-\xc5].", mended, text)


def _removal(pattern: str) -> tuple[Callable[[str], str], str]:
    return partial(re.sub, pattern, ""), f'.map(lambda x: re.sub(r"{pattern}", "", x))'


_ACCENTS = r"[\u0300-\u036f\u200b\ufeff]"
# Each way to fold labels, with the same in pandas.
_FOLDS: list[tuple[Callable[[str], str], str]] = [
    (_decoded, ""),
    (_without_accents, '.str.normalize("NFKD")' + _removal(_ACCENTS)[1]),
    (str.upper, ".str.upper()"),
    _removal(r"\s(?:(?<!\d\s)|(?!\d))"),  # between digits, a space may part two codes
    _removal(r"0(?<![\d.]0)0*(?=\d)"),
    _removal(r"\.0+\b(?!\.)"),
    _removal(r"[.,'\u2019](?!\d)"),  # before a digit, a stop or comma is part of a number
]


def _folded(labels: Sequence[str], skip: int = -1) -> list[str]:
    text = _APART.join(labels)
    for i, (fold, _) in enumerate(_FOLDS):
        if i != skip:
            text = fold(text)
    return text.split(_APART)


def label_doubts(columns: Mapping[Hashable, pd.Index]) -> Doubts:
    """Ids that have lost digits, and labels spelled in two ways, from each column's labels."""
    doubts = []
    if lost := [name for name, levels in columns.items() if lost_digits(levels, crowded=True)]:
        wording = "Different labels may have become one. {advice}"
        doubts.append(Doubt("lost-digits", wording, advice=digits_advice(lost[0])))
    if twins := {name: found for name, levels in columns.items() if (found := _twins(levels))}:
        doubts.append(_similar_labels(twins))
    return tuple(doubts)


def _similar_labels(twins: Mapping[Hashable, list[str]]) -> Doubt:
    first, second = next(iter(twins.values()))[:2]
    return Doubt(
        "similar-labels",
        "Labels that differ only in case, spacing, punctuation, accents or zeros, such as {first} "
        "and {second}, count as different ones. There are {counts}. If they are the same, spell "
        "them alike: {lines}",
        first=Example(repr(first)),
        second=Example(repr(second)),
        counts=listing(f"{len(labels):,} in {name!r}" for name, labels in twins.items()),
        lines="; ".join(_mending(name, labels) for name, labels in twins.items()),
    )


def _twins(levels: pd.Index) -> list[str]:
    """The labels that fold to the same as another, each beside its like."""
    if pd.api.types.infer_dtype(levels) != "string":
        return []
    labels = levels.tolist()
    # Codes of one width, the usual form of many ids, have no spaces or zeros to spare.
    if len(set(map(len, labels))) == 1 and (text := _APART.join(labels)).isascii():
        one_case = text.isupper() or text.islower()
        if one_case or len(set(text.upper().split(_APART))) == len(labels):
            return []
    folded = _folded(labels)
    if len(folded) != len(labels) or len(set(folded)) == len(labels):
        return []
    alike = pd.Series(folded)
    return [labels[i] for i in alike[alike.duplicated(keep=False)].sort_values(kind="stable").index]


def _mending(name: Hashable, labels: list[str]) -> str:
    """The line that spells these labels alike, with only the folds that they need."""
    fewest = len(set(_folded(labels)))
    needed = [code for i, (_, code) in enumerate(_FOLDS) if len(set(_folded(labels, i))) > fewest]
    if not needed or "" in needed:
        return f"read each file that has {name!r} with its own encoding="
    line = f'df[{name!r}] = df[{name!r}].astype("string").dropna().str.strip(){"".join(needed)}'
    return f"import re; {line}" if "re.sub" in line else line


def lost_digits(levels: pd.Index, crowded: bool = False) -> bool:
    """Whether ids are rounded floats; with `crowded`, so close that some are likely to be one."""
    if levels.dtype.kind in "iu":
        return False
    if levels.dtype.kind != "f":
        sample = levels[:: len(levels) // 100 + 1]
        return any(re.fullmatch(r"\d[.,]\d+[eE]\+\d+", str(label)) for label in sample)
    ids = levels.to_numpy()
    ids = ids[np.isfinite(ids)]
    step = np.spacing(abs(ids))
    if crowded:
        return bool(((step[1:] > 1) & (np.diff(ids) <= 16 * step[1:])).any())
    # A spreadsheet shows six digits of a long number, and writes what it shows.
    shown = len(ids) > 0 and all(x >= 1e11 and float(f"{x:.5e}") == x for x in ids[-100:])
    return bool((step > 1).any() or shown)


def digits_advice(name: Hashable) -> str:
    return (
        f"The ids in {name!r} are too long for floats, and have lost their last digits. Read them "
        f"from their source as text, as with pd.read_csv(..., dtype={{{name!r}: str}})."
    )
