"""The log density of outcomes under one model, with its future volatilities integrated out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from sktensorvar._forecasting.distribution import Horizons, moving_sums
from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._kernels.guided_density import GuidedDensity
from sktensorvar._kernels.quadrature import student_log_densities
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import expected_log_variances
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array

# Few and long, so that the batch means of autocorrelated draws are nearly independent.
_ERROR_BATCHES = 20


@dataclass(frozen=True)
class Density:
    """The log predictive density of one model, in working (centred and scaled) units.

    `means` and `variances()` (S, D, N) are each draw's predictive moments, given its simulated
    volatilities. These volatilities have no ceiling, so extreme outcomes keep their probability.
    `simulate` repeats that simulation, and returns what `draw_shocks` does.
    """

    process: VARProcess
    last_rows: RecentRows
    means: Array
    variances: Callable[[], Array]
    simulate: Callable[[int], tuple[Array, Array, Array]]
    seeds: Callable[[int], np.random.SeedSequence]

    def marginal(self, horizons: Horizons, outcomes: Array) -> tuple[Array, Array]:
        steps, degrees = np.subtract(horizons, 1), self.process.draws.degrees()
        errors, variances = outcomes[:, None] - self.means[steps], self.variances()[steps]
        if degrees is None:
            per_draw = -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)
        else:
            # No simulated multiplier is as large as an outlier needs, so the one that matters most
            # to each series is integrated out: that of its own last shock.
            shock_variances, _, multipliers = self.simulate(max(horizons))
            impacts = [batch.impact.diagonal(0, 1, 2) for _, batch in self.process.batches(0)]
            of_last = shock_variances[steps] * np.vstack(impacts) ** 2
            parts = errors, np.maximum(variances - of_last, 0), of_last / multipliers[steps]
            per_draw = np.array(
                [student_log_densities(*part, degrees[:, :-1]) for part in zip(*parts, strict=True)]
            )
        return log_mean_exp(per_draw.transpose(1, 0, 2))

    def joint(
        self, horizons: Horizons, outcomes: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        n_series, steps, chosen = self.process.n_series, max(horizons), sorted(series)
        if len(chosen) == 1 < n_series and weights is None:
            values, errors = self.marginal(horizons, outcomes)
            return values[:, chosen[0]], errors[:, chosen[0]]
        # A stream per horizon, so that its value does not depend on which others are asked for.
        kernels = [GuidedDensity(Stream(self.seeds(s)), n_series, s) for s in horizons]
        per_draw, means = np.empty((len(self.process), len(horizons))), self.means
        if weights is not None:
            recent = self.last_rows.last(len(weights)).table()
            means = moving_sums(recent, means.swapaxes(0, 1), weights).swapaxes(0, 1)
        with single_threaded_blas():
            for part, batch in self.process.batches(steps * n_series**2):
                responses = batch.responses(batch.impact, steps)
                errors = outcomes[:, None] - means[np.subtract(horizons, 1), part]
                if weights is not None:
                    by_shock = responses.transpose(0, 3, 1, 2)
                    responses = moving_sums(0 * weights, by_shock, weights).transpose(0, 2, 3, 1)
                elif len(chosen) == n_series:
                    per_draw[part] = _of_all_series(kernels, batch, errors, responses)
                    continue
                for row, (horizon, kernel) in enumerate(zip(horizons, kernels, strict=True)):
                    per_draw[part, row] = _of_some_series(
                        kernel, batch, errors[row][:, chosen], responses[:, :horizon, chosen]
                    )
        return log_mean_exp(per_draw)


def _of_all_series(
    kernels: list[GuidedDensity], batch: VARProcess, errors: Array, responses: Array
) -> Array:
    """Return each draw's joint log density (D, horizons) of all series.

    `errors` (horizons, D, N) are the outcomes less each draw's predictive means.
    """
    H, given = batch.contemporaneous, (batch.volatility, batch.draws.degrees())
    shocks, shock_to_shock = (H @ errors[..., None])[..., 0], H[:, None] @ responses
    densities = [
        kernel.log_densities(np.ascontiguousarray(of_horizon), shock_to_shock, *given)
        for kernel, of_horizon in zip(kernels, shocks, strict=True)
    ]
    return np.transpose(densities + batch.draws.log_determinant())


def _of_some_series(
    kernel: GuidedDensity, batch: VARProcess, errors: Array, responses: Array
) -> Array:
    """Estimate each draw's joint log density of M of the N series, s steps ahead.

    `errors` (D, M) are the forecast errors, and `responses` (D, s, M, N) the impulse responses.
    Importance sampling over future volatilities gives an unbiased estimate of the density itself.

    M errors do not determine N shocks. So the proposal for a shock's log variance h at step s holds
    the other log variances at their means. The errors then say as much about h as one observation
    from N(0, exp h + g), where g is the variance due to the other shocks.
    """
    expected = expected_log_variances(batch.volatility, responses.shape[1])
    impact = responses[:, 0]
    solved = np.linalg.solve(_covariance(responses, expected), impact)
    # A shock with no impact on these series gets an uninformative observation.
    variance = 1 / np.maximum((impact * solved).sum(axis=1), 1e-30 * np.exp(-expected[:, -1]))
    shocks = variance * (errors[:, :, None] * solved).sum(axis=1)
    spillover = np.maximum(variance - np.exp(expected[:, -1]), 0)
    log_variances, log_weights = kernel.draw_log_variances(
        shocks, spillover, batch.volatility, batch.draws.degrees()
    )
    covariance = _covariance(responses, log_variances)
    distances = (errors * np.linalg.solve(covariance, errors[:, :, None])[:, :, 0]).sum(axis=1)
    return log_weights - 0.5 * (distances + np.linalg.slogdet(2 * np.pi * covariance).logabsdet)


def _covariance(responses: Array, log_variances: Array) -> Array:
    scaled = responses * np.exp(log_variances[:, ::-1, None] / 2)
    return (scaled @ scaled.mT).sum(axis=1)


def log_mean_exp(values: Array) -> tuple[Array, Array]:
    """Return log mean(exp(values)) over the first axis, and its standard error by batch means."""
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
