"""Decode a delimited text file, such as CSV, and split it into cells."""

import csv
import io
import re
import unicodedata
from pathlib import Path

from sktensorvar._reading.grid import Grid, require_few_cells, trimmed
from sktensorvar._reading.numbers import is_missing, is_number


def read_text(path: Path, content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text = _decode(path, content, encoding or "UTF-8").lstrip("\ufeff")
    text = unicodedata.normalize("NFC", text).replace("\x1a", "")
    # Excel's hint is dropped because the rows themselves show the delimiter.
    text = re.sub(r'\A"?sep=."?(?=[\r\n])', "", text)
    require_few_cells(str(path), max(map(text.count, ",;\t|\n\r")))
    delimiter = delimiter or _delimiter(text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in row):
                raise csv.Error("a quotation mark is never closed")
            rows[line], line = [trimmed(cell) for cell in row], reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} of {path} is not CSV: {error}.") from None
    return Grid(str(path), rows, delimiter, ends_cleanly=text.endswith(("\n", "\r")))


def _decode(path: Path, content: bytes, encoding: str) -> str:
    try:
        text = content.decode(encoding).rstrip("\0")
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'cp1250', not {encoding!r}.") from None
    except UnicodeDecodeError as error:
        raise _not_text(path, encoding, content[: error.start].decode(encoding)) from None
    # UTF-16 without a byte-order mark can be valid UTF-8, but is then full of null characters.
    if "\0" in text:
        raise _not_text(path, encoding, text.partition("\0")[0])
    return text


def _not_text(path: Path, encoding: str, readable: str) -> ValueError:
    line = len(re.split(r"\r\n?|\n", readable))
    return ValueError(
        f"Line {line} of {path} is not {encoding} text. Save it as CSV UTF-8, or name its "
        "encoding, as in encoding='cp1252'. The usual ones are cp1252 for Western Europe, cp1250 "
        'for Central Europe, cp1251 for Cyrillic, and utf-16 for Excel\'s "Unicode text".'
    )


def _delimiter(text: str) -> str:
    """Return the delimiter that separates the cells on the lines that contain numbers.

    A comma is the last choice, because it may be a decimal mark. `csv.Sniffer` is not used, because
    titles and notes around the table mislead it.
    """
    lines = re.sub(r'"[^"\n]*"', "0", text[:1_000_000]).splitlines()
    lines = [line.strip(" ") for line in lines if re.search(r"\d", line)]
    has_commas = sum("," in line for line in lines) > len(lines) / 4
    if _are_spaced(lines) and not (has_commas and re.search(r"\D,|,\D", text[:1_000_000])):
        return " "
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    for mark, count in counts.items():
        if count > max(counts.values()) / 2 and count > len(lines) / 4:
            return mark
    return " " if sum("  " in line for line in lines) > len(lines) / 2 else ","


def _are_spaced(lines: list[str]) -> bool:
    """Return whether most lines use spaces between numbers, and not as thousands separators."""

    def is_spaced(line: str) -> bool:
        first, *cells = line.split(" ")
        figures = all(not cell or is_number(cell) or is_missing(cell) for cell in cells)
        return bool(cells) and figures and not (re.search(r"[\t;|]", first) or is_number(line))

    return sum(map(is_spaced, lines[:200])) > len(lines[:200]) / 2


def _holds_rows(cell: str, delimiter: str) -> bool:
    return bool(re.search(rf"[\r\n][^\r\n]{{0,40}}\d{re.escape(delimiter)}-?\d", cell))
