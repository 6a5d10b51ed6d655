import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

from sktensorvar.datasets import load_us_macro
from tests.models import mean_paths, quick


@pytest.fixture(scope="module")
def model():
    return quick(lags=3, n_draws=4000).fit(load_us_macro()[["realgdp", "cpi", "unemp"]][:-8])


@pytest.mark.slow
def test_lags_advance_at_each_step(model, macro):
    assert_allclose(model.forecast(6).mean, mean_paths(model, macro[:-8], 6).mean(axis=0))


def test_a_cycle_is_continued_in_phase_from_the_period_after_the_last_row():
    angles = 2 * np.pi * np.arange(128) / 8
    cycle = np.column_stack([np.sin(angles), 3 + np.cos(angles)])
    noisy = cycle[:120] + 0.01 * np.random.default_rng(0).standard_normal((120, 2))
    forecast = quick(rank=3, n_burn=500).fit(noisy).forecast(8)
    assert_allclose(forecast.mean, cycle[120:], atol=0.05)


def test_the_forecast_starts_one_period_after_the_last_row(model, macro):
    assert model.forecast(8).mean.index.equals(macro.index[-8:])


def test_the_mixture_and_the_simulated_paths_describe_one_distribution(model):
    forecast = model.forecast(4)
    paths = forecast.samples
    assert paths.shape == (4000, 4, 3)
    assert_allclose(((paths - forecast.mean.values) / forecast.std.values).mean(0), 0, atol=0.06)
    assert_allclose(paths.std(axis=0), forecast.std, rtol=0.08)
    for q in (0.05, 0.5, 0.8):
        share = (paths < forecast.quantile(q).values).mean(axis=0)
        assert_allclose(share, q, atol=4 * np.sqrt(q * (1 - q) / 4000))


def test_marginal_densities_are_the_slopes_of_the_quantiles(macro):
    # Densities do without the ceiling on variances, so only a model that has none is exact.
    forecast = quick(n_draws=1000, volatility_floor=None).fit(macro).forecast(3)
    slope = 2e-4 / (forecast.quantile(0.2001) - forecast.quantile(0.1999))
    assert_allclose(np.exp(forecast.log_density(forecast.quantile(0.2), joint=False)), slope, 1e-5)


def test_one_fit_always_gives_the_same_forecast_and_a_longer_one_extends_it(model, macro):
    short, long = model.forecast(2), model.forecast(5)
    assert_array_equal(short.samples, model.forecast(2).samples)
    assert_allclose(short.samples, long.samples[:, :2])
    assert_series_equal(short.log_density(macro[-8:-6]), long.log_density(macro[-8:-3])[:2])


def test_tables_agree_with_each_other(model):
    forecast = model.forecast(2)
    lower, upper = forecast.interval(0.8)
    assert_frame_equal(lower, forecast.quantile(0.1))
    assert_frame_equal(upper, forecast.quantile([0.5, 0.9]).loc[0.9])
    tidy = forecast.to_frame(0.8)
    assert tidy["horizon"].tolist() == [1, 1, 1, 2, 2, 2]
    tables = {"mean": forecast.mean, "median": forecast.median, "std": forecast.std, "lower": lower}
    for name, table in tables.items():
        wide = tidy.pivot(index="period", columns="series", values=name)
        assert_frame_equal(wide[table.columns], table, check_names=False)


def test_arrays_in_give_arrays_out(macro):
    forecast = quick().fit(macro.to_numpy()).forecast(2)
    assert isinstance(forecast.mean, np.ndarray)
    assert forecast.quantile([0.1, 0.5, 0.7, 0.9]).shape == (4, 2, 3)
    assert forecast.log_density(np.zeros((2, 3))).shape == (2,)
    assert forecast.to_frame()["period"].unique().tolist() == [80, 81]


def test_dates_say_which_steps_are_scored(model, macro):
    forecast, actual = model.forecast(4), macro[-8:-4]
    assert_series_equal(forecast.log_density(actual[1::2]), forecast.log_density(actual)[1::2])
    for outside, date in [
        (macro[-9:-7], "2007Q3"),
        (macro[-5:], "2008Q4"),
        (actual[:0], "0 sample"),
    ]:
        with pytest.raises(ValueError, match=date):
            forecast.log_density(outside)


def test_history_moves_the_origin(model, macro):
    forecast = model.forecast(3, history=macro[-8:-3])
    assert forecast.mean.index.equals(macro.index[-3:])
    assert_allclose(forecast.mean, mean_paths(model, macro[:-3], 3).mean(axis=0))
    assert_array_equal(model.forecast(2, history=macro[:0]).samples, model.forecast(2).samples)


@pytest.mark.parametrize("rows", [slice(-7, None), slice(-9, None), slice(None)])
def test_history_must_start_right_after_the_fit(model, macro, rows):
    with pytest.raises(ValueError, match="Pass the rows from 2007Q4 on"):
        model.forecast(1, history=macro[rows])


def test_a_single_series_has_one_density_jointly_or_alone(macro):
    forecast = quick(n_draws=4000).fit(macro["realgdp"][:-8]).forecast(3)
    actual = macro["realgdp"][-8:-5]
    alone = forecast.log_density(actual, joint=False)
    assert isinstance(alone, pd.DataFrame)
    assert_allclose(forecast.log_density(actual), alone["realgdp"], atol=0.03)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("steps", lambda model: model.forecast(0)),
        ("q", lambda model: model.forecast(1).quantile(1)),
        ("q", lambda model: model.forecast(1).quantile([0.5, 50])),
        ("level", lambda model: model.forecast(1).interval(90)),
    ],
)
def test_an_argument_out_of_range_is_named(model, name, call):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        call(model)
