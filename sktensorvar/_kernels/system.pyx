"""The buffers through which the kernels of one chain see each other's work."""

cimport cython

from sktensorvar._kernels.blas cimport PLAIN, TRANSPOSED, gemm, multiply


@cython.final
cdef class System:
    """H e_t ~ N(0, diag(1 / w_t)).

    Parameters
    ----------
    residuals : (N, T)
        E. Each part of the mean keeps it current.
    weights : (N, T)
        W = exp(−h). The volatility keeps it current.
    contemporaneous : (N, N)
        H. The covariance keeps it current, and no other kernel takes it to be triangular.
    """

    def __init__(
        self,
        double[:, ::1] residuals not None,
        double[:, ::1] weights not None,
        double[:, ::1] contemporaneous not None,
    ):
        self.n_series, self.n_rows = residuals.shape[0], residuals.shape[1]
        require_shape("weights", weights, (self.n_series, self.n_rows))
        require_shape("contemporaneous", contemporaneous, (self.n_series, self.n_series))
        self.residuals = residuals
        self.weights = weights
        self.contemporaneous = contemporaneous

    cdef void weigh_shocks(self, double* out) noexcept nogil:
        """out (N × T) = W ∘ (H E)."""
        cdef int N = self.n_series, T = self.n_rows
        gemm(PLAIN, PLAIN, N, T, N, 1, &self.contemporaneous[0, 0], N,
             &self.residuals[0, 0], T, 0, out, T)
        multiply(N * T, out, &self.weights[0, 0], out)

    cdef void shocks_by_period(self, double* out) noexcept nogil:
        """out (T × N) = (H E)′."""
        cdef int N = self.n_series, T = self.n_rows
        gemm(TRANSPOSED, TRANSPOSED, T, N, N, 1, &self.residuals[0, 0], T,
             &self.contemporaneous[0, 0], N, 0, out, N)


def require_shape(name, buffer, shape):
    """Kernels index without checks, so each checks its buffers on the way in."""
    if tuple(buffer.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(buffer.shape)}, and the kernel needs {shape}")
