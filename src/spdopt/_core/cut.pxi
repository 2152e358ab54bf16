# The best way to cut one component in two, from a few short fits to its rows.

cdef double SHIFT = 0.8  # of a child's mean, in deviations: where each half of a Gaussian has it
cdef double SHARP = 0.5  # children begin this narrow, so that their first step is a clean cut
cdef double WIDER = 1.3  # the outer child over the parent, and the parent over the inner child
cdef enum:
    TRIAL_STEPS = 3  # for each cut,
    FINAL_STEPS = 6  # and then for the best
    DIRECTIONS = 3
#: The passes over the rows that `best_cut` makes, with two components.
CUT_PASSES = (DIRECTIONS + 1) * TRIAL_STEPS + FINAL_STEPS + 1


cdef void normalise(Py_ssize_t d, double* v, const double* fallback) noexcept nogil:
    cdef Py_ssize_t j
    cdef double largest = 0
    for j in range(d):
        largest = max(largest, fabs(v[j]))
    for j in range(d):
        v[j] = v[j] / largest if 0 < largest < INFINITY else fallback[j]
    largest = sqrt(dot(d, v, v))
    for j in range(d):
        v[j] /= largest


cdef void leading_axis(
    Py_ssize_t n, Py_ssize_t d, const double* rows, double shift, int steps, double* v, double* work
) noexcept nogil:
    """Power iteration from v, on the rows' scatter less `shift` times the identity."""
    cdef Py_ssize_t j
    cdef double* products = work + d
    for _ in range(steps if n else 0):
        multiply(False, n, d, rows, v, products)
        multiply(True, n, d, rows, products, work)
        for j in range(d):
            work[j] -= shift * v[j]
        normalise(d, work, v)
        memcpy(v, work, d * sizeof(double))


cdef void find_directions(
    const Parameters* p, Py_ssize_t n, double* z, const double* guess, double* found, double* work
) noexcept nogil:
    """Whitened unit vectors along which the rows z may fall into two groups. Overwrites z.

    Round groups show as the widest axis, unequal ones as skew, and any as the axis along which
    the rows near the centre spread the most.
    """
    cdef Py_ssize_t i, j, d = p.d
    cdef double square, trace = 0
    cdef double* row
    for i in range(DIRECTIONS * d):
        found[i] = 0 if d <= i < 2 * d else guess[i % d]
    for i in range(n):
        for j in range(d):
            z[i * d + j] -= p.means[j]
    leading_axis(n, d, z, 0, 4, found, work)
    transform(p, p.whiten, found)
    if n and not p.diagonal:
        triangular(False, False, True, n, d, p.whiten, z)
    for i in range(n):
        row, square = z + i * d, 0
        for j in range(d):
            row[j] *= p.whiten[j] if p.diagonal else 1
            square += row[j] * row[j]
        trace += square / (square + d)
        for j in range(d):
            found[d + j] += square * row[j]
            row[j] /= sqrt(square + d)
    leading_axis(n, d, z, 0.7 * trace / d, 12, found + 2 * d, work)
    for i in range(DIRECTIONS):
        normalise(d, found + i * d, guess)


cdef void place_children(
    const Parameters* parent, const double* direction, bint nested, const Parameters* p
) noexcept nogil:
    cdef Py_ssize_t k, j, d = p.d
    cdef double width, distance = SHIFT / 2 if nested else SHIFT
    memcpy(p.means + d, direction, d * sizeof(double))
    transform(parent, parent.factors, p.means + d)
    for k in range(2):
        p.log_weights[k] = log(0.5)
        for j in range(d):
            p.means[k * d + j] = parent.means[j] + (2 * k - 1) * distance * p.means[d + j]
    for k in range(p.count):
        width = SHARP if not nested else 1 if p.count == 1 else WIDER if k else 1 / WIDER
        for j in range(p.size):
            p.factors[k * p.size + j] = width * parent.factors[j]


def best_cut(Ascent parent, Ascent pair, rows, guess):
    """Leave the best two components for these rows in `pair`. Returns their gain a row.

    The children start either side of the mean, or one inside the other. If no fit succeeds, the
    gain is minus infinity and they stay at the last start. `guess` is a random direction.
    """
    cdef Py_ssize_t i, n = len(rows), d = parent.p.d, length = pair.length
    if parent.p.K != 1 or pair.p.K != 2 or pair.p.size != parent.p.size or pair.p.d != d:
        raise ValueError("expected one component and two of the same form")
    cdef spd_rows X = pair.bound.describe(rows, None)
    arrays = fresh(rows), np.empty(length + (DIRECTIONS + 1) * d + n)
    spaces = parent.bound.borrow(), pair.bound.borrow()
    cdef double* z = doubles(arrays[0], n * d) if n else NULL
    cdef double* best = doubles(arrays[1], len(arrays[1]))
    cdef double* found = best + length
    cdef double* memory = doubles(spaces[1], len(spaces[1]))
    cdef double* parent_memory = doubles(spaces[0], len(spaces[0]))
    cdef const double* random = doubles(guess, d)
    cdef double value = -INFINITY
    with nogil:
        invert_factors(&parent.p)
        find_directions(&parent.p, n, z, random, found, found + DIRECTIONS * d)
        for i in range(DIRECTIONS + 1 if n > 1 else 0):
            place_children(&parent.p, found + min(i, DIRECTIONS - 1) * d, i == DIRECTIONS, &pair.p)
            if pair.take_steps(&X, TRIAL_STEPS, memory) > value:
                value = pair.value
                memcpy(best, pair.values, length * sizeof(double))
        if value > -INFINITY:
            memcpy(pair.values, best, length * sizeof(double))
            value = pair.take_steps(&X, FINAL_STEPS, memory)
        if value > -INFINITY:
            value -= parent.take_steps(&X, 2, parent_memory)
        else:
            place_children(&parent.p, found + (DIRECTIONS - 1) * d, True, &pair.p)
    return value if isfinite(value) else -INFINITY
