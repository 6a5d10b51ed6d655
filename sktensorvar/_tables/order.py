"""Checking the order and alignment of rows whose labels need not be a pandas index of dates."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.date_column import DateColumn
from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._calendars.timeline import Timeline, as_dates, format_label, require_increasing
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array


def are_integers(index: pd.Index | None) -> bool:
    return index is not None and index.dtype.kind in "iu"


def is_default(index: pd.Index | None) -> bool:
    """Return whether the index is absent or is pandas' 0, 1, …, which says nothing of dates."""
    return index is None or (are_integers(index) and index.equals(pd.RangeIndex(len(index))))


def ordinals(index: pd.Index | None) -> Any:
    """Convert row labels to numbers that rise with time. Return None if their order is unknown."""
    if index is None or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        return _of_levels([index.get_level_values(k) for k in range(index.nlevels)])
    if index.hasnans:
        return None
    if index.dtype.kind in "iuf":
        return index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
    dates = index if index.dtype.kind == "m" else as_dates(index)
    dates = _written_dates(index) if dates is None else dates
    if dates is not None:
        return dates.asi8
    numbers = pd.to_numeric(index.astype(str), errors="coerce")
    return None if numbers.hasnans else numbers.to_numpy()


def require_order(table: Table) -> None:
    """Raise ValueError if the table's row labels are out of order.

    Labels that repeat and are not dates are accepted in any order, since concatenating two tables
    gives an index such as 0, 1, 2, 0, 1.
    """
    if table.dates is not None and not are_integers(table.index):
        require_increasing(table.dates, table.name)
        return
    numbers = ordinals(table.index)
    if table.index is None or numbers is None or len(np.unique(numbers)) < len(numbers):
        return
    if len(falls := np.flatnonzero(np.diff(numbers) < 0)):
        before, after = map(format_label, table.index[falls[0] : falls[0] + 2])
        raise ValueError(
            f"The labels of {table.name} are unsorted: {after} comes after {before}. Put the "
            "oldest row first. If it is, drop the labels with reset_index(drop=True)."
        )


def require_series_order(table: Table) -> None:
    """Raise ValueError if row labels are out of order, or are text that skips a period.

    Only months, quarters and years are checked for skips, since daily data may omit holidays.
    """
    require_order(table)
    dates = None if table.index is None or table.dates is not None else _written_dates(table.index)
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr[0] in "MQY" and len(dates) > 1:
        Timeline.infer(dates, table.name)


def require_same_rows(table: Table, other: Table, *, may_shift: bool = False) -> None:
    """Raise ValueError unless two tables have the same rows in the same order.

    With `may_shift`, the labels may differ, as when a lag matrix is dated one period earlier.
    """
    advice = "They must have the same rows."
    if len(table) != len(other):
        raise ValueError(
            f"{other.name} has {len(other)} rows and {table.name} has {len(table)}. {advice}"
        )
    if table.index is None or other.index is None or table.index.equals(other.index):
        return
    ours, theirs = (ordinals(side.index) for side in (table, other))
    if ours is not None and theirs is not None:
        differs = np.argsort(ours, kind="stable") != np.argsort(theirs, kind="stable")
    else:
        differs = (table.index != other.index) & set(table.index).issuperset(other.index)
    if not (may_shift or differs.any() or is_default(table.index) or is_default(other.index)):
        differs = _differences(table, other)
    if differs.any():
        row = int(np.argmax(differs))
        raise ValueError(
            f"{table.name} has {table.row_name(row)} where {other.name} has {other.row_name(row)}. "
            f"{advice} Give them the same labels, in the same order."
        )


def repeats(values: Array, fitted: Array) -> bool:
    """Return whether the table `values` is the training data `fitted` again, from its first row.

    The two must agree in at least three rows, and a NaN in `fitted` matches anything. Return False
    if `values` also occur later in `fitted`.
    """

    def found_at(start: int) -> bool:
        overlap = fitted[start : start + len(values)]
        alike = (overlap == values[: len(overlap)]) | np.isnan(overlap)
        return bool(alike.all() and np.sum(~np.isnan(overlap).all(axis=1)) > 2)

    # A dummy or calendar regressor is periodic, so its future may well repeat its first rows.
    return found_at(0) and not any(map(found_at, range(1, len(fitted) - len(values) + 1)))


def find_rows(values: Array, fitted: Array) -> int:
    """Search the training data `fitted` for the rows `values`, and return where they start.

    Return len(fitted) if they are not found.
    """
    alike = (fitted == values[0]) | (np.isnan(fitted) & np.isnan(values[0]))
    for start in np.flatnonzero(alike.all(axis=1)).tolist():
        overlap = fitted[start : start + len(values)]
        # A series can stay constant, so matching only the last row or two proves nothing.
        is_enough = start == 0 or len(overlap) > 2
        if is_enough and np.array_equal(overlap, values[: len(overlap)], equal_nan=True):
            return start
    return len(fitted)


def _differences(table: Table, other: Table) -> Any:
    """Mark the rows in which two tables' labels differ. Labels of unlike types count as equal."""
    ours: Any
    theirs: Any
    if table.dates is None or other.dates is None:
        ours, theirs = table.index, other.index
        comparable = ours.inferred_type == theirs.inferred_type
        return (ours != theirs) if comparable else np.zeros(len(table), bool)
    ours, theirs = sorted([table.dates, other.dates], key=lambda dates: dates.dtype.kind == "M")
    if isinstance(ours, pd.PeriodIndex) and isinstance(theirs, pd.DatetimeIndex):
        theirs = theirs.tz_localize(None).to_period(ours.freq)
    return ours != theirs


def _written_dates(index: pd.Index) -> pd.Index | None:
    """Parse text labels such as "Jan 1959" as dates, or return None if they are not dates."""
    if not all(isinstance(label, str) and parse_label(label, numeric=False) for label in index):
        return None
    distinct = index.unique()
    for dayfirst, frequency in [(None, None), (False, None), (None, "M")]:
        with suppress(ValueError):
            dates = DateColumn("", dict(enumerate(distinct)), dayfirst, frequency).read()
            return dates[distinct.get_indexer(index)]
    return None


def _of_levels(levels: list[pd.Index]) -> Any:
    """Combine the levels of a MultiIndex, such as year and quarter, into one rising number."""
    total = np.zeros(len(levels[0]))
    for level in levels:
        if level.nunique() > 1:
            if (numbers := ordinals(level)) is None:
                return None
            total = total * (np.ptp(numbers) + 1) + (numbers - numbers.min())
    return total
