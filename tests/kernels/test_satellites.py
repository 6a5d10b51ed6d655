import numpy as np
from numpy.testing import assert_allclose

from sktensorvar._kernels.regression import JointRegression
from sktensorvar._kernels.satellite_equations import SatelliteEquations
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from tests.kernels import twins

N, T = 4, 21
# The second has the first's current value, and the last term of the first is none.
SERIES, TERMS = np.array([3, 1]), np.array([[0, 2, 5, 12], [3, 0, 4, 11]])


def test_satellites_are_weighted_regressions_that_other_kernels_do_not_see():
    rng = np.random.default_rng(0)
    targets, lags, factors = np.split(rng.standard_normal((3 * N + 1, T)), [N, 3 * N])
    weights, coef, precision = (
        rng.gamma(3, size=(N, T)),
        rng.normal(size=(2, 4)),
        np.full((2, 4), 2.0),
    )
    residuals, W, H, stream = padded(targets), padded(weights), np.eye(N), Stream(0)
    system, shared = System(T, residuals, W, H), np.zeros((1, N))
    kernel = SatelliteEquations(system, SERIES, TERMS, padded(lags), coef, precision, None)
    kernel.set_aside()
    kernel.start(padded(targets))
    kernel.restore()

    kernel.set_aside()
    JointRegression(system, padded(factors), shared, np.full((1, N), 4.0), "").step(Stream(1))
    kernel.step(Stream(0), padded(targets * [[1], [0], [1], [0]]))
    kernel.restore()

    of_others, other_stream = weights[[0, 2]] * factors, Stream(1)
    Q, b = np.diag(of_others @ factors[0] + 4), np.sum(of_others * targets[[0, 2]], axis=1)
    assert_allclose(shared[0, [0, 2]], twins.gaussian(other_stream, Q, b))
    assert_allclose(shared[0, [1, 3]], twins.normals(other_stream, 2) / 2)
    for k, terms, drawn in zip(SERIES, TERMS, coef, strict=True):
        Z = np.vstack([targets, lags, np.zeros(T)])[terms]
        Q, b = Z * weights[k] @ Z.T + 2 * np.eye(4), Z * weights[k] @ targets[k]
        assert_allclose(drawn, twins.gaussian(stream, Q, b))
        assert_allclose((H @ residuals)[k, :T], targets[k] - drawn @ Z)
    assert_allclose(W[:, :T], weights)
