"""Read the cells of an .xlsx, .xls, .xlsb or .ods workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from sktensorvar._reading.formats import Formats, is_percent, ods_formats, xls_formats, xlsx_formats
from sktensorvar._reading.grid import (
    Grid,
    Placeholder,
    cell_text,
    import_reader,
    require_few_bytes,
    require_few_cells,
)

# A workbook's XML takes about this many times the room of the same table as CSV.
_XML_OVERHEAD = 5
_OLD_OFFICE, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_OLD_OFFICE, _ZIP))


def read_sheets(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """Return the cells of the requested sheet, or of all visible sheets, keyed by sheet name."""
    try:
        if content.startswith(_OLD_OFFICE):
            return _read_other(path, content, sheet, xls_formats)
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_few_bytes(path, sum(part.file_size for part in archive.infolist()) // _XML_OVERHEAD)
        if "content.xml" in archive.namelist():
            return _read_other(path, content, sheet, ods_formats)
        if "xl/workbook.bin" not in archive.namelist():
            return _read_xlsx(path, content, sheet)
        warnings.warn(
            "The number formats of an .xlsb file are not read, so 5.25% is 0.0525. Save it as "
            ".xlsx if it has percentages or merged cells.",
            stacklevel=5,
        )
        return _read_other(path, content, sheet, lambda *_: Formats())
    except (ValueError, ImportError, MemoryError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # The libraries share no class of error, and a panic in calamine is not even an Exception.
        raise ValueError(
            f"{path} is damaged, has a password, or is not a workbook ({error}). If a spreadsheet "
            "program opens it, save it as a new .xlsx file."
        ) from error


def _read_other(
    path: Path, content: bytes, sheet: str | int | None, formats_of: Callable[[bytes, str], Formats]
) -> dict[str, Grid]:
    """Return the cells of the chosen sheets of an .xls, .xlsb or .ods workbook, by sheet name."""
    calamine = import_reader("python_calamine", ".xls, .xlsb and .ods files")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    shown = {
        page.name: page.visible == calamine.SheetVisibleEnum.Visible
        for page in book.sheets_metadata
        if page.typ == calamine.SheetTypeEnum.WorkSheet
    }
    grids = {}
    for name in _chosen(shown, path, sheet):
        # calamine warns that it will stop loading merged cells, which come from `formats_of`.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            cells, title = book.get_sheet_by_name(name), f"{path} (sheet {name!r})"
        require_few_cells(title, (cells.total_height + 1) * (cells.total_width + 1))
        rows = [list(map(cell_text, row)) for row in cells.to_python(skip_empty_area=False)]
        grids[name] = formats_of(content, name).applied(Grid(title, dict(enumerate(rows, 1))))
    return grids


def _read_xlsx(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """Return the cells of the chosen sheets of an .xlsx workbook, by sheet name.

    openpyxl is used because it can tell a formula that was never calculated from an empty cell.
    """
    openpyxl = import_reader("openpyxl", "Excel files")
    load = partial(openpyxl.load_workbook, read_only=True)
    # openpyxl warns of the styles and charts that it skips.
    with (
        warnings.catch_warnings(action="ignore"),
        closing(load(io.BytesIO(content), data_only=True)) as values,
        closing(load(io.BytesIO(content), data_only=False)) as formulas,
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
    rows, count, empty = {}, 0, set()
    for line, row in enumerate(values.iter_rows(), 1):
        count += len(row)
        require_few_cells(name, count)
        rows[line] = [cell_text(cell.value) for cell in row]
        while rows[line] and not rows[line][-1]:
            rows[line].pop()
        formats.percentages += [
            (line, k) for k, cell in enumerate(row) if cell.value and is_percent(cell.number_format)
        ]
        empty |= {
            (line, k)
            for k, cell in enumerate(row)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
    if empty or formats.awaits_calculation:
        cells = [cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"]
        for cell in cells:
            # A formula that no spreadsheet program has run would pass for a missing value.
            if (cell.row, cell.column - 1) in empty:
                raise ValueError(
                    f"Cell {cell.coordinate} of {name} is a formula without a saved result. Open "
                    "the file in a spreadsheet program and save it, or make the cell plain text."
                )
        if formats.awaits_calculation:
            _mark_placeholders(rows, [(cell.row, cell.column - 1) for cell in cells])
    return Grid(name, rows)


def _mark_placeholders(rows: dict[int, list[str]], formulas: list[tuple[int, int]]) -> None:
    """Mark a column's formula results as `Placeholder` cells if all of them are 0.

    XlsxWriter cannot calculate formulas, and stores 0 as the result unless it is given another.
    """
    filled = [(line, k) for line, k in formulas if k < len(rows[line])]
    have_results = {k for line, k in filled if rows[line][k] != "0"}
    for line, k in filled:
        if k not in have_results:
            rows[line][k] = Placeholder("0")
