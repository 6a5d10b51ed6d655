"""Draws from a normal N(Q⁻¹b, Q⁻¹), given its precision Q and linear term b."""

cimport cython
from libc.math cimport isfinite, sqrt

from sktensorvar._kernels.blas cimport potrf, solve_forward
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros

# Past this size LAPACK's blocking for the caches wins.
cdef int LARGEST_IN_PLACE = 384


@cython.final
cdef class Gaussian:
    """A workspace for drawing from a normal N(Q⁻¹b, Q⁻¹) of `size` ≤ `capacity` unknowns.

    The caller writes b into `linear` and the upper triangle of Q into `precision`, whose rows are
    `ld` apart. `subject` names the unknowns in error messages.
    """

    def __init__(self, int capacity, str subject):
        self.size = capacity
        # An odd number of cache lines, so that a column does not crowd into a few cache sets.
        self.ld = 8 * ((capacity + 15) // 8 | 1)
        self.precision = aligned_zeros(capacity, self.ld)
        self.linear, self.spare = aligned_zeros(2, capacity)
        self.subject = subject

    cdef void add_prior(self, int first, int count, const double* precision) noexcept nogil:
        cdef int i
        for i in range(count):
            self.precision[first + i, first + i] += precision[i]

    cdef bint factor(self) noexcept nogil:
        """Overwrite the precision Q = LL′ with L′, and the linear term b with L⁻¹b.

        Returns False if Q is not positive definite.
        """
        cdef double* Q = &self.precision[0, 0]
        cdef int i
        if self.size <= LARGEST_IN_PLACE:
            return simd.cholesky(self.size, Q, self.ld, &self.linear[0])
        if not potrf(self.size, Q, self.ld):
            return False
        # Some LAPACK builds let NaN and infinity through.
        for i in range(self.size):
            if not isfinite(self.precision[i, i]):
                return False
        solve_forward(self.size, Q, self.ld, &self.linear[0])
        return True

    cdef double* draw(self, Stream stream, double relaxation=0) except NULL nogil:
        """Return a draw from N(Q⁻¹b, Q⁻¹), overwriting the precision Q and the linear term b.

        A positive `relaxation` gives the draw a correlation of −`relaxation` with the previous
        draw, which must be in `spare`. This over-relaxation (Adler 1981) speeds up a Gibbs sampler
        whose blocks are strongly dependent.
        """
        cdef double fresh = sqrt(1 - relaxation * relaxation)
        cdef double* x = &self.linear[0]
        cdef bint sound = self.factor()
        cdef int i
        if sound:
            for i in range(self.size):
                if relaxation:
                    x[i] += relaxation * (
                        x[i] - simd.dot(self.size - i, &self.precision[i, i], &self.spare[i])
                    )
                x[i] += fresh * stream.normal()
            simd.solve_back(self.size, &self.precision[0, 0], self.ld, x)
            for i in range(self.size):
                sound &= isfinite(x[i])
        if not sound:
            with gil:
                raise FloatingPointError(
                    f"the precision of the {self.subject} is singular or not finite"
                )
        return x

    cdef tuple canonical_form(self):
        """Return copies of the precision Q, as a full symmetric matrix, and the linear term b."""
        upper = np.triu(np.asarray(self.precision)[:self.size, :self.size])
        return upper + np.triu(upper, 1).T, np.array(self.linear[:self.size])
