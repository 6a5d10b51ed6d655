/* The volatility sampler's recursions and sums over time, which advance all series together. */
#include "lanes.h"

/* The arguments' rows never overlap, which a compiler cannot know. */
#define EACH_SERIES INDEPENDENT for (int k = 0; k < n; k++)

static void filter(const Volatility *v)
{
    const ptrdiff_t n = v->n;
    const double *mu = v->mu, *phi = v->phi, *sigma = v->sigma;
    for (int t = 0; t < v->periods; t++) {
        const double *measurement = v->measurement + t * n, *noise = v->noise + t * n;
        double *mean = v->mean + t * n, *variance = v->variance + t * n;
        EACH_SERIES {
            const double expected = phi[k] * mean[k];
            const double spread = phi[k] * phi[k] * variance[k] + sigma[k] * sigma[k];
            const double gain = spread / (spread + noise[k]);
            mean[n + k] = expected + gain * (measurement[k] - mu[k] - expected);
            variance[n + k] = gain * noise[k];
        }
    }
}

static void sample_path(const Volatility *v)
{
    const ptrdiff_t n = v->n, last = v->periods * n;
    const double *mu = v->mu, *phi = v->phi, *sigma = v->sigma;
    for (ptrdiff_t i = last; i < last + n; i++)
        v->h[i] = mu[i - last] + v->mean[i] + sqrt(v->variance[i]) * v->h[i];
    for (int t = v->periods - 1; t >= 0; t--) {
        const double *mean = v->mean + t * n, *variance = v->variance + t * n;
        double *h = v->h + t * n;
        EACH_SERIES {
            const double spread = phi[k] * phi[k] * variance[k] + sigma[k] * sigma[k];
            const double share = variance[k] / spread;
            const double surprise = h[n + k] - mu[k] - phi[k] * mean[k];
            h[k] = mu[k] + mean[k] + sigma[k] * sqrt(share) * h[k] + share * phi[k] * surprise;
        }
    }
}

static void path_sums(const Volatility *v, double *sums)
{
    const ptrdiff_t n = v->n;
    const double *mu = v->mu, *phi = v->phi, *h = v->h;
    memset(sums, 0, 4 * n * sizeof(double));
    for (int t = 0; t < v->periods; t++, h += n)
        EACH_SERIES {
            const double x = h[k] - mu[k], later = h[n + k] - mu[k];
            const double innovation = later - phi[k] * x;
            sums[k] += x;
            sums[n + k] += x * x;
            sums[2 * n + k] += x * later;
            sums[3 * n + k] += innovation * innovation;
        }
}

static void regression_sums(const Volatility *v, double *sums)
{
    const ptrdiff_t n = v->n;
    const double *mu = v->mu, *h = v->h + n, *measurement = v->measurement, *noise = v->noise;
    memset(sums, 0, 5 * n * sizeof(double));
    for (int t = 0; t < v->periods; t++, h += n, measurement += n, noise += n)
        EACH_SERIES {
            const double x = h[k] - mu[k], weight = 1 / noise[k];
            const double weighted = weight * measurement[k];
            sums[k] += weight;
            sums[n + k] += weight * x;
            sums[2 * n + k] += weight * x * x;
            sums[3 * n + k] += weighted;
            sums[4 * n + k] += weighted * x;
        }
}

static int remap_path(const Volatility *v, const double *shift, const double *stretch)
{
    const ptrdiff_t n = v->n, size = (v->periods + 1) * n;
    /* Absolute values sort as their bit patterns do, with NaN last. So adding `headroom` sets the
     * top bit unless a value is below 700. */
    const uint64_t top = (uint64_t)1 << 63, headroom = top - bits_of(700);
    uint64_t flags = 0;
    for (double *h = v->h; h < v->h + size; h += n)
        EACH_SERIES h[k] = shift[k] + stretch[k] * h[k];
    for (ptrdiff_t i = 0; i < size; i++)
        flags |= (bits_of(v->h[i]) & ~top) + headroom;
    return flags < top;
}
