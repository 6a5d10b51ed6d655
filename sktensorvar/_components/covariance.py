"""The matrix H, which turns residuals into independent shocks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sktensorvar._interfaces.component import Axes
from sktensorvar._interfaces.roles import Covariance, DependentSeries
from sktensorvar._interfaces.traits import PINNED, Traits
from sktensorvar._kernels.contemporaneous import TriangularRegression, UnrestrictedRows
from sktensorvar._kernels.dense import unit_triangles
from sktensorvar._kernels.system import System, aligned_zeros
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import CUBIC, Block, Schedule, minor_probability
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import BLOCK_THRESHOLD, NormalGamma
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Arrays, Mask


@dataclass(frozen=True)
class TriangularCovariance(Covariance):
    """A unit lower triangular H, which turns residuals into shocks (Cogley and Sargent 2005).

    Its free entries have the normal-gamma `prior`. Its rows are ordered by `Traits.causal_order`.
    The satellites' rows come last, and are drawn with the satellites' equations instead.
    """

    prior: NormalGamma = field(default_factory=NormalGamma)

    is_triangular = True

    def blocks(self, state: ChainState) -> list[Block]:
        return [TriangularBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {"below_diagonal": ("entry of H",)}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        return {"entry of H": math.comb(int(np.sum(draws.traits.satellites == 0)), 2)}

    def matrices(self, draws: Draws, invert: bool) -> Array:
        entries, places = draws.stored["below_diagonal"], np.argsort(draws.traits.causal_order)
        if dependent := draws.components.find(DependentSeries):
            rows, columns, values = dependent.contemporaneous_entries(draws)
            whole = np.zeros((len(draws), math.comb(draws.n_series, 2)))
            whole[:, : entries.shape[1]] = entries
            whole[:, places[rows] * (places[rows] - 1) // 2 + places[columns]] = values
            entries = whole
        return unit_triangles(entries, places, invert)

    def isolate(self, draws: Draws, series: Mask) -> None:
        ordered = series[draws.traits.causal_order][: np.sum(draws.traits.satellites == 0)]
        linked = (ordered[:, None] | ordered)[np.tril_indices(len(ordered), -1)]
        draws.stored["below_diagonal"][:, linked] = 0


class TriangularBlock(Block):
    def __init__(self, term: TriangularCovariance, state: ChainState) -> None:
        self._state, N, is_new = state, state.n_series, "below_diagonal" not in state.variables
        self._schedule = Schedule(state, is_new, minor_probability(state), CUBIC)
        places, order = state.traits.satellites, state.traits.causal_order
        self._order = order = order[places[order] == 0]
        below = np.tril_indices(len(order), -1)
        self.entries = state.variable("below_diagonal", np.zeros(len(below[0])))
        self.prior = prior = term.prior.build(state, "covariance", self.entries)
        self._places = order[below[0]], order[below[1]]
        state.contemporaneous[self._places] = self.entries
        system, self._copies = state.system, []
        if state.traits.starts.any() or not np.array_equal(order, range(N)):
            residuals, weights = aligned_zeros(2, len(order), system.width)
            self._copies = [(state.residuals, residuals), (state.weights, weights)]
            triangle = state.contemporaneous[np.ix_(order, order)]
            system = System(state.n_rows, residuals, weights, triangle, state.traits.starts[order])
        self._kernel = TriangularRegression(
            system, self.entries, prior.precision, prior.variances, BLOCK_THRESHOLD
        )

    def step(self) -> None:
        if not self._schedule.is_due():
            return
        for source, copy in self._copies:
            np.take(source, self._order, axis=0, out=copy, mode="clip")
        self._kernel.step(self._state.stream)
        if self._copies:
            self._state.contemporaneous[self._places] = self.entries
        self.prior.update(self.entries)

    def draw(self) -> Arrays:
        return {"below_diagonal": self.entries}


@dataclass(frozen=True)
class OrderInvariantCovariance(Covariance):
    """An unrestricted H in H e_t = u_t, with standard normal entries (Chan, Koop and Yu 2024).

    It treats every series alike. It also sets the scale of the shocks, so their log variances are
    centred on zero.
    """

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, has_unit_shocks=True)

    def blocks(self, state: ChainState) -> list[Block]:
        return [OrderInvariantBlock(state)]


class OrderInvariantBlock(Block):
    def __init__(self, state: ChainState) -> None:
        self._state, self._forbidden = state, state.traits.forbidden()
        start = np.diag(state.start_variance**-0.5)
        state.contemporaneous[:] = state.variable("contemporaneous", start)
        self.matrix = state.replace("contemporaneous", state.contemporaneous)
        self._kernel = UnrestrictedRows(state.system, np.where(self._forbidden, PINNED, 1.0))

    def step(self) -> None:
        self._kernel.step(self._state.stream)

    def draw(self) -> Arrays:
        return {"contemporaneous": self.matrix * ~self._forbidden}
