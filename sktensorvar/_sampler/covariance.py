"""The matrix H, which turns residuals into independent shocks."""

import numpy as np

from sktensorvar._kernels.regression import TriangularRegression
from sktensorvar._sampler.block import Block, ChainState
from sktensorvar._sampler.priors import NormalGammaPrior
from sktensorvar._typing import Arrays


class CholeskyCovariance(Block):
    """A unit lower triangular H. `prior` covers the N(N − 1)/2 entries below the diagonal."""

    def __init__(self, state: ChainState, prior: NormalGammaPrior) -> None:
        self._stream = state.stream
        self.prior = prior
        self.entries = state.variable("below_diagonal", np.zeros_like(prior.precision))
        state.contemporaneous[np.tril_indices(state.n_series, -1)] = self.entries
        self._kernel = TriangularRegression(state.system, self.entries, prior.precision)

    def step(self) -> None:
        self._kernel.step(self._stream)
        self.prior.update(self.entries)

    def draw(self) -> Arrays:
        return {"below_diagonal": self.entries}
