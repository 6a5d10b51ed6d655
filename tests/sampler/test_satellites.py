"""Joint-distribution tests of satellites, and the move that relocates a sparse row's terms."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktensorvar import MinnesotaVAR, NormalGammaVAR, OwnLagTensorVAR
from sktensorvar._components.satellites import Satellites
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._kernels.variances import Variances
from tests.sampler import geweke, priors

pytestmark = [pytest.mark.slow, pytest.mark.study]

ONE = (Satellites([1], [[0, 2, 4, 8]]),)
TWO = (Satellites([2, 0], [[1, 3, 9], [2, 1, 7]]),)
STEADY = (*ONE, SteadyStates(0, [0, 0.5, np.inf]))
CASES = {
    "a tensor": (OwnLagTensorVAR(own_lag_mean=0.5), ONE, False),
    "one that follows another": (MinnesotaVAR(exog=["a", "b"]), TWO, False),
    "the long run": (OwnLagTensorVAR(memory=(1, 4)), STEADY, False),
    "gaps": (NormalGammaVAR(errors="student_t"), ONE, True),
}


@pytest.mark.parametrize("case", CASES)
def test_the_sweep_keeps_the_prior(case):
    model, assumed, gaps = CASES[case]
    assert geweke.departures(model, 15_000, assumed=assumed, gaps=gaps) == {}


def test_a_broken_equation_is_caught():
    def sabotage(blocks, state):
        targets = blocks["SatelliteBlock"]._current_targets
        blocks["SatelliteBlock"]._current_targets = lambda: 0.5 * targets()

    assert geweke.is_caught(OwnLagTensorVAR(), 10_000, sabotage, assumed=ONE)


def test_a_very_sparse_prior_is_kept(monkeypatch):
    """Most variances are then unseen, so coefficients relocate and open cases get many tries."""
    monkeypatch.setattr(priors, "SHAPE_PRIOR", (10.0, 500.0))
    monkeypatch.setattr(priors, "SHRINKAGE_PRIOR", (12.0, 120.0))
    assert geweke.departures(NormalGammaVAR(volatility="constant"), 30_000) == {}


def test_relocations_alone_give_each_pair_of_regressors_its_posterior_chance():
    rng, K, T, variances = np.random.default_rng(0), 5, 16, np.array([0.5, 2.0])
    Z = rng.standard_normal((K, T)) + rng.standard_normal(T)
    target, weights = 0.6 * Z[0] + rng.standard_normal(T), rng.gamma(5, 0.2, T)
    places = list(itertools.permutations(range(K), 2))
    covariances = [Z[[*pair]].T * variances @ Z[[*pair]] + np.diag(1 / weights) for pair in places]
    chances = np.array([stats.multivariate_normal.pdf(target, cov=each) for each in covariances])

    precision, counts = np.append(1 / variances, [1e40] * (K - 2))[None], np.zeros((K, K))
    system, stream = System(T, padded(target[None]), padded(weights[None]), np.eye(1)), Stream(0)
    # The base class proposes nothing that could be accepted.
    kernel = LagCoefficients(
        system, padded(Z), np.zeros((1, K)), precision, Variances(np.ones(1)), 1
    )
    for _ in range(40_000):
        kernel.step(stream)
        counts[np.argmax(precision == 2), np.argmax(precision == 0.5)] += 1
    assert_allclose(
        [counts[pair] / counts.sum() for pair in places], chances / chances.sum(), atol=0.01
    )
