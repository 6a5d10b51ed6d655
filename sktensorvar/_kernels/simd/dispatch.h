/* Which builds of the routines this processor can run. */
#include "routines.h"

extern const Routines portable_routines, avx2_routines, avx512_routines;

/* The routines at level 0 (portable), 1 (AVX2) or 2 (AVX-512), or NULL if they cannot run here. */
static const Routines *routines_at(int level)
{
#ifdef WITH_AVX
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (level == 1 && avx2)
        return &avx2_routines;
    if (level == 2 && avx2 && __builtin_cpu_supports("avx512f"))
        return &avx512_routines;
#endif
    return level == 0 ? &portable_routines : NULL;
}
