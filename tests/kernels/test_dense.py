import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._kernels.dense import add_tensors, unit_triangles


# Every remainder of a tile's rows and of a vector's lanes.
@pytest.mark.parametrize("n", [*range(1, 20), 37, 70])
def test_dense_parameters_are_those_that_numpy_builds(n):
    rng = np.random.default_rng(n)
    margins = [rng.standard_normal((2, rows, 3)) for rows in (n, n, 3)]
    coef = np.ones((2, n, 3 * n))
    add_tensors(coef, *margins)
    assert_allclose(coef, 1 + np.einsum("dir,djr,dpr->dipj", *margins).reshape(coef.shape))

    H = np.eye(n) + np.tril(0.3 * rng.standard_normal((2, n, n)), -1)
    entries = H[:, *np.tril_indices(n, -1)].copy()
    places = rng.permutation(n)
    H = H[:, places][:, :, places]
    assert_allclose(unit_triangles(entries, places, invert=False), H)
    assert_allclose(unit_triangles(entries, places, invert=True), np.linalg.inv(H), atol=1e-10)
