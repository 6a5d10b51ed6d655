"""Error correction, which keeps the levels of related series together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktensorvar._components.memories import Memories
from sktensorvar._components.memories.memory_block import MemoryBlock
from sktensorvar._components.satellites.near_identities import SatelliteTerms
from sktensorvar._distributed_lags import gains_of, remember
from sktensorvar._interfaces.component import Axes, Components
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import Corrections
from sktensorvar._interfaces.traits import PINNED
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._kernels.system import padded
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import Block, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Arrays, Positions


@dataclass(frozen=True)
class ErrorCorrection(Corrections):
    """Adds α_i (m_i − Σ_j w_ij m_j) to the equation of series i (Engle and Granger 1987).

    m is the slowest memory, so for differenced series the term in brackets is how far the gap
    between their levels is from its own slow trend.

    Attributes
    ----------
    peers : list of (i, j, w_ij)
    pulls : (N,)
        The prior mean of −α_i times the usual size of its gap, over the gap's usual change.
    widths : (N,)
        Its prior standard deviation, in the same units.
    differenced : (N,) of bool
        A satellite among these that has no peers gets its differenced leaders as peers.
    """

    peers: Plain
    pulls: Plain
    widths: Plain
    differenced: Plain
    update_probability: float = 0.15

    @cached_property
    def gaps(self) -> tuple[Positions, Positions, Array]:
        """The terms of all gaps: their equations, their series and their weights."""
        own = [(i, i, 1.0) for i in dict.fromkeys(i for i, _, _ in self.peers)]
        terms = np.reshape([*own, *((i, j, -weight) for i, j, weight in self.peers)], (-1, 3))
        return terms[:, 0].astype(np.intp), terms[:, 1].astype(np.intp), terms[:, 2]

    def in_working_units(self, scaling: Scaling) -> Self:
        peers = [(i, j, w * scaling.scale[j] / scaling.scale[i]) for i, j, w in self.peers]
        return replace(self, peers=peers)

    def with_satellites(self, satellites: SatelliteTerms, table: Array, others: Components) -> Self:
        """Return a copy that also keeps satellites near their leaders. `table` has the data."""
        decay, peers = others.of(Memories)[0].decays[-1:], list(self.peers)
        memories, is_open = remember(np.nan_to_num(table), decay)[:, 0], np.array(self.differenced)
        for k, terms in zip(*satellites, strict=True):
            leaders = [j for j in terms.tolist() if j < len(is_open) and is_open[j]]
            if is_open[k] and leaders and k not in self.gaps[0]:
                weights = np.linalg.lstsq(memories[:, leaders], memories[:, k])[0]
                peers += [(int(k), j, w) for j, w in zip(leaders, weights, strict=True)]
        return replace(self, peers=peers)

    def blocks(self, state: ChainState) -> list[Block]:
        return [CorrectionBlock(self, state)] if self.peers else []

    def draw_axes(self) -> dict[str, Axes]:
        return {"correction": ("series",)} if self.peers else {}

    def entries(self, draws: Draws) -> tuple[Positions, Positions, Array] | None:
        equations, series, weights = self.gaps
        if not self.peers:
            return None
        return (
            equations,
            series,
            np.ascontiguousarray(draws.stored["correction"][:, equations] * weights),
        )

    def at_mean(self, draws: Draws) -> tuple[None, Arrays]:
        """Return no extra term: the mean coefficients of the memories already include this one."""
        return None, {}


class CorrectionBlock(Block):
    """Draws α. It runs with the satellites in the VAR, so they get a term of their own."""

    def __init__(self, term: ErrorCorrection, state: ChainState) -> None:
        memories = state.find_block(MemoryBlock)
        assert memories is not None
        self._state, self._memories, (equations, series, weights) = state, memories, term.gaps
        self._schedule = Schedule(
            state, "correction" not in state.variables, term.update_probability
        )
        self._weights = np.zeros((state.n_series,) * 2)
        self._weights[equations, series] = weights
        gaps = self._weights @ memories.slowest()
        sizes, moves = (np.sqrt(np.mean(each**2, axis=1)) for each in (gaps, np.diff(gaps)))
        has_gap = sizes > 1e-6
        self._per_size = has_gap / np.where(has_gap, sizes, 1)
        self._weights *= self._per_size[:, None]
        self._gain = gains_of(state.components.of(Memories)[0].decays)[-1]
        self._prior_mean = -moves * term.pulls
        self._gaps = padded(self._weights @ memories.slowest())
        self.coef = state.variable("correction", np.zeros((state.n_series, 1)))
        variances = (moves * term.widths) ** 2 * has_gap
        precision = 1 / np.maximum(variances, 1 / PINNED)[:, None]
        self._kernel = EquationRegression(
            state.system, self._gaps[:, None], self.coef, precision, "error correction"
        )
        self._shift_residuals(-1)

    def step(self) -> None:
        if not self._schedule.is_due():
            return
        # The memories follow the chain's jumps during the burn-in.
        self._shift_residuals(1)
        self._gaps[:, : self._state.n_rows] = self._weights @ self._memories.slowest()
        self._shift_residuals(-1)
        self._kernel.step(self._state.stream)

    def draw(self) -> Arrays:
        return {"correction": self._values() * self._per_size}

    def long_run(self) -> Array:
        """Return the long-run effects, as `MemoryBlock.long_run` does."""
        return self._gain * self._weights.T * self._values()

    def shift(self, change: Array) -> None:
        """Update the gaps, but not the residuals, when the series are lowered by `change`."""
        self._gaps -= (self._gain * self._weights @ change)[:, None]

    def _values(self) -> Array:
        return self.coef[:, 0] + self._prior_mean

    def _shift_residuals(self, sign: float) -> None:
        self._state.residuals += sign * self._values()[:, None] * self._gaps
