# Greedy k-means++.
#
# Needs: arrays.pxi, pass.pxi.


cdef Py_ssize_t draw(Py_ssize_t n, const double* ends, double uniform) noexcept nogil:
    """The first row whose running total exceeds this share of all."""
    cdef Py_ssize_t low = 0, high = n - 1
    while low < high:
        if ends[(low + high) // 2] > uniform * ends[n - 1]:
            high = (low + high) // 2
        else:
            low = (low + high) // 2 + 1
    return low


def seed_centres(str kernel, X, weights, uniforms):
    """For each row of `uniforms`, draw so many rows of X by squared distance, and keep the best.

    X has float64 in C order. Returns the centres, and the weighted sum of squares.
    """
    cdef Py_ssize_t i, k, t, best, n, d, K, trials
    (n, d), (K, trials) = X.shape, uniforms.shape
    centres, drawn = np.empty((K, d)), np.empty((trials, d))
    scratch = np.empty(n * (trials + 2) + trials)
    cdef Pass squares = Pass(kernel, drawn, np.full((1, d), sqrt(2)), np.zeros(trials))
    cdef spd_rows rows = squares.describe(X, None)
    cdef const double* x = doubles(X, n * d)
    cdef const double* w = NULL if weights is None else doubles(weights, n)
    cdef const double* u = doubles(uniforms, K * trials)
    cdef double* centre = doubles(centres, K * d)
    cdef double* option = doubles(drawn, trials * d)
    cdef double* nearest = doubles(scratch, len(scratch))
    cdef double* ends = nearest + n
    cdef double* totals = ends + n
    cdef double weight, total = 0
    cdef spd_outputs out
    memset(&out, 0, sizeof(out))
    out.scores = totals + trials  # minus the squared distances
    for i in range(n):
        total += 1 if w == NULL else w[i]
        nearest[i], ends[i] = INFINITY, total
    for k in range(K):
        PyErr_CheckSignals()
        for t in range(trials):
            i, totals[t] = draw(n, ends, u[k * trials + (t if k else 0)]), 0
            memcpy(option + t * d, x + i * d, d * sizeof(double))
        squares.run(&rows, &out)
        with nogil:
            for i in range(n):
                weight = 1 if w == NULL else w[i]
                for t in range(trials):
                    totals[t] += weight * min(-out.scores[i * trials + t], nearest[i])
            best, total = 0, 0
            for t in range(trials):
                best = t if totals[t] < totals[best] else best
            memcpy(centre + k * d, option + best * d, d * sizeof(double))
            for i in range(n):
                nearest[i] = min(-out.scores[i * trials + best], nearest[i])
                total += nearest[i] * (1 if w == NULL else w[i])
                ends[i] = total
    return centres, total
