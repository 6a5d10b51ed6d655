import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar import TensorVARRegressor
from sktensorvar._posterior import draws as draws_module
from tests.models import quick


def test_the_margins_and_own_lags_add_up_to_the_coefficients(macro):
    model = quick(rank=2).fit(macro * [1, 100, 0.01])
    draws = model.posterior_.draws
    coef = np.einsum("dir,djr,dpr->dipj", *map(draws, ["response", "predictor", "temporal"]))
    coef += np.einsum("dpi,ij->dipj", draws("own_lag"), np.eye(3))
    assert_allclose(draws("coef"), coef.reshape(60, 3, 6))
    assert_allclose(model.coef_, draws("coef").mean(axis=0))
    assert_allclose(model.intercept_, draws("intercept").mean(axis=0))


@pytest.mark.parametrize("volatility", ["stochastic", "constant"])
def test_h_and_the_variances_come_back_in_the_users_units(volatility):
    H, sd = np.array([[1, 0], [-300, 1]]), np.array([0.1, 20])
    shocks = sd * np.random.default_rng(0).standard_normal((1000, 2))
    model = quick(volatility=volatility, n_burn=300, n_draws=300)
    posterior = model.fit(np.linalg.solve(H, shocks.T).T + np.array([5, -900])).posterior_
    assert_allclose(posterior.draws("contemporaneous").mean(axis=0), H, rtol=0.07)
    assert_allclose(posterior.log_variance.mean(axis=0), np.log(sd**2), atol=0.15)
    assert_allclose(posterior.draws("last_log_variance").mean(axis=0), posterior.log_variance[-1])
    if volatility == "stochastic":
        assert_allclose(posterior.draws("sv_mu").mean(axis=0), np.log(sd**2), atol=0.15)


def test_an_unknown_name_lists_those_that_the_model_has(macro):
    with pytest.raises(ValueError, match=r"'temporal'.*name='own_lag'"):
        quick(TensorVARRegressor).fit(macro).posterior_.draws("own_lag")


def test_results_do_not_depend_on_the_size_of_a_batch(macro, monkeypatch):
    def results():
        model = quick().fit(macro[:70])
        forecast = model.forecast(4, history=macro[70:76])
        return model.coef_, forecast.samples, forecast.std, forecast.log_density(macro[76:])

    whole = results()
    monkeypatch.setattr(draws_module, "_BATCH_NUMBERS", 400)
    for found, expected in zip(results(), whole, strict=True):
        assert_allclose(found, expected, rtol=1e-10)
