import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._kernels.contemporaneous import UnrestrictedRows
from sktensorvar._kernels.streams import Stream
from tests.kernels import twins


@pytest.mark.parametrize(("n_series", "n_rows"), [(1, 5), (3, 16), (11, 7), (19, 43)])
def test_each_row_of_a_full_h_is_drawn_given_the_inverse_of_the_latest_rows(n_series, n_rows):
    problem = twins.Problem(n_series, n_rows, triangular=False)
    expected, stream, E = problem.H.copy(), Stream(0), problem.targets
    for k, weights in enumerate(problem.weights):
        factor = np.linalg.cholesky(E * weights @ E.T + np.eye(n_series))
        v = np.linalg.solve(factor, np.linalg.inv(expected)[:, k])
        v /= np.linalg.norm(v)
        along, noise = np.sqrt(stream.gamma((n_rows + 1) / 2, 0.5)), twins.normals(stream, n_series)
        row = np.linalg.solve(factor.T, along * v + noise - v * (v @ noise))
        expected[k] = row * np.sign(row[k])
    UnrestrictedRows(problem.system).step(Stream(0))
    assert_allclose(problem.H, expected, atol=1e-9)


@pytest.mark.parametrize("fault", ["singular", "not finite"])
def test_a_broken_full_h_raises(fault):
    problem = twins.Problem(3, 9, triangular=False)
    if fault == "singular":
        problem.H[1] = 0
    else:
        problem.kernel_residuals[1, 2] = np.nan
    with pytest.raises(FloatingPointError, match="contemporaneous"):
        UnrestrictedRows(problem.system).step(Stream(0))
