"""AutoVAR's trends, steady states and floors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import load
from sktensorvar._auto.kind_inference import certain
from sktensorvar._auto.limit_choice import choose_limits
from sktensorvar._auto.readings import Reading, Series, read_column
from sktensorvar._auto.trends import trend_growth
from sktensorvar._forecasting import scenario
from sktensorvar._tables.table import read_table
from sktensorvar._transformation.transformation import Transformation
from sktensorvar.datasets import load_us_macro, merge_frequencies
from tests.models import mixed_levels, quick_auto, var_rows

US = load_us_macro(levels=True)[["realgdp", "cpi", "unemp", "tbilrate"]]


def quarterly(**columns):
    return pd.DataFrame(columns).pipe(
        lambda table: table.set_axis(pd.period_range("1970Q1", periods=len(table), freq="Q"))
    )


def trend_chance(values, kind=None):
    series = Series(values, 4, 4, len(values) - 1, False)
    return read_column(series, certain(kind) if kind else series.chances())[0].trend


def yearly_growth(forecast, name):
    paths = forecast.samples[..., forecast.mean.columns.get_loc(name)]
    return 100 * np.median(paths[:, -1] / paths[:, -5] - 1)


@pytest.fixture(scope="module")
def in_a_slump():
    return quick_auto(n_draws=800, n_burn=300).fit(US)


@pytest.mark.slow
def test_unemployment_comes_back_from_a_slump_and_the_summary_says_where(in_a_slump):
    forecast, summary = in_a_slump.forecast(40), " ".join(in_a_slump.summary().split())
    assert 5 < forecast.median["unemp"].iloc[-1] < 7.6 < US["unemp"].iloc[-1]
    assert forecast.quantile(0.05)["unemp"].min() > 1.5
    stated = in_a_slump.summary().series.settles["unemp"]
    assert float(stated) == pytest.approx(forecast.median["unemp"].iloc[-1], abs=0.7)
    stated = in_a_slump.summary().series.settles["realgdp"].removesuffix("% a year")
    assert float(stated) == pytest.approx(yearly_growth(forecast, "realgdp"), abs=0.6)
    assert "tbilrate at 0 (rarely as low as -1." in summary
    assert "all of history" not in summary


@pytest.mark.slow
def test_a_rate_stays_at_its_natural_floor_which_gives_way_to_what_users_say(in_a_slump):
    rates = in_a_slump.forecast(8).samples[..., 3]
    assert 0.001 < np.mean(rates < -0.25) < 0.15
    assert np.mean(np.abs(rates[:, 0] - US["tbilrate"].iloc[-1]) < 0.05) > 0.3
    found = in_a_slump.forecast(3, conditions={"tbilrate": [-1, -2]})
    assert_array_equal(found.median["tbilrate"][:2], [-1, -2])
    base, low = (in_a_slump.forecast(5, conditions={"tbilrate": {"2010": x}}) for x in (0.12, 0.02))
    assert_allclose(low.samples[:, 1:, 3].mean(axis=1), 0.02)
    assert_allclose(low.median["unemp"], base.median["unemp"], atol=0.25)
    later = in_a_slump.forecast(1).median.assign(tbilrate=-0.6)
    assert in_a_slump.forecast(1, history=later).median["tbilrate"].item() < -0.2


@pytest.mark.slow
def test_a_rate_that_stays_high_weighs_on_output():
    model = quick_auto(n_draws=2000, n_burn=300).fit(US[:"2007Q2"])
    path = model.forecast(8).median["tbilrate"]
    tight, easy = (
        model.forecast(12, conditions={"tbilrate": list(path + step)}, shocks="tbilrate").median
        for step in (1, 0)
    )
    assert -2 < 100 * np.log(tight / easy)["realgdp"].iloc[-1] < -0.2


@pytest.mark.slow
@pytest.mark.parametrize(("unemp", "inflation"), [(4.5, 2), (9, -1)], ids=["near", "far"])
def test_series_settle_where_steady_state_says(unemp, inflation):
    given = {"unemp": unemp, "cpi": inflation, "tbilrate": (6, 0.2), "realgdp": (1.5, 0.1)}
    model = quick_auto(steady_state=given, n_draws=800, n_burn=300).fit(US[:"2007Q2"])
    forecast = model.forecast(120)
    assert_array_equal(model.codes_, [5, 5, 4, 1])
    assert_allclose(forecast.median[["unemp", "tbilrate"]].iloc[-1], [unemp, 6], atol=0.7)
    growth = [yearly_growth(forecast, name) for name in ("cpi", "realgdp")]
    assert_allclose(growth, [inflation, 1.5], atol=0.7)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"steady_state": {"unemp": 5}, "codes": {"unemp": 2}}, "needs code 1, and it has code 2"),
        ({"steady_state": {"cpi": -100}}, "percent a year. That cannot be -100"),
        ({"steady_state": {"wages": 1}}, "The keys of steady_state"),
        ({"block_exogenous": "oil"}, "block_exogenous must be taken from"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        quick_auto(**parameters).fit(US)


def test_only_a_clear_drift_is_a_trend():
    walks = np.random.default_rng(0).normal(size=(200, 160)).cumsum(axis=1)
    assert np.mean([trend_chance(walk, "balance") for walk in walks]) < 0.15
    assert np.mean([trend_chance(walk + 0.4 * np.arange(160), "balance") for walk in walks]) > 0.9


def test_trend_growth_is_that_of_today_whether_steady_in_rate_or_in_amount():
    rows, noise = np.arange(241), 0.001 * np.random.default_rng(0).normal(size=240)
    steady, error = trend_growth(0.008 + noise, 4, True)
    assert steady == pytest.approx(0.008, abs=5 * error)
    assert error < 3e-4
    slowing = trend_growth(np.diff(np.log(100 + rows)) + noise, 4, True)[0]
    assert slowing == pytest.approx(1 / 352, rel=0.2)


@pytest.mark.slow
def test_a_rate_gets_no_drift_and_a_series_that_trends_gets_its_own():
    steps = np.random.default_rng(0).normal(size=(2, 120))
    steps += np.array([[0.3], [1]]) - steps.mean(axis=1, keepdims=True)
    model = quick_auto(codes=2, kinds={"level": "rate", "trend": "balance"})
    model.fit(quarterly(level=steps[0].cumsum(), trend=steps[1].cumsum()))
    for member in model.model_.estimators_.values():
        drifts = member.posterior_.draws("steady_state")
        assert_allclose(drifts[:, 0], 0, atol=1e-12)
        assert drifts[:, 1].mean() == pytest.approx(1, abs=0.3)
        assert drifts[:, 1].std() > 0.02


@pytest.mark.slow
def test_the_summary_warns_of_a_forecast_that_leaves_all_of_history():
    warnings = quick_auto(steady_state={"cpi": 30}).fit(US[-80:]).summary().warnings
    assert any("leaves all of history: " in text and "cpi" in text for text in warnings)


@pytest.mark.slow
def test_the_summary_writes_large_figures_out():
    levels = US.assign(unemp=1e6 * US["unemp"])
    warnings = (
        quick_auto(steady_state={"unemp": 2e7}, kinds={"unemp": "balance"})
        .fit(levels)
        .summary()
        .warnings
    )
    (text,) = (text for text in warnings if "leaves all of history" in text)
    assert f",000, against {levels['unemp'].min():,.0f} to {levels['unemp'].max():,.0f}" in text


@pytest.mark.parametrize("years", [10, 15, 20, 30])
def test_unemployment_that_ends_in_a_recession_gets_no_trend(years):
    rate = US["unemp"].to_numpy()[-4 * years :]
    assert trend_chance(rate) < 0.3


def test_a_small_amount_with_seasons_still_gets_logs_and_a_trend():
    noise = np.random.default_rng(0).normal(0, 0.05, (20, 80))
    # This drift is about 1.2 standard errors, which is too little for any other series.
    walks = (noise - noise.mean(axis=1, keepdims=True) + 0.007).cumsum(axis=1)
    sales = 5 * np.exp(walks + np.resize([0.3, -0.2, 0.1, -0.2], 80))
    assert np.mean([trend_chance(each) for each in sales]) > 0.4


@pytest.mark.slow
def test_a_price_that_moves_in_proportion_takes_logs_without_a_trend():
    logs = var_rows(np.array([[0.97]]), np.random.default_rng(0).normal(0, 0.15, (240, 1)))[:, 0]
    logs -= np.linspace(logs[0], logs[-1], 240)
    model = quick_auto().fit(quarterly(oil=50 * np.exp(0.75 * logs / logs.std()).clip(0.2)))
    assert model.codes_[0] in (4, 5)
    assert model.forecast(40).quantile(0.01)["oil"].min() > 0


def test_natural_floors_suit_their_series():
    rows, rng = np.arange(120), np.random.default_rng(0)
    cycle = 3 + 2.5 * np.cos(rows / 10)
    columns = {
        "rate": cycle,
        "far from zero": cycle + 60,
        "count": rng.poisson(2, 120),
        "spread": cycle - 1 + rng.normal(0, 0.2, 120),
        "negative rate": np.maximum(4 - 0.06 * rows, -0.5),
        "debt": -400 * cycle,
    }
    levels, every = np.column_stack(list(columns.values())), np.ones(6, bool)
    kinds = "rate", "share", "amount", "balance", "rate", "amount"
    readings = [Reading(kind, certain(kind), 0) for kind in kinds]
    limits = choose_limits(Transformation.of(read_table(levels, "X"), [2] * 6), readings, every)
    assert_allclose(limits.usual[0], [0, 0, 0, -np.inf, -0.5, -np.inf])
    assert_array_equal(limits.usual[1], [np.inf] * 5 + [0])
    assert_allclose(limits.hard[0, :3], [-0.3 * cycle.mean(), 0, 0])
    censored = (limits.sides(levels) == -1).sum(axis=0)
    assert_array_equal(censored, [0, 0, np.sum(columns["count"] == 0), 0, 46, 0])


def rate_and_follower(seed=0):
    """A rate that has been at its floor for years, and a series that is its last value."""
    rng = np.random.default_rng(seed)
    changes = rng.normal(0, 0.4, 160)
    shadow = np.append(4 + changes[:140].cumsum() * 0.3, np.linspace(3, -3, 20))
    rate = np.maximum(shadow + 0.2 * rng.normal(size=160), 0)
    return quarterly(rate=rate, follower=np.roll(rate, 1) + rng.normal(0, 0.05, 160))[1:]


@pytest.mark.slow
def test_other_series_respond_to_the_value_at_the_floor_and_not_to_its_shadow():
    table = rate_and_follower()
    model = quick_auto(codes=2, bounds={"rate": (0, None), "follower": (None, None)}, n_draws=600)
    forecast = model.fit(table).forecast(6)
    rate, follower = forecast.samples.transpose(2, 0, 1)
    assert np.mean(rate == 0) > 0.3
    assert np.median(np.abs(follower[:, 1:] - rate[:, :-1])) < 0.25
    assert forecast.median["follower"].iloc[-1] == pytest.approx(
        np.median(follower[:, -1]), abs=0.2
    )
    assert_allclose(forecast.mean["follower"], follower.mean(axis=0), atol=0.1)
    assert "count as censored: rate (" in " ".join(model.summary().split())


@pytest.mark.slow
def test_new_rows_at_the_floor_hold_the_rate_there_and_a_lift_off_ends_that():
    table = rate_and_follower()
    model = quick_auto(codes=2, bounds={"rate": (0, None)}, n_draws=600).fit(table[:-8])
    lifted = table[-8:].assign(rate=[0, 0, 0, 0, 0.5, 1, 1.5, 2])
    held, free = (model.forecast(1, history=rows).samples[:, 0, 0] for rows in (table[-8:], lifted))
    assert np.mean(held == 0) > 0.55
    assert np.median(free) == pytest.approx(2, abs=0.7)


@pytest.mark.slow
def test_a_path_that_stays_at_the_floor_by_itself_needs_no_shocks_to_meet_that_condition():
    model = quick_auto(codes=2, bounds={"rate": (0, None)}, n_draws=600).fit(rate_and_follower())
    free, held = (model.forecast(4, conditions=c).samples for c in (None, {"rate": [0] * 4}))
    stays = (free[..., 0] == 0).all(axis=1)
    assert stays.mean() > 0.2
    # A scenario draws the variances again, so paths are alike and not the same.
    assert abs(np.median(held[stays, -1, 1] - free[stays, -1, 1])) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("std", [None, 0.1], ids=["exact", "soft"])
def test_others_follow_a_rate_off_its_floor_however_the_scenario_is_solved(std, monkeypatch):
    bounds, path = {"rate": (0, None), "follower": (None, None)}, [0, 0, 0, 0.5, 1, 1.5]
    model = quick_auto(codes=2, bounds=bounds, n_draws=600).fit(rate_and_follower())
    few = model.forecast(8, conditions={"rate": path}, conditions_std=std).samples
    for name in ("_FEW_FIXED", "_SHARE_WITH_MEMORIES"):
        monkeypatch.setattr(scenario, name, 0)
    many = model.forecast(8, conditions={"rate": path}, conditions_std=std).samples
    assert not np.allclose(few, many)
    assert_allclose(np.median(many, axis=0), np.median(few, axis=0), atol=0.1)
    assert_allclose(np.median(many[:, 1:7, 1], axis=0), path, atol=0.2)


@pytest.fixture(scope="module")
def under_a_deep_shadow():
    """A rate that has rested for ten years, and an echo of its shocks with a std of 1.4."""
    rng = np.random.default_rng(0)
    changes = rng.normal(0, 0.2, 200) - 0.15 * (np.arange(200) >= 140)
    shadow = changes.cumsum() + 0.3 - changes.cumsum()[:141].min()
    table = quarterly(rate=np.maximum(shadow, 0), echo=5 * changes + rng.normal(size=200))
    return quick_auto(codes=[2, 1], bounds={"rate": (0, None)}, n_draws=600).fit(table)


@pytest.mark.slow
def test_a_lift_off_in_a_scenario_needs_no_vast_shock(under_a_deep_shadow):
    assert np.mean(under_a_deep_shadow.forecast(4).samples[..., 0] > 0) < 0.05
    lifted = under_a_deep_shadow.forecast(4, conditions={"rate": [0.2]})
    # Over 24 samples this is 1 to 6, and 9 to 26 if the shadows are not resampled.
    assert 0 < lifted.median["echo"].iloc[0] < 8


@pytest.mark.slow
def test_a_vague_wish_for_a_lift_off_leaves_the_shadow_deep(under_a_deep_shadow):
    wished = under_a_deep_shadow.forecast(4, conditions={"rate": [0.2]}, conditions_std=5)
    assert np.mean(wished.samples[..., 0] > 0) < 0.05


@pytest.mark.slow
def test_a_lift_off_in_new_rows_needs_no_vast_shock(under_a_deep_shadow):
    free = under_a_deep_shadow.forecast(2)
    later = free.median.assign(rate=[0, 0.2], echo=np.nan)
    lifted = under_a_deep_shadow.forecast(1, history=later)
    assert lifted.std["echo"].item() < 2 * free.std["echo"].iloc[0]
    assert lifted.median["rate"].item() > 0.05


@pytest.mark.slow
def test_a_bound_on_a_quarterly_sum_is_on_the_sum():
    sums = 30 + np.random.default_rng(0).normal(size=60)
    flow = pd.Series(sums, pd.period_range("2000Q1", periods=60, freq="Q"), name="flow")
    table = merge_frequencies(mixed_levels()[0][["jobs"]], flow.to_frame())
    bounds = {"flow": (sums.min(), None)}
    quarters = quick_auto(aggregates={"flow": "sum"}, bounds=bounds).fit(table).forecast(6)
    found = quarters.resample("Q", how="sum").samples[..., 1]
    assert found.min() >= sums.min() - 1e-9
    assert np.median(found) == pytest.approx(30, abs=1.5)


@pytest.mark.slow
def test_the_long_run_is_saved_and_goes_on(tmp_path):
    model = quick_auto(steady_state={"cpi": (2, 0.3)}, block_exogenous="cpi").fit(US[-90:-1])
    model.save(tmp_path / "model.stv")
    again = load(tmp_path / "model.stv")
    assert_array_equal(again.forecast(9).samples, model.forecast(9).samples)
    assert again.summary() == model.summary()
    assert "Never moved by the other series: cpi." in again.summary()
    assert_allclose(again.impulse_response(4).mean[:, 1, [0, 2, 3]], 0, atol=1e-12)
    assert np.isfinite(again.set_params(warm_start=True).fit(US[-90:]).forecast(2).samples).all()
    with pytest.raises(ValueError, match="steady_state names other series"):
        again.set_params(steady_state=None).fit(US[-90:])
