/* The Cholesky factor of a precision matrix, computed four rows at a time. */
#include "lanes.h"

enum { PANEL = 4 };

/* Factor rows of length n that start at the diagonal. Earlier rows must already be eliminated. */
INLINE int finish_panel(const int rows, int n, double *panel, ptrdiff_t ld)
{
    /* The corner is factored as U′DU, so that no square root holds up the next pivot. */
    double corner[PANEL][PANEL], unit[PANEL][PANEL], scale[PANEL];
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int s = r; s < rows; s++) {
            corner[r][s] = panel[r * ld + s];
            UNROLLED for (int e = 0; e < r; e++)
                corner[r][s] -= unit[e][r] * corner[e][s];
        }
        if (!(corner[r][r] > 0 && corner[r][r] < INFINITY))
            return 0;
        const double inverse = 1 / corner[r][r];
        scale[r] = sqrt(inverse);
        UNROLLED for (int s = r + 1; s < rows; s++)
            unit[r][s] = corner[r][s] * inverse;
    }
    /* Vectors end with the row, so the first may reach left of the diagonal, which holds zeros. */
    for (int j = n - LANES; j > -LANES; j -= LANES) {
        Vector row[PANEL];
        UNROLLED for (int r = 0; r < rows; r++) {
            row[r] = AT(panel + r * ld + j);
            UNROLLED for (int e = 0; e < r; e++)
                row[r] -= unit[e][r] * row[e];
            AT(panel + r * ld + j) = scale[r] * row[r];
        }
    }
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int e = 0; e < r; e++)
            panel[r * ld + e] = 0;
        panel[r * ld + r] = corner[r][r] * scale[r];
    }
    return 1;
}

INLINE int whole_vectors(int n) { return (n + LANES - 1) / LANES * LANES; }

static int cholesky(int n, double *q, ptrdiff_t ld, double *x)
{
    /* x is appended as one more column, so that the factorisation also computes L⁻¹x. */
    const int width = whole_vectors(n + 1);
    for (int i = 0; i < n; i++) {
        AT(q + i * ld + n) = ZERO;
        q[i * ld + n] = x[i];
    }
    for (int top = 0; top < n; top += PANEL) {
        const int rows = smaller(PANEL, n - top), left = top / LANES * LANES;
        double *panel = q + top * ld + top;
        int sound;
        if (top)
            multiply(rows, width - left, top, -1, (Matrix){q + top, 1, ld, FULL}, q + left, ld, 1,
                     q + top * ld + left, ld);
        for (int r = 0; r < rows; r++)
            for (int j = left; j < top; j++)
                q[(top + r) * ld + j] = 0;
        if (rows == 4)
            sound = finish_panel(4, width - top, panel, ld);
        else if (rows == 3)
            sound = finish_panel(3, width - top, panel, ld);
        else if (rows == 2)
            sound = finish_panel(2, width - top, panel, ld);
        else
            sound = finish_panel(1, width - top, panel, ld);
        if (!sound)
            return 0;
    }
    for (int i = 0; i < n; i++)
        x[i] = q[i * ld + n];
    return 1;
}

static void solve_back(int n, const double *factor, ptrdiff_t ld, double *x)
{
    int top = n;
    for (; top % PANEL; top--) {
        const double *row = factor + (top - 1) * ld;
        for (int j = top; j < n; j++)
            x[top - 1] -= row[j] * x[j];
        x[top - 1] /= row[top - 1];
    }
    for (top -= PANEL; top >= 0; top -= PANEL) {
        const double *rows = factor + top * ld;
        Vector sums[PANEL] = {ZERO, ZERO, ZERO, ZERO};
        double rest[PANEL];
        int j = n;
        for (; j - LANES >= top + 2 * PANEL; j -= LANES)
            UNROLLED for (int r = 0; r < PANEL; r++)
                sums[r] += AT(rows + r * ld + j - LANES) * AT(x + j - LANES);
        UNROLLED for (int r = 0; r < PANEL; r++)
            rest[r] = x[top + r] - total(sums[r]);
        /* The newest values go one by one: a vector would have to wait for their stores. */
        while (--j >= top + PANEL)
            UNROLLED for (int r = 0; r < PANEL; r++)
                rest[r] -= rows[r * ld + j] * x[j];
        UNROLLED for (int r = PANEL - 1; r >= 0; r--) {
            x[top + r] = rest[r] *= 1 / rows[r * ld + top + r];
            UNROLLED for (int e = 0; e < r; e++)
                rest[e] -= rows[e * ld + top + r] * rest[r];
        }
    }
}
