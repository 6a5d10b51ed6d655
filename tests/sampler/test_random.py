"""The draws from which all others are made: normal and generalised inverse Gaussian."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from sktensorvar._kernels.gig import draw_gigs
from sktensorvar._kernels.paths import simulate_shocks
from sktensorvar._kernels.streams import Stream


@pytest.fixture(scope="module")
def normals():
    # With a constant log variance of zero, the shocks are the stream's normals.
    return simulate_shocks(Stream(0), np.zeros((1000, 100, 5)), 100)[1].ravel()


@pytest.mark.slow
def test_normals_fill_fine_bins_evenly(normals):
    counts = np.bincount((2000 * stats.norm.cdf(normals)).astype(int))
    assert stats.chisquare(counts).pvalue > 1e-6


def test_normals_beyond_the_ziggurats_last_layer_follow_the_tail(normals):
    for tail in (normals[normals > 3.6], -normals[normals < -3.6]):
        assert stats.binomtest(len(tail), len(normals), stats.norm.sf(3.6)).pvalue > 1e-6
        assert stats.kstest(tail, stats.truncnorm(3.6, np.inf).cdf).pvalue > 1e-6


def test_gamma_takes_a_rate_and_answers_nan_for_a_broken_shape():
    stream = Stream(0)
    draws = [stream.gamma(0.7, 4.0) for _ in range(40_000)]
    assert stats.kstest(draws, stats.gamma(0.7, scale=0.25).cdf).pvalue > 1e-6
    assert np.isnan(stream.gamma(np.nan, 1.0))


def gigs(stream, lam, chi, psi, count):
    return draw_gigs(stream, np.full((count, 3), [lam, chi, psi], dtype=float))


def gig_probabilities(draws, lam, chi, psi):
    """The distribution function at each draw, by quadrature over log x."""

    def log_density(z):
        with np.errstate(over="ignore"):
            return lam * z - (np.exp(np.log(chi) - z) + np.exp(np.log(psi) + z)) / 2

    grid = np.linspace(-700, 700, 20_001)
    # Close in on where the mass is, which can be a thousandth wide or five hundred.
    for _ in range(3):
        inside = np.flatnonzero(log_density(grid) > log_density(grid).max() - 40)
        grid = np.linspace(grid[inside[0] - 1], grid[inside[-1] + 1], len(grid))
    mass = cumulative_trapezoid(np.exp(log_density(grid) - log_density(grid).max()), initial=0)
    return np.interp(np.log(draws), grid, mass / mass[-1])


@pytest.mark.slow
@pytest.mark.parametrize("lam", [-120, -17.5, -1, -0.46, -1e-3, 0, 0.04, 0.5, 1, 17.5])
def test_gig_follows_its_density_down_to_the_floor(lam):
    stream = Stream(0)
    pairs = [(chi, psi) for chi in (1e-100, 1e-12, 0.3, 1, 1e4) for psi in (1e-100, 1e-3, 2, 1e5)]
    pooled = []
    for chi, psi in pairs:
        draws = gigs(stream, lam, chi, psi, 40_000)
        pooled.append(gig_probabilities(draws, lam, chi, psi))
        # The level allows for two hundred such tests.
        assert stats.kstest(pooled[-1], "uniform").pvalue > 1e-8, (chi, psi)
    assert stats.kstest(np.concatenate(pooled), "uniform").pvalue > 1e-6


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.floats(), st.floats(), st.floats())
@pytest.mark.slow
def test_gig_gives_positive_finite_draws_or_raises(lam, chi, psi):
    try:
        draws = gigs(Stream(0), lam, chi, psi, 20)
    except FloatingPointError:
        assert not (abs(lam) < 1e6 and 1e-100 <= chi <= 1e100 and 1e-100 <= psi <= 1e100)
    else:
        assert ((draws > 0) & np.isfinite(draws)).all()


@pytest.mark.parametrize("shape", [0.02, 0.46, 1, 1.01, 2, 120])
def test_gamma_draws_follow_their_density_on_either_side_of_one(shape):
    stream = Stream(1)
    draws = [stream.gamma(shape, 1.0) for _ in range(200_000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-6


@pytest.mark.parametrize("lam", [-30, -0.48, 0.21, 3])
def test_gig_is_right_where_its_gamma_proposal_is_rejected_most(lam):
    chi = 0.99 * min(lam**2, abs(lam))
    draws = gigs(Stream(0), lam, chi, 1.0, 400_000)
    assert stats.kstest(gig_probabilities(draws, lam, chi, 1.0), "uniform").pvalue > 1e-6
