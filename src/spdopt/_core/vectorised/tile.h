/* A tile: up to a few hundred rows, transposed so that a vector holds one column of
 * VL rows. Every array below is a run of such columns, LD vectors apart. */
#ifndef SPDOPT_TILE_H
#define SPDOPT_TILE_H

#include "pass.h"
#include "vector.h"

/* Register blocks: PRODUCT_ROWS x STRIP vectors of a triangular product, and
 * MOMENT_BLOCK^2 moments. AVX-512 and NEON have 32 registers, the others 16. */
#define PRODUCT_ROWS 6
#if VL == 8 || defined(__aarch64__)
#define STRIP 4
#define MOMENT_BLOCK 5
#else
#define STRIP 2
#define MOMENT_BLOCK 3
#endif

#define MAX_TILE_ROWS 256
/* One more than a column needs, to spread columns over the cache's sets. */
#define LD (MAX_TILE_ROWS / VL + 1)

/* The bytes of the next tile that remain to prefetch, and how many to take at a time. */
typedef struct {
    uintptr_t next, end, share;
} lookahead;

/* Called between products, so that memory works while we compute. */
INLINE void prefetch_some(lookahead *ahead)
{
    const uintptr_t stop = ahead->next + ahead->share;
    if (stop > ahead->end) return;
    for (; ahead->next < stop; ahead->next += 64) __builtin_prefetch((void *)ahead->next, 0, 2);
}

typedef struct {
    ptrdiff_t capacity; /* rows */
    ptrdiff_t nv;       /* vectors in use, a multiple of STRIP */
    ptrdiff_t entries;  /* moments of one component */
    int keeps_z;        /* whether z has room for every component, or for one at a time */
    int wide;           /* whether `sums` holds a vector for each moment, or a double */
    vec *x;             /* d columns */
    vec *z;             /* d columns a component: whitened rows (none if diagonal) */
    vec *r;             /* K columns: log densities, then responsibilities */
    vec *u;             /* K columns, for Hessian products or Student's t */
    vec *logs;          /* K columns, for Student's t */
    vec *weight, *best, *total; /* a column each */
    vec *panel;         /* MOMENT_BLOCK columns of r z */
    vec *centred;       /* (d, STRIP): x - mu for one strip */
    vec *sums;
    double *whitening_forms, *derivative_forms; /* see pack_forms */
    lookahead ahead;
} tile;

#endif
