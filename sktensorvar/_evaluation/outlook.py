"""The forecast of a pipeline's last step, in the units and columns of the data being scored."""

import numpy as np

from sktensorvar._forecasting.outlook import Horizons, MixtureOutlook, Outlook, PathOutlook
from sktensorvar._pipelines.transform import Transform
from sktensorvar._typing import Array


class TransformedOutlook(PathOutlook):
    """A forecast of transformed series: paths are taken back, and densities get the Jacobian."""

    def __init__(self, inner: MixtureOutlook | PathOutlook, transform: Transform) -> None:
        self._inner, self._transform = inner, transform
        super().__init__(transform.inverse(inner.paths()))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        log_slopes = _log_slopes(self._transform.jacobians(actual))
        if log_slopes is None:
            return super()._marginal(horizons, actual)
        values, errors = self._inner.marginal(horizons, self._transform.forward(actual))
        return values + log_slopes, errors

    def _joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        jacobians = self._transform.jacobians(actual)
        if len(series) < actual.shape[1] and _log_slopes(jacobians) is None:
            return super()._joint(horizons, actual, series)
        values, errors = self._inner.joint(horizons, self._transform.forward(actual), series)
        return values + np.linalg.slogdet(jacobians[:, series][:, :, series]).logabsdet, errors


def _log_slopes(jacobians: Array) -> Array | None:
    """None if the series were mixed, so that none has a density of its own."""
    if (jacobians * (1 - np.eye(jacobians.shape[1]))).any():
        return None
    return np.log(np.abs(np.diagonal(jacobians, axis1=1, axis2=2)))


def outlook_through(inner: MixtureOutlook | PathOutlook, transform: Transform) -> Outlook:
    if not transform.steps:
        return inner
    if not transform.keeps_width:
        return Outlook(transform.inverse(inner.paths()).mean(axis=0))
    mean, std = inner.means[0], inner.std()[0]
    rescaling = transform.as_rescaling(np.vstack([mean - std, mean + std, *inner.paths()[:20]]))
    # Levels are no mixture of normals that another scaling could take over.
    if rescaling is None or type(inner) is not MixtureOutlook:
        return TransformedOutlook(inner, transform)
    return MixtureOutlook(inner.normals, inner.scaling.followed_by(rescaling))
