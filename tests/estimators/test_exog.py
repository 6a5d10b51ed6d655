from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktensorvar import FlatVAR
from sktensorvar.diagnostics import effective_sample_size
from sktensorvar.metrics import make_forecast_scorer, msfe
from sktensorvar.model_selection import ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, iterate_draws, quick, simulate

EXOG = ["trend", "driver"]


@pytest.fixture
def driven(macro):
    driver = np.random.default_rng(0).normal(50, 10, len(macro))
    Y = macro.assign(cpi=macro["cpi"] + 0.5 * driver, trend=np.arange(len(macro)))
    Y.insert(1, "driver", driver)
    return Y


@pytest.mark.slow
def test_a_flat_var_with_a_trend_is_least_squares_and_mixes():
    trend = np.arange(600.0)
    table = np.c_[simulate(600, 0)[0] + np.outer(trend, [1, -3, 0.1, 0]), trend]
    model = quick(FlatVAR, lags=1, exog=-1, volatility="constant", n_draws=6000).fit(table)
    regressors = np.c_[table[:-1, :4], trend[1:], np.ones(599)]
    expected = np.linalg.lstsq(regressors, table[1:, :4])[0].T
    names = "coef", "exog_coef", "intercept"
    draws = np.dstack([model.posterior_.draws(name) for name in names])
    found = np.c_[model.coef_, model.exog_coef_, model.intercept_]
    assert_allclose(found, draws.mean(axis=0))
    assert np.abs((found - expected) / draws.std(axis=0)).max() < 0.2
    assert effective_sample_size(draws).min() > 300


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_driver_is_found_and_moves_the_forecast(kind, driven):
    train, later = driven[:-3], driven[-3:]
    model = quick(kind, exog=EXOG, n_burn=200).fit(train)
    assert model.exog_coef_.shape == (3, 2)
    assert abs(model.exog_coef_[1, 1] - 0.5) < 0.1
    inputs = later[EXOG].to_numpy() @ model.posterior_.draws("exog_coef").transpose(0, 2, 1)
    paths = iterate_draws(model, train.drop(columns=EXOG)[-2:], inputs)
    forecast = model.forecast(3, exog=later[EXOG])
    assert forecast.mean.columns.tolist() == ["realgdp", "cpi", "unemp"]
    assert_allclose(forecast.mean, paths.mean(axis=0))
    assert_allclose(model.predict(later)[:1], forecast.mean[:1])
    assert_allclose(model.predict(later)[2:], model.forecast(1, history=later[:2], exog=later).mean)
    assert_allclose(forecast.log_density(later), forecast.log_density(later.drop(columns=EXOG)))


def test_names_positions_and_a_lag_matrix_give_one_forecast(driven):
    train, future = driven[:-2], driven[EXOG][-2:]
    expected = quick(exog=EXOG).fit(train).forecast(2, exog=driven).samples
    for model in (
        quick(exog=[4, 1]).fit(train.to_numpy()),
        quick(exog=EXOG).fit(*make_lags(train, 2, exog=EXOG)),
        quick(exog=[-2, -1]).fit(*make_lags(train.to_numpy(), 2, exog=[4, 1])),
    ):
        assert_array_equal(model.forecast(2, exog=future.to_numpy()).samples, expected)


@pytest.mark.parametrize("usual", [0, 0.7])
def test_a_regressor_that_has_never_moved_has_only_its_prior(macro, usual):
    model = quick(exog="event").fit(macro.assign(event=usual))
    quiet, event = (model.forecast(1, exog=[value]).std for value in (usual, usual + 1))
    assert ((3 * quiet < event) & (event < 30 * macro.std())).all(axis=None)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m, Y: m.forecast(2), r"regressors \['trend', 'driver'\], so it needs their values"),
        (lambda m, Y: m.forecast(3, exog=Y), "exog has no row for 2009Q4, which is step 3"),
        (lambda m, Y: m.forecast(2, exog=Y[["trend"]]), r"exog lacks \['driver'\]"),
        (lambda m, Y: m.forecast(2, exog=np.ones((2, 3))), "exog has 3 columns, and needs 2"),
        (lambda m, Y: m.forecast(2, exog=Y.shift(-1)), "'trend' of exog has a missing value"),
        (lambda m, Y: m.fit(Y.assign(driver=Y["driver"].shift(-1))), "'driver' of X has a missing"),
        (lambda m, Y: quick(exog="oil").fit(Y), "exog must be among the columns of X.*'oil'"),
        (lambda m, Y: quick(exog=[1, "driver"]).fit(Y), "at most once"),
        (lambda m, Y: quick().fit(Y[["unemp"]]).forecast(1, exog=[1]), "without regressors"),
        (lambda m, Y: quick(exog=0).fit(*make_lags(Y, 2, exog=4)), "must be the last"),
        (lambda m, Y: m.set_params(warm_start=True, exog=EXOG[::-1]).fit(Y), "exog changed"),
    ],
)
def test_mistakes_with_regressors_are_named(driven, use, message):
    with pytest.raises(ValueError, match=message):
        use(quick(exog=EXOG).fit(driven[:-2]), driven)


def test_scorers_and_evaluate_pass_on_the_future_regressors(driven):
    # Short chains, because the rounding that a scaler brings grows with each sweep.
    short = partial(quick, n_burn=5, n_draws=10)
    model, scorer = short(exog=[4, 1]), make_forecast_scorer("msfe", horizon=2)
    expected = msfe(driven[-1:], short(exog=EXOG).fit(driven[:-2]).forecast(2, exog=driven))
    cv, scaled = ExpandingWindowSplit(-2, horizon=2), make_pipeline(StandardScaler(), model)
    for estimator, data in [
        (model, [driven]),
        (scaled, [driven]),
        (short(exog=EXOG), make_lags(driven, 2, exog=EXOG)),
    ]:
        assert_allclose(-cross_val_score(estimator, *data, cv=cv, scoring=scorer), expected, 1e-5)
    result = evaluate({"plain": model, "scaled": scaled}, driven, start=-2, horizons=2)
    assert_allclose(result.summary()["msfe"], expected, 1e-5)
    assert pd.unique(result.forecasts["series"]).tolist() == ["realgdp", "cpi", "unemp"]
    with pytest.raises(ValueError, match="needs the values of exog in it"):
        cross_val_score(
            model, driven, cv=TimeSeriesSplit(2, gap=1), scoring=scorer, error_score="raise"
        )


@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_a_step_that_mixes_regressors_with_series_is_refused(driven):
    with pytest.raises(ValueError, match="PCA mixes the columns in exog with the series"):
        evaluate({"mixed": make_pipeline(PCA(), quick(exog=[4]))}, driven, start=-1)
