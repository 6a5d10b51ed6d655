/* The loops in which a sweep spends its time.
 *
 * BLAS copies its operands into panels before it multiplies, and at our sizes that and its calls
 * cost as much as the arithmetic. These work in place, and know which triangles are zero. They are
 * compiled once for each instruction set, and vector.pyx picks the best that the machine has.
 *
 * Matrices are row-major, and each `ld` is the distance between two rows.
 */
#ifndef SKTENSORVAR_ROUTINES_H
#define SKTENSORVAR_ROUTINES_H

#include <stddef.h>

typedef enum { FULL, LOWER, UPPER } Shape;

/* Entry (i, l) is at[i · down + l · across]. Outside its shape it must be zero. */
typedef struct {
    const double *at;
    ptrdiff_t down, across;
    Shape shape;
} Matrix;

/* Workspace for a sparse size × size matrix, which is packed in groups of rows. For G groups,
 * `rows` has G · GROUP entries, `columns` G · (size + 1) and `values` G · GROUP · size. */
enum { GROUP = 4 };
typedef struct {
    int size, *rows, *columns;
    double *values;
} Sparse;

/* The tables of the volatility sampler, with one row per period and n columns. h and the filtered
 * moments start at period 0, and the rest at period 1. Given its mixture component, a measurement
 * is h plus normal noise. */
typedef struct {
    int periods, n;
    const double *mu, *phi, *sigma;
    double *h, *measurement, *noise, *mean, *variance;
} Volatility;

typedef struct {
    /* C (m × n) = alpha A B, or with `add`, C += alpha A B. The sum runs over k. */
    void (*multiply)(int m, int n, int k, double alpha, Matrix a, const double *b, ptrdiff_t ldb,
                     int add, double *c, ptrdiff_t ldc);
    /* C = A B, for a square A whose zeros are skipped. Both tables are n wide, a multiple of 8. */
    void (*multiply_sparse)(Matrix a, const Sparse *room, int n, const double *b, double *c);
    /* C (m × n) = A diag(weights) B′, or with `add`, C += that. NULL weights are ones. If `shape`
     * is UPPER, only that triangle is certain to be written. */
    void (*cross)(int m, int n, int k, const double *a, ptrdiff_t lda, const double *weights,
                  const double *b, ptrdiff_t ldb, Shape shape, int add, double *c, ptrdiff_t ldc);
    /* Overwrite the upper triangle of Q = L L′ with L′, and x with L⁻¹x. Rows need room for n + 8
     * numbers. Returns 0 unless Q is positive definite. */
    int (*cholesky)(int n, double *q, ptrdiff_t ld, double *x);
    /* x = L⁻ᵀx, for a factor from `cholesky`. */
    void (*solve_back)(int n, const double *factor, ptrdiff_t ld, double *x);

    double (*dot)(int n, const double *x, const double *y);
    /* out[r] = rows[r] ∘ weights, for each of `count` rows of length n. `out` may be `rows`. */
    void (*weigh_rows)(int count, int n, const double *rows, const double *weights, double *out);
    /* out += scale · x */
    void (*add_scaled)(int n, double scale, const double *x, double *out);
    /* out += scale · x ∘ y */
    void (*add_product)(int n, double scale, const double *x, const double *y, double *out);
    /* For each row k, table[k] += A[k,0] · weights[k] ∘ change. Then score = Σ A[k,1] table[k].
     * Rows have length n, a multiple of 8. One pass does both, as the tables outgrow the cache. */
    void (*pass_on)(int count, int n, Matrix a, const double *weights, const double *change,
                    double *table, double *score);
    /* out = Σ scales[j] · table[rows[j]], in a table n wide, without the rows before `first`. */
    void (*combine_rows)(int count, int n, const double *scales, const ptrdiff_t *rows,
                         ptrdiff_t first, const double *table, double *out);
    /* For `count` rows of length n: sums = decay · (sums + last), then out[r] += own[r] · sums[r].
     * Without `has_sums`, the sums start at zero. */
    void (*remember)(int count, int n, double decay, int has_sums, const double *last,
                     const double *own, double *sums, double *out);
    /* out (n × m) = the transpose of A (m × n). */
    void (*transpose)(int m, int n, const double *a, ptrdiff_t lda, double *out, ptrdiff_t ld);
    /* x = exp(scale · x), with the exponent held within ±700. */
    void (*exponentiate)(ptrdiff_t n, double scale, double *x);
    /* x = log(x² + offset), whose argument must not be subnormal. A non-finite one gives NaN. */
    void (*log_squares)(ptrdiff_t n, double offset, double *x);

    /* `measurement` holds log u². For each entry, use `uniform` to draw a mixture component given
     * the log variance h. Subtract the component's mean, and write its variance to `noise`. */
    void (*assign_components)(ptrdiff_t n, const double *h, const float *uniform,
                              double *measurement, double *noise);
    /* The Kalman filter for x = h − μ, from the moments of period 0. */
    void (*filter)(const Volatility *v);
    /* Turn the standard normals in h into a draw of the path, given the filtered moments. */
    void (*sample_path)(const Volatility *v);
    /* With x = h − μ and x' its next value, the rows of `sums` total x, x², x x', (x' − φ x)². */
    void (*path_sums)(const Volatility *v, double *sums);
    /* With m the measurement, the rows of `sums` get the totals of (1, x, x², m, m x) / noise. */
    void (*regression_sums)(const Volatility *v, double *sums);
    /* h = shift + stretch · h. Returns 0 unless the result is within ±700. */
    int (*remap_path)(const Volatility *v, const double *shift, const double *stretch);

    /* For 32 log variances x, out = exp(log_weight − c) · N(value; 0, exp x + extra) · √2π. Returns
     * c, which is chosen so that the largest entry does not underflow. */
    double (*weigh_nodes)(const double *x, const double *log_weight, double value, double extra,
                          double *out);
} Routines;

#endif
