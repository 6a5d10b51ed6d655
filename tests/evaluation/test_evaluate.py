"""Tests of what `evaluate` fits and forecasts, and how it fails."""

import gc
import importlib
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context, model_selection
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sktensorvar import FlatVAR, MinnesotaVAR, metrics
from sktensorvar.metrics import make_forecast_scorer
from sktensorvar.model_selection import EvaluationError, ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import make_lags
from tests.models import quick

FORECAST = ["model", "origin", "horizon", "series", "mean"]


def mixed_models():
    tuned = GridSearchCV(
        quick(n_burn=10, n_draws=10),
        {"rank": [1, 2]},
        cv=ExpandingWindowSplit(-1),
        scoring=metrics.make_forecast_scorer("msfe"),
    )
    return {
        "tensor": quick(random_state=None),
        "scaled": make_pipeline(StandardScaler(), quick(MinnesotaVAR)),
        "small": (quick(FlatVAR), ["unemp", "cpi"]),
        "ridge": make_pipeline(StandardScaler(), Ridge()),
        "tuned": tuned,
    }


@pytest.mark.parametrize("window", [None, 40])
@pytest.mark.slow
def test_cold_scores_are_those_of_fitting_each_origin_by_hand(macro, window):
    result = evaluate(
        {"m": quick()}, macro, start=-5, horizons=(3, 1), step=2, window=window, warm_start=False
    )
    assert result.summary()["n_origins"].to_dict() == {("m", 1): 3, ("m", 3): 2}
    for (_, horizon, origin), row in result.by_origin().iterrows():
        forecast = quick().fit(macro[:origin][-(window or 80) :]).forecast(horizon)
        actual = macro.loc[[origin + horizon]]
        for name in ("msfe", "mae", "alpl", "crps"):
            assert row[name] == pytest.approx(getattr(metrics, name)(actual, forecast))
        cells = result.forecasts.query("origin == @origin and horizon == @horizon")
        assert (cells["period"] == origin + horizon).all()
        assert_allclose(cells[["mean", "actual"]].T, [forecast.mean.iloc[-1], actual.iloc[0]])
        assert_allclose(cells["log_density"], forecast.log_density(actual, joint=False).iloc[0])
        for cell in cells.itertuples():
            assert forecast.quantile(cell.pit)[cell.series].iloc[-1] == pytest.approx(cell.actual)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_changing_the_data_after_an_origin_changes_nothing_forecast_up_to_it(macro):
    origin, changed = macro.index[-6], macro.copy()
    changed[origin + 1 :] = 5 - 3 * changed[origin + 1 :]
    first, second = (
        evaluate(mixed_models(), Y, start=-12, horizons=(1, 3)).forecasts for Y in (macro, changed)
    )
    before, known = first["origin"] <= origin, first["period"] <= origin
    pd.testing.assert_frame_equal(
        first[before][FORECAST], second[before][FORECAST], check_exact=True
    )
    pd.testing.assert_frame_equal(first[known], second[known], check_exact=True)
    assert (first["mean"] != second["mean"])[~before].all()


@pytest.mark.fixed_seeds
@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_jobs_and_models_stay_unfitted(macro):
    models = mixed_models()
    serial, parallel = (evaluate(models, macro, start=-12, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(serial.forecasts, parallel.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(serial.by_origin(), parallel.by_origin(), check_exact=True)
    assert vars(models["tensor"]) == vars(quick(random_state=None))


@pytest.mark.slow
def test_warm_starts_have_a_short_burn_in_and_agree_with_cold_ones(macro):
    def least_p_value(seeds):
        models = {
            str(seed): quick(MinnesotaVAR, n_burn=200, n_draws=200, random_state=seed)
            for seed in seeds
        }
        warm, cold = (
            evaluate(models, macro[:-8], start=-8, warm_start=warm).summary().iloc[:, :4]
            for warm in (True, False)
        )
        assert (warm != cold).all(axis=None)
        return stats.ttest_ind(warm, cold).pvalue.min()

    # A true difference shows again in a longer run.
    assert least_p_value(range(6)) > 1e-3 or least_p_value(range(6, 18)) > 1e-3


@pytest.mark.slow
def test_every_tenth_origin_starts_cold(macro, monkeypatch):
    fit, burn_ins = FlatVAR.fit, []

    def recording_fit(model, Y):
        burn_ins.append(model.n_burn)
        return fit(model, Y)

    monkeypatch.setattr(FlatVAR, "fit", recording_fit)
    evaluate({"flat": quick(FlatVAR)}, macro, start=-12)
    assert burn_ins == [60, *[6] * 9, 60, 6]


@pytest.mark.parametrize("regressor", [Ridge(), SVR()], ids=repr)
def test_an_ordinary_regressor_is_iterated_and_gets_point_scores_only(macro, regressor):
    result = evaluate({"r": regressor}, macro, start=-2, horizons=2, regressor_lags=2)
    X, y = make_lags(macro.to_numpy(), 2)

    def predict(lags):
        return [regressor.fit(X[:-2], column).predict([lags])[0] for column in y[:-2].T]

    assert_allclose(result.forecasts["mean"], predict([*predict(X[-2]), *X[-2, :3]]))
    assert result.summary().notna().iloc[0].tolist() == [True, True, False, False, True]


def test_a_model_of_some_columns_sees_only_those(macro):
    among = evaluate({"m": (quick(), ["unemp", "cpi"])}, macro, start=-3)
    alone = evaluate({"m": quick()}, macro[["unemp", "cpi"]], start=-3)
    pd.testing.assert_frame_equal(among.forecasts, alone.forecasts)


@pytest.mark.slow
def test_memory_does_not_grow_with_origins_times_draws(macro):
    def peak(n_origins):
        gc.collect()
        tracemalloc.start()
        evaluate({"m": quick(FlatVAR, n_draws=500)}, macro, start=-n_origins)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    one_fits_coefficients = 500 * 18 * 8
    assert peak(13) - peak(3) < 3 * one_fits_coefficients


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failure_names_the_model_and_the_origin_and_keeps_finished_work(macro, n_jobs):
    stuck = macro.copy()
    stuck.loc["2001Q1":, "cpi"] = 2.0
    with pytest.raises(EvaluationError, match=r"'flat' failed at the origin 2005Q2.*cpi") as caught:
        evaluate(
            {"flat": quick(FlatVAR, volatility="constant")},
            stuck[:"2006Q2"],
            start="2004Q3",
            window=20,
            n_jobs=n_jobs,
        )
    assert caught.value.finished.by_origin().index[-1][-1] == pd.Period("2005Q1")


def test_one_bar_counts_all_fits_and_shows_the_time_left(macro, capsys):
    models = {"a": quick(verbose=True), "b": Ridge()}
    evaluate(models, macro, start=-3, verbose=True)
    bars = capsys.readouterr().err
    assert "6/6 [00:0" in bars
    assert "<00:00" in bars
    assert "Sampling" not in bars


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([Ridge()], {}, "dict from names to models"),
        ({}, {}, "dict from names to models"),
        ({"m": MinnesotaVAR}, {}, "must be a regressor"),
        ({"m": (Ridge(), ["gdp"])}, {}, r"columns of model 'm'.*\['gdp'\]"),
        ({"m": Ridge()}, {"horizons": (0, 1)}, "horizons must be"),
        ({"m": Ridge()}, {"horizons": (1, 9)}, "leave 9 to forecast"),
        ({"m": quick(thin=0)}, {}, "'m' failed.*thin must be"),
    ],
)
def test_a_mistake_is_named(macro, models, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(models, macro, start=-3, **options)


def test_an_array_gets_row_and_column_numbers(macro):
    result = evaluate({"m": (quick(), [2])}, np.asarray(macro), start=78)
    assert result.forecasts[["origin", "period", "series"]].values.tolist() == [
        [77, 78, 2],
        [78, 79, 2],
    ]


@pytest.mark.parametrize("options", [{}, {"errors": "student_t", "outliers": True}])
def test_a_rolling_window_may_start_on_empty_rows(macro, options):
    macro = macro.drop(columns="unemp")
    macro.iloc[[-44, -43, -20]] = np.nan
    result = evaluate({"m": quick(**options)}, macro, start=-6, window=40)
    assert result.summary()["n_origins"].item() == 6


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.fixed_seeds
@pytest.mark.slow
def test_workers_of_any_backend_get_scikit_learns_configuration(macro, backend):
    models = {"m": make_pipeline(StandardScaler(), quick(exog="unemp"))}
    with config_context(transform_output="pandas"):
        expected = evaluate(models, macro, start=-5, warm_start=False).summary()
        with parallel_config(backend=backend):
            found = evaluate(models, macro, start=-5, warm_start=False, n_jobs=2).summary()
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.slow
def test_a_halving_search_is_scored_as_its_winner(macro):
    importlib.import_module("sklearn.experimental.enable_halving_search_cv")
    search = model_selection.HalvingGridSearchCV(
        quick(),
        {"rank": [1, 2]},
        resource="n_draws",
        max_resources=60,
        cv=ExpandingWindowSplit(-2),
        scoring=make_forecast_scorer("alpl"),
    )
    found = evaluate({"m": search}, macro, start=-1).summary()
    winner = search.set_params(return_train_score=False).fit(macro[:-1]).best_estimator_
    pd.testing.assert_frame_equal(found, evaluate({"m": winner}, macro, start=-1).summary())


def test_a_search_with_the_default_splitter_warns_and_scores_nan(macro):
    search = GridSearchCV(quick(), {"rank": [1, 2]}, scoring=make_forecast_scorer("mae"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        search.fit(macro)
    assert np.isnan(search.best_score_)
    assert any("has seen the future" in str(own.message) for own in caught)
