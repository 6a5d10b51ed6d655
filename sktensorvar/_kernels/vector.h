/* The few loops that BLAS lacks and that a sweep spends its time in.
 *
 * They are C so that each can be compiled for several instruction sets, of which the loader
 * picks the best that the machine has. Elsewhere they are plain loops.
 */
#ifndef SKTENSORVAR_VECTOR_H
#define SKTENSORVAR_VECTOR_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define VECTORISED static __attribute__((unused, target_clones("avx512f", "avx2", "default")))
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define VECTORISED static inline
#define INDEPENDENT
#endif

/* out[r] = rows[r] ∘ weights, for each of `count` rows of length n. */
VECTORISED void weigh_rows(int count, int n, const double *__restrict rows,
                           const double *__restrict weights, double *__restrict out)
{
    for (int r = 0; r < count; r++, rows += n, out += n)
        for (int i = 0; i < n; i++)
            out[i] = rows[i] * weights[i];
}

/* out += scale · x ∘ y */
VECTORISED void add_product(int n, double scale, const double *__restrict x,
                            const double *__restrict y, double *__restrict out)
{
    for (int i = 0; i < n; i++)
        out[i] += scale * x[i] * y[i];
}

/* Finish `count` rows of a Cholesky factor. They start at the diagonal, are n long, and already
 * allow for all earlier rows. Returns 0 at a pivot that is not positive. */
VECTORISED int factor_panel(int count, int n, double *panel, ptrdiff_t ld)
{
    for (int r = 0; r < count; r++) {
        double *__restrict row = panel + r * ld;
        if (!(row[r] > 0))
            return 0;
        /* Whole rows keep the vectors aligned. What lands below the diagonal is never used. */
        const double scale = 1 / sqrt(row[r]);
        for (int i = 0; i < r; i++)
            row[i] = 0;
        for (int i = 0; i < n; i++)
            row[i] *= scale;
        for (int s = r + 1; s < count; s++) {
            double *__restrict later = panel + s * ld;
            const double multiple = row[s];
            for (int i = 0; i < n; i++)
                later[i] -= multiple * row[i];
        }
    }
    return 1;
}

/* One period of the Kalman filter for x = h − μ in each of n series, where x follows an AR(1)
 * and `measurement` is h plus normal noise. */
VECTORISED void filter_period(int n, const double *__restrict mu, const double *__restrict phi,
                              const double *__restrict sigma, const double *__restrict measurement,
                              const double *__restrict noise, const double *__restrict last_mean,
                              const double *__restrict last_variance, double *__restrict mean,
                              double *__restrict variance)
{
    for (int k = 0; k < n; k++) {
        const double expected = phi[k] * last_mean[k];
        const double spread = phi[k] * phi[k] * last_variance[k] + sigma[k] * sigma[k];
        const double gain = spread / (spread + noise[k]);
        mean[k] = expected + gain * (measurement[k] - mu[k] - expected);
        variance[k] = gain * noise[k];
    }
}

/* Turn the standard normals in h into a draw of h, given its filtered moments and the next h. */
VECTORISED void sample_period(int n, const double *__restrict mu, const double *__restrict phi,
                              const double *__restrict sigma, const double *__restrict mean,
                              const double *__restrict variance, const double *__restrict next,
                              double *__restrict h)
{
    for (int k = 0; k < n; k++) {
        const double share = variance[k] / (phi[k] * phi[k] * variance[k] + sigma[k] * sigma[k]);
        const double surprise = next[k] - mu[k] - phi[k] * mean[k];
        h[k] = mu[k] + mean[k] + share * phi[k] * surprise + sigma[k] * sqrt(share) * h[k];
    }
}

/* With x = h − μ now and x' the next, add x, x², x x' and (x' − φ x)² to the rows of `sums`. */
VECTORISED void add_path_sums(int n, const double *__restrict mu, const double *__restrict phi,
                              const double *__restrict h, const double *__restrict next,
                              double *__restrict sums)
{
    INDEPENDENT for (int k = 0; k < n; k++) {
        const double x = h[k] - mu[k], later = next[k] - mu[k], innovation = later - phi[k] * x;
        sums[k] += x;
        sums[n + k] += x * x;
        sums[2 * n + k] += x * later;
        sums[3 * n + k] += innovation * innovation;
    }
}

/* With x = h − μ and m the measurement, add (1, x, x², m, m x) / noise to the rows of `sums`. */
VECTORISED void add_regression_sums(int n, const double *__restrict mu, const double *__restrict h,
                                    const double *__restrict measurement,
                                    const double *__restrict noise, double *__restrict sums)
{
    INDEPENDENT for (int k = 0; k < n; k++) {
        const double x = h[k] - mu[k], weight = 1 / noise[k], weighted = weight * measurement[k];
        sums[k] += weight;
        sums[n + k] += weight * x;
        sums[2 * n + k] += weight * x * x;
        sums[3 * n + k] += weighted;
        sums[4 * n + k] += weighted * x;
    }
}

#endif
