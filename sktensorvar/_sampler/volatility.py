"""The variances of the shocks."""

from typing import NamedTuple

import numpy as np

from sktensorvar._kernels import volatility as kernels
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._sampler.robust import rounding_variance
from sktensorvar._typing import Array, Arrays

# As a share of the series' variance. It keeps log u² finite, and is far below any real shock.
_SQUARE_OFFSET = 1e-10
# As a share of the series' variance. Even a smooth series in levels has shocks far above this.
COLLAPSED_VARIANCE = 1e-8
# Rounding explains at most this share of the variance of a series' errors.
_MOST_ROUNDING = 0.25


def variance_floors(state: ChainState, share: float | None) -> Array:
    """The variance of each series' rounding, or `share` of its typical shock if that is more.

    It also sets `state.least_variance`. Only an identity sinks to a hundredth of a typical shock.
    """
    state.least_variance = COLLAPSED_VARIANCE * state.shock_variance
    if share is None:
        return np.zeros(state.n_series)
    rounding = np.minimum(
        [rounding_variance(series) for series in state.targets.T],
        _MOST_ROUNDING * state.autoregression_variances(),
    )
    units = state.shock_variance / state.target_variance
    typical = units * state.typical_variance
    state.least_variance = np.maximum(state.least_variance, 1.2 * min(share, 0.01) ** 2 * typical)
    return np.maximum(share**2 * typical, units * rounding)


class VolatilityPrior(NamedTuple):
    """μ ~ N(0, mu_variance), (1 + φ)/2 ~ Beta(phi_a, phi_b) and ±σ ~ N(0, sigma_variance)."""

    mu_variance: float = 100.0
    phi_a: float = 5.0
    phi_b: float = 1.5
    sigma_variance: float = 1.0


class StochasticVolatility(Block):
    """Log variances that follow a stationary AR(1) each, and keep above the logs of `floors`."""

    def __init__(
        self, state: ChainState, floors: Array, prior: VolatilityPrior | None = None
    ) -> None:
        self._stream = state.stream
        prior = prior or VolatilityPrior()
        if state.level_is_fixed:
            prior = prior._replace(mu_variance=0.0)
        self.mu = state.variable("sv_mu", np.log(state.start_variance))
        self.phi = state.variable("sv_phi", np.full(state.n_series, 0.9))
        self.sigma = state.variable("sv_sigma", np.full(state.n_series, 0.2))
        # A cold start holds μ through the sample, and a warm one its last row through new rows.
        known = state.variable("sv_path", self.mu[None])[: state.n_rows + 1]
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
            np.maximum(floors, _SQUARE_OFFSET * state.shock_variance),
            prior._asdict(),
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


class ConstantVolatility(Block):
    """One variance per shock: inverse gamma, with `scale` as a share of the series' variance.

    The scale is tiny because a series in levels varies far more than its shocks do.
    """

    def __init__(
        self, state: ChainState, floors: Array, shape: float = 0.01, scale: float = 1e-8
    ) -> None:
        self._stream = state.stream
        self.log_variance = state.variable("log_variance", np.log(state.start_variance))
        self._path = np.broadcast_to(self.log_variance, (state.n_rows, state.n_series))
        rate = scale * state.shock_variance + floors * state.n_rows / 2
        self._kernel = kernels.ConstantVolatility(state.system, self.log_variance, shape, rate)

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"last_log_variance": self.log_variance}

    def averaged(self) -> Arrays:
        return {"log_variance": self._path}
