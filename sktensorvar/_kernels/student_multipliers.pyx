"""Gibbs steps for Student-t shocks, written as normals with inverse gamma variance multipliers."""

cimport cython
from libc.math cimport exp, isfinite, lgamma, log, log1p, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.quadrature cimport CRISES, Crises, log_add
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape

cdef int STEPS = 2
# About twice the posterior spread of log(ν − 2), for a few hundred rows.
cdef double STEP = 1.1


@cython.final
cdef class StudentTails:
    """The Gibbs step for the variance multipliers and degrees of freedom ν of Student-t shocks.

    Shock k is N(0, s_t q_tk exp h_tk). Its own multiplier has 1/q_tk ~ Gamma(ν_k/2, ν_k/2), and the
    common multiplier s_t has the same prior with a ν of its own. Each ν is drawn with its
    multipliers integrated out, and then the multipliers are drawn. The inverse of a multiplier that
    scales n shocks is Gamma((ν + n)/2, (ν + z²)/2), where z² sums their squares, each divided by
    the rest of its variance.

    A few periods are crises, in which 1/s is exponential instead. Otherwise a ν that suits ordinary
    periods would make shocks like 2020's so unlikely that the volatilities would absorb them.

    Parameters
    ----------
    precisions : (N + 1, T)
        1/q for each series, then 1/s.
    degrees : (N + 1,)
        Each ν, with the common one last.
    shape, rate : float
        The parameters of the gamma prior of ν − 2.
    crises : dict, optional
        The `share` of periods that are crises and the `rate` of their 1/s, to replace the defaults.
    """

    cdef System system
    cdef double[:, ::1] precisions, shocks
    cdef double[::1] degrees, sizes, common_sizes, logs, rivals
    cdef double shape, rate
    # How many series have started by each period.
    cdef const Py_ssize_t[::1] counts
    cdef Crises crises

    def __init__(
        self, System system not None, precisions, degrees, double shape, double rate, crises=None
    ):
        require_shape("precisions", precisions, (system.n_series + 1, system.n_rows))
        require_shape("degrees", degrees, (system.n_series + 1,))
        self.system = system
        self.precisions, self.degrees = precisions, degrees
        self.shape, self.rate = shape, rate
        self.crises = CRISES
        if crises is not None:
            self.crises = crises
        self.shocks = aligned_zeros(system.n_series, system.width)
        self.sizes, self.common_sizes, self.logs, self.rivals = aligned_zeros(4, system.width)
        self.counts = np.bincount(system.starts, minlength=system.n_rows).cumsum().astype(np.intp)
        system.damped = True
        self.form_damping()

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, T = self.system.n_rows, k, t
        cdef double* common = &self.precisions[N, 0]
        cdef double* precision
        cdef double* weights
        with nogil:
            self.system.form_shocks(&self.shocks[0, 0])
            self.common_sizes[:] = 0
            for k in range(N):
                precision, weights = &self.precisions[k, 0], &self.system.weights[k, 0]
                for t in range(T):
                    weights[t] /= precision[t]
                    self.sizes[t] = self.shocks[k, t] * sqrt(weights[t])
                self.draw_own(stream, k)
                for t in range(T):
                    weights[t] *= precision[t] / common[t]
                    self.common_sizes[t] += weights[t] * self.shocks[k, t] * self.shocks[k, t]
            self.draw_common(stream)
            for k in range(N):
                weights = &self.system.weights[k, 0]
                simd.weigh_rows(1, T, weights, common, weights)
            self.form_damping()

    cdef int draw_own(self, Stream stream, int k) except -1 nogil:
        cdef double nu = self.draw_degrees(stream, k)
        cdef int t
        for t in range(self.system.n_rows):
            self.precisions[k, t] = stream.gamma(
                0.5 * (nu + (t >= self.system.starts[k])), 0.5 * (nu + self.sizes[t] ** 2)
            )
        return 0

    cdef int draw_common(self, Stream stream) except -1 nogil:
        """Draw each period's variance multiplier common to all series, and its degrees of freedom.

        Each period is first drawn to be ordinary or a crisis, which sets its multiplier's prior.
        """
        cdef int N = self.system.n_series, t
        cdef double share = self.crises.share, rate = self.crises.rate, nu, half
        cdef double constant = 0, n = -1
        for t in range(self.system.n_rows):
            if self.counts[t] != n:
                n = self.counts[t]
                constant = log(2 * rate * share) - log1p(-share) + lgamma(1 + 0.5 * n)
            self.sizes[t] = sqrt(self.common_sizes[t])
            self.rivals[t] = constant - (1 + 0.5 * n) * log(2 * rate + self.common_sizes[t])
        nu = self.draw_degrees(stream, N)
        self.form_logs(nu, N)
        for t in range(self.system.n_rows):
            half, n = 0.5 * self.common_sizes[t], self.counts[t]
            if stream.uniform() * (1 + exp(self.logs[t] - self.rivals[t])) < 1:
                self.precisions[N, t] = stream.gamma(1 + 0.5 * n, rate + half)
            else:
                self.precisions[N, t] = stream.gamma(0.5 * (nu + n), 0.5 * nu + half)
        return 0

    cdef double draw_degrees(self, Stream stream, int row) except -1 nogil:
        """Update and return the degrees of freedom ν of series `row`, by Metropolis on log(ν − 2).

        If `row` is N, ν is that of the multiplier that all series share. `sizes` must hold each
        period's standardised shock, or for the shared multiplier the norm of all of them.
        """
        cdef double nu = self.degrees[row], current = self.log_density(nu, row), proposal, proposed
        if not isfinite(current):
            with gil:
                raise FloatingPointError("a shock is not finite")
        for _ in range(STEPS):
            proposal = 2 + (nu - 2) * exp(STEP * stream.normal())
            proposed = self.log_density(proposal, row)
            if stream.accepts(proposed - current):
                nu, current = proposal, proposed
        self.degrees[row] = nu
        return nu

    cdef double log_density(self, double nu, int row) noexcept nogil:
        cdef int N = self.system.n_series, t
        cdef double total = self.shape * log(nu - 2) - self.rate * nu
        self.form_logs(nu, row)
        for t in range(0 if row == N else self.system.starts[row], self.system.n_rows):
            total += log_add(self.logs[t], self.rivals[t]) if row == N else self.logs[t]
        return total

    cdef void form_logs(self, double nu, int row) noexcept nogil:
        """Write each period's Student-t log density to `logs`, without terms that are free of ν.

        `row` selects one series' shocks, or all shocks together if it is N.
        """
        cdef double constant = 0, count = -1, here
        cdef double* logs = &self.logs[0]
        cdef int T = self.system.n_rows, t
        memcpy(logs, &self.sizes[0], T * sizeof(double))
        simd.log_squares(T, nu, logs)
        for t in range(T):
            here = self.counts[t] if row == self.system.n_series else 1
            if here != count:
                count = here
                constant = lgamma(0.5 * (nu + count)) - lgamma(0.5 * nu) + 0.5 * nu * log(nu)
            logs[t] = constant - 0.5 * (nu + count) * logs[t]

    cdef void form_damping(self) noexcept nogil:
        cdef int N = self.system.n_series, k, t
        for k in range(N):
            for t in range(self.system.n_rows):
                self.system.damping[k, t] = sqrt(self.precisions[k, t] * self.precisions[N, t])
