"""Weighted regressions for the mean.

Each class holds its caller's coefficient and prior buffers, and `step` redraws the coefficients
in place. `conditional` returns the (Q, b) of that draw and changes nothing, up to rounding.
T is the system's padded width.
"""

cimport cython
from libc.string cimport memcpy

from sktensorvar._kernels.equations cimport Equations
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.variances cimport Variances
from sktensorvar._kernels.vector cimport FULL, UPPER, Shape, plain, simd, transposed

from sktensorvar._kernels.system import aligned_zeros, require_contiguous_rows, require_shape


cdef void multiply_row_pairs(
    int n_rows, int length, const double* rows, double* out
) noexcept nogil:
    """One row of `out` for each r ≤ s, with s running fastest: rows[r] ∘ rows[s]."""
    cdef Py_ssize_t r
    for r in range(n_rows):
        simd.weigh_rows(n_rows - r, length, rows + r * length, rows + r * length, out)
        out += (n_rows - r) * length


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
        self.columns, self.scaled = aligned_zeros(2, N, N)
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
        cdef Py_ssize_t ld = self.coef.strides[0] // <int>sizeof(double)
        simd.multiply(N, T, self.coef.shape[0], sign, transposed(&self.coef[0, 0], ld),
                      &self.regressors[0, 0], T, True, &self.system.residuals[0, 0], T)

    cdef void withdraw(self) noexcept nogil:
        """Turn the residuals into Y*, and form V = W ∘ (H Y*)."""
        self.shift_residuals(1)
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])

    cdef void condition(self) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, R = self.coef.shape[0]
        cdef const double* H = &self.system.contemporaneous[0, 0]
        cdef Shape shape = FULL if self.system.shape() == FULL else UPPER
        cdef int r, s, pair = 0

        multiply_row_pairs(R, T, &self.regressors[0, 0], &self.products[0, 0])
        simd.cross(self.products.shape[0], N, T, &self.products[0, 0], T, NULL,
                   &self.system.weights[0, 0], T, FULL, False, &self.moments[0, 0], N)
        simd.transpose(N, N, H, N, &self.columns[0, 0], N)
        for r in range(R):
            for s in range(r, R):
                simd.weigh_rows(N, N, &self.columns[0, 0], &self.moments[pair, 0],
                                &self.scaled[0, 0])
                simd.multiply(N, N, N, 1, plain(&self.scaled[0, 0], N, shape), H, N,
                              False, &self.gaussian.precision[r * N, s * N], self.gaussian.ld)
                pair += 1
            self.gaussian.add_prior(r * N, N, &self.prior_precision[r, 0])

        simd.cross(R, N, T, &self.regressors[0, 0], T, NULL, &self.weighted_shocks[0, 0], T,
                   FULL, False, &self.projections[0, 0], N)
        simd.multiply(R, N, N, 1, plain(&self.projections[0, 0], N), H, N,
                      False, &self.gaussian.linear[0], N)

    cdef int draw(self, Stream stream) except -1 nogil:
        cdef int N = self.system.n_series, r
        cdef const double* drawn = self.gaussian.draw(stream)
        for r in range(self.coef.shape[0]):
            memcpy(&self.coef[r, 0], drawn + r * N, N * sizeof(double))
        return 0


@cython.final
cdef class EquationRegression:
    """One equation after another, each on regressors of its own.

    Parameters
    ----------
    regressors : (N, K, T), or (1, K, T) if the equations share them
    coef, prior_precision : (N, K)
    variances : Variances, optional
        A move for `prior_precision`, made before each draw.
    """

    cdef System system
    cdef Equations equations
    cdef Variances variances
    cdef const double[:, :, :] regressors
    cdef Py_ssize_t ld
    cdef double[:, ::1] coef, prior_precision
    cdef Gaussian gaussian

    def __init__(
        self, System system not None, regressors, coef, prior_precision, str subject,
        Variances variances=None,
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

    def step(self, Stream stream not None):
        cdef int K = self.coef.shape[1], j
        with nogil:
            self.equations.prepare()
            for j in range(self.system.n_series):
                self.equations.condition(j, self.of(j), self.ld, &self.coef[j, 0], self.gaussian)
                if self.variances is not None:
                    self.variances.refresh(
                        stream, self.gaussian, &self.coef[j, 0], &self.prior_precision[j, 0]
                    )
                self.gaussian.add_prior(0, K, &self.prior_precision[j, 0])
                memcpy(&self.coef[j, 0], self.gaussian.draw(stream), K * sizeof(double))
                self.equations.replace(j, self.of(j), self.ld, K, &self.coef[j, 0])

    def conditional(self, int equation):
        cdef int j = range(self.system.n_series)[equation]
        self.equations.prepare()
        self.equations.condition(j, self.of(j), self.ld, &self.coef[j, 0], self.gaussian)
        self.gaussian.add_prior(0, self.coef.shape[1], &self.prior_precision[j, 0])
        return self.gaussian.canonical_form()

    def shift_residuals(self, double sign):
        """Add `sign` times this part of the mean to the residuals."""
        cdef int T = self.system.width, K = self.coef.shape[1], j
        for j in range(self.system.n_series):
            simd.multiply(1, T, K, sign, plain(&self.coef[j, 0], K), self.of(j), self.ld,
                          True, &self.system.residuals[j, 0], T)

    cdef const double* of(self, int j) noexcept nogil:
        return &self.regressors[j % self.regressors.shape[0], 0, 0]
