# The routines of blas.pxi through dgemm alone. Up to some size that is several times faster,
# zeros and all, than BLAS's triangular routines and LAPACK, and it starts no threads.
#
# Needs: dgemm from blas.pxi, small_matrices.pxi.

cdef enum:
    HALF = 32  # of MEDIUM
    LEAF = 8  # the order of the blocks that plain loops factor and invert


cdef void product(
    bint flip_A, bint flip_B, blas_int rows, blas_int columns, blas_int inner, double a,
    const double* A, blas_int lda, const double* B, blas_int ldb, double b, double* C, blas_int ldc,
) noexcept nogil:
    """C <- a A B + b C, with A or B transposed if flipped."""
    dgemm(
        "T" if flip_B else "N", "T" if flip_A else "N", &columns, &rows, &inner,
        &a, B, &ldb, A, &lda, &b, C, &ldc,
    )


cdef void copy_lower(
    Py_ssize_t n, bint transpose, const double* L, Py_ssize_t stride, double* to
) noexcept nogil:
    cdef Py_ssize_t i, j
    memset(to, 0, n * n * sizeof(double))
    for i in range(n):
        if transpose:
            for j in range(i + 1):
                to[j * n + i] = L[i * stride + j]
        else:
            memcpy(to + i * n, L + i * stride, (i + 1) * sizeof(double))


cdef void medium_triangular(
    bint left, bint transpose, Py_ssize_t n, const double* L, double* B
) noexcept nogil:
    cdef double T[MEDIUM * MEDIUM]
    cdef double old[MEDIUM * MEDIUM]
    copy_lower(n, transpose, L, n, T)
    memcpy(old, B, n * n * sizeof(double))
    if left:
        product(False, False, n, n, n, 1, T, n, old, n, 0, B, n)
    else:
        product(False, False, n, n, n, 1, old, n, T, n, 0, B, n)


cdef void medium_square(Py_ssize_t n, bint transpose, double* L) noexcept nogil:
    cdef double T[MEDIUM * MEDIUM]
    copy_lower(n, not transpose, L, n, T)
    product(True, False, n, n, n, 1, T, n, T, n, 0, L, n)


cdef bint medium_factor(Py_ssize_t n, double* A) noexcept nogil:
    """A panel of columns at a time. It leaves rubbish above the diagonal."""
    cdef double panel[LEAF * MEDIUM]  # transposed, so that the loops run along its rows
    cdef Py_ssize_t first = 0, width, height, i, j, k
    cdef double* corner
    cdef double* row
    cdef double entry
    while first < n:
        height, corner = n - first, A + first * (n + 1)
        width = min(height, <Py_ssize_t>LEAF)
        for i in range(height):
            for j in range(width):
                panel[j * height + i] = corner[i * n + j] if j <= i else 0
        if first:
            row = A + first * n
            product(False, True, width, height, first, -1, row, n, row, n, 1, panel, height)
        for j in range(width):
            row = panel + j * height
            for k in range(j):
                entry = panel[k * height + j]
                for i in range(j, height):
                    row[i] -= entry * panel[k * height + i]
            if not row[j] > 0:
                return False
            entry = 1 / sqrt(row[j])
            for i in range(j, height):
                row[i] *= entry
                corner[i * n + j] = row[i]
        first += width
    return True


cdef bint medium_invert(Py_ssize_t n, Py_ssize_t stride, double* L) noexcept nogil:
    """By halves: the lower left block becomes -W22 L21 W11."""
    if n <= LEAF:
        return small_invert(n, stride, L)
    cdef double T[HALF * HALF]
    cdef double half[HALF * HALF]
    cdef Py_ssize_t p = n // 2, q = n - p
    cdef double* below = L + p * stride
    if not (medium_invert(p, stride, L) and medium_invert(q, stride, below + p)):
        return False
    copy_lower(p, False, L, stride, T)
    product(False, False, q, p, p, 1, below, stride, T, p, 0, half, p)
    copy_lower(q, False, below + p, stride, T)
    product(False, False, q, p, q, -1, T, q, half, p, 0, below, stride)
    return True
