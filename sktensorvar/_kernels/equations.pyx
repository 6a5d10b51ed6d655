"""The conditional likelihood of one equation's coefficients, given the other equations."""

cimport cython

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, LOWER, UPPER, Matrix, Shape, plain, simd, transposed

from sktensorvar._kernels.system import aligned_zeros


@cython.final
cdef class Equations:
    """The likelihood of one equation's coefficients at a time, in a VAR with correlated residuals.

    Equation j's residual enters every shock k with H[k,j] ≠ 0, so all those shocks are informative.
    Let U be the shocks, W their inverse variances, and ω = Σ_k H[k,j]² W[k], which is kept in row j
    of `weights`. Coefficients a on regressors Z then have the precision Q = Z diag(ω) Z′ and the
    linear term b = Z [Σ_k H[k,j] (W ∘ U)[k] + ω ∘ (Z′ a)].
    """

    def __init__(self, System system not None):
        self.system = system
        self.weighted_shocks, self.weights = aligned_zeros(2, system.n_series, system.width)
        self.squares = aligned_zeros(system.n_series, system.n_series)
        self.score, self.fitted = aligned_zeros(2, system.width)

    cdef void prepare(self) noexcept nogil:
        """Refresh the cached arrays after H, the residuals or the shocks' variances change."""
        cdef int N = self.system.n_series
        cdef const double* H = &self.system.contemporaneous[0, 0]
        cdef Shape shape = self.system.shape()
        self.triangular, self.scored = shape == LOWER, -1
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        simd.weigh_rows(1, N * N, H, H, &self.squares[0, 0])
        self.system.multiply(transposed(&self.squares[0, 0], N, shape), &self.system.weights[0, 0],
                             &self.weights[0, 0])

    cdef void condition(
        self, int j, const double* Z, Py_ssize_t ld, const double* coef, Gaussian gaussian
    ) noexcept nogil:
        """Write the likelihood's precision and linear term for equation j into `gaussian`.

        The regressors are the first `gaussian.size` rows of Z. The prior is not included.
        """
        cdef int N = self.system.n_series, T = self.system.width, K = gaussian.size
        cdef int first = j * self.triangular
        simd.cross(K, K, T, Z, ld, &self.weights[j, 0], Z, ld, UPPER,
                   False, &gaussian.precision[0, 0], gaussian.ld)
        if self.scored != j:
            simd.multiply(1, T, N - first, 1, transposed(&self.system.contemporaneous[first, j], N),
                          &self.weighted_shocks[first, 0], T, False, &self.score[0], T)
        self.scored = -1
        simd.multiply(1, T, K, 1, plain(coef, K), Z, ld, False, &self.fitted[0], T)
        simd.add_product(T, 1, &self.weights[j, 0], &self.fitted[0], &self.score[0])
        simd.cross(1, K, T, &self.score[0], T, NULL, Z, ld, FULL, False, &gaussian.linear[0], K)

    cdef void replace(
        self, int j, const double* Z, Py_ssize_t ld, int count, const double* drawn
    ) noexcept nogil:
        """Update the residuals and weighted shocks for equation j's newly `drawn` coefficients.

        `condition` must be called first, since it stores the old fitted values.
        """
        cdef int N = self.system.n_series, T = self.system.width, first = j * self.triangular
        cdef double* change = &self.fitted[0]
        simd.multiply(1, T, count, -1, plain(drawn, count), Z, ld, True, change, T)
        simd.add_scaled(T, 1, change, &self.system.residuals[j, 0])
        self.scored = min(j + 1, N - 1)
        simd.pass_on(
            N - first, T, Matrix(&self.system.contemporaneous[first, j], N, self.scored - j, FULL),
            &self.system.weights[first, 0], change, &self.weighted_shocks[first, 0], &self.score[0],
        )
