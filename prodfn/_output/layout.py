"""A summary's parts, and their text and HTML."""

from __future__ import annotations

import html
import math
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from .._diagnostics.arguments import require_choice
from .._diagnostics.errors import FormulaError
from .._records import record
from . import formats
from .formats import Label, one_line
from .writing import write_atomically

WIDTH = 78
_ENDINGS = {".md": "markdown", ".html": "html", ".tex": "latex", ".csv": "csv"}
_BINARY = {".docx": "word", ".xlsx": "excel"}
_UNWRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".doc", ".odt", ".pdf")


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}"


def two_lines(label: str, cells: Iterable[tuple[str, str]]) -> list[tuple[str, ...]]:
    """A row of a grid, and one for what stands below its cells if anything does."""
    top, below = zip(*cells, strict=True)
    if any(below):
        return [(label, *top), ("", *below)]
    return [(label, *top)]


def _length(text: str) -> int:
    """The columns that it takes on a screen: two for a wide character, and none for an accent."""
    if text.isascii():
        return len(text)
    marks = (x for x in text if not unicodedata.combining(x))
    return sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in marks)


def _padding(text: str, width: int) -> str:
    return " " * (width - _length(text))


def _html(rows: object, header: tuple[str, ...], align: list[str]) -> str:
    from tabulate import tabulate

    return str(tabulate(rows, header, tablefmt="html", colalign=align, disable_numparse=True))


@dataclass(frozen=True)
class Grid:
    """A table with labels on the left and numbers, already formatted, on the right."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    footer: int = 0  # how many of the last rows stand under a rule

    def _lines(self) -> list[list[str]]:
        return [[*map(one_line, row)] for row in (self.header, *self.rows)]

    def _widths(self) -> list[int]:
        return [max(map(_length, column)) for column in zip(*self._lines(), strict=True)]

    @property
    def width(self) -> int:
        return sum(self._widths()) + 2 * (len(self.header) - 1)

    def text(self, width: int = WIDTH) -> str:
        width = max(width, self.width)
        _, *natural = self._widths()
        widths = [max(w + 2, 9) for w in natural]
        if sum(widths) + self._widths()[0] > width:
            widths = [w + 2 for w in natural]
        lines = [
            label
            + _padding(label, width - sum(widths))
            + "".join(_padding(cell, w) + cell for cell, w in zip(cells, widths, strict=True))
            for label, *cells in self._lines()
        ]
        if self.footer:
            lines.insert(-self.footer, "-" * width)
        return "\n".join([lines[0], "-" * width, *(line.rstrip() for line in lines[1:])])

    def split(self, width: int) -> tuple[Grid, ...]:
        """As many grids as it takes to keep within the width. Each repeats the labels."""
        labels, *widths = self._widths()
        parts = list[list[int]]()
        used = math.inf
        for column, own in enumerate(widths, 1):
            if (used := used + own + 2) > width:
                parts.append([0])
                used = labels + own + 2
            parts[-1].append(column)
        lines = (
            [tuple(row[j] for j in part) for row in (self.header, *self.rows)] for part in parts
        )
        return tuple(Grid(header, tuple(rows), self.footer) for header, *rows in lines)

    def html(self) -> str:
        return _html(self.rows, self.header, ["left"] + ["right"] * (len(self.header) - 1))

    def sheet(self) -> formats.Sheet:
        rows = tuple((Label(label), *cells) for label, *cells in self.rows)
        return formats.Sheet(tuple(map(Label, self.header)), rows, self.footer)


@record("facts")
@dataclass(frozen=True)
class Facts:
    """Labelled lines."""

    rows: tuple[tuple[str, str], ...]

    def text(self, width: int = WIDTH) -> str:
        indent = max(20, *(len(label) + 2 for label, _ in self.rows))
        return "\n".join(
            _wrap(value, width, f"{label}:" if label else "", indent) for label, value in self.rows
        )

    def html(self) -> str:
        return _html(self.rows, (), ["left", "left"]).replace(
            "<td>", '<td style="text-align: left;">'
        )

    def sheet(self) -> formats.Sheet:
        return formats.Sheet((), tuple(tuple(map(Label, row)) for row in self.rows))


def _wrap(text: str, width: int, label: str, indent: int) -> str:
    return textwrap.fill(
        one_line(text),
        width,
        initial_indent=one_line(label).ljust(indent),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _format(format: str | None, ending: str) -> str:
    """The one asked for, or else the one that a file's ending stands for."""
    if ending in _UNWRITTEN and not format:
        raise FormulaError(f"prodfn writes no {ending} files. End the path in .xlsx or .docx.")
    format = format or (_ENDINGS | _BINARY).get(ending, "text")
    require_choice(
        "format", format, ["text", *_ENDINGS.values(), *_BINARY.values(), "docx", "xlsx"]
    )
    format = _BINARY.get(f".{format}", format)
    if _BINARY.get(ending, format) != format:
        raise FormulaError(
            f"A {ending} file cannot hold the format {format!r}. Leave out the format, or change "
            "the path's ending."
        )
    return format


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit's report. It prints as text, and a notebook shows it as tables."""

    __module__ = "prodfn"

    _title: str
    _sections: tuple[Grid | Facts, ...]
    _doubts: tuple[str, ...]
    _notes: tuple[str, ...] = ()

    def as_text(self) -> str:
        width = max([WIDTH, *(part.width for part in self._sections if isinstance(part, Grid))])
        blocks = [
            one_line(self._title).center(width).rstrip(),
            *(part.text(width) for part in self._sections),
        ]
        text = "".join(f"{block}\n{'=' * width}\n" for block in blocks).lstrip("\n")
        text += "".join(_wrap(note, width, "", 0) + "\n" for note in self._notes)
        if self._doubts:
            notes = (_wrap(doubt, width, f"[{i}]", 4) for i, doubt in enumerate(self._doubts, 1))
            text += "Warnings:\n" + "\n".join(notes)
        return text.rstrip()

    def as_html(self) -> str:
        parts = [f"<p><strong>{html.escape(self._title)}</strong></p>"] if self._title else []
        parts += [part.html() for part in self._sections]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes]
        if self._doubts:
            items = "".join(f"<li>{html.escape(doubt)}</li>" for doubt in self._doubts)
            parts.append(f"<p><strong>Warnings</strong></p><ol>{items}</ol>")
        return "<div>\n" + "\n".join(parts) + "\n</div>"

    def _sheets(self) -> tuple[str, list[formats.Sheet], list[str]]:
        sheets = [part.sheet() for part in self._sections]
        return self._title, sheets, [*self._notes, *(f"Warning: {one}" for one in self._doubts)]

    def as_markdown(self) -> str:
        return formats.markdown(*self._sheets())

    def as_latex(self) -> str:
        """For a document that loads the booktabs package."""
        return formats.latex(*self._sheets())

    def as_csv(self) -> str:
        return formats.comma_separated(*self._sheets())

    def export(self, format: str | None = None, path: str | PathLike[str] | None = None) -> Any:
        """In a format of `prodfn.table`, and also written to `path` if that is given.

        "word" and "excel" give the bytes of a file, and the others give text.
        """
        format = _format(format, Path(path or "").suffix.lower())
        if format in _BINARY.values():
            content: str | bytes = getattr(formats, format)(*self._sheets())
        else:
            content = getattr(self, f"as_{format}")()
        if path is not None:
            # Without the byte order mark, Excel misreads accents.
            encoding = "utf-8-sig" if format == "csv" else "utf-8"
            write_atomically(
                path, content.encode(encoding) if isinstance(content, str) else content
            )
        return content

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
