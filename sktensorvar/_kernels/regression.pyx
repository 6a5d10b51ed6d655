"""Gibbs steps for the weighted regressions that make up the VAR's conditional mean.

Each class holds its caller's coefficient and prior buffers, and `step` redraws the coefficients in
place. `conditional` returns the precision Q and linear term b of that draw, and changes nothing
beyond rounding. T is the number of periods after padding.
"""

cimport cython
from libc.string cimport memcpy, memset

from sktensorvar._kernels.equations cimport Equations
from sktensorvar._kernels.gaussian cimport Gaussian, draw_one
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.variances cimport Variances
from sktensorvar._kernels.vector cimport FULL, UPPER, Shape, plain, simd, transposed

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_contiguous_rows, require_shape


cdef void multiply_row_pairs(
    int n_rows, int length, const double* rows, double* out
) noexcept nogil:
    """Write to `out` the elementwise product of rows r and s, for each r ≤ s. s runs fastest."""
    cdef Py_ssize_t r
    for r in range(n_rows):
        simd.weigh_rows(n_rows - r, length, rows + r * length, rows + r * length, out)
        out += (n_rows - r) * length


@cython.final
cdef class JointRegression:
    """The Gibbs step that draws all equations' coefficients jointly, on shared regressors F.

    The mean is coef′ F. With the shocks' inverse variances W and G_k = Σ_t W[k,t] f_t f_t′, the
    precision is Q[(r,i),(s,j)] = Σ_k H[k,i] H[k,j] G_k[r,s]. The linear term is b = F V′ H, where V
    holds the weighted shocks without this part of the mean. Equations that the system has set aside
    are left out of Q and b, and their coefficients are drawn from the prior.

    Parameters
    ----------
    regressors : (R, T)
    coef, prior_precision : (R, N)
    """

    def __init__(self, System system not None, regressors, coef, prior_precision, str subject):
        cdef int N = system.n_series, T = system.width, R = len(regressors)
        require_shape("regressors", regressors, (R, T))
        for name, buffer in [("coef", coef), ("prior_precision", prior_precision)]:
            require_shape(name, buffer, (R, N))
            require_contiguous_rows(name, buffer)
        self.system = system
        self.regressors = regressors
        self.coef = coef
        self.prior_precision = prior_precision
        self.gaussian = Gaussian(R * N, subject)
        self.weighted_shocks = aligned_zeros(N, T)
        self.products = aligned_zeros(R * (R + 1) // 2, T)
        self.moments = aligned_zeros(R * (R + 1) // 2, N)
        self.rows, self.columns, self.scaled = aligned_zeros(3, N, N)
        self.projections = aligned_zeros(R, N)

    def step(self, Stream stream not None):
        with nogil:
            self.withdraw()
            self.condition()
            self.draw(stream)
            self.shift_residuals(-1)

    def conditional(self):
        self.withdraw()
        self.condition()
        self.shift_residuals(-1)
        return self.gaussian.canonical_form()

    cpdef void shift_residuals(self, double sign) noexcept nogil:
        """Add `sign` times this regression's fitted values to the residuals."""
        cdef int N = self.system.n_series, T = self.system.width
        cdef Py_ssize_t ld = self.coef.strides[0] // <int>sizeof(double)
        simd.multiply(N, T, self.coef.shape[0], sign, transposed(&self.coef[0, 0], ld),
                      &self.regressors[0, 0], T, True, &self.system.residuals[0, 0], T)

    cdef void withdraw(self) noexcept nogil:
        """Take this regression out of the VAR's mean, and store each shock over its variance."""
        self.shift_residuals(1)
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])

    cdef void condition(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, R = self.coef.shape[0]
        cdef int n = self.system.seen.shape[0], r, s, i, pair = 0
        cdef const int* seen = &self.system.seen[0]
        cdef double* H = &self.rows[0, 0]
        cdef double* moments
        cdef Shape shape = FULL if self.system.shape() == FULL else UPPER

        multiply_row_pairs(R, T, &self.regressors[0, 0], &self.products[0, 0])
        simd.cross(self.products.shape[0], N, T, &self.products[0, 0], T, NULL,
                   &self.system.weights[0, 0], T, FULL, False, &self.moments[0, 0], N)
        for i in range(n):
            self.keep_seen(&self.system.contemporaneous[seen[i], 0], H + i * n)
        simd.transpose(n, n, H, n, &self.columns[0, 0], n)
        self.gaussian.size = R * n
        for r in range(R):
            for s in range(r, R):
                moments = &self.moments[pair, 0]
                self.keep_seen(moments, moments)
                simd.weigh_rows(n, n, &self.columns[0, 0], moments, &self.scaled[0, 0])
                simd.multiply(n, n, n, 1, plain(&self.scaled[0, 0], n, shape), H, n,
                              False, &self.gaussian.precision[r * n, s * n], self.gaussian.ld)
                pair += 1
            for i in range(n):
                self.gaussian.precision[r * n + i, r * n + i] += self.prior_precision[r, seen[i]]

        simd.cross(R, N, T, &self.regressors[0, 0], T, NULL, &self.weighted_shocks[0, 0], T,
                   FULL, False, &self.projections[0, 0], N)
        for r in range(R):
            self.keep_seen(&self.projections[r, 0], &self.projections[r, 0])
        simd.multiply(R, n, n, 1, plain(&self.projections[0, 0], N), H, n,
                      False, &self.gaussian.linear[0], n)

    cdef void keep_seen(self, const double* row, double* out) noexcept nogil:
        cdef int i
        for i in range(self.system.seen.shape[0]):
            out[i] = row[self.system.seen[i]]

    cdef int draw(self, Stream stream, double relaxation=0) except -1 nogil:
        cdef int n = self.system.seen.shape[0], r, i, k
        for r in range(self.coef.shape[0]):
            self.keep_seen(&self.coef[r, 0], &self.gaussian.spare[r * n])
        cdef const double* drawn = self.gaussian.draw(stream, relaxation)
        for r in range(self.coef.shape[0]):
            i = 0
            for k in range(self.system.n_series):
                if i < n and self.system.seen[i] == k:
                    self.coef[r, k] = drawn[r * n + i]
                    i += 1
                else:
                    self.coef[r, k] = draw_one(stream, self.prior_precision[r, k], 0)
        return 0


@cython.final
cdef class EquationRegression:
    """The Gibbs step that draws coefficients one equation at a time, each on its own regressors.

    Parameters
    ----------
    regressors : (N, K, T), or (1, K, T) if the equations share them
    coef, prior_precision : (N, K)
    variances : Variances, optional
        Updates `prior_precision` before each draw.
    units : (K,), optional
        A scale factor for each regressor.
    """

    cdef System system
    cdef Equations equations
    cdef Variances variances
    cdef const double[:, :, :] regressors
    cdef Py_ssize_t ld
    cdef double[:, ::1] coef, prior_precision
    cdef const double[::1] units
    cdef double[::1] plain_coef
    cdef Gaussian gaussian

    def __init__(
        self, System system not None, regressors, coef, prior_precision, str subject,
        Variances variances=None, units=None,
    ):
        cdef int N = system.n_series, T = system.width, K = coef.shape[1]
        require_shape("regressors", regressors, (1 if len(regressors) == 1 else N, K, T))
        require_contiguous_rows("regressors", regressors)
        require_shape("coef", coef, (N, K))
        require_shape("prior_precision", prior_precision, (N, K))
        self.system = system
        self.equations = Equations(system)
        self.variances = variances
        self.regressors = regressors
        self.ld = regressors.strides[1] // <int>sizeof(double)
        self.coef = coef
        self.prior_precision = prior_precision
        self.gaussian = Gaussian(K, subject)
        self.units, self.plain_coef = np.ones(K) if units is None else units, np.empty(K)
        require_shape("units", np.asarray(self.units), (K,))

    def step(self, Stream stream not None):
        cdef int K = self.coef.shape[1], n_seen = self.system.seen.shape[0], done = 0, j
        cdef bint is_seen
        with nogil:
            self.equations.prepare()
            for j in range(self.system.n_series):
                is_seen = done < n_seen and self.system.seen[done] == j
                done += is_seen
                if is_seen:
                    self.condition(j)
                else:
                    memset(&self.gaussian.precision[0, 0], 0, K * self.gaussian.ld * sizeof(double))
                    memset(&self.gaussian.linear[0], 0, K * sizeof(double))
                if self.variances is not None:
                    self.variances.refresh(
                        stream, self.gaussian, &self.coef[j, 0], &self.prior_precision[j, 0]
                    )
                self.gaussian.add_prior(0, K, &self.prior_precision[j, 0])
                memcpy(&self.coef[j, 0], self.gaussian.draw(stream), K * sizeof(double))
                if is_seen:
                    self.equations.replace(j, self.of(j), self.ld, K, self.without_units(j))

    def conditional(self, int equation):
        cdef int j = range(self.system.n_series)[equation]
        self.equations.prepare()
        self.condition(j)
        self.gaussian.add_prior(0, self.coef.shape[1], &self.prior_precision[j, 0])
        return self.gaussian.canonical_form()

    def shift_residuals(self, double sign):
        """Add `sign` times this regression's fitted values to the residuals."""
        cdef int T = self.system.width, K = self.coef.shape[1], j
        for j in range(self.system.n_series):
            simd.multiply(1, T, K, sign, plain(self.without_units(j), K), self.of(j), self.ld,
                          True, &self.system.residuals[j, 0], T)

    cdef void condition(self, int j) noexcept nogil:
        cdef int K = self.coef.shape[1], a, b
        self.equations.condition(j, self.of(j), self.ld, self.without_units(j), self.gaussian)
        for a in range(K):
            self.gaussian.linear[a] *= self.units[a]
            for b in range(a, K):
                self.gaussian.precision[a, b] *= self.units[a] * self.units[b]

    cdef const double* without_units(self, int j) noexcept nogil:
        cdef int a
        for a in range(self.coef.shape[1]):
            self.plain_coef[a] = self.coef[j, a] * self.units[a]
        return &self.plain_coef[0]

    cdef const double* of(self, int j) noexcept nogil:
        return &self.regressors[j % self.regressors.shape[0], 0, 0]
