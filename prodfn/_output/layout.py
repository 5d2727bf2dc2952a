"""A summary's parts, and their text and HTML."""

from __future__ import annotations

import html
import math
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._diagnostics.arguments import require_choice
from .._diagnostics.errors import FormulaError
from .._records import record
from . import formats, office
from .formats import Document, Label, Sheet, as_label, column_runs, one_line
from .latex import latex
from .marks import in_ascii
from .writing import write_atomically

WIDTH = 78
_ENDINGS = {".md": "markdown", ".html": "html", ".tex": "latex", ".csv": "csv"}
_BINARY = {".docx": "word", ".xlsx": "excel"}
_UNWRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".doc", ".odt", ".rtf", ".pptx", ".pdf", ".png")
_ROUNDING = 1e-15  # what is smaller is the arithmetic's error
_MOST_DECIMALS = 6  # beyond them a power of ten is easier to read


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}"


def significant(value: float, error: float, digits: int) -> Callable[[float], str]:
    """How to print an estimate and the figures in its units, so that they are not all zeros.

    That is with `digits` decimals, or with two significant digits if both the estimate and its
    error are below 0.01 and would show as a last decimal of 0, 1 or 2.
    """
    size = max((abs(x) for x in (value, error) if math.isfinite(x)), default=0)
    if not _ROUNDING < size < min(0.01, 2.5 * 10.0**-digits):
        return lambda x: number(x, digits)
    decimals = 1 - math.floor(math.log10(size))
    if decimals > max(_MOST_DECIMALS, digits + 1):
        return lambda x: "n/a" if math.isnan(x) else f"{x:.2e}"
    return lambda x: number(x, decimals)


def standard_error(value: float, error: float, digits: int) -> str:
    """It shows as zero only if it is zero, as an imposed parameter's is."""
    text = significant(value, error, digits)(error)
    if text.strip("0.") or not error > max(1e-9 * abs(value), _ROUNDING):
        return text
    decimals = -math.floor(math.log10(error))
    return f"{error:.0e}" if decimals > _MOST_DECIMALS else number(error, decimals)


def printable(text: str) -> str:
    """With escapes for what the console lacks, as a log in a Windows code page may."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, "backslashreplace").decode(encoding)
    except LookupError:
        return text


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
    below: str = "std err"  # what the rows without a label hold
    page: int | None = None  # as text, it is split to keep within so many characters

    def _lines(self) -> list[list[str]]:
        return [[in_ascii(one_line(cell)) for cell in row] for row in (self.header, *self.rows)]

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
        widths = [own + 2 for own in self._widths()]
        grids = []
        for run in column_runs(widths, width + 2):
            header, *rows = ((x[0], *x[run.start : run.stop]) for x in (self.header, *self.rows))
            grids.append(replace(self, header=header, rows=tuple(filter(any, rows))))
        return tuple(grids)

    def html(self) -> str:
        return _html(self.rows, self.header, ["left"] + ["right"] * (len(self.header) - 1))

    def sheet(self) -> Sheet:
        rows = tuple((as_label(label), *cells) for label, *cells in self.rows)
        return Sheet(tuple(map(as_label, self.header)), rows, self.footer, self.below)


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

    def sheet(self) -> Sheet:
        return Sheet((), tuple(tuple(map(Label, row)) for row in self.rows))


def _wrap(text: str, width: int, label: str, indent: int) -> str:
    return textwrap.fill(
        in_ascii(one_line(text)),
        width,
        initial_indent=one_line(label).ljust(indent),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _format(format: str | None, ending: str) -> str:
    """The one asked for, or else the one that a file's ending stands for."""
    if ending in _UNWRITTEN and not format:
        raise FormulaError(
            f"prodfn writes no {ending} files. End the path in .docx, .xlsx or .tex."
        )
    format = format or (_ENDINGS | _BINARY).get(ending, "text")
    format = (_ENDINGS | _BINARY | {".txt": "text"}).get(f".{format}", format)
    if f".{format}" in _UNWRITTEN:
        raise FormulaError(f'prodfn writes no {format} files. Use "word", "excel" or "latex".')
    require_choice("format", format, ["text", *_ENDINGS.values(), *_BINARY.values()])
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
    _key: str | None = None  # by which a LaTeX paper refers to it

    def as_text(self) -> str:
        """The report as plain text, which is what `print` shows.

        Returns
        -------
        str
            Lines of fixed width.
        """
        sections: list[Grid | Facts] = []
        for part in self._sections:
            sections += part.split(part.page) if isinstance(part, Grid) and part.page else [part]
        width = max([WIDTH, *(part.width for part in sections if isinstance(part, Grid))])
        blocks = [
            one_line(self._title).center(width).rstrip(),
            *(part.text(width) for part in sections),
        ]
        text = "".join(f"{block}\n{'=' * width}\n" for block in blocks).lstrip("\n")
        text += "".join(_wrap(note, width, "", 0) + "\n" for note in self._notes)
        if self._doubts:
            notes = (_wrap(doubt, width, f"[{i}]", 4) for i, doubt in enumerate(self._doubts, 1))
            text += "Warnings:\n" + "\n".join(notes)
        return text.rstrip()

    def as_html(self) -> str:
        """The report as HTML tables.

        Returns
        -------
        str
            A fragment to put in a page.
        """
        parts = [f"<p><strong>{html.escape(self._title)}</strong></p>"] if self._title else []
        parts += [part.html() for part in self._sections]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes]
        if self._doubts:
            items = "".join(f"<li>{html.escape(doubt)}</li>" for doubt in self._doubts)
            parts.append(f"<p><strong>Warnings</strong></p><ol>{items}</ol>")
        return "<div>\n" + "\n".join(parts) + "\n</div>"

    def _document(self) -> Document:
        sheets = [part.sheet() for part in self._sections]
        notes = [*self._notes, *(f"Warning: {one}" for one in self._doubts)]
        return Document(as_label(self._title), sheets, notes, self._key)

    def as_markdown(self) -> str:
        """The report as Markdown tables.

        Returns
        -------
        str
            The Markdown source.
        """
        return formats.markdown(self._document())

    def as_latex(self) -> str:
        """The report as LaTeX tables.

        Returns
        -------
        str
            For a document that loads the booktabs package.
        """
        return latex(self._document())

    def as_csv(self) -> str:
        """The report as comma-separated values.

        Returns
        -------
        str
            The text of a CSV file.
        """
        return formats.comma_separated(self._document())

    def export(self, format: str | None = None, path: str | PathLike[str] | None = None) -> Any:
        """The report in any format of `prodfn.table`.

        Parameters
        ----------
        format
            As for `prodfn.table`.
        path
            A file to write it to as well.

        Returns
        -------
        str or bytes
            The bytes of a file for "word" and "excel", and text for the others.
        """
        format = _format(format, Path(path or "").suffix.lower())
        if format in _BINARY.values():
            content: str | bytes = getattr(office, format)(self._document())
        else:
            content = getattr(self, f"as_{format}")()
        if path is not None:
            # Without the byte order mark, Excel misreads accents.
            encoding = "utf-8-sig" if format == "csv" else "utf-8"
            if isinstance(content, str):
                write_atomically(path, content.encode(encoding, "backslashreplace"))
            else:
                write_atomically(path, content)
        return printable(str(content)) if format == "text" else content

    def __repr__(self) -> str:
        return printable(self.as_text())

    _repr_html_ = as_html
