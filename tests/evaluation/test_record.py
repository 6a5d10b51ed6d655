"""Tests of `evaluate` with benchmarks, outside forecasts, units and vintages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

from sktensorvar import MinnesotaVAR
from sktensorvar._cli import main
from sktensorvar._evaluation.hypotheses import clark_west, diebold_mariano, mincer_zarnowitz
from sktensorvar.model_selection import evaluate
from tests.models import mixed_levels, quick, quick_auto
from tests.rounds.conftest import UNITS, in_units, quarterly_levels

LEVELS = quarterly_levels("Q-MAR")
GROWTH = LEVELS.assign(**{name: in_units(LEVELS[name], word, 4) for name, word in UNITS.items()})


def means(result, model, column="mean"):
    table = result.forecasts.query("model == @model")
    return table.pivot(index=["origin", "period"], columns="series", values=column)


@pytest.fixture
def staff():
    """Return noisy outside forecasts, with text labels and missing values."""
    pairs = [(origin, origin + step) for origin in LEVELS.index[-40:-2] for step in (1, 2)]
    values = GROWTH.loc[[period for _, period in pairs], ["cpi", "gdp"]].to_numpy()
    values = values + np.random.default_rng(0).normal(0.5, 0.5, values.shape)
    values[::5, 0] = np.nan
    index = pd.MultiIndex.from_tuples([(str(a), str(b)) for a, b in pairs])
    return pd.DataFrame(values, index, ["cpi", "gdp"]).drop(index[6:8])


def test_the_benchmarks_are_those_of_the_units_scored():
    models = {"walk": "random_walk", "ar": ("ar", ["cpi"])}
    result = evaluate(models, LEVELS, start=-3, horizons=(1, 3), units=UNITS)
    known = GROWTH[:-3].dropna(subset="cpi")
    first = means(result, "walk").loc[known.index[-1], LEVELS.columns]
    assert_allclose(first, known.iloc[[-1, -1]])
    actual = means(result, "walk", "actual").loc[known.index[-1], LEVELS.columns]
    assert_allclose(actual, GROWTH.iloc[[-3, -1]])
    order = ar_select_order(known.cpi.to_numpy(), 4, "bic").ar_lags
    theirs = AutoReg(known.cpi.to_numpy(), order).fit()
    assert_allclose(means(result, "ar")["cpi"][:2], theirs.forecast(3)[::2])
    spread = np.sqrt(
        3 * np.mean(known.rate.reindex(LEVELS.index[:-3]).fillna(LEVELS.rate).diff() ** 2)
    )
    density = stats.norm.logpdf(GROWTH.rate.iloc[-1], known.rate.iloc[-1], spread)
    assert_allclose(means(result, "walk", "log_density")["rate"].iloc[1], density)


def test_a_benchmark_of_a_quarterly_series_among_months_steps_by_quarters():
    table, units = mixed_levels()[0], {"gdp": "annualized"}
    models = {"walk": ("random_walk", "gdp"), "ar": ("ar", "gdp")}
    monthly = evaluate(models, table, start=-5, horizons=(2, 5), step=9, units=units)
    quarters = table.dropna().set_axis(table.dropna().index.asfreq("Q"))
    quarterly = evaluate(models, quarters, start=-2, horizons=(1, 2), step=9, units=units)
    assert_allclose(monthly.summary(), quarterly.summary())


def test_outside_forecasts_are_compared_where_both_have_one(staff):
    models = {"staff": staff, "walk": ("random_walk", ["gdp", "cpi"])}
    result = evaluate(models, LEVELS, horizons=(1, 2), units=UNITS)
    assert_allclose(means(result, "staff").dropna(how="all")[staff.columns], staff)
    errors = {
        name: (means(result, name) - means(result, name, "actual"))["cpi"][::2] for name in models
    }
    shared = pd.DataFrame(errors).dropna() ** 2
    ratios = result.by_series(relative_to="walk").loc["staff", 1, "cpi"]
    assert_allclose(
        ratios[["msfe", "n_origins"]], [shared.staff.mean() / shared.walk.mean(), len(shared)]
    )
    assert result.summary().loc[("staff", 1), "n_origins"] == len(shared)
    assert result.compare("staff", "walk").loc[(1, "msfe"), "n_origins"] == len(shared)


def test_bias_and_efficiency_are_those_of_a_regression(staff):
    result = evaluate({"staff": staff}, LEVELS, units=UNITS)
    table = result.forecasts.query("series == 'cpi'").dropna(subset="mean")
    errors = table["actual"] - table["mean"]
    test = stats.ttest_1samp(errors, 0)
    assert_allclose(result.bias().loc["staff", 1, "cpi"][:3], [errors.mean(), *test])
    line = sm.OLS(table["actual"], sm.add_constant(table["mean"])).fit()
    found = result.efficiency().loc["staff", 1, "cpi"]
    assert_allclose(found[["intercept", "slope"]], line.params)
    assert found["p_value"] < 0.01


def test_clark_and_wests_gain_is_their_adjusted_loss():
    result = evaluate({"walk": "random_walk", "ar": "ar"}, LEVELS, start=-30, units=UNITS)
    large, small = (means(result, name)["gdp"] for name in ("ar", "walk"))
    actual = GROWTH.gdp[-30:].to_numpy()
    gains = (actual - small) ** 2 - (actual - large) ** 2 + (small - large) ** 2
    expected = gains.mean(), *stats.ttest_1samp(gains, 0, alternative="greater"), 30
    assert_allclose(result.clark_west("ar", "walk", "gdp").loc[1], expected)


@pytest.mark.slow
@pytest.mark.parametrize("overlap", [1, 4])
def test_true_hypotheses_are_rejected_at_about_the_stated_rate(overlap):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(1000):
        errors = np.convolve(rng.normal(size=59 + overlap), np.ones(overlap), "valid")
        errors[rng.random(60) < 0.1] = np.nan
        forecast = np.convolve(rng.normal(size=65), np.ones(6), "valid")
        found = (
            diebold_mariano(errors, overlap),
            mincer_zarnowitz(forecast + errors, forecast, overlap),
            clark_west(errors[:, None], forecast[:, None], np.zeros((60, 1)), overlap),
        )
        rejected.append([figures[-1] < 0.1 for figures in found])
    assert_allclose(np.mean(rejected, axis=0), 0.1, atol=0.06)


@pytest.mark.slow
def test_a_model_is_scored_in_units_from_each_vintages_own_levels(tmp_path):
    vintages = {str(LEVELS.index[-k - 1]): LEVELS[k:-k] * [0.5 * k, 1, 1] for k in (2, 3)}
    vintages[str(LEVELS.index[-3])].iloc[-1, 0] = np.nan
    given = {"units": UNITS, "vintages": vintages, "horizons": (1, 2), "checkpoint": tmp_path}
    result = evaluate({"auto": quick_auto()}, LEVELS, **given)
    for origin, table in vintages.items():
        expected = quick_auto().fit(table).forecast(2, units=UNITS)
        assert_allclose(means(result, "auto").loc[origin, LEVELS.columns], expected.mean)
    densities = means(result, "auto", "log_density").notna().all()
    assert densities.to_dict() == {"gdp": False, "cpi": False, "rate": True}
    for change in ({"units": "yoy"}, {"vintages": {key: 2 * v for key, v in vintages.items()}}):
        with pytest.raises(ValueError, match=r"units was|vintages differ"):
            evaluate({"auto": quick_auto()}, LEVELS, **given | change)


@pytest.mark.slow
def test_monthly_vintages_are_scored_by_quarter():
    months, units = mixed_levels()[0], {"gdp": "annualized", "jobs": "yoy"}
    quarters = months.groupby(months.index.asfreq("Q")).mean()[-20:]
    vintage, models = months[:-5], {"auto": quick_auto(), "walk": "random_walk"}
    result = evaluate(models, quarters, horizons=(1, 2), units=units, vintages={"2014Q2": vintage})
    expected = quick_auto().fit(vintage).forecast(5, units=units).resample("Q").mean
    assert_allclose(means(result, "auto")[months.columns], expected, atol=0.02)
    assert_allclose(means(result, "walk")["gdp"], in_units(quarters.gdp, "annualized", 4).iloc[-3])


def test_a_regressor_is_scored_in_units():
    levels, growth = (
        evaluate({"a": LinearRegression()}, LEVELS, start=-1, units=units)
        for units in (None, UNITS)
    )
    expected = 100 * (means(levels, "a")["cpi"] / LEVELS.cpi.iloc[-5] - 1)
    assert_allclose(means(growth, "a")["cpi"], expected)


@pytest.mark.slow
def test_quarters_dated_by_their_first_month_mean_the_same():
    last = mixed_levels()[0]
    first = last.assign(gdp=last.gdp.shift(-2))
    scores = [
        evaluate({"a": quick_auto()}, t, start=-3, horizons=3).summary() for t in (first, last)
    ]
    assert_allclose(*scores)
    models = [quick_auto().fit(table[:-6]) for table in (first, last)]
    pairs = list(zip(models, (first, last), strict=True))
    assert_allclose(*(model.forecast(2, history=table[-6:]).mean for model, table in pairs))
    assert_allclose(*(model.predict(table[-6:]) for model, table in pairs))
    assert_allclose(*(model.news(table, "gdp", "2015Q1").after for model, table in pairs))
    # This fit ends within a quarter whose value it has.
    late = quick_auto().fit(first[:-5]).forecast(2, history=first[-5:]).mean
    assert_allclose(late, models[1].forecast(2, history=last[-6:]).mean, rtol=0.005, atol=0.03)


def test_a_checkpoint_tells_models_apart_by_their_memories(macro, tmp_path):
    evaluate({"a": quick(MinnesotaVAR)}, macro, start=-1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="memory was the default"):
        evaluate({"a": quick(MinnesotaVAR, memory=(8,))}, macro, start=-1, checkpoint=tmp_path)


def test_mistakes_are_named(staff):
    for models, arguments, message in [
        ({"a": "arima"}, {"start": -2}, "'random_walk', 'ar' or a table"),
        ({"a": "ar"}, {}, "needs start"),
        ({"a": "ar"}, {"vintages": {"2018Q1": LEVELS}}, "would see what it is to forecast"),
        ({"a": "ar"}, {"vintages": {"2018": LEVELS[:-12]}}, "not one row of Y"),
        ({"a": staff.droplevel(0)}, {}, r"index of \(origin, period\)"),
        ({"a": pd.concat([staff, staff[:1]])}, {}, "has two rows"),
        ({"a": staff.add_prefix("x")}, {}, "columns of model 'a'"),
        ({"a": staff}, {"horizons": 3}, "has no forecast for"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(models, LEVELS, units=UNITS, **arguments)
    in_levels = staff.assign(gdp=LEVELS.gdp.iloc[-20])
    with pytest.warns(UserWarning, match=r"\['gdp'\] in levels"):
        evaluate({"a": in_levels}, LEVELS, units=UNITS)


@pytest.mark.slow
def test_the_command_scores_outside_forecasts_on_vintages(staff, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LEVELS.to_parquet("now.parquet")
    staff.rename_axis(["Origin", "Period"]).to_csv("staff.csv")
    vintages = {LEVELS.index[-k - 1]: LEVELS[:-k] * 1.1 for k in range(3, 9)}
    for origin, table in vintages.items():
        table.to_parquet(f"{origin}.parquet")
    flags = ["--models", "random-walk,ar", "--units", "gdp=annualized,cpi=yoy", "--horizons", "1"]
    flags += ["--outside", "staff.csv", "--vintages", *(f"{key}.parquet" for key in vintages)]
    assert main(["compare", "now.parquet", *flags]) == 0
    result = evaluate(
        {"walk": "random_walk", "staff": staff}, LEVELS, units=UNITS, vintages=vintages
    )
    ratio = result.by_series(relative_to="walk").loc[("staff", 1, "gdp"), "msfe"]
    assert f" {ratio:.3g} " in capsys.readouterr().out.partition("The losses of staff")[2]
