"""The kernels behind forecasts, against companion matrices, quadrature and blind simulation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktensorvar._kernels.guided_density import GuidedDensity, carry_volatility
from sktensorvar._kernels.mixture_quantiles import mixture_quantiles
from sktensorvar._kernels.paths import add_marginal_variances, simulate_shocks
from sktensorvar._kernels.quadrature import student_log_densities
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.matching import MARGINS
from tests.models import draws_of

# For each of three series: the mean and variance of the last log variance, then μ, φ and σ.
LAW = np.array([[0.5, 0.2, -0.5, 0.9, 0.4], [-1.0, 0.0, 0.0, 0.5, 0.8], [0.0, 0.4, 1.0, -0.3, 0.2]])


def blind_log_variances(rng, count, steps):
    mean, variance, mu, phi, sigma = LAW.T
    path = [rng.normal(mean, np.sqrt(variance), (count, len(LAW)))]
    for _ in range(steps):
        path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
    return np.array(path[1:])


def on_a_grid(ar1, shock):
    """The log density of the next shock, and the mean and variance of its log variance given it."""
    mean, variance, mu, phi, sigma = ar1
    h, width = np.linspace(-30, 30, 120_001, retstep=True)
    log_joint = stats.norm.logpdf(h, mu + phi * (mean - mu), np.sqrt(phi**2 * variance + sigma**2))
    log_joint += stats.norm.logpdf(shock, 0, np.exp(h / 2))
    shares = special.softmax(log_joint)
    return special.logsumexp(log_joint, b=width), shares @ h, shares @ (h - shares @ h) ** 2


@pytest.mark.parametrize(("n_series", "n_lags", "steps"), [(1, 1, 4), (3, 2, 6), (9, 4, 2)])
@pytest.mark.parametrize("terms", [["lag_coef"], MARGINS, [*MARGINS, "own_lag"]])
def test_paths_responses_and_variances_are_those_of_the_companion_form(
    n_series, n_lags, steps, terms
):
    rng, width = np.random.default_rng(0), n_series * n_lags
    shapes = {"lag_coef": (n_series, width), "temporal": (n_lags, 2), "own_lag": (n_lags, n_series)}
    stored = {name: 0.4 * rng.normal(size=(2, *shapes.get(name, (n_series, 2)))) for name in terms}
    draws = draws_of(stored | {"last_log_variance": np.zeros((2, n_series))}, n_series, n_lags)
    coef, lags = draws.coef(), rng.standard_normal(width)
    impact = rng.standard_normal((2, n_series, n_series))
    inputs, variances = rng.uniform(0.5, 2, (2, 2, steps, n_series))
    process = replace(VARProcess.of(draws), recent=lags.reshape(1, n_lags, -1)[:, ::-1])
    paths, responses = process.paths(inputs), process.responses(impact, steps)
    marginal = np.zeros(responses.shape[:3])
    add_marginal_variances(responses, variances[:, :, None], marginal[:, :, None])

    for d in range(2):
        companion = np.vstack([coef[d], np.eye(width - n_series, width)])
        top = np.eye(width, n_series)
        state, covariance = lags, np.zeros((width, width))
        for s in range(steps):
            state = companion @ state + top @ inputs[d, s]
            covariance = companion @ covariance @ companion.T
            covariance += top @ impact[d] @ np.diag(variances[d, s]) @ impact[d].T @ top.T
            response = top.T @ np.linalg.matrix_power(companion, s) @ top @ impact[d]
            assert_allclose(paths[d, s], state[:n_series], atol=1e-12)
            assert_allclose(responses[d, s], response, atol=1e-12)
            assert_allclose(marginal[d, s], np.diag(covariance)[:n_series], rtol=1e-12)


def test_simulated_log_variances_follow_their_ar1_and_scale_the_shocks():
    variances, shocks = simulate_shocks(Stream(0), np.tile(LAW, (40_000, 1, 1)), 3)
    found, twin = np.log(variances), blind_log_variances(np.random.default_rng(0), 40_000, 3)
    for view in (lambda h: h[0], lambda h: h[2], lambda h: h[2] - h[1]):
        assert stats.ks_2samp(view(found), view(twin)).pvalue.min() > 1e-6
    assert stats.kstest((shocks / np.sqrt(variances)).ravel(), "norm").pvalue > 1e-6


@pytest.mark.parametrize("probability", [1e-12, 0.05, 0.5, 0.9, 1 - 1e-9])
@pytest.mark.parametrize("spread", [0, 1, 30])
def test_mixture_quantiles_invert_the_distribution_function(probability, spread):
    means, log_sd = spread * np.random.default_rng(0).standard_normal((2, 51, 4))
    sd = np.exp(log_sd / 10)
    scores = (mixture_quantiles(means, sd**2, probability) - means) / sd
    assert_allclose(stats.norm.cdf(scores).mean(axis=0), probability, rtol=1e-6)
    assert_allclose(stats.norm.sf(scores).mean(axis=0), 1 - probability, rtol=1e-6)


@pytest.mark.parametrize("size", [0, 0.3, 3, 30, 1000])
def test_one_step_densities_and_filtering_match_a_fine_grid_even_for_outliers(size):
    shocks = np.full((1, 3), float(size))
    log_density, means, variances = np.transpose([on_a_grid(ar1, size) for ar1 in LAW])
    found = GuidedDensity(Stream(0), 3, 1).log_densities(shocks, np.eye(3)[None, None], LAW[None])
    assert_allclose(found, log_density.sum(), atol=0.02 if size > 3 else 1e-6)

    ar1 = LAW[None].copy()
    carry_volatility(Stream(0), ar1, shocks[:, None])
    assert_allclose(ar1[0, :, :2].T, [means, variances], atol=0.02 if size > 3 else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [2, 4])
def test_the_guided_density_is_unbiased(horizon):
    rng, count = np.random.default_rng(0), 40_000
    responses = np.concatenate([np.eye(3)[None], 0.5 * rng.standard_normal((horizon - 1, 3, 3))])
    error = np.array([2.5, -1.0, 3.0])
    inputs = (np.repeat(value[None], count, axis=0) for value in (error, responses, LAW))
    guided = np.exp(GuidedDensity(Stream(0), 3, horizon).log_densities(*inputs))

    variances = np.exp(blind_log_variances(rng, 10 * count, horizon))[::-1]
    covariances = np.einsum("jik,jdk,jlk->dil", responses, variances, responses, optimize=True)
    blind = np.exp(-np.linalg.solve(covariances, error) @ error / 2)
    blind /= np.sqrt(np.linalg.det(2 * np.pi * covariances))
    noise = np.hypot(stats.sem(guided), stats.sem(blind))
    assert noise < 0.005 * blind.mean()
    assert abs(guided.mean() - blind.mean()) < 3.5 * noise


def test_with_constant_volatility_the_guided_density_is_the_normal_one():
    responses = np.random.default_rng(0).standard_normal((3, 10, 10))
    responses[0] = np.eye(10)
    level, error = np.linspace(-1, 1, 10), np.linspace(3, -2, 10)
    ar1 = np.zeros((1, 10, 5))
    ar1[0, :, 0] = ar1[0, :, 2] = level
    covariance = sum(response * np.exp(level) @ response.T for response in responses)
    found = GuidedDensity(Stream(0), 10, 3).log_densities(error[None], responses[None], ar1)
    assert_allclose(found, stats.multivariate_normal(cov=covariance).logpdf(error), rtol=1e-12)


DEGREES = np.array([3.0, 8.0, 40.0, 5.0])


def blind_multipliers(rng, count, horizon):
    multipliers = DEGREES / rng.chisquare(DEGREES, (horizon, count, 4))
    return multipliers[..., :3] * multipliers[..., 3:]


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 3])
def test_the_guided_density_of_student_t_shocks_is_unbiased(horizon):
    rng, count = np.random.default_rng(0), 40_000
    responses = np.concatenate([np.eye(3)[None], 0.5 * rng.standard_normal((horizon - 1, 3, 3))])
    error = np.array([5.0, -1.0, 3.0])
    inputs = (np.repeat(value[None], count, axis=0) for value in (error, responses, LAW, DEGREES))
    guided = np.exp(GuidedDensity(Stream(0), 3, horizon).log_densities(*inputs))

    variances = np.exp(blind_log_variances(rng, 10 * count, horizon))[::-1]
    variances *= blind_multipliers(rng, 10 * count, horizon)
    covariances = np.einsum("jik,jdk,jlk->dil", responses, variances, responses, optimize=True)
    blind = np.exp(-np.linalg.solve(covariances, error) @ error / 2)
    blind /= np.sqrt(np.linalg.det(2 * np.pi * covariances))
    noise = np.hypot(stats.sem(guided), stats.sem(blind))
    assert noise < 0.007 * blind.mean()
    assert abs(guided.mean() - blind.mean()) < 3.5 * noise


@pytest.mark.parametrize("degrees", [2.1, 5, 30, 300])
@pytest.mark.parametrize("size", [0, 2, 50])
def test_the_integral_over_a_multiplier_is_the_student_t_density(degrees, size):
    inputs = (np.full((50, 1), float(value)) for value in (size, 0, 4, degrees))
    found = special.logsumexp(student_log_densities(*inputs), b=1 / 50)
    assert_allclose(found, stats.t.logpdf(size, degrees, scale=2), atol=1e-3)


@pytest.mark.slow
def test_filtering_student_t_shocks_is_near_the_exact_posterior():
    rng, shocks = np.random.default_rng(0), np.array([8.0, -5.0, 0.5])
    h = blind_log_variances(rng, 1_000_000, 1)[0]
    multipliers = DEGREES / rng.chisquare(DEGREES, (len(h), 4))
    multipliers[::500, 3] = 100 / rng.exponential(size=len(h) // 500)  # the crises
    sd = np.sqrt(np.exp(h) * multipliers[:, :3] * multipliers[:, 3:])
    shares = special.softmax(stats.norm.logpdf(shocks, 0, sd).sum(axis=1))
    ar1, rows, degrees = (np.repeat(own[None], 5000, 0) for own in (LAW, shocks[None], DEGREES))
    carry_volatility(Stream(0), ar1, rows, degrees)
    errors = (ar1[..., 0].mean(axis=0) - shares @ h) / h.std(axis=0)
    assert np.abs(errors).max() < 0.15 < np.abs((h.mean(axis=0) - shares @ h) / h.std(axis=0)).max()
