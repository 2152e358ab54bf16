# Operations on lower Cholesky factors. Every argument has shape (..., n, n).
#
# Needs: arrays.pxi; blas.pxi from routines.


cdef struct Stack:
    double* entries
    Py_ssize_t count, n, size


cdef Stack stack(array) except *:
    """Of C-ordered float64 matrices, which the caller keeps alive."""
    shape = array.shape
    cdef Py_ssize_t axes = len(shape), n = shape[axes - 1] if axes > 1 else 0, total = array.size
    if n == 0 or shape[axes - 2] != n:
        raise ValueError(f"expected square matrices, got shape {shape}")
    cdef double* entries = doubles(array, total)
    return Stack(entries, total // (n * n), n, n * n)


cdef contiguous(array):
    return np.ascontiguousarray(array, np.float64)


cdef inline void symmetrise(Py_ssize_t n, double* A) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            A[i * n + j] = A[j * n + i] = 0.5 * (A[i * n + j] + A[j * n + i])


cdef inline void sandwich(
    Py_ssize_t n, bint solve, bint transpose, const double* L, double* A
) noexcept nogil:
    """A <- sym(T A T^T), where T is L, L^T or, if `solve`, its inverse."""
    triangular(solve, True, transpose, n, n, L, A)
    triangular(solve, False, not transpose, n, n, L, A)
    symmetrise(n, A)


def cholesky(X):
    """Factors from the lower triangles. Raises LinAlgError if one has none."""
    result = fresh(X)
    cdef Stack L = stack(result)
    cdef Py_ssize_t k = 0
    with nogil:
        while k < L.count and factor(L.n, L.entries + k * L.size):
            k += 1
    if k < L.count:
        raise LinAlgError(f"matrix {k} is not positive definite")
    return result


def is_above(A, double bound):
    """Whether every eigenvalue of these symmetric matrices is."""
    copy = fresh(A)
    cdef Stack B = stack(copy)
    cdef Py_ssize_t k, i
    for k in range(B.count):
        for i in range(B.n):
            B.entries[k * B.size + i * (B.n + 1)] -= bound
        if not factor(B.n, B.entries + k * B.size):
            return False
    return True


def definiteness(X, double shrink, double asymmetry):
    """The verdict of `factor` in spectra.h, for matrices of any size."""
    cdef Stack A = stack(X)
    scratch = np.empty(A.size)
    cdef double* B = doubles(scratch, A.size)
    cdef Py_ssize_t k, i, j, n = A.n
    cdef int verdict = 2
    cdef double gap
    with nogil:
        for k in range(A.count):
            memcpy(B, A.entries + k * A.size, A.size * sizeof(double))
            for i in range(n):
                for j in range(i):
                    gap = fabs(B[i * n + j] - B[j * n + i])
                    if gap != 0:
                        gap /= sqrt(B[i * n + i]) * sqrt(B[j * n + j])
                        verdict = min(verdict, <int>(gap <= asymmetry))
                        B[i * n + j] = (B[i * n + j] + B[j * n + i]) / 2
            for i in range(n):
                B[i * n + i] *= 1 - shrink
            if not verdict or not factor(n, B):
                verdict = 0
                break
    return verdict


def inverse(L, out=None):
    """Inverses of lower triangular matrices. Raises LinAlgError if one is singular."""
    result = copied(L, out)
    cdef Stack W = stack(result)
    cdef Py_ssize_t k = 0
    with nogil:
        while k < W.count and invert(W.n, W.entries + k * W.size):
            k += 1
    if k < W.count:
        raise LinAlgError(f"factor {k} is singular")
    return result


def congruence(L, A, bint transpose=False, bint solve=False):
    """sym(T A T^T), where T is L or L^T, or with `solve` its inverse.

    With `transpose` this maps a Euclidean gradient into the Cholesky frame, with
    `solve` a tangent vector, and with neither it maps back. The factors repeat
    if A has more leading axes than L.
    """
    L, result = contiguous(L), fresh(A)
    cdef Stack T = stack(L), B = stack(result)
    cdef Py_ssize_t k
    if B.n != T.n or T.count == 0 or B.count % T.count:
        raise ValueError(f"shapes {L.shape} and {result.shape} do not match")
    with nogil:
        for k in range(B.count):
            sandwich(
                T.n, solve, transpose, T.entries + k % T.count * T.size, B.entries + k * B.size
            )
    return result


cdef bint retract_one(
    Py_ssize_t n, const double* L, const double* A, double step, double curvature,
    double* new, double* velocity,
) noexcept nogil:
    cdef Py_ssize_t i
    if curvature:
        gram(n, n, curvature * step, A, 0, velocity)
        mirror(n, velocity)
    for i in range(n * n):
        new[i] = step * (A[i] + 0.5 * velocity[i])
        velocity[i] += A[i]
    for i in range(n):
        new[i * n + i] += 1
    if not factor(n, new):
        return False
    cdef double inverted[MEDIUM * MEDIUM]
    if n <= MEDIUM:
        memcpy(inverted, new, n * n * sizeof(double))
        invert(n, inverted)
    sandwich(n, n > MEDIUM, False, new if n > MEDIUM else inverted, velocity)
    lower_product(n, L, new)
    return True


def retract(L, A, double step, bint second_order=True):
    """The factors of L r(step A) L^T, and the curve's velocity in their frame.

    r(T) = I + T + T^2 / 2 = (I + Psi Psi^T) / 2 with Psi = I + T, or I + T if not
    `second_order`. A is symmetric. Raises LinAlgError if r(step A) has no factor.
    """
    if L.shape != A.shape:
        raise ValueError(f"shapes {L.shape} and {A.shape} do not match")
    L, A, factors, velocity = contiguous(L), contiguous(A), np.empty(L.shape), np.zeros(L.shape)
    cdef Stack old = stack(L)
    cdef double* direction = stack(A).entries
    cdef double* new = stack(factors).entries
    cdef double* V = stack(velocity).entries
    cdef Py_ssize_t k = 0, size = old.size
    with nogil:
        while k < old.count and retract_one(
            old.n, old.entries + k * size, direction + k * size, step, second_order,
            new + k * size, V + k * size,
        ):
            k += 1
    if k < old.count:
        raise LinAlgError(f"the step leaves the positive definite cone at matrix {k}")
    return factors, velocity


def transform_rows(L, rows):
    """Replace each row x of a C-ordered (n, d) array by L x, for one lower triangular L."""
    cdef Py_ssize_t n, d
    n, d = rows.shape
    cdef const double* T = doubles(L, d * d)
    cdef double* X = doubles(rows, n * d) if n else NULL
    with nogil:
        if n:
            triangular(False, False, True, n, d, T, X)


def add_scatter(rows, weights, total):
    """Add the weighted outer products of the rows, which it may overwrite, to a symmetric total."""
    cdef Py_ssize_t n, d
    n, d = rows.shape
    if n == 0:
        return
    if weights is not None:
        rows *= np.sqrt(weights)[:, None]
    cdef const double* X = doubles(rows, n * d)
    cdef double* S = doubles(total, d * d)
    with nogil:
        gram(n, d, 1, X, 1, S)
        mirror(d, S)


def squares(L, out=None, bint transpose=False):
    """L L^T, or L^T L, for lower triangular matrices, exactly symmetric."""
    result = copied(L, out)
    cdef Stack S = stack(result)
    cdef Py_ssize_t k
    with nogil:
        for k in range(S.count):
            square(S.n, transpose, S.entries + k * S.size)
    return result


def is_upper_factor(U):
    """Whether C-ordered matrices are finite and upper triangular, with a positive diagonal."""
    cdef Py_ssize_t K = len(U), d = U.shape[1], i
    cdef const double* row = doubles(U, K * d * d)
    for i in range(K * d):
        if not (row[i % d] > 0 and is_zero(i % d, row)):
            return False
        if not is_finite(d - i % d, row + i % d):
            return False
        row += d
    return True
