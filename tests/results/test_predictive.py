"""The predictive distribution against brute force, and against outcomes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktensorvar.datasets import load_us_macro, make_tensor_var
from tests.models import iterate_draws, mean_paths, quick

Y = load_us_macro()[["realgdp", "cpi", "unemp"]].to_numpy()


@pytest.fixture(scope="module")
def model():
    return quick(n_burn=500, n_draws=4000).fit(Y[:-12])


def next_log_variance(model, log_variance, rng):
    mu, phi, sigma = map(model.posterior_.draws, ["sv_mu", "sv_phi", "sv_sigma"])
    return mu + phi * (log_variance - mu) + sigma * rng.standard_normal(log_variance.shape)


def blind_log_density(model, rows, log_variance, actual, rng):
    """Simulates log variances and all rows before the last, then averages the last's density."""
    H = model.posterior_.draws("contemporaneous")
    residuals = []
    for _ in actual:
        log_variance = next_log_variance(model, log_variance, rng)
        shocks = np.exp(log_variance / 2) * rng.standard_normal(log_variance.shape)
        residuals.append(np.einsum("dij,cdj->cdi", np.linalg.inv(H), shocks))
    residuals[-1][:] = 0
    mean = iterate_draws(model, rows, np.stack(residuals, axis=-2))[..., -1, :]
    shocks = np.einsum("dij,cdj->cdi", H, actual[-1] - mean)
    each = stats.norm.logpdf(shocks, 0, np.exp(log_variance / 2)).sum(axis=-1)
    return special.logsumexp(each, b=1 / each.size)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 4])
def test_the_guided_joint_density_agrees_with_brute_force(model, horizon):
    last = np.tile(model.posterior_.draws("last_log_variance"), (100, 1, 1))
    actual = Y[-12:][:horizon]
    blind = blind_log_density(model, Y[:-12], last, actual, np.random.default_rng(0))
    assert model.forecast(horizon).log_density(actual)[-1] == pytest.approx(blind, abs=0.03)


@pytest.mark.slow
def test_history_carries_the_volatilities_as_a_particle_filter_does():
    model, rng = quick(n_burn=500, n_draws=300, thin=3).fit(Y[:-12]), np.random.default_rng(0)
    H = model.posterior_.draws("contemporaneous")
    particles = np.tile(model.posterior_.draws("last_log_variance"), (500, 1, 1))
    # Through the crash of 2008Q4, when the volatilities have to jump.
    for t in range(-12, -3):
        particles = next_log_variance(model, particles, rng)
        shocks = np.einsum("dij,dj->di", H, Y[t] - mean_paths(model, Y[:t], 1)[:, 0])
        weights = special.softmax(stats.norm.logpdf(shocks, 0, np.exp(particles / 2)), axis=0)
        counts = rng.multinomial(500, weights.reshape(500, -1).T)
        particles = particles.reshape(500, -1).T.ravel().repeat(counts.ravel())
        particles = particles.reshape(-1, 500).T.reshape(500, *shocks.shape)

    forecast = model.forecast(1, history=Y[-12:-3])
    blind = blind_log_density(model, Y[:-3], particles, Y[-3:-2], rng)
    assert forecast.log_density(Y[-3:-2])[0] == pytest.approx(blind, abs=0.1)
    variances = np.exp(next_log_variance(model, particles, rng)).mean(axis=0)
    variance = np.einsum("dij,dj->di", np.linalg.inv(H) ** 2, variances).mean(axis=0)
    variance += mean_paths(model, Y[:-3], 1)[:, 0].var(axis=0)
    assert_allclose(forecast.std[0], np.sqrt(variance), rtol=0.08)
    assert forecast.std[0, 1] > 1.5 * model.forecast(1).std[0, 1]


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_between_seeds():
    # The rank is fixed because the error describes one posterior, and the rule may pick others.
    results = [
        quick(rank=2, n_burn=200, n_draws=2000, random_state=seed)
        .fit(Y[-72:-12])
        .forecast(2)
        .log_density(Y[-12:-10], return_error=True)
        for seed in range(20)
    ]
    values, errors = np.transpose(results, (1, 0, 2))
    ratio = values.std(axis=0, ddof=1) / errors.mean(axis=0)
    assert ((ratio > 0.6) & (ratio < 1.7)).all()


def simulate(rng, volatility):
    """Persistent, correlated series, so that the shocks between now and step 4 matter."""
    _, truth = make_tensor_var(3, rank=1, lags=1, random_state=rng)
    coef = 0.6 * np.eye(3) + 0.3 * truth.coef
    impact = np.eye(3) + np.tril(rng.uniform(-1, 1, (3, 3)), -1)
    log_variance, rows = np.zeros(3), [np.zeros(3)]
    for _ in range(204):
        if volatility == "stochastic":
            log_variance = 0.9 * log_variance + 0.4 * rng.standard_normal(3)
        shocks = np.exp(log_variance / 2) * rng.standard_normal(3)
        rows.append(1 + coef @ rows[-1] + impact @ shocks)
    return np.array(rows[50:])


@pytest.mark.slow
@pytest.mark.parametrize("volatility", ["stochastic", "constant"])
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
@pytest.mark.study
def test_intervals_include_future_shocks_and_cover_at_their_stated_rate(volatility):
    rng, covered = np.random.default_rng(0), {0.5: [], 0.9: []}
    for seed in range(600):
        series = simulate(rng, volatility)
        model = quick(lags=1, rank=1, volatility=volatility, n_draws=100, random_state=seed)
        forecast = model.fit(series[:-4]).forecast(4)
        for level, hits in covered.items():
            lower, upper = forecast.interval(level)
            hits.append(((lower < series[-4:]) & (series[-4:] < upper)).mean(axis=1))
    # That is five standard errors, since there are 16 comparisons.
    for level, hits in covered.items():
        assert (abs(np.mean(hits, axis=0) - level) < 5 * stats.sem(hits)).all()
