"""Tests of the scorers inside scikit-learn's searches, splitters and pipelines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, StandardScaler

from sktensorvar import MinnesotaVAR, metrics
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import make_forecast_scorer
from sktensorvar.model_selection import ExpandingWindowSplit
from sktensorvar.preprocessing import make_lags
from tests.models import quick

SIGNS = {"msfe": -1, "mae": -1, "alpl": 1, "crps": -1}


def scores(model, *data, cv=None, names=SIGNS, **options):
    scoring = {name: make_forecast_scorer(name, **options) for name in names}
    cv = cv or ExpandingWindowSplit(-2, horizon=2)
    found = cross_validate(model, *data, cv=cv, scoring=scoring, error_score="raise")
    return np.array([found[f"test_{name}"][-1] for name in names])


def by_hand(forecast, actual, series=None):
    return [sign * getattr(metrics, name)(actual, forecast, series) for name, sign in SIGNS.items()]


@pytest.mark.parametrize("series", [None, "cpi", ["unemp", "realgdp"]])
def test_a_scorer_scores_one_test_row_from_the_end_of_training(macro, series):
    expected = by_hand(quick().fit(macro[:-2]).forecast(2), macro[-1:], series)
    assert_allclose(scores(quick(), macro, horizon=2, series=series), expected)


def test_arrays_and_lag_matrices_get_the_same_scores(macro):
    expected = scores(quick(), macro, horizon=2, series="cpi")
    assert_allclose(scores(quick(), macro.to_numpy(), horizon=2, series=1), expected)
    assert_allclose(scores(quick(), *make_lags(macro, 2), horizon=2, series="cpi"), expected)


@pytest.mark.parametrize("dated", [True, False])
def test_the_index_shows_the_gap_that_a_splitter_leaves(macro, dated):
    cv = TimeSeriesSplit(2, test_size=1, gap=2)
    found = scores(quick(), macro if dated else macro.reset_index(drop=True), cv=cv)
    assert_allclose(found, by_hand(quick().fit(macro[:-3]).forecast(3), macro[-1:]))


def test_a_splitter_that_trains_on_the_future_is_refused(macro):
    first, middle, _ = KFold(3).split(macro)
    with pytest.raises(ValueError, match="has seen the future"):
        scores(quick(), macro, cv=[first])
    with pytest.raises(ValueError, match="ExpandingWindowSplit"):
        scores(quick(), macro, cv=[middle])


def test_a_test_block_shorter_than_the_horizon_is_explained(macro):
    with pytest.raises(ValueError, match="horizon=3 cannot be scored"):
        scores(quick(), macro, horizon=3)


def test_a_rescaling_pipeline_is_scored_in_the_units_of_the_data(macro):
    model = quick(MinnesotaVAR, n_burn=5, n_draws=10)
    pipeline = make_pipeline(StandardScaler(), model)
    assert_allclose(scores(pipeline, 50 * macro, horizon=2), scores(model, 50 * macro, horizon=2))


def test_a_log_pipeline_takes_paths_back_and_adds_the_jacobian(macro):
    levels = np.exp(macro / macro.std() / 4)
    pipeline = make_pipeline(FunctionTransformer(np.log, np.exp), quick(n_draws=300))
    forecast = quick(n_draws=300).fit(np.log(levels)[:-2]).forecast(2)
    paths, actual = np.exp(forecast.samples[:, 1]), levels.to_numpy()[-1]
    errors = actual - paths.mean(axis=0)
    density = forecast.log_density(np.log(levels)[-1:]).item() - np.log(actual).sum()
    crps = abs(paths - actual).mean() - abs(paths - paths[:, None]).mean() / 2 * 300 / 299
    expected = [-np.mean(errors**2), -np.mean(abs(errors)), density, -crps]
    assert_allclose(scores(pipeline, levels, horizon=2), expected, rtol=1e-6)


def test_a_pipeline_that_mixes_series_has_only_a_joint_density(macro):
    pipeline = make_pipeline(PCA(whiten=True), quick()).fit(macro[:-2])
    density = pipeline[-1].forecast(1).log_density(pipeline[0].transform(macro[-2:-1]))
    expected = density - np.log(pipeline[0].explained_variance_).sum() / 2
    assert_allclose(scores(pipeline, macro, names=["alpl"]), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="pipelines that mix series"):
        scores(pipeline, macro, names=["alpl"], series="cpi")


def test_a_pipeline_may_select_columns(macro):
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["unemp", "cpi"])), quick())
    expected = scores(quick(), macro[["unemp", "cpi"]], series="cpi")
    assert_allclose(scores(pipeline, macro, series="cpi"), expected)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (Normalizer(), "no inverse_transform"),
        (FunctionTransformer(np.arcsinh), "does not undo it"),
        (FunctionTransformer(lambda Y: np.cumsum(Y, axis=0)), "each row by itself"),
    ],
)
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_a_pipeline_that_cannot_be_undone_is_refused(macro, step, message):
    with pytest.raises(ValueError, match=message):
        scores(make_pipeline(step, quick()), macro)


def test_an_ordinary_regressor_is_iterated_and_never_sees_the_test_rows(macro):
    X, y = make_lags(macro.to_numpy(), 1)
    ridge = Ridge().fit(X[:-2], y[:-2])
    expected = -np.mean((y[-1] - ridge.predict(ridge.predict(X[-2:-1]))) ** 2)
    assert_allclose(scores(Ridge(), X, y, horizon=2, names=["msfe"]), expected)


@pytest.mark.slow
def test_a_search_over_the_gammas_has_finite_scores_and_ranks_that_differ():
    search = GridSearchCV(
        quick(lags=5, n_burn=400, n_draws=20),
        {"gamma1": [1e-4, 5e-4, 1e-3], "gamma2": [0.85, 0.9, 0.95]},
        cv=ExpandingWindowSplit(start="2009Q3"),
        scoring={"alpl": make_forecast_scorer("alpl"), "rank": lambda model, X: model.rank_},
        refit="alpl",
    ).fit(load_us_macro())
    assert np.isfinite(search.cv_results_["mean_test_alpl"]).all()
    # They share a seed, so only the gammas can part them. One chain is too few to show a direction.
    assert len(set(search.cv_results_["mean_test_rank"])) > 1
