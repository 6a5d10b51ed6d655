"""The likelihood as one equation sees it. T is the system's padded width."""

cimport cython

from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport LOWER, Shape, plain, simd, transposed

from sktensorvar._kernels.system import aligned_zeros


@cython.final
cdef class Equations:
    """Equation j's residual enters every shock k with H[k,j] ≠ 0, and all of them count.

    If its mean rises by m, the log likelihood rises by Σ_t (score_t m_t − ω_t m_t²/2), where
    score = Σ_k H[k,j] (W ∘ U)[k] and ω = Σ_k H[k,j]² W[k]. Row j of `weights` is ω.
    """

    def __init__(self, System system not None):
        self.system = system
        self.weighted_shocks, self.weights = aligned_zeros(2, system.n_series, system.width)
        self.squares = aligned_zeros(system.n_series, system.n_series)

    cdef void prepare(self) noexcept nogil:
        """Catch up with the other blocks."""
        cdef int N = self.system.n_series, T = self.system.width
        cdef const double* H = &self.system.contemporaneous[0, 0]
        cdef Shape shape = self.system.shape()
        self.triangular = shape == LOWER
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])
        simd.weigh_rows(1, N * N, H, H, &self.squares[0, 0])
        simd.multiply(N, T, N, 1, transposed(&self.squares[0, 0], N, shape),
                      &self.system.weights[0, 0], T, False, &self.weights[0, 0], T)

    cdef void score(self, int j, double* out) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, first = j * self.triangular
        simd.multiply(1, T, N - first, 1, transposed(&self.system.contemporaneous[first, j], N),
                      &self.weighted_shocks[first, 0], T, False, out, T)

    cdef void add_to_residuals(self, int j, const double* change) noexcept nogil:
        cdef int T = self.system.width, k
        cdef double one = 1
        simd.multiply(1, T, 1, 1, plain(&one, 1), change, T, True, &self.system.residuals[j, 0], T)
        for k in range(j * self.triangular, self.system.n_series):
            simd.add_product(T, self.system.contemporaneous[k, j], &self.system.weights[k, 0],
                             change, &self.weighted_shocks[k, 0])
