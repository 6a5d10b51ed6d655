"""The names and dates of the training data, and where a later table's rows fall relative to it.

A table passed after a fit is aligned by its row labels whenever they can be compared with those of
the training data. An index of 0, 1, … may just be pandas' default, so it is trusted only if the
table's values or length show that it numbers the rows as the training data did.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import (
    LETTERS,
    Timeline,
    edges,
    format_label,
    read_period,
    span_of,
    year_end,
)
from sktensorvar._tables.order import (
    are_integers,
    find_rows,
    is_default,
    ordinals,
    repeats,
    require_order,
)
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array, Positions, TableLike

_FURTHEST_AHEAD = 100_000


@dataclass(frozen=True)
class Labels:
    """The column names and row labels of the fitted table, used to align later tables with it.

    A row's *position* counts periods from the first fitted row, and continues past the last.
    """

    n_series: int
    columns: pd.Index | None
    index: pd.Index | None = None
    timeline: Timeline | None = None

    @classmethod
    def of(cls, table: Table) -> "Labels":
        dates = table.dates
        timeline = None if dates is None else Timeline.infer(dates, table.name)
        return cls(table.width, table.columns, table.index, timeline)

    @classmethod
    def of_names(cls, names: pd.Index) -> "Labels":
        return cls(len(names), names)

    @property
    def series(self) -> pd.Index:
        return pd.RangeIndex(self.n_series) if self.columns is None else self.columns

    def rows(self, start: int, stop: int) -> pd.Index:
        """Return the labels of rows `start` to `stop`, which may go beyond the fitted rows.

        If the labels are neither dates nor evenly rising integers, return row numbers instead.
        """
        if self.index is not None and (step := self._integer_step):
            first = int(self.index[0])
            return pd.RangeIndex(
                first + start * step, first + stop * step, step, name=self.index.name
            )
        if self.timeline is not None:
            return self.timeline.grid(stop)[start:]
        return pd.RangeIndex(start, stop)

    def wrap(self, values: Array, rows: pd.Index | None) -> TableLike:
        """Return a copy of `values`, as a DataFrame if the model was fitted on one."""
        if self.columns is None:
            return values.copy()
        return pd.DataFrame(values, index=rows, columns=self.columns, copy=True)

    def positions_of(self, series: Any, subject: str = "series") -> list[int]:
        """Return the column numbers of `series`: one name, a list of names, or None for all."""
        known = self.series.tolist()
        if series is None:
            return list(range(len(known)))
        chosen = list(series) if pd.api.types.is_list_like(series) else [series]
        if isinstance(series, tuple) and series in known:
            chosen = [series]
        unknown = [name for name in chosen if name not in known]
        if unknown or not chosen:
            raise ValueError(f"{subject} must be taken from {known}, but {unknown} was given.")
        return list(dict.fromkeys(known.index(name) for name in chosen))

    def period(self, label: Any) -> pd.Period | None:
        return None if self.timeline is None else read_period(label, self.timeline.dates)

    def frequency(self, letter: str) -> str:
        """Return the pandas frequency for "M", "Q" or "Y": "Q-MAR", say, if years end in March."""
        month = (self.timeline and year_end(self.timeline.dates)) or "DEC"
        return letter if letter == "M" else f"{letter}-{month}"

    @property
    def row_frequency(self) -> str | None:
        """The pandas frequency of the rows if they are months, quarters or years, or else None."""
        letter = LETTERS.get(self.timeline.per_year if self.timeline else 0)
        return letter and self.frequency(letter)

    def starts_after(self, period: pd.Period) -> bool:
        return self.timeline is not None and edges(period)[1] < edges(self.timeline.dates[:1])[0][0]

    def span(self, label: Any) -> tuple[int, int] | None:
        """Return the range (start, stop) of rows that a label such as "2020" covers, or None."""
        period, n_rows = self.period(label), 0 if self.index is None else len(self.index)
        if period is not None and self.timeline is not None:
            count = min(self.timeline.rows_to(period), n_rows + _FURTHEST_AHEAD)
            rows, label = self.timeline.grid(count), period
        else:
            rows = self.rows(0, n_rows + _FURTHEST_AHEAD)
        try:
            start, stop = span_of(rows, label, label)
        except (TypeError, ValueError, KeyError):
            return None
        return (int(start), int(stop)) if start < stop < len(rows) else None

    def require_series(self, table: Table, owner: str = "the model") -> None:
        table.require_columns(self.columns, self.n_series, owner)

    def place(self, table: Table) -> Positions | None:
        """Return how many periods after the first fitted row each row of `table` is, by its label.

        Return None if the table's labels cannot be compared with those of the training data. Even
        then, raise ValueError if they are out of order.
        """
        index, positions = table.index, None
        if index is None:
            return None
        if self._integer_step and are_integers(index):
            positions = self._counted(table)
        elif self.timeline is not None and (dates := self._dates_of(table)) is not None:
            return self.timeline.positions(dates, table.name)
        elif self.timeline is not None:
            _require_even(table)
        elif self.index is not None and are_integers(index) == are_integers(self.index):
            positions = self._counted(table)
            positions = self._found(table) if positions is None else positions
        if positions is None:
            require_order(table)
        return positions

    def locate(self, label: pd.Index | None, name: str) -> int | None:
        """Return the row position of `label`, an index of length one, or None if it is unknown."""
        positions = self.place(Table(name, np.empty((1, 0)), None, label))
        return None if positions is None else int(positions[0])

    def first_position(self, table: Table, fitted: Array) -> int:
        """Return the position of `table`'s first row, or -1 if it precedes the fitted rows.

        If the labels do not show the position, the table's values are searched for in `fitted`, the
        training data. If they are not found there, the table is taken to follow the fitted rows.
        """
        start = None if self._is_new(table, fitted) else self._start(table)
        return find_rows(table.values, fitted) if start is None else start

    def require_next(self, table: Table, fitted: Array) -> None:
        """Raise ValueError unless the table starts in the period right after the fitted rows."""
        start = None if self._is_new(table, fitted) else self._start(table)
        if start is None:
            start = 0 if repeats(table.values, fitted) else len(fitted)
        if start != len(fitted):
            raise self.misplaced(table, len(fitted))

    def steps_after(
        self, table: Table, n_known: int, steps: int, fitted: Array | None = None
    ) -> Positions:
        """Return the forecast horizon of each row of `table`, when `n_known` rows are observed.

        Without usable labels, the horizons are 1, 2, …. The exception is a table that begins with
        the training data, `fitted`: its rows of training data get horizons of 0 or less.
        """
        index, forecast = table.index, self.rows(n_known, n_known + steps)
        if index is not None and not is_default(index):
            if self.index is not None and index.is_unique and _are_among(index, forecast):
                return forecast.get_indexer(index) + 1
            positions = self.place(table)
        elif fitted is None:
            positions = None
        elif self._integer_step and index is not None:
            covers = len(index) > steps and _are_among(forecast, index)
            positions = self.place(table) if covers or not self._is_new(table, fitted) else None
        else:
            positions = np.arange(len(table)) if repeats(table.values, fitted) else None
        return np.arange(1, len(table) + 1) if positions is None else positions - n_known + 1

    def horizons_of(self, table: Table, n_known: int, steps: int) -> Positions:
        """Return each row's forecast horizon. Raise ValueError if one is not in 1 to `steps`."""
        horizons = self.steps_after(table, n_known, steps)
        outside = (horizons < 1) | (horizons > steps)
        if outside.any():
            first, last = map(format_label, self.rows(n_known, n_known + steps)[[0, -1]])
            raise ValueError(
                f"{table.name} has {table.row_name(int(np.argmax(outside)))}, which is outside the "
                f"{steps} steps forecast, from {first} to {last}. Pass only those rows, or "
                "forecast more steps."
            )
        return horizons

    def gap_before(self, table: Table, n_fitted: int) -> int:
        """Return how many periods lie between the training data and `table` (0 if unknown)."""
        position = self._start(table)
        if position is not None and position < n_fitted:
            raise ValueError(
                f"{table.name} starts at {table.row_name(0)}, not after the training rows, "
                "so the model has seen the future. Use a splitter that keeps time in order: "
                "cv=ExpandingWindowSplit(start)."
            )
        return 0 if position is None else position - n_fitted

    def misplaced(self, table: Table, position: int) -> ValueError:
        """Return the ValueError for new data that do not start right after the training data."""
        expected = format_label(self.rows(position, position + 1)[0])
        return ValueError(
            f"{table.name} starts at {table.row_name(0)}, but the period after the fitted data is "
            f"{expected}. Pass the rows from {expected} on, without a gap."
        )

    @cached_property
    def _integer_step(self) -> int:
        """The step between row labels if they are evenly rising integers, or else zero."""
        steps = np.unique(np.diff(ordinals(self.index) if are_integers(self.index) else [0]))
        return int(steps[0]) if len(steps) == 1 and steps[0] > 0 else 0

    def _dates_of(self, table: Table) -> pd.Index | None:
        """Return a table's dates, reading labels like "2020Q1" in the training data's calendar."""
        index, ours = table.index, self.row_frequency
        if index is None or ours is None or isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
            return table.dates
        periods = list(
            takewhile(lambda each: each and each.freqstr == ours, map(self.period, index))
        )
        return pd.PeriodIndex(periods) if len(periods) == len(index) > 0 else table.dates

    def _is_new(self, table: Table, fitted: Array) -> bool:
        """Return whether `table`'s index is just 0, 1, …, unrelated to the fitted rows' labels.

        It is related if the training data `fitted` has the same values under the same numbers.
        """
        if not is_default(table.index):
            return False
        if self.index is None or table.index is None or self._integer_step != 1:
            return True
        first = int(self.index[0])
        rows = table.values[max(first, 0) :]
        return first < 0 or not (len(rows) and repeats(rows, fitted))

    def _start(self, table: Table) -> int | None:
        positions = self.place(table)
        if positions is None:
            return None
        require_order(table)
        if self.timeline is not None and (dates := self._dates_of(table)) is not None:
            if positions[0] >= 0:
                return self.timeline.require_consecutive(dates, table.name)
            if len(table) > 1:
                Timeline.infer(dates, table.name)
        elif len(gaps := np.flatnonzero(np.diff(positions) != 1)):
            raise _broken(table, int(gaps[0]))
        return max(int(positions[0]), -1)

    def _counted(self, table: Table) -> Positions | None:
        """Return each row's number of periods since the first fitted row, computed from its label.

        Return None unless the training data's labels rise evenly. Both sets of labels are parsed
        together, since a date such as "01/02/2020" is ambiguous by itself.
        """
        ours: Any = self.index
        numbers = ordinals(ours.append(table.index))
        if numbers is None or len(ours) < 2:
            return None
        step = (numbers[len(ours) - 1] - numbers[0]) / (len(ours) - 1)
        places = (numbers - numbers[0]) / (step if step > 0 else np.nan)
        # Fractions of a year are rounded when they are written.
        slack = 0.1 if numbers.dtype.kind == "f" else 1e-9
        if not np.allclose(places[: len(ours)], range(len(ours)), 0, slack):
            return None
        places = places[len(ours) :]
        if (between := np.abs(places - places.round()) > slack).any():
            raise ValueError(
                f"{table.name} has {table.row_name(int(np.argmax(between)))}, which is not in the "
                f"sequence {ours[0]}, {ours[1]}, … Label its rows as the fitted ones were."
            )
        positions = places.round().astype(np.intp)
        if (again := pd.Index(positions).duplicated()).any():
            raise ValueError(
                f"The label of {table.row_name(int(np.argmax(again)))} is repeated in "
                f"{table.name}. Keep one row per period."
            )
        return positions

    def _found(self, table: Table) -> Positions | None:
        """Number a table's rows by looking up its first label among those of the training data.

        This works even if the labels are unevenly spaced. A table that starts before the training
        data gets negative numbers. For one that starts after their end, return None.
        """
        ours: Any = self.index
        theirs: Any = table.index
        require_order(table)
        numbers = ordinals(ours.append(theirs[:1]))
        if not ours.is_unique or (numbers is not None and numbers[-1] > numbers[:-1].max()):
            return None
        start = ours.get_indexer(theirs[:1])[0]
        if start < 0:
            return None if numbers is None else np.arange(len(table)) - len(table)
        shared = ours[start : start + len(table)]
        if (differs := shared != theirs[: len(shared)]).any():
            raise _broken(table, int(np.argmax(differs)) - 1)
        return start + np.arange(len(table))


def _are_among(labels: pd.Index, others: pd.Index) -> bool:
    return are_integers(labels) and are_integers(others) and bool(labels.isin(others).all())


def _require_even(table: Table) -> None:
    require_order(table)
    if table.index is not None and are_integers(table.index) and table.index.is_unique:
        steps = np.diff(ordinals(table.index))
        if len(np.unique(steps)) > 1:
            raise _broken(table, int(np.argmax(steps > steps.min())))


def _broken(table: Table, row: int) -> ValueError:
    return ValueError(
        f"The labels of {table.name} skip a period: {table.row_name(row)} is followed by "
        f"{table.row_name(row + 1)}. Add the missing rows, with NaN for their values."
    )
