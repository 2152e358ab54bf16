/* Run-time choice among the builds of the vector kernels. Compiled for the baseline CPU. */
#ifndef SPDOPT_DISPATCH_H
#define SPDOPT_DISPATCH_H

#include "chain.h"
#include "pass.h"
#include "spectra.h"

#ifdef SPD_HAVE_AVX2
/* The compilers' own test needs their run-time library, which Clang on Windows does not link. */
typedef struct {
    uint32_t a, b, c, d;
} spd_cpuid;

static inline spd_cpuid spd_ask_cpu(uint32_t leaf)
{
    spd_cpuid r;
    __asm__ volatile("cpuid" : "=a"(r.a), "=b"(r.b), "=c"(r.c), "=d"(r.d) : "a"(leaf), "c"(0));
    return r;
}

static inline int spd_has_all(uint32_t word, uint32_t wanted) { return (word & wanted) == wanted; }

/* The most doubles in a vector that the CPU can handle and the operating system saves. */
static inline int spd_find_lanes(void)
{
    const uint32_t fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const uint32_t avx512_f_dq_vl = 1u << 16 | 1u << 17 | 1u << 31;
    const uint32_t ymm_state = 0x06, zmm_state = 0xe6;
    if (spd_ask_cpu(0).a < 7 || !spd_has_all(spd_ask_cpu(1).c, fma_osxsave_avx)) return 2;
    uint32_t extended = spd_ask_cpu(7).b, saved;
    __asm__ volatile("xgetbv" : "=a"(saved) : "c"(0) : "edx");
    if (!spd_has_all(extended, avx2) || !spd_has_all(saved, ymm_state)) return 2;
    return spd_has_all(extended, avx512_f_dq_vl) && spd_has_all(saved, zmm_state) ? 8 : 4;
}

/* Asking takes long in a virtual machine. The first call is on import, before any thread's. */
static inline int spd_cpu_lanes(void)
{
    static int lanes;
    return lanes ? lanes : (lanes = spd_find_lanes());
}

#define IF_AVX512(then) if (spd_cpu_lanes() >= 8) then
#define IF_AVX2(then) if (spd_cpu_lanes() >= 4) then
#else
#define IF_AVX512(then)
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
DISPATCH(spd_chain_kernel, spd_lane_chain, spd_chain)
DISPATCH(spd_eigensolver, spd_lane_eigensolver, spd_lanes)

#endif
