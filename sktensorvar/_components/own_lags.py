"""Free coefficients of each series on its own lags, which are added to the low-rank tensor."""

from dataclasses import dataclass, field

import numpy as np

from sktensorvar._interfaces.component import Axes
from sktensorvar._interfaces.roles import LagTerm
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import Block, LagBlock, MeanBlock, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import NormalGamma
from sktensorvar._typing import Array, Arrays, Positions


@dataclass(frozen=True)
class OwnLags(LagTerm):
    """Gives each series free coefficients on its own P lags (Luo and Griffin).

    The prior mean is `mean` at lag 1, and zero at later lags. The deviations from it have the
    normal-gamma `prior`, whose scale at lag p is divided by p to the power `decay`.
    """

    mean: float = 0.0
    decay: float = 0.0
    prior: NormalGamma = field(default_factory=NormalGamma)

    public = ("own_lag",)

    def blocks(self, state: ChainState) -> list[Block]:
        return [OwnLagBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {"own_lag": ("lag", "series")}

    def finish(self, draws: Draws) -> None:
        # A satellite's own lags are unused draws from the prior.
        draws.stored["own_lag"][..., draws.traits.satellites > 0] = 0

    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        add_diagonals(coef, draws.stored["own_lag"])

    def persistence(self, draws: Draws) -> Array:
        return draws.stored["own_lag"].sum(axis=1)

    def first_own_lags(self, draws: Draws) -> Array:
        return draws.stored["own_lag"][:, 0]

    def recursion(self, draws: Draws) -> Arrays:
        return {"own_lag": draws.stored["own_lag"]}


def add_diagonals(coef: Array, diagonals: Array) -> None:
    """Add `diagonals` (D, P, N) to those of the P square matrices in `coef` (D, N, N·P)."""
    columns = np.arange(coef.shape[2])
    coef[:, columns % coef.shape[1], columns] += diagonals.reshape(len(coef), -1)


class OwnLagBlock(LagBlock, MeanBlock):
    """Draws the own-lag coefficients. `coef` (N, P) is their scaled gap from the prior mean."""

    def __init__(self, term: OwnLags, state: ChainState) -> None:
        self._state, self._catch_up = state, state.lags.follower(reads_compact=True)
        self._schedule = Schedule(state, "own_lag" not in state.variables)
        self.coef = state.variable("own_lag", np.zeros((state.n_series, state.n_lags)))
        self.prior = term.prior.build(state, "own_lag", self.coef)
        self._prior_mean = term.mean * np.eye(1, state.n_lags).repeat(state.n_series, axis=0)
        self._units = np.arange(1.0, state.n_lags + 1) ** -float(term.decay)
        self._kernel = EquationRegression(
            state.system,
            state.lags.compact.transpose(1, 0, 2),
            self.coef,
            self.prior.precision.reshape(self.coef.shape),
            "own-lag coefficients",
            self.prior.variances,
            self._units,
        )
        self.shift_residuals(-1)

    def step(self) -> None:
        if self._schedule.is_due():
            self._catch_up()
            self._kernel.step(self._state.stream)
            self.prior.update(self.coef.ravel())

    def shift_residuals(self, sign: float) -> None:
        self._catch_up()
        if mean := self._prior_mean[0, 0]:
            self._state.residuals += sign * mean * self._state.lags.values[0]
        self._kernel.shift_residuals(sign)

    def draw(self) -> Arrays:
        return {"own_lag": self._values().T}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        if isinstance(series, slice):
            out.reshape(len(out), -1)[:, :: len(self.coef) + 1] += self._values().T
        else:
            out[:, np.arange(len(series)), series] += self._values()[series].T

    def _values(self) -> Array:
        return self.coef * self._units + self._prior_mean
