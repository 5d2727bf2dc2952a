"""Tables as Markdown, LaTeX, CSV and Word. A user's label stays text in each."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .._errors import optional_module

_PAGE_COLUMNS = 9
_NUMBER = r"-?(?:\d[\d,]*\.?\d*(?:e[-+]\d+)?|inf)"
_NUMERIC = re.compile(rf"{_NUMBER}\**|\({_NUMBER}\)|\[{_NUMBER}, {_NUMBER}\]")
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


@dataclass(frozen=True)
class Sheet:
    """A table of text. With a header it holds numbers, and without one labelled lines."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    footer: int = 0  # how many of the last rows stand under a rule


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f]+", " ", text)


def _markdown(text: str) -> str:
    special = r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])|&(?=#?\w+;)"
    return re.sub(special, r"\\\g<0>", _one_line(text)).replace("<", "&lt;")


def markdown(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> str:
    from tabulate import tabulate

    parts = [f"**{_markdown(title)}**"] if title else []
    for sheet in sheets:
        header, *rows = ([*map(_markdown, row)] for row in (sheet.header or ("", ""), *sheet.rows))
        align = ["left"] + ["right" if sheet.header else "left"] * (len(header) - 1)
        parts.append(tabulate(rows, header, "pipe", colalign=align, disable_numparse=True))
    return "\n\n".join([*parts, *map(_markdown, notes)])


def _latex(text: str) -> str:
    if _NUMERIC.fullmatch(text):
        text = re.sub(r"(?<!e)-", "$-$", text.replace("inf", r"$\infty$"))
        return re.sub(r"\*+", r"\\rlap{$^{\g<0>}$}", text).replace("$$", "").replace("[", "{[}")
    return "".join(_LATEX.get(mark, mark) for mark in _one_line(text))


def _stacked(title: str) -> str:
    """A group's name goes under its fit's."""
    lines = [rf"\strut {_latex(line)}" for line in title.split(": ", 1)]
    return r"\shortstack[r]{" + r"\\".join(lines) + "}" if lines[1:] else _latex(title)


def _panels(sheet: Sheet) -> list[Sheet]:
    """Equal parts, each of no more columns than a page holds."""
    count = len(sheet.header) - 1
    if count <= _PAGE_COLUMNS:
        return [sheet]
    step = -(-count // -(-count // _PAGE_COLUMNS))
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
    if not _NUMERIC.fullmatch(text):
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text if text.startswith("[") else text.strip("()").replace(",", "")


def comma_separated(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> str:
    lines: list[Sequence[str]] = [[title]] if title else []
    for i, sheet in enumerate(sheets):
        lines += [[]] * bool(i) + [sheet.header] * bool(sheet.header)
        for row in sheet.rows:
            errors = not row[0] and any(cell.startswith("(") for cell in row) and sheet.header
            lines.append(("std err", *row[1:]) if errors else row)
    lines += [[note.replace("in parentheses", "under the estimates")] for note in notes]
    width, out = max(map(len, lines)), io.StringIO()
    padded = ([*map(_csv, line), *[""] * (width - len(line))] for line in lines)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()


def word(title: str, sheets: Sequence[Sheet], notes: Sequence[str]) -> bytes:
    docx = optional_module("docx", "word")
    document, out = docx.Document(), io.BytesIO()
    if title:
        document.add_paragraph().add_run(_one_line(title)).bold = True
    for sheet in sheets:
        rows = [sheet.header] * bool(sheet.header) + list(sheet.rows)
        rules = {0, int(bool(sheet.header)), len(rows) - sheet.footer}
        grid = document.add_table(0, len(rows[0]))
        for i, row in enumerate(rows):
            for j, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
                cell.text = _one_line(text)
                style = cell.paragraphs[0].paragraph_format
                style.space_after = 0
                if j and sheet.header:
                    style.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
                sides = ["top"] * (i in rules) + ["bottom"] * (i == len(rows) - 1)
                lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                borders = f"<w:tcBorders {docx.oxml.ns.nsdecls('w')}>{lines}</w:tcBorders>"
                cell._tc.get_or_add_tcPr().append(docx.oxml.parse_xml(borders))
        document.add_paragraph()
    for note in notes:
        document.add_paragraph().add_run(_one_line(note)).font.size = docx.shared.Pt(9)
    document.save(out)
    return out.getvalue()
