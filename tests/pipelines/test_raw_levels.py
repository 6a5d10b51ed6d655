"""Levels as they are published: rounded, standing still, summing to each other, and jumping."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sktensorvar import MinnesotaVAR
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar.datasets import load_us_macro
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import ESTIMATORS, quick

LEVELS = load_us_macro(levels=True)[["realgdp", "unemp", "tbilrate"]][-120:-8]
STEPS = np.arange(len(LEVELS))
# Each kind's table and codes. The last column is the awkward one.
RAW = {
    "a target rate": (LEVELS.assign(tbilrate=(LEVELS["tbilrate"] / 2).round() * 2), [5, 2, 2]),
    "a rounded series in logs": (LEVELS[["realgdp", "unemp"]].round(), [5, 5]),
    "a flat stretch": (
        LEVELS.assign(tbilrate=LEVELS["tbilrate"].where(STEPS % 70 < 35).ffill()),
        [5, 2, 5],
    ),
    "a spread": (LEVELS.assign(spread=LEVELS["unemp"] - LEVELS["tbilrate"]), [5, 2, 2, 1]),
}


def pipeline_of(levels, codes, kind=MinnesotaVAR, **parameters):
    model = quick(kind, **{"n_burn": 500, "n_draws": 500, **parameters})
    return make_pipeline(Stationarize(codes), model).fit(levels)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("data", RAW)
@pytest.mark.filterwarnings("ignore:The shocks to .'spread'", "ignore:The series .'spread'")
@pytest.mark.filterwarnings("error:By step")
def test_raw_levels_get_sober_bands_that_hold_their_means(kind, data):
    levels, codes = RAW[data]
    forecast = forecast_levels(pipeline_of(levels, codes, kind), 8)
    lower, upper = forecast.interval()
    assert ((lower < forecast.mean) & (forecast.mean < upper)).all(axis=None)
    assert (upper - lower < 2 * np.ptp(levels, axis=0)).all(axis=None)


def test_the_papers_priors_remain_and_do_collapse():
    with pytest.warns(UserWarning, match=r"\['tbilrate'\] have almost no variance"):
        paper = pipeline_of(*RAW["a target rate"], volatility_floor=None, n_burn=2000)[-1]
    floored = pipeline_of(*RAW["a target rate"])[-1]
    sigmas = [model.posterior_.draws("sv_sigma")[:, 2].mean() for model in (floored, paper)]
    assert sigmas[0] < 1 < 3 < sigmas[1]


@pytest.mark.parametrize("code", [6, 7])
@pytest.mark.parametrize("floor", [0.01, None])
def test_a_second_difference_after_a_jump_stays_finite_and_the_warning_names_its_code(code, floor):
    levels = LEVELS.assign(
        reserves=LEVELS["realgdp"][::-1].to_numpy() * np.where(STEPS > 109, 20, 1)
    )
    with warnings.catch_warnings(action="ignore"):
        pipeline = pipeline_of(levels, [5, 2, 2, code], volatility_floor=floor, errors="student_t")
    # Whether the jump leaves a chain with wild draws is chance, so some are made so.
    fit_of(pipeline[-1]).draws.stored["lag_coef"][::50, 3, 3] = 1.2
    with pytest.warns(UserWarning, match=rf"\['reserves'\] under code {code}.* use code 5 or 2"):
        table = forecast_levels(pipeline, 40).to_frame()
    assert np.isfinite(table.iloc[:, 3:]).all(axis=None)


def test_future_shocks_are_at_most_five_times_as_wide_as_high_ones():
    series = np.random.default_rng(0).standard_t(2.5, 300)
    model = quick(MinnesotaVAR, errors="student_t", volatility="constant", n_draws=2000).fit(series)
    variances = model.forecast(1)._distribution.variances[0, :, 0] * series[2:].var()
    usual = np.maximum(
        model.posterior_.draws("last_log_variance"), model.posterior_.log_variance[0]
    )
    assert (variances / np.exp(usual[:, 0])).max() == pytest.approx(25)


def test_a_price_that_has_grown_wild_keeps_its_mean_inside_its_band():
    # Shocks of one size each, since a few chance ones at the end could double the last volatility.
    changes = np.random.default_rng(0).choice([-1, 1], 200) * np.geomspace(0.005, 0.3, 200)
    changes[1:] += 0.4 * changes[:-1]
    forecast = forecast_levels(pipeline_of(np.exp(changes.cumsum())[:, None], 5, n_draws=4000), 16)
    assert (forecast.mean < forecast.quantile(0.9)).all()


def test_paths_stop_at_their_bounds_and_other_series_respond_as_in_autovar():
    pipeline, bounds = (
        pipeline_of(LEVELS, [5, 2, 2]),
        {"tbilrate": (0.5, 17), "realgdp": (None, 14300)},
    )
    free, bounded = forecast_levels(pipeline, 12), forecast_levels(pipeline, 12, bounds=bounds)
    limits = [-np.inf, -np.inf, 0.5], [14300, np.inf, 17]
    clipped = np.clip(free.samples, *limits)
    assert_array_equal(bounded.samples, np.clip(bounded.samples, *limits))
    # A path is as it was until its first step at a bound, and then unemployment differs too.
    has_met = np.logical_or.accumulate((clipped != free.samples).any(axis=2), axis=1)
    assert_allclose(bounded.samples[:, 0], clipped[:, 0])
    assert_allclose(bounded.samples[~has_met], free.samples[~has_met])
    differs = ~np.isclose(bounded.samples[:, -1, 1], free.samples[:, -1, 1], rtol=1e-9)
    assert_array_equal(differs, has_met[:, -2])
    assert 0 < differs.mean() < 1
    assert_allclose((bounded.mean - bounded.samples.mean(axis=0)) / free.std, 0, atol=0.2)
    with pytest.raises(ValueError, match=r"'tbilrate' of conditions is 0 at 2007Q4, outside"):
        forecast_levels(pipeline, 1, conditions={"tbilrate": 0}, bounds=bounds)
    with pytest.warns(UserWarning, match="'tbilrate' of X was outside its bounds at 20"):
        forecast_levels(pipeline, 1, bounds={"tbilrate": (2, None)})
