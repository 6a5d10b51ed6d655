# SciPy's BLAS and LAPACK for row-major matrices. Each `ld` is the distance between two rows.
# Fortran sees a row-major matrix as its transpose, so operands and triangles swap.

from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dgesv, dpotrf


cdef enum Operand:
    PLAIN = 78  # 'N'
    TRANSPOSED = 84  # 'T'


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double*>x, &one, <double*>y, &one)


cdef inline void gemv(
    Operand op, int rows, int columns, double alpha, const double* a, int lda,
    const double* x, double beta, double* y,
) noexcept nogil:
    # y = alpha op(A) x + beta y, where A itself is rows × columns.
    cdef int one = 1
    cdef char flag = PLAIN if op == TRANSPOSED else TRANSPOSED
    dgemv(&flag, &columns, &rows, &alpha, <double*>a, &lda, <double*>x, &one, &beta, y, &one)


cdef inline void gemm(
    Operand op_a, Operand op_b, int m, int n, int k, double alpha,
    const double* a, int lda, const double* b, int ldb, double beta, double* c, int ldc,
) noexcept nogil:
    # C (m × n) = alpha op(A) op(B) + beta C, summing over k.
    cdef char flag_a = op_a, flag_b = op_b
    dgemm(
        &flag_b, &flag_a, &n, &m, &k, &alpha, <double*>b, &ldb, <double*>a, &lda, &beta, c, &ldc
    )


cdef inline void add_gram(
    int n, int k, const double* a, int lda, double* c, int ldc
) noexcept nogil:
    # The upper triangle of C (n × n) += A A′, where A is n × k.
    cdef double one = 1
    dsyrk("L", "T", &n, &k, &one, <double*>a, &lda, &one, c, &ldc)


cdef inline bint potrf(int n, double* a, int lda) noexcept nogil:
    # Overwrite the upper triangle of A = L L′ with L′. False unless A is positive definite.
    cdef int info = 0
    dpotrf("L", &n, a, &lda, &info)
    return info == 0


cdef inline bint invert_transpose(int n, double* a, int* pivots, double* out) noexcept nogil:
    # out = A⁻ᵀ, for contiguous n × n matrices. It spoils A, and is False if A is singular.
    cdef int info = 0, i, j
    for i in range(n):
        for j in range(n):
            out[i * n + j] = i == j
        for j in range(i):
            a[i * n + j], a[j * n + i] = a[j * n + i], a[i * n + j]
    dgesv(&n, &n, a, &n, pivots, out, &n, &info)
    return info == 0


cdef inline void solve_factor(
    Operand op, int n, const double* factor, int ld, double* x
) noexcept nogil:
    # x = op(L)⁻¹ x, for a factor stored as `potrf` leaves it.
    cdef int one = 1
    cdef char flag = op
    dtrsv("L", &flag, "N", &n, <double*>factor, &ld, x, &one)
