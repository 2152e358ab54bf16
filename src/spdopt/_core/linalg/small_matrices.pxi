# The routines of blas.pxi in plain loops, for matrices so small that calling BLAS costs more
# than the arithmetic.
#
# Needs: nothing.

cdef enum:
    SMALL = 10  # the largest order for which these are the faster


cdef bint small_factor(Py_ssize_t n, double* A) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double rest
    for i in range(n):
        for j in range(i + 1):
            rest = A[i * n + j]
            for k in range(j):
                rest -= A[i * n + k] * A[j * n + k]
            if j < i:
                A[i * n + j] = rest / A[j * n + j]
            elif rest > 0:
                A[i * n + i] = sqrt(rest)
            else:
                return False
    return True


cdef bint small_invert(Py_ssize_t n, Py_ssize_t stride, double* L) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(n):
        if L[i * stride + i] == 0:
            return False
        L[i * stride + i] = 1 / L[i * stride + i]
        for j in range(i):
            total = 0
            for k in range(j, i):
                total += L[i * stride + k] * L[k * stride + j]
            L[i * stride + j] = -total * L[i * stride + i]
    return True


cdef void small_triangular(
    bint solve, bint upper, Py_ssize_t n, const double* L, double* x, Py_ssize_t stride
) noexcept nogil:
    """x <- T x, where T is L, L^T if `upper`, or its inverse."""
    cdef Py_ssize_t step, i, k, down = 1 if upper else n, across = n if upper else 1
    cdef double total
    for step in range(n):
        i = step if solve != upper else n - 1 - step
        total = 0
        for k in range(i + 1 if upper else 0, n if upper else i):
            total += L[i * down + k * across] * x[k * stride]
        if solve:
            x[i * stride] = (x[i * stride] - total) / L[i * n + i]
        else:
            x[i * stride] = x[i * stride] * L[i * n + i] + total
