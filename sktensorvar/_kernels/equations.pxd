from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.system cimport System


cdef class Equations:
    cdef System system
    cdef double[:, ::1] weighted_shocks, squares, weights
    cdef double[::1] score, fitted
    cdef int scored  # the equation whose Σ_k H[k,j] (W ∘ U)[k] is in `score`, or −1
    cdef bint triangular

    cdef void prepare(self) noexcept nogil
    cdef void condition(
        self, int j, const double* Z, Py_ssize_t ld, const double* coef, Gaussian gaussian
    ) noexcept nogil
    cdef void replace(
        self, int j, const double* Z, Py_ssize_t ld, int count, const double* drawn
    ) noexcept nogil
