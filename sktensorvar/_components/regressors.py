"""The effects of outside regressors, such as trends and dummies."""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.utils import gen_even_slices

from sktensorvar._interfaces.component import Axes, Stage
from sktensorvar._interfaces.roles import MeanTerm
from sktensorvar._kernels.regression import JointRegression
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import GROUP_UNKNOWNS, Block, lag_coefficients
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Arrays


@dataclass(frozen=True)
class OutsideRegressors(MeanTerm):
    """Adds C z_t to the VAR, where z_t holds the standardised outside regressors.

    Each coefficient in C has a normal prior around zero, whose standard deviation is `width` times
    that of the series that it explains.
    """

    width: float = 10.0

    stage = Stage.REGRESSORS

    def blocks(self, state: ChainState) -> list[Block]:
        return [RegressorBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {"exog_coef": ("series", "exog")}


class RegressorBlock(Block):
    """Draws the coefficients of the outside regressors.

    The sampler uses lags from which these regressors have been partialled out. `coef` belongs to
    that form of the model, and `draw` converts it to the coefficients of the ordinary VAR.
    """

    def __init__(self, term: OutsideRegressors, state: ChainState) -> None:
        self._state = state
        regressors = padded(state.exog.T)
        self.coef = state.variable("exog_coef", np.zeros((len(regressors), state.n_series)))
        precision = np.ones_like(self.coef) / (term.width**2 * state.target_variance)
        count = math.ceil(len(regressors) / max(1, GROUP_UNKNOWNS // state.n_series))
        name = "coefficients of exog"
        self._kernels = [
            JointRegression(state.system, regressors[part], self.coef[part], precision[part], name)
            for part in gen_even_slices(len(regressors), count)
        ]
        for kernel in self._kernels:
            kernel.shift_residuals(-1)

    def step(self) -> None:
        for kernel in self._kernels:
            kernel.step(self._state.stream)

    def draw(self) -> Arrays:
        state = self._state
        coef = lag_coefficients(state)
        return {"exog_coef": (self.coef - state.lags_on_exog @ coef.reshape(-1, state.n_series)).T}
