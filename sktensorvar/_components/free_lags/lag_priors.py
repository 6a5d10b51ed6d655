"""The flat, Minnesota and horseshoe priors of a standard VAR's lag coefficients."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._interfaces.record import Record
from sktensorvar._interfaces.traits import PINNED
from sktensorvar._kernels.minnesota import Tightness
from sktensorvar._kernels.shrinkage import update_horseshoe, walk_horseshoe
from sktensorvar._kernels.variances import CauchyVariances
from sktensorvar._lags import stack_lags, unexplained_shares
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import Prior
from sktensorvar._typing import Array, Mask

# A lag is redundant if earlier ones leave less than this share of its variance.
_REDUNDANT = 1e-12


@dataclass(frozen=True)
class Flat(Record):
    """A nearly flat normal prior on the lag coefficients.

    Its standard deviation is `width` times the scale of the equation's series over that of the
    lagged one. A lag that is collinear with earlier ones, as a spread is with its two rates, gets
    zero coefficients: the data say nothing of them, and other values would make forecasts explode.
    """

    width: float = 100.0

    def build(self, state: ChainState, name: str, coef: Array) -> "FixedPrior":
        return FixedPrior(self.precisions(state)[:, state.n_series :].copy())

    def precisions(self, state: ChainState) -> Array:
        """Return each equation's prior precisions for the N current values, then the N·P lags."""
        lags = state.lags.matrix[:, : state.n_rows].T
        observed = ~stack_lags(state.blank.astype(float), state.n_lags)[:-1].any(axis=1)
        widths = np.where(unexplained_shares(lags[observed]) < _REDUNDANT, _REDUNDANT, self.width)
        widths = np.append(np.full(state.n_series, self.width), widths)
        return 1 / (widths**2 * _ratios(state.target_variance, 1 + state.n_lags))


@dataclass
class FixedPrior:
    precision: Array
    variances: None = None

    def update(self, values: Array) -> None:
        """Do nothing, since this prior has no hyperparameters."""


@dataclass(frozen=True)
class Minnesota(Record):
    """The prior of Litterman (1986), with its tightness learnt as in Luo and Griffin.

    The variance is λ1²/p² for an own lag p, and λ1² λ2 (s_i²/s_j²)/p² for series j in equation i.
    s² is the error variance of a series' own autoregression. Each λ has the gamma prior
    `lambda_prior`, given as (shape, rate).

    λ1² λ2 is at least `least_cross_variance`, since a near-identity between series would drive it
    to zero. At the default, the first lags of 40 other series are worth 0.4% of a shock's variance.
    """

    lambda_prior: tuple[float, float] = (0.01, 0.01)
    least_cross_variance: float = 1e-4

    def build(self, state: ChainState, name: str, coef: Array) -> "MinnesotaPrior":
        return MinnesotaPrior(self, state, coef)


class MinnesotaPrior:
    """Draws the Minnesota prior's tightness parameters, λ1 and λ2.

    Each draw also rescales the lag coefficients `coef` in place, and updates the residuals.
    """

    variances = None

    def __init__(self, prior: Minnesota, state: ChainState, coef: Array) -> None:
        self._stream = state.stream
        lags = np.repeat(np.arange(1, state.n_lags + 1), state.n_series)
        variances = state.autoregression_variances()
        self.pattern = _ratios(variances, state.n_lags) / lags**2
        if state.traits.has_irregular_part:
            # Those variances leave suspects out. But a run of them, as in bank reserves from 2008,
            # passes for volatility and stays in the lags, where it would swamp the other series.
            moves = np.maximum(variances, np.var(np.diff(state.table, axis=0), axis=0) / 2)
            shares = np.where(np.eye(state.n_series), 1, variances / moves)
            self.pattern *= np.tile(shares, state.n_lags)
        muting = np.outer(state.traits.openness, state.traits.sway) ** 2
        self.pattern *= np.tile(np.where(np.eye(state.n_series), 1, muting), state.n_lags)
        self.pattern[state.traits.forbidden(state.n_lags)] /= PINNED
        self.lambdas = state.variable("minnesota_lambdas", np.array([0.3, 0.1]))
        self.precision = np.empty_like(coef)
        self._kernel = Tightness(
            state.system,
            state.lags.matrix,
            coef,
            self.pattern,
            self.precision,
            self.lambdas,
            *prior.lambda_prior,
            prior.least_cross_variance,
        )

    def update(self, values: Array) -> None:
        self._kernel.step(self._stream)


def _ratios(variances: Array, n_lags: int) -> Array:
    """Return variances[i] / variances[j] for each lag of series j in equation i, as (N, N·P)."""
    return variances[:, None] / np.tile(variances, n_lags)


@dataclass(frozen=True)
class Horseshoe(Record):
    """The prior x ~ N(0, λ²τ²) of Carvalho, Polson and Scott (2010), with half-Cauchy λ and τ."""

    def build(self, state: ChainState, name: str, coef: Array) -> "HorseshoePrior":
        return HorseshoePrior(state, coef.size)


class HorseshoePrior:
    def __init__(self, state: ChainState, size: int) -> None:
        self._stream = state.stream
        self.global_variance = state.variable("horseshoe_global", np.array([1e-4]))
        self.precision = state.variable("horseshoe_precision", np.full(size, 1e2))
        self.variances = CauchyVariances(self.global_variance)

    def update(self, values: Array) -> None:
        update_horseshoe(self._stream, values, self.precision, self.global_variance)
        walk_horseshoe(self._stream, self.precision, self.global_variance)


class WithZeros:
    """Wraps a prior whose coefficients marked in `zeros` are held at zero.

    The data say nothing of those coefficients, so the hyperparameters are updated with draws from
    the prior in their place.
    """

    def __init__(self, prior: Prior, zeros: Mask, state: ChainState) -> None:
        self._prior, self._zeros = prior, zeros.reshape(prior.precision.shape)
        self._generator = np.random.Generator(state.stream.bit_generator)
        self.precision = np.where(self._zeros, PINNED, prior.precision)
        self.variances = prior.variances

    def update(self, values: Array) -> None:
        inner, zeros, values = self._prior.precision, self._zeros, values.copy()
        np.copyto(inner, self.precision, where=~zeros)
        values[zeros.ravel()] = self._generator.standard_normal(zeros.sum()) / np.sqrt(inner[zeros])
        self._prior.update(values)
        np.copyto(self.precision, inner, where=~zeros)
