"""A predictive distribution with known amounts added, such as seasonal terms."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._forecasting.normals import Normals, moving_sums
from sktensorvar._typing import Array


class ShiftedNormals(Normals):
    """`shifts` (rows, N) ends with the last step, and goes back as far as the recent rows."""

    def __init__(self, inner: Normals, shifts: Array) -> None:
        steps = len(inner.means)
        self._inner, self._past, self._future = inner, shifts[:-steps], shifts[-steps:]
        self.means, self.paths = (own + self._future[:, None] for own in (inner.means, inner.paths))
        self.variances, self.strain = inner.variances, inner.strain
        self.recent = inner.recent + shifts[-steps - inner.recent.shape[1] : -steps]

    def marginal_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        outcomes = outcomes - self._future[np.subtract(horizons, 1)]
        return self._inner.marginal_log_density(horizons, outcomes)

    def joint_log_density(
        self,
        horizons: Sequence[int],
        outcomes: Array,
        series: Sequence[int],
        weights: Array | None = None,
    ) -> tuple[Array, Array]:
        shifts = self._future if weights is None else moving_sums(self._past, self._future, weights)
        outcomes = outcomes - shifts[np.subtract(horizons, 1)]
        return self._inner.joint_log_density(horizons, outcomes, series, weights)
