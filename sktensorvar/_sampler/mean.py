"""The parts of the mean beside the tensor."""

import numpy as np

from sktensorvar._kernels.regression import EquationRegression, JointRegression
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._sampler.priors import NormalGammaPrior
from sktensorvar._typing import Arrays


class OwnLags(Block):
    """Each series' coefficients on its own lags. `prior` covers all N·P of them."""

    def __init__(self, state: ChainState, prior: NormalGammaPrior) -> None:
        self._stream = state.stream
        self.prior = prior
        self.coef = state.variable("own_lag", np.zeros((state.n_series, state.n_lags)))
        self._kernel = EquationRegression(
            state.system,
            padded(state.lagged.transpose(1, 0, 2)),
            self.coef,
            prior.precision.reshape(self.coef.shape),
            "own-lag coefficients",
        )
        self._kernel.shift_residuals(-1)

    def step(self) -> None:
        self._kernel.step(self._stream)
        self.prior.update(self.coef.ravel())

    def draw(self) -> Arrays:
        return {"own_lag": self.coef.T}


class Intercept(Block):
    """The intercepts, with a normal prior `width` times as wide as each series.

    They are drawn together: one at a time, they would crawl wherever shocks are highly correlated.
    """

    def __init__(self, state: ChainState, width: float = 10.0) -> None:
        self._stream = state.stream
        self.coef = state.variable("intercept", np.zeros(state.n_series))
        precision = 1 / (width**2 * state.target_variance)
        ones = padded(np.ones((1, state.n_rows)))
        self._kernel = JointRegression(
            state.system, ones, self.coef[None], precision[None], "intercepts"
        )
        self._kernel.shift_residuals(-1)

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"intercept": self.coef}
