"""The variances of a scenario's shocks, given that the scenario comes about."""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, fabs, log, sin, sqrt
from libc.string cimport memcpy, memset

from sktensorvar._kernels.blas cimport solve_forward
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport UPPER, add_gram, plain, simd

import numpy as np

from sktensorvar._kernels.system import require_shape


cdef enum:
    # Shifts that each restricted series gets before any shock is drawn.
    FIRST_SHIFTS = 10
    # A slice that has shrunk this often is as good as its starting point.
    MOST_SHRINKS = 40
    # Restrictions per product, which ends at the last of their stops.
    STRIP = 12
    # Of Newton's method for the mode of a path, and the paths that are then proposed around it.
    MOST_STEPS = 40
    PROPOSALS = 4
    PROPOSAL_DEGREES = 30

# A series with less than this share in every restriction is near its prior, and is redrawn less.
cdef double TELLING_SHARE = 0.05, LEAST_CHANCE = 0.1
# A step of Newton's method lowers no log variance by more, since it would take long to climb back.
cdef double DEEPEST_STEP = 1.5, SETTLED_STEP = 0.2
# Less than the half at the mode, since the likelihood flattens above it.
cdef double PROPOSED_CURVATURE = 0.25


cdef inline double log_normal(double square, double variance) noexcept nogil:
    return -0.5 * (log(variance) + square / variance)


cdef require_stops(stops, int count, int steps):
    require_shape("stops", stops, (count,))
    if not 0 < np.min(stops) <= np.max(stops) <= steps:
        raise ValueError("stops must be among the periods")


cdef void weigh_restrictions(
    int C, int N, Py_ssize_t ld, const double* rows, const Py_ssize_t* stops,
    const double* variances, double* out,
) noexcept nogil:
    """The upper triangle of rows diag(variances) rows′, without the shocks after their stops."""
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
    """Upper triangles (D, C, C), for `rows` (D, C, S, N) on shocks with these `variances`."""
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
cdef class FutureVariances:
    """A Markov chain for each draw, from the prior or from an earlier one. Tables are (D, N, S).

    A shock's variance is exp(h) times its Student-t multipliers, and at most `most`. Drawing shocks
    and variances by turns is not enough: after a calm spell, other series' shocks would take the
    blame for a path, and their variances would rise to keep it. So a series' whole path of h is
    also shifted with the shocks integrated out.

    Parameters
    ----------
    ar1 : (D, N, 5)
        The mean and variance of the latest h, then its μ, φ and σ.
    degrees : (D, N + 1) or None
    most : (D, N, S)
    """

    cdef Stream stream
    cdef const double[:, :, ::1] ar1, most, log_most
    cdef const double[:, ::1] degrees
    cdef int N, S
    # h is mean + deviation. Row N of the multipliers is common to all series, and `centre` is the
    # mean with their logs added.
    cdef double[:, :, ::1] mean, centre, deviation, multiplier, variance
    cdef double[::1] direction, trial, trial_variance, change, squares, shocks
    # Proposals for a path. Their precision is B′ diag(1 / spread²) B, where B has ones on its
    # diagonal and `link` above it.
    cdef double[::1] mode, spread, link
    # These are (S, N), as each restriction's row is.
    cdef double[::1] timed_variance, timed_shocks
    # With which a round redraws each series' variances.
    cdef double[::1] chances
    cdef const double[::1] slack
    cdef const Py_ssize_t[::1] stops
    cdef Gaussian restricted
    cdef double[:, ::1] covariance, strip

    def __init__(self, Stream stream not None, ar1, degrees, most):
        cdef Py_ssize_t D = len(ar1), d
        cdef int k, s
        self.stream, self.N, self.S = stream, most.shape[1], most.shape[2]
        require_shape("ar1", ar1, (D, self.N, 5))
        require_shape("most", most, (D, self.N, self.S))
        self.degrees = np.full((D, self.N + 1), np.inf) if degrees is None else degrees
        require_shape("degrees", np.asarray(self.degrees), (D, self.N + 1))
        self.ar1, self.most, self.log_most = ar1, most, np.log(most)
        decay = ar1[..., 3:4] ** np.arange(1, self.S + 1)
        self.mean = ar1[..., 2:3] + decay * (ar1[..., :1] - ar1[..., 2:3])
        self.deviation, self.variance = np.empty((2, D, self.N, self.S))
        self.centre = np.array(self.mean)
        self.multiplier = np.ones((D, self.N + 1, self.S))
        self.mode, self.spread, self.link = np.empty((3, self.S))
        self.direction, self.trial, self.trial_variance, self.change = np.empty((4, self.S))
        self.shocks, self.timed_variance, self.timed_shocks = np.empty((3, self.N * self.S))
        self.squares, self.chances = np.empty(self.S), np.ones(self.N)
        with nogil:
            for d in range(D):
                for k in range(self.N + 1):
                    for s in range(self.S * (self.degrees[d, k] < INFINITY)):
                        self.multiplier[d, k, s] = self.inverse_gamma(self.degrees[d, k], 0, 0)
                for k in range(self.N):
                    for s in range(self.S * (self.degrees[d, self.N] < INFINITY)):
                        self.recentre(d, k, s)
                    self.draw_prior(d, k, &self.deviation[d, k, 0])
                    self.form(d, k, &self.deviation[d, k, 0], &self.variance[d, k, 0])

    def variances(self):
        return np.minimum(self.variance, self.most)

    def last_log_variances(self):
        """(D, N): h in the last period."""
        return np.add(self.mean, self.deviation)[..., self.S - 1]

    def go_on_from(
        self,
        FutureVariances earlier not None,
        double[:, :, ::1] shocks not None,
        const unsigned char[::1] is_held not None,
    ):
        """Each draw takes the state of the one in its place, which has other parameters.

        A series that `is_held` keeps its h, which the path all but sets. Any other keeps the
        standardised steps of its h, and so its prior. Its `shocks` are rescaled with it.
        """
        cdef Py_ssize_t D = len(self.ar1), d
        cdef int k, s
        require_shape("the earlier chain", np.asarray(earlier.mean)[:D], (D, self.N, self.S))
        require_shape("shocks", shocks, (D, self.N, self.S))
        require_shape("is_held", is_held, (self.N,))
        self.multiplier[:] = earlier.multiplier[:D]
        with nogil:
            for d in range(D):
                for k in range(self.N):
                    if self.ar1[d, k, 4] > 0 and earlier.ar1[d, k, 4] > 0:
                        self.take_path(earlier, d, k, is_held[k])
                    for s in range(self.S * (self.degrees[d, self.N] < INFINITY)):
                        self.recentre(d, k, s)
                    self.form(d, k, &self.deviation[d, k, 0], &self.variance[d, k, 0])
                    for s in range(self.S * (not is_held[k])):
                        shocks[d, k, s] *= sqrt(self.variance[d, k, s] / earlier.variance[d, k, s])

    def given_shocks(self, const double[:, :, ::1] shocks not None):
        """Each path of h moves to one that is nearly independent of it."""
        cdef Py_ssize_t d
        cdef int k
        require_shape("shocks", shocks, (len(self.ar1), self.N, self.S))
        with nogil:
            for d in range(shocks.shape[0]):
                for k in range(self.N):
                    if self.ar1[d, k, 4] > 0:
                        simd.weigh_rows(1, self.S, &shocks[d, k, 0], &shocks[d, k, 0],
                                        &self.squares[0])
                        self.find_mode(d, k)
                        self.draw_near_mode(d, k)
                        self.move_each(d, k)
                self.move_multipliers(d, &shocks[d, 0, 0])

    def given_restrictions(
        self,
        const double[:, :, ::1] rows not None,
        const double[:, ::1] misses not None,
        const double[::1] slack not None,
        const Py_ssize_t[::1] stops not None,
        const Py_ssize_t[::1] held not None,
        int rounds,
    ):
        """The shocks u must meet `rows` (D, C, S·N) u = `misses` (D, C). `held` has their series.

        Each restriction has an error with the standard deviation `slack` (C,), and no part in the
        shocks from its period in `stops` on.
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
        """Offer each series that is not held a path of h from its prior, and scale its `shocks`.

        These meet the restrictions, and those of the held series make up for the change. A series
        that the restrictions say little of then moves far, which it cannot do given its shocks.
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
        """`left` is what the held series' shocks must give, whitened by its covariance."""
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
        """(S, C): how the restrictions depend on one series' shocks."""
        cdef int C = self.restricted.size, i, s
        cdef double* strip = &self.strip[0, 0]
        memset(strip, 0, C * self.S * sizeof(double))
        for i in range(C):
            for s in range(self.stops[i]):
                strip[s * C + i] = rows[(<Py_ssize_t>i * self.S + s) * self.N + k]

    cdef void weigh_series(self, Py_ssize_t d, const double* rows) noexcept nogil:
        """By their largest share in a restriction's variance, at the prior means of h."""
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

    cdef inline double inverse_gamma(self, double nu, int count, double squares) noexcept nogil:
        return 1 / self.stream.gamma(0.5 * (nu + count), 0.5 * (nu + squares))

    cdef inline double step_size(self, Py_ssize_t d, int k, int s) noexcept nogil:
        """The first step of h also has the doubt about where it stands."""
        cdef const double* ar1 = &self.ar1[d, k, 0]
        return ar1[4] if s else sqrt(ar1[3] * ar1[3] * ar1[1] + ar1[4] * ar1[4])

    cdef void draw_prior(self, Py_ssize_t d, int k, double* path) noexcept nogil:
        cdef double last = 0
        cdef int s
        for s in range(self.S):
            last = self.ar1[d, k, 3] * last + self.step_size(d, k, s) * self.stream.normal()
            path[s] = last

    cdef void take_path(
        self, FutureVariances earlier, Py_ssize_t d, int k, bint is_held
    ) noexcept nogil:
        cdef const double* theirs = &earlier.deviation[d, k, 0]
        cdef double* path = &self.deviation[d, k, 0]
        cdef double step
        cdef int s
        for s in range(self.S):
            if is_held:
                path[s] = theirs[s] + earlier.mean[d, k, s] - self.mean[d, k, s]
                continue
            step = theirs[s] - (earlier.ar1[d, k, 3] * theirs[s - 1] if s else 0)
            step *= self.step_size(d, k, s) / earlier.step_size(d, k, s)
            path[s] = step + (self.ar1[d, k, 3] * path[s - 1] if s else 0)

    cdef void recentre(self, Py_ssize_t d, int k, int s) noexcept nogil:
        cdef double both = self.multiplier[d, k, s] * self.multiplier[d, self.N, s]
        self.centre[d, k, s] = self.mean[d, k, s] + log(both)

    cdef inline double uncapped(self, Py_ssize_t d, int k, int s) noexcept nogil:
        return exp(self.centre[d, k, s] + self.deviation[d, k, s])

    cdef double form(self, Py_ssize_t d, int k, const double* path, double* out) noexcept nogil:
        """The variances of one series. Returns the sum of their logs."""
        cdef const double* centre = &self.centre[d, k, 0]
        cdef const double* most = &self.log_most[d, k, 0]
        cdef double total = 0
        cdef int s
        for s in range(self.S):
            out[s] = min(centre[s] + path[s], most[s])
            total += out[s]
        simd.exponentiate(self.S, 1, out)
        return total

    cdef void keep_trial(self, Py_ssize_t d, int k) noexcept nogil:
        memcpy(&self.deviation[d, k, 0], &self.trial[0], self.S * sizeof(double))
        memcpy(&self.variance[d, k, 0], &self.trial_variance[0], self.S * sizeof(double))

    cdef double form_covariance(
        self, Py_ssize_t d, const double* rows, const double* misses
    ) noexcept nogil:
        """Of the restrictions. Returns their log density."""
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
        """Metropolis along the direction in which the prior moves h when the sum of h moves."""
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
        """Free shocks, and then their regression on what they leave of the misses."""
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

    cdef void move_multipliers(self, Py_ssize_t d, const double* shocks) noexcept nogil:
        cdef int k, s
        if self.degrees[d, self.N] < INFINITY:
            for s in range(self.S):
                for k in range(self.N):
                    self.move_multiplier(d, k, s, shocks, k, k + 1)
                self.move_multiplier(d, self.N, s, shocks, 0, self.N)

    cdef double try_path(self, Py_ssize_t d, int k, const double* path) noexcept nogil:
        """Form `trial_variance`, and return the log likelihood of `squares`."""
        cdef double* variance = &self.trial_variance[0]
        cdef const double* squares = &self.squares[0]
        cdef double total = self.form(d, k, path, variance)
        cdef int s
        for s in range(self.S):
            total += squares[s] / variance[s]
        return -0.5 * total

    cdef void slice_path(self, Py_ssize_t d, int k) noexcept nogil:
        """Elliptical slice sampling (Murray, Adams and MacKay 2010), for the slow movements."""
        cdef const double* path = &self.deviation[d, k, 0]
        cdef double* other = &self.direction[0]
        cdef double* trial = &self.trial[0]
        cdef double least = self.try_path(d, k, path) - self.stream.exponential()
        cdef double angle = 2 * M_PI * self.stream.uniform(), low = angle - 2 * M_PI, high = angle
        cdef double along, across
        cdef int s
        self.draw_prior(d, k, other)
        for _ in range(MOST_SHRINKS):
            along, across = cos(angle), sin(angle)
            for s in range(self.S):
                trial[s] = along * path[s] + across * other[s]
            if self.try_path(d, k, trial) > least:
                self.keep_trial(d, k)
                return
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * self.stream.uniform()

    cdef void find_mode(self, Py_ssize_t d, int k) noexcept nogil:
        """Of a path given `squares`, by Newton's method. A square counts for `most` at most."""
        cdef double* mode = &self.mode[0]
        cdef double* ratios = &self.trial_variance[0]
        cdef double* solved = &self.direction[0]
        cdef double level = 0, later, largest
        cdef int S = self.S, s
        self.mode[:] = 0
        self.form_ratios(d, k)
        for s in range(S):
            level += ratios[s] / S
        self.mode[:] = log(max(level, 1e-3))
        for _ in range(MOST_STEPS):
            self.form_ratios(d, k)
            self.factor_path(d, k, 0.5)
            for s in range(S):
                solved[s] = 0.5 * (ratios[s] * (1 + mode[s]) - 1)
                solved[s] -= self.link[s - 1] * solved[s - 1] if s else 0
            later = largest = 0
            for s in range(S - 1, -1, -1):
                later = self.spread[s] * solved[s] - self.link[s] * later
                largest = max(largest, fabs(later - mode[s]))
                mode[s] = max(later, mode[s] - DEEPEST_STEP)
            if largest < SETTLED_STEP:
                break
        self.factor_path(d, k, PROPOSED_CURVATURE)
        for s in range(S):
            self.spread[s] = sqrt(self.spread[s])

    cdef void form_ratios(self, Py_ssize_t d, int k) noexcept nogil:
        """Of the squares to the variances at `mode`, in `trial_variance`."""
        cdef double* ratios = &self.trial_variance[0]
        cdef int s
        for s in range(self.S):
            ratios[s] = self.centre[d, k, s] + self.mode[s]
        simd.exponentiate(self.S, -1, ratios)
        for s in range(self.S):
            ratios[s] *= min(self.squares[s], self.most[d, k, s])

    cdef void factor_path(self, Py_ssize_t d, int k, double curvature) noexcept nogil:
        """The prior's precision plus this share of the ratios. `spread` gets its squares."""
        cdef double phi = self.ar1[d, k, 3], inner = self.ar1[d, k, 4] ** -2, pivot
        cdef int s
        for s in range(self.S):
            pivot = inner * (1 + phi * self.link[s - 1]) if s else self.step_size(d, k, 0) ** -2
            pivot += (s < self.S - 1) * phi * phi * inner + curvature * self.trial_variance[s]
            self.spread[s] = 1 / pivot
            self.link[s] = -phi * inner * self.spread[s]

    cdef void draw_near_mode(self, Py_ssize_t d, int k) noexcept nogil:
        """Independence Metropolis. Proposals are Student-t, or it would stick far from the mode."""
        cdef double* trial = &self.trial[0]
        cdef double kept = self.importance(d, k, &self.deviation[d, k, 0]), weight, later, scale
        cdef int s
        for _ in range(PROPOSALS):
            self.stream.fill_normal(self.S, trial)
            later, scale = 0, sqrt(self.inverse_gamma(PROPOSAL_DEGREES, 0, 0))
            for s in range(self.S - 1, -1, -1):
                later = scale * self.spread[s] * trial[s] - self.link[s] * later
                trial[s] = self.mode[s] + later
            weight = self.importance(d, k, trial)
            if self.stream.accepts(weight - kept):
                kept = weight
                self.keep_trial(d, k)

    cdef double importance(self, Py_ssize_t d, int k, const double* path) noexcept nogil:
        """The log of a path's posterior density over its density as a proposal."""
        cdef double phi = self.ar1[d, k, 3], steps = 0, distance = 0, later = 0, step
        cdef int s
        for s in range(self.S - 1, -1, -1):
            step = (path[s] - self.mode[s] + self.link[s] * later) / self.spread[s]
            distance, later = distance + step * step, path[s] - self.mode[s]
        for s in range(1, self.S):
            steps += (path[s] - phi * path[s - 1]) * (path[s] - phi * path[s - 1])
        steps = steps / self.ar1[d, k, 4] ** 2 + (path[0] / self.step_size(d, k, 0)) ** 2
        return self.try_path(d, k, path) + 0.5 * (
            (PROPOSAL_DEGREES + self.S) * log(PROPOSAL_DEGREES + distance) - steps
        )

    cdef void move_each(self, Py_ssize_t d, int k) noexcept nogil:
        """Each h is proposed from its prior given its neighbours: the even ones, then the odd."""
        cdef double* path = &self.deviation[d, k, 0]
        cdef double* variance = &self.variance[d, k, 0]
        cdef const double* centre = &self.centre[d, k, 0]
        cdef const double* most = &self.log_most[d, k, 0]
        cdef double* proposals = &self.trial[0]
        cdef double* new = &self.trial_variance[0]
        cdef double* gains = &self.change[0]
        cdef double phi = self.ar1[d, k, 3], sigma = self.ar1[d, k, 4], spread, mean
        cdef double inner = sigma / sqrt(1 + phi * phi), pull = phi / (1 + phi * phi)
        cdef double step = self.step_size(d, k, 0), later = (self.S > 1) * phi / (sigma * sigma)
        cdef double first = 1 / sqrt(1 / (step * step) + later * phi)
        cdef int parity, count, i, s
        for parity in range(2):
            count = (self.S + 1 - parity) // 2
            self.stream.fill_normal(count, proposals)
            for i in range(count):
                s = 2 * i + parity
                if 0 < s < self.S - 1:
                    mean, spread = pull * (path[s - 1] + path[s + 1]), inner
                elif s:
                    mean, spread = phi * path[s - 1], sigma
                else:
                    mean, spread = later * first * first * path[min(1, self.S - 1)], first
                proposals[i] = mean + spread * proposals[i]
                new[i] = min(centre[s] + proposals[i], most[s])
                gains[i] = min(centre[s] + path[s], most[s]) - new[i]
            simd.exponentiate(count, 1, new)
            for i in range(count):
                s = 2 * i + parity
                gains[i] += self.squares[s] * (1 / variance[s] - 1 / new[i])
                if self.stream.accepts(0.5 * gains[i]):
                    path[s], variance[s] = proposals[i], new[i]

    cdef void move_multiplier(
        self, Py_ssize_t d, int row, int s, const double* shocks, int first, int stop
    ) noexcept nogil:
        """Of the series from `first` up to `stop`. But for `most`, the proposal would be exact."""
        cdef double old = self.multiplier[d, row, s], squares = 0, ratio = 0, free, factor, square
        cdef int k
        for k in range(first, stop):
            square = shocks[k * self.S + s] * shocks[k * self.S + s]
            squares += square * old / self.uncapped(d, k, s)
        factor = self.inverse_gamma(self.degrees[d, row], stop - first, squares) / old
        for k in range(first, stop):
            free = self.uncapped(d, k, s)
            if max(free, factor * free) > self.most[d, k, s]:
                square = shocks[k * self.S + s] * shocks[k * self.S + s]
                ratio += log_normal(square, min(factor * free, self.most[d, k, s]))
                ratio += log_normal(square, free) - log_normal(square, factor * free)
                ratio -= log_normal(square, self.variance[d, k, s])
        if ratio >= 0 or self.stream.accepts(ratio):
            self.multiplier[d, row, s] *= factor
            for k in range(first, stop):
                self.recentre(d, k, s)
                self.variance[d, k, s] = min(self.uncapped(d, k, s), self.most[d, k, s])
