"""The predictive distribution in working units: a mixture with one normal for each draw."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from sktensorvar._data.sample import stack_lags
from sktensorvar._kernels.density import GuidedDensity, carry_volatility
from sktensorvar._kernels.mixture import mixture_quantiles
from sktensorvar._kernels.paths import iterate, marginal_variances, shock_responses, simulate_shocks
from sktensorvar._kernels.streams import Stream
from sktensorvar._results.draws import Draws
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array

# Few and long, so that the batch means of autocorrelated draws are nearly independent.
_ERROR_BATCHES = 20


class Predictive:
    """`means`, `variances` and `paths` are (S, D, N): steps, draws and series.

    Parameters
    ----------
    draws : Draws
    recent : (P + M, N)
        The last P fitted rows, then the M rows observed since.
    steps : int
    seed : int
    """

    def __init__(self, draws: Draws, recent: Array, steps: int, seed: int) -> None:
        self._draws = draws
        self._seed = seed
        lag_matrix = stack_lags(recent, draws.n_lags)
        # Overflow is reported once, below.
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            self._law = _carried_law(draws, lag_matrix[:-1], recent[draws.n_lags :])
            # Each batch overwrites its shocks with its results, so no second copy is held.
            self.variances, self.paths = simulate_shocks(self._stream(0), self._law, steps)
            self.means = np.empty_like(self.paths)
            for part, batch in draws.batches(steps * draws.n_series**2):
                self._propagate(part, batch, lag_matrix[-1])
        self._require_finite()

    def variance(self) -> Array:
        pairs = zip(self.means, self.variances, strict=True)
        return np.array([means.var(axis=0) + variances.mean(axis=0) for means, variances in pairs])

    def quantile(self, probability: float, series: Sequence[int] | slice = slice(None)) -> Array:
        return np.array(
            [
                mixture_quantiles(means[:, series], variances[:, series], probability)
                for means, variances in zip(self.means, self.variances, strict=True)
            ]
        )

    def marginal_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        """Each series' log density and its Monte Carlo error, for one outcome per horizon."""
        results = []
        for horizon, outcome in zip(horizons, outcomes, strict=True):
            errors, variances = outcome - self.means[horizon - 1], self.variances[horizon - 1]
            results.append(
                log_mean_exp(-0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances))
            )
        values, monte_carlo_errors = zip(*results, strict=True)
        return np.array(values), np.array(monte_carlo_errors)

    def joint_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        """The log density of each whole outcome and its Monte Carlo error."""
        n_series, steps = self._draws.n_series, max(horizons)
        # A stream per horizon, so that its value does not depend on which others are asked for.
        kernels = [GuidedDensity(self._stream(horizon), n_series, horizon) for horizon in horizons]
        per_draw = np.empty((len(self._draws), len(horizons)))
        with single_threaded_blas():
            for part, batch in self._draws.batches(steps * n_series**2):
                contemporaneous = batch.contemporaneous()
                impact = batch.impact()
                responses = contemporaneous[:, None] @ shock_responses(batch.coef(), impact, steps)
                for row, (horizon, kernel) in enumerate(zip(horizons, kernels, strict=True)):
                    residuals = outcomes[row] - self.means[horizon - 1, part]
                    errors = (contemporaneous @ residuals[:, :, None])[:, :, 0]
                    per_draw[part, row] = kernel.log_densities(errors, responses, self._law[part])
                per_draw[part] += np.linalg.slogdet(contemporaneous).logabsdet[:, None]
        return log_mean_exp(per_draw)

    def _propagate(self, part: slice, batch: Draws, lags: Array) -> None:
        steps = len(self.paths)
        coef, impact = batch.coef(), batch.impact()
        intercepts = np.repeat(batch.intercept()[:, None], steps, axis=1)
        means, variances, paths = (
            values[:, part].transpose(1, 0, 2)
            for values in (self.means, self.variances, self.paths)
        )
        means[:] = iterate(coef, lags, intercepts)
        paths[:] = iterate(coef, lags, intercepts + paths.copy() @ impact.transpose(0, 2, 1))
        variances[:] = marginal_variances(shock_responses(coef, impact, steps), variances.copy())

    def _require_finite(self) -> None:
        # Past this size, sums of squares over the draws could overflow.
        limit = 1e140
        for step, (means, variances) in enumerate(zip(self.means, self.variances, strict=True)):
            if not (
                np.abs(means).max() < limit and 0 < variances.min() <= variances.max() < limit**2
            ):
                raise FloatingPointError(
                    f"The forecast overflows at step {step + 1}, because some draws are explosive. "
                    "Forecast fewer steps, or make the series stationary, as differences do."
                )

    def _stream(self, key: int) -> Stream:
        return Stream(np.random.SeedSequence(self._seed, spawn_key=(key,)))


def _carried_law(draws: Draws, lag_matrix: Array, observed: Array) -> Array:
    """The law of the log variances, after the rows that were observed since the fit."""
    law = draws.volatility_law()
    if len(observed):
        for part, batch in draws.batches(4 * observed.size):
            residuals = observed.T - batch.coef() @ lag_matrix.T - batch.intercept()[:, :, None]
            carry_volatility(law[part], batch.contemporaneous() @ residuals)
    return law


def log_mean_exp(values: Array) -> tuple[Array, Array]:
    """log mean(exp(values)) over the first axis, and its standard error by batch means."""
    estimate = logsumexp(values, axis=0) - np.log(len(values))
    if not np.isfinite(estimate).all():
        raise FloatingPointError(
            "A log density is not finite. Check that the outcomes are in the units of the data."
        )
    if len(values) == 1:
        return estimate, np.full_like(estimate, np.inf)
    batches = np.array_split(np.exp(values - estimate), min(_ERROR_BATCHES, len(values)))
    spread = np.std([batch.mean(axis=0) for batch in batches], axis=0, ddof=1)
    return estimate, spread / np.sqrt(len(batches))
