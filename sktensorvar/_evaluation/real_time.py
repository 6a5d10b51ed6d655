"""Reading real-time data vintages, and aligning their rows with those of the outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import edges, format_label
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import moved_to_ends
from sktensorvar._tables.table import Table, read_table
from sktensorvar._typing import Positions


def row_of(label: Any, labels: Labels, subject: str) -> int:
    """Return the number of the row that a label refers to, or -1 if it precedes the first row.

    A date refers to the row whose period contains it.
    """
    period, frequency = labels.period(label), labels.row_frequency
    if period is not None and frequency is not None:
        whole = period.asfreq(frequency)
        period = whole if edges(whole)[0] <= edges(period)[0] else period
    if period is not None and labels.starts_after(period):
        return -1
    start, stop = labels.span(label if period is None else period) or (0, 0)
    if stop - start != 1:
        raise ValueError(f"{subject} has {format_label(label)!r}, which is not one row of Y.")
    return start


def read_vintages(given: Any, data: Table, moves: bool) -> dict[int, Table]:
    """Check the user's vintages, the data as they stood at each origin, and return them as tables.

    Each is keyed by the number of the first row of `data` after its origin. It has the columns of
    `data`, and is padded with NaN if it ends before its origin.
    """
    if not isinstance(given, Mapping):
        raise ValueError("vintages must be a dict from origins to the tables as they then stood.")
    labels, found = Labels.of(data), {}
    for origin, frame in given.items():
        stop = row_of(origin, labels, "vintages") + 1
        table = read_table(frame, f"the vintage of {format_label(origin)}", allow_vector=True)
        ours, theirs = data.columns, table.columns
        if ours is not None and theirs is not None and ours.isin(theirs).all():
            table = table.part(slice(None), theirs.get_indexer(ours).tolist())
        table.require_columns(data.columns, data.width, "Y")
        if stop in found:
            raise ValueError(f"vintages has two tables for the origin {format_label(origin)}.")
        if 0 < stop < len(data):
            found[stop] = _up_to(moved_to_ends(table)[0] if moves else table, labels, stop)
    return dict(sorted(found.items()))


def _up_to(table: Table, labels: Labels, stop: int) -> Table:
    """Trim or pad the blank rows at the end of a data vintage, so that it reaches its origin.

    The vintage may hold part of the period after its forecast origin, as in a nowcast. Any later
    data raise ValueError, since a model would see what it is to forecast.
    """
    known = ~np.isnan(table.values)
    table = table.take(slice(np.flatnonzero(known.any(axis=1)).max(initial=0) + 1))
    places = places_of(table, labels, stop + 1)
    if len(table) + known[len(table) - 1].all() > len(places):
        raise ValueError(
            f"{table.name} goes on to {table.row_name(len(table) - 1)}, so it would see what it is "
            "to forecast. An origin is the last period that was known."
        )
    if (count := int(np.sum(places < stop))) <= len(table):
        return table
    values = np.pad(table.values, [(0, count - len(table)), (0, 0)], constant_values=np.nan)
    index = None if table.index is None else Labels.of(table).rows(0, count)
    return replace(table, values=values, index=index)


def places_of(table: Table, labels: Labels, end: int) -> Positions:
    """Match each row of a data vintage to the row of the outcomes whose period contains it.

    For example, three monthly rows get the number of one quarterly row. The numbers continue past
    the end of the vintage, up to row `end` − 1 of the outcomes.
    """
    ours, theirs, frequency = labels.timeline, Labels.of(table).timeline, labels.row_frequency
    if ours is None or theirs is None or ours.per_year == theirs.per_year:
        places = labels.place(table.take(slice(-1, None)))
        if places is not None and places[0] < 0:
            raise ValueError(f"{table.name} ends before Y begins.")
        return np.arange(0 if places is None else places[0] + 1 - len(table), end)
    if frequency is None or theirs.per_year < ours.per_year:
        raise ValueError(f"{table.name} must have the frequency of Y, or a higher one.")
    first = _as_periods(ours.dates[:1], frequency)[0]
    places = _as_periods(theirs.grid(theirs.rows_to(first + end)), frequency).asi8 - first.ordinal
    found: Positions = places[places < end]
    return found


def _as_periods(dates: pd.Index, frequency: str) -> pd.PeriodIndex:
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq(frequency)
    return dates.tz_localize(None).to_period(frequency)
