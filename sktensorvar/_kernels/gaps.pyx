"""Joint draws of unknown data: missing values, and future values that a scenario leaves free."""

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, UPPER, add_gram, plain, simd, transposed

import numpy as np
from scipy.sparse import csr_array

from sktensorvar._kernels.system import aligned_zeros, require_shape

# Rows per product when only a triangle is needed.
cdef int STRIP = 24
# From this many cells on, a product is quicker by rows than by columns.
cdef int MANY_CELLS = 32
# A restriction gets this many times the precision that its cells give it. Each refinement then
# divides the restriction's error by about the same factor.
cdef double STIFFNESS = 1e6
cdef int REFINEMENTS = 2


@cython.final
cdef class Gaps:
    """The Gibbs step that draws all unknown cells of the data jointly, given the VAR's parameters.

    The cells are ordered by time. If they change by δ, the shocks u_t change by B_t′δ, where a
    cell's row of B_t is H times its effect on the residuals of period t. With inverse variances
    w_t, the change δ is normal, with the precision Q = Σ_t B_t diag(w_t) B_t′ and the linear term
    b = −Σ_t B_t (w_t ∘ u_t). Cells more than P periods apart share no shock, so Q is banded.

    Linear restrictions on the cells join Q as very precise observations, which keeps it banded
    (Chan, Poon and Zhu 2023). The draw is then corrected by its regression on the remaining errors
    in the restrictions, which makes it exact.

    Parameters
    ----------
    unknown : (P + T, N) of bool
        The first P rows serve only as lags.
    coef : (P, J, N)
        At each lag, the coefficients of all equations on each of the J series with unknown cells.
    values : (M,)
        The values of the M cells, with which the system's residuals must agree. `step` redraws
        them, and keeps the residuals current.
    prior_mean, prior_precision : (M,)
        For cells of the first P rows, which no equation explains, and for soft conditions.
    restrictions : (scipy.sparse.csr_array (C, M), array (C,)), optional
        A, with sorted indices, and z, such that A `values` = z. Their values may change
        between steps.
    """

    cdef System system
    cdef const double[:, :, ::1] coef
    cdef double[::1] values
    cdef const double[::1] prior_mean, prior_precision
    cdef int n_lags, size, band
    # Each cell's row, its position among the J series, each row's first cell, and the J series.
    cdef int[::1] row, slot, first, series
    # For each row, the first cell that shares neither a shock nor a restriction with it.
    cdef int[::1] reaches
    cdef const int[::1] bounds, restricted
    cdef const double[::1] factors, targets
    cdef double[::1] stiffness, correction
    cdef double[:, :, ::1] loadings
    cdef double[:, ::1] block, spare, weighted_shocks
    cdef double[::1] storage, covariance, linear, change, weights, scores

    def __init__(
        self, System system not None, unknown, coef, values, prior_mean, prior_precision,
        restrictions=None,
    ):
        cdef int N = system.n_series, P = len(coef)
        require_shape("unknown", unknown, (P + system.n_rows, N))
        rows, columns = np.nonzero(unknown)
        series, slots = np.unique(columns, return_inverse=True)
        require_shape("coef", coef, (P, len(series), N))
        for buffer in (values, prior_mean, prior_precision):
            require_shape("a table of the cells", buffer, (max(len(rows), 1),))
        first = np.append(0, np.cumsum(np.append(unknown.sum(axis=1), np.zeros(P))))
        self.system, self.coef, self.values = system, coef, values
        self.prior_mean, self.prior_precision = prior_mean, prior_precision
        self.n_lags, self.size = P, len(rows)
        self.row, self.slot = rows.astype(np.intc), slots.astype(np.intc)
        self.first, self.series = first.astype(np.intc), series.astype(np.intc)
        matrix, targets = restrictions or (csr_array((0, len(rows))), np.empty(0))
        require_shape("the restrictions", matrix, (len(targets), len(rows)))
        if not (matrix.has_sorted_indices and np.diff(matrix.indptr).all()):
            raise ValueError("each restriction needs cells, in their order")
        self.bounds, self.restricted = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
        self.factors, self.targets = matrix.data, targets
        self.stiffness, self.correction = np.empty(len(targets)), np.empty(len(rows))
        reaches = first[P + 1:].astype(np.intc)
        starts, ends = matrix.indices[matrix.indptr[:len(targets)]], matrix.indptr[1:] - 1
        np.maximum.at(reaches, rows[starts], first[rows[matrix.indices[ends]] + 1].astype(np.intc))
        self.reaches = reaches = np.maximum.accumulate(reaches, dtype=np.intc)
        self.band = int(np.max(reaches - first[:len(reaches)]))
        self.loadings = aligned_zeros(P + 1, len(series), N)
        self.block, self.spare = aligned_zeros(self.band, N), aligned_zeros(2, self.band * N)
        self.weighted_shocks = aligned_zeros(N, system.width)
        self.storage = aligned_zeros(self.size * (2 * self.band + 1))
        self.covariance = None
        self.linear, self.change = aligned_zeros(2, self.size)
        self.weights, self.scores = aligned_zeros(2, N)

    def step(self, Stream stream not None):
        cdef double* change = &self.change[0]
        cdef int i
        with nogil:
            self.condition()
            self.restrict()
            self.factor()
            for i in range(self.size):
                change[i] = self.linear[i] + stream.normal()
            self.solve_back(change)
            if self.targets.shape[0]:
                for _ in range(REFINEMENTS):
                    self.refine(change)
            self.apply(change)

    def regress(self, double[:, ::1] sums not None):
        """Return the conditional means of the unknown cells, and overwrite `sums`.

        On entry, each row of `sums` holds the weights of a linear combination of the cells. On
        return, `sums @ sums.T` is the conditional covariance matrix of those combinations.
        """
        cdef double[::1] mean = np.empty(self.size)
        cdef Py_ssize_t j
        require_shape("sums", sums, (len(sums), self.size))
        with nogil:
            self.condition()
            self.restrict()
            self.factor()
            mean[:] = self.linear
            self.solve_back(&mean[0])
            for _ in range(REFINEMENTS):
                self.refine(&mean[0])
            for j in range(sums.shape[0]):
                self.solve_forward(&sums[j, 0])
        return np.add(self.values, mean)

    def regress_again(self):
        """Return the unknown cells' conditional means again, reusing the last Cholesky factor.

        This saves nearly all of the work. Only the residuals, the cells' current values and their
        prior means may have changed since the factor was computed.
        """
        cdef double[::1] mean = self.linear
        with nogil:
            self.condition(True)
            self.solve_forward(&mean[0])
            self.solve_back(&mean[0])
            # One more than usual, since the first brings the restrictions in.
            for _ in range(1 + REFINEMENTS if self.targets.shape[0] else 0):
                self.refine(&mean[0])
        return np.add(self.values, mean)

    def means(self):
        """Return the means of the normal from which the last `step` drew the unknown cells."""
        cdef double[::1] mean = np.array(self.linear)
        with nogil:
            self.solve_back(&mean[0])
        return np.subtract(self.values, self.change) + mean

    def variances(self):
        """Return the conditional variances of the unknown cells, given the current parameters."""
        cdef double[::1] variance = np.empty(self.size)
        if self.covariance is None:
            self.covariance = np.zeros_like(self.storage)
        with nogil:
            self.condition()
            self.restrict()
            self.factor()
            self.invert_band(&self.covariance[0], &variance[0])
        return np.asarray(variance)

    cdef inline double* at(self, double* band, int i, int j) noexcept nogil:
        """Return a pointer to entry (i, j) of a banded matrix.

        Rows overlap in memory, so that any square within the band is an ordinary strided matrix.
        """
        return band + <Py_ssize_t>i * 2 * self.band + j

    cdef inline int reach(self, int i) noexcept nogil:
        return self.reaches[self.row[i]]

    cdef void form_loadings(self) noexcept nogil:
        """Compute the effect of a unit change in a cell on the shocks, 0 to P periods later."""
        cdef int N = self.system.n_series, J = self.series.shape[0], P = self.n_lags, j, k
        cdef double* later = &self.loadings[1, 0, 0]
        for j in range(J):
            for k in range(N):
                self.loadings[0, j, k] = self.system.contemporaneous[k, self.series[j]]
        simd.cross(P * J, N, N, &self.coef[0, 0, 0], N, NULL, &self.system.contemporaneous[0, 0], N,
                   FULL, False, later, N)
        for k in range(P * J * N):
            later[k] = -later[k]

    cdef int gather(self, int t) noexcept nogil:
        """Copy the unknown cells' effects on period t's shocks into `block`.

        Return the number of cells that have such an effect.
        """
        cdef int N = self.system.n_series, P = self.n_lags, start = self.first[t], i
        for i in range(start, self.first[t + P + 1]):
            memcpy(&self.block[i - start, 0],
                   &self.loadings[t + P - self.row[i], self.slot[i], 0], N * sizeof(double))
        return self.first[t + P + 1] - start

    cdef void condition(self, bint keeps_precision=False) noexcept nogil:
        cdef int N = self.system.n_series, t, i, k, count
        if not keeps_precision:
            self.form_loadings()
            memset(&self.storage[0], 0, self.storage.shape[0] * sizeof(double))
            for i in range(self.size):
                self.at(&self.storage[0], i, i)[0] = self.prior_precision[i]
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        for i in range(self.size):
            self.linear[i] = self.prior_precision[i] * (self.prior_mean[i] - self.values[i])
        for t in range(self.system.n_rows):
            count = self.gather(t)
            if count == 0:
                continue
            if not keeps_precision:
                self.add_precision(t, count)
            for k in range(N):
                self.scores[k] = -self.weighted_shocks[k, t]
            simd.cross(1, count, N, &self.scores[0], N, NULL, &self.block[0, 0], N, FULL,
                       True, &self.linear[self.first[t]], count)

    cdef void add_precision(self, int t, int count) noexcept nogil:
        cdef int N = self.system.n_series, k
        cdef double* block = &self.block[0, 0]
        cdef double* corner = self.at(&self.storage[0], self.first[t], self.first[t])
        for k in range(N):
            self.weights[k] = self.system.weights[k, t]
        if count < MANY_CELLS:
            simd.cross(count, count, N, block, N, &self.weights[0], block, N, UPPER,
                       True, corner, 2 * self.band)
        else:
            simd.transpose(count, N, block, N, &self.spare[0, 0], count)
            add_gram(count, N, &self.spare[0, 0], &self.weights[0], &self.spare[1, 0],
                     corner, 2 * self.band)

    cdef double miss(self, int c, const double* change) noexcept nogil:
        cdef double total = self.targets[c]
        cdef int a, i
        for a in range(self.bounds[c], self.bounds[c + 1]):
            i = self.restricted[a]
            total -= self.factors[a] * (self.values[i] + (change[i] if change else 0))
        return total

    cdef void restrict(self) noexcept nogil:
        cdef double* Q = &self.storage[0]
        cdef double variance, miss, weight
        cdef int c, a, b
        for c in range(self.targets.shape[0]):
            variance = 0
            for a in range(self.bounds[c], self.bounds[c + 1]):
                b = self.restricted[a]
                variance += self.factors[a] * self.factors[a] / self.at(Q, b, b)[0]
            self.stiffness[c] = STIFFNESS / variance
        for c in range(self.targets.shape[0]):
            miss = self.miss(c, NULL)
            for a in range(self.bounds[c], self.bounds[c + 1]):
                weight = self.stiffness[c] * self.factors[a]
                self.linear[self.restricted[a]] += weight * miss
                for b in range(a, self.bounds[c + 1]):
                    self.at(Q, self.restricted[a], 0)[self.restricted[b]] += (
                        weight * self.factors[b]
                    )

    cdef void refine(self, double* change) noexcept nogil:
        cdef double* x = &self.correction[0]
        cdef double miss
        cdef int c, a
        memset(x, 0, self.size * sizeof(double))
        for c in range(self.targets.shape[0]):
            miss = self.stiffness[c] * self.miss(c, change)
            for a in range(self.bounds[c], self.bounds[c + 1]):
                x[self.restricted[a]] += self.factors[a] * miss
        self.solve_forward(x)
        self.solve_back(x)
        simd.add_scaled(self.size, 1, x, change)

    cdef int factor(self) except -1 nogil:
        """Factor the cells' banded precision as LL′ in place, and solve L x = `linear` in place."""
        cdef double* Q = &self.storage[0]
        cdef Py_ssize_t ld = 2 * self.band
        cdef int start = 0, stop, reach, i
        while start < self.size:
            stop, reach = self.first[self.row[start] + 1], self.reach(start)
            for i in range(start, stop):
                if i > start:
                    simd.multiply(1, reach - i, i - start, -1, transposed(self.at(Q, start, i), ld),
                                  self.at(Q, start, i), ld, True, self.at(Q, i, i), ld)
                self.eliminate(i, reach)
            i = stop
            while i < reach:
                simd.multiply(min(STRIP, reach - i), reach - i, stop - start, -1,
                              transposed(self.at(Q, start, i), ld), self.at(Q, start, i), ld,
                              True, self.at(Q, i, i), ld)
                i += STRIP
            start = stop
        return 0

    cdef int eliminate(self, int i, int reach) except -1 nogil:
        cdef double* row = self.at(&self.storage[0], i, i)
        cdef double scale = 1 / sqrt(row[0])
        cdef int j
        if not (scale > 0 and isfinite(scale * self.linear[i])):
            with gil:
                raise FloatingPointError(
                    "the precision of the unknown values is singular or not finite"
                )
        for j in range(reach - i):
            row[j] *= scale
        self.linear[i] *= scale
        simd.add_scaled(reach - i - 1, -self.linear[i], row + 1, &self.linear[i] + 1)
        return 0

    cdef void solve_forward(self, double* x) noexcept nogil:
        cdef const double* row
        cdef int i
        for i in range(self.size):
            if x[i]:
                row = self.at(&self.storage[0], i, i)
                x[i] /= row[0]
                simd.add_scaled(self.reach(i) - i - 1, -x[i], row + 1, x + i + 1)

    cdef void solve_back(self, double* x) noexcept nogil:
        cdef const double* row
        cdef int i
        for i in range(self.size - 1, -1, -1):
            row = self.at(&self.storage[0], i, i)
            x[i] = (x[i] - simd.dot(self.reach(i) - i - 1, row + 1, x + i + 1)) / row[0]

    cdef void apply(self, const double* change) noexcept nogil:
        cdef int P = self.n_lags, T = self.system.n_rows, i, t, k, p
        for i in range(self.size):
            self.values[i] += change[i]
            t = self.row[i] - P
            if t >= 0:
                self.system.residuals[self.series[self.slot[i]], t] += change[i]
            for p in range(max(1, -t), min(P + 1, T - t)):
                for k in range(self.system.n_series):
                    self.system.residuals[k, t + p] -= change[i] * self.coef[p - 1, self.slot[i], k]

    cdef void invert_band(self, double* covariance, double* variance) noexcept nogil:
        """Compute the entries of the inverse precision within the band, by Takahashi's recursion.

        The recursion needs no entry from outside the band. `variance` receives the diagonal.
        """
        cdef double* factor = &self.storage[0]
        cdef Py_ssize_t ld = 2 * self.band
        cdef int stop = self.size, start, reach, i, j
        cdef double* row
        cdef double scale
        while stop > 0:
            start, reach = self.first[self.row[stop - 1]], self.reach(stop - 1)
            # One period's cells against later ones: the bulk of the work, in one product.
            if reach > stop:
                simd.multiply(stop - start, reach - stop, reach - stop, 1,
                              plain(self.at(factor, start, stop), ld),
                              self.at(covariance, stop, stop), ld,
                              False, self.at(covariance, start, stop), ld)
            for i in range(stop - 1, start - 1, -1):
                row, scale = self.at(covariance, i, 0), -1 / self.at(factor, i, i)[0]
                if i + 1 < stop:
                    simd.multiply(1, reach - stop, stop - i - 1, 1,
                                  plain(self.at(factor, i, i + 1), 0),
                                  self.at(covariance, i + 1, stop), ld, True, row + stop, 0)
                    simd.cross(1, stop - i - 1, reach - i - 1, self.at(factor, i, i + 1), 0, NULL,
                               self.at(covariance, i + 1, i + 1), ld, FULL, False, row + i + 1, 0)
                for j in range(i + 1, reach):
                    row[j] *= scale
                    self.at(covariance, j, i)[0] = row[j]
                variance[i] = row[i] = scale * (
                    scale + simd.dot(reach - i - 1, self.at(factor, i, i + 1), row + i + 1)
                )
            stop = start
