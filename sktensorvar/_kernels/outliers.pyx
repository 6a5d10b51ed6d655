"""Rare jumps in single cells, which the lags do not pass on."""

cimport cython
from libc.math cimport exp, isfinite, log, log1p, sqrt

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, simd

from sktensorvar._kernels.system import aligned_zeros, require_shape


cdef struct Prior:
    double crisis_share
    double calm_chance
    double crisis_chance
    double small
    double large


@cython.final
cdef class Outliers:
    """y = ỹ + o, where ỹ follows the VAR and o is zero in most cells. Cells are drawn in turn.

    If one o rises by δ, the shocks of its period and the next P fall by δ ℓ, where ℓ is H times
    the cell's effect on their residuals. So o has the log likelihood g o − d o²/2, with
    d = Σ w ℓ² and g = Σ w u ℓ + d o. Whether it is zero is drawn with its size integrated out.

    Parameters
    ----------
    coef : (P, N, N)
        At each lag, the coefficients of all equations on each series.
    values : (T, N)
        o. The system's residuals must be those of y − o, and are kept so.
    scales : (T, N)
        The unit of each cell's outlier, or zero where there can be none.
    prior : dict
        The `crisis_share` of periods are crises. A cell is an outlier with `crisis_chance` in
        those, and `calm_chance` in others. Its standard deviation is then `small` or `large`
        units, with equal odds.
    lagged : (P, N, width), optional
        The lags of ỹ, which are kept current too.
    """

    cdef System system
    cdef const double[:, :, ::1] coef
    cdef const double[:, ::1] scales
    cdef double[:, ::1] values
    cdef double[:, :, ::1] lagged
    cdef Prior prior
    cdef int n_lags
    # Tables with one row per period, and P more of zeros, so that a cell's reach is one vector.
    cdef double[:, ::1] weights, scores
    cdef double[:, ::1] loadings, squares, information, weighted_shocks

    def __init__(self, System system not None, coef, values, scales, Prior prior, lagged=None):
        cdef int N = system.n_series, T = system.n_rows, P = len(coef)
        require_shape("coef", coef, (P, N, N))
        require_shape("values", values, (T, N))
        require_shape("scales", scales, (T, N))
        if lagged is not None:
            require_shape("lagged", lagged, (P, N, system.width))
        self.system, self.coef, self.values, self.scales = system, coef, values, scales
        self.prior, self.lagged, self.n_lags = prior, lagged, P
        self.weights, self.scores = aligned_zeros(2, T + P, N)
        self.loadings, self.squares = aligned_zeros(2, N, (P + 1) * N)
        self.information = aligned_zeros(T, N)
        self.weighted_shocks = aligned_zeros(N, system.width)

    def step(self, Stream stream not None, int first=0, int stride=1, bint reuse=False):
        """Redraw the periods `first`, `first + stride` and so on.

        `reuse` says that the coefficients and H are those of the last step.
        """
        cdef int N = self.system.n_series, reach = self.loadings.shape[1], i, k, t
        if not 0 <= first < stride:
            raise ValueError("the first period must be within the stride")
        cdef int count = (self.system.n_rows - first + stride - 1) // stride
        cdef double chance
        if count == 0:
            return
        with nogil:
            if not reuse:
                self.load()
            self.score()
            simd.cross(count, N, reach, &self.weights[first, 0], stride * N, NULL,
                       &self.squares[0, 0], reach, FULL, False, &self.information[0, 0], N)
            for i in range(count):
                t = first + i * stride
                chance = self.draw_chance(stream, t)
                for k in range(N):
                    if self.scales[t, k] > 0:
                        self.draw_cell(stream, t, k, self.information[i, k], chance)

    def withdraw(self):
        """Take `values` out of residuals and lags that are still those of y."""
        cdef int t, k
        for t in range(self.system.n_rows):
            for k in range(self.system.n_series):
                if self.values[t, k] != 0:
                    self.pass_on(t, k, self.values[t, k])

    cdef void load(self) noexcept nogil:
        cdef int N = self.system.n_series, reach = self.loadings.shape[1], p, k, j
        cdef const double* H = &self.system.contemporaneous[0, 0]
        simd.transpose(N, N, H, N, &self.loadings[0, 0], reach)
        for p in range(self.n_lags):
            simd.cross(N, N, N, &self.coef[p, 0, 0], N, NULL, H, N, FULL,
                       False, &self.loadings[0, (p + 1) * N], reach)
        for k in range(N):
            for j in range(N, reach):
                self.loadings[k, j] = -self.loadings[k, j]
        simd.weigh_rows(1, N * reach, &self.loadings[0, 0], &self.loadings[0, 0],
                        &self.squares[0, 0])

    cdef void score(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.n_rows, width = self.system.width
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        simd.transpose(N, T, &self.weighted_shocks[0, 0], width, &self.scores[0, 0], N)
        simd.transpose(N, T, &self.system.weights[0, 0], width, &self.weights[0, 0], N)

    cdef double draw_chance(self, Stream stream, int t) noexcept nogil:
        """Whether period t is a crisis, given how many outliers it has."""
        cdef double calm = self.prior.calm_chance, crisis = self.prior.crisis_chance
        cdef int cells = 0, found = 0, k
        for k in range(self.system.n_series):
            cells += self.scales[t, k] > 0
            found += self.values[t, k] != 0
        cdef double log_odds = (
            log(self.prior.crisis_share / (1 - self.prior.crisis_share))
            + found * log(crisis / calm) + (cells - found) * (log1p(-crisis) - log1p(-calm))
        )
        return crisis if stream.uniform() * (1 + exp(-log_odds)) < 1 else calm

    cdef int draw_cell(self, Stream stream, int t, int k, double d, double chance) except -1 nogil:
        cdef int reach = self.loadings.shape[1]
        cdef double old = self.values[t, k], new = 0, pick = stream.uniform()
        cdef double g = simd.dot(reach, &self.loadings[k, 0], &self.scores[t, 0]) + d * old
        if not isfinite(g):
            with gil:
                raise FloatingPointError("an outlier is not finite")
        # The odds are below exp(g²/2d) times the prior's, which mostly spares the exponentials.
        if g * g > 4 * d or pick * (1 - chance) < 8 * chance:
            new = self.draw_size(stream, g, d, self.scales[t, k], chance, pick)
        if new != old:
            self.values[t, k] = new
            simd.add_product(reach, old - new, &self.weights[t, 0], &self.loadings[k, 0],
                             &self.scores[t, 0])
            self.pass_on(t, k, new - old)
        return 0

    cdef double draw_size(
        self, Stream stream, double g, double d, double scale, double chance, double pick
    ) noexcept nogil:
        """Under N(0, s²), o has the variance v = 1/(d + 1/s²), and the odds exp(g² v/2) √v / s."""
        cdef double small = self.prior.small * scale, large = self.prior.large * scale
        cdef double narrow = 1 / (d + 1 / (small * small)), wide = 1 / (d + 1 / (large * large))
        cdef double of_large = 0.5 * chance * sqrt(wide) / large
        cdef double of_small = 0.5 * chance * sqrt(narrow) / small
        of_small *= exp(0.5 * g * g * (narrow - wide))
        pick *= of_large + of_small + (1 - chance) * exp(-0.5 * g * g * wide)
        if pick >= of_large + of_small:
            return 0
        cdef double variance = wide if pick < of_large else narrow
        return g * variance + sqrt(variance) * stream.normal()

    cdef void pass_on(self, int t, int k, double change) noexcept nogil:
        cdef int p, i
        self.system.residuals[k, t] -= change
        for p in range(min(self.n_lags, self.system.n_rows - t - 1)):
            if self.lagged is not None:
                self.lagged[p, k, t + p + 1] -= change
            for i in range(self.system.n_series):
                self.system.residuals[i, t + p + 1] += change * self.coef[p, k, i]
