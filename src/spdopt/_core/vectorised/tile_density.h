/* Quadratic forms over a tile: log densities, and their derivatives for the Hessian. */
#ifndef SPDOPT_TILE_DENSITY_H
#define SPDOPT_TILE_DENSITY_H

#include "tile.h"

/* The first block of a triangle is the ragged one, so that it has no rectangle. */
INLINE int head_rows(ptrdiff_t d) { return (d - 1) % PRODUCT_ROWS + 1; }

INLINE ptrdiff_t packed_form_size(ptrdiff_t d) { return d + d * (d + 1) / 2; }

/* Copy shifts (K, d) and triangles in the order that product_block reads them. One
 * running pointer then replaces all address arithmetic, which costs as much as the
 * products do at small d. */
OUTLINE void NAMED(pack_forms)(const spd_model *m, const double *T, ptrdiff_t stride,
                               const double *shift, double *to)
{
    const ptrdiff_t d = m->d;
    for (ptrdiff_t k = 0; k < m->K; k++, T += stride, shift += d)
        for (ptrdiff_t i0 = 0, end = head_rows(d); i0 < d; i0 = end, end += PRODUCT_ROWS)
            for (ptrdiff_t j = 0; j < end; j++) {
                if (j >= i0) *to++ = shift[j];
                for (ptrdiff_t i = j > i0 ? j : i0; i < end; i++) *to++ = T[i * d + j];
            }
}

/* Rows i0 .. i0 + rows of the product y = T c, for one strip and lower triangular T.
 * Whitening: c = in - shift, y goes to `out`, and q gains |y|^2.
 * Otherwise: c = in, and q gains c.(y + shift). Returns the rest of `form`. */
INLINE const double *product_block(const int rows, const int whitening, ptrdiff_t i0,
                                   const double *form, const vec *in, vec *centred,
                                   vec *out, vec q[STRIP])
{
    vec y[PRODUCT_ROWS][STRIP], c[STRIP];
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int v = 0; v < STRIP; v++) y[i][v] = ZERO;
    for (ptrdiff_t j = 0; j < i0; j++, form += rows) {
        UNROLL for (int v = 0; v < STRIP; v++)
            c[v] = whitening ? centred[j * STRIP + v] : in[j * LD + v];
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < STRIP; v++) y[i][v] += form[i] * c[v];
    }
    in += i0 * LD, out += i0 * LD, centred += i0 * STRIP;
    UNROLL for (int j = 0; j < rows; j++) {
        const double shift = *form++;
        UNROLL for (int v = 0; v < STRIP; v++) {
            c[v] = in[j * LD + v];
            if (whitening) c[v] -= shift;
        }
        UNROLL for (int i = 0; i < rows; i++)
            if (i >= j) {
                const double entry = *form++;
                UNROLL for (int v = 0; v < STRIP; v++) y[i][v] += entry * c[v];
            }
        UNROLL for (int v = 0; v < STRIP; v++) {
            q[v] += whitening ? y[j][v] * y[j][v] : (y[j][v] + shift) * c[v];
            if (whitening) out[j * LD + v] = y[j][v], centred[j * STRIP + v] = c[v];
        }
    }
    return form;
}

/* Components first .. last, whose whitened rows lie z_stride apart in t->z. */
typedef struct {
    ptrdiff_t first, last, z_stride;
} span;

/* Their log densities and whitened rows; or, from those rows, the densities' derivatives. */
INLINE void triangular_forms(const int head, const int whitening, tile *t,
                             const spd_model *m, span ks, vec *results)
{
    const ptrdiff_t d = m->d;
    const double *constant = whitening ? m->offset : m->u0;
    const double *forms = whitening ? t->whitening_forms : t->derivative_forms;
    vec *const centred = t->centred;
    for (ptrdiff_t s = 0; s < t->nv; s += STRIP) {
        const double *form = forms + ks.first * packed_form_size(d);
        const vec *x = t->x + s;
        vec *z = t->z + s, *result = results + s;
        lookahead ahead = t->ahead;
        for (ptrdiff_t k = ks.first; k < ks.last; k++, z += ks.z_stride, result += LD) {
            vec q[STRIP] = {{0}};
            const vec *in = whitening ? x : z;
            prefetch_some(&ahead);
            form = product_block(head, whitening, 0, form, in, centred, z, q);
            for (ptrdiff_t i0 = head; i0 < d; i0 += PRODUCT_ROWS)
                form = product_block(PRODUCT_ROWS, whitening, i0, form, in, centred, z, q);
            const double base = constant[k];
            UNROLL for (int v = 0; v < STRIP; v++) result[v] = base + (whitening ? -0.5 : 1) * q[v];
        }
        t->ahead = ahead;
    }
}

OUTLINE void NAMED(full_forms)(int whitening, tile *t, const spd_model *m, span ks, vec *results)
{
#define FORMS(head)                                              \
    if (whitening) triangular_forms(head, 1, t, m, ks, results); \
    else triangular_forms(head, 0, t, m, ks, results)
    switch (head_rows(m->d)) {
    case 1: FORMS(1); break;
    case 2: FORMS(2); break;
    case 3: FORMS(3); break;
    case 4: FORMS(4); break;
    case 5: FORMS(5); break;
    default: FORMS(6);
    }
#undef FORMS
}

INLINE void diagonal_forms(const int derivative, const int standard, tile *t, const spd_model *model)
{
    const spd_model m = *model; /* a local copy, which no vector store can alias */
    for (ptrdiff_t s = 0; s < t->nv; s += STRIP) {
        const vec *x = t->x + s;
        vec *r = t->r + s, *u = t->u + s;
        lookahead ahead = t->ahead;
        for (ptrdiff_t k = 0; k < m.K; k++) {
            const double *mean = m.means + k * m.d, *w = m.whiten + k * m.whiten_stride;
            vec q[STRIP] = {{0}}, p[STRIP] = {{0}};
            prefetch_some(&ahead);
            for (ptrdiff_t j = 0; j < m.d; j++)
                UNROLL for (int v = 0; v < STRIP; v++) {
                    vec z = x[j * LD + v] - mean[j];
                    if (!standard) z *= w[j];
                    q[v] += z * z;
                    if (derivative) p[v] += z * (m.u1[k * m.d + j] + m.u2[k * m.d + j] * z);
                }
            UNROLL for (int v = 0; v < STRIP; v++) {
                r[k * LD + v] = m.offset[k] - 0.5 * q[v];
                if (derivative) u[k * LD + v] = m.u0[k] + p[v];
            }
        }
        t->ahead = ahead;
    }
}

/* Unless the rows are kept, all components whiten into one place, which stays in the cache. */
OUTLINE void NAMED(densities)(tile *t, const spd_model *m)
{
    if (m->diagonal) {
        if (m->u0) diagonal_forms(1, 0, t, m);
        else if (m->standard) diagonal_forms(0, 1, t, m);
        else diagonal_forms(0, 0, t, m);
        return;
    }
    const ptrdiff_t at_once = m->u0 && !t->keeps_z ? 1 : m->K;
    for (ptrdiff_t k = 0; k < m->K; k += at_once) {
        const span ks = {k, k + at_once, t->keeps_z ? m->d * LD : 0};
        NAMED(full_forms)(1, t, m, ks, t->r + k * LD);
        if (m->u0) NAMED(full_forms)(0, t, m, ks, t->u + k * LD);
    }
}

#endif
