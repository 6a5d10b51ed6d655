import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import FlatVAR, load
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, quick, simulate

CLEAN = simulate(200, 0)[0]
SD = CLEAN.std(axis=0)


def with_jumps(*rows):
    table = CLEAN.copy()
    table[list(rows), :2] += 30 * SD[:2] * [1, -1]
    return table


def fitted(table, kind=FlatVAR, **parameters):
    return quick(kind, **{"outliers": True, "n_burn": 300, "n_draws": 300, **parameters}).fit(table)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("errors", ["normal", "student_t"])
def test_outliers_are_found_and_the_last_one_does_not_echo(kind, errors):
    model = fitted(with_jumps(100, 199), kind, errors=errors)
    found = np.argwhere(model.posterior_.outlier_probability > 0.9)
    assert_array_equal(found, [[98, 0], [98, 1], [197, 0], [197, 1]])
    assert (np.abs(model.forecast(2).mean - CLEAN.mean(axis=0)) < 2.5 * SD).all()


def test_without_the_option_the_last_one_echoes():
    model = fitted(with_jumps(199), outliers=False, errors="student_t")
    assert (np.abs(model.forecast(1).mean - CLEAN.mean(axis=0)) > 5 * SD).any()
    assert not model.posterior_.outlier_probability.any()


def test_the_coefficients_are_nearly_those_of_the_clean_data():
    clean = fitted(CLEAN, outliers=False)
    spread = clean.posterior_.draws("coef").std(axis=0)
    assert (np.abs(fitted(with_jumps(50, 51, 120)).coef_ - clean.coef_) < spread).all()


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.slow
def test_an_outlier_in_history_counts_as_a_missing_value_would(gap):
    model, table = fitted(CLEAN[:197], n_draws=1000), CLEAN.copy()
    # One series alone, since several that jump at once may be a crisis, which moves all of them.
    table[199, 0] += 30 * SD[0]
    table[198, 2] = np.nan if gap else table[198, 2]
    forecast = model.forecast(2, history=table[197:])
    table[199, 0] = np.nan
    expected = model.forecast(2, history=table[197:])
    assert_allclose((forecast.mean - expected.mean) / expected.std, 0, atol=0.4)
    assert_allclose(forecast.std, expected.std, rtol=0.3)


def test_predictions_do_not_pass_outliers_on():
    table = with_jumps(100, 190)
    model = fitted(table[:180])
    for rows in (table[:180], table[180:]):
        assert np.nanmax(np.abs(model.predict(rows) - CLEAN.mean(axis=0)) / SD) < 4


def test_the_baseline_of_a_decomposition_takes_the_outliers():
    table = with_jumps(100)
    parts = fitted(table).historical_decomposition(max_draws=20).mean
    assert_allclose(parts.sum(axis=2), table[2:])
    assert parts[98, 0, -1] > 25 * SD[0]


def test_a_saved_model_keeps_its_outliers_and_a_warm_start_finds_new_and_moved_ones(tmp_path):
    table = with_jumps(100, 179, 190)
    model = fitted(table[:180], warm_start=True)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert_array_equal(loaded.forecast(2).samples, model.forecast(2).samples)
    for first in (0, 15):
        chances = (
            load(tmp_path / "model")
            .set_params(n_burn=5)
            .fit(table[first:])
            .posterior_.outlier_probability
        )
        assert_array_equal(np.flatnonzero(chances[:, 0] > 0.9) + first + 2, [100, 179, 190])


def test_rows_out_of_order_are_refused():
    X, y = make_lags(CLEAN, 2)
    with pytest.raises(ValueError, match="outliers=True needs"):
        quick(outliers=True).fit(X[::-1], y[::-1])
