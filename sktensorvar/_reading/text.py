"""The cells of a delimited text file."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from pathlib import Path

from sktensorvar._reading.grid import Grid, require_few_cells, trimmed
from sktensorvar._reading.numbers import is_missing, is_number

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# What other code pages look like when read as Western: a word with hardly a plain letter, a sign
# within a word, a capital after a small letter, or a letter that Western languages hardly use.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|\w[\x80-\x9f¡-³µ¶¸¹»-¿×÷†‡ˆ‰‹›ƒ][a-z]|[a-z][À-ÞŠŽŸŒ]|[ðþýÐÞÝ]")


def read_text(path: Path, content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text = unicodedata.normalize("NFC", _decode(path, content, encoding)).replace("\x1a", "")
    text = text.lstrip("\ufeff").rstrip("\0")
    if "\0" in text:
        raise ValueError(
            f"{path} is not a text file, a workbook, or a Stata or Parquet file. Save it as CSV."
        )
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


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    start = content[:200]
    if not marked and start.count(0) > len(start) / 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'cp1250', not {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    text = content.decode("cp1252", errors="replace")
    if encoding or marked or "\ufffd" in text or "\0" in text or _NOT_WESTERN.search(text):
        raise ValueError(
            f"Line {line} of {path} is not {encoding or marked or 'UTF-8 or Western European'} "
            "text. Save it as CSV UTF-8, or name its code page, as in encoding='cp1251'."
        )
    central = content.decode("cp1250", errors="replace")
    rivals = {
        a for a, b in zip(text, central, strict=True) if a != b and a.isalpha() and b.isalpha()
    }
    if rivals:
        warnings.warn(
            f"{path} does not name its code page, and was read as Western European, with the "
            f"letters {' '.join(sorted(rivals))}. If those are wrong, pass encoding='cp1250'.",
            stacklevel=2,
        )
    return text


def _delimiter(text: str) -> str:
    """The one that splits the lines with numbers. A comma comes last: it may be a decimal one."""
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
    """Whether single spaces part numbers, and do not group the digits of one."""

    def is_spaced(line: str) -> bool:
        first, *cells = line.split(" ")
        figures = all(not cell or is_number(cell) or is_missing(cell) for cell in cells)
        return bool(cells) and figures and not (re.search(r"[\t;|]", first) or is_number(line))

    return sum(map(is_spaced, lines[:200])) > len(lines[:200]) / 2


def _holds_rows(cell: str, delimiter: str) -> bool:
    return bool(re.search(rf"[\r\n][^\r\n]{{0,40}}\d{re.escape(delimiter)}-?\d", cell))
