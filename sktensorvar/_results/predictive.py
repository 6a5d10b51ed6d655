"""The predictive distribution in working units: a mixture with one normal for each draw."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erf, logsumexp, ndtr

from sktensorvar._data.sample import stack_lags
from sktensorvar._kernels.density import GuidedDensity, carry_volatility
from sktensorvar._kernels.mixture import mixture_quantiles
from sktensorvar._kernels.paths import iterate, marginal_variances, shock_responses, simulate_shocks
from sktensorvar._kernels.streams import Stream
from sktensorvar._results.draws import Draws
from sktensorvar._results.subset_density import subset_log_densities
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array

# Few and long, so that the batch means of autocorrelated draws are nearly independent.
_ERROR_BATCHES = 20
# The CRPS pairs each draw with this many others. The error is far below that of the draws.
_PARTNERS = 8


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

    def cdf(self, horizons: Sequence[int], outcomes: Array) -> Array:
        steps = np.subtract(horizons, 1)
        scores = (outcomes[:, None] - self.means[steps]) / np.sqrt(self.variances[steps])
        return ndtr(scores).mean(axis=1)

    def crps(self, horizons: Sequence[int], outcomes: Array) -> Array:
        """E|X − y| − E|X − X′|/2, where X and X′ are independent draws from the mixture."""
        steps, count = np.subtract(horizons, 1), len(self._draws)
        # Shuffled, so that partners are a fair sample of the others, near and far in the chain.
        order = np.random.default_rng(0).permutation(count)
        means, variances = self.means[steps][:, order], self.variances[steps][:, order]

        def distance_to_partner(shift: int) -> Array:
            other_means, other_variances = (np.roll(v, shift, axis=1) for v in (means, variances))
            return _mean_size(means - other_means, variances + other_variances)

        shifts = range(1, min(_PARTNERS + 1, count))
        spread = distance_to_partner(0) / count
        for shift in shifts:
            spread += distance_to_partner(shift) * (1 - 1 / count) / len(shifts)
        return _mean_size(means - outcomes[:, None], variances) - spread / 2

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

    def joint_log_density(
        self, horizons: Sequence[int], outcomes: Array, series: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        """The log density of each outcome's `series` together, and its Monte Carlo error."""
        n_series, steps = self._draws.n_series, max(horizons)
        chosen = list(range(n_series)) if series is None else sorted(series)
        if len(chosen) == 1 < n_series:
            values, errors = self.marginal_log_density(horizons, outcomes)
            return values[:, chosen[0]], errors[:, chosen[0]]
        # A stream per horizon, so that its value does not depend on which others are asked for.
        kernels = [GuidedDensity(self._stream(horizon), n_series, horizon) for horizon in horizons]
        per_draw = np.empty((len(self._draws), len(horizons)))
        with single_threaded_blas():
            for part, batch in self._draws.batches(steps * n_series**2):
                responses = shock_responses(batch.coef(), batch.impact(), steps)
                errors = outcomes[:, None] - self.means[np.subtract(horizons, 1), part]
                if len(chosen) == n_series:
                    per_draw[part] = _whole(kernels, batch, errors, responses, self._law[part])
                    continue
                for row, (horizon, kernel) in enumerate(zip(horizons, kernels, strict=True)):
                    own = errors[row][:, chosen], responses[:, :horizon, chosen]
                    per_draw[part, row] = subset_log_densities(kernel, *own, self._law[part])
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


def _whole(
    kernels: list[GuidedDensity], batch: Draws, errors: Array, responses: Array, law: Array
) -> Array:
    """Log densities (D, horizons) of all series, from errors (horizons, D, N)."""
    H = batch.contemporaneous()
    shocks, shock_to_shock = (H @ errors[..., None])[..., 0], H[:, None] @ responses
    densities = [
        kernel.log_densities(np.ascontiguousarray(own), shock_to_shock, law)
        for kernel, own in zip(kernels, shocks, strict=True)
    ]
    return np.transpose(densities + batch.log_determinant())


def _mean_size(means: Array, variances: Array) -> Array:
    """E|X| for normal X, averaged over the draws on the second axis."""
    scores = means / np.sqrt(2 * variances)
    sizes = means * erf(scores) + np.sqrt(2 * variances / np.pi) * np.exp(-(scores**2))
    return sizes.mean(axis=1)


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
