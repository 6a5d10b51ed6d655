"""Read the formatting that affects a workbook's values, such as percentages and merged cells."""

import io
import re
import zipfile
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from itertools import product
from xml.parsers import expat

from sktensorvar._reading.grid import Grid, Percent, Typed, import_reader
from sktensorvar._reading.numbers import is_missing, is_number

# In a number format, a % in quotes or brackets, or after \, _ or *, does not scale the value.
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref=["\']([A-Z]+)(\d+):[A-Z]+(\d+)')


@dataclass
class Formats:
    """The formatting of one sheet that affects how its values are read.

    Lines are numbered from 1, and columns from 0.
    """

    percentages: list[tuple[int, int]] = field(default_factory=list)  # by line and column
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first and last line
    counts_from_1904: bool = False
    awaits_calculation: bool = False

    def applied(self, grid: Grid) -> Grid:
        rows = grid.rows
        for line, k in self.percentages:
            if k < len(rows.get(line, ())) and type(rows[line][k]) is Typed:
                rows[line][k] = Percent(f"{Decimal(rows[line][k]).scaleb(2):f}")
        spanned: set[tuple[int, int]] = set()
        for k, first, last in sorted(self.merged):
            row, lines = rows.get(first, []), range(first, min(last, len(rows)) + 1)
            leads = all(not cell or (first, left) in spanned for left, cell in enumerate(row[:k]))
            if k < len(row) and _labels_rows(row, k, leads):
                spanned |= {(line, k) for line in lines}
                for line in lines[1:]:
                    # pandas writes spans into .ods files that reach over later cells.
                    if any(rows[line][k : k + 1]):
                        break
                    if any(map(is_number, rows[line][k + 1 :])):
                        rows[line][k] = rows[first][k]
        return replace(grid, counts_from_1904=self.counts_from_1904)


def _labels_rows(row: list[str], k: int, leads: bool) -> bool:
    """Return whether the merged cell `row[k]` is a name or date that applies to every row it spans.

    Other merged cells are data, such as a quarterly figure that spans three months. A whole number
    could be either, so it counts as a label only if no data lie to its left, which `leads` says.
    """
    if is_missing(row[k]) or not any(map(is_number, row[k + 1 :])):
        return False
    return not is_number(row[k]) or (leads and row[k].isdecimal())


@cache
def is_percent(number_format: str | None) -> bool:
    """Return whether an Excel number format shows positive numbers as percentages."""
    return "%" in _LITERALS.sub("", number_format or "").partition(";")[0]


def xlsx_formats(content: bytes, sheet: str) -> Formats:
    """Return an .xlsx sheet's merged cells, its date epoch, and whether its formulas may be stale.

    openpyxl's read-only mode skips merged cells, so the XML is searched directly. The caller adds
    which cells are percentages as it reads them.
    """
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import column_index_from_string

    reader = ExcelReader(io.BytesIO(content), read_only=True)
    with reader.archive as archive:
        reader.read_manifest()
        reader.read_workbook()
        parts = {page.name: link.target for page, link in reader.parser.find_sheets()}
        book, cells = archive.read(reader.parser.workbook_part_name), archive.read(parts[sheet])
    merged = [
        (column_index_from_string(letters.decode()) - 1, int(first), int(last))
        for letters, first, last in _MERGED.findall(cells)
    ]
    awaits = re.search(rb'fullCalcOnLoad=["\'](1|true)', book) is not None
    return Formats([], merged, reader.wb.epoch.year == 1904, awaits)


def xls_formats(content: bytes, sheet: str) -> Formats:
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    xlrd = import_reader("xlrd", ".xls files")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    cells = book.sheet_by_name(sheet)
    texts = {key: each.format_str for key, each in book.format_map.items()}
    styles = [is_percent(texts.get(style.format_key)) for style in book.xf_list]
    percentages = [
        (row + 1, k)
        for row in range(cells.nrows)
        for k in range(cells.row_len(row))
        if styles[cells.cell_xf_index(row, k)]
    ]
    merged = [(k, first + 1, stop) for first, stop, k, _ in cells.merged_cells]
    return Formats(percentages, merged, bool(book.datemode))


def ods_formats(content: bytes, sheet: str) -> Formats:
    parser, cursor = expat.ParserCreate(), _OdsCursor(sheet, Formats())
    parser.StartElementHandler = cursor.enter
    parser.Parse(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"), True)
    return cursor.formats


@dataclass
class _OdsCursor:
    """An XML handler that records the percentages and merged cells of one sheet of an .ods file.

    It tracks the current row and column, because one element can stand for many repeated ones.
    """

    sheet: str
    formats: Formats
    is_inside: bool = False
    lines: range = range(1)
    column: int = 0

    def enter(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return int(attributes.get(f"table:number-{name}", 1))

        if tag == "table:table":
            self.is_inside, self.lines = attributes.get("table:name") == self.sheet, range(1)
        elif tag == "table:table-row":
            self.lines = range(self.lines.stop, self.lines.stop + count("rows-repeated"))
            self.column = 0
        elif self.is_inside and tag in ("table:table-cell", "table:covered-table-cell"):
            columns = range(self.column, self.column + count("columns-repeated"))
            if attributes.get("office:value-type") == "percentage":
                self.formats.percentages += product(self.lines, columns)
            if (height := count("rows-spanned")) > 1:
                self.formats.merged.append((self.column, self.lines[0], self.lines[0] + height - 1))
            self.column = columns.stop
