"""Shrinkage priors. Each keeps `precision` current for the block whose coefficients it shrinks."""

import numpy as np
from numpy.typing import NDArray

from sktensorvar._kernels.shrinkage import MultiplicativeGamma, update_normal_gamma
from sktensorvar._sampler.block import ChainState
from sktensorvar._typing import Array


class NormalGammaPrior:
    """x ~ N(0, θ) and θ ~ Gamma(a, aλ²/2). The priors of a and λ² are gamma: (shape, rate)."""

    def __init__(
        self,
        state: ChainState,
        name: str,
        size: int,
        shape_prior: tuple[float, float] = (1.0, 1.0),
        shrinkage_prior: tuple[float, float] = (0.01, 0.01),
    ) -> None:
        self._stream = state.stream
        self._hyperpriors = [
            {"shape": shape, "rate": rate} for shape, rate in (shape_prior, shrinkage_prior)
        ]
        self.precision = state.variable(f"{name}_precision", np.ones(size))
        self.hyperparameters = state.variable(f"{name}_hyperparameters", np.array([1.0, 2.0]))

    def update(self, values: Array) -> None:
        update_normal_gamma(
            self._stream, values, self.precision, self.hyperparameters, *self._hyperpriors
        )


class MultiplicativeGammaPrior:
    """The MGP prior on the margins, which shrinks each column harder than the one before."""

    def __init__(self, state: ChainState, rank: int, nu: float, shape_prior: float = 5.0) -> None:
        self._state = state
        self._hyperpriors = nu, shape_prior
        self.local = state.variable("mgp_local", np.ones((rank, 2 * state.n_series + state.n_lags)))
        self.increments = state.variable("mgp_increments", np.ones(rank))
        self.shapes = state.variable("mgp_shapes", np.full(2, shape_prior))
        self._bind()

    def update(self, margins: Array) -> None:
        self._kernel.step(self._state.stream, margins)

    def keep_columns(self, columns: NDArray[np.intp]) -> None:
        self.local = self._state.replace("mgp_local", self.local[columns])
        self.increments = self._state.replace("mgp_increments", self.increments[columns])
        self._bind()

    def add_column(self) -> None:
        self.keep_columns(np.append(np.arange(len(self.local)), -1))
        self._kernel.renew_last_column(self._state.stream)

    def _bind(self) -> None:
        self.precision = np.empty_like(self.local)
        self._kernel = MultiplicativeGamma(
            self.local, self.increments, self.shapes, self.precision, *self._hyperpriors
        )
