/* The mixture pass on the components that matter to each row.
 *
 * A block of rows is screened in float32. The pairs of a row and a component that survive are
 * listed by component, and computed in float64 just as the dense pass computes them all. */
#include "screen.h"
#include "sparse_diagonal.h"

#define BLOCK_BYTES (384 * 1024) /* a block's rows should stay in the second-level cache */
#define WIDE_ROW 64             /* columns, from which looking for weightless pairs costs nothing */
#define BLOCK_PAIRS 24576        /* and so should its lists */

typedef struct {
    ptrdiff_t most_rows, most_pairs, n;
    tile tile;                  /* a component's rows, gathered */
    padded_component component; /* and its parameters, if diagonal */
    vec *x;                     /* the rows, each padded to whole vectors */
    vec *sums;                  /* a diagonal model's moments */
    fvec *features, *upper;
    uint64_t *words;            /* the screen's bits: K words for every SCREEN_ROWS rows */
    ptrdiff_t *starts;          /* of each component's pairs */
    char *near_zero;            /* for each diagonal component */
    uint32_t *list;             /* for each pair: its row, */
    double *r, *u;              /* its log density and later its weight, and its derivative */
    double *best, *total, *mean_u; /* for each row, and for one spare row that pads the lists */
} block;

OUTLINE size_t NAMED(lay_out_block)(block *b, const spd_model *m, vec *memory)
{
    const ptrdiff_t d = m->d, K = m->K, width = b->component.width = (d + VL - 1) / VL;
    /* A triangle's moments are costly to put away, so its blocks are long. */
    const ptrdiff_t rows = m->diagonal ? BLOCK_BYTES / (width * sizeof(vec)) : 8 * BLOCK_BYTES / (8 * d);
    b->most_rows = round_up(rows < 4096 ? rows + 1 : 4096, SCREEN_ROWS);
    b->most_pairs = BLOCK_PAIRS + 16 * K;
    const ptrdiff_t pairs = b->most_pairs + K * (SCREEN_ROWS + VL) + STRIP * VL;
    const ptrdiff_t column = b->most_rows / VL + 1;

    size_t used = NAMED(lay_out)(&b->tile, m, 1, memory);
#define PLACE(array, vectors) (array = memory ? (void *)(memory + used) : NULL, used += (vectors))
    PLACE(b->component.mean, width), PLACE(b->component.whiten, width);
    PLACE(b->component.u1, width), PLACE(b->component.u2, width);
    PLACE(b->x, (b->most_rows + 1) * width);
    PLACE(b->sums, m->diagonal ? 2 * K * width : 0);
    PLACE(b->features, (2 * d + SHORT_BLOCK) * PANEL);
    PLACE(b->upper, (K + PRODUCT_ROWS) * PANEL);
    PLACE(b->words, K * (b->most_rows / SCREEN_ROWS) / VL + 1);
    PLACE(b->starts, K / VL + 2);
    PLACE(b->near_zero, K / sizeof(vec) + 1);
    PLACE(b->list, pairs / FL + 1);
    PLACE(b->r, pairs / VL + 1);
    PLACE(b->u, m->u0 ? pairs / VL + 1 : 0);
    PLACE(b->best, column), PLACE(b->total, column), PLACE(b->mean_u, column);
#undef PLACE
    return used;
}

OUTLINE size_t NAMED(sparse_workspace)(const spd_model *m)
{
    block b;
    return (NAMED(lay_out_block)(&b, m, NULL) + 1) * sizeof(vec);
}

/* Append n rows to the block. */
OUTLINE void NAMED(append_rows)(block *b, const spd_model *m, const spd_rows *rows, int64_t start,
                                ptrdiff_t n)
{
    const ptrdiff_t d = m->d, across = rows->column_stride, width = b->component.width;
    for (ptrdiff_t i = 0; i < n; i++) {
        const char *from = rows->data + (start + i) * rows->row_stride;
        vec *row = b->x + b->n++ * width;
        double *to = (double *)row;
        ptrdiff_t j = 0;
        row[width - 1] = ZERO;
        if (!rows->is_float32 && across == 8) pad(row, (const double *)from, j = d);
        if (rows->is_float32 && across == 4)
            for (; j + VL <= d; j += VL) row[j / VL] = load32(from + 4 * j);
        for (; j < d; j++)
            to[j] = rows->is_float32 ? *(const float *)(from + j * across)
                                     : *(const double *)(from + j * across);
        /* A weightless row moves to a mean, where it cannot overflow; NaN stays NaN. */
        if (rows->weights && rows->weights[start + i] == 0)
            for (j = 0; j < d; j++) to[j] = m->means[j] + 0 * to[j];
    }
}

INLINE void gather_columns(const int columns, const vec *x, ptrdiff_t width, const uint32_t *list,
                           vec *to)
{
    vec square[VL];
    UNROLL for (int l = 0; l < VL; l++) square[l] = x[list[l] * width];
    transpose(square);
    UNROLL for (int j = 0; j < columns; j++) to[j * LD] = square[j];
}

/* Fill the tile with nv vectors of listed rows, and repeat the last up to a whole strip. */
OUTLINE void NAMED(gather)(block *b, ptrdiff_t d, const uint32_t *list, ptrdiff_t nv)
{
    const ptrdiff_t width = b->component.width, n_vectors = (d + VL / 2 - 1) / VL;
    const vec *const rows = b->x;
    vec *const x = b->tile.x;
    for (ptrdiff_t v = 0; v < nv; v++, list += VL) {
        const uint32_t *next = v + 1 < nv ? list + VL : list;
        for (ptrdiff_t j = 0; j < n_vectors; j++) {
            UNROLL for (int l = 0; l < VL; l++) __builtin_prefetch(rows + next[l] * width + j, 0, 2);
            gather_columns(VL, rows + j, width, list, x + j * VL * LD + v);
        }
        if (n_vectors < width) gather_columns(VL / 2, rows + n_vectors, width, list, x + n_vectors * VL * LD + v);
    }
    for (b->tile.nv = nv; b->tile.nv % STRIP; b->tile.nv++)
        for (ptrdiff_t j = 0; j < d; j++) x[j * LD + b->tile.nv] = x[j * LD + nv - 1];
}

/* Append the next rows, and screen them if there is a screen. Returns the pairs that survive. */
OUTLINE ptrdiff_t NAMED(take_rows)(block *b, const screen *s, const spd_model *m,
                                   const spd_rows *rows, int64_t start)
{
    const ptrdiff_t first = b->n, n = rows->n - start < SCREEN_ROWS ? rows->n - start : SCREEN_ROWS;
    const uint64_t present = ~(uint64_t)0 >> (SCREEN_ROWS - n);
    uint64_t *words = b->words + first / SCREEN_ROWS * m->K;
    NAMED(append_rows)(b, m, rows, start, n);
    for (ptrdiff_t k = 0; k < m->K && !s; k++) words[k] = present;
    if (!s) return n * m->K;
    uint32_t list[SCREEN_ROWS];
    for (int i = 0; i < SCREEN_ROWS; i++) list[i] = (uint32_t)(first + (i < n ? i : 0));
    NAMED(gather)(b, m->d, list, SCREEN_ROWS / VL);
    return NAMED(screen_rows)(s, m, &b->tile, present, b->features, b->upper, words);
}

/* From the screen's bits to lists of rows. The spare row, a copy of the first, pads each list. */
OUTLINE void NAMED(list_pairs)(block *b, ptrdiff_t K)
{
    const ptrdiff_t n = b->n, width = b->component.width;
    uint32_t *to = b->list;
    memcpy(b->x + n * width, b->x, width * sizeof(vec));
    for (ptrdiff_t k = 0; k < K; k++) {
        b->starts[k] = to - b->list;
        const uint64_t *word = b->words + k;
        for (ptrdiff_t first = 0; first < n; first += SCREEN_ROWS, word += K)
            to = list_bits(*word, (uint32_t)first, to);
        UNROLL for (int l = 0; l < VL; l++) to[l] = (uint32_t)n;
        to += -(to - b->list) & (VL - 1);
    }
    b->starts[K] = to - b->list;
}

/* The log density of every pair, and its derivative if there is a direction. */
OUTLINE void NAMED(listed_densities)(block *b, const spd_model *m)
{
    const ptrdiff_t d = m->d;
    const int spherical = m->whiten_stride && m->screen && ((const screen *)m->screen)->separable;
    const padded_component c = b->component;
    tile *t = &b->tile;
    for (ptrdiff_t k = 0; k < m->K; k++) {
        const ptrdiff_t first = b->starts[k], end = b->starts[k + 1];
        if (m->diagonal && end > first) {
            const double *whiten = m->whiten + k * m->whiten_stride;
            pad(c.mean, m->means + k * d, d);
            if (spherical) /* the rows' padding is zero, so it may be scaled */
                for (ptrdiff_t j = 0; j < c.width; j++) c.whiten[j] = splat(*whiten);
            else pad(c.whiten, whiten, d);
            prefetch_doubles(m->means + (k + 1) * d, d);
            prefetch_doubles(whiten + m->whiten_stride, spherical ? 1 : d);
#define FORMS(form, constant, to) listed_forms(form, &c, constant, b->x, b->list + first, end - first, to + first)
            if ((b->near_zero[k] = is_near_zero(&c))) FORMS(NEAR_ZERO, m->offset[k], b->r);
            else FORMS(CENTRED, m->offset[k], b->r);
            if (!m->u0) continue;
            pad(c.u1, m->u1 + k * d, d), pad(c.u2, m->u2 + k * d, d);
            FORMS(DERIVATIVE, m->u0[k], b->u);
#undef FORMS
        }
        for (ptrdiff_t at = first; at < end && !m->diagonal; at += t->capacity) {
            const ptrdiff_t nv = (end - at < t->capacity ? end - at : t->capacity) / VL;
            NAMED(gather)(b, d, b->list + at, nv);
            /* What the last strip writes beyond the list, the next component overwrites. */
            NAMED(full_forms)(1, t, m, (span){k, k + 1, 0}, (vec *)(b->r + at));
            if (m->u0) NAMED(full_forms)(0, t, m, (span){k, k + 1, 0}, (vec *)(b->u + at));
        }
    }
}

/* Of each pair's row. */
INLINE vec look_up(const double *values, const uint32_t *list)
{
    vec found;
    UNROLL for (int l = 0; l < VL; l++) found[l] = values[list[l]];
    return found;
}

/* Turn log densities into the moments' weights, and store what is asked of each row. Returns
 * the log-likelihood. */
OUTLINE double NAMED(listed_weights)(block *b, const spd_model *m, const double *weights,
                                     const spd_outputs *out, int64_t start)
{
    const ptrdiff_t n = b->n, K = m->K, pairs = b->starts[K];
    const uint32_t *const list = b->list;
    const double cutoff = out->probabilities ? SPD_PROBABILITY_CUTOFF : SPD_SUM_CUTOFF;
    double *const r = b->r, *const best = b->best, *const total = b->total;
    for (ptrdiff_t i = 0; i <= n; i += VL)
        store(best + i, splat(-INFINITY)), store(total + i, ZERO), store(b->mean_u + i, ZERO);
    for (ptrdiff_t p = 0; p < pairs; p += VL)
        UNROLL for (int l = 0; l < VL; l++) {
            double *const at = best + list[p + l];
            *at = r[p + l] < *at ? *at : r[p + l];
        }

    if (out->labels) memset(out->labels + start, 0, n * sizeof(int64_t));
    for (ptrdiff_t k = K - 1; k >= 0 && (out->labels || out->scores); k--) /* the first wins a tie */
        for (ptrdiff_t p = b->starts[k]; p < b->starts[k + 1] && list[p] < n; p++) {
            if (out->labels && r[p] == best[list[p]]) out->labels[start + list[p]] = k;
            if (out->scores) out->scores[(start + list[p]) * K + k] = r[p];
        }

    for (ptrdiff_t p = 0; p < pairs; p += VL)
        store(r + p, exp_nonpositive(load(r + p) - look_up(best, list + p), cutoff));
    for (ptrdiff_t p = 0; p < pairs; p += VL)
        UNROLL for (int l = 0; l < VL; l++) total[list[p + l]] += r[p + l];
    for (ptrdiff_t p = 0; p < pairs && m->u0; p++) b->mean_u[list[p]] += r[p] * b->u[p];

    double likelihood = 0;
    for (ptrdiff_t i = 0; i <= n; i += VL) {
        const vec sum = load(total + i);
        store(best + i, load(best + i) + log_from_one(sum));
        store(b->mean_u + i, load(b->mean_u + i) / sum), store(total + i, 1.0 / sum);
    }
    total[n] = b->mean_u[n] = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        likelihood += weights ? weights[i] * best[i] : best[i];
        if (weights) total[i] *= weights[i];
    }
    if (out->log_density) memcpy(out->log_density + start, best, n * sizeof(double));
    for (ptrdiff_t p = 0; p < pairs && (out->counts || out->probabilities); p += VL) {
        vec weight = load(r + p) * look_up(total, list + p);
        if (m->u0) weight *= load(b->u + p) - look_up(b->mean_u, list + p);
        store(r + p, weight);
    }
    if (out->probabilities) memset(out->probabilities + start * K, 0, n * K * sizeof(double));
    for (ptrdiff_t k = 0; k < K && out->probabilities; k++)
        for (ptrdiff_t p = b->starts[k]; p < b->starts[k + 1] && list[p] < n; p++)
            out->probabilities[(start + list[p]) * K + k] = r[p];
    return likelihood;
}

/* Keep a component's pairs that have any weight, padded again. Returns their new end. */
INLINE ptrdiff_t drop_weightless(block *b, ptrdiff_t first, ptrdiff_t end)
{
    ptrdiff_t kept = first;
    for (ptrdiff_t p = first; p < end; p++) {
        const double r = b->r[kept] = b->r[p];
        b->list[kept] = b->list[p];
        kept += r != 0;
    }
    for (; (kept - first) % VL; kept++) b->r[kept] = 0, b->list[kept] = (uint32_t)b->n;
    return kept;
}

OUTLINE void NAMED(add_listed_moments)(block *b, const spd_model *m, const spd_outputs *out)
{
    const padded_component c = b->component;
    tile *t = &b->tile;
    for (ptrdiff_t k = m->K - 1; k >= 0; k--) {
        const ptrdiff_t first = b->starts[k];
        const ptrdiff_t end = m->d < WIDE_ROW ? b->starts[k + 1] : drop_weightless(b, first, b->starts[k + 1]);
        if (m->diagonal && end > first) {
            pad(c.mean, m->means + k * m->d, m->d);
            if (k) prefetch_doubles(m->means + (k - 1) * m->d, m->d);
            if (k) prefetch_doubles(b->sums + 2 * (k - 1) * c.width, 2 * m->d);
            out->counts[k] += listed_moments(&c, b->near_zero[k], b->x, b->list + first, b->r + first,
                                             end - first, b->sums + 2 * k * c.width);
        }
        for (ptrdiff_t at = first; at < end && !m->diagonal; at += t->capacity) {
            const ptrdiff_t nv = (end - at < t->capacity ? end - at : t->capacity) / VL;
            NAMED(gather)(b, m->d, b->list + at, nv);
            for (ptrdiff_t v = 0; v < t->nv; v++) t->r[v] = v < nv ? load(b->r + at + v * VL) : ZERO;
            NAMED(full_moments)(t, m, k, t->r);
        }
    }
}

OUTLINE void NAMED(whiten_sums)(const block *b, const spd_model *m, const spd_outputs *out)
{
    const ptrdiff_t d = m->d, width = b->component.width;
    memset(out->second, 0, (m->whiten_stride ? m->K : 1) * d * sizeof(double));
    for (ptrdiff_t k = 0; k < m->K; k++) {
        const double *sums = (const double *)(b->sums + 2 * k * width);
        const double *w = m->whiten + k * m->whiten_stride;
        for (ptrdiff_t j = 0; j < d; j++) {
            out->first[k * d + j] = sums[j] * w[j];
            out->second[k * m->whiten_stride + j] += sums[width * VL + j] * w[j] * w[j];
        }
    }
}

/* Where a pair does not survive, the table of scores has the screen's upper bound. */
OUTLINE void NAMED(store_bounds)(const block *b, const screen *s, ptrdiff_t K, ptrdiff_t n, double *to)
{
    const float *upper = (const float *)b->upper;
    const double unit = s->unit * s->unit, top = s->top;
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t k = 0; k < K; k++) *to++ = top + unit * upper[k * SCREEN_ROWS + i];
}

OUTLINE double NAMED(sparse_run)(const spd_model *m, const spd_rows *rows, const spd_outputs *out,
                              void *memory)
{
    block b;
    NAMED(lay_out_block)(&b, m, align(memory));
    if (!m->diagonal) NAMED(begin)(&b.tile, m, rows, out);
    if (m->diagonal && out->counts) {
        memset(out->counts, 0, m->K * sizeof(double));
        memset(b.sums, 0, 2 * m->K * b.component.width * sizeof(vec));
    }
    b.tile.ahead = (lookahead){0, 0, 0};
    double likelihood = 0;
    for (int64_t start = 0; start < rows->n; start += b.n) {
        ptrdiff_t pairs = b.n = 0;
        while (start + b.n < rows->n && b.n < b.most_rows && pairs < b.most_pairs) {
            const int64_t at = start + b.n;
            pairs += NAMED(take_rows)(&b, m->screen, m, rows, at);
            if (out->scores && m->screen)
                NAMED(store_bounds)(&b, m->screen, m->K, start + b.n - at, out->scores + at * m->K);
        }
        NAMED(list_pairs)(&b, m->K);
        NAMED(listed_densities)(&b, m);
        likelihood += NAMED(listed_weights)(&b, m, rows->weights ? rows->weights + start : NULL, out, start);
        if (out->counts) NAMED(add_listed_moments)(&b, m, out);
    }
    if (out->counts && m->diagonal) NAMED(whiten_sums)(&b, m, out);
    if (out->counts && !m->diagonal) NAMED(unpack_moments)(&b.tile, m, out);
    return likelihood;
}

OUTLINE double NAMED(survivors)(const spd_model *m, const spd_rows *rows, void *memory)
{
    block b;
    NAMED(lay_out_block)(&b, m, align(memory));
    spd_rows some = *rows;
    some.n = rows->n < SCREEN_ROWS ? rows->n : SCREEN_ROWS, some.weights = NULL;
    some.row_stride *= rows->n / some.n;
    b.n = 0;
    return (double)NAMED(take_rows)(&b, m->screen, m, &some, 0) / some.n;
}

const spd_sparse_kernel NAMED(spd_sparse) = {
    {QUOTE(ISA), NAMED(sparse_workspace), NAMED(sparse_run)},
    NAMED(screen_bytes), NAMED(pack_screen), NAMED(survivors),
};
