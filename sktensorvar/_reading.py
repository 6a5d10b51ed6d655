"""Reads a table of series from a delimited text file, for the command line.

What the file marks or makes plain is decoded. What could be read in two ways is refused.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sktensorvar._data.timeline import as_dates

_DATE_HEADERS = {"", "date", "dates", "time", "period", "year", "quarter", "month", "week", "day"}
_DATE_HEADERS |= {"sasdate", "observation_date", "index", "unnamed: 0"}
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_csv(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """The series in a file with one header row, indexed by the column that dates them, if any.

    Only `columns` need to be numeric. A missing value becomes NaN.
    """
    text = _decode(path)
    delimiter = _delimiter(text)
    cells = _cells(text, delimiter, path)
    cells = _index_by_first_column(_dates_first(cells), path)
    if columns is not None:
        cells = select_columns(cells, columns, str(path))
    for name in cells.columns:
        if name.lower() in _DATE_HEADERS:
            raise ValueError(
                f"Column {name!r} of {path} is not a series. Put the dates in one column "
                "alone, as 1959Q1, 1959-01 or 1959-01-31, and give every series a name."
            )
    return _numbers(cells, delimiter, path)


def select_columns(table: pd.DataFrame, columns: Sequence[str], source: str) -> pd.DataFrame:
    for name in columns:
        if name not in table.columns:
            raise ValueError(
                f"{source} has no column {name!r}. Choose from {', '.join(table.columns)}."
            )
    return table[list(columns)]


def _decode(path: Path) -> str:
    content = path.read_bytes()
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} of {path} is not UTF-8. Save it as CSV UTF-8.") from None
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save it as CSV UTF-8.")
    # Excel's hint is dropped because the rows themselves show the delimiter.
    return re.sub(r"\Asep=.(?=[\r\n])", "", text).replace("\x1a", "")


def _delimiter(text: str) -> str:
    """The one that splits nearly every line. A comma comes last, since it may be a decimal one."""
    lines = [line for line in re.sub(r'"[^"]*"', "", text).splitlines() if line.strip()]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in lines) > len(lines) / 2:
            return delimiter
    return ","


def _cells(text: str, delimiter: str, path: Path) -> pd.DataFrame:
    """Trimmed text under its header, indexed by line number, without empty rows or columns."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} of {path} is not CSV: {error}.") from None
    lines = [line for line, row in rows.items() if any(row)]
    if len(lines) < 2:
        raise ValueError(f"{path} has no data. It needs a row of names, then one row per period.")
    width = Counter(len(rows[line]) for line in lines).most_common(1)[0][0]
    for line in lines:
        if len(rows[line]) < width or any(rows[line][width:]):
            raise ValueError(
                f"Line {line} of {path} has {len(rows[line])} cells, and most have {width}. Leave "
                "only a row of names and one full row per period."
            )
    cells = pd.DataFrame([rows[line][:width] for line in lines], index=lines, dtype=object)
    cells = cells.loc[:, (cells != "").any()]
    names = cells.iloc[0]
    if all(_NUMBER.fullmatch(name) for name in names[1:]) and any("." in name for name in names):
        raise ValueError(f"Line {lines[0]} of {path} holds numbers. Put a row of names above it.")
    # A blank line in a table of one column is a missing value, and must not close up unseen.
    if width == 1 and lines[-1] - lines[1] >= len(lines) - 1:
        cells = cells.reindex([lines[0], *range(lines[1], lines[-1] + 1)], fill_value="")
    return cells.iloc[1:].set_axis(names.tolist(), axis=1)


def _dates_first(cells: pd.DataFrame) -> pd.DataFrame:
    def holds_dates(place: int) -> bool:
        named = cells.columns[place].lower() in _DATE_HEADERS - {""}
        return named or as_dates(pd.Index(cells.iloc[:, place])) is not None

    places = range(cells.shape[1])
    first = next(filter(holds_dates, places), 0)
    return cells.iloc[:, [first, *(place for place in places if place != first)]]


def _index_by_first_column(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    name, labels = cells.columns[0], pd.Index(cells.iloc[:, 0], name=cells.columns[0] or None)
    dates = as_dates(labels)
    if dates is not None:
        return cells.iloc[:, 1:].set_axis(dates)
    if all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        numbers = labels.astype(np.int64)
        if name.lower() == "year" or (name.lower() in _DATE_HEADERS and numbers.min() > 1500):
            return cells.iloc[:, 1:].set_axis(pd.PeriodIndex(labels, freq="Y"))
        if (np.diff(numbers) == 1).all():
            return cells.iloc[:, 1:].set_axis(numbers)
    numeric = [bool(_NUMBER.fullmatch(label.replace(",", "."))) for label in labels]
    if name.lower() in _DATE_HEADERS or sum(numeric) < len(numeric) / 2:
        line, label = next(
            (item for item in cells.iloc[:, 0].items() if as_dates(pd.Index([item[1]])) is None),
            (cells.index[-1], labels[-1]),
        )
        raise ValueError(
            f"Line {line} of {path} has {label!r} for a date. Write every date in one of the forms "
            "1959Q1, 1959-01 or 1959-01-31, with only a row of names above them."
        )
    return cells.reset_index(drop=True)


def _numbers(cells: pd.DataFrame, delimiter: str, path: Path) -> pd.DataFrame:
    cells = cells.map(lambda cell: cell.replace("\N{MINUS SIGN}", "-"))
    flat = cells.to_numpy().ravel().tolist()
    # 1,234 and 1.234 show nothing, since either mark could be separating thousands.
    marks = {mark for cell in flat if not _GROUPED.fullmatch(cell) for mark in ".," if mark in cell}
    decimal = "," if marks == {","} else "."
    if not marks and (delimiter == ";" or any("," in cell for cell in flat)):
        for cell in filter(_GROUPED.fullmatch, flat):
            raise ValueError(
                f"{path} has numbers such as {cell}, whose mark could be a decimal or a thousands "
                "one. Save it with commas between cells and with decimal points."
            )

    def number(cell: str, name: str, row: object) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        if _NUMBER.fullmatch(plain := cell.replace(decimal, ".")) and (
            decimal == "." or "." not in cell
        ):
            return float(plain)
        raise ValueError(
            f"Column {name!r} of {path} has the non-numeric value {cell!r} at {row}. Write plain "
            "numbers without thousands separators, or leave the column out with --columns."
        )

    values = [
        [number(cell, name, row) for name, cell in zip(cells.columns, cell_row, strict=True)]
        for row, cell_row in zip(cells.index.astype(str), cells.to_numpy(), strict=True)
    ]
    return pd.DataFrame(values, index=cells.index, columns=cells.columns)
