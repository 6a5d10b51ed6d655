"""Predictive densities of new observations, with the unknown log variances integrated out.

Throughout, the argument `ar1` (D, N, 5) describes each log variance: the mean and variance of its
latest value, then the mean μ, persistence φ and innovation standard deviation σ of its AR(1).

The argument `degrees` (D, N + 1) holds the Student-t degrees of freedom of each shock, and then of
a variance multiplier that all shocks share. It is None for normal shocks.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, log, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.quadrature cimport (
    CRISES,
    Normal,
    Quadrature,
    integrate,
    integrate_multiplier,
    log_likelihood,
    match_moments,
    pick_common_multiplier,
    pick_node,
)
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, UPPER, simd

import numpy as np

from sktensorvar._kernels.system import require_shape

cdef double LOG_2PI = log(2 * M_PI)


cdef inline Normal advance(Normal h, const double* ar1) noexcept nogil:
    """Return the distribution of next period's log variance, given this period's and its AR(1)."""
    cdef double mu = ar1[2], phi = ar1[3], sigma = ar1[4]
    return Normal(mu + phi * (h.mean - mu), phi * phi * h.variance + sigma * sigma)


cdef inline double log_normal(double value, double variance) noexcept nogil:
    return log_likelihood(value, variance, INFINITY)


cdef const double[:, ::1] checked_degrees(degrees, Py_ssize_t D, Py_ssize_t N):
    if degrees is None:
        return np.full((D, N + 1), np.inf)
    require_shape("degrees", degrees, (D, N + 1))
    return degrees


def carry_volatility(
    Stream stream not None,
    double[:, :, ::1] ar1 not None,
    const double[:, :, ::1] shocks not None,
    degrees=None,
):
    """Filter the log variances through newly observed shocks (D, rows, N), updating `ar1` in place.

    After each row, the posterior of a log variance is replaced by a normal with the same moments.
    Student-t shocks share a random variance multiplier in each row, which is drawn first.
    """
    cdef Py_ssize_t D = shocks.shape[0], N = shocks.shape[2], d, k, t
    require_shape("ar1", ar1, (D, N, 5))
    cdef const double[:, ::1] nu = checked_degrees(degrees, D, N)
    cdef double[::1] mean = np.empty(N), variance = np.empty(N), zeros = np.zeros(N)
    cdef double common = 0, unused
    cdef Quadrature quadrature
    cdef Normal h
    with nogil:
        for d in range(D):
            for t in range(shocks.shape[1]):
                for k in range(N):
                    h = advance(Normal(ar1[d, k, 0], ar1[d, k, 1]), &ar1[d, k, 0])
                    mean[k], variance[k] = h.mean, h.variance
                if nu[d, N] < INFINITY:
                    common = pick_common_multiplier(
                        stream, N, &shocks[d, t, 0], &zeros[0], &mean[0], &variance[0], &nu[d, 0],
                        &CRISES, &unused,
                    )
                for k in range(N):
                    integrate(shocks[d, t, k], 0, Normal(mean[k] + common, variance[k]), nu[d, k],
                              &quadrature)
                    h = match_moments(&quadrature)
                    ar1[d, k, 0], ar1[d, k, 1] = h.mean - common, h.variance


@cython.final
cdef class GuidedDensity:
    """An unbiased importance sampler for the joint predictive density, s = `horizon` steps ahead.

    For each posterior draw, the rotated forecast error r = H (y − mean) is N(0, diag(exp h_s) + G).
    Here h are log variances, and G = Σ_{0<j<s} Θ_j diag(exp h_{s−j}) Θ_j′ comes from earlier shocks
    through the responses Θ. Log variances simulated from their prior rarely suit all series at
    once. So each series' h_s is proposed where its own r is likely, and its earlier h follow from
    the AR(1) bridge. Student-t multipliers count as part of the log variances: the last period's
    are also proposed given r, and the earlier ones come from their prior.
    """

    cdef Stream stream
    cdef int n_series, horizon
    # Row j of these tables belongs to the period j + 1 steps ahead.
    cdef double[:, ::1] mean, variance, log_variance, log_multiplier
    cdef double[:, ::1] scaled
    cdef Gaussian covariance
    cdef double[::1] spillover, work

    def __init__(self, Stream stream not None, int n_series, int horizon):
        self.stream = stream
        self.n_series = n_series
        self.horizon = horizon
        self.mean, self.variance, self.log_variance = np.zeros((3, horizon, n_series))
        self.log_multiplier = np.zeros((horizon, n_series))
        self.scaled = np.zeros((n_series, n_series))
        self.covariance = Gaussian(n_series, "outcomes")
        self.spillover, self.work = np.zeros((2, n_series))

    def log_densities(
        self,
        const double[:, ::1] errors not None,
        const double[:, :, :, ::1] responses not None,
        const double[:, :, ::1] ar1 not None,
        degrees=None,
    ):
        """Return each draw's estimate of the log predictive density of its forecast errors.

        `errors` (D, N) holds H (y − mean). `responses` (D, ≥ horizon, N, N) holds H Ψ_j H⁻¹, where
        Ψ_j are the VAR's moving-average matrices.
        """
        cdef Py_ssize_t D = errors.shape[0], N = self.n_series, d
        require_shape("errors", errors, (D, N))
        require_shape("responses", responses, (D, max(responses.shape[1], self.horizon), N, N))
        require_shape("ar1", ar1, (D, N, 5))
        cdef const double[:, ::1] nu = checked_degrees(degrees, D, N)
        cdef double[::1] out = np.empty(D)
        with nogil:
            for d in range(D):
                self.look_ahead(&ar1[d, 0, 0], &nu[d, 0])
                self.form_spillover(&responses[d, 0, 0, 0])
                out[d] = self.guide(&errors[d, 0], &ar1[d, 0, 0], &nu[d, 0])
                out[d] += self.log_gaussian(&errors[d, 0], &responses[d, 0, 0, 0])
        return np.asarray(out)

    def draw_log_variances(
        self,
        const double[:, ::1] errors not None,
        const double[:, ::1] spillover not None,
        const double[:, :, ::1] ar1 not None,
        degrees=None,
    ):
        """Return proposed future log variances (D, horizon, N), and their log importance weights.

        The proposal treats each of the forecast `errors` (D, N) as N(0, exp h + `spillover`). Here
        h is the series' log variance at the horizon, and `spillover` is the variance due to other
        shocks.
        """
        cdef Py_ssize_t D = errors.shape[0], N = self.n_series, d
        require_shape("errors", errors, (D, N))
        require_shape("spillover", spillover, (D, N))
        require_shape("ar1", ar1, (D, N, 5))
        cdef const double[:, ::1] nu = checked_degrees(degrees, D, N)
        cdef double[:, :, ::1] paths = np.empty((D, self.horizon, N))
        cdef double[::1] log_weights = np.empty(D)
        with nogil:
            for d in range(D):
                self.look_ahead(&ar1[d, 0, 0], &nu[d, 0])
                memcpy(&self.spillover[0], &spillover[d, 0], N * sizeof(double))
                log_weights[d] = self.guide(&errors[d, 0], &ar1[d, 0, 0], &nu[d, 0])
                memcpy(&paths[d, 0, 0], &self.log_variance[0, 0], self.horizon * N * sizeof(double))
        return np.asarray(paths), np.asarray(log_weights)

    cdef void look_ahead(self, const double* ar1, const double* nu) noexcept nogil:
        """Compute the mean and variance of each future log variance.

        Student-t shocks are normals with random variance multipliers. Draw those from their prior
        too, for every step but the last.
        """
        cdef Py_ssize_t N = self.n_series, j, k
        cdef double common
        cdef Normal h
        for k in range(N):
            h = Normal(ar1[5 * k], ar1[5 * k + 1])
            for j in range(self.horizon):
                h = advance(h, ar1 + 5 * k)
                self.mean[j, k], self.variance[j, k] = h.mean, h.variance
        if nu[N] == INFINITY:
            return
        for j in range(self.horizon - 1):
            common = self.stream.gamma(0.5 * nu[N], 0.5 * nu[N])
            for k in range(N):
                self.log_multiplier[j, k] = -log(
                    common * self.stream.gamma(0.5 * nu[k], 0.5 * nu[k])
                )

    cdef void form_spillover(self, const double* responses) noexcept nogil:
        """Compute the variance that shocks before the last period add to each forecast error.

        The log variances are held at their means.
        """
        cdef Py_ssize_t N = self.n_series, last = self.horizon - 1, j, k
        cdef const double* response
        self.spillover[:] = 0
        for j in range(1, self.horizon):
            for k in range(N):
                self.work[k] = exp(self.mean[last - j, k] + self.log_multiplier[last - j, k])
            response = responses + j * N * N
            simd.weigh_rows(1, N * N, response, response, &self.scaled[0, 0])
            simd.cross(1, N, N, &self.work[0], N, NULL, &self.scaled[0, 0], N, FULL,
                       True, &self.spillover[0], N)

    cdef double guide(
        self, const double* errors, const double* ar1, const double* nu
    ) noexcept nogil:
        """Propose log variances given the forecast errors, and return the log importance weight."""
        cdef Py_ssize_t N = self.n_series, last = self.horizon - 1, k
        cdef double log_weight = 0, common = 0, h, extra
        cdef Quadrature quadrature
        if nu[N] < INFINITY:
            common = pick_common_multiplier(
                self.stream, N, errors, &self.spillover[0], &self.mean[last, 0],
                &self.variance[last, 0], nu, NULL, &log_weight,
            )
        for k in range(N):
            extra = self.spillover[k]
            integrate(errors[k], extra, Normal(self.mean[last, k] + common, self.variance[last, k]),
                      nu[k], &quadrature)
            h = quadrature.node[pick_node(self.stream, &quadrature)]
            log_weight += quadrature.log_integral - log_likelihood(errors[k], exp(h) + extra, nu[k])
            self.draw_bridge(k, h - common, ar1 + 5 * k)
            if nu[k] < INFINITY:
                integrate_multiplier(errors[k], extra, h, nu[k], self.stream.uniform(), &quadrature)
                h = quadrature.node[pick_node(self.stream, &quadrature)]
                log_weight += quadrature.log_integral - log_normal(errors[k], exp(h) + extra)
            self.log_variance[last, k] = h
        return log_weight

    cdef void draw_bridge(self, Py_ssize_t k, double h, const double* ar1) noexcept nogil:
        """Draw series k's earlier log variances from their AR(1), given that the last one is h."""
        cdef Py_ssize_t j
        cdef double share
        for j in range(self.horizon - 2, -1, -1):
            share = self.variance[j, k] / self.variance[j + 1, k] if self.variance[j, k] else 0
            h = (
                self.mean[j, k] + share * ar1[3] * (h - self.mean[j + 1, k])
                + ar1[4] * sqrt(share) * self.stream.normal()
            )
            self.log_variance[j, k] = h + self.log_multiplier[j, k]

    cdef double log_gaussian(
        self, const double* errors, const double* responses
    ) except? -1 nogil:
        """Return the joint normal log density of the forecast errors, given the log variances."""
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
