/* The symmetric QR algorithm with one matrix in each vector lane. At these sizes LAPACK
 * spends its time on calls and on the latency of square roots, which the lanes share. */
#include "spectra.h"
#include "vector.h"

#define NEGLIGIBLE 1e-200 /* a squared length, beside entries of at most 1 */
#define MAX_SWEEPS 40

INLINE vec magnitude(vec x) { return maximum(x, -x); }

INLINE vec with_sign_of(vec size, vec x) { return choose((bits)(x < 0.0), -size, size); }

/* Householder's reduction of the upper triangle to diagonal d and off-diagonal e. Row k of A
 * is left holding reflection k's vector, with its factor on the diagonal. */
INLINE void tridiagonalise(ptrdiff_t n, vec *A, vec *d, vec *e, vec *w)
{
    for (ptrdiff_t k = 0; k < n - 1; k++) {
        vec *v = A + k * n, squared = ZERO, along = ZERO;
        for (ptrdiff_t j = k + 1; j < n; j++) squared += v[j] * v[j], w[j] = ZERO;
        const vec length = with_sign_of(square_root(squared), v[k + 1]);
        const bits reflects = (bits)(squared > NEGLIGIBLE);
        v[k + 1] += length;
        const vec factor = choose(reflects, 1.0 / choose(reflects, length * v[k + 1], splat(1)), ZERO);
        d[k] = v[k], e[k] = -length, v[k] = factor;

        for (ptrdiff_t i = k + 1; i < n; i++) {
            const vec *row = A + i * n, vi = v[i];
            vec sum = row[i] * vi;
            for (ptrdiff_t j = i + 1; j < n; j++) sum += row[j] * v[j], w[j] += row[j] * vi;
            w[i] = factor * (w[i] + sum);
            along += w[i] * vi;
        }
        for (ptrdiff_t i = k + 1; i < n; i++) w[i] -= 0.5 * factor * along * v[i];
        for (ptrdiff_t i = k + 1; i < n; i++) {
            const vec vi = v[i], wi = w[i];
            for (ptrdiff_t j = i; j < n; j++) A[i * n + j] = A[i * n + j] - vi * w[j] - wi * v[j];
        }
    }
    d[n - 1] = A[n * n - 1];
}

/* The rows of Z become the basis in which the matrix is tridiagonal. */
INLINE void accumulate(ptrdiff_t n, const vec *A, vec *Z)
{
    for (ptrdiff_t i = 0; i < n * n; i++) Z[i] = ZERO;
    for (ptrdiff_t i = 0; i < n; i++) Z[i * n + i] = splat(1);
    for (ptrdiff_t k = n - 2; k >= 0; k--) {
        const vec *v = A + k * n;
        for (vec *row = Z + (k + 1) * n; row < Z + n * n; row += n) {
            vec along = ZERO;
            for (ptrdiff_t j = k + 1; j < n; j++) along += row[j] * v[j];
            along *= v[k];
            for (ptrdiff_t j = k + 1; j < n; j++) row[j] -= along * v[j];
        }
    }
}

/* One QR step on rows 0 .. m with Wilkinson's shift. The shift is explicit, so that it
 * survives a zero in e: lanes cannot split their matrices at different places. */
INLINE void sweep(ptrdiff_t n, ptrdiff_t m, vec *d, vec *e, vec *Z)
{
    const vec half = 0.5 * (d[m - 1] - d[m]), ee = e[m - 1] * e[m - 1];
    const vec shift = d[m] - ee / (half + with_sign_of(square_root(half * half + ee + NEGLIGIBLE), half));
    vec x = d[0] - shift, c = splat(1), s = ZERO;
    for (ptrdiff_t i = 0; i < m; i++) {
        const vec squared = x * x + e[i] * e[i], last_c = c, next = d[i + 1] - shift;
        const bits turns = (bits)(squared > NEGLIGIBLE);
        const vec r = square_root(squared), inverse = 1.0 / choose(turns, r, splat(1));
        const vec above = last_c * e[i];
        if (i) e[i - 1] = s * r;
        c = choose(turns, x * inverse, splat(1));
        s = choose(turns, e[i] * inverse, ZERO);
        d[i] = r * last_c * c + s * (c * above + s * next) + shift;
        x = c * next - s * above;
        for (vec *z = Z ? Z + i * n : NULL, *end = Z ? z + n : NULL; z != end; z++) {
            const vec a = z[0], b = z[n];
            z[0] = c * a + s * b;
            z[n] = c * b - s * a;
        }
    }
    e[m - 1] = s * x;
    d[m] = c * x + shift;
}

INLINE int diagonalise(ptrdiff_t n, vec *d, vec *e, vec *Z)
{
    for (ptrdiff_t m = n - 1; m > 0; m--)
        for (int sweeps = 0; any_lane(~(bits)(magnitude(e[m - 1]) <= 0x1p-53)); sweeps++) {
            if (sweeps == MAX_SWEEPS) return 0;
            e[m - 1] = choose((bits)(magnitude(e[m - 1]) <= 0x1p-53), ZERO, e[m - 1]);
            sweep(n, m, d, e, Z);
        }
    return 1;
}

static size_t NAMED(eigen_workspace)(ptrdiff_t n) { return (2 * n * n + 3 * n + 1) * sizeof(vec); }

static int NAMED(eigen_solve)(ptrdiff_t count, ptrdiff_t n, const double *matrices,
                              double *values, double *vectors, void *memory)
{
    vec *A = align(memory), *Z = A + n * n, *d = Z + n * n, *e = d + n, *w = e + n;
    for (ptrdiff_t first = 0; first < count; first += VL) {
        const ptrdiff_t lanes = count - first < VL ? count - first : VL;
        for (ptrdiff_t l = 0; l < VL; l++) { /* spare lanes repeat the first matrix */
            const double *M = matrices + (first + (l < lanes ? l : 0)) * n * n;
            for (ptrdiff_t i = 0; i < n; i++)
                for (ptrdiff_t j = i; j < n; j++) ((double *)(A + i * n + j))[l] = M[i * n + j];
        }
        vec largest = splat(1e-300), poison = ZERO;
        for (ptrdiff_t i = 0; i < n; i++)
            for (ptrdiff_t j = i; j < n; j++) {
                largest = maximum(largest, magnitude(A[i * n + j]));
                poison += 0.0 * A[i * n + j];
            }
        if (lane_sum(poison) != 0) return 0;
        const vec unit = 1.0 / largest;
        for (ptrdiff_t i = 0; i < n; i++)
            for (ptrdiff_t j = i; j < n; j++) A[i * n + j] *= unit;

        tridiagonalise(n, A, d, e, w);
        if (vectors) accumulate(n, A, Z);
        if (!diagonalise(n, d, e, vectors ? Z : NULL)) return 0;
        for (ptrdiff_t l = 0; l < lanes; l++)
            for (ptrdiff_t i = 0, row = (first + l) * n; i < n; i++, row++) {
                values[row] = d[i][l] * largest[l];
                for (ptrdiff_t j = 0; vectors && j < n; j++) vectors[row * n + j] = Z[j * n + i][l];
            }
    }
    return 1;
}

const spd_eigensolver NAMED(spd_lanes) = {QUOTE(ISA), NAMED(eigen_workspace), NAMED(eigen_solve)};
