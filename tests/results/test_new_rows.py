"""history, predict, score and news make the same of a new row, however extreme it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score

from sktensorvar import FlatVAR, ForecastPool, MinnesotaVAR
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar.datasets import load_us_macro
from tests.models import mixed_levels, quick, quick_auto, simulate, var_rows

Y = pd.DataFrame(simulate(200, 0)[0], pd.period_range("1970Q1", periods=200, freq="Q"), [*"abcd"])
SD = Y.std()
CHAIN = {"lags": 1, "n_burn": 200, "n_draws": 1500}


@pytest.fixture(scope="module", params=["outliers", "none", "pool"])
def model(request):
    robust, plain = (quick(MinnesotaVAR, outliers=flag, **CHAIN) for flag in (True, False))
    models = {"outliers": robust, "none": plain, "pool": ForecastPool([robust, plain])}
    return models[request.param].fit(Y[:-3])


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 12, 40])
def test_they_agree_after_a_jump(model, size):
    table = Y.copy()
    table.loc[Y.index[-2], "b"] += size * SD["b"]
    expected = model.forecast(1, history=table[-3:-1]).mean.iloc[0]
    predicted = model.predict(table[-3:])
    news = [model.news(table[:-1], name, Y.index[-1]).after for name in Y]
    assert_allclose([(predicted.iloc[2] - expected) / SD, (news - expected) / SD], 0, atol=0.35)
    assert model.score(table[-3:]) == pytest.approx(r2_score(table[-3:], predicted))


@pytest.mark.slow
def test_an_outlier_gets_little_weight_in_news_and_any_other_jump_gets_its_usual_one():
    def weight_of_jump(size, outliers):
        table = Y[:-2].copy()
        table.iloc[-1, 1] += size * SD["b"]
        model = quick(MinnesotaVAR, outliers=outliers, **CHAIN).fit(Y[:-3])
        frame = model.news(table, "b", Y.index[-2]).to_frame()
        assert_allclose(frame["impact"], frame["weight"] * (frame["actual"] - frame["expected"]))
        return frame["weight"][1]

    assert abs(weight_of_jump(40, True)) < 0.05 < 0.3 < weight_of_jump(40, False)


@pytest.mark.slow
def test_a_later_row_tells_predict_of_a_gap_as_it_tells_history():
    model = quick(FlatVAR, volatility="constant", **CHAIN | {"lags": 2}).fit(Y[:-8])
    later = Y[-8:].copy()
    later.iloc[[1, 2, 5], 1] = later.iloc[2, 0] = np.nan
    expected = [model.forecast(1, history=later[:row]).mean.iloc[0] for row in range(8)]
    assert_allclose((model.predict(later) - np.array(expected)) / SD, 0, atol=0.1)
    assert_array_equal(model.predict(later[:4]), model.predict(later)[:4])


@pytest.mark.slow
@pytest.mark.parametrize("gap", [False, True])
def test_they_agree_on_levels_after_a_crash(gap):
    levels = load_us_macro(levels=True)[["realgdp", "realcons", "unemp"]][-130:-10]
    model = quick_auto(lags=2, n_draws=1000).fit(levels[:-3])
    levels.iloc[-2, 0] *= 0.8
    levels.iloc[-2, 1] *= np.nan if gap else 1
    forecast, names = model.forecast(1, history=levels[-3:-1]), ["realgdp", "realcons"]
    # The crash may pass or stay, so each mean has the error of a mixture of the two.
    logs = np.log(forecast.samples[:, 0, :2])
    misses = np.log(model.predict(levels[-3:])[names].iloc[-1]) - logs.mean(axis=0)
    errors = np.sqrt(2 * logs.var(axis=0) / len(logs))
    assert (np.abs(misses) < 0.003 + 4 * errors).all()
    news = [model.news(levels[:-1], name, levels.index[-1]).after for name in names]
    assert (np.abs(news - forecast.growth().mean[names].iloc[0]) < 0.3 + 400 * errors).all()
    assert min(news) > 0


@pytest.mark.slow
def test_a_published_quarter_tells_predict_of_its_hidden_months():
    table = mixed_levels(150)[0]
    table.iloc[143, 2] *= 1.008
    model = quick_auto(lags=2, n_draws=1000).fit(table[:142])
    predicted = model.predict(table[142:])["gdp"]
    for row in (142, 143, 144, 147):
        expected = model.forecast(1, history=table[142:row]).median["gdp"].item()
        assert predicted.iloc[row - 142] == pytest.approx(expected, rel=0.003)


def test_a_value_that_the_fit_lacked_is_new_and_a_revision_leaves_an_outlier_one():
    table = Y[:-2].copy()
    table.iloc[100, 1] += 40 * SD["b"]
    table.iloc[-1, 1] = np.nan
    model = quick(MinnesotaVAR, outliers=True, **CHAIN).fit(table)
    later = pd.concat([table, Y[-2:]]) + 0.1 * SD
    later.iloc[-3, 1] = 40 * SD["b"]
    assert ((model.predict(later) - Y.mean()).abs() < 5 * SD)[1:].all(axis=None)


@pytest.mark.slow
def test_a_rebased_vintage_of_mixed_frequencies_is_predicted_in_its_new_units():
    table = mixed_levels(150)[0]
    table.iloc[:9, 1] = np.nan
    model, factors = quick_auto(lags=2).fit(table[:140]), [2, 1, 1.5]
    assert_allclose(model.predict(table * factors), model.predict(table) * factors, rtol=1e-5)


@pytest.mark.slow
def test_after_a_long_storm_a_large_shock_is_no_outlier_to_predict_either():
    sizes = np.where(np.isin(np.arange(400) // 60, [1, 3]) | (np.arange(400) >= 340), 8, 1)
    table = var_rows(np.array([[0.8]]), np.c_[sizes * np.random.default_rng(0).normal(size=400)])
    model = quick(FlatVAR, outliers=True, **CHAIN).fit(table[:330])
    found = model.predict(table[330:])[-30:, 0]
    assert np.polyfit(table[-31:-1, 0], found, 1)[0] == pytest.approx(model.coef_.item(), rel=0.1)
    assert np.corrcoef(table[-31:-1, 0], found)[0, 1] > 0.99


def test_a_process_that_is_set_back_knows_the_outliers_of_its_last_rows():
    table = Y.copy()
    table.iloc[-5, 1] += 40 * SD["b"]
    fit = fit_of(quick(MinnesotaVAR, outliers=True, lags=3).fit(table))
    for n_back, row in [(2, 0), (3, 1), (4, 2)]:
        outliers = fit.process(fit.transformation, fit.draws, n_back).irregular.values.mean(axis=0)
        assert outliers[row, 1] * fit.scaling.scale[1] == pytest.approx(40 * SD["b"], rel=0.1)
