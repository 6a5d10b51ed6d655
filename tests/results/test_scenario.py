import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._forecasting import scenario, simulation
from sktensorvar._forecasting.simulation import Simulation
from sktensorvar._lags import stack_lags
from sktensorvar.datasets import load_us_macro
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import ESTIMATORS, draws_of, future_of, quick, quick_auto, seasonal_levels

NAN = np.nan
# These conditions are far off on purpose, so that their effects are plain.
pytestmark = pytest.mark.filterwarnings("ignore:The scenario is implausible")


@pytest.fixture(params=["correcting", "solving"])
def _either_way(request, monkeypatch):
    monkeypatch.setattr(scenario, "_FEW_SHARE", float(request.param == "correcting"))


@pytest.mark.slow
@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("form", ["few cells", "many cells", "across series"])
def test_known_parameters_give_the_closed_form_gaussian(form):
    rng, (N, P, S, D) = np.random.default_rng(0), (3, 2, 5, 20_000)
    parameters = {
        "lag_coef": 0.4 * rng.standard_normal((N, N * P)),
        "intercept": rng.standard_normal(N),
        "contemporaneous": np.eye(N) + 0.2 * rng.standard_normal((N, N)),
        "last_log_variance": rng.standard_normal(N),
    }
    start = rng.standard_normal((P, N))
    fixed = rng.permutation(S * N).reshape(S, N) < (10 if form == "many cells" else 2)
    constraints = Constraints.of_cells(np.where(fixed, 2 * rng.standard_normal((S, N)), NAN))
    if form == "across series":
        spread = [-1, 1, 1, 3], [1, 0, 2, 1], [0.5, 1, -1, 2]
        total = [2, 2, 2], [0, 1, 2], [1.0, 1, 1]
        sums = [Constraint(*map(np.array, terms), 1.5) for terms in (spread, total)]
        constraints = constraints.joined([sums[0], sums[1]._replace(std=0.7)])
    draws = draws_of(
        {name: np.repeat(value[None], D, 0) for name, value in parameters.items()}, N, P
    )
    found = future_of(draws, start, S, constraints)

    system = np.kron(np.eye(S, P + S, P), np.eye(N))
    for lag, matrix in enumerate(np.hsplit(parameters["lag_coef"], P), 1):
        system -= np.kron(np.eye(S, P + S, P - lag), matrix)
    inverse = np.linalg.inv(system[:, N * P :])
    mean = inverse @ (np.tile(parameters["intercept"], S) - system[:, : N * P] @ start.ravel())
    impact = np.linalg.inv(parameters["contemporaneous"]) * np.exp(
        parameters["last_log_variance"] / 2
    )
    covariance = inverse @ np.kron(np.eye(S), impact @ impact.T) @ inverse.T
    weights = np.zeros((len(constraints), P + S, N))
    for table, rule in zip(weights, constraints, strict=True):
        table[P + rule.rows, rule.series] = rule.weights
    past, rows = np.hsplit(weights.reshape(len(weights), -1), [P * N])
    values, stds = np.transpose([(rule.value, rule.std) for rule in constraints])
    slopes = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + np.diag(stds**2))
    mean += slopes @ (values - past @ start.ravel() - rows @ mean)
    covariance -= slopes @ rows @ covariance

    assert_allclose(found.means[:, -1].ravel(), mean, atol=1e-8)
    assert_allclose(found.variances[:, -1].ravel(), np.diag(covariance), atol=1e-8)
    sizes, axes = np.linalg.eigh(covariance)
    errors, n_exact = (found.paths().reshape(D, -1) - mean) @ axes, np.sum(stds == 0)
    assert_allclose(errors[:, :n_exact], 0, atol=1e-6)
    whitened = errors[:, n_exact:] / np.sqrt(sizes[n_exact:])
    assert_allclose(whitened.T @ whitened / D, np.eye(S * N - n_exact), atol=6 / np.sqrt(D))


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_path_meets_the_conditions_and_earlier_periods_respond(kind, macro):
    model = quick(kind, errors="student_t", n_burn=200).fit(macro)
    conditions = np.array([[NAN, NAN, NAN], [NAN, NAN, 3.0], [-4.0, NAN, 3.0]])
    forecast, fixed = model.forecast(3, conditions=conditions), ~np.isnan(conditions)
    assert (forecast.samples[:, fixed] == conditions[fixed]).all()
    for table in (forecast.mean, forecast.median, *forecast.interval()):
        assert_array_equal(table.to_numpy()[fixed], conditions[fixed])
    assert_array_equal(forecast.std == 0, fixed)
    assert forecast.mean["unemp"].iloc[0] > model.forecast(3).mean["unemp"].iloc[0]


def test_both_ways_agree_with_changing_volatility_a_ragged_end_and_regressors(macro, monkeypatch):
    Y = macro.assign(trend=range(80))
    Y.iloc[-1, 0] = NAN
    model, tables = quick(exog="trend", errors="student_t").fit(Y), []
    for share in (0, 1):
        monkeypatch.setattr(scenario, "_FEW_SHARE", share)
        tables.append(model.forecast(3, exog=[80, 81, 82], conditions={"cpi": [NAN, 9]}).to_frame())
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("empty", [{}, pd.DataFrame(), np.full((2, 3), NAN), {"cpi": [NAN]}, []])
def test_empty_conditions_give_the_unconditional_forecast(macro, empty):
    model = quick().fit(macro)
    forecast, expected = model.forecast(2, conditions=empty), model.forecast(2)
    assert_array_equal(forecast.samples, expected.samples)
    assert forecast.to_frame().equals(expected.to_frame())


def test_a_whole_future_may_be_fixed_and_then_tells_its_shocks(macro):
    model, future = quick().fit(macro), np.array([[1.0, 2, 0], [3, 1, -1]])
    forecast, draws = model.forecast(2, conditions=future), model.posterior_.draws
    assert (forecast.samples == future).all()
    lags = stack_lags(np.vstack([macro[-2:], future]), 2)[:-1]
    residuals = future - lags @ draws("coef").mT - draws("intercept")[:, None]
    sizes = np.sqrt(np.exp(model.posterior_.log_variance).mean().to_numpy())
    shocks = residuals @ draws("contemporaneous").mT / sizes
    assert_allclose(forecast.needed_shocks, np.median(shocks, axis=0))


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("conditions", [None, {"unemp": [6, 7]}])
@pytest.mark.parametrize("make", [quick, quick_auto])
def test_variances_are_worked_out_once_and_only_when_asked_for(make, conditions, monkeypatch):
    data = load_us_macro(levels=make is quick_auto)[["realgdp", "unemp"]][-60:]
    model, calls, work = make().fit(data), [], Simulation._variances
    expected = model.forecast(3, conditions=conditions).to_frame()
    stored = pickle.dumps(model.forecast(3, conditions=conditions))
    monkeypatch.setattr(Simulation, "_variances", lambda *given: calls.append(1) or work(*given))
    forecast = model.forecast(3, conditions=conditions)
    assert np.isfinite(forecast.mean + forecast.samples[0]).all(axis=None)
    forecast.minus(model.forecast(3)).interval()
    assert not calls
    model.fit(data[:40])
    assert forecast.to_frame().equals(expected)
    assert len(calls) == (2 if make is quick_auto else 1)
    monkeypatch.setattr(Simulation, "_variances", work)
    assert pickle.loads(stored).to_frame().equals(expected)


@pytest.mark.slow
def test_the_intervals_of_a_large_scenario_come_from_its_paths(macro, monkeypatch):
    model, conditions = quick(n_draws=4000).fit(macro), {"unemp": [0.5, NAN, 1]}
    exact = model.forecast(3, conditions=conditions)
    expected, error = exact.interval(), 0.15 * exact.std.to_numpy()
    monkeypatch.setattr(simulation, "_DEAR", 0)
    assert model.forecast(3, conditions=conditions).std.equals(exact.std)
    monkeypatch.setattr(Simulation, "_variances", lambda *_: pytest.fail("They were worked out."))
    found = model.forecast(3, conditions=conditions).interval()
    assert (np.abs(np.subtract(found, expected)) <= error).all()


def test_a_path_that_misses_its_condition_is_not_covered_up(macro, monkeypatch):
    model = quick().fit(macro)

    def unmoved(_, future, variances, shocks):
        return scenario.Outcome(future.means, future.paths(shocks))

    monkeypatch.setattr(scenario.Scenario, "meet", unmoved)
    assert (model.forecast(4, conditions={"cpi": [5]}).samples[:, 0, 1] != 5).all()


@pytest.mark.slow
@pytest.mark.parametrize("code", [2, 5])
@pytest.mark.parametrize("mean", [0.2, 0.2001, 0.3, 1.9])
def test_a_mean_and_bounds_hold_together_on_every_path(code, mean):
    levels = load_us_macro(levels=True)[["realgdp", "unemp", "tbilrate"]][-60:]
    levels.iloc[-1, 2] = 0.25
    with pytest.warns(UserWarning, match="outside its bounds"):
        model = quick_auto(codes={"tbilrate": code}, bounds={"tbilrate": (0.2, 2)}).fit(levels)
    path = {"2010": mean, "2011": 0.5, "2011Q2": 0.25}
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(9, conditions={"tbilrate": path})
    rates = forecast.samples[..., 2]
    assert 0.2 <= rates.min() < rates.max() <= 2
    # What a path's shadow leaves of the mean is shared out, which can lift it just off a bound.
    assert np.isclose(rates[:, 1:5, None], [0.2, 2], atol=2e-3).any(axis=2).mean() > 0.05
    for values in (rates, forecast.mean["tbilrate"].to_numpy()[None]):
        assert_allclose(values[:, 1:].reshape(-1, 2, 4).mean(axis=2) / [mean, 0.5], 1)
    with pytest.raises(ValueError, match=r"'tbilrate' in 2010 that no path can have"):
        model.forecast(5, conditions={"tbilrate": {"2010": 0.3, "2010Q1": 1.0}})


def test_tables_dicts_and_arrays_give_one_scenario(macro):
    model = quick().fit(macro)
    expected = model.forecast(2, conditions=[[NAN, 5, NAN], [NAN, 5, 1]]).samples
    table = pd.DataFrame({"unemp": [NAN, 1], "cpi": 5})
    for conditions in (
        table,
        table.set_axis(["2009Q4", "2010Q1"]),
        table.set_axis(pd.to_datetime(["2009-10-01", "2010-01-01"])),
        {"cpi": 5, "unemp": {"2010Q1": 1}},
        {"cpi": [5, 5], "unemp": pd.Series([1], [pd.Period("2010Q1")])},
    ):
        assert_array_equal(model.forecast(2, conditions=conditions).samples, expected)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"oil": 1}, r"columns of conditions must be taken from .* \['oil'\]"),
        ({"cpi": {"2011Q1": 1}}, "2011Q1, which is outside the 2 steps forecast, from 2009Q4"),
        ({"cpi": {"2009Q3": 1}}, "2009Q3, which is outside"),
        ({"cpi": [1, 2, 3]}, "row 2, which is outside"),
        ({"cpi": {1: 1}}, "the row 1, which is repeated or is not one of those forecast"),
        (pd.DataFrame({"cpi": [1, 2]}, ["2010Q1"] * 2), "2010Q1 is repeated in conditions"),
        ({"cpi": np.inf}, "'cpi' of conditions is infinite"),
        (np.ones((2, 2)), "conditions has 2 features"),
    ],
)
def test_a_bad_scenario_is_named(macro, conditions, message):
    with pytest.raises(ValueError, match=message):
        quick().fit(macro).forecast(2, conditions=conditions)


def test_a_scenario_has_no_density(macro):
    with pytest.raises(ValueError, match="with conditions has no density"):
        quick().fit(macro[:-1]).forecast(1, conditions={"cpi": 1}).log_density(macro[-1:])


@pytest.mark.usefixtures("_either_way")
def test_conditions_in_levels_are_those_on_the_differences_that_they_imply():
    levels = load_us_macro(levels=True)[["realgdp", "cpi", "m1", "unemp"]][-80:]
    future = levels[-3:].set_axis(levels.index[-3:] + 3).assign(unemp=NAN)
    # Future variances are redrawn in an order that depends on how the conditions are written, so
    # where they move, the two agree only up to Monte Carlo error.
    for volatility, share_of_std in [("constant", 1e-7), ("stochastic", 0.1)]:
        steps = Stationarize([5, 6, 7, 2]), quick(volatility=volatility)
        stationarize, model = pipeline = make_pipeline(*steps).fit(levels)
        inner = model.forecast(3, conditions=stationarize.transform(future))
        forecast = forecast_levels(pipeline, 3, conditions=future)
        error = share_of_std * forecast.std["unemp"].min()
        assert_allclose(forecast.mean, stationarize.inverse_transform(inner.mean), atol=error)

    # A level alone, with the way there left free.
    forecast = forecast_levels(pipeline, 3, conditions={"realgdp": [NAN, NAN, 14_000]})
    assert_allclose(forecast.samples[:, 2, 0], 14_000)
    assert 13_100 < forecast.median.iloc[0, 0] < forecast.median.iloc[1, 0] < 14_000
    with pytest.raises(
        ValueError, match=r"'m1' .* is fixed at 2010Q1, and not in the period before"
    ):
        forecast_levels(pipeline, 3, conditions={"m1": [NAN, 1700]})


def test_a_scenario_is_drawn_over_its_baseline(macro):
    model = quick().fit(macro)
    forecast, baseline = model.forecast(3, conditions={"cpi": [NAN, 9]}), model.forecast(3)
    lines = {
        line.get_label(): line for line in forecast.plot("cpi", baseline=baseline).axes[0].lines
    }
    assert_allclose(lines["Condition"].get_xydata(), [[21, 9]])
    assert_allclose(lines["Baseline median"].get_ydata()[1:], baseline.median["cpi"])
    with pytest.raises(ValueError, match="same series and frequency"):
        forecast.plot(baseline=model.forecast(8).resample("Y"))
    pyplot.close("all")


def test_a_rate_that_rises_after_a_flat_spell_does_not_blow_up_the_rest():
    levels = load_us_macro(levels=True)[["realgdp", "unemp", "tbilrate"]][:-8]
    levels.iloc[-16:, 2] = 3.0
    pipeline = make_pipeline(Stationarize([5, 2, 2]), quick(n_burn=500, n_draws=500)).fit(levels)
    forecast = forecast_levels(pipeline, 4, conditions={"tbilrate": [4, 5, 6, 7]})
    lower, upper = forecast.interval()
    assert 2 < lower["unemp"].min() < upper["unemp"].max() < 6


@pytest.mark.parametrize("stamps", [None, "start", "end"])
def test_a_key_that_spans_several_periods_fixes_their_mean(macro, stamps):
    Y = macro if stamps is None else macro.to_timestamp(how=stamps).rename(pd.Timestamp.normalize)
    model = quick().fit(Y)
    path = {"2009": 1.0, 2010: 3.0, "2010Q2": 8.0, pd.Period("2011Q1"): 2.0}
    forecast = model.forecast(6, conditions={"cpi": path})
    for values in (forecast.samples[..., 1], forecast.mean["cpi"].to_numpy()[None]):
        assert_allclose((values[:, 0] + Y["cpi"][-3:].sum()) / 4, 1)
        assert_allclose(values[:, 1:5].mean(axis=1), 3)
        assert_allclose(values[:, [2, 5]] - [8, 2], 0)
    assert (forecast.std["cpi"].iloc[[1, 3, 4]] > 0.1).all()
    yearly = pd.DataFrame({"cpi": 3.0}, pd.period_range("2010", periods=1, freq="Y"))
    assert_allclose(model.forecast(5, conditions=yearly).resample("Y").samples[:, 1, 1], 3)
    for conditions, message in [
        ({"2011": 1}, "2011, which is outside the 6 steps .* or ends after them"),
        ({"2008": 1}, "2008, which is outside"),
        ({"2009": 1, "2009Q4": 1}, "mean of 'cpi' in 2009, which its other values decide"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.forecast(6, conditions={"cpi": conditions})


@pytest.mark.slow
def test_a_mean_of_levels_holds_on_every_path_under_logs_seasons_and_a_ragged_end():
    levels = seasonal_levels(125)[0]
    levels.iloc[-2:, 0] = NAN
    path = {"sales": {"2010": 165.0, "2011": 180.0}, "rate": {"2011Q2": 1.0}}
    forecast = quick_auto().fit(levels).forecast(19, conditions=path)
    assert_allclose(forecast.resample("Y").samples[..., 0] / [165, 180], 1)
    assert_allclose(forecast.samples[:, 10:13, 1].mean(axis=1), 1)


@pytest.mark.slow
def test_a_mean_of_a_seasonal_series_without_a_log_holds_too():
    levels = seasonal_levels(125)[0]
    model = quick_auto(codes={"sales": 2}).fit(levels)
    assert "every 12 periods: sales" in model.summary()
    sales = model.forecast(7, conditions={"sales": {"2010Q4": 180.0}}).samples[..., 0]
    assert_allclose(sales[:, 4:].mean(axis=1), 180)


@pytest.mark.slow
def test_the_error_of_a_soft_mean_is_in_the_units_of_a_logged_series():
    model = quick_auto(n_draws=2000).fit(seasonal_levels(120)[0])
    free = model.forecast(6).samples[:, 3:, 0].mean(axis=1)
    value, std = free.mean(), free.std() / 4
    soft = model.forecast(6, conditions={"sales": {"2010Q2": value}}, conditions_std=std)
    assert soft.samples[:, 3:, 0].mean(axis=1).std() == pytest.approx(std, rel=0.2)
