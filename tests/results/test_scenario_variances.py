"""A scenario is evidence about the variances of the shocks that bring it about."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._forecasting import scenario
from sktensorvar._forecasting.future import Future
from sktensorvar._forecasting.scenario_variances import ScenarioVariances
from sktensorvar._kernels.future_variances import FutureVariances
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from tests.models import draws_of, future_of

COEF = np.array([[0.6, 0.1, -0.3], [0.2, 0.5, -0.1], [0.05, 0.05, 0.7]])
IMPACT = np.array([[1, 0, 0], [0.5, 1, 0], [0.1, 0.1, 1]])
PHI, SIGMA = np.array([0.95, 0.9, 0.9]), np.array([0.3, 0.3, 1.0])


def tiled(values, count=10_000):
    return np.repeat(np.asarray(values)[None], count, axis=0)


def shocks_given(rng, variances, rows, misses, slack):
    """(D, N, S), for `rows` (C, N·S)."""
    flat = variances.reshape(len(variances), -1)
    free = np.sqrt(flat) * rng.normal(size=flat.shape)
    left = misses - free @ rows.T - slack * rng.normal(size=(len(flat), len(slack)))
    covariances = (rows * flat[:, None]) @ rows.T + np.diag(slack**2)
    moves = flat * (np.linalg.solve(covariances, left[..., None])[..., 0] @ rows)
    return (free + moves).reshape(variances.shape)


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("degrees", [None, 5.0])
@pytest.mark.parametrize("most", [np.inf, 2.0])
@pytest.mark.parametrize("way", ["restrictions", "in strips", "shocks", "renewed"])
def test_the_chain_reaches_what_importance_sampling_gives(degrees, most, way):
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

    nu = None if degrees is None else tiled([degrees] * 3)
    chain = FutureVariances(Stream(0), tiled(ar1), nu, tiled(np.full((N, S), most)))
    # Looser copies of the soft restriction say as much, and take several strips of the covariance.
    copies = 13 if way == "in strips" else 1
    each = [1] * copies + [0]
    timed, loose = rows.reshape(2, N, S).mT.reshape(2, -1)[each], slack[each] * np.sqrt(copies)
    given = tiled(timed), tiled(misses[each]), loose, stops[each]
    if way in ("restrictions", "in strips"):
        chain.given_restrictions(*given, np.array([0]), 40)
    for _ in range(40 * (way in ("shocks", "renewed"))):
        shocks = shocks_given(rng, chain.variances(), rows, misses, slack)
        if way == "renewed":
            chain.renew_free(*given, shocks, np.uint8([0, 1]))
            assert_allclose(shocks.reshape(-1, N * S) @ rows[0], misses[0])
        chain.given_shocks(shocks)
    # The error of either mean is about 0.015.
    assert_allclose(np.log(chain.variances()).mean(axis=0).ravel(), expected, atol=0.06)


@pytest.mark.slow
def test_shocks_that_nothing_restricts_leave_long_paths_at_their_prior():
    """Any bias of a step is multiplied by the rounds that a chain takes to forget."""
    rng, ar1 = np.random.default_rng(0), tiled([[0, 0.2, 0, 0.98, 0.1], [-4, 0.8, 0, 0.9, 1]], 4000)
    chain = FutureVariances(Stream(0), ar1, None, np.full((4000, 2, 20), np.inf))
    before = np.log(chain.variances())
    for _ in range(40):
        chain.given_shocks(np.sqrt(chain.variances()) * rng.normal(size=before.shape))
    after = np.log(chain.variances())
    assert_allclose((after - before).mean(axis=(0, 2)) / before.std(axis=(0, 2)), 0, atol=0.08)
    assert_allclose(after.std(axis=(0, 2)), before.std(axis=(0, 2)), rtol=0.05)
    assert np.corrcoef(before[:, 1, -1], after[:, 1, -1])[0, 1] < 0.4


def test_one_step_finds_shocks_that_are_far_from_the_prior():
    ar1, sizes = tiled([[0, 0.3, 0, 0.95, 0.5]] * 2, 200), np.array([0.2, 1e3])
    chain = FutureVariances(Stream(0), ar1, None, np.full((200, 2, 20), np.inf))
    chain.given_shocks(tiled(np.repeat(sizes[:, None], 20, axis=1), 200))
    assert_allclose(
        np.log(chain.variances()[..., -5:]).mean(axis=(0, 2)), 2 * np.log(sizes), atol=1
    )


def test_a_series_that_is_not_held_is_renewed_at_once_if_the_restrictions_ignore_it():
    chain = FutureVariances(
        Stream(0), tiled([[0, 0.3, 0, 0.95, 0.5]] * 2, 50), None, np.full((50, 2, 3), np.inf)
    )
    before, rows = chain.variances(), tiled([[1.0, 0, 1, 0, 1, 0]], 50)
    shocks = np.sqrt(before)
    given = rows, shocks[:, :1].sum(axis=2), np.zeros(1), np.array([3])
    chain.renew_free(*given, shocks, np.uint8([1, 0]))
    assert_array_equal((chain.variances() == before).mean(axis=(0, 2)), [1, 0])
    assert_allclose(shocks**2, chain.variances())


def test_another_draw_gets_the_held_variances_and_the_standardised_steps_of_the_rest():
    ours, theirs, most = [1, 0, 0.5, 0.9, 0.6], [-1, 0, 0, 0.5, 0.2], np.full((3, 2, 4), np.inf)
    earlier = FutureVariances(Stream(0), tiled([theirs] * 2, 3), None, most)
    chain = FutureVariances(Stream(1), tiled([ours] * 2, 2), None, most[:2])
    shocks = np.sqrt(earlier.variances()[:2])
    chain.go_on_from(earlier, shocks, np.uint8([1, 0]))

    def steps(chain, last, _, mu, phi, sigma):
        h = np.pad(np.log(chain.variances()[:2, 1]), [(0, 0), (1, 0)], constant_values=last) - mu
        return (h[:, 1:] - phi * h[:, :-1]) / sigma

    assert_allclose(chain.variances()[:, 0], earlier.variances()[:2, 0])
    assert_allclose(steps(chain, *ours), steps(earlier, *theirs))
    assert_allclose(shocks**2, chain.variances())


@pytest.mark.slow
@pytest.mark.parametrize("few_fixed", [130, 0], ids=["few", "many"])
def test_a_large_scenario_has_the_volatilities_of_long_chains(few_fixed, monkeypatch):
    """Two of three series stand still, which is ever more evidence of calm."""
    rng, count = np.random.default_rng(0), 2000
    stored = {"lag_coef": COEF, "contemporaneous": np.linalg.inv(IMPACT), "sv_phi": PHI}
    stored = {name: tiled(value, count) for name, value in stored.items()}
    stored["last_log_variance"], stored["sv_mu"] = 0.3 * rng.normal(size=(2, count, 3))
    stored["sv_sigma"] = 0.4 * np.exp(0.2 * rng.normal(size=(count, 3)))
    stored["filtered_mean"], stored["filtered_variance"] = (
        stored["last_log_variance"],
        np.zeros((count, 3)),
    )
    conditions = Constraints.of_cells(np.tile([np.nan, 0, 0], (10, 1)))

    def log_variances():
        found = future_of(draws_of(stored, 3, 1), np.zeros((1, 3)), 10, conditions)
        return np.log(found.densities[0].shock_variances).mean(axis=(0, 1))

    with monkeypatch.context() as patch:
        patch.setattr("sktensorvar._forecasting.scenario_variances._ROUNDS", 100)
        expected = log_variances()
    monkeypatch.setattr(scenario, "_FEW_FIXED", few_fixed)
    monkeypatch.setattr(scenario, "_LARGE", 0)
    assert expected.max() < -0.5
    assert_allclose(log_variances(), expected, atol=0.15)


@pytest.mark.slow
@pytest.mark.study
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
        "filtered_mean": last,
        "filtered_variance": np.zeros(3),
        "sv_mu": np.zeros(3),
        "sv_phi": PHI,
        "sv_sigma": SIGMA,
    }
    draws = draws_of(
        {name: np.repeat(value[None], 60, 0) for name, value in parameters.items()}, 3, 1
    )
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
    process = VARProcess.of(draws_of({name: value[None] for name, value in stored.items()}, 3, 1))
    future = Future(process, np.zeros((1, 8, 3)), slice(None))
    chains = ScenarioVariances(scenario.Scenario(mean, (8, 3), 1, None).for_thread(Stream(0)))
    variances = chains.draw(future, np.full((1, 3), 1e-9))[0]
    assert_array_equal(variances > 1e-9, np.outer(np.arange(8) < 6, [True, False, False]))
