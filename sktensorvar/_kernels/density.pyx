"""Likelihoods of new rows, with the unknown log variances integrated out by quadrature.

`law` is (D, N, 5). For each draw and series it holds the mean and variance of the latest log
variance h, then its μ, φ and σ. Constant volatility is the case of no variance and σ = 0.
"""

cimport cython
from libc.math cimport M_PI, exp, fabs, isfinite, log, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, UPPER, simd

import numpy as np

from sktensorvar._kernels.system import require_shape


cdef enum:
    NODES = 32  # as `weigh_nodes` expects
    MAX_SHIFTS = 100

_nodes, _weights = np.polynomial.hermite_e.hermegauss(NODES)
cdef double[NODES] NODE = _nodes
cdef double[NODES] LOG_WEIGHT = np.log(_weights / _weights.sum())
cdef double[NODES] ONES = np.ones(NODES)
cdef double LOG_2PI = log(2 * M_PI)

# The rule is accurate while the integrand peaks within this many standard deviations.
cdef double REACH = 4
cdef double[NODES] OUT_OF_REACH = 1.0 * (np.abs(_nodes) >= REACH)


cdef struct Normal:
    double mean
    double variance


cdef struct Quadrature:
    int count
    double[NODES] log_variance
    double[NODES] probability
    double log_integral


cdef inline Normal advance(Normal h, const double* law) noexcept nogil:
    """The distribution of the next log variance."""
    cdef double mu = law[2], phi = law[3], sigma = law[4]
    return Normal(mu + phi * (h.mean - mu), phi * phi * h.variance + sigma * sigma)


cdef inline double log_normal(double value, double variance) noexcept nogil:
    return -0.5 * (LOG_2PI + log(variance) + value * value / variance)


cdef void integrate(double value, double extra, Normal h, Quadrature* out) noexcept nogil:
    """Integrate N(value; 0, exp h + extra) over h, and keep each node's share of the integral."""
    cdef double[NODES] log_weight
    cdef double spread = sqrt(h.variance), shift = 0, top = 0, total = 0
    cdef int i, peak
    if spread == 0:
        out.count = 1
        out.log_variance[0] = h.mean
        out.probability[0] = 1
        out.log_integral = log_normal(value, exp(h.mean) + extra)
        return

    out.count = NODES
    # An outlier can pull the integrand beyond the last node, so the nodes follow its peak.
    for _ in range(MAX_SHIFTS):
        for i in range(NODES):
            out.log_variance[i] = h.mean + spread * (NODE[i] + shift)
            log_weight[i] = LOG_WEIGHT[i] - shift * (NODE[i] + 0.5 * shift)
        top = simd.weigh_nodes(out.log_variance, log_weight, value, extra, out.probability)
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
    out.log_integral = top + log(total) - 0.5 * LOG_2PI
    total = 1 / total
    for i in range(NODES):
        out.probability[i] *= total


cdef double pick_node(Stream stream, Quadrature* quadrature) noexcept nogil:
    cdef double remaining = stream.uniform()
    cdef int i
    for i in range(quadrature.count - 1):
        remaining -= quadrature.probability[i]
        if remaining < 0:
            return quadrature.log_variance[i]
    return quadrature.log_variance[quadrature.count - 1]


cdef Normal match_moments(Quadrature* quadrature) noexcept nogil:
    cdef double mean = simd.dot(quadrature.count, quadrature.probability, quadrature.log_variance)
    cdef double variance = 0, deviation
    cdef int i
    for i in range(quadrature.count):
        deviation = quadrature.log_variance[i] - mean
        variance += quadrature.probability[i] * deviation * deviation
    return Normal(mean, variance)


def carry_volatility(double[:, :, ::1] law not None, const double[:, :, ::1] shocks not None):
    """Filter `law` in place through observed shocks (D, N, rows).

    After each row, h is replaced by the normal distribution with its posterior moments.
    """
    cdef Py_ssize_t d, k, t
    cdef Quadrature quadrature
    cdef Normal h
    require_shape("law", law, (shocks.shape[0], shocks.shape[1], 5))
    with nogil:
        for d in range(shocks.shape[0]):
            for k in range(shocks.shape[1]):
                h = Normal(law[d, k, 0], law[d, k, 1])
                for t in range(shocks.shape[2]):
                    integrate(shocks[d, k, t], 0, advance(h, &law[d, k, 0]), &quadrature)
                    h = match_moments(&quadrature)
                law[d, k, 0], law[d, k, 1] = h.mean, h.variance


@cython.final
cdef class GuidedDensity:
    """An unbiased estimate, for each draw, of the density of r = H (y − mean), `horizon` ahead.

    r ~ N(0, diag(exp h_s) + G), with G = Σ_{0<j<s} Θ_j diag(exp h_{s−j}) Θ_j′. Blindly simulated
    log variances rarely suit all series at once. So each series' last one is picked where its
    own r is likely, the earlier ones follow from the AR(1) bridge, and the estimate is weighted
    to undo the guidance.
    """

    cdef Stream stream
    cdef int n_series, horizon
    # Row j of these is about the period j + 1 steps ahead.
    cdef double[:, ::1] mean, variance, log_variance
    cdef double[:, ::1] scaled
    cdef Gaussian covariance
    cdef double[::1] spillover, work

    def __init__(self, Stream stream not None, int n_series, int horizon):
        self.stream = stream
        self.n_series = n_series
        self.horizon = horizon
        self.mean, self.variance, self.log_variance = np.zeros((3, horizon, n_series))
        self.scaled = np.zeros((n_series, n_series))
        self.covariance = Gaussian(n_series, "outcomes")
        self.spillover, self.work = np.zeros((2, n_series))

    def log_densities(
        self,
        const double[:, ::1] errors not None,
        const double[:, :, :, ::1] responses not None,
        const double[:, :, ::1] law not None,
    ):
        """`errors` (D, N) holds r. `responses` (D, ≥ horizon, N, N) holds Θ_j = H Ψ_j H⁻¹."""
        cdef Py_ssize_t D = errors.shape[0], N = self.n_series, d
        require_shape("errors", errors, (D, N))
        require_shape("responses", responses, (D, max(responses.shape[1], self.horizon), N, N))
        require_shape("law", law, (D, N, 5))
        cdef double[::1] out = np.empty(D)
        with nogil:
            for d in range(D):
                self.look_ahead(&law[d, 0, 0])
                self.form_spillover(&responses[d, 0, 0, 0])
                out[d] = self.guide(&errors[d, 0], &law[d, 0, 0])
                out[d] += self.log_gaussian(&errors[d, 0], &responses[d, 0, 0, 0])
        return np.asarray(out)

    def draw_log_variances(
        self,
        const double[:, ::1] errors not None,
        const double[:, ::1] spillover not None,
        const double[:, :, ::1] law not None,
    ):
        """The guidance alone, as if errors[d, k] were N(0, exp h_s + spillover[d, k]).

        Returns the log variances (D, horizon, N), and the log of each draw's importance weight.
        """
        cdef Py_ssize_t D = errors.shape[0], N = self.n_series, d
        require_shape("errors", errors, (D, N))
        require_shape("spillover", spillover, (D, N))
        require_shape("law", law, (D, N, 5))
        cdef double[:, :, ::1] paths = np.empty((D, self.horizon, N))
        cdef double[::1] log_weights = np.empty(D)
        with nogil:
            for d in range(D):
                self.look_ahead(&law[d, 0, 0])
                memcpy(&self.spillover[0], &spillover[d, 0], N * sizeof(double))
                log_weights[d] = self.guide(&errors[d, 0], &law[d, 0, 0])
                memcpy(&paths[d, 0, 0], &self.log_variance[0, 0], self.horizon * N * sizeof(double))
        return np.asarray(paths), np.asarray(log_weights)

    cdef void look_ahead(self, const double* law) noexcept nogil:
        """The moments of each future h."""
        cdef Py_ssize_t j, k
        cdef Normal h
        for k in range(self.n_series):
            h = Normal(law[5 * k], law[5 * k + 1])
            for j in range(self.horizon):
                h = advance(h, law + 5 * k)
                self.mean[j, k], self.variance[j, k] = h.mean, h.variance

    cdef void form_spillover(self, const double* responses) noexcept nogil:
        """The diagonal of G, at the means of the log variances."""
        cdef Py_ssize_t N = self.n_series, j, k
        cdef const double* response
        self.spillover[:] = 0
        for j in range(1, self.horizon):
            for k in range(N):
                self.work[k] = exp(self.mean[self.horizon - 1 - j, k])
            response = responses + j * N * N
            simd.weigh_rows(1, N * N, response, response, &self.scaled[0, 0])
            simd.cross(1, N, N, &self.work[0], N, NULL, &self.scaled[0, 0], N, FULL,
                       True, &self.spillover[0], N)

    cdef double guide(self, const double* errors, const double* law) noexcept nogil:
        """Draw the log variances, and return the log of their importance weight."""
        cdef Py_ssize_t last = self.horizon - 1, j, k
        cdef double log_weight = 0, h, share
        cdef Quadrature quadrature
        for k in range(self.n_series):
            integrate(errors[k], self.spillover[k],
                      Normal(self.mean[last, k], self.variance[last, k]), &quadrature)
            h = self.log_variance[last, k] = pick_node(self.stream, &quadrature)
            log_weight += quadrature.log_integral
            log_weight -= log_normal(errors[k], exp(h) + self.spillover[k])
            for j in range(last - 1, -1, -1):
                share = self.variance[j, k] / self.variance[j + 1, k] if self.variance[j, k] else 0
                h = self.log_variance[j, k] = (
                    self.mean[j, k]
                    + share * law[5 * k + 3] * (h - self.mean[j + 1, k])
                    + law[5 * k + 4] * sqrt(share) * self.stream.normal()
                )
        return log_weight

    cdef double log_gaussian(
        self, const double* errors, const double* responses
    ) except? -1 nogil:
        """log N(r; 0, diag(exp h_s) + G), at the log variances drawn."""
        cdef Py_ssize_t N = self.n_series, last = self.horizon - 1, j, k
        cdef double* solved = &self.covariance.linear[0]
        cdef const double* response
        cdef double* work = &self.work[0]
        cdef double total = 0
        if last == 0:
            for k in range(N):
                total += log_normal(errors[k], exp(self.log_variance[0, k]))
            return total

        for j in range(1, self.horizon):
            memcpy(work, &self.log_variance[last - j, 0], N * sizeof(double))
            simd.exponentiate(N, 1, work)
            response = responses + j * N * N
            simd.cross(N, N, N, response, N, work, response, N, UPPER,
                       j > 1, &self.covariance.precision[0, 0], self.covariance.ld)
        for k in range(N):
            self.covariance.precision[k, k] += exp(self.log_variance[last, k])
            solved[k] = errors[k]
        if not self.covariance.factor():
            with gil:
                raise FloatingPointError(
                    f"the forecast covariance {self.horizon} steps ahead is singular or not finite"
                )
        for k in range(N):
            total -= log(self.covariance.precision[k, k])
        return total - 0.5 * (N * LOG_2PI + simd.dot(N, solved, solved))
