"""Compute forecast paths, impulse responses and forecast variances for each posterior draw.

D counts the draws of a batch and S the steps. `coef` is (D, N, N·P), in lag-matrix order.
"""

cimport cython
from libc.math cimport exp, sqrt
from libc.string cimport memcpy, memset

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, plain, simd, transposed

import numpy as np

from sktensorvar._kernels.system import require_shape


def simulate_shocks(Stream stream not None, const double[:, :, ::1] ar1 not None, int steps):
    """Simulate stochastic volatility, and return the future variances and shocks, each (S, D, N).

    `ar1` (D, N, 5) has the mean and variance of the latest log variance, then the μ, φ and σ of its
    AR(1). Draws are made one step at a time, so that a longer forecast begins with the shorter one.
    """
    cdef Py_ssize_t D = ar1.shape[0], N = ar1.shape[1], s, d, k
    require_shape("ar1", ar1, (D, N, 5))
    cdef double[:, ::1] h = np.empty((D, N))
    cdef double[:, :, ::1] variance = np.empty((steps, D, N)), shocks = np.empty((steps, D, N))
    cdef double mu
    with nogil:
        for d in range(D):
            for k in range(N):
                h[d, k] = ar1[d, k, 0] + sqrt(ar1[d, k, 1]) * stream.normal()
        for s in range(steps):
            for d in range(D):
                for k in range(N):
                    mu = ar1[d, k, 2]
                    h[d, k] = mu + ar1[d, k, 3] * (h[d, k] - mu) + ar1[d, k, 4] * stream.normal()
                    variance[s, d, k] = exp(h[d, k])
                    shocks[s, d, k] = sqrt(variance[s, d, k]) * stream.normal()
    return np.asarray(variance), np.asarray(shocks)


@cython.final
cdef class Memories:
    """Tracks the memories of K simulated paths, and adds their effect to each new row.

    Only simulated rows are summed, not the data before them. With M decay rates, `own` (D, M, N)
    has each series' coefficients on its own memories. The coefficients on all series' memories are
    `response` (D, N, R) times `factors` (D, R, M·N), or just `factors` if `response` is None.
    `corrections` may list more coefficients on the last memories: their equations, their series and
    their values (D, entries).
    """

    cdef const double[::1] decays
    cdef const double[:, :, ::1] own, factors, response
    cdef double[:, :, ::1] sums
    cdef double[:, ::1] seen
    cdef const Py_ssize_t[::1] equations, series
    cdef const double[:, ::1] corrections

    def __init__(self, decays, own, factors, response, table, corrections=None):
        D, _, N, K = table.shape
        R = N if response is None else response.shape[2]
        require_shape("own", own, (D, len(decays), N))
        require_shape("factors", factors, (D, R, len(decays) * N))
        if response is not None:
            require_shape("response", response, (D, N, R))
        self.decays, self.own, self.factors, self.response = decays, own, factors, response
        self.sums, self.seen = np.empty((len(decays), N, K)), np.empty((R, K))
        if corrections is not None:
            equations, series, values = corrections
            require_shape("corrections", values, (D, len(equations)))
            require_shape("series", series, (len(equations),))
            if not np.isin([equations, series], range(N)).all():
                raise ValueError("corrections must be among the series")
            self.equations, self.series, self.corrections = corrections
        else:
            self.corrections = None

    cdef void correct(self, Py_ssize_t d, Py_ssize_t count, double* row) noexcept nogil:
        """Add the corrections to `row`, after `add` and after the satellites have followed."""
        cdef int last = self.sums.shape[0] - 1, K = self.sums.shape[2], e
        if self.corrections is None or count == 0:
            return
        for e in range(self.corrections.shape[1]):
            simd.add_scaled(K, self.corrections[d, e], &self.sums[last, self.series[e], 0],
                            row + self.equations[e] * K)

    cdef void add(self, Py_ssize_t d, Py_ssize_t count, double* row) noexcept nogil:
        """Add the memories' effect to `row`, the next period of posterior draw d's paths.

        The memories first take in the previous period, which must be stored just before `row`.
        `count` is the number of periods simulated so far.
        """
        cdef int M = self.sums.shape[0], N = self.sums.shape[1], K = self.sums.shape[2]
        cdef int R = self.seen.shape[0], h
        cdef const double* last = row - N * K
        if count == 0:
            return
        for h in range(M):
            simd.remember(N, K, self.decays[h], count > 1, last, &self.own[d, h, 0],
                          &self.sums[h, 0, 0], row)
        simd.multiply(R, K, M * N, 1, plain(&self.factors[d, 0, 0], M * N), &self.sums[0, 0, 0], K,
                      self.response is None, row if self.response is None else &self.seen[0, 0], K)
        if self.response is not None:
            simd.multiply(N, K, R, 1, plain(&self.response[d, 0, 0], R), &self.seen[0, 0], K,
                          True, row, K)


@cython.final
cdef class Satellites:
    """The conditional means of S satellites: series regressed on other series and on lags.

    `series` lists the satellites. `terms` (S, J) lists their regressors, coded p·N + j for series j
    at lag p, and `coef` is (D, S, J). A term with p = 0 stands for the conditional mean of series
    j. Terms beyond the last lag must have zero coefficients.
    """

    cdef const Py_ssize_t[::1] series
    cdef const Py_ssize_t[:, ::1] terms
    # Where each term stands in a table of N columns, counted from the start of the current row.
    cdef Py_ssize_t[:, ::1] offsets
    cdef const double[:, :, ::1] coef
    cdef double[:, ::1] inputs
    cdef int n_series

    def __init__(self, series, terms, coef, int n_series):
        cdef int s, j
        require_shape("terms", terms, (len(series), terms.shape[1]))
        require_shape("coef", coef, (len(coef), *terms.shape))
        self.series, self.terms, self.coef, self.n_series = series, terms, coef, n_series
        self.offsets = np.empty_like(terms)
        for s in range(self.terms.shape[0]):
            for j in range(self.terms.shape[1]):
                if not (0 <= self.series[s] < n_series and self.terms[s, j] >= 0):
                    raise ValueError("satellites and their terms must be among the series")
                self.offsets[s, j] = 2 * (<int>self.terms[s, j] % n_series) - self.terms[s, j]

    def follow(self, double[:, :, ::1] means not None, bint are_lag_coefficients=False):
        """Fill in the satellites' reduced-form coefficients from those of the other series.

        `means` (D, N, K) has K coefficients for each equation, and is changed in place. A satellite
        is regressed on other series' current values, so its row is the sum of their rows, weighted
        by its slopes. With `are_lag_coefficients`, its direct coefficients on the lags are added.
        """
        cdef int K = means.shape[2], d, s, j
        cdef Py_ssize_t column
        cdef double* row
        require_shape("means", means, (self.coef.shape[0], self.n_series, K))
        with nogil:
            for d in range(means.shape[0] if K else 0):
                for s in range(self.series.shape[0]):
                    row = &means[d, self.series[s], 0]
                    memset(row, 0, K * sizeof(double))
                    for j in range(self.terms.shape[1]):
                        column = self.terms[s, j] - self.n_series
                        if column < 0:
                            simd.add_scaled(K, self.coef[d, s, j], &means[d, self.terms[s, j], 0],
                                            row)
                        elif are_lag_coefficients and column < K:
                            row[column] += self.coef[d, s, j]

    cdef int prepare(self, double[:, :, :, ::1] table) except -1:
        cdef int K = table.shape[3]
        require_shape("table", table, (len(self.coef), table.shape[1], self.n_series, K))
        self.inputs = np.empty((self.n_series, K))
        return 0

    cdef void begin(self, double* row) noexcept nogil:
        """Save the shocks and other non-lag terms in `row`, for `finish` to add back later."""
        memcpy(&self.inputs[0, 0], row, self.n_series * self.inputs.shape[1] * sizeof(double))

    cdef void finish(self, Py_ssize_t d, Py_ssize_t n_lags, double* row, bint begun) noexcept nogil:
        """Compute the satellites' conditional means in `row`, one period of draw d's paths.

        The `n_lags` previous periods must be stored just before `row`. If `begun`, the shocks and
        other terms that `begin` saved are then added back to all series.
        """
        cdef int N = self.n_series, K = self.inputs.shape[1], s
        for s in range(self.series.shape[0]):
            simd.combine_rows(self.offsets.shape[1], K, &self.coef[d, s, 0],
                              <ptrdiff_t*>&self.offsets[s, 0], -n_lags * N, row,
                              row + self.series[s] * K)
        if begun:
            simd.add_scaled(N * K, 1, &self.inputs[0, 0], row)


def pass_through_lags(
    const double[:, :, ::1] coef not None, double[:, :, :, ::1] table not None, int first,
    bint is_blank, Memories memories=None, Satellites satellites=None,
):
    """Run the VAR's recursion in place on K paths, `table` (D, S, N, K), from row `first` on.

    Each row s gains Σ_p A_p table[s − p], for the lag matrices A_p in `coef`. With `is_blank`, as
    for impulse responses, the rows after row 0 are overwritten instead of added to.
    """
    cdef bint adds = satellites is None and not is_blank
    cdef int N = coef.shape[1], P = coef.shape[2] // N, K = table.shape[3]
    cdef Py_ssize_t d, s, p
    require_shape("table", table, (coef.shape[0], table.shape[1], N, K))
    if satellites is not None:
        satellites.prepare(table)
    with nogil:
        for d in range(coef.shape[0]):
            for s in range(max(first, 1), table.shape[1]):
                if satellites is not None and not is_blank:
                    satellites.begin(&table[d, s, 0, 0])
                for p in range(min(s, P)):
                    if K == 1:
                        simd.cross(1, N, N, &table[d, s - 1 - p, 0, 0], N, NULL, &coef[d, 0, p * N],
                                   N * P, FULL, adds or p, &table[d, s, 0, 0], N)
                    else:
                        simd.multiply(N, K, N, 1, plain(&coef[d, 0, p * N], N * P),
                                      &table[d, s - 1 - p, 0, 0], K, adds or p, &table[d, s, 0, 0],
                                      K)
                if memories is not None:
                    memories.add(d, s - first, &table[d, s, 0, 0])
                if satellites is not None:
                    satellites.finish(d, min(s, P), &table[d, s, 0, 0], not is_blank)
                if memories is not None:
                    memories.correct(d, s - first, &table[d, s, 0, 0])


def pass_through_tensors(
    const double[:, :, ::1] response not None,
    const double[:, :, ::1] predictor not None,
    const double[:, :, ::1] temporal not None,
    const double[:, :, ::1] own_lag,
    double[:, :, :, ::1] table not None,
    int first,
    bint is_blank,
    Memories memories=None,
    Satellites satellites=None,
):
    """Run a tensor VAR's recursion in place on K paths, `table` (D, S, N, K), from row `first` on.

    It uses the three margins of rank R and any `own_lag` coefficients (D, P, N) directly, so each
    value costs 2R + P multiplications instead of N·P. With `is_blank`, as for impulse responses,
    the rows after row 0 are overwritten instead of added to.
    """
    cdef bint adds = satellites is None and not is_blank
    cdef int D = table.shape[0], S = table.shape[1], N = table.shape[2], K = table.shape[3]
    cdef int P = temporal.shape[1], R = temporal.shape[2], d, s, count, r, i
    cdef int n_own = 0 if own_lag is None else N
    require_shape("response", response, (D, N, R))
    require_shape("predictor", predictor, (D, N, R))
    require_shape("temporal", temporal, (D, P, R))
    if own_lag is not None:
        require_shape("own_lag", own_lag, (D, P, N))
    if satellites is not None:
        satellites.prepare(table)
    cdef double[:, :, ::1] seen = np.empty((S, R, K))
    cdef double[:, ::1] factors = np.empty((R, K))
    with nogil:
        for d in range(D):
            for s in range(1, S):
                simd.multiply(R, K, N, 1, transposed(&predictor[d, 0, 0], R),
                              &table[d, s - 1, 0, 0], K, False, &seen[s - 1, 0, 0], K)
                if s < first:
                    continue
                if satellites is not None and not is_blank:
                    satellites.begin(&table[d, s, 0, 0])
                # Each of these sums runs back in time, by a negative stride.
                count = min(s, P)
                for r in range(R):
                    simd.multiply(1, K, count, 1, transposed(&temporal[d, 0, r], R),
                                  &seen[s - 1, r, 0], -R * K, False, &factors[r, 0], K)
                simd.multiply(N, K, R, 1, plain(&response[d, 0, 0], R), &factors[0, 0], K,
                              adds, &table[d, s, 0, 0], K)
                for i in range(count if n_own and K == 1 else 0):
                    simd.add_product(N, 1, &own_lag[d, i, 0], &table[d, s - 1 - i, 0, 0],
                                     &table[d, s, 0, 0])
                for i in range(n_own if K > 1 else 0):
                    simd.multiply(1, K, count, 1, transposed(&own_lag[d, 0, i], N),
                                  &table[d, s - 1, i, 0], -N * K, True, &table[d, s, i, 0], K)
                if memories is not None:
                    memories.add(d, s - first, &table[d, s, 0, 0])
                if satellites is not None:
                    satellites.finish(d, count, &table[d, s, 0, 0], not is_blank)
                if memories is not None:
                    memories.correct(d, s - first, &table[d, s, 0, 0])


def add_up(double[:, :, :, ::1] table not None, const unsigned char[::1] series not None):
    """Overwrite the marked `series` of K paths (D, S, N, K) with their running sums."""
    cdef Py_ssize_t d, s, i
    require_shape("series", series, (table.shape[2],))
    with nogil:
        for d in range(table.shape[0]):
            for s in range(1, table.shape[1]):
                for i in range(table.shape[2]):
                    if series[i]:
                        simd.add_scaled(table.shape[3], 1, &table[d, s - 1, i, 0],
                                        &table[d, s, i, 0])


def add_marginal_variances(
    const double[:, :, :, ::1] responses not None,
    const double[:, :, :, ::1] shock_variances not None,
    double[:, :, :, ::1] totals not None,
):
    """Add each series' forecast error variance at each of S horizons to `totals` (D, S, J, N).

    At horizon s, the variances are the diagonal of Σ_{j ≤ s} Φ_j diag(v_{s−j}) Φ_j′. Φ is
    `responses` (D, S, N, K), and v is each of the J sets of `shock_variances` (D, S, J, K). The K
    shocks may be a subset of all shocks.
    """
    cdef int D = totals.shape[0], S = totals.shape[1], J = totals.shape[2], N = totals.shape[3]
    cdef int K = responses.shape[3], d, j
    require_shape("responses", responses, (D, S, N, K))
    require_shape("shock_variances", shock_variances, (D, S, J, K))
    cdef double[:, ::1] squares = np.empty((K, N))
    with nogil:
        for d in range(D):
            for j in range(S):
                simd.transpose(N, K, &responses[d, j, 0, 0], K, &squares[0, 0], N)
                simd.weigh_rows(1, N * K, &squares[0, 0], &squares[0, 0], &squares[0, 0])
                simd.multiply((S - j) * J, N, K, 1, plain(&shock_variances[d, 0, 0, 0], K),
                              &squares[0, 0], N, True, &totals[d, j, 0, 0], N)
