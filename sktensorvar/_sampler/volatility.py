"""The variances of the shocks."""

from typing import NamedTuple

import numpy as np

from sktensorvar._kernels import volatility as kernels
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._typing import Array, Arrays

# As a share of the series' variance. It keeps log u² finite, and is far below any real shock.
_SQUARE_OFFSET = 1e-10


class VolatilityPrior(NamedTuple):
    """μ ~ N(0, mu_variance), (1 + φ)/2 ~ Beta(phi_a, phi_b) and ±σ ~ N(0, sigma_variance)."""

    mu_variance: float = 100.0
    phi_a: float = 5.0
    phi_b: float = 1.5
    sigma_variance: float = 1.0


class StochasticVolatility(Block):
    """Log variances that follow a stationary AR(1) each."""

    def __init__(self, state: ChainState, prior: VolatilityPrior | None = None) -> None:
        self._stream = state.stream
        prior = prior or VolatilityPrior()
        if state.level_is_fixed:
            prior = prior._replace(mu_variance=0.0)
        self.mu = state.variable("sv_mu", np.log(state.start_variance))
        self.phi = state.variable("sv_phi", np.full(state.n_series, 0.9))
        self.sigma = state.variable("sv_sigma", np.full(state.n_series, 0.2))
        # A cold start holds μ through the sample, and a warm one its last row through new rows.
        known = state.variable("sv_path", self.mu[None])
        self.path = state.replace(
            "sv_path", np.pad(known, [(0, state.n_rows + 1 - len(known)), (0, 0)], mode="edge")
        )
        self._filtered = np.empty((2, state.n_series))
        self._kernel = kernels.StochasticVolatility(
            state.system,
            self.path,
            self.mu,
            self.phi,
            self.sigma,
            _SQUARE_OFFSET * state.shock_variance,
            prior._asdict(),
            _rounding_shares(state.targets / np.sqrt(state.target_variance)) * state.shock_variance,
        )

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        # Forecasts start from the distribution of h_T, not from one draw of it. Later rows can
        # then revise it, and densities have one source of noise less.
        mean, variance = self._filtered
        self._kernel.last_moments(mean, variance)
        return {
            "sv_mu": self.mu,
            "sv_phi": self.phi,
            "sv_sigma": self.sigma,
            "last_log_variance": self.path[-1],
            "filtered_mean": mean,
            "filtered_variance": variance,
        }

    def averaged(self) -> Arrays:
        return {"log_variance": self.path[1:], "log_variance_square": self.path[1:] ** 2}


def _rounding_shares(scaled: Array) -> Array:
    """The variance of the rounding of each series that often repeats a value, or else zero.

    A mean that hits that value would have shocks of zero and an unbounded likelihood, and the
    volatility would collapse in those periods. The data say only that they were below the rounding.
    """
    shares = np.zeros(scaled.shape[1])
    for k, column in enumerate(scaled.round(8).T):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        # A series that is mostly one value is no rounded normal, and is left to get a warning.
        if len(values) and max(3, counts.sum() // 50) <= counts.max() <= counts.sum() / 2:
            step = np.sort(np.abs(values - values[counts.argmax()]))[1]
            shares[k] = min(step**2 / 12, 0.1)
    return shares


class ConstantVolatility(Block):
    """One variance per shock: inverse gamma, with `scale` as a share of the series' variance.

    The scale is tiny because a series in levels varies far more than its shocks do.
    """

    def __init__(self, state: ChainState, shape: float = 0.01, scale: float = 1e-8) -> None:
        self._stream = state.stream
        self.log_variance = state.variable("log_variance", np.log(state.start_variance))
        self._path = np.broadcast_to(self.log_variance, (state.n_rows, state.n_series))
        self._kernel = kernels.ConstantVolatility(
            state.system, self.log_variance, shape, scale * state.shock_variance
        )

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"last_log_variance": self.log_variance}

    def averaged(self) -> Arrays:
        return {"log_variance": self._path}
