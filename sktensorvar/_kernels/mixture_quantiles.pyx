"""Quantiles of an equally weighted mixture of normal distributions."""

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, fabs, sqrt

import numpy as np
from scipy.special import ndtri

from sktensorvar._kernels.system import require_shape

# Bisection alone closes any bracket of doubles in fewer steps than this.
cdef int MAX_STEPS = 2200
# Relative to the tail's probability. One more Newton step follows, which squares the error.
cdef double TOLERANCE = 1e-6


cdef double solve(
    Py_ssize_t n, const double* mean, const double* scale, double probability, double score,
    double median, double reach,
) noexcept nogil:
    """Return a quantile of a mixture of n normals, by Newton's method within a bracket.

    `scale` holds each component's 1/sd, and `score` is Φ⁻¹(`probability`).
    """
    cdef double low = INFINITY, high = -INFINITY, x = 0, quantile, z, excess, density, newton
    cdef Py_ssize_t d
    # The answer lies between the components' own quantiles.
    for d in range(n):
        quantile = mean[d] + score / scale[d]
        low, high = min(low, quantile), max(high, quantile)
        x += quantile / n
    # Extreme draws can dominate that mean, and put it dozens of bisections from the answer.
    if fabs(x - median) > reach:
        x = median

    for _ in range(MAX_STEPS):
        excess = density = 0
        for d in range(n):
            z = (x - mean[d]) * scale[d]
            excess += erfc(-z * M_SQRT1_2)
            density += scale[d] * exp(-0.5 * z * z)
        excess = 0.5 * excess / n - probability
        if excess > 0:
            high = x
        else:
            low = x
        newton = x - excess * n * sqrt(2 * M_PI) / density
        if fabs(excess) < TOLERANCE * probability:
            return newton if low <= newton <= high else x
        x = newton if low < newton < high else 0.5 * (low + high)
        if not low < x < high:
            break
    return x


def mixture_quantiles(
    const double[:, :] means not None, const double[:, :] variances not None, double probability
):
    """Return the `probability` quantile of each of N equally weighted mixtures of D normals.

    `means` and `variances` are (D, N), with one mixture in each column.
    """
    cdef Py_ssize_t D = means.shape[0], N = means.shape[1], d, k
    require_shape("variances", variances, (D, N))
    cdef double[::1] mean = np.empty(D), scale = np.empty(D), out = np.empty(N)
    # An upper quantile is the mirror image of a lower one, where erfc keeps all its digits.
    cdef double sign = 1 if probability <= 0.5 else -1
    cdef double tail = min(probability, 1 - probability), score = ndtri(tail)
    some = slice(None, None, 1 + D // 200)
    quantiles = sign * np.asarray(means)[some] + score * np.sqrt(np.asarray(variances)[some])
    cdef const double[::1] medians = np.median(quantiles, axis=0)
    cdef const double[::1] reaches = 100 * np.median(np.abs(quantiles - medians), axis=0)
    with nogil:
        for k in range(N):
            for d in range(D):
                mean[d] = sign * means[d, k]
                scale[d] = 1 / sqrt(variances[d, k])
            out[k] = sign * solve(D, &mean[0], &scale[0], tail, score, medians[k], reaches[k])
    return np.asarray(out)
