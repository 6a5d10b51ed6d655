"""Metropolis steps for the Minnesota prior's two tightness parameters. T is the padded length."""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport plain, simd

from sktensorvar._kernels.system import aligned_zeros, require_shape


cdef enum:
    OWN = 0
    CROSS = 1
    # A Metropolis step needs only sums, so many cost next to nothing.
    STEPS = 16

# The prior of a λ has mass far below where a variance would underflow, and the likelihood is flat.
cdef double LOG_FLOOR = log(1e-50)
# That flat region is so wide that ordinary steps would take hundreds of sweeps to leave it.
cdef double LEAP = 15


cdef struct Likelihood:
    # When a group's scale is multiplied by c, the log likelihood is
    # linear · c^power − quadratic · c^(2 power) / 2 − count · log c.
    double power
    double linear
    double quadratic
    double count


@cython.final
cdef class Tightness:
    """The Metropolis sampler for the tightness parameters λ1 and λ2 of the Minnesota prior.

    Own lags have prior variance λ1² · `pattern`, and cross lags λ1² λ2 · `pattern`. The prior
    standard deviation of each of these two groups is rescaled by two moves. The centred move holds
    the coefficients fixed, so with thousands of them it can move only about a percent. The
    non-centred move rescales the coefficients too, so that only the data limit it.

    Parameters
    ----------
    regressors : (N·P, T)
    coef, pattern, precision : (N, N·P)
        This class fills and updates the prior `precision`.
    lambdas : (2,)
    shape, rate : float
        The parameters of the gamma prior of each λ.
    least : float
        The prior is cut off where λ1² λ2 is below this.
    """

    cdef System system
    cdef const double[:, ::1] regressors, pattern
    cdef double[:, ::1] coef, precision, group_coef, part, weighted_shocks, part_shocks
    cdef double[::1] lambdas
    cdef double shape, rate, log_least

    def __init__(
        self, System system not None, regressors, coef, pattern, precision, lambdas,
        double shape, double rate, double least=0,
    ):
        cdef int N = system.n_series, T = system.width, K = len(regressors)
        require_shape("regressors", regressors, (K, T))
        for name, buffer in [("coef", coef), ("pattern", pattern), ("precision", precision)]:
            require_shape(name, buffer, (N, K))
        require_shape("lambdas", lambdas, (2,))
        self.system = system
        self.regressors = regressors
        self.coef, self.pattern, self.precision = coef, pattern, precision
        self.lambdas = lambdas
        self.shape, self.rate, self.log_least = shape, rate, log(least)
        # An earlier run may have had no such limit.
        if lambdas[0] ** 2 * lambdas[1] < least:
            lambdas[1] = 2 * least / lambdas[0] ** 2
        self.group_coef = aligned_zeros(N, K)
        self.part, self.weighted_shocks, self.part_shocks = aligned_zeros(3, N, T)
        self.form_precision()

    def step(self, Stream stream not None):
        cdef int group
        with nogil:
            for group in range(2):
                self.walk(stream, group, self.of_coefficients(group))
                self.rescale(group, self.walk(stream, group, self.of_data(group)))
            self.form_precision()

    cdef inline int group_of(self, int i, int k) noexcept nogil:
        return OWN if k % self.system.n_series == i else CROSS

    cdef inline double variance(self, int group) noexcept nogil:
        return self.lambdas[0] * self.lambdas[0] * (self.lambdas[1] if group == CROSS else 1)

    cdef Likelihood of_coefficients(self, int group) noexcept nogil:
        cdef double squares = 0, count = 0
        cdef int i, k
        for i in range(self.coef.shape[0]):
            for k in range(self.coef.shape[1]):
                if self.group_of(i, k) == group:
                    squares += self.coef[i, k] * self.coef[i, k] / self.pattern[i, k]
                    count += 1
        return Likelihood(-1, 0, squares / self.variance(group), count)

    cdef Likelihood of_data(self, int group) noexcept nogil:
        """Return the likelihood of multiplying the own-lag or the cross-lag coefficients by c.

        If M is that `group`'s contribution to the VAR's mean, the shocks U become U + (1 − c) H M.
        """
        cdef int N = self.system.n_series, T = self.system.width, K = self.coef.shape[1], i, k
        cdef double* shocks = &self.part_shocks[0, 0]
        cdef double* weighted = &self.weighted_shocks[0, 0]
        cdef double products, squares
        for i in range(N):
            for k in range(K):
                self.group_coef[i, k] = self.coef[i, k] if self.group_of(i, k) == group else 0
        simd.multiply(N, T, K, 1, plain(&self.group_coef[0, 0], K), &self.regressors[0, 0], T,
                      False, &self.part[0, 0], T)
        simd.multiply(N, T, N, 1, plain(&self.system.contemporaneous[0, 0], N, self.system.shape()),
                      &self.part[0, 0], T, False, shocks, T)
        self.system.weigh_shocks(weighted)
        products = simd.dot(N * T, shocks, weighted)
        simd.weigh_rows(1, N * T, shocks, &self.system.weights[0, 0], weighted)
        squares = simd.dot(N * T, shocks, weighted)
        return Likelihood(1, products + squares, squares, 0)

    cdef double walk(self, Stream stream, int group, Likelihood likelihood) noexcept nogil:
        """Multiply the own or the cross lags' prior standard deviation by a random c, and return c.

        log c is drawn by Metropolis–Hastings, and λ1 and λ2 are updated to match. Large steps of a
        fixed size alternate with steps sized to the likelihood's curvature at the current c, which
        need the Hastings correction.
        """
        cdef double x = 0, proposal, z, step, back
        cdef int index
        for index in range(STEPS):
            z = stream.normal()
            step = LEAP if index % 2 else step_size(&likelihood, x)
            proposal = x + step * z
            back = 1 if index % 2 else step / step_size(&likelihood, proposal)
            if stream.accepts(
                self.log_density(group, &likelihood, proposal)
                - self.log_density(group, &likelihood, x)
                + log(back) + 0.5 * z * z * (1 - back * back)
            ):
                x = proposal
        self.lambdas[0] *= exp(x if group == OWN else 0)
        self.lambdas[1] *= exp(-2 * x if group == OWN else 2 * x)
        return exp(x)

    cdef double log_density(self, int group, Likelihood* likelihood, double x) noexcept nogil:
        """Return the log posterior when one group's prior standard deviation is multiplied by eˣ.

        For the own lags, λ1 moves and λ2 offsets it, so that the cross lags' prior is unchanged.
        """
        cdef double first = log(self.lambdas[0]) + (x if group == OWN else 0)
        cdef double second = log(self.lambdas[1]) + (-2 * x if group == OWN else 2 * x)
        cdef double factor = exp(likelihood.power * x)
        if min(first, second) < LOG_FLOOR or 2 * first + second < self.log_least:
            return -INFINITY
        return (
            self.shape * (first + second) - self.rate * (exp(first) + exp(second))
            + factor * (likelihood.linear - 0.5 * likelihood.quadratic * factor)
            - likelihood.count * x
        )

    cdef void rescale(self, int group, double c) noexcept nogil:
        cdef int i, k, t
        for i in range(self.coef.shape[0]):
            for k in range(self.coef.shape[1]):
                if self.group_of(i, k) == group:
                    self.coef[i, k] *= c
            for t in range(self.system.width):
                self.system.residuals[i, t] += (1 - c) * self.part[i, t]

    cdef void form_precision(self) noexcept nogil:
        cdef int i, k
        for i in range(self.coef.shape[0]):
            for k in range(self.coef.shape[1]):
                self.precision[i, k] = 1 / (self.variance(self.group_of(i, k)) * self.pattern[i, k])


cdef inline double step_size(Likelihood* likelihood, double x) noexcept nogil:
    return 2 / sqrt(1 + likelihood.quadratic * exp(2 * likelihood.power * x))
