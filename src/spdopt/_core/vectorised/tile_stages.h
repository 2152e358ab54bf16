/* The stages between a tile's distances and its moments that a plain Gaussian mixture skips.
 * Where there is an `order`, row i of the tile is row start + order[i] of the input. */
#ifndef SPDOPT_TILE_STAGES_H
#define SPDOPT_TILE_STAGES_H

#include <math.h>

#include "tile.h"

/* The link stage of Student's t: from -q / 2 in t->r to log densities. It leaves each pair's weight
 * in t->u, and log(1 + q / df) in t->logs. If rows differ in their number of `observed` entries,
 * t->logs comes with what that adds to each log density. */
OUTLINE void NAMED(link_tails)(const tile *t, const spd_model *m, const vec *observed)
{
    const ptrdiff_t nv = t->nv;
    for (ptrdiff_t k = 0; k < m->K; k++) {
        const double df = m->df[k], inverse = 1 / df, peak = m->peaks[k], d = (double)m->d;
        vec *const r = t->r + k * LD, *const u = t->u + k * LD, *const logs = t->logs + k * LD;
        for (ptrdiff_t v = 0; v < nv; v++) {
            vec power = splat(df + d), top = splat(peak);
            if (observed) power = df + observed[v], top += logs[v];
            const vec x = r[v] * (-2 * inverse), y = 1.0 + x, shrunk = 1.0 / y;
            const vec log = log_from_one(y) + (x - (y - 1.0)) * shrunk; /* what 1 + x rounded off */
            r[v] = top - 0.5 * power * log;
            u[v] = power * inverse * shrunk, logs[v] = log;
        }
    }
}

/* Add to the sums of pass.h, and weigh the responsibilities. The plain ones go to t->logs. */
OUTLINE void NAMED(weigh_tails)(const tile *t, ptrdiff_t K, double *sums)
{
    const ptrdiff_t nv = t->nv;
    for (ptrdiff_t k = 0; k < K; k++) {
        vec *const r = t->r + k * LD, *const logs = t->logs + k * LD, count = ZERO, total = ZERO;
        const vec *const u = t->u + k * LD;
        for (ptrdiff_t v = 0; v < nv; v++) {
            const vec share = r[v];
            count += share, total += share * (logs[v] + u[v]);
            r[v] = share * u[v], logs[v] = share;
        }
        sums[k] += lane_sum(count), sums[K + k] += lane_sum(total);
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
