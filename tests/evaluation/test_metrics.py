"""Tests of each score against a value that is computed independently."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.sandwich_covariance import weights_uniform

from sktensorvar import MinnesotaVAR
from sktensorvar._evaluation.hypotheses import diebold_mariano
from sktensorvar.metrics import alpl, crps, mae, msfe
from tests.models import iterate_draws, mean_paths, quick


def test_point_scores_by_hand():
    actual = pd.DataFrame({"a": [1.0, 2.0], "b": [0.0, 4.0]})
    forecast = pd.DataFrame({"a": [2.0, 0.0], "b": [3.0, 4.0]})
    assert (msfe(actual, forecast), mae(actual, forecast)) == (14 / 4, 6 / 4)
    assert (msfe(actual, forecast, "a"), mae(actual, forecast, ["b"])) == (5 / 2, 3 / 2)
    with pytest.raises(ValueError, match="needs the distribution"):
        alpl(actual, forecast)
    with pytest.raises(ValueError, match="same rows"):
        msfe(actual, forecast[:1])
    with pytest.raises(ValueError, match=r"\['c'\] was given"):
        msfe(actual, forecast, "c")


@pytest.fixture
def two_steps(macro):
    """Return a forecast, its outcome at step two, and each draw's exact normal for that step."""
    model = quick(MinnesotaVAR, volatility="constant", n_draws=400).fit(macro[:-2])
    draws = model.posterior_.draws
    impact = (
        np.linalg.inv(draws("contemporaneous")) * np.exp(draws("last_log_variance") / 2)[:, None]
    )
    earlier = draws("coef")[:, :, :3] @ impact
    covariances = impact @ impact.mT + earlier @ earlier.mT
    return model.forecast(2), macro[-1:], mean_paths(model, macro[:-2], 2)[:, 1], covariances


@pytest.mark.parametrize("columns", [[0, 1, 2], [2, 0], [1]])
def test_scores_of_a_forecast_are_those_of_its_mixture(two_steps, columns):
    forecast, actual, means, covariances = two_steps
    series, y = actual.columns[columns].tolist(), actual.to_numpy()[0, columns]
    means, covariances = means[:, columns], covariances[:, columns][:, :, columns]
    errors = y - means.mean(axis=0)
    assert msfe(actual, forecast, series) == pytest.approx(np.mean(errors**2))
    assert mae(actual, forecast, series) == pytest.approx(np.mean(abs(errors)))

    each = [
        stats.multivariate_normal(*normal).logpdf(y)
        for normal in zip(means, covariances, strict=True)
    ]
    assert alpl(actual, forecast, series) == pytest.approx(special.logsumexp(each, b=1 / 400))

    def by_quadrature(k):
        normals = stats.norm(means[:, k], np.sqrt(covariances[:, k, k]))
        below = integrate.quad(lambda x: normals.cdf(x).mean() ** 2, -np.inf, y[k])[0]
        return below + integrate.quad(lambda x: normals.sf(x).mean() ** 2, y[k], np.inf)[0]

    expected = np.mean([by_quadrature(k) for k in range(len(y))])
    # Each draw is paired with eight others, not with all, which leaves a standard error of 0.35%.
    assert crps(actual, forecast, series) == pytest.approx(expected, rel=0.012)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.slow
def test_the_density_of_some_series_under_stochastic_volatility_matches_brute_force(macro, horizon):
    model = quick(MinnesotaVAR, n_burn=300, n_draws=3000).fit(macro[:-12])
    draws, rng, actual = model.posterior_.draws, np.random.default_rng(0), macro[-12:][:horizon]
    impact, residuals = np.linalg.inv(draws("contemporaneous")), []
    h = np.tile(draws("last_log_variance"), (60, 1, 1))
    for _ in range(horizon):
        h = draws("sv_mu") + draws("sv_phi") * (h - draws("sv_mu"))
        h += draws("sv_sigma") * rng.standard_normal(h.shape)
        scaled = impact * np.exp(h / 2)[..., None, :]
        residuals.append((scaled @ rng.standard_normal((*h.shape, 1)))[..., 0])
    residuals[-1][:] = 0
    means = iterate_draws(model, macro[:-12], np.stack(residuals, axis=-2))[..., -1, 1:]
    errors, covariances = actual.to_numpy()[-1, 1:] - means, (scaled @ scaled.mT)[..., 1:, 1:]
    distances = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=-1)
    blind = np.mean(np.exp(-distances / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariances)))
    found = alpl(actual[-1:], model.forecast(horizon), ["cpi", "unemp"])
    assert found == pytest.approx(np.log(blind), abs=0.03)


def test_one_step_ahead_the_diebold_mariano_test_is_the_paired_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 25)
    assert_allclose(diebold_mariano(differences, 1), stats.ttest_1samp(differences, 0)[:2])


def test_overlapping_forecasts_get_a_long_run_variance_and_the_small_sample_correction():
    differences = np.convolve(np.random.default_rng(0).normal(0.1, 1, 43), np.ones(4), "valid")
    options = {"maxlags": 3, "kernel": weights_uniform, "use_correction": False}
    plain = OLS(differences, np.ones(40)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    corrected = plain * np.sqrt((40 + 1 - 8 + 12 / 40) / 40)
    assert_allclose(
        diebold_mariano(differences, 4), [corrected, 2 * stats.t(39).sf(abs(corrected))]
    )


def test_degenerate_differences_give_no_false_certainty():
    assert np.isnan(diebold_mariano(np.zeros(9), 1)).all()
    assert np.isnan(diebold_mariano(np.arange(4.0), 4)).all()
    # Equal weights give these a negative variance.
    assert 0 < diebold_mariano(np.resize([1.0, -0.9], 20), 2)[1] < 1
