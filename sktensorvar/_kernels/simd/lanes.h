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

#endif
