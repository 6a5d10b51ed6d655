"""Draws of the variances of future shocks, conditional on a scenario's restrictions."""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy, memset

from sktensorvar._kernels.blas cimport solve_forward
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.variance_paths cimport VariancePaths
from sktensorvar._kernels.vector cimport UPPER, add_gram, plain, simd

import numpy as np

from sktensorvar._kernels.system import require_shape


cdef enum:
    # Shifts that each restricted series gets before any shock is drawn.
    FIRST_SHIFTS = 10
    # Restrictions per matrix product. A product skips the periods that none of them depends on.
    STRIP = 12

# A series whose share of every restriction's variance is below TELLING_SHARE stays near its prior.
# It is redrawn less often, but with a probability of at least LEAST_CHANCE.
cdef double TELLING_SHARE = 0.05, LEAST_CHANCE = 0.1


cdef require_stops(stops, int count, int steps):
    require_shape("stops", stops, (count,))
    if not 0 < np.min(stops) <= np.max(stops) <= steps:
        raise ValueError("stops must be among the periods")


cdef void weigh_restrictions(
    int C, int N, Py_ssize_t ld, const double* rows, const Py_ssize_t* stops,
    const double* variances, double* out,
) noexcept nogil:
    """Write the upper triangle of `rows` diag(`variances`) `rows`′ to `out`.

    Row i is zero after its first `stops[i]` periods, so the rest can be skipped.
    """
    cdef int first = 0, count, stop, i
    while first < C:
        count, stop = min(STRIP, C - first), 0
        for i in range(first, first + count):
            stop = max(stop, stops[i])
        simd.cross(count, C - first, stop * N, rows, ld, variances, rows, ld, UPPER, False,
                   out + <Py_ssize_t>first * (C + 1), C)
        first += count
        rows += count * ld


def restriction_covariances(
    const double[:, :, :, ::1] rows not None,
    const double[:, :, ::1] variances not None,
    const Py_ssize_t[::1] stops not None,
):
    """Return the covariance matrices (D, C, C) of C linear combinations of future shocks.

    `rows` (D, C, S, N) has the weights on independent shocks with these `variances` (D, S, N).
    Combination i depends only on the first `stops[i]` periods. Only the upper triangles are valid.
    """
    cdef int C = rows.shape[1], S = rows.shape[2], N = rows.shape[3]
    cdef Py_ssize_t D = rows.shape[0], d
    require_shape("variances", variances, (D, S, N))
    require_stops(stops, C, S)
    cdef double[:, :, ::1] out = np.zeros((D, C, C))
    with nogil:
        for d in range(D):
            weigh_restrictions(C, N, S * N, &rows[d, 0, 0, 0], &stops[0], &variances[d, 0, 0],
                               &out[d, 0, 0])
    return np.asarray(out)


@cython.final
cdef class FutureVariances(VariancePaths):
    """Markov chains for the variances of future shocks, given linear restrictions on those shocks.

    Drawing shocks and variances in turn mixes badly. If a series has been calm, a path imposed on
    it is blamed on other series' shocks, whose variances then rise and keep the blame there. So a
    Metropolis step also shifts each series' log variances, with the shocks integrated out.
    """

    cdef double[::1] shocks
    # These are (S, N), as each restriction's row is.
    cdef double[::1] timed_variance, timed_shocks
    # The probability that a round redraws each series' variances.
    cdef double[::1] chances
    cdef const double[::1] slack
    cdef const Py_ssize_t[::1] stops
    cdef Gaussian restricted
    cdef double[:, ::1] covariance, strip

    def __init__(self, Stream stream not None, ar1, degrees, most):
        VariancePaths.__init__(self, stream, ar1, degrees, most)
        self.shocks, self.timed_variance, self.timed_shocks = np.empty((3, self.N * self.S))
        self.chances = np.ones(self.N)

    def given_restrictions(
        self,
        const double[:, :, ::1] rows not None,
        const double[:, ::1] misses not None,
        const double[::1] slack not None,
        const Py_ssize_t[::1] stops not None,
        const Py_ssize_t[::1] held not None,
        int rounds,
    ):
        """Run `rounds` MCMC iterations on each draw's future variances, given a scenario.

        The scenario is C linear restrictions on the future shocks u: `rows` @ u = `misses`, with
        `rows` (D, C, S·N). Restriction i has an error with standard deviation `slack[i]`, and
        involves only the first `stops[i]` periods. `held` lists the series that have conditions.
        """
        cdef int n_held = held.shape[0], turn
        cdef Py_ssize_t d
        cdef double density
        self.prepare(rows, misses, slack, stops)
        if not 0 <= np.min(held) <= np.max(held) < self.N:
            raise ValueError("held must be among the series")
        with nogil:
            for d in range(rows.shape[0]):
                self.weigh_series(d, &rows[d, 0, 0])
                for turn in range(n_held):
                    self.chances[held[turn]] = 1
                density = self.form_covariance(d, &rows[d, 0, 0], &misses[d, 0])
                for turn in range(FIRST_SHIFTS * n_held):
                    self.shift(d, held[turn % n_held], &rows[d, 0, 0], &misses[d, 0], &density)
                for turn in range(rounds):
                    # An explosive draw can defeat the factorisation, and then keeps its variances.
                    if not self.draw_shocks(d, &rows[d, 0, 0], &misses[d, 0]):
                        break
                    self.update(d, &self.shocks[0])
                    density = self.form_covariance(d, &rows[d, 0, 0], &misses[d, 0])
                    self.shift(d, held[turn % n_held], &rows[d, 0, 0], &misses[d, 0], &density)
                    self.shift(d, (turn + d) % self.N, &rows[d, 0, 0], &misses[d, 0], &density)

    def renew_free(
        self,
        const double[:, :, ::1] rows not None,
        const double[:, ::1] misses not None,
        const double[::1] slack not None,
        const Py_ssize_t[::1] stops not None,
        double[:, :, ::1] shocks not None,
        const unsigned char[::1] is_held not None,
    ):
        """Redraw by Metropolis the log variances of the series on which a scenario sets no path.

        The proposal comes from the prior, and rescales the series' shocks too, which allows far
        larger moves than fixed shocks would. The shocks of the series that do have a path, marked
        in `is_held`, adjust so that the scenario still holds. `shocks` (D, N, S) must meet the
        scenario on entry, and change in place.
        """
        cdef Py_ssize_t d
        self.prepare(rows, misses, slack, stops)
        require_shape("shocks", shocks, (len(self.ar1), self.N, self.S))
        require_shape("is_held", is_held, (self.N,))
        cdef double[:, ::1] gaps = np.empty((2, rows.shape[1]))
        with nogil:
            for d in range(rows.shape[0]):
                self.renew(d, &rows[d, 0, 0], &misses[d, 0], &shocks[d, 0, 0], &is_held[0], gaps)

    cdef int prepare(self, rows, misses, slack, stops) except -1:
        cdef int C = rows.shape[1]
        require_shape("rows", rows, (len(self.ar1), C, self.N * self.S))
        require_shape("misses", misses, (len(self.ar1), C))
        require_shape("slack", slack, (C,))
        require_stops(stops, C, self.S)
        self.slack, self.stops, self.strip = slack, stops, np.empty((2, C * self.S))
        self.restricted, self.covariance = Gaussian(C, "restrictions"), np.zeros((C, C))
        return 0

    cdef void renew(
        self, Py_ssize_t d, const double* rows, const double* misses, double* shocks,
        const unsigned char* is_held, double[:, ::1] gaps,
    ) noexcept nogil:
        """Carry out `renew_free` for the single posterior draw d."""
        cdef int C = self.restricted.size, N = self.N, S = self.S, ld = self.restricted.ld, i, k, s
        cdef double* factor = &self.restricted.precision[0, 0]
        cdef double* left = &self.restricted.linear[0]
        cdef double* step = &gaps[0, 0]
        cdef double* total = &gaps[1, 0]
        memset(factor, 0, C * ld * sizeof(double))
        for k in range(N):
            if is_held[k]:
                self.load_strip(k, rows)
                add_gram(C, S, &self.strip[0, 0], &self.variance[d, k, 0], &self.strip[1, 0],
                         factor, ld)
            for s in range(S):
                self.timed_shocks[s * N + k] = 0 if is_held[k] else shocks[k * S + s]
        for i in range(C):
            factor[i * ld + i] += self.slack[i] * self.slack[i]
            left[i] = misses[i] - simd.dot(self.stops[i] * N, rows + <Py_ssize_t>i * N * S,
                                           &self.timed_shocks[0])
            total[i] = 0
        if not self.restricted.factor():
            return
        for k in range(N):
            if is_held[k] or self.ar1[d, k, 4] == 0:
                continue
            self.draw_prior(d, k, &self.trial[0])
            self.form(d, k, &self.trial[0], &self.trial_variance[0])
            for s in range(S):
                self.change[s] = sqrt(self.trial_variance[s] / self.variance[d, k, s]) - 1
                self.change[s] *= shocks[k * S + s]
            self.load_strip(k, rows)
            simd.multiply(1, C, S, -1, plain(&self.change[0], 0), &self.strip[0, 0], C, False, step,
                          0)
            solve_forward(C, factor, ld, step)
            if self.stream.accepts(-simd.dot(C, step, left) - 0.5 * simd.dot(C, step, step)):
                self.keep_trial(d, k)
                simd.add_scaled(S, 1, &self.change[0], shocks + k * S)
                simd.add_scaled(C, 1, step, left)
                simd.add_scaled(C, 1, step, total)
        simd.solve_back(C, factor, ld, total)
        for k in range(N):
            if is_held[k]:
                self.load_strip(k, rows)
                for s in range(S):
                    shocks[k * S + s] += (
                        self.variance[d, k, s] * simd.dot(C, &self.strip[0, s * C], total)
                    )

    cdef void load_strip(self, int k, const double* rows) noexcept nogil:
        """Copy the restrictions' weights on series k's shocks into `strip` (S, restrictions)."""
        cdef int C = self.restricted.size, i, s
        cdef double* strip = &self.strip[0, 0]
        memset(strip, 0, C * self.S * sizeof(double))
        for i in range(C):
            for s in range(self.stops[i]):
                strip[s * C + i] = rows[(<Py_ssize_t>i * self.S + s) * self.N + k]

    cdef void weigh_series(self, Py_ssize_t d, const double* rows) noexcept nogil:
        """Set the probability of redrawing each series' variances, to skip unimportant series.

        The probability rises with the largest share of any restriction's variance that is due to
        the series' shocks.
        """
        cdef double* parts = &self.shocks[0]
        cdef double* typical = &self.timed_variance[0]
        cdef double total
        cdef int N = self.N, i, k, s
        cdef const double* row
        self.chances[:] = LEAST_CHANCE
        for k in range(N):
            typical[k] = exp(self.mean[d, k, 0])
        for i in range(self.restricted.size):
            memset(parts, 0, N * sizeof(double))
            for s in range(self.stops[i]):
                row = rows + (<Py_ssize_t>i * self.S + s) * N
                simd.add_product(N, 1, row, row, parts)
            total = TELLING_SHARE * simd.dot(N, parts, typical)
            for k in range(N):
                self.chances[k] = max(self.chances[k], parts[k] * typical[k] / total)

    cdef double form_covariance(
        self, Py_ssize_t d, const double* rows, const double* misses
    ) noexcept nogil:
        """Return the scenario's log likelihood, up to a constant, given draw d's shock variances.

        The covariance matrix of the restricted values is left in `covariance`.
        """
        cdef int C = self.restricted.size, i
        simd.transpose(self.N, self.S, &self.variance[d, 0, 0], self.S,
                       &self.timed_variance[0], self.N)
        weigh_restrictions(C, self.N, self.N * self.S, rows, &self.stops[0],
                           &self.timed_variance[0], &self.covariance[0, 0])
        for i in range(C):
            self.covariance[i, i] += self.slack[i] * self.slack[i]
        self.load(misses)
        return self.log_density()

    cdef void load(self, const double* misses) noexcept nogil:
        cdef int C = self.restricted.size, i
        for i in range(C):
            memcpy(&self.restricted.precision[i, 0], &self.covariance[i, 0], C * sizeof(double))
            self.restricted.linear[i] = misses[i]

    cdef double log_density(self) noexcept nogil:
        cdef double* solved = &self.restricted.linear[0]
        cdef double total = 0
        cdef int i
        if not self.restricted.factor():
            return -INFINITY
        for i in range(self.restricted.size):
            total -= log(self.restricted.precision[i, i]) + 0.5 * solved[i] * solved[i]
        return total

    cdef void shift(
        self, Py_ssize_t d, int k, const double* rows, const double* misses, double* density
    ) noexcept nogil:
        """Shift series k's whole path of log variances by Metropolis, with shocks integrated out.

        Each period moves in proportion to its prior covariance with the sum of the path.
        """
        cdef int C = self.restricted.size, S = self.S, s
        cdef double* strip = &self.strip[0, 0]
        cdef double phi = self.ar1[d, k, 3], weight = 0, spread = 0, score = 0, last = 0, step, new
        if self.ar1[d, k, 4] == 0:
            return
        for s in range(self.S - 1, -1, -1):
            weight = 1 + phi * weight
            self.direction[s] = weight * self.step_size(d, k, s)
            spread += self.direction[s] * self.direction[s]
            score += self.deviation[d, k, s]
        spread = sqrt(spread)
        score /= spread
        step = self.stream.normal() * (3 if self.stream.uniform() < 0.5 else 1)
        for s in range(self.S):
            last = phi * last + self.step_size(d, k, s) * self.direction[s] / spread
            self.trial[s] = self.deviation[d, k, s] + step * last
        self.form(d, k, &self.trial[0], &self.trial_variance[0])
        for s in range(self.S):
            self.change[s] = self.trial_variance[s] - self.variance[d, k, s]
        self.load_strip(k, rows)
        self.load(misses)
        add_gram(C, S, strip, &self.change[0], &self.strip[1, 0],
                 &self.restricted.precision[0, 0], self.restricted.ld)
        new = self.log_density()
        if new > -INFINITY and self.stream.accepts(new - density[0] - step * (score + 0.5 * step)):
            density[0] = new
            self.keep_trial(d, k)
            add_gram(C, S, strip, &self.change[0], &self.strip[1, 0], &self.covariance[0, 0], C)

    cdef bint draw_shocks(
        self, Py_ssize_t d, const double* rows, const double* misses
    ) noexcept nogil:
        """Draw the future shocks given the restrictions. Return False on a numerical failure.

        Unrestricted shocks are drawn first, and then corrected by their regression on the amounts
        by which they miss the restrictions.
        """
        cdef int C = self.restricted.size, N = self.N, S = self.S, i
        cdef Py_ssize_t K = N * S
        cdef double* variance = &self.timed_variance[0]
        cdef double* shocks = &self.timed_shocks[0]
        cdef double* left = &self.restricted.linear[0]
        simd.transpose(N, S, &self.variance[d, 0, 0], S, variance, N)
        self.stream.fill_normal(K, shocks)
        for i in range(K):
            shocks[i] *= sqrt(variance[i])
        self.load(misses)
        for i in range(C):
            left[i] -= simd.dot(self.stops[i] * N, rows + i * K, shocks)
            if self.slack[i]:
                left[i] -= self.slack[i] * self.stream.normal()
        if not self.restricted.factor():
            return False
        simd.solve_back(C, &self.restricted.precision[0, 0], self.restricted.ld, left)
        for i in range(C):
            simd.add_product(self.stops[i] * N, left[i], rows + i * K, variance, shocks)
        simd.transpose(S, N, shocks, N, &self.shocks[0], S)
        return True

    cdef void update(self, Py_ssize_t d, const double* shocks) noexcept nogil:
        cdef int k
        for k in range(self.N):
            if self.ar1[d, k, 4] > 0 and self.stream.uniform() < self.chances[k]:
                simd.weigh_rows(1, self.S, shocks + k * self.S, shocks + k * self.S,
                                &self.squares[0])
                self.slice_path(d, k)
                self.move_each(d, k)
        self.move_multipliers(d, shocks)
