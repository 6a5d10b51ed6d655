import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktensorvar import load
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar.model_selection import evaluate
from tests.auto.tables import fitted, growing, months, said
from tests.models import quick_auto

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("start", "slope"), [(12.5, 0), (0, 0), (1990, 0.25), (5, -1)])
def test_a_constant_or_a_line_goes_on_and_leaves_the_rest_alone(rng, start, slope):
    line = start + slope * np.arange(106)
    model = fitted(rng, line[:100])
    paths = model.forecast(6).samples
    # Its shocks are a billionth of its size.
    assert_allclose(paths[..., 0] - line[100:], 0, atol=5e-8 * max(1, np.abs(line).max()))
    assert 0.003 < np.diff(np.log(paths[..., 1])).std() < 0.009
    assert "go on as they are: x." in said(model)
    assert "history: x" not in said(model)


def test_a_stray_zero_counts_as_missing(rng):
    values = growing(rng, 200, 0.01) * (np.arange(200) != 77)
    model = fitted(rng, values)
    assert model.codes_[0] == 5
    assert np.log(model.forecast(20).median.x.iloc[-1] / values[-1]) == pytest.approx(0.2, abs=0.05)
    assert "Stray zeros, which count as missing: x in 2009-06." in said(model)


def test_a_zero_among_the_outcomes_is_scored(rng):
    table = pd.DataFrame({"x": growing(rng, 100, 0.01), "y": growing(rng, 100)}, months(100))
    table.iloc[-2, 0] = 0
    found = evaluate({"auto": quick_auto()}, table, start=-3, horizons=(1,)).forecasts
    assert_allclose(found["mean"].to_numpy()[::2], table.x.iloc[-4], rtol=0.06)


@pytest.mark.parametrize("change", [90, 225])
def test_a_series_may_turn_from_quarterly_to_monthly(rng, change):
    rows, values = np.arange(240), growing(rng, 240, 0.004, 0.002)
    model = fitted(rng, np.where((rows < change) & (rows % 3 < 2), np.nan, values))
    growth = np.log(model.forecast(12).samples[:, -1, 0] / values[-1])
    assert np.median(growth) == pytest.approx(0.048, abs=0.012)
    assert 0.004 < growth.std() < 0.014


def test_quarterly_values_count_for_the_growth_of_a_series_that_is_now_monthly(rng):
    rows, values = np.arange(240), growing(rng, 240, 0.003, 0.002)
    values *= np.exp(0.0015 * np.maximum(rows - 228, 0))
    model = fitted(rng, np.where((rows < 228) & (rows % 3 < 2), np.nan, values))
    for member in model.model_.estimators_.values():
        (steady,) = (each for each in member.components if isinstance(each, SteadyStates))
        assert steady.means[0] == pytest.approx(0.003, abs=0.0007)
        assert np.abs(fit_of(member).estimates.memories[:200, :, 0]).max() > 1


def test_a_year_of_values_gives_a_slow_memory_no_great_weight(rng):
    values = np.where(np.arange(240) < 225, np.nan, growing(rng, 240))
    for member in fitted(rng, values).model_.estimators_.values():
        # Such a memory comes to nine shocks in the end.
        assert np.quantile(np.abs(member.posterior_.draws("memory_coef")[:, 0, 2]), 0.75) < 0.03


@pytest.mark.parametrize(
    "week", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "Sat Sun Mon Tue Wed"]
)
def test_any_working_week_goes_on_and_is_saved(rng, week, tmp_path):
    days = pd.DatetimeIndex(
        list(pd.bdate_range("2021-01-01", periods=130, freq="C", weekmask=week))
    )
    fitted(rng, growing(rng, 120), days[:120], n_burn=20, n_draws=20).save(tmp_path / "model")
    assert load(tmp_path / "model").forecast(10).median.index.tolist() == days[120:].tolist()


@pytest.mark.parametrize("kind", ["peg", "devaluation", "policy rate", "one event"])
def test_a_series_that_mostly_stands_still_does_not_spoil_the_rest(rng, kind):
    rows = np.arange(200)
    values = {
        "peg": 2 + np.maximum(rows - 197, 0) * 0.4,
        "devaluation": 2.0 + (rows > 185),
        "policy rate": 9 + np.cumsum(rng.choice([-0.25, 0, 0.25], 200, p=[0.05, 0.9, 0.05])),
        "one event": 1.0 * (rows == 140),
    }[kind]
    model = fitted(rng, values)
    paths = model.forecast(12).samples[:, -1]
    assert abs(paths[:, 0].mean() - values[-1]) < 1
    # The truth is 0.044.
    assert 0.03 < np.ptp(np.quantile(np.log(paths[:, 1]), [0.1, 0.9])) < 0.07
    assert "set once a cycle" not in said(model)


def test_a_series_that_ends_in_zeros_has_ceased(rng):
    values = growing(rng, 200) * (np.arange(200) < 197)
    assert fitted(rng, values).forecast(3).median.x.max() < 0.2 * values.max()


def test_a_day_that_is_closed_every_year_is_no_stray(rng):
    days = pd.date_range("2019-01-01", "2023-12-31")
    is_open = np.asarray((days.month != 12) | (days.day != 25))
    model = fitted(rng, (rng.normal(100, 3, len(days)) * is_open)[:-10], days[:-10], n_burn=100)
    assert_allclose(model.forecast(10).median.x, 100 * is_open[-10:], atol=6)
