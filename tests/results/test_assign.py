import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar.metrics import crps, msfe
from tests.models import mixed_levels, quick, quick_auto


@pytest.fixture
def forecast(macro):
    return quick().fit(macro[:-2]).forecast(6)


def test_a_new_series_is_worked_out_on_each_path_and_the_others_stay(forecast, macro):
    more = forecast.assign(gap=lambda f: f.realgdp - f["cpi"], twice=lambda f: 2 * f.gap)
    gap = forecast.samples[..., 0] - forecast.samples[..., 1]
    assert more.mean.columns.tolist() == [*macro, "gap", "twice"]
    assert_array_equal(more.samples, np.dstack([forecast.samples, gap, 2 * gap]))
    assert_allclose(more.quantile(0.2)["gap"], np.quantile(gap, 0.2, axis=0))
    assert_allclose(more.std["gap"], gap.std(axis=0))
    table = more.to_frame()
    others = table[table["series"].isin(macro.columns)].reset_index(drop=True)
    pd.testing.assert_frame_equal(others, forecast.to_frame())
    assert forecast.mean.shape == (6, 3)


def test_shifts_and_longer_periods_reach_into_the_data(forecast, macro):
    more = forecast.assign(change=lambda f: f.cpi - f.cpi.shift(2), low=lambda f: f.cpi < 1)
    cpi = np.hstack([np.tile(macro["cpi"][-5:-2], (60, 1)), forecast.samples[..., 1]])
    assert_allclose(more.samples[..., 3], cpi[:, 3:] - cpi[:, 1:-2])
    assert_allclose(more.mean["low"], np.mean(cpi[:, 3:] < 1, axis=0))
    assert_allclose(
        more.resample("Y", "sum").samples[:, 0, 3], cpi[:, 4:6].sum(1) - cpi[:, :2].sum(1)
    )
    (data, *_) = more.plot("change", n_history=5).axes[0].lines
    pyplot.close("all")
    assert np.isin(macro["cpi"].diff(2)[-7:-2].round(9), data.get_ydata().round(9)).all()


@pytest.mark.slow
def test_a_ragged_end_and_hidden_months_have_each_draws_values():
    table = mixed_levels(101)[0]
    table.iloc[-1, 0] = np.nan
    forecast = quick_auto(lags=2).fit(table).forecast(4)
    more = forecast.assign(
        copy=lambda f: f.gdp, last=lambda f: f.jobs.shift(), jobs2=lambda f: f.jobs
    )
    quarters = more.resample("Q").samples
    assert_allclose(quarters[..., 3], quarters[..., 2])
    nowcast = more.nowcast().set_index("series")
    assert_allclose(more.mean["last"].iloc[0], nowcast.loc["jobs", "mean"])
    assert_allclose(nowcast.loc["jobs2", "std"], nowcast.loc["jobs", "std"])


@pytest.mark.slow
def test_the_months_of_a_published_quarter_are_each_draws_too():
    table = mixed_levels(99)[0]
    more = quick_auto(lags=2).fit(table).forecast(3).assign(past=lambda f: f.gdp.shift(3))
    assert_allclose(more.samples[..., 3].mean(axis=1), table["gdp"].iloc[-1])
    assert (more.std["past"] > 1e-4 * table["gdp"].iloc[-1]).all()


def test_a_scenario_keeps_its_conditions_and_shocks(macro):
    scenario = quick().fit(macro).forecast(3, conditions={"cpi": [3, 4], "realgdp": [1]})
    more = scenario.assign(total=lambda f: f.cpi + f.realgdp)
    assert more.mean["total"].iloc[0] == 4
    assert (more.std["total"] == 0).tolist() == [True, False, False]
    assert more.needed_shocks.equals(scenario.needed_shocks)


def test_numbers_dated_values_and_old_names_go_as_in_pandas(forecast, macro):
    target = pd.Series(np.arange(90.0), pd.period_range(macro.index[3], periods=90))
    more = forecast.assign(one=1, target=target, cpi=lambda f: f.cpi - f.target)
    assert more.mean.columns.tolist() == [*macro, "one", "target"]
    assert_array_equal(more.mean["target"], target[forecast.mean.index])
    assert_allclose(more.samples[..., 1], forecast.samples[..., 1] - more.mean["target"].to_numpy())
    assert (more.samples[..., 3] == 1).all()


def test_series_without_names_go_by_position(macro):
    forecast = quick().fit(macro.to_numpy()).forecast(2)
    more = forecast.assign(total=lambda f: f[0] + f[2])
    assert_allclose(more.samples[..., 3], forecast.samples[..., [0, 2]].sum(axis=2))


def test_it_is_scored_by_its_paths(forecast, macro):
    more = forecast.assign(copy=lambda f: f.cpi + 1)
    actual = macro[-2:].assign(copy=macro["cpi"] + 1)
    assert crps(actual, more, "unemp") == crps(macro[-2:], forecast, "unemp")
    paths = forecast.samples[:, :2, 1]
    assert msfe(actual, more, "copy") == pytest.approx(
        msfe(macro["cpi"][-2:].values, paths.mean(0))
    )
    with pytest.raises(ValueError, match="no density"):
        more.log_density(actual)


def test_a_fault_is_named(forecast, macro):
    with pytest.raises(AttributeError, match="'gdp' is not among"):
        forecast.assign(x=lambda f: f.gdp)
    with pytest.raises(ValueError, match=r"taken from .* \['gdp'\]"):
        forecast.assign(x=lambda f: f["gdp"])
    for wrong in (lambda f: f.cpi[-3:], lambda f: f.cpi.mean(), lambda f: f.cpi.mean(axis=1)):
        with pytest.raises(ValueError, match="x must be a number"):
            forecast.assign(x=wrong)
    with pytest.warns(UserWarning, match="x has no value on some paths"):
        assert forecast.assign(x=lambda f: f.cpi.shift(-1)).mean["x"].isna().sum() == 1
