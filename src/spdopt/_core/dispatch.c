/* Run-time choice among the builds of tile.c. Compiled for the baseline CPU. */
#include "pass.h"

extern const spd_kernel spd_tile_avx512, spd_tile_avx2, spd_tile_baseline;

const spd_kernel *spd_tile_kernel(int index)
{
    const spd_kernel *usable[3] = {NULL, NULL, NULL};
    int count = 0;
#ifdef SPD_HAVE_AVX512
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        usable[count++] = &spd_tile_avx512;
#endif
#ifdef SPD_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &spd_tile_avx2;
#endif
#ifdef SPD_HAVE_BASELINE
    usable[count++] = &spd_tile_baseline;
#endif
    return index >= 0 && index < count ? usable[index] : NULL;
}
