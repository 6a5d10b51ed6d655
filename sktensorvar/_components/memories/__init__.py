"""Memories: exponentially weighted sums of the series' past, which enter beside the lags."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sktensorvar._components.memories.memory_block import MemoryBlock
from sktensorvar._components.own_lags import add_diagonals
from sktensorvar._distributed_lags import decays_of, gains_of
from sktensorvar._interfaces.component import Axes, Component, Notes
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import DistributedLags, LagTerm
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
    """Adds the memories of all series to each equation of the VAR, as regressors (Koyck 1954).

    Memory h follows m_t = ρ_h (m_{t−1} + y_t), where ρ_h halves it in `half_lives[h]` periods and
    y has its jumps removed. For a differenced series, a memory is the distance of the level from a
    slow trend, so this is a form of error correction. "Own effects" are a series' coefficients on
    its own memories, and "cross effects" are those on other series' memories. Their prior scales
    are shares of a series' typical shock.

    Attributes
    ----------
    half_lives : (M,)
    rank : int
        The rank of the tensor of cross effects, or 0 if they are unrestricted.
    width : float
        The median of the half-Cauchy prior on each scale. The own effects share one scale. The
        cross effects have one for each rank-one term, or a single one if unrestricted.
    own_means : (N, M)
        The prior means of the own effects. Where a mean is not zero, the prior standard deviation
        is fixed at `spread` times its size.
    series_weights, half_life_weights : (N,) and (M,)
        Factors on the prior standard deviations of the cross effects.
    least_cross_scale : float
        A lower limit on the scales of the cross effects.
    bounded : (N,) of bool
        The series that may not feed on themselves. Their coefficients on their own lags, and with
        them the long-run effects of their own memories, add up to less than one.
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
    bounded: Plain = False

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

    def finish(self, draws: Draws) -> None:
        """Project each draw onto the coefficients that `bounded` allows (Dunson and Neelon 2003).

        Rejection could find no draw at all in a sample that ends in an accelerating inflation. The
        lags are cut back first, and then each memory, so that the nearest past keeps its say.
        """
        if not (is_bounded := np.array(self.bounded) & (draws.traits.satellites == 0)).any():
            return
        terms, own = draws.components.of(LagTerm), draws.stored["memory_own"]
        total = np.vstack(
            [sum(each.persistence(part) for each in terms) for _, part in draws.batches()]
        )
        effects = own.copy()
        if self.rank:
            by_memory = draws.stored["memory_factors"].reshape(
                len(draws), self.rank, -1, draws.n_series
            )
            effects += np.einsum("dir,drhi->dhi", draws.stored["memory_response"], by_memory)
        gains = gains_of(self.decays)
        parts = [
            (draws.first_own_lags(), 1, 0),
            *zip(own.swapaxes(0, 1), gains, (gains * effects).swapaxes(0, 1), strict=True),
        ]
        for coef, gain, effect in parts:
            excess = np.maximum(total + effect - self.decays.max(), 0) * is_bounded
            coef -= excess / gain
            total = total + effect - excess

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

    def recursion(self, draws: Draws, table: Array, corrections: Any) -> paths.Memories:
        own, factors, *response = (
            np.ascontiguousarray(draws.stored[name]) for name in self.draw_axes()
        )
        cross = factors, response[0] if response else None
        return paths.Memories(self.decays, own, *cross, table, corrections)

    def at_mean(self, draws: Draws) -> tuple[Component, Arrays]:
        total = sum(batch.memory_coef().sum(axis=0) for _, batch in draws.batches())
        return replace(self, rank=0), {
            "memory_own": np.zeros((1, len(self.half_lives), draws.n_series)),
            "memory_factors": np.divide(total, len(draws))[None],
        }

    def summary(self, estimates: Estimates) -> Notes:
        return Notes([describe_steady_states(estimates)])
