/* Loops over entries. They are free of branches and calls, so that compilers vectorise them. */
#include "lanes.h"

static double dot(int n, const double *x, const double *y)
{
    Vector sums[4] = {ZERO, ZERO, ZERO, ZERO};
    int i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        UNROLLED for (int j = 0; j < 4; j++)
            sums[j] += AT(x + i + j * LANES) * AT(y + i + j * LANES);
    for (; i + LANES <= n; i += LANES)
        sums[0] += AT(x + i) * AT(y + i);
    double sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < n; i++)
        sum += x[i] * y[i];
    return sum;
}

static inline void weigh_rows(int count, int n, const double *rows, const double *weights,
                              double *out)
{
    for (int r = 0; r < count; r++, rows += n, out += n)
        INDEPENDENT for (int i = 0; i < n; i++)
            out[i] = rows[i] * weights[i];
}

static void add_scaled(int n, double scale, const double *restrict x, double *restrict out)
{
    for (int i = 0; i < n; i++)
        out[i] += scale * x[i];
}

static void add_product(int n, double scale, const double *restrict x, const double *restrict y,
                        double *restrict out)
{
    int i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        UNROLLED for (int j = 0; j < 4 * LANES; j += LANES)
            AT(out + i + j) += scale * AT(x + i + j) * AT(y + i + j);
    for (; i < n; i++)
        out[i] += scale * x[i] * y[i];
}

static void remember(int count, int n, double decay, int has_sums, const double *restrict last,
                     const double *own, double *restrict sums, double *restrict out)
{
    if (!has_sums)
        memset(sums, 0, (size_t)count * n * sizeof(double));
    for (int r = 0; n == 1 && r < count; r++)
        out[r] += own[r] * (sums[r] = decay * (sums[r] + last[r]));
    for (int r = 0; n > 1 && r < count; r++, last += n, sums += n, out += n)
        for (int i = 0; i < n; i++)
            out[i] += own[r] * (sums[i] = decay * (sums[i] + last[i]));
}

static void transpose(int m, int n, const double *restrict a, ptrdiff_t lda, double *restrict out,
                      ptrdiff_t ld)
{
    int top = 0;
    /* Eight rows at a time fill whole cache lines. */
    for (; top + 8 <= m; top += 8)
        for (int j = 0; j < n; j++)
            UNROLLED for (int i = 0; i < 8; i++)
                out[j * ld + top + i] = a[(top + i) * lda + j];
    for (; top < m; top++)
        for (int j = 0; j < n; j++)
            out[j * ld + top] = a[top * lda + j];
}

INLINE uint64_t bits_of(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* log 2 in two parts, of which the first times a small integer is exact. */
static const double LOG2_HIGH = 0x1.62e42fee00000p-1, LOG2_LOW = 0x1.a39ef35793c76p-33;

/* exp x = 2^n exp r, with |r| ≤ ½ log 2, where Taylor's series is soon exact to rounding. */
INLINE double exponential(double x)
{
    x = x < -700 ? -700 : x;
    x = x > 700 ? 700 : x;
    /* Adding this rounds to an integer, and leaves n + 1023 in the lowest bits. */
    const double rounder = 0x1.8p52 + 1023, shifted = x * 1.4426950408889634 + rounder;
    const double n = shifted - rounder, r = x - n * LOG2_HIGH - n * LOG2_LOW, r2 = r * r;
    double even = 1. / 479001600, odd = 1. / 6227020800;
    even = 1. / 3628800 + r2 * even, odd = 1. / 39916800 + r2 * odd;
    even = 1. / 40320 + r2 * even, odd = 1. / 362880 + r2 * odd;
    even = 1. / 720 + r2 * even, odd = 1. / 5040 + r2 * odd;
    even = 1. / 24 + r2 * even, odd = 1. / 120 + r2 * odd;
    even = 1. / 2 + r2 * even, odd = 1. / 6 + r2 * odd;
    return (1 + (r + r2 * (even + r * odd))) * from_bits(bits_of(shifted) << 52);
}

/* log x = n log 2 + 2 artanh s, where x = 2^n m with √½ ≤ m < √2, and s = (m − 1)/(m + 1). */
INLINE double logarithm(double x)
{
    const uint64_t one = bits_of(1), bits = bits_of(x);
    const uint64_t exponent = (bits + one - bits_of(0.7071067811865476)) >> 52;
    const double m = from_bits(bits + one - (exponent << 52));
    const double n = from_bits(exponent | bits_of(0x1p52)) - (0x1p52 + 1023);
    const double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    const double first = 2. / 3 + s4 * (2. / 7 + s4 * (2. / 11 + s4 * (2. / 15 + s4 * (2. / 19))));
    const double second = 2. / 5 + s4 * (2. / 9 + s4 * (2. / 13 + s4 * (2. / 17)));
    /* x − x makes the result NaN if x is not finite. */
    return (n * LOG2_HIGH + (x - x)) + (n * LOG2_LOW + s * (2 + s2 * (first + s2 * second)));
}

static void exponentiate(ptrdiff_t n, double scale, double *x)
{
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = exponential(scale * x[i]);
}

static void log_squares(ptrdiff_t n, double offset, double *x)
{
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = logarithm(x[i] * x[i] + offset);
}

static double weigh_nodes(const double *restrict x, const double *restrict log_weight, double value,
                          double extra, double *restrict out)
{
    enum { NODES = 32 };
    double root[NODES], tops[NODES];
    for (int i = 0; i < NODES; i++) {
        const double precision = 1 / (exponential(x[i]) + extra);
        tops[i] = out[i] = log_weight[i] - 0.5 * value * value * precision;
        root[i] = sqrt(precision);
    }
    UNROLLED for (int half = NODES / 2; half; half /= 2)
        for (int i = 0; i < half; i++)
            tops[i] = tops[i] > tops[half + i] ? tops[i] : tops[half + i];
    for (int i = 0; i < NODES; i++) {
        /* Held above e⁻²⁰⁰, so that later products are not subnormal. */
        const double gap = out[i] - tops[0];
        out[i] = root[i] * exponential(gap < -200 ? -200 : gap);
    }
    return tops[0];
}
