/* The mixture pass, vectorised across rows. */
#include "tile_density.h"
#include "tile_moments.h"
#include "tile_stages.h"

#define STRIP_ROWS (STRIP * VL)
#define TILE_BYTES (384 * 1024) /* whitened rows should stay in the second-level cache */
#define KEPT_BYTES (1024 * 1024) /* beyond this, whitening again beats fetching them */
#define WIDE_BYTES (320 * 1024) /* and so should unreduced sums */
#define MIN_TILE_ROWS 128

INLINE int sums_fit_wide(const tile *t, const spd_model *m)
{
    return m->K * t->entries * sizeof(vec) <= WIDE_BYTES;
}

/* Size the tile, and place its arrays in `memory` if given. Returns vectors needed.
 * A `single` tile serves one component at a time. */
OUTLINE size_t NAMED(lay_out)(tile *t, const spd_model *m, int single, vec *memory)
{
    const ptrdiff_t d = m->d, K = m->K, at_once = single ? 1 : K;
    t->keeps_z = !single && (K * d * MIN_TILE_ROWS * 8 <= KEPT_BYTES || K == 1 || m->has_missing);
    const ptrdiff_t z_columns = m->diagonal ? 0 : t->keeps_z ? K * d : d;
    ptrdiff_t rows = TILE_BYTES / (8 * (z_columns + d + (m->df ? 3 : 1) * at_once)) / STRIP_ROWS * STRIP_ROWS;
    t->capacity = rows < MIN_TILE_ROWS ? MIN_TILE_ROWS : rows > MAX_TILE_ROWS ? MAX_TILE_ROWS : rows;
    t->entries = single && m->diagonal ? 0 : packed_row(d, m->diagonal);

    const ptrdiff_t sums = K * t->entries;
    vec **arrays[] = {&t->x, &t->r, &t->weight, &t->best, &t->total,
                      &t->panel, &t->centred, &t->z, &t->u, &t->logs, &t->sums};
    const ptrdiff_t sizes[] = {(d + VL) * LD, (at_once + !!m->background) * LD, LD, LD, LD,
                               MOMENT_BLOCK * LD, d * STRIP, z_columns * LD,
                               m->u0 || m->df ? at_once * LD : 0, m->df ? at_once * LD : 0,
                               (sums_fit_wide(t, m) ? sums : sums / VL) + 2};
    size_t used = 0;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        if (memory) *arrays[i] = memory + used;
        used += sizes[i];
    }
    const size_t forms = m->diagonal ? 0 : K * packed_form_size(d) / VL + 1;
    if (memory) {
        t->whitening_forms = (double *)(memory + used);
        t->derivative_forms = (double *)(memory + used + forms);
    }
    return used + (m->u0 ? 2 : 1) * forms;
}

static size_t NAMED(workspace)(const spd_model *m)
{
    tile t;
    return (NAMED(lay_out)(&t, m, 0, NULL) + 1) * sizeof(vec);
}

/* Transpose `columns` adjacent columns of whole vectors of rows. Reads VL entries a row. */
INLINE void load_columns(const int columns, const int is_float32, const char *from,
                         ptrdiff_t stride, ptrdiff_t nv, vec *to)
{
    for (ptrdiff_t v = 0; v < nv; v++, from += VL * stride) {
        vec block[VL];
        UNROLL for (int l = 0; l < VL; l++)
            block[l] = is_float32 ? load32(from + l * stride) : load(from + l * stride);
        transpose(block);
        UNROLL for (int j = 0; j < columns; j++) to[j * LD + v] = block[j];
    }
}

INLINE void load_rows(const int is_float32, tile *t, const spd_rows *rows, ptrdiff_t d,
                      int64_t start, ptrdiff_t n)
{
    const ptrdiff_t size = is_float32 ? 4 : 8;
    const ptrdiff_t stride = rows->row_stride, across = rows->column_stride;
    const char *from = rows->data + start * stride;
    ptrdiff_t nv = 0;

    if (stride == size) { /* Fortran order: already columns */
        nv = n / VL;
        for (ptrdiff_t j = 0; j < d; j++)
            for (ptrdiff_t v = 0; v < nv; v++) {
                const char *at = from + j * across + v * VL * size;
                t->x[j * LD + v] = is_float32 ? load32(at) : load(at);
            }
    } else if (across == size && stride >= d * size) {
        /* A load may run on into later rows, so the last rows of all go one by one. */
        const int64_t safe = rows->n - start - (VL + d - 1) / d;
        nv = (safe < 0 ? 0 : safe < n ? safe : n) / VL;
        for (ptrdiff_t j = 0; j < d && nv; j += VL) {
#define COLUMNS(count) \
    load_columns(count, is_float32, from + j * size, stride, nv, t->x + j * LD)
            switch (d - j) {
            case 1: COLUMNS(1); break;
#if VL > 2
            case 2: COLUMNS(2); break;
            case 3: COLUMNS(3); break;
#endif
#if VL > 4
            case 4: COLUMNS(4); break;
            case 5: COLUMNS(5); break;
            case 6: COLUMNS(6); break;
            case 7: COLUMNS(7); break;
#endif
            default: COLUMNS(VL);
            }
#undef COLUMNS
        }
    }
    for (ptrdiff_t j = 0; j < d; j++) {
        double *column = (double *)(t->x + j * LD);
        for (ptrdiff_t i = nv * VL; i < n; i++) {
            const char *at = from + i * stride + j * across;
            column[i] = is_float32 ? *(const float *)at : *(const double *)at;
        }
    }
}

/* Fill the tile with n rows, padded by rows of weight zero. Returns whether t->weight
 * is in use. */
OUTLINE int NAMED(load_tile)(tile *t, const spd_model *m, const spd_rows *rows, int64_t start,
                             ptrdiff_t n)
{
    const ptrdiff_t padded = (n + STRIP_ROWS - 1) / STRIP_ROWS * STRIP_ROWS;
    t->nv = padded / VL;
    if (rows->is_float32) load_rows(1, t, rows, m->d, start, n);
    else load_rows(0, t, rows, m->d, start, n);

    const int64_t left = rows->n - start - n;
    const ptrdiff_t stride = rows->row_stride;
    t->ahead = (lookahead){0, 0, 0};
    if (left > 0 && stride > 0 && stride <= 16 * m->d && rows->column_stride <= 8) {
        t->ahead.next = (uintptr_t)(rows->data + (start + n) * stride);
        t->ahead.share = (STRIP_ROWS * stride + 64 * m->K - 1) / (64 * m->K) * 64;
        t->ahead.end = t->ahead.next + n * stride + t->ahead.share;
    }

    if (!rows->weights && padded == n) return 0;
    double *weight = (double *)t->weight;
    for (ptrdiff_t i = 0; i < padded; i++) {
        weight[i] = i >= n ? 0 : rows->weights ? rows->weights[start + i] : 1;
        if (weight[i] != 0) continue;
        /* A weightless row moves to a mean, where it cannot overflow; NaN stays NaN. */
        for (ptrdiff_t j = 0; j < m->d; j++) {
            double *entry = (double *)(t->x + j * LD) + i;
            *entry = m->means[j] + (i < n ? 0 * *entry : 0);
        }
    }
    return 1;
}

INLINE void store_labels(const tile *t, ptrdiff_t K, ptrdiff_t n, int64_t *labels)
{
    for (ptrdiff_t v = 0; v * VL < n; v++) {
        vec best = t->r[v], label = ZERO;
        for (ptrdiff_t k = 1; k < K; k++) {
            const vec density = t->r[k * LD + v];
            label = choose((bits)(density > best), splat((double)k), label);
            best = maximum(density, best);
        }
        for (ptrdiff_t l = 0; l < VL && v * VL + l < n; l++) labels[v * VL + l] = (int64_t)label[l];
    }
}

/* Turn log densities into weighted responsibilities. Returns the log-likelihood by
 * lanes, and leaves each row's as t->best + log t->total. */
OUTLINE vec NAMED(normalise)(const tile *t, ptrdiff_t K, int weighted, double cutoff)
{
    const ptrdiff_t nv = t->nv;
    vec *const r = t->r, *const bests = t->best, *const totals = t->total;
    vec likelihood = ZERO, product = splat(1);
    for (ptrdiff_t s = 0; s < nv; s += STRIP) {
        vec best[STRIP], total[STRIP] = {{0}};
        UNROLL for (int v = 0; v < STRIP; v++) best[v] = r[s + v];
        for (ptrdiff_t k = 1; k < K; k++)
            UNROLL for (int v = 0; v < STRIP; v++) best[v] = maximum(r[k * LD + s + v], best[v]);
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int v = 0; v < STRIP; v++) {
                vec *at = r + k * LD + s + v;
                total[v] += *at = exp_nonpositive(*at - best[v], cutoff);
            }
        UNROLL for (int v = 0; v < STRIP; v++) bests[s + v] = best[v], totals[s + v] = total[v];
    }
    for (ptrdiff_t v = 0; v < nv; v++) {
        vec scale = 1.0 / totals[v];
        if (weighted) {
            scale *= t->weight[v];
            likelihood += t->weight[v] * (bests[v] + log_from_one(totals[v]));
        } else { /* one log serves 32 totals: each is in [1, K], so none overflows */
            likelihood += bests[v];
            product *= totals[v];
            if (v % 32 == 31 || v == nv - 1) {
                likelihood += log_from_one(product);
                product = splat(1);
            }
        }
        for (ptrdiff_t k = 0; k < K; k++) r[k * LD + v] *= scale;
    }
    return likelihood;
}

/* r_k <- r_k (u_k - mean u), the derivative of the responsibilities. */
INLINE void differentiate(const tile *t, ptrdiff_t K)
{
    for (ptrdiff_t v = 0; v < t->nv; v++) {
        vec mean = ZERO, weight = ZERO;
        for (ptrdiff_t k = 0; k < K; k++) {
            mean += t->r[k * LD + v] * t->u[k * LD + v];
            weight += t->r[k * LD + v];
        }
        mean /= choose((bits)(weight > 0.0), weight, splat(1));
        for (ptrdiff_t k = 0; k < K; k++) t->r[k * LD + v] *= t->u[k * LD + v] - mean;
    }
}

OUTLINE void NAMED(store_table)(const tile *t, ptrdiff_t K, ptrdiff_t n, double *to)
{
    const double *r = (const double *)t->r;
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t k = 0; k < K; k++) to[i * K + k] = r[k * LD * VL + i];
}

INLINE void store_rows(const tile *t, ptrdiff_t K, int64_t start, ptrdiff_t n,
                       const spd_outputs *out)
{
    if (out->log_density) {
        for (ptrdiff_t v = 0; v < t->nv; v++) t->best[v] += log_from_one(t->total[v]);
        memcpy(out->log_density + start, t->best, n * sizeof(double));
    }
    if (out->probabilities) NAMED(store_table)(t, K, n, out->probabilities + start * K);
}

/* Pack the model, and clear the sums. */
OUTLINE void NAMED(begin)(tile *t, const spd_model *m, const spd_rows *rows, const spd_outputs *out)
{
    t->keeps_z &= out->counts != NULL;
    t->wide = sums_fit_wide(t, m) && rows->n > t->capacity;
    if (!m->diagonal) {
        NAMED(pack_forms)(m, m->whiten, m->whiten_stride, m->means, t->whitening_forms);
        if (m->u0) NAMED(pack_forms)(m, m->u2, m->d * m->d, m->u1, t->derivative_forms);
    }
    if (out->counts) memset(t->sums, 0, (m->K * t->entries * (t->wide ? VL : 1) + VL) * sizeof(double));
    if (out->counts && m->df) memset(out->tails, 0, 2 * m->K * sizeof(double));
}

static double NAMED(run)(const spd_model *m, const spd_rows *rows, const spd_outputs *out,
                         void *memory)
{
    tile t;
    NAMED(lay_out)(&t, m, 0, align(memory));
    NAMED(begin)(&t, m, rows, out);
    const double cutoff = out->probabilities ? SPD_PROBABILITY_CUTOFF : SPD_SUM_CUTOFF;
    const ptrdiff_t columns = m->K + !!m->background;
    vec likelihood = ZERO;
    for (int64_t start = 0; start < rows->n; start += t.capacity) {
        const ptrdiff_t n = rows->n - start < t.capacity ? rows->n - start : t.capacity;
        const int weighted = NAMED(load_tile)(&t, m, rows, start, n);
        if (rows->responsibilities) {
            if (m->df || (!m->diagonal && t.keeps_z)) NAMED(densities)(&t, m);
            if (m->df) NAMED(link_tails)(&t, m, NULL);
            NAMED(load_responsibilities)(&t, m->K, rows->responsibilities + start * m->K, NULL, n, weighted);
            if (m->df) weigh_tails(0, &t, m->K, out->tails);
            NAMED(moments)(&t, m);
            continue;
        }
        NAMED(densities)(&t, m);
        if (m->df) NAMED(link_tails)(&t, m, NULL);
        if (m->background) NAMED(score_background)(&t, m, t.x);
        if (rows->labels) NAMED(apply_labels)(&t, columns, rows->labels + start, NULL, n);
        if (out->labels) store_labels(&t, columns, n, out->labels + start);
        if (out->scores) NAMED(store_table)(&t, columns, n, out->scores + start * columns);
        likelihood += NAMED(normalise)(&t, columns, weighted, cutoff);
        store_rows(&t, columns, start, n, out);
        if (m->df && out->counts) weigh_tails(0, &t, m->K, out->tails);
        if (m->u0) differentiate(&t, m->K);
        if (out->counts) NAMED(moments)(&t, m);
    }
    if (out->counts) NAMED(unpack_moments)(&t, m, out);
    return lane_sum(likelihood);
}
