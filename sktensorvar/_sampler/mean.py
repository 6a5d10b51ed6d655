"""The parts of the mean that are plain regressions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from sklearn.utils import gen_even_slices

from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._kernels.regression import EquationRegression, JointRegression
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import (
    GROUP_UNKNOWNS,
    Block,
    ChainState,
    LagBlock,
    MeanBlock,
    Turns,
    lag_coefficients,
    minor_share,
)
from sktensorvar._sampler.priors import BLOCK_THRESHOLD, MinnesotaPrior, Prior, WithZeros
from sktensorvar._typing import Array, Arrays, Positions


class OwnLags(LagBlock, MeanBlock):
    """Each series' coefficients on its own lags. `prior` covers all N·P of them.

    `coef` holds their distances from the prior mean, which is `own_lag_mean` at lag one. Lag p's
    are in units of p^−decay, so that one prior shrinks distant lags harder.
    """

    def __init__(
        self, state: ChainState, prior: Prior, own_lag_mean: float, decay: float = 0.0
    ) -> None:
        self._state = state
        self.prior = prior
        self._turns = Turns(state, "own_lag" not in state.variables)
        self.coef = state.variable("own_lag", np.zeros((state.n_series, state.n_lags)))
        self._prior_mean = own_lag_mean * np.eye(1, state.n_lags).repeat(state.n_series, axis=0)
        self._units = np.arange(1.0, state.n_lags + 1) ** -float(decay)
        self._kernel = EquationRegression(
            state.system,
            state.lags.view.transpose(1, 0, 2),
            self.coef,
            prior.precision.reshape(self.coef.shape),
            "own-lag coefficients",
            prior.variances,
            self._units,
        )
        self.shift_residuals(-1)

    def step(self) -> None:
        if self._turns.is_due():
            self._state.lags.catch_up()
            self._kernel.step(self._state.stream)
            self.prior.update(self.coef.ravel())

    def shift_residuals(self, sign: float) -> None:
        self._state.lags.catch_up()
        if mean := self._prior_mean[0, 0]:
            self._state.residuals += sign * mean * self._state.lagged[0]
        self._kernel.shift_residuals(sign)

    def draw(self) -> Arrays:
        return {"own_lag": self._values().T}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        if isinstance(series, slice):
            out.reshape(len(out), -1)[:, :: len(self.coef) + 1] += self._values().T
        else:
            out[:, np.arange(len(series)), series] += self._values()[series].T

    def refresh(self) -> None:
        self._state.lags.is_stale = True

    def _values(self) -> Array:
        return self.coef * self._units + self._prior_mean


class AllLags(LagBlock, MeanBlock):
    """A standard VAR's N²P free coefficients.

    As in `OwnLags`, `coef` holds their distances from the prior mean.
    """

    def __init__(
        self, state: ChainState, build_prior: Callable[[Array], Prior], own_lag_mean: float
    ) -> None:
        self._state = state
        shape = state.n_series, state.n_series * state.n_lags
        self.coef = state.variable("lag_coef", np.zeros(shape))
        self.prior, zeros = build_prior(self.coef), state.assumptions.forbidden(state.n_lags)
        # The Minnesota prior moves the coefficients itself, and has the zeros in its pattern.
        if zeros.any() and not isinstance(self.prior, MinnesotaPrior):
            self.prior = WithZeros(self.prior, zeros, state)
        state.has_sparse_lags = self.prior.variances is not None
        self._prior_mean, self._free = own_lag_mean * np.eye(*shape), 1.0 - zeros
        self._kernel = LagCoefficients(
            state.system,
            state.regressors,
            self.coef,
            self.prior.precision.reshape(shape),
            self.prior.variances,
            BLOCK_THRESHOLD,
        )
        self.shift_residuals(-1)

    def step(self) -> None:
        self._kernel.step(self._state.stream)
        self.prior.update(self.coef.ravel())

    def shift_residuals(self, sign: float) -> None:
        self._state.residuals += sign * self._prior_mean[0, 0] * self._state.lagged[0]
        self._kernel.shift_residuals(sign)

    def draw(self) -> Arrays:
        return {"lag_coef": (self.coef + self._prior_mean) * self._free}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        coef = (self.coef + self._prior_mean).reshape(len(self.coef), len(out), -1)
        out += coef[:, :, series].transpose(1, 2, 0)

    def refresh(self) -> None:
        self._kernel.refresh()


class Intercept(Block):
    """The intercepts, with a normal prior `width` times as wide as each series.

    They are drawn together: one at a time, they would crawl wherever shocks are highly correlated.
    """

    def __init__(self, state: ChainState, width: float = 10.0) -> None:
        self._stream = state.stream
        self._turns = Turns(state, "intercept" not in state.variables, minor_share(state))
        self.coef = state.variable("intercept", np.zeros(state.n_series))
        precision = 1 / (width**2 * state.target_variance)
        ones = padded(np.ones((1, state.n_rows)))
        self._kernel = JointRegression(
            state.system, ones, self.coef[None], precision[None], "intercepts"
        )
        self._kernel.shift_residuals(-1)

    def step(self) -> None:
        if self._turns.is_due():
            self._kernel.step(self._stream)

    def draw(self) -> Arrays:
        return {"intercept": self.coef}


class Exogenous(Block):
    """The coefficients of standardised outside regressors, with the same prior as an intercept.

    `coef` also holds the effect of the part of the lags that these regressors explain, because the
    other blocks see the lags without it. Draws are stored with that effect taken out.
    """

    def __init__(
        self, state: ChainState, lag_blocks: Sequence[LagBlock], width: float = 10.0
    ) -> None:
        self._state, self._lag_blocks = state, lag_blocks
        regressors = padded(state.exog.T)
        self.coef = state.variable("exog_coef", np.zeros((len(regressors), state.n_series)))
        precision = np.ones_like(self.coef) / (width**2 * state.target_variance)
        count = math.ceil(len(regressors) / max(1, GROUP_UNKNOWNS // state.n_series))
        self._kernels = [
            JointRegression(
                state.system,
                regressors[share],
                self.coef[share],
                precision[share],
                "coefficients of exog",
            )
            for share in gen_even_slices(len(regressors), count)
        ]
        for kernel in self._kernels:
            kernel.shift_residuals(-1)

    def step(self) -> None:
        for kernel in self._kernels:
            kernel.step(self._state.stream)

    def draw(self) -> Arrays:
        state = self._state
        coef = lag_coefficients(state, self._lag_blocks)
        return {"exog_coef": (self.coef - state.lags_on_exog @ coef.reshape(-1, state.n_series)).T}
