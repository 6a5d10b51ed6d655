import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import ForecastPool, MinnesotaVAR
from sktensorvar._cli import main
from sktensorvar._forecasting import scenario
from sktensorvar.datasets import load_us_macro
from tests.models import quick, quick_auto, var_rows, with_known_parameters

N, S = 3, 4
COEF = np.array([[0.5, 0.2, -0.3], [0.1, 0.4, 0.2], [0.2, -0.1, 0.6]])
IMPACT = np.array([[1, 0, 0], [0.5, 0.8, 0], [-0.4, 0.3, 0.7]])
TABLE = pd.DataFrame(
    var_rows(COEF, np.random.default_rng(0).standard_normal((80, N)) @ IMPACT.T),
    pd.period_range("2000Q1", periods=80, freq="Q"),
    list("abc"),
)
# The stacked future is MEAN + EFFECTS times the stacked shocks.
INVERSE = np.linalg.inv(np.eye(N * S) - np.kron(np.eye(S, k=-1), COEF))
MEAN, EFFECTS = INVERSE[:, :N] @ COEF @ TABLE.to_numpy()[-1], INVERSE @ np.kron(np.eye(S), IMPACT)


@pytest.fixture(scope="module")
def known():
    return with_known_parameters(TABLE, COEF, IMPACT, 4000)


def assert_closed_form(forecast, rows, values, stds, driving=(1, 1, 1), effects=EFFECTS):
    own = effects * np.tile(driving, S)
    gain = own @ own.T @ rows.T @ np.linalg.inv(rows @ own @ own.T @ rows.T + np.diag(stds) ** 2)
    spread = np.hstack([effects - gain @ rows @ effects, gain * stds])
    assert_allclose(
        forecast.mean.to_numpy().ravel(), MEAN + gain @ (values - rows @ MEAN), atol=1e-7
    )
    assert_allclose(forecast.std.to_numpy().ravel(), np.linalg.norm(spread, axis=1), atol=1e-5)
    paths = forecast.samples.reshape(-1, N * S)
    assert_allclose(np.cov(paths.T), spread @ spread.T, atol=0.08 * (spread**2).sum(axis=1).max())


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_soft_conditions_match_the_closed_form(known, share, monkeypatch):
    monkeypatch.setattr(scenario, "_FEW_SHARE", share)
    conditions, stds = {"c": [1, 2], "a": [0.5]}, {"c": [0.3, 1.5]}
    forecast = known.forecast(S, conditions=conditions, conditions_std=stds)
    assert_closed_form(forecast, np.eye(N * S)[[0, 2, 5]], [0.5, 1, 2], [0, 0.3, 1.5])


def test_a_soft_mean_matches_the_closed_form(known):
    forecast = known.forecast(S, conditions={"b": {"2020": 1}}, conditions_std=0.4)
    assert_closed_form(forecast, np.tile([[0, 0.25, 0]], S), [1], [0.4])


@pytest.mark.slow
@pytest.mark.parametrize("std", [0, 0.5])
@pytest.mark.parametrize("shocks", ["c", ["a", "c"]])
@pytest.mark.parametrize("order", ["abc", "cba"])
def test_named_shocks_match_the_closed_form(known, shocks, std, order):
    places = ["abc".index(name) for name in order]
    impact = np.linalg.cholesky((IMPACT @ IMPACT.T)[places][:, places])[places][:, places]
    forecast = known.forecast(
        S, conditions={"c": [1, 0.5, 0]}, conditions_std=std, shocks=shocks, order=list(order)
    )
    driving, effects = [name in shocks for name in "abc"], INVERSE @ np.kron(np.eye(S), impact)
    assert_closed_form(forecast, np.eye(N * S)[[2, 5, 8]], [1, 0.5, 0], [std] * 3, driving, effects)
    needed = forecast.needed_shocks.reindex(columns=list("abc"), fill_value=0).to_numpy().ravel()
    assert_allclose(MEAN + effects @ needed, forecast.mean.to_numpy().ravel(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("series", ["realgdp", "unemp"])
def test_soft_conditions_run_from_the_hard_scenario_to_the_free_forecast(series):
    levels = load_us_macro(levels=True).loc[:"2006", ["realgdp", "unemp", "tbilrate"]]
    model = quick_auto(n_draws=1000).fit(levels)
    free = model.forecast(4)
    path, size = {series: free.quantile(0.9)[series]}, free.std[series].iloc[-1]
    hard, tight, middle, loose = (
        model.forecast(4, conditions=path, conditions_std=size * share)
        for share in (0, 1e-4, 1, 1e4)
    )
    for found, expected in [(tight, hard), (loose, free)]:
        assert (abs(found.median - expected.median) < 0.1 * free.std).all(axis=None)
        assert (abs(found.quantile(0.9) - expected.quantile(0.9)) < 0.15 * free.std).all(axis=None)
    assert (
        0.3
        < (middle.mean - free.mean)[series].iloc[-1] / (hard.mean - free.mean)[series].iloc[-1]
        < 0.9
    )


@pytest.mark.slow
def test_a_cut_differs_from_a_fall_under_every_identification():
    shocks = np.random.default_rng(0).standard_normal((2000, N))
    table = pd.DataFrame(var_rows(COEF, shocks @ IMPACT.T), columns=TABLE.columns)
    model = quick(MinnesotaVAR, volatility="constant", n_draws=300).fit(table)
    free, path = model.forecast(2).mean, {"c": [model.forecast(1).mean["c"].item() - 1]}
    assert (model.forecast(2, conditions=path).mean - free)["a"].iloc[0] > 0.3
    signs = [("policy", "c", "+"), ("policy", "a", "0"), ("policy", "b", "0")]
    surprises = shocks[:, 2]
    for arguments in [
        {"shocks": "c"},
        {"shocks": "policy", "signs": signs},
        {"shocks": "c", "instrument": {"c": surprises}},
    ]:
        found = model.forecast(2, conditions=path, **arguments)
        assert abs(found.median - free)["a"].iloc[0] < 0.25
        assert found.needed_shocks.iloc[0].item() == pytest.approx(-1 / 0.7, rel=0.3)


@pytest.mark.slow
def test_a_pool_on_two_threads_gives_the_same_scenario():
    members = [quick(n_draws=200), quick(MinnesotaVAR, n_draws=200)]
    pool = ForecastPool(members).fit(TABLE)
    found = [pool.set_params(n_jobs=n).forecast(3, conditions={"c": 1}).samples for n in (1, 2)]
    assert_array_equal(*found)
    assert pool.forecast(3, conditions={"c": 1}, shocks="c").needed_shocks.shape == (3, 1)
    assert pool.forecast(3).needed_shocks is None


@pytest.mark.parametrize("path", [[8], [3.5, 5.5, 7, 8, 9, 9, 9, 9]])
def test_a_scenario_far_outside_the_sample_warns(known, path):
    with pytest.warns(UserWarning, match="implausible.* of the shock 'c' in 202"):
        assert "Its largest shock is +" in repr(known.forecast(8, conditions={"c": path}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"conditions": {"b": 1, "c": 1}, "shocks": "b"},
            r"\['b'\] cannot meet the condition on 'c' at step 1",
        ),
        ({"conditions": {"a": 1}, "shocks": "c"}, "cannot meet the condition on 'a' at step 1"),
        ({"conditions": {"a": 1}, "shocks": "z"}, "shocks must be taken from"),
        ({"conditions": {"a": 1}, "generalized": True}, "Pass shocks too"),
        ({"shocks": "c"}, "there are none"),
        ({"conditions_std": 1}, "there are none"),
        ({"conditions": {"a": 1}, "conditions_std": -1}, "negative"),
        ({"conditions": {"a": 1}, "conditions_std": {"b": 1}}, "conditions_std has 'b'"),
    ],
)
def test_a_scenario_that_cannot_be_is_named(known, arguments, message):
    with pytest.raises(ValueError, match=message):
        known.forecast(1, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "conditions"),
    [
        (
            "date,c,a\n2020Q1,1,\n2020Q2,,\n2022Q2,0.5,0\n",
            {"c": {"2020Q1": 1, "2022Q2": 0.5}, "a": {"2022Q2": 0}},
        ),
        ("date;c\n2020-04-01;0,5\n", {"c": {"2020Q2": 0.5}}),
        ("year,c\n2020,0.5\n2021,0\n", {"c": {"2020": 0.5, "2021": 0}}),
        ("c,b\n1,\n0.5,\n", {"c": [1, 0.5]}),
        ("Date,C\n2020Q1,1\n", {"c": [1]}),
    ],
)
def test_the_command_takes_a_scenario_from_a_file(text, conditions, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv")
    (tmp_path / "plan.csv").write_text(text)
    flags = ["--model", "minnesota", "--lags", "2", "--draws", "60", "--burn", "60"]
    flags += ["--out", "out.csv", "--plot", "fan.png"]
    assert main(["forecast", "data.csv", "--scenario", "plan.csv", *flags]) == 0
    assert "The largest shock that the scenario needs" in capsys.readouterr().out
    steps = 10 if "2022Q2" in text else 8
    expected = quick(MinnesotaVAR).fit(TABLE).forecast(steps, conditions=conditions).to_frame()
    assert_allclose(pd.read_csv("out.csv")["mean"], expected["mean"], atol=1e-6)


def test_shocks_that_barely_move_a_series_at_first_still_meet_its_path():
    impact = np.array([[1, 0, 0], [0.5, 0.8, 0], [0.01, 0.3, 0.7]])
    model = with_known_parameters(TABLE, COEF, impact)
    with pytest.warns(UserWarning, match="implausible"):
        paths = model.forecast(8, conditions={"c": 1.0}, shocks="a").samples
    # The shocks swing ever wider, and the other two shocks of each path are ordinary ones.
    shocks = np.linalg.solve(impact, (paths[:, 1:] - paths[:, :-1] @ COEF.T).mT)
    assert np.abs(shocks[:, 0]).max() > 1e8 > 5 > np.abs(shocks[:, 1:]).max()
