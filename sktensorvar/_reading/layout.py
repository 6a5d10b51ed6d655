"""Find which lines of a file hold series names, transformation codes, data and notes."""

import re
import warnings
from dataclasses import dataclass

from sktensorvar._reading.date_search import DateSource, Rows, find_dates, is_count, is_date_name
from sktensorvar._reading.grid import Grid
from sktensorvar._reading.numbers import is_missing, is_number

_CODES = re.compile(r"transf|tr?[ _-]?code|codes?\W*$|trans\b", re.IGNORECASE)
_CODE = re.compile(r"[1-7]([.,]0*)?")
_NOTE = re.compile(
    r"[#*]|(factor|group|slow|unit|desc|source|note|freq|title|season|scale|base|updated|total|sum|mean|average)",
    re.IGNORECASE,
)
_DESCRIPTION = re.compile(
    r"(pre)?unit|multipl|currenc|decimals|(next |last )?(release|update)|publica|important"
    r"|collection|(series |data )?type|(series )?(start|end)\b"
    r"|no\.? obs|observations|adjust|magnitude|weight|wgt|gewicht|pond[eé]ra|serial"
    r"|(group|item|category|class) (code|number|no)",
    re.IGNORECASE,
)
# Labels that mark a row of series names, in order of preference.
_NAMES = [
    re.compile(rf"((series|variable|indicator|unique) )?({words}):?", re.IGNORECASE)
    for words in (
        "title|name|series|variable|indicator",
        "id|code|cdid|mnemonic|identifier|key",
        "description",
    )
]


@dataclass(frozen=True)
class Layout:
    """A file's column names, rows of data, date columns and transformation codes.

    `body` maps line numbers to the rows of data, each of which has one cell for each name.
    """

    names: list[str]
    body: Rows
    dates: DateSource | None
    codes: list[str] | None

    @property
    def date_positions(self) -> list[int]:
        return self.dates.positions if self.dates else []

    def column(self, position: int) -> list[str]:
        return [row[position] for row in self.body.values()]


def find_layout(grid: Grid, date_column: str | None, header: int | None) -> Layout:
    rows = grid.filled_rows()
    if len(rows) < 2 or not any(is_number(cell) for row in rows.values() for cell in row):
        raise _no_data(grid.name)
    dates = find_dates(grid.name, rows, date_column)
    lines = _Lines(grid, rows, dates)
    first, last = lines.span(header)
    header = header if header in rows else lines.header(first)
    body, codes, maybe_codes = {}, None, []
    for line, row in rows.items():
        if first <= line <= last and lines.is_data(line):
            body[line] = row
        elif header < line < first and lines.describes_series(line):
            continue
        elif line != header and lines.holds_codes(line):
            codes = row
        elif header < line < first and lines.has_word_for_date(line):
            maybe_codes += [line] * lines.looks_like_codes(line)
        elif line > header and row != rows[header]:
            lines.require_note(line, inside=line <= last)
    if codes is None and maybe_codes:
        raise ValueError(
            f"Line {maybe_codes[0]} of {grid.name} may hold transformation codes. If it does, "
            "start it with 'transform', and if not, with '#'."
        )
    names = rows[header]
    lengths = {len(grid.rows[line]) for line in body}
    # R writes no name above its row names.
    if grid.delimiter and lengths == {len(grid.rows[header]) + 1}:
        labelled = (dates and 0 in dates.positions) or is_count([row[0] for row in body.values()])
        # Two numbers under one name are as likely one number with a decimal comma.
        labelled = labelled and (dates is not None or lengths != {2} or grid.delimiter != ",")
        if labelled and any(row[min(lengths) - 1] for row in body.values()):
            names = ["", *names[:-1]]
    if grid.delimiter:
        _require_whole_rows(grid, body, max(k + 1 for k, name in enumerate(names) if name))
    if dates is None:
        body = _with_blank_rows(grid, body)
    return Layout(names, body, dates, codes)


def is_codes_name(name: str) -> bool:
    return _CODES.match(name) is not None


class _Lines:
    def __init__(self, grid: Grid, rows: Rows, dates: DateSource | None) -> None:
        self._name, self._rows, self._dates = grid.name, rows, dates
        self._others = [k for k in range(grid.width) if dates is None or k not in dates.positions]

    def span(self, header: int | None) -> tuple[int, int]:
        """Return the numbers of the first and last lines of data.

        Rows whose values are all missing are included if they adjoin the other rows of data.
        """
        lines = [line for line in self._rows if line != header]
        filled = [
            k for k, line in enumerate(lines) if self._has_number(line) and self.is_data(line)
        ]
        if not filled:
            raise _no_data(self._name)
        first, last = filled[0], filled[-1]
        while first > (header is None) and self.is_data(lines[first - 1]):
            first -= 1
        while last + 1 < len(lines) and self.is_data(lines[last + 1]):
            last += 1
        if header is None and first == 0 and self._dates is None and self._are_numbered(lines):
            first = 1
        return lines[first], lines[last]

    def is_data(self, line: int) -> bool:
        if self._dates is not None:
            return self._dates.is_dated(line)
        cells = [cell for cell in self._rows[line] if not is_missing(cell)]
        return 2 * sum(map(is_number, cells)) >= len(cells) and not _NOTE.match(self._rows[line][0])

    def header(self, first: int) -> int:
        below = [row for line, row in self._rows.items() if line >= first]
        used = [k for k in self._others if any(is_number(row[k]) for row in below)]

        def names(line: int) -> list[str]:
            return [self._rows[line][k] for k in used if self._rows[line][k]]

        lines = [
            line
            for line in self._rows
            if line < first
            and 2 * len(names(line)) >= len(used)
            and not self.holds_codes(line)
            and not all(is_number(name) and not name.isdecimal() for name in names(line))
        ]
        candidates = lines
        for is_likelier in [
            lambda line: is_date_name(self._label(line)),
            lambda line: not (self._is_description(line) and all(map(is_number, names(line)))),
            lambda line: len(set(names(line))) == len(names(line)),
            lambda line: not (_NOTE.match(self._label(line)) or self._label(line).endswith(":")),
            lambda line: not all(name[0] in "([%" for name in names(line)),
            lambda line: len(names(line)) == len(used),
        ]:
            lines = list(filter(is_likelier, lines)) or lines
        if not lines:
            raise ValueError(
                f"Line {first} of {self._name} holds numbers. Put a row of names above it."
            )
        if len(lines) > 1 or self._is_description(lines[0]):
            unique = [line for line in candidates if len(set(names(line))) == len(used)]
            lines = self._of_titles(unique) or lines
        # Above a single column, titles look just like its name, which comes last.
        if len(lines) > 1 and len(self._rows[first]) > 1:
            raise ValueError(
                f"Line {lines[0]} or line {lines[1]} of {self._name} could hold the names of the "
                f"series. Say which, as in header={lines[0]}."
            )
        return lines[-1]

    def describes_series(self, line: int) -> bool:
        """Return whether a line holds column numbers, or metadata such as units or multipliers."""
        cells = [cell for cell in self._rows[line] if cell]
        bare = [cell.strip("()[]") for cell in cells]
        if is_count(bare) and bare[0] in "01" and (len(bare) > 2 or bare != cells):
            return self._dates is not None
        return self._is_description(line) and not _CODES.match(self._label(line))

    def holds_codes(self, line: int) -> bool:
        cells = self._cells(line)
        if self._dates is None or not cells or 2 * sum(map(is_number, cells)) < len(cells):
            return False
        unlabelled = not self._label(line) and all(map(_CODE.fullmatch, cells))
        return bool(_CODES.match(self._label(line))) or (unlabelled and self._precedes_data(line))

    def has_word_for_date(self, line: int) -> bool:
        return bool(re.fullmatch(r"\D+", self._label(line)))

    def looks_like_codes(self, line: int) -> bool:
        cells, is_note = self._cells(line), _NOTE.match(self._label(line))
        return bool(cells) and all(map(_CODE.fullmatch, cells)) and not is_note

    def require_note(self, line: int, inside: bool) -> None:
        """Raise an error if a line that is about to be skipped as a note looks like data.

        Otherwise a row with a mistyped date or value would be dropped in silence. `inside` says
        whether the line lies between rows of data.
        """
        label, count = self._label(line), sum(map(is_number, self._cells(line)))
        if _NOTE.match(label) or not count:
            return
        if self._dates is None:
            if inside or 2 * count >= len(self._others):
                cell = next(
                    cell for cell in self._rows[line] if not (is_number(cell) or is_missing(cell))
                )
                raise ValueError(
                    f"Line {line} of {self._name} has the non-numeric value {cell!r} among "
                    "numbers. Correct it."
                )
        elif inside or not label or (re.search(r"\d", label) and len(label) < 25):
            raise ValueError(
                f"Line {line} of {self._name} has {label!r} for a date. Write it as the other "
                "dates are, or remove the line."
            )

    def _is_description(self, line: int) -> bool:
        return bool(_DESCRIPTION.match(self._label(line)))

    def _of_titles(self, lines: list[int]) -> list[int]:
        """Find the line of series names by its label, such as "Title" or "Series ID".

        Return its number in a list. The list is empty if no line has such a label, or if some line
        has a label such as "Date".
        """
        if any(is_date_name(self._label(line)) for line in lines):
            return []
        return [line for name in _NAMES for line in lines if name.fullmatch(self._label(line))][:1]

    def _cells(self, line: int) -> list[str]:
        return [cell for k in self._others if (cell := self._rows[line][k])]

    def _label(self, line: int) -> str:
        return "" if self._dates is None else self._dates.texts[line]

    def _has_number(self, line: int) -> bool:
        return any(map(is_number, self._cells(line)))

    def _precedes_data(self, line: int) -> bool:
        return not any(self.is_data(other) for other in self._rows if other < line)

    def _are_numbered(self, lines: list[int]) -> bool:
        """Return whether the first line holds whole numbers that are column names, and not data.

        Consecutive numbers are names. So are numbers far from those on the next line, if later
        lines have decimals. An error is raised if the line could be either names or data.
        """
        cells = [cell for cell in self._rows[lines[0]] if cell]
        later = [cell for line in lines[1:] for cell in self._rows[line]]
        if not all(cell.isdecimal() for cell in cells) or is_count(cells):
            return is_count(cells)
        if not any("." in cell or "," in cell for cell in later):
            return False
        wholes = [re.split("[.,]", cell)[0] for cell in self._rows[lines[1]] if cell]
        are_near = all(
            whole.isdecimal() and abs(int(cell) - int(whole)) <= 1 + int(whole) / 2
            for cell, whole in zip(cells, wholes, strict=False)
        )
        if len(cells) == 1 or are_near:
            raise ValueError(
                f"Line {lines[0]} of {self._name} could hold names or the first values. If it "
                f"holds names, pass header={lines[0]}. If not, put a row of names above it."
            )
        return True


def _no_data(name: str) -> ValueError:
    return ValueError(f"{name} has no data. It needs a row of names, then one row per period.")


def _require_whole_rows(grid: Grid, body: Rows, width: int) -> None:
    """Raise an error if a row has too few or too many cells, which would misalign the columns.

    Some programs leave out the empty cells that end a row, so a run of short rows is allowed at
    either end of the data, unless the file looks cut off.
    """
    lines = list(body)
    whole = [line for line in lines if len(grid.rows[line]) >= width] or lines[-1:]
    for line in lines:
        row = grid.rows[line]
        may_be_short = not whole[0] <= line <= whole[-1] and (
            grid.ends_cleanly or line != max(grid.rows)
        )
        spills = any(map(is_number, row[width:])) and len(row) > min(
            len(grid.rows[number]) for number in whole[:50]
        )
        if spills or (len(row) < width and not may_be_short):
            raise ValueError(
                f"Line {line} of {grid.name} has {len(row)} cells, and the names take {width}. "
                "Give every row one cell for each name, and quote numbers that hold the delimiter."
            )


def _with_blank_rows(grid: Grid, body: Rows) -> Rows:
    """Return the data rows of a file without dates, reading blank lines as missing values.

    This applies only to a file of one column that is not double-spaced. In a wider file, a row of
    empty cells is skipped with a warning.
    """
    lines = list(body)
    double_spaced = len(lines) > 3 and all(line + 1 not in body for line in lines)
    blank = [line for line in range(lines[0], lines[-1]) if not any(grid.rows.get(line, "x"))]
    empty = [line for line in blank if grid.rows[line]]
    if grid.width > 1 and empty and not double_spaced:
        warnings.warn(
            f"Line {empty[0]} of {grid.name} has only empty cells, and was skipped. If it is a "
            "period without values, write NA in them, or add dates.",
            stacklevel=5,
        )
    if grid.width > 1 or double_spaced:
        return body
    return dict(sorted({**body, **{line: [""] for line in blank}}.items()))
