"""Series that nearly repeat others get equations of their own, and stay part of one VAR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import FlatVAR, MinnesotaVAR, OwnLagTensorVAR, load
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, mean_paths, quick, simulate

NOISE = 0.05


def gap_of(rows):
    """What the identity leaves: real is a less b, and half of the last d."""
    return rows[..., 1:, 1] - rows[..., 1:, 0] + rows[..., 1:, 2] - 0.5 * rows[..., :-1, 4]


@pytest.fixture
def table():
    series = simulate(200, 0)[0]
    table = pd.DataFrame(series / series.std(axis=0), columns=list("abcd"))
    noise = NOISE * np.random.default_rng(1).standard_normal(len(table))
    table.insert(1, "real", table.a - table.b + 0.5 * table.d.shift() + noise)
    return table[1:].reset_index(drop=True)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_one_series_of_a_near_identity_is_found_and_forecasts_keep_it(kind, table):
    model = quick(kind, n_burn=200, n_draws=200).fit(table)
    assert model.satellites_ in (["real"], ["a"], ["b"])
    assert f"other series: {model.satellites_[0]}" in model.summary()
    assert 0.7 * NOISE < np.median(np.abs(gap_of(model.forecast(6).samples))) / 0.6745 < 1.4 * NOISE


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_all_results_are_those_of_the_var_that_the_draws_imply(kind, table):
    model = quick(kind, satellites=["real", "c"]).fit(table)
    assert model.satellites_ == ["real", "c"]
    assert_allclose(model.coef_, model.posterior_.draws("coef").mean(axis=0), atol=1e-10)
    assert_allclose(model.forecast(5).mean, mean_paths(model, table[-2:], 5).mean(axis=0))
    X, y = make_lags(table, 2)
    assert_allclose(model.predict(table)[2:], X @ model.coef_.T + model.intercept_)
    residuals = (y - model.predict(table)[2:]).to_numpy()
    shocks = residuals @ model.posterior_.draws("contemporaneous").mean(axis=0).T
    assert shocks[:, 1].std() == pytest.approx(NOISE, rel=0.25)


def test_a_flat_var_with_satellites_is_still_least_squares(table):
    model = quick(FlatVAR, volatility="constant", n_draws=4000).fit(table)
    X, y = make_lags(table, 2)
    fitted = np.c_[X, np.ones(len(X))] @ np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]
    assert model.satellites_
    assert_allclose(model.predict(table)[2:], fitted, atol=0.05)


@pytest.mark.parametrize("name", ["real", "a"])
def test_a_gap_is_filled_by_the_identity_from_either_side(name, table):
    holed = table.copy()
    holed.loc[100, name] = np.nan
    cell = quick(satellites="real", n_burn=200).fit(holed).impute().to_frame().iloc[0]
    assert abs(cell["mean"] - table.loc[100, name]) < 4 * NOISE
    assert cell["std"] < 2 * NOISE


def test_a_steady_state_far_from_the_mean_does_not_turn_an_identity_into_its_difference(table):
    model = quick(satellites="real", memory=(4,), steady_state={"a": 1.5}, n_burn=200).fit(table)
    assert np.abs(gap_of(model.forecast(40).mean.to_numpy())).max() < NOISE / 2


@pytest.mark.parametrize("n_series", [6, 30])
def test_series_that_a_strong_factor_of_the_past_drives_are_no_satellites(n_series):
    table = np.random.default_rng(0).normal(size=(200, n_series))
    table[1:, 1:] += 6 * table[:-1, :1]
    assert quick(MinnesotaVAR).fit(table).satellites_ == []


def test_unrelated_series_are_no_satellites_even_after_a_crisis():
    table = np.random.default_rng(0).standard_normal((120, 12))
    table[[100, 101]] += [[-30], [25]]
    assert quick(MinnesotaVAR).fit(table).satellites_ == []


@pytest.mark.parametrize("off", [{"satellites": None}, {"covariance": "order_invariant"}])
def test_the_papers_models_have_none(off, table):
    assert quick(**off).fit(table).satellites_ == []


def test_an_exogenous_series_is_never_chosen(table):
    assert quick(block_exogenous=["real", "a"]).fit(table).satellites_ == ["b"]


def test_they_survive_a_file_and_a_warm_start_goes_on_exactly(table, tmp_path):
    whole = quick(OwnLagTensorVAR, rank=2, n_draws=40).fit(table)
    quick(OwnLagTensorVAR, rank=2, n_draws=20).fit(table).save(tmp_path / "model")
    model = load(tmp_path / "model").set_params(warm_start=True, n_burn=0).fit(table)
    assert_array_equal(model.satellites_, whole.satellites_)
    assert_allclose(model.posterior_.draws("coef"), whole.posterior_.draws("coef")[20:], atol=1e-6)
    with pytest.raises(ValueError, match="satellites changed from"):
        model.set_params(satellites=None).fit(table)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"satellites": "nominal"}, "satellites must be taken from"),
        ({"satellites": ["a", "real", "b", "c", "d"]}, "leaves none"),
        ({"satellites": "real", "block_exogenous": "real"}, "cannot be satellites"),
        ({"satellites": "real", "covariance": "order_invariant"}, "need covariance='cholesky'"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(parameters, message, table):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(table)
