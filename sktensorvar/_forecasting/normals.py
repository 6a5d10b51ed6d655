"""An equally weighted mixture of normal distributions, for each step and series."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import erf, ndtr

from sktensorvar._forecasting.strain import Strain
from sktensorvar._kernels.mixture import mixture_quantiles
from sktensorvar._typing import Array

# The CRPS pairs each draw with this many others. The error is far below that of the draws.
_PARTNERS = 8


class Normals(ABC):
    """`means`, `variances` and `paths` are (S, D, N): steps, draws and series.

    `recent` (D or 1, rows, N) holds the last rows before them, with any missing values drawn.
    """

    means: Array
    variances: Array
    paths: Array
    recent: Array
    strain: Strain | None = None

    @abstractmethod
    def marginal_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        """Each series' log density and its Monte Carlo error, for one outcome per horizon."""

    @abstractmethod
    def joint_log_density(
        self,
        horizons: Sequence[int],
        outcomes: Array,
        series: Sequence[int],
        weights: Array | None = None,
    ) -> tuple[Array, Array]:
        """The log density of each outcome's `series` together, and its Monte Carlo error.

        With `weights` (L, N), which add up to one, an outcome is a mean of its last L rows.
        """

    def variance(self) -> Array:
        pairs = zip(self.means, self.variances, strict=True)
        return np.array([means.var(axis=0) + variances.mean(axis=0) for means, variances in pairs])

    def quantile(self, probability: float, series: Sequence[int] | slice = slice(None)) -> Array:
        return np.array(
            [
                mixture_quantiles(means[:, series], variances[:, series], probability)
                for means, variances in zip(self.means, self.variances, strict=True)
            ]
        )

    def cdf(self, horizons: Sequence[int], outcomes: Array) -> Array:
        steps = np.subtract(horizons, 1)
        scores = (outcomes[:, None] - self.means[steps]) / np.sqrt(self.variances[steps])
        return ndtr(scores).mean(axis=1)

    def crps(self, horizons: Sequence[int], outcomes: Array) -> Array:
        """E|X − y| − E|X − X′|/2, where X and X′ are independent draws from the mixture."""
        steps, count = np.subtract(horizons, 1), self.means.shape[1]
        # Shuffled, so that partners are a fair sample of the others, near and far in the chain.
        order = np.random.default_rng(0).permutation(count)
        means, variances = self.means[steps][:, order], self.variances[steps][:, order]

        def distance_to_partner(shift: int) -> Array:
            other_means, other_variances = (np.roll(v, shift, axis=1) for v in (means, variances))
            return _mean_size(means - other_means, variances + other_variances)

        shifts = range(1, min(_PARTNERS + 1, count))
        spread = distance_to_partner(0) / count
        for shift in shifts:
            spread += distance_to_partner(shift) * (1 - 1 / count) / len(shifts)
        return _mean_size(means - outcomes[:, None], variances) - spread / 2


def moving_sums(before: Array, rows: Array, weights: Array) -> Array:
    """Of `rows` (…, S, N) after `before`, with the first of `weights` (L, N) on the latest row."""
    before = before[..., before.shape[-2] + 1 - len(weights) :, :]
    before = np.broadcast_to(before, (*rows.shape[:-2], *before.shape[-2:]))
    table, steps = np.concatenate([before, rows], axis=-2), rows.shape[-2]
    return np.sum([own * table[..., k : k + steps, :] for k, own in enumerate(weights[::-1])], 0)


def _mean_size(means: Array, variances: Array) -> Array:
    """E|X| for normal X, averaged over the draws on the second axis."""
    scores = means / np.sqrt(2 * variances)
    sizes = means * erf(scores) + np.sqrt(2 * variances / np.pi) * np.exp(-(scores**2))
    return sizes.mean(axis=1)
