"""Gibbs moves that mix pairs of columns of the coefficient tensor. T is the padded length."""

cimport cython

from sktensorvar._kernels.gaussian cimport draw_one
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, plain, simd

from sktensorvar._kernels.system import aligned_zeros, require_contiguous_rows, require_shape


@cython.final
cdef class Shears:
    """A Gibbs move that shears each pair of tensor columns (r, s), barely changing the tensor.

    Let B1, B2 and B3 be the response, predictor and temporal margins, and k B3_s the projection of
    B3_r on B3_s. The move adds c B1_s to B1_r and subtracts c k B2_r from B2_s, so the tensor
    changes only by c B1_s ⊗ B2_r ⊗ (B3_r − k B3_s). If both columns load on the same lags, that is
    almost zero, and steps on one margin at a time would crawl in this direction. The Jacobian is
    one, and c has a normal conditional.

    Parameters
    ----------
    lagged : (P, N, T)
    margins, prior_precision : (R, 2N + P)
        The same arrays as in `Margins`, whose `refresh` must be called after a step.
    """

    cdef System system
    cdef const double[:, :, :] lagged
    cdef double[:, ::1] margins
    cdef const double[:, ::1] precision
    # Each column's predictor times the lags, (R, P, T).
    cdef double[:, :, ::1] contracted
    cdef double[:, ::1] weighted_shocks
    cdef double[::1] loading, squares, weight, score, factor, weighted, total, rest

    def __init__(self, System system not None, lagged, margins, prior_precision):
        cdef int N = system.n_series, T = system.width, P = len(lagged), R = len(margins)
        require_shape("lagged", lagged, (P, N, T))
        require_contiguous_rows("lagged", lagged)
        require_shape("margins", margins, (R, 2 * N + P))
        require_shape("prior_precision", prior_precision, margins.shape)
        self.system, self.lagged = system, lagged
        self.margins, self.precision = margins, prior_precision
        self.contracted, self.weighted_shocks = aligned_zeros(R, P, T), aligned_zeros(N, T)
        self.loading, self.squares = aligned_zeros(2, N)
        self.weight, self.score, self.factor, self.weighted, self.total = aligned_zeros(5, T)
        self.rest = aligned_zeros(P)

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, T = self.system.width, P = self.lagged.shape[0]
        cdef int R = self.margins.shape[0], p, r, s
        with nogil:
            for p in range(P):
                simd.multiply(R, T, N, 1, plain(&self.margins[0, N], 2 * N + P),
                              &self.lagged[p, 0, 0], self.lagged.strides[1] // <int>sizeof(double),
                              False, &self.contracted[0, p, 0], P * T)
            self.system.weigh_shocks(&self.weighted_shocks[0, 0])
            for s in range(R):
                self.project(s)
                for r in range(R):
                    if r != s:
                        self.shear(stream, r, s)
                self.pass_on(s)

    cdef void project(self, int s) noexcept nogil:
        """Compute the likelihood of shifting the VAR's mean along column s of the response margin.

        A shift of x times that column in period t has log likelihood score[t] x − weight[t] x²/2.
        """
        cdef int N = self.system.n_series, T = self.system.width
        simd.cross(1, N, N, &self.margins[s, 0], N, NULL, &self.system.contemporaneous[0, 0], N,
                   FULL, False, &self.loading[0], N)
        simd.weigh_rows(1, N, &self.loading[0], &self.loading[0], &self.squares[0])
        simd.multiply(1, T, N, 1, plain(&self.squares[0], N), &self.system.weights[0, 0], T,
                      False, &self.weight[0], T)
        simd.multiply(1, T, N, 1, plain(&self.loading[0], N), &self.weighted_shocks[0, 0], T,
                      False, &self.score[0], T)
        self.total[:] = 0

    cdef void shear(self, Stream stream, int r, int s) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, P = self.lagged.shape[0], i
        cdef double* to = &self.margins[r, 0]
        cdef double* source = &self.margins[s, 0]
        cdef double k = simd.dot(P, to + 2 * N, source + 2 * N), precision, linear, c
        k /= simd.dot(P, source + 2 * N, source + 2 * N)
        for i in range(P):
            self.rest[i] = to[2 * N + i] - k * source[2 * N + i]
        simd.multiply(1, T, P, 1, plain(&self.rest[0], P), &self.contracted[r, 0, 0], T,
                      False, &self.factor[0], T)
        simd.weigh_rows(1, T, &self.factor[0], &self.weight[0], &self.weighted[0])
        precision = simd.dot(T, &self.factor[0], &self.weighted[0])
        linear = simd.dot(T, &self.factor[0], &self.score[0])
        for i in range(N):
            precision += self.precision[r, i] * source[i] * source[i]
            precision += self.precision[s, N + i] * k * k * to[N + i] * to[N + i]
            linear += self.precision[s, N + i] * k * to[N + i] * source[N + i]
            linear -= self.precision[r, i] * to[i] * source[i]
        c = draw_one(stream, precision, linear)
        simd.add_scaled(N, c, source, to)
        simd.add_scaled(N, -c * k, to + N, source + N)
        simd.add_scaled(P * T, -c * k, &self.contracted[r, 0, 0], &self.contracted[s, 0, 0])
        simd.add_scaled(T, -c, &self.weighted[0], &self.score[0])
        simd.add_scaled(T, c, &self.factor[0], &self.total[0])

    cdef void pass_on(self, int s) noexcept nogil:
        cdef int T = self.system.width, k
        for k in range(self.system.n_series):
            simd.add_scaled(T, -self.margins[s, k], &self.total[0], &self.system.residuals[k, 0])
            simd.add_product(T, -self.loading[k], &self.system.weights[k, 0], &self.total[0],
                             &self.weighted_shocks[k, 0])
