"""Dense parameters from their compact draws, for a batch of D draws."""

from libc.string cimport memcpy

from sktensorvar._kernels.vector cimport plain, simd

import numpy as np

from sktensorvar._kernels.system import require_shape


def add_tensors(
    double[:, :, ::1] coef not None,
    const double[:, :, ::1] response not None,
    const double[:, :, ::1] predictor not None,
    const double[:, :, ::1] temporal not None,
):
    """Add to `coef` (D, N, N·P) the tensors with these margins: (D, N, R) twice, and (D, P, R)."""
    cdef int D = temporal.shape[0], P = temporal.shape[1], R = temporal.shape[2], N = coef.shape[1]
    cdef int d, r, p, j
    require_shape("coef", coef, (D, N, N * P))
    require_shape("response", response, (D, N, R))
    require_shape("predictor", predictor, (D, N, R))
    cdef double[:, ::1] loadings = np.empty((R, N * P))
    with nogil:
        for d in range(D):
            for r in range(R):
                for p in range(P):
                    for j in range(N):
                        loadings[r, p * N + j] = temporal[d, p, r] * predictor[d, j, r]
            simd.multiply(N, N * P, R, 1, plain(&response[d, 0, 0], R), &loadings[0, 0], N * P,
                          True, &coef[d, 0, 0], N * P)


def unit_triangles(const double[:, ::1] entries not None, int n, bint invert):
    """The unit lower triangular matrices with these entries, row by row, or their inverses."""
    cdef Py_ssize_t D = entries.shape[0], d, k
    require_shape("entries", entries, (D, n * (n - 1) // 2))
    cdef double[:, :, ::1] out = np.zeros((D, n, n))
    cdef const double* row
    with nogil:
        for d in range(D):
            out[d, 0, 0] = 1
            for k in range(1, n):
                row = &entries[d, k * (k - 1) // 2]
                if invert:
                    simd.multiply(1, k, k, -1, plain(row, 0), &out[d, 0, 0], n,
                                  False, &out[d, k, 0], n)
                else:
                    memcpy(&out[d, k, 0], row, k * sizeof(double))
                out[d, k, k] = 1
    return np.asarray(out)
