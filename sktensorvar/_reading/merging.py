"""Merge monthly, quarterly and annual series into one table at the highest frequency."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from sktensorvar._calendars.timeline import LETTERS, Timeline, edges
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import moved_to_ends, rows_early, slow_columns
from sktensorvar._tables.table import Slow, Table, as_pandas, read_table
from sktensorvar._typing import TableLike


def merge_frequencies(*tables: TableLike) -> pd.DataFrame:
    """Merge monthly, quarterly and annual tables into one table at the highest frequency.

    A lower-frequency series has its value in the last row of each of its periods, and NaN in the
    others. `AutoVAR` and models with `aggregates` take data in this form.

    Parameters
    ----------
    *tables : DataFrame or Series
        Monthly, quarterly or annual tables, with dates. If a table already mixes frequencies, a
        lower-frequency value may be in either the first or the last row of its period.

    Returns
    -------
    DataFrame
        The merged table, with a PeriodIndex that covers all the tables, and their transformation
        codes in `attrs["codes"]`.

    Examples
    --------
    >>> months = pd.period_range("2024-01", "2024-04", freq="M")
    >>> jobs = pd.Series([1.0, 2.0, 3.0, 4.0], months, name="jobs")
    >>> gdp = pd.Series([9.0], pd.period_range("2024Q1", "2024Q1", freq="Q"), name="gdp")
    >>> merge_frequencies(jobs, gdp)["gdp"].tolist()
    [nan, nan, 9.0, nan]
    """
    if not tables:
        raise ValueError("merge_frequencies needs at least one table.")
    return merge_named({f"table {number}": table for number, table in enumerate(tables, 1)})


def merge_named(tables: dict[str, TableLike]) -> pd.DataFrame:
    frames = [_by_period(frame, name) for name, frame in tables.items()]
    names = [name for frame in frames for name in frame.columns]
    for name in (name for name in names if names.count(name) > 1):
        owners = [key for key, frame in zip(tables, frames, strict=True) if name in frame.columns]
        raise ValueError(
            f"{' and '.join(owners)} both have the series {name!r}. Rename or drop one."
        )
    highest = min((frame.index for frame in frames), key=lambda rows: "MQY".index(rows.freqstr[0]))
    lasts = [frame.index.asfreq(highest.freq, "end") for frame in frames]
    for name, frame, last in zip(tables, frames, lasts, strict=True):
        if edges(last[0])[1] != edges(frame.index[0])[1]:
            raise ValueError(
                f"The periods of {name} are {frame.index.freqstr}, and do not end with rows of a "
                f"table of {highest.freqstr}. Label the tables by the same fiscal year."
            )
    first = min(frame.index[0].asfreq(highest.freq, "start") for frame in frames)
    rows = pd.period_range(first, max(last[-1] for last in lasts))
    parts = [frame.set_axis(last).reindex(rows) for frame, last in zip(frames, lasts, strict=True)]
    merged = pd.concat(parts, axis=1).rename_axis(highest.name)
    codes = [getattr(frame, "attrs", {}).get("codes") or {} for frame in tables.values()]
    found = {
        name: given[name]
        for given, part in zip(codes, parts, strict=True)
        for name in part
        if name in given
    }
    placed = [name for frame in frames if frame.index.freq != highest.freq for name in frame]
    placed += [frame.columns[k] for frame in frames for k in read_table(frame, "table").placed]
    merged.attrs = _off_the_calendar(merged, placed) | ({"codes": found} if found else {})
    return merged


def _off_the_calendar(merged: pd.DataFrame, placed: list[Any]) -> dict[str, Any]:
    """Return DataFrame `attrs` that tell later code not to move the values of fiscal series.

    Otherwise the value of a fiscal quarter that ends in January would be taken for the first
    calendar quarter's, and moved to March. `placed` names the series whose values are already at
    the ends of their own periods.
    """
    table = Table("the merged table", merged.to_numpy(), merged.columns, merged.index)
    notes = {
        k: Slow(is_placed=True)
        for k, spacing in slow_columns(table).items()
        if merged.columns[k] in placed and rows_early(Labels.of(table), spacing)
    }
    return dict(replace(table, slow=notes).as_given().attrs)


def with_slow_series_in_place(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the table with each lower-frequency value moved to the last row of its period.

    Monthly files often put a quarterly value in the quarter's first month. A warning names the
    series that were moved.
    """
    if len(frame) < 2:
        return frame
    try:
        table, moved = moved_to_ends(Table(name, frame.to_numpy(), frame.columns, frame.index))
    except ValueError:
        # A fit names the value that is out of place, if the series is used at all.
        return frame
    if moved:
        warnings.warn(
            f"{frame.columns[moved].tolist()} of {name} have a lower frequency. Their values were "
            "moved to the last rows of their periods.",
            stacklevel=4,
        )
    return table.as_given() if moved else frame


def _by_period(data: TableLike, name: str) -> pd.DataFrame:
    table = read_table(data, name, allow_vector=isinstance(as_pandas(data), pd.Series))
    if (dates := table.dates) is None:
        raise ValueError(f"{name} has no dates, so it cannot be merged. Index it by date.")
    table = replace(table, index=dates).take(dates.argsort())
    dates = dates.sort_values()
    if len(dates) > 1:
        frequency = LETTERS.get(round(Timeline.infer(dates, name).per_year))
    else:
        frequency = dates.freqstr[0] if isinstance(dates, pd.PeriodIndex) else None
    if frequency not in LETTERS.values():
        raise ValueError(
            f"{name} is not monthly, quarterly or annual. Resample it to months, and give it a "
            "PeriodIndex."
        )
    if not isinstance(dates, pd.PeriodIndex):
        dates = dates.tz_localize(None).to_period(frequency)
    elif dates.freqstr[0] != frequency:
        dates = dates.asfreq(frequency)
    return moved_to_ends(replace(table, index=dates))[0].as_given()
