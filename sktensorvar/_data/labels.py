"""The names and dates of the fitted series, and where later tables stand among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sktensorvar._data.table import Table
from sktensorvar._data.timeline import Timeline, format_label
from sktensorvar._typing import Array, TableLike


@dataclass(frozen=True)
class Labels:
    """A row's *position* counts periods from the first fitted row, and goes on past the last."""

    n_series: int
    columns: pd.Index | None
    index: pd.Index | None
    timeline: Timeline | None

    @classmethod
    def of(cls, table: Table) -> "Labels":
        dates = table.dates
        timeline = None if dates is None else Timeline.infer(dates, table.name)
        return cls(table.width, table.columns, table.index, timeline)

    @property
    def series(self) -> pd.Index:
        return pd.RangeIndex(self.n_series) if self.columns is None else self.columns

    def rows(self, start: int, stop: int) -> pd.Index:
        """Labels for these positions: dates, or evenly rising integers such as years, continued."""
        if self.index is not None and self.index.dtype.kind in "iu":
            first, steps = int(self.index[0]), np.unique(np.diff(self.index.astype(np.int64)))
            if len(steps) == 1 and steps[0] > 0:
                step = int(steps[0])
                return pd.RangeIndex(
                    first + start * step, first + stop * step, step, name=self.index.name
                )
        if self.timeline is not None:
            return self.timeline.grid(stop)[start:]
        return pd.RangeIndex(start, stop)

    def wrap(self, values: Array, rows: pd.Index | None) -> TableLike:
        """One column per series: a DataFrame if the model was fitted on one, or else an array."""
        if self.columns is None:
            return values.copy()
        return pd.DataFrame(values, index=rows, columns=self.columns, copy=True)

    def positions_of(self, series: Any, subject: str = "series") -> list[int]:
        """The columns of one name, of several, or of None for all."""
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

    def require_series(self, table: Table, owner: str = "the model") -> None:
        table.require_columns(self.columns, self.n_series, owner)

    def first_position(self, table: Table) -> int | None:
        """Where an unbroken table starts: -1 before the fitted rows, None if dates cannot tell."""
        dates = table.dates
        if self.timeline is None or dates is None:
            return None
        if self.timeline.count_before(dates, table.name):
            if len(dates) > 1:
                Timeline.infer(dates, table.name)
            return -1
        return self.timeline.require_consecutive(dates, table.name)

    def steps_after(self, table: Table, n_known: int) -> NDArray[np.intp]:
        """Which period after the first `n_known` each row is, counting from 1.

        Rows that their labels cannot place are the first ones.
        """
        dates = table.dates
        if self.timeline is None or dates is None:
            return np.arange(1, len(table) + 1)
        early = self.timeline.count_before(dates, table.name)
        positions = np.full(len(dates), -1, dtype=np.intp)
        if early < len(dates):
            positions[early:] = self.timeline.positions(dates[early:], table.name)
        return positions - n_known + 1

    def horizons_of(self, table: Table, n_known: int, steps: int) -> NDArray[np.intp]:
        """As `steps_after`, for rows that must all be among the `steps` periods forecast."""
        horizons = self.steps_after(table, n_known)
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
        """How many periods lie between the fitted rows and a later table: 0 if no index tells."""
        position = self.first_position(table)
        if position is None and _are_integers(self.index) and _are_integers(table.index):
            position = self._position_of_integers(table)
        if position is not None and position < n_fitted:
            raise ValueError(
                f"{table.name} starts at {table.row_name(0)}, not after the training rows, "
                "so the model has seen the future. Use a splitter that keeps time in order: "
                "cv=ExpandingWindowSplit(start)."
            )
        return 0 if position is None else position - n_fitted

    def _position_of_integers(self, table: Table) -> int | None:
        fitted, later = (np.asarray(index, dtype=np.int64) for index in (self.index, table.index))
        steps = np.unique(np.diff(fitted))
        if len(steps) == 1 and steps[0] != 0 and (later[0] - fitted[0]) % steps[0] == 0:
            return int((later[0] - fitted[0]) // steps[0])
        return -1 if fitted.min() <= later[0] <= fitted.max() else None

    def misplaced(self, table: Table, position: int) -> ValueError:
        """The error for a table that should have started at `position`."""
        expected = format_label(self.rows(position, position + 1)[0])
        return ValueError(
            f"{table.name} starts at {table.row_name(0)}, but the period after the fitted data is "
            f"{expected}. Pass the rows from {expected} on, without a gap."
        )


def _are_integers(index: pd.Index | None) -> bool:
    return index is not None and index.dtype.kind in "iu"
