# Covariances whose volumes, shapes or orientations are equal (Celeux & Govaert 1995).
#
# All is done by plane rotations of the factors' rows, which keep the digits of narrow directions
# whatever the columns' units. A matrix of axes has a direction in each row.
#
# Needs: blas.pxi, m_step.pxi.

cdef enum:
    MOST_SWEEPS = 40  # of rotations, which converge in ten; and of volumes against a shape


cdef inline void rotate(Py_ssize_t d, double* x, double* y, double c, double s) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(d):
        x[j], y[j] = c * x[j] + s * y[j], c * y[j] - s * x[j]


cdef void lower_factor(Py_ssize_t d, Py_ssize_t width, double* G, double* L) noexcept nogil:
    """L <- the Cholesky factor of G G^T, by modified Gram-Schmidt. It uses up G."""
    cdef Py_ssize_t i, j, at
    cdef double along
    memset(L, 0, d * d * sizeof(double))
    for i in range(d):
        for j in range(i):
            along = L[i * d + j] = row_dot(width, G + i * width, G + j * width)
            for at in range(width):
                G[i * width + at] -= along * G[j * width + at]
        along = L[i * d + i] = sqrt(row_dot(width, G + i * width, G + i * width))
        for at in range(width):
            G[i * width + at] /= along


cdef void set_identity(Py_ssize_t d, double* A) noexcept nogil:
    cdef Py_ssize_t j
    memset(A, 0, d * d * sizeof(double))
    for j in range(d):
        A[j * d + j] = 1


cdef void along_axes(Py_ssize_t d, const double* axes, const double* F, double* G) noexcept nogil:
    memcpy(G, axes, d * d * sizeof(double))
    triangular(False, False, False, d, d, F, G)


cdef void find_axes(Py_ssize_t d, const double* F, double* axes, double* G) noexcept nogil:
    """Turn the axes into eigenvectors of F F^T, widest first (Hestenes). G gets F along them."""
    cdef Py_ssize_t i, j
    cdef double a, b, cross, t, c
    cdef bint turned
    along_axes(d, axes, F, G)
    for _ in range(MOST_SWEEPS):
        turned = False
        for i in range(d):
            a = row_dot(d, G + i * d, G + i * d)
            for j in range(i + 1, d):
                b, cross = row_dot(d, G + j * d, G + j * d), row_dot(d, G + i * d, G + j * d)
                if fabs(cross) > d * EPS * sqrt(a) * sqrt(b):
                    t = (a - b) / (2 * cross)
                    t = copysign(1, t) / (fabs(t) + hypot(1, t))
                    c, a, b, turned = 1 / sqrt(1 + t * t), a + t * cross, b - t * cross, True
                    rotate(d, G + i * d, G + j * d, c, c * t)
                    rotate(d, axes + i * d, axes + j * d, c, c * t)
                if b > a * (1 + 4 * d * EPS):
                    a, turned = b, True
                    rotate(d, G + i * d, G + j * d, 0, 1)
                    rotate(d, axes + i * d, axes + j * d, 0, 1)
        if not turned:
            return


cdef double log_volume(Py_ssize_t d, Py_ssize_t stride, const double* values) noexcept nogil:
    """The mean of their logs."""
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(d):
        total += log(values[j * stride])
    return total / d


cdef void pooled_factor(const Constraint* c, const double* F, double* L, double* G) noexcept nogil:
    """Of a sum of the shapes, whose uneven weights keep their differences from cancelling."""
    cdef Py_ssize_t k, i, j, K = c.K, d = c.d
    cdef double weight
    for k in range(K):
        weight = sqrt(c.counts[k] * (2 + sin(k))) / exp(log_volume(d, d + 1, F + k * d * d))
        for i in range(d):
            for j in range(d):
                G[(i * K + k) * d + j] = weight * F[(k * d + i) * d + j]
    lower_factor(d, K * d, G, L)


cdef double fit_variances(
    const Constraint* c, const double* spreads, double* variances, double* volumes
) noexcept nogil:
    """Along fixed axes, on which the rows have these spreads. Returns the mean log volume."""
    cdef Py_ssize_t k, j, K = c.K, d = c.d
    cdef double new, change, volume = 0, total = 0, cost = 0
    cdef double* shape = volumes + K
    for k in range(K):
        volumes[k] = exp(log_volume(d, 1, spreads + k * d))
        volume, total = volume + c.counts[k] * volumes[k], total + c.counts[k]
    for _ in range(MOST_SWEEPS if c.equal_shape else 0):
        memset(shape, 0, d * sizeof(double))
        for k in range(K):
            volumes[k] = 1 if c.equal_volume else volumes[k]
            for j in range(d):
                shape[j] += c.counts[k] / total * spreads[k * d + j] / volumes[k]
        change = 0
        for k in range(0 if c.equal_volume else K):
            new = 0
            for j in range(d):
                new += spreads[k * d + j] / shape[j] / d
            change, volumes[k] = max(change, fabs(new / volumes[k] - 1)), new
        if change < 1e-9:
            break
    for k in range(K):
        new = volume / total / volumes[k] if c.equal_volume else 1
        for j in range(d):
            variances[k * d + j] = (
                volumes[k] * shape[j] if c.equal_shape else new * spreads[k * d + j]
            )
        cost += c.counts[k] / total * log_volume(d, 1, variances + k * d)
    return cost


cdef void turn_common_axes(
    const Constraint* c, const double* variances, double* axes, double* G
) noexcept nogil:
    """One sweep of the best rotation in each plane, as in Flury & Gautschi's algorithm."""
    cdef Py_ssize_t i, j, k, d = c.d
    cdef double weight, gap, cross, angle, cosine, sine
    cdef double* x
    cdef double* y
    for i in range(d):
        for j in range(i + 1, d):
            gap = cross = 0
            for k in range(c.K):
                x, y = G + (k * d + i) * d, G + (k * d + j) * d
                weight = c.counts[k] * (1 / variances[k * d + j] - 1 / variances[k * d + i])
                gap += weight * (row_dot(d, x, x) - row_dot(d, y, y))
                cross += weight * 2 * row_dot(d, x, y)
            angle = atan2(cross, gap) / 2
            cosine, sine = cos(angle), sin(angle)
            rotate(d, axes + i * d, axes + j * d, cosine, sine)
            for k in range(c.K):
                rotate(d, G + (k * d + i) * d, G + (k * d + j) * d, cosine, sine)


cdef void constrain(
    const Constraint* c, double* F, const double* previous, double* work
) noexcept nogil:
    """Replace the factors by those that obey the constraint, and fit their covariances best.

    Common axes are sought from those of `previous`, so the result is no worse than that.
    `work` has room for 2 (K + 1) factors, and 2 K + 1 rows, and K numbers.
    """
    cdef Py_ssize_t k, i, j, turn, K = c.K, d = c.d, size = d if c.diagonal else d * d
    cdef bint turns = not c.diagonal and (c.equal_axes or c.equal_shape)
    cdef double* G = work
    cdef double* axes = G + (K + 1) * size
    cdef double* spreads = axes + (K + 1) * size
    cdef double* variances = spreads + K * d
    cdef double* own
    cdef double first = 0, before, scale, cost = 0
    if turns and c.equal_axes:
        set_identity(d, axes)
        for i in range(2):  # where the previous covariances leave a choice, the new ones make it
            pooled_factor(c, previous if i else F, axes + size, G)
            find_axes(d, axes + size, axes, G)
    for k in range(K if turns else 0):
        if c.equal_axes:
            along_axes(d, axes, F + k * size, G + k * size)
        else:
            set_identity(d, axes + k * size)
            find_axes(d, F + k * size, axes + k * size, G + k * size)
    for turn in range(c.sweeps + 1):
        for i in range(K * d):
            spreads[i] = (
                row_dot(d, G + i * d, G + i * d) if turns
                else F[i if c.diagonal else i * d + i % d] ** 2
            )
        before, cost = cost, fit_variances(c, spreads, variances, variances + K * d)
        first = first if turn else cost
        if not (turns and c.equal_axes) or turn == c.sweeps:
            break
        if turn and before - cost <= c.tolerance * (first - cost):
            break
        turn_common_axes(c, variances, axes, G)
    for k in range(K):
        own = axes + (0 if c.equal_axes else k * size)
        for j in range(d):
            scale = sqrt(variances[k * d + j] / (1 if turns else spreads[k * d + j]))
            for i in range(1 if c.diagonal else d):
                if turns:
                    G[i * d + j] = own[j * d + i] * scale
                else:
                    F[k * size + i * d + j] *= scale
        if turns:
            lower_factor(d, d, G, F + k * size)
