"""The cells of a workbook."""

import inspect
import io
import warnings
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from sktensorvar._reading.formats import Formats, is_percent, ods_formats, xls_formats, xlsx_formats
from sktensorvar._reading.grid import (
    Grid,
    Placeholder,
    cell_text,
    require_few_bytes,
    require_few_cells,
)

# A workbook's XML takes about this many times the room of the same table as CSV.
_XML_OVERHEAD = 5
_OLD_OFFICE, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_OLD_OFFICE, _ZIP))


def read_sheets(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The sheet that was asked for, or else all that are not hidden."""
    try:
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                is_xlsx = not {"content.xml", "xl/workbook.bin"} & set(archive.namelist())
            require_few_bytes(path, unpacked // _XML_OVERHEAD)
            if is_xlsx:
                return _read_xlsx(path, content, sheet)
    except (
        zipfile.BadZipFile,
        KeyError,
        OSError,
        SyntaxError,
        TypeError,
        EOFError,
        zlib.error,
    ) as error:
        raise _damaged(path, error) from error
    return _read_other(path, content, sheet)


def _damaged(path: Path, error: BaseException) -> ValueError:
    return ValueError(f"{path} is damaged, has a password, or is not a workbook ({error}).")


def _read_other(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """.xls, .xlsb and .ods."""
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise ImportError(
            "This workbook needs python-calamine. Install it: pip install python-calamine"
        ) from error
    grids = {}
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = {
            sheet_info.name: sheet_info.visible == calamine.SheetVisibleEnum.Visible
            for sheet_info in book.sheets_metadata
            if sheet_info.typ == calamine.SheetTypeEnum.WorkSheet
        }
        # Merged cells are read with the formats. Newer versions warn unless they are told so.
        must_say = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
        options = {"load_merged_cells": False} if must_say else {}
        for name in _chosen(shown, path, sheet):
            cells, title = book.get_sheet_by_name(name, **options), f"{path} (sheet {name!r})"
            require_few_cells(title, (cells.total_height + 1) * (cells.total_width + 1))
            rows = [list(map(cell_text, row)) for row in cells.to_python(skip_empty_area=False)]
            read = xls_formats if content.startswith(_OLD_OFFICE) else ods_formats
            grids[name] = read(content, name).applied(Grid(title, dict(enumerate(rows, 1))))
    except BaseException as error:
        # A panic in its Rust code is no Exception, and has no class to import.
        if (
            isinstance(error, calamine.CalamineError | ExpatError)
            or type(error).__name__ == "PanicException"
        ):
            raise _damaged(path, error) from error
        raise
    return grids


def _read_xlsx(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """By openpyxl, which can tell a formula that was never run from an empty cell."""
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("Excel files need openpyxl. Install it: pip install openpyxl") from error

    def open_workbook(data_only: bool) -> Any:
        return closing(
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        )

    # openpyxl warns of the styles and charts that it skips.
    with (
        warnings.catch_warnings(action="ignore"),
        open_workbook(True) as values,
        open_workbook(False) as formulas,
    ):
        shown = {page.title: page.sheet_state == "visible" for page in values.worksheets}
        grids = {}
        for name in _chosen(shown, path, sheet):
            formats = xlsx_formats(content, name)
            grid = _grid(f"{path} (sheet {name!r})", values[name], formulas[name], formats)
            grids[name] = formats.applied(grid)
        return grids


def _chosen(shown: dict[str, bool], path: Path, sheet: str | int | None) -> list[str]:
    names = list(shown)
    if sheet is None:
        return [name for name in names if shown[name]]
    if sheet in names or sheet in range(len(names)):
        return [sheet if isinstance(sheet, str) else names[sheet]]
    raise ValueError(f"{path} has no sheet {sheet!r}. Choose from {names}.")


def _grid(name: str, values: Any, formulas: Any, formats: Formats) -> Grid:
    # The size that a sheet declares can be wrong, and would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, count, unsaved = {}, 0, []
    for line, row in enumerate(values.iter_rows(), 1):
        count += len(row)
        require_few_cells(name, count)
        rows[line] = [cell_text(cell.value) for cell in row]
        while rows[line] and not rows[line][-1]:
            rows[line].pop()
        formats.percentages += [
            (line, k) for k, cell in enumerate(row) if cell.value and is_percent(cell.number_format)
        ]
        unsaved += [
            cell.coordinate
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        ]
    if unsaved:
        _require_results(name, formulas, set(unsaved))
    if formats.awaits_calculation:
        _mark_placeholders(rows, formulas)
    return Grid(name, rows)


def _mark_placeholders(rows: dict[int, list[str]], formulas: Any) -> None:
    """XlsxWriter stores a result of 0 for every formula that it is given no other for."""
    cells = [
        (line, k)
        for line, row in enumerate(formulas.iter_rows(), 1)
        for k, cell in enumerate(row)
        if cell.data_type == "f" and k < len(rows[line])
    ]
    have_results = {k for line, k in cells if rows[line][k] != "0"}
    for line, k in cells:
        if k not in have_results:
            rows[line][k] = Placeholder("0")


def _require_results(name: str, formulas: Any, empty: set[str]) -> None:
    """A formula that no spreadsheet program has run has no value, and would pass for a gap."""
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in empty:
                raise ValueError(
                    f"Cell {cell.coordinate} of {name} is a formula without a saved result. Open "
                    "the file in a spreadsheet program and save it, or make the cell plain text."
                )
