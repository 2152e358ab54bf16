# Operations on lower Cholesky factors. Every argument has shape (..., n, n).
#
# Needs: arrays.pxi; blas.pxi from routines.


cdef stack(array):
    """As shape (k, n, n): a view, if the array is C-ordered float64."""
    array = np.ascontiguousarray(array, dtype=np.float64)
    cdef Py_ssize_t n = array.shape[array.ndim - 1]
    if array.ndim < 2 or array.shape[array.ndim - 2] != n or n == 0:
        raise ValueError(f"expected square matrices, got shape {array.shape}")
    return array.reshape(-1, n, n)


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
    cdef double[:, :, ::1] L = stack(result)
    cdef Py_ssize_t k = 0
    with nogil:
        while k < L.shape[0] and factor(L.shape[1], &L[k, 0, 0]):
            k += 1
    if k < L.shape[0]:
        raise LinAlgError(f"matrix {k} is not positive definite")
    return result


def is_above(A, double bound):
    """Whether every eigenvalue of these symmetric matrices is."""
    cdef double[:, :, ::1] B = stack(fresh(A))
    cdef Py_ssize_t k, i
    for k in range(B.shape[0]):
        for i in range(B.shape[1]):
            B[k, i, i] -= bound
        if not factor(B.shape[1], &B[k, 0, 0]):
            return False
    return True


def inverse(L, out=None):
    """Inverses of lower triangular matrices. Raises LinAlgError if one is singular."""
    result = copied(L, out)
    cdef double[:, :, ::1] W = stack(result)
    cdef Py_ssize_t k = 0
    with nogil:
        while k < W.shape[0] and invert(W.shape[1], &W[k, 0, 0]):
            k += 1
    if k < W.shape[0]:
        raise LinAlgError(f"factor {k} is singular")
    return result


def congruence(L, A, bint transpose=False, bint solve=False):
    """sym(T A T^T), where T is L or L^T, or with `solve` its inverse.

    With `transpose` this maps a Euclidean gradient into the Cholesky frame, with
    `solve` a tangent vector, and with neither it maps back. The factors repeat
    if A has more leading axes than L.
    """
    result = fresh(A)
    cdef const double[:, :, ::1] T = stack(L)
    cdef double[:, :, ::1] B = stack(result)
    cdef Py_ssize_t k, n = T.shape[1]
    if B.shape[1] != n or T.shape[0] == 0 or B.shape[0] % T.shape[0]:
        raise ValueError(f"shapes {L.shape} and {result.shape} do not match")
    with nogil:
        for k in range(B.shape[0]):
            sandwich(n, solve, transpose, &T[k % T.shape[0], 0, 0], &B[k, 0, 0])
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
    factors, velocity = np.empty(L.shape), np.zeros(L.shape)
    cdef const double[:, :, ::1] old = stack(L), direction = stack(A)
    cdef double[:, :, ::1] new = stack(factors), V = stack(velocity)
    cdef Py_ssize_t k = 0, n = old.shape[1]
    with nogil:
        while k < old.shape[0] and retract_one(
            n, &old[k, 0, 0], &direction[k, 0, 0], step, second_order,
            &new[k, 0, 0], &V[k, 0, 0],
        ):
            k += 1
    if k < old.shape[0]:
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
    cdef double[:, :, ::1] S = stack(result)
    cdef Py_ssize_t k
    with nogil:
        for k in range(S.shape[0]):
            square(S.shape[1], transpose, &S[k, 0, 0])
    return result


def is_upper_factor(U):
    """Whether C-ordered (K, d, d) matrices are upper triangular, with no negative diagonal."""
    cdef Py_ssize_t K = len(U), d = U.shape[1], i
    cdef const double* row = doubles(U, K * d * d)
    for i in range(K * d):
        if row[i % d] < 0 or not is_zero(i % d, row):
            return False
        row += d
    return True
