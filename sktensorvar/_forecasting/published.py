"""Aggregation of forecasts of hidden series, so that they can be compared with published data."""

import numpy as np

from sktensorvar._forecasting.distribution import (
    Horizons,
    PathDistribution,
    PredictiveDistribution,
    moving_sums,
)
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._typing import Array


class PublishedDistribution(PathDistribution):
    """A mixed-frequency forecast in which hidden series are aggregated as they are published.

    For example, at each month a quarterly series has its value for the three months that end there.
    """

    def __init__(self, inner: PredictiveDistribution, aggregates: tuple[Aggregate, ...]) -> None:
        n_series = inner.mean.shape[1]
        weights = np.eye(max(len(slow.weights) for slow in aggregates), 1).repeat(n_series, axis=1)
        self._inner, self._offsets = inner, np.zeros(n_series)
        for slow in aggregates:
            weights[: len(slow.weights), slow.series] = slow.weights
            self._offsets[slow.series] = slow.offset
        self._factors = weights.sum(axis=0)
        self._weights, self._slow = weights / self._factors, np.count_nonzero(weights, axis=0) > 1
        recent, count = inner.recent(), len(weights) - 1
        super().__init__(
            moving_sums(recent, inner.paths(), weights) + self._offsets,
            moving_sums(recent[:, :count], recent[:, count:], weights) + self._offsets,
        )
        self.mean = moving_sums(recent.mean(axis=0), inner.mean, weights) + self._offsets

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = super()._crps(horizons, actual)
        return np.where(self._slow, of_paths, self._inner.crps(horizons, self._as_means(actual)))

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = super()._pit(horizons, actual)
        return np.where(self._slow, of_paths, self._inner.pit(horizons, self._as_means(actual)))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = self._inner.marginal(horizons, self._as_means(actual))
        for k in np.flatnonzero(self._slow).tolist():
            values[:, k], errors[:, k] = self._joint(horizons, actual, [k], None)
        return values, errors

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        weights = self._weights if self._slow[series].any() else None
        values, errors = self._inner.joint(horizons, self._as_means(actual), series, weights)
        return values - np.log(self._factors[series]).sum(), errors

    def _as_means(self, actual: Array) -> Array:
        return (actual - self._offsets) / self._factors


def as_published(
    distribution: PredictiveDistribution, aggregates: tuple[Aggregate, ...]
) -> PredictiveDistribution:
    return PublishedDistribution(distribution, aggregates) if aggregates else distribution
