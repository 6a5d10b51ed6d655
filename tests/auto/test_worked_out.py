"""Rates over a year, sums for the year to date and running totals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import load
from tests.auto.tables import fitted, growing, months, said
from tests.models import quick_auto

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The scenario is implausible")]


def prices_with_a_tax_rise(rng):
    """Prices grow by 2.4% a year, and rose by 4% six months before the end."""
    index = 100 * np.exp(np.cumsum(rng.normal(0.002, 0.001, 252) + 0.04 * (np.arange(252) == 246)))
    return index[12:], 100 * (index[12:] / index[:-12] - 1)


@pytest.fixture(scope="module", params=["yoy", "year_to_date", "cumulative"])
def worked_out(request):
    """A model of all but the last two rows, with a gap in them, and the whole table."""
    rng = np.random.default_rng(0)
    flows = growing(rng, 216) * np.exp(rng.normal(0, 0.05, 216))
    values = {
        "yoy": pd.Series(rng.normal(0.2, 0.2, 216)).rolling(12).sum(),
        "year_to_date": flows.reshape(-1, 12).cumsum(axis=1).ravel(),
        "cumulative": flows.cumsum(),
    }[request.param]
    table = pd.DataFrame({"x": np.asarray(values), "other": growing(rng, 216)}, months(216))[15:-4]
    given = table[:-2].copy()
    given.iloc[-4, 0] = np.nan
    return quick_auto(kinds={"x": request.param}, n_draws=400).fit(given), table


def usual_error(model):
    return model.forecast(1).std.x.item()


def test_forecasts_predictions_and_gaps_are_of_the_published_series(worked_out):
    model, table = worked_out
    error, forecast = usual_error(model), model.forecast(2)
    assert_allclose(forecast.median.x, table.x[-2:], atol=5 * error)
    later = model.forecast(1, history=table[-2:-1])
    means = [forecast.mean.x.iloc[0], later.mean.x.item()]
    assert_allclose(model.predict(table[-2:]).x, means, atol=0.3 * error)
    assert_allclose(model.predict(table[:-2]).x[-40:], table.x[-42:-2], atol=5 * error)
    assert_allclose(model.impute().mean.x, table.x[:-2], atol=4 * error)
    density = forecast.log_density(forecast.median[:1], joint=False).x.item()
    assert density == pytest.approx(-np.log(np.sqrt(2 * np.pi) * error), abs=0.3)


def test_conditions_on_the_published_series_are_met(worked_out):
    model, _ = worked_out
    path = model.forecast(18).median.x + 0.5 * usual_error(model)
    given = {"x": {**path.iloc[[0, 1, 4]].to_dict(), "2021": path["2021"].mean()}}
    forecast = model.forecast(18, conditions=given)
    assert_allclose(forecast.samples[:, [0, 1, 4], 0], [path.iloc[[0, 1, 4]]] * 400)
    assert_allclose(forecast.samples[:, -12:, 0].mean(axis=1), path["2021"].mean())


def test_news_is_of_the_published_series(worked_out):
    model, table = worked_out
    later = table.copy()
    later.iloc[-6, 0] = np.nan
    news, error = model.news(later[:-1], "x", "2020-10", units="level"), usual_error(model)
    line = news.to_frame().query("series == 'x'")
    assert line.actual.item() == table.x.iloc[-2]
    assert line.expected.item() == pytest.approx(model.forecast(1).mean.x.item(), abs=0.3 * error)
    assert news.after == pytest.approx(model.forecast(3, history=table[-2:-1]).mean.x.iloc[-1])
    assert line.weight.item() > 0.7
    assert abs(news.lines["Rest"]) < 0.4 * error


def test_it_is_saved_and_goes_on(worked_out, tmp_path):
    model, table = worked_out
    model.save(tmp_path / "model")
    again = load(tmp_path / "model")
    assert_array_equal(again.forecast(14).samples, model.forecast(14).samples)
    assert again.summary() == model.summary()
    assert again.set_params(warm_start=True).fit(table).kinds_ == model.kinds_


def test_a_rise_of_the_price_level_leaves_the_yearly_rate_after_a_year():
    rng = np.random.default_rng(0)
    model = fitted(rng, rate := prices_with_a_tax_rise(rng)[1])
    assert model.kinds_["x"] == "yoy"
    assert_allclose(model.forecast(8).median.x.iloc[5:], [6.6, 2.4, 2.4], atol=0.9)
    response = model.impulse_response(14).median[:, 0, 0]
    assert abs(response[13]) < 0.3 * response[11]
    assert_allclose(model.historical_decomposition().mean[-9:, 0].sum(axis=1), rate[-9:])
    on_target = fitted(rng, rate, steady_state={"x": 5}).forecast(60).median.x.iloc[-1]
    assert on_target == pytest.approx(5, abs=0.4)


def test_a_yearly_rate_agrees_with_its_index_on_every_path():
    rng = np.random.default_rng(0)
    index, rate = prices_with_a_tax_rise(rng)
    model = fitted(rng, rate.round(1), columns={"prices": index.round(2)})
    forecast = model.forecast(15, conditions={"x": {"2023-02": 6.5, "2024-03": 3}})
    assert_allclose(forecast.samples[..., 0], forecast.growth(12).samples[..., 2])
    assert_allclose(forecast.samples[:, [1, 14], 0], [[6.5, 3]] * 400)
    assert "x of prices" in said(model)


@pytest.mark.parametrize("first", [0, 3], ids=["calendar", "fiscal"])
def test_a_sum_for_the_year_to_date_starts_again(first):
    rng = np.random.default_rng(0)
    flows = rng.normal(-5, 8, (17, 12))
    flows[-1] -= 10
    model = fitted(rng, flows.cumsum(axis=1).ravel()[first:])
    assert model.kinds_["x"] == "year_to_date"
    assert model.forecast(1).median.x.item() == pytest.approx(-10, abs=12)


def test_a_running_total_never_falls():
    rng = np.random.default_rng(0)
    total = rng.gamma(1, 10, 180).cumsum()
    paths = fitted(rng, total).forecast(12).samples[..., 0]
    assert np.diff(paths, prepend=total[-1]).min() >= 0
    assert paths[:, -1].mean() - total[-1] == pytest.approx(120, rel=0.4)
