/* Quadratic forms over a tile: log densities, and their derivatives for the Hessian. */
#include "tile.h"

/* The first block of a triangle is the ragged one, so that it has no rectangle. */
INLINE int head_rows(ptrdiff_t d) { return (d - 1) % PRODUCT_ROWS + 1; }

INLINE ptrdiff_t packed_form_size(ptrdiff_t d) { return d + d * (d + 1) / 2; }

/* Copy shifts (K, d) and triangles in the order that product_block reads them. One
 * running pointer then replaces all address arithmetic, which costs as much as the
 * products do at small d. */
static void pack_forms(const spd_model *m, const double *T, ptrdiff_t stride,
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

/* Every component's log density into t->r and whitened rows into t->z; or, from those
 * rows, its derivative into t->u. */
INLINE void triangular_forms(const int head, const int whitening, tile *t,
                             const spd_model *m, ptrdiff_t z_stride)
{
    const ptrdiff_t d = m->d, K = m->K;
    const double *constant = whitening ? m->offset : m->u0;
    vec *const centred = t->centred;
    for (ptrdiff_t s = 0; s < t->nv; s += STRIP) {
        const double *form = whitening ? t->whitening_forms : t->derivative_forms;
        const vec *x = t->x + s;
        vec *z = t->z + s, *result = (whitening ? t->r : t->u) + s;
        lookahead ahead = t->ahead;
        for (ptrdiff_t k = 0; k < K; k++, z += z_stride, result += LD) {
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

INLINE void full_forms(const int whitening, tile *t, const spd_model *m, ptrdiff_t z_stride)
{
    switch (head_rows(m->d)) {
    case 1: triangular_forms(1, whitening, t, m, z_stride); break;
    case 2: triangular_forms(2, whitening, t, m, z_stride); break;
    case 3: triangular_forms(3, whitening, t, m, z_stride); break;
    case 4: triangular_forms(4, whitening, t, m, z_stride); break;
    case 5: triangular_forms(5, whitening, t, m, z_stride); break;
    default: triangular_forms(6, whitening, t, m, z_stride);
    }
}

INLINE void diagonal_forms(const int derivative, tile *t, const spd_model *model)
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
                    vec z = (x[j * LD + v] - mean[j]) * w[j];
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

/* Without `keep_z`, all components whiten into the same place, which stays in the cache. */
OUTLINE void tile_densities(tile *t, const spd_model *m, int keep_z)
{
    if (m->diagonal) {
        if (m->u0) diagonal_forms(1, t, m);
        else diagonal_forms(0, t, m);
    } else {
        full_forms(1, t, m, keep_z || m->u0 ? m->d * LD : 0);
        if (m->u0) full_forms(0, t, m, m->d * LD);
    }
}
