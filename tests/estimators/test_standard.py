"""The standard VARs, the prior mean of own lags, and the order-invariant covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from sktensorvar import FlatVAR, MinnesotaVAR, OwnLagTensorVAR
from sktensorvar.datasets import load_us_macro
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, STANDARD, chain_of, quick


def simulate(coef, n_rows, impact=None, intercept=0.0, seed=0):
    n_series, width = coef.shape
    shocks = np.random.default_rng(seed).standard_normal((n_rows + 50, n_series))
    lags, rows = np.zeros(width), []
    for shock in shocks if impact is None else shocks @ impact.T:
        rows.append(intercept + coef @ lags + shock)
        lags = np.append(rows[-1], lags)[:width]
    return np.array(rows[50:])


@pytest.mark.parametrize("covariance", ["cholesky", "order_invariant"])
@pytest.mark.slow
def test_a_flat_var_with_constant_volatility_is_least_squares(covariance):
    coef = np.array([[5, 1, 0, -2, 0, 1], [2, 3, -2, 0, 2, 0], [-1, 0, 6, 1, -1, 1]]) / 10
    impact = np.array([[1, 0, 0], [0.8, 0.6, 0], [-0.5, 0.4, 2]])
    Y = simulate(coef, 3000, impact, np.array([1.0, -2.0, 0.5])) * [1, 100, 0.01]
    squares = VAR(Y).fit(2)
    model = quick(FlatVAR, volatility="constant", covariance=covariance, n_draws=3000).fit(Y)

    draws = np.dstack([model.posterior_.draws("intercept"), model.posterior_.draws("coef")])
    assert_allclose((draws.mean(axis=0) - squares.params.T) / squares.stderr.T, 0, atol=0.25)
    assert_allclose(draws.std(axis=0), squares.stderr.T, rtol=0.12)
    forecast, expected = model.forecast(6), squares.forecast_interval(Y[-2:], 6, alpha=0.1)
    for found, theirs in zip([forecast.mean, *forecast.interval(0.9)], expected, strict=True):
        assert_allclose((found - theirs) / forecast.std, 0, atol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STANDARD[:3])
def test_shrinkage_recovers_sparse_coefficients_far_better_than_least_squares(kind):
    coef = 0.6 * np.eye(10, 30)
    errors = []
    for Y in (simulate(coef, 120, seed=seed) for seed in range(6)):
        model = quick(kind, lags=3, n_burn=500, n_draws=500).fit(Y)
        errors.append([model.coef_ - coef, np.linalg.lstsq(*make_lags(Y, 3))[0].T - coef])
    ours, of_least_squares = np.square(errors).sum(axis=(0, 2, 3))
    assert ours < of_least_squares / 10


@pytest.mark.parametrize("kind", [OwnLagTensorVAR, *STANDARD[:3]])
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_own_lag_mean_draws_random_walks_towards_one(kind):
    Y = np.random.default_rng(0).standard_normal((40, 6)).cumsum(axis=0)
    plain, walking = (
        np.diag(quick(kind, n_burn=500, n_draws=500, own_lag_mean=mean).fit(Y).coef_).mean()
        for mean in (0.0, 1.0)
    )
    assert plain + 0.05 < walking < 1.02


def test_own_lag_decay_shrinks_distant_lags_and_spares_the_first():
    Y = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((200, 8)), axis=0)
    plain, decaying = (
        quick(lags=6, rank=1, n_burn=500, n_draws=500, own_lag_decay=decay)
        .fit(Y)
        .posterior_.draws("own_lag")
        for decay in (0, 4)
    )
    assert decaying[:, -1].std() < plain[:, -1].std() / 5
    assert decaying[:, 0].mean() == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("decay", [-1, np.inf, "1"])
def test_an_unsound_own_lag_decay_is_refused(decay, macro):
    with pytest.raises(ValueError, match="own_lag_decay must be a number of at least 0"):
        quick(own_lag_decay=decay).fit(macro)


def test_the_minnesota_prior_does_not_depend_on_units(macro):
    units = np.array([1.0, 1e3, 1e-2])
    # The prior of H does depend on them, so only the prior of the lags is compared.
    patterns = [
        chain_of(quick(MinnesotaVAR), *make_lags(table.to_numpy(), 2))[1][0].prior.pattern
        for table in (macro, macro * units)
    ]
    assert_allclose(patterns[-1], patterns[0] * (units[:, None] / np.tile(units, 2)) ** 2)
    assert_allclose(np.diag(patterns[0][:, 3:]), 1 / 4)


def test_a_flat_var_refuses_too_few_rows_and_warns_of_barely_enough(macro):
    with pytest.raises(ValueError, match=r"FlatVAR has too few rows.*MinnesotaVAR"):
        quick(FlatVAR, lags=5).fit(macro[:20])
    with pytest.warns(UserWarning, match="unreliable with so few rows"):
        quick(FlatVAR, lags=5, n_burn=0, n_draws=1).fit(macro[:23])


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("covariance", ["cholesky", "order_invariant"])
def test_every_model_goes_on_where_its_chain_stopped(macro, kind, covariance):
    whole = quick(kind, n_draws=20, covariance=covariance).fit(macro)
    halves = quick(kind, n_draws=10, covariance=covariance, warm_start=True).fit(macro)
    halves.set_params(n_burn=0).fit(macro)
    for name in ("coef", "contemporaneous"):
        assert_allclose(halves.posterior_.draws(name), whole.posterior_.draws(name)[10:], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [OwnLagTensorVAR, MinnesotaVAR])
def test_only_the_cholesky_form_depends_on_the_order_of_the_columns(kind):
    Y = load_us_macro()[["realgdp", "realinv", "unemp"]][:"2008Q4"]

    def largest_z_score(covariance):
        """Of the gaps between two orders in mean and spread, against the noise between seeds."""
        model = quick(kind, lags=1, covariance=covariance, n_burn=300, n_draws=700)
        model.set_params(**{"rank": 1} if kind is OwnLagTensorVAR else {})
        figures = np.empty((2, 8, 3, 2, 3))
        for order, seed in np.ndindex(2, 8):
            columns = Y.columns[:: 1 - 2 * order]
            forecast = model.set_params(random_state=8 * order + seed).fit(Y[columns]).forecast(2)
            figures[order, seed] = [t[Y.columns] for t in (forecast.mean, *forecast.interval())]
        gaps = np.subtract(*figures.mean(axis=1))
        return np.max(abs(gaps) / np.sqrt(figures.var(axis=1, ddof=1).sum(axis=0) / 8))

    # Each of the 18 scores is a t with about 14 degrees of freedom.
    assert largest_z_score("order_invariant") < 4.5 < largest_z_score("cholesky") / 2
