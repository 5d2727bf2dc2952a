"""Tables as Word documents and Excel workbooks."""

from __future__ import annotations

import io
from typing import Any

from .._diagnostics.arguments import optional_module
from .formats import Document, Sheet, ems, one_line

_POINTS = 9  # the size of a Word table's type
_PAGE_WIDTH = 6.5 * 72 / _POINTS  # in ems, between margins of an inch
_CELL_MARGINS = 1.4
_LONGEST_LABEL = 18  # a longer one wraps


def _widths(sheet: Sheet) -> list[float]:
    """In ems. Word wraps a title between its words, and its fonts are wider than TeX's."""
    if not sheet.header:
        return [0.25 * _PAGE_WIDTH, 0.75 * _PAGE_WIDTH]
    widths = []
    for title, *cells in zip(sheet.header, *sheet.rows, strict=True):
        words = one_line(title).split()
        widest = max(map(ems, [*words, *cells]), default=0)
        widths.append(min(1.15 * max(widest, ems(title) / 3), _LONGEST_LABEL) + _CELL_MARGINS)
    return widths


def _add_table(docx: Any, file: Any, sheet: Sheet) -> None:
    namespace = docx.oxml.ns.nsdecls("w")
    alignment = docx.enum.text.WD_ALIGN_PARAGRAPH
    figures = alignment.CENTER if sheet.has_estimates else alignment.RIGHT
    widths = _widths(sheet)
    stretch = min(_PAGE_WIDTH / sum(widths), 1.5)
    grid = file.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = docx.shared.Pt(stretch * width * _POINTS)
    rows = list(sheet.ruled())
    for i, (texts, sides) in enumerate(rows):
        row = grid.add_row()
        is_header = bool(sheet.header) and i == 0
        if is_header:  # it is repeated on each page
            row._tr.get_or_add_trPr().append(docx.oxml.parse_xml(f"<w:tblHeader {namespace}/>"))
        has_row_below = i + 1 < len(rows) and not rows[i + 1][0][0]
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(one_line(text))
            if is_header or has_row_below:
                paragraph.paragraph_format.keep_with_next = True
            if j and sheet.header:
                paragraph.alignment = figures
            if rules:
                borders = docx.oxml.parse_xml(f"<w:tcBorders {namespace}>{rules}</w:tcBorders>")
                cell._tc.get_or_add_tcPr().append(borders)


def word(document: Document) -> bytes:
    """A table that is wider than the page becomes several. Word itself stops at 63 columns."""
    docx = optional_module("docx", "word")
    file = docx.Document()
    page = file.sections[0]
    page.left_margin = page.right_margin = docx.shared.Inches(1)
    style = file.styles["Normal"]
    style.font.size = docx.shared.Pt(_POINTS)
    style.paragraph_format.space_after = 0
    if document.title:
        file.add_paragraph().add_run(one_line(document.title)).bold = True
    for sheet in document.sheets:
        for panel in sheet.panels(_widths(sheet), _PAGE_WIDTH) if sheet.header else [sheet]:
            _add_table(docx, file, panel)
            file.add_paragraph()
    for note in document.notes:
        file.add_paragraph(one_line(note))
    out = io.BytesIO()
    file.save(out)
    return out.getvalue()


def excel(document: Document) -> bytes:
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
    if document.title:
        put(line, 1, document.title).font = Font(bold=True)
        line += 1
    for sheet in document.sheets:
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
    for i, note in enumerate(document.notes):
        put(line + i, 1, note)
    for letter, width in widths.items():
        page.column_dimensions[letter].width = min(width + 2, 60)
    book.save(out)
    return out.getvalue()
