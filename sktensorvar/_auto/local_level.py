"""A Gaussian unobserved-components model of one series: level, seasons, regressors and noise.

    z_t = μ_t + s_t + x_t′β + ε_t,    μ_t = μ_{t−1} + η_t,    s_t = s_{t−m} + ω_t.

With μ and s side by side in order of time, their precision is banded. Variances are relative to
σ², which is integrated out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from sktensorvar._typing import Array

# The precision of the flat priors on the first level, the drift and the user's regressors.
FLAT = 1e-9


class Variances(NamedTuple):
    noise: float  # of ε, and η has variance 1 − noise
    drift: float  # of ω
    pattern: float  # of the first cycle's s


class Weights(NamedTuple):
    """Factors on each row's precision of the noise ε, the level shock η and the seasonal shock ω.

    They downweight outliers, breaks and moved seasons. A missing value has a noise weight of zero.
    """

    noise: Array
    level: Array
    seasons: Array | float = 1.0


@dataclass(frozen=True)
class LocalLevel:
    """The posterior of a series' level, seasons and regression effects, for given variances.

    `values` is the series, and `precisions` has the prior precision of the coefficient on each
    column of `regressors`. `period` is the number of rows in a seasonal cycle, or 1 for no seasons.
    """

    values: Array
    period: int
    regressors: Array
    precisions: Array
    variances: Variances
    weights: Weights

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, comparable only among models with the same `weights`."""
        noise, level, seasons = self._precisions
        priors = np.concatenate([noise[noise > 0], level, seasons, self.precisions])
        posterior = 2 * np.log(self._factor[0]).sum() + np.linalg.slogdet(self._information)[1]
        return float(np.log(priors).sum() - posterior - self.count * np.log(self.scale)) / 2

    @property
    def count(self) -> int:
        """The residual degrees of freedom."""
        return max(1, int(np.sum(self.weights.noise > 0) - 1 - np.sum(self.precisions <= FLAT)))

    @cached_property
    def scale(self) -> float:
        """The estimate of the variance scale σ², floored since an exact pattern leaves no error."""
        gram = self._gram
        return max(float(gram[0, 0] - gram[0, 1:] @ self.effects) / self.count, 1e-12)

    @cached_property
    def effects(self) -> Array:
        return np.asarray(np.linalg.solve(self._information, self._gram[1:, 0]))

    @property
    def effect_errors(self) -> Array:
        return np.sqrt(self.scale * np.diag(np.linalg.inv(self._information)))

    @cached_property
    def states(self) -> Array:
        """The posterior means of the level μ and the seasonal term s, stacked as two rows."""
        states = (self._smoothed @ np.append(1, -self.effects)).reshape(len(self.values), -1).T
        return np.vstack([states, 0 * states])[:2]

    @property
    def errors(self) -> tuple[Array, Array]:
        """The posterior means of the noise ε and the level shocks η."""
        noise = self.values - self.states.sum(axis=0) - self.regressors @ self.effects
        return noise, np.diff(self.states[0], prepend=self.states[0, 0])

    def last_cycle_covariance(self) -> Array:
        """Return the posterior covariance of the last cycle's seasonal terms, less their mean."""
        units = np.zeros((self._factor.shape[1], self.period))
        units[1::2][-self.period :] = np.eye(self.period) - 1 / self.period
        return self.scale * units.T @ self._solve(units)

    def products(self, columns: Array) -> Array:
        """Return the cross-products of the series and the candidate regressors in `columns`.

        The level, the seasons and the model's own regressors are partialled out first.
        """
        both, known = np.column_stack([self._table, columns]), 1 + self.regressors.shape[1]
        gram = self._products(both, self._smooth(both))
        kept, cross = np.r_[0, known : len(gram)], gram[1:known]
        cross = cross[:, kept]
        return gram[np.ix_(kept, kept)] - cross.T @ np.linalg.solve(self._information, cross)

    @cached_property
    def _precisions(self) -> tuple[Array, Array, Array]:
        (noise, drift, pattern), n = self.variances, len(self.values)
        level = np.append(FLAT, self.weights.level[1:] / (1 - noise))
        seasons = np.where(np.arange(n) < self.period, 1 / pattern, self.weights.seasons / drift)
        return self.weights.noise / noise, level, seasons[: n * (self.period > 1)]

    @cached_property
    def _factor(self) -> Array:
        (noise, level, seasons), m = self._precisions, self.period
        step = 1 + (m > 1)
        bands = np.zeros((1 + step * m, step * len(noise)))
        bands[0, ::step] = noise + level + np.append(level[1:], 0)
        bands[step, :-step:step] = -level[1:]
        if m > 1:
            bands[0, 1::2] = noise + seasons + np.append(seasons[m:], np.zeros(m))
            bands[1, ::2], bands[-1, 1 : -2 * m : 2] = noise, -seasons[m:]
        return np.asarray(cholesky_banded(bands, lower=True, check_finite=False))

    def _solve(self, right: Array) -> Array:
        return np.asarray(cho_solve_banded((self._factor, True), right, check_finite=False))

    def _smooth(self, columns: Array) -> Array:
        weighted = self._precisions[0][:, None] * columns
        return self._solve(weighted.repeat(1 + (self.period > 1), axis=0))

    def _products(self, columns: Array, smoothed: Array) -> Array:
        left = columns - smoothed.reshape(len(columns), -1, columns.shape[1]).sum(axis=1)
        return columns.T * self._precisions[0] @ left

    @cached_property
    def _table(self) -> Array:
        return np.column_stack([self.values, self.regressors])

    @cached_property
    def _smoothed(self) -> Array:
        return self._smooth(self._table)

    @cached_property
    def _gram(self) -> Array:
        return self._products(self._table, self._smoothed)

    @cached_property
    def _information(self) -> Array:
        return self._gram[1:, 1:] + np.diag(self.precisions)
