import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sktensorvar import load
from sktensorvar._estimators.base import BaseVAR
from sktensorvar.metrics import alpl, crps, make_forecast_scorer, msfe
from sktensorvar.model_selection import ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels, make_lags
from tests.auto.tables import said
from tests.models import quick_auto, seasonal_levels


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The series look non-stationary")
@parametrize_with_checks([quick_auto(n_burn=60, n_draws=60)])
def test_scikit_learns_checks_pass(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


@pytest.mark.slow
def test_the_paths_are_those_of_the_inner_pool_summed(levels):
    plain = {"bounds": dict.fromkeys(levels, (None, None)), "codes": {"unemp": 5}}
    model = quick_auto(**plain).fit(levels)
    forecast = model.forecast(4)
    expected = (
        Stationarize(model.codes_).fit(levels).inverse_transform(model.model_.forecast(4).samples)
    )
    assert_allclose(forecast.samples, expected, rtol=1e-8)
    assert forecast.samples.shape == (200, 4, 4)
    assert forecast.mean.index[0] == levels.index[-1] + 1
    again = quick_auto(**plain, n_jobs=2).fit(levels)
    assert_array_equal(again.forecast(4).samples, forecast.samples)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.slow
def test_predictions_are_levels_and_never_see_their_own_row(levels, dated):
    table = levels if dated else levels.to_numpy()
    model = quick_auto().fit(table[:-6])
    fitted, later = np.asarray(model.predict(table[:-6])), np.asarray(model.predict(table[-6:]))
    assert_array_equal(np.isnan(fitted).any(axis=1), np.arange(len(fitted)) <= model.lags_)
    assert_allclose(fitted[9:, :2], np.asarray(table)[9:-6, :2], rtol=0.03)
    forecast = model.forecast(1)
    assert_allclose(later[:1], forecast.median, atol=0.2 * np.max(forecast.std), rtol=0.01)
    assert_allclose(np.asarray(model.predict(2 * table[-6:]))[0], later[0])
    assert model.score(table[:-6]) > 0.9


def test_gaps_are_filled_in_levels(levels):
    ragged = levels.copy()
    ragged.iloc[:9, 0] = ragged.iloc[60:62, 1] = ragged.iloc[-30, 2] = ragged.iloc[-2:, 3] = np.nan
    model = quick_auto(n_draws=400).fit(ragged)
    filled, gaps = model.impute(), ragged.isna().to_numpy()
    assert_array_equal(filled.mean.to_numpy()[~gaps], levels.to_numpy()[~gaps])
    assert (np.abs(filled.mean - levels) / filled.std).to_numpy()[gaps].max() < 3.5
    assert_allclose(model.forecast(1).nowcast()["mean"], filled.mean["tbilrate"][-2:])


def test_a_regressor_can_shift_a_level_or_its_growth():
    rng = np.random.default_rng(0)
    strike, boom = rng.uniform(size=(2, 600)) < 0.3
    noise = 0.1 * rng.standard_normal((2, 600)).cumsum(axis=1) + 0.1 * np.arange(600) - 30
    table = pd.DataFrame(
        {"a": noise[0] - strike, "strike": strike, "b": noise[1] + boom.cumsum(), "boom": boom}
    )
    model = quick_auto(exog=["boom", "strike"], lags=1).fit(table)
    calm, event = (
        model.forecast(2, exog={"strike": own, "boom": own}).mean for own in ([0, 0], [1, 0])
    )
    assert_allclose(event - calm, [[-1, 1], [0, 1]], atol=0.1)
    history = table[-3:].set_axis(range(600, 603))
    assert model.forecast(
        1, history=history, exog=history[-1:].set_axis([603])
    ).mean.columns.tolist() == ["a", "b"]
    assert model.predict(table[2:].to_numpy()).shape == (598, 2)


@pytest.mark.slow
def test_no_path_crosses_a_bound_and_conditions_are_met(levels):
    levels["tbilrate"] -= levels["tbilrate"].min() - 0.01
    model = quick_auto(bounds={"tbilrate": (0, None)}).fit(levels[:"2003Q4"])
    forecast = model.forecast(8, conditions={"unemp": [np.nan, 7.0]})
    assert forecast.samples[..., 3].min() == forecast.quantile(0.01)["tbilrate"].min() == 0
    assert_array_equal(forecast.samples[:, 1, 2], 7)
    # The way there is drawn given the condition, which no pasting of the value would show.
    assert 6.1 < forecast.median["unemp"].iloc[0] < 6.8 < forecast.median["unemp"].iloc[2]
    assert model.summary().series.limits["tbilrate"] == "from 0"


@pytest.mark.slow
def test_bounds_hold_for_gaps_nowcasts_and_predictions(levels):
    levels["tbilrate"] = (levels["tbilrate"] - 4).clip(lower=0)
    levels.loc["2002Q2":"2003Q4", "tbilrate"] = np.nan
    model = quick_auto(codes={"tbilrate": 2}, bounds={"tbilrate": (0, None)})
    model.fit(levels[:"2003Q4"])
    assert model.impute().samples[..., 3].min() == model.forecast(1).nowcast()["lower"].min() == 0
    assert 0 <= model.predict(levels)["tbilrate"].min() < 0.05


@pytest.mark.slow
def test_data_that_end_in_a_crash_do_not_carry_it_on(levels):
    crash = pd.DataFrame([levels.iloc[-1] * [0.85, 1, 3.2, 1]], [levels.index[-1] + 1])
    fitted = quick_auto(n_draws=1600).fit(pd.concat([levels, crash]))
    for forecast in (fitted.forecast(8), quick_auto().fit(levels).forecast(8, history=crash)):
        # It may start on its slow way back.
        changes = forecast.median["unemp"] - crash["unemp"].item()
        assert abs(changes.iloc[0]) < 1.5
        assert -6 < changes.min() <= changes.max() < 1.5
    assert "moved together: 2007Q4. Its largest moves were unemp +" in said(fitted)
    stated = fitted.summary().series.settles["unemp"]
    assert float(stated) == pytest.approx(fitted.forecast(40).median["unemp"].iloc[-1], abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
def test_a_loaded_model_is_the_saved_one_and_goes_on(tmp_path, dated):
    table = seasonal_levels(100)[0].assign(event=np.arange(100) % 17 == 0)
    table.iloc[[40, 97], 1] = np.nan
    table, rate = (table, "rate") if dated else (table.to_numpy(float), 1)
    model = quick_auto(exog=2, codes={rate: 2}, bounds={rate: (-9, np.inf)}).fit(table[:98])
    model.save(tmp_path / "model.stv")

    def results(model):
        yield model.forecast(2, exog=[0, 1]).samples.tolist(), model.impute().samples.tolist()
        yield model.summary(), model.get_params(), model.codes_.tolist(), sorted(vars(model))
        yield model.set_params(warm_start=True).fit(table).forecast(1, exog=[0]).samples.tolist()

    copies = load(tmp_path / "model.stv"), pickle.loads(pickle.dumps(model))
    expected = list(results(model))
    for copy in copies:
        assert list(results(copy)) == expected


@pytest.mark.slow
def test_it_works_in_evaluate_scorers_and_searches(levels, tmp_path):
    forecast = quick_auto().fit(levels[:-3]).forecast(1)
    expected = [score(levels[-3:-2], forecast) for score in (msfe, alpl, crps)]
    for window in (None, 100):
        options = {"start": -3, "window": window, "checkpoint": tmp_path / str(window)}
        result = evaluate({"auto": quick_auto()}, levels, **options)
        assert result.summary()["n_origins"].item() == 3
        if window is None:
            assert_allclose(result.by_origin()[["msfe", "alpl", "crps"]].iloc[0], expected)
    cv, scorer = ExpandingWindowSplit(-1), make_forecast_scorer("msfe")
    search = GridSearchCV(quick_auto(), {"lags": [1, None]}, cv=cv, scoring=scorer).fit(levels[:-2])
    assert_allclose(search.cv_results_["mean_test_score"][1], -expected[0])


def test_a_scaler_before_it_is_undone(levels):
    pipeline = make_pipeline(StandardScaler(with_mean=False), quick_auto())
    means = evaluate({"auto": pipeline}, levels, start=-1).forecasts["mean"]
    assert_allclose(means[:2], levels.iloc[-1, :2], rtol=0.02)


@pytest.mark.slow
def test_a_warm_start_gives_up_a_log_that_new_rows_forbid(levels):
    model = quick_auto(warm_start=True).fit(levels[:-1])
    levels.iloc[-1, 1] = -1.0
    assert_array_equal(model.fit(levels).codes_, [5, 2, 5, 2])
    with pytest.raises(ValueError, match="codes changed"):
        model.set_params(codes={"unemp": 3}).fit(levels)


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({"codes": {"gdp": 5}}, {}, r"codes has \['gdp'\]"),
        ({"codes": 8}, {}, "codes must be from 1 to 7"),
        ({"codes": 5}, {"unemp": np.arange(122) % 7}, "'unemp' of X is not positive"),
        ({"bounds": {"rate": (0, None)}}, {}, r"keys of bounds .* \['rate'\]"),
        ({"bounds": {"unemp": (9, 1)}}, {}, "lower first"),
        ({"bounds": {"unemp": (0, 1)}}, {}, "'unemp' of X is 4.7 at its end, outside its bounds"),
        ({"bounds": (0, None)}, {}, "bounds must be a dict"),
        ({"lags": 70}, {}, "too few rows for lags=70"),
        ({"n_draws": 0}, {}, "n_draws must be"),
    ],
)
def test_a_fault_is_named_before_any_sampling(levels, monkeypatch, parameters, change, message):
    monkeypatch.delattr(BaseVAR, "_run_chains")
    with pytest.raises(ValueError, match=message):
        quick_auto(**parameters).fit(levels.assign(**change))


def test_it_says_so_when_another_step_or_a_lag_matrix_takes_its_job(levels):
    pipeline = make_pipeline(Stationarize("auto"), quick_auto()).fit(levels)
    with pytest.raises(ValueError, match="Leave Stationarize out"):
        forecast_levels(pipeline, 1)
    with pytest.warns(UserWarning, match=r"does not transform a lag matrix"):
        quick_auto().fit(*make_lags(levels, 2))


@pytest.mark.slow
@pytest.mark.study
def test_a_series_that_grows_wild_does_not_swamp_the_others():
    # The truth is 2. In about one sample in five, another series does get more than twice that.
    samples = np.random.default_rng(0).normal(size=(25, 100, 3))
    samples[:, -8:, 0] *= 30 * np.arange(1, 9)
    model = quick_auto(codes=2, n_burn=300, n_draws=400)
    widest = [model.fit(levels).forecast(4).std[-1, 1:].max() for levels in samples.cumsum(axis=1)]
    assert np.median(widest) < 4
