/* Quadratic forms over a tile: log densities, and their derivatives for the Hessian. */
#include "tile.h"

/* Rows i0 .. i0 + rows of the product y = T c, for one strip and lower triangular T.
 * Whitening: c = in - shift, y goes to `out`, and q gains |y|^2.
 * Otherwise: c = in, and q gains c.(y + shift). */
INLINE void product_block(const int rows, const int whitening, ptrdiff_t i0, ptrdiff_t d,
                          ptrdiff_t ld, const double *T, const double *shift,
                          const vec *in, vec *centred, vec *out, vec q[STRIP])
{
    vec y[PRODUCT_ROWS][STRIP], c[STRIP];
    T += i0 * d;
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int v = 0; v < STRIP; v++)
            y[i][v] = whitening ? ZERO : splat(shift[i0 + i]);
    for (ptrdiff_t j = 0; j < i0; j++) {
        UNROLL for (int v = 0; v < STRIP; v++)
            c[v] = whitening ? centred[j * STRIP + v] : in[j * ld + v];
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < STRIP; v++) y[i][v] += T[i * d + j] * c[v];
    }
    UNROLL for (int j = 0; j < rows; j++) {
        UNROLL for (int v = 0; v < STRIP; v++) {
            c[v] = in[(i0 + j) * ld + v];
            if (whitening) centred[(i0 + j) * STRIP + v] = c[v] = c[v] - shift[i0 + j];
        }
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < STRIP; v++)
                if (i >= j) y[i][v] += T[i * d + i0 + j] * c[v];
        UNROLL for (int v = 0; v < STRIP; v++) {
            q[v] += y[j][v] * (whitening ? y[j][v] : c[v]);
            if (whitening) out[(i0 + j) * ld + v] = y[j][v];
        }
    }
}

/* result = constant + factor q over the tile. The ragged block goes first, where
 * it is all triangle. */
INLINE void triangular_form(const int whitening, tile *t, ptrdiff_t d, const double *T,
                            const double *shift, double constant, double factor,
                            const vec *in, vec *out, vec *result)
{
    const ptrdiff_t ld = t->ld, nv = t->nv, head = (d - 1) % PRODUCT_ROWS + 1;
    vec *const centred = t->centred;
    for (ptrdiff_t s = 0; s < nv; s += STRIP) {
        vec q[STRIP] = {{0}};
        prefetch_some(t);
#define BLOCK(rows, i0) \
    product_block(rows, whitening, i0, d, ld, T, shift, in + s, centred, out + s, q)
        switch (head) {
        case 1: BLOCK(1, 0); break;
        case 2: BLOCK(2, 0); break;
        case 3: BLOCK(3, 0); break;
        case 4: BLOCK(4, 0); break;
        case 5: BLOCK(5, 0); break;
        default: BLOCK(6, 0);
        }
        for (ptrdiff_t i0 = head; i0 < d; i0 += PRODUCT_ROWS) BLOCK(PRODUCT_ROWS, i0);
#undef BLOCK
        UNROLL for (int v = 0; v < STRIP; v++) result[s + v] = constant + factor * q[v];
    }
}

/* Component k's log densities into t->r, and its whitened rows into z. */
static void full_density(tile *t, const spd_model *m, ptrdiff_t k, vec *z)
{
    triangular_form(1, t, m->d, m->whiten + k * m->whiten_stride, m->means + k * m->d,
                    m->offset[k], -0.5, t->x, z, t->r + k * t->ld);
}

static void full_derivative(tile *t, const spd_model *m, ptrdiff_t k, vec *z)
{
    triangular_form(0, t, m->d, m->u2 + k * m->d * m->d, m->u1 + k * m->d, m->u0[k], 1.0,
                    z, z, t->u + k * t->ld);
}

INLINE void diagonal_form(const int derivative, tile *t, const spd_model *m, ptrdiff_t k)
{
    const ptrdiff_t d = m->d, ld = t->ld, nv = t->nv;
    const double *mean = m->means + k * d, *w = m->whiten + k * m->whiten_stride;
    const vec *x = t->x;
    vec *r = t->r + k * ld, *u = t->u + k * ld;
    for (ptrdiff_t s = 0; s < nv; s += STRIP) {
        vec q[STRIP] = {{0}}, p[STRIP] = {{0}};
        prefetch_some(t);
        for (ptrdiff_t j = 0; j < d; j++)
            UNROLL for (int v = 0; v < STRIP; v++) {
                vec z = (x[j * ld + s + v] - mean[j]) * w[j];
                q[v] += z * z;
                if (derivative) p[v] += z * (m->u1[k * d + j] + m->u2[k * d + j] * z);
            }
        UNROLL for (int v = 0; v < STRIP; v++) {
            r[s + v] = m->offset[k] - 0.5 * q[v];
            if (derivative) u[s + v] = m->u0[k] + p[v];
        }
    }
}

static void tile_densities(tile *t, const spd_model *m, int keep_z)
{
    for (ptrdiff_t k = 0; k < m->K; k++) {
        if (m->diagonal) {
            if (m->u0) diagonal_form(1, t, m, k);
            else diagonal_form(0, t, m, k);
        } else {
            vec *z = t->z + (keep_z ? k * m->d * t->ld : 0);
            full_density(t, m, k, z);
            if (m->u0) full_derivative(t, m, k, z);
        }
    }
}
