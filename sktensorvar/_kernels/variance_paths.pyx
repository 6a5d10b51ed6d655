"""Draws of the future paths of shock variances, from their prior or given the future shocks."""

from libc.math cimport INFINITY, M_PI, cos, exp, fabs, log, sin, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport simd

import numpy as np

from sktensorvar._kernels.system import require_shape


cdef enum:
    # After this many shrinks, a slice is so narrow that the current path is kept.
    MOST_SHRINKS = 40
    # The most Newton steps towards a path's mode, and the number of proposals made around it.
    MOST_STEPS = 40
    PROPOSALS = 4
    PROPOSAL_DEGREES = 30

# A Newton step lowers a log variance by at most DEEPEST_STEP, since climbing back would be slow.
cdef double DEEPEST_STEP = 1.5, SETTLED_STEP = 0.2
# The curvature at the mode is about ½. Proposals use less, since the likelihood flattens above it.
cdef double PROPOSED_CURVATURE = 0.25


cdef inline double log_normal(double square, double variance) noexcept nogil:
    return -0.5 * (log(variance) + square / variance)


cdef class VariancePaths:
    """Markov chains over future shock variances (D, N, S), one for each of D posterior draws.

    Each chain starts from the prior, or from an earlier chain with `go_on_from`. A shock's variance
    is exp(h) times its Student-t multipliers, capped at `most`.

    Parameters
    ----------
    ar1 : (D, N, 5)
        The mean and variance of the latest log variance h, then the μ, φ and σ of its AR(1).
    degrees : (D, N + 1) or None
    most : (D, N, S)
    """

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
        self.squares = np.empty(self.S)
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
        """Return the log variances (D, N) of the last future period, excluding any multipliers."""
        return np.add(self.mean, self.deviation)[..., self.S - 1]

    def go_on_from(
        self,
        VariancePaths earlier not None,
        double[:, :, ::1] shocks not None,
        const unsigned char[::1] is_held not None,
    ):
        """Start from the variance paths of `earlier`, which were drawn under other VAR parameters.

        A series marked `is_held` keeps its log variances, since a forecast's conditions nearly
        determine them. Any other series keeps only the standardised innovations of its log
        variances, so that its path follows the new AR(1), and its `shocks` are rescaled in place.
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
        """Update the log variances and Student-t multipliers, given the future `shocks` (D, N, S).

        Each new path of log variances is nearly independent of the old one.
        """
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

    cdef double inverse_gamma(self, double nu, int count, double squares) noexcept nogil:
        return 1 / self.stream.gamma(0.5 * (nu + count), 0.5 * (nu + squares))

    cdef double step_size(self, Py_ssize_t d, int k, int s) noexcept nogil:
        """Return the standard deviation of the innovation to series k's log variance at step s.

        At the first step, it includes the uncertainty about the latest log variance.
        """
        cdef const double* ar1 = &self.ar1[d, k, 0]
        return ar1[4] if s else sqrt(ar1[3] * ar1[3] * ar1[1] + ar1[4] * ar1[4])

    cdef void draw_prior(self, Py_ssize_t d, int k, double* path) noexcept nogil:
        cdef double last = 0
        cdef int s
        for s in range(self.S):
            last = self.ar1[d, k, 3] * last + self.step_size(d, k, s) * self.stream.normal()
            path[s] = last

    cdef void take_path(
        self, VariancePaths earlier, Py_ssize_t d, int k, bint is_held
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

    cdef double uncapped(self, Py_ssize_t d, int k, int s) noexcept nogil:
        return exp(self.centre[d, k, s] + self.deviation[d, k, s])

    cdef double form(self, Py_ssize_t d, int k, const double* path, double* out) noexcept nogil:
        """Write series k's variances, capped at `most`, to `out`. Return the sum of their logs.

        `path` holds the deviations of the log variances from their prior means.
        """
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

    cdef void move_multipliers(self, Py_ssize_t d, const double* shocks) noexcept nogil:
        cdef int k, s
        if self.degrees[d, self.N] < INFINITY:
            for s in range(self.S):
                for k in range(self.N):
                    self.move_multiplier(d, k, s, shocks, k, k + 1)
                self.move_multiplier(d, self.N, s, shocks, 0, self.N)

    cdef double try_path(self, Py_ssize_t d, int k, const double* path) noexcept nogil:
        """Return the log likelihood of a `path` of log variances, given the squared shocks.

        The path's variances are stored in `trial_variance`.
        """
        cdef double* variance = &self.trial_variance[0]
        cdef const double* squares = &self.squares[0]
        cdef double total = self.form(d, k, path, variance)
        cdef int s
        for s in range(self.S):
            total += squares[s] / variance[s]
        return -0.5 * total

    cdef void slice_path(self, Py_ssize_t d, int k) noexcept nogil:
        """Update series k's path of log variances by elliptical slice sampling.

        The method (Murray, Adams and MacKay 2010) serves to move the path's low frequencies.
        """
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
        """Find the posterior mode of series k's log variances, and form a proposal around it.

        The search is by Newton's method. The data are the squared shocks in `squares`, each capped
        at the variance ceiling `most`.
        """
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
        """Write series k's squared shocks, divided by their variances, to `trial_variance`.

        The variances are those at the current guess of the posterior `mode`. Each square is first
        capped at `most`, the largest variance allowed.
        """
        cdef double* ratios = &self.trial_variance[0]
        cdef int s
        for s in range(self.S):
            ratios[s] = self.centre[d, k, s] + self.mode[s]
        simd.exponentiate(self.S, -1, ratios)
        for s in range(self.S):
            ratios[s] *= min(self.squares[s], self.most[d, k, s])

    cdef void factor_path(self, Py_ssize_t d, int k, double curvature) noexcept nogil:
        """Factor the tridiagonal precision of series k's log variances as L diag(p) L′.

        It is the AR(1) prior's precision plus a diagonal for the likelihood: `curvature` times each
        squared shock over its variance. `link` gets the subdiagonal of L, and `spread` gets 1/p.
        """
        cdef double phi = self.ar1[d, k, 3], inner = self.ar1[d, k, 4] ** -2, pivot
        cdef int s
        for s in range(self.S):
            pivot = inner * (1 + phi * self.link[s - 1]) if s else self.step_size(d, k, 0) ** -2
            pivot += (s < self.S - 1) * phi * phi * inner + curvature * self.trial_variance[s]
            self.spread[s] = 1 / pivot
            self.link[s] = -phi * inner * self.spread[s]

    cdef void draw_near_mode(self, Py_ssize_t d, int k) noexcept nogil:
        """Update series k's log variances by independence Metropolis, proposing around their mode.

        The proposals are Student-t, because normal ones would leave a path stuck far from the mode.
        """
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
        """Return the log ratio of a path's posterior to its proposal density, up to a constant."""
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
        """Update series k's log variances one period at a time: even periods first, then odd ones.

        Each is a Metropolis step, proposed from the prior given the two neighbouring periods.
        """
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
        """Update the Student-t multiplier that scales series `first` to `stop` − 1 in period s.

        The proposal is the exact conditional without the variance ceiling `most`, and a Metropolis
        test corrects for the ceiling.
        """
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
