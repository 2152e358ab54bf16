# Row-major views of BLAS and LAPACK. A row-major lower triangle is their upper one.
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

from scipy_blas_int cimport blas_int  # generated: see meson.build


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef blas_int size = n, one = 1
    return blas.ddot(&size, <double*>x, &one, <double*>y, &one)


cdef inline void axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef blas_int size = n, one = 1
    blas.daxpy(&size, &a, <double*>x, &one, y, &one)


cdef inline void triangular(
    bint solve, bint left, bint transpose, Py_ssize_t rows, Py_ssize_t columns,
    const double* L, double* B,
) noexcept nogil:
    """B <- T B if `left`, else B T, where T is L, L^T or, if `solve`, its inverse."""
    cdef blas_int m = columns, n = rows, order = rows if left else columns
    cdef char side = b"R" if left else b"L"
    cdef char op = b"T" if transpose else b"N"
    cdef double one = 1
    if solve:
        blas.dtrsm(&side, "U", &op, "N", &m, &n, &one, <double*>L, &order, B, &m)
    else:
        blas.dtrmm(&side, "U", &op, "N", &m, &n, &one, <double*>L, &order, B, &m)


cdef inline void gram(
    Py_ssize_t rows, Py_ssize_t columns, double a, const double* Z, double b, double* C,
) noexcept nogil:
    """Lower triangle of C <- a Z^T Z + b C."""
    cdef blas_int n = columns, k = rows
    blas.dsyrk("U", "N", &n, &k, &a, <double*>Z, &n, &b, C, &n)


cdef inline bint factor(Py_ssize_t n, double* A) noexcept nogil:
    """A <- its Cholesky factor, from the lower triangle. False if there is none."""
    cdef blas_int order = n, info = 0
    cdef Py_ssize_t i, j
    lapack.dpotrf("U", &order, A, &order, &info)
    for i in range(n):
        if not A[i * n + i] - A[i * n + i] == 0:  # OpenBLAS lets NaN and infinity through
            return False
        for j in range(i + 1, n):
            A[i * n + j] = 0
    return info == 0


cdef inline bint invert(Py_ssize_t n, double* L) noexcept nogil:
    """L <- its inverse, for lower triangular L. False if it is singular."""
    cdef blas_int order = n, info = 0
    lapack.dtrtri("U", "N", &order, L, &order, &info)
    return info == 0


cdef inline void mirror(Py_ssize_t n, double* A) noexcept nogil:
    """Copy the lower triangle over the upper."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            A[j * n + i] = A[i * n + j]
