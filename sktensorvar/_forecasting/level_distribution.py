"""The predictive distribution of levels, where some series are modelled in logs or growth rates."""

from functools import partial

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.distribution import Horizons, PathDistribution
from sktensorvar._forecasting.mixture import NormalMixture
from sktensorvar._transformation.levels import completed_levels, to_levels
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array

# A quantile comes from paths if the share at a limit exceeds half of this, or of its own tail.
_FEW = 0.1


class LevelDistribution(PathDistribution):
    """The predictive distribution of levels, where the VAR forecasts some logs or growth rates.

    A logged series has exact quantiles and densities, from the VAR's normal mixture. Its moments
    and CRPS come from simulated paths. Paths are also used for a level that compounds growth rates,
    and for one that reaches a limit where the model has shadow values. A limit without shadow
    values just clips the paths. An outcome at a limit is scored by the mass of the paths there.
    """

    def __init__(
        self,
        mixture: NormalMixture,
        transformation: Transformation,
        observed: Array,
        constraints: Constraints,
    ) -> None:
        self.mixture, self._limits = mixture, constraints.limits(mixture.mean.shape)
        self._links, self._compounded = transformation.links, transformation.compounded
        self._rests = transformation.limits
        rows = mixture.last_rows.mapped(
            partial(completed_levels, transformation, observed=observed)
        )
        recent = rows.last(max(1, constraints.reach)).table()
        free = to_levels(transformation, mixture.paths(), recent[:, -1:])
        super().__init__(constraints.enforced(recent, free), rows)
        self.last_free_paths = free[:, -1].copy()

        # These are (S, N).
        is_cut = ((free < self._limits[0]) | (free > self._limits[1])).any(axis=0)
        del free
        in_sums = np.isin(range(is_cut.shape[1]), [k for r in constraints.sums for k in r.series])
        is_cut |= np.isfinite(transformation.bounds).any(axis=0)
        in_cut_sums = in_sums & is_cut.any(axis=0)
        self._at_limit = np.maximum(mixture.at_limit, self._compounded | in_cut_sums)
        held = (mixture.at_limit > 0) | in_cut_sums
        # Antithetic paths would also miss a constraint on a weighted sum that involves logs.
        held[:, [k for rule in constraints.sums if not rule.is_mean for k in rule.series]] = True
        self._by_paths_alone = self._compounded | held
        self._by_paths = self._links.logged | is_cut | self._by_paths_alone
        # Each path's reflection about its mean (its antithetic path) is equally likely, and cancels
        # most of its noise. At a limit, though, it would miss a condition on a mean.
        mirrored = mixture.scaling.to_user((2 * mixture.means - mixture.draws).swapaxes(0, 1))
        mirrored = to_levels(transformation, mirrored, recent[:, -1:])
        np.clip(mirrored, *self._limits, out=mirrored)
        mirrored[:, held] = self._paths[:, held]
        means, self.std_of_paths = np.empty((2, *held.shape))
        for step in range(len(means)):
            both = np.vstack([self._paths[:, step], mirrored[:, step]])
            means[step], self.std_of_paths[step] = both.mean(axis=0), both.std(axis=0)
        self.mean = np.where(self._by_paths, means, mixture.mean)

    def std(self) -> Array:
        if self._by_paths.all():
            return self.std_of_paths
        return np.where(self._by_paths, self.std_of_paths, self.mixture.std())

    def quantile(self, probability: float, series: list[int]) -> Array:
        values = self._links[series].levels(self.mixture.quantile(probability, series))
        # The mixture's quantiles have less noise, and serve while few paths are at a limit.
        few = min(probability, 1 - probability, _FEW) / 2
        for place, cells in enumerate(self._at_limit.T[series] > few):
            if cells.any():
                values[cells, place] = super().quantile(probability, [series[place]])[cells, 0]
        return np.clip(values, *self._limits[..., series])

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        by_paths = self._by_paths[np.subtract(horizons, 1)]
        exact = self.mixture.crps(horizons, self._undifferenced(actual))
        return np.where(by_paths, super()._crps(horizons, actual), exact)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        by_paths = self._by_paths_alone[np.subtract(horizons, 1)] | self._links.excludes(actual)
        exact = self.mixture.pit(horizons, self._undifferenced(actual))
        return np.where(by_paths, super()._pit(horizons, actual), exact)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = self.mixture.marginal(horizons, self._undifferenced(actual))
        values = self._with_masses(horizons, actual, values + self._log_slopes(horizons, actual))
        return np.where(self._links.excludes(actual), np.nan, values), errors

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        values, errors = self.mixture.joint(horizons, self._undifferenced(actual), series, weights)
        changes = self._log_slopes(horizons, actual)
        if self._rests is not None and self._rests.sides(actual).any():
            # Each series at a limit has its mass, and the dependence is that of the shadows.
            free = self.mixture.marginal(horizons, self._undifferenced(actual))[0]
            changes = self._with_masses(horizons, actual, free + changes) - free
        values = values + changes[:, series].sum(axis=1)
        return np.where(self._links.excludes(actual)[:, series].any(axis=1), np.nan, values), errors

    def _with_masses(self, horizons: Horizons, actual: Array, densities: Array) -> Array:
        """Replace the log `densities` of the outcomes that are at a limit.

        A rate rests anywhere in a band at its limit, so the mass of its shadow there and beyond is
        spread over that band. At an exact limit, the score is the log of the mass itself.
        """
        if self._rests is None or not (sides := self._rests.sides(actual)).any():
            return densities
        side, series = (sides > 0).astype(int), np.arange(actual.shape[1])
        width, limit = self._rests.width[side, series], self._rests.usual[side, series]
        edges = np.where(sides == 0, actual, limit - sides * width)
        below = self.mixture.pit(horizons, self._undifferenced(edges))
        masses = np.maximum(np.where(sides < 0, below, 1 - below), np.finfo(float).tiny)
        band = np.where(width > 0, width, 1)
        # An outcome that has passed the band has only the shadow's density.
        is_in_band = (sides != 0) & (np.abs(actual - limit) <= width)
        return np.where(is_in_band, np.log(masses / band), densities)

    def _undifferenced(self, actual: Array) -> Array:
        """Convert outcomes to logs or growth rates, for the series that are forecast as such."""
        # An outcome that has no log has a forecast error like any other, but no density.
        values = np.where(self._links.excludes(actual), 0, self._links.of(actual))
        values[:, self._compounded] /= self.last_rows.first[-1, self._compounded]
        return values - self._compounded

    def _log_slopes(self, horizons: Horizons, actual: Array) -> Array:
        """Return the log Jacobians that turn densities of logs or growth rates into ones of levels.

        A growth rate gives the level only if the previous level is known. So a series modelled in
        growth rates gets NaN beyond the first step, or if its last level is uncertain.
        """
        last = self.last_rows.last(1).table()[:, 0]
        tells = np.equal(horizons, 1)[:, None] & (np.ptp(last, axis=0) == 0)
        divisors = np.where(self._compounded, np.where(tells, np.abs(last[0]), np.nan), 1)
        slopes = np.where(self._links.excludes(actual), 1, self._links.slopes(actual))
        return -np.log(slopes * divisors)
