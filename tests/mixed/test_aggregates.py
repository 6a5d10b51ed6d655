import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktensorvar import FlatVAR, ForecastPool, MinnesotaVAR, load
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import crps, msfe
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels, make_lags
from tests.models import (
    ESTIMATORS,
    mixed_levels,
    published,
    quick,
    quick_auto,
    var_rows,
    with_known_parameters,
)

COEF, IMPACT = np.array([[0.5, 0.1], [0.3, 0.4]]), np.array([[1, 0], [0.8, 0.6]])


def stationary(n_rows=120, how="mean", span=3):
    rows = var_rows(COEF, np.random.default_rng(0).standard_normal((n_rows, 2)) @ IMPACT.T)
    table = pd.DataFrame(rows, pd.period_range("2000-01", periods=n_rows, freq="M"), ["x", "y"])
    return table.assign(y=published(table["y"], how, span))


def by_period(paths, how, span=3):
    parts = paths[:, : paths.shape[1] // span * span].reshape(len(paths), -1, span)
    return parts[..., -1] if how == "last" else getattr(parts, how)(axis=2)


@pytest.mark.parametrize(
    ("kind", "how", "span"),
    list(zip(ESTIMATORS, ["mean", "sum", "last"] * 2, [3, 3, 3, 12, 12, 12], strict=True)),
)
def test_every_imputed_path_gives_the_published_values(kind, how, span):
    table = stationary(240, how, span)
    imputed = quick(kind, aggregates={"y": how}).fit(table).impute()
    found = by_period(imputed.samples[..., 1], how, span)
    assert_allclose(found - table["y"].dropna().to_numpy(), 0, atol=1e-9)
    assert (imputed.std["y"] > 0.1).mean() > 0.6
    assert (imputed.std["x"] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5, 6])
@pytest.mark.filterwarnings("ignore:The series .* look non-stat")
def test_levels_give_the_published_values_under_every_code(how, code):
    table, hidden = mixed_levels(90)
    table["gdp"] = published(hidden, how)
    table.iloc[59, 2] = np.nan
    model = quick_auto(lags=2, n_burn=20, n_draws=16, codes={"gdp": code}, aggregates={"gdp": how})
    found = by_period(model.fit(table[:-1]).impute().samples[..., 2], how)
    known = table["gdp"][2:-1:3].to_numpy()
    assert_allclose((found / known)[:, ~np.isnan(known)], 1, rtol=1e-8)
    quarters = model.forecast(1).resample("Q", how)
    assert quarters.median["gdp"].item() == pytest.approx(table["gdp"].iloc[-1], rel=0.06)


@pytest.mark.slow
def test_hidden_months_come_back_closer_than_by_interpolation_and_inside_their_bands():
    table, hidden = mixed_levels(360)
    imputed = quick_auto(lags=3, n_draws=400).fit(table).impute()
    lower, upper = (own["gdp"] for own in imputed.interval(0.8))
    line = table["gdp"].shift(-1).interpolate(limit_direction="both")
    # Quarters hardly tell how smooth the months are, and the prior makes them rougher than these.
    assert hidden.between(lower, upper).mean() > 0.75
    assert (imputed.mean["gdp"] - hidden).std() < 0.75 * (line - hidden).std()


@pytest.mark.slow
@pytest.mark.study
def test_under_a_model_of_the_true_form_the_bands_cover_at_their_rate():
    # One sample tells little of the hidden series' own noise, so its coverage can be far off.
    model, covered = quick(FlatVAR, lags=1, n_burn=300, n_draws=600, aggregates={"y": "mean"}), []
    for seed in range(96):
        rows = var_rows(COEF, np.random.default_rng(seed).standard_normal((600, 2)) @ IMPACT.T)
        table = pd.DataFrame({"x": rows[:, 0], "y": published(pd.Series(rows[:, 1]))})
        lower, upper = (end["y"] for end in model.fit(table).impute().interval(0.8))
        covered.append((lower < rows[:, 1]) & (rows[:, 1] < upper))
    assert 0.74 < np.mean(covered) < 0.86


@pytest.mark.slow
def test_real_quarters_come_back_from_their_annual_means():
    levels = load_us_macro(levels=True).loc[:"2008", ["realcons", "realinv", "unemp", "realgdp"]]
    hidden = levels["realgdp"]
    model = quick_auto(n_draws=400).fit(levels.assign(realgdp=published(hidden, span=4)))
    lower, upper = (own["realgdp"] for own in model.impute().interval(0.8))
    line = hidden.rolling(4).mean().iloc[3::4].reindex(hidden.index).interpolate().shift(-1)
    line = (line + line.shift(-1)) / 2
    assert hidden.between(lower, upper).mean() > 0.75
    assert np.log(model.impute().mean["realgdp"] / hidden).std() < 0.8 * np.log(line / hidden).std()


def future_moments(start, steps):
    """Of the stacked rows after `start`."""
    inverse = np.linalg.inv(np.eye(2 * steps) - np.kron(np.eye(steps, k=-1), COEF))
    spread = inverse @ np.kron(np.eye(steps), IMPACT)
    return inverse[:, :2] @ COEF @ start, spread @ spread.T


def test_outcomes_are_scored_as_they_are_published():
    table = stationary(123, "sum")
    model = with_known_parameters(table[:120], COEF, IMPACT, 50, aggregates={"y": "sum"})
    forecast, actual = model.forecast(3), table[120:]
    pick = np.array([[0, 0, 0, 0, 1, 0], [0, 1, 0, 1, 0, 1]])
    moments = [future_moments(start, 3) for start in model.impute().samples[:, -1]]
    laws = [stats.multivariate_normal(pick @ m, pick @ v @ pick.T) for m, v in moments]
    joint = np.mean([law.pdf(actual.iloc[-1]) for law in laws])
    alone = np.mean(
        [stats.norm.pdf(actual.iloc[-1, 1], own.mean[1], own.cov[1, 1] ** 0.5) for own in laws]
    )
    assert forecast.log_density(actual).iloc[-1] == pytest.approx(np.log(joint))
    assert forecast.log_density(actual, joint=False).iloc[-1, 1] == pytest.approx(np.log(alone))
    assert msfe(actual, forecast, "y") == pytest.approx(
        (forecast.mean["y"].sum() - actual.iloc[-1, 1]) ** 2
    )
    assert crps(actual, forecast, "y") > 0
    with pytest.raises(ValueError, match="'y' of actual has a value at 2010-01"):
        forecast.log_density(actual.fillna(0))


@pytest.mark.parametrize("as_history", [True, False])
@pytest.mark.slow
def test_a_later_value_is_shared_out_over_the_months_that_were_fitted(as_history):
    table = stationary(120)
    table.iloc[-1, 1] += 3
    known = {"coef": COEF, "impact": IMPACT, "n_draws": 2000, "aggregates": {"y": "mean"}}
    model, last = with_known_parameters(table[:-1], **known), table[-1:]
    if as_history:
        found = model.forecast(1, history=last).mean.iloc[0]
    else:
        found = model.forecast(2, conditions=last).mean.iloc[1]
    rows = table[-18:].to_numpy()
    mean, covariance = future_moments(np.zeros(2), 19)
    seen = np.vstack([np.eye(38)[:36:2], np.kron(np.eye(6, 7), np.tile([0, 1 / 3], 3))[:, :38]])
    values = np.append(rows[:, 0], rows[2::3, 1])
    expected = covariance @ seen.T @ np.linalg.solve(seen @ covariance @ seen.T, values)
    assert_allclose(found, (mean + expected)[-2:], atol=0.03)


@pytest.mark.parametrize("conditions", [{"2015Q1": 255}, {"2015-03": 255}, [np.nan] * 3 + [255]])
@pytest.mark.filterwarnings("ignore:The scenario is implausible")
def test_a_condition_is_on_the_published_value(auto, conditions):
    quarters = auto.forecast(4, conditions={"gdp": conditions}).resample("Q")
    assert quarters.mean.index.astype(str).tolist() == ["2014Q4", "2015Q1"]
    assert_allclose(quarters.samples[:, 1, 2], 255)
    with pytest.raises(ValueError, match="'gdp' at 2015-02, which is not the last row"):
        auto.forecast(4, conditions={"gdp": {"2015-02": 255}})


@pytest.mark.slow
def test_resampling_starts_with_the_first_quarter_that_a_series_lacks(ragged):
    table = ragged[:-1].copy()
    table.iloc[-2, 2] = np.nan
    forecast = quick_auto(lags=2).fit(table).forecast(1)
    quarters = forecast.resample("Q")
    assert quarters.mean.index.astype(str).tolist() == ["2014Q3"]
    assert quarters.mean["jobs"].item() == pytest.approx(table["jobs"][-4:-1].mean())
    lower, upper = (own["gdp"].item() for own in quarters.interval(0.99))
    assert lower < ragged["gdp"].iloc[-3] < upper
    assert forecast.nowcast()["period"].astype(str).tolist() == [
        "2014-07",
        "2014-08",
        "2014-09",
        "2014-10",
    ]


@pytest.mark.parametrize("told", ["model", "Stationarize"])
def test_a_pipeline_differences_by_period_and_comes_back(ragged, auto, told):
    kinds = {own: {"gdp": "mean"} if own == told else None for own in ("model", "Stationarize")}
    stationarize = Stationarize([5, 2, 5], aggregates=kinds["Stationarize"])
    model = quick(MinnesotaVAR, lags=3, n_draws=400, aggregates=kinds["model"])
    pipeline = make_pipeline(stationarize, model).fit(ragged)
    changes = stationarize.transform(ragged)
    assert_allclose(changes["gdp"].dropna(), np.log(ragged["gdp"].dropna()).diff()[1:])
    assert_allclose(stationarize.transform(ragged[100:]), changes[100:])
    assert_allclose(stationarize.inverse_transform(changes), ragged)
    months = np.convolve(model.impute().mean["gdp"], [1, 2, 3, 2, 1])[5:-4:3] / 3
    assert_allclose(months, changes["gdp"][5::3], atol=1e-10)
    ours, theirs = (own.resample("Q") for own in (forecast_levels(pipeline, 1), auto.forecast(1)))
    assert abs(ours.mean - theirs.mean)["gdp"].item() < 0.5 * theirs.std["gdp"].item()


def test_a_step_that_hides_the_differencing_from_the_model_is_refused(ragged):
    scaler = StandardScaler().set_output(transform="pandas")
    steps = Stationarize([5, 2, 5]), scaler, quick(aggregates={"gdp": "mean"})
    with pytest.raises(ValueError, match="not told how Stationarize transformed it"):
        forecast_levels(make_pipeline(*steps).fit(ragged), 2)


@pytest.mark.slow
def test_a_seasonal_quarterly_sum_keeps_its_pattern():
    table, hidden = mixed_levels(243)
    table["gdp"] = published(hidden * np.array([0.9, 1, 1, 1.1])[hidden.index.quarter - 1], "sum")
    model = quick_auto(lags=3, aggregates={"gdp": "sum"}).fit(table[:240])
    found = model.forecast(3).resample("Q", "sum").median["gdp"].item()
    assert found == pytest.approx(table["gdp"].iloc[-1], rel=0.03)
    assert_allclose(
        by_period(model.impute().samples[:9, :, 2], "sum") / table["gdp"][2:240:3].to_numpy(), 1
    )


@pytest.mark.slow
def test_saved_models_and_pools_keep_their_aggregates(ragged, auto, tmp_path):
    members = [quick(kind, aggregates={"y": "sum"}) for kind in ESTIMATORS[1:3]]
    for model in (auto, ForecastPool(members, weights="log_score", n_scored=4).fit(stationary())):
        model.save(tmp_path / "model")
        again = load(tmp_path / "model")
        assert_array_equal(again.forecast(4).samples, model.forecast(4).samples)
        assert_array_equal(again.impute().mean, model.impute().mean)
        assert again.summary() == model.summary()


@pytest.mark.slow
def test_an_evaluation_scores_the_published_values_alone(ragged):
    pipeline = make_pipeline(Stationarize([5, 2, 5]), quick(aggregates={"gdp": "mean"}))
    models = {"auto": quick_auto(lags=2), "pipeline": pipeline}
    cells = evaluate(models, ragged, start="2014-05", horizons=(1, 2), window=120).forecasts
    scored = cells.query("series == 'gdp'").dropna(subset="actual")
    assert set(scored["period"].astype(str)) == {"2014-06", "2014-09"}
    assert_allclose(scored["mean"], scored["actual"], rtol=0.02)
    assert np.isfinite(scored[["log_density", "crps"]]).all(axis=None)


@pytest.mark.slow
def test_auto_var_finds_slower_series_wherever_their_values_stand(ragged, auto):
    assert "Quarterly series, each taken as the mean" in auto.summary()
    early = quick_auto(lags=3, n_burn=300, n_draws=2400).fit(
        ragged.assign(gdp=ragged["gdp"].shift(-2))
    )
    assert "Moved to the last rows of their periods: gdp" in early.summary()
    assert_array_equal(early.forecast(2).samples, auto.forecast(2).samples)


def test_the_six_models_warn_of_a_slower_series_that_is_not_named():
    with pytest.warns(UserWarning, match=r"aggregates=\{'y': 'mean'\}"):
        quick().fit(stationary())


def test_arrays_and_regressors_take_positions():
    table = np.c_[np.arange(120) % 7 == 0, stationary()]
    model = quick(exog=0, aggregates={2: "mean"}).fit(table)
    assert_allclose(
        by_period(model.impute().samples[:1, :, 1], "mean")[0], table[2::3, 2], atol=1e-9
    )
    assert np.isfinite([model.score(table), *model.forecast(2, exog=0).mean.ravel()]).all()


@pytest.mark.parametrize(
    ("change", "aggregates", "message"),
    [
        (
            lambda y: y.shift(-2),
            {"y": "mean"},
            "value at 2000-01, which is not the last row of its quarter",
        ),
        (
            lambda y: y.mask(y.index == "2003-05", 1),
            {"y": "mean"},
            "'y' of X has a value at 2003-05",
        ),
        (lambda y: y.ffill(), {"y": "mean"}, "values at both 2000-03 and 2000-04"),
        (lambda y: y, {"z": "mean"}, "aggregates must be taken from"),
        (lambda y: y, {"y": "median"}, "'mean', 'sum' or 'last'"),
    ],
)
@pytest.mark.parametrize("build", [quick, quick_auto])
def test_values_in_the_wrong_rows_are_named(build, change, aggregates, message):
    table = stationary()
    with pytest.raises(ValueError, match=message):
        build(aggregates=aggregates).fit(table.assign(y=change(table["y"])))


def test_later_tables_and_lag_matrices_are_checked(auto):
    with pytest.raises(ValueError, match="'gdp' of history has a value at 2015-01"):
        auto.forecast(
            1,
            history=pd.DataFrame(
                250.0, pd.period_range("2014-12", "2015-01", freq="M"), ["jobs", "rate", "gdp"]
            ),
        )
    with pytest.raises(ValueError, match="needs the series themselves"):
        quick(aggregates={"y": "mean"}).fit(*make_lags(stationary(), 2))
