/* Bounds on every component's log density, in float32, to find the few that matter to a row.
 *
 * A row is centred and scaled to x, with s = |x|^2. For each component a float32 product gives
 * h, which is about half the squared whitened distance, and the true log density lies between
 *
 *     low_k - (1 + theta) h - slope_k s    and    high_k - (1 - theta) h + slope_k s.
 *
 * Let gamma bound the relative error of a float32 dot product, the rounding of its terms
 * included, and let W and mu be a component's in the units of x.
 *
 * Triangular: z = W x - W mu is off by e, where e^2 <= 2 gamma^2 (|W|_F^2 s + ||W| |mu||^2).
 *   Then |z|^2 is within theta |z|^2 + (1 + 1 / theta) e^2 of what was computed.
 * Diagonal: h = sum w^2 (x^2 / 2 - mu x + mu^2 / 2) is off by at most
 *   gamma sum w^2 (x^2 + mu^2) <= gamma (4 h + 3 sum w^2 mu^2).
 *
 * Where rounding is large, the bounds are wide and little is screened out. They are never wrong.
 */
#ifndef SPDOPT_SCREEN_H
#define SPDOPT_SCREEN_H

#include <math.h>

#include "tile.h"

#define SCREEN_ROWS 64 /* screened together; a bit of one word for each */
#define FL (2 * VL)
#define PANEL (SCREEN_ROWS / FL)
#define SHORT_BLOCK (PRODUCT_ROWS / 2)
#define TINY 1e-15 /* smaller coefficients are dropped, so that no product is denormal */
#define LARGEST_COEFFICIENT 1e14 /* of a square; with LARGEST_SQUARE, no sum overflows */
#define LARGEST_SQUARE 1e20f

typedef float fvec __attribute__((vector_size(4 * FL), may_alias));
typedef int32_t fbits __attribute__((vector_size(4 * FL)));

typedef struct {
    float low, high, slope;
} bounds;

typedef struct {
    int separable;      /* whether a diagonal model's squares share one feature */
    ptrdiff_t features; /* of a row: x, and then a diagonal model's squares */
    float theta;
    double unit, top; /* the bounds are on (log density - top) / unit^2 */
    double *centre, *inverse_scale;
    bounds *bounds;
    float *coefficients; /* blocks of rows: their constants, then their terms for each feature */
} screen;

INLINE fvec fsplat(float x) { return x - (fvec){0}; }

/* b if a is NaN. */
INLINE fvec fmaximum_of(fvec a, fvec b)
{
#if VL == 8
    return _mm512_max_ps(a, b);
#else
    const fbits greater = a > b;
    return (fvec)(((fbits)a & greater) | ((fbits)b & ~greater));
#endif
}

/* A bit for each lane in which a < b. */
INLINE uint64_t lanes_below(fvec a, fvec b)
{
#if VL == 8
    return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
#elif VL == 4
    return (uint64_t)_mm256_movemask_ps((fvec)(a < b));
#else
    const fbits each = (a < b) & (fbits){1, 2, 4, 8};
    return (uint64_t)(each[0] | each[1] | each[2] | each[3]);
#endif
}

INLINE ptrdiff_t round_up(ptrdiff_t n, ptrdiff_t step) { return (n + step - 1) / step * step; }

/* The rows in a triangle's last block. Rows beyond d are zero. */
INLINE int block_height(ptrdiff_t rows_left)
{
    return rows_left <= SHORT_BLOCK ? SHORT_BLOCK : PRODUCT_ROWS;
}

OUTLINE size_t NAMED(screen_bytes)(const spd_model *m)
{
    const ptrdiff_t d = m->d, K = round_up(m->K, PRODUCT_ROWS), rows = d + PRODUCT_ROWS;
    const size_t floats = K * (m->diagonal ? 2 * d + 1 : rows * (rows + PRODUCT_ROWS + 2) / 2);
    return sizeof(screen) + 2 * d * sizeof(double) + K * sizeof(bounds) + floats * sizeof(float);
}

/* The median, over some components, of |values[k] - from| or of the values themselves. */
OUTLINE double NAMED(typical)(const double *values, ptrdiff_t stride, ptrdiff_t K, const double *from)
{
    double sorted[7];
    const int n = K < 7 ? (int)K : 7;
    for (int i = 0; i < n; i++) {
        double value = values[i * K / n * stride];
        if (from) value = fabs(value - *from);
        int at = i;
        for (; at > 0 && sorted[at - 1] > value; at--) sorted[at] = sorted[at - 1];
        sorted[at] = value;
    }
    return sorted[n / 2];
}

/* Choose the centre and scales in which a typical row and component are of moderate size. */
OUTLINE void NAMED(choose_units)(screen *s, const spd_model *m)
{
    const ptrdiff_t d = m->d, step = m->diagonal ? 1 : d + 1;
    s->separable = m->diagonal;
    for (ptrdiff_t j = 0; j < m->K * m->whiten_stride && s->separable; j += d)
        for (ptrdiff_t i = 1; i < d; i++) s->separable &= m->whiten[j + i] == m->whiten[j];
    s->features = !m->diagonal ? round_up(d, SHORT_BLOCK) : s->separable ? d + 1 : 2 * d;

    double widest = 1; /* the means' spread, in deviations */
    for (ptrdiff_t j = 0; j < d; j++) {
        s->centre[j] = NAMED(typical)(m->means + j, d, m->K, NULL);
        s->inverse_scale[j] = NAMED(typical)(m->whiten + j * step, m->whiten_stride, m->K, NULL);
        const double spread = NAMED(typical)(m->means + j, d, m->K, s->centre + j);
        widest = fmax(widest, spread * s->inverse_scale[j]);
        /* A triangle's bound is tightest if the rows' entries are all of one size. */
        if (!m->diagonal) s->inverse_scale[j] = 1 / (spread + 1 / s->inverse_scale[j]);
    }
    for (ptrdiff_t j = 0; j < d && m->diagonal; j++) s->inverse_scale[j] /= widest;
    s->unit = widest, s->top = -INFINITY;
    for (ptrdiff_t k = 0; k < m->K; k++) s->top = fmax(s->top, m->offset[k]);
}

INLINE float coefficient(double value) { return fabs(value) < TINY ? 0 : (float)value; }

/* Returns the next free coefficient, and adds up |W|_F^2 and ||W| |mu||^2. */
OUTLINE float *NAMED(pack_triangle)(const screen *s, const spd_model *m, ptrdiff_t k, float *to,
                                 double *norm, double *reach)
{
    const ptrdiff_t d = m->d;
    const double *mean = m->means + k * d, root_half = 0.70710678118654752;
    for (ptrdiff_t i0 = 0; i0 < d; i0 += PRODUCT_ROWS) {
        const int height = block_height(d - i0);
        const ptrdiff_t width = i0 + height;
        memset(to, 0, height * (width + 1) * sizeof(float));
        for (ptrdiff_t i = i0; i < width && i < d; i++) {
            const double *W = m->whiten + k * m->whiten_stride + i * d;
            double shift = 0, size = 0;
            for (ptrdiff_t j = 0; j <= i; j++) {
                const double w = W[j] * (root_half / s->unit), term = w * (mean[j] - s->centre[j]);
                const double scaled = w / s->inverse_scale[j];
                to[(j + 1) * height + i - i0] = coefficient(scaled);
                shift += term, size += fabs(term), *norm += scaled * scaled;
            }
            to[i - i0] = coefficient(-shift), *reach += size * size;
        }
        to += height * (width + 1);
    }
    return to;
}

/* The same for a diagonal, which is one row of a block. */
OUTLINE void NAMED(pack_diagonal)(const screen *s, const spd_model *m, ptrdiff_t k, double *norm,
                               double *reach)
{
    const ptrdiff_t d = m->d;
    float *to = s->coefficients + k / PRODUCT_ROWS * PRODUCT_ROWS * (s->features + 1) + k % PRODUCT_ROWS;
    for (ptrdiff_t j = 0; j < d; j++) {
        const double w = m->whiten[k * m->whiten_stride + j] / (s->inverse_scale[j] * s->unit);
        const double mean = (m->means[k * d + j] - s->centre[j]) * s->inverse_scale[j];
        to[(1 + j) * PRODUCT_ROWS] = coefficient(-w * w * mean);
        to[(1 + d + (s->separable ? 0 : j)) * PRODUCT_ROWS] = coefficient(w * w / 2);
        *norm += w * w, *reach += w * w * mean * mean;
    }
    to[0] = coefficient(*reach / 2);
}

OUTLINE void NAMED(pack_screen)(const spd_model *m, void *memory)
{
    screen *s = memory;
    const ptrdiff_t d = m->d, padded = round_up(m->K, PRODUCT_ROWS);
    s->centre = (double *)(s + 1), s->inverse_scale = s->centre + d;
    s->bounds = (bounds *)(s->inverse_scale + d), s->coefficients = (float *)(s->bounds + padded);
    NAMED(choose_units)(s, m);
    if (m->diagonal) memset(s->coefficients, 0, padded * (s->features + 1) * sizeof(float));

    const double gamma = (2 * d + 8) * 0x1p-24, theta = m->diagonal ? 0 : 0x1p-8;
    const double growth = m->diagonal ? 0 : 2.1 * (1 + 1 / theta);
    s->theta = (float)(theta + 6 * gamma + 0x1p-20);
    float *to = s->coefficients;
    for (ptrdiff_t k = 0; k < padded; k++) {
        double norm = 0, reach = 0, margin, slope = 4 * d * TINY; /* for what was dropped */
        if (k >= m->K) {
            s->bounds[k] = (bounds){-INFINITY, -INFINITY, 0};
            continue;
        }
        if (m->diagonal) {
            NAMED(pack_diagonal)(s, m, k, &norm, &reach);
            margin = slope + 5 * gamma * reach;
        } else {
            to = NAMED(pack_triangle)(s, m, k, to, &norm, &reach);
            margin = slope + growth * gamma * gamma * reach, slope += growth * gamma * gamma * norm;
        }
        const double offset = (m->offset[k] - s->top) / s->unit / s->unit;
        margin += 0x1p-20 * fabs(offset);
        s->bounds[k] = (bounds){(float)(offset - margin), (float)(offset + margin), (float)slope};
        if (!(norm < LARGEST_COEFFICIENT && reach < LARGEST_SQUARE && gamma < 0.01))
            s->bounds[k] = (bounds){NAN, NAN, 0}; /* it always survives, and sets no bar */
    }
}

/* Features of the SCREEN_ROWS rows in the tile, and last their squared lengths. */
INLINE void load_features(const screen *s, const spd_model *m, const tile *t, float *restrict to)
{
    float *restrict lengths = to + s->features * SCREEN_ROWS;
    memset(lengths, 0, SCREEN_ROWS * sizeof(float));
    if (!m->diagonal) memset(to + m->d * SCREEN_ROWS, 0, (s->features - m->d) * SCREEN_ROWS * sizeof(float));
    for (ptrdiff_t j = 0; j < m->d; j++) {
        const double *x = (const double *)(t->x + j * LD);
        const double centre = s->centre[j], scale = s->inverse_scale[j];
        float *restrict column = to + j * SCREEN_ROWS;
        for (int i = 0; i < SCREEN_ROWS; i++) column[i] = (float)((x[i] - centre) * scale);
        for (int v = 0; v < PANEL; v++) {
            const fvec square = ((fvec *)column)[v] * ((fvec *)column)[v];
            ((fvec *)lengths)[v] += square;
            if (m->diagonal && !s->separable) ((fvec *)to)[(m->d + j) * PANEL + v] = square;
        }
    }
    if (s->separable) memcpy(to + m->d * SCREEN_ROWS, lengths, SCREEN_ROWS * sizeof(float));
}

/* y = constants + block x, for one strip of rows. Returns the next block. */
INLINE const float *affine(const int height, const float *block, ptrdiff_t width, const fvec *x,
                           fvec y[PRODUCT_ROWS][STRIP])
{
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int v = 0; v < STRIP; v++) y[i][v] = fsplat(block[i]);
    for (block += height; width > 0; width--, block += height, x += PANEL)
        UNROLL for (int i = 0; i < height; i++)
            UNROLL for (int v = 0; v < STRIP; v++) y[i][v] += block[i] * x[v];
    return block;
}

/* Add the squares of a triangle's rows from `first` on. Beyond d, the terms are zero. */
INLINE const float *add_squares(const int height, const float *block, ptrdiff_t first,
                                const fvec *x, fvec h[STRIP])
{
    fvec y[PRODUCT_ROWS][STRIP];
    block = affine(height, block, first, x, y);
    x += first * PANEL;
    UNROLL for (int j = 0; j < height; j++, block += height, x += PANEL)
        UNROLL for (int i = 0; i < height; i++)
            UNROLL for (int v = 0; v < STRIP; v++)
                if (i >= j) y[i][v] += block[i] * x[v];
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int v = 0; v < STRIP; v++) h[v] += y[i][v] * y[i][v];
    return block;
}

/* Store a component's upper bounds, and raise the bar to its lower ones. */
INLINE void enclose(float theta, bounds b, const fvec h[STRIP], const fvec *lengths, fvec *upper,
                    fvec *bar)
{
    UNROLL for (int v = 0; v < STRIP; v++) {
        const fvec spread = theta * h[v] + b.slope * lengths[v];
        upper[v] = (b.high - h[v]) + spread;
        bar[v] = fmaximum_of((b.low - h[v]) - spread, bar[v]);
    }
}

/* For the rows in the tile, set bit i of words[k] if component k may come within m->depth of
 * row i's best. `upper` is left with K rows of upper bounds. Returns the number of bits set. */
OUTLINE ptrdiff_t NAMED(screen_rows)(const screen *s, const spd_model *m, const tile *t,
                                     uint64_t present, fvec *features, fvec *upper,
                                     uint64_t *words)
{
    const ptrdiff_t d = m->d, K = m->K, width = s->features;
    const bounds *const all = s->bounds;
    const float theta = s->theta, depth = (float)(1.001 * m->depth / s->unit / s->unit);
    load_features(s, m, t, (float *)features);
    fvec bars[PANEL];
    uint64_t unbounded = 0;
    for (int v0 = 0; v0 < PANEL; v0 += STRIP) {
        const fvec *x = features + v0, *lengths = x + width * PANEL;
        const float *block = s->coefficients;
        fvec bar[STRIP];
        UNROLL for (int v = 0; v < STRIP; v++) bar[v] = fsplat(-INFINITY);
        for (ptrdiff_t k = 0; k < K && m->diagonal; k += PRODUCT_ROWS) {
            fvec h[PRODUCT_ROWS][STRIP];
            block = affine(PRODUCT_ROWS, block, width, x, h);
            UNROLL for (int i = 0; i < PRODUCT_ROWS; i++)
                enclose(theta, all[k + i], h[i], lengths, upper + (k + i) * PANEL + v0, bar);
        }
        for (ptrdiff_t k = 0; k < K && !m->diagonal; k++) {
            fvec h[STRIP] = {{0}};
            ptrdiff_t first = 0;
            for (; d - first > SHORT_BLOCK; first += PRODUCT_ROWS)
                block = add_squares(PRODUCT_ROWS, block, first, x, h);
            if (first < d) block = add_squares(SHORT_BLOCK, block, first, x, h);
            enclose(theta, all[k], h, lengths, upper + k * PANEL + v0, bar);
        }
        UNROLL for (int v = 0; v < STRIP; v++) {
            bars[v0 + v] = bar[v] - depth;
            unbounded |= lanes_below(lengths[v], fsplat(LARGEST_SQUARE)) << (v0 + v) * FL;
        }
    }
    unbounded = ~unbounded; /* rows that overflow or are not finite keep every component */
    ptrdiff_t count = 0;
    for (ptrdiff_t k = 0; k < K; k++) {
        uint64_t beaten = 0;
        UNROLL for (int v = 0; v < PANEL; v++)
            beaten |= lanes_below(upper[k * PANEL + v], bars[v]) << v * FL;
        count += count_bits(words[k] = (~beaten | unbounded) & present);
    }
    return count;
}

#endif
