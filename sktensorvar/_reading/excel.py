"""The cells of an Excel workbook."""

import datetime
import io
import warnings
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

from sktensorvar._reading.grid import Grid, Typed, require_few_bytes, require_few_cells, trimmed

# A workbook's XML takes about this many times the room of the same table as CSV.
_XML_OVERHEAD = 5


def is_workbook(path: Path, content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password. Save it as a plain .xlsx or CSV."
        )
    return content.startswith(b"PK\x03\x04")


def read_sheets(path: Path, content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The sheet that was asked for, or else all that are not hidden."""
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("Excel files need openpyxl. Install it: pip install openpyxl") from error

    def open_workbook(data_only: bool) -> Any:
        return closing(
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        )

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_few_bytes(path, unpacked // _XML_OVERHEAD)
        # openpyxl warns of the styles and charts that it skips.
        with (
            warnings.catch_warnings(action="ignore"),
            open_workbook(True) as values,
            open_workbook(False) as formulas,
        ):
            names = _chosen(values, path, sheet)
            return {
                name: _grid(f"{path} (sheet {name!r})", values[name], formulas[name])
                for name in names
            }
    except (
        zipfile.BadZipFile,
        KeyError,
        OSError,
        SyntaxError,
        TypeError,
        EOFError,
        zlib.error,
    ) as error:
        raise ValueError(f"{path} is damaged, or is not an .xlsx workbook ({error}).") from error


def _chosen(workbook: Any, path: Path, sheet: str | int | None) -> list[str]:
    names = [own.title for own in workbook.worksheets]
    if sheet is None:
        return [name for name in names if workbook[name].sheet_state == "visible"]
    if sheet in names or sheet in range(len(names)):
        return [sheet if isinstance(sheet, str) else names[sheet]]
    raise ValueError(f"{path} has no sheet {sheet!r}. Choose from {names}.")


def _grid(name: str, values: Any, formulas: Any) -> Grid:
    # The size that a sheet declares can be wrong, and would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, count, unsaved = {}, 0, []
    for line, row in enumerate(values.iter_rows(), 1):
        count += len(row)
        require_few_cells(name, count)
        rows[line] = [_text(cell.value) for cell in row]
        while rows[line] and not rows[line][-1]:
            rows[line].pop()
        unsaved += [
            cell.coordinate
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        ]
    if unsaved:
        _require_results(name, formulas, set(unsaved))
    return Grid(name, rows)


def _require_results(name: str, formulas: Any, empty: set[str]) -> None:
    """A formula that no spreadsheet program has run has no value, and would pass for a gap."""
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in empty:
                raise ValueError(
                    f"Cell {cell.coordinate} of {name} is a formula without a saved result. Open "
                    "the file in a spreadsheet program and save it, or make the cell plain text."
                )


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value).removesuffix(".0"))
    return "" if value is None else trimmed(str(value))
