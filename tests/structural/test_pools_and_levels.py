"""Responses and decompositions of pools, and those of AutoVAR, which are of levels."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose

from sktensorvar import FlatVAR, ForecastPool, MinnesotaVAR
from sktensorvar._structural import signs as signs_module
from tests.models import mixed_levels, quick, quick_auto, seasonal_levels, var_rows

# Of output's growth in percent, and of a rate that returns to its mean.
COEF, IMPACT = np.array([[0.4, -0.3], [0.15, 0.6]]), np.array([[1, 0], [0.3, 0.5]])
OF_GROWTH = np.array([np.linalg.matrix_power(COEF, step) @ IMPACT for step in range(13)])
TRUTH = np.stack([OF_GROWTH[:, 0].cumsum(axis=0), OF_GROWTH[:, 1]], axis=1)
SIGNS = [("policy", "rate", "+", range(3)), ("policy", "output", "-", 4)]


def simulate(n_rows, seed=0, freq="Q"):
    """The levels, and the policy shocks."""
    shocks = np.random.default_rng(seed).standard_normal((n_rows, 2))
    growth, rate = var_rows(COEF, shocks @ IMPACT.T).T
    dates = pd.period_range(end="2019Q4", periods=n_rows, freq=freq)
    table = pd.DataFrame({"output": np.exp((0.8 + growth).cumsum() / 100), "rate": 4 + rate}, dates)
    return table, pd.Series(shocks[:, 1], dates)


@pytest.fixture(scope="module")
def auto():
    return quick_auto(lags=1).fit(simulate(160)[0])


@pytest.mark.slow
@pytest.mark.study
def test_responses_match_the_true_ones_in_percent_and_in_points():
    # The model of the last twenty years has 240 rows, so one sample is too noisy to tell.
    models = [quick_auto(lags=1).fit(simulate(1200, seed, "M")[0]) for seed in range(30)]
    assert {tuple(model.codes_) for model in models} == {(5, 1)}
    for size, truth in [("sd", TRUTH), ("unit", TRUTH / IMPACT.diagonal())]:
        found = np.mean([model.impulse_response(12, size=size).median for model in models], axis=0)
        assert_allclose(found / np.abs(truth).max(axis=0), truth / np.abs(truth).max(0), atol=0.2)
    shares = (TRUTH**2).cumsum(axis=0) / (TRUTH**2).cumsum(axis=0).sum(axis=2, keepdims=True)
    found = np.mean([model.variance_decomposition(13).median for model in models], axis=0)
    assert_allclose(found, shares, atol=0.08)


def test_responses_are_the_inner_pools_with_only_differences_summed(auto):
    inner = auto.model_.impulse_response(8, cumulative="output").mean * [[100], [1]]
    assert_allclose(auto.impulse_response(8).mean, inner)
    assert_allclose(auto.impulse_response(8, cumulative=True).mean, inner.cumsum(axis=0))
    assert_allclose(auto.impulse_response(0, size="unit").interval()[0][0].diagonal(), 1)
    figure = auto.impulse_response(2).plot()
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    pyplot.close("all")
    assert "output, percent" in " ".join(texts.split())
    assert "rate, percent" not in texts


@pytest.mark.parametrize("code", [4, 6, 7])
@pytest.mark.filterwarnings("ignore:The series .* look non-stat")
@pytest.mark.slow
def test_every_code_gives_the_response_that_a_forecast_shows(code):
    table = simulate(60)[0]
    model = quick_auto(lags=1, codes={"output": code}, n_draws=800).fit(table)
    first = model.forecast(1).median
    usual, higher = (model.forecast(3, history=first * [size, 1]).median for size in (1, 1.01))
    responses = model.impulse_response(3, size="unit", order=["rate", "output"]).median
    assert_allclose(100 * np.log(higher / usual)["output"], responses[1:, 0, 0], rtol=0.15)


def test_signs_and_zeros_are_those_of_levels_in_responses_and_scenarios(auto):
    signs = [("policy", "rate", "+"), ("policy", "output", "0", 3)]
    lower, upper = auto.impulse_response(4, signs=signs).interval(0.999)
    assert_allclose([lower[3, 0], upper[3, 0]], 0, atol=1e-9)
    assert (upper - lower)[2, 0] > 1e-3
    paths = [
        auto.forecast(4, conditions={"rate": [rate]}, shocks="policy", signs=signs).samples
        for rate in auto.forecast(1).median["rate"].item() + np.array([0, 0.3])
    ]
    assert_allclose(paths[0][:, 3, 0], paths[1][:, 3, 0])
    assert not np.allclose(paths[0][:, 1, 0], paths[1][:, 1, 0])


def test_a_zero_of_a_level_is_weighed_by_the_coefficients_of_the_differences(auto):
    with mock.patch.object(signs_module, "log_volumes", wraps=signs_module.log_volumes) as spy:
        auto.impulse_response(0, signs=[("policy", "rate", "+"), ("policy", "output", "0", 3)])
    _, of_levels, of_fitted, *_ = spy.call_args.args
    assert_allclose(of_levels[:, :, 0], of_fitted[:, :, 0].cumsum(axis=1))


def test_the_recent_model_takes_part_only_in_questions_about_its_rows(auto):
    def n_draws(**arguments):
        return int(repr(auto.impulse_response(1, **arguments)).split("from ")[1].split()[0])

    policy = simulate(160)[1]
    early = [("policy", "1985Q1", "+" if policy["1985Q1"] > 0 else "-")]
    assert n_draws() == n_draws(date="2010Q1") == n_draws(instrument={"rate": policy}) == 200
    assert n_draws(instrument={"rate": policy.to_numpy()}) == 200
    assert n_draws(date="1985Q1") == n_draws(instrument={"rate": policy[:"1999"]}) == 100
    assert n_draws(signs=SIGNS[:1], narrative=early) == 100
    faded = policy.where(policy.index < "2000", 0.01 * (-1) ** np.arange(160))
    assert n_draws(instrument={"rate": faded}) == 100
    with pytest.raises(ValueError, match="from 1980Q2 to 2019Q4"):
        auto.impulse_response(1, date="1970Q1")


@pytest.mark.parametrize("kind", ["window", "seasons", "mixed"])
def test_history_sums_to_the_levels_in_percent_or_their_own_units(kind):
    tables = {"window": simulate(120), "seasons": seasonal_levels(90), "mixed": mixed_levels(90)}
    table = tables[kind][0].copy()
    table.iloc[:7, 1] = table.iloc[[40, 41, -1], 0] = np.nan
    model = quick_auto(lags=2).fit(table)
    filled, name = model.impute().mean, table.columns[0]
    expected = filled.mask(
        np.broadcast_to(model.codes_ == 5, filled.shape), 100 * np.log(filled.clip(1e-9))
    )
    for options in ({}, {"order": table.columns[::-1]}, {"signs": [("up", name, "+")]}):
        history = model.historical_decomposition(**options)
        total = pd.DataFrame(history.mean.sum(axis=2), history.periods, table.columns)[7:]
        known = table.notna().loc[total.index] & (table.columns != "gdp")
        assert_allclose(total[known], expected.loc[total.index][known], atol=1e-6)
        assert_allclose(total, expected.loc[total.index], atol=0.5)
        assert history.periods.equals(table.index[2:]) or history.periods.equals(table.index[3:])


def test_an_instrument_finds_the_policy_shock_in_all_three(auto):
    given = {"instrument": {"rate": simulate(160)[1]}}
    impact = auto.impulse_response(0, size="unit", **given).median[0, :, 0]
    assert_allclose(impact, [0, 1], atol=0.4)
    assert auto.variance_decomposition(1, **given).median[0, 0, 0] < 0.1
    history = auto.historical_decomposition(**given)
    assert history.shocks.tolist() == ["rate", "(other)", "(baseline)"]
    assert np.corrcoef(history.mean[:, 1, 0], given["instrument"]["rate"][1:])[0, 1] > 0.7


def test_a_contribution_to_a_level_is_past_shocks_times_their_responses():
    table = simulate(60)[0]
    model = quick_auto(lags=1, codes={"rate": 1}).fit(table)
    inner = model.model_.historical_decomposition().mean[..., :-1]
    inner[:, 0] = 100 * inner[:, 0].cumsum(axis=0)
    assert_allclose(model.historical_decomposition().mean[..., :-1], inner, atol=1e-9)


def test_a_pool_mixes_its_members_by_their_weights(macro):
    members = [quick(FlatVAR, lags=1, n_draws=30), quick(MinnesotaVAR, lags=3, n_draws=90)]
    pool = ForecastPool(members, weights=[1, 3]).fit(macro)
    for method in ("impulse_response", "variance_decomposition"):
        first, second = (getattr(member, method)(4) for member in pool.estimators_.values())
        pooled = getattr(pool, method)(4)
        assert_allclose(pooled.mean, (first.mean + 3 * second.mean) / 4, atol=1e-12)
        ends = np.array([first.interval(1 - 1e-12), second.interval(1 - 1e-12)])
        assert_allclose(
            pooled.interval(1 - 1e-12), [ends[:, 0].min(0), ends[:, 1].max(0)], atol=1e-8
        )
    history = pool.historical_decomposition()
    assert_allclose(history.mean.sum(axis=2), macro[3:], atol=1e-9)
    alone = pool.set_params(weights=[0, 1]).fit(macro)
    assert_allclose(alone.impulse_response(2).mean, members[1].fit(macro).impulse_response(2).mean)
