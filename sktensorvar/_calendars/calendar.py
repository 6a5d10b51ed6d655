"""Calendar regressors for seasonal adjustment: holidays, trading days and the time of year."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from dateutil.easter import easter

from sktensorvar._calendars.timeline import MONTHS, WEEKDAYS, Timeline
from sktensorvar._typing import Array

_ORDINALS = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_DAYS_IN_A_YEAR = 365.2425
# The shortest wave of a yearly cycle lasts a fortnight. Anything sharper is a holiday.
_HARMONICS = 24
# Movable feasts, each with its number of days after Easter Sunday.
_FEASTS = {
    "Carnival Monday": -48,
    "Shrove Tuesday": -47,
    "Palm Sunday": -7,
    "Maundy Thursday": -3,
    "Good Friday": -2,
    "Easter Saturday": -1,
    "Easter Sunday": 0,
    "Easter Monday": 1,
    "the Sunday after Easter": 7,
    "Ascension Day": 39,
    "Whit Monday": 50,
    "Corpus Christi": 60,
}
YEARLY_CYCLE, TRADING_DAYS, DAYS_OF_THE_WEEK = "a yearly cycle", "trading days", "days of the week"


class _Days:
    """The calendar fields of every day from `first` to `last`, which are day numbers from 1970."""

    def __init__(self, first: int, last: int) -> None:
        self.number = np.arange(first, last + 1)
        days = pd.PeriodIndex.from_ordinals(self.number, freq="D")
        self.month, self.day = days.month.to_numpy(), days.day.to_numpy()
        self.weekday, self.left = days.day_of_week.to_numpy(), days.days_in_month - self.day
        years, places = np.unique(np.clip(days.year, 1, 9999), return_inverse=True)
        sundays = np.array([easter(year) for year in years.tolist()], "datetime64[D]")
        self.after_easter = self.number - sundays.astype(int)[places]


def _wave(harmonic: int, phase: float, days: _Days) -> Array:
    return np.sin(2 * np.pi * (harmonic * days.number / _DAYS_IN_A_YEAR + phase))


def _against_sundays(weekday: int, days: _Days) -> Array:
    return 1.0 * (days.weekday == weekday) - (days.weekday == 6)


def _around_easter(first: int, last: int, days: _Days) -> Array:
    return ((first <= days.after_easter) & (days.after_easter <= last)) / (last + 1 - first)


def _date(month: int, day: int, days: _Days) -> Array:
    return 1.0 * ((days.month == month) & (days.day == day))


def _weekday_of_month(month: int, weekday: int, week: int, later: int, days: _Days) -> Array:
    """Return a daily dummy for a holiday such as the fourth Thursday of November.

    `week` counts from 0, and −1 means the last such weekday of the month. The dummy is shifted
    forward by `later` days.
    """
    in_week = np.asarray(days.left < 7) if week < 0 else (days.day - 1) // 7 == week
    return np.roll(1.0 * ((days.month == month) & (days.weekday == weekday) & in_week), later)


_WAVES = {
    f"{wave} {k}": partial(_wave, k, phase)
    for k in range(1, _HARMONICS + 1)
    for wave, phase in [("sine", 0.0), ("cosine", 0.25)]
}
_CONTRASTS = {f"{day}s": partial(_against_sundays, k) for k, day in enumerate(WEEKDAYS[:6])}
_OF_MONTHS: dict[str, Callable[[_Days], Array]] = {
    "weekdays": lambda days: np.where(days.weekday < 5, 1, -2.5),
    "leap days": partial(_date, 2, 29),
    "Easter": partial(_around_easter, 0, 0),
    "the 8 days before Easter": partial(_around_easter, -8, -1),
    "the 15 days before Easter": partial(_around_easter, -15, -1),
}
_OF_WEEKS = {name: partial(_around_easter, day, day) for name, day in _FEASTS.items()} | {
    f"{day} {name}": partial(_date, month, day)
    for month, name in enumerate(MONTHS, 1)
    for day in range(1, pd.Period(year=2001, month=month, freq="M").days_in_month + 1)
}
# Holidays with a fixed weekday fall on Mondays, except Thanksgiving and the day after it.
_OF_DAYS = {
    f"the {ordinal} Monday of {name}": partial(_weekday_of_month, month, 0, week, 0)
    for month, name in enumerate(MONTHS, 1)
    for ordinal, week in _ORDINALS.items()
} | {
    "the fourth Thursday of November": partial(_weekday_of_month, 11, 3, 3, 0),
    "the day after the fourth Thursday of November": partial(_weekday_of_month, 11, 3, 3, 1),
}
# The names are part of a saved model.
COLUMNS: dict[str, Callable[[_Days], Array]]
COLUMNS = {**_WAVES, **_CONTRASTS, **_OF_MONTHS, **_OF_WEEKS, **_OF_DAYS}


def candidates(timeline: Timeline | None) -> list[list[str]]:
    """Return the groups of calendar regressors, by name, to try at the timeline's frequency."""
    per_year = 0 if timeline is None else timeline.per_year
    if per_year in (4, 12):
        return [[name] for name in _OF_MONTHS] + [list(_CONTRASTS)]
    if timeline is None or per_year < 24:
        return []
    groups = [list(_CONTRASTS)] * (per_year > 366)
    # With less than two years, the time of the year cannot be told from the trend.
    if len(timeline.dates) >= 2 * per_year:
        harmonics = range(1, 1 + min(_HARMONICS, int(per_year - 1) // 2))
        groups += [[f"sine {k}", f"cosine {k}"] for k in harmonics]
        groups += [[name] for name in [*_OF_WEEKS, *(_OF_DAYS if per_year > 200 else ())]]
    return groups


def group_of(name: str, timeline: Timeline | None) -> str:
    """Return the heading under which a report lists the calendar regressor `name`."""
    if name in _CONTRASTS or name == "weekdays":
        return TRADING_DAYS if timeline and timeline.per_year <= 12 else DAYS_OF_THE_WEEK
    return YEARLY_CYCLE if name in _WAVES else name


def calendar_columns(timeline: Timeline, names: Sequence[str], count: int) -> Array:
    """Return the named calendar regressors for the timeline's first `count` rows, one per column.

    Each is summed over the days of a row, except that sines and cosines are averaged.
    """
    first, last = _spans(timeline, count)
    days, columns = _Days(first[0] - 1, last[-1]), np.empty((count, len(names)))
    for column, name in zip(columns.T, names, strict=True):
        totals = np.cumsum(COLUMNS[name](days))
        column[:] = totals[last - days.number[0]] - totals[first - 1 - days.number[0]]
        column /= last + 1 - first if name in _WAVES else 1
    return columns


def _spans(timeline: Timeline, count: int) -> tuple[Array, Array]:
    """Return each row's first and last day. A week or fortnight ends on the day it is dated."""
    rows, per_year = timeline.grid(count), timeline.per_year
    if isinstance(rows, pd.DatetimeIndex):
        rows = rows.tz_localize(None).to_period({4: "Q", 12: "M"}.get(int(per_year), "D"))
    first, last = (rows.asfreq("D", end).asi8 for end in ("start", "end"))
    if 12 < per_year < 200:
        first = last + 1 - round(_DAYS_IN_A_YEAR / per_year)
    return first, last
