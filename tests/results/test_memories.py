"""Every result carries the memories: each is held against a recursion on the public draws."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from sktensorvar import MinnesotaVAR, OwnLagTensorVAR, load
from sktensorvar._estimators.forecaster import adopt, fit_of
from sktensorvar.preprocessing import make_lags
from tests.models import quick, quick_auto, simulate

HALF_LIVES = 2, 9
DECAYS = 0.5 ** (1 / np.array(HALF_LIVES))[:, None]
TABLE = pd.DataFrame(
    simulate(72, 0)[0][:, :3], pd.period_range("2000Q1", periods=72, freq="Q"), list("abc")
)
FITTED, LATER = TABLE[:60], TABLE[60:]


def with_strong_memories(model, alike=False):
    """Far more than these data would give. With `alike`, all draws are the first."""
    fit, rng = fit_of(model), np.random.default_rng(0)
    stored = dict(fit.draws.stored)
    for name, size in [("memory_own", 0.05), ("memory_factors", 0.05), ("memory_response", 1)]:
        if name in stored:
            stored[name] = size * rng.normal(size=stored[name].shape[1:]) + 0 * stored[name]
    if alike:
        stored = {name: values[:1].repeat(len(values), axis=0) for name, values in stored.items()}
        fit.means[0]["log_variance"][:] = stored["last_log_variance"][0]
    draws = dataclasses.replace(fit.draws, stored=stored)
    adopt(model, dataclasses.replace(fit, draws=draws, bounded=False))
    return model


@pytest.fixture(params=[OwnLagTensorVAR, MinnesotaVAR])
def model(request):
    model = quick(request.param, memory=HALF_LIVES, volatility="constant", n_draws=20)
    return with_strong_memories(model.fit(FITTED), alike=True)


def go_on(model, rows, residuals):
    """The first draw's path after `rows`, for `residuals` (S, N)."""
    coef, memory_coef, intercept = (
        model.posterior_.draws(name)[0] for name in ("coef", "memory_coef", "intercept")
    )
    rows, centre, sums = list(np.asarray(rows)), FITTED[2:].mean().to_numpy(), np.zeros((2, 3))
    for row in rows:
        sums = DECAYS * (sums + row - centre)
    for residual in residuals:
        rows.append(
            intercept + coef @ np.hstack(rows[:-3:-1]) + memory_coef @ sums.ravel() + residual
        )
        sums = DECAYS * (sums + rows[-1] - centre)
    return np.array(rows[-len(residuals) :])


def joint(model, steps, rows=FITTED):
    """The mean of all future cells, and their loadings on standard normal shocks."""
    H, variances = (model.posterior_.draws(n)[0] for n in ("contemporaneous", "last_log_variance"))
    impact, mean = (
        np.linalg.inv(H) * np.exp(variances / 2),
        go_on(model, rows, np.zeros((steps, 3))),
    )
    units = np.eye(3 * steps).reshape(-1, steps, 3)
    loadings = [(go_on(model, rows, unit @ impact.T) - mean).ravel() for unit in units]
    return mean.ravel(), np.transpose(loadings)


def given(model, values):
    """Means and standard deviations (S, N), given the cells of `values` that are not NaN."""
    mean, loadings = joint(model, len(values))
    known, covariance = ~np.isnan(values.ravel()), loadings @ loadings.T
    gains = np.linalg.solve(covariance[known][:, known], covariance[known]).T
    variances = np.diag(covariance - gains @ covariance[known]).clip(0)
    found = mean + gains @ (values.ravel() - mean)[known], np.sqrt(variances)
    return np.reshape(found, (2, -1, 3))


def test_forecasts_densities_and_responses(model):
    forecast, (mean, loadings) = model.forecast(12), joint(model, 12)
    assert_allclose(forecast.mean.to_numpy().ravel(), mean)
    assert_allclose(forecast.std.to_numpy().ravel(), np.linalg.norm(loadings, axis=1))
    assert_allclose(model.impulse_response(11).mean.reshape(-1, 3), loadings[:, :3], atol=1e-12)
    density = stats.multivariate_normal(mean[-3:], loadings[-3:] @ loadings[-3:].T)
    found = np.asarray(forecast.log_density(LATER))[-1]
    assert found == pytest.approx(logsumexp([density.logpdf(LATER.iloc[-1])]))


@pytest.mark.parametrize("share", [0.15, 0.7], ids=["corrected", "solved"])
@pytest.mark.filterwarnings("ignore:The scenario is implausible")
def test_a_scenario_is_the_exact_conditional(model, share):
    values = LATER.where(np.arange(36).reshape(12, 3) * 7 % 36 < 36 * share)
    forecast, (means, stds) = model.forecast(12, conditions=values), given(model, values.to_numpy())
    assert_allclose(forecast.mean, means, atol=1e-8)
    assert_allclose(forecast.std, stds, atol=1e-6)


def test_new_rows_are_remembered(model):
    expected = np.vstack([go_on(model, TABLE[:stop], np.zeros((1, 3))) for stop in range(2, 72)])
    assert_allclose(model.predict(TABLE)[2:], expected)
    found = model.forecast(3, history=LATER).mean
    assert_allclose(found, go_on(model, TABLE, np.zeros((3, 3))))


@pytest.mark.slow
def test_new_rows_with_gaps_are_remembered_as_they_are_drawn():
    model = quick(MinnesotaVAR, memory=HALF_LIVES, volatility="constant", n_draws=3000)
    model, history = with_strong_memories(model.fit(FITTED), alike=True), LATER[:8].copy()
    history.iloc[1:4, 0] = history.iloc[5:, 2] = np.nan
    means, stds = given(model, np.pad(history, [(0, 6), (0, 0)], constant_values=np.nan))[:, 8:]
    forecast = model.forecast(6, history=history)
    assert np.abs((forecast.mean - means) / stds).max(axis=None) < 5 / np.sqrt(3000)
    assert_allclose(forecast.std, stds, rtol=0.05)


def test_news_ends_at_the_exact_conditional_mean(model):
    vintage = TABLE[:63].copy()
    vintage.iloc[-2:, 0] = np.nan
    means = given(model, np.pad(vintage[60:], [(0, 9), (0, 0)], constant_values=np.nan))[0]
    news = model.news(vintage, "a", LATER.index[-1])
    assert (news.before, news.after) == pytest.approx([joint(model, 12)[0][-3], means[-1, 0]])


def test_history_splits_into_shocks_and_a_path_without_them(model):
    found = model.historical_decomposition().mean
    assert_allclose(found.sum(axis=2), FITTED[2:])
    assert_allclose(found[..., -1], go_on(model, FITTED[:2], np.zeros((58, 3))))


def test_a_lag_matrix_gives_the_same_predictions_and_must_be_in_order():
    (X, y), series = make_lags(TABLE, 2), quick(memory=HALF_LIVES).fit(FITTED)
    model = quick(memory=HALF_LIVES).fit(X[:58], y[:58])
    assert np.abs(model.memory_coef_).max() > 0
    for rows in (np.s_[:58], np.s_[20:], np.s_[58:]):
        assert_allclose(model.predict(X[rows]), series.predict(TABLE)[2:][rows])
    for rows in (np.s_[60:], np.s_[::2]):
        with pytest.raises(ValueError, match="needs all the rows before it"):
            model.predict(X.to_numpy()[rows])


@pytest.mark.slow
@pytest.mark.parametrize("code", [2, 3])
def test_a_process_in_levels_is_the_sum_of_one_in_differences(code):
    levels = (TABLE + 3).cumsum()
    model = quick_auto(codes=[code, 2, 1], bounds=dict.fromkeys("abc", (None, None)), lags=2)
    model.fit(levels[:60].assign(c=FITTED.c))
    for member in model.model_.estimators_.values():
        for name in ("last_irregular", "memory_own"):
            fit_of(member).draws.stored[name][:] = -0.05 * (name == "memory_own")
    found, inner = model.forecast(20).samples, model.model_.forecast(20).samples
    past = np.broadcast_to(levels[58:60], (len(found), 2, 3))
    whole = np.hstack([past, found])
    assert_allclose(np.diff(whole[..., 0], code - 1)[:, -20:], inner[..., 0], atol=1e-7)
    assert_allclose(np.diff(whole[..., 1])[:, -20:], inner[..., 1], atol=1e-7)
    assert_allclose(found[..., 2], inner[..., 2], atol=1e-7)


def test_a_saved_model_keeps_its_memories_and_goes_on(model, tmp_path):
    model.save(tmp_path / "model.stv")
    again = load(tmp_path / "model.stv")
    assert_allclose(again.forecast(9).samples, model.forecast(9).samples)
    assert again.set_params(warm_start=True).fit(TABLE).memory_coef_.shape == (3, 6)
    with pytest.raises(ValueError, match=r"memory changed from \[2\.0, 9\.0\] to \[\]"):
        again.set_params(memory=None).fit(TABLE)
