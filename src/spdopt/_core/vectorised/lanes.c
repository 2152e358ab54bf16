/* Cholesky's and the symmetric QR algorithm with one matrix in each vector lane. At these sizes
 * LAPACK spends its time on calls and on the latency of square roots, which the lanes share. */
#include "spectra.h"
#include "vector.h"

#define NEGLIGIBLE 1e-200 /* a squared length, beside entries of at most 1 */
#define MAX_SWEEPS 40
#define ROTATED_ROWS 4
#define PENDING_SWEEPS 8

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
            for (ptrdiff_t j = i + 1; j < n; j++) w[j] += row[j] * vi;
            w[i] = factor * (w[i] + inner(n - i, row + i, v + i));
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

/* The columns of Z become the basis in which the matrix is tridiagonal. */
INLINE void accumulate(ptrdiff_t n, const vec *A, vec *Z)
{
    for (ptrdiff_t i = 0; i < n * n; i++) Z[i] = ZERO;
    for (ptrdiff_t i = 0; i < n; i++) Z[i * n + i] = splat(1);
    for (ptrdiff_t k = n - 2; k >= 0; k--) {
        const vec *v = A + k * n;
        for (vec *row = Z + (k + 1) * n; row < Z + n * n; row += n) {
            const vec along = v[k] * inner(n - k - 1, row + k + 1, v + k + 1);
            for (ptrdiff_t j = k + 1; j < n; j++) row[j] -= along * v[j];
        }
    }
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t j = 0; j < i; j++) {
            const vec entry = Z[i * n + j];
            Z[i * n + j] = Z[j * n + i], Z[j * n + i] = entry;
        }
}

/* One QR step on rows 0 .. m with Wilkinson's shift. The shift is explicit, so that it
 * survives a zero in e: lanes cannot split their matrices at different places. */
INLINE void sweep(ptrdiff_t m, vec *d, vec *e, vec *rotations)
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
        rotations[2 * i] = c, rotations[2 * i + 1] = s;
    }
    e[m - 1] = s * x;
    d[m] = c * x + shift;
}

/* A sweep's rotations, on `rows` rows of Z. Each entry is read and written once. */
INLINE void rotate(const int rows, ptrdiff_t n, ptrdiff_t m, const vec *rotations, vec *Z)
{
    vec a[ROTATED_ROWS];
    UNROLL for (int r = 0; r < rows; r++) a[r] = Z[r * n];
    for (ptrdiff_t i = 0; i < m; i++) {
        const vec c = rotations[2 * i], s = rotations[2 * i + 1];
        UNROLL for (int r = 0; r < rows; r++) {
            const vec b = Z[r * n + i + 1];
            Z[r * n + i] = c * a[r] + s * b;
            a[r] = c * b - s * a[r];
        }
    }
    UNROLL for (int r = 0; r < rows; r++) Z[r * n + m] = a[r];
}

/* Sweeps are applied to Z several at a time, so that its rows stay in the first-level cache. */
OUTLINE void NAMED(apply_sweeps)(ptrdiff_t n, const ptrdiff_t *lengths, int count,
                                 const vec *rotations, vec *Z)
{
    for (ptrdiff_t row = 0; row < n; row += row + ROTATED_ROWS <= n ? ROTATED_ROWS : 1)
        for (int k = 0; k < count; k++) {
            const vec *own = rotations + 2 * (n - 1) * k;
            if (row + ROTATED_ROWS <= n) rotate(ROTATED_ROWS, n, lengths[k], own, Z + row * n);
            else rotate(1, n, lengths[k], own, Z + row * n);
        }
}

/* `rotations` has room for n^2 vectors. */
INLINE int diagonalise(ptrdiff_t n, vec *d, vec *e, vec *Z, vec *rotations)
{
    ptrdiff_t lengths[PENDING_SWEEPS];
    int pending = 0;
    for (ptrdiff_t m = n - 1; m > 0; m--)
        for (int sweeps = 0; any_lane(~(bits)(magnitude(e[m - 1]) <= 0x1p-53)); sweeps++) {
            if (sweeps == MAX_SWEEPS) return 0;
            e[m - 1] = choose((bits)(magnitude(e[m - 1]) <= 0x1p-53), ZERO, e[m - 1]);
            sweep(lengths[pending] = m, d, e, rotations + 2 * (n - 1) * pending);
            if (++pending < PENDING_SWEEPS && 2 * (pending + 1) <= n) continue;
            if (Z) NAMED(apply_sweeps)(n, lengths, pending, rotations, Z);
            pending = 0;
        }
    if (Z) NAMED(apply_sweeps)(n, lengths, pending, rotations, Z);
    return 1;
}

static size_t NAMED(lanes_workspace)(ptrdiff_t n) { return (2 * n * n + 3 * n + 1) * sizeof(vec); }

/* Of `lanes` arrays with `size` entries each. Spare lanes repeat the first. */
OUTLINE void NAMED(interleave)(ptrdiff_t lanes, ptrdiff_t size, const double *from, vec *to)
{
    ptrdiff_t at = 0;
    for (; at + VL <= size; at += VL) {
        vec block[VL];
        UNROLL for (int l = 0; l < VL; l++) block[l] = load(from + (l < lanes ? l : 0) * size + at);
        transpose(block);
        UNROLL for (int l = 0; l < VL; l++) to[at + l] = block[l];
    }
    for (; at < size; at++)
        for (int l = 0; l < VL; l++) ((double *)(to + at))[l] = from[(l < lanes ? l : 0) * size + at];
}

OUTLINE void NAMED(separate)(ptrdiff_t lanes, ptrdiff_t size, const vec *from, double *to)
{
    ptrdiff_t at = 0;
    for (; at + VL <= size && lanes == VL; at += VL) {
        vec block[VL];
        UNROLL for (int l = 0; l < VL; l++) block[l] = from[at + l];
        transpose(block);
        UNROLL for (int l = 0; l < VL; l++) store(to + l * size + at, block[l]);
    }
    for (; at < size; at++)
        for (int l = 0; l < lanes; l++) to[l * size + at] = ((const double *)(from + at))[l];
}

static int NAMED(eigen_solve)(ptrdiff_t count, ptrdiff_t n, const double *matrices,
                              double *values, double *vectors, void *memory)
{
    vec *A = align(memory), *Z = A + n * n, *d = Z + n * n, *e = d + n, *w = e + n;
    for (ptrdiff_t first = 0; first < count; first += VL) {
        const ptrdiff_t lanes = count - first < VL ? count - first : VL;
        NAMED(interleave)(lanes, n * n, matrices + first * n * n, A);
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
        if (!diagonalise(n, d, e, vectors ? Z : NULL, A)) return 0;
        for (ptrdiff_t i = 0; i < n; i++) d[i] *= largest;
        NAMED(separate)(lanes, n, d, values + first * n);
        if (vectors) NAMED(separate)(lanes, n * n, Z, vectors + first * n * n);
    }
    return 1;
}

/* Column j of the factor, from row i on, in `rows` rows at once to hide the sums' latency. */
INLINE void factor_rows(const int rows, ptrdiff_t n, vec *A, ptrdiff_t i, ptrdiff_t j, vec inverse)
{
    vec rest[4];
    UNROLL for (int r = 0; r < rows; r++) rest[r] = A[(i + r) * n + j];
    for (ptrdiff_t k = 0; k < j; k++)
        UNROLL for (int r = 0; r < rows; r++) rest[r] -= A[(i + r) * n + k] * A[j * n + k];
    UNROLL for (int r = 0; r < rows; r++) A[(i + r) * n + j] = rest[r] * inverse;
}

static int NAMED(factor_stack)(ptrdiff_t count, ptrdiff_t n, const double *matrices, double shrink,
                               double asymmetry, double *factors, void *memory)
{
    vec *A = align(memory), *roots = A + n * n;
    bits sound = ~(bits){0}, uneven = {0};
    for (ptrdiff_t first = 0; first < count; first += VL) {
        const ptrdiff_t lanes = count - first < VL ? count - first : VL;
        NAMED(interleave)(lanes, n * n, matrices + first * n * n, A);
        for (ptrdiff_t i = 0; i < n; i++) {
            roots[i] = square_root(A[i * n + i]);
            for (ptrdiff_t j = 0; j < i; j++) {
                const vec gap = A[j * n + i] - A[i * n + j];
                uneven |= (bits)gap;
                sound &= (bits)(magnitude(gap) <= asymmetry * roots[i] * roots[j]);
                A[i * n + j] += 0.5 * gap, A[j * n + i] = ZERO;
            }
        }
        for (ptrdiff_t j = 0; j < n; j++) {
            vec pivot = A[j * n + j] - shrink * A[j * n + j];
            for (ptrdiff_t k = 0; k < j; k++) pivot -= A[j * n + k] * A[j * n + k];
            sound &= (bits)(pivot > 0.0);
            const vec inverse = 1.0 / (A[j * n + j] = square_root(pivot));
            ptrdiff_t i = j + 1;
            for (; i + 4 <= n; i += 4) factor_rows(4, n, A, i, j, inverse);
            for (; i < n; i++) factor_rows(1, n, A, i, j, inverse);
        }
        if (factors) NAMED(separate)(lanes, n * n, A, factors + first * n * n);
    }
    return any_lane(~sound) ? 0 : any_lane(uneven) ? 1 : 2;
}

const spd_eigensolver NAMED(spd_lanes) = {
    QUOTE(ISA), NAMED(lanes_workspace), NAMED(eigen_solve), NAMED(factor_stack),
};
