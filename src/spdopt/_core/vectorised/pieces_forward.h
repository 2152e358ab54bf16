/* The recursions that go with the rows: the filter, and Viterbi's with its way back. */
#ifndef SPDOPT_PIECES_FORWARD_H
#define SPDOPT_PIECES_FORWARD_H

#include "pieces.h"

/* Each sweep takes all lanes through their pieces. If it `repairs`, it ends where they all agree
 * with the table, and returns whether they did. */
INLINE int sweep_filter(const int repairs, const pieces *p, double floor)
{
    const ptrdiff_t K = p->K;
    const vec even = splat(1.0 / K);
    vec *const joint = p->spare;
    for (ptrdiff_t step = 0; step < p->T; step++) {
        const vec *const emitted = p->emitted + step * p->stride;
        vec *const filter = p->filter + step * p->stride, scale[2] = {{0}};
        bits follows[2], differs = {0};
        NAMED(sum_over_links)(&p->into, K, filter - p->stride, SPD_LEAK, joint);
        BOTH follows[v] = (bits)(p->marks[2 * step + v] == (double)FOLLOWS);
        for (ptrdiff_t i = 0; i < 2 * K; i += 2)
            BOTH {
                const vec both = choose(follows[v], joint[i + v], even) * emitted[i + v];
                joint[i + v] = both, scale[v] += both;
            }
        BOTH p->scales[2 * step + v] = scale[v] = 1.0 / scale[v];
        for (ptrdiff_t i = 0; i < 2 * K; i += 2)
            BOTH {
                const vec new = joint[i + v] * scale[v];
                if (repairs) differs |= (bits)(magnitude(new - filter[i + v]) > SPD_AGREEMENT * (new + floor));
                filter[i + v] = new;
            }
        if (repairs && !any_lane(differs)) return 1;
    }
    return 0;
}

/* The best path's score is kept at zero, so runs whose paths have met agree to the bit. */
INLINE int sweep_best_paths(const int repairs, const pieces *p)
{
    const ptrdiff_t K = p->K;
    const double leak = log(SPD_LEAK);
    vec *const joint = p->spare;
    for (ptrdiff_t step = 0; step < p->T; step++) {
        const vec *const emitted = p->emitted + step * p->stride;
        vec *const scores = p->filter + step * p->stride, best[2];
        bits follows[2], differs = {0};
        NAMED(best_of_links)(&p->into, K, scores - p->stride, leak, joint);
        BOTH follows[v] = (bits)(p->marks[2 * step + v] == (double)FOLLOWS), best[v] = splat(-INFINITY);
        for (ptrdiff_t i = 0; i < 2 * K; i += 2)
            BOTH {
                const vec score = masked(follows[v], joint[i + v]) + emitted[i + v];
                joint[i + v] = score, best[v] = maximum(score, best[v]);
            }
        BOTH p->scales[2 * step + v] = best[v];
        for (ptrdiff_t i = 0; i < 2 * K; i += 2)
            BOTH {
                const vec new = joint[i + v] - best[v];
                if (repairs) differs |= (bits)(new < scores[i + v]) | (bits)(new > scores[i + v]);
                scores[i + v] = new;
            }
        if (repairs && !any_lane(differs)) return 1;
    }
    return 0;
}

/* After s repairs the first s + 1 lanes are right, whether or not any has agreed. */
OUTLINE void NAMED(run_forward)(const pieces *shared, const spd_chain *c, spd_panel *panel)
{
    const pieces p = *shared; /* a local copy, which no vector store can alias */
    const int is_viterbi = panel->recursion == SPD_VITERBI;
    const double floor = c->least + SPD_LEAK;
    double *const entering = entry_at(&p, p.filter, -1, 0);
    const double *const leaving = entry_at(&p, p.filter, p.T - 1, 0);
    for (ptrdiff_t i = 0; i < p.K * LANES; i++) entering[i] = is_viterbi ? 0 : 1.0 / p.K;
    for (ptrdiff_t k = 0; k < p.K && panel->before; k++) entering[k * LANES] = panel->before[k];
    int agrees = is_viterbi ? sweep_best_paths(0, &p) : sweep_filter(0, &p, floor);
    for (int lane = 1; !agrees; lane++) {
        /* Also after the last repair, as the way back reads what enters each piece. */
        for (ptrdiff_t i = 0; i < p.K * LANES; i += LANES)
            memcpy(entering + i + 1, leaving + i, (LANES - 1) * sizeof(double));
        if (lane == LANES) break;
        agrees = is_viterbi ? sweep_best_paths(1, &p) : sweep_filter(1, &p, floor);
    }
    panel->remembers = !agrees;
    for (ptrdiff_t k = 0; k < p.K; k++) {
        panel->messages[SPD_FILTER_BEFORE * p.K + k] = entry_before(&p, p.filter, panel->first)[k * LANES];
        panel->messages[SPD_FILTER_AFTER * p.K + k] = entry_before(&p, p.filter, panel->end)[k * LANES];
    }
}

/* Of the panel's own rows. The scales are multiplied up, with the exponents kept apart. */
OUTLINE double NAMED(own_likelihood)(const pieces *p, const spd_panel *panel)
{
    const int is_viterbi = panel->recursion == SPD_VITERBI;
    const bits one = (bits)splat(1);
    vec rows[2] = {first_rows(p, 0), first_rows(p, 1)}, total[2] = {{0}}, product[2] = {splat(1), splat(1)};
    bits exponents = {0};
    for (ptrdiff_t step = 0; step < p->T; step++)
        BOTH {
            const bits own = is_own(panel, rows[v]);
            const vec scale = p->scales[2 * step + v];
            total[v] += masked(own, p->tops[2 * step + v] + (is_viterbi ? 1.0 : 0.0) * scale); /* NaN stays */
            const bits grown = (bits)(product[v] * choose(own, scale, splat(1)));
            exponents += grown >> 52, product[v] = (vec)(grown << 12 >> 12 | one), rows[v] += 1.0;
        }
    if (is_viterbi) return lane_sum(total[0] + total[1]);
    int64_t exponent = -1023 * LANES * (int64_t)p->T;
    for (int l = 0; l < VL; l++) exponent += (int64_t)exponents[l];
    return lane_sum(total[0] + total[1] - log_from_one(product[0] * product[1])) - exponent * (LN2_HIGH + LN2_LOW);
}

/* Each own row's share of that. It uses up `tops`. */
OUTLINE void NAMED(store_log_densities)(const pieces *p, const spd_panel *panel)
{
    for (ptrdiff_t i = 0; i < 2 * p->T; i++) p->tops[i] -= log_from_one(p->scales[i]);
    for (ptrdiff_t row = panel->first, step = row % p->T, lane = row / p->T; row < panel->end; row++) {
        panel->log_density[row - panel->first] = ((double *)p->tops)[step * LANES + lane];
        if (++step == p->T) step = 0, lane++;
    }
}

/* Of a sequence's equally good last states, hmmlearn takes the lowest. */
INLINE ptrdiff_t best_state(ptrdiff_t K, const double *scores, ptrdiff_t apart)
{
    ptrdiff_t best = 0;
    for (ptrdiff_t k = 1; k < K; k++) best = scores[k * apart] > scores[best * apart] ? k : best;
    return best;
}

/* Of a state's equally good predecessors, it takes the highest. Returns that one's score. */
INLINE double step_back(const links *into, const double *scores, ptrdiff_t *state)
{
    const int32_t first = into->ends[*state], end = into->ends[*state + 1];
    double best = -INFINITY;
    for (int32_t at = first; at < end; at++) {
        const double score = scores[into->others[at] * LANES] + into->weights[at];
        best = score > best ? score : best;
    }
    for (int32_t at = end - 1; at >= first; at--)
        if (scores[into->others[at] * LANES] + into->weights[at] == best) return *state = into->others[at], best;
    return best;
}

OUTLINE void NAMED(trace_back)(const pieces *shared, const spd_chain *c, spd_panel *panel)
{
    const pieces p = *shared;
    const ptrdiff_t K = p.K, n = panel->rows.n, first = panel->first, end = panel->end;
    const double leak = log(SPD_LEAK), *const marks = (double *)p.marks;
    double *const later_before = panel->messages + SPD_LATER_BEFORE * K, *const later_after = later_before + K;
    int64_t *const path = panel->path;
    ptrdiff_t state = panel->after ? best_state(K, panel->after, 1) : best_state(K, entry_before(&p, p.filter, n), LANES);
    /* No score is positive, so a path stays in its state if that beats the best link from another. */
    double *const stays = (double *)p.spare, *const rivals = stays + K;
    for (ptrdiff_t j = 0; j < K; j++) {
        stays[j] = c->logs[(2 + j) * K + j], rivals[j] = leak;
        for (int32_t at = p.into.ends[j]; at < p.into.ends[j + 1]; at++)
            if (p.into.others[at] != j && p.into.weights[at] > rivals[j]) rivals[j] = p.into.weights[at];
    }
    memset(later_before, 0, 2 * K * sizeof(double));
    for (ptrdiff_t row = n - 1, step = row % p.T, lane = row / p.T; row >= first; row--) {
        const double *const scores = entry_at(&p, p.filter, step - 1, lane);
        if (row == end - 1) later_after[state] = 1;
        if (row < end && path) path[row - first] = state;
        if (marks[step * LANES + lane] != FOLLOWS) state = best_state(K, scores, LANES);
        else if (!(scores[state * LANES] + stays[state] > rivals[state]))
            panel->leaks |= step_back(&p.into, scores, &state) <= leak && row < end;
        if (step-- == 0) step = p.T - 1, lane--;
    }
    later_before[state] = 1;
}

#endif
