"""A scenario is evidence about the variances of the shocks that bring it about."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._forecasting import scenario
from sktensorvar._kernels.future_variances import FutureVariances
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws
from tests.models import future_of

COEF = np.array([[0.6, 0.1, -0.3], [0.2, 0.5, -0.1], [0.05, 0.05, 0.7]])
IMPACT = np.array([[1, 0, 0], [0.5, 1, 0], [0.1, 0.1, 1]])
PHI, SIGMA = np.array([0.95, 0.9, 0.9]), np.array([0.3, 0.3, 1.0])


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [None, 5.0])
@pytest.mark.parametrize(("most", "copies"), [(np.inf, 1), (2.0, 1), (np.inf, 13)])
def test_the_chain_reaches_what_importance_sampling_gives(degrees, most, copies):
    rng, N, S = np.random.default_rng(0), 2, 3
    ar1 = np.array([[-1.0, 0.3, 0.0, 0.9, 0.7], [0.0, 0.2, -0.5, 0.8, 0.4]])
    rows = np.array([[0.1, -0.1, 0.6, 0.1, -0.5, 0.4], [1.3, 0.9, -0.7, -1.3, -0.6, 0.1]])
    misses = np.array([4.0, -3.0])
    slack, stops = np.array([0, 0.5]), np.array([S, S - 1])
    rows[1, S - 1 :: S] = 0

    count = 400_000
    h, paths = ar1[:, 0] + np.sqrt(ar1[:, 1]) * rng.normal(size=(count, N)), []
    for _ in range(S):
        h = ar1[:, 2] + ar1[:, 3] * (h - ar1[:, 2]) + ar1[:, 4] * rng.normal(size=(count, N))
        tails = (
            np.ones((count, 3)) if degrees is None else degrees / rng.chisquare(degrees, (count, 3))
        )
        paths.append(np.minimum(np.exp(h) * tails[:, :2] * tails[:, 2:], most))
    variances = np.stack(paths, axis=-1).reshape(count, -1)
    covariances = (rows * variances[:, None]) @ rows.T + np.diag(slack**2)
    squares = np.linalg.solve(covariances, misses) @ misses
    weights = np.exp(-squares / 2) / np.sqrt(np.linalg.det(covariances))
    expected = np.average(np.log(variances), 0, weights)
    assert np.abs(expected - np.log(variances).mean(axis=0)).max() > 0.3

    def tiled(values):
        return np.repeat(np.asarray(values)[None], 10_000, axis=0)

    nu = None if degrees is None else tiled([degrees] * 3)
    chain = FutureVariances(Stream(0), tiled(ar1), nu, tiled(np.full((N, S), most)))
    # Looser copies of the soft restriction say as much, and take several strips of the covariance.
    each = [1] * copies + [0]
    timed, slack = rows.reshape(2, N, S).mT.reshape(2, -1)[each], slack[each] * np.sqrt(copies)
    chain.given_restrictions(
        tiled(timed), tiled(misses[each]), np.array([0]), 40, slack, stops[each]
    )
    # The error of either mean is about 0.015.
    assert_allclose(np.log(chain.variances()).mean(axis=0).ravel(), expected, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("few_fixed", [130, 0], ids=["few", "many"])
@pytest.mark.parametrize("latest", [0.0, -6.0], ids=["usual", "calm"])
def test_given_the_true_path_of_one_series_intervals_cover_the_others(
    latest, few_fixed, monkeypatch
):
    monkeypatch.setattr(scenario, "_FEW_FIXED", few_fixed)
    rng, steps, inside = np.random.default_rng(0), 8, []
    last = np.array([0, 0, latest])
    parameters = {
        "lag_coef": COEF,
        "contemporaneous": np.linalg.inv(IMPACT),
        "last_log_variance": last,
        "sv_mu": np.zeros(3),
        "sv_phi": PHI,
        "sv_sigma": SIGMA,
    }
    draws = Draws({name: np.repeat(value[None], 60, 0) for name, value in parameters.items()}, 3, 1)
    for seed in range(1200):
        h, rows = last, [np.zeros(3)]
        for _ in range(steps):
            h = PHI * h + SIGMA * rng.normal(size=3)
            rows.append(COEF @ rows[-1] + IMPACT @ (np.exp(h / 2) * rng.normal(size=3)))
        future = np.array(rows[1:])
        conditions = np.where([False, False, True], future, np.nan)
        found = future_of(draws, np.zeros((1, 3)), steps, Constraints.of_cells(conditions), seed)
        inside.append(np.abs(found.pit(range(1, steps + 1), future)[:, :2] - 0.5))
    # 19,200 outcomes that are worth about 8,000 independent ones.
    coverage = [np.mean(np.array(inside) < level / 2) for level in (0.5, 0.9)]
    assert_allclose(coverage, [0.5, 0.9], atol=0.025)


def test_a_mean_with_uneven_weights_reaches_to_its_last_row():
    mean = Constraints([Constraint.on_series(0, 1, [1, 2, 3, 2, 1], 1)])
    stored = {"lag_coef": COEF, "contemporaneous": np.eye(3), "last_log_variance": np.zeros(3)}
    stored |= {"sv_phi": PHI, "sv_sigma": SIGMA}
    process = VARProcess.of(Draws({name: value[None] for name, value in stored.items()}, 3, 1))
    future = scenario.Future(process, np.zeros((1, 8, 3)))
    chain = scenario.Scenario(mean, (8, 3), None).for_thread(Stream(0), 1)
    assert chain.draw_variances(future, np.full((1, 3), np.inf))[0].shape == (1, 6, 3)
