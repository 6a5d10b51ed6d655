"""Heavy tails for the shocks."""

from dataclasses import dataclass, replace

import numpy as np

from sktensorvar._interfaces.component import Axes, Component, Stage
from sktensorvar._interfaces.traits import Traits
from sktensorvar._kernels import student_multipliers as kernels
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Arrays

_START_DEGREES = 10.0


@dataclass(frozen=True)
class StudentTails(Component):
    """Student-t shocks (Geweke 1993): shock k at time t has the variance s_t q_tk exp h_tk.

    h is the log variance, q is the shock's own scale, and s is a scale common to all shocks.
    1/q_tk ~ Gamma(ν_k/2, ν_k/2), and 1/s_t likewise with degrees of freedom ν of its own. Each
    ν − 2 has the gamma prior `degrees_prior`, given as (shape, rate).

    In rare periods s comes from a much wider distribution. A model with jumps omits this regime,
    since its crises would compete to explain the same periods.
    """

    degrees_prior: tuple[float, float] = (2.0, 0.1)
    # The chance of that regime and the rate of 1/s_t in it, or None for the kernel's.
    wide_regime: tuple[float, float] | None = None

    stage = Stage.TAILS
    public = ("degrees",)

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, has_heavy_tails=True)

    def blocks(self, state: ChainState) -> list[Block]:
        return [TailBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {"degrees": ("scale",)}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        return {"scale": draws.n_series + 1}

    def at_mean(self, draws: Draws) -> tuple[None, Arrays]:
        return None, {}


class TailBlock(Block):
    def __init__(self, term: StudentTails, state: ChainState) -> None:
        self._stream = state.stream
        self.degrees = state.variable("degrees", np.full(state.n_series + 1, _START_DEGREES))
        known = state.variable("tail_precisions", np.ones((state.n_series + 1, 0)))
        self.precisions = state.replace("tail_precisions", np.ones((len(known), state.n_rows)))
        self.precisions[:, : known.shape[1]] = known[:, : state.n_rows]
        regime = (0.0, 1.0) if state.traits.has_irregular_part else term.wide_regime
        crises = None if regime is None else {"share": regime[0], "rate": regime[1]}
        self._kernel = kernels.StudentTails(
            state.system, self.precisions, self.degrees, *term.degrees_prior, crises
        )

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"degrees": self.degrees}
