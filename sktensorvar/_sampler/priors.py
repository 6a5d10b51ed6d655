"""The interface of shrinkage priors, and the normal-gamma prior that several components use."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sktensorvar._interfaces.record import Record
from sktensorvar._kernels.shrinkage import update_normal_gamma
from sktensorvar._kernels.variances import GammaVariances, Variances
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array

# A coefficient is drawn with the rest of its row once the data weigh this much against its prior.
BLOCK_THRESHOLD = 1.0


class Prior(Protocol):
    """A normal prior on coefficients, whose `precision` depends on sampled hyperparameters."""

    precision: Array

    @property
    def variances(self) -> Variances | None:
        """A sampler of the prior variances, to be run by the kernel that draws the coefficients.

        It is None unless updating the variances needs the likelihood.
        """

    def update(self, values: Array) -> None:
        """Redraw the hyperparameters, given the coefficients."""


@dataclass(frozen=True)
class NormalGamma(Record):
    """The prior x ~ N(0, θ) with θ ~ Gamma(a, aλ²/2), of Griffin and Brown (2010).

    a and λ² have gamma priors, each given as (shape, rate). `start` has their start values.
    """

    shape_prior: tuple[float, float] = (1.0, 1.0)
    shrinkage_prior: tuple[float, float] = (0.01, 0.01)
    start: tuple[float, float] = (1.0, 2.0)

    def build(self, state: ChainState, name: str, coef: Array) -> "NormalGammaPrior":
        return NormalGammaPrior(self, state, name, coef.size)


class NormalGammaPrior:
    def __init__(self, prior: NormalGamma, state: ChainState, name: str, size: int) -> None:
        self._stream = state.stream
        self._hyperpriors = [
            {"shape": shape, "rate": rate}
            for shape, rate in (prior.shape_prior, prior.shrinkage_prior)
        ]
        self.precision = state.variable(f"{name}_precision", np.full(size, prior.start[1] / 2))
        self.hyperparameters = state.variable(f"{name}_hyperparameters", np.array(prior.start))
        self.variances = GammaVariances(self.hyperparameters)

    def update(self, values: Array) -> None:
        update_normal_gamma(
            self._stream, values, self.precision, self.hyperparameters, *self._hyperpriors
        )
