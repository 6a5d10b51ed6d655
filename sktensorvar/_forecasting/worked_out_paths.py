"""Forecasts of series that are worked out from hidden ones, and conditions on them."""

from dataclasses import replace
from functools import partial

import numpy as np

from sktensorvar._forecasting.distribution import Horizons, PartlyPaths, PredictiveDistribution
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.worked_out import Workings
from sktensorvar._typing import Array


class AsWorkedOut(PartlyPaths):
    """A predictive distribution in which each hidden series gives way to the published one.

    `inner` is the forecast of the modelled series, and `observed` has the published data. A
    published value has a density where it is its hidden value plus known ones, as it is one step
    ahead.
    """

    def __init__(self, inner: PredictiveDistribution, workings: Workings, observed: Array) -> None:
        hidden, (steps, n_series) = inner.paths(), inner.mean.shape
        recent = np.broadcast_to(inner.recent(), (len(hidden), inner.last_rows.n_rows, n_series))
        whole = np.pad(observed, [(0, steps), (0, 0)], constant_values=np.nan)
        paths = workings.published(np.hstack([recent, hidden]), whole)[:, -steps:]
        last_rows = inner.last_rows.mapped(partial(workings.published, observed=observed))
        super().__init__(inner, paths, last_rows, np.isin(range(n_series), workings.series))
        known = paths - hidden
        is_known = np.ptp(known, axis=0) <= 1e-9 * np.abs(hidden).max(axis=0)
        self._known = np.where(is_known, known[0], np.nan)
        # The mean of the hidden series has less noise than that of its paths.
        means = np.vstack([recent.mean(axis=0), inner.mean])
        linear = [each.series for each in workings if each.source is None]
        self.mean[:, linear] = workings.published(means[None], whole)[0, -steps:][:, linear]

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        return self._inner.marginal(horizons, actual - self._known[np.subtract(horizons, 1)])

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        hidden = actual - self._known[np.subtract(horizons, 1)]
        values, errors = self._inner.joint(horizons, hidden, series, weights)
        return np.where(np.isnan(hidden[:, series]).any(axis=1), np.nan, values), errors


def request_of_hidden(workings: Workings, observed: Array, request: Request) -> Request:
    """Restate a forecast's new rows and conditions for the hidden series.

    `observed` has the published data, which end with those new rows.
    """
    known = np.vstack([observed, request.constraints.exact_cells(request.shape)])
    return replace(
        request,
        history=workings.hidden(observed)[len(observed) - len(request.history) :],
        constraints=workings.restated(request.constraints, known, len(observed)),
        late=workings.restated(request.late, known, len(observed)),
    )
