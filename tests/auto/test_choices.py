import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import load
from sktensorvar._auto import members
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar.datasets import load_us_macro
from sktensorvar.preprocessing import Stationarize
from tests.models import mixed_levels, quick_auto, seasonal_levels

NOISE = np.random.default_rng(1).standard_normal((200, 1000))


def codes_of(values, frequency="Q"):
    index = pd.period_range("1970", periods=len(values), freq=frequency)
    return Stationarize("auto").fit(pd.DataFrame(values, index)).codes_


@pytest.mark.slow
def test_codes_suit_the_bundled_series_whatever_the_table_says_or_its_units(levels):
    levels.attrs["codes"] = dict.fromkeys(levels, 6)
    for table in (levels, 1e9 * levels, levels.to_numpy()):
        assert_array_equal(quick_auto(n_draws=4, n_burn=0).fit(table).codes_, [5, 5, 5, 2])
        assert_array_equal(Stationarize("auto").fit(table).codes_, [5, 5, 5, 2])
    assert_array_equal(codes_of(load_us_macro()[["realgdp", "realinv", "unemp"]].to_numpy()), 1)


@pytest.mark.slow
@pytest.mark.parametrize("n_rows", [30, 200])
def test_a_random_walk_is_seldom_taken_for_stationary_and_noise_is_never_differenced(n_rows):
    assert np.mean(codes_of(NOISE[:n_rows].cumsum(axis=0)) == 1) < 0.07
    assert np.mean(codes_of(NOISE[:n_rows]) == 1) > 0.98


def test_given_codes_are_kept_and_the_rest_chosen(levels):
    for codes in ({"cpi": 6}, [None, 6, "auto", None], pd.Series({"cpi": 6})):
        model = quick_auto(codes=codes, n_draws=4, n_burn=0).fit(levels)
        assert_array_equal(model.codes_, [5, 6, 5, 2])
    assert model.summary().series.transformation["cpi"] == "change of change of log"
    with pytest.warns(UserWarning, match=r"\['realgdp'\] look non-stationary under the codes"):
        quick_auto(codes={"realgdp": 1}, n_draws=4, n_burn=0).fit(levels)


@pytest.mark.parametrize(
    ("frequency", "n_rows", "lags"),
    [
        ("M", 150, 12),
        ("M", 40, 5),
        ("Q", 120, 5),
        ("Y", 60, 2),
        ("Y", 9, 1),
        ("D", 90, 7),
        ("W", 90, 5),
    ],
)
def test_lags_follow_the_frequency_and_the_length(frequency, n_rows, lags):
    periods = pd.period_range("1950", periods=n_rows, freq=frequency)
    for index in (periods, periods.to_timestamp()):
        table = pd.DataFrame(NOISE[:n_rows, :2], index)
        assert quick_auto(n_draws=4, n_burn=0).fit(table).lags_ == lags


@pytest.mark.parametrize("dated", [True, False])
def test_a_changing_seasonal_pattern_is_carried_on_in_phase(dated):
    # Without dates, growth is judged over four rows, in which this pattern can hide it.
    model, growth = quick_auto(codes=[5, None]), []
    for seed in range(8):
        table, expected = seasonal_levels(197, seed=seed)
        model.fit(table[:-18] if dated else table[:-18].to_numpy())
        growth.append(np.diff(np.log(np.asarray(model.forecast(18).median)[:, 0])))
    assert_allclose(np.mean(growth, axis=0), np.diff(np.log(expected[-18:])), atol=0.02)
    assert f"every 12 periods: {'sales' if dated else 0} (from -" in " ".join(
        model.summary().split()
    )


@pytest.mark.filterwarnings("ignore:The scenario is implausible")
@pytest.mark.slow
def test_seasonal_terms_hold_in_history_conditions_gaps_predictions_and_densities():
    table = seasonal_levels(160)[0]
    holed = table.copy()
    holed.iloc[[71, 142], 0] = np.nan
    model = quick_auto().fit(holed[:143])
    assert_allclose(model.impute().mean["sales"], table["sales"][:143], rtol=0.02)
    assert_allclose(model.forecast(1).nowcast()["mean"], table["sales"].iloc[142], rtol=0.02)
    assert_allclose(model.predict(table[100:])["sales"], table["sales"][100:], rtol=0.03)
    forecast = model.forecast(3, history=table[143:154])
    assert_allclose(forecast.median["sales"], table["sales"][154:157], rtol=0.03)
    # Densities peak at the seasonal values, which are a tenth apart from one month to the next.
    assert (forecast.log_density(forecast.median) > -2).all()
    assert (forecast.log_density(forecast.median.to_numpy()[[1, 2, 0]]) < -6).all()
    scenario = model.forecast(3, conditions={"sales": table["sales"][143:145]})
    assert_allclose(scenario.median["sales"], table["sales"][143:146], rtol=0.02)


def test_the_recent_window_widens_for_a_series_that_has_ended_or_stood_still(levels):
    def recent_rows(table):
        model = quick_auto(n_draws=4, n_burn=0).fit(table)
        return len(model.model_.estimators_.recent.impute().mean)

    assert recent_rows(levels) == 80
    assert recent_rows(levels.assign(unemp=levels["unemp"][:40])) > 80
    assert (
        recent_rows(levels.assign(tbilrate=levels["tbilrate"][:40].reindex(levels.index).ffill()))
        > 80
    )


def test_a_series_that_is_too_sparse_to_difference_gets_a_warning(levels):
    with pytest.warns(UserWarning, match=r"\['cpi'\] have too few values in consecutive rows"):
        quick_auto(n_draws=4, n_burn=0).fit(levels.assign(cpi=levels["cpi"][::5]))


def test_many_series_get_two_tensors(levels, monkeypatch):
    monkeypatch.setattr(members, "_MOST_FOR_MINNESOTA", 3)
    assert quick_auto().fit(levels).summary().count("tensor") == 2


@pytest.mark.slow
def test_what_was_chosen_is_plain_data_that_a_saved_file_gives_back(tmp_path):
    table = mixed_levels(100)[0].assign(event=np.arange(100) % 17 == 0)
    model = quick_auto(exog="event", bounds={"rate": (-9, None)}, codes={"jobs": 5}).fit(table)
    spec = fit_of(model).spec
    model.save(tmp_path / "model")
    assert fit_of(load(tmp_path / "model")).spec == spec
    assert (spec.given, spec.aggregates) == ([True, False, False, False], {"gdp": "mean"})
    assert json.loads(json.dumps(asdict(spec)))["members"][0]["lags"] == 4
    assert fit_of(model.set_params(lags=2).fit(table)).spec != spec
