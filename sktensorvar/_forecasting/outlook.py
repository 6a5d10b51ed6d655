"""Forecasts in the user's units, in the form that tables and scores need.

Every score takes a list of horizons, and the outcomes at them as one row each. It returns one row
per horizon, with NaN for a missing outcome and for what this kind of forecast cannot tell.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sktensorvar._data.scaling import Scaling
from sktensorvar._forecasting.normals import Normals
from sktensorvar._typing import Array

Horizons = Sequence[int]


class Outlook:
    """Means alone, as a table (steps, N). A subclass scores outcomes that are complete."""

    def __init__(self, means: Array) -> None:
        self.means = means

    def mean(self, horizons: Horizons) -> Array:
        return self.means[np.subtract(horizons, 1)]

    def crps(self, horizons: Horizons, actual: Array) -> Array:
        return _masked(self._crps(horizons, self._completed(horizons, actual)), actual)

    def pit(self, horizons: Horizons, actual: Array) -> Array:
        """The probability of an outcome below the actual one."""
        return _masked(self._pit(horizons, self._completed(horizons, actual)), actual)

    def marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        """Each series' log density, and its Monte Carlo error."""
        values, errors = self._marginal(horizons, self._completed(horizons, actual))
        return _masked(values, actual), _masked(errors, actual)

    def joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        """The log density of those of `series` that have an outcome, together, and its error."""
        rows_of = defaultdict(list)
        for row, outcomes in enumerate(actual):
            rows_of[tuple(k for k in series if not np.isnan(outcomes[k]))].append(row)
        completed, results = self._completed(horizons, actual), np.full((2, len(actual)), np.nan)
        for known, rows in rows_of.items():
            if known:
                own = [horizons[row] for row in rows]
                results[:, rows] = self._joint(own, completed[rows], list(known))
        return results[0], results[1]

    def _completed(self, horizons: Horizons, actual: Array) -> Array:
        return np.where(np.isnan(actual), self.mean(horizons), actual)

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        return np.full(actual.shape, np.nan)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        return np.full(actual.shape, np.nan)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        return np.full(actual.shape, np.nan), np.full(actual.shape, np.nan)

    def _joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        return np.full(len(actual), np.nan), np.full(len(actual), np.nan)


class PathOutlook(Outlook):
    """Simulated paths (D, steps, N), which give all but densities, and the rows before them."""

    def __init__(self, paths: Array, recent: Array | None = None) -> None:
        self._paths, self._recent = paths, paths[:, :0] if recent is None else recent
        super().__init__(paths.mean(axis=0))

    def std(self) -> Array:
        return self._paths.std(axis=0)

    def quantile(self, probability: float, series: list[int]) -> Array:
        return np.quantile(self._paths[..., series], probability, axis=0)

    def paths(self) -> Array:
        return self._paths.copy()

    def recent(self) -> Array:
        return self._recent

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        return crps_of_paths(self._paths[:, np.subtract(horizons, 1)], actual)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        return np.mean(self._paths[:, np.subtract(horizons, 1)] < actual, axis=0)


class MixtureOutlook(Outlook):
    """A mixture of normals, which `scaling` takes to the user's units."""

    def __init__(self, normals: Normals, scaling: Scaling) -> None:
        self.normals, self.scaling = normals, scaling
        super().__init__(scaling.to_user(normals.means.mean(axis=1)))

    def std(self) -> Array:
        return self.scaling.scale * np.sqrt(self.normals.variance())

    def quantile(self, probability: float, series: list[int]) -> Array:
        return self.scaling.part(series).to_user(self.normals.quantile(probability, series))

    def paths(self) -> Array:
        """(D, steps, N)"""
        return self.scaling.to_user(self.normals.paths.transpose(1, 0, 2))

    def recent(self) -> Array:
        """(D or 1, rows, N): the last rows before the forecast, with missing values drawn."""
        return self.scaling.to_user(self.normals.recent)

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        return self.scaling.scale * self.normals.crps(horizons, self.scaling.to_working(actual))

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        return self.normals.cdf(horizons, self.scaling.to_working(actual))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        working = self.scaling.to_working(actual)
        values, errors = self.normals.marginal_log_density(horizons, working)
        return values - np.log(self.scaling.scale), errors

    def _joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        return self.joint_of_means(horizons, actual, series, None)

    def joint_of_means(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        """For complete outcomes, with `weights` as for the normals."""
        working = self.scaling.to_working(actual)
        values, errors = self.normals.joint_log_density(horizons, working, series, weights)
        return values - np.log(self.scaling.scale[series]).sum(), errors


def crps_of_paths(paths: Array, actual: Array) -> Array:
    """From simulated values (D, rows, N)."""
    count = len(paths)
    # Half the mean distance between two different paths, from their order.
    weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
    return np.abs(paths - actual).mean(axis=0) - np.tensordot(weights, np.sort(paths, axis=0), 1)


def _masked(scores: Array, actual: Array) -> Array:
    return np.where(np.isnan(actual), np.nan, scores)
