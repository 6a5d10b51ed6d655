"""Forecasts in the form that scores need: in the units and columns of the data being scored.

Every method takes a list of horizons, and the outcomes at them as one row each. It returns one row
per horizon, with NaN for what this kind of forecast cannot tell.
"""

from collections.abc import Sequence

import numpy as np

from sktensorvar._data.scaling import Scaling
from sktensorvar._evaluation.transform import Transform
from sktensorvar._results.forecast import Forecast
from sktensorvar._typing import Array

Horizons = Sequence[int]


class Outlook:
    """Means alone, as a table (steps, N)."""

    def __init__(self, means: Array) -> None:
        self._means = means

    def mean(self, horizons: Horizons) -> Array:
        return self._means[np.subtract(horizons, 1)]

    def crps(self, horizons: Horizons, actual: Array) -> Array:
        return np.full(actual.shape, np.nan)

    def pit(self, horizons: Horizons, actual: Array) -> Array:
        """The probability of an outcome below the actual one."""
        return np.full(actual.shape, np.nan)

    def marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        """Each series' log density, and its Monte Carlo error."""
        return np.full(actual.shape, np.nan), np.full(actual.shape, np.nan)

    def joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        """The log density of some series together, and its error. `actual` still has them all."""
        return np.full(len(actual), np.nan), np.full(len(actual), np.nan)


class MixtureOutlook(Outlook):
    """A model's own mixture of normals. `rescaling` takes its units on to those of the data."""

    def __init__(self, forecast: Forecast, rescaling: Scaling | None = None) -> None:
        self._predictive, own = forecast._predictive, forecast._scaling
        self._scaling = own if rescaling is None else own.followed_by(rescaling)
        super().__init__(self._scaling.to_user(self._predictive.means.mean(axis=1)))

    def crps(self, horizons: Horizons, actual: Array) -> Array:
        working = self._scaling.to_working(actual)
        return self._scaling.scale * self._predictive.crps(horizons, working)

    def pit(self, horizons: Horizons, actual: Array) -> Array:
        return self._predictive.cdf(horizons, self._scaling.to_working(actual))

    def marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        working = self._scaling.to_working(actual)
        values, errors = self._predictive.marginal_log_density(horizons, working)
        return values - np.log(self._scaling.scale), errors

    def joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        working = self._scaling.to_working(actual)
        values, errors = self._predictive.joint_log_density(horizons, working, series)
        return values - np.log(self._scaling.scale[series]).sum(), errors


class TransformedOutlook(Outlook):
    """A forecast of transformed series: paths are taken back, and densities get the Jacobian."""

    def __init__(self, forecast: Forecast, transform: Transform) -> None:
        self._inner, self._transform = MixtureOutlook(forecast), transform
        self._paths = np.sort(transform.inverse(forecast.samples), axis=0)
        super().__init__(self._paths.mean(axis=0))

    def crps(self, horizons: Horizons, actual: Array) -> Array:
        paths, count = self._paths[:, np.subtract(horizons, 1)], len(self._paths)
        # Half the mean distance between two different paths, from their order.
        weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
        return np.abs(paths - actual).mean(axis=0) - np.tensordot(weights, paths, 1)

    def pit(self, horizons: Horizons, actual: Array) -> Array:
        return np.mean(self._paths[:, np.subtract(horizons, 1)] < actual, axis=0)

    def marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        log_slopes = _log_slopes(self._transform.jacobians(actual))
        if log_slopes is None:
            return super().marginal(horizons, actual)
        values, errors = self._inner.marginal(horizons, self._transform.forward(actual))
        return values + log_slopes, errors

    def joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        jacobians = self._transform.jacobians(actual)
        if len(series) < actual.shape[1] and _log_slopes(jacobians) is None:
            return super().joint(horizons, actual, series)
        values, errors = self._inner.joint(horizons, self._transform.forward(actual), series)
        return values + np.linalg.slogdet(jacobians[:, series][:, :, series]).logabsdet, errors


def _log_slopes(jacobians: Array) -> Array | None:
    """None if the series were mixed, so that none has a density of its own."""
    if (jacobians * (1 - np.eye(jacobians.shape[1]))).any():
        return None
    return np.log(np.abs(np.diagonal(jacobians, axis1=1, axis2=2)))


def outlook_through(forecast: Forecast, transform: Transform) -> Outlook:
    """The forecast of a pipeline's last step, as a forecast of the columns that it selects."""
    if not transform.steps:
        return MixtureOutlook(forecast)
    if not transform.keeps_width:
        return Outlook(transform.inverse(forecast.samples).mean(axis=0))
    mean, std = np.asarray(forecast.mean), np.asarray(forecast.std)
    probe = np.vstack([mean[0] - std[0], mean[0] + std[0], *forecast.samples[:20]])
    rescaling = transform.as_rescaling(probe)
    if rescaling is None:
        return TransformedOutlook(forecast, transform)
    return MixtureOutlook(forecast, rescaling)
