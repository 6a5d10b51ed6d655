import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sktensorvar._estimators.forecaster import fit_of
from sktensorvar.datasets import load_us_macro
from tests.auto.tables import fitted, growing, months, said
from tests.models import mixed_levels, published, quick_auto

pytestmark = pytest.mark.slow


def test_a_new_level_is_believed_once_it_has_held(rng):
    values = rng.normal(50, 1, 200) + 40 * (np.arange(200) >= 192)
    model = fitted(rng, values)
    assert_allclose(model.forecast(6).median.x, 90, atol=4)
    assert "Breaks, after which a level stayed: x +" in said(model)
    assert "in 2019-01" in said(model)


@pytest.mark.parametrize("trends", [True, False])
@pytest.mark.parametrize("age", [8, 80])
def test_a_change_of_unit_moves_neither_the_path_nor_its_band(rng, trends, age):
    values = growing(rng, 220, 0.005 * trends, 0.01)
    values /= np.where(np.arange(220) < 220 - age, 1, 100)
    growth = np.log(fitted(rng, values).forecast(24).samples[:, -1, 0] / values[-1])
    lower, median, upper = np.quantile(growth, [0.1, 0.5, 0.9])
    # An estimated drift has a standard error of 0.02 here, and the true band a width of 0.126.
    assert median == pytest.approx(0.12 * trends, abs=0.07)
    assert 0.08 < upper - lower < 0.19


def test_a_rate_that_falls_to_near_zero_has_not_changed_its_unit():
    rates = load_us_macro(levels=True)[["tbilrate", "unemp"]]
    assert quick_auto(n_burn=0, n_draws=4).fit(rates).codes_[0] == 2


@pytest.mark.parametrize("age", [2, 3])
@pytest.mark.parametrize("factor", [10, 0.7])
def test_a_misprint_near_the_end_is_not_followed(rng, age, factor):
    values = growing(rng, 180)
    model = fitted(rng, values * np.where(np.arange(180) == 180 - age, factor, 1))
    for end in model.forecast(6).interval(0.8):
        assert_allclose(end.x, values[-1], rtol=0.05)
    assert "Outliers, which passed at once: x " in said(model)


def test_a_fresh_jump_may_pass_or_stay_and_gets_a_warning(rng):
    values = rng.normal(size=120).cumsum() - 100 * (np.arange(120) == 119)
    model = fitted(rng, values, codes={"x": 2})
    paths = model.forecast(12).samples[:, -1]
    passed, stayed = (np.mean(np.abs(paths[:, 0] - level) < 15) for level in values[-2:])
    assert min(passed, stayed) > 0.1
    assert np.mean(paths[:, 0] < values[-1] - 20) < 0.05
    assert np.ptp(np.quantile(np.log(paths[:, 1]), [0.1, 0.9])) < 0.08
    assert "The last rows are extreme: x -" in " ".join(model.summary().warnings)


@pytest.mark.parametrize("age", [1, 3])
def test_a_peg_that_is_let_go_floats(rng, age):
    rate = 7.8 * np.exp(np.cumsum(rng.normal(0.2, 0.03, 150) * (np.arange(150) >= 150 - age)))
    model = fitted(rng, rate)
    assert f"taken to float from then on: x in {months(150)[-age]}." in said(model)
    lower, upper = (end.x.iloc[0] for end in model.forecast(12).interval(0.9))
    assert 0 < lower < rate[-1] < upper < 2 * rate[-1]
    assert upper - lower > 0.2


def test_jumps_that_recur_are_expected_at_their_rate(rng):
    orders = rng.uniform(50, 150, 300) * (rng.random(300) < 0.15)
    model = fitted(rng, orders)
    assert model.forecast(24).mean.x.mean() == pytest.approx(orders.mean(), rel=0.3)
    assert "Frequent jumps" in said(model)


def test_orders_in_the_first_rows_bring_no_lasting_jumps(rng):
    orders = rng.uniform(50, 150, 240) * (rng.random(240) < 0.1)
    orders[[8, 11, 12]] = 50, 110, 130
    for member in fitted(rng, orders).model_.estimators_.values():
        assert fit_of(member).draws.stored["jump_counts"][:, 1:, 0].sum(axis=1).mean() < 0.4


def test_a_crisis_moves_a_hidden_series_with_the_others_and_does_not_go_on(rng):
    common = rng.normal(0, 0.004, 241)
    common[-1] = -0.12
    logs = 0.002 + common[:, None] + rng.normal(0, 0.001, (241, 4))
    table = pd.DataFrame(100 * np.exp(logs.cumsum(axis=0)), months(241), [*"abc", "gdp"])
    model = quick_auto(n_burn=300, n_draws=600).fit(table.assign(gdp=published(table.gdp)))
    assert model.impute().mean.gdp.iloc[-1] == pytest.approx(table.gdp.iloc[-1], rel=0.04)
    changes = np.log(model.forecast(6).median / table.iloc[-1])
    assert -0.04 < changes.min(axis=None) <= changes.max(axis=None) < 0.1
    assert "A crisis, in which the series moved together: 2023-01." in said(model)


def test_a_crisis_moves_a_rate_no_further_than_to_its_floor_in_the_summary(rng):
    common = rng.normal(0, 0.004, 200)
    common[180] = -0.15
    logs = 0.002 + common[:, None] + rng.normal(0, 0.001, (200, 2))
    table = pd.DataFrame(100 * np.exp(logs.cumsum(axis=0)), months(200), ["a", "b"])
    rate = 25 * common.cumsum() + rng.normal(0, 0.01, 200)
    table["rate"] = np.where(np.arange(200) < 180, np.maximum(rate - rate[179] + 1.5, 0), 0)
    assert "rate -1.5 in " in said(quick_auto(n_burn=300, n_draws=600, codes=[5, 5, 2]).fit(table))


def test_calm_series_seldom_have_findings():
    """About one sample in 25 has a shock of four standard deviations, which may pass for a jump."""
    texts = [said(quick_auto().fit(mixed_levels(seed=seed)[0])) for seed in range(6)]
    words = "crisis", "Breaks", "Outliers", "faded", "extreme", "Calendar"
    assert sum(any(word in text for word in words) for text in texts) <= 2


@pytest.mark.parametrize("trends", [True, False])
def test_memories_leave_out_the_jumps_of_a_trend_and_keep_those_of_a_rate(rng, trends):
    shocks, step = rng.normal(size=240), 11.0 * (np.arange(240) >= 200)
    rate = 40 + lfilter([1], [1, -0.97], shocks) + step
    amount = np.exp(0.01 * (np.cumsum(1 + shocks) + step))
    model = fitted(rng, amount if trends else rate, codes={"x": 5 if trends else 2})
    estimates = fit_of(next(iter(model.model_.estimators_.values()))).estimates
    usual = np.median(np.abs(np.diff(estimates.memories[:, 1, 0])))
    # The step is 11 standard deviations, or 16 median moves, which is too small to be a break.
    moved = np.abs(np.diff(estimates.memories[-45:-35, 1, 0])).max() / usual
    assert (moved > 9) != trends


def test_memories_do_not_carry_on_a_crisis_that_came_after_the_fit():
    levels = load_us_macro(levels=True)[["realgdp", "realcons", "unemp", "cpi"]][-130:-10]
    model, last = quick_auto(n_draws=600).fit(levels[:-3]), levels.iloc[-4]
    # As where growth persists. Applied to the crisis, this would take a further 5% a quarter.
    for member, _ in fit_of(model).members:
        member.draws.stored["memory_own"][:, 0, 0] = 0.15
    levels.iloc[-3:] = [last * [0.7, 0.7, 4, 1]] * 3
    paths = model.forecast(8, history=levels[-3:-1]).median
    assert (paths.realgdp > 0.69 * last.realgdp).all()
    assert (paths.unemp < 4.1 * last.unemp).all()
    assert_allclose(model.predict(levels[-3:]).iloc[-1], paths.iloc[0], rtol=0.04)
    assert model.news(levels[:-1], "realgdp", levels.index[-1]).after > -1
