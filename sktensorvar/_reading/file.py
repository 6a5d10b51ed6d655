"""From a file's layout to its table: which columns are series, and their order in time."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar import _parameters as rules
from sktensorvar._data.timeline import format_label
from sktensorvar._reading.date_search import is_count, is_date_name
from sktensorvar._reading.dates import DateColumn, full_range
from sktensorvar._reading.excel import is_workbook, read_sheets
from sktensorvar._reading.grid import Grid, read_bytes
from sktensorvar._reading.labels import parse_label
from sktensorvar._reading.layout import Layout, find_layout
from sktensorvar._reading.numbers import find_decimal, is_missing, is_number, to_numbers
from sktensorvar._reading.text import read_text

_ROW_NUMBERS = {"", "#", "index", "row", "no", "no.", "nr", "id", "obs", "unnamed: 0", "...1"}
_TEXT = rules.Rule("text", lambda value: isinstance(value, str))
_RULES = {
    "sheet": _TEXT | rules.integer(0),
    "header": rules.integer(1),
    "date_column": _TEXT,
    "dayfirst": rules.BOOLEAN,
    "frequency": rules.choice("Y", "Q", "M"),
    "decimal": rules.choice(".", ","),
    "delimiter": rules.Rule(
        "one character", lambda value: isinstance(value, str) and len(value) == 1
    ),
    "encoding": _TEXT,
}


@dataclass(frozen=True)
class SeriesFile:
    grid: Grid
    layout: Layout
    options: dict[str, Any]

    @classmethod
    def open(cls, path: Path, options: dict[str, Any]) -> "SeriesFile":
        for name, rule in _RULES.items():
            (rules.NONE | rule).check(name, options[name])
        content = read_bytes(path)
        if is_workbook(path, content):
            grid = _only_table(path, read_sheets(path, content, options["sheet"]))
        else:
            grid = read_text(path, content, options["encoding"], options["delimiter"])
        return cls(grid, find_layout(grid, options["date_column"], options["header"]), options)

    def table(self, columns: Sequence[str] | None) -> pd.DataFrame:
        dates, lines = self._dates(), list(self.layout.body)
        positions = self._series_positions(
            [columns] if isinstance(columns, str) else columns, dates
        )
        cells = {self.layout.names[k]: self._column(k) for k in positions}
        # Columns that were not asked for can still show which mark is the decimal one.
        decimal = self.options["decimal"] or find_decimal(self.grid, self._figures())

        def numbers(name: str) -> list[float]:
            def refuse(row: int, fault: str) -> ValueError:
                place = "" if dates is None else f"{format_label(dates[row])}, "
                return ValueError(
                    f"Column {name!r} of {self.grid.name} has {fault} {cells[name][row]!r} at "
                    f"{place}line {lines[row]}. Correct it, or leave the column out with columns=."
                )

            return to_numbers(cells[name], decimal, refuse)

        table = pd.DataFrame({str(name): numbers(name) for name in cells}, index=dates)
        table = table if dates is None else self._in_order(table)
        if self.layout.codes is not None:
            codes = {
                self.layout.names[k]: self.layout.codes[k].replace(",", ".") for k in positions
            }
            table.attrs["codes"] = {
                str(name): int(code) if code.is_integer() else code
                for name, code in pd.to_numeric(pd.Series(codes), errors="coerce")
                .dropna()
                .astype(float)
                .items()
            }
        return table

    def written_labels(self) -> list[str]:
        """The dates as the file has them, or else its first column."""
        dates = self.layout.dates
        return (
            self._column(0) if dates is None else [dates.texts[line] for line in self.layout.body]
        )

    def _column(self, position: int) -> list[str]:
        return [row[position] for row in self.layout.body.values()]

    def _figures(self) -> Any:
        dated = self.layout.dates.positions if self.layout.dates else []
        return (
            cell
            for row in self.layout.body.values()
            for k, cell in enumerate(row)
            if k not in dated
        )

    def _read_dates(self, texts: list[str]) -> pd.Index:
        by_line = dict(zip(self.layout.body, texts, strict=True))
        return DateColumn(
            self.grid.name, by_line, self.options["dayfirst"], self.options["frequency"]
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
        periods = full_range(table.index).rename(table.index.name)
        skipped = periods.difference(table.index)
        if len(skipped) > len(table):
            row = int(np.diff(table.index.asi8).argmax())
            raise ValueError(
                f"The dates of {self.grid.name} are not evenly spaced: {table.index[row]} is "
                f"followed by {table.index[row + 1]}. Correct them, or pass frequency=."
            )
        if len(skipped):
            warnings.warn(
                f"{self.grid.name} skips {len(skipped)} period(s), the first at {skipped[0]}. They "
                "were added as missing values.",
                stacklevel=4,
            )
        return table.reindex(periods)

    def _series_positions(self, wanted: Sequence[str] | None, dates: pd.Index | None) -> list[int]:
        names, source = self.layout.names, self.grid.name
        dated = self.layout.dates.positions if self.layout.dates else []
        positions = [
            k for k in range(len(names)) if k not in dated and not self._repeats_dates(k, dates)
        ]
        if wanted is not None:
            require_columns([names[k] for k in positions if names[k]], wanted, source)
            positions = [k for name in wanted for k in positions if names[k] == name]
        else:
            positions = [k for k in positions if self._is_series(k, min(dated, default=1))]
        chosen = pd.Index([names[k] for k in positions])
        if chosen.has_duplicates:
            raise ValueError(
                f"{source} has two columns called {chosen[chosen.duplicated()][0]!r}. Rename or "
                "drop one."
            )
        if not positions:
            raise ValueError(f"{source} has no column of numbers besides its dates.")
        return positions

    def _repeats_dates(self, position: int, dates: pd.Index | None) -> bool:
        """Series with dates of their own would be set beside the wrong ones."""
        cells = [cell for cell in self._column(position) if cell]
        if (
            dates is None
            or len(set(cells)) < 2
            or any(is_number(cell) or not parse_label(cell, False) for cell in cells)
        ):
            return False
        own = self._read_dates(cells) if len(cells) == len(dates) else None
        if self.options["date_column"] is None and not (own is not None and own.equals(dates)):
            raise ValueError(
                f"Column {position + 1} of {self.grid.name} holds other dates than the first "
                "column of dates. Line the series up under one, or choose it with date_column=."
            )
        return True

    def _is_series(self, position: int, first_date: int) -> bool:
        name, cells, source = self.layout.names[position], self._column(position), self.grid.name
        filled = [cell for cell in cells if not is_missing(cell)]
        counts = all(cell.isdecimal() for cell in cells) and is_count(sorted(cells, key=int))
        if counts and (
            name.lower() in _ROW_NUMBERS or (position == 0 < first_date and is_count(cells))
        ):
            return False
        is_text = bool(filled) and not any(map(is_number, filled))
        if self.layout.dates is None and (
            is_date_name(name) or (is_text and position == 0 and len(set(filled)) > 1)
        ):
            raise ValueError(
                f"Line {next(iter(self.layout.body))} of {source} has {cells[0]!r} for a date. "
                "Write dates in a form such as 1959Q1, 1959-01 or 1959-01-31."
            )
        if is_date_name(name):
            return False
        # Text with digits may be numbers in a form that we do not know, and gets an error later.
        if is_text and not (
            name and len(set(filled)) > 1 and all(re.search(r"\d", cell) for cell in filled)
        ):
            warnings.warn(
                f"Column {name or position + 1!r} of {source} holds text, and was left out.",
                stacklevel=5,
            )
            return False
        if filled and not name:
            raise ValueError(
                f"Column {position + 1} of {source} has numbers and no name. Give it one."
            )
        return bool(name)


def require_columns(names: Sequence[str], wanted: Sequence[str], source: str) -> None:
    for name in wanted:
        if name not in names:
            close = get_close_matches(str(name), names, 5) if len(names) > 30 else []
            choices = ", ".join([*close, "and others"] if close else names)
            raise ValueError(f"{source} has no column {name!r}. Choose from {choices}.")


def _only_table(path: Path, sheets: dict[str, Grid]) -> Grid:
    """A sheet of notes, as in FRED's workbooks, has few rows with numbers."""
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
