"""The matrix H, which turns residuals into independent shocks."""

import numpy as np

from sktensorvar._kernels.covariance import TriangularRegression, UnrestrictedRows
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._sampler.priors import BLOCK_THRESHOLD, NormalGammaPrior
from sktensorvar._typing import Arrays


class CholeskyCovariance(Block):
    """A unit lower triangular H, with a normal-gamma prior on the entries below the diagonal."""

    def __init__(self, state: ChainState) -> None:
        self._stream = state.stream
        n_entries = state.n_series * (state.n_series - 1) // 2
        self.prior = prior = NormalGammaPrior(state, "covariance", n_entries)
        self.entries = state.variable("below_diagonal", np.zeros_like(prior.precision))
        state.contemporaneous[np.tril_indices(state.n_series, -1)] = self.entries
        self._kernel = TriangularRegression(
            state.system, self.entries, prior.precision, prior.variances, BLOCK_THRESHOLD
        )

    def step(self) -> None:
        self._kernel.step(self._stream)
        self.prior.update(self.entries)

    def draw(self) -> Arrays:
        return {"below_diagonal": self.entries}


class OrderInvariantCovariance(Block):
    """An unrestricted H with standard normal entries, which treats every series alike.

    H then sets the scale of the shocks, so their log variances are centred on zero.
    """

    def __init__(self, state: ChainState) -> None:
        self._stream = state.stream
        state.shock_variance, state.level_is_fixed = np.ones(state.n_series), True
        start, state.start_variance = np.diag(state.start_variance**-0.5), state.shock_variance
        state.contemporaneous[:] = state.variable("contemporaneous", start)
        self.matrix = state.replace("contemporaneous", state.contemporaneous)
        self._kernel = UnrestrictedRows(state.system)

    def step(self) -> None:
        self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"contemporaneous": self.matrix}
