/* A panel's rows as pieces in lanes, and products with the transitions.
 *
 * Row i is step i % T of lane i / T. A table has, for each step and state, two vectors of lanes.
 */
#ifndef SPDOPT_PIECES_H
#define SPDOPT_PIECES_H

#include <math.h>

#include "chain.h"
#include "vector.h"

#define LANES (2 * VL)
#define BOTH UNROLL for (int v = 0; v < 2; v++)
#define LINK_BLOCK 6 /* states of a product that are in registers at once */

/* For each state, the states that it is linked with, and the weights of those links. */
typedef struct {
    int32_t *ends, *others;
    double *weights;
    double *packed; /* all weights, in the order that link_block reads them; or NULL if few */
} links;

enum { FOLLOWS, BEGINS, CUT };

typedef struct {
    ptrdiff_t K, T, stride; /* the last is the vectors of a step */
    /* The emissions over each row's greatest. For Viterbi, their logarithms. find_posteriors
     * overwrites them with its ratios, and `later` with the posteriors. */
    vec *emitted;
    /* The filter; and the likelihood of the later rows, scaled so that their product is the
     * posterior. Each has a step -1, for the row before each piece. */
    vec *filter, *later;
    /* Two vectors a step: each row's mark, its greatest score, and what normalised its filter. */
    vec *marks, *tops, *scales;
    vec *spare; /* two steps */
    links into, out_of;
    void *for_emissions;
} pieces;

/* Place the arrays in `memory` if it is given. Returns the vectors needed before `for_emissions`.
 * At least one row pads the last lane. Odd sizes spread the lanes and steps over the cache's sets. */
OUTLINE size_t NAMED(lay_out_pieces)(pieces *p, ptrdiff_t K, ptrdiff_t n, vec *memory)
{
    const ptrdiff_t T = (n / LANES + 1) | 1, stride = 2 * (K | 1), square = K * K / VL + 1;
    const ptrdiff_t indices = (K + 1 + K * K) / (2 * VL) + 1;
    const ptrdiff_t sizes[] = {T * stride, (T + 1) * stride, (T + 1) * stride, 2 * T, 2 * T, 2 * T,
                               2 * stride, indices, square, square, indices, square, square};
    vec *at[sizeof sizes / sizeof *sizes];
    size_t used = 0;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; used += sizes[i++])
        at[i] = memory ? memory + used : NULL;
    if (!memory) return used;
    *p = (pieces){K, T, stride, at[0], at[1] + stride, at[2] + stride, at[3], at[4], at[5], at[6]};
    p->into = (links){(int32_t *)at[7], (int32_t *)at[7] + K + 1, (double *)at[8], (double *)at[9]};
    p->out_of = (links){(int32_t *)at[10], (int32_t *)at[10] + K + 1, (double *)at[11], (double *)at[12]};
    p->for_emissions = memory + used;
    return used;
}

/* One lane's first state in a table. The others follow, LANES apart. */
INLINE double *entry_at(const pieces *p, const vec *table, ptrdiff_t step, ptrdiff_t lane)
{
    return (double *)(table + step * p->stride) + lane;
}

/* The same for the row before this one. */
INLINE double *entry_before(const pieces *p, const vec *table, ptrdiff_t row)
{
    return entry_at(p, table, row % p->T - 1, row / p->T);
}

INLINE int first_links(ptrdiff_t K) { return (K - 1) % LINK_BLOCK + 1; }

/* State j is linked with i by matrix[j own + i other], unless that is `absent`. */
OUTLINE void NAMED(find_links)(links *to, ptrdiff_t K, const double *matrix, ptrdiff_t own,
                               ptrdiff_t other, double absent)
{
    int32_t count = to->ends[0] = 0;
    for (ptrdiff_t j = 0; j < K; to->ends[++j] = count)
        for (ptrdiff_t i = 0; i < K; i++) {
            const double weight = matrix[j * own + i * other];
            if (weight != absent) to->others[count] = (int32_t)i, to->weights[count++] = weight;
        }
    if (3 * (ptrdiff_t)count < K * K) { /* a listed link costs as much as three packed ones */
        to->packed = NULL;
        return;
    }
    double *packed = to->packed;
    for (ptrdiff_t start = 0, end = first_links(K); start < K; start = end, end += LINK_BLOCK)
        for (ptrdiff_t i = 0; i < K; i++)
            for (ptrdiff_t j = start; j < end; j++) *packed++ = matrix[j * own + i * other];
}

/* One term of a sum of products; or for the `best`, of a maximum of sums. */
INLINE vec linked(const int best, vec so_far, vec value, double weight)
{
    if (best) return maximum(value + weight, so_far);
    return so_far + value * weight;
}

INLINE void link_block(const int count, const int best, ptrdiff_t K, const double *weights,
                       const vec *in, vec floor, vec *out)
{
    vec sums[LINK_BLOCK][2];
    UNROLL for (int j = 0; j < count; j++) BOTH sums[j][v] = floor;
    for (ptrdiff_t i = 0; i < K; i++, weights += count, in += 2)
        UNROLL for (int j = 0; j < count; j++) BOTH sums[j][v] = linked(best, sums[j][v], in[v], weights[j]);
    UNROLL for (int j = 0; j < count; j++) BOTH out[2 * j + v] = sums[j][v];
}

/* A step's product with the links, in which each sum begins from `floor`. */
INLINE void follow_links(const int best, const links *by, ptrdiff_t K, const vec *in, vec floor, vec *out)
{
    if (!by->packed) {
        const int32_t *const ends = by->ends + 1, *const others = by->others;
        const double *const weights = by->weights;
        for (ptrdiff_t j = 0, at = 0; j < K; j++) {
            vec sums[2] = {floor, floor};
            for (const ptrdiff_t end = ends[j]; at < end; at++)
                BOTH sums[v] = linked(best, sums[v], in[2 * others[at] + v], weights[at]);
            BOTH out[2 * j + v] = sums[v];
        }
        return;
    }
    const double *const packed = by->packed;
    const int head = first_links(K);
    switch (head) {
    case 1: link_block(1, best, K, packed, in, floor, out); break;
    case 2: link_block(2, best, K, packed, in, floor, out); break;
    case 3: link_block(3, best, K, packed, in, floor, out); break;
    case 4: link_block(4, best, K, packed, in, floor, out); break;
    case 5: link_block(5, best, K, packed, in, floor, out); break;
    }
    for (ptrdiff_t j = head % LINK_BLOCK; j < K; j += LINK_BLOCK)
        link_block(LINK_BLOCK, best, K, packed + j * K, in, floor, out + 2 * j);
}

OUTLINE void NAMED(sum_over_links)(const links *by, ptrdiff_t K, const vec *in, double floor, vec *out)
{
    follow_links(0, by, K, in, splat(floor), out);
}

OUTLINE void NAMED(best_of_links)(const links *by, ptrdiff_t K, const vec *in, double floor, vec *out)
{
    follow_links(1, by, K, in, splat(floor), out);
}

INLINE vec masked(bits mask, vec value) { return (vec)((bits)value & mask); }

/* The row that each lane of vector v has at step 0. */
INLINE vec first_rows(const pieces *p, int v)
{
    vec rows = ZERO;
    UNROLL for (int l = 0; l < VL; l++) rows[l] = (double)((v * VL + l) * p->T);
    return rows;
}

INLINE bits is_own(const spd_panel *panel, vec rows)
{
    return (bits)(rows >= (double)panel->first) & (bits)(rows < (double)panel->end);
}

#endif
