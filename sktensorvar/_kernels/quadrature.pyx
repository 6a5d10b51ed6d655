"""Numerical integrals of a shock's likelihood over its log variance or Student-t multiplier.

`extra` is variance from other sources. The `degrees` of freedom are infinite for a normal shock.
"""

from libc.math cimport INFINITY, M_PI, exp, fabs, isfinite, lgamma, log, log1p, sqrt

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport simd

import numpy as np

from sktensorvar._kernels.system import require_shape

cdef int MAX_SHIFTS = 100
CRISES = Crises(0.002, 100)

_nodes, _weights = np.polynomial.hermite_e.hermegauss(NODES)
cdef double[NODES] NODE = _nodes
cdef double[NODES] LOG_WEIGHT = np.log(_weights / _weights.sum())
cdef double[NODES] ONES = np.ones(NODES)
cdef double LOG_2PI = log(2 * M_PI)

# The rule is accurate while the integrand peaks within this many standard deviations.
cdef double REACH = 4
cdef double[NODES] OUT_OF_REACH = 1.0 * (np.abs(_nodes) >= REACH)


cdef double log_add(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(-fabs(a - b)))


cdef inline double student_constant(double degrees) noexcept nogil:
    return lgamma(0.5 * (degrees + 1)) - lgamma(0.5 * degrees) - 0.5 * log(M_PI * degrees)


cdef double log_likelihood(double value, double variance, double degrees) noexcept nogil:
    """Return the log density at `value` of a Student-t with squared scale `variance`.

    With infinite `degrees` of freedom, the density is normal.
    """
    if degrees == INFINITY:
        return -0.5 * (LOG_2PI + log(variance) + value * value / variance)
    return student_constant(degrees) - 0.5 * (
        log(variance) + (degrees + 1) * log1p(value * value / (degrees * variance))
    )


cdef void add_student(
    const double* x, double shift, double value, double extra, double degrees, double power,
    double* out,
) noexcept nogil:
    """Add to `out` the Student-t log likelihood of `value` at each quadrature node, times `power`.

    The squared scale at node x is exp(x + shift) + extra. The normalising constant is left out.
    """
    cdef double[NODES] narrow, wide
    cdef int i
    for i in range(NODES):
        narrow[i] = x[i] + shift
    simd.exponentiate(NODES, 0.5, narrow)
    wide[:] = narrow
    simd.log_squares(NODES, max(extra, 1e-300), narrow)
    simd.log_squares(NODES, max(extra + value * value / degrees, 1e-300), wide)
    for i in range(NODES):
        out[i] += 0.5 * power * (degrees * narrow[i] - (degrees + 1) * wide[i])


cdef double exponentiate_below_top(const double* logs, double* out) noexcept nogil:
    cdef double top = logs[0]
    cdef int i
    for i in range(NODES):
        top = max(top, logs[i])
    for i in range(NODES):
        out[i] = logs[i] - top
    simd.exponentiate(NODES, 1, out)
    return top


cdef void normalise(double log_factor, Quadrature* out) noexcept nogil:
    cdef double total = simd.dot(NODES, ONES, out.probability)
    cdef int i
    out.count, out.log_integral = NODES, log_factor + log(total)
    total = 1 / total
    for i in range(NODES):
        out.probability[i] *= total


cdef void integrate(
    double value, double extra, Normal h, double degrees, Quadrature* out
) noexcept nogil:
    """Integrate the likelihood of `value` over a normal log variance h.

    The variance is exp h + `extra`, and the quadrature is Gauss–Hermite. `out` gets the log
    integral, the nodes and their posterior probabilities.
    """
    cdef double[NODES] log_weight
    cdef double spread = sqrt(h.variance), shift = 0, top = 0, total
    cdef int i, peak
    if spread == 0:
        out.count = 1
        out.node[0] = h.mean
        out.probability[0] = 1
        out.log_integral = log_likelihood(value, exp(h.mean) + extra, degrees)
        return

    # An outlier can pull the integrand beyond the last node, so the nodes follow its peak.
    for _ in range(MAX_SHIFTS):
        for i in range(NODES):
            out.node[i] = h.mean + spread * (NODE[i] + shift)
            log_weight[i] = LOG_WEIGHT[i] - shift * (NODE[i] + 0.5 * shift)
        if degrees == INFINITY:
            top = simd.weigh_nodes(out.node, log_weight, value, extra, out.probability)
            top -= 0.5 * LOG_2PI
        else:
            add_student(out.node, 0, value, extra, degrees, 1, log_weight)
            top = exponentiate_below_top(log_weight, out.probability) + student_constant(degrees)
        total = simd.dot(NODES, ONES, out.probability)
        if NODES * simd.dot(NODES, OUT_OF_REACH, out.probability) < total:
            break
        peak = 0
        for i in range(NODES):
            if out.probability[i] > out.probability[peak]:
                peak = i
        if fabs(NODE[peak]) < REACH or not isfinite(total):
            break
        shift += NODE[peak]
    normalise(top, out)


cdef void lay_grid(
    double degrees, int count, double squares, double offset, double* node, double* log_weight
) noexcept nogil:
    """Lay out a grid for integrating over the log of a Student-t's variance multiplier.

    The nodes are evenly spaced and weighted by the prior. They cover both the prior and the
    posterior given `count` shocks whose squares sum to `squares`. `offset` shifts them by a
    fraction of the spacing. If it is a uniform draw, the integral is unbiased on any grid.
    """
    cdef double half = 0.5 * degrees
    cdef double low = -log1p((count + 24) / degrees + 7 / sqrt(degrees))
    cdef double high = log1p(squares / degrees) + 16 / degrees + 5 / sqrt(degrees)
    cdef double spacing = (high - low) / NODES
    cdef double constant = half * log(half) - lgamma(half) + log(spacing)
    cdef int i
    for i in range(NODES):
        node[i] = log_weight[i] = low + (i + offset) * spacing
    simd.exponentiate(NODES, -1, log_weight)
    for i in range(NODES):
        log_weight[i] = constant - half * (node[i] + log_weight[i])


cdef void integrate_multiplier(
    double value, double extra, double h, double degrees, double offset, Quadrature* out
) noexcept nogil:
    """Integrate N(value; 0, q exp h + extra) over the inverse gamma multiplier q of a Student-t.

    h is the log variance. `out` gets the log integral, the nodes as values of h + log q, and their
    posterior probabilities.
    """
    cdef double[NODES] log_weight
    cdef int i
    lay_grid(degrees, 1, value * value * exp(-h), offset, out.node, log_weight)
    for i in range(NODES):
        out.node[i] += h
    normalise(
        simd.weigh_nodes(out.node, log_weight, value, extra, out.probability) - 0.5 * LOG_2PI, out
    )


cdef double pick_common_multiplier(
    Stream stream, int n, const double* values, const double* extra, const double* mean,
    const double* variance, const double* degrees, const Crises* crises,
    double* log_weight,
) noexcept nogil:
    """Draw the log of the variance multiplier that n shocks share, by importance sampling.

    The proposal fixes each shock's log variance at its prior `mean`, and gives a shock less weight
    if that prior's `variance` is high. The log importance weight goes to `log_weight`. `crises` has
    the prior probability and size of a crisis, or is NULL to rule one out.
    """
    cdef double[NODES] prior, posterior
    cdef Quadrature grid
    cdef double squares = 0
    cdef int k
    for k in range(n):
        squares += values[k] * values[k] * exp(-mean[k])
    lay_grid(degrees[n], n, squares, stream.uniform(), grid.node, prior)
    if crises:
        for k in range(NODES):
            prior[k] = log_add(
                prior[k] + log1p(-crises.share),
                log(crises.share * crises.rate * (grid.node[1] - grid.node[0]))
                - grid.node[k] - crises.rate * exp(-grid.node[k]),
            )
    posterior[:] = prior
    for k in range(n):
        add_student(
            grid.node, mean[k], values[k], extra[k], degrees[k], 2 / (2 + variance[k]), posterior
        )
    normalise(exponentiate_below_top(posterior, grid.probability), &grid)
    k = pick_node(stream, &grid)
    log_weight[0] = prior[k] - log(grid.probability[k])
    return grid.node[k]


cdef int pick_node(Stream stream, Quadrature* quadrature) noexcept nogil:
    cdef double remaining = stream.uniform()
    cdef int i
    for i in range(quadrature.count - 1):
        remaining -= quadrature.probability[i]
        if remaining < 0:
            return i
    return quadrature.count - 1


cdef Normal match_moments(Quadrature* quadrature) noexcept nogil:
    cdef double mean = simd.dot(quadrature.count, quadrature.probability, quadrature.node)
    cdef double variance = 0, deviation
    cdef int i
    for i in range(quadrature.count):
        deviation = quadrature.node[i] - mean
        variance += quadrature.probability[i] * deviation * deviation
    return Normal(mean, variance)


def student_log_densities(
    const double[:, :] values not None,
    const double[:, :] extra not None,
    const double[:, :] scales not None,
    const double[:, :] degrees not None,
):
    """Return the log densities (D, N) at `values` of the sum of a normal and a Student-t.

    Both are centred at zero. `extra` is the normal's variance, and `scales` the t's squared scale.
    """
    cdef Py_ssize_t D = values.shape[0], N = values.shape[1], d, k
    require_shape("extra", extra, (D, N))
    require_shape("scales", scales, (D, N))
    require_shape("degrees", degrees, (D, N))
    cdef double[:, ::1] out = np.empty((D, N))
    cdef Quadrature quadrature
    with nogil:
        for d in range(D):
            for k in range(N):
                integrate_multiplier(values[d, k], extra[d, k], log(scales[d, k]), degrees[d, k],
                                     (d + 0.5) / D, &quadrature)
                out[d, k] = quadrature.log_integral
    return np.asarray(out)
