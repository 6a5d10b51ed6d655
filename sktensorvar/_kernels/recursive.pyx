"""Split residuals into recursive (Cholesky) shocks, when their covariance changes over time."""

from libc.string cimport memset

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.vector cimport add_gram

import numpy as np

from sktensorvar._kernels.system import require_shape


def split_recursively(
    const double[:, :, ::1] loadings not None,
    const double[:, :, :] variances not None,
    const double[:, :, :] residuals not None,
    const Py_ssize_t[::1] order not None,
    const Py_ssize_t[::1] places not None,
    double[:, :, :, :] parts not None,
):
    """Write the contributions of K recursive (Cholesky) shocks to the residuals into `parts`.

    `parts` is (D, T, N, K). `order` is the recursive ordering of the series, and `places` has the K
    shocks' positions in it. Each period's covariance is built from the model's independent shocks,
    which have `variances` (D, T, N). Row i of `loadings` (D, N, N) is the impact of shock i on the
    ordered series. Returns False if a covariance is singular.
    """
    cdef int D = parts.shape[0], T = parts.shape[1], N = parts.shape[2], K = parts.shape[3]
    cdef int d, t, i, k
    require_shape("loadings", loadings, (D, N, N))
    require_shape("variances", variances, (D, T, N))
    require_shape("residuals", residuals, (D, T, N))
    require_shape("places", places, (K,))
    if sorted(order) != list(range(N)) or not set(places) <= set(order):
        raise ValueError("order must have every series once, and places must be in it")
    cdef Gaussian period = Gaussian(N, "residuals")
    cdef double[:, ::1] factor = period.precision, spare = np.empty((N, N))
    cdef double[::1] shocks = period.linear, weights = np.empty(N)
    with nogil:
        for d in range(D):
            for t in range(T):
                for i in range(N):
                    weights[i], shocks[i] = variances[d, t, i], residuals[d, t, order[i]]
                memset(&factor[0, 0], 0, N * period.ld * sizeof(double))
                add_gram(N, N, &loadings[d, 0, 0], &weights[0], &spare[0, 0], &factor[0, 0],
                         period.ld)
                if not period.factor():
                    with gil:
                        return False
                for i in range(N):
                    for k in range(K):
                        parts[d, t, order[i], k] = (
                            factor[places[k], i] * shocks[places[k]] if places[k] <= i else 0
                        )
    return True
