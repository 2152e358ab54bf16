# The two-loop recursion of L-BFGS.
#
# Needs: arrays.pxi; blas.pxi from routines.


def two_loop(pairs, duals, rho, Py_ssize_t newest, double gamma, vector):
    """Apply the inverse Hessian approximation to a vector of shape (size,).

    Parameters
    ----------
    pairs : (m, 2, size)
        A ring of steps s and gradient changes y, whose latest is at `newest`.
    duals : (m, 2, size)
        The pairs with the metric applied; `pairs` itself in an orthonormal frame.
    rho : (m,)
        1 / <s, y>.
    gamma : float
        The initial approximation is gamma times the identity.
    """
    cdef Py_ssize_t age, i, m = len(rho), size = len(vector)
    if not (0 <= newest < m and pairs.shape == duals.shape == (m, 2, size)):
        raise ValueError("the stored pairs do not match the vector or each other")
    result, scratch = fresh(vector), np.empty(m)
    cdef double* p = doubles(result, size)
    cdef double* a = doubles(scratch, m)
    cdef const double* pair = doubles(pairs, 2 * m * size)
    cdef const double* dual = doubles(duals, 2 * m * size)
    cdef const double* r = doubles(rho, m)
    with nogil:
        for age in range(m):
            i = (newest - age + m) % m
            a[i] = r[i] * dot(size, dual + 2 * i * size, p)
            axpy(size, -a[i], pair + (2 * i + 1) * size, p)
        for i in range(size):
            p[i] *= gamma
        for age in range(m - 1, -1, -1):
            i = (newest - age + m) % m
            a[i] -= r[i] * dot(size, dual + (2 * i + 1) * size, p)
            axpy(size, a[i], pair + 2 * i * size, p)
    return result
