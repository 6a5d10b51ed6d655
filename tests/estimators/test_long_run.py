"""memory, steady_state, block_exogenous and stable, in the six models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import FlatVAR, MinnesotaVAR, OwnLagTensorVAR, TensorVARRegressor
from tests.models import ESTIMATORS, quick, simulate, var_rows

NAMES = ["home", "world", "rate", "oil"]
TABLE = pd.DataFrame(simulate(120, 0)[0], columns=NAMES)
HOME, WORLD = [0, 2], [1, 3]


def cointegrated(seed, n_rows, pull):
    """The changes of four series, of which the first is drawn to the second."""
    coef = np.eye(4)
    coef[0, :2] += [-pull, pull]
    return np.diff(var_rows(coef, np.random.default_rng(seed).normal(size=(n_rows + 1, 4))), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "miss"), [(TensorVARRegressor, 0.35), (MinnesotaVAR, 0.5)])
def test_memories_find_an_error_correction_and_invent_none(kind, miss):
    """One scale for all its free coefficients shrinks a standard VAR's few large ones more."""

    def long_run_effects(pull):
        model = quick(kind, lags=1, memory=(8, 40), volatility="constant", n_burn=500, n_draws=500)
        return np.median([effects(model.fit(cointegrated(k, 600, pull))) for k in range(3)], axis=0)

    def effects(model):
        return model.impulse_response(20, size="unit", cumulative=True).median[-1]

    expected = np.eye(4)
    assert_allclose(long_run_effects(0), expected, atol=0.25)
    expected[0, :2] = 0, 1
    assert_allclose(long_run_effects(0.2), expected, atol=miss)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("memory", [None, 3], ids=str)
def test_a_series_settles_at_its_steady_state(kind, memory):
    # Far from the data's means, it would take a unit root to explain them.
    home, oil = (TABLE[["home", "oil"]].mean() + 0.1).round(1)
    given = {"home": home, "oil": (oil, 0.01)}
    model = quick(kind, steady_state=given, memory=memory, stable=True, n_burn=200, n_draws=500)
    drawn = model.fit(TABLE).posterior_.draws("steady_state")
    assert_allclose(drawn[:, 0], home)
    assert 0.005 < drawn[:, 3].std() < 0.02
    misses = (model.forecast(400).mean.iloc[-1] - drawn.mean(axis=0)) / TABLE.std()
    assert_allclose(misses, 0, atol=0.02)
    assert f"Steady states: home {home:g}," in model.summary()


def test_a_steady_state_holds_between_the_events_of_a_dummy():
    table = TABLE.assign(strike=np.arange(120) == 50)
    table.loc[50, "home"] -= 100
    model = quick(FlatVAR, exog="strike", steady_state={"home": 1}).fit(table)
    assert model.forecast(80, exog=np.zeros(80)).mean["home"].iloc[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("covariance", ["cholesky", "order_invariant"])
def test_nothing_at_home_moves_the_world(kind, covariance):
    model = quick(kind, block_exogenous=["oil", "world"], covariance=covariance, memory=4)
    responses = model.fit(TABLE).impulse_response(8).mean
    for name in ("coef", "memory_coef", "contemporaneous"):
        drawn = model.posterior_.draws(name).reshape(60, 4, -1, 4)
        assert_array_equal(drawn[:, WORLD][..., HOME], 0)
        assert np.abs(drawn[:, HOME][..., WORLD]).max() > 0
    assert_allclose(responses[:, WORLD][..., HOME], 0, atol=1e-12)
    assert responses[0, 0, 1] > 0.2


def test_a_scenario_at_home_leaves_the_world_to_its_own_conditions():
    model = quick(block_exogenous=["oil", "world"], volatility="constant").fit(TABLE)
    for abroad in ({}, {"oil": [3, 4]}):
        base = model.forecast(5, conditions=abroad or None)
        found = model.forecast(5, conditions=abroad | {"home": [np.nan, -2]})
        assert_allclose(found.samples[..., WORLD], base.samples[..., WORLD], atol=1e-9)
        assert_allclose(found.std.iloc[:, WORLD], base.std.iloc[:, WORLD], atol=1e-9)
        assert found.mean["home"].iloc[2] < base.mean["home"].iloc[2] - 0.5
    with pytest.raises(ValueError, match="Put the series of block_exogenous first"):
        model.impulse_response(2, order=NAMES)


def largest_roots(model):
    coef = model.posterior_.draws("coef")
    below = np.broadcast_to(np.eye(2, 4), (len(coef), 2, 4))
    return np.abs(np.linalg.eigvals(np.concatenate([coef, below], axis=1))).max(axis=1)


@pytest.mark.parametrize("kind", [FlatVAR, OwnLagTensorVAR])
@pytest.mark.filterwarnings("ignore:.*non-stationary")
@pytest.mark.slow
def test_stable_keeps_the_draws_of_the_same_chain_that_do_not_explode(kind):
    rows = np.arange(40)
    walks = np.c_[1.004**rows * 5 + rows + np.sin(rows**2), np.cos(rows**2)]
    free = quick(kind, n_draws=2000, own_lag_mean=1).fit(walks)
    kept = quick(kind, stable=True, own_lag_mean=1).fit(walks).posterior_.draws("coef")
    is_stable = largest_roots(free) < 1
    assert not is_stable[: np.flatnonzero(is_stable)[59]].all()
    assert_array_equal(kept, free.posterior_.draws("coef")[is_stable][:60])


@pytest.mark.slow
def test_stable_gives_up_on_data_that_explode():
    explosion = var_rows(np.array([[1.1]]), np.random.default_rng(0).normal(1, size=(100, 1)))
    with pytest.raises(ValueError, match="only 0 stable draws"):
        quick(FlatVAR, stable=True, volatility="constant").fit(explosion)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"memory": (8, 0)}, "memory must be None or half-lives"),
        ({"memory": np.inf}, "memory must be None or half-lives"),
        ({"steady_state": {"home": (1, -1)}}, "steady_state must be"),
        ({"steady_state": {"hom": 1}}, "The keys of steady_state must be taken from"),
        ({"steady_state": {"home": 1}, "fit_intercept": False}, "needs an intercept"),
        ({"block_exogenous": ["moon"]}, "block_exogenous must be taken from"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(TABLE)
