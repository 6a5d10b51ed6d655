"""The low-rank part of the mean, and the rule that chooses its rank."""

import math

import numpy as np
from numpy.typing import NDArray

from sktensorvar._kernels.margins import Margins
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._sampler.priors import MultiplicativeGammaPrior
from sktensorvar._typing import Array, Arrays

_START_SCALE = 0.1
# The cost of a joint draw grows with the square of its unknowns, and then with the cube.
_GROUP_UNKNOWNS = 240


class Tensor(Block):
    """The margins and their prior. `margins` has one row for each column of the decomposition.

    When the columns are too many to draw at once, groups of them take turns, each given the rest.
    """

    def __init__(
        self, state: ChainState, prior: MultiplicativeGammaPrior, interweave: bool
    ) -> None:
        self._state = state
        self._interweave = interweave
        self.prior = prior
        self.margins = state.variable("margins", _START_SCALE * self._from_prior(prior.precision))
        self._bind()

    @property
    def rank(self) -> int:
        return len(self.margins)

    def step(self) -> None:
        for group in self._groups:
            group.step(self._state.stream, self._interweave)
        self.prior.update(self.margins)

    def draw(self) -> Arrays:
        n_series = self._state.n_series
        columns = self.margins.T
        return {
            "response": columns[:n_series],
            "predictor": columns[n_series : 2 * n_series],
            "temporal": columns[2 * n_series :],
        }

    def small_shares(self, threshold: float) -> Array:
        return np.concatenate([group.small_shares(threshold) for group in self._groups])

    def keep_columns(self, columns: NDArray[np.intp]) -> None:
        self.prior.keep_columns(columns)
        self._replace(self.margins[columns])

    def add_column(self) -> None:
        self.prior.add_column()
        self._replace(np.vstack([self.margins, self._from_prior(self.prior.precision[-1])]))

    def _from_prior(self, precision: Array) -> Array:
        normals = [self._state.stream.normal() for _ in range(precision.size)]
        return np.reshape(normals, precision.shape) / np.sqrt(precision)

    def _replace(self, margins: Array) -> None:
        for group in self._groups:
            group.shift_residuals(1)
        self.margins = self._state.replace("margins", margins)
        self._bind()

    def _bind(self) -> None:
        state = self._state
        count = math.ceil(self.rank / _group_size(state))
        self._groups = [
            Margins(state.system, state.lagged, margins, precision)
            for margins, precision in zip(
                np.array_split(self.margins, count),
                np.array_split(self.prior.precision, count),
                strict=True,
            )
        ]
        for group in self._groups:
            group.shift_residuals(-1)


def _group_size(state: ChainState) -> int:
    return max(2, _GROUP_UNKNOWNS // max(state.n_series, state.n_lags))


class ThresholdRule(Block):
    """Luo and Griffin's rank adaptation. It is no Gibbs step, so it ends within the burn-in.

    A column is inactive when more than the share `gamma2` of its rank-one tensor is below
    `gamma1` in size. At sweep m, with probability exp(alpha0 + alpha1·m), inactive columns are
    removed, or one is added if there are none.
    """

    def __init__(
        self,
        state: ChainState,
        tensor: Tensor,
        *,
        gammas: tuple[float, float],
        alphas: tuple[float, float],
        max_rank: int,
        start: int,
        n_burn: int,
    ) -> None:
        self._stream = state.stream
        self._tensor = tensor
        self._gamma1, self._gamma2 = gammas
        self._alpha0, self._alpha1 = alphas
        self._max_rank = max_rank
        # The chain gets a few sweeps to settle at its final rank before draws are kept.
        self._last = n_burn - min(100, n_burn // 10)
        self._first = start if start < self._last else self._last // 2
        self._sweep = 0

    def step(self) -> None:
        self._sweep += 1
        if self._sweep == self._last:
            self._adapt(may_add=False)
        elif self._first <= self._sweep < self._last:
            probability = math.exp(min(self._alpha0 + self._alpha1 * self._sweep, 0))
            if self._stream.uniform() < probability:
                self._adapt(may_add=self._tensor.rank < self._max_rank)

    def _adapt(self, may_add: bool) -> None:
        shares = self._tensor.small_shares(self._gamma1)
        active = np.flatnonzero(shares <= self._gamma2)
        if len(active) < len(shares):
            self._tensor.keep_columns(active if len(active) else np.argmin(shares, keepdims=True))
        elif may_add:
            self._tensor.add_column()
