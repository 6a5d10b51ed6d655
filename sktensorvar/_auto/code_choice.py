"""Reads the user's transformation codes, and chooses the code of a series that was given none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import Timeline
from sktensorvar._lags import persistence
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.spacing import slow_spacing
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._transformation.seasonal_terms import cycles_of
from sktensorvar._typing import Array

AUTO = "auto"
# A series compounds if its mean yearly change in logs is this many standard deviations. Some growth
# is enough if no yearly change reaches `_WILD`. Otherwise the growth must be steady, and a decline
# must always be.
_SOME_GROWTH, _STEADY_GROWTH, _STEADY_DECLINE, _WILD = 0.25, 0.5, -1.0, 0.7
# A series stays in levels if its autocorrelation ρ over a year, or over one period, is below the
# first number. n (1 − ρ) must also exceed the second, which a short random walk seldom does by
# chance.
_AFTER_A_YEAR, _AFTER_A_PERIOD = (0.65, 10.0), (0.7, 14.0)
# A series moves in proportion to its level if logs make its changes `_PROPORTIONAL` times smaller,
# and raise the log likelihood by `_EVIDENCE`. Commodity prices do, and rates seldom.
_PROPORTIONAL, _EVIDENCE = 1.2, 5.0
# A series that has been below this share of its median may yet reach zero, which logs rule out.
_NEAR_ZERO = 0.1
# A series trends if its mean yearly change is `CLEAR_TREND` standard errors from zero. At least the
# share `_LEAST_WALK` of that change's variance is taken to be permanent.
CLEAR_TREND, _LEAST_WALK = 2.0, 0.1
# The autocorrelation of changes, a year apart, above which they count as repeating.
_REPEATING = 0.3
# Nothing but its size tells a rate in percent from an amount, such as housing starts.
_HIGHEST_RATE = 25.0


def read_codes(codes: Any, table: Table) -> list[int]:
    """Return one code for each column. Any that are "auto" are chosen from the data."""
    given = given_codes(codes, table)
    cycles = cycles_of(_timeline(table)) if None in given else []
    return [
        choose_code(column, cycles) if code is None else code
        for code, column in zip(given, table.values.T, strict=True)
    ]


def given_codes(codes: Any, table: Table) -> list[int | None]:
    """Check `codes` and return one for each column, with None in place of "auto"."""
    names = column_keys(table)
    if codes is None:
        raise ValueError(
            f"{table.name} has no transformation codes of its own. Give one from 1 to 7 for each "
            "column, as Stationarize(codes), or have them chosen with codes='auto'."
        )
    if isinstance(codes, Mapping | pd.Series):
        absent = [name for name in names if name not in codes]
        if absent:
            raise ValueError(
                f"codes has none for {absent}. Give each column one: 1 leaves it as it is."
            )
        codes = [codes[name] for name in names]
    codes = list(codes) if pd.api.types.is_list_like(codes) else [codes] * table.width
    if len(codes) != table.width:
        raise ValueError(
            f"codes has {len(codes)} entries for {table.width} columns. Give one each."
        )
    for name, code in zip(names, codes, strict=True):
        if isinstance(code, bool) or code not in [*CODES, AUTO]:
            raise ValueError(
                f"codes must be from 1 to 7, but that of {name!r} is {code!r}. 'auto' chooses one."
            )
    return [None if code == AUTO else int(code) for code in codes]


def choose_code(levels: Array, cycles: list[int]) -> int:
    """Choose code 1, 2, 4 or 5 for a series: whether to take logs, and whether to difference.

    `cycles` are the candidate lengths of its seasonal cycle. Second differences are never chosen,
    since the errors of a level's forecast would pile up.
    """
    if slow := slow_spacing(levels):
        levels = levels[slow.phase :: slow.span]
        cycles = [max(1, n // slow.span) for n in cycles[::-1]]
    known, changes = levels[~np.isnan(levels)], np.diff(levels)
    changes = changes[~np.isnan(changes)]
    if len(changes) < 3 or np.ptp(known) == 0:
        return 1
    levels, may_be_rate = levels / np.abs(known).max(), could_be_a_rate(known)
    if np.ptp(changes) <= 1e-9 * np.abs(changes).max():
        return 2
    year = span_of_growth(cycles[0] if cycles else 1, len(changes))
    logged = bool(known.min() > 0) and (
        _compounds(np.log(levels), year)
        or _is_proportional(levels)
        or (is_an_amount(np.log(levels), year, may_be_rate) and _gain_of_logs(levels, year)[0] > 0)
    )
    values = np.log(levels) if logged else levels
    settles = _returns_to_its_mean(values, year) and abs(trend_score(values, year)) < CLEAR_TREND
    return (1 if settles else 2) + 3 * int(logged)


def span_of_growth(year: int, n_rows: int) -> int:
    """Return how many rows to measure growth over: a year, or less if the sample is short."""
    return year if n_rows >= 2.5 * year else max(1, n_rows // 4)


def could_be_a_rate(levels: Array) -> bool:
    known = levels[~np.isnan(levels)]
    return bool((known % 1).any() and known.mean() < _HIGHEST_RATE)


def is_an_amount(logs: Array, year: int, may_be_rate: bool) -> bool:
    """Return whether a series looks like an amount, such as sales, rather than a rate.

    The test is whether its changes are correlated with those a year earlier, through seasons or
    long swings. Rates such as unemployment have long swings too, so with `may_be_rate` that
    correlation must also exceed the mean correlation at shorter lags.
    """
    changes = np.diff(logs)[:, None]
    lags = range(1, year, max(1, year // 12)) if may_be_rate else []
    swings = np.mean([persistence(changes, lag)[0] for lag in lags] or 0)
    return year > 1 and persistence(changes, year)[0] > max(_REPEATING, swings)


def trend_score(values: Array, year: int) -> float:
    """Return the t-statistic of the mean yearly change, taking the series as a walk plus noise.

    The variances of the random walk and the noise are estimated by comparing changes over one and
    two years: the longer span doubles the walk's variance, but not that of the noise.
    """
    one, two = (values[lag:] - values[:-lag] for lag in (year, 2 * year))
    one, two = one[~np.isnan(one)], two[~np.isnan(two)]
    if len(one) < 2 or not one.any():
        return 0.0
    one, two, n_years = one / np.abs(one).max(), two / np.abs(one).max(), len(one) / year
    total = one.var()
    walk = np.clip(two.var() - total, _LEAST_WALK * total, total) if len(two) > 2 else total
    variance = (walk + (total - walk) / len(one)) / n_years
    return float(one.mean() / np.sqrt(variance + 1e-24))


def _timeline(table: Table) -> Timeline | None:
    dates = table.dates
    return None if dates is None or len(dates) < 2 else Timeline.infer(dates, table.name)


def _compounds(logs: Array, year: int) -> bool:
    growth = logs[year:] - logs[:-year]
    growth = growth[~np.isnan(growth)]
    if len(growth) < 2:
        return False
    needed = _SOME_GROWTH if np.abs(growth).max() < _WILD else _STEADY_GROWTH
    return not _STEADY_DECLINE * growth.std() <= growth.mean() <= needed * growth.std()


def _gain_of_logs(levels: Array, lag: int) -> tuple[float, Array]:
    """Measure how much better a series is modelled in logs than in levels.

    Return the gain in the mean Laplace log likelihood of its changes over `lag` rows, and a two-row
    array of the levels before and after each change.
    """
    pairs = np.array([levels[:-lag], levels[lag:]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    plain, logs = (np.abs(np.diff(each, axis=0)).mean() for each in (pairs, np.log(pairs)))
    return float(np.log(plain / logs) - np.log(pairs).mean()) if logs else 0.0, pairs


def _is_proportional(levels: Array) -> bool:
    gain, pairs = _gain_of_logs(levels, 1)
    is_clear_of_zero = pairs.min() > _NEAR_ZERO * np.median(pairs)
    return bool(is_clear_of_zero and gain > max(np.log(_PROPORTIONAL), _EVIDENCE / pairs.shape[1]))


def _returns_to_its_mean(values: Array, year: int) -> bool:
    by_season = pd.Series(values).groupby(np.arange(len(values)) % year)
    # A season's mean would otherwise pass for persistence over a year, and for noise within it.
    deviations = values - by_season.transform("mean").to_numpy()
    count = np.sum(~np.isnan(values))
    for lag, (limit, least) in {year: _AFTER_A_YEAR, 1: _AFTER_A_PERIOD}.items():
        left = persistence(deviations[:, None], lag)[0]
        if left < limit and count / lag * (1 - left) > least:
            return True
    return False
