"""Forecasting the levels of series that a model was fitted to after Stationarize."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktensorvar._data.aggregates import Aggregate, hide
from sktensorvar._data.average import Average
from sktensorvar._data.bounds import no_bounds, require_within
from sktensorvar._data.codes import (
    CODES,
    apply_codes,
    logged_and_compounded,
    require_defined,
    undifferenced,
)
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.request import Request
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.seasons import Seasons
from sktensorvar._data.table import Slow, Table
from sktensorvar._estimators.fitted import RECENT_ROWS
from sktensorvar._forecasting.forecast import Forecast, projection_of
from sktensorvar._forecasting.integrated import Integration
from sktensorvar._forecasting.level_outlook import LevelOutlook
from sktensorvar._forecasting.projection import Projection
from sktensorvar._forecasting.runaway import warn_of_wild_levels
from sktensorvar._forecasting.shifted import ShiftedNormals
from sktensorvar._forecasting.strain import warn_of_strain
from sktensorvar._restrictions import Restriction, across_gaps
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Summation:
    """The `levels` of a model's columns, their `codes`, and the `units` that undo any scaler.

    The model was fitted without the `seasons`. `bounds` (2, N) limit the levels. `aggregates` are
    those of the levels, and have no kind if only the model knows it.
    """

    levels: Table
    codes: list[int]
    units: Scaling
    seasons: Seasons
    bounds: Array
    aggregates: tuple[Aggregate, ...] = ()
    doubts_jumps: bool = False

    @classmethod
    def of(
        cls, levels: Table, codes: list[int], aggregates: tuple[Aggregate, ...] = ()
    ) -> "Summation":
        same = Scaling(np.zeros(levels.width), np.ones(levels.width))
        return cls(
            levels, codes, same, Seasons.none(levels.width), no_bounds(levels.width), aggregates
        )

    def part(self, positions: list[int]) -> "Summation":
        return Summation(
            self.levels.part(slice(None), positions),
            [self.codes[position] for position in positions],
            self.units.part(positions),
            self.seasons.part(positions),
            self.bounds[:, positions],
            tuple(
                replace(own, series=positions.index(own.series))
                for own in self.aggregates
                if own.series in positions
            ),
            self.doubts_jumps,
        )

    @property
    def spans(self) -> list[int]:
        own = {each.series: each.span for each in self.aggregates}
        return [own.get(k, 1) for k in range(len(self.codes))]

    @property
    def slow(self) -> dict[int, Slow]:
        """What the model must know of the slower series in `stationary`."""
        codes = [CODES[self.codes[own.series]] for own in self.aggregates]
        return {
            own.series: Slow(own.kind or None, code.order, code.logged)
            for own, code in zip(self.aggregates, codes, strict=True)
        }

    def stationary(self, levels: Array | None = None) -> Array:
        """What the model sees of rows that start with the first fitted one."""
        levels = self.levels.values if levels is None else levels
        return apply_codes(self.codes, levels[:0], self._adjusted(levels), self.spans)

    def sums(self, levels: Array) -> Array:
        """The same before any differences are taken."""
        return undifferenced(self.codes, np.full_like(levels[:1], np.nan), self._adjusted(levels))

    def _adjusted(self, levels: Array) -> Array:
        """A sum has the seasonal terms of all its rows."""
        counts = np.ones(len(self.codes))
        for own in self.aggregates:
            counts[own.series] = 1 if CODES[self.codes[own.series]].logged else own.weights.sum()
        return self.seasons.added(levels, self.codes, -counts)

    def restrictions(self) -> tuple[Restriction, ...]:
        """A missing level costs the differences on both sides of it, and leaves their sum."""
        sums, orders = self.sums(self.levels.values), [CODES[code].order for code in self.codes]
        sums = hide(sums, self.aggregates)
        return tuple(
            own for k, order in enumerate(orders) for own in across_gaps(sums[:, k], k, order)
        )

    def require_recent_levels(self, observed: Array) -> None:
        """Code 7 compounds growth rates from the last known level, and few are kept."""
        stale = logged_and_compounded(self.codes)[1] & np.isnan(observed[-RECENT_ROWS:]).all(axis=0)
        if stale.any():
            raise ValueError(
                f"{self.levels.column_name(int(np.argmax(stale)))} ends too early to be compounded "
                "under code 7. Drop it, or give it another code."
            )

    def layout(self, fit: Any) -> Layout:
        """The model's, with the names that a scaler may have dropped."""
        if fit.sample.layout.width != self.levels.width:
            raise _not_its_output()
        return replace(fit.sample.layout, columns=self.levels.columns)

    def redo(self, forecast: Forecast) -> Forecast:
        """The same paths as `forecast`, in levels."""
        fit, request = projection_of(forecast).source, projection_of(forecast).request
        if fit is None:
            raise ValueError("This forecast is in levels already.")
        if len(request.history) or request.is_scenario:
            raise ValueError(
                "A forecast with history or conditions cannot be taken to levels afterwards. Pass "
                "them, in levels, to forecast_levels."
            )
        return self.part(self.layout(fit).series).forecast_series(fit, request, self.layout(fit))

    def forecast(self, fit: Any, request: Request) -> Forecast:
        """`request` is in levels."""
        layout = self.layout(fit)
        exog = self.part(layout.exog)
        if layout.exog:
            require_defined(Table("exog", request.exog, exog.levels.columns, None), exog.codes)
            regressors = apply_codes(exog.codes, exog.levels.values[-2:], request.exog)
            request = replace(request, exog=exog.units.to_working(regressors))
        return self.part(layout.series).forecast_series(fit, request, layout)

    def forecast_series(self, fit: Any, request: Request, layout: Layout) -> Forecast:
        """Of a table without regressors. Those of `request` are as the model takes them."""
        self._require_source_of(fit)
        aggregates = self.aggregates_of(fit)
        labels, observed = Labels.of(self.levels), np.vstack([self.levels.values, request.history])
        rows = np.vstack([observed, request.conditions])
        table = Table("the history and conditions", rows, labels.columns, labels.rows(0, len(rows)))
        require_defined(table, self.codes)
        self.require_recent_levels(observed)
        conditions_table = table.take(slice(len(observed), None))
        require_within(replace(conditions_table, name="conditions"), self.bounds)
        sums = self.sums(rows)
        _require_growth(table, sums, len(observed))
        fitted, history, conditions = np.split(sums, [len(self.levels), len(observed)])
        orders = np.array([CODES[code].order for code in self.codes])
        widest = np.array([CODES[code].widest_shock for code in self.codes])
        terms = self.seasons.at(len(rows))
        averages = tuple(self._of_sums(own, terms, len(observed)) for own in request.averages)
        normals, scaling = fit.project(
            replace(
                request,
                history=history,
                conditions=conditions,
                averages=averages,
                stds=self._stds_of_sums(request),
            ),
            Integration(orders, fitted, self.units, widest, self.doubts_jumps),
        )
        if self.seasons.series.any():
            normals = ShiftedNormals(normals, terms / scaling.scale)
        outlook = LevelOutlook(
            normals, scaling, self.codes, hide(observed, aggregates), self.bounds
        )
        warn_of_wild_levels(outlook, labels.series, self.codes)
        projection = Projection(outlook, observed, labels, layout, request)
        warn_of_strain(projection.strain, projection.rows)
        return Forecast(projection.with_aggregates(aggregates))

    def aggregates_of(self, fit: Any) -> tuple[Aggregate, ...]:
        """The model's, as they are of these levels of its series."""
        found, first = fit.sample.aggregates, len(fit.sample.series) - len(self.levels)
        told = {own.series: (own.order, own.logged) for own in found}
        rescaled = self.units.centre.any() or (self.units.scale != 1).any()
        for k in {*told, *(k for k, own in self.slow.items() if own.order)}:
            if rescaled or k not in self.slow or told.get(k) != self.slow[k][1:]:
                raise ValueError(
                    f"{self.levels.column_name(k)} has a lower frequency, and the model was not "
                    "told how Stationarize transformed it. Pass a DataFrame, put the model right "
                    "after Stationarize, and give both the same aggregates."
                )
        return tuple(replace(own.from_row(first), order=0, logged=False) for own in found)

    def _stds_of_sums(self, request: Request) -> Array:
        """That of a log is a share of the level."""
        logged, compounded = logged_and_compounded(self.codes)
        soft = np.broadcast_to(request.stds, request.conditions.shape).any(axis=0)
        for k in np.flatnonzero(compounded & soft).tolist():
            raise ValueError(
                f"{self.levels.column_name(k)} has code 7, which allows no conditions_std. Use "
                "code 5."
            )
        return request.stds / np.where(logged, np.nan_to_num(request.conditions, nan=1), 1)

    def _of_sums(self, average: Average, terms: Array, n_observed: int) -> Average:
        k, (logged, compounded) = average.series, logged_and_compounded(self.codes)
        if compounded[k]:
            raise ValueError(
                f"conditions fixes the mean of {average.label}, which code 7 does not allow. Fix "
                "each period, or use code 5."
            )
        value = self.levels.part(slice(1), [k]).with_values(np.array([[average.value]]))
        require_within(replace(value, name="conditions"), self.bounds[:, [k]], average.label)
        offsets = terms[n_observed + average.start : n_observed + average.stop, k]
        return replace(average, offsets=offsets, logged=bool(logged[k]))

    def _require_source_of(self, fit: Any) -> None:
        """Levels that end in another period would shift every forecast, and look plausible."""
        count = fit.sample.n_lags + 1
        ours = self.stationary()
        theirs = self.units.to_user(fit.sample.series[-count:])
        slack = 1e-9 * np.nanmax(np.abs(ours), axis=0)
        if (
            len(ours) < count
            or not np.isclose(ours[-count:], theirs, 0, slack, equal_nan=True).all()
        ):
            raise _not_its_output()


def _not_its_output() -> ValueError:
    return ValueError(
        "The model was not fitted on the output of this Stationarize: their columns or last rows "
        "differ. Fit both on the same table."
    )


def _require_growth(levels: Table, sums: Array, n_observed: int) -> None:
    loose = np.isnan(sums) & ~np.isnan(levels.values)
    loose[:n_observed] = False
    if loose.any():
        column, row = levels.first_cell(loose)
        raise ValueError(
            f"{column} is fixed at {row}, and not in the period before. Under code 7, fix a level "
            "in every period up to the last that you fix."
        )
