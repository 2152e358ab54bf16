/* Weighted moments of a tile. A component's running sums are packed: its count, then
 * for each feature a the first moment and the second moments (a, 0) .. (a, a), or
 * (a, a) alone if diagonal. */
#include "tile_density.h"

INLINE ptrdiff_t packed_row(ptrdiff_t a, int diagonal)
{
    return 1 + (diagonal ? 2 * a : a * (a + 3) / 2);
}

/* Add `count` vectors to consecutive sums. Small models keep the lanes apart until
 * the pass ends; for large ones that would overflow the cache. */
INLINE void add_sums(const tile *t, ptrdiff_t at, const vec *terms, const int count)
{
    if (t->wide) {
        vec *sums = t->sums + at;
        UNROLL for (int i = 0; i < count; i++) sums[i] += terms[i];
        return;
    }
    double *sums = (double *)t->sums + at;
    UNROLL for (int g = 0; g < (count + VL - 1) / VL; g++) {
        vec group[VL];
        UNROLL for (int i = 0; i < VL; i++)
            group[i] = g * VL + i < count ? terms[g * VL + i] : ZERO;
        vec total = load(sums + g * VL) + lane_sums(group);
        memcpy(sums + g * VL, &total, sizeof total);
    }
}

/* The moments of features a0 .. a0 + rows with every feature up to themselves. */
INLINE void moment_rows(const int rows, const tile *t, ptrdiff_t base, ptrdiff_t a0,
                        const vec *r, const vec *z)
{
    const ptrdiff_t nv = t->nv;
    vec *const panel = t->panel;
    vec first[MOMENT_BLOCK], second[MOMENT_BLOCK][MOMENT_BLOCK], c[MOMENT_BLOCK];

    UNROLL for (int a = 0; a < rows; a++) {
        first[a] = ZERO;
        UNROLL for (int b = 0; b < rows; b++) second[a][b] = ZERO;
    }
    for (ptrdiff_t v = 0; v < nv; v++) {
        const vec weight = r[v];
        UNROLL for (int a = 0; a < rows; a++) {
            c[a] = z[(a0 + a) * LD + v];
            vec y = weight * c[a];
            panel[v * MOMENT_BLOCK + a] = y;
            first[a] += y;
            UNROLL for (int b = 0; b < rows; b++)
                if (b <= a) second[a][b] += y * c[b];
        }
    }
    UNROLL for (int a = 0; a < rows; a++) {
        add_sums(t, base + packed_row(a0 + a, 0), first + a, 1);
        add_sums(t, base + packed_row(a0 + a, 0) + 1 + a0, second[a], a + 1);
    }

    for (ptrdiff_t b0 = 0; b0 < a0; b0 += MOMENT_BLOCK) {
        UNROLL for (int a = 0; a < rows; a++)
            UNROLL for (int b = 0; b < MOMENT_BLOCK; b++) second[a][b] = ZERO;
        for (ptrdiff_t v = 0; v < nv; v++) {
            UNROLL for (int b = 0; b < MOMENT_BLOCK; b++) c[b] = z[(b0 + b) * LD + v];
            UNROLL for (int a = 0; a < rows; a++) {
                const vec y = panel[v * MOMENT_BLOCK + a];
                UNROLL for (int b = 0; b < MOMENT_BLOCK; b++) second[a][b] += y * c[b];
            }
        }
        UNROLL for (int a = 0; a < rows; a++)
            add_sums(t, base + packed_row(a0 + a, 0) + 1 + b0, second[a], MOMENT_BLOCK);
    }
}

/* The same for a diagonal model. Scaling by W waits until the pass ends. */
INLINE void diagonal_rows(const int rows, const tile *t, ptrdiff_t base, ptrdiff_t a0,
                          const vec *r, const double *mean, int standard, vec count)
{
    const ptrdiff_t nv = t->nv;
    const vec *x = t->x + a0 * LD;
    vec sums[2 * MOMENT_BLOCK];
    UNROLL for (int i = 0; i < 2 * rows; i++) sums[i] = ZERO;
    if (standard) { /* centred afterwards; two chains of sums hide their latency */
        for (ptrdiff_t v = 0; v < nv; v += 2)
            UNROLL for (int i = 0; i < 2 * rows; i++) sums[i] += r[v + i % 2] * x[i / 2 * LD + v + i % 2];
        UNROLL for (int a = 0; a < rows; a++) sums[2 * a] += sums[2 * a + 1] - count * mean[a0 + a];
    }
    for (ptrdiff_t v = 0; v < nv && !standard; v++)
        UNROLL for (int a = 0; a < rows; a++) {
            vec c = x[a * LD + v] - mean[a0 + a];
            vec y = r[v] * c;
            sums[2 * a] += y;
            sums[2 * a + 1] += y * c;
        }
    add_sums(t, base + packed_row(a0, 1), sums, 2 * rows);
}

INLINE void component_moments(const int diagonal, const tile *t, tile *shared,
                              const spd_model *m, ptrdiff_t k, const vec *r)
{
    const ptrdiff_t d = m->d, base = k * t->entries;
    vec count = ZERO;
    bits seen = {0};
    for (ptrdiff_t v = 0; v < t->nv; v += 2) {
        count += r[v] + r[v + 1];
        seen |= (bits)r[v] | (bits)r[v + 1];
    }
    if (!any_lane(seen << 1)) return; /* no row of this tile belongs to the component */
    add_sums(t, base, &count, 1);
    if (!diagonal && !t->keeps_z) NAMED(full_forms)(1, shared, m, (span){k, k + 1, 0}, t->total);

    for (ptrdiff_t a0 = 0; a0 < d; a0 += MOMENT_BLOCK) {
#define ROWS(rows)                                                      \
    if (diagonal) diagonal_rows(rows, t, base, a0, r, m->means + k * d, m->standard, count); \
    else moment_rows(rows, t, base, a0, r, t->z + t->keeps_z * k * d * LD)
        switch (d - a0) {
        case 1: ROWS(1); break;
        case 2: ROWS(2); break;
#if MOMENT_BLOCK == 5
        case 3: ROWS(3); break;
        case 4: ROWS(4); break;
#endif
        default: ROWS(MOMENT_BLOCK);
        }
#undef ROWS
    }
}

/* Of one component, under the weights r. */
OUTLINE void NAMED(full_moments)(tile *shared, const spd_model *m, ptrdiff_t k, const vec *r)
{
    const tile t = *shared; /* a local copy, which no vector store can alias */
    component_moments(0, &t, shared, m, k, r);
}

OUTLINE void NAMED(moments)(tile *shared, const spd_model *m)
{
    const tile t = *shared;
    for (ptrdiff_t k = m->K - 1; k >= 0; k--) { /* the last is the warmest in the cache */
        if (m->diagonal) component_moments(1, &t, shared, m, k, t.r + k * LD);
        else NAMED(full_moments)(shared, m, k, t.r + k * LD);
    }
}

INLINE double finished_sum(const tile *t, ptrdiff_t at)
{
    return t->wide ? lane_sum(t->sums[at]) : ((const double *)t->sums)[at];
}

OUTLINE void NAMED(unpack_moments)(const tile *t, const spd_model *m, const spd_outputs *out)
{
    const ptrdiff_t d = m->d;
    const ptrdiff_t size = m->diagonal ? d : d * d;
    memset(out->second, 0, (m->whiten_stride ? m->K : 1) * size * sizeof(double));
    for (ptrdiff_t k = 0; k < m->K; k++) {
        double *second = out->second + k * m->whiten_stride;
        out->counts[k] = finished_sum(t, k * t->entries);
        for (ptrdiff_t a = 0; a < d; a++) {
            const ptrdiff_t at = k * t->entries + packed_row(a, m->diagonal);
            if (m->diagonal) {
                const double w = m->whiten[k * m->whiten_stride + a];
                out->first[k * d + a] = finished_sum(t, at) * w;
                second[a] += finished_sum(t, at + 1) * w * w;
                continue;
            }
            out->first[k * d + a] = finished_sum(t, at);
            for (ptrdiff_t b = 0; b <= a; b++)
                second[b * d + a] = second[a * d + b] += finished_sum(t, at + 1 + b);
        }
    }
}
