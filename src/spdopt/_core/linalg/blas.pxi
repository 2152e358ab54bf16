# Row-major views of SciPy's BLAS and LAPACK. A row-major lower triangle is their upper one.
#
# The routines are looked up on import. The build therefore needs no SciPy, and serves every
# version of it, with BLAS integers of 32 or of 64 bits.
#
# Needs: small_matrices.pxi and medium_matrices.pxi, to which it hands those sizes.


cdef extern from *:
    """
    /* On a little-endian machine, a pointer to 64 bits also points to the same 32-bit number. */
    #if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    typedef int blas_int;
    #else
    typedef long long blas_int;
    #endif
    """
    ctypedef long long blas_int

ctypedef const char* Flag
ctypedef const blas_int* Count
ctypedef const double* Input

ctypedef double (*Dot)(Count, Input, Count, Input, Count) noexcept nogil
ctypedef void (*Axpy)(Count, Input, Input, Count, double*, Count) noexcept nogil
ctypedef void (*Triangular)(
    Flag, Flag, Flag, Flag, Count, Count, Input, Input, Count, double*, Count
) noexcept nogil
ctypedef void (*Syrk)(
    Flag, Flag, Count, Count, Input, Input, Count, Input, double*, Count
) noexcept nogil
ctypedef void (*Gemm)(
    Flag, Flag, Count, Count, Count, Input, Input, Count, Input, Count, Input, double*, Count
) noexcept nogil
ctypedef void (*Gemv)(
    Flag, Count, Count, Input, Input, Count, Input, Count, Input, double*, Count
) noexcept nogil
ctypedef void (*Trmv)(Flag, Flag, Flag, Count, Input, Count, double*, Count) noexcept nogil
ctypedef void (*Potrf)(Flag, Count, double*, Count, blas_int*) noexcept nogil
ctypedef void (*Trtri)(Flag, Flag, Count, double*, Count, blas_int*) noexcept nogil


cdef void* routine(module, str name) except NULL:
    capsule = LowLevelCallable.from_cython(module, name).function
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Dot ddot = <Dot>routine(cython_blas, "ddot")
cdef Axpy daxpy = <Axpy>routine(cython_blas, "daxpy")
cdef Triangular dtrsm = <Triangular>routine(cython_blas, "dtrsm")
cdef Triangular dtrmm = <Triangular>routine(cython_blas, "dtrmm")
cdef Syrk dsyrk = <Syrk>routine(cython_blas, "dsyrk")
cdef Gemm dgemm = <Gemm>routine(cython_blas, "dgemm")
cdef Gemv dgemv = <Gemv>routine(cython_blas, "dgemv")
cdef Trmv dtrmv = <Trmv>routine(cython_blas, "dtrmv")
cdef Potrf dlauum = <Potrf>routine(cython_lapack, "dlauum")
cdef Potrf dpotrf = <Potrf>routine(cython_lapack, "dpotrf")
cdef Trtri dtrtri = <Trtri>routine(cython_lapack, "dtrtri")


cdef enum:
    PANEL = 96


cdef double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef blas_int size = n, one = 1
    return ddot(&size, x, &one, y, &one)


cdef inline double row_dot(Py_ssize_t d, const double* a, const double* b) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t j
    for j in range(0, d - 3, 4):
        s0 += a[j] * b[j]
        s1 += a[j + 1] * b[j + 1]
        s2 += a[j + 2] * b[j + 2]
        s3 += a[j + 3] * b[j + 3]
    for j in range(d - d % 4, d):
        s0 += a[j] * b[j]
    return (s0 + s2) + (s1 + s3)


cdef void axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef blas_int size = n, one = 1
    daxpy(&size, &a, x, &one, y, &one)


cdef bint is_zero(Py_ssize_t n, const double* x) noexcept nogil:
    cdef Py_ssize_t j
    cdef uint64_t entry, seen = 0
    for j in range(n):
        memcpy(&entry, x + j, sizeof(entry))
        seen |= entry
    return seen << 1 == 0  # whatever the sign


cdef bint is_finite(Py_ssize_t n, const double* x) noexcept nogil:
    cdef Py_ssize_t j
    cdef uint64_t entry, seen = 0
    cdef double gap
    for j in range(n):
        gap = x[j] - x[j]
        memcpy(&entry, &gap, sizeof(entry))
        seen |= entry
    return seen << 1 == 0


cdef void multiply(
    bint transpose, Py_ssize_t rows, Py_ssize_t columns, const double* A, const double* x, double* y
) noexcept nogil:
    """y <- A x, or A^T x."""
    cdef blas_int m = columns, n = rows, step = 1
    cdef double one = 1, zero = 0
    dgemv("N" if transpose else "T", &m, &n, &one, A, &m, x, &step, &zero, y, &step)


cdef void times_upper(Py_ssize_t n, const double* U, double* x) noexcept nogil:
    """x <- U^T x, for upper triangular U."""
    cdef blas_int order = n, step = 1
    dtrmv("L", "N", "N", &order, U, &order, x, &step)


cdef bint is_identity(Py_ssize_t n, const double* L) noexcept nogil:
    """For lower triangular L. Starts whiten by it, and then need no products."""
    cdef Py_ssize_t i
    for i in range(n):
        if L[i * n + i] != 1 or not is_zero(i, L + i * n):
            return False
    return True


cdef void lower_product(Py_ssize_t n, const double* L, double* B) noexcept nogil:
    """B <- L B for lower triangular B, in panels that skip its zeros."""
    cdef blas_int order = n, rows, columns
    cdef double one = 1
    cdef Py_ssize_t panel, corner
    if n <= PANEL:
        triangular(False, True, False, n, n, L, B)
        return
    for panel in range((n + PANEL - 1) // PANEL):
        rows, corner = n - panel * PANEL, panel * PANEL * (n + 1)
        columns = min(rows, <blas_int>PANEL)
        dtrmm("R", "U", "N", "N", &columns, &rows, &one, L + corner, &order, B + corner, &order)


cdef void reverse(Py_ssize_t n, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // 2):
        x[i], x[n - 1 - i] = x[n - 1 - i], x[i]


cdef void square(Py_ssize_t n, bint transpose, double* L) noexcept nogil:
    """L <- L L^T, or L^T L, for lower triangular L."""
    cdef blas_int order = n, info = 0
    if n <= MEDIUM:
        medium_square(n, transpose, L)
    elif transpose:
        dlauum("U", &order, L, &order, &info)
    else:  # LAPACK has this product only with rows and columns reversed
        reverse(n * n, L)
        dlauum("L", &order, L, &order, &info)
        reverse(n * n, L)
    mirror(n, L)


cdef void triangular(
    bint solve, bint left, bint transpose, Py_ssize_t rows, Py_ssize_t columns,
    const double* L, double* B,
) noexcept nogil:
    """B <- T B if `left`, else B T, where T is L, L^T or, if `solve`, its inverse."""
    cdef blas_int m = columns, n = rows, order = rows if left else columns
    cdef char side = b"R" if left else b"L"
    cdef char op = b"T" if transpose else b"N"
    cdef double one = 1
    cdef Py_ssize_t i
    if rows * columns <= SMALL * SMALL and order <= SMALL:
        for i in range(columns if left else rows):
            if left:
                small_triangular(solve, transpose, order, L, B + i, columns)
            else:
                small_triangular(solve, not transpose, order, L, B + i * columns, 1)
    elif left and columns == 1 and not solve:
        dtrmv("U", "N" if transpose else "T", "N", &order, L, &order, B, &m)
    elif rows == columns <= MEDIUM and not solve:
        medium_triangular(left, transpose, order, L, B)
    elif solve:
        dtrsm(&side, "U", &op, "N", &m, &n, &one, L, &order, B, &m)
    else:
        dtrmm(&side, "U", &op, "N", &m, &n, &one, L, &order, B, &m)


cdef void gram(
    Py_ssize_t rows, Py_ssize_t columns, double a, const double* Z, double b, double* C,
) noexcept nogil:
    """At least the lower triangle of C <- a Z^T Z + b C."""
    cdef blas_int n = columns, k = rows
    if rows == columns <= MEDIUM and b == 0:
        product(True, False, n, n, n, a, Z, n, Z, n, 0, C, n)
    else:
        dsyrk("U", "N", &n, &k, &a, Z, &n, &b, C, &n)


cdef bint factor(Py_ssize_t n, double* A) noexcept nogil:
    """A <- its Cholesky factor, from the lower triangle. False if there is none."""
    cdef blas_int order = n, info = 0
    cdef Py_ssize_t i, j
    if n <= SMALL:
        info = not small_factor(n, A)
    elif n <= MEDIUM:
        info = not medium_factor(n, A)
    else:
        dpotrf("U", &order, A, &order, &info)
    for i in range(n):
        if not A[i * n + i] - A[i * n + i] == 0:  # OpenBLAS lets NaN and infinity through
            return False
        for j in range(i + 1, n):
            A[i * n + j] = 0
    return info == 0


cdef bint invert(Py_ssize_t n, double* L) noexcept nogil:
    """L <- its inverse, for lower triangular L. False if it is singular."""
    cdef blas_int order = n, info = 0
    if n <= SMALL:
        return small_invert(n, n, L)
    if n <= MEDIUM:
        return medium_invert(n, n, L)
    dtrtri("U", "N", &order, L, &order, &info)
    return info == 0
