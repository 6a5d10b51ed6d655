from numpy.random cimport bitgen_t


cdef class Stream:
    cdef readonly object bit_generator
    cdef bitgen_t* bits

    cpdef double uniform(self) noexcept nogil
    cpdef double normal(self) noexcept nogil
    cpdef double gamma(self, double shape, double rate) noexcept nogil
    cdef double exponential(self) noexcept nogil
    cdef void fill_uniform(self, Py_ssize_t n, float* out) noexcept nogil
    cdef void fill_normal(self, Py_ssize_t n, double* out) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
