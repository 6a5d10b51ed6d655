"""The step of the sweep that draws the shadow values of series at a floor or a ceiling."""

import numpy as np

from sktensorvar._kernels import shadows as kernels
from sktensorvar._sampler.block import Block, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array, Arrays

# Rates that move together hold each other back, so each update draws them several times.
_PASSES = 4


class ShadowBlock(Block):
    """Draws how far beyond its limit each censored value would have been.

    `sides` (T, N) is −1 for a value at its floor, 1 for one at its ceiling, and otherwise 0.
    """

    def __init__(self, state: ChainState, sides: Array, carry: Array) -> None:
        self._stream = state.stream
        self._schedule = Schedule(state, "excesses" not in state.variables)
        sides = np.where(state.unstarted[: state.n_rows], 0, sides).T.copy()
        excesses, known = np.zeros_like(sides), state.variables.get("excesses", sides[:, :0])
        excesses[:, : known.shape[1]] = known[:, : state.n_rows]
        self.excesses = state.replace("excesses", np.where(excesses * sides > 0, excesses, 0))
        state.residuals[:, : state.n_rows] += self.excesses
        state.residuals[:, 1 : state.n_rows] -= carry[:, None] * self.excesses[:, :-1]
        self._kernel = kernels.Shadows(state.system, sides, carry, self.excesses)
        # At a ragged end, the last known value says where the shadow stands.
        known_rows = ~state.blank[state.n_lags :]
        self._last = np.arange(state.n_series), -1 - np.argmax(known_rows[::-1], axis=0)

    def step(self) -> None:
        if self._schedule.is_due():
            self._kernel.step(self._stream, _PASSES)

    def draw(self) -> Arrays:
        return {"last_excess": self.excesses[self._last]}
