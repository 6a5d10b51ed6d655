"""The log variances h of the shocks, stochastic or constant. Each step leaves W = exp(−h)."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System

import numpy as np

from sktensorvar._kernels.system import require_shape


cdef enum:
    COMPONENTS = 10

# The normal mixture for log χ²₁ of Omori, Chib, Shephard and Nakajima (2007).
cdef double[COMPONENTS] WEIGHT = [
    .00609, .04775, .13057, .20674, .22715, .18842, .12047, .05591, .01575, .00115
]
cdef double[COMPONENTS] MEAN = [
    1.92677, 1.34744, .73504, .02266, -.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65
]
cdef double[COMPONENTS] VARIANCE = [
    .11265, .17788, .26768, .40611, .62699, .98583, 1.57469, 2.54498, 4.16591, 7.33342
]
cdef double[COMPONENTS] HEIGHT = [WEIGHT[c] / sqrt(VARIANCE[c]) for c in range(COMPONENTS)]
cdef double[COMPONENTS] CURVATURE = [-0.5 / VARIANCE[c] for c in range(COMPONENTS)]


cpdef int pick_component(double deviation, double uniform) noexcept nogil:
    """Invert the distribution of the mixture's component, given log u² − h."""
    cdef double[COMPONENTS] cumulative
    cdef double total = 0, distance
    cdef int c, picked = 0
    for c in range(COMPONENTS):
        distance = deviation - MEAN[c]
        total += HEIGHT[c] * exp(CURVATURE[c] * distance * distance)
        cumulative[c] = total
    # If every density underflows this picks the last, which does dominate both far tails.
    for c in range(COMPONENTS - 1):
        picked += cumulative[c] <= uniform * total
    return picked


cdef struct Prior:
    double mu_variance
    double phi_a
    double phi_b
    double sigma_variance


cdef inline int require_weight(double weight) except -1 nogil:
    if not 0 < weight < INFINITY:
        with gil:
            raise FloatingPointError("the variance of a shock became zero or not finite")
    return 0


@cython.final
cdef class StochasticVolatility:
    """h_t = μ + φ (h_{t−1} − μ) + σ η_t, sampled as Kastner and Frühwirth-Schnatter (2014) do.

    Tables here have one row per period, so that the recursions over time advance all series
    together and no series waits on its own last division.

    Parameters
    ----------
    log_variance : (T + 1, N)
        h_0 to h_T.
    mu, phi, sigma : (N,)
    offset : (N,)
        Added to u², in case it is zero.
    prior : dict
        μ ~ N(0, mu_variance), (1 + φ)/2 ~ Beta(phi_a, phi_b) and ±σ ~ N(0, sigma_variance).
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
        self.measurement, self.noise = np.zeros((2, T, N))
        self.filtered_mean, self.filtered_variance = np.zeros((2, T + 1, N))
        self.form_weights()

    def step(self, Stream stream not None):
        cdef int k
        with nogil:
            self.draw_components(stream)
            self.filter()
            self.draw_path(stream)
            for k in range(self.system.n_series):
                self.draw_centred(stream, k)
                self.draw_non_centred(stream, k)
            self.form_weights()

    def last_moments(self, double[::1] mean not None, double[::1] variance not None):
        """Write the moments of h_T, given the last step's components and parameters."""
        cdef int T = self.system.n_rows, k
        if not mean.shape[0] == variance.shape[0] == self.system.n_series:
            raise ValueError("the moments need one place per series")
        with nogil:
            self.filter()
            for k in range(self.system.n_series):
                mean[k] = self.mu[k] + self.filtered_mean[T, k]
                variance[k] = self.filtered_variance[T, k]

    cdef void draw_components(self, Stream stream) noexcept nogil:
        cdef double shock, log_square
        cdef int t, k, c
        self.system.shocks_by_period(&self.measurement[0, 0])
        for t in range(self.system.n_rows):
            for k in range(self.system.n_series):
                shock = self.measurement[t, k]
                log_square = log(shock * shock + self.offset[k])
                c = pick_component(log_square - self.log_variance[t + 1, k], stream.uniform())
                self.measurement[t, k] = log_square - MEAN[c]
                self.noise[t, k] = VARIANCE[c]

    cdef void filter(self) noexcept nogil:
        """Kalman filter for h − μ: the forward half of the tridiagonal solve, safe as σ → 0."""
        cdef int N = self.system.n_series, t, k
        cdef const double* mu = &self.mu[0]
        cdef const double* phi = &self.phi[0]
        cdef const double* sigma = &self.sigma[0]
        cdef const double* measurement
        cdef const double* noise
        cdef double* mean = &self.filtered_mean[0, 0]
        cdef double* variance = &self.filtered_variance[0, 0]
        cdef double expected, spread, gain
        for k in range(N):
            mean[k] = 0
            variance[k] = sigma[k] * sigma[k] / (1 - phi[k] * phi[k])
        for t in range(self.system.n_rows):
            mean, variance = &self.filtered_mean[t, 0], &self.filtered_variance[t, 0]
            measurement, noise = &self.measurement[t, 0], &self.noise[t, 0]
            for k in range(N):
                expected = phi[k] * mean[k]
                spread = phi[k] * phi[k] * variance[k] + sigma[k] * sigma[k]
                gain = spread / (spread + noise[k])
                mean[N + k] = expected + gain * (measurement[k] - mu[k] - expected)
                variance[N + k] = gain * noise[k]

    cdef void draw_path(self, Stream stream) noexcept nogil:
        """Draw h_T, then each earlier h given the next."""
        cdef int N = self.system.n_series, T = self.system.n_rows, t, k
        cdef const double* mu = &self.mu[0]
        cdef const double* phi = &self.phi[0]
        cdef const double* sigma = &self.sigma[0]
        cdef const double* mean = &self.filtered_mean[T, 0]
        cdef const double* variance = &self.filtered_variance[T, 0]
        cdef double* h = &self.log_variance[T, 0]
        cdef double share
        stream.fill_normal((T + 1) * N, &self.log_variance[0, 0])
        for k in range(N):
            h[k] = mu[k] + mean[k] + sqrt(variance[k]) * h[k]
        for t in range(T - 1, -1, -1):
            mean, variance = &self.filtered_mean[t, 0], &self.filtered_variance[t, 0]
            h = &self.log_variance[t, 0]
            for k in range(N):
                share = variance[k] / (phi[k] * phi[k] * variance[k] + sigma[k] * sigma[k])
                h[k] = (
                    mu[k] + mean[k]
                    + share * phi[k] * (h[N + k] - mu[k] - phi[k] * mean[k])
                    + sigma[k] * sqrt(share) * h[k]
                )

    cdef int draw_centred(self, Stream stream, int k) except -1 nogil:
        """σ, φ and μ in turn, given the path."""
        cdef int T = self.system.n_rows, t
        cdef double mu = self.mu[k], phi = self.phi[k]
        cdef double first = self.log_variance[0, k] - mu, previous = first, current
        cdef double total = 0, squares = 0, products = 0
        cdef double innovation_squares = (1 - phi * phi) * first * first
        cdef double variance, proposal, precision, linear
        for t in range(1, T + 1):
            current = self.log_variance[t, k] - mu
            total += previous
            squares += previous * previous
            products += previous * current
            innovation_squares += (current - phi * previous) * (current - phi * previous)
            previous = current

        variance = gig(stream, -0.5 * T, innovation_squares, 1 / self.prior.sigma_variance)

        proposal = products / squares + sqrt(variance / squares) * stream.normal()
        if fabs(proposal) < 1 and stream.accepts(
            self.phi_log_weight(proposal, first, variance)
            - self.phi_log_weight(phi, first, variance)
        ):
            phi = proposal

        # The conditional of the change in μ, because the sums above are taken about the old μ.
        precision = (1 - phi * phi + T * (1 - phi) * (1 - phi)) / variance
        precision += 1 / self.prior.mu_variance
        linear = (1 - phi * phi) * first + (1 - phi) * ((1 - phi) * total + previous - first)
        linear = linear / variance - mu / self.prior.mu_variance
        self.mu[k] = mu + linear / precision + stream.normal() / sqrt(precision)
        self.phi[k] = phi
        self.sigma[k] = sqrt(variance)
        return 0

    cdef double phi_log_weight(self, double phi, double first, double variance) noexcept nogil:
        """What the regression proposal leaves out: the prior of φ and the density of h_0."""
        return (
            (self.prior.phi_a - 0.5) * log1p(phi) + (self.prior.phi_b - 0.5) * log1p(-phi)
            + 0.5 * phi * phi * first * first / variance
        )

    cdef int draw_non_centred(self, Stream stream, int k) except -1 nogil:
        """μ and σ, as the coefficients of the measurements on 1 and g = (h − μ)/σ."""
        cdef int T = self.system.n_rows, t
        cdef double mu = self.mu[k], scale = 1 / self.sigma[k], g, weight
        cdef double q00 = 1 / self.prior.mu_variance, q01 = 0, q11 = 1 / self.prior.sigma_variance
        cdef double b0 = 0, b1 = 0
        cdef const double* drawn
        for t in range(T):
            g = (self.log_variance[t + 1, k] - mu) * scale
            weight = 1 / self.noise[t, k]
            q00 += weight
            q01 += weight * g
            q11 += weight * g * g
            b0 += weight * self.measurement[t, k]
            b1 += weight * self.measurement[t, k] * g
        self.level_and_scale.precision[0, 0] = q00
        self.level_and_scale.precision[0, 1] = q01
        self.level_and_scale.precision[1, 1] = q11
        self.level_and_scale.linear[0] = b0
        self.level_and_scale.linear[1] = b1
        drawn = self.level_and_scale.draw(stream)

        scale *= drawn[1]
        for t in range(T + 1):
            self.log_variance[t, k] = drawn[0] + scale * (self.log_variance[t, k] - mu)
        self.mu[k] = drawn[0]
        self.sigma[k] = fabs(drawn[1])
        return 0

    cdef int form_weights(self) except -1 nogil:
        cdef int t, k
        for k in range(self.system.n_series):
            for t in range(self.system.n_rows):
                self.system.weights[k, t] = exp(-self.log_variance[t + 1, k])
                require_weight(self.system.weights[k, t])
        return 0


@cython.final
cdef class ConstantVolatility:
    """exp(−h_k) ~ Gamma(shape + T/2, rate_k + ½ Σ_t u_tk²), the conjugate update.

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
        self.shocks = np.zeros((system.n_rows, system.n_series))
        self.form_weights()

    def step(self, Stream stream not None):
        cdef int T = self.system.n_rows, t, k
        cdef double squares
        with nogil:
            self.system.shocks_by_period(&self.shocks[0, 0])
            for k in range(self.system.n_series):
                squares = 0
                for t in range(T):
                    squares += self.shocks[t, k] * self.shocks[t, k]
                self.log_variance[k] = -log(
                    stream.gamma(self.shape + 0.5 * T, self.rate[k] + 0.5 * squares)
                )
            self.form_weights()

    cdef int form_weights(self) except -1 nogil:
        cdef double weight
        cdef int t, k
        for k in range(self.system.n_series):
            weight = exp(-self.log_variance[k])
            require_weight(weight)
            for t in range(self.system.n_rows):
                self.system.weights[k, t] = weight
        return 0
