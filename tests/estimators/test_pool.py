import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sktensorvar import FlatVAR, ForecastPool, MinnesotaVAR, load
from sktensorvar._estimators.pool_scores import best_weights
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import make_forecast_scorer
from sktensorvar.model_selection import ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels, make_lags
from tests.models import quick, simulate


def members(**parameters):
    # Their working units differ, and so do their lags.
    other = quick(MinnesotaVAR, lags=1, fit_intercept=False, standardize=False, **parameters)
    return {"tensor": quick(**parameters), "minnesota": other}


@parametrize_with_checks(
    [
        ForecastPool(
            [
                quick(lags=None, n_burn=30, n_draws=20),
                quick(MinnesotaVAR, lags=None, n_burn=30, n_draws=20),
            ]
        )
    ]
)
def test_scikit_learns_checks_pass(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


def test_an_equal_pool_is_the_mixture_of_its_members(macro):
    train, actual = macro[:-2], macro[-2:]
    pool = ForecastPool(members(), n_jobs=2).fit(train)
    fitted = [member.fit(train) for member in members().values()]
    forecast, own = pool.forecast(2), [member.forecast(2) for member in fitted]
    assert_allclose(forecast.samples, np.vstack([each.samples for each in own]), atol=1e-12)
    assert_allclose(forecast.mean, (own[0].mean + own[1].mean) / 2)
    assert_allclose(
        forecast.std**2, sum(each.std**2 + (each.mean - forecast.mean) ** 2 for each in own) / 2
    )
    below = [each._distribution.pit([1, 2], forecast.quantile(0.1).to_numpy()) for each in own]
    assert_allclose(np.mean(below, axis=0), 0.1)
    assert_allclose(pool.predict(actual), sum(member.predict(actual) for member in fitted) / 2)


@pytest.mark.parametrize("joint", [True, False])
def test_densities_and_draws_follow_the_weights(macro, joint):
    pool = ForecastPool(members(), weights=[1, 3]).fit(macro[:-2])
    own = [
        member.forecast(2).log_density(macro[-2:], joint) for member in pool.estimators_.values()
    ]
    assert_allclose(
        pool.forecast(2).log_density(macro[-2:], joint),
        np.logaddexp(own[0] + np.log(0.25), own[1] + np.log(0.75)),
    )
    assert_allclose(pool.forecast(2).samples[20:], pool.estimators_.minnesota.forecast(2).samples)
    alone = pool.set_params(weights=[0, 1]).fit(macro[:-2]).forecast(2)
    assert_allclose(alone.log_density(macro[-2:], joint), own[1])


def test_the_weights_maximise_the_pooled_score():
    scores = np.random.default_rng(0).normal([0, -0.5], 2, (30, 2))

    def loss(weight):
        weights = np.array([weight, 1 - weight])
        return -logsumexp(scores, axis=1, b=weights).sum() - np.log(weights).sum()

    assert_allclose(best_weights(scores)[0], optimize.minimize_scalar(loss, bounds=(0, 1)).x, 1e-4)


@pytest.mark.parametrize("as_lags", [False, True])
def test_scores_come_from_rows_not_yet_seen_and_favour_the_better_member(as_lags):
    Y = simulate(90, 0)[0]

    def data(stop):
        return make_lags(Y[:stop], 2) if as_lags else [Y[:stop]]

    good, poor = quick(MinnesotaVAR), quick(FlatVAR, lags=2 if as_lags else 10)
    pool = ForecastPool([good, poor], weights="log_score", n_scored=10, warm_start=True).fit(
        *data(88)
    )
    early = clone(good).fit(*data(78))
    expected = [
        early.forecast(1, history=Y[78:row]).log_density(Y[row, None])[0] for row in range(78, 88)
    ]
    assert_allclose(pool._fit.log_scores[:, 0], expected)
    assert as_lags or pool.weights_[0] > 0.7
    assert len(pool.estimators_.minnesotavar._fit.sample.targets) == 86

    newest = pool.estimators_.minnesotavar.forecast(1).log_density(Y[88, None])[0]
    assert_allclose(pool.fit(*data(89))._fit.log_scores[:, 0], [*expected[1:], newest])


@pytest.mark.slow
def test_a_pool_takes_levels_gaps_regressors_and_conditions(tmp_path):
    levels = load_us_macro(levels=True)[["realgdp", "unemp", "tbilrate"]][-80:]
    levels.iloc[-3, 0] = np.nan
    pool = ForecastPool(members(exog="tbilrate"), weights="log_score", n_scored=3)
    pipeline = make_pipeline(Stationarize(), pool).fit(levels[:-2])
    forecast = forecast_levels(pipeline, 2, exog=levels, conditions={"unemp": 9})
    assert_allclose(forecast.samples[..., 1], 9)
    assert abs(forecast.nowcast()["mean"].item() / levels.iloc[-4, 0] - 1) < 0.02
    assert pool.impute().mean[1:].notna().all(axis=None)
    assert f"== minnesota, with weight {pool.weights_[1]:.2f} ==" in pool.summary()

    pool.save(tmp_path / "pool")
    expected = pool.forecast(1, exog=[0]).samples
    for copy in (load(tmp_path / "pool"), pickle.loads(pickle.dumps(pool))):
        assert_array_equal(copy.forecast(1, exog=[0]).samples, expected)
        assert copy.get_params()["minnesota__lags"] == 1
    assert_array_equal(
        load(tmp_path / "pool").fit(pipeline[0].transform(levels[:-2])).weights_, pool.weights_
    )


def test_evaluate_warm_starts_a_pool_as_it_does_each_member(macro, tmp_path):
    models = {**members(), "pool": ForecastPool(members())}
    result = evaluate(models, macro, start=-3, checkpoint=tmp_path)
    means = result.forecasts.groupby("model")["mean"].apply(np.array)
    assert_allclose(means["pool"], (means["tensor"] + means["minnesota"]) / 2)
    with pytest.raises(ValueError, match="in model 'pool', lags was 2 and is now 3"):
        evaluate(
            {"pool": ForecastPool(members()).set_params(tensor__lags=3)},
            macro,
            start=-3,
            checkpoint=tmp_path,
        )


def test_a_search_reaches_the_members(macro):
    grid = {"tensor__rank": [1, 2], "minnesota": [quick(FlatVAR)]}
    cv, scorer = ExpandingWindowSplit(-2), make_forecast_scorer("alpl")
    search = GridSearchCV(ForecastPool(members()), grid, cv=cv, scoring=scorer).fit(macro)
    best = search.best_estimator_.estimators_
    assert (best.tensor.rank_, type(best.minnesota)) == (
        search.best_params_["tensor__rank"],
        FlatVAR,
    )


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        (ForecastPool([]), "estimators must be"),
        (ForecastPool([quick(), Ridge()]), "estimators must be"),
        (ForecastPool([("a", quick()), ("a", quick())]), "different names"),
        (ForecastPool({"weights": quick()}), "not the pool's parameters"),
        (ForecastPool([quick(), quick(exog=0)]), "the same exog"),
        (ForecastPool([quick()], weights=[1, 2]), "weights must be"),
        (ForecastPool([quick()], weights=[-1]), "weights must be"),
        (ForecastPool([quick()], weights="best"), "weights must be"),
    ],
)
def test_a_bad_pool_is_explained(macro, pool, message):
    with pytest.raises(ValueError, match=message):
        pool.fit(macro)


@pytest.mark.parametrize("form", ["dates", "array", "rescaled"])
def test_scores_go_on_under_a_rolling_window(macro, form):
    def window(first):
        rows = macro[first : first + 50]
        return rows if form == "dates" else rows.to_numpy() * (1 + 1e-9 * first * (form != "array"))

    members = [quick(MinnesotaVAR), quick(MinnesotaVAR, volatility="constant")]
    pool = ForecastPool(members, weights="log_score", n_scored=6, warm_start=True).fit(window(0))
    scorer, before = pool.estimators_.minnesotavar, pool._fit.log_scores
    after = pool.fit(window(2))._fit.log_scores
    assert_allclose(after[:4], before[2:])
    assert after[4, 0] == pytest.approx(np.ravel(scorer.forecast(1).log_density(macro[50:51]))[0])
    assert_allclose(pool.fit(window(2))._fit.log_scores, after)


@pytest.mark.parametrize("first", [0, 5])
def test_a_warm_start_on_a_shorter_array_is_refused_before_its_rows_are_matched(macro, first):
    rows = macro.to_numpy()
    pool = ForecastPool([quick(MinnesotaVAR)], weights="log_score", n_scored=3, warm_start=True)
    with pytest.raises(ValueError, match="the sample is shorter than before"):
        pool.fit(rows[:50]).fit(rows[first : first + 47])


def test_the_shocks_that_a_scenario_needs_follow_the_weights(macro):
    pool = ForecastPool([quick(MinnesotaVAR, lags=1), quick(lags=3)], weights=[1, 3]).fit(macro)
    first, second, pooled = (
        model.forecast(2, conditions={"cpi": 4}).needed_shocks
        for model in (*pool.estimators_.values(), pool)
    )
    assert_allclose(pooled, (first + 3 * second) / 4)
