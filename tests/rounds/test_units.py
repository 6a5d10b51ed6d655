import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sktensorvar import MinnesotaVAR
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import mixed_levels, quick, quick_auto
from tests.rounds.conftest import (
    UNITS,
    in_units,
    levels_of,
    means_by,
    paths_of,
    quarterly_levels,
    years_of,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The scenario is implausible")]
WORDS = ["level", "change", "percent", "annualized", "yoy"]


def test_the_paths_that_functions_get_are_the_data_and_the_samples(fitted):
    model, table = fitted
    forecast = model.forecast(6)
    levels = levels_of(forecast, "gdp")
    assert_allclose(levels[-6:], paths_of(forecast, "gdp"))
    assert_allclose(levels.mean(axis=1)[table.gdp.dropna().index], table.gdp.dropna())
    assert (levels.iloc[-7].std() > 1) == np.isnan(table.gdp.iloc[-1])


@pytest.mark.parametrize("word", WORDS)
def test_units_are_worked_out_on_each_path(fitted, word):
    model, table = fitted
    forecast, levels = model.forecast(6, units={"gdp": word}), model.forecast(6)
    paths = levels_of(levels, "gdp")
    assert_allclose(paths_of(forecast, "gdp"), in_units(paths, word, 4)[-6:])
    assert_allclose(forecast.mean["rate"], levels.mean["rate"])
    assert_allclose(forecast.in_units("level").samples, levels.samples)
    years = in_units(means_by(paths, years_of(table)), word, 1)[-2:]
    for annual in (
        forecast.resample(years_of(table)),
        levels.resample(years_of(table)).in_units({"gdp": word}),
    ):
        assert annual.mean.index.equals(years.index)
        assert_allclose(paths_of(annual, "gdp"), years)


def test_a_quarterly_series_among_months_grows_from_its_published_value(mixed):
    model, table = mixed
    forecast = model.forecast(6, units={"gdp": "annualized", "jobs": "yoy"}).resample("Q")
    for name, word in [("gdp", "annualized"), ("jobs", "yoy")]:
        quarters = means_by(levels_of(model.forecast(6), name), "Q")
        assert_allclose(paths_of(forecast, name), in_units(quarters, word, 4)[-3:], atol=1e-9)
        assert name == "jobs" or np.allclose(quarters.iloc[-4], table.gdp.iloc[-4])


@pytest.mark.parametrize("word", WORDS[1:])
def test_conditions_hold_in_their_units(fitted, word):
    model, table = fitted
    given = {"gdp": {"2020Q3": 1.5, "2021Q4": 0.5, "2022": 2.0}, "rate": {"2021Q1": 0.25}}
    forecast = model.forecast(10, units={"gdp": word, "rate": "change"}, conditions=given)
    levels = levels_of(forecast, "gdp")
    assert_allclose(in_units(levels, word, 4).iloc[[-10, -5]].T, [[1.5, 0.5]] * 200, atol=1e-6)
    # A path that meets the rate's floor is put back on its conditions to 1e-9 of the level.
    assert_allclose(in_units(means_by(levels, years_of(table)), word, 1).iloc[-1], 2, atol=1e-5)
    assert_allclose(levels_of(forecast, "rate").diff().iloc[-8], 0.25, atol=1e-9)
    assert_allclose(forecast.mean["gdp"].iloc[5], 0.5, atol=1e-6)


def test_the_growth_of_a_year_that_has_begun_can_be_fixed(fitted):
    model, table = fitted
    forecast = model.forecast(4, units="yoy", conditions={"gdp": {"2020": 3, "2021Q2": 2}})
    years = means_by(levels_of(forecast, "gdp"), years_of(table))
    assert_allclose(in_units(years, "yoy", 1).iloc[-2], 3, atol=1e-6)


def test_a_condition_on_the_quarter_that_is_being_nowcast_holds_and_moves_the_rest(mixed):
    model, table = mixed
    quarter = str(table.index[-1].asfreq("Q"))
    low, high = (
        model.forecast(3, units={"gdp": "annualized"}, conditions={"gdp": {quarter: growth}})
        for growth in (2, 8)
    )
    assert_allclose(paths_of(high.resample("Q"), "gdp")[0], 8, atol=1e-6)
    assert (high.in_units(None).mean["gdp"] > low.in_units(None).mean["gdp"]).all()


def test_a_missing_last_quarter_can_be_assumed():
    table = quarterly_levels()
    table.iloc[-1, 0] = np.nan
    pipeline = make_pipeline(Stationarize([5, 5, 2]), quick(MinnesotaVAR)).fit(table)
    forecast = forecast_levels(pipeline, 2, units=UNITS, conditions={"gdp": {"2020Q2": 4}})
    assert_allclose(forecast.nowcast()[["lower", "upper"]], 4, atol=1e-6)


def test_a_soft_condition_has_its_spread_in_its_units(plain):
    forecast = plain.forecast(4, units=UNITS, conditions={"cpi": {"2021Q2": 3}}, conditions_std=0.1)
    assert 0.08 < forecast.std["cpi"].iloc[-1] < 0.115


def test_probabilities_are_shares_of_the_paths(fitted):
    forecast = fitted[0].forecast(6, units=UNITS)
    falls = in_units(levels_of(forecast, "gdp"), "annualized", 4) < 2
    expected = (falls & falls.shift(fill_value=False)).mean(axis=1)[-6:]
    found = forecast.probability(lambda f: (f.gdp < 2) & (f.gdp.shift() < 2))
    pd.testing.assert_series_equal(found, expected, check_names=False)
    assert 0 < found.iloc[-1] < 1
    assert forecast.probability(lambda f: (f.gdp[-6:] < 2).any()) == falls[-6:].any().mean()


def test_charts_and_tables_name_the_units(plain):
    forecast = plain.forecast(4, units=UNITS)
    axes = forecast.plot(baseline=plain.forecast(4)).axes
    assert [ax.get_ylabel() for ax in axes[:3]] == [
        "% at an annual rate",
        "% over a year before",
        "",
    ]
    assert "cpi: % over a year before" in repr(forecast)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"units": "growth"}, "units must be"),
        ({"units": {"GDP": "yoy"}}, "keys of units"),
        ({"units": "yoy", "conditions": {"gdp": {"2021Q1": -100}}}, "Check its units"),
        ({"units": "yoy", "conditions": {"gdp": {"2020Q1": 2}}}, "outside the 8 steps"),
        ({"units": "yoy", "conditions": {"gdp": {"2023": 2}}}, "outside the 8 steps"),
    ],
)
def test_mistakes_are_named(plain, arguments, message):
    with pytest.raises(ValueError, match=message):
        plain.forecast(8, **arguments)


def test_too_many_steps_are_refused_at_once(plain):
    with pytest.raises(MemoryError, match="There is room for"):
        plain.forecast(10**10)


@pytest.mark.parametrize("n_months", [0, 1, 2])
def test_published_quarters_are_the_same_on_every_path(n_months):
    table = mixed_levels()[0][: 174 + n_months]
    model, given = quick_auto(lags=3).fit(table), {"gdp": {"2014Q3": 3}}
    for conditions in (None, given):
        forecast = model.forecast(3, units={"gdp": "annualized"}, conditions=conditions)
        quarters = means_by(levels_of(forecast, "gdp"), "Q")[-21:].loc[:"2014Q2"]
        assert_allclose(quarters.T, [table.gdp.dropna()[-len(quarters) :]] * 200, rtol=1e-10)
