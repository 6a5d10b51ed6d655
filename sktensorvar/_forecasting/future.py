"""The unconditional future paths and shocks of a batch of posterior draws."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sktensorvar._kernels.paths import simulate_shocks
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Future:
    """The VAR's future for a batch of posterior draws. It converts shocks to paths, and back.

    `inputs` (D, S, N) are the deterministic terms. `part` is the batch's slice of all the draws.
    """

    process: VARProcess
    inputs: Array
    part: slice
    _responses: list[Array] = field(default_factory=list, init=False)

    @cached_property
    def means(self) -> Array:
        return self.process.paths(self.inputs)

    def responses(self, steps: int) -> Array:
        """Return the impulse responses (D, `steps` or more, N, N) to the model's own shocks."""
        if not self._responses or self._responses[-1].shape[1] < steps:
            self._responses.append(self.process.responses(self.process.impact, steps))
        return self._responses[-1]

    def paths(self, shocks: Array) -> Array:
        return self.process.paths(self.inputs, shocks)

    def residuals(self, paths: Array) -> Array:
        return self.process.residuals(self.process.after_recent(paths), self.inputs)

    def shocks(self, paths: Array) -> Array:
        """Return the shocks (D, S, N) that produce these paths."""
        return self.residuals(paths) @ self.process.contemporaneous.mT


def draw_shocks(
    of_shocks: Stream, of_multipliers: Stream, volatility: Array, degrees: Array | None, steps: int
) -> tuple[Array, Array, Array]:
    """Draw future shocks, and return their variances, values and Student-t multipliers, (S, D, N).

    A Student-t shock's variance has two random multipliers: its own, which is the one returned, and
    one that all shocks share. With normal shocks the multipliers are ones, of shape (S, 1, 1).
    """
    variances, shocks = simulate_shocks(of_shocks, volatility, steps)
    if degrees is None:
        return variances, shocks, np.ones((steps, 1, 1))
    rng = np.random.Generator(of_multipliers.bit_generator)
    multipliers = degrees / rng.chisquare(degrees, (steps, *degrees.shape))
    both = multipliers[..., :-1] * multipliers[..., -1:]
    return variances * both, shocks * np.sqrt(both), multipliers[..., :-1]
