import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler

from sktensorvar import MinnesotaVAR
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import alpl, crps, make_forecast_scorer, msfe
from sktensorvar.model_selection import ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import ESTIMATORS, quick

pytestmark = pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
CODES = {"tbilrate": 1, "unemp": 2, "pop": 3, "realinv": 4, "realgdp": 5, "cpi": 6, "m1": 7}


@pytest.fixture
def levels():
    table = load_us_macro(levels=True)[list(CODES)][-90:-10]
    table.attrs["codes"] = CODES
    return table


def pipeline_of(kind=MinnesotaVAR, *between, **parameters):
    return make_pipeline(Stationarize(), *between, quick(kind, **parameters))


@pytest.mark.parametrize("kind", ESTIMATORS)
# The heaviest tails would reach the ceiling that only forecasts in levels have.
@pytest.mark.parametrize(
    "options",
    [{}, {"errors": "student_t", "fit_intercept": False, "volatility_floor": None}],
    ids=str,
)
def test_the_paths_of_levels_are_the_models_paths_summed(levels, kind, options):
    stationarize, model = pipeline = pipeline_of(kind, **options).fit(levels)
    expected = stationarize.inverse_transform(model.forecast(3).samples)
    forecast = forecast_levels(pipeline, 3)
    assert forecast.mean.index[0] == levels.index[-1] + 1
    assert_allclose(forecast.samples, expected, rtol=1e-8, atol=1e-9)
    assert_allclose(stationarize.inverse_transform(model.forecast(3)).median, forecast.median)


@pytest.mark.slow
def test_moments_bands_and_scores_are_those_of_the_paths(levels):
    forecast = forecast_levels(
        pipeline_of(n_draws=16_000, volatility="constant").fit(levels[:-4]), 4
    )
    paths, sd = forecast.samples, forecast.samples.std(axis=0)
    assert_allclose((forecast.mean - paths.mean(axis=0)) / sd, 0, atol=0.06)
    assert_allclose(forecast.std, sd, rtol=0.1)
    for q in (0.05, 0.5, 0.95):
        assert_allclose((paths < forecast.quantile(q).to_numpy()).mean(axis=0), q, atol=0.025)
    actual = levels[-4:].to_numpy()
    losses = np.abs(paths - actual).mean(axis=0) - np.abs(paths - paths[::-1]).mean(axis=0) / 2
    assert_allclose(
        [crps(actual, forecast, name) for name in CODES], losses.mean(axis=0), rtol=0.08
    )


@pytest.mark.parametrize("step", [0, 2])
def test_the_density_of_a_level_integrates_to_its_quantiles(levels, step):
    forecast = forecast_levels(pipeline_of(n_draws=2000).fit(levels), 3)
    lower, upper = (end[step : step + 1] for end in forecast.interval(0.8))
    grid = [lower + share * (upper - lower) for share in np.linspace(0, 1, 21)]
    densities = np.exp([forecast.log_density(row, joint=False).iloc[0] for row in grid])
    masses = integrate.simpson(densities, x=np.vstack(grid), axis=0)
    assert_allclose(masses[:-1], 0.8, atol=1e-3)
    assert_allclose(masses[-1], np.nan if step else 0.8, atol=0.03)


def test_the_joint_density_one_step_ahead_gains_the_jacobian(levels):
    stationarize, model = pipeline = pipeline_of().fit(levels[:-1])
    inner = model.forecast(1).log_density(stationarize.transform(levels[-1:]))
    slopes = np.log(levels[["realinv", "realgdp", "cpi"]].iloc[-1]).sum() + np.log(
        levels["m1"].iloc[-2]
    )
    assert_allclose(forecast_levels(pipeline, 1).log_density(levels[-1:]), inner - slopes)


def test_a_ragged_end_is_summed_from_each_draws_nowcast(levels):
    ragged = levels.copy()
    ragged.iloc[-1] = ragged.iloc[-4:, 1:3] = np.nan
    ragged.iloc[-1, 0] = 5.0
    _, model = pipeline = pipeline_of().fit(ragged)
    paths = np.concatenate([model.impute().samples[:, -4:], model.forecast(2).samples], axis=1)
    expected = Stationarize().fit(levels[:-4]).inverse_transform(paths)
    forecast = forecast_levels(pipeline, 2)
    assert_allclose(forecast.samples, expected[:, 4:], rtol=1e-8)
    assert_allclose(forecast.nowcast()["mean"], expected[:, :4].mean(axis=0)[ragged[-4:].isna()])


def test_after_a_hole_the_forecast_starts_from_the_last_level(levels):
    holed = levels.copy()
    holed.iloc[-2] = np.nan
    complete, forecast = (
        forecast_levels(pipeline_of(n_draws=500).fit(Y), 1) for Y in (levels, holed)
    )
    assert_allclose((forecast.median - complete.median) / forecast.std, 0, atol=1)
    assert forecast.nowcast().empty


def test_history_and_regressors_are_given_in_levels(levels):
    stationarize, model = pipeline = pipeline_of(exog=["cpi", "unemp"]).fit(levels[:-4])
    later = stationarize.transform(levels[-4:])
    inner = model.forecast(2, history=later[:2], exog=later).samples
    series = levels.drop(columns=["cpi", "unemp"])
    forecast = forecast_levels(pipeline, 2, history=levels[-4:-2], exog=levels)
    assert_allclose(
        forecast.samples, Stationarize().fit(series[:-2]).inverse_transform(inner), 1e-8
    )


def test_scalers_and_selectors_may_stand_beside_stationarize(levels):
    chosen = ["cpi", "unemp"]
    select = make_column_transformer(("passthrough", chosen), verbose_feature_names_out=False)
    select.set_output(transform="pandas")
    models = {
        "pair": (pipeline_of(), chosen),
        "before": make_pipeline(select, *pipeline_of()),
        "after": pipeline_of(MinnesotaVAR, select),
    }
    scores = evaluate(models, levels, start=-1).summary()
    assert_allclose(scores, scores.iloc[[0, 0, 0]])
    # Short chains, because the rounding that a scaler brings grows with each sweep.
    plain, scaled = (
        forecast_levels(pipeline_of(MinnesotaVAR, *steps, n_burn=3, n_draws=5).fit(levels), 2)
        for steps in ([], [StandardScaler()])
    )
    assert_allclose(scaled.samples, plain.samples, rtol=1e-5)
    with pytest.raises(ValueError, match="select or rescale columns"):
        forecast_levels(
            pipeline_of(MinnesotaVAR, QuantileTransformer(n_quantiles=20)).fit(levels), 1
        )


def test_evaluate_and_scorers_score_the_levels(levels, tmp_path):
    levels = levels.drop(columns="m1")
    forecast = forecast_levels(pipeline_of().fit(levels[:-2]), 2)
    expected = msfe(levels[-1:], forecast), alpl(levels[-1:], forecast)
    models = {"var": pipeline_of(), "drift": make_pipeline(Stationarize(), DummyRegressor())}
    result = evaluate(models, levels, start=-2, horizons=2, checkpoint=tmp_path)
    assert_allclose(result.summary().loc[("var", 2), ["msfe", "alpl"]], expected)
    drift = result.forecasts.set_index(["model", "series"]).loc[("drift", "unemp"), "mean"]
    assert_allclose(drift, levels["unemp"].iloc[-3] + 2 * levels["unemp"].diff()[7:-2].mean())
    cv, scorer = ExpandingWindowSplit(-2, horizon=2), make_forecast_scorer("alpl", 2)
    assert_allclose(cross_val_score(pipeline_of(), levels, cv=cv, scoring=scorer), expected[1])

    levels.attrs["codes"] = {**CODES, "cpi": 5}
    with pytest.raises(ValueError, match="cpi was 6 and is now 5"):
        evaluate(models, levels, start=-2, horizons=2, checkpoint=tmp_path)


def test_levels_that_the_model_was_not_fitted_on_are_refused(levels):
    model = pipeline_of().fit(levels[:-1])[-1]
    with pytest.raises(ValueError, match="not fitted on the output of this Stationarize"):
        forecast_levels(make_pipeline(Stationarize().fit(levels), model), 1)
    with pytest.raises(ValueError, match="must have a Stationarize step"):
        forecast_levels(model, 1)
