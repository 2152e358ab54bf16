# The mixture pass of pass.h on blocked BLAS: for large d, and for every compiler.
#
# Needs: blas.pxi, blas_missing.pxi, blas_stages.pxi.


cdef struct Block:
    Py_ssize_t capacity, n  # rows: at most, and now
    Py_ssize_t columns  # of a table: K, and one for a background
    double* x  # (n, d)
    double* scratch  # (n, d)
    double* r  # a table: log densities, then responsibilities
    double* u  # a table, for Hessian products or Student's t
    double* logs  # a table, for Student's t
    double* z  # (K, capacity, d): whitened rows; one slice serves a diagonal model
    double* basis  # (d, d), for rows with missing entries


cdef Py_ssize_t block_rows(const spd_model* m) noexcept nogil:
    """Enough rows for BLAS to reach its speed, and few enough to stay in the cache."""
    return 1 if m.transposed else max(128, min(512, (1 << 19) // (m.K * m.d)))


cdef size_t workspace(const spd_model* m) noexcept nogil:
    cdef Py_ssize_t slices = 1 if m.diagonal else m.K
    cdef Py_ssize_t basis = m.d * m.d if m.has_missing and not m.diagonal else 0
    return (block_rows(m) * ((2 + slices) * m.d + 3 * (m.K + 1)) + basis) * sizeof(double)


cdef void load(
    Block* b, const spd_model* m, const spd_rows* rows, int64_t start
) noexcept nogil:
    cdef Py_ssize_t i, j, d = m.d
    cdef const char* row
    for i in range(b.n):
        row = rows.data + (start + i) * rows.row_stride
        if rows.is_float32:
            for j in range(d):
                b.x[i * d + j] = (<const float*>(row + j * rows.column_stride))[0]
        else:
            for j in range(d):
                b.x[i * d + j] = (<const double*>(row + j * rows.column_stride))[0]
        if rows.weights != NULL and rows.weights[start + i] == 0:
            # A weightless row moves to a mean, where it cannot overflow; NaN stays NaN.
            for j in range(d):
                if isfinite(b.x[i * d + j]):
                    b.x[i * d + j] = m.means[j]


cdef double* whiten(Block* b, const spd_model* m, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t i, j, d = m.d
    cdef const double* mean = m.means + k * d
    cdef const double* W = m.whiten + k * m.whiten_stride
    cdef double* z = b.z if m.diagonal else b.z + k * b.capacity * d
    if m.diagonal:
        for i in range(b.n):
            for j in range(d):
                z[i * d + j] = (b.x[i * d + j] - mean[j]) * W[j]
        if m.has_missing:
            clear_missing(b, d, z)
    else:
        for i in range(b.n):
            for j in range(d):
                z[i * d + j] = b.x[i * d + j] - mean[j]
            if m.transposed:
                times_upper(d, W, z + i * d)
        if m.has_missing:
            clear_missing(b, d, z)
        if not m.transposed:
            triangular(False, False, True, b.n, d, W, z)
    return z


cdef void densities(Block* b, const spd_model* m, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t i, j, d = m.d
    cdef double* z = whiten(b, m, k)
    for i in range(b.n):
        b.r[i * b.columns + k] = m.offset[k] - 0.5 * row_dot(d, z + i * d, z + i * d)
    if m.has_missing:
        marginalise(b, m, k, z)
    if m.u0 == NULL:
        return
    if m.diagonal:
        for i in range(b.n):
            for j in range(d):
                b.scratch[i * d + j] = z[i * d + j] * m.u2[k * d + j]
    else:
        memcpy(b.scratch, z, b.n * d * sizeof(double))
        triangular(False, False, True, b.n, d, m.u2 + k * d * d, b.scratch)
    for i in range(b.n):
        b.u[i * b.columns + k] = (
            m.u0[k]
            + row_dot(d, z + i * d, m.u1 + k * d)
            + row_dot(d, z + i * d, b.scratch + i * d)
        )


cdef double normalise(
    Block* b, const spd_model* m, const spd_rows* rows, const spd_outputs* out,
    int64_t start,
) noexcept nogil:
    """Turn log densities into the moments' weights. Returns the log-likelihood."""
    cdef Py_ssize_t i, k, label, K = b.columns
    cdef double best, total, weight, mean, likelihood = 0
    cdef double cutoff = SPD_SUM_CUTOFF
    cdef double* r
    if out.probabilities != NULL:
        cutoff = SPD_PROBABILITY_CUTOFF
    for i in range(b.n):
        r = b.r + i * K
        label = 0
        for k in range(1, K):
            if r[k] > r[label]:
                label = k
        best, total = r[label], 0
        for k in range(K):
            r[k] = exp(r[k] - best) if r[k] - best > cutoff else 0
            total += r[k]
        best += log(total)
        weight = 1 if rows.weights == NULL else rows.weights[start + i]
        if m.has_missing and out.probabilities == NULL and is_empty(m.d, b.x + i * m.d):
            weight = 0
        likelihood += weight * best
        if m.u0 != NULL:
            mean = row_dot(K, r, b.u + i * K) / total
            for k in range(K):
                r[k] *= b.u[i * K + k] - mean
        weight /= total
        for k in range(K):
            r[k] *= weight
        if out.labels != NULL:
            out.labels[start + i] = label
        if out.log_density != NULL:
            out.log_density[start + i] = best
    if out.probabilities != NULL:
        memcpy(out.probabilities + start * K, b.r, b.n * K * sizeof(double))
    return likelihood


cdef void diagonal_moments(
    Block* b, const spd_model* m, const spd_outputs* out, Py_ssize_t k
) noexcept nogil:
    cdef Py_ssize_t i, j, d = m.d
    cdef double* z = whiten(b, m, k)
    cdef double r
    for i in range(b.n):
        r = b.r[i * b.columns + k]
        if r != 0:
            out.counts[k] += r
            for j in range(d):
                out.first[k * d + j] += r * z[i * d + j]
                out.second[k * m.whiten_stride + j] += r * z[i * d + j] * z[i * d + j]


cdef void full_moments(
    Block* b, const spd_model* m, const spd_outputs* out, Py_ssize_t k, double sign
) noexcept nogil:
    """Add the rows whose weight has this sign: a symmetric update needs square roots."""
    cdef Py_ssize_t i, j, kept = 0, d = m.d
    cdef double* z = b.z + k * b.capacity * d
    cdef double r, root
    for i in range(b.n):
        r = b.r[i * b.columns + k]
        if r * sign > 0:
            root = sqrt(r * sign)
            out.counts[k] += r
            for j in range(d):
                out.first[k * d + j] += r * z[i * d + j]
                b.scratch[kept * d + j] = root * z[i * d + j]
            kept += 1
    if kept:
        gram(kept, d, sign, b.scratch, 1, out.second + k * m.whiten_stride)


cdef double run(
    const spd_model* m, const spd_rows* rows, const spd_outputs* out, void* memory
) noexcept nogil:
    cdef Py_ssize_t k, d = m.d, K = m.K, count = K if m.whiten_stride else 1
    cdef int64_t start = 0
    cdef double likelihood = 0
    cdef Block b
    b.capacity = block_rows(m)
    b.x = <double*>memory
    b.scratch = b.x + b.capacity * d
    b.r = b.scratch + b.capacity * d
    b.columns = K + (m.background != NULL)
    b.u = b.r + b.capacity * b.columns
    b.logs = b.u + b.capacity * b.columns
    b.z = b.logs + b.capacity * b.columns
    b.basis = b.z + (1 if m.diagonal else K) * b.capacity * d
    if out.counts != NULL:
        memset(out.counts, 0, K * sizeof(double))
        memset(out.first, 0, K * d * sizeof(double))
        memset(out.second, 0, count * d * (1 if m.diagonal else d) * sizeof(double))
        if m.df != NULL:
            memset(out.tails, 0, 2 * K * sizeof(double))

    while start < rows.n:
        b.n = min(b.capacity, rows.n - start)
        load(&b, m, rows, start)
        for k in range(K):
            densities(&b, m, k)
        if m.df != NULL:
            link_tails(&b, m)
        if rows.responsibilities != NULL:
            load_responsibilities(&b, m, rows, start)
        else:
            restrict_scores(&b, m, rows, start)
            if out.scores != NULL:
                memcpy(out.scores + start * b.columns, b.r, b.n * b.columns * sizeof(double))
            likelihood += normalise(&b, m, rows, out, start)
        if m.df != NULL and out.counts != NULL:
            weigh_tails(&b, m, out.tails)
        for k in range(K if out.counts != NULL else 0):
            if m.diagonal:
                diagonal_moments(&b, m, out, k)
            else:
                full_moments(&b, m, out, k, 1)
                if m.u0 != NULL:
                    full_moments(&b, m, out, k, -1)
            if m.has_missing:
                add_uncertainty(&b, m, out, k)
        start += b.n

    if out.counts != NULL and not m.diagonal:
        for k in range(count):
            mirror(d, out.second + k * d * d)
    return likelihood


cdef spd_kernel KERNEL
KERNEL.name = b"blas"
KERNEL.workspace = workspace
KERNEL.run = run


cdef const spd_kernel* blas_kernel() noexcept nogil:
    return &KERNEL
