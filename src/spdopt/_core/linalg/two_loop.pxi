# The two-loop recursion of L-BFGS.
#
# Needs: arrays.pxi; blas.pxi from routines.


def two_loop(
    const double[:, :, ::1] pairs,
    const double[:, :, ::1] duals,
    const double[::1] rho,
    Py_ssize_t newest,
    double gamma,
    vector,
):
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
    result = np.array(vector, dtype=np.float64)
    cdef double[::1] p = result
    cdef Py_ssize_t age, i, m = pairs.shape[0], size = p.shape[0]
    if not (
        0 <= newest < m and duals.shape[0] == rho.shape[0] == m
        and pairs.shape[1] == duals.shape[1] == 2
        and pairs.shape[2] == duals.shape[2] == size
    ):
        raise ValueError("the stored pairs do not match the vector or each other")
    cdef double[::1] a = np.empty(m)
    cdef double b
    with nogil:
        for age in range(m):
            i = (newest - age + m) % m
            a[i] = rho[i] * dot(size, &duals[i, 0, 0], &p[0])
            axpy(size, -a[i], &pairs[i, 1, 0], &p[0])
        for i in range(size):
            p[i] *= gamma
        for age in range(m - 1, -1, -1):
            i = (newest - age + m) % m
            b = rho[i] * dot(size, &duals[i, 1, 0], &p[0])
            axpy(size, a[i] - b, &pairs[i, 0, 0], &p[0])
    return result
