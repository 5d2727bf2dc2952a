"""Tables as LaTeX that needs only booktabs.

Neither a float nor a tabular breaks over pages: pdflatex drops what does not fit, and exits as if
all were well. So the size of each part is reckoned here, for the article class at 12 points, whose
page holds the fewest lines. Widths are in ems, and heights in lines.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .formats import Document, Joined, Label, Row, Sheet, Trusted, ems, is_figure, one_line
from .latex_text import escaped, foreign_letters


@dataclass(frozen=True)
class _Type:
    """A size of type, and what a page holds of it."""

    commands: str
    width: float
    height: float
    gap: float  # between columns


_NORMAL = _Type("", 33, 35, 1.1)
_SMALL = _Type(r"\footnotesize\setlength{\tabcolsep}{4pt}", 39, 43, 0.9)
_MARGINS = 7  # a table may run this far into them, and be kept in one piece
_LONGEST_LABEL = 17  # a longer one wraps
_CAPTION = 2
_RULES = 1.5
_FLOATS_WAITING = 10  # LaTeX stops at a few dozen that have found no place


def _width(text: str) -> float:
    if isinstance(text, Trusted | Joined):
        text = re.sub(r"[${}_^]", "", re.sub(r"\\[a-zA-Z]+", "x", text))
    return ems(text.rstrip("*") if is_figure(text) else text)


def _lines(text: str, width: float) -> int:
    """Of a paragraph, whose lines are seldom quite full."""
    return max(math.ceil(1.1 * _width(text) / width), 1)


def _heading(title: str, width: float) -> list[str]:
    """A column's title in lines. A group's name goes under its fit's."""
    if isinstance(title, Trusted | Joined):
        return [title]
    letters = max(int(2 * width), 12)
    parts = one_line(title).split(": ", 1)
    wrapped = (textwrap.wrap(part, letters, break_long_words=False) for part in parts)
    return [Label(line) for lines in wrapped for line in lines] or [title]


class _Tabular:
    """A sheet that is no wider than a page."""

    def __init__(self, sheet: Sheet, size: _Type) -> None:
        self.sheet = sheet
        self._size = size
        if not sheet.header:
            return
        columns = list(zip(sheet.header, *sheet.rows, strict=True))
        bodies = [max(map(_width, cells), default=0) for _, *cells in columns]
        self._headings = list(map(_heading, sheet.header, bodies))
        self.widths = [
            max(body, *map(_width, lines)) + size.gap
            for body, lines in zip(bodies, self._headings, strict=True)
        ]
        self._wraps = self.widths[0] > _LONGEST_LABEL and sum(self.widths) > size.width
        if self._wraps:
            self.widths[0] = _LONGEST_LABEL + size.gap

    @property
    def width(self) -> float:
        return sum(self.widths) if self.sheet.header else 0

    @property
    def frame_height(self) -> float:
        """Of the header and the rules."""
        return _RULES + (max(map(len, self._headings)) if self.sheet.header else 0)

    def height(self, row: Row) -> int:
        if not self.sheet.header:
            return _lines(row[1], 0.65 * self._size.width)
        return _lines(row[0], _LONGEST_LABEL) if self._wraps else 1

    def source(self, rows: range) -> str:
        sheet = self.sheet
        layout = r"lp{0.65\linewidth}"
        lines = []
        if sheet.header:
            align = "c" if sheet.has_estimates else "r"
            layout = f"p{{{_LONGEST_LABEL}em}}" if self._wraps else "l"
            layout += align * (len(sheet.header) - 1)
            titles = [_stacked(x, align if j else "l") for j, x in enumerate(self._headings)]
            lines += [" & ".join(titles) + r" \\", r"\midrule"]
        for i in rows:
            if i == len(sheet.rows) - sheet.footer and i > rows.start:
                lines.append(r"\midrule")
            ragged = r"\raggedright " if sheet.header and self._wraps else ""
            lines.append(ragged + " & ".join(map(escaped, sheet.rows[i])) + r" \\")
        top = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
        return "\n".join([*top, *lines, r"\bottomrule", r"\end{tabular}"])


def _stacked(lines: Sequence[str], align: str) -> str:
    if len(lines) == 1:
        return escaped(lines[0])
    return rf"\shortstack[{align}]{{" + r"\\".join(rf"\strut {escaped(x)}" for x in lines) + "}"


def _tabulars(document: Document, size: _Type) -> Iterator[_Tabular]:
    for sheet in document.sheets:
        whole = _Tabular(sheet, size)
        if whole.width <= size.width + _MARGINS:
            yield whole
        else:
            yield from (_Tabular(part, size) for part in sheet.panels(whole.widths, size.width))


def _unbroken(sheet: Sheet) -> list[range]:
    """The runs of rows that stay together: an estimate and what stands below it."""
    starts = [i for i, row in enumerate(sheet.rows) if not i or row[0] or not sheet.header]
    ends = [*starts[1:], len(sheet.rows)]
    return list(map(range, starts, ends))


class _Pages:
    """Tabulars and notes, dealt onto pages."""

    def __init__(self, document: Document, size: _Type) -> None:
        self.size = size
        self.pages: list[list[str]] = [[]]
        self._room = size.height - _CAPTION
        self._left = self._room - (_lines(document.title, _NORMAL.width) - 1)
        self._floats = bool(document.title or document.key)
        tabulars = list(_tabulars(document, size))
        self.widest = max((tabular.width for tabular in tabulars), default=0)
        heights = [_lines(note, 0.9 * _SMALL.width) for note in document.notes]
        for tabular in tabulars:
            # The first note stays with the last rows.
            self._add_tabular(tabular, sum(heights[:1]) if tabular is tabulars[-1] else 0)
        self._add_notes(document.notes, heights)

    def _turn(self) -> None:
        if self.pages[-1]:
            self.pages.append([])
        self._left = self._room

    def _add_tabular(self, tabular: _Tabular, reserved: float) -> None:
        runs = _unbroken(tabular.sheet)
        heights = [sum(tabular.height(tabular.sheet.rows[i]) for i in run) for run in runs]
        whole = tabular.frame_height + sum(heights) + reserved
        if self._left < whole and (whole <= self._room or self._left < self._room / 4):
            self._turn()
        start = 0
        self._left -= tabular.frame_height
        for run, height in zip(runs, heights, strict=True):
            needed = height + (reserved if run is runs[-1] else 0)
            if needed > self._left and run.start > start:
                self._put(tabular, range(start, run.start))
                self._turn()
                self._left -= tabular.frame_height
                start = run.start
            self._left -= height
        self._put(tabular, range(start, len(tabular.sheet.rows)))

    def _put(self, tabular: _Tabular, rows: range) -> None:
        source = tabular.source(rows)
        if self.size.commands:
            source = f"{{{self.size.commands}%\n{source}}}"
        if self._floats and tabular.width > self.size.width:  # it shares the two margins
            source = f"\\makebox[\\linewidth]{{%\n{source}}}"
        elif self.size.commands and not self._floats:
            source = rf"\noindent{source}"
        self.pages[-1].append(source)

    def _add_notes(self, notes: Sequence[str], heights: Sequence[int]) -> None:
        for note, height in zip(notes, heights, strict=True):
            if height > self._left:
                self._turn()
            self._left -= height + 0.3  # with the space above it
            text = escaped(note).replace(r"{*} p \textless{} ", r"{*}~$p$~\textless{}~")
            self.pages[-1].append(rf"\parbox{{0.9\linewidth}}{{\footnotesize {text}}}")


def _float(document: Document, page: int, body: str) -> str:
    if page:
        caption = r"\tablename~\thetable\ (continued)\par\medskip"
    else:
        caption = rf"\caption{{{escaped(document.title)}}}"
        if document.key:
            caption += rf"\label{{{document.key}}}"
        caption += r"\smallskip"
    source = f"\\begin{{table}}[htbp]\n\\centering\n{caption}\n{body}\n\\end{{table}}"
    return source + ("\n\\clearpage" if (page + 1) % _FLOATS_WAITING == 0 else "")


def latex(document: Document) -> str:
    """Only a table with a title or a key floats. What needs several pages is set in small type."""
    dealt = _Pages(document, _NORMAL)
    count = sum(map(len, dealt.pages))
    was_split = len(dealt.pages) > 1 or count > len(document.sheets) + len(document.notes)
    if was_split or dealt.widest > _NORMAL.width:
        dealt = _Pages(document, _SMALL)
    between = "\n\\par\\smallskip\n"
    pages = [between.join(page) for page in dealt.pages]
    if document.title or document.key:
        source = "\n".join(_float(document, i, page) for i, page in enumerate(pages))
    elif len(pages) > 1:
        # A float at the top of a page would push these rows off its foot.
        source = "\n".join(f"\\par\\ifinner\\else\\clearpage\\fi\n{page}" for page in pages)
    else:
        source = pages[0]
    if letters := foreign_letters(source):
        return f"% Use xelatex or lualatex, with a font that has {letters[:20]}\n{source}"
    return source
