"""A summary's parts, and their text and HTML."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from .._core.records import record
from .._errors import require_choice
from . import formats
from .files import write_atomically

WIDTH = 78
_ENDINGS = {".md": "markdown", ".html": "html", ".tex": "latex", ".csv": "csv", ".docx": "word"}


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.{digits}f}" if abs(value) < 1e6 else f"{value:.2e}"


def two_lines(label: str, cells: Iterable[tuple[str, str]]) -> list[tuple[str, ...]]:
    """A row of a grid, and one for what stands below its cells if anything does."""
    top, below = zip(*cells, strict=True)
    return [(label, *top)] + [("", *below)] * any(below)


def _html(rows: object, header: tuple[str, ...], align: list[str]) -> str:
    from tabulate import tabulate

    return str(tabulate(rows, header, tablefmt="html", colalign=align, disable_numparse=True))


@dataclass(frozen=True)
class Grid:
    """A table with labels on the left and numbers, already formatted, on the right."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    footer: int = 0  # how many of the last rows stand under a rule

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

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
            row[0].ljust(width - sum(widths)) + "".join(map(str.rjust, row[1:], widths))
            for row in (self.header, *self.rows)
        ]
        if self.footer:
            lines.insert(-self.footer, "-" * width)
        return "\n".join([lines[0], "-" * width, *(line.rstrip() for line in lines[1:])])

    def split(self, width: int) -> tuple[Grid, ...]:
        """As many grids as it takes to keep within the width. Each repeats the labels."""
        (labels, *widths), parts, used = self._widths(), list[list[int]](), math.inf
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
        return formats.Sheet(self.header, self.rows, self.footer)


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
        return formats.Sheet((), self.rows, 0)


def _wrap(text: str, width: int, label: str, indent: int) -> str:
    return textwrap.fill(
        text,
        width,
        initial_indent=label.ljust(indent),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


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
            self._title.center(width).rstrip(),
            *(part.text(width) for part in self._sections),
        ]
        text = "".join(f"{block}\n{'=' * width}\n" for block in blocks).lstrip("\n")
        text += "".join(_wrap(note, width, "", 0) + "\n" for note in self._notes)
        if self._doubts:
            notes = (_wrap(doubt, width, f"[{i}]", 4) for i, doubt in enumerate(self._doubts, 1))
            text += "Warnings:\n" + "\n".join(notes)
        return text.rstrip()

    def as_html(self) -> str:
        parts = [f"<p><strong>{html.escape(self._title)}</strong></p>"] * bool(self._title)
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
        """As "text", "markdown", "html", "latex", "csv" or "word", also written to `path` if given.

        Word gives the bytes of a .docx file, and the others give text.
        """
        format = format or _ENDINGS.get(Path(path or "").suffix.lower(), "text")
        require_choice(
            "format", format, ["text", "markdown", "html", "latex", "csv", "word", "docx"]
        )
        if format in ("word", "docx"):
            content: str | bytes = formats.word(*self._sheets())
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
