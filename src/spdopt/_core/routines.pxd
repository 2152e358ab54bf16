# The files that routines.pyx includes document these.
from .kernel cimport spd_kernel


cdef const spd_kernel* blas_kernel() noexcept nogil
cdef double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil
cdef void axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil
cdef void triangular(
    bint solve, bint left, bint transpose, Py_ssize_t rows, Py_ssize_t columns,
    const double* L, double* B,
) noexcept nogil
cdef void gram(
    Py_ssize_t rows, Py_ssize_t columns, double a, const double* Z, double b, double* C,
) noexcept nogil
cdef bint factor(Py_ssize_t n, double* A) noexcept nogil
cdef bint invert(Py_ssize_t n, double* L) noexcept nogil


cdef inline void mirror(Py_ssize_t n, double* A) noexcept nogil:
    """Copy the lower triangle over the upper."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            A[j * n + i] = A[i * n + j]
