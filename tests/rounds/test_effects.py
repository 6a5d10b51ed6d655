import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktensorvar import load
from tests.models import quick_auto, var_rows, with_known_parameters
from tests.rounds.conftest import UNITS, paths_of, quarterly_levels, years_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The scenario is implausible")]


def width(forecast):
    lower, upper = forecast.interval()
    return upper - lower


def test_with_known_parameters_the_effect_is_the_impulse_response():
    coef, impact = np.array([[0.7, 0.0], [-0.3, 0.5]]), np.array([[1.0, 0.0], [0.4, 1.0]])
    rows = var_rows(coef, np.random.default_rng(0).standard_normal((60, 2)) @ impact.T)
    model = with_known_parameters(pd.DataFrame(rows, columns=["rate", "gdp"]), coef, impact, 50)
    high, low = (model.forecast(4, conditions={"rate": [value]}) for value in (1.5, 0.5))
    expected = [np.linalg.matrix_power(coef, step) @ impact[:, 0] for step in range(4)]
    assert_allclose(high.minus(low).samples, [expected] * 50, atol=1e-9)


def test_a_point_on_the_rate_has_a_narrow_band(fitted):
    model, table = fitted
    free = model.forecast(10, units=UNITS)
    path = free.mean["rate"]
    fixed, raised = (model.forecast(10, units=UNITS, conditions={"rate": path + k}) for k in (0, 1))
    effect = raised.minus(fixed)
    assert_allclose(paths_of(effect, "rate"), 1, atol=1e-8)
    # A point is three standard deviations, so ratios reach 0.7. Unpaired paths would exceed 1.
    assert (width(effect)["gdp"].mean() < 0.9 * width(fixed)["gdp"].mean()).all()
    assert_allclose(effect.mean, raised.mean - fixed.mean, atol=1e-9)
    assert width(raised.minus(free))["gdp"].mean() < 0.9 * width(free)["gdp"].mean()
    years = [each.resample(years_of(table)).mean for each in (effect, raised, fixed)]
    assert_allclose(years[0], years[1] - years[2], atol=1e-9)


def test_the_effect_on_a_quarterly_series_among_months(mixed):
    low, high = (
        mixed[0].forecast(6, units={"gdp": "annualized"}, conditions={"jobs": {"2014-12": value}})
        for value in mixed[1].jobs.iloc[-1] * np.array([1.0, 1.03])
    )
    effect = high.minus(low).resample("Q")
    assert effect.interval()[0].loc["2014Q4", "gdp"] > 0
    assert_allclose(effect.mean, high.resample("Q").mean - low.resample("Q").mean, atol=1e-9)


def test_a_forecast_less_itself_is_zero_also_through_a_file(plain, tmp_path):
    plain.save(tmp_path / "model.stv")
    effect = plain.forecast(4, units=UNITS).minus(load(tmp_path / "model.stv").forecast(4))
    assert_allclose(effect.samples, 0, atol=1e-9)


def test_only_forecasts_of_one_fit_and_span_are_paired(plain):
    other = quick_auto(random_state=1).fit(quarterly_levels())
    with pytest.raises(ValueError, match="one fitted model"):
        plain.forecast(4).minus(other.forecast(4))
    with pytest.raises(ValueError, match="same series and periods"):
        plain.forecast(4).minus(plain.forecast(3))
