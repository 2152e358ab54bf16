/* The backward recursion, the posteriors, and the expected counts of the transitions. */
#ifndef SPDOPT_PIECES_BACKWARD_H
#define SPDOPT_PIECES_BACKWARD_H

#include "pieces.h"

#define LEAST_RATIO 1e-60      /* of a posterior to its prediction */
#define LEAST_POSTERIOR 1e-100 /* as smaller ones lead to denormal numbers */
/* Counts are added up in blocks of registers. The steps that are taken at a time stay in the
 * first-level cache for a block's rows, and in the second for a band of columns. */
#define COUNT_HEIGHT 4
#define COUNT_WIDTH 3
#define COUNT_STEPS (128 / VL)
#define COUNT_BAND (16 * COUNT_WIDTH)

/* Each state's posterior over its prediction. */
INLINE vec ratio_of(vec emitted, vec scale, vec later)
{
    const vec ratio = emitted * scale * later;
    return masked((bits)(ratio > LEAST_RATIO), ratio);
}

/* One lane's likelihoods, which lie `apart`, scaled so that its posteriors sum to one. If they all
 * but vanish beside the filter they were a wrong guess, and an even one takes their place. */
OUTLINE void NAMED(hand_over)(ptrdiff_t K, const double *from, ptrdiff_t apart, const double *filter, double *to)
{
    double total = 0;
    for (ptrdiff_t k = 0; k < K; k++) total += filter[k * LANES] * from[k * apart];
    for (ptrdiff_t k = 0; k < K; k++) to[k * LANES] = total > 1e-280 ? from[k * apart] / total : 1;
}

/* As `sweep_filter`. What is given after the last row comes in place of the first row of padding. */
INLINE int sweep_back(const int repairs, const pieces *p, const spd_panel *panel)
{
    const ptrdiff_t K = p->K, given_step = panel->after ? panel->rows.n % p->T : -1;
    vec *const ratios = p->spare, *const new = p->spare + p->stride;
    for (ptrdiff_t step = p->T - 1; step >= 0; step--) {
        const vec *const emitted = p->emitted + step * p->stride, *const filter = p->filter + (step - 1) * p->stride;
        const vec scale[2] = {p->scales[2 * step], p->scales[2 * step + 1]};
        const vec marks[2] = {p->marks[2 * step], p->marks[2 * step + 1]};
        vec *const later = p->later + step * p->stride, *const earlier = later - p->stride;
        vec *const out = repairs ? new : earlier;
        bits differs = {0};
        for (ptrdiff_t i = 0; i < 2 * K; i += 2) BOTH ratios[i + v] = ratio_of(emitted[i + v], scale[v], later[i + v]);
        NAMED(sum_over_links)(&p->out_of, K, ratios, 0, out);
        if (any_lane((bits)marks[0] | (bits)marks[1]))
            for (ptrdiff_t i = 0; i < 2 * K; i += 2)
                BOTH out[i + v] = choose((bits)(marks[v] == (double)FOLLOWS), out[i + v], splat(1));
        if (step == given_step) {
            const ptrdiff_t lane = panel->rows.n / p->T;
            NAMED(hand_over)(K, panel->after, 1, (const double *)filter + lane, (double *)out + lane);
        }
        for (ptrdiff_t i = 0; i < 2 * K && repairs; i++) {
            const vec gap = filter[i] * magnitude(new[i] - earlier[i]);
            differs |= (bits)(gap > SPD_AGREEMENT * (filter[i] * new[i] + SPD_POSTERIOR_FLOOR));
            earlier[i] = new[i];
        }
        if (repairs && !any_lane(differs)) return 1;
    }
    return 0;
}

OUTLINE void NAMED(run_backward)(const pieces *shared, spd_panel *panel)
{
    const pieces p = *shared; /* a local copy, which no vector store can alias */
    double *const entering = entry_at(&p, p.later, p.T - 1, 0);
    const double *const leaving = entry_at(&p, p.later, -1, 0), *const filter = entry_at(&p, p.filter, p.T - 1, 0);
    for (ptrdiff_t i = 0; i < p.K * LANES; i++) entering[i] = 1;
    int agrees = sweep_back(0, &p, panel);
    for (int sweep = 1; sweep < LANES && !agrees; sweep++) {
        for (int lane = 0; lane < LANES - 1; lane++)
            NAMED(hand_over)(p.K, leaving + lane + 1, LANES, filter + lane, entering + lane);
        agrees = sweep_back(1, &p, panel);
    }
    panel->remembers |= !agrees;
    for (ptrdiff_t k = 0; k < p.K; k++) {
        panel->messages[SPD_LATER_BEFORE * p.K + k] = entry_before(&p, p.later, panel->first)[k * LANES];
        panel->messages[SPD_LATER_AFTER * p.K + k] = entry_before(&p, p.later, panel->end)[k * LANES];
    }
}

/* To a block of the counts, add the products of the filter before each step and its ratios. */
INLINE void count_block(const int height, const int width, const pieces *p, const vec *filter, const vec *ratios,
                        ptrdiff_t steps, const double *transitions, double *counts)
{
    vec sums[COUNT_HEIGHT][COUNT_WIDTH] = {{{0}}};
    for (ptrdiff_t step = 0; step < steps; step++, filter += p->stride, ratios += p->stride)
        for (int v = 0; v < 2; v++) {
            vec ratio[COUNT_WIDTH];
            UNROLL for (int j = 0; j < width; j++) ratio[j] = ratios[2 * j + v];
            UNROLL for (int i = 0; i < height; i++) {
                const vec before = filter[2 * i + v];
                UNROLL for (int j = 0; j < width; j++) sums[i][j] += before * ratio[j];
            }
        }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < width; j++) counts[i * p->K + j] += transitions[i * p->K + j] * lane_sum(sums[i][j]);
}

/* The ratios are in `emitted`. */
OUTLINE void NAMED(count_transitions)(const pieces *shared, const spd_chain *c, ptrdiff_t first, ptrdiff_t steps,
                                      double *counts)
{
    const pieces p = *shared;
    const ptrdiff_t K = p.K;
    const vec *const filter = p.filter + (first - 1) * p.stride, *const ratios = p.emitted + first * p.stride;
#define BLOCK(height, width) \
    count_block(height, width, &p, filter + 2 * i, ratios + 2 * j, steps, c->table + (2 + i) * K + j, counts + i * K + j)
#define ROWS(height)                   \
    switch (K - j) {                   \
    case 1: BLOCK(height, 1); break;   \
    case 2: BLOCK(height, 2); break;   \
    default: BLOCK(height, COUNT_WIDTH); \
    }
    if (!p.out_of.packed) {
        for (ptrdiff_t i = 0; i < K; i++)
            for (int32_t at = p.out_of.ends[i]; at < p.out_of.ends[i + 1]; at++) {
                const ptrdiff_t j = p.out_of.others[at];
                BLOCK(1, 1);
            }
        return;
    }
    for (ptrdiff_t band = 0; band < K; band += COUNT_BAND)
        for (ptrdiff_t i = 0; i < K; i += COUNT_HEIGHT)
            for (ptrdiff_t j = band; j < K && j < band + COUNT_BAND; j += COUNT_WIDTH)
                switch (K - i) {
                case 1: ROWS(1); break;
                case 2: ROWS(2); break;
                case 3: ROWS(3); break;
                default: ROWS(COUNT_HEIGHT);
                }
#undef ROWS
#undef BLOCK
}

/* Turn `later` into the posteriors of the panel's own rows, and add up any counts. */
OUTLINE void NAMED(find_posteriors)(const pieces *shared, const spd_chain *c, spd_panel *panel)
{
    const pieces p = *shared;
    const ptrdiff_t K = p.K;
    /* Where a transition is forbidden, the leak alone must give no state a row. */
    const double least = c->least > 0 ? LEAST_POSTERIOR : SPD_NEGLIGIBLE_LEAK;
    vec rows[2] = {first_rows(&p, 0), first_rows(&p, 1)}, leaked[2] = {{0}};
    for (ptrdiff_t first = 0; first < p.T; first += COUNT_STEPS) {
        const ptrdiff_t end = p.T - first < COUNT_STEPS ? p.T : first + COUNT_STEPS;
        for (ptrdiff_t step = first; step < end; step++) {
            const vec *const filter = p.filter + step * p.stride;
            vec *const later = p.later + step * p.stride, *const emitted = p.emitted + step * p.stride, scale[2];
            bits own[2];
            BOTH {
                own[v] = is_own(panel, rows[v]), rows[v] += 1.0;
                scale[v] = masked(own[v] & (bits)(p.marks[2 * step + v] == (double)FOLLOWS), p.scales[2 * step + v]);
            }
            for (ptrdiff_t i = 0; i < 2 * K; i += 2)
                BOTH {
                    const vec posterior = filter[i + v] * later[i + v];
                    const vec ratio = ratio_of(emitted[i + v], scale[v], later[i + v]);
                    emitted[i + v] = ratio, leaked[v] += ratio;
                    later[i + v] = masked(own[v] & (bits)(posterior > least), posterior);
                }
        }
        if (panel->counts) NAMED(count_transitions)(&p, c, first, end - first, panel->counts + K);
    }
    panel->leaks = !(SPD_LEAK * lane_sum(leaked[0] + leaked[1]) < SPD_NEGLIGIBLE_LEAK);
    for (ptrdiff_t i = 0; i < panel->n_starts && panel->counts; i++) {
        const uint32_t row = (uint32_t)(panel->starts[i] - panel->origin), T = (uint32_t)p.T;
        const double *const posteriors = entry_at(&p, p.later, row % T, row / T);
        if (panel->is_cut && panel->is_cut[i]) continue;
        for (ptrdiff_t k = 0; k < K; k++) panel->counts[k] += posteriors[k * LANES];
    }
}

#endif
