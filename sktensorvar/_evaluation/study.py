"""The data that all runs of an evaluation share: the outcomes, and what each origin observed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktensorvar._evaluation.real_time import places_of
from sktensorvar._forecasting.distribution import (
    PartlyPaths,
    PathDistribution,
    PointForecast,
    PredictiveDistribution,
)
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import Spacing, slow_columns
from sktensorvar._tables.table import Table
from sktensorvar._tables.units import Unit, along_rows
from sktensorvar._typing import Array, Positions


@dataclass(frozen=True)
class Known:
    """The data available at one forecast origin, possibly at a higher frequency than the outcomes.

    `table` holds these data. `places` maps each of its rows, and then each forecast step, to the
    number of the outcomes' row whose period contains it.
    """

    table: Table
    places: Positions

    @property
    def steps(self) -> int:
        return len(self.places) - len(self.table)

    @cached_property
    def slow(self) -> dict[int, Spacing]:
        return slow_columns(self.table)

    def by_period(self, rows: Array, columns: list[int], start: int, stop: int) -> Array:
        """Average rows of data or forecasts within each period of the outcomes, such as a quarter.

        `rows` (…, rows, columns) must end at the last forecast step. The result covers the
        outcomes' rows `start` to `stop` − 1, with NaN where `rows` lacks part of a period.
        """
        means = np.full((*rows.shape[:-2], stop - start, len(columns)), np.nan)
        spans, phases = np.transpose([self.slow.get(k, (1, 0)) for k in columns])
        first = len(self.places) - rows.shape[-2]
        for period in range(start, stop):
            own = np.flatnonzero(self.places == period)
            # The table may start in the middle of a period.
            if len(own) and own[0] >= first and (own[0] or len(own) >= self._fewest_rows):
                counts = own[:, None] % spans == phases
                sums = np.where(counts, rows[..., own - first, :], 0).sum(axis=-2)
                np.divide(
                    sums,
                    counts.sum(axis=0),
                    out=means[..., period - start, :],
                    where=counts.any(axis=0),
                )
        return means

    @cached_property
    def _fewest_rows(self) -> int:
        return int(np.unique(self.places, return_counts=True)[1][1:].min(initial=len(self.places)))


@dataclass(frozen=True)
class Study:
    """The data and settings that are the same for every model and origin of an evaluation.

    Its methods identify a forecast origin by `stop`, the number of the first row after the origin.
    """

    data: Table
    horizons: list[int]
    step: int
    window: int | None
    regressor_lags: int
    words: tuple[str, ...]  # the name of each series' unit
    vintages: dict[int, Table]  # by stop

    @cached_property
    def labels(self) -> Labels:
        return Labels.of(self.data)

    @cached_property
    def spacings(self) -> list[Spacing]:
        slow = slow_columns(self.data)
        return [slow.get(k, Spacing(1, 0)) for k in range(self.data.width)]

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        """The unit in which each series is scored.

        Changes in a lower-frequency series are measured between its own periods, and not between
        rows.
        """
        timeline, found = self.labels.timeline, []
        for word, (span, _) in zip(self.words, self.spacings, strict=True):
            unit = Unit.of(word, None if timeline is None else timeline.per_year / span)
            found.append(unit._replace(lag=unit.lag * span))
        return tuple(found)

    @cached_property
    def outcomes(self) -> Array:
        return along_rows(self.units, self.data.values)

    def reached_from(self, stop: int) -> list[int]:
        return [horizon for horizon in self.horizons if stop + horizon <= len(self.data)]

    def known_at(self, stop: int) -> Known:
        end = stop + self.reached_from(stop)[-1]
        first = max(0, stop - (self.window or stop))
        if stop not in self.vintages:
            return Known(self.data.take(slice(first, stop)), np.arange(first, end))
        table = self.vintages[stop]
        places = places_of(table, self.labels, end)
        if len(places) == len(table):
            # A forecast has at least one step.
            places = places_of(table, self.labels, end + 1)
        cut = int(np.sum(places < first)) if self.window else 0
        return Known(table.take(slice(cut, None)), places[cut:])

    def past(self, known: Known, stop: int) -> Array:
        """Return the data up to an origin as they were then known, in the units that are scored."""
        rows = np.pad(known.table.values, [(0, known.steps), (0, 0)], constant_values=np.nan)
        if stop in self.vintages:
            rows = known.by_period(rows, list(range(self.data.width)), known.places[0], stop)
        return along_rows(self.units, rows[: stop - known.places[0]])

    def as_scored(
        self, forecast: PredictiveDistribution, known: Known, columns: list[int], stop: int
    ) -> PredictiveDistribution:
        """Return the forecast converted to the frequency and units in which it is scored."""
        units = tuple(self.units[k] for k in columns)
        reach, end = max(unit.lag for unit in units), int(known.places[-1]) + 1
        is_aligned = np.array_equal(known.places[len(known.table) - 1 :], range(stop - 1, end))
        is_aligned = is_aligned and np.sum(known.places == stop - 1) == 1
        if is_aligned and not reach:
            return forecast
        count = int(np.sum(known.places[: len(known.table)] >= stop - reach))
        paths, recent = forecast.paths(), forecast.recent()
        past = np.tile(known.table.values[len(known.table) - count :, columns], (len(paths), 1, 1))
        shared = min(count, recent.shape[1])
        latest = past[:, count - shared :]
        np.copyto(latest, recent[:, recent.shape[1] - shared :], where=np.isnan(latest))
        levels = known.by_period(np.hstack([past, paths]), columns, stop - reach, end)
        paths = along_rows(units, levels)[:, reach:]
        if isinstance(forecast, PointForecast):
            return PointForecast(paths[0])
        if not is_aligned:
            return PathDistribution(paths)
        return PartlyPaths(
            forecast, paths, paths[:, :0], np.array([unit.lag > 0 for unit in units])
        )

    def future_of(self, known: Known, columns: list[int]) -> Array:
        """Return the actual data at each forecast step, to supply a model's exogenous regressors.

        If a model forecasts months and the data are quarterly, each month gets its quarter's value.
        """
        return self.data.values.take(known.places[len(known.table) :], 0, mode="clip")[:, columns]
