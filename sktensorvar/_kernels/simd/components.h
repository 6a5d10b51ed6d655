/* Picks components of the normal mixture for log χ²₁ of Omori, Chib, Shephard and Nakajima (2007).
 *
 * Ten calls of exp for each observation would be most of a sweep, so the densities are computed
 * across observations in single precision. A probability is then right to about 1e-6, and the
 * mixture's weights are published to 1e-5.
 */
#include "lanes.h"

enum { COMPONENTS = 10, CHUNK = 64 };

static const double WEIGHT[COMPONENTS] = {.00609, .04775, .13057, .20674, .22715,
                                          .18842, .12047, .05591, .01575, .00115};
static const double MEAN[COMPONENTS] = {1.92677,  1.34744,  .73504,   .02266,   -.85173,
                                        -1.97278, -3.46788, -5.55246, -8.68384, -14.65};
static const double VARIANCE[COMPONENTS] = {.11265, .17788,  .26768,  .40611,  .62699,
                                            .98583, 1.57469, 2.54498, 4.16591, 7.33342};

/* 2^x for x below 120, held above 2^-100 so that no subnormal number arises. */
static inline float power_of_two(float x)
{
    x = x > -100 ? x : -100;
    /* Adding this rounds to an integer, and leaves it plus 127 in the lowest bits. */
    const float rounder = 0x1.8p23f + 127, shifted = x + rounder, r = x - (shifted - rounder);
    /* The polynomial that meets 2^r at the six Chebyshev points of [−½, ½]. */
    const float upper_terms = 0.055503571f + r * (0.0096760319f + r * 0.0013390863f);
    uint32_t bits;
    float scale;
    memcpy(&bits, &shifted, sizeof bits);
    bits <<= 23;
    memcpy(&scale, &bits, sizeof scale);
    return scale * (1.0000001f + r * (0.69314719f + r * (0.24022107f + r * upper_terms)));
}

static void assign_components(ptrdiff_t n, const double *restrict h, const float *restrict uniform,
                              double *restrict measurement, double *restrict noise)
{
    enum { LAST = COMPONENTS - 1 };
    const double half_log2_e = 0.7213475204444817;
    float height[LAST], centre[LAST], curvature[LAST], lift[LAST];
    float deviation[CHUNK] = {0}, target[CHUNK] = {0};
    int32_t picked[CHUNK];

    /* Each density is taken relative to the last, which is the widest. The ratio is a bell curve
     * again, so no deviation can make it overflow, or leave the total at zero. */
    for (int c = 0; c < LAST; c++) {
        const double gap = VARIANCE[LAST] - VARIANCE[c], distance = MEAN[c] - MEAN[LAST];
        height[c] = (float)(WEIGHT[c] / WEIGHT[LAST] * sqrt(VARIANCE[LAST] / VARIANCE[c]));
        centre[c] = (float)(MEAN[c] + distance * VARIANCE[c] / gap);
        curvature[c] = (float)(half_log2_e * gap / (VARIANCE[c] * VARIANCE[LAST]));
        lift[c] = (float)(half_log2_e * distance * distance / gap);
    }

    for (ptrdiff_t start = 0; start < n; start += CHUNK) {
        const int count = n - start < CHUNK ? (int)(n - start) : CHUNK;
        for (int i = 0; i < count; i++) {
            deviation[i] = (float)(measurement[start + i] - h[start + i]);
            target[i] = uniform[start + i];
        }
        for (int i = 0; i < CHUNK; i++) {
            float cumulative[LAST + 1] = {0};
            int32_t choice = 0;
            UNROLLED for (int c = 0; c < LAST; c++) {
                const float distance = deviation[i] - centre[c];
                const float ratio = power_of_two(lift[c] - curvature[c] * distance * distance);
                cumulative[c + 1] = cumulative[c] + height[c] * ratio;
            }
            const float bar = target[i] * (cumulative[LAST] + 1);
            /* Not a sum of comparisons, which GCC 12 can vectorise with the wrong sign. */
            UNROLLED for (int c = 1; c <= LAST; c++)
                choice = cumulative[c] <= bar ? c : choice;
            picked[i] = choice;
        }
        for (int i = 0; i < count; i++) {
            measurement[start + i] -= MEAN[picked[i]];
            noise[start + i] = VARIANCE[picked[i]];
        }
    }
}
