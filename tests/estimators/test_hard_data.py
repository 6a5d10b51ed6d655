"""Data that are awkward and ordinary: outliers, copies, stuck rates, levels and odd shapes."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sktensorvar import FlatVAR, MinnesotaVAR, TensorVARRegressor
from sktensorvar.datasets import load_us_macro
from tests.models import ESTIMATORS, quick, simulate


def with_a_pandemic(seed):
    Y = simulate(200, seed)[0]
    Y[-3:-1] += np.outer([-25, 20], Y.std(axis=0))
    return Y


@pytest.mark.parametrize("volatility", ["constant", "stochastic"])
@pytest.mark.slow
def test_student_t_errors_keep_outliers_out_of_the_bands(volatility):
    Y = with_a_pandemic(0)

    def width(errors, rows):
        model = quick(
            MinnesotaVAR, lags=1, errors=errors, volatility=volatility, n_burn=1000, n_draws=500
        )
        lower, upper = model.fit(rows).forecast(6).interval()
        return (upper - lower)[-1]

    calm = width("normal", Y[:-3])
    assert (width("student_t", Y) / calm).mean() < 1.5 < (width("normal", Y) / calm).mean()


def test_student_t_errors_keep_outliers_out_of_the_coefficients():
    Y = with_a_pandemic(0)

    def move(errors):
        model = quick(
            FlatVAR, lags=1, errors=errors, volatility="constant", n_burn=300, n_draws=500
        )
        sd = model.fit(Y[:-3]).posterior_.draws("coef").std(axis=0)
        return np.abs((model.coef_ - model.fit(Y).coef_) / sd).max()

    assert move("student_t") < 1 < 3 < move("normal")


@pytest.mark.slow
def test_student_t_forecasts_are_calibrated_and_learn_the_tails():
    Y = simulate(30_000, 0, degrees=4)[0]
    model = quick(
        FlatVAR, lags=1, errors="student_t", volatility="constant", n_burn=300, n_draws=300
    )
    degrees = model.fit(Y[:10_000]).posterior_.draws("degrees").mean(axis=0)
    assert_allclose(degrees[:4], 4, atol=1.2)
    assert degrees[4] > 15
    forecast = model.forecast(1)
    errors = (Y[10_000:] - model.predict(Y[10_000:]))[:, 0] + forecast.mean[0, 0]
    for q, slack in [(0.02, 0.012), (0.25, 0.04), (0.9, 0.03)]:
        assert np.mean(errors < forecast.quantile(q)[0, 0]) == pytest.approx(q, abs=slack)


@pytest.mark.slow
@pytest.mark.study
def test_student_t_densities_have_the_tails_of_the_model():
    Y = simulate(300, 0, degrees=4)[0][:, :1]
    model = quick(FlatVAR, lags=1, errors="student_t", volatility="constant", n_draws=20_000).fit(Y)
    draws, (log_scales, spacing) = model.posterior_.draws, np.linspace(-5, 15, 400, retstep=True)
    (own, common), scales = draws("degrees").T, np.exp(log_scales)[:, None]
    mean = draws("coef")[:, 0, 0] * Y[-1] + draws("intercept")[:, 0]
    sd = np.sqrt(np.exp(draws("last_log_variance")[:, 0]) * scales)
    shares = stats.invgamma.pdf(scales, common / 2, scale=common / 2) * scales * spacing
    for outcome in (1.0, 10.0, 40.0):
        expected = np.log((shares * stats.t.pdf(outcome, own, mean, sd)).sum(axis=0).mean())
        assert_allclose(model.forecast(1).log_density([outcome]), expected, atol=0.01)
        # Alone, a series has its common multiplier simulated, which few draws have large enough.
        value, error = model.forecast(1).log_density([outcome], joint=False, return_error=True)
        assert abs(value - expected) < (3 if outcome > 10 else 5 * error)
        assert error < (1 if outcome > 10 else 0.2)


def stuck_at_zero(Y):
    rate = load_us_macro(levels=True)["tbilrate"][-81:].copy()
    rate.iloc[40:68] = 0
    return Y.assign(rate=rate.diff())


HARD = {
    "a copy": lambda Y: Y.assign(copy=Y["cpi"]),
    "a sum": lambda Y: Y.assign(total=Y.sum(axis=1)),
    "more series than rows": lambda Y: np.random.default_rng(0).standard_normal((12, 20)),
    "one series": lambda Y: Y["cpi"],
    "a rate stuck at zero": stuck_at_zero,
    "log levels": lambda Y: np.log(load_us_macro(levels=True)[["realgdp", "cpi", "m1"]]),
}
REFUSED_WITHOUT_SHRINKAGE = {
    "more series than rows": "too few rows for 20 series",
    "a copy": r"'copy' is a duplicate or an exact linear combination of \['cpi'\]",
    "a sum": r"'total' is .* of \['realgdp', 'cpi', 'unemp'\]",
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("data", HARD)
@pytest.mark.parametrize(
    "options", [{}, {"errors": "student_t", "covariance": "order_invariant"}], ids=["plain", "t"]
)
def test_hard_data_give_a_finite_forecast_or_the_cause(macro, kind, data, options):
    Y, model = HARD[data](macro), quick(kind, n_burn=600, **options)
    if kind is FlatVAR and data in REFUSED_WITHOUT_SHRINKAGE:
        with pytest.raises(ValueError, match=REFUSED_WITHOUT_SHRINKAGE[data]):
            model.fit(Y)
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        forecast = model.fit(Y).forecast(4)
    messages = " ".join(str(warning.message) for warning in caught)
    # In these two, some shocks can be fitted exactly, and it is up to the chain whether they are.
    if data not in ("a rate stuck at zero", "more series than rows"):
        assert ("almost no variance" in messages) == (data in ("a copy", "a sum"))
    assert ("non-stationary" in messages) == (data == "log levels" and kind is not FlatVAR)
    lower, upper = map(np.asarray, forecast.interval())
    assert (lower < upper).all()
    assert (upper - lower < 10 * np.ptp(np.asarray(Y), axis=0)).all() or "explosive" in messages
    assert "explosive" not in messages or data == "more series than rows"


def test_integer_and_nullable_columns_are_numbers(macro):
    whole = (100 * macro).round()
    expected = quick().fit(whole).coef_
    for dtype in ("int64", "int16", "Int64", "Float32", object):
        assert_array_equal(quick().fit(whole.astype(dtype)).coef_, expected)


def test_the_warning_of_levels_names_the_series_and_heeds_the_prior_and_a_trend(macro):
    Y = macro.assign(level=np.random.default_rng(0).normal(0.5, 1, 80).cumsum())
    with pytest.warns(UserWarning, match=r"\['level'\] look non-stationary.*use OwnLagTensorVAR"):
        quick(TensorVARRegressor).fit(Y)
    assert quick(own_lag_mean=1).fit(Y).coef_[3, 3] > 0.5
    trending = macro.assign(cpi=macro["cpi"] + np.arange(80), trend=np.arange(80))
    assert quick(exog="trend").fit(trending).exog_coef_[1, 0] > 0.5


def test_an_explosive_forecast_gets_a_warning_long_before_it_overflows():
    growth = 1.3 ** np.arange(40) + np.random.default_rng(0).standard_normal(40)
    model = quick(FlatVAR, lags=1, volatility="constant").fit(growth)
    with pytest.warns(UserWarning, match=r"By step 50, explosive .* Rely on the median"):
        model.forecast(50)


@pytest.mark.filterwarnings("ignore:The shocks to")
def test_an_identity_does_not_cost_minnesota_the_lags_of_other_series():
    noise = np.random.default_rng(0).standard_normal((150, 12))
    series = np.c_[noise, noise[:, :6] - noise[:, 6:]]

    def spread(**settings):
        model = MinnesotaVAR(2, n_burn=300, n_draws=100, random_state=0, **settings).fit(series)
        return np.median(model.posterior_.draws("coef")[:, 0, 1:12].std(axis=1))

    assert spread(volatility_floor=None) < 1e-4 < 1e-3 < spread()
