"""Open a file of series, and convert its cells to a table of numbers in date order."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar import _parameters as rules
from sktensorvar._calendars.date_column import DateColumn, count_skipped, full_range
from sktensorvar._calendars.timeline import MONTHS, format_label
from sktensorvar._reading.columns import Columns
from sktensorvar._reading.data_sets import is_data_set, read_data_set
from sktensorvar._reading.excel import is_workbook, read_sheets
from sktensorvar._reading.grid import Grid, Percent, PeriodText, read_bytes
from sktensorvar._reading.layout import Layout, find_layout
from sktensorvar._reading.merging import with_slow_series_in_place
from sktensorvar._reading.numbers import find_decimal, is_number, to_numbers
from sktensorvar._reading.reshaping import lines_by_form, reshaped
from sktensorvar._reading.text import read_text

_FREQUENCIES = "Y", "Q", "M", *(f"{unit}-{month[:3].upper()}" for unit in "YQ" for month in MONTHS)
_TEXT = rules.Rule("text", lambda value: isinstance(value, str))
_RULES = {
    "sheet": _TEXT | rules.integer(0),
    "header": rules.integer(1),
    "date_column": _TEXT,
    "dayfirst": rules.BOOLEAN,
    "frequency": rules.Rule(
        "'Y', 'Q' or 'M', or fiscal years or quarters such as 'Y-JUN' or 'Q-MAR'",
        lambda value: value in _FREQUENCIES,
    ),
    "decimal": rules.choice(".", ","),
    "delimiter": rules.Rule("one character", lambda mark: isinstance(mark, str) and len(mark) == 1),
    "encoding": _TEXT,
}


@dataclass(frozen=True)
class SeriesFile:
    grid: Grid
    layout: Layout
    options: dict[str, Any]

    @classmethod
    def open(cls, path: Path, options: dict[str, Any], mixed: bool = False) -> "SeriesFile":
        """Read the file at `path` and find its layout, given the options of `read_series`.

        If the file's dates have several frequencies, only the rows of one frequency are kept. With
        `mixed=True` all rows are kept, and the caller must separate them with `by_frequency`.
        """
        for name, rule in _RULES.items():
            (rules.NONE | rule).check(name, options[name])
        grid = read_grid(path, options)
        if options["header"] is not None:
            rows = {line: row for line, row in grid.rows.items() if line >= options["header"]}
            grid = replace(grid, rows=rows)
        frequency = options["frequency"]
        frequency = "Q" if frequency and frequency.startswith("Q") else frequency
        wide = reshaped(grid, options["date_column"], frequency, mixed)
        header = options["header"] if wide.name == grid.name else None
        return cls(wide, find_layout(wide, options["date_column"], header), options)

    def by_frequency(self) -> list["SeriesFile"]:
        dates, body = self.layout.dates, self.layout.body
        forms = lines_by_form(body, dates) if dates else {}
        if len(forms) < 2 or forms.keys() & {"fraction", "span"}:
            return [self]
        parts = [{line: body[line] for line in lines} for lines in forms.values()]
        return [replace(self, layout=replace(self.layout, body=part)) for part in parts]

    def table(self, columns: Sequence[str] | None) -> pd.DataFrame:
        table = self.rows(columns)
        if self.layout.dates is None:
            return table
        whole = with_slow_series_in_place(self._in_order(table), self.grid.name)
        whole.attrs = table.attrs
        return whole

    def rows(self, columns: Sequence[str] | None) -> pd.DataFrame:
        """Return the file's series as a DataFrame, without sorting rows or adding skipped dates."""
        dates, lines = self._dates(), list(self.layout.body)
        named = self.options["date_column"] is not None
        positions = Columns(self.grid.name, self.layout, dates, self._read_dates, named).series(
            [columns] if isinstance(columns, str) else columns
        )
        cells = {self.layout.names[k]: self.layout.column(k) for k in positions}
        # Columns that were not asked for can still show which mark is the decimal one.
        dated, body = self.layout.date_positions, self.layout.body.values()
        figures = (cell for row in body for k, cell in enumerate(row) if k not in dated)
        decimal = self.options["decimal"] or find_decimal(self.grid, figures)
        mixed = _mixed_percentages(self.grid.name, cells)

        def numbers(name: str) -> Any:
            def refuse(row: int, fault: str) -> ValueError:
                place = "" if dates is None else f"{format_label(dates[row])}, "
                return ValueError(
                    f"Column {name!r} of {self.grid.name} has {fault} {cells[name][row]!r} at "
                    f"{place}line {lines[row]}. Correct it, or leave the column out with columns=."
                )

            values = to_numbers(cells[name], decimal, refuse)
            shown = np.array([isinstance(cell, Percent) for cell in cells[name]])
            return np.where(shown & (name in mixed), np.divide(values, 100), values).tolist()

        table = pd.DataFrame({str(name): numbers(name) for name in cells}, index=dates)
        if (stored := self.grid.codes) is not None:
            table.attrs["codes"] = {name: stored[name] for name in table if name in stored}
        elif (row := self.layout.codes) is not None:
            texts = {str(self.layout.names[k]): row[k].replace(",", ".") for k in positions}
            codes = pd.to_numeric(pd.Series(texts), errors="coerce").dropna().astype(float)
            # Some databases write 0 for a series that stays as it is.
            table.attrs["codes"] = {
                name: int(code) or 1 if code.is_integer() else code for name, code in codes.items()
            }
        return table

    def written_labels(self) -> list[str]:
        """Return each row's date as the file writes it, or its first cell if there are no dates."""
        dates, body = self.layout.dates, self.layout.body
        return self.layout.column(0) if dates is None else [dates.texts[line] for line in body]

    def _read_dates(self, texts: list[str]) -> pd.Index:
        dayfirst, frequency = self.options["dayfirst"], self.options["frequency"]
        stored = [text.period for text in texts if isinstance(text, PeriodText)]
        if len(stored) == len(texts):
            periods = pd.PeriodIndex(stored)
            return periods.asfreq(frequency) if frequency else periods
        by_line = dict(zip(self.layout.body, texts, strict=True))
        return DateColumn(
            self.grid.name, by_line, dayfirst, frequency, self.grid.counts_from_1904
        ).read()

    def _dates(self) -> pd.Index | None:
        if self.layout.dates is None:
            return None
        first, *others = self.layout.dates.positions
        name = None if others else str(self.layout.names[first]) or None
        return self._read_dates(self.written_labels()).rename(name)

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        if table.index.has_duplicates:
            repeated = table.index[table.index.duplicated()][0]
            lines = np.array(list(self.layout.body))[table.index == repeated]
            raise ValueError(
                f"The date {format_label(repeated)} is repeated in {self.grid.name}, on lines "
                f"{lines[0]} and {lines[1]}. Keep one row per period, and one column per series."
            )
        table = table.sort_index()
        if count_skipped(table.index) > len(table):
            row = int(np.diff(table.index.asi8).argmax())
            raise ValueError(
                f"The dates of {self.grid.name} are not evenly spaced: {table.index[row]} is "
                f"followed by {table.index[row + 1]}. Correct them, or pass frequency=."
            )
        periods = full_range(table.index).rename(table.index.name)
        if len(skipped := periods.difference(table.index)):
            warnings.warn(
                f"{self.grid.name} skips {len(skipped)} period(s), the first at {skipped[0]}. They "
                "were added as missing values.",
                stacklevel=4,
            )
        return table.reindex(periods)


def read_grid(path: Path, options: dict[str, Any]) -> Grid:
    content = read_bytes(path)
    if is_workbook(content):
        return _only_table(path, read_sheets(path, content, options["sheet"]))
    if is_data_set(content):
        return read_data_set(path, content)
    return read_text(path, content, options["encoding"], options["delimiter"])


def _mixed_percentages(source: str, cells: dict[str, list[str]]) -> list[str]:
    """Return the names of series in which only some cells are formatted as percentages, and warn.

    The caller reads these series as they are stored, which keeps all their values on one scale.
    """
    mixed = [
        name
        for name, column in cells.items()
        if Percent in map(type, column)
        and any(type(cell) is not Percent and is_number(cell) and cell != "0" for cell in column)
    ]
    if mixed:
        warnings.warn(
            f"Only some cells of {mixed} in {source} are formatted as percentages, so all were "
            "read as they are stored: 5.25% is 0.0525. Give each series one format.",
            stacklevel=5,
        )
    return mixed


def _only_table(path: Path, sheets: dict[str, Grid]) -> Grid:
    """Return the workbook's one sheet of data, or raise an error if there is not exactly one.

    Sheets with few rows of numbers are taken for notes, like those in FRED's workbooks.
    """
    counts = {
        name: sum(any(map(is_number, row)) for row in grid.rows.values())
        for name, grid in sheets.items()
    }
    names = [name for name, count in counts.items() if count >= min(4, max(counts.values()))]
    if len(names) != 1:
        raise ValueError(
            f"{path} has the sheets {names}. Choose one, as in sheet={next(iter(names), 0)!r}."
        )
    return sheets[names[0]]
