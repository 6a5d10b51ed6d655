"""Weighted regressions for the mean.

Each class holds its caller's coefficient and prior buffers, and `step` redraws the coefficients
in place. `conditional` returns the (Q, b) of that draw and changes nothing, up to rounding.
T is the system's padded width.
"""

cimport cython
from libc.string cimport memcpy

from sktensorvar._kernels.blas cimport PLAIN, TRANSPOSED, gemm, gemv
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.linalg cimport PANEL, weighted_products
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport add_product, weigh_rows

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape


cdef void multiply_row_pairs(
    int n_rows, int length, const double* rows, double* out
) noexcept nogil:
    """One row of `out` for each r ≤ s, with s running fastest: rows[r] ∘ rows[s]."""
    cdef Py_ssize_t r
    for r in range(n_rows):
        weigh_rows(n_rows - r, length, rows + r * length, rows + r * length, out)
        out += (n_rows - r) * length


def require_contiguous_rows(name, buffer):
    cdef int last = buffer.ndim - 1
    if buffer.shape[last] > 1 and buffer.strides[last] != sizeof(double):
        raise ValueError(f"the rows of {name} must be contiguous")


@cython.final
cdef class JointRegression:
    """All equations at once, on regressors that they share: the mean is coef′ regressors.

    With G_k = Σ_t W[k,t] f_t f_t′, Q[(r,i),(s,j)] = Σ_k H[k,i] H[k,j] G_k[r,s] and b = F V′ H.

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
        self.scaled = aligned_zeros(N, R * N)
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
        """Add `sign` times this part of the mean to the residuals."""
        cdef int N = self.system.n_series, T = self.system.width
        gemm(TRANSPOSED, PLAIN, N, T, self.coef.shape[0], sign,
             &self.coef[0, 0], max(N, self.coef.strides[0] // <int>sizeof(double)),
             &self.regressors[0, 0], T, 1, &self.system.residuals[0, 0], T)

    cdef void withdraw(self) noexcept nogil:
        """Turn the residuals into Y*, and form V = W ∘ (H Y*)."""
        self.shift_residuals(1)
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])

    cdef void condition(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, R = self.coef.shape[0]
        cdef const double* H = &self.system.contemporaneous[0, 0]
        cdef int r, s, k, j, pair = 0
        cdef double moment
        cdef double* scaled

        multiply_row_pairs(R, T, &self.regressors[0, 0], &self.products[0, 0])
        gemm(PLAIN, TRANSPOSED, self.products.shape[0], N, T, 1, &self.products[0, 0], T,
             &self.system.weights[0, 0], T, 0, &self.moments[0, 0], N)
        for r in range(R):
            for s in range(r, R):
                for k in range(N):
                    moment = self.moments[pair, k]
                    scaled = &self.scaled[k, s * N]
                    for j in range(N):
                        scaled[j] = moment * H[k * N + j]
                pair += 1
            gemm(TRANSPOSED, PLAIN, N, (R - r) * N, N, 1, H, N, &self.scaled[0, r * N], R * N,
                 0, &self.gaussian.precision[r * N, r * N], R * N)
            self.gaussian.add_prior(r * N, N, &self.prior_precision[r, 0])

        gemm(PLAIN, TRANSPOSED, R, N, T, 1, &self.regressors[0, 0], T,
             &self.weighted_shocks[0, 0], T, 0, &self.projections[0, 0], N)
        gemm(PLAIN, PLAIN, R, N, N, 1, &self.projections[0, 0], N, H, N,
             0, &self.gaussian.linear[0], N)

    cdef int draw(self, Stream stream) except -1 nogil:
        cdef int N = self.system.n_series, r
        cdef const double* drawn = self.gaussian.draw(stream)
        for r in range(self.coef.shape[0]):
            memcpy(&self.coef[r, 0], drawn + r * N, N * sizeof(double))
        return 0


@cython.final
cdef class EquationRegression:
    """One equation after another, each on regressors Z of its own.

    Equation j's residual enters every shock k with H[k,j] ≠ 0, and all of them count:
    ω = Σ_k H[k,j]² W[k], Q = Z diag(ω) Z′ and b = Z [Σ_k H[k,j] (W ∘ U)[k] + ω ∘ (Z′ a_j)].

    Parameters
    ----------
    regressors : (N, K, T), or (1, K, T) if the equations share them
    coef, prior_precision : (N, K)
    """

    cdef System system
    cdef const double[:, :, ::1] regressors
    cdef double[:, ::1] coef
    cdef const double[:, ::1] prior_precision
    cdef Gaussian gaussian
    cdef double[:, ::1] weighted_shocks, squares, equation_weights, scaled
    cdef double[::1] column, series

    def __init__(self, System system not None, regressors, coef, prior_precision, str subject):
        cdef int N = system.n_series, T = system.width, K = coef.shape[1]
        require_shape("regressors", regressors, (1 if len(regressors) == 1 else N, K, T))
        require_shape("coef", coef, (N, K))
        require_shape("prior_precision", prior_precision, (N, K))
        self.system = system
        self.regressors = regressors
        self.coef = coef
        self.prior_precision = prior_precision
        self.gaussian = Gaussian(K, subject)
        self.weighted_shocks = aligned_zeros(N, T)
        self.squares = aligned_zeros(N, N)
        self.equation_weights = aligned_zeros(N, T)
        self.scaled = aligned_zeros(PANEL, T)
        self.column = np.zeros(N)
        self.series = aligned_zeros(T)

    def step(self, Stream stream not None):
        cdef int j
        with nogil:
            self.prepare()
            for j in range(self.system.n_series):
                self.condition(j)
                self.replace(j, self.gaussian.draw(stream))

    def conditional(self, int equation):
        self.prepare()
        self.condition(range(self.system.n_series)[equation])
        return self.gaussian.canonical_form()

    def shift_residuals(self, double sign):
        """Add `sign` times this part of the mean to the residuals."""
        cdef int T = self.system.width, j
        for j in range(self.system.n_series):
            gemv(TRANSPOSED, self.coef.shape[1], T, sign, self.regressors_of(j), T,
                 &self.coef[j, 0], 1, &self.system.residuals[j, 0])

    cdef const double* regressors_of(self, int j) noexcept nogil:
        return &self.regressors[j % self.regressors.shape[0], 0, 0]

    cdef void prepare(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width
        cdef const double* H = &self.system.contemporaneous[0, 0]
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        weigh_rows(1, N * N, H, H, &self.squares[0, 0])
        gemm(TRANSPOSED, PLAIN, N, T, N, 1, &self.squares[0, 0], N,
             &self.system.weights[0, 0], T, 0, &self.equation_weights[0, 0], T)

    cdef void condition(self, int j) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, K = self.coef.shape[1], k
        cdef const double* Z = self.regressors_of(j)
        cdef double* Q = &self.gaussian.precision[0, 0]
        cdef double* b = &self.gaussian.linear[0]
        cdef int first = N - 1

        weighted_products(K, K, T, Z, &self.equation_weights[j, 0], Z, &self.scaled[0, 0], Q, K)
        for k in range(N - 1, -1, -1):
            self.column[k] = self.system.contemporaneous[k, j]
            if self.column[k] != 0:
                first = k
        gemv(TRANSPOSED, N - first, T, 1, &self.weighted_shocks[first, 0], T, &self.column[first],
             0, &self.series[0])
        gemv(TRANSPOSED, K, T, 1, Z, T, &self.coef[j, 0], 0, &self.scaled[0, 0])
        add_product(T, 1, &self.equation_weights[j, 0], &self.scaled[0, 0], &self.series[0])
        gemv(PLAIN, K, T, 1, Z, T, &self.series[0], 0, b)
        self.gaussian.add_prior(0, K, &self.prior_precision[j, 0])

    cdef void replace(self, int j, double* drawn) noexcept nogil:
        """Store equation j's draw, and pass the change on to E and W ∘ U."""
        cdef int T = self.system.width, K = self.coef.shape[1], k, t
        cdef double* change = &self.series[0]
        cdef double* row = &self.system.residuals[j, 0]
        cdef double loading

        for k in range(K):
            self.coef[j, k], drawn[k] = drawn[k], self.coef[j, k] - drawn[k]
        gemv(TRANSPOSED, K, T, 1, self.regressors_of(j), T, drawn, 0, change)
        for t in range(T):
            row[t] += change[t]
        for k in range(self.system.n_series):
            loading = self.system.contemporaneous[k, j]
            if loading != 0:
                add_product(T, loading, &self.system.weights[k, 0], change,
                            &self.weighted_shocks[k, 0])
