"""Many series that start late, and levels with holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sktensorvar import MinnesotaVAR, OwnLagTensorVAR, load
from sktensorvar._sampler import starts
from sktensorvar.datasets import load_us_macro
from sktensorvar.preprocessing import Stationarize
from tests.models import quick, quick_auto, simulate

WHOLE, COEF = simulate(600, 0)
LATE = np.where(np.arange(600)[:, None] < [300, 0, 150, 0], np.nan, WHOLE)
LATE[[301, 400, -1], 0] = np.nan


@pytest.fixture
def _too_dear(monkeypatch):
    monkeypatch.setattr(starts, "_AFFORDABLE", 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"volatility": "constant"}, {"errors": "student_t", "outliers": True}, {"rank": "signal"}],
    ids=str,
)
def test_cells_that_are_not_drawn_leave_the_forecast_much_as_it_is(options, monkeypatch, tmp_path):
    model = quick(OwnLagTensorVAR, **{"rank": 3, **options}, lags=1, n_burn=400, n_draws=600)
    # Enough rows after the last start, since the two ways learn from different ones before it.
    table = np.vstack([LATE[:-1], simulate(1500, 1)[0]])
    table[-1, 0] = np.nan
    exact = model.fit(table).forecast(2)
    monkeypatch.setattr(starts, "_AFFORDABLE", 0)
    forecast = model.fit(table).forecast(2)
    assert "3 values missing" in model.summary()
    assert (np.abs(forecast.mean - exact.mean) < 0.3 * exact.std).all()
    assert_allclose(forecast.std, exact.std, rtol=0.15)
    model.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").forecast(2).samples, forecast.samples)


@pytest.mark.slow
@pytest.mark.usefixtures("_too_dear")
def test_every_result_is_there_and_the_unknown_past_has_honest_bands():
    model = quick(MinnesotaVAR, lags=1, n_burn=200, n_draws=400).fit(LATE)
    long = simulate(8000, 1)[0]
    absent = np.arange(8000)[:, None] < [4000, 0, 2000, 0]
    lower, upper = clone(model).fit(np.where(absent, np.nan, long)).impute().interval(0.9)
    assert np.mean(((lower < long) & (upper > long))[absent]) == pytest.approx(0.9, abs=0.05)
    assert np.isfinite(model.predict(LATE)[1:]).all()
    assert_allclose(np.triu(model.impulse_response(0).mean[0], 1), 0, atol=1e-12)
    assert_allclose(model.historical_decomposition(max_draws=5).mean.sum(axis=2)[:, 1], LATE[1:, 1])
    assert np.isfinite(model.set_params(warm_start=True).fit(LATE).coef_).all()
    levels = np.where(np.isnan(LATE), np.nan, WHOLE.cumsum(axis=0))
    auto = quick_auto(lags=1).fit(levels)
    assert np.isfinite(auto.impute().mean).all()
    assert np.isfinite(auto.forecast(2).mean).all()


@pytest.mark.parametrize("code", [2, 3, 5, 6])
def test_differences_across_a_missing_level_keep_their_sum(code):
    whole = load_us_macro(levels=True)[["realgdp", "cpi"]][-80:]
    levels = whole.copy()
    levels.iloc[[20, 21, 23, 50], 0] = np.nan
    stationarize, model = make_pipeline(Stationarize([code, 6]), quick()).fit(levels)
    order, logged = {2: (1, False), 3: (2, False), 5: (1, True), 6: (2, True)}[code]
    errors = (model.impute().samples - Stationarize([code, 6]).fit_transform(whole).to_numpy())[
        :, 2:, 0
    ]
    for _ in range(order):
        errors = errors.cumsum(axis=1)
    known = levels["realgdp"].notna().to_numpy()[2:]
    assert_allclose(errors[:, known], 0, atol=1e-9 if logged else 1e-5)
    assert (errors[:, ~known].std(axis=0) > 1e-4).all()

    # The sums are of these values, and not of a multiple.
    doubled = quick().fit(2 * stationarize.transform(levels)).impute().samples[:, 49:53, 0]
    assert doubled.sum(axis=1).std() > 1e-4
