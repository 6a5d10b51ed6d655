"""The writing of Excel workbooks, with figures stored as numbers and text never as a formula."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

import pandas as pd

from sktensorvar._report.content import BAND, Content, Section, Sheet

# The characters that XML cannot hold, and the most characters that fit in a cell.
_CONTROLS, _LONGEST = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"), 32_767
_NARROW, _WIDE, _PROSE = 12, 32, 120


def import_openpyxl() -> ModuleType:
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("Workbooks need openpyxl. Install it: pip install openpyxl") from error
    return openpyxl


def workbook_of(content: Content) -> bytes:
    book = _new_book()
    for section in content.sections:
        if section.sheets:
            _add_sheet(book, section.name, _lines(section), [_WIDE, _WIDE]).freeze_panes = "D1"
    texts = [content.title, *(f"Warning: {warning}" for warning in content.warnings)]
    for section in (section for section in content.sections if not section.sheets):
        texts += ["", section.title, *(line for note in section.notes for line in note.split("\n"))]
    _add_sheet(book, "Notes", (([text], None) for text in texts), [_PROSE])
    return _saved(book)


def workbook_of_table(table: pd.DataFrame) -> bytes:
    book = _new_book()
    rows = ((list(row), "General") for row in table.itertuples(index=False))
    _add_sheet(book, "Forecast", [(table.columns.tolist(), None), *rows], []).freeze_panes = "A2"
    return _saved(book)


def _lines(section: Section) -> Iterator[tuple[list[Any], str | None]]:
    """Yield each worksheet row of a section with its number format, which is None for a heading."""
    yield [section.title], None
    for note in section.notes:
        yield [note], "General"
    for sheet in section.sheets:
        yield [], None
        yield [sheet.title, "Units", "Figure", *sheet.columns], None
        yield from _figures(sheet)


def _figures(sheet: Sheet) -> Iterator[tuple[list[Any], str]]:
    """Yield a table's worksheet rows of means and interval limits, each with its number format.

    All the means come first, so that they can be copied as one block.
    """
    names = {"values": "mean", "lower": f"{(1 - BAND) / 2:.0%}", "upper": f"{(1 + BAND) / 2:.0%}"}
    for part, name in names.items():
        for row in sheet.rows:
            if (values := getattr(row, part)) is not None:
                shape = "#,##0" + f".{'0' * row.decimals}" * (row.decimals > 0)
                yield [row.name, row.caption or "level", name, *values.tolist()], shape


def _new_book() -> Any:
    book = import_openpyxl().Workbook()
    book.remove(book.active)
    return book


def _add_sheet(
    book: Any, name: str, lines: Iterable[tuple[list[Any], str | None]], widths: list[int]
) -> Any:
    sheet, openpyxl = book.create_sheet(name), import_openpyxl()
    bold = openpyxl.styles.Font(bold=True)
    for row, (values, shape) in enumerate(lines, 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value = _CONTROLS.sub("\ufffd", value)[:_LONGEST]
                # quotePrefix stops the text from becoming a formula when the cell is edited.
                cell.data_type, cell.quotePrefix = "s", value[:1] in ("=", "+", "-", "@")
            elif math.isfinite(value):
                cell.value, cell.number_format = value, shape
            if shape is None and name != "Notes":
                cell.font = bold
    for column, width in enumerate([*widths, *[_NARROW] * sheet.max_column][: sheet.max_column], 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
    return sheet


def _saved(book: Any) -> bytes:
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
