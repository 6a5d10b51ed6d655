"""Converting the forecast of a pipeline's last step back to the data's units and columns."""

from dataclasses import replace

import numpy as np

from sktensorvar._forecasting.distribution import (
    Horizons,
    PathDistribution,
    PointForecast,
    PredictiveDistribution,
)
from sktensorvar._forecasting.mixture import NormalMixture
from sktensorvar._pipelines.row_steps import RowSteps
from sktensorvar._typing import Array


class PipelineDistribution(PathDistribution):
    """The predictive distribution of the original series, from a model of transformed ones.

    Simulated paths go through the inverse transformation, and densities are multiplied by the
    Jacobian.
    """

    def __init__(self, inner: PredictiveDistribution, steps: RowSteps) -> None:
        self._inner, self._steps = inner, steps
        super().__init__(steps.inverse(inner.paths()), steps.inverse(inner.recent()))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        log_slopes = _log_slopes(self._steps.jacobians(actual))
        if log_slopes is None:
            return super()._marginal(horizons, actual)
        values, errors = self._inner.marginal(horizons, self._steps.forward(actual))
        return values + log_slopes, errors

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        jacobians = self._steps.jacobians(actual)
        if len(series) < actual.shape[1] and _log_slopes(jacobians) is None:
            return super()._joint(horizons, actual, series, weights)
        values, errors = self._inner.joint(horizons, self._steps.forward(actual), series)
        return values + np.linalg.slogdet(jacobians[:, series][:, :, series]).logabsdet, errors


def _log_slopes(jacobians: Array) -> Array | None:
    """Return log |derivative| of a pipeline's transformation of each series, given its Jacobians.

    The result is None if the pipeline mixes series, as their marginal densities are then unknown.
    """
    if (jacobians * (1 - np.eye(jacobians.shape[1]))).any():
        return None
    return np.log(np.abs(np.diagonal(jacobians, axis1=1, axis2=2)))


def back_through(inner: PredictiveDistribution, steps: RowSteps) -> PredictiveDistribution:
    if not steps.steps:
        return inner
    if not steps.keeps_width:
        return PointForecast(steps.inverse(inner.paths()).mean(axis=0))
    mean, std = inner.mean[0], inner.std()[0]
    rescaling = steps.as_rescaling(np.vstack([mean - std, mean + std, *inner.paths()[:20]]))
    if rescaling is None or not isinstance(inner, NormalMixture):
        return PipelineDistribution(inner, steps)
    return replace(inner, scaling=inner.scaling.followed_by(rescaling))
