# The two costly operations of a regression, cut into panels of a few rows. At our sizes a panel
# stays in the first cache and skips BLAS's packing, which is two to three times as fast.

from sktensorvar._kernels.blas cimport PLAIN, TRANSPOSED, gemm, potrf
from sktensorvar._kernels.vector cimport factor_panel, weigh_rows


cdef enum:
    PANEL = 8
    # Past this size LAPACK's own blocking wins.
    LARGEST_BY_PANELS = 384


cdef inline void weighted_products(
    int m, int n, int length, const double* a, const double* weights, const double* b,
    double* scratch, double* c, int ldc,
) noexcept nogil:
    # C (m × n) = A diag(weights) B′, using PANEL × length of `scratch`. If A is B, or its first
    # rows, only the upper triangle is certain to be written.
    cdef Py_ssize_t row = 0, column
    cdef int count
    while row < m:
        count = min(<int>PANEL, m - row)
        column = row if a == b else 0
        weigh_rows(count, length, a + row * length, weights, scratch)
        gemm(PLAIN, TRANSPOSED, count, n - column, length, 1, scratch, length,
             b + column * length, length, 0, c + row * ldc + column, ldc)
        row += count


cdef inline bint cholesky(int n, double* a, int lda) noexcept nogil:
    # Overwrite the upper triangle of A = L L′ with L′, and spoil the rest. False unless A is
    # positive definite.
    cdef Py_ssize_t row = 0
    cdef int count
    cdef double* panel
    if n > LARGEST_BY_PANELS:
        return potrf(n, a, lda)
    while row < n:
        count = min(<int>PANEL, n - row)
        panel = a + row * lda + row
        if row:
            gemm(TRANSPOSED, PLAIN, count, n - row, row, -1, a + row, lda, a + row, lda,
                 1, panel, lda)
        if not factor_panel(count, n - row, panel, lda):
            return False
        row += count
    return True
