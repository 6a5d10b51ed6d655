"""The buffers through which the kernels of one chain see each other's work."""

cimport cython

from sktensorvar._kernels.blas cimport PLAIN, TRANSPOSED, gemm

import numpy as np

# The numbers in one cache line, and in the widest vector.
cdef int LINE = 8


@cython.final
cdef class System:
    """H e_t ~ N(0, diag(1 / w_t)).

    Tables over time are `width` ≥ T wide, so that every row starts on a cache line. The extra
    periods have weight zero, and a kernel may treat them as data.

    Parameters
    ----------
    n_rows : int
        T.
    residuals : (N, width)
        E. Each part of the mean keeps it current.
    weights : (N, width)
        W = exp(−h). The volatility keeps it current.
    contemporaneous : (N, N)
        H. The covariance keeps it current, and no other kernel takes it to be triangular.
    """

    def __init__(self, int n_rows, residuals, weights, contemporaneous):
        self.n_rows = n_rows
        self.n_series, self.width = len(residuals), max(n_rows, residuals.shape[1])
        require_shape("residuals", residuals, (self.n_series, self.width))
        require_shape("weights", weights, residuals.shape)
        require_shape("contemporaneous", contemporaneous, (self.n_series, self.n_series))
        self.residuals = residuals
        self.weights = weights
        self.contemporaneous = contemporaneous

    cdef void weigh_shocks(self, double* out) noexcept nogil:
        """out (N × width) = W ∘ (H E)."""
        cdef int N = self.n_series, T = self.width, i
        cdef const double* weights = &self.weights[0, 0]
        gemm(PLAIN, PLAIN, N, T, N, 1, &self.contemporaneous[0, 0], N,
             &self.residuals[0, 0], T, 0, out, T)
        for i in range(N * T):
            out[i] *= weights[i]

    cdef void shocks_by_period(self, double* out) noexcept nogil:
        """out (T × N) = (H E)′."""
        cdef int N = self.n_series
        gemm(TRANSPOSED, TRANSPOSED, self.n_rows, N, N, 1, &self.residuals[0, 0], self.width,
             &self.contemporaneous[0, 0], N, 0, out, N)


def aligned_zeros(*shape):
    """Zeros that start on a cache line."""
    size = np.prod(shape)
    buffer = np.zeros(size + LINE)
    start = -(buffer.ctypes.data // buffer.itemsize) % LINE
    return buffer[start:start + size].reshape(shape)


def padded(table):
    """An aligned copy of a table over time, with zeros that fill its rows to whole cache lines."""
    *leading, n_rows = table.shape
    copy = aligned_zeros(*leading, n_rows + -n_rows % LINE)
    copy[..., :n_rows] = table
    return copy


def require_shape(name, buffer, shape):
    """Kernels index without checks, so each checks its buffers on the way in."""
    if tuple(buffer.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(buffer.shape)}, and the kernel needs {shape}")
