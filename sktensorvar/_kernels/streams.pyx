"""Random draws from a NumPy bit generator, without the GIL."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
    random_standard_normal_fill,
)

import numpy as np


@cython.final
cdef class Stream:
    """One sequence of random numbers. It takes no lock, so only one thread may use it."""

    def __init__(self, seed):
        self.bit_generator = np.random.PCG64(seed)
        self.bits = <bitgen_t*>PyCapsule_GetPointer(self.bit_generator.capsule, "BitGenerator")

    cpdef double uniform(self) noexcept nogil:
        return self.bits.next_double(self.bits.state)

    cpdef double normal(self) noexcept nogil:
        return random_standard_normal(self.bits)

    cpdef double gamma(self, double shape, double rate) noexcept nogil:
        # NumPy's rejection loop never ends for a NaN shape.
        if not 0 < shape < INFINITY:
            return NAN
        return random_standard_gamma(self.bits, shape) / rate

    cdef double exponential(self) noexcept nogil:
        return random_standard_exponential(self.bits)

    cdef void fill_normal(self, Py_ssize_t n, double* out) noexcept nogil:
        random_standard_normal_fill(self.bits, n, out)

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        """True with probability min(1, exp(log_ratio)), and never for NaN."""
        return log_ratio > -self.exponential()
