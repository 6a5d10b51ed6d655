"""Student-t shocks, as normal ones whose variances have inverse gamma multipliers."""

cimport cython
from libc.math cimport exp, isfinite, lgamma, log, sqrt

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport simd

from sktensorvar._kernels.system import aligned_zeros, require_shape

cdef int STEPS = 2
# About twice the posterior spread of log(ν − 2), for a few hundred rows.
cdef double STEP = 1.1


@cython.final
cdef class StudentTails:
    """u_tk ~ N(0, s_t q_tk exp h_tk), with 1/q_tk ~ Gamma(ν_k/2, ν_k/2), and 1/s_t likewise.

    Each ν is drawn with its multipliers integrated out, and then they are. If z² is the sum of
    the n squared shocks that a multiplier scales, each over the rest of its variance, the
    multiplier's inverse is Gamma((ν + n)/2, (ν + z²)/2).

    Parameters
    ----------
    precisions : (N + 1, T)
        1/q for each series, then 1/s.
    degrees : (N + 1,)
        Each ν, with the common one last.
    shape, rate : float
        Of the gamma prior of ν − 2.
    """

    cdef System system
    cdef double[:, ::1] precisions, shocks
    cdef double[::1] degrees, sizes, common_sizes, logs
    cdef double shape, rate

    def __init__(self, System system not None, precisions, degrees, double shape, double rate):
        require_shape("precisions", precisions, (system.n_series + 1, system.n_rows))
        require_shape("degrees", degrees, (system.n_series + 1,))
        self.system = system
        self.precisions, self.degrees = precisions, degrees
        self.shape, self.rate = shape, rate
        self.shocks = aligned_zeros(system.n_series, system.width)
        self.sizes, self.common_sizes, self.logs = aligned_zeros(3, system.width)
        system.damped = True
        self.form_damping()

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, T = self.system.n_rows, k, t
        cdef double* common = &self.precisions[N, 0]
        cdef double* own
        cdef double* weights
        with nogil:
            self.system.form_shocks(&self.shocks[0, 0])
            self.common_sizes[:] = 0
            for k in range(N):
                own, weights = &self.precisions[k, 0], &self.system.weights[k, 0]
                for t in range(T):
                    weights[t] /= own[t]
                    self.sizes[t] = self.shocks[k, t] * sqrt(weights[t])
                self.draw(stream, k, &self.sizes[0], 1)
                for t in range(T):
                    weights[t] *= own[t] / common[t]
                    self.common_sizes[t] += weights[t] * self.shocks[k, t] * self.shocks[k, t]
            for t in range(T):
                self.common_sizes[t] = sqrt(self.common_sizes[t])
            self.draw(stream, N, &self.common_sizes[0], N)
            for k in range(N):
                weights = &self.system.weights[k, 0]
                simd.weigh_rows(1, T, weights, common, weights)
            self.form_damping()

    cdef int draw(self, Stream stream, int row, const double* sizes, int count) except -1 nogil:
        """One row's ν by Metropolis on log(ν − 2), then its precisions. `sizes` holds each z."""
        cdef double nu = self.degrees[row], current = self.log_density(nu, sizes, count)
        cdef double proposal, proposed
        cdef int t
        if not isfinite(current):
            with gil:
                raise FloatingPointError("a shock is not finite")
        for _ in range(STEPS):
            proposal = 2 + (nu - 2) * exp(STEP * stream.normal())
            proposed = self.log_density(proposal, sizes, count)
            if stream.accepts(proposed - current):
                nu, current = proposal, proposed
        self.degrees[row] = nu
        for t in range(self.system.n_rows):
            self.precisions[row, t] = stream.gamma(
                0.5 * (nu + count), 0.5 * (nu + sizes[t] * sizes[t])
            )
        return 0

    cdef double log_density(self, double nu, const double* sizes, int count) noexcept nogil:
        cdef int T = self.system.n_rows, t
        cdef double total = 0
        for t in range(T):
            self.logs[t] = sizes[t]
        simd.log_squares(T, nu, 0, &self.logs[0])
        for t in range(T):
            total += self.logs[t]
        return (
            self.shape * log(nu - 2) - self.rate * nu - 0.5 * (nu + count) * total
            + T * (lgamma(0.5 * (nu + count)) - lgamma(0.5 * nu) + 0.5 * nu * log(nu))
        )

    cdef void form_damping(self) noexcept nogil:
        cdef int N = self.system.n_series, k, t
        for k in range(N):
            for t in range(self.system.n_rows):
                self.system.damping[k, t] = sqrt(self.precisions[k, t] * self.precisions[N, t])
