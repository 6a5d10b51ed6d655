"""The seasonal, calendar and regressor terms that are added to each series, or to its log."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sktensorvar._calendars.calendar import calendar_columns
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._tables.codes import logged_and_compounded
from sktensorvar._typing import Array, Mask

# Rows per year, and rows per cycle: a year (None), a week of daily rows or a day of hourly ones.
_CYCLES = [
    (range(2, 54), None),
    (range(200, 220), 4),
    (range(240, 290), 5),
    (range(300, 325), 6),
    (range(360, 370), 7),
    (range(8700, 8800), 24),
]
_CYCLES_WITHOUT_DATES = [4, 12]


class TermErrors(NamedTuple):
    """The standard errors with which future seasonal and calendar effects are simulated.

    Arrays with an entry for each season start with the season that follows the training data.
    """

    roots: Array  # (N, period, period), of the covariance of the last cycle
    drifts: Array  # (N,): the standard deviation of a season's change from one cycle to the next
    resets: Array  # (period, N): the standard deviation of a season's permanent step
    effects: Array  # (Q, N): the standard errors of the calendar effects
    gains: Array  # (N,): the share of the last row's error that a forecast carries on


@dataclass(frozen=True)
class Seasons:
    """The estimated effects of seasons, the calendar and regressors on all series.

    `terms` (rows, N) holds the seasonal effects, and its last cycle of `period` rows is repeated
    in forecasts. `effects` has N coefficients for each name in `calendar`, and then for each column
    of `regressors`. `closed` (period, N) marks the seasons in which a series is always zero, such
    as a shop's sales on Sundays. Its first row is the season of the first fitted row.
    """

    terms: Array
    period: int
    timeline: Timeline | None = None
    calendar: list[str] = field(default_factory=list)
    regressors: Array | None = None
    effects: Array | None = None
    errors: TermErrors | None = None
    closed: Mask | None = None

    @classmethod
    def none(cls, n_series: int) -> Self:
        return cls(np.zeros((1, n_series)), 1)

    def part(self, positions: list[int]) -> "Seasons":
        """Return the seasonal terms of the series at `positions`, without their uncertainty."""
        effects = None if self.effects is None else self.effects[:, positions]
        closed = None if self.closed is None else self.closed[:, positions]
        terms = self.terms[:, positions]
        return replace(self, terms=terms, effects=effects, closed=closed, errors=None)

    def given(self, regressors: Array) -> "Seasons":
        """Return a copy that computes the regressors' effects from the values `regressors`.

        They start at the first fitted row. A missing value is replaced by the one before it.
        """
        return replace(self, regressors=pd.DataFrame(regressors).ffill().bfill().to_numpy())

    def at(self, count: int) -> Array:
        """Return the sum of seasonal, calendar and regressor terms in the first `count` rows."""
        rows, last = np.arange(count), len(self.terms) - self.period
        terms = self.terms[np.minimum(rows, last + (rows - last) % self.period)]
        if self.effects is None or not count:
            return terms
        terms += self.columns(count) @ self.effects[: len(self.calendar)]
        if self.regressors is not None:
            known = self.regressors[np.minimum(rows, len(self.regressors) - 1)]
            terms += known @ self.effects[len(self.calendar) :]
        return terms

    def columns(self, count: int) -> Array:
        if self.timeline is None or not self.calendar:
            return np.empty((count, 0))
        return _cached_columns(_Key(self.timeline), tuple(self.calendar), count)

    def is_closed(self, count: int) -> Mask:
        if self.closed is None:
            return np.zeros((count, self.terms.shape[1]), bool)
        return self.closed[np.arange(count) % len(self.closed)]

    def removed(self, levels: Array, codes: list[int], counts: Array) -> Array:
        """Return seasonally adjusted `levels`. The adjustment is a factor for series taken in logs.

        A series that is a sum of several rows, such as a quarterly total of months, needs that many
        times the adjustment. `counts` (N,) gives this number for each series.
        """
        terms, logged = -counts * self.at(len(levels)), logged_and_compounded(codes)[0]
        return levels * np.exp(terms * logged) + terms * ~logged

    def drawn_errors(
        self, n_later: int, steps: int, n_draws: int, seeds: np.random.SeedSequence
    ) -> Array | None:
        """Draw the errors (D, steps, N) in the forecast's seasonal effects, in antithetic pairs.

        The forecast starts `n_later` rows after the end of the training data. Return None if the
        effects have no standard errors.
        """
        if (errors := self.errors) is None:
            return None
        (period, n_series), half = errors.resets.shape, (n_draws + 1) // 2
        once, by_cycle, by_row = map(np.random.default_rng, seeds.spawn(3))
        rows = np.arange(n_later - 1, n_later + steps)
        cycles, seasons = np.divmod(rows, period)
        drawn = (errors.roots @ once.standard_normal((n_series, period, half))).T[:, seasons]
        drifts = by_cycle.standard_normal((cycles[-1] + 2, period, half, n_series)) * errors.drifts
        drifts[0] = 0
        drawn += drifts.cumsum(axis=0)[cycles + 1, seasons].swapaxes(0, 1)
        if self.calendar:
            columns = self.columns(len(self.terms) - self.period + n_later + steps)[-len(rows) :]
            drawn += columns @ (
                once.standard_normal((half, *errors.effects.shape)) * errors.effects
            )
        drawn = drawn[:, 1:] - errors.gains * drawn[:, :1]
        resets = by_row.standard_normal((steps, half, n_series)) * errors.resets[seasons[1:], None]
        drawn += resets.cumsum(axis=0).swapaxes(0, 1)
        return np.stack([drawn, -drawn], axis=1).reshape(-1, steps, n_series)[:n_draws]


class _Key:
    """A wrapper that lets a Timeline, which cannot be hashed, be a cache key by its `id`."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def __hash__(self) -> int:
        return id(self.timeline)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and other.timeline is self.timeline


@lru_cache(8)
def _cached_columns(key: _Key, names: tuple[str, ...], count: int) -> Array:
    return calendar_columns(key.timeline, names, count)


def cycles_of(timeline: Timeline | None) -> list[int]:
    """Return the candidate lengths, in rows, of a seasonal cycle at the timeline's frequency."""
    if timeline is None:
        return _CYCLES_WITHOUT_DATES
    count = round(timeline.per_year)
    return [rows or count for counts, rows in _CYCLES if count in counts]
