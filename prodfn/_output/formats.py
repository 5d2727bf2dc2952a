"""What all formats make a table from, and Markdown and CSV. A user's label stays text in each."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

_NUMBER = r"-?(?:\d[\d,]*\.?\d*(?:e[-+]\d+)?|inf)"
_NUMERIC = re.compile(rf"{_NUMBER}\**|\({_NUMBER}\)|\[{_NUMBER}, {_NUMBER}\]")
_FORMULA = re.compile(r"[\s\u200b-\u200f\u2060\ufeff]*[-=+@]")  # also after what cannot be seen

Row = tuple[str, ...]


class Label(str):
    """Text that is never taken for a number, whatever it looks like."""


class Trusted(Label):
    """A label that the user wrote in LaTeX."""


class Joined(Label):
    """A label made of several, some of which are trusted."""

    parts: tuple[str, ...]


def as_label(text: str) -> Label:
    return text if isinstance(text, Label) else Label(text)


def joined(*parts: str) -> Label:
    if not any(isinstance(part, Trusted | Joined) for part in parts):
        return Label("".join(parts))
    label = Joined("".join(parts))
    label.parts = tuple(map(as_label, parts))
    return label


def is_figure(cell: str) -> bool:
    return not isinstance(cell, Label) and bool(_NUMERIC.fullmatch(cell))


def one_line(text: str) -> str:
    """Without control characters, and without the code points that XML and UTF-8 forbid."""
    text = re.sub(r"[\ud800-\udfff\ufffe\uffff]", "", text)
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def ems(text: str) -> float:
    """About its width on a page, in units of the type's size."""
    width = 0.0
    for letter in text:
        if unicodedata.east_asian_width(letter) in "WF":
            width += 1.0
        elif letter.isupper() or letter in "mw-%&<>=+":
            width += 0.76
        elif letter in " .,:;()[]ijlft":
            width += 0.35
        else:
            width += 0.5
    return width


def column_runs(widths: Sequence[float], room: float) -> list[range]:
    """Consecutive columns that each fit in `room`, beside column 0, which has the labels."""
    starts = []
    used = math.inf
    for column in range(1, len(widths)):
        used += widths[column]
        if used > room:
            starts.append(column)
            used = widths[0] + widths[column]
    return [
        range(start, end) for start, end in zip(starts, [*starts[1:], len(widths)], strict=True)
    ]


@dataclass(frozen=True)
class Sheet:
    """A table of text. With a header it holds numbers, and without one labelled lines."""

    header: Row
    rows: tuple[Row, ...]
    footer: int = 0  # how many of the last rows stand under a rule
    below: str = "std err"  # what the rows without a label hold

    @property
    def has_estimates(self) -> bool:
        """Whether some figures have another below them, or stars. Journals center such columns."""
        figures = ((row[0], cell) for row in self.rows for cell in row[1:] if is_figure(cell))
        return any(not label or cell.endswith("*") for label, cell in figures)

    def ruled(self) -> Iterator[tuple[Row, list[str]]]:
        """Each row, the header first, with the sides of it that have a rule."""
        rows = [self.header, *self.rows] if self.header else list(self.rows)
        first_of_body = len(rows) - len(self.rows)
        tops = {0, first_of_body, len(rows) - self.footer}
        for i, row in enumerate(rows):
            sides = ["top"] if i in tops else []
            if i == len(rows) - 1:
                sides.append("bottom")
            yield row, sides

    def panels(self, widths: Sequence[float], room: float) -> list[Sheet]:
        """As few parts as fit in `room`, about equally wide. Each repeats the labels."""
        runs = column_runs(widths, room)
        while len(narrower := column_runs(widths, room - 1)) == len(runs) and room > 0:
            runs = narrower
            room -= 1
        panels = []
        for run in runs:
            header, *rows = (
                (row[0], *row[run.start : run.stop]) for row in (self.header, *self.rows)
            )
            panels.append(replace(self, header=header, rows=tuple(filter(any, rows))))
        return panels


@dataclass(frozen=True)
class Document:
    """A summary or a table, ready to be written."""

    title: str
    sheets: Sequence[Sheet]
    notes: Sequence[str]
    key: str | None = None  # by which a LaTeX paper refers to it


def _markdown(text: str) -> str:
    special = r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])|&(?=#?\w+;)"
    return re.sub(special, r"\\\g<0>", one_line(text)).replace("<", "&lt;")


def markdown(document: Document) -> str:
    from tabulate import tabulate

    parts = [f"**{_markdown(document.title)}**"] if document.title else []
    for sheet in document.sheets:
        header, *rows = ([*map(_markdown, row)] for row in (sheet.header or ("", ""), *sheet.rows))
        align = ["left"] + ["right" if sheet.header else "left"] * (len(header) - 1)
        parts.append(tabulate(rows, header, "pipe", colalign=align, disable_numparse=True))
    return "\n\n".join([*parts, *map(_markdown, document.notes)])


def _csv(text: str) -> str:
    """Spreadsheets read (0.1) as a negative number, and run what starts as a formula does."""
    if is_figure(text):
        return text if text.startswith("[") else text.strip("()").replace(",", "")
    text = one_line(text)  # some readers end a row or a cell at a control character, even in quotes
    runs = _FORMULA.match(text) and not re.fullmatch(r"-[\d.]+", text)
    return f"'{text}" if runs else text


def comma_separated(document: Document) -> str:
    lines: list[Sequence[str]] = [[Label(document.title)]] if document.title else []
    for i, sheet in enumerate(document.sheets):
        if i > 0:
            lines.append([])
        if sheet.header:
            lines.append(sheet.header)
        for row in sheet.rows:
            is_below = not row[0] and any(map(is_figure, row))
            lines.append((sheet.below, *row[1:]) if is_below else row)
    lines += [[note.replace("in parentheses", "under the estimates")] for note in document.notes]
    width = max(map(len, lines))
    out = io.StringIO()
    padded = ([*map(_csv, line), *[""] * (width - len(line))] for line in lines)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()
