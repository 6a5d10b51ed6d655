"""The values that the data lack."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._kernels.gaps import Gaps
from sktensorvar._lags import persistence
from sktensorvar._sampler.block import Block, ChainState, LagBlock
from sktensorvar._typing import Array, Arrays

# As a multiple of a series' variance.
_WIDEST_PRIOR = 100.0


class MissingValues(Block):
    """Draws all missing cells together, and passes them on to the lags that the other blocks see.

    No equation explains the first P rows, so their cells have a normal prior of their own.
    """

    def __init__(self, state: ChainState, lag_blocks: Sequence[LagBlock]) -> None:
        self._state, self._lag_blocks = state, lag_blocks
        self.table = state.replace("table", state.table)
        self._cells = rows, columns = np.nonzero(state.missing)
        self._series = np.unique(columns)
        self._coef = np.zeros((state.n_lags, len(self._series), state.n_series))
        self.values = self.table[self._cells]
        mean, variance = presample_prior(state)
        precision = (rows < state.n_lags) / variance[columns]
        self._kernel = Gaps(
            state.system, state.missing, self._coef, self.values, mean[columns], precision
        )

        # Where each cell stands among the lags.
        periods = rows - np.arange(state.n_lags)[::-1, None]
        lags, self._owners = np.nonzero((periods >= 0) & (periods < state.n_rows))
        self._places = lags, columns[self._owners], periods[lags, self._owners]
        self._offsets = state.lagged[self._places] - self.values[self._owners]

    def step(self) -> None:
        self._coef[:] = 0
        for block in self._lag_blocks:
            block.add_coefficients(self._series, self._coef)
        self._kernel.step(self._state.stream)
        self.table[self._cells] = self.values
        self._state.lagged[self._places] = self.values[self._owners] + self._offsets
        for block in self._lag_blocks:
            block.refresh()

    def draw(self) -> Arrays:
        return {"missing": self.values}


def presample_prior(state: ChainState) -> tuple[Array, Array]:
    """Each series' mean and variance, the latter widened for a series that wanders."""
    inverse_width = np.maximum(1 - persistence(state.targets) ** 2, 1 / _WIDEST_PRIOR)
    return np.nanmean(state.targets, axis=0), state.target_variance / inverse_width
