"""Gibbs steps for the shocks' stochastic or constant variances, and hence their weights."""

cimport cython
from libc.math cimport exp, fabs, log, log1p, sqrt
from libc.string cimport memset

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport Volatility, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape

# The measurement variance before a series starts, so large that those periods are uninformative.
cdef double UNMEASURED = 1e30


cdef struct Prior:
    double mu_variance
    double phi_a
    double phi_b
    double sigma_variance


cdef inline int require_in_range(bint in_range) except -1 nogil:
    if not in_range:
        with gil:
            raise FloatingPointError("the variance of a shock became zero or not finite")
    return 0


cdef inline void damp_weights(System system) noexcept nogil:
    cdef int k
    for k in range(system.n_series):
        memset(&system.weights[k, 0], 0, system.starts[k] * sizeof(double))
    for _ in range(2):
        system.damp(&system.weights[0, 0])


@cython.final
cdef class StochasticVolatility:
    """The stochastic volatility sampler of Kastner and Frühwirth-Schnatter (2014).

    Each log variance follows h_t = μ + φ (h_{t−1} − μ) + σ η_t. Tables here have one row per
    period, so that the recursions over time advance all series together.

    Parameters
    ----------
    log_variance : (T + 1, N)
        h_0 to h_T.
    mu, phi, sigma : (N,)
    offset : (N,)
        Added to each squared shock. That puts a soft floor under the variances, since it multiplies
        the prior by exp(−offset Σ_t exp(−h_t) / 2).
    prior : dict
        μ ~ N(0, mu_variance), (1 + φ)/2 ~ Beta(phi_a, phi_b) and ±σ ~ N(0, sigma_variance).
        With a mu_variance of zero, `mu` must be zero, and stays so.
    """

    cdef System system
    cdef double[:, ::1] log_variance
    cdef double[::1] mu, phi, sigma
    cdef const double[::1] offset
    cdef Prior prior
    cdef Gaussian level_and_scale
    # Given its component, `measurement` is h plus normal noise of variance `noise`.
    cdef double[:, ::1] measurement, noise
    cdef double[:, ::1] filtered_mean, filtered_variance
    cdef double[:, ::1] shocks, sums
    cdef float[::1] uniforms
    cdef Volatility tables

    def __init__(self, System system not None, log_variance, mu, phi, sigma, offset, Prior prior):
        cdef int N = system.n_series, T = system.n_rows
        require_shape("log_variance", log_variance, (T + 1, N))
        for name, buffer in [("mu", mu), ("phi", phi), ("sigma", sigma), ("offset", offset)]:
            require_shape(name, buffer, (N,))
        self.system = system
        self.log_variance = log_variance
        self.mu, self.phi, self.sigma = mu, phi, sigma
        self.offset = offset
        self.prior = prior
        self.level_and_scale = Gaussian(2, "volatility parameters")
        self.measurement = aligned_zeros(T, N)
        self.noise = aligned_zeros(T, N)
        self.filtered_mean = aligned_zeros(T + 1, N)
        self.filtered_variance = aligned_zeros(T + 1, N)
        self.uniforms = np.zeros(T * N, dtype=np.float32)
        self.shocks = aligned_zeros(N, system.width)
        self.sums = aligned_zeros(5, N)
        self.tables = Volatility(
            T, N, &self.mu[0], &self.phi[0], &self.sigma[0], &self.log_variance[0, 0],
            &self.measurement[0, 0], &self.noise[0, 0],
            &self.filtered_mean[0, 0], &self.filtered_variance[0, 0],
        )
        self.form_weights()

    def step(self, Stream stream not None):
        with nogil:
            self.form_log_squares()
            self.draw_components(stream)
            self.filter()
            self.draw_path(stream)
            self.draw_centred(stream)
            self.draw_non_centred(stream)
            self.form_weights()

    def last_moments(self, double[::1] mean not None, double[::1] variance not None):
        """Write the mean and variance of each series' log variance in the last period.

        They are conditional on the mixture components and parameters of the last `step`.
        """
        cdef int T = self.system.n_rows, k
        if not mean.shape[0] == variance.shape[0] == self.system.n_series:
            raise ValueError("the moments need one place per series")
        with nogil:
            self.filter()
            for k in range(self.system.n_series):
                mean[k] = self.mu[k] + self.filtered_mean[T, k]
                variance[k] = self.filtered_variance[T, k]

    cdef void form_log_squares(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.n_rows, k
        self.system.form_shocks(&self.shocks[0, 0])
        self.system.damp(&self.shocks[0, 0])
        for k in range(N):
            simd.log_squares(self.system.width, self.offset[k], &self.shocks[k, 0])
        simd.transpose(N, T, &self.shocks[0, 0], self.system.width, &self.measurement[0, 0], N)

    cdef void draw_components(self, Stream stream) noexcept nogil:
        cdef int k, t
        stream.fill_uniform(self.uniforms.shape[0], &self.uniforms[0])
        simd.assign_components(self.uniforms.shape[0], &self.log_variance[1, 0], &self.uniforms[0],
                               &self.measurement[0, 0], &self.noise[0, 0])
        for k in range(self.system.n_series):
            for t in range(self.system.starts[k]):
                self.measurement[t, k], self.noise[t, k] = 0, UNMEASURED

    cdef void filter(self) noexcept nogil:
        """Run the Kalman filter for the demeaned log variances.

        It equals the forward half of a tridiagonal solve, but stays accurate as σ nears zero.
        """
        cdef int k
        for k in range(self.system.n_series):
            self.filtered_mean[0, k] = 0
            self.filtered_variance[0, k] = (
                self.sigma[k] * self.sigma[k] / (1 - self.phi[k] * self.phi[k])
            )
        simd.filter(&self.tables)

    cdef void draw_path(self, Stream stream) noexcept nogil:
        """Draw the log variances backwards in time: the last one, then each given the next."""
        stream.fill_normal((self.tables.periods + 1) * self.tables.n, self.tables.h)
        simd.sample_path(&self.tables)

    cdef int draw_centred(self, Stream stream) except -1 nogil:
        cdef int k
        simd.path_sums(&self.tables, &self.sums[0, 0])
        for k in range(self.system.n_series):
            self.draw_parameters(stream, k)
        return 0

    cdef int draw_parameters(self, Stream stream, int k) except -1 nogil:
        """Draw σ, φ and μ of series k's AR(1) in turn, from the sufficient statistics in `sums`."""
        cdef int T = self.system.n_rows
        cdef double mu = self.mu[k], phi = self.phi[k]
        cdef double first = self.log_variance[0, k] - mu, last = self.log_variance[T, k] - mu
        cdef double total = self.sums[0, k], squares = self.sums[1, k], products = self.sums[2, k]
        cdef double innovation_squares = self.sums[3, k] + (1 - phi * phi) * first * first
        cdef double variance, proposal, precision, linear

        variance = gig(stream, -0.5 * T, innovation_squares, 1 / self.prior.sigma_variance)

        proposal = products / squares + sqrt(variance / squares) * stream.normal()
        if fabs(proposal) < 1 and stream.accepts(
            self.phi_log_weight(proposal, first, variance)
            - self.phi_log_weight(phi, first, variance)
        ):
            phi = proposal
        self.phi[k] = phi
        self.sigma[k] = sqrt(variance)
        if self.prior.mu_variance == 0:
            return 0

        # The conditional of the change in μ, because the sums above are taken about the old μ.
        precision = (1 - phi * phi + T * (1 - phi) * (1 - phi)) / variance
        precision += 1 / self.prior.mu_variance
        linear = (1 - phi * phi) * first + (1 - phi) * ((1 - phi) * total + last - first)
        linear = linear / variance - mu / self.prior.mu_variance
        self.mu[k] = mu + linear / precision + stream.normal() / sqrt(precision)
        return 0

    cdef double phi_log_weight(self, double phi, double first, double variance) noexcept nogil:
        """Return the log Metropolis weight of the persistence φ, proposed from an AR(1) regression.

        The weight is what that proposal omits: the prior of φ and the density of the first log
        variance.
        """
        return (
            (self.prior.phi_a - 0.5) * log1p(phi) + (self.prior.phi_b - 0.5) * log1p(-phi)
            + 0.5 * phi * phi * first * first / variance
        )

    cdef int draw_non_centred(self, Stream stream) except -1 nogil:
        """Redraw μ and σ given the standardised log variances g = (h − μ)/σ, and rebuild h.

        μ and σ are the coefficients in a regression of the adjusted log squared shocks on 1 and g.
        """
        cdef int N = self.system.n_series, k
        cdef double* mu = &self.mu[0]
        cdef double* shift = &self.sums[0, 0]
        cdef double* stretch = &self.sums[1, 0]
        cdef double scale, level
        cdef const double* drawn
        simd.regression_sums(&self.tables, &self.sums[0, 0])
        for k in range(N):
            scale = 1 / self.sigma[k]
            self.level_and_scale.precision[0, 0] = self.sums[0, k] + 1 / self.prior.mu_variance
            self.level_and_scale.precision[0, 1] = self.sums[1, k] * scale
            self.level_and_scale.precision[1, 1] = (
                self.sums[2, k] * scale * scale + 1 / self.prior.sigma_variance
            )
            self.level_and_scale.linear[0] = self.sums[3, k]
            self.level_and_scale.linear[1] = self.sums[4, k] * scale
            if self.prior.mu_variance == 0:
                # μ is fixed at zero, so it is decoupled from σ and its draw is discarded.
                self.level_and_scale.precision[0, 0] = 1
                self.level_and_scale.precision[0, 1] = 0
            drawn = self.level_and_scale.draw(stream)
            level = drawn[0] if self.prior.mu_variance > 0 else 0
            # This series is done with its sums, so they can hold the map from old h to new.
            stretch[k] = drawn[1] * scale
            shift[k] = level - stretch[k] * mu[k]
            mu[k] = level
            self.sigma[k] = fabs(drawn[1])
        return require_in_range(simd.remap_path(&self.tables, shift, stretch))

    cdef void form_weights(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.n_rows, width = self.system.width, k, t
        cdef double* weights = &self.system.weights[0, 0]
        simd.transpose(T, N, &self.log_variance[1, 0], N, weights, width)
        simd.exponentiate(N * width, -1, weights)
        for k in range(N):
            for t in range(T, width):
                weights[k * width + t] = 0
        damp_weights(self.system)


@cython.final
cdef class ConstantVolatility:
    """The conjugate Gibbs step for constant shock variances.

    Given its T values u_tk, shock k's precision is Gamma(shape + T/2, rate_k + ½ Σ_t u_tk²).

    Parameters
    ----------
    log_variance, rate : (N,)
    """

    cdef System system
    cdef double[::1] log_variance
    cdef double shape
    cdef const double[::1] rate
    cdef double[:, ::1] shocks

    def __init__(self, System system not None, log_variance, double shape, rate):
        require_shape("log_variance", log_variance, (system.n_series,))
        require_shape("rate", rate, (system.n_series,))
        self.system = system
        self.log_variance = log_variance
        self.shape = shape
        self.rate = rate
        self.shocks = aligned_zeros(system.n_series, system.width)
        self.form_weights()

    def step(self, Stream stream not None):
        cdef int T, first, k
        cdef double squares
        with nogil:
            self.system.form_shocks(&self.shocks[0, 0])
            self.system.damp(&self.shocks[0, 0])
            for k in range(self.system.n_series):
                first = self.system.starts[k]
                T = self.system.n_rows - first
                squares = simd.dot(T, &self.shocks[k, first], &self.shocks[k, first])
                self.log_variance[k] = -log(
                    stream.gamma(self.shape + 0.5 * T, self.rate[k] + 0.5 * squares)
                )
            self.form_weights()

    cdef int form_weights(self) except -1 nogil:
        cdef double weight
        cdef int t, k
        for k in range(self.system.n_series):
            # Near the end of the range of exp, and written so that NaN fails.
            require_in_range(fabs(self.log_variance[k]) < 700)
            weight = exp(-self.log_variance[k])
            for t in range(self.system.n_rows):
                self.system.weights[k, t] = weight
        damp_weights(self.system)
        return 0


def pick_components(deviations, uniforms):
    """Return the means and variances of the normal mixture components that `uniforms` select.

    The mixture approximates log χ²₁. Each of the `deviations` is a log squared shock minus its log
    variance.
    """
    require_shape("uniforms", uniforms, (len(deviations),))
    cdef float[::1] rounded = uniforms.astype(np.float32)
    cdef double[::1] measurement = deviations.copy()
    cdef double[::1] zeros = np.zeros_like(deviations), noise = np.zeros_like(deviations)
    simd.assign_components(len(zeros), &zeros[0], &rounded[0], &measurement[0], &noise[0])
    return deviations - measurement, np.asarray(noise)
