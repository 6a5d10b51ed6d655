"""The future of a batch of draws, before any constraint."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sktensorvar._kernels.paths import simulate_shocks
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Future:
    """With the deterministic `inputs` (D, S, N), and the `part` of all draws that it has."""

    process: VARProcess
    inputs: Array
    part: slice
    _responses: list[Array] = field(default_factory=list, init=False)

    @cached_property
    def means(self) -> Array:
        return self.process.paths(self.inputs)

    def responses(self, steps: int) -> Array:
        """(D, `steps` or more, N, N): to the model's own shocks."""
        if not self._responses or self._responses[-1].shape[1] < steps:
            self._responses.append(self.process.responses(self.process.impact, steps))
        return self._responses[-1]

    def paths(self, shocks: Array) -> Array:
        return self.process.paths(self.inputs, shocks)

    def residuals(self, paths: Array) -> Array:
        return self.process.residuals(self.process.after_recent(paths), self.inputs)

    def shocks(self, paths: Array) -> Array:
        """Those that give these paths."""
        return self.residuals(paths) @ self.process.contemporaneous.mT


def draw_shocks(
    of_shocks: Stream, of_multipliers: Stream, volatility: Array, degrees: Array | None, steps: int
) -> tuple[Array, Array, Array]:
    """(S, D, N): their variances and values, and each one's own Student-t multiplier, if any."""
    variances, shocks = simulate_shocks(of_shocks, volatility, steps)
    if degrees is None:
        return variances, shocks, np.ones((steps, 1, 1))
    rng = np.random.Generator(of_multipliers.bit_generator)
    multipliers = degrees / rng.chisquare(degrees, (steps, *degrees.shape))
    both = multipliers[..., :-1] * multipliers[..., -1:]
    return variances * both, shocks * np.sqrt(both), multipliers[..., :-1]
