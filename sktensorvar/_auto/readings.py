"""Reads one series: its kind, its transformation code, its log and its chance of a trend."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._auto.kind_inference import (
    as_published,
    certain,
    chances_of,
    safest_kind,
)
from sktensorvar._auto.kinds import KINDS, of_each_kind
from sktensorvar._auto.odd_series import without_accidents
from sktensorvar._auto.trends import evidence_of_a_trend, span_of_growth
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._lags import persistence
from sktensorvar._links import Links
from sktensorvar._tables.codes import CODES, undifferenced
from sktensorvar._tables.spacing import slow_spacing
from sktensorvar._transformation.seasonal_terms import cycles_of
from sktensorvar._typing import Array

# A series stays in levels if its autocorrelation ρ over a year, or over one period, is below the
# first number. n (1 − ρ) must also exceed the second, which a short random walk seldom does by
# chance.
_AFTER_A_YEAR, _AFTER_A_PERIOD = (0.65, 10.0), (0.7, 14.0)
# Rates are forecast worse in levels, so theirs must exceed it this many times.
_FOR_A_RATE = 2.5
# The log Bayes factor that it takes to depart from the plain log. An index that is taken for a
# share would else be held under 100.
_EVIDENCE, _FAR_BELOW, _OVERSTATED = 10.0, 0.3, 1.1


class Reading(NamedTuple):
    """What AutoVAR takes a modelled series to be.

    `chances` has the probability of each of `KINDS`, and `trend` that of a trend. The series lies
    between zero and `end`, if that is finite or the series is logged.
    """

    kind: str
    chances: list[float]
    trend: float
    end: float = np.inf

    def chance_that(self, attribute: str) -> float:
        """Return the probability that the series is of a kind that has this attribute."""
        return float(of_each_kind(attribute) @ self.chances)


class Series(NamedTuple):
    """A column's values from its first to its last, at its own frequency, with gaps bridged.

    `cycle` is the number of values in a seasonal cycle, and `n_changes` counts the known changes.
    """

    values: Array
    per_year: float
    cycle: int
    n_changes: int
    is_slow: bool

    @classmethod
    def of(cls, column: Array, timeline: Timeline | None) -> "Series":
        per_year, cycles = 4 if timeline is None else timeline.per_year, cycles_of(timeline) or [1]
        if slow := slow_spacing(column):
            column, cycles = column[slow.phase :: slow.span], [max(1, cycles[-1] // slow.span)]
            per_year = per_year / slow.span if timeline else cycles[0]
        values = pd.Series(column).interpolate(limit_area="inside").dropna().to_numpy()
        return cls(values, per_year, cycles[0], np.sum(~np.isnan(np.diff(column))), bool(slow))

    def chances(self, may_be_worked_out: bool = False) -> Array:
        return chances_of(self.values, self.per_year, may_be_worked_out and not self.is_slow)


def read_column(
    series: Series, chances: Array, code: int | None = None, top: float | None = None
) -> tuple[Reading, int]:
    """Return the reading of a series that has these `chances` of each kind, and its code.

    `code` is the user's, if there is one, and `top` is the whole of a declared share.
    """
    kind, values = safest_kind(chances), series.values
    if kind == "yoy":
        return Reading(kind, chances.tolist(), KINDS[kind].trend_chance), 2
    chances, end = as_published(chances), np.inf
    if code is None and KINDS[kind].has_top:
        end = top or _evident_top(values)
    elif code is None and KINDS[kind].is_proportional and values.max() < 0:
        end = -np.inf
    links = Links(np.array([KINDS[kind].is_proportional]), np.array([end]))
    # The mean of a slower series' hidden values is known well enough only under the plain log.
    is_logged = links.logged[0] and not links.excludes(values).any()
    is_logged = is_logged and not (series.is_slow and links.bent[0])
    if code is not None:
        linked = undifferenced([code], values[:, None])[CODES[code].compounded :, 0]
        linked = np.diff(linked, max(0, CODES[code].order - 1))
    else:
        linked = links.of(values[:, None])[:, 0] if is_logged else values
    if series.n_changes < 3 or not np.ptp(linked):
        return Reading(kind, chances.tolist(), 0.0), code or 1
    year = span_of_growth(series.cycle, len(linked) - 1)
    usual = without_accidents(linked, in_logs=False)
    evidence = evidence_of_a_trend(usual, year)
    if np.ptp(np.diff(values)) <= 1e-9 * np.abs(np.diff(values)).max():
        # A straight line goes on as it is, whatever it measures.
        return Reading(kind, chances.tolist(), 1.0), code or 2
    if code is None:
        may_settle = evidence < 0 and not _was_pegged(values)
        doubt = _FOR_A_RATE if KINDS[kind].is_policy_led else 1
        # A misprint makes a series seem to return, and so does leaving out a break.
        settles = may_settle and all(
            _returns_to_its_mean(each, year, doubt) for each in (linked, usual)
        )
        if is_logged and KINDS[kind].grows and evidence < 0:
            is_logged = _suits_logs(np.exp(np.sign(end) * usual), year, settles)
        code = (1 if settles else 2) + 3 * bool(is_logged)
    odds = of_each_kind("trend_chance") * np.exp(min(evidence, 50))
    trend = chances @ (odds / (odds + 1 - of_each_kind("trend_chance")))
    return Reading(kind, chances.tolist(), float(trend) * (CODES[code].order > 0), end), code


def chances_of_flows(series: Series, kind: str) -> Array:
    """Return the chances of the hidden series behind a worked-out one of this `kind`."""
    if kind == "yoy":
        return certain(kind)
    is_amount = kind == "cumulative" or KINDS[safest_kind(series.chances())].is_proportional
    return certain("amount" if is_amount else "balance")


def whole_of(shares: Array) -> float:
    return 1.0 if np.nanmax(shares) <= 1 else 100.0


def _evident_top(values: Array) -> float:
    """Return the top of a series that seems to be a share, which is 1 or 100, or else ∞.

    It gets one if it has rested there or slowed on its way there, or is too far below to be held.
    """
    if values.max() >= (top := whole_of(values)) or values.min() <= 0:
        return top if values.max() == top and np.sum(values == top) > 1 else np.inf
    if values.max() < _FAR_BELOW * top:
        return top
    logs = []
    for end in top, np.inf:
        links = Links(np.array([True]), np.array([end]))
        changes = np.diff(links.of(values[:, None])[:, 0])
        spread = np.abs(changes - np.median(changes)).mean() + 1e-12
        logs.append(-np.log(spread * links.slopes(values[1:])).sum())
    return top if logs[0] - logs[1] > _EVIDENCE else np.inf


def _suits_logs(amounts: Array, year: int, settles: bool) -> bool:
    """Return whether an amount without a trend may have logs, which it needs less than others do.

    It may not if its moves clearly do not grow with it, or if a lognormal would overstate its mean.
    """
    logs = np.log(amounts := amounts / amounts.mean())
    spreads = [np.abs(each[year:] - each[:-year]).mean() + 1e-12 for each in (amounts, logs)]
    gain = len(logs) * (np.log(spreads[0] / spreads[1]) - logs.mean())
    is_overstated = settles and logs.mean() + logs.var() / 2 > np.log(_OVERSTATED)
    return bool(gain > -_EVIDENCE and not is_overstated)


def _was_pegged(values: Array) -> bool:
    """Return whether a series kept its first value for over half the sample, and then left it."""
    at_first = values == values[0]
    return bool(at_first.mean() > 0.5 and at_first[: at_first.sum()].all())


def _returns_to_its_mean(values: Array, year: int, doubt: float) -> bool:
    seasons = np.arange(len(values)) % year
    # A season's mean would otherwise pass for persistence over a year, and for noise within it.
    deviations = values - (np.bincount(seasons, values) / np.bincount(seasons))[seasons]
    for lag, (limit, least) in {year: _AFTER_A_YEAR, 1: _AFTER_A_PERIOD}.items():
        left = persistence(deviations[:, None], lag)[0]
        if left < limit and len(values) / lag * (1 - left) > doubt * least:
            return True
    return False
