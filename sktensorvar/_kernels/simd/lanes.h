/* A vector of LANES doubles, as wide as the instruction set being compiled for. */
#ifndef SKTENSORVAR_LANES_H
#define SKTENSORVAR_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "routines.h"

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
typedef double Vector __attribute__((vector_size(8 * LANES)));
typedef double Unaligned __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
#undef LANES
#define LANES 1
#define INLINE static inline
#define UNROLLED
typedef double Vector, Unaligned;
#endif

#if defined(__GNUC__) && !defined(__clang__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT
#endif

#define AT(pointer) (*(Unaligned *)(pointer))
#define ZERO ((Vector){0})

INLINE int smaller(int a, int b) { return a < b ? a : b; }

INLINE double total(Vector v)
{
#if LANES == 1
    return v;
#else
    typedef double Pair __attribute__((vector_size(16)));
    Pair sum = {v[0], v[1]};
#if LANES >= 4
    sum += (Pair){v[2], v[3]};
#endif
#if LANES == 8
    sum += (Pair){v[4], v[5]} + (Pair){v[6], v[7]};
#endif
    return sum[0] + sum[1];
#endif
}

#if LANES == 8 && defined(__has_builtin)
#if __has_builtin(__builtin_shufflevector)
#define PICK __builtin_shufflevector
#endif
#endif

/* Write each vector's total to `out`, or add it. Four vectors at once can share their shuffles. */
INLINE void put_totals(const int count, const Vector *v, int add, double *out)
{
#ifdef PICK
    if (count == 4) {
        typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
        Vector pairs[2];
        UNROLLED for (int i = 0; i < 2; i++)
            pairs[i] = PICK(v[2 * i], v[2 * i + 1], 0, 8, 2, 10, 4, 12, 6, 14) +
                       PICK(v[2 * i], v[2 * i + 1], 1, 9, 3, 11, 5, 13, 7, 15);
        const Vector halves = PICK(pairs[0], pairs[1], 0, 1, 8, 9, 4, 5, 12, 13) +
                              PICK(pairs[0], pairs[1], 2, 3, 10, 11, 6, 7, 14, 15);
        Four sums = PICK(halves, halves, 0, 1, 2, 3) + PICK(halves, halves, 4, 5, 6, 7);
        if (add)
            sums += *(Four *)out;
        *(Four *)out = sums;
        return;
    }
#endif
    UNROLLED for (int i = 0; i < count; i++)
        out[i] = add ? out[i] + total(v[i]) : total(v[i]);
}

#endif
