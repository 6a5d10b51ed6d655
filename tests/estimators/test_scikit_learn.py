import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, quick


@pytest.mark.filterwarnings("ignore:FlatVAR is unreliable with so few rows")
@parametrize_with_checks([quick(kind, lags=None) for kind in ESTIMATORS])
def test_scikit_learns_checks_pass(estimator, check, monkeypatch):
    # Without this, the check of array API dispatch is skipped.
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


def test_both_ways_to_fit_give_the_same_posterior_and_forecast(macro):
    X, y = make_lags(macro, 2)
    series, regression = quick().fit(macro), quick(lags=None).fit(X, y)
    assert_array_equal(series.posterior_.draws("coef"), regression.posterior_.draws("coef"))
    pd.testing.assert_frame_equal(series.forecast(3).to_frame(), regression.forecast(3).to_frame())
    pd.testing.assert_frame_equal(series.predict(macro).iloc[2:], regression.predict(X))


@pytest.mark.parametrize("dated", [True, False])
def test_predict_gives_fitted_values_and_continues_the_training_rows(macro, dated):
    Y = macro if dated else macro.to_numpy()
    model = quick().fit(Y[:70])
    expected = make_lags(macro.to_numpy(), 2)[0] @ model.coef_.T + model.intercept_
    fitted = np.asarray(model.predict(Y[:70]))
    assert np.isnan(fitted[:2]).all()
    assert_allclose(fitted[2:], expected[:68])
    assert_allclose(model.predict(Y[70:]), expected[68:])
    assert_allclose(np.asarray(model.predict(Y[70:]))[:1], model.forecast(1).mean)
    assert model.score(Y[70:]) == pytest.approx(r2_score(Y[70:], expected[68:]))
    assert model.score(Y[:70]) == pytest.approx(r2_score(Y[2:70], expected[:68]))


def test_dates_place_rows_before_inside_and_across_the_training_rows(macro):
    model = quick().fit(macro[10:70])
    whole = model.predict(macro)
    assert whole.index.equals(macro.index)
    assert whole[2:].notna().all(axis=None)
    for rows in (slice(30, 31), slice(65, 75)):
        pd.testing.assert_frame_equal(model.predict(macro[rows]), whole[rows])
    with pytest.raises(ValueError, match=r"starts at 2007Q3.*after the fitted data is 2007Q2"):
        model.predict(macro[71:])


def test_a_search_works_with_a_splitter_that_keeps_time_in_order(macro):
    search = GridSearchCV(quick(), {"rank": [1, 2]}, cv=TimeSeriesSplit(2)).fit(macro)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_estimator_.rank_ == search.best_params_["rank"]


def test_a_pipeline_fits_the_transformed_series(macro):
    pipeline = make_pipeline(StandardScaler(), quick()).fit(macro)
    alone = quick().fit(StandardScaler().fit_transform(macro))
    assert_allclose(pipeline.predict(macro), alone.predict(pipeline[0].transform(macro)))


def test_a_fit_outlives_pickling_new_parameters_and_changes_to_its_data(macro):
    Y = macro.to_numpy(copy=True)
    model = quick().fit(Y)
    expected = model.forecast(3).samples
    Y[:] = 0
    model.set_params(lags=4, volatility="constant", random_state=1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).forecast(3).samples, expected)


def test_an_unfitted_model_cannot_forecast():
    with pytest.raises(NotFittedError):
        quick().forecast(1)
