"""The draw from N(Q⁻¹b, Q⁻¹) with which every regression ends."""

cimport cython
from libc.math cimport isfinite

from sktensorvar._kernels.blas cimport PLAIN, TRANSPOSED, solve_factor
from sktensorvar._kernels.linalg cimport cholesky
from sktensorvar._kernels.streams cimport Stream

import numpy as np

from sktensorvar._kernels.system import aligned_zeros


@cython.final
cdef class Gaussian:
    """Room for one conditional of `size` ≤ `capacity` unknowns.

    A kernel writes b into `linear` and the upper triangle of Q into `precision`. `subject` names
    the unknowns in an error.
    """

    def __init__(self, int capacity, str subject):
        self.capacity = self.size = capacity
        self.precision = aligned_zeros(capacity, capacity)
        self.linear = np.zeros(capacity)
        self.subject = subject

    cdef void add_prior(self, int first, int count, const double* precision) noexcept nogil:
        cdef int i
        for i in range(count):
            self.precision[first + i, first + i] += precision[i]

    cdef double* draw(self, Stream stream) except NULL nogil:
        """Return L⁻ᵀ(L⁻¹b + z), where Q = LL′. It overwrites b, and L overwrites Q."""
        cdef double* factor = &self.precision[0, 0]
        cdef double* x = &self.linear[0]
        cdef bint sound = cholesky(self.size, factor, self.capacity)
        cdef int i
        if sound:
            solve_factor(PLAIN, self.size, factor, self.capacity, x)
            for i in range(self.size):
                x[i] += stream.normal()
            solve_factor(TRANSPOSED, self.size, factor, self.capacity, x)
            # Some LAPACK builds let NaN and infinity through the factorisation.
            for i in range(self.size):
                sound = sound and isfinite(x[i]) and isfinite(self.precision[i, i])
        if not sound:
            with gil:
                raise FloatingPointError(
                    f"the precision of the {self.subject} is singular or not finite"
                )
        return x

    cdef tuple canonical_form(self):
        """Copies of Q and b."""
        upper = np.triu(np.asarray(self.precision)[:self.size, :self.size])
        return upper + np.triu(upper, 1).T, np.array(self.linear[:self.size])
