"""Decide which of a file's columns are series, as opposed to dates, row numbers or text."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._reading.date_search import is_count, is_date_name
from sktensorvar._reading.layout import Layout
from sktensorvar._reading.numbers import is_missing, is_number

_ROW_NUMBERS = {"", "#", "index", "row", "no", "no.", "nr", "id", "obs", "unnamed: 0", "...1"}
_FLAGS = re.compile(
    r"(?<![a-z])(flags?|status|(foot)?notes?|symbols?|comments?|remarks?|annotations?|qualifier"
    r"|obs_conf|attributes?)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Columns:
    """A selector of the columns of a file that hold series.

    `dates` is the file's parsed date column, or None if it has none. `read_dates` is the function
    that parsed it, and is used to recognise other columns that repeat the dates.
    """

    source: str
    layout: Layout
    dates: pd.Index | None
    read_dates: Callable[[list[str]], pd.Index]
    dates_were_named: bool

    def series(self, wanted: Sequence[str] | None) -> list[int]:
        names, source = self.layout.names, self.source
        dated = self.layout.date_positions
        positions = [k for k in range(len(names)) if k not in dated and not self._repeats_dates(k)]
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

    def _repeats_dates(self, position: int) -> bool:
        """Return whether the column at `position` is a second column of dates.

        Raise ValueError if the two columns disagree and the user has not chosen one, since series
        could then be paired with the wrong dates.
        """
        cells, dates = [cell for cell in self.layout.column(position) if cell], self.dates
        if (
            dates is None
            or len(set(cells)) < 2
            or any(is_number(cell) or not parse_label(cell, False) for cell in cells)
        ):
            return False
        found = self.read_dates(cells) if len(cells) == len(dates) else None
        if not self.dates_were_named and (found is None or not found.equals(dates)):
            raise ValueError(
                f"Column {position + 1} of {self.source} holds other dates than the first "
                "column of dates. Line the series up under one, or choose it with date_column=."
            )
        return True

    def _restates_dates(self, cells: list[str]) -> bool:
        """Return whether a column's numbers only repeat the dates, or a part such as the year."""
        if self.dates is None:
            return False
        with suppress(ValueError):
            if all(parse_label(cell, True) for cell in cells):
                return self.read_dates(cells).equals(self.dates) or self._are_parts(cells)
        return self._are_parts(cells)

    def _are_parts(self, cells: list[str]) -> bool:
        every: Any = self.dates
        numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy()
        dates, known = every[~np.isnan(numbers)], numbers[~np.isnan(numbers)]
        if not len(known) or (known % 1).any():
            return False
        # Fiscal years, quarters and months are a little off the calendar's.
        by_month = pd.Series(known).groupby(np.asarray(dates.month)).nunique().max() == 1
        weeks = (known - dates.day_of_year / 7 + 2) % 52
        return bool(
            (np.abs(known - dates.year) <= 1).all()
            or (known == dates.year % 100).all()
            or (by_month and known.min() >= 1 and known.max() <= 12)
            or (known.max() <= 53 and (weeks <= 4).all())
            or (known.max() <= 31 and (np.ptp(known) == 0 or (known == dates.day).all()))
        )

    def _is_series(self, position: int, first_date: int) -> bool:
        name, cells, source = self.layout.names[position], self.layout.column(position), self.source
        filled = [cell for cell in cells if not is_missing(cell)]
        counts = all(cell.isdecimal() for cell in cells) and is_count(sorted(cells, key=int))
        if counts and (
            name.lower() in _ROW_NUMBERS or (position == 0 < first_date and is_count(cells))
        ):
            return False
        is_text = bool(filled) and not any(map(is_number, filled))
        is_measured = position > 0 and not is_text and not all(cell.isdecimal() for cell in filled)
        if self.layout.dates is None and (
            (is_date_name(name) and not is_measured)
            or (is_text and position == 0 and len(set(filled)) > 1)
        ):
            raise ValueError(
                f"Line {next(iter(self.layout.body))} of {source} has {cells[0]!r} for a date. "
                "Write dates in a form such as 1959Q1, 1959-01 or 1959-01-31."
            )
        if is_date_name(name) and (is_text or counts or not filled or self._restates_dates(cells)):
            return False
        if is_flag_name(name) and (is_text or not filled):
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


def is_flag_name(name: str) -> bool:
    return _FLAGS.search(name) is not None


def require_columns(names: Sequence[str], wanted: Sequence[str], source: str) -> None:
    for name in wanted:
        if name not in names:
            close = get_close_matches(str(name), names, 5) if len(names) > 30 else []
            choices = ", ".join([*close, "and others"] if close else names)
            raise ValueError(f"{source} has no column {name!r}. Choose from {choices}.")
