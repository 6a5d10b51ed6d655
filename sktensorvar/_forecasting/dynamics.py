"""How shocks become paths, under a batch of draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktensorvar._forecasting.unknowns import residuals_of
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Dynamics:
    """A batch of draws, the rows (D or 1, P or more, N) before its steps, and its `inputs`."""

    draws: Draws
    recent: Array
    inputs: Array

    @cached_property
    def coef(self) -> Array:
        return self.draws.coef()

    @cached_property
    def impact(self) -> Array:
        return self.draws.impact()

    @cached_property
    def responses(self) -> Array:
        return self.draws.responses(self.impact, self.inputs.shape[1])

    @property
    def start(self) -> Array:
        return self.recent[:, -self.draws.n_lags :]

    def paths(self, shocks: Array | None = None) -> Array:
        """(D, S, N), or the means without `shocks`."""
        errors = 0 if shocks is None else shocks @ self.impact.transpose(0, 2, 1)
        return self.draws.paths(self.start, self.inputs + errors)

    def shocks(self, paths: Array) -> Array:
        """Those that give these paths."""
        start = np.broadcast_to(self.start, (len(paths), *self.start.shape[1:]))
        residuals = residuals_of(np.concatenate([start, paths], axis=1), self.coef, self.inputs)
        return residuals @ self.draws.contemporaneous().mT
