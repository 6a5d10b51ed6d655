"""The intercept of each equation."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._interfaces.component import Axes, Stage
from sktensorvar._interfaces.roles import MeanTerm
from sktensorvar._kernels.regression import JointRegression
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import Block, Schedule, minor_probability
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Arrays


@dataclass(frozen=True)
class Intercept(MeanTerm):
    """The constant c in y_t = c + A_1 y_{t−1} + … + e_t.

    Each entry is normal about zero, with `width` times its series' standard deviation.
    """

    width: float = 10.0

    stage = Stage.CONSTANTS

    def blocks(self, state: ChainState) -> list[Block]:
        return [InterceptBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {"intercept": ("series",)}


class InterceptBlock(Block):
    """Draws the intercepts together. One at a time, they would crawl if shocks are correlated."""

    def __init__(self, term: Intercept, state: ChainState) -> None:
        self._stream, is_new = state.stream, "intercept" not in state.variables
        self._schedule = Schedule(state, is_new, minor_probability(state))
        self.coef = state.variable("intercept", np.zeros(state.n_series))
        precision = 1 / (term.width**2 * state.target_variance)
        ones = padded(np.ones((1, state.n_rows)))
        self._kernel = JointRegression(
            state.system, ones, self.coef[None], precision[None], "intercepts"
        )
        self._kernel.shift_residuals(-1)

    def step(self) -> None:
        if self._schedule.is_due():
            self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"intercept": self.coef}
