from sktensorvar._kernels.vector cimport Shape


cdef class System:
    cdef readonly int n_series, n_rows, width
    cdef double[:, ::1] residuals
    cdef double[:, ::1] weights
    cdef double[:, ::1] contemporaneous
    cdef double[:, ::1] damping
    cdef bint damped
    cdef const Py_ssize_t[::1] starts

    cdef Shape shape(self) noexcept nogil
    cdef void form_shocks(self, double* out) noexcept nogil
    cdef void damp(self, double* table) noexcept nogil
    cdef void weigh_shocks(self, double* out) noexcept nogil
