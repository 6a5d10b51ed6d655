"""A forecast of levels, from one of the logs or growth rates of some of them."""

import numpy as np

from sktensorvar._data.codes import logged_and_compounded
from sktensorvar._data.scaling import Scaling
from sktensorvar._forecasting.normals import Normals
from sktensorvar._forecasting.outlook import Horizons, MixtureOutlook, crps_of_paths
from sktensorvar._typing import Array

# Paths stop here, so that sums of their squares stay finite. The forecast then warns.
_LARGEST = 1e140


class LevelOutlook(MixtureOutlook):
    """`observed` (rows, N) holds the levels up to the origin, and `bounds` (2, N) their limits.

    Quantiles and densities carry over from a log exactly. Its moments and CRPS come from paths, as
    does everything about a level that compounds a growth rate. A path that would cross a bound
    stands at it, which leaves the density inside the bounds as it is.
    """

    def __init__(
        self, normals: Normals, scaling: Scaling, codes: list[int], observed: Array, bounds: Array
    ) -> None:
        super().__init__(normals, scaling)
        self._logged, self._compounded = logged_and_compounded(codes)
        self._bounds = bounds
        self._by_paths = self._logged | self._compounded | np.isfinite(bounds).any(axis=0)
        self._recent = completed_levels(super().recent(), codes, observed, bounds)
        free = self._levels_of(normals.paths)
        self._paths = np.clip(free, *bounds)
        # Each path's mirror image is as likely, and cancels most of its noise.
        mirrored = np.clip(self._levels_of(2 * normals.means - normals.paths), *bounds)
        both = np.vstack([self._paths, mirrored])[..., self._by_paths]
        self._std = super().std()
        self.means[:, self._by_paths], self._std[:, self._by_paths] = both.mean(0), both.std(0)
        self.last_free_paths = free[:, -1].copy()

    def std(self) -> Array:
        return self._std

    def quantile(self, probability: float, series: list[int]) -> Array:
        values, logged = super().quantile(probability, series), self._logged[series]
        values[:, logged] = _exponential(values[:, logged])
        for place in np.flatnonzero(self._compounded[series]):
            values[:, place] = np.quantile(self._paths[:, :, series[place]], probability, axis=0)
        return np.clip(values, *self._bounds[:, series])

    def paths(self) -> Array:
        return self._paths.copy()

    def recent(self) -> Array:
        return self._recent

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = crps_of_paths(self._paths[:, np.subtract(horizons, 1)], actual)
        return np.where(self._by_paths, of_paths, super()._crps(horizons, self._inner(actual)))

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        of_paths = np.mean(self._paths[:, np.subtract(horizons, 1)] < actual, axis=0)
        return np.where(self._compounded, of_paths, super()._pit(horizons, self._inner(actual)))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = super()._marginal(horizons, self._inner(actual))
        values += self._log_slopes(horizons, actual)
        return values, np.where(np.isnan(values), np.nan, errors)

    def joint_of_means(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        values, errors = super().joint_of_means(horizons, self._inner(actual), series, weights)
        values += self._log_slopes(horizons, actual)[:, series].sum(axis=1)
        return values, np.where(np.isnan(values), np.nan, errors)

    def _levels_of(self, working: Array) -> Array:
        levels = self.scaling.to_user(working.transpose(1, 0, 2))
        levels[..., self._logged] = _exponential(levels[..., self._logged])
        last = self._recent[:, -1, self._compounded]
        for step in levels.transpose(1, 0, 2):
            with np.errstate(over="ignore"):
                last = np.clip(last * (1 + step[:, self._compounded]), -_LARGEST, _LARGEST)
            step[:, self._compounded] = last
        return levels

    def _inner(self, actual: Array) -> Array:
        """Outcomes as the mixture describes them."""
        if (actual[:, self._logged] <= 0).any():
            raise ValueError("An outcome is not positive, though its series' code takes its log.")
        inner = actual.copy()
        inner[:, self._logged] = np.log(actual[:, self._logged])
        inner[:, self._compounded] /= self._recent[0, -1, self._compounded]
        return inner - self._compounded

    def _log_slopes(self, horizons: Horizons, actual: Array) -> Array:
        """A growth rate tells its level only one step after a level that is known."""
        last = self._recent[:, -1]
        tells = np.equal(horizons, 1)[:, None] & (np.ptp(last, axis=0) == 0)
        divisors = np.where(self._compounded, np.where(tells, np.abs(last[0]), np.nan), 1)
        return -np.log(np.where(self._logged, actual, divisors))


def completed_levels(sums: Array, codes: list[int], observed: Array, bounds: Array) -> Array:
    """The last rows of `observed`, with gaps filled from draws (D, rows, N) of their sums."""
    logged, compounded = logged_and_compounded(codes)
    levels = sums.copy()
    levels[..., logged] = _exponential(sums[..., logged])
    last, *rows = np.pad(observed, [(1, 0), (0, 0)], constant_values=np.nan)[-sums.shape[1] - 1 :]
    for row, known in enumerate(rows):
        drawn = np.where(compounded, last * (1 + sums[:, row]), levels[:, row])
        levels[:, row] = last = np.where(np.isnan(known), np.clip(drawn, *bounds), known)
    return levels


def _exponential(logs: Array) -> Array:
    return np.exp(np.minimum(logs, np.log(_LARGEST)))
