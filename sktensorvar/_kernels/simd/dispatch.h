/* Which builds of the routines this processor can run. */
#include "routines.h"

extern const Routines portable_routines, avx2_routines, avx512_routines;

/* From the plainest at level 0, or NULL once the level is too high. */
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
