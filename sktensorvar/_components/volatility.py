"""The variances of the shocks, which are stochastic or constant, and their floors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktensorvar._interfaces.component import Axes
from sktensorvar._interfaces.roles import Volatility
from sktensorvar._kernels import log_variances as kernels
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.robust import rounding_variance
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Arrays

# As a share of the series' variance. It keeps log u² finite, and is far below any real shock.
_SQUARE_OFFSET = 1e-10
# As a share of the series' variance. Even a smooth series in levels has shocks far above this.
COLLAPSED_VARIANCE = 1e-8
# Rounding explains at most this share of the variance of a series' errors.
_MOST_ROUNDING = 0.25


@dataclass(frozen=True)
class FlooredVolatility(Volatility):
    """Variances with a soft floor, since shocks of exactly zero have an unbounded likelihood.

    The floor of a standard deviation is the share `floor` of the series' typical shock, or the
    size of its rounding if that is more. None means no floor.
    """

    floor: float | None = 0.01

    def in_user_units(self, name: str, values: Array, scaling: Scaling) -> Array:
        is_a_level = name in ("sv_mu", "last_log_variance")
        return scaling.log_variance_to_user(values) if is_a_level else values


class Scales(NamedTuple):
    """Reference variances for each shock, used to start, bound and check its estimated variance."""

    usual: Array  # the variance of its series
    start: Array
    floor: Array
    collapsed: Array  # only an identity sinks this low


def variance_scales(state: ChainState, floor: float | None) -> Scales:
    usual, start = state.target_variance, state.start_variance
    if state.traits.has_unit_shocks:
        usual = start = np.ones(state.n_series)
    if floor is None:
        return Scales(usual, start, np.zeros(state.n_series), COLLAPSED_VARIANCE * usual)
    rounding = np.minimum(
        [rounding_variance(series) for series in state.targets.T],
        _MOST_ROUNDING * state.autoregression_variances(),
    )
    units = usual / state.target_variance
    typical = units * state.typical_variance
    collapsed = np.maximum(COLLAPSED_VARIANCE * usual, 1.2 * min(floor, 0.01) ** 2 * typical)
    return Scales(usual, start, np.maximum(floor**2 * typical, units * rounding), collapsed)


@dataclass(frozen=True)
class StochasticVolatility(FlooredVolatility):
    """Log variances h_t = μ + φ (h_{t−1} − μ) + σ η_t (Kastner and Frühwirth-Schnatter 2014).

    The priors are μ ~ N(0, mu_variance), (1 + φ)/2 ~ Beta(phi_a, phi_b) and
    ±σ ~ N(0, sigma_variance). If H sets the scale of the shocks, μ is zero.
    """

    mu_variance: float = 100.0
    phi_a: float = 5.0
    phi_b: float = 1.5
    sigma_variance: float = 1.0

    public = ("sv_mu", "sv_phi", "sv_sigma", "last_log_variance")
    _AUTOREGRESSION = "filtered_mean", "filtered_variance", "sv_mu", "sv_phi", "sv_sigma"

    def blocks(self, state: ChainState) -> list[Block]:
        return [StochasticVolatilityBlock(self, state, variance_scales(state, self.floor))]

    def draw_axes(self) -> dict[str, Axes]:
        return dict.fromkeys(["last_log_variance", *self._AUTOREGRESSION], ("series",))

    def chain_axes(self) -> dict[str, Axes]:
        return dict.fromkeys(["log_variance", "log_variance_square"], ("period", "series"))

    def autoregressions(self, draws: Draws) -> Array:
        return np.stack([draws.stored[name] for name in self._AUTOREGRESSION], axis=-1)


class StochasticVolatilityBlock(Block):
    def __init__(self, term: StochasticVolatility, state: ChainState, scales: Scales) -> None:
        self._stream, self._scales = state.stream, scales
        prior = term.as_dict() | ({"mu_variance": 0.0} if state.traits.has_unit_shocks else {})
        self.mu = state.variable("sv_mu", np.log(scales.start))
        self.phi = state.variable("sv_phi", np.full(state.n_series, 0.9))
        self.sigma = state.variable("sv_sigma", np.full(state.n_series, 0.2))
        # A cold start holds μ through the sample, and a warm one its last row through new rows.
        known = state.variable("sv_path", self.mu[None])[: state.n_rows + 1]
        self.path = state.replace(
            "sv_path", np.pad(known, [(0, state.n_rows + 1 - len(known)), (0, 0)], mode="edge")
        )
        self._filtered = np.empty((2, state.n_series))
        offsets = np.maximum(scales.floor, _SQUARE_OFFSET * scales.usual)
        self._kernel = kernels.StochasticVolatility(
            state.system, self.path, self.mu, self.phi, self.sigma, offsets, prior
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

    def history(self) -> Arrays:
        return {"collapsed_variance": self._scales.collapsed}


@dataclass(frozen=True)
class ConstantVolatility(FlooredVolatility):
    """One variance for each shock: u_tk ~ N(0, σ_k²), with an inverse gamma prior on σ_k².

    The prior has this `shape` and `scale`. The scale is a share of the series' variance. It is
    tiny, because a series in levels varies far more than its shocks do.
    """

    shape: float = 0.01
    scale: float = 1e-8

    def blocks(self, state: ChainState) -> list[Block]:
        # Where all periods weigh the same, a few shocks of zero cannot bring a variance down.
        can_collapse = state.traits.has_heavy_tails or state.traits.has_irregular_part
        scales = variance_scales(state, self.floor if can_collapse else None)
        return [ConstantVolatilityBlock(self, state, scales)]


class ConstantVolatilityBlock(Block):
    def __init__(self, term: ConstantVolatility, state: ChainState, scales: Scales) -> None:
        self._stream, self._scales = state.stream, scales
        self.log_variance = state.variable("log_variance", np.log(scales.start))
        self._path = np.broadcast_to(self.log_variance, (state.n_rows, state.n_series))
        rate = term.scale * scales.usual + scales.floor * state.n_rows / 2
        self._kernel = kernels.ConstantVolatility(state.system, self.log_variance, term.shape, rate)

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"last_log_variance": self.log_variance}

    def averaged(self) -> Arrays:
        return {"log_variance": self._path}

    def history(self) -> Arrays:
        return {"collapsed_variance": self._scales.collapsed}
