# What missing entries add to blas_pass.pxi. missing.c has the formulas.
#
# Needs: blas.pxi, the structure Block of blas_pass.pxi.


cdef Py_ssize_t count_missing(Py_ssize_t d, const double* row) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(d):
        count += isnan(row[j]) != 0
    return count


cdef bint is_empty(Py_ssize_t d, const double* row) noexcept nogil:
    return count_missing(d, row) == d


cdef void clear_missing(const Block* b, Py_ssize_t d, double* z) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(b.n * d):
        if isnan(b.x[at]):
            z[at] = 0


cdef void project_out(
    Py_ssize_t d, Py_ssize_t count, const double* basis, double* z
) noexcept nogil:
    cdef Py_ssize_t a, j
    cdef double along
    for a in range(count):
        along = row_dot(d, basis + a * d, z)
        for j in range(d):
            z[j] -= along * basis[a * d + j]


cdef Py_ssize_t missing_basis(
    Block* b, const spd_model* m, Py_ssize_t k, Py_ssize_t i, double* gain
) noexcept nogil:
    """Row i's number of missing entries. Fills in their basis and their term of the density."""
    cdef Py_ssize_t j, a, count = 0, d = m.d
    cdef const double* W = m.whiten + k * m.whiten_stride
    cdef double* u
    cdef double length
    gain[0] = 0
    for j in range(d):
        if not isnan(b.x[i * d + j]):
            continue
        if m.diagonal:
            length = W[j]
        else:
            u = b.basis + count * d
            for a in range(d):
                u[a] = W[a * d + j] if a >= j else 0
            project_out(d, count, b.basis, u)
            length = sqrt(row_dot(d, u, u))
            for a in range(d):
                u[a] /= length
            count += 1
        gain[0] += SPD_HALF_LOG_TWO_PI - log(length)
    return count


cdef void marginalise(Block* b, const spd_model* m, Py_ssize_t k, double* z) noexcept nogil:
    cdef Py_ssize_t i, d = m.d
    cdef double gain
    for i in range(b.n):
        project_out(d, missing_basis(b, m, k, i, &gain), b.basis, z + i * d)
        if m.df != NULL:  # its link needs the distance alone
            b.logs[i * b.columns + k], gain = gain, 0
        b.r[i * b.columns + k] = m.offset[k] + gain - 0.5 * row_dot(d, z + i * d, z + i * d)


cdef void add_uncertainty(
    Block* b, const spd_model* m, const spd_outputs* out, Py_ssize_t k
) noexcept nogil:
    cdef Py_ssize_t i, j, count, d = m.d
    cdef double* second = out.second + k * m.whiten_stride
    cdef double r, gain
    for i in range(b.n):
        r = (b.r if m.df == NULL else b.logs)[i * b.columns + k]
        if r != 0 and m.diagonal:
            for j in range(d):
                second[j] += r if isnan(b.x[i * d + j]) else 0
        elif r != 0:
            count = missing_basis(b, m, k, i, &gain)
            if count:
                gram(count, d, r, b.basis, 1, second)
