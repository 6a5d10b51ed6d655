"""Expand a batch of D posterior draws from their compact stored form into dense matrices."""

from libc.string cimport memcpy, memset

from sktensorvar._kernels.vector cimport plain, simd

import numpy as np

from sktensorvar._kernels.system import require_shape

# The size of the blocks in which a triangular matrix is inverted.
cdef int BLOCK_ROWS = 8, BLOCK_COLUMNS = 24


def add_tensors(
    double[:, :, ::1] coef not None,
    const double[:, :, ::1] response not None,
    const double[:, :, ::1] predictor not None,
    const double[:, :, ::1] temporal not None,
):
    """Add to the lag coefficients `coef` (D, N, N·P) each draw's tensor of rank R.

    The tensor's margins are `response` (D, N, R), `predictor` (D, N, R) and `temporal` (D, P, R).
    """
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


def unit_triangles(
    const double[:, ::1] entries not None, const Py_ssize_t[::1] places not None, bint invert
):
    """Return D permuted unit lower triangular matrices (D, n, n), or with `invert` their inverses.

    `entries` has each matrix's entries below the diagonal, row by row. Entry (i, j) of a result is
    entry (places[i], places[j]) of the triangular matrix or of its inverse.
    """
    cdef Py_ssize_t D = entries.shape[0], d
    cdef int n = places.shape[0], i, j
    require_shape("entries", entries, (D, n * (n - 1) // 2))
    if not 0 <= np.min(places) <= np.max(places) < n:
        raise ValueError("places must be among the rows")
    cdef double[:, :, ::1] out = np.empty((D, n, n))
    cdef double[:, ::1] triangle = np.eye(n), inverse = np.eye(n)
    cdef const double* row
    with nogil:
        for d in range(D):
            for i in range(1, n):
                memcpy(&triangle[i, 0], &entries[d, i * (i - 1) // 2], i * sizeof(double))
            if invert:
                invert_triangle(n, &triangle[0, 0], &inverse[0, 0])
            for i in range(n):
                row = &inverse[places[i], 0] if invert else &triangle[places[i], 0]
                for j in range(n):
                    out[d, i, j] = row[places[j]]
    return np.asarray(out)


cdef void invert_triangle(int n, const double* triangle, double* inverse) noexcept nogil:
    """Invert a unit lower triangular matrix, writing only the entries below the diagonal.

    The other entries of `inverse` must already be those of the identity.
    """
    cdef Py_ssize_t top = 0, left, k
    cdef int rows
    while top < n:
        rows, left = min(BLOCK_ROWS, n - top), 0
        while left < top:
            simd.multiply(rows, min(BLOCK_COLUMNS, top - left), top - left, -1,
                          plain(triangle + top * n + left, n), inverse + left * n + left, n,
                          False, inverse + top * n + left, n)
            left += BLOCK_COLUMNS
        for k in range(top + 1, top + rows):
            memset(inverse + k * n + top, 0, (k - top) * sizeof(double))
            simd.multiply(1, k, k - top, -1, plain(triangle + k * n + top, 0), inverse + top * n, n,
                          True, inverse + k * n, n)
        top += rows
