import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sktensorvar import MinnesotaVAR
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import crps, msfe
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import quick

LEVELS = load_us_macro(levels=True)[["realgdp", "cpi"]]["1990Q2":"2007Q2"]


def forecast_of(levels, steps=7, **more):
    pipeline = make_pipeline(Stationarize(5), quick(MinnesotaVAR)).fit(levels)
    return forecast_levels(pipeline, steps, **more)


def whole_path(forecast, draw, past=LEVELS):
    return pd.concat(
        [past, pd.DataFrame(forecast.samples[draw], forecast.mean.index, past.columns)]
    )


@pytest.mark.parametrize(
    ("periods", "annualize", "power"), [(1, False, 1), (4, False, 1), (1, True, 4), (8, True, 0.5)]
)
def test_growth_is_that_of_each_path_after_the_data_and_history(periods, annualize, power):
    forecast = forecast_of(LEVELS[:-2], history=LEVELS[-2:])
    growth, path = forecast.growth(periods, annualize), whole_path(forecast, 3)
    assert_allclose(growth.samples[3], 100 * ((path / path.shift(periods)) ** power - 1)[-7:])
    assert_allclose(growth.median, np.median(growth.samples, axis=0))
    assert growth.to_frame()["period"].iloc[0] == pd.Period("2007Q3")


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("stamps", [False, True])
def test_a_year_takes_in_its_data_and_an_unfinished_one_is_left_out(how, stamps):
    levels = LEVELS.to_timestamp() if stamps else LEVELS
    forecast = forecast_of(levels)
    path = whole_path(forecast, 5, levels)
    expected, years = path.groupby(path.index.year).agg(how).loc[:2008], forecast.resample("Y", how)
    assert years.mean.index.astype(str).tolist() == ["2007", "2008"]
    assert_allclose(years.samples[5], expected[-2:])
    assert_allclose(years.growth().samples[5], 100 * expected.pct_change()[-2:])


def test_a_fiscal_year_ends_in_its_month():
    forecast = forecast_of(LEVELS)
    assert_allclose(forecast.resample("YE-JUN").samples[:, 0], forecast.samples[:, :4].mean(axis=1))


def test_missing_past_values_come_from_each_draw():
    ragged = LEVELS.copy()
    ragged.iloc[-1, 0] = ragged.iloc[-6, 1] = np.nan
    forecast = forecast_of(ragged)
    growth = forecast.growth()
    last = forecast.samples[:, 0, 0] / (1 + growth.samples[:, 0, 0] / 100)
    assert_allclose([last.mean(), last.std()], forecast.nowcast()[["mean", "std"]].iloc[0])
    assert_allclose(growth.nowcast()["mean"], 100 * (last.mean() / LEVELS.iloc[-2, 0] - 1))
    annual = forecast.resample("Y").growth()
    assert_allclose(annual.median, forecast_of(LEVELS).resample("Y").growth().median, atol=1)
    for own in (growth, annual):
        assert len(own.plot().axes) == 2
    pyplot.close("all")


def test_conditions_carry_over_and_paths_are_scored_without_a_density():
    growth = forecast_of(LEVELS, conditions={"cpi": [1.01 * LEVELS["cpi"].iloc[-1]]}).growth()
    assert_allclose([growth.mean["cpi"].iloc[0], growth.std["cpi"].iloc[0]], [1, 0])
    assert msfe(growth.mean, growth) == pytest.approx(0) != crps(growth.mean, growth)
    with pytest.raises(ValueError, match="no density"):
        growth.log_density(growth.mean)


def test_a_series_that_changes_sign_gets_a_warning(macro):
    with pytest.warns(UserWarning, match="can be zero or negative"):
        quick().fit(macro).forecast(4).growth()


@pytest.mark.parametrize(
    ("dated", "call", "message"),
    [
        (True, lambda own: own.growth(0), "periods must be"),
        (True, lambda own: own.growth(70), "before the data"),
        (True, lambda own: own.resample("M"), "higher than that of the data"),
        (True, lambda own: own.resample("Y"), "Forecast more steps"),
        (True, lambda own: own.resample("decade"), "frequency must be"),
        (True, lambda own: own.resample("Q", "median"), "how must be"),
        (False, lambda own: own.resample("Y"), "needs dates"),
        (False, lambda own: own.growth(annualize=True), "needs dates"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(dated, call, message):
    with pytest.raises(ValueError, match=message):
        call(forecast_of(LEVELS if dated else LEVELS.to_numpy(), 1))
