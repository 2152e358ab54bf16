# The stages of blas_pass.pxi that a plain Gaussian mixture skips. They are those of tile_stages.h.
#
# Needs: blas_missing.pxi, the structure Block of blas_pass.pxi.


cdef void link_tails(Block* b, const spd_model* m) noexcept nogil:
    cdef Py_ssize_t i, k, at, absent, d = m.d
    cdef double peak, power, x
    for i in range(b.n):
        absent = count_missing(d, b.x + i * d) if m.has_missing else 0
        for k in range(m.K):
            at, peak, power = i * b.columns + k, m.peaks[k], m.df[k] + d - absent
            if m.has_missing:
                peak += b.logs[at] + m.by_missing[2 * k * (d + 1) + absent]
            x = -2 * b.r[at] / m.df[k]
            b.logs[at], b.u[at] = log1p(x), power / m.df[k] / (1 + x)
            b.r[at] = peak - power / 2 * b.logs[at]


cdef void weigh_tails(Block* b, const spd_model* m, double* sums) noexcept nogil:
    cdef Py_ssize_t i, k, at, absent, d = m.d
    cdef double share, term
    for i in range(b.n):
        absent = count_missing(d, b.x + i * d) if m.has_missing else 0
        for k in range(m.K):
            at = i * b.columns + k
            share, term = b.r[at], b.logs[at] + b.u[at]
            if m.has_missing:
                term += m.by_missing[(2 * k + 1) * (d + 1) + absent]
            sums[k] += share
            sums[m.K + k] += share * term
            b.r[at], b.logs[at] = share * b.u[at], share


cdef void restrict_scores(
    Block* b, const spd_model* m, const spd_rows* rows, int64_t start
) noexcept nogil:
    """Add the background's, and take from each labelled row all but its own."""
    cdef Py_ssize_t i, j, d = m.d
    cdef double* r
    cdef double x
    for i in range(b.n):
        r = b.r + i * b.columns
        if m.background != NULL:
            r[m.K] = m.background[0]
            for j in range(d):
                x = b.x[i * d + j]
                r[m.K] += m.background[1 + j] if m.has_missing and isnan(x) else 0 * x
        if rows.labels != NULL and rows.labels[start + i] >= 0:
            for j in range(b.columns):
                r[j] = r[j] if j == rows.labels[start + i] else -INFINITY


cdef void load_responsibilities(
    Block* b, const spd_model* m, const spd_rows* rows, int64_t start
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double weight
    for i in range(b.n):
        weight = 1 if rows.weights == NULL else rows.weights[start + i]
        if m.has_missing and is_empty(m.d, b.x + i * m.d):
            weight = 0
        for k in range(m.K):
            b.r[i * b.columns + k] = weight * rows.responsibilities[(start + i) * m.K + k]
