"""Reading a file's column of dates as periods.

The frequency, and the order of day and month, are inferred from the whole column.
"""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sktensorvar._calendars.date_forms import Label, parse_label
from sktensorvar._calendars.timeline import working_week

_EXCEL_EPOCHS = pd.Timestamp("1899-12-30"), pd.Timestamp("1904-01-01")
_MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
# A column of two-digit years ends at most this far ahead.
_YEARS_AHEAD = 15


@dataclass(frozen=True)
class DateColumn:
    """A file's column of dates, as text that is still to be parsed.

    `texts` maps line numbers to dates. `dayfirst` and `frequency` are the user's options.
    """

    source: str
    texts: dict[int, str]
    dayfirst: bool | None
    frequency: str | None
    counts_from_1904: bool = False

    def read(self) -> pd.Index:
        """Parse the dates as pandas periods, in file order. Intraday dates become timestamps."""
        if self.frequency and self.frequency.startswith("Q-"):
            dates = replace(self, frequency=None).read()
            label = parse_label(next(iter(self.texts.values())), numeric=True)
            is_numbered = label and label.form in ("quarter", "part", "fraction", "year")
            if is_numbered and dates.freqstr == "Q-DEC":
                return pd.PeriodIndex(dates.astype(str), freq=self.frequency)
            return replace(self, frequency="M").read().asfreq(self.frequency)
        labels = [parse_label(text, numeric=True) for text in self.texts.values()]
        table = pd.DataFrame(
            [label for label in labels if label], index=list(self.texts), columns=Label._fields
        )
        forms = set(table["form"])
        if forms == {"serial"}:
            return self._of_serials(table["digits"].astype(int))
        if "fraction" in forms and forms <= {"fraction", "year"}:
            table, forms = _of_fractions(table), {"part"}
        table["year"] = _with_centuries(table["year"].to_numpy())
        if forms == {"week"}:
            return self._of_weeks(table)
        if forms <= {"part", "span"} and self._are_fiscal(table):
            return self._of_months(table["year"] + 1, 0 * table["year"] + 1, 12)
        if forms <= {"day", "either"}:
            return self._of_days(table)
        if len(forms) > 1 and forms != {"part", "month"}:
            odd = table["form"] != table["form"].mode()[0]
            raise self._refusal(odd, "is not written as the other dates are. Keep one frequency")
        months = _MONTHS_IN.get(min(forms)) or 12 // self._parts(table)
        return self._of_months(table["year"], (table["first"] - 1) * months + 1, months)

    def _refusal(self, marked: pd.Series, fault: str) -> ValueError:
        line = marked.idxmax()
        return ValueError(f"Line {line} of {self.source} has {self.texts[line]!r}, which {fault}.")

    def _of_serials(self, numbers: pd.Series) -> pd.Index:
        """Read five-digit dates as year and quarter, as in 19591, or else as Excel day numbers."""
        if (numbers % 10).between(1, 4).all() and numbers.between(15000, 22000).all():
            return self._of_months(numbers // 10, 3 * (numbers % 10), 3)
        epoch = _EXCEL_EPOCHS[self.counts_from_1904]
        return self._of_stamps(pd.DatetimeIndex(epoch + pd.to_timedelta(numbers, unit="D")))

    def _are_fiscal(self, table: pd.DataFrame) -> bool:
        """Return whether labels such as 2000-01 are fiscal years rather than months.

        They are if each names two consecutive years, as when 2001-02 follows 2000-01. The caller
        names a fiscal year by the year in which it ends.
        """
        spans = table["first"] == (table["year"] + 1) % 100
        if not spans.all() and (table["form"] == "span").any():
            raise self._refusal(~spans, "is not two years that follow each other")
        could_be_month = len(table) == 1 and set(table["form"]) == {"part"}
        could_be_month = could_be_month and table["first"].between(1, 12).all()
        return bool(spans.all()) and not could_be_month and self.frequency not in ("Q", "M")

    def _of_weeks(self, table: pd.DataFrame) -> pd.Index:
        """Return weekly periods from years and week numbers, which are normally ISO weeks.

        Other numberings, such as Stata's 2015w52, are counted back from the start of the last ISO
        year, with 52 weeks to a year unless that year's dates include a week 53.
        """
        if not table["first"].between(1, 53).all():
            raise self._refusal(~table["first"].between(1, 53), "is no week")
        years, weeks = table["year"].to_numpy(), table["first"].to_numpy()
        # An ISO year's first week holds the fourth of January.
        starts = pd.PeriodIndex(
            [f"{year}-01-04" for year in range(min(years), max(years) + 2)], freq="W"
        ).asi8
        lengths, places = np.diff(starts), years - min(years)
        if (weeks > lengths[places]).any() or all("w" in text for text in self.texts.values()):
            lengths = np.full(len(lengths), 52)
            np.maximum.at(lengths, places, weeks)
            starts = starts[-2] + np.cumsum([0, *lengths]) - sum(lengths[:-1])
        periods = pd.PeriodIndex.from_ordinals(starts[places] + weeks - 1, freq="W")
        return periods.asfreq(self.frequency) if self.frequency else periods

    def _parts(self, table: pd.DataFrame) -> int:
        """Return 4 if labels such as 1959:1 are quarters, or 12 if they are months."""
        if self.frequency in ("Q", "M"):
            return 4 if self.frequency == "Q" and table["first"].max() <= 4 else 12
        if table["first"].max() > 4:
            return 12
        if table["year"].nunique() > 1 and table["first"].nunique() > 1:
            return 4
        if all("-" in text for text in self.texts.values()):
            return 12
        raise self._refusal(
            table["first"] > 0,
            "could be a quarter or a month. Pass frequency='Q' or frequency='M'",
        )

    def _of_months(self, years: pd.Series, months: pd.Series, least: int) -> pd.Index:
        """Turn years and month numbers into monthly, quarterly or annual periods, by their spacing.

        `least` is the months per period that the dates' spelling implies, such as 3 for 1959Q1.
        """
        if not months.between(1, 12).all():
            raise self._refusal(~months.between(1, 12), "is no date")
        ordinals = (12 * (years - 1970) + months - 1).to_numpy()
        step = int(np.gcd.reduce(np.diff(ordinals), initial=0)) or least
        frequency = self.frequency or ("M" if step % 3 else "Q" if step % 12 or least == 3 else "Y")
        return pd.PeriodIndex.from_ordinals(ordinals, freq="M").asfreq(frequency)

    def _of_days(self, table: pd.DataFrame) -> pd.Index:
        either = table["form"] == "either"
        orders = [False, True] if self.dayfirst is None and either.any() else [bool(self.dayfirst)]
        stamps = [_stamps(table, either & dayfirst) for dayfirst in orders]
        if all(parsed.isna().any() for parsed in stamps):
            fewest = min(stamps, key=lambda parsed: parsed.isna().sum())
            raise self._refusal(
                fewest.isna(), "is no date, or has its day and month the other way round"
            )
        readings = [
            self._of_stamps(pd.DatetimeIndex(parsed)) for parsed in stamps if parsed.notna().all()
        ]
        skips = [_irregularity(reading) for reading in readings]
        best = [parsed for parsed, skip in zip(readings, skips, strict=True) if skip == min(skips)]
        # No country writes the month first between dots.
        dotted = all("." in text[:3] for text in self.texts.values())
        if not (best[0].equals(best[-1]) or dotted):
            raise self._refusal(
                table["first"] != table["second"],
                "could have its day or its month first. Pass dayfirst=True or dayfirst=False",
            )
        return best[-1]

    def _of_stamps(self, stamps: pd.DatetimeIndex) -> pd.Index:
        if self.frequency:
            return stamps.to_period(self.frequency)
        distinct = stamps.unique().sort_values()
        gaps = (distinct[1:] - distinct[:-1]).days
        if len(gaps) and np.median(gaps) >= 25:
            by_line = pd.Series(stamps, list(self.texts)).dt
            return self._of_months(by_line.year, by_line.month, 1)
        if len(gaps) and np.median(gaps) < 1:
            return stamps
        if len(gaps) and np.median(gaps) % 7 == 0:
            # A holiday can move a week's date, but seldom most weeks'.
            weekday = np.bincount(stamps.day_of_week).argmax()
            return stamps.to_period(pd.offsets.Week(weekday=int(weekday)))
        return stamps.to_period("D")


def full_range(dates: pd.Index) -> pd.Index:
    """Return the sorted `dates` with any skipped periods between them filled in."""
    if not isinstance(dates, pd.PeriodIndex) or len(dates) < 2:
        return dates
    step = int(np.gcd.reduce(np.diff(dates.asi8)))
    ordinals = np.arange(dates.asi8[0], dates.asi8[-1] + 1, step)
    grid = pd.PeriodIndex.from_ordinals(ordinals, freq=dates.freq)
    week = _working_days(dates, step)
    return grid if week is None else grid[np.is_busday(ordinals.astype("datetime64[D]"), week)]


def count_skipped(dates: pd.Index) -> int:
    """Return how many periods `full_range` would add to `dates`, without creating them."""
    if not isinstance(dates, pd.PeriodIndex) or len(dates) < 2:
        return 0
    step, (first, last) = int(np.gcd.reduce(np.diff(dates.asi8))), dates.asi8[[0, -1]]
    if (week := _working_days(dates, step)) is not None:
        start, stop = np.array([first, last + 1], "datetime64[D]")
        return int(np.busday_count(start, stop, week)) - len(dates)
    return int(last - first) // step + 1 - len(dates)


def _working_days(dates: pd.PeriodIndex, step: int) -> str | None:
    week = working_week(dates) if step == 1 and dates.freqstr == "D" else None
    return None if week is None else week.weekmask or "1111100"


def _irregularity(dates: pd.Index) -> float:
    """Score a reading of the dates by how many periods it skips, repeats or puts out of order.

    Lower is better. Steps of a few days add half a point, since they are no usual frequency.
    """
    distinct = dates.unique().sort_values()
    steps = np.diff(distinct.asi8)
    is_daily = isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D"
    odd = is_daily and len(steps) > 0 and steps.min() > 1
    disorder = min(np.sum(np.diff(dates.asi8) < 0), np.sum(np.diff(dates.asi8) > 0))
    return count_skipped(distinct) + len(dates) - len(distinct) + disorder + 0.5 * odd


def _stamps(table: pd.DataFrame, swapped: pd.Series) -> pd.Series:
    month = table["first"].mask(swapped, table["second"])
    day = table["second"].mask(swapped, table["first"])
    # As text, because pandas would carry a day of 99 over into the month.
    days = table["year"].astype(str) + "-" + month.astype(str) + "-" + day.astype(str)
    stamps = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce")
    if not table["time"].any():
        return stamps
    clock = pd.to_datetime("2000-01-01 " + table["time"], format="mixed", errors="coerce")
    return stamps + (clock - pd.Timestamp("2000-01-01"))


def _of_fractions(table: pd.DataFrame) -> pd.DataFrame:
    """Read the month or quarter from dates that are written as decimal years.

    1959.25 is a quarter of the way through 1959, while 1959.1 and 1959.01 are its first period.
    """
    fractions = ("0." + table["digits"]).astype(float)
    for periods in (4 * fractions, 12 * fractions):
        if fractions.min() == 0 and np.allclose(periods, np.round(periods), atol=0.07):
            return table.assign(first=np.round(fractions * 12).astype(int) + 1)
    # Stored as a number, October's 1959.10 loses its zero.
    if table["digits"].str.match(r"0\d").any():
        return table.assign(first=(fractions * 100).round().astype(int))
    return table.assign(first=("0" + table["digits"]).astype(int))


def _with_centuries(years: np.ndarray) -> np.ndarray:
    """Expand two-digit years to four digits, so that neighbours never jump by a century.

    The century comes from a four-digit year in the column. If there is none, it is the latest
    century that does not take the column far past today.
    """
    if (years >= 100).all():
        return years
    running = np.unwrap(years % 100, period=100)
    full = np.flatnonzero(years >= 100)
    if len(full):
        return np.where(years >= 100, years, running + years[full[0]] - running[full[0]])
    return running + (datetime.date.today().year + _YEARS_AHEAD - running.max()) // 100 * 100
