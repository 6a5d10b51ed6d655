from sktensorvar._kernels.streams cimport Stream


cdef class Gaussian:
    cdef double[:, ::1] precision
    cdef double[::1] linear
    cdef int size, ld
    cdef str subject

    cdef void add_prior(self, int first, int count, const double* precision) noexcept nogil
    cdef bint factor(self) noexcept nogil
    cdef double* draw(self, Stream stream) except NULL nogil
    cdef tuple canonical_form(self)
