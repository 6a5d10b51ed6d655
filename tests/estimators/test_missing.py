from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from sktensorvar import FlatVAR, MinnesotaVAR, OwnLagTensorVAR
from sktensorvar._lags import stack_lags
from sktensorvar._posterior.draws import Draws
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import alpl, crps, msfe
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, chain_of, mean_paths, quick, simulate


@pytest.fixture
def ragged(macro):
    Y = macro.copy()
    Y.iloc[:15, 0] = Y.iloc[40:42, 1] = Y.iloc[50] = Y.iloc[-1, [0, 2]] = np.nan
    return Y


@pytest.mark.slow
@pytest.mark.parametrize("kind", [OwnLagTensorVAR, MinnesotaVAR])
def test_intervals_cover_values_removed_at_random_at_their_rate(kind):
    covered, gains = [], []
    for seed in range(8):
        truth = simulate(300, seed)[0]
        removed = np.random.default_rng(seed).uniform(size=truth.shape) < 0.1
        model = quick(kind, n_burn=400, n_draws=400).fit(np.where(removed, np.nan, truth))
        lower, upper = model.impute().interval(0.9)
        covered += ((lower < truth) & (truth < upper))[removed].tolist()
        gains += ((model.impute().mean - truth) / truth.std(axis=0))[removed].tolist()
    assert abs(np.mean(covered) - 0.9) < 3 * np.sqrt(0.09 / len(covered))
    assert np.std(gains) < 0.6


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_filled_table_keeps_what_was_observed(kind, ragged):
    model, gaps = quick(kind).fit(ragged), ragged.isna()
    filled = model.impute()
    for table in (filled.mean, *filled.interval()):
        pd.testing.assert_frame_equal(table.mask(gaps), ragged)
        assert table.notna().all(axis=None)
    assert (filled.std > 0).equals(gaps)
    assert_allclose(filled.samples.mean(axis=0), filled.mean)
    cells = filled.to_frame().set_index(["period", "series"])
    assert_allclose(cells["mean"], filled.mean.to_numpy()[gaps])
    assert cells.index[-1] == (ragged.index[-1], "unemp")
    assert f"{gaps.sum().sum()} values missing" in model.summary()


@pytest.mark.parametrize(
    "kind", [OwnLagTensorVAR, partial(OwnLagTensorVAR, own_lag_decay=1), MinnesotaVAR]
)
def test_the_residuals_follow_the_missing_values_through_a_long_run(kind, ragged):
    table, exog = ragged.to_numpy(), np.c_[np.linspace(-1, 1, 78)]
    state, blocks = chain_of(kind(own_lag_mean=0.5), stack_lags(table, 2)[:-1], table[2:], exog)
    for block in 300 * blocks:
        block.step()
    draw = {name: value[None] for block in blocks for name, value in block.draw().items()}
    draws = Draws(draw, 3, 2, state.components)
    mean = stack_lags(state.table, 2)[:-1] @ draws.coef()[0].T + draws.inputs(exog)[0]
    assert_allclose(state.residuals[:, :78].T, state.table[2:] - mean, atol=1e-9)


def test_a_late_start_in_levels_is_carried_back_along_its_trend():
    truth = np.log(load_us_macro(levels=True)[["realgdp", "cpi", "realcons"]])
    model = quick(MinnesotaVAR, own_lag_mean=1, n_burn=1000, n_draws=500)
    filled = model.fit(truth.assign(realcons=truth["realcons"][60:])).impute()
    # Nearer than the first observed value is to the start of the series.
    assert (filled.mean - truth).abs().max(axis=None) < np.ptp(truth["realcons"][:61])


def test_each_draw_forecasts_from_its_own_nowcast(ragged):
    model = quick().fit(ragged)
    forecast, last_rows = model.forecast(3), model.impute().samples[:, -2:].transpose(1, 0, 2)
    assert forecast.mean.index[0] == ragged.index[-1] + 1
    assert_allclose(forecast.mean, mean_paths(model, last_rows, 3).mean(axis=0))
    pd.testing.assert_frame_equal(
        forecast.nowcast(), model.impute().to_frame()[-2:].reset_index(drop=True)
    )


def test_a_ragged_history_gives_each_draws_gaussian_nowcast():
    Y = simulate(200, 0)[0]
    model = quick(FlatVAR, volatility="constant", n_draws=3000).fit(Y[:-1])
    row = Y[-1] + [3, 0, 0, 0]
    row[2:] = np.nan
    impact = np.linalg.inv(model.posterior_.draws("contemporaneous"))
    impact *= np.exp(model.posterior_.draws("last_log_variance") / 2)[:, None]
    covariance, mean = impact @ impact.transpose(0, 2, 1), mean_paths(model, Y[-3:-1], 1)[:, 0]
    slopes = covariance[:, 2:, :2] @ np.linalg.inv(covariance[:, :2, :2])
    means = mean[:, 2:] + (slopes @ (row - mean)[:, :2, None])[..., 0]
    variances = np.diagonal(covariance[:, 2:, 2:] - slopes @ covariance[:, :2, 2:], 0, 1, 2)
    sd = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    nowcast = model.forecast(1, history=[row]).nowcast()
    assert_allclose((nowcast["mean"] - means.mean(axis=0)) / sd, 0, atol=4 / np.sqrt(3000))
    assert_allclose(nowcast["std"], sd, rtol=0.05)


@pytest.mark.parametrize("errors", ["normal", "student_t"])
@pytest.mark.slow
def test_an_empty_row_of_history_is_one_more_step(macro, errors):
    model = quick(errors=errors, n_draws=3000).fit(macro)
    later, direct = model.forecast(1, history=np.full((1, 3), np.nan)), model.forecast(2)
    for q in (0.05, 0.5, 0.95):
        gap = (later.quantile(q) - direct.quantile(q)[1:]) / direct.std[1:]
        assert_allclose(gap, 0, atol=0.1)


def test_all_ways_to_mark_and_pass_missing_values_give_one_posterior(ragged):
    expected = quick().fit(ragged).forecast(2).samples
    before = ragged.reindex(pd.period_range(end=ragged.index[-1], periods=82))
    for data in (
        [ragged.astype("Float64")],
        [ragged.astype(object).where(ragged.notna(), None)],
        [np.ma.masked_invalid(ragged.to_numpy())],
        [before],
        make_lags(ragged, 2),
    ):
        assert_array_equal(quick().fit(*data).forecast(2).samples, expected)


def test_missing_values_in_columns_that_are_not_lags_are_refused(ragged):
    X, y = make_lags(ragged, 2)
    with pytest.raises(ValueError, match=r"missing value \(NaN\) at .* only if X holds the lags"):
        quick().fit(X.iloc[:, ::-1], y)


def test_predictions_pass_over_gaps_and_use_no_later_row(ragged):
    model = quick().fit(ragged[:45])
    predictions = model.predict(ragged)
    assert predictions.isna().any(axis=1).tolist() == [True] * 2 + [False] * 78
    assert_allclose(model.predict(ragged[45:52]), predictions[45:52])
    assert_allclose(
        predictions.iloc[51], model.forecast(1, history=ragged[45:51]).mean.iloc[0], atol=0.5
    )
    errors = (ragged - predictions)[45:]
    assert_allclose(
        model.score(ragged[45:]), 1 - ((errors**2).mean() / ragged[45:].var(ddof=0)).mean()
    )


def test_a_warm_start_takes_in_values_that_have_since_been_published(macro, ragged):
    model = quick(warm_start=True).fit(ragged[:51])
    assert len(model.fit(macro.mask(ragged.shift(-1).isna())).impute().to_frame()) == 24
    assert model.fit(macro).impute().to_frame().empty


def test_scores_skip_missing_outcomes(macro):
    forecast, actual = quick().fit(macro[:-3]).forecast(3), macro[-3:].copy()
    actual.iloc[0, 0] = actual.iloc[1] = np.nan
    joint = forecast.log_density(actual)
    assert_allclose(joint.iloc[0], alpl(macro[-3:-2], forecast, ["cpi", "unemp"]))
    assert np.isnan(joint.iloc[1])
    assert_allclose(joint.iloc[2], forecast.log_density(macro[-3:]).iloc[2])
    assert_allclose(alpl(actual, forecast), joint.mean())
    assert forecast.log_density(actual, joint=False).isna().equals(actual.isna())
    assert_allclose(msfe(actual, forecast), np.nanmean((actual - forecast.mean) ** 2))
    assert_allclose(crps(actual, forecast, "realgdp"), crps(macro[-1:], forecast, "realgdp"))
    with pytest.raises(ValueError, match="All the outcomes are missing"):
        msfe(actual[1:2], forecast)


@pytest.mark.slow
def test_an_evaluation_runs_over_gaps_and_counts_only_what_it_scored(ragged):
    models = {"tensor": quick(), "flat": quick(FlatVAR), "ridge": Ridge()}
    result = evaluate(models, ragged[:56], start=48, regressor_lags=2)
    assert result.summary()["n_origins"].tolist() == [7, 7, 7]
    assert np.isfinite(result.summary()["msfe"]).all()
    assert result.compare("tensor", "flat")["n_origins"].tolist() == [7] * 4


def test_factors_and_fans_are_drawn_from_the_filled_table(ragged):
    model = quick(rank=1).fit(ragged)
    assert np.isfinite(model.factors().mean).all(axis=None)
    observed, median = model.forecast(2).plot("unemp").axes[0].lines[:2]
    assert (len(observed.get_xdata()), len(median.get_xdata())) == (19, 4)
    assert np.isfinite(median.get_ydata()).all()
    pyplot.close("all")


def test_rows_with_gaps_in_other_regressors_are_left_out(macro):
    X, y = np.random.default_rng(0).normal(size=(80, 3)), macro.to_numpy()
    X[5, 1] = np.nan
    model, complete = quick(lags=1).fit(X, y), np.arange(80) != 5
    assert_array_equal(model.coef_, quick(lags=1).fit(X[complete], y[complete]).coef_)
    assert_array_equal(np.isnan(model.predict(X)).any(axis=1), ~complete)
