import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._kernels.contemporaneous import TriangularRegression
from sktensorvar._kernels.regression import EquationRegression, JointRegression
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import padded
from tests.kernels import twins

# (N, T, regressors), on either side of a panel of 8 and of a padded row.
SIZES = [(1, 9, 1), (3, 16, 2), (5, 7, 9), (19, 43, 3)]


def joint(n_series, n_rows, count, triangular=True):
    problem = twins.Problem(n_series, n_rows, triangular)
    regressors = problem.rng.standard_normal((count, n_rows))
    coef, prior = problem.rng.uniform(0.5, 2, (2, count, n_series))
    kernel = JointRegression(problem.system, padded(regressors), coef, prior, "loadings")
    kernel.shift_residuals(-1)
    return problem, kernel, regressors, coef, prior


# The last has 400 unknowns, which are factored by LAPACK and not by panels.
@pytest.mark.parametrize("size", [*SIZES, (20, 30, 20)])
@pytest.mark.parametrize("triangular", [True, False])
def test_joint_regression_draws_as_the_stacked_one(size, triangular):
    problem, kernel, regressors, coef, prior = joint(*size, triangular)
    expected = problem.conditional(lambda coef: coef.T @ regressors, prior)
    for found, twin in zip(kernel.conditional(), expected, strict=True):
        assert_allclose(found, twin, rtol=1e-10, atol=1e-9)

    kernel.step(Stream(0))
    assert_allclose(coef.ravel(), twins.gaussian(Stream(0), *expected), atol=1e-9)
    assert_allclose(problem.kernel_residuals, problem.targets - coef.T @ regressors, atol=1e-11)


# The last has tables that are read a few rows at a time.
@pytest.mark.parametrize("size", [*SIZES, (35, 1000, 1)])
@pytest.mark.parametrize("triangular", [True, False, "shuffled"])
def test_each_equation_is_drawn_given_every_shock_that_it_enters(size, triangular):
    n_series, n_rows, count = size
    problem = twins.Problem(n_series, n_rows, triangular)
    regressors = problem.rng.standard_normal((n_series, count, n_rows))
    coef, prior = problem.rng.uniform(0.5, 2, (2, n_series, count))
    units = problem.rng.uniform(0.5, 2, count)
    given = padded(regressors / units[:, None]), coef, prior
    kernel = EquationRegression(problem.system, *given, "own lags", None, units)
    kernel.shift_residuals(-1)
    expected = coef.copy()

    def conditional(j):
        def mean(row):
            rows = np.vstack([expected[:j], row, expected[j + 1 :]])
            return np.einsum("jk,jkt->jt", rows, regressors)

        return problem.conditional(mean, prior[j])

    for j in range(n_series):
        for found, twin in zip(kernel.conditional(j), conditional(j), strict=True):
            assert_allclose(found, twin, rtol=1e-10, atol=1e-9)

    stream = Stream(0)
    for j in range(n_series):
        expected[j] = twins.gaussian(stream, *conditional(j))
    kernel.step(Stream(0))
    assert_allclose(coef, expected, atol=1e-9)
    fitted = np.einsum("jk,jkt->jt", coef, regressors)
    assert_allclose(problem.kernel_residuals, problem.targets - fitted, atol=1e-11)


@pytest.mark.parametrize(("n_series", "n_rows"), [(2, 9), (9, 16), (19, 7), (19, 43)])
def test_each_row_of_h_is_a_weighted_regression_on_earlier_residuals(n_series, n_rows):
    problem = twins.Problem(n_series, n_rows)
    below = np.tril_indices(n_series, -1)
    entries, prior = problem.H[below], problem.rng.uniform(0.5, 2, len(below[0]))
    kernel = TriangularRegression(problem.system, entries, prior)
    expected, stream = np.eye(n_series), Stream(0)
    for k in range(1, n_series):
        weighted = problem.targets[:k] * problem.weights[k]
        precision = weighted @ problem.targets[:k].T + np.diag(prior[below[0] == k])
        linear = -weighted @ problem.targets[k]
        for found, twin in zip(kernel.conditional(k), (precision, linear), strict=True):
            assert_allclose(found, twin, rtol=1e-10, atol=1e-10)
        expected[k, :k] = twins.gaussian(stream, precision, linear)

    kernel.step(Stream(0))
    assert_allclose(problem.H, expected, atol=1e-10)
    assert_allclose(entries, expected[below], atol=1e-10)


@pytest.mark.parametrize("size", [(3, 16, 2), (20, 30, 20)])
@pytest.mark.parametrize("fault", [np.nan, np.inf, -1e9])
def test_a_broken_precision_raises_and_leaves_the_coefficients(size, fault):
    _, kernel, _, coef, prior = joint(*size)
    before, prior[-1, -1] = coef.copy(), fault
    with pytest.raises(FloatingPointError, match="precision of the loadings"):
        kernel.step(Stream(0))
    assert np.array_equal(coef, before)


def test_a_buffer_of_the_wrong_shape_is_refused():
    problem, _, regressors, coef, prior = joint(3, 9, 2)
    with pytest.raises(ValueError, match=r"regressors has shape \(2, 9\)"):
        JointRegression(problem.system, regressors, coef, prior, "loadings")
