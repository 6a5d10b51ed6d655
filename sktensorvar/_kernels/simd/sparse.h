/* Products with a square matrix of many zeros, such as a triangle whose rows are in any order. */
#include "lanes.h"

/* Rows are grouped by their numbers of entries, which puts those with the same columns together. */
static void pack(Matrix a, const Sparse *s)
{
    const int n = s->size;
    int *counts = s->columns;
    for (int i = 0; i < n; i++) {
        int count = 0, place = i;
        for (int l = 0; l < n; l++)
            count += a.at[i * a.down + l * a.across] != 0;
        for (; place > 0 && counts[place - 1] > count; place--)
            counts[place] = counts[place - 1], s->rows[place] = s->rows[place - 1];
        counts[place] = count, s->rows[place] = i;
    }
    /* The last row is repeated to fill its group. */
    for (int i = n; i % GROUP; i++)
        s->rows[i] = s->rows[n - 1];
    for (int top = 0; top < n; top += GROUP) {
        int *columns = s->columns + top / GROUP * (n + 1), count = 0;
        double *values = s->values + (ptrdiff_t)top * n;
        for (int l = 0; l < n; l++) {
            int matters = 0;
            UNROLLED for (int i = 0; i < GROUP; i++) {
                values[count * GROUP + i] = a.at[s->rows[top + i] * a.down + l * a.across];
                matters |= values[count * GROUP + i] != 0;
            }
            columns[1 + count] = l;
            count += matters;
        }
        columns[0] = count;
    }
}

INLINE void sparse_strip(const int vectors, const Sparse *s, ptrdiff_t ld, const double *b,
                         double *c)
{
    for (int top = 0; top < s->size; top += GROUP) {
        const int *columns = s->columns + top / GROUP * (s->size + 1);
        const double *values = s->values + (ptrdiff_t)top * s->size;
        Vector sum[GROUP][TILE_VECTORS];
        UNROLLED for (int i = 0; i < GROUP; i++)
            UNROLLED for (int j = 0; j < vectors; j++)
                sum[i][j] = ZERO;
        for (int l = 1; l <= columns[0]; l++, values += GROUP)
            UNROLLED for (int i = 0; i < GROUP; i++)
                UNROLLED for (int j = 0; j < vectors; j++)
                    sum[i][j] += values[i] * AT(b + columns[l] * ld + j * LANES);
        UNROLLED for (int i = 0; i < GROUP; i++)
            UNROLLED for (int j = 0; j < vectors; j++)
                AT(c + s->rows[top + i] * ld + j * LANES) = sum[i][j];
    }
}

static void multiply_sparse(Matrix a, const Sparse *room, int n, const double *b, double *c)
{
    int j = 0;
    pack(a, room);
    for (; j + TILE_VECTORS * LANES <= n; j += TILE_VECTORS * LANES)
        sparse_strip(TILE_VECTORS, room, n, b + j, c + j);
    for (; j < n; j += LANES)
        sparse_strip(1, room, n, b + j, c + j);
}
