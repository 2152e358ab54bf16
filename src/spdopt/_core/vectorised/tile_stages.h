/* The stages between a tile's distances and its moments that a plain Gaussian mixture skips.
 * Where there is an `order`, row i of the tile is row start + order[i] of the input. */
#ifndef SPDOPT_TILE_STAGES_H
#define SPDOPT_TILE_STAGES_H

#include <math.h>

#include "tile.h"

#define LINKED 2 /* vectors at a time. Each step of one waits for the step before. */

INLINE void link_component(const int varying, const tile *t, const spd_model *m, ptrdiff_t k,
                           const vec *observed)
{
    const ptrdiff_t nv = t->nv;
    const double df = m->df[k], inverse = 1 / df, peak = m->peaks[k], full = df + (double)m->d;
    vec *const r = t->r + k * LD, *const u = t->u + k * LD, *const logs = t->logs + k * LD;
    for (ptrdiff_t s = 0; s < nv; s += LINKED) {
        vec x[LINKED], y[LINKED], log[LINKED];
        UNROLL for (int v = 0; v < LINKED; v++) x[v] = r[s + v] * (-2 * inverse), y[v] = 1.0 + x[v];
        UNROLL for (int v = 0; v < LINKED; v++) log[v] = log_from_one(y[v]);
        UNROLL for (int v = 0; v < LINKED; v++) {
            vec power = splat(full), top = splat(peak), shrunk = 1.0 / y[v];
            if (varying) power = df + observed[s + v], top += logs[s + v];
            log[v] += (x[v] - (y[v] - 1.0)) * shrunk; /* what 1 + x rounded off */
            r[s + v] = top - 0.5 * power * log[v];
            u[s + v] = power * inverse * shrunk, logs[s + v] = log[v];
        }
    }
}

/* The link stage of Student's t: from -q / 2 in t->r to log densities. It leaves each pair's weight
 * in t->u, and log(1 + q / df) in t->logs. If rows differ in their number of `observed` entries,
 * t->logs comes with what that adds to each log density. */
OUTLINE void NAMED(link_tails)(const tile *t, const spd_model *m, const vec *observed)
{
    for (ptrdiff_t k = 0; k < m->K; k++)
        if (observed) link_component(1, t, m, k, observed);
        else link_component(0, t, m, k, NULL);
}

/* Add to the sums of pass.h, and weigh the responsibilities. If it `keeps` the plain ones,
 * they go to t->logs. */
INLINE void weigh_tails(const int keeps, const tile *t, ptrdiff_t K, double *sums)
{
    const ptrdiff_t nv = t->nv;
    for (ptrdiff_t k = 0; k < K; k++) {
        vec *const r = t->r + k * LD, *const logs = t->logs + k * LD, count[2] = {{0}}, total[2] = {{0}};
        const vec *const u = t->u + k * LD;
        for (ptrdiff_t s = 0; s < nv; s += 2)
            UNROLL for (int v = 0; v < 2; v++) {
                const vec share = r[s + v], weighted = share * u[s + v];
                count[v] += share, total[v] += share * logs[s + v] + weighted;
                r[s + v] = weighted;
                if (keeps) logs[s + v] = share;
            }
        sums[k] += lane_sum(count[0] + count[1]), sums[K + k] += lane_sum(total[0] + total[1]);
    }
}

/* Its scores go after those of the components. Like theirs, a bad entry of x spoils them. */
OUTLINE void NAMED(score_background)(const tile *t, const spd_model *m, const vec *x)
{
    for (ptrdiff_t v = 0; v < t->nv; v++) {
        vec score = splat(m->background[0]);
        for (ptrdiff_t j = 0; j < m->d; j++) {
            const vec entry = x[j * LD + v], absent = splat(m->has_missing ? m->background[1 + j] : NAN);
            score += choose((bits)(entry == entry), 0.0 * entry, absent);
        }
        t->r[m->K * LD + v] = score;
    }
}

/* A labelled row loses all scores but its own. */
OUTLINE void NAMED(apply_labels)(const tile *t, ptrdiff_t columns, const double *labels,
                                 const uint32_t *order, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < t->nv * VL; i++)
        ((double *)t->best)[i] = i < n ? labels[order ? order[i] : i] : -1;
    for (ptrdiff_t k = 0; k < columns; k++)
        for (ptrdiff_t v = 0; v < t->nv; v++) {
            const bits allowed = (bits)(t->best[v] < 0.0) | (bits)(t->best[v] == (double)k);
            t->r[k * LD + v] = choose(allowed, t->r[k * LD + v], splat(-INFINITY));
        }
}

OUTLINE void NAMED(load_responsibilities)(const tile *t, ptrdiff_t K, const double *table,
                                          const uint32_t *order, ptrdiff_t n, int weighted)
{
    for (ptrdiff_t k = 0; k < K; k++) {
        double *const r = (double *)(t->r + k * LD);
        for (ptrdiff_t i = 0; i < n; i++) r[i] = table[(order ? order[i] : i) * K + k];
        for (ptrdiff_t i = n; i < t->nv * VL; i++) r[i] = 0;
        for (ptrdiff_t v = 0; v < t->nv && weighted; v++) t->r[k * LD + v] *= t->weight[v];
    }
}

#endif
