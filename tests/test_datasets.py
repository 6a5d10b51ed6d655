import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar.datasets import load_us_macro, make_tensor_var
from sktensorvar.preprocessing import make_lags


def test_the_bundled_data_are_quarterly_changes():
    Y = load_us_macro()
    assert Y.index.equals(pd.period_range("1959Q2", "2009Q3", freq="Q"))
    assert Y["realgdp"].iloc[0] == pytest.approx(400 * np.log(2778.801 / 2710.349))
    assert Y["unemp"].iloc[0] == pytest.approx(5.1 - 5.8)
    assert Y.apply(pd.Series.autocorr).max() < 0.8


def test_least_squares_on_a_long_simulation_finds_the_stated_truth():
    Y, truth = make_tensor_var(4, rank=2, n_samples=50_000, random_state=0)
    X, y = make_lags(Y, 3)
    assert_allclose(np.linalg.lstsq(X, y)[0].T, truth.coef, atol=0.02)
    assert_allclose(np.cov((y - X @ truth.coef.T).T), np.eye(4), atol=0.03)
    tensor = np.einsum("ir,jr,pr->ipj", truth.response, truth.predictor, truth.temporal)
    assert_allclose(truth.coef, tensor.reshape(4, 12))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_series", "rank", "lags"), [(1, 1, 1), (10, 3, 3), (20, 5, 3), (50, 10, 3), (20, 12, 3)]
)
def test_simulations_are_stable_and_seeded(n_series, rank, lags):
    Y, truth = make_tensor_var(n_series, rank, lags, random_state=0)
    companion = np.vstack([truth.coef, np.eye(n_series * (lags - 1), n_series * lags)])
    assert np.abs(np.linalg.eigvals(companion)).max() < 1
    assert_array_equal(Y, make_tensor_var(n_series, rank, lags, random_state=0)[0])


def test_a_lag_matrix_holds_the_rows_before_each_target(macro):
    X, y = make_lags(macro, 2)
    pd.testing.assert_frame_equal(y, macro[2:])
    expected = pd.concat([macro.shift(lag).add_suffix(f"_lag{lag}") for lag in (1, 2)], axis=1)
    pd.testing.assert_frame_equal(X, expected[2:])
    with pytest.raises(ValueError, match="too few rows for lags=80"):
        make_lags(macro, 80)
