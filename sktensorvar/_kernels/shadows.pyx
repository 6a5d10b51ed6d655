"""Shadow values: the latent values of a series that is censored at a floor or a ceiling.

The shadow is the observed value plus an excess g, which is zero away from the limit. It follows the
series' equation, with lags of the observed values, plus φ g_{t−1}, where φ is the series' `carry`.
So the residual of period t is that of the observed value plus g_t − φ g_{t−1}.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, log, sqrt
from scipy.special.cython_special cimport log_ndtr, ndtri_exp

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape


cdef double draw_excess(
    Stream stream, double precision, double linear, double side
) noexcept nogil:
    """Draw from N(linear / precision, 1 / precision), truncated to have the sign of `side`.

    An untruncated draw is tried first, since it usually has the right sign.
    """
    cdef double sd = 1 / sqrt(precision), limit = side * linear * sd
    cdef double score = stream.normal()
    if score > limit:
        score = ndtri_exp(log(1 - stream.uniform()) + log_ndtr(limit))
    return side * sd * max(limit - score, 0)


@cython.final
cdef class Shadows:
    """The Gibbs step for the excesses of censored series: their shadow values minus their limits.

    An excess that carries over between periods is a random walk. Updating one period at a time
    would then need a number of sweeps that grows as the square of the spell's length. So
    tent-shaped blocks of every width are moved too, since their heights are nearly independent.

    Parameters
    ----------
    sides : (N, T)
        −1 where a value is at its floor, 1 at its ceiling, and otherwise 0.
    carry : (N,)
        The share of each series' excess that carries over to the next period.
    excesses : (N, T)
        The system's residuals must include their effect, and `step` keeps the residuals current.
    """

    cdef System system
    cdef const double[:, ::1] sides
    cdef const double[::1] carry
    cdef double[:, ::1] excesses, weighted_shocks
    cdef double[::1] information, score
    cdef const Py_ssize_t[::1] series, firsts, lasts, bounds

    def __init__(self, System system not None, sides, carry, excesses):
        require_shape("sides", sides, (system.n_series, system.n_rows))
        require_shape("excesses", excesses, sides.shape)
        require_shape("carry", carry, (system.n_series,))
        self.system, self.sides, self.carry, self.excesses = system, sides, carry, excesses
        self.series = np.flatnonzero(sides.any(axis=1))
        changes = np.diff(sides, prepend=0, append=0) != 0
        begins, ends = changes[:, :-1] & (sides != 0), changes[:, 1:] & (sides != 0)
        self.firsts, self.lasts = np.nonzero(begins)[1].copy(), np.nonzero(ends)[1].copy()
        self.bounds = np.append(0, begins.sum(axis=1).cumsum()).astype(np.intp)
        self.weighted_shocks = aligned_zeros(system.n_series, system.width)
        self.information, self.score = np.zeros((2, system.n_rows + 1))

    def step(self, Stream stream not None, int passes):
        cdef Py_ssize_t i, k, spell
        with nogil:
            self.system.weigh_shocks(&self.weighted_shocks[0, 0])
            for _ in range(passes):
                for i in range(self.series.shape[0]):
                    k = self.series[i]
                    self.condition(k)
                    for spell in range(self.bounds[k], self.bounds[k + 1]):
                        self.draw_spell(stream, k, self.firsts[spell], self.lasts[spell])
                    self.add_shifts(k, 1)

    cdef inline bint is_moved(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        return self.sides[k, t] != 0 or (t > 0 and self.sides[k, t - 1] != 0)

    cdef inline double shift(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        return self.excesses[k, t] - (self.carry[k] * self.excesses[k, t - 1] if t else 0)

    cdef void condition(self, Py_ssize_t k) noexcept nogil:
        """Prepare to redraw series k's excesses, which are its shadow values minus their limits.

        This takes the excesses out of the series' residuals, and fills `score` and `information` so
        that adding x to period t's residual has log likelihood score[t] x − information[t] x²/2.
        """
        cdef Py_ssize_t t, j
        cdef double h
        self.add_shifts(k, -1)
        for t in range(self.system.n_rows):
            if self.is_moved(k, t):
                self.information[t] = self.score[t] = 0
                for j in range(self.system.n_series):
                    h = self.system.contemporaneous[j, k]
                    self.information[t] += h * h * self.system.weights[j, t]
                    self.score[t] -= h * self.weighted_shocks[j, t]

    cdef void add_shifts(self, Py_ssize_t k, double sign) noexcept nogil:
        cdef Py_ssize_t t, j
        cdef double shift
        for t in range(self.system.n_rows):
            if self.is_moved(k, t):
                shift = sign * self.shift(k, t)
                self.system.residuals[k, t] += shift
                for j in range(self.system.n_series):
                    self.weighted_shocks[j, t] += (
                        shift * self.system.contemporaneous[j, k] * self.system.weights[j, t]
                    )

    cdef int draw_spell(
        self, Stream stream, Py_ssize_t k, Py_ssize_t first, Py_ssize_t last
    ) except -1 nogil:
        cdef Py_ssize_t width = 1, peak, start, stop
        while self.carry[k] and width <= last - first:
            width *= 2
        while width:
            peak = last
            while peak >= first:
                start, stop = max(first, peak - width + 1), min(last, peak + width - 1)
                self.draw_tent(stream, k, start, stop, peak, width)
                peak -= width
            width //= 2
        return 0

    cdef int draw_tent(
        self,
        Stream stream,
        Py_ssize_t k,
        Py_ssize_t first,
        Py_ssize_t last,
        Py_ssize_t peak,
        Py_ssize_t width,
    ) except -1 nogil:
        """Draw a tent-shaped change in series k's excesses, over the periods `first` to `last`.

        The change is a multiple of width − |t − peak|, truncated so that no excess changes sign.
        """
        cdef double side = self.sides[k, peak], precision = 0, linear = 0, room = INFINITY
        cdef double height, before = 0, change, multiple
        cdef Py_ssize_t t
        for t in range(first, min(last + 2, self.system.n_rows)):
            height = width - max(t - peak, peak - t) if t <= last else 0
            change, before = height - self.carry[k] * before, height
            precision += self.information[t] * change * change
            linear += change * (self.score[t] - self.information[t] * self.shift(k, t))
            if height and side * self.excesses[k, t] < room * height:
                room = side * self.excesses[k, t] / height
        if not isfinite(linear / precision):
            with gil:
                raise FloatingPointError("a shadow value is not finite")
        # Counted from the multiple at which one of the cells is back at the limit.
        multiple = side * draw_excess(stream, precision, linear + precision * side * room, side)
        for t in range(first, last + 1):
            height = width - max(t - peak, peak - t)
            self.excesses[k, t] = side * max(
                side * self.excesses[k, t] + (multiple - room) * height, 0
            )
        return 0


def hold_within(
    const double[:, :, ::1] free not None,
    const double[:, :, :, ::1] responses not None,
    const double[:, :, :, ::1] limits not None,
    const double[:, ::1] start not None,
    const double[::1] carry not None,
):
    """Censor D forecast paths of K series at their limits, over S steps.

    `free` (D, S, K) has the paths without limits, and `responses` (D, S, K, K) their impulse
    responses to the residuals. `limits` (2, D, S, K) has the floors and ceilings. `start` (D, K)
    has the last known excesses of the shadow values over the limits. Returns the shifts in the
    residuals that enforce the limits, and the future excesses, each (D, S, K).
    """
    cdef Py_ssize_t D = free.shape[0], S = free.shape[1], K = free.shape[2], d, s, k, j, later
    require_shape("responses", responses, (D, S, K, K))
    require_shape("limits", limits, (2, D, S, K))
    require_shape("start", start, (D, K))
    require_shape("carry", carry, (K,))
    cdef double[:, :, ::1] values = np.array(free), shifts = np.zeros((D, S, K))
    cdef double[:, :, ::1] excesses = np.zeros((D, S, K))
    cdef double carried, shadow
    with nogil:
        for d in range(D):
            for s in range(S):
                for k in range(K):
                    carried = carry[k] * (excesses[d, s - 1, k] if s else start[d, k])
                    shadow = values[d, s, k] + carried
                    excesses[d, s, k] = shadow - min(
                        max(shadow, limits[0, d, s, k]), limits[1, d, s, k]
                    )
                    shifts[d, s, k] = carried - excesses[d, s, k]
                    for later in range(s + 1, S if shifts[d, s, k] else 0):
                        for j in range(K):
                            values[d, later, j] += shifts[d, s, k] * responses[d, later - s, j, k]
    return np.asarray(shifts), np.asarray(excesses)
