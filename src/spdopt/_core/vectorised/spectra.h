/* Eigendecompositions and Cholesky factors of a stack of small symmetric matrices. */
#ifndef SPDOPT_SPECTRA_H
#define SPDOPT_SPECTRA_H

#include <stddef.h>

typedef struct {
    const char *name;
    size_t (*workspace)(ptrdiff_t n); /* bytes */
    /* Reads the upper triangles of (count, n, n) matrices. Writes (count, n) values in no
     * order and, unless NULL, (count, n, n) vectors as columns. The errors are a few ulp of
     * the largest value. Returns 0 if a matrix is not finite or does not converge. */
    int (*solve)(ptrdiff_t count, ptrdiff_t n, const double *matrices, double *values,
                 double *vectors, void *memory);
    /* Factors the symmetric parts, with the diagonals multiplied by 1 - shrink; `factors` may be
     * NULL. Returns 0 if one has no factor, or its entries (i, j) and (j, i) differ by more than
     * `asymmetry` times the root of (i, i) (j, j). Else 2 if all are exactly symmetric, or 1. */
    int (*factor)(ptrdiff_t count, ptrdiff_t n, const double *matrices, double shrink,
                  double asymmetry, double *factors, void *memory);
} spd_eigensolver;

#endif
