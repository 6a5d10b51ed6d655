cdef class System:
    cdef readonly int n_series, n_rows, width
    cdef double[:, ::1] residuals
    cdef double[:, ::1] weights
    cdef double[:, ::1] contemporaneous

    cdef void weigh_shocks(self, double* out) noexcept nogil
    cdef void shocks_by_period(self, double* out) noexcept nogil
