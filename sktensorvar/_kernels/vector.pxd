# See simd/routines.h for what each routine does.

cdef extern from "simd/routines.h" nogil:
    ctypedef enum Shape:
        FULL
        LOWER
        UPPER

    ctypedef struct Matrix:
        const double* at
        Py_ssize_t down
        Py_ssize_t across
        Shape shape

    enum: GROUP

    ctypedef struct Sparse:
        int size
        int* rows
        int* columns
        double* values

    ctypedef struct Volatility:
        int periods
        int n
        const double* mu
        const double* phi
        const double* sigma
        double* h
        double* measurement
        double* noise
        double* mean
        double* variance

    ctypedef struct Routines:
        void multiply(
            int m, int n, int k, double alpha, Matrix a, const double* b, Py_ssize_t ldb, bint add,
            double* c, Py_ssize_t ldc
        ) noexcept nogil
        void multiply_sparse(
            Matrix a, const Sparse* room, int n, const double* b, double* c
        ) noexcept nogil
        void cross(
            int m, int n, int k, const double* a, Py_ssize_t lda, const double* weights,
            const double* b, Py_ssize_t ldb, Shape shape, bint add, double* c, Py_ssize_t ldc
        ) noexcept nogil
        bint cholesky(int n, double* q, Py_ssize_t ld, double* x) noexcept nogil
        void solve_back(int n, const double* factor, Py_ssize_t ld, double* x) noexcept nogil
        double dot(int n, const double* x, const double* y) noexcept nogil
        void weigh_rows(
            int count, int n, const double* rows, const double* weights, double* out
        ) noexcept nogil
        void add_scaled(int n, double scale, const double* x, double* out) noexcept nogil
        void add_product(
            int n, double scale, const double* x, const double* y, double* out
        ) noexcept nogil
        void pass_on(
            int count, int n, Matrix a, const double* weights, const double* change,
            double* table, double* score,
        ) noexcept nogil
        void combine_rows(
            int count, int n, const double* scales, const ptrdiff_t* rows, ptrdiff_t first,
            const double* table, double* out,
        ) noexcept nogil
        void remember(
            int count, int n, double decay, bint has_sums, const double* last, const double* own,
            double* sums, double* out,
        ) noexcept nogil
        void transpose(
            int m, int n, const double* a, Py_ssize_t lda, double* out, Py_ssize_t ld
        ) noexcept nogil
        void exponentiate(Py_ssize_t n, double scale, double* x) noexcept nogil
        void log_squares(Py_ssize_t n, double offset, double* x) noexcept nogil
        void assign_components(
            Py_ssize_t n, const double* h, const float* uniform, double* measurement, double* noise
        ) noexcept nogil
        void filter(const Volatility* v) noexcept nogil
        void sample_path(const Volatility* v) noexcept nogil
        void path_sums(const Volatility* v, double* sums) noexcept nogil
        void regression_sums(const Volatility* v, double* sums) noexcept nogil
        bint remap_path(
            const Volatility* v, const double* shift, const double* stretch
        ) noexcept nogil
        double weigh_nodes(
            const double* x, const double* log_weight, double value, double extra, double* out
        ) noexcept nogil


cdef const Routines* simd


cdef inline Matrix plain(const double* a, Py_ssize_t ld, Shape shape=FULL) noexcept nogil:
    return Matrix(a, ld, 1, shape)


cdef inline Matrix transposed(const double* a, Py_ssize_t ld, Shape shape=FULL) noexcept nogil:
    # `shape` is that of A itself.
    return Matrix(a, 1, ld, UPPER if shape == LOWER else LOWER if shape == UPPER else FULL)


cdef inline void add_gram(
    int n, int k, const double* a, const double* weights, double* spare, double* c, Py_ssize_t ldc
) noexcept nogil:
    # C (n × n) += A′ diag(weights) A in its upper triangle, for A and `spare`, both k × n.
    # With so few rows, `cross` would spend its time on adding up the lanes of its sums.
    cdef int top = 0, row, i
    for row in range(k):
        for i in range(n):
            spare[row * n + i] = weights[row] * a[row * n + i]
    while top < n:
        simd.multiply(min(16, n - top), n - top, k, 1, transposed(spare + top, n), a + top, n,
                      True, c + top * ldc + top, ldc)
        top += 16
