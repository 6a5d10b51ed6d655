/* Matrix products. A tile of twelve vectors stays in registers while the sum runs. The tile
 * functions are inlined with constant sizes, so that their loops vanish. */
#include "lanes.h"

enum { TILE_ROWS = 4, TILE_VECTORS = 3, LONG_TILE = 6 };
/* Processors read ahead in only so many rows, which matters once a table outgrows the cache. */
enum { STREAMS = 16, CACHED_NUMBERS = 32768 };

typedef struct {
    int m, k, add;
    double alpha;
    Matrix a;
    ptrdiff_t ldb, ldc;
} Product;

/* The first `skip` columns of the tile are left as they are. */
INLINE void multiply_tile(const int rows, const int vectors, const int skip, const Product *p,
                          int row, const double *b, double *c)
{
    const int first = p->a.shape == UPPER ? row : 0;
    const int stop = p->a.shape == LOWER ? smaller(row + rows, p->k) : p->k;
    const ptrdiff_t down = p->a.down, across = p->a.across, ldb = p->ldb, ldc = p->ldc;
    const double *a = p->a.at + row * down + first * across, alpha = p->alpha;
    const int add = p->add;
    Vector sum[TILE_ROWS][LONG_TILE];
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++)
            sum[i][j] = ZERO;
    b += first * ldb;
    for (int l = stop - first; l > 0; l--, a += across, b += ldb)
        UNROLLED for (int i = 0; i < rows; i++)
            UNROLLED for (int j = 0; j < vectors; j++)
                sum[i][j] += a[i * down] * AT(b + j * LANES);
    c += row * ldc;
    UNROLLED for (int i = 0; i < rows; i++, c += ldc)
        UNROLLED for (int j = 0; j < vectors; j++) {
            double *out = c + j * LANES, lanes[LANES];
            Vector result = alpha * sum[i][j];
            if (add)
                result += AT(out);
            AT(skip ? lanes : out) = result;
            for (int lane = skip; skip && lane < LANES; lane++)
                out[lane] = lanes[lane];
        }
}

INLINE void multiply_strip(const int vectors, const int skip, const Product *p, const double *b,
                           double *c)
{
    int row = 0;
    for (; row + TILE_ROWS <= p->m; row += TILE_ROWS)
        multiply_tile(TILE_ROWS, vectors, skip, p, row, b, c);
    if (p->m - row == 3)
        multiply_tile(3, vectors, skip, p, row, b, c);
    else if (p->m - row == 2)
        multiply_tile(2, vectors, skip, p, row, b, c);
    else if (p->m - row == 1)
        multiply_tile(1, vectors, skip, p, row, b, c);
}

/* In four sums, so that no addition waits for the one before. */
INLINE double strided_dot(int n, const double *x, ptrdiff_t dx, const double *y, ptrdiff_t dy)
{
    double sums[4] = {0};
    int i = 0;
    for (; i + 4 <= n; i += 4)
        UNROLLED for (int j = 0; j < 4; j++)
            sums[j] += x[(i + j) * dx] * y[(i + j) * dy];
    for (; i < n; i++)
        sums[0] += x[i * dx] * y[i * dy];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void multiply(int m, int n, int k, double alpha, Matrix a, const double *b, ptrdiff_t ldb,
                     int add, double *c, ptrdiff_t ldc)
{
    const Product p = {m, k, add, alpha, a, ldb, ldc};
    int j = 0;
    if (n < LANES) {
        for (int i = 0; i < m; i++)
            for (j = 0; j < n; j++) {
                const double sum = strided_dot(k, a.at + i * a.down, a.across, b + j, ldb);
                c[i * ldc + j] = alpha * sum + (add ? c[i * ldc + j] : 0);
            }
        return;
    }
    if (m <= TILE_ROWS && a.shape == FULL && k > STREAMS && (ptrdiff_t)k * n > CACHED_NUMBERS) {
        for (int l = 0; l < k; l += STREAMS, a.at += STREAMS * a.across)
            multiply(m, n, smaller(STREAMS, k - l), alpha, a, b + l * ldb, ldb, add || l, c, ldc);
        return;
    }
    for (; m == 1 && j + LONG_TILE * LANES <= n; j += LONG_TILE * LANES)
        multiply_tile(1, LONG_TILE, 0, &p, 0, b + j, c + j);
    /* Four vectors go as two and two, because a tile of one cannot keep the processor busy. */
    for (; j + TILE_VECTORS * LANES <= n && (n - j) / LANES != 4; j += TILE_VECTORS * LANES)
        multiply_strip(TILE_VECTORS, 0, &p, b + j, c + j);
    for (; j + 2 * LANES <= n; j += 2 * LANES)
        multiply_strip(2, 0, &p, b + j, c + j);
    for (; j + LANES <= n; j += LANES)
        multiply_strip(1, 0, &p, b + j, c + j);
    if (j < n)
        multiply_strip(1, LANES - (n - j), &p, b + n - LANES, c + n - LANES);
}

INLINE void pass_on_strip(const int vectors, int count, ptrdiff_t n, Matrix a, const double *weights,
                          const double *change, double *table, double *score)
{
    Vector sum[LONG_TILE], step[LONG_TILE];
    UNROLLED for (int j = 0; j < vectors; j++)
        sum[j] = ZERO, step[j] = AT(change + j * LANES);
    for (; count > 0; count--, a.at += a.down, weights += n, table += n) {
        const double now = a.at[0], next = a.at[a.across];
        /* As in the rows of satellites, while they are set aside. */
        if (now == 0 && next == 0)
            continue;
        UNROLLED for (int j = 0; j < vectors; j++) {
            const Vector row = AT(table + j * LANES) + now * (AT(weights + j * LANES) * step[j]);
            AT(table + j * LANES) = row;
            sum[j] += next * row;
        }
    }
    UNROLLED for (int j = 0; j < vectors; j++)
        AT(score + j * LANES) = sum[j];
}

static void pass_on(int count, int n, Matrix a, const double *weights, const double *change,
                    double *table, double *score)
{
    int j = 0;
    for (; j + LONG_TILE * LANES <= n; j += LONG_TILE * LANES)
        pass_on_strip(LONG_TILE, count, n, a, weights + j, change + j, table + j, score + j);
    for (; j < n; j += LANES)
        pass_on_strip(1, count, n, a, weights + j, change + j, table + j, score + j);
}

INLINE void combine_strip(const int vectors, int count, ptrdiff_t n, const double *scales,
                          const ptrdiff_t *rows, ptrdiff_t first, const double *table, double *out)
{
    Vector sum[LONG_TILE];
    UNROLLED for (int j = 0; j < vectors; j++)
        sum[j] = ZERO;
    for (int l = 0; l < count; l++)
        if (rows[l] >= first)
            UNROLLED for (int j = 0; j < vectors; j++)
                sum[j] += scales[l] * AT(table + rows[l] * n + j * LANES);
    UNROLLED for (int j = 0; j < vectors; j++)
        AT(out + j * LANES) = sum[j];
}

static void combine_rows(int count, int n, const double *scales, const ptrdiff_t *rows,
                         ptrdiff_t first, const double *table, double *out)
{
    int j = 0;
    for (; n < LANES && j < n; j++) {
        double sums[4] = {0};
        for (int top = 0; top < count; top += 4)
            UNROLLED for (int l = 0; l < 4; l++)
                if (top + l < count && rows[top + l] >= first)
                    sums[l] += scales[top + l] * table[rows[top + l] * n + j];
        out[j] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    /* A strip takes as long with one vector as with several, since each sum waits for itself. */
    for (; j + LONG_TILE * LANES <= n; j += LONG_TILE * LANES)
        combine_strip(LONG_TILE, count, n, scales, rows, first, table + j, out + j);
    UNROLLED for (int vectors = LONG_TILE - 1; vectors > 1; vectors--)
        if (j + vectors * LANES <= n) {
            combine_strip(vectors, count, n, scales, rows, first, table + j, out + j);
            j += vectors * LANES;
        }
    /* The last vector may overlap the one before. */
    for (; j < n; j += LANES) {
        const int at = smaller(j, n - LANES);
        combine_strip(1, count, n, scales, rows, first, table + at, out + at);
    }
}

/* A's weighted rows are made a few at a time, and a span at a time, to stay in the first cache. */
enum { BAND = 6, SPAN = 264 };
/* AVX-512 has twice the registers. */
enum { CROSS_ROWS = LANES == 8 ? BAND : BAND / 2, CROSS_COLUMNS = 4 };

INLINE void cross_tile(const int rows, const int columns, int k, const double *a, const double *b,
                       ptrdiff_t ldb, int add, double *c, ptrdiff_t ldc)
{
    Vector sum[CROSS_ROWS][CROSS_COLUMNS];
    ptrdiff_t l = 0;
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < columns; j++)
            sum[i][j] = ZERO;
    for (; l + LANES <= k; l += LANES)
        UNROLLED for (int j = 0; j < columns; j++) {
            const Vector column = AT(b + j * ldb + l);
            UNROLLED for (int i = 0; i < rows; i++)
                sum[i][j] += AT(a + i * SPAN + l) * column;
        }
    UNROLLED for (int i = 0; i < rows; i++)
        put_totals(columns, sum[i], add, c + i * ldc);
    for (; l < k; l++)
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < columns; j++)
                c[i * ldc + j] += a[i * SPAN + l] * b[j * ldb + l];
}

static void cross_any_tile(int rows, int columns, int k, const double *a, const double *b,
                           ptrdiff_t ldb, int add, double *c, ptrdiff_t ldc)
{
#define CASE(i, j)                                                                                 \
    case i * 8 + j:                                                                                \
        cross_tile(i, j, k, a, b, ldb, add, c, ldc);                                               \
        break;
    switch (rows * 8 + columns) {
        CASE(1, 1) CASE(1, 2) CASE(1, 3) CASE(1, 4)
        CASE(2, 1) CASE(2, 2) CASE(2, 3) CASE(2, 4)
        CASE(3, 1) CASE(3, 2) CASE(3, 3) CASE(3, 4)
#if LANES == 8
        CASE(4, 1) CASE(4, 2) CASE(4, 3) CASE(4, 4)
        CASE(5, 1) CASE(5, 2) CASE(5, 3) CASE(5, 4)
        CASE(6, 1) CASE(6, 2) CASE(6, 3) CASE(6, 4)
#endif
    }
#undef CASE
}

static void cross(int m, int n, int k, const double *a, ptrdiff_t lda, const double *weights,
                  const double *b, ptrdiff_t ldb, Shape shape, int add, double *c, ptrdiff_t ldc)
{
    _Alignas(64) double band[BAND * SPAN];
    for (int start = 0; start < k; start += SPAN, add = 1) {
        const int length = smaller(SPAN, k - start);
        for (int top = 0; top < m; top += BAND) {
            const int height = smaller(BAND, m - top);
            for (int i = 0; i < height; i++) {
                const double *row = a + (top + i) * lda + start;
                if (weights)
                    weigh_rows(1, length, row, weights + start, band + i * SPAN);
                else
                    memcpy(band + i * SPAN, row, length * sizeof(double));
            }
            /* From the right, so that a narrow tile falls on the diagonal, where it saves most. */
            for (int stop = n; stop > (shape == UPPER ? top : 0); stop -= CROSS_COLUMNS)
                for (int i = 0; i < height; i += CROSS_ROWS) {
                    const int columns = smaller(CROSS_COLUMNS, stop - (shape == UPPER) * (top + i));
                    if (columns > 0)
                        cross_any_tile(smaller(CROSS_ROWS, height - i), columns, length,
                                       band + i * SPAN, b + (stop - columns) * ldb + start, ldb,
                                       add, c + (top + i) * ldc + stop - columns, ldc);
                }
        }
    }
}
