# Wrappers of SciPy's BLAS and LAPACK, for work that is large or needs pivots. Matrices are
# row-major, and `ld` is the distance between two rows. Fortran sees transposes, so triangles swap.

from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dgesv, dpotrf


cdef inline bint potrf(int n, double* a, int lda) noexcept nogil:
    # Overwrite the upper triangle of A = L L′ with L′. False unless A is positive definite.
    cdef int info = 0
    dpotrf("L", &n, a, &lda, &info)
    return info == 0


cdef inline bint invert_transpose(int n, double* a, int* pivots, double* out) noexcept nogil:
    # out = A⁻ᵀ, for contiguous n × n matrices. Overwrites A, and returns False if A is singular.
    cdef int info = 0, i, j
    for i in range(n):
        for j in range(n):
            out[i * n + j] = i == j
        for j in range(i):
            a[i * n + j], a[j * n + i] = a[j * n + i], a[i * n + j]
    dgesv(&n, &n, a, &n, pivots, out, &n, &info)
    return info == 0


cdef inline void solve_forward(int n, const double* factor, int ld, double* x) noexcept nogil:
    # x = L⁻¹x, for a factor stored as `potrf` leaves it.
    cdef int one = 1
    dtrsv("L", "N", "N", &n, <double*>factor, &ld, x, &one)
