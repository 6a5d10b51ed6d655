"""Seasonal terms that change slowly from one cycle to the next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktensorvar._data.aggregates import Aggregate
from sktensorvar._data.codes import CODES, logged_and_compounded, undifferenced
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.timeline import Timeline
from sktensorvar._lags import explained_by
from sktensorvar._typing import Array, Mask

# The cycle of a frequency, by its rows in a year: weeks of days, and days of hours.
_CYCLES = [
    (range(2, 54), None),
    (range(240, 290), 5),
    (range(360, 370), 7),
    (range(8700, 8800), 24),
]
_CYCLES_WITHOUT_DATES = [4, 12]
# The weights tried for a cycle, against the one after it.
_MEMORIES = (0.3, 0.5, 0.65, 0.8, 0.9, 1.0)
# Terms must remove this share of the squared errors, and by this many standard errors.
_LEAST_GAIN, _LEAST_SCORE = 0.1, 2.0
# A pattern that has long faded, or been adjusted away, should not count.
_CYCLES_SCORED = 20
# A value counts for at most this many times the mean distance from its season's running median.
_CLIPPED_AT, _NEIGHBOURS = 4.0, 7


@dataclass(frozen=True)
class Seasons:
    """What is added to each series, or to its log. The last `period` rows of `terms` repeat."""

    terms: Array
    period: int

    @classmethod
    def none(cls, n_series: int) -> "Seasons":
        return cls(np.zeros((1, n_series)), 1)

    @classmethod
    def of(cls, levels: Array, codes: list[int], exog: Array, periods: list[int]) -> "Seasons":
        """At the best of `periods`. What the regressors `exog` explain is not seasonal."""
        series = undifferenced(codes, levels)
        best, most = cls.none(len(codes)), 0.0
        for period in periods:
            terms, total = np.zeros((len(levels) + period, len(codes))), 0.0
            for k, code in enumerate(CODES[code] for code in codes):
                changes = np.diff(series[:, k], prepend=np.nan) if code.order else series[:, k]
                if not code.compounded and len(levels) >= 3 * period:
                    pattern, gain = _pattern(_unexplained(changes, exog), period)
                    terms[:, k], total = pattern.cumsum() if code.order else pattern, total + gain
            if total > most:
                best, most = cls(terms, period), total
        return best

    def with_slow(self, levels: Array, code: int, slow: Aggregate, cycle: int) -> "Seasons":
        """And the pattern of one slower series, whose term holds through each of its periods."""
        count, rest = divmod(cycle, slow.span)
        if rest or count < 2 or self.period not in (1, cycle):
            return self
        column = levels[slow.phase :: slow.span, [slow.series]]
        pattern = Seasons.of(column, [code], column[:, :0], [count])
        if not pattern.series.any():
            return self
        periods = (np.arange(len(levels) + cycle) - slow.phase + slow.span - 1) // slow.span
        terms = self.at(len(periods))
        terms[:, slow.series] = pattern.at(periods[-1] + 1)[periods, 0]
        terms[:, slow.series] /= 1 if CODES[code].logged else slow.weights.sum()
        return Seasons(terms, cycle)

    @property
    def series(self) -> Mask:
        return np.asarray(self.terms.any(axis=0))

    def part(self, positions: list[int]) -> "Seasons":
        return Seasons(self.terms[:, positions], self.period)

    def at(self, count: int) -> Array:
        """For this many rows, from the first fitted one on."""
        rows, last = np.arange(count), len(self.terms) - self.period
        return self.terms[np.minimum(rows, last + (rows - last) % self.period)]

    def removed(self, levels: Array, codes: list[int], counts: Array) -> Array:
        """A value of each series has the terms of this many rows."""
        terms, logged = -counts * self.at(len(levels)), logged_and_compounded(codes)[0]
        return levels * np.exp(terms * logged) + terms * ~logged


def cycles_of(timeline: Timeline | None) -> list[int]:
    """The numbers of rows after which a pattern might repeat."""
    if timeline is None:
        return _CYCLES_WITHOUT_DATES
    count = round(timeline.per_year)
    return [rows or count for counts, rows in _CYCLES if count in counts]


def _unexplained(values: Array, exog: Array) -> Array:
    known = ~np.isnan(values + exog.sum(axis=1))
    if not exog.size or known.sum() < 2:
        return values
    regressors = Scaling.of_regressors(exog[known], centre=True).to_working(exog)
    return values - regressors @ explained_by(regressors[known], values[known])


def _without_extremes(cycles: Array) -> Array:
    medians = pd.DataFrame(cycles).rolling(_NEIGHBOURS, min_periods=1, center=True).median()
    distances = np.abs(cycles - medians.to_numpy())
    # Twice, since a crisis inflates the first mean.
    limit = _CLIPPED_AT * np.nanmean(distances)
    limit = _CLIPPED_AT * np.nanmean(np.minimum(distances, limit))
    return np.clip(cycles, medians.to_numpy() - limit, medians.to_numpy() + limit)


def _pattern(values: Array, period: int) -> tuple[Array, float]:
    """A term for each row and for one more cycle, and the share of errors that they remove.

    A row's term comes from the other cycles alone. The model's shocks then include the error of
    the terms, as those of a forecast will.
    """
    cycles = np.pad(values, (-len(values) % period, 0), constant_values=np.nan).reshape(-1, period)
    known, nothing = ~np.isnan(cycles), (np.zeros(len(values) + period), 0.0)
    if known.sum(axis=0).min() < 2:
        return nothing
    cycles = np.nan_to_num(_without_extremes(cycles) - np.nanmean(cycles))
    ages = np.arange(len(cycles) + 1)[:, None] - np.arange(len(cycles))
    scored = known & (known.cumsum(axis=0) > 1).all(axis=1, keepdims=True)
    scored[:-_CYCLES_SCORED] = False

    def terms_of(weights: Array) -> Array:
        means = weights @ (cycles * known) / np.maximum(weights @ known, 1e-300)
        return means - means.mean(axis=1, keepdims=True)

    def squared_errors(terms: Array) -> Array:
        """Less each cycle's mean, which the model's own lags and intercept look after."""
        errors = (cycles - terms[:-1]) * known
        errors -= errors.sum(axis=1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
        return errors[scored] ** 2

    weights = [memory ** np.abs(ages) for memory in _MEMORIES]
    losses = [squared_errors(terms_of(tried * (ages > 0))) for tried in weights]
    best, without = int(np.argmin(np.sum(losses, axis=1))), squared_errors(np.zeros((len(ages), 1)))
    gains = without - losses[best]
    chance = _LEAST_SCORE * np.sqrt(len(gains)) * gains.std() if len(gains) else 0
    if gains.sum() <= max(_LEAST_GAIN * without.sum(), chance):
        return nothing
    terms = terms_of(weights[best] * (ages != 0))
    return terms.ravel()[-len(values) - period :], float(gains.sum() / without.sum())
