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
    """The unconditional future of a batch of posterior draws, which maps shocks to paths and back.

    `inputs` (D, S, N) are the deterministic terms, and `part` locates the batch among all draws.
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
    """Draw future shocks, and return their variances, values and Student-t multipliers.

    Each array is (S, D, N). The multipliers are each shock's own, without the one that is common to
    all shocks. With normal errors they are an array of ones (S, 1, 1).
    """
    variances, shocks = simulate_shocks(of_shocks, volatility, steps)
    if degrees is None:
        return variances, shocks, np.ones((steps, 1, 1))
    rng = np.random.Generator(of_multipliers.bit_generator)
    multipliers = degrees / rng.chisquare(degrees, (steps, *degrees.shape))
    both = multipliers[..., :-1] * multipliers[..., -1:]
    return variances * both, shocks * np.sqrt(both), multipliers[..., :-1]
