"""Memories: exponentially weighted sums of the series' past, which enter beside the lags."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sktensorvar._components.memories.memory_block import MemoryBlock
from sktensorvar._components.own_lags import add_diagonals
from sktensorvar._distributed_lags import decays_of
from sktensorvar._interfaces.component import Axes, Component, Notes
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import DistributedLags
from sktensorvar._kernels import paths
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._posterior.summary import describe_steady_states
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Arrays


@dataclass(frozen=True)
class Memories(DistributedLags):
    """The term Σ_h G_h m_{h,t−1}, with m_{h,t} = ρ_h (m_{h,t−1} + ỹ_t) as in Koyck (1954).

    ρ_h halves a sum in `half_lives[h]` periods, and ỹ is the series less its irregular part. For a
    series of differences, a memory is the distance of its level from a slow trend, so the term is a
    form of error correction. Scales below are shares of a series' typical shock.

    Attributes
    ----------
    half_lives : (M,)
    rank : int
        The rank of the effects across series, or 0 if they are all free.
    width : float
        The prior median of each half-Cauchy scale: that of the own effects, and that of the free
        effects across series or of each of their columns.
    own_means : (N, M)
        The prior means of the own effects. One that is not zero has `spread` times its size for a
        standard deviation, in place of the learnt scale.
    series_weights, half_life_weights : (N,) and (M,)
        Factors on the prior standard deviations of the effects across series.
    least_cross_scale : float
        A lower limit on the scales of the effects across series.
    """

    half_lives: Plain
    rank: int = 0
    width: float = 0.05
    own_means: Plain = 0.0
    spread: float = 0.3
    series_weights: Plain = 1.0
    half_life_weights: Plain = 1.0
    least_cross_scale: float = 0.0
    update_probability: float = 0.15

    needs_true_lags = "memory"
    # The rank in a tensor model. Macroeconomic data can show only a few long-run relations.
    low_rank: ClassVar[int] = 2

    @cached_property
    def decays(self) -> Array:
        return decays_of(self.half_lives)

    def structure(self, labels: Labels) -> dict[str, Any]:
        return {"memory": list(self.half_lives)}

    def blocks(self, state: ChainState) -> list[Block]:
        return [MemoryBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        own: dict[str, Axes] = {"memory_own": (len(self.half_lives), "series")}
        if not self.rank:
            return own | {"memory_factors": ("series", "memory")}
        factors: Axes = self.rank, "memory"
        return own | {"memory_factors": factors, "memory_response": ("series", self.rank)}

    def chain_axes(self) -> dict[str, Axes]:
        return {"memory_firsts": ("series",)}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        return {"memory": len(self.half_lives) * draws.n_series}

    def coefficients(self, draws: Draws) -> Array:
        factors = draws.stored["memory_factors"]
        coef = draws.stored["memory_response"] @ factors if self.rank else factors.copy()
        add_diagonals(coef, draws.stored["memory_own"])
        return coef

    def means(self, draws: Draws, sums: Array) -> Array:
        factors = draws.stored["memory_factors"]
        cross = sums.reshape(*sums.shape[:2], factors.shape[2]) @ factors.mT
        cross = cross @ draws.stored["memory_response"].mT if self.rank else cross
        return cross + (draws.stored["memory_own"][:, None] * sums).sum(axis=2)

    def recursion(self, draws: Draws, table: Array) -> paths.Memories:
        own, factors, *response = (
            np.ascontiguousarray(draws.stored[name]) for name in self.draw_axes()
        )
        return paths.Memories(self.decays, own, factors, response[0] if response else None, table)

    def at_mean(self, draws: Draws) -> tuple[Component, Arrays]:
        total = sum(batch.memory_coef().sum(axis=0) for _, batch in draws.batches())
        return replace(self, rank=0), {
            "memory_own": np.zeros((1, len(self.half_lives), draws.n_series)),
            "memory_factors": np.divide(total, len(draws))[None],
        }

    def summary(self, estimates: Estimates) -> Notes:
        return Notes([describe_steady_states(estimates)])
