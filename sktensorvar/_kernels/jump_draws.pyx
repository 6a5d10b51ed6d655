"""Gibbs steps for transitory, fading and permanent jumps, and for crises in all series at once."""

cimport cython
from libc.math cimport exp, isfinite, log, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.gaussian cimport Gaussian, draw_one
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, UPPER, plain, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape

cdef enum:
    N_KINDS = 4
    CRISIS = 4
    N_CLASSES = 3
    N_STATES = 4
    MOST_WIDTHS = 16

# A cell is redrawn if its squared t statistic exceeds CONSPICUOUS, or else once in ROUND steps.
cdef double CONSPICUOUS = 6.25
cdef int ROUND = 50
# The remainder of a jump is ignored once it falls below this share of the jump's size.
cdef double FADED = 1e-12


cdef struct Prior:
    double jumps
    double calm_periods
    double kind_weight
    double least_width
    int n_widths
    double rare_chance
    double rare_widths[2]


@cython.final
cdef class Jumps:
    """The sampler for jumps in y = ỹ + o, where ỹ follows the VAR and o sums the jumps' effects.

    Let f be a unit jump's path over time, passed through the lag polynomial and H. A jump of size x
    lowers the shocks u by x·f. With inverse variances w, its log likelihood is therefore
    x Σ w u f − x² Σ w f² / 2. The draw of its kind (how fast it fades) integrates out both its size
    and the series' probabilities of the kinds. A crisis is N jumps at once, with a joint normal
    prior whose scale follows a Markov chain.

    A step redraws only some cells and periods. Whether it redraws one never depends on that one's
    own jump, so the posterior is preserved.

    Parameters
    ----------
    coef : (P, N, N)
        At each lag, the coefficients of all equations on each series.
    state : dict of arrays, which the steps overwrite
        "values" (T, N) is o, and the system's residuals must be those of y − o. "sizes" (5, T, N)
        has the four kinds of jump, then crises. "classes" (T, N) is 1 for a recurring jump, 2 or 3
        for a rare one, or else 0. "crises" (1 + T,) has the index of each period's scale, or 0 if
        calm, starting one period before the sample. "counts" (4, N) counts the recurring jumps of
        each kind, and "spread" (2, N) has the mean and standard deviation of their sizes.
    given : dict of arrays
        "echoes" (5, N) is a unit jump's effect one period later, which then fades at the rate in
        "decays" (5,). "shares" (4, N) has the kinds' prior probabilities, and "units" (N,) the
        typical shock sizes. "reach" (T, N) is 2 for cells that can have any jump, 1 for those that
        only a crisis moves, or else 0. "periods" (N,) counts the periods in which a series could
        jump. "transitions" (4, 4), "precisions" (3, N, N) and "log_determinants" describe crises.
    lagged : (P, N, width), optional
        The lags of ỹ, which are kept current too.
    """

    cdef System system
    cdef Gaussian gaussian
    cdef Prior prior
    cdef int n_lags
    cdef const double[:, :, ::1] coef, precisions
    cdef const double[:, ::1] echoes, shares, reach, transitions
    cdef const double[::1] decays, units, periods, log_determinants
    cdef double[:, :, ::1] sizes, lagged
    cdef double[:, ::1] values, classes, counts, spread
    cdef double[::1] crises
    # Tables with one row per period, and rows of zeros after them.
    cdef double[:, ::1] weights, scores
    # The effect of a unit change in each series on the shocks and residuals of P + 2 periods.
    cdef double[:, ::1] on_shocks, on_residuals
    cdef double[:, ::1] filters, information, weighted_shocks, impact_squares
    cdef double[:, :, ::1] powers, tail
    cdef double[::1] linear
    cdef int[::1] lengths
    # For each kind, the period whose sums are in `tail`, or −1.
    cdef int[::1] summed

    def __init__(self, System system not None, coef, state, given, Prior prior, lagged=None):
        cdef int N = system.n_series, T = system.n_rows, P = len(coef)
        buffers = {"coef": coef, **state, **given}
        for name, shape in {
            "coef": (P, N, N), "values": (T, N), "sizes": (N_KINDS + 1, T, N), "classes": (T, N),
            "crises": (1 + T,), "counts": (N_KINDS, N), "spread": (2, N),
            "echoes": (N_KINDS + 1, N), "decays": (N_KINDS + 1,), "shares": (N_KINDS, N),
            "units": (N,), "reach": (T, N), "periods": (N,), "transitions": (N_STATES, N_STATES),
            "precisions": (N_STATES - 1, N, N), "log_determinants": (N_STATES - 1,),
        }.items():
            require_shape(name, buffers[name], shape)
        if lagged is not None:
            require_shape("lagged", lagged, (P, N, system.width))
        if not 0 < prior.n_widths <= MOST_WIDTHS:
            raise ValueError(f"a series can have at most {MOST_WIDTHS} widths")
        self.system, self.coef, self.prior, self.lagged = system, coef, prior, lagged
        self.values, self.sizes, self.classes = state["values"], state["sizes"], state["classes"]
        self.crises, self.counts, self.spread = state["crises"], state["counts"], state["spread"]
        self.echoes, self.decays, self.shares = given["echoes"], given["decays"], given["shares"]
        self.units, self.reach, self.periods = given["units"], given["reach"], given["periods"]
        self.transitions, self.precisions = given["transitions"], given["precisions"]
        self.log_determinants, self.n_lags = given["log_determinants"], P
        self.gaussian = Gaussian(N, "moves of a crisis")
        self.weights, self.scores = aligned_zeros(2, T + P + 2, N)
        self.on_shocks, self.on_residuals, self.filters = aligned_zeros(3, N, (P + 2) * N)
        self.information, self.impact_squares = aligned_zeros(2, N, N)
        self.weighted_shocks = aligned_zeros(N, system.width)
        self.tail, self.summed = aligned_zeros(N_KINDS + 1, 2, N), np.empty(N_KINDS + 1, np.intc)
        self.linear = aligned_zeros(N)
        powers = np.asarray(self.decays)[:, None] ** np.arange(T)
        self.lengths = (powers > FADED).sum(axis=1).astype(np.intc)
        self.powers = np.array([powers, powers**2])

    def step(self, Stream stream not None, bint crises=True, bint reuse=False):
        """Redraw the jumps period by period, and the crises too if `crises` is true.

        Pass `reuse` if the lag coefficients and H are unchanged since the last call, to save work.
        """
        cdef int N = self.system.n_series, T = self.system.n_rows, t, k
        cdef int turn = <int>(ROUND * stream.uniform()), chosen = <int>(T * stream.uniform())
        with nogil:
            if not reuse:
                self.load()
            self.score()
            for t in range(T):
                for k in range(N):
                    if self.reach[t, k] > 1 and ((t + k) % ROUND == turn or self.stands_out(t, k)):
                        self.draw_cell(stream, t, k)
                if crises and N > 1 and (t == chosen or self.may_be_crisis(t)):
                    self.draw_crisis(stream, t)

    def draw_crises(self, Stream stream not None, rows):
        """Redraw whether each period in `rows` is a crisis, and how far each series then jumps."""
        self.load()
        self.score()
        for t in rows:
            if not 0 <= t < self.system.n_rows:
                raise ValueError("rows must be among the periods")
            self.draw_crisis(stream, t)

    def learn(self, Stream stream not None):
        """Redraw the mean and standard deviation of the sizes of each series' recurring jumps.

        The standard deviation is drawn first, with the mean integrated out.
        """
        cdef double odds[MOST_WIDTHS]
        cdef double n, total, squares, size, width
        cdef int t, k, j
        with nogil:
            for k in range(self.system.n_series):
                n = total = squares = 0
                for t in range(self.system.n_rows):
                    if self.classes[t, k] == 1:
                        size = self.own_size(t, k)
                        n, total, squares = n + 1, total + size, squares + size * size
                squares -= total * total / (n + 1)
                width = self.prior.least_width * self.units[k]
                for j in range(self.prior.n_widths):
                    odds[j] = -(n + 2) * j * log(2.0) - 0.5 * squares / (width * (1 << j)) ** 2
                width *= 1 << pick(stream, odds, self.prior.n_widths)
                self.spread[0, k] = total / (n + 1) + width / sqrt(n + 1) * stream.normal()
                self.spread[1, k] = width

    def withdraw(self):
        """Take the jumps out of residuals and lags that were computed from the raw data."""
        cdef int kind, t, k
        self.load()
        for kind in range(N_KINDS + 1):
            for t in range(self.system.n_rows):
                for k in range(self.system.n_series):
                    self.pass_on(kind, t, k, self.sizes[kind, t, k])

    cdef void load(self) noexcept nogil:
        cdef int N = self.system.n_series, ld = self.on_shocks.shape[1], p, k, i
        cdef const double* H = &self.system.contemporaneous[0, 0]
        simd.transpose(N, N, H, N, &self.on_shocks[0, 0], ld)
        for k in range(N):
            self.on_residuals[k, k] = 1
            for i in range(N):
                self.impact_squares[k, i] = self.on_shocks[k, i] * self.on_shocks[k, i]
            for p in range(self.n_lags):
                for i in range(N):
                    self.on_residuals[k, (p + 1) * N + i] = -self.coef[p, k, i]
        for p in range(1, self.n_lags + 1):
            simd.cross(N, N, N, &self.on_residuals[0, p * N], ld, NULL, H, N, FULL,
                       False, &self.on_shocks[0, p * N], ld)

    cdef void score(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.n_rows, width = self.system.width
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        simd.transpose(N, T, &self.weighted_shocks[0, 0], width, &self.scores[0, 0], N)
        simd.transpose(N, T, &self.system.weights[0, 0], width, &self.weights[0, 0], N)
        self.summed[:] = -1

    cdef inline double own_size(self, int t, int k) noexcept nogil:
        return self.sizes[0, t, k] + self.sizes[1, t, k] + self.sizes[2, t, k] + self.sizes[3, t, k]

    cdef inline bint stands_out(self, int t, int k) noexcept nogil:
        """Return whether period t's shocks suggest a jump in series k.

        The shocks are taken as they would be without the cell's current jump.
        """
        cdef int N = self.system.n_series
        cdef double d = simd.dot(N, &self.impact_squares[k, 0], &self.weights[t, 0])
        cdef double g = simd.dot(N, &self.on_shocks[k, 0], &self.scores[t, 0])
        if self.classes[t, k]:
            g += d * self.own_size(t, k)
        return g * g > CONSPICUOUS * d

    cdef bint may_be_crisis(self, int t) noexcept nogil:
        """Return whether period t is worth testing for a crisis.

        It is if a neighbouring period is a crisis, or if its own shocks would be large without one.
        """
        cdef int N = self.system.n_series, i, k
        cdef double total = 0, shock
        if self.crises[t] or (t + 1 < self.system.n_rows and self.crises[t + 2]):
            return True
        for i in range(N):
            if self.weights[t, i] > 0:
                shock = self.scores[t, i] / self.weights[t, i]
                for k in range(N if self.crises[t + 1] else 0):
                    if self.reach[t, k]:
                        shock += self.on_shocks[k, i] * self.sizes[CRISIS, t, k]
                total += self.weights[t, i] * shock * shock
        return total > 2 * N + 12

    cdef void shape(self, const double* unit, int kind, int k, double* out) noexcept nogil:
        """Write to `out` how the shocks or residuals respond over time to a unit jump in series k.

        `unit` is their response to a one-period blip, and `kind` selects how fast the jump fades.
        `out` covers P + 2 periods, after which the response decays geometrically.
        """
        cdef int N = self.system.n_series, j
        cdef double decay = self.decays[kind], rest = self.echoes[kind, k] - decay
        memcpy(out, unit, (self.n_lags + 2) * N * sizeof(double))
        if self.echoes[kind, k]:
            simd.add_scaled((self.n_lags + 1) * N, rest, unit, out + N)
            for j in range(self.n_lags + 1 if decay else 0):
                simd.add_scaled(N, decay, out + j * N, out + (j + 1) * N)

    cdef int sum_tail(self, int kind, int t) noexcept nogil:
        """Sum the evidence on a jump at period t from the periods t + P + 1 onwards.

        By then the jump's effect on the shocks just decays at a rate ρ. So its likelihood needs
        only Σ ρʲ w u and Σ ρ²ʲ w over those periods j = 0, 1, …, for shocks u with inverse
        variances w. Store both sums in `tail`, and return the number of periods (≤ 0 if none).
        """
        cdef int N = self.system.n_series, first = t + self.n_lags + 1
        cdef int count = min(self.lengths[kind], self.system.n_rows - first)
        if count > 0 and self.summed[kind] != t:
            self.summed[kind] = t
            simd.multiply(1, N, count, 1, plain(&self.powers[0, kind, 0], 0),
                          &self.scores[first, 0], N, False, &self.tail[kind, 0, 0], N)
            simd.multiply(1, N, count, 1, plain(&self.powers[1, kind, 0], 0),
                          &self.weights[first, 0], N, False, &self.tail[kind, 1, 0], N)
        return count

    cdef int draw_cell(self, Stream stream, int t, int k) except -1 nogil:
        cdef int N = self.system.n_series, head = (self.n_lags + 1) * N, kind, j, i
        cdef double odds[1 + N_KINDS * N_CLASSES]
        cdef double linear[N_KINDS * N_CLASSES]
        cdef double precision[N_KINDS * N_CLASSES]
        cdef double* f = &self.filters[0, 0]
        cdef double g, d, n = 0, rate, chance, mean, width
        for kind in range(N_KINDS):
            if self.sizes[kind, t, k]:
                self.counts[kind, k] -= self.classes[t, k] == 1
                self.resize(kind, t, k, 0)
            n += self.counts[kind, k]
        rate = (n + self.prior.jumps) / (
            self.periods[k] - 1 + self.prior.jumps + self.prior.calm_periods
        )
        odds[0] = log((1 - rate) * (1 - self.prior.rare_chance))
        for kind in range(N_KINDS):
            self.shape(&self.on_shocks[k, 0], kind, k, f)
            g = simd.dot(head, f, &self.scores[t, 0])
            simd.cross(1, 1, head, f, 0, &self.weights[t, 0], f, 0, FULL, False, &d, 1)
            if self.echoes[kind, k] and self.sum_tail(kind, t) > 0:
                for i in range(N):
                    g += f[head + i] * self.tail[kind, 0, i]
                    d += f[head + i] * f[head + i] * self.tail[kind, 1, i]
            if not isfinite(g + d):
                with gil:
                    raise FloatingPointError("a jump is not finite")
            for j in range(N_CLASSES):
                if j == 0:
                    mean, width = self.spread[0, k], self.spread[1, k]
                    chance = rate * (
                        self.counts[kind, k] + self.prior.kind_weight * self.shares[kind, k]
                    ) / (n + self.prior.kind_weight)
                else:
                    mean, width = 0, self.prior.rare_widths[j - 1] * self.units[k]
                    chance = 0.5 * (1 - rate) * self.prior.rare_chance * self.shares[kind, k]
                i = kind * N_CLASSES + j
                linear[i], precision[i] = g + mean / width**2, d + 1 / width**2
                odds[1 + i] = log(chance / (width * sqrt(precision[i]))) + 0.5 * (
                    linear[i] ** 2 / precision[i] - (mean / width) ** 2
                )
        i = pick(stream, odds, 1 + N_KINDS * N_CLASSES) - 1
        self.classes[t, k] = 0 if i < 0 else 1 + i % N_CLASSES
        if i >= 0:
            self.counts[i // N_CLASSES, k] += i % N_CLASSES == 0
            self.resize(i // N_CLASSES, t, k, draw_one(stream, precision[i], linear[i]))
        return 0

    cdef int draw_crisis(self, Stream stream, int t) except -1 nogil:
        cdef int N = self.system.n_series, ld = self.filters.shape[1], state, k, j
        # The periods after the last have no weight.
        cdef int head = min(self.n_lags + 1, self.system.n_rows - t) * N
        cdef double odds[N_STATES]
        cdef double* f = &self.filters[0, 0]
        cdef double* moves
        for k in range(N if self.crises[t + 1] else 0):
            self.resize(CRISIS, t, k, 0)
        for k in range(N):
            self.shape(&self.on_shocks[k, 0], CRISIS, k, f + k * ld)
            for j in range(0 if self.reach[t, k] else ld):
                f[k * ld + j] = 0
        simd.cross(N, N, head, f, ld, &self.weights[t, 0], f, ld, UPPER,
                   False, &self.information[0, 0], N)
        simd.cross(1, N, head, &self.scores[t, 0], 0, NULL, f, ld, FULL, False, &self.linear[0], N)
        if self.sum_tail(CRISIS, t) > 0:
            simd.cross(N, N, N, f + head, ld, &self.tail[CRISIS, 1, 0], f + head, ld, UPPER,
                       True, &self.information[0, 0], N)
            simd.cross(1, N, N, &self.tail[CRISIS, 0, 0], 0, NULL, f + head, ld, FULL,
                       True, &self.linear[0], N)
        for state in range(N_STATES):
            odds[state] = log(self.transitions[<int>self.crises[t], state])
            if t + 1 < self.system.n_rows:
                odds[state] += log(self.transitions[state, <int>self.crises[t + 2]])
            if state:
                odds[state] += self.evidence(state)
        state = pick(stream, odds, N_STATES)
        self.crises[t + 1] = state
        if state:
            self.condition(state)
            moves = self.gaussian.draw(stream)
            for k in range(N):
                self.resize(CRISIS, t, k, moves[k])
        return 0

    cdef void condition(self, int state) noexcept nogil:
        cdef int N = self.system.n_series, i, j
        for i in range(N):
            self.gaussian.linear[i] = self.linear[i]
            for j in range(i, N):
                self.gaussian.precision[i, j] = (
                    self.information[i, j] + self.precisions[state - 1, i, j]
                )

    cdef double evidence(self, int state) except? -1 nogil:
        """Return the log Bayes factor of a crisis of severity `state`, against a calm period."""
        cdef double total = 0.5 * self.log_determinants[state - 1]
        cdef int i
        self.condition(state)
        if not self.gaussian.factor():
            with gil:
                raise FloatingPointError("the precision of a crisis is singular or not finite")
        for i in range(self.system.n_series):
            total += 0.5 * self.gaussian.linear[i] ** 2 - log(self.gaussian.precision[i, i])
        return total

    cdef void resize(self, int kind, int t, int k, double size) noexcept nogil:
        cdef double change = size - self.sizes[kind, t, k]
        cdef int N = self.system.n_series, head = (self.n_lags + 1) * N, m
        cdef int first = t + self.n_lags + 1
        cdef double* f = &self.filters[0, 0]
        self.sizes[kind, t, k] = size
        if not self.reach[t, k]:
            return
        if self.echoes[kind, k]:
            self.summed[:] = -1
        self.shape(&self.on_shocks[k, 0], kind, k, f)
        simd.add_product(head, -change, &self.weights[t, 0], f, &self.scores[t, 0])
        for m in range(min(self.length(kind, k), self.system.n_rows - first)):
            simd.add_product(N, -change * self.powers[0, kind, m], &self.weights[first + m, 0],
                             f + head, &self.scores[first + m, 0])
        self.pass_on(kind, t, k, change)

    cdef inline int length(self, int kind, int k) noexcept nogil:
        return self.lengths[kind] if self.echoes[kind, k] else 0

    cdef void pass_on(self, int kind, int t, int k, double change) noexcept nogil:
        """Update the summed jumps, the lags and the residuals after one jump grows by `change`."""
        cdef int N = self.system.n_series, T = self.system.n_rows, P = self.n_lags, p, i, m, count
        cdef double* f = &self.filters[0, 0]
        cdef const double* powers = &self.powers[0, kind, 0]
        cdef double echo = change * self.echoes[kind, k]
        if change == 0 or not self.reach[t, k]:
            return
        self.values[t, k] += change
        for m in range(min(self.length(kind, k), T - t - 1)):
            self.values[t + 1 + m, k] += echo * powers[m]
        for p in range(min(P, T - t - 1) if self.lagged is not None else 0):
            self.lagged[p, k, t + p + 1] -= change
            count = min(self.length(kind, k), T - t - p - 2)
            if count > 0:
                simd.add_scaled(count, -echo, powers, &self.lagged[p, k, t + p + 2])
        self.shape(&self.on_residuals[k, 0], kind, k, f)
        count = min(self.length(kind, k), T - t - P - 1)
        for i in range(N):
            for p in range(min(P + 1, T - t)):
                self.system.residuals[i, t + p] -= change * f[p * N + i]
            if count > 0:
                simd.add_scaled(count, -change * f[(P + 1) * N + i], powers,
                                &self.system.residuals[i, t + P + 1])


cdef int pick(Stream stream, double* log_odds, int count) noexcept nogil:
    cdef double top = log_odds[0], total = 0
    cdef int i
    for i in range(count):
        top = max(top, log_odds[i])
    for i in range(count):
        total += exp(log_odds[i] - top)
        log_odds[i] = total
    total *= stream.uniform()
    for i in range(count - 1):
        if total < log_odds[i]:
            return i
    return count - 1
