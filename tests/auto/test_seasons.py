import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from sktensorvar import load
from sktensorvar._auto.local_level import LocalLevel, Variances, Weights
from sktensorvar._auto.seasonal_fit import Candidates, fit_seasons
from sktensorvar._calendars.calendar import calendar_columns
from sktensorvar._calendars.timeline import Timeline
from tests.auto.tables import fitted, growing, months, said
from tests.models import seasonal_levels

pytestmark = pytest.mark.slow


def seasons_of(values, period):
    nothing = np.empty((len(values), 0))
    return fit_seasons(values, period, nothing, Candidates(nothing, []))


def has_easter(index):
    return 1.0 * (index.month == [easter(year).month for year in index.year])


def test_the_banded_regression_is_the_dense_one(rng, monkeypatch):
    monkeypatch.setattr("sktensorvar._auto.local_level.FLAT", 0.01)
    n, period = 23, 4
    values, regressors = rng.normal(size=n).cumsum(), rng.normal(size=(n, 2))
    weights = Weights(rng.uniform(0.5, 2, n) * (np.arange(n) != 9), rng.uniform(0.5, 2, n))
    seen, ages, evidences = weights.noise > 0, np.subtract.outer(range(n), range(n)), []
    for noise, drift, pattern in [(0.3, 0.1, 2.0), (0.8, 0.01, 5.0)]:
        variances, priors = Variances(noise, drift, pattern), np.array([0.5, 3])
        model = LocalLevel(values, period, regressors, priors, variances, weights)
        sums, by_season = 1.0 * (ages >= 0), (ages >= 0) * (ages % period == 0)
        level = sums * np.append(100, (1 - noise) / weights.level[1:]) @ sums.T
        seasons = by_season * np.where(np.arange(n) < period, pattern, drift) @ by_season.T
        total = (level + seasons + regressors / priors @ regressors.T)[np.ix_(seen, seen)]
        total += np.diag(noise / weights.noise[seen])
        solved = np.linalg.solve(total, values[seen])
        assert_allclose(model.states, [level[:, seen] @ solved, seasons[:, seen] @ solved])
        assert_allclose(model.effects, regressors[seen].T @ solved / priors)
        assert_allclose(model.scale * model.count, values[seen] @ solved)
        at_zero = multivariate_normal(cov=total).logpdf(0 * solved)
        evidences.append([model.log_evidence, at_zero - model.count * np.log(model.scale) / 2])
    assert_allclose(*np.diff(evidences, axis=0)[0])


@pytest.mark.parametrize(("n_rows", "period"), [(20, 4), (200, 4), (48, 12)])
def test_series_without_a_pattern_seldom_get_seasonal_terms(rng, n_rows, period):
    walks = rng.standard_normal((300, n_rows)).cumsum(axis=1)
    assert np.mean([seasons_of(walk, period) is not None for walk in walks]) < 0.03


def test_a_crisis_leaves_the_seasonal_terms_nearly_as_they_were():
    calm = np.log(seasonal_levels(180)[0]["sales"].to_numpy())
    crisis = calm + np.log(0.5) * (np.arange(180) >= 171)
    before, after = (seasons_of(values, 12).terms[-12:] for values in (calm, crisis))
    assert_allclose(after, before, atol=0.04)


def test_calendar_columns_count_the_days_of_each_row():
    timeline = Timeline.infer(pd.period_range("2024-02", periods=3, freq="M"), "X")
    names = ["leap days", "Easter", "Thursdays", "the 8 days before Easter"]
    found = calendar_columns(timeline, names, 15)
    # Easter was on 31 March 2024, and on 20 April 2025.
    assert_array_equal(found[[0, 1, 14]], [[1, 0, 1, 0], [0, 1, -1, 1], [0, 1, 0, 1]])


def test_three_years_are_enough_for_a_strong_peak(rng):
    index = months(38)
    sales = growing(rng, 38) * np.exp(0.5 * (index.month == 7) + rng.normal(0, 0.01, 38))
    median = np.log(fitted(rng, sales).forecast(12).median.x)
    assert median["2006-07"] - median[["2006-06", "2006-08"]].mean() == pytest.approx(0.5, abs=0.06)


def test_three_years_of_seasons_do_not_hide_a_trend(rng):
    values = np.resize(rng.normal(0, 6, 12), 49) + rng.normal(0, 0.3, 49) + 0.1 * np.arange(49)
    errors = fitted(rng, values[:37]).forecast(12).median.x - values[37:]
    assert abs(errors.mean()) < 0.7


@pytest.mark.study
def test_bands_hold_what_is_unknown_of_a_pattern(rng):
    """With three noisy years, a season's mean is off by more than half the noise."""
    inside = []
    for _ in range(20):
        values = np.resize(rng.normal(0, 6, 12), 49) + rng.normal(0, 1, 49) + 0.1 * np.arange(49)
        lower, upper = fitted(rng, values[:37], n_burn=100).forecast(12).interval(0.8)
        inside += list((lower.x < values[37:]) & (values[37:] < upper.x))
    assert 0.68 < np.mean(inside) < 0.97


def test_a_regressor_is_estimated_with_the_seasons(rng):
    index = months(280)
    fair = 1.0 * (index.month == rng.choice([9, 10], 24)[index.year - 2003])
    sales = growing(rng, 280, noise=0.002) * np.exp(
        0.04 * fair + 0.1 * np.cos(np.pi * index.month / 6)
    )
    model = fitted(rng, sales, columns={"fair": fair}, exog="fair")
    early, late = (model.forecast(7, exog=np.arange(7) == row).median.x for row in (4, 5))
    assert_allclose(np.log(early / late), [0, 0, 0, 0, 0.04, -0.04, 0], atol=0.004)
    assert "Estimated with the seasons, the effect of fair for each unit of it: x +" in said(model)


def test_easter_and_trading_days_are_found_and_saved(rng, tmp_path):
    index = months(300)
    weekdays = np.busday_count(*(np.array(m.start_time, "M8[D]") for m in (index, index + 1)))
    effects = 0.05 * has_easter(index) + 0.01 * (3.5 * weekdays - 2.5 * index.days_in_month) / 3.5
    effects = np.asarray(effects + 0.1 * (index.month == 12))
    model = fitted(rng, growing(rng, 240, noise=0.002) * np.exp(effects[:240]))
    forecast = model.forecast(60)
    assert_allclose(np.diff(np.log(forecast.median.x)), np.diff(effects[240:]) + 0.002, atol=0.008)
    assert "Calendar effects in x: " in said(model)
    assert all(name in said(model) for name in ("trading days from -", "Easter +"))
    model.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").forecast(60).samples, forecast.samples)


def test_a_holiday_keeps_its_date_in_weekly_data(rng):
    weeks = pd.date_range("2009-01-03", "2023-08-30", freq="W-SAT")
    holds_it = (weeks.month == 7) & (weeks.day >= 4) & (weeks.day <= 10)
    sales = growing(rng, len(weeks), 0.0005, 0.003) * np.exp(
        0.4 * holds_it + rng.normal(0, 0.01, len(weeks))
    )
    median = fitted(rng, sales[:-14], weeks[:-14]).forecast(14).median.x
    assert_allclose(np.log(median / median.median()), 0.4 * holds_it[-14:], atol=0.04)


def test_daily_data_have_a_weekly_and_a_yearly_cycle(rng):
    days = pd.date_range("2019-03-01", periods=1600)
    expected = np.asarray(
        60 - 20 * np.sin(2 * np.pi * days.day_of_year / 365.25) + 5 * (days.day_of_week == 4)
    )
    model = fitted(rng, expected[:1450] + rng.standard_normal(1450), days[:1450], n_burn=100)
    assert_allclose(model.forecast(150).median.x, expected[1450:], atol=1.5)
    assert "a yearly cycle from" in said(model)


def test_a_season_that_was_always_zero_stays_so(rng):
    is_open = np.isin(months(132).month, [12, 1, 2, 3])
    skiers = growing(rng, 132) * np.exp(rng.normal(0, 0.05, 132)) * is_open
    model = fitted(rng, skiers[:120])
    forecast = model.forecast(12)
    assert not forecast.samples[:, ~is_open[120:], 0].any()
    assert_allclose(forecast.median.x, skiers[120:], rtol=0.25)
    assert "next in: x (2013-04 to 2013-11)" in said(model)


def test_a_price_that_is_set_once_a_year_is_known_until_then(rng):
    rises = rng.normal(0.04, 0.02, 240) * (months(240).month == 9)
    model = fitted(rng, 10 * np.exp(rises.cumsum()))
    paths = np.log(model.forecast(12).samples[..., 0] / 10) - rises.sum()
    assert np.quantile(np.abs(paths[:, :8]), 0.9) < 0.005
    steps = rises[rises != 0]
    assert_allclose(
        [paths[:, 8:].mean(), paths[:, 8].std()], [steps.mean(), steps.std()], atol=0.006
    )
    assert "set once a cycle, next in: x (2023-09)" in said(model)
