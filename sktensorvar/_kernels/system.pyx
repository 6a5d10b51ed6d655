"""The arrays that all Gibbs steps of one chain share, and helpers to allocate and check arrays."""

cimport cython

from sktensorvar._kernels.vector cimport FULL, GROUP, LOWER, Matrix, Shape, Sparse, plain, simd

import math

import numpy as np

# The number of doubles in one cache line, and in the widest vector.
cdef int LINE = 8


@cython.final
cdef class System:
    """The residuals e, shock precisions w and matrix H that a chain's Gibbs steps share.

    The model is H e_t ~ N(0, diag(1 / w_t)). Tables over time are padded to `width` ≥ T columns, so
    that every row starts on a cache line. The extra periods have weight zero, so a kernel may treat
    them as data.

    For Student-t shocks, `damped` is set and W = `damping`² ∘ exp(−h), with log variances h.

    Parameters
    ----------
    n_rows : int
        T.
    residuals : (N, width)
        E, which every step that changes the mean keeps current.
    weights : (N, width)
        W, the shocks' inverse variances, which the volatility and Student-t steps keep current.
    contemporaneous : (N, N)
        H, which the covariance step keeps current. `shape` says whether it is lower triangular.
    starts : (N,) of int, optional
        The first period of each shock. Earlier periods have weight zero.
    """

    def __init__(self, int n_rows, residuals, weights, contemporaneous, starts=None):
        self.n_rows = n_rows
        self.n_series, self.width = len(residuals), n_rows + (LINE - n_rows % LINE) % LINE
        require_shape("residuals", residuals, (self.n_series, self.width))
        require_shape("weights", weights, residuals.shape)
        require_shape("contemporaneous", contemporaneous, (self.n_series, self.n_series))
        starts = np.zeros(self.n_series, np.intp) if starts is None else starts
        require_shape("starts", starts, (self.n_series,))
        if not 0 <= starts.min() <= starts.max() < max(n_rows, 1):
            raise ValueError("starts must be among the periods")
        self.starts = starts
        self.residuals = residuals
        self.weights = weights
        self.contemporaneous = contemporaneous
        self.damping = aligned_zeros(self.n_series, self.width)
        self.seen = self.everything = np.arange(self.n_series, dtype=np.intc)
        cdef int groups = (self.n_series + GROUP - 1) // GROUP
        self.sparse_places = np.zeros(groups * (GROUP + self.n_series + 1), np.intc)
        self.sparse_values = np.zeros(groups * GROUP * self.n_series)
        self.sparse = Sparse(self.n_series, &self.sparse_places[0],
                             &self.sparse_places[groups * GROUP], &self.sparse_values[0])

    cdef void see_only(self, const int[::1] equations) noexcept:
        """Make the coefficients' Gibbs steps use only these `equations`, or all of them if None.

        List the equations in increasing order. Each one left out must have zero `weights`, and no
        off-diagonal entries in H.
        """
        self.seen = self.everything if equations is None else equations

    cdef Shape shape(self) noexcept nogil:
        cdef int i, j
        for i in range(self.n_series):
            for j in range(i + 1, self.n_series):
                if self.contemporaneous[i, j] != 0:
                    return FULL
        return LOWER

    cdef void multiply(self, Matrix a, const double* table, double* out) noexcept nogil:
        """Write the product of `a` and `table` to `out`. `a` must have the zeros of H or of H′."""
        cdef int N = self.n_series, T = self.width
        # Satellites and late starts permute a triangular H, which leaves it sparse.
        if a.shape == FULL:
            simd.multiply_sparse(a, &self.sparse, T, table, out)
        else:
            simd.multiply(N, T, N, 1, a, table, T, False, out, T)

    cdef void form_shocks(self, double* out) noexcept nogil:
        """Write the shocks, which are H times the residuals, to `out` (N × width)."""
        self.multiply(plain(&self.contemporaneous[0, 0], self.n_series, self.shape()),
                      &self.residuals[0, 0], out)

    cdef void damp(self, double* table) noexcept nogil:
        if self.damped:
            simd.weigh_rows(1, self.n_series * self.width, table, &self.damping[0, 0], table)

    cdef void weigh_shocks(self, double* out) noexcept nogil:
        """Write the shocks divided by their variances to `out` (N × width)."""
        self.form_shocks(out)
        simd.weigh_rows(1, self.n_series * self.width, out, &self.weights[0, 0], out)


def aligned_zeros(*shape):
    """Return an array of zeros whose memory starts on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + LINE)
    start = -(buffer.ctypes.data // buffer.itemsize) % LINE
    return buffer[start:start + size].reshape(shape)


def padded(table):
    """Return a cache-aligned copy of `table`, its last axis zero-padded to whole cache lines."""
    *leading, n_rows = table.shape
    copy = aligned_zeros(*leading, n_rows + -n_rows % LINE)
    copy[..., :n_rows] = table
    return copy


def require_shape(name, buffer, shape):
    """Raise ValueError unless `buffer` has this shape. The kernels index without bounds checks."""
    if tuple(buffer.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(buffer.shape)}, and the kernel needs {shape}")


def require_contiguous_rows(name, buffer):
    cdef int last = buffer.ndim - 1
    if buffer.shape[last] > 1 and buffer.strides[last] != sizeof(double):
        raise ValueError(f"the rows of {name} must be contiguous")
