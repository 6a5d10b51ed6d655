"""Priors on the tensor's margins. Each holds its current `precision`, a row per rank-one term."""

from abc import ABC, abstractmethod

import numpy as np

from sktensorvar._kernels.column_sizes import walk_sizes
from sktensorvar._kernels.mdgdp import DoublePareto
from sktensorvar._kernels.mgp import MultiplicativeGamma
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array, Positions

_ALPHA_GRID_POINTS = 10
# The shapes a1 and a2 of the multiplicative gamma process are Gamma(_SHAPE_PRIOR, 1).
_SHAPE_PRIOR = 5.0


class MarginPrior(ABC):
    precision: Array
    # Whether the threshold rule adds and removes columns, or only counts those that are active.
    adapts_rank = True

    @abstractmethod
    def update(self, margins: Array) -> None:
        """Redraw the hyperparameters."""

    @abstractmethod
    def keep_columns(self, columns: Positions, keep_scales: bool = False) -> None:
        """Keep only these tensor `columns`, with unchanged prior variances if `keep_scales`."""

    def walk_sizes(self, gram: Array, scores: Array) -> Array:
        """Draw a new prior variance for each rank-one term of the tensor, by a Metropolis step.

        Return the multipliers by which the caller must rescale the terms to match. `scores` and
        `gram` are the log likelihood's gradient and negative Hessian in those multipliers, at one.
        """
        return np.ones(len(scores))

    def swap_columns(self) -> Positions | None:
        """Propose to reorder the tensor's columns. Return the new order, or None if it is rejected.

        The prior variances move with their columns, and the caller must reorder the margins too.
        """
        return None

    def level_columns(self) -> None:
        """Give all of the tensor's columns the same prior shrinkage, during the burn-in."""
        return None

    def add_column(self) -> None:
        self.keep_columns(np.append(np.arange(len(self.precision)), -1))


def _ones(state: ChainState, rank: int) -> Array:
    return np.ones((rank, 2 * state.n_series + state.n_lags))


class NormalMarginPrior(MarginPrior):
    """The prior under which every entry of the margins is standard normal."""

    def __init__(self, state: ChainState, rank: int) -> None:
        self.precision = _ones(state, len(state.variables.get("margins", range(rank))))

    def update(self, margins: Array) -> None:
        """Do nothing, since this prior has no hyperparameters."""

    def keep_columns(self, columns: Positions, keep_scales: bool = False) -> None:
        self.precision = self.precision[columns]


class MultiplicativeGammaPrior(MarginPrior):
    """The multiplicative gamma process of Bhattacharya and Dunson (2011).

    An entry of column r is N(0, 1/κ) with κ = ξ δ_1 ⋯ δ_r, so each column is shrunk harder than the
    last. `local` has the ξ, and `increments` the δ.
    """

    def __init__(self, state: ChainState, rank: int, nu: float) -> None:
        self._state, self._nu = state, nu
        self.local = state.variable("mgp_local", _ones(state, rank))
        self.increments = state.variable("mgp_increments", np.ones(rank))
        self.shapes = state.variable("mgp_shapes", np.full(2, _SHAPE_PRIOR))
        self._bind()

    def update(self, margins: Array) -> None:
        self._kernel.step(self._state.stream, margins)

    def keep_columns(self, columns: Positions, keep_scales: bool = False) -> None:
        increments = self.increments[columns]
        if keep_scales:
            increments = np.exp(np.diff(np.log(self.increments).cumsum()[columns], prepend=0))
        self.local = self._state.replace("mgp_local", self.local[columns])
        self.increments = self._state.replace("mgp_increments", increments)
        self._bind()

    def walk_sizes(self, gram: Array, scores: Array) -> Array:
        shapes = self.shapes[np.minimum(np.arange(len(scores)), 1)]
        sizes = walk_sizes(self._state.stream, gram, scores, self.increments, shapes, 1, True)
        self.precision *= sizes[:, None] ** (-2 / 3)
        return sizes

    def swap_columns(self) -> Positions | None:
        """Propose to swap two neighbouring columns, and return the new order if it is accepted.

        Without swaps, a column that has shrunk to zero would hold down all the columns after it.
        """
        stream, order = self._state.stream, np.arange(len(self.increments))
        first = int(stream.uniform() * (len(order) - 1))
        order[first : first + 2] = order[first : first + 2][::-1].copy()
        logs = np.log(self.increments)
        proposal = np.diff(logs.cumsum()[order], prepend=0)
        shapes = self.shapes[np.minimum(np.arange(len(order)), 1)]
        gain = shapes @ (proposal - logs) - np.sum(np.exp(proposal) - self.increments)
        if stream.uniform() >= np.exp(min(gain, 0)):
            return None
        self.increments[:] = np.exp(proposal)
        self.local[:], self.precision[:] = self.local[order], self.precision[order]
        return order

    def level_columns(self) -> None:
        self.increments[1:] = 1
        self.precision[:] = self.local * self.increments[0]

    def add_column(self) -> None:
        super().add_column()
        self._kernel.renew_last_column(self._state.stream)

    def _bind(self) -> None:
        self.precision = np.empty_like(self.local)
        self._kernel = MultiplicativeGamma(
            self.local, self.increments, self.shapes, self.precision, self._nu, _SHAPE_PRIOR
        )


class DoubleParetoPrior(MarginPrior):
    """The multiway Dirichlet generalised double Pareto prior (Guhaniyogi, Qamar and Dunson 2017).

    An entry of column r is N(0, τ_r w), where w is the entry's own scale and τ_r is the column's.
    The prior keeps all but a few of the τ_r near zero. `local` has the w, and `scales` the τ.
    """

    adapts_rank = False

    def __init__(self, state: ChainState, rank: int) -> None:
        self._state = state
        self.local = state.variable("mdgdp_local", _ones(state, rank))
        self.scales = state.variable("mdgdp_scales", np.ones(rank))
        self.alpha = state.variable("mdgdp_alpha", np.ones(1))
        self._bind()

    def update(self, margins: Array) -> None:
        self._kernel.step(self._state.stream, margins)

    def keep_columns(self, columns: Positions, keep_scales: bool = False) -> None:
        self.local = self._state.replace("mdgdp_local", self.local[columns])
        self.scales = self._state.replace("mdgdp_scales", self.scales[columns])
        self._bind()

    def walk_sizes(self, gram: Array, scores: Array) -> Array:
        shapes, rate = self.alpha.repeat(len(scores)), self.alpha[0] * len(scores) ** (1 / 3)
        sizes = walk_sizes(self._state.stream, gram, scores, self.scales, shapes, rate, False)
        self.precision *= sizes[:, None] ** (-2 / 3)
        return sizes

    def _bind(self) -> None:
        rank, self.precision = len(self.scales), np.empty_like(self.local)
        grid = np.linspace(rank**-3.0, rank**-0.01, _ALPHA_GRID_POINTS)
        self._kernel = DoublePareto(
            self._state.n_series, self.local, self.scales, self.alpha, grid, self.precision
        )
