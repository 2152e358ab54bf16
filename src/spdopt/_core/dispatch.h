/* Run-time choice among the builds of the vector kernels. Compiled for the baseline CPU. */
#ifndef SPDOPT_DISPATCH_H
#define SPDOPT_DISPATCH_H

#include "pass.h"
#include "spectra.h"

#ifdef SPD_HAVE_AVX512
#define IF_AVX512(then)                                                           \
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && \
        __builtin_cpu_supports("avx512vl"))                                       \
    then
#else
#define IF_AVX512(then)
#endif
#ifdef SPD_HAVE_AVX2
#define IF_AVX2(then) if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) then
#else
#define IF_AVX2(then)
#endif
#ifdef SPD_HAVE_BASELINE
#define IF_BASELINE(then) then
#else
#define IF_BASELINE(then)
#endif

/* function(index) gives the builds that exist and that this CPU runs, fastest first; then NULL. */
#define DISPATCH(type, function, symbol)                                \
    extern const type symbol##_avx512, symbol##_avx2, symbol##_baseline; \
    static inline const type *function(int index)                       \
    {                                                                   \
        const type *usable[3] = {NULL, NULL, NULL};                     \
        int count = 0;                                                  \
        IF_AVX512(usable[count++] = &symbol##_avx512);                  \
        IF_AVX2(usable[count++] = &symbol##_avx2);                      \
        IF_BASELINE(usable[count++] = &symbol##_baseline);              \
        return index >= 0 && index < count ? usable[index] : NULL;      \
    }

DISPATCH(spd_kernel, spd_tile_kernel, spd_tile)
DISPATCH(spd_sparse_kernel, spd_screened_kernel, spd_sparse)
DISPATCH(spd_eigensolver, spd_lane_eigensolver, spd_lanes)

#endif
