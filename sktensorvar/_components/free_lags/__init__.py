"""The lag coefficients of a standard VAR, all of which are free."""

from dataclasses import dataclass, replace

import numpy as np

from sktensorvar._components.free_lags.lag_priors import Flat, Horseshoe, Minnesota, WithZeros
from sktensorvar._interfaces.roles import DenseLags
from sktensorvar._interfaces.traits import Traits
from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._sampler.block import Block, LagBlock, MeanBlock
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import BLOCK_THRESHOLD, NormalGamma, Prior
from sktensorvar._typing import Array, Arrays, Positions


@dataclass(frozen=True)
class FreeLags(DenseLags):
    """The term A_1 y_{t−1} + … + A_P y_{t−P} with N²P free coefficients (Sims 1980).

    Each is normal, with a variance from `prior`. Their prior mean is zero, except that each series'
    first own lag has `own_lag_mean`.
    """

    prior: Flat | Minnesota | NormalGamma | Horseshoe
    own_lag_mean: float = 0.0

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, has_sparse_lags=isinstance(self.prior, NormalGamma | Horseshoe))

    def blocks(self, state: ChainState) -> list[Block]:
        return [FreeLagBlock(self, state)]


class FreeLagBlock(LagBlock, MeanBlock):
    """Draws all lag coefficients. `coef` holds their distances from their prior mean."""

    def __init__(self, term: FreeLags, state: ChainState) -> None:
        self._state, self._lags_have_changed = state, state.lags.follower()
        shape = state.n_series, state.n_series * state.n_lags
        self.coef = state.variable("lag_coef", np.zeros(shape))
        self.prior: Prior = term.prior.build(state, "lag_coef", self.coef)
        zeros = state.traits.forbidden(state.n_lags)
        # The Minnesota prior moves the coefficients itself, and has the zeros in its pattern.
        if zeros.any() and not isinstance(term.prior, Minnesota):
            self.prior = WithZeros(self.prior, zeros, state)
        self._prior_mean, self._free = term.own_lag_mean * np.eye(*shape), 1.0 - zeros
        self._kernel = LagCoefficients(
            state.system,
            state.lags.matrix,
            self.coef,
            self.prior.precision.reshape(shape),
            self.prior.variances,
            BLOCK_THRESHOLD,
        )
        self.shift_residuals(-1)

    def step(self) -> None:
        if self._lags_have_changed():
            self._kernel.refresh()
        self._kernel.step(self._state.stream)
        self.prior.update(self.coef.ravel())

    def shift_residuals(self, sign: float) -> None:
        self._state.residuals += sign * self._prior_mean[0, 0] * self._state.lags.values[0]
        self._kernel.shift_residuals(sign)

    def draw(self) -> Arrays:
        return {"lag_coef": (self.coef + self._prior_mean) * self._free}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        coef = (self.coef + self._prior_mean).reshape(len(self.coef), len(out), -1)
        out += coef[:, :, series].transpose(1, 2, 0)
