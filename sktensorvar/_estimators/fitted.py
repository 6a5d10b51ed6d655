"""All that a fit leaves behind. The estimator's fitted attributes are worked out from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.aggregates import Aggregate, hide, restrictions_of
from sktensorvar._data.labels import Labels
from sktensorvar._data.request import Request
from sktensorvar._data.sample import Sample
from sktensorvar._data.scaling import Scaling
from sktensorvar._forecasting.ceiling import Ceiling
from sktensorvar._forecasting.integrated import IntegratedDraws, Integration, bridge
from sktensorvar._forecasting.predictive import Predictive
from sktensorvar._forecasting.strain import Drivers
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._sampler.block import Snapshot
from sktensorvar._sampler.workers import Workers
from sktensorvar._structural.identification import Identification
from sktensorvar._structural.scheme import Scheme
from sktensorvar._structural.system import ShockSystem
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Arrays

# A forecast knows the missing values this far back, which the growth of annual means needs.
RECENT_ROWS = 24
# A longer ragged end is kept too, as far as its draws fit in this many numbers.
_MOST_RECENT_NUMBERS = 20_000_000
_MOST_REPLAYED = 48


@dataclass(frozen=True)
class Fit:
    """It is safe from a later `set_params`. The last three have one entry for each chain."""

    sample: Sample
    scaling: Scaling
    exog_scaling: Scaling
    draws: Draws
    structure: dict[str, Any]
    feature_columns: pd.Index | None
    vector_target: bool
    description: str
    bounded: bool  # whether future variances have a ceiling
    snapshots: list[Snapshot]
    means: list[Arrays]
    histories: list[Arrays]

    @cached_property
    def estimates(self) -> Estimates:
        names = self.means[0].keys() & {"log_variance", "outliers", "outlier_chance"}
        means = {name: np.mean([own[name] for own in self.means], axis=0) for name in names}
        return Estimates(
            self.draws, means, self.histories, self.sample, self.scaling, self.exog_scaling
        )

    @property
    def seed(self) -> int:
        # Where the first chain's generator ended is as good a seed as any, and new for each fit.
        return self.snapshots[0].generator["state"]["state"]

    def project(
        self, request: Request, integration: Integration | None = None
    ) -> tuple[Predictive, Scaling]:
        """The forecast, and its way to the units of `request`: the series', or their sums'."""
        self.sample.require_true_lags()
        n_replayed = self._replayed_rows(request)
        n_rows = min(self._start_rows(request) + n_replayed, len(self.sample.table))
        if integration is None:
            draws, scaling, known = self.draws, self.scaling, self.sample.series
            start = self.last_rows(n_rows, list(range(draws.n_series)))
        else:
            draws, scaling, start = self._integrate(integration, n_rows)
            known = integration.sums
        aggregates = self._aggregates(n_replayed, integration is not None)
        history = np.vstack([known[len(known) - n_replayed :], request.history])
        exog = np.vstack([self.sample.exog[len(self.sample.exog) - n_replayed :], request.exog])
        working = replace(
            request,
            history=scaling.to_working(hide(history, aggregates)),
            exog=self.exog_scaling.to_working(exog),
            conditions=scaling.to_working(request.conditions),
            averages=tuple(own.in_working_units(scaling) for own in request.averages),
            stds=request.stds / scaling.scale,
            restrictions=tuple(
                map(scaling.restriction_to_working, restrictions_of(history, aggregates))
            ),
        )
        if n_replayed:
            draws, start = draws.rewound(n_replayed), start[:, :-n_replayed]
        chosen, drivers = self._drivers(request)
        if chosen is not None:
            draws, start = draws.part(chosen), start[chosen] if len(start) > 1 else start
        widest = np.inf if integration is None else integration.widest_shocks / scaling.scale
        ceiling = self._ceiling(widest) if self.bounded else None
        unsettled = integration is not None and integration.doubts_jumps and integration.orders > 0
        outliers = self.outlier_scales, unsettled
        return Predictive(draws, start, working, self.seed, ceiling, *outliers, drivers), scaling

    def identify(self, scheme: Scheme, workers: Workers) -> Identification:
        self.sample.require_true_lags()
        own = self.estimates
        data = own.completed, own.drawn, self.scaling, self.exog_scaling, self.means, own.outliers
        return scheme.identify(
            ShockSystem(self.draws, *data, self.seed, np.arange(len(self.draws)), workers)
        )

    def _drivers(self, request: Request) -> tuple[Any, Drivers]:
        """With the draws that they belong to, if an identification has chosen among them."""
        series, variances = self.sample.labels.series, np.exp(self.estimates.log_variance)
        if request.shocks is None:
            return None, Drivers(series, series, variances)
        found = self.identify(Scheme(**request.identification), request.workers)
        named = Labels(len(found.names), found.names, None, None).positions_of(
            request.shocks, "shocks"
        )
        with single_threaded_blas():
            directions = [
                batch.contemporaneous() @ found.impact(part, batch)[..., named]
                for part, batch in found.system.batches(0)
            ]
        return found.system.chosen, Drivers(
            found.names[named], series, variances, np.vstack(directions)
        )

    @property
    def outlier_scales(self) -> Array | None:
        return self.histories[0].get("outlier_scales")

    def _ceiling(self, widest: Array | float) -> Ceiling:
        """`widest` is in the series' working units, and an unrestricted H has its own scale."""
        impacts = np.diag(self.draws.part(np.arange(0, len(self.draws), 50)).impact().mean(axis=0))
        log_variance = np.mean([means["log_variance"] for means in self.means], axis=0)
        return Ceiling.of(log_variance, (widest / impacts) ** 2)

    @property
    def parts(self) -> list[tuple["Fit", float]]:
        """With their weights, as a pool has them."""
        return [(self, 1.0)]

    def _aggregates(self, n_rows: int, of_sums: bool) -> list[Aggregate]:
        """For a table that starts with this many of the last rows."""
        first = len(self.sample.series) - n_rows
        return [
            replace(own.from_row(first), order=0 if of_sums else own.order)
            for own in self.sample.aggregates
        ]

    @cached_property
    def _ragged(self) -> Any:
        return np.argmax(~np.isnan(self.sample.series[::-1]), axis=0)

    def _start_rows(self, request: Request) -> int:
        """Enough for the lags, the ragged end, and the means that a scenario fixes."""
        most = _MOST_RECENT_NUMBERS // (len(self.draws) * self.draws.n_series)
        ragged = min(int(self._ragged.max()), most)
        periods = (ragged + len(own.weights) for own in self.sample.aggregates)
        begun = (-own.start for own in request.averages)
        return max([RECENT_ROWS, self.draws.n_lags + 2, ragged, *periods, *begun])

    def _replayed_rows(self, request: Request) -> int:
        """Fitted rows that are taken as history, since a later value tells of their gaps."""
        counts, told = [0], np.sum(~np.isnan(request.history), axis=0) > 0
        for mean in request.averages:
            count = -mean.start - len(request.history)
            if count > 0 and self.sample.missing[-count:, mean.series].any():
                counts.append(count)
                told[mean.series] = True
        for own in self.sample.aggregates:
            counts.append(told[own.series] * (self._ragged[own.series] + own.span))
        return int(max(0, min(max(counts), _MOST_REPLAYED, len(self.sample.exog) - 2)))

    def last_rows(self, count: int, series: list[int]) -> Array:
        """(D, count, series) in working units, or just one table if nothing in it is missing."""
        rows = self.scaling.to_working(self.estimates.completed.table[-count:])[None, :, series]
        missing = self.estimates.drawn
        if not missing[-count:, series].any():
            return rows
        numbers = (missing.cumsum() - 1).reshape(missing.shape)[-count:, series]
        return np.where(missing[-count:, series], self.draws.missing()[:, numbers], rows)

    def _integrate(self, integration: Integration, n_rows: int) -> tuple[Draws, Scaling, Array]:
        orders, own = integration.orders, self.scaling.followed_by(integration.units)
        drift = np.where(orders > 0, own.centre / own.scale, 0)
        centre = np.where(orders > 0, np.nanmean(integration.sums, axis=0), own.centre)
        scaling, n_lags = Scaling(centre, own.scale), self.draws.n_lags + int(orders.max())
        hidden = {each.series: each for each in self._aggregates(len(integration.sums), True)}
        sums = scaling.to_working(hide(integration.sums, hidden.values()))
        start = sums[None, -max(n_rows, n_lags) :]
        incomplete = np.flatnonzero(np.isnan(start[0]).any(axis=0))
        start = start.repeat(len(self.draws) if len(incomplete) else 1, axis=0)
        for k in incomplete.tolist():
            differences = self.last_rows(len(self.sample.table), [k])[..., 0] + drift[k]
            if k in hidden:
                differences = own.centre[k] + own.scale[k] * (differences - drift[k])
                paths = hidden[k].paths(integration.sums[:, k], differences, orders[k])
                start[..., k] = (paths[:, -start.shape[1] :] - centre[k]) / own.scale[k]
            else:
                start[..., k] = bridge(sums[:, k], differences, orders[k], start.shape[1])
        return (
            IntegratedDraws(self.draws.stored, len(orders), n_lags, orders, drift),
            scaling,
            start,
        )
