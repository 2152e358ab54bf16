/* The emissions' part of a panel: their scores, and their moments under the posteriors.
 *
 * The dense tile works on the rows in the lanes' order. Any other kernel gets them in their own
 * order, and its tables are transposed.
 */
#ifndef SPDOPT_PIECES_EMISSIONS_H
#define SPDOPT_PIECES_EMISSIONS_H

#include "pieces.h"

/* What a smaller emission could add to any later state is less than the leak. */
#define EMISSION_CUTOFF (-420.0)

extern const spd_kernel NAMED(spd_tile);

INLINE int uses_tile(const spd_chain *c) { return c->kernel == &NAMED(spd_tile) && !c->emissions->has_missing; }

/* The rows that pad the last lanes copy the last true row, and each begins a sequence. */
OUTLINE void NAMED(mark_rows)(const pieces *p, const spd_panel *panel)
{
    double *const marks = (double *)p->marks;
    memset(marks, 0, p->T * LANES * sizeof(double));
    for (ptrdiff_t i = 0; i < panel->n_starts; i++) {
        const uint32_t row = (uint32_t)(panel->starts[i] - panel->origin), T = (uint32_t)p->T;
        marks[row % T * LANES + row / T] = panel->is_cut && panel->is_cut[i] ? CUT : BEGINS;
    }
    for (ptrdiff_t row = panel->rows.n; row < p->T * LANES; row++)
        marks[row % p->T * LANES + row / p->T] = CUT;
}

/* A sequence's first row is predicted evenly, and its scores gain the first state's log-probabilities,
 * so zeros among those cost nothing. A far row's scores would swamp them, so their greatest is first
 * taken off. That is returned. */
INLINE vec add_first_state(const spd_chain *c, int in_logs, vec marks, vec *scores, ptrdiff_t apart)
{
    const ptrdiff_t K = c->K;
    const bits is_first = (bits)(marks != (double)FOLLOWS), is_cut = (bits)(marks == (double)CUT);
    const double even = in_logs ? 0 : -c->logs[K];
    vec top = splat(-INFINITY);
    for (ptrdiff_t k = 0; k < K; k++)
        top = maximum(scores[k * apart] + choose(is_cut, splat(c->logs[K + k]), splat(c->logs[k])), top);
    top = masked(is_first, top);
    for (ptrdiff_t k = 0; k < K; k++) {
        const vec first = choose(is_cut, splat(c->logs[K + k]), splat(c->logs[k])) + even;
        scores[k * apart] = scores[k * apart] - top + masked(is_first, first);
    }
    return top;
}

/* From a step's scores, which lie `apart` and are overwritten. */
INLINE void emit_step(const pieces *p, const spd_chain *c, int in_logs, ptrdiff_t step, vec *scores,
                      ptrdiff_t apart)
{
    const ptrdiff_t K = p->K;
    const vec marks[2] = {p->marks[2 * step], p->marks[2 * step + 1]};
    vec *const emitted = p->emitted + step * p->stride, top[2], taken[2] = {{0}};
    BOTH if (any_lane((bits)marks[v])) taken[v] = add_first_state(c, in_logs, marks[v], scores + v, apart);
    BOTH top[v] = scores[v];
    for (ptrdiff_t k = 1; k < K; k++) BOTH top[v] = maximum(scores[k * apart + v], top[v]);
    for (ptrdiff_t k = 0; k < K; k++)
        BOTH {
            const vec gap = scores[k * apart + v] - top[v];
            emitted[2 * k + v] = in_logs ? gap : exp_nonpositive(gap, EMISSION_CUTOFF);
        }
    BOTH p->tops[2 * step + v] = top[v] + taken[v];
}

OUTLINE void NAMED(emit_steps)(const pieces *shared, const spd_chain *c, int in_logs, ptrdiff_t first,
                               ptrdiff_t count, vec *scores, ptrdiff_t apart, ptrdiff_t between_steps)
{
    const pieces p = *shared; /* a local copy, which no vector store can alias */
    for (ptrdiff_t i = 0; i < count; i++) emit_step(&p, c, in_logs, first + i, scores + i * between_steps, apart);
}

INLINE void gather_rows(const int is_float32, const spd_rows *rows, ptrdiff_t d, const uint32_t *order,
                           ptrdiff_t n, vec *x)
{
    const char *const data = rows->data;
    const ptrdiff_t stride = rows->row_stride, across = rows->column_stride;
    for (ptrdiff_t i = 0; i < n; i += VL, x++) {
        const char *from[VL];
        UNROLL for (int l = 0; l < VL; l++) from[l] = data + order[i + l] * stride;
        for (ptrdiff_t j = 0; j < d; j++) {
            vec column = ZERO;
            UNROLL for (int l = 0; l < VL; l++)
                column[l] = is_float32 ? *(const float *)(from[l] + j * across) : *(const double *)(from[l] + j * across);
            x[j * LD] = column;
        }
    }
}

/* Fill the tile with the steps from `first` on, and `order` with their rows. Returns how many. */
OUTLINE ptrdiff_t NAMED(load_steps)(tile *t, const pieces *p, const spd_model *m, const spd_rows *rows,
                                    ptrdiff_t first, uint32_t *order)
{
    const ptrdiff_t count = p->T - first < t->capacity / LANES ? p->T - first : t->capacity / LANES;
    const uint32_t last = (uint32_t)rows->n - 1, T = (uint32_t)p->T;
    t->nv = (2 * count + STRIP - 1) / STRIP * STRIP;
    t->ahead = (lookahead){0, 0, 0};
    for (uint32_t step = 0; step < t->nv / 2; step++)
        UNROLL for (uint32_t lane = 0; lane < LANES; lane++) {
            const uint32_t row = lane * T + (uint32_t)first + step;
            order[step * LANES + lane] = row < last ? row : last;
        }
    if (rows->is_float32) gather_rows(1, rows, m->d, order, t->nv * VL, t->x);
    else gather_rows(0, rows, m->d, order, t->nv * VL, t->x);
    return count;
}

OUTLINE void NAMED(emit_by_tile)(const pieces *p, const spd_chain *c, const spd_panel *panel, tile *t)
{
    const spd_model *m = c->emissions;
    uint32_t order[MAX_TILE_ROWS];
    t->keeps_z = 0;
    for (ptrdiff_t step = 0, count; step < p->T; step += count) {
        count = NAMED(load_steps)(t, p, m, &panel->rows, step, order);
        NAMED(densities)(t, m);
        if (m->df) NAMED(link_tails)(t, m, NULL);
        if (panel->rows.labels) NAMED(apply_labels)(t, m->K, panel->rows.labels, order, count * LANES);
        NAMED(emit_steps)(p, c, panel->recursion == SPD_VITERBI, step, count, t->r, LD, 2);
    }
}

/* The posteriors are in `later`, and are zero outside the panel's own rows. */
OUTLINE void NAMED(moments_by_tile)(const pieces *p, const spd_chain *c, const spd_panel *panel, tile *t)
{
    const spd_model *m = c->emissions;
    uint32_t order[MAX_TILE_ROWS];
    for (ptrdiff_t step = 0, count; step < p->T; step += count) {
        count = NAMED(load_steps)(t, p, m, &panel->rows, step, order);
        if (m->df) NAMED(densities)(t, m), NAMED(link_tails)(t, m, NULL);
        const ptrdiff_t nv = t->nv, stride = p->stride;
        for (ptrdiff_t k = 0; k < m->K; k++) {
            const vec *const posteriors = p->later + step * stride + 2 * k;
            vec *const r = t->r + k * LD;
            for (ptrdiff_t i = 0; i < count; i++) BOTH r[2 * i + v] = posteriors[i * stride + v];
            for (ptrdiff_t i = 2 * count; i < nv; i++) r[i] = ZERO;
        }
        if (m->df) weigh_tails(0, t, m->K, panel->moments.tails);
        NAMED(moments)(t, m);
    }
    NAMED(unpack_moments)(t, m, &panel->moments);
}

INLINE int has_nothing_observed(const spd_rows *rows, ptrdiff_t d, ptrdiff_t i)
{
    for (ptrdiff_t j = 0; j < d; j++) {
        const char *at = rows->data + i * rows->row_stride + j * rows->column_stride;
        const double entry = rows->is_float32 ? *(const float *)at : *(const double *)at;
        if (entry == entry) return 0;
    }
    return 1;
}

/* Of each row from `first` to `end`: its entries in a table, as a row of K. */
OUTLINE void NAMED(rows_of_table)(const pieces *p, const vec *table, ptrdiff_t first, ptrdiff_t end, double *to)
{
    for (ptrdiff_t row = first, step = first % p->T, lane = first / p->T; row < end; row++, to += p->K) {
        const double *from = entry_at(p, table, step, lane);
        for (ptrdiff_t k = 0; k < p->K; k++) to[k] = from[k * LANES];
        if (++step == p->T) step = 0, lane++;
    }
}

OUTLINE void NAMED(emit_by_kernel)(const pieces *p, const spd_chain *c, const spd_panel *panel)
{
    const spd_rows *rows = &panel->rows;
    const ptrdiff_t K = p->K, n = rows->n;
    const spd_outputs out = {.scores = (double *)p->later};
    c->kernel->run(c->emissions, rows, &out, p->for_emissions);
    for (ptrdiff_t i = 0; i < n && c->emissions->has_missing; i++) {
        if (!has_nothing_observed(rows, c->emissions->d, i)) continue;
        const double label = rows->labels ? rows->labels[i] : -1;
        for (ptrdiff_t k = 0; k < K; k++) out.scores[i * K + k] = label < 0 || label == k ? 0 : -INFINITY;
    }
    for (ptrdiff_t step = 0; step < p->T; step++)
        for (ptrdiff_t lane = 0, row = step; lane < LANES; lane++, row += p->T) {
            const double *from = out.scores + (row < n ? row : n - 1) * K;
            double *to = entry_at(p, p->emitted, step, lane);
            for (ptrdiff_t k = 0; k < K; k++) to[k * LANES] = from[k];
        }
    NAMED(emit_steps)(p, c, panel->recursion == SPD_VITERBI, 0, p->T, p->emitted, 2, p->stride);
}

/* It uses up the emissions' table. */
OUTLINE void NAMED(moments_by_kernel)(const pieces *p, const spd_chain *c, const spd_panel *panel)
{
    spd_rows own = panel->rows;
    own.data += panel->first * own.row_stride, own.n = panel->end - panel->first;
    own.labels = NULL, own.responsibilities = (double *)p->emitted;
    NAMED(rows_of_table)(p, p->later, panel->first, panel->end, (double *)p->emitted);
    c->kernel->run(c->emissions, &own, &panel->moments, p->for_emissions);
}

#endif
