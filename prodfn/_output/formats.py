"""Tables as Markdown, LaTeX, CSV, Word and Excel. A user's label stays text in each."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .._diagnostics.arguments import optional_module

_PAGE_COLUMNS = 9
_NUMBER = r"-?(?:\d[\d,]*\.?\d*(?:e[-+]\d+)?|inf)"
_NUMERIC = re.compile(rf"{_NUMBER}\**|\({_NUMBER}\)|\[{_NUMBER}, {_NUMBER}\]")
_FORMULA = re.compile(r"[\s\u200b-\u200f\u2060\ufeff]*[-=+@]")  # also after what cannot be seen
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, these two would be read as its options
    "*": "{*}",
    '"': "''",
}


class Label(str):
    """Text that is never taken for a number, whatever it looks like."""


def _is_number(cell: str) -> bool:
    return not isinstance(cell, Label) and bool(_NUMERIC.fullmatch(cell))


@dataclass(frozen=True)
class Sheet:
    """A table of text. With a header it holds numbers, and without one labelled lines."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    footer: int = 0  # how many of the last rows stand under a rule

    def ruled(self) -> Iterator[tuple[tuple[str, ...], list[str]]]:
        """Each row, the header first, with the sides of it that have a rule."""
        rows = [self.header, *self.rows] if self.header else list(self.rows)
        first_of_body = len(rows) - len(self.rows)
        tops = {0, first_of_body, len(rows) - self.footer}
        for i, row in enumerate(rows):
            sides = ["top"] if i in tops else []
            if i == len(rows) - 1:
                sides.append("bottom")
            yield row, sides


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _markdown(text: str) -> str:
    special = r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])|&(?=#?\w+;)"
    return re.sub(special, r"\\\g<0>", one_line(text)).replace("<", "&lt;")


def markdown(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> str:
    from tabulate import tabulate

    parts = [f"**{_markdown(title)}**"] if title else []
    for sheet in sheets:
        header, *rows = ([*map(_markdown, row)] for row in (sheet.header or ("", ""), *sheet.rows))
        align = ["left"] + ["right" if sheet.header else "left"] * (len(header) - 1)
        parts.append(tabulate(rows, header, "pipe", colalign=align, disable_numparse=True))
    return "\n\n".join([*parts, *map(_markdown, notes)])


def _latex(text: str) -> str:
    if _is_number(text):
        text = re.sub(r"(?<!e)-", "$-$", text.replace("inf", r"$\infty$"))
        return re.sub(r"\*+", r"\\rlap{$^{\g<0>}$}", text).replace("$$", "").replace("[", "{[}")
    return "".join(_LATEX.get(mark, mark) for mark in one_line(text))


def _stacked(title: str) -> str:
    """A group's name goes under its fit's."""
    lines = [rf"\strut {_latex(Label(line))}" for line in title.split(": ", 1)]
    return r"\shortstack[r]{" + r"\\".join(lines) + "}" if lines[1:] else _latex(title)


def _panels(sheet: Sheet) -> list[Sheet]:
    """Equal parts, each of no more columns than a page holds."""
    count = len(sheet.header) - 1
    if count <= _PAGE_COLUMNS:
        return [sheet]
    panels = math.ceil(count / _PAGE_COLUMNS)
    step = math.ceil(count / panels)
    lines = (sheet.header, *sheet.rows)
    cuts = [tuple((x[0], *x[i : i + step]) for x in lines) for i in range(1, count + 1, step)]
    return [Sheet(cut[0], cut[1:], sheet.footer) for cut in cuts]


def latex(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> str:
    """For a document that loads booktabs. Only a table with a title floats."""
    parts = []
    for sheet, wide in ((part, len(one.header) > 6) for one in sheets for part in _panels(one)):
        header = " & ".join(map(_stacked, sheet.header)) + r" \\"
        rows = [" & ".join(map(_latex, row)) + r" \\" for row in sheet.rows]
        if sheet.footer:
            rows.insert(-sheet.footer, r"\midrule")
        layout = "l" + "r" * (len(sheet.header) - 1) if sheet.header else r"lp{0.65\linewidth}"
        top = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
        top += [header, r"\midrule"] if sheet.header else []
        parts.append("\n".join([*top, *rows, r"\bottomrule", r"\end{tabular}"]))
        if wide:
            parts[-1] = "{\\footnotesize\\setlength{\\tabcolsep}{3pt}%\n" + parts[-1] + "}"
    if notes:
        text = "\\par\n".join(map(_latex, notes))
        parts.append(rf"\parbox{{0.9\linewidth}}{{\footnotesize {text}}}")
    body = "\n\\par\\smallskip\n".join(parts)
    if not title:
        return body
    return (
        f"\\begin{{table}}[htbp]\n\\centering\n\\caption{{{_latex(title)}}}\n{body}\n\\end{{table}}"
    )


def _csv(text: str) -> str:
    """Spreadsheets read (0.1) as a negative number, and run what starts as a formula does."""
    if _is_number(text):
        return text if text.startswith("[") else text.strip("()").replace(",", "")
    text = one_line(text)  # some readers end a row or a cell at a control character, even in quotes
    runs = _FORMULA.match(text) and not re.fullmatch(r"-[\d.]+", text)
    return f"'{text}" if runs else text


def comma_separated(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> str:
    lines: list[Sequence[str]] = [[Label(title)]] if title else []
    for i, sheet in enumerate(sheets):
        if i > 0:
            lines.append([])
        if sheet.header:
            lines.append(sheet.header)
        for row in sheet.rows:
            errors = not row[0] and any(x.startswith("(") and _is_number(x) for x in row)
            lines.append(("std err", *row[1:]) if errors else row)
    lines += [[note.replace("in parentheses", "under the estimates")] for note in notes]
    width = max(map(len, lines))
    out = io.StringIO()
    padded = ([*map(_csv, line), *[""] * (width - len(line))] for line in lines)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()


def word(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> bytes:
    docx = optional_module("docx", "word")
    document = docx.Document()
    out = io.BytesIO()
    if title:
        document.add_paragraph().add_run(one_line(title)).bold = True
    for sheet in sheets:
        grid = document.add_table(0, len(sheet.header or sheet.rows[0]))
        for row, sides in sheet.ruled():
            for j, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
                cell.text = one_line(text)
                style = cell.paragraphs[0].paragraph_format
                style.space_after = 0
                if j and sheet.header:
                    style.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
                lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                borders = f"<w:tcBorders {docx.oxml.ns.nsdecls('w')}>{lines}</w:tcBorders>"
                cell._tc.get_or_add_tcPr().append(docx.oxml.parse_xml(borders))
        document.add_paragraph()
    for note in notes:
        document.add_paragraph().add_run(one_line(note)).font.size = docx.shared.Pt(9)
    document.save(out)
    return out.getvalue()


def excel(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> bytes:
    """One worksheet. Every cell is text, so none is run as a formula or read as a date."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side

    book = Workbook()
    out = io.BytesIO()
    rule = Side("thin")
    page = book.active
    widths = dict[str, int]()

    def put(row: int, column: int, text: str) -> Any:
        cell = page.cell(row, column, one_line(text) or None)
        cell.data_type = "s"
        cell.number_format = "@"
        return cell

    line = 1
    if title:
        put(line, 1, title).font = Font(bold=True)
        line += 1
    for sheet in sheets:
        for row, sides in sheet.ruled():
            for j, text in enumerate(row):
                cell = put(line, j + 1, text)
                cell.border = Border(**dict.fromkeys(sides, rule))
                if j and sheet.header:
                    cell.alignment = Alignment(horizontal="right")
                if sheet.header or not j:
                    widths[cell.column_letter] = max(widths.get(cell.column_letter, 8), len(text))
            line += 1
        line += 1
    for i, note in enumerate(notes):
        put(line + i, 1, note)
    for letter, width in widths.items():
        page.column_dimensions[letter].width = min(width + 2, 60)
    book.save(out)
    return out.getvalue()
