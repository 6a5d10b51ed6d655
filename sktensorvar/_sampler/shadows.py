"""Spells at a floor or a ceiling, as censored data."""

import numpy as np

from sktensorvar._kernels import shadows as kernels
from sktensorvar._sampler.block import Block, ChainState, Turns
from sktensorvar._typing import Array, Arrays

# Rates that move together hold each other back, so they take turns several times.
_PASSES = 4


class Shadows(Block):
    """How far beyond its limit each censored value would have been. The kernel has the model."""

    def __init__(self, state: ChainState, sides: Array, carry: Array) -> None:
        self._stream = state.stream
        self._turns = Turns(state, "excesses" not in state.variables)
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
        if self._turns.is_due():
            self._kernel.step(self._stream, _PASSES)

    def draw(self) -> Arrays:
        return {"last_excess": self.excesses[self._last]}
