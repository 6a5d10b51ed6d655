"""Heavy tails for the shocks."""

import numpy as np

from sktensorvar._kernels import tails as kernels
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._typing import Arrays

_START_DEGREES = 10.0


class StudentTails(Block):
    """Two multipliers for each shock's variance: its own, and one common to its period.

    Each has its degrees of freedom ν, and `prior` is the (shape, rate) of the gamma of ν − 2. The
    block must be built before the volatility, which reads the multipliers. A model with outliers
    has no crises: they would explain the same periods, and leave their echo to chance.
    """

    def __init__(
        self,
        state: ChainState,
        prior: tuple[float, float] = (2.0, 0.1),
        crises: dict[str, float] | None = None,
    ) -> None:
        self._stream = state.stream
        self.degrees = state.variable("degrees", np.full(state.n_series + 1, _START_DEGREES))
        known = state.variable("tail_precisions", np.ones((state.n_series + 1, 0)))
        known = known[:, : state.n_rows]
        new_rows = [(0, 0), (0, state.n_rows - known.shape[1])]
        self.precisions = state.replace(
            "tail_precisions", np.pad(known, new_rows, constant_values=1.0)
        )
        if state.has_outliers:
            crises = {"share": 0.0, "rate": 1.0}
        self._kernel = kernels.StudentTails(
            state.system, self.precisions, self.degrees, *prior, crises
        )

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"degrees": self.degrees}
