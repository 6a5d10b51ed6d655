"""A forecast of hidden series as one of what will be published, so that it can be scored."""

import numpy as np

from sktensorvar._data.aggregates import Aggregate
from sktensorvar._forecasting.normals import moving_sums
from sktensorvar._forecasting.outlook import Horizons, MixtureOutlook, PathOutlook
from sktensorvar._typing import Array


class PublishedOutlook(PathOutlook):
    """At each step, an aggregated series has the value of a period that would end there."""

    def __init__(self, inner: MixtureOutlook, aggregates: tuple[Aggregate, ...]) -> None:
        n_series = inner.means.shape[1]
        weights = np.eye(max(len(own.weights) for own in aggregates), 1).repeat(n_series, axis=1)
        self._inner, self._offsets = inner, np.zeros(n_series)
        for own in aggregates:
            weights[: len(own.weights), own.series] = own.weights
            self._offsets[own.series] = own.offset
        self._factors = weights.sum(axis=0)
        self._weights, self._slow = weights / self._factors, np.count_nonzero(weights, axis=0) > 1
        super().__init__(moving_sums(inner.recent(), inner.paths(), weights) + self._offsets)
        self.means = moving_sums(inner.recent().mean(axis=0), inner.means, weights) + self._offsets

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = super()._crps(horizons, actual)
        return np.where(self._slow, of_paths, self._inner.crps(horizons, self._as_means(actual)))

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = super()._pit(horizons, actual)
        return np.where(self._slow, of_paths, self._inner.pit(horizons, self._as_means(actual)))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = self._inner.marginal(horizons, self._as_means(actual))
        for k in np.flatnonzero(self._slow).tolist():
            values[:, k], errors[:, k] = self._joint(horizons, actual, [k])
        return values, errors

    def _joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        weights = self._weights if self._slow[series].any() else None
        values, errors = self._inner.joint_of_means(
            horizons, self._as_means(actual), series, weights
        )
        return values - np.log(self._factors[series]).sum(), errors

    def _as_means(self, actual: Array) -> Array:
        return (actual - self._offsets) / self._factors


def as_published(
    outlook: MixtureOutlook | PathOutlook, aggregates: tuple[Aggregate, ...]
) -> MixtureOutlook | PathOutlook:
    if aggregates and isinstance(outlook, MixtureOutlook):
        return PublishedOutlook(outlook, aggregates)
    return outlook
