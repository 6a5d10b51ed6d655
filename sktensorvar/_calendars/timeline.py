"""Recognising an index of dates, checking that it is regular, and extending it into the future."""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from statistics import multimode
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.frequencies import to_offset

from sktensorvar._typing import Array

# The standard library's names depend on the locale, and these are part of saved models.
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
MONTHS = (  # noqa: SIM905
    "January February March April May June July August September October November December"
).split()
# The pandas frequency for each number of periods in a year.
LETTERS: dict[float, str] = {12: "M", 4: "Q", 1: "Y"}

# Labels that can be nothing but dates, as `pandas.read_csv` leaves them when not asked to parse.
_PERIOD_LABELS = {"Q": re.compile(r"\d{4}-?[Qq][1-4]"), "M": re.compile(r"\d{4}-(0[1-9]|1[0-2])")}
_DATE_LABEL = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")

# Whole numbers are taken for years when all lie in this range. Row numbers seldom do.
_YEARS = range(1600, 2200)

# The last trading days of two months can be as little as 25 days apart.
_SHORTEST_MONTH = pd.Timedelta(days=25)
_YEAR_MILLISECONDS = 365.25 * 86_400_000
# Dates this many periods beyond twice those at hand are not counted out one by one.
_REACH = 2000
# With this many rows a year, three dates in a row do not show that there are no gaps.
_BUSINESS_DAYS = 200
# A day that is absent from fewer weeks may just be missing, unless it is a Saturday or Sunday.
_FEWEST_WEEKS = 3


def as_dates(index: pd.Index | None) -> pd.Index | None:
    """Return `index` as a PeriodIndex or DatetimeIndex, or None if it does not hold dates."""
    if index is None or isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    labels = index.dropna()
    if len(labels) == 0:
        return None
    if index.dtype.kind in "iu" and labels.min() in _YEARS and labels.max() in _YEARS:
        return pd.PeriodIndex(index.astype(str), freq="Y")
    if all(isinstance(label, datetime.date) for label in labels):
        return pd.DatetimeIndex(index)
    if all(isinstance(label, str) for label in labels):
        for frequency, pattern in _PERIOD_LABELS.items():
            if all(pattern.fullmatch(label) for label in labels):
                return pd.PeriodIndex(index, freq=frequency)
        if all(_DATE_LABEL.fullmatch(label) for label in labels):
            return pd.DatetimeIndex(index)
    return None


def format_label(label: Any) -> str:
    """Format a row's label for a message. A date at midnight is shown without its time."""
    if isinstance(label, pd.Timestamp) and label.time() == datetime.time():
        return label.strftime("%Y-%m-%d")
    return str(label)


def read_period(label: Any, dates: pd.Index) -> pd.Period | None:
    """Return the period that `label` names in the calendar of `dates`, or None if it names none.

    If the quarters or years of `dates` are fiscal, the label is read as fiscal too.
    """
    if isinstance(label, pd.Period):
        return label
    if isinstance(label, Integral) and int(label) in _YEARS:
        label = str(label)
    if isinstance(label, datetime.date | np.datetime64):
        label = format_label(pd.Timestamp(label).tz_localize(None))
    if not isinstance(label, str) or sum(map(str.isdecimal, label)) < 4:
        return None
    try:
        period = pd.Period(label)
    except ValueError:
        return None
    if (kind := period.freqstr[0]) in "YQ" and "-" in period.freqstr and (month := year_end(dates)):
        return pd.Period(str(period), f"{kind}-{month}")
    return period


def year_end(dates: pd.Index) -> str | None:
    """Return the month that ends the fiscal year of quarterly or annual periods, or else None."""
    name = dates.freqstr if isinstance(dates, pd.PeriodIndex) else ""
    return found[1] if (found := re.fullmatch(r"\d*[YQ]-(\w+)", name)) else None


def edges(dates: pd.Index | pd.Period) -> tuple[Any, Any]:
    """Return the first and last second of each period, as integers.

    Timestamps would not do, since at nanosecond resolution they end in the year 2262.
    """
    if isinstance(dates, pd.Period):
        return dates.asfreq("s", "start").ordinal, dates.asfreq("s", "end").ordinal
    periods = dates if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None).to_period("s")
    return periods.asfreq("s", "start").asi8, periods.asfreq("s", "end").asi8


def span_of(rows: pd.Index, first: Any, last: Any) -> tuple[int, int]:
    """Return (start, stop) of the slice of `rows` from the label `first` to `last`, inclusive."""
    dates = as_dates(rows)
    if dates is None:
        return rows.slice_locs(first, last)
    periods = [read_period(label, dates) for label in (first, last)]
    if any(period is None for period in periods):
        raise ValueError(f"{first if periods[0] is None else last!r} is not a date or a period.")
    starts, ends = edges(dates)
    return int(np.sum(ends < edges(periods[0])[0])), int(np.sum(starts <= edges(periods[1])[1]))


@dataclass(frozen=True)
class Timeline:
    """Evenly spaced dates, and the step that continues them."""

    dates: pd.Index
    step: Any  # a number of periods for a PeriodIndex, or else an offset
    by_month: bool = False  # whether any day of a month stands for that month

    @classmethod
    def infer(cls, dates: pd.Index, name: str) -> "Timeline":
        """Build the timeline of `dates`. Raise ValueError if they skip, repeat or are unsorted."""
        require_increasing(dates, name)
        if isinstance(dates, pd.PeriodIndex):
            step = min(multimode(np.diff(dates.asi8)))
            week = working_week(dates) if step == 1 and dates.freqstr == "D" else None
            timeline = cls(dates, step if week is None else week)
        else:
            timeline = cls(dates, *_infer_offset(dates))
        timeline.require_consecutive(dates, name)
        return timeline

    def rows_to(self, period: pd.Period) -> int:
        """Return a number of rows that is enough to reach past the end of `period`."""
        seconds = edges(period)[1] - edges(self.dates[:1])[0][0]
        return max(0, int(1.02 * self.per_year * seconds * 1000 / _YEAR_MILLISECONDS)) + 3

    @cached_property
    def per_year(self) -> float:
        """How many rows a year has. For months, quarters and weeks it is a whole number."""
        dates = self.grid(11)[[0, -1]]
        if isinstance(dates, pd.DatetimeIndex):
            dates = dates.tz_localize(None).to_period("ms")
        first, last = dates.asfreq("ms").asi8
        count = 10 * _YEAR_MILLISECONDS / (last - first)
        return float(round(count) if count > 0.9 else 1 / round(1 / count))

    def grid(self, count: int) -> pd.Index:
        """Return the timeline's first `count` dates, continuing past its last one as needed."""
        first = self.dates[0]
        if isinstance(self.dates, pd.PeriodIndex) and isinstance(self.step, pd.offsets.BusinessDay):
            days = pd.date_range(first.start_time, periods=count, freq=self.step)
            return pd.PeriodIndex(days.to_numpy(), freq="D", name=self.dates.name)
        if isinstance(self.dates, pd.PeriodIndex):
            ordinals = first.ordinal + self.step * np.arange(count)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=first.freq, name=self.dates.name)
        if not self._by_the_calendar:
            return pd.date_range(first, periods=count, freq=self.step, name=self.dates.name)
        # A change of the clocks can skip midnight, or have it twice.
        local = pd.date_range(
            self._local(self.dates)[0], periods=count, freq=self.step, name=self.dates.name
        )
        return local.tz_localize(first.tz, np.ones(count, bool), "shift_forward")

    def positions(self, dates: pd.Index, name: str) -> NDArray[np.intp]:
        """Return how many steps after the timeline's first date each of `dates` comes.

        An earlier date gets -1, and the count for a very distant date is approximate.
        """
        _require_distinct(dates, name)
        if isinstance(dates, pd.PeriodIndex) and isinstance(self.dates, pd.DatetimeIndex):
            periods = self.grid(3).tz_localize(None).to_period(dates.freq)
            if (np.diff(periods.asi8) == 1).all() and self.per_year < _BUSINESS_DAYS:
                as_periods = Timeline(self.dates.tz_localize(None).to_period(dates.freq), 1)
                return as_periods.positions(dates, name)
        keys, reach = self._keys(dates, name), self._reach(dates)
        count = min(max(len(self.dates), 2), 100)
        first, *_, last = _ticks(self._keys(self.grid(count), name))
        rough = (_ticks(keys) - first) / (last - first) * (count - 1)
        near = (rough >= 0) & (rough < reach)
        positions = np.clip(rough, reach, 2.0**62).astype(np.intp)
        positions[rough < 0] = -1
        if not near.any():
            return positions
        count = int(rough[near].max()) + 2
        while (grid := self._keys(self.grid(count), name))[-1] < keys[near].max():
            count += 10 + count // 8
        positions[near] = grid.get_indexer(keys[near])
        if (strays := near & (positions < 0)).any():
            raise ValueError(
                f"{name} has the date {format_label(dates[np.argmax(strays)])}, which is not in "
                f"the sequence {', '.join(map(format_label, self.grid(3)))}, … Give evenly spaced "
                "dates, all at one frequency."
            )
        return positions

    def require_consecutive(self, dates: pd.Index, name: str) -> int:
        """Check that `dates` follow each other without a gap, and return the first's position."""
        require_increasing(dates, name)
        positions = self.positions(dates, name)
        if positions[0] >= self._reach(dates):
            Timeline(dates, self.step, self.by_month).require_consecutive(dates, name)
            return int(positions[0])
        gaps = np.flatnonzero(np.diff(positions) != 1)
        if len(gaps):
            before, after = (format_label(date) for date in dates[gaps[0] : gaps[0] + 2])
            skipped = format_label(self.grid(positions[gaps[0]] + 2)[-1])
            raise ValueError(
                f"The dates of {name} skip {skipped}: {before} is followed by {after}. Add the "
                "missing rows, with NaN for their values. If the rows do follow each other, as "
                "trading days do, drop the dates with reset_index(drop=True). In cross-validation, "
                "pass a splitter that keeps time in order, such as ExpandingWindowSplit."
            )
        return int(positions[0])

    @cached_property
    def _by_the_calendar(self) -> bool:
        """Whether to step in local clock time, as zoned dates at least a day apart need."""
        hourly = isinstance(self.step, pd.offsets.Tick | pd.offsets.BusinessHour)
        daily = isinstance(self.step, pd.offsets.Day) or not hourly
        return daily and getattr(self.dates, "tz", None) is not None

    def _local(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return `dates` as naive local times. At a daylight-saving switch, use the earlier one."""
        dates = dates if dates.tz is None else dates.tz_convert(self.dates.tz)
        local, second = dates.tz_localize(None), pd.Timedelta(seconds=1)
        just_before = (dates - second).tz_localize(None) + second
        return local.where(local <= just_before, just_before)

    def _reach(self, dates: pd.Index) -> int:
        return 2 * (len(self.dates) + len(dates)) + _REACH

    def _keys(self, dates: pd.Index, name: str) -> pd.Index:
        """Return keys for comparing `dates`, which are equal for two dates in the same period."""
        if isinstance(self.dates, pd.PeriodIndex):
            if isinstance(dates, pd.DatetimeIndex):
                dates = dates.tz_localize(None).to_period(self.dates.freq)
            comparable = dates.freq == self.dates.freq
        else:
            comparable = isinstance(dates, pd.DatetimeIndex) and (
                self.by_month or (dates.tz is None) == (self.dates.tz is None)
            )
        if not comparable:
            raise ValueError(
                f"The dates of {name} are {dates.dtype}, but the model was fitted on "
                f"{self.dates.dtype}. Give the same kind of dates."
            )
        keys = self._local(dates) if self._by_the_calendar else dates
        keys = _months(dates) if self.by_month else keys
        if keys.has_duplicates:
            raise ValueError(
                f"{name} has the date {format_label(dates[keys.duplicated()][0])} in the same "
                "period as the row before it. Give one row per period."
            )
        return keys


def working_week(days: pd.Index) -> pd.offsets.BusinessDay | None:
    """Return a pandas business-day offset if the sorted `days` skip weekends, or else None.

    The weekend may be any one to three days of the week that never appear.
    """
    weekdays = days.day_of_week.to_numpy()
    used, n_weekends = np.unique(weekdays), np.sum(np.diff(weekdays) < 0)
    if n_weekends >= _FEWEST_WEEKS and 4 <= len(used) < 7 and used.tolist() != list(range(5)):
        return pd.offsets.CustomBusinessDay(weekmask=" ".join(WEEKDAYS[day][:3] for day in used))
    return pd.offsets.BusinessDay() if n_weekends and used[-1] < 5 else None


def _ticks(keys: pd.Index) -> Array:
    """Convert dates to numbers, in a unit that does not depend on the timestamps' resolution."""
    if isinstance(keys, pd.DatetimeIndex):
        return keys.asi8 / (np.timedelta64(1, "s") / np.timedelta64(1, keys.unit))
    return np.asarray(keys.asi8 if isinstance(keys, pd.PeriodIndex) else keys, dtype=np.float64)


def _require_distinct(dates: pd.Index, name: str) -> None:
    if dates.hasnans:
        row = np.argmax(dates.isna())
        raise ValueError(f"Row {row} of {name} has no date. Give it one, or drop the row.")
    if dates.has_duplicates:
        repeated = format_label(dates[dates.duplicated()][0])
        raise ValueError(f"The date {repeated} is repeated in {name}. Keep one row per period.")


def require_increasing(dates: pd.Index, name: str) -> None:
    _require_distinct(dates, name)
    if not dates.is_monotonic_increasing:
        row = np.argmax(dates[1:] < dates[:-1])
        raise ValueError(
            f"The dates of {name} are unsorted: {format_label(dates[row + 1])} comes after "
            f"{format_label(dates[row])}. Put the oldest row first, with sort_index()."
        )


def _infer_offset(dates: pd.DatetimeIndex) -> tuple[pd.DateOffset, bool]:
    """Return the likeliest step between dates that may have gaps, and whether it is in months."""
    # In nanoseconds, no difference of two dates can pass 292 years.
    if dates.unit == "ns" and dates[-1].year - dates[0].year > 290:
        dates = dates.as_unit("us")
    offset = dates.freq or pd.DatetimeIndex(dates, freq="infer").freq
    is_monthly = min(multimode(dates[1:] - dates[:-1])) >= _SHORTEST_MONTH
    if offset is not None:
        return offset, bool(is_monthly and len(set(np.diff(_months(dates)))) == 1)
    local = dates.tz_localize(None)
    if is_monthly:
        months = min(multimode(np.diff(_months(dates))))
        if dates.day.min() >= 24 and (dates.day.nunique() > 1 or dates.day[0] > 28):
            return pd.offsets.MonthEnd(months), True
        return pd.DateOffset(months=months), True
    gap = min(multimode(local[1:] - local[:-1]))
    if gap == pd.Timedelta(days=1) and (week := working_week(dates)) is not None:
        return week, False
    return (pd.DateOffset(days=gap.days) if gap.days and not gap.seconds else to_offset(gap)), False


def _months(dates: pd.DatetimeIndex) -> pd.Index:
    return 12 * dates.year + dates.month
