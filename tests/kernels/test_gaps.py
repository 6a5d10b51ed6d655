import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("triangular", [True, False])
@pytest.mark.parametrize(
    ("N", "P", "T", "share"),
    [(1, 1, 5, 0.5), (3, 2, 20, 0.1), (4, 3, 9, 1.0), (13, 4, 12, 0.8), (9, 1, 30, 0.3)],
)
def test_the_draw_is_that_of_a_dense_gaussian_calculation(N, P, T, share, triangular, restricted):
    rng = np.random.default_rng(0)
    coef, table = 0.3 * rng.standard_normal((P, N, N)), rng.standard_normal((P + T, N))
    H = np.eye(N) + 0.3 * np.tril(rng.standard_normal((N, N)), -1 if triangular else N)
    weights, unknown = rng.uniform(0.5, 2, (T, N)), rng.uniform(size=table.shape) < share
    rows, series = np.nonzero(unknown)
    prior_mean, prior_precision = rng.standard_normal(len(rows)), 0.7 * (rows < P)

    # The residuals as a linear map of the whole table.
    to_residuals = np.kron(np.eye(T, P + T, P), np.eye(N))
    for lag in range(1, P + 1):
        to_residuals -= np.kron(np.eye(T, P + T, P - lag), coef[lag - 1].T)
    to_shocks = np.sqrt(weights.ravel())[:, None] * np.kron(np.eye(T), H) @ to_residuals
    K, hidden = to_shocks.T @ to_shocks, unknown.ravel()
    Q = K[hidden][:, hidden] + np.diag(prior_precision)
    mean = np.linalg.solve(
        Q, prior_precision * prior_mean - K[hidden][:, ~hidden] @ table[~unknown]
    )
    twin = Stream(0)
    expected = mean + np.linalg.solve(np.linalg.cholesky(Q).T, [twin.normal() for _ in rows])

    spans = [(first, min(size, P + T - first)) for first, size in [(0, 3), (1, 9), (4, 2)]]
    sums = [
        Constraint.on_series(k % N, first, rng.normal(size=size), 1.0)
        for k, (first, size) in enumerate(spans)
    ]
    matrix, targets = Constraints(sums[: N * restricted]).on_unknowns(table, unknown)
    M, spread = matrix.toarray(), np.linalg.inv(Q)

    residuals, values = padded((to_residuals @ table.ravel()).reshape(T, N).T), table[unknown]
    system = System(T, residuals, padded(weights.T), H)
    own = coef[:, np.unique(series)].copy()
    kernel = Gaps(system, unknown, own, values, prior_mean, prior_precision, (matrix, targets))
    gain, whitened = spread @ M.T @ np.linalg.inv(M @ spread @ M.T), np.eye(len(rows))
    moments = mean + gain @ (targets - M @ mean), np.diag(spread - gain @ M @ spread)
    assert_allclose(kernel.regress(whitened), moments[0], atol=1e-7)
    assert_allclose(whitened @ whitened.T, spread - gain @ M @ spread, rtol=1e-3, atol=1e-4)
    kernel.step(Stream(0))
    if len(targets):
        # Another factor turns the same normals into another draw, so moments are compared.
        assert_allclose(M @ values, targets, atol=1e-10)
        assert_allclose([kernel.means(), kernel.variances()], moments, rtol=1e-3, atol=1e-4)
    else:
        assert_allclose(values, expected, atol=1e-7)
        assert_allclose([kernel.means(), kernel.variances()], [mean, np.diag(spread)], atol=1e-7)
    table[unknown] = values
    assert_allclose(residuals[:, :T].T.ravel(), to_residuals @ table.ravel(), atol=1e-9)

    # The kept factor serves other known cells, and other prior means.
    table[~unknown], prior_mean[:] = rng.normal(size=np.sum(~unknown)), rng.normal(size=len(rows))
    residuals[:, :T] = (to_residuals @ table.ravel()).reshape(T, N).T
    mean = spread @ (prior_precision * prior_mean - K[hidden][:, ~hidden] @ table[~unknown])
    assert_allclose(kernel.regress_again(), mean + gain @ (targets - M @ mean), atol=1e-6)
