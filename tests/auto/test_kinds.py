"""What follows from each kind of series, and how kinds are inferred."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import load
from sktensorvar._auto.kind_inference import chances_of, safest_kind
from sktensorvar._links import Links
from sktensorvar.datasets import load_us_macro
from tests.auto.tables import fitted, growing, months, said
from tests.models import quick_auto

US = load_us_macro(levels=True)
pytestmark = pytest.mark.filterwarnings("ignore:The scenario is implausible")


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (US.realgdp, "amount"),
        (US.cpi, "price"),
        (US.tbilrate, "rate"),
        (US.unemp, "share"),
        (US.realgdp.pct_change().dropna(), "balance"),
        (US.realcons.pct_change(4).dropna(), "yoy"),
        (US.realinv.groupby(US.index.year).cumsum(), "year_to_date"),
        (US.realinv.diff().abs().dropna().cumsum(), "cumulative"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_kind_is_inferred_in_any_unit(values, kind):
    chances = chances_of(values.to_numpy(), 4)
    assert safest_kind(chances) == kind
    for unit in 1e-6, 100:
        assert_allclose(chances_of(unit * values.to_numpy(), 4), chances, atol=1e-6)


def test_no_window_of_a_bill_rate_gets_logs():
    rate = US.tbilrate.to_numpy()
    windows = [rate[first : first + count] for count in (60, 100) for first in range(0, 140, 7)]
    assert {safest_kind(chances_of(window, 4)) for window in windows} <= {"rate", "balance"}


def test_links_rise_with_the_level_and_have_their_slopes():
    links = Links(np.array([True, True, True, False]), np.array([np.inf, -np.inf, 100, np.inf]))
    levels = np.array([[2, -9, 30, -1], [5, -4, 99, 3]], float)
    values = links.of(levels)
    assert_allclose(links.levels(values), levels)
    assert_allclose(links.secants(values, values + 1e-4), links.slopes(levels), rtol=1e-3)
    assert_allclose(links.secants(*values) * (values[1] - values[0]), levels[1] - levels[0])
    assert_array_equal(links.excludes(np.array([0, 0, 100, 0])), [True, True, True, False])


@pytest.mark.slow
def test_declared_kinds_show_in_the_summary_and_are_saved_and_codes_overrule_them(levels, tmp_path):
    model = quick_auto(kinds={"unemp": "balance", "cpi": "price"}, codes={"cpi": 2}).fit(levels)
    assert model.kinds_ == {
        "realgdp": "amount",
        "cpi": "price",
        "unemp": "balance",
        "tbilrate": "rate",
    }
    table = model.summary().series
    assert table.transformation.tolist()[:2] == ["change of log", "change"]
    assert table.limits.tolist() == ["from 0", "from 0", "none", "from 0"]
    model.save(tmp_path / "model")
    assert load(tmp_path / "model").summary().series.equals(table)
    with pytest.raises(ValueError, match="the kinds changed"):
        model.set_params(warm_start=True, kinds={"unemp": "share"}).fit(levels)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"cpi": "index"}, "kinds must be None, or a dict from series to their kinds"),
        ({"wages": "price"}, "kinds must be taken from"),
        ({"realgdp": "share"}, "a share lies between 0 and 100"),
        ({"unemp": "cumulative"}, "it both rises and falls"),
    ],
    ids=str,
)
def test_a_kind_that_cannot_be_is_named(levels, kinds, message):
    with pytest.raises(ValueError, match=message):
        quick_auto(kinds=kinds).fit(levels)


@pytest.mark.slow
def test_an_amount_with_a_minus_sign_grows_as_it_would_without(rng):
    debt = growing(rng, 200, 0.006)
    model = fitted(rng, -debt)
    assert model.forecast(48).median.x.iloc[-1] / -debt[-1] == pytest.approx(
        np.exp(0.288), rel=0.06
    )
    year = model.forecast(16, conditions={"x": {"2020": -1.1 * debt[-1]}}).resample("Y")
    assert_allclose(year.samples[:, 1, 0], -1.1 * debt[-1])
    settled = fitted(rng, -debt, steady_state={"x": 3}).forecast(60).median.x
    assert settled.iloc[-1] / settled.iloc[-13] == pytest.approx(1.03, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [slice(24), [100]], ids=["leading zeros", "misprint"])
def test_an_accident_long_ago_does_not_change_the_forecast_of_an_amount(rng, cells):
    sales = growing(rng, 240, 0.008)
    sales[cells] *= 1000 * isinstance(cells, list)
    growth = fitted(rng, sales).forecast(48).median.x.iloc[-1] / sales[-1]
    assert growth == pytest.approx(np.exp(0.384), rel=0.07)


@pytest.mark.slow
def test_the_jump_of_a_price_stays(rng):
    prices = np.exp(np.append(rng.normal(0.008, 0.007, 200), 0.13).cumsum())
    models = (fitted(rng, prices, kinds={"x": kind}) for kind in ("price", "amount"))
    falls = [np.mean(each.forecast(1).samples[..., 0] < 0.95 * prices[-1]) for each in models]
    assert falls[0] < 0.03 < 0.1 < falls[1]


@pytest.mark.slow
def test_rising_inflation_neither_runs_away_nor_drags_another_series_along(rng):
    growth = np.r_[rng.normal(0.01, 0.003, 100), np.linspace(0.01, 0.05, 20)]
    model = fitted(rng, prices := np.exp(growth.cumsum()))
    forecast = model.forecast(36)
    assert 3 < forecast.median.x.iloc[-1] / prices[-1] < 30
    lower, upper = forecast.interval(0.9)
    assert upper.bystander.iloc[-1] / lower.bystander.iloc[-1] < 1.2
    assert "explosive" not in said(model)


@pytest.mark.slow
def test_the_steady_state_of_a_rate_is_its_level_however_it_has_fallen(rng):
    rate = np.linspace(12, 2, 240) + rng.normal(0, 0.15, 240).cumsum() + 3
    model = fitted(rng, rate, kinds={"x": "rate"}, steady_state={"x": 8})
    assert model.forecast(120).median.x.iloc[-1] == pytest.approx(8, abs=1)


@pytest.mark.slow
def test_a_level_is_not_read_as_growth_because_a_share_passes_for_an_amount(levels):
    hours = 40 + levels.unemp
    model = quick_auto(steady_state={"hours": 46}).fit(levels.assign(hours=hours)[["cpi", "hours"]])
    assert model.forecast(80).median.hours.iloc[-1] == pytest.approx(46, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("satellites", [None, ["twin"]], ids=["peer", "satellite"])
def test_a_rate_stays_near_its_twin(rng, satellites):
    rate = 9 + rng.normal(0, 0.2, 300).cumsum()
    gap = pd.Series(rng.normal(0, 0.5, 350)).ewm(alpha=0.1).mean().to_numpy()[50:]
    kinds = dict.fromkeys(["x", "twin"], "rate")
    model = fitted(rng, rate, columns={"twin": rate + gap}, kinds=kinds, satellites=satellites)
    paths = model.forecast(96).samples[:, -1]
    # Without error correction, the gap's standard deviation is 0.5.
    assert np.std(paths[:, 2] - paths[:, 0]) < 0.3


@pytest.fixture(scope="module")
def at_the_floor():
    table = US[["realgdp", "unemp", "tbilrate"]]["1985":]
    return quick_auto(n_draws=800, n_burn=300).fit(table[:-1]), table


@pytest.mark.slow
def test_predict_and_news_expect_what_the_forecast_does_at_a_floor(at_the_floor):
    model, table = at_the_floor
    mean = model.forecast(1).mean.tbilrate.item()
    assert model.predict(table[-1:]).tbilrate.item() == pytest.approx(mean, abs=0.07)
    news = model.news(table, "tbilrate", "2010Q1", units="level")
    lines = news.to_frame()
    assert lines.expected[lines.series == "tbilrate"].item() == pytest.approx(mean, abs=0.01)
    assert news.before == pytest.approx(model.forecast(3).mean.tbilrate.iloc[-1])


@pytest.mark.slow
def test_the_density_of_a_rate_has_the_mass_at_its_floor(at_the_floor):
    forecast, grid = at_the_floor[0].forecast(1), np.arange(0.01, 3, 0.02)
    outcomes = (forecast.median.assign(tbilrate=value) for value in grid)
    densities = [forecast.log_density(each, joint=False).tbilrate.item() for each in outcomes]
    assert np.exp(densities).sum() * 0.02 == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_a_rate_that_rests_moves_as_it_has_there(rng):
    rate = np.r_[np.linspace(6, 1, 150) + rng.normal(0, 0.1, 150), rng.uniform(0.06, 0.12, 60)]
    paths = fitted(rng, rate, kinds={"x": "rate"}).forecast(3).samples[..., 0]
    assert paths.min() > -0.1
    assert 0.02 < np.ptp(np.quantile(paths[:, 0], [0.1, 0.7])) < 0.1


@pytest.mark.slow
def test_a_share_slows_below_its_top_and_its_responses_are_in_points(rng):
    share = 100 / (1 + np.exp(2 - 0.027 * np.arange(170) - rng.normal(0, 0.01, 170).cumsum()))
    model = fitted(rng, share, kinds={"x": "share"})
    forecast = model.forecast(60)
    assert share[-1] < forecast.median.x.iloc[-1] < forecast.samples[..., 0].max() < 100
    impact = model.impulse_response(0).median[0, 0, 0]
    assert impact == pytest.approx(forecast.std.x.iloc[0], rel=0.25)
    assert_allclose(model.historical_decomposition().mean[-9:, 0].sum(axis=1), share[-9:])
    with pytest.raises(ValueError, match="is a share that reaches the whole"):
        model.forecast(1, conditions={"x": 100})


@pytest.mark.slow
def test_a_share_that_has_reached_its_top_stays_there(rng):
    share = np.minimum(100, 70 + 1.3 * np.arange(29) + rng.normal(0, 0.4, 29)).round(1)
    model = fitted(rng, share, pd.period_range("1995", periods=29, freq="Y"))
    assert model.forecast(10).samples[..., 0].max() == 100


@pytest.mark.slow
def test_rounded_shares_add_up_to_their_whole(rng):
    sizes = np.exp(np.cumsum(rng.normal([0.006, 0, -0.006], 0.01, (150, 3)), axis=0))
    table = pd.DataFrame((100 * sizes / sizes.sum(axis=1, keepdims=True)).round(1), months(150))
    model = quick_auto().fit(table.add_prefix("s"))
    assert set(model.kinds_.values()) == {"share"}
    paths = model.forecast(24, conditions={"s0": [table[0].iloc[-1] + 0.3]}).samples
    assert_allclose(paths.sum(axis=2), 100)
    assert_allclose(paths[:, 0, 0], table[0].iloc[-1] + 0.3)


@pytest.mark.slow
def test_a_balance_that_was_never_negative_has_no_floor(rng):
    survey = np.append(4 + rng.normal(0, 0.5, 150), [3, 2, 1.2, 0.6, 0.2])
    assert fitted(rng, survey, kinds={"x": "balance"}, codes={"x": 2}).forecast(6).samples.min() < 0


@pytest.mark.slow
def test_a_rare_dummy_gets_all_of_its_effect(rng):
    campaign = np.isin(range(240), rng.choice(np.arange(20, 234), 10, replace=False)) * 1.0
    sales = 100 + rng.normal(0, 3, 240) + 60 * campaign
    model = fitted(rng, sales, columns={"campaign": campaign}, exog="campaign")
    assert_allclose(model.forecast(3, exog=[0, 1, 0]).median.x, [100, 160, 100], atol=5)


@pytest.mark.slow
def test_a_peak_that_moved_three_years_ago_is_forecast_in_its_new_month(rng):
    rows = np.arange(240)
    bonus = 0.3 * (rows % 12 == np.where(rows < 204, 2, 8))
    pay = growing(rng, 240) * np.exp(rng.normal(0, 0.01, 240) + bonus)
    median = fitted(rng, pay).forecast(12).median.x.to_numpy()
    assert_allclose(np.log(median[[2, 8]] / median[5]), [0, 0.3], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_regressor_that_was_never_zero_can_be_set_to_zero(rng, sign):
    spending = sign * rng.lognormal(2, 0.3, 150)
    sales = 100 + 2 * spending + rng.normal(0, 1, 150)
    model = fitted(rng, sales, columns={"spending": spending}, exog="spending", codes={"x": 1})
    assert model.forecast(1, exog=0).median.x.item() == pytest.approx(100, abs=3)
