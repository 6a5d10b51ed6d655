from sktensorvar._kernels.vector cimport Matrix, Shape, Sparse


cdef class System:
    cdef readonly int n_series, n_rows, width
    cdef double[:, ::1] residuals
    cdef double[:, ::1] weights
    cdef double[:, ::1] contemporaneous
    cdef double[:, ::1] damping
    cdef bint damped
    cdef const Py_ssize_t[::1] starts
    # The equations that kernels of the mean must use. The others are set aside, with zero weight.
    cdef const int[::1] seen, everything
    cdef Sparse sparse
    cdef int[::1] sparse_places
    cdef double[::1] sparse_values

    cdef void see_only(self, const int[::1] equations) noexcept
    cdef Shape shape(self) noexcept nogil
    cdef void multiply(self, Matrix a, const double* table, double* out) noexcept nogil
    cdef void form_shocks(self, double* out) noexcept nogil
    cdef void damp(self, double* table) noexcept nogil
    cdef void weigh_shocks(self, double* out) noexcept nogil
