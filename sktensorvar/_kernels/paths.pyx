"""The future under each posterior draw: paths, responses to shocks, and variances.

D counts the draws of a batch and S the steps. `coef` is (D, N, N·P), in lag-matrix order.
"""

from libc.math cimport exp, sqrt
from libc.string cimport memcpy, memmove

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, plain, simd

import numpy as np

from sktensorvar._kernels.system import require_shape


def simulate_shocks(Stream stream not None, const double[:, :, ::1] law not None, int steps):
    """Return the future variances exp(h) and the shocks u, each (S, D, N).

    `law` is (D, N, 5): the mean and variance of the latest h, then μ, φ and σ. Draws are made one
    step at a time, so that a longer forecast begins with the shorter one.
    """
    cdef Py_ssize_t D = law.shape[0], N = law.shape[1], s, d, k
    require_shape("law", law, (D, N, 5))
    cdef double[:, ::1] h = np.empty((D, N))
    cdef double[:, :, ::1] variance = np.empty((steps, D, N)), shocks = np.empty((steps, D, N))
    cdef double mu
    with nogil:
        for d in range(D):
            for k in range(N):
                h[d, k] = law[d, k, 0] + sqrt(law[d, k, 1]) * stream.normal()
        for s in range(steps):
            for d in range(D):
                for k in range(N):
                    mu = law[d, k, 2]
                    h[d, k] = mu + law[d, k, 3] * (h[d, k] - mu) + law[d, k, 4] * stream.normal()
                    variance[s, d, k] = exp(h[d, k])
                    shocks[s, d, k] = sqrt(variance[s, d, k]) * stream.normal()
    return np.asarray(variance), np.asarray(shocks)


def iterate(
    const double[:, :, ::1] coef not None,
    const double[:, :] lags not None,
    const double[:, :, ::1] inputs not None,
):
    """Return y_s = coef · (y_{s−1}, …, y_{s−P}) + inputs_s, as (D, S, N).

    `lags` has a starting row of the lag matrix for each draw, or one for all.
    """
    cdef int N = coef.shape[1], width = coef.shape[2]
    cdef Py_ssize_t d, s, k
    require_shape("lags", lags, (1 if len(lags) == 1 else coef.shape[0], width))
    require_shape("inputs", inputs, (coef.shape[0], inputs.shape[1], N))
    cdef double[:, :, ::1] paths = np.array(inputs)
    cdef double[::1] window = np.empty(width)
    cdef double* recent = &window[0]
    with nogil:
        for d in range(paths.shape[0]):
            for k in range(width):
                recent[k] = lags[d % lags.shape[0], k]
            for s in range(paths.shape[1]):
                simd.cross(1, N, width, recent, width, NULL, &coef[d, 0, 0], width, FULL,
                           True, &paths[d, s, 0], N)
                memmove(recent + N, recent, (width - N) * sizeof(double))
                memcpy(recent, &paths[d, s, 0], N * sizeof(double))
    return np.asarray(paths)


cdef void add_lags(
    int N, int P, int K, const double* coef, Py_ssize_t row, bint add, double* table
) noexcept nogil:
    """Σ_p A_p table[row − p], for tables of N × K, written or added to table[row]."""
    cdef Py_ssize_t size = N * K, p
    for p in range(min(row, P)):
        simd.multiply(N, K, N, 1, plain(coef + p * N, N * P), table + (row - 1 - p) * size, K,
                      add or p > 0, table + row * size, K)


def shock_responses(
    const double[:, :, ::1] coef not None, const double[:, :, ::1] impact not None, int steps
):
    """Return Φ_j = Ψ_j · impact for j < S, as (D, S, N, K), by Φ_j = Σ_p A_p Φ_{j−p}."""
    cdef int N = coef.shape[1], P = coef.shape[2] // N, K = impact.shape[2]
    cdef Py_ssize_t d, j
    require_shape("impact", impact, (coef.shape[0], N, K))
    cdef double[:, :, :, ::1] responses = np.empty((coef.shape[0], max(steps, 1), N, K))
    with nogil:
        for d in range(coef.shape[0]):
            memcpy(&responses[d, 0, 0, 0], &impact[d, 0, 0], N * K * sizeof(double))
            for j in range(1, steps):
                add_lags(N, P, K, &coef[d, 0, 0], j, False, &responses[d, 0, 0, 0])
    return np.asarray(responses)


def pass_through_lags(const double[:, :, ::1] coef not None, double[:, :, :, ::1] inputs not None):
    """Overwrite K paths of inputs (D, S, N, K) with what each alone does to the series."""
    cdef int N = coef.shape[1], P = coef.shape[2] // N, K = inputs.shape[3]
    cdef Py_ssize_t d, s
    require_shape("inputs", inputs, (coef.shape[0], inputs.shape[1], N, K))
    with nogil:
        for d in range(coef.shape[0]):
            for s in range(1, inputs.shape[1]):
                add_lags(N, P, K, &coef[d, 0, 0], s, True, &inputs[d, 0, 0, 0])


def marginal_variances(
    const double[:, :, :, ::1] responses not None, const double[:, :, ::1] shock_variance not None
):
    """Return the diagonals of Σ_{j ≤ s} Φ_j diag(shock_variance_{s−j}) Φ_j′, as (D, S, N)."""
    cdef int D = shock_variance.shape[0], S = shock_variance.shape[1], N = shock_variance.shape[2]
    cdef int d, j
    cdef const double* response
    require_shape("responses", responses, (D, S, N, N))
    cdef double[:, :, ::1] variance = np.zeros((D, S, N))
    cdef double[:, ::1] squares = np.empty((N, N))
    with nogil:
        for d in range(D):
            for j in range(S):
                response = &responses[d, j, 0, 0]
                simd.weigh_rows(1, N * N, response, response, &squares[0, 0])
                simd.cross(S - j, N, N, &shock_variance[d, 0, 0], N, NULL, &squares[0, 0], N, FULL,
                           True, &variance[d, j, 0], N)
    return np.asarray(variance)
