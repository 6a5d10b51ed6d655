"""A forecast of levels, from one of the logs or growth rates of some of them."""

import numpy as np
import pandas as pd

from sktensorvar._data.codes import CODES
from sktensorvar._data.scaling import Scaling
from sktensorvar._results.normals import Normals
from sktensorvar._results.outlook import Horizons, MixtureOutlook, crps_of_paths
from sktensorvar._typing import Array


class LevelOutlook(MixtureOutlook):
    """`observed` (rows, N) holds the levels up to the origin.

    Quantiles and densities carry over from a log exactly. Its moments and CRPS come from paths, as
    does everything about a level that compounds a growth rate.
    """

    def __init__(
        self,
        normals: Normals,
        scaling: Scaling,
        series: pd.Index,
        codes: list[int],
        observed: Array,
    ) -> None:
        super().__init__(normals, scaling)
        self._logged = np.array([CODES[code].logged for code in codes])
        self._compounded = np.array([CODES[code].compounded for code in codes])
        self._by_paths = self._logged | self._compounded
        with np.errstate(over="ignore", invalid="ignore"):
            self._recent = self._recent_levels(observed[-normals.recent.shape[1] - 1 :])
            self._paths = self._levels_of(normals.paths)
            # Each path's mirror image is as likely, and cancels most of its noise.
            both = np.vstack([self._paths, self._levels_of(2 * normals.means - normals.paths)])
            self.means = np.where(self._by_paths, both.mean(axis=0), self.means)
            self._std = np.where(self._by_paths, both.std(axis=0), super().std())
        stale = np.isnan(self._recent[0, -1])
        if stale.any():
            raise ValueError(
                f"The levels of {series[stale].tolist()} end too early to be compounded under "
                "code 7. Drop these series, or give them another code."
            )
        if not np.isfinite(self._std).all():
            step = np.argwhere(~np.isfinite(self._std))[0, 0] + 1
            raise FloatingPointError(
                f"The forecast of levels overflows at step {step}, because some draws are "
                "explosive. Forecast fewer steps, and check the codes."
            )

    def std(self) -> Array:
        return self._std

    def quantile(self, probability: float, series: list[int]) -> Array:
        values, logged = super().quantile(probability, series), self._logged[series]
        values[:, logged] = np.exp(values[:, logged])
        for place in np.flatnonzero(self._compounded[series]):
            values[:, place] = np.quantile(self._paths[:, :, series[place]], probability, axis=0)
        return values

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

    def _joint(self, horizons: Horizons, actual: Array, series: list[int]) -> tuple[Array, Array]:
        values, errors = super()._joint(horizons, self._inner(actual), series)
        values += self._log_slopes(horizons, actual)[:, series].sum(axis=1)
        return values, np.where(np.isnan(values), np.nan, errors)

    def _recent_levels(self, observed: Array) -> Array:
        """`observed` starts a row earlier than the result."""
        levels = super().recent()
        levels[..., self._logged] = np.exp(levels[..., self._logged])
        last = observed[0]
        for row, known in enumerate(observed[1:]):
            drawn = np.where(self._compounded, last * (1 + levels[:, row]), levels[:, row])
            levels[:, row] = last = np.where(np.isnan(known), drawn, known)
        return levels

    def _levels_of(self, working: Array) -> Array:
        levels = self.scaling.to_user(working.transpose(1, 0, 2))
        levels[..., self._logged] = np.exp(levels[..., self._logged])
        growth = np.cumprod(1 + levels[..., self._compounded], axis=1)
        levels[..., self._compounded] = self._recent[:, -1:, self._compounded] * growth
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
