from sktensorvar._kernels.system cimport System


cdef class Equations:
    cdef System system
    cdef double[:, ::1] weighted_shocks, squares, weights
    cdef bint triangular

    cdef void prepare(self) noexcept nogil
    cdef void score(self, int j, double* out) noexcept nogil
    cdef void add_to_residuals(self, int j, const double* change) noexcept nogil
