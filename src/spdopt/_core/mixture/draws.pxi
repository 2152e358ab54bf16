# Random draws of a row's missing entries, given the others.
#
# Needs: arrays.pxi.
#
# A component whitens a row as z = W (x - mean). Let Q R be the columns of W for the missing
# entries, and z0 the whitened row with those at their mean. Given the rest, they are
# mean + R^-1 (noise - Q^T z0).


cdef struct Holes:
    Py_ssize_t d, count
    int64_t* columns
    double* Q  # (count, d), a column in each row
    double* R  # (count, d), upper triangular
    double* z  # (d,)
    double* centre  # (count,): -Q^T z0


cdef double remove_along(Py_ssize_t d, const double* unit, double* vector) noexcept nogil:
    cdef Py_ssize_t j
    cdef double along = 0
    for j in range(d):
        along += unit[j] * vector[j]
    for j in range(d):
        vector[j] -= along * unit[j]
    return along


cdef void factor_holes(
    Holes* h, const double* row, const double* mean, const double* W
) noexcept nogil:
    """By modified Gram-Schmidt."""
    cdef Py_ssize_t i, j, a, b, d = h.d
    cdef double length
    cdef double* q
    for i in range(d):
        h.z[i] = 0
        for j in range(i + 1):
            if isfinite(row[j]):
                h.z[i] += W[i * d + j] * (row[j] - mean[j])
    for a in range(h.count):
        q, length = h.Q + a * d, 0
        for i in range(d):
            q[i] = W[i * d + h.columns[a]] if i >= h.columns[a] else 0
        for b in range(a):
            h.R[b * d + a] = remove_along(d, h.Q + b * d, q)
        for i in range(d):
            length += q[i] * q[i]
        h.R[a * d + a] = length = sqrt(length)
        for i in range(d):
            q[i] /= length
        h.centre[a] = -remove_along(d, q, h.z)


cdef void solve_holes(const Holes* h, double* noise) noexcept nogil:
    """In place, from noise to offsets from the mean."""
    cdef Py_ssize_t a, b
    cdef double total
    for a in range(h.count - 1, -1, -1):
        total = noise[h.columns[a]] + h.centre[a]
        for b in range(a + 1, h.count):
            total -= h.R[a * h.d + b] * noise[h.columns[b]]
        noise[h.columns[a]] = total / h.R[a * h.d + a]


cdef Py_ssize_t component_at(Py_ssize_t K, const double* shares, double noise) noexcept nogil:
    cdef Py_ssize_t k, last = 0
    cdef double left = erfc(noise / sqrt(2)) / 2
    for k in range(K):
        if shares[k] > 0:
            last, left = k, left - shares[k]
            if left <= 0:
                break
    return last


def draw_missing(rows, probabilities, means, whiten, draws):
    """Turn standard normal noise into completed rows, in place.

    `rows` is (n, d) with NaN for the missing entries, and `probabilities` is (n, K). `whiten` is
    as for `Pass`. `draws` is (n, n_draws, d + 1), and the last column chooses the component.
    """
    cdef Py_ssize_t n = len(rows), K = len(means), d = means.shape[1], n_draws = draws.shape[1]
    cdef bint diagonal = whiten.ndim == 2
    cdef Py_ssize_t size = d if diagonal else d * d, stride = 0 if len(whiten) == 1 else size
    cdef const double* X = doubles(rows, n * d)
    cdef const double* shares = doubles(probabilities, n * K)
    cdef const double* centres = doubles(means, K * d)
    cdef const double* W = doubles(whiten, size + (K - 1) * stride)
    cdef double* out = doubles(draws, n * n_draws * (d + 1))
    columns, space = np.empty(d, INDEX), np.empty(2 * size + 2 * d)
    cdef Holes h
    h.d, h.columns, h.Q = d, integers(columns, d), doubles(space, len(space))
    h.R, h.z, h.centre = h.Q + size, h.Q + 2 * size, h.Q + 2 * size + d
    cdef Py_ssize_t i, j, k, factored, _
    with nogil:
        for i in range(n):
            h.count, factored = 0, -1
            for j in range(d):
                if not isfinite(X[j]):
                    h.columns[h.count] = j
                    h.count += 1
            for _ in range(n_draws):
                k = component_at(K, shares + i * K, out[d])
                if h.count and not diagonal:
                    if k != factored:
                        factor_holes(&h, X, centres + k * d, W + k * stride)
                    factored = k
                    solve_holes(&h, out)
                for j in range(d):
                    if isfinite(X[j]):
                        out[j] = X[j]
                    elif diagonal:
                        out[j] = centres[k * d + j] + out[j] / W[k * stride + j]
                    else:
                        out[j] += centres[k * d + j]
                out += d + 1
            X += d
