"""The logs, seasonal adjustment and differences that turn levels into a model's data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraints
from sktensorvar._interfaces.component import Component
from sktensorvar._links import Links
from sktensorvar._tables.aggregates import Aggregate, hide
from sktensorvar._tables.bounds import no_bounds
from sktensorvar._tables.codes import (
    CODES,
    apply_codes,
    logged_and_compounded,
    require_defined,
    undifferenced,
)
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.table import Slow, Table
from sktensorvar._transformation.differences import across_gaps
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.seasonal_terms import Seasons
from sktensorvar._transformation.still_series import noise_between
from sktensorvar._typing import Array, Mask, Positions

# A forecast keeps draws of missing values this many rows back, as the growth of annual means needs.
RECENT_ROWS = 24
# Moves below this share of a series' size are rounding.
_FAINT = 1e-9
# An unusual seed, so that the noise does not repeat the shocks of data simulated with a small one.
_NOISE_SEED = 7_340_912_655
# A price that moves only when it is reset gets this share of that step's spread in other periods,
# so that its forecast has a density.
_BETWEEN_RESETS = 0.02


@dataclass(frozen=True)
class Transformation:
    """The conversion of a table of levels to the stationary series that a model is fitted to.

    The data pass through three stages, which all start at the first fitted row.

    1. The *levels* are the user's data.
    2. The *undifferenced* series are the levels, logs or growth rates, seasonally adjusted.
    3. The *stationary* series are those series differenced as their FRED `codes` say.

    Forecasts stay within `bounds` (2, N), and levels at one of the `limits` count as censored.
    `units` undoes any scaler applied after stage 3. A zero counts as missing if its series is in
    `stray_zeros`, or is always zero in that season. `ends` says which log each series takes, as in
    `Links`. The changes of logged series are reported in percent, except those of the `shares`.
    """

    levels: Table
    codes: list[int]
    units: Scaling
    seasons: Seasons
    bounds: Array
    ends: Array
    aggregates: tuple[Aggregate, ...] = ()
    regressors: "Regressors | None" = None
    is_identity: bool = False
    limits: Limits | None = None
    stray_zeros: tuple[int, ...] = ()
    shares: tuple[int, ...] = ()
    components: tuple[Component, ...] = ()  # components that act on the levels after the fit

    @classmethod
    def of(cls, levels: Table, codes: list[int], aggregates: tuple[Aggregate, ...] = ()) -> Self:
        units, seasons = Scaling.identity(levels.width), Seasons.none(levels.width)
        bounds, ends = no_bounds(levels.width), np.full(levels.width, np.inf)
        return cls(levels, codes, units, seasons, bounds, ends, aggregates)

    @classmethod
    def identity(cls, sample: Sample) -> Self:
        """Return a transformation that changes nothing, for a model of the data as given."""
        levels = Table("X", sample.series, sample.labels.columns, sample.labels.index)
        return replace(cls.of(levels, [1] * levels.width, sample.aggregates), is_identity=True)

    def part(self, positions: list[int]) -> "Transformation":
        return Transformation(
            self.levels.part(slice(None), positions),
            [self.codes[position] for position in positions],
            self.units.part(positions),
            self.seasons.part(positions),
            self.bounds[:, positions],
            self.ends[positions],
            tuple(
                replace(slow, series=positions.index(slow.series))
                for slow in self.aggregates
                if slow.series in positions
            ),
            stray_zeros=tuple(positions.index(k) for k in self.stray_zeros if k in positions),
            shares=tuple(positions.index(k) for k in self.shares if k in positions),
        )

    def split(self, series: list[int], exog: list[int], changes: list[int]) -> "Transformation":
        """Return a copy that models the columns `series`, and takes those in `exog` as regressors.

        The regressors in `changes` also enter the model a second time, as first differences.
        """
        regressors = Regressors(self.part(exog), list(map(exog.index, changes)))
        return replace(self.part(series), regressors=regressors if exog else None)

    def given(self, regressors: Array) -> "Transformation":
        """Return a copy that uses new values of the regressors to compute their effects.

        `regressors` holds their levels, from the first fitted row on.
        """
        if self.regressors is None or self.seasons.regressors is None:
            return self
        columns = self.regressors.columns
        columns.require_defined(columns.labelled("exog", regressors))
        return replace(self, seasons=self.seasons.given(columns.undifferenced(regressors)))

    @cached_property
    def labels(self) -> Labels:
        return Labels.of(self.levels)

    @cached_property
    def orders(self) -> Positions:
        return np.array([CODES[code].order for code in self.codes])

    @cached_property
    def logged(self) -> Mask:
        return logged_and_compounded(self.codes)[0]

    @cached_property
    def compounded(self) -> Mask:
        return logged_and_compounded(self.codes)[1]

    @cached_property
    def links(self) -> Links:
        return Links(self.logged, self.ends)

    @property
    def in_percent(self) -> Mask:
        return self.logged & ~np.isin(range(len(self.codes)), self.shares)

    @property
    def per_year(self) -> float:
        """The number of rows in a year. Rows without dates are taken as quarters."""
        return 4 if self.labels.timeline is None else self.labels.timeline.per_year

    @property
    def slow(self) -> dict[int, Slow]:
        """The aggregation and transformation of each lower-frequency series, by column."""
        orders, logged = self.orders.tolist(), self.logged.tolist()
        kinds, placed = {slow.series: slow.kind for slow in self.aggregates}, self.levels.placed
        return {k: Slow(kinds[k] or None, orders[k], logged[k], k in placed) for k in kinds}

    @cached_property
    def undifferenced_aggregates(self) -> dict[int, Aggregate]:
        return {
            slow.series: replace(slow, logged=slow.logged or bool(self.logged[slow.series]))
            for slow in self.aggregates
        }

    @cached_property
    def counts(self) -> Array:
        """(N,): how many rows each value sums, such as 3 for a quarterly total of months, or 1."""
        counts = np.ones(len(self.codes))
        for slow in self.aggregates:
            counts[slow.series] = slow.span if slow.kind == "sum" else 1
        return counts

    @property
    def usual_season(self) -> Array:
        """Each series' mean seasonal effect over the last cycle.

        With calendar effects, the mean is over the last year.
        """
        timeline = self.labels.timeline if self.seasons.calendar else None
        count = self.seasons.period if timeline is None else round(timeline.per_year)
        return self.seasons.at(len(self.levels))[-count:].mean(axis=0)

    @cached_property
    def fixed(self) -> Mask:
        """A mask of the series that are constant once transformed, ignoring their first value."""
        found = []
        for column, size in zip(self.stationary().T, self._sizes, strict=True):
            known = column[~np.isnan(column)]
            found.append(len(known) > 2 and np.ptp(known[1:]) <= _FAINT * size)
        return np.array(found)

    @cached_property
    def moves(self) -> Array:
        """How far each stationary value is from its series' median, or 0 if only by rounding."""
        values = self.stationary()
        moves = np.abs(values - np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0))
        return moves * (moves > _FAINT * self._sizes)

    @cached_property
    def noises(self) -> Array:
        """(N,): the standard deviation of the noise added to constant or rarely moving series."""
        resets = 0 if self.seasons.errors is None else self.seasons.errors.resets.max(axis=0)
        faint = np.maximum(_FAINT * self._sizes, _BETWEEN_RESETS * resets)
        between = [noise_between(column[~np.isnan(column)]) for column in self.moves.T]
        return np.where(self.fixed, faint, between)

    @cached_property
    def _sizes(self) -> Array:
        sizes = np.fmax.reduce(np.abs(self.undifferenced()))
        return np.where(self.logged | (sizes == 0), 1, sizes)

    def usable(self, levels: Array, first: int = 0) -> Array:
        """Return `levels`, which start at row `first`, with NaN for zeros that mean "no data"."""
        if not self.stray_zeros and self.seasons.closed is None:
            return levels
        no_data = self.seasons.is_closed(first + len(levels))[first:]
        no_data[:, list(self.stray_zeros)] = True
        return np.where(no_data & (levels == 0), np.nan, levels)

    def censoring(self, values: Array, first: int) -> tuple[Array | None, Array | None]:
        """Find the values at a floor or ceiling, from row `first` of the undifferenced `values` on.

        Return (sides, carry), or (None, None) if no series has limits. `sides` is −1 at a floor,
        1 at a ceiling and 0 between. `carry` (N,) is 1 if a series' shadow carries over to the next
        period.
        """
        if self.limits is None:
            return None, None
        values = hide(values + self.seasons.at(len(values)), self.aggregates)[first:]
        levels = self.links.levels(values)
        # A series that stands still would be censored in most rows, leaving too little data.
        levels[:, self.compounded | (self.noises > 0)] = np.nan
        return self.limits.sides(levels), self.limits.carry

    def undifferenced(self, levels: Array | None = None) -> Array:
        return undifferenced(self.codes, self._without_seasons(levels))

    def stationary(self, levels: Array | None = None) -> Array:
        spans, adjusted = np.ones(len(self.codes), int), self._without_seasons(levels)
        for slow in self.aggregates:
            spans[slow.series] = slow.span
        return apply_codes(self.codes, adjusted[:0], adjusted, spans)

    def across_gaps(self, levels: Array | None = None) -> Constraints:
        """Return the constraints that known levels put on the missing differences between them.

        A missing level makes the differences on both sides of it unknown, but their sum is known.
        """
        values = hide(self.undifferenced(levels), self.aggregates)
        return Constraints(
            rule
            for k, order in enumerate(self.orders.tolist())
            for rule in across_gaps(values[:, k], k, order)
        )

    def exog(self, regressors: Array) -> Array:
        """Return the regressors as the model takes them, given their levels in `regressors`."""
        return regressors if self.regressors is None else self.regressors.stationary(regressors)

    def later_exog(self, regressors: Array) -> Array:
        """Return the regressors transformed for the model, in rows that follow the fitted ones."""
        if self.regressors is None:
            return regressors
        fitted = self.regressors.columns.levels.values
        return self.exog(np.vstack([fitted, regressors]))[len(fitted) :]

    def model_table(self, with_noise: bool = False) -> Table:
        """Return the table that the model is fitted to: the stationary series, then regressors.

        With `with_noise`, noise is added in the rows where a series stands still, since the sampler
        needs some variance.
        """
        values, columns = self.stationary(), self.levels.columns
        for k in np.flatnonzero(self.noises) if with_noise else ():
            known = ~np.isnan(values[:, k])
            still = known & (self.fixed[k] | (self.moves[:, k] == 0))
            noise = np.random.default_rng(_NOISE_SEED + k).standard_normal(still.sum())
            values[still, k] = np.median(values[known, k]) + self.noises[k] * noise
        if self.regressors is not None:
            values = np.hstack([values, self.exog(self.regressors.columns.levels.values)])
            if columns is not None:
                columns = pd.Index([*columns, *self.regressors.names], tupleize_cols=False)
        name = f"{self.levels.name}, once transformed,"
        return Table(name, values, columns, self.levels.index, self.across_gaps(), self.slow)

    def labelled(self, name: str, levels: Array) -> Table:
        return Table(name, levels, self.levels.columns, self.labels.rows(0, len(levels)))

    def require_defined(self, levels: Table) -> None:
        require_defined(levels, self.codes, self.ends)

    def require_recent_levels(self, observed: Array) -> None:
        """Raise ValueError if a series with FRED code 7 is missing in all its last `RECENT_ROWS`.

        That code models growth rates, so a forecast needs a recent level to compound them from.
        """
        stale = self.compounded & np.isnan(observed[-RECENT_ROWS:]).all(axis=0)
        if stale.any():
            raise ValueError(
                f"{self.levels.column_name(int(np.argmax(stale)))} ends too early to be compounded "
                "under code 7. Drop it, or give it another code."
            )

    def _without_seasons(self, levels: Array | None) -> Array:
        counts = np.where(self.logged, 1, self.counts)
        levels = self.usable(self.levels.values if levels is None else levels)
        return self.seasons.removed(self.links.amounts(levels), self.codes, counts)


@dataclass(frozen=True)
class Regressors:
    """The transformation of the exogenous regressors.

    `columns` is their Transformation. The regressors listed in `with_changes` also enter the model
    a second time, as first differences of their levels.
    """

    columns: Transformation
    with_changes: list[int]

    @property
    def names(self) -> list[object]:
        names = self.columns.labels.series.tolist()
        return names + [f"{names[k]} (change)" for k in self.with_changes]

    def stationary(self, levels: Array) -> Array:
        self.columns.require_defined(self.columns.labelled("exog", levels))
        changes = np.diff(levels[:, self.with_changes], axis=0, prepend=np.nan)
        values = apply_codes(self.columns.codes, levels[:0], levels)
        return np.hstack([self.columns.units.to_working(values), changes])
