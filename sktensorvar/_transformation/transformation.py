"""How a table of levels becomes the one that a model sees."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraints
from sktensorvar._interfaces.component import Component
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

# A forecast knows the missing values this far back, which the growth of annual means needs.
RECENT_ROWS = 24
# Moves below this share of a series' size are rounding.
_FAINT = 1e-9
# Far from the seeds of simulated data, whose shocks the noise would otherwise repeat.
_NOISE_SEED = 7_340_912_655
# A price that moves only when it is reset gets this share of that step's spread in other periods,
# so that its forecast has a density.
_BETWEEN_RESETS = 0.02


@dataclass(frozen=True)
class Transformation:
    """There are three stages, and tables at each start with the first fitted row.

    1. The *levels* are as the user has them, within `bounds` (2, N). `aggregates` are theirs, and
       have no kind if only the model knows it. With `limits`, the model knows of the bounds too.
    2. The *undifferenced* series are the levels, their logs or their growth rates, less `seasons`.
    3. The *stationary* series are differences of those. `units` undoes any scaler after that.

    A zero counts as missing in a closed season, and in the series of `stray_zeros`.
    """

    levels: Table
    codes: list[int]
    units: Scaling
    seasons: Seasons
    bounds: Array
    aggregates: tuple[Aggregate, ...] = ()
    regressors: "Regressors | None" = None
    is_identity: bool = False
    limits: Limits | None = None
    stray_zeros: tuple[int, ...] = ()
    components: tuple[Component, ...] = ()  # those that act on levels, after the fit

    @classmethod
    def of(cls, levels: Table, codes: list[int], aggregates: tuple[Aggregate, ...] = ()) -> Self:
        units, seasons = Scaling.identity(levels.width), Seasons.none(levels.width)
        return cls(levels, codes, units, seasons, no_bounds(levels.width), aggregates)

    @classmethod
    def identity(cls, sample: Sample) -> Self:
        """For a model that was fitted to the user's own series."""
        levels = Table("X", sample.series, sample.labels.columns, sample.labels.index)
        return replace(cls.of(levels, [1] * levels.width, sample.aggregates), is_identity=True)

    def part(self, positions: list[int]) -> "Transformation":
        return Transformation(
            self.levels.part(slice(None), positions),
            [self.codes[position] for position in positions],
            self.units.part(positions),
            self.seasons.part(positions),
            self.bounds[:, positions],
            tuple(
                replace(slow, series=positions.index(slow.series))
                for slow in self.aggregates
                if slow.series in positions
            ),
            stray_zeros=tuple(positions.index(k) for k in self.stray_zeros if k in positions),
        )

    def split(self, series: list[int], exog: list[int], changes: list[int]) -> "Transformation":
        """With the regressors set apart. Those in `changes` enter with their changes too."""
        regressors = Regressors(self.part(exog), list(map(exog.index, changes)))
        return replace(self.part(series), regressors=regressors if exog else None)

    def given(self, regressors: Array) -> "Transformation":
        """With the terms of these levels of the regressors, from the first fitted row on."""
        if self.regressors is None or self.seasons.regressors is None:
            return self
        columns = self.regressors.columns
        require_defined(columns.labelled("exog", regressors), columns.codes)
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

    @property
    def slow(self) -> dict[int, Slow]:
        """What the model must know of the slower series among the stationary ones."""
        orders, logged = self.orders.tolist(), self.logged.tolist()
        return {
            slow.series: Slow(
                slow.kind or None,
                orders[slow.series],
                logged[slow.series],
                slow.series in self.levels.placed,
            )
            for slow in self.aggregates
        }

    @cached_property
    def undifferenced_aggregates(self) -> dict[int, Aggregate]:
        return {
            slow.series: replace(slow, logged=slow.logged or bool(self.logged[slow.series]))
            for slow in self.aggregates
        }

    @cached_property
    def counts(self) -> Array:
        """Of how many rows' levels each series' published value is the sum."""
        counts = np.ones(len(self.codes))
        for slow in self.aggregates:
            counts[slow.series] = slow.span if slow.kind == "sum" else 1
        return counts

    @property
    def usual_season(self) -> Array:
        """(N,): the mean seasonal term over the last fitted cycle, or year of a calendar."""
        timeline = self.labels.timeline if self.seasons.calendar else None
        count = self.seasons.period if timeline is None else round(timeline.per_year)
        return self.seasons.at(len(self.levels))[-count:].mean(axis=0)

    @cached_property
    def fixed(self) -> Mask:
        """The series whose stationary form never moves, but in its first value."""
        found = []
        for column, size in zip(self.stationary().T, self._sizes, strict=True):
            known = column[~np.isnan(column)]
            found.append(len(known) > 2 and np.ptp(known[1:]) <= _FAINT * size)
        return np.array(found)

    @cached_property
    def moves(self) -> Array:
        """How far the stationary series are from their medians, beyond rounding."""
        values = self.stationary()
        moves = np.abs(values - np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0))
        return moves * (moves > _FAINT * self._sizes)

    @cached_property
    def noises(self) -> Array:
        """(N,): zero, but for series that are `fixed` or mostly stand still."""
        resets = 0 if self.seasons.errors is None else self.seasons.errors.resets.max(axis=0)
        faint = np.maximum(_FAINT * self._sizes, _BETWEEN_RESETS * resets)
        between = [noise_between(column[~np.isnan(column)]) for column in self.moves.T]
        return np.where(self.fixed, faint, between)

    @cached_property
    def _sizes(self) -> Array:
        sizes = np.fmax.reduce(np.abs(self.undifferenced()))
        return np.where(self.logged | (sizes == 0), 1, sizes)

    def usable(self, levels: Array, first: int = 0) -> Array:
        """With NaN for the zeros that count as missing, in rows from `first` on."""
        if not self.stray_zeros and self.seasons.closed is None:
            return levels
        no_data = self.seasons.is_closed(first + len(levels))[first:]
        no_data[:, list(self.stray_zeros)] = True
        return np.where(no_data & (levels == 0), np.nan, levels)

    def censoring(self, values: Array, first: int) -> tuple[Array | None, Array | None]:
        """`Limits.sides` of undifferenced `values` from row `first` on, and the series' carry."""
        if self.limits is None:
            return None, None
        levels = hide(values + self.seasons.at(len(values)), self.aggregates)[first:]
        levels[:, self.logged] = np.exp(levels[:, self.logged])
        # Shadows in most of a series' rows would have too little to hold them.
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
        """A missing level costs the differences on both sides of it, and leaves their sum."""
        values = hide(self.undifferenced(levels), self.aggregates)
        return Constraints(
            rule
            for k, order in enumerate(self.orders.tolist())
            for rule in across_gaps(values[:, k], k, order)
        )

    def exog(self, regressors: Array) -> Array:
        """As the model takes them."""
        return regressors if self.regressors is None else self.regressors.stationary(regressors)

    def later_exog(self, regressors: Array) -> Array:
        """The same, for rows that follow the fitted ones."""
        if self.regressors is None:
            return regressors
        fitted = self.regressors.columns.levels.values
        return self.exog(np.vstack([fitted, regressors]))[len(fitted) :]

    def model_table(self, stand_ins: bool = False) -> Table:
        """The fitted series and then the regressors, with all that a model must know of them.

        A sampler needs variance, so `stand_ins` adds `noises` in the rows where series stand still.
        """
        values, columns = self.stationary(), self.levels.columns
        for k in np.flatnonzero(self.noises) if stand_ins else ():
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

    def require_recent_levels(self, observed: Array) -> None:
        """Code 7 compounds growth rates from the last known level, and few are kept."""
        stale = self.compounded & np.isnan(observed[-RECENT_ROWS:]).all(axis=0)
        if stale.any():
            raise ValueError(
                f"{self.levels.column_name(int(np.argmax(stale)))} ends too early to be compounded "
                "under code 7. Drop it, or give it another code."
            )

    def _without_seasons(self, levels: Array | None) -> Array:
        """A sum has the seasonal terms of all its rows."""
        counts = np.where(self.logged, 1, self.counts)
        levels = self.usable(self.levels.values if levels is None else levels)
        return self.seasons.removed(levels, self.codes, counts)


@dataclass(frozen=True)
class Regressors:
    """The transformed `columns`, and after them the changes of those in `with_changes`."""

    columns: Transformation
    with_changes: list[int]

    @property
    def names(self) -> list[object]:
        names = self.columns.labels.series.tolist()
        return names + [f"{names[k]} (change)" for k in self.with_changes]

    def stationary(self, levels: Array) -> Array:
        require_defined(self.columns.labelled("exog", levels), self.columns.codes)
        changes = np.diff(levels[:, self.with_changes], axis=0, prepend=np.nan)
        values = apply_codes(self.columns.codes, levels[:0], levels)
        return np.hstack([self.columns.units.to_working(values), changes])
