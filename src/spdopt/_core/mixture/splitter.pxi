# The best way to split each component in two, from a few short fits to its rows.
#
# Needs: arrays.pxi, short_em.pxi; blas.pxi and m_step.pxi from routines.

cdef enum:
    DIRECTIONS = 3  # that `find_directions` finds
#: The starts that are tried for each component: one along each direction, and a nested one.
SPLIT_STARTS = DIRECTIONS + 1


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


cdef class Splitter:
    """Fits two components, and one, to the rows of each component of a mixture in turn.

    Parameters
    ----------
    kernel, mixture, penalty
        As for `ShortEM`. The penalty has only a ridge.
    held : bool
        Whether the covariance is fixed.
    tuning
        The record of mixture/fitting, for its fields that begin with ``split_``.
    """

    cdef ShortEM one, two
    cdef object mixture
    cdef int first_steps, last_steps, power_steps
    cdef double narrowing, nesting, power_shift
    cdef double* scales  # of the two priors
    cdef double* best  # the best children so far, flat
    cdef double* directions
    cdef double* whitened  # the rows
    cdef double* work

    def __init__(self, str kernel, mixture, penalty, bint held, tuning):
        flags = [np.array([[False, False, True]] * K) if held else None for K in (1, 2)]
        self.one = ShortEM(kernel, mixture, penalty, flags[0], False, tuning.trial_window, 1)
        self.two = ShortEM(kernel, mixture, penalty, flags[1], False, tuning.trial_window, 2)
        self.mixture = mixture
        self.first_steps, self.last_steps = tuning.split_first_steps, tuning.split_last_steps
        self.narrowing, self.nesting = tuning.split_narrowing, tuning.split_nesting
        self.power_steps, self.power_shift = tuning.split_power_steps, tuning.split_power_shift

    cdef void find_directions(self, const spd_rows* rows, const double* guess) noexcept nogil:
        """Whitened unit vectors along which the rows may fall into two groups.

        Round groups show as the widest axis, unequal ones as skew, and any as the axis along which
        the rows near the centre spread the most.
        """
        cdef const Parameters* p = &self.one.p
        cdef Py_ssize_t i, j, n = rows.n, d = p.d
        cdef double square, trace = 0
        cdef double* z = self.whitened
        cdef double* found = self.directions
        cdef double* row
        for i in range(DIRECTIONS * d):
            found[i] = 0 if d <= i < 2 * d else guess[i % d]
        for i in range(n):
            for j in range(d):
                z[i * d + j] = (<const double*>rows.data)[i * d + j] - p.means[j]
        leading_axis(n, d, z, 0, self.power_steps, found, self.work)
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
        trace *= self.power_shift / d
        leading_axis(n, d, z, trace, self.power_steps, found + 2 * d, self.work)
        for i in range(DIRECTIONS):
            normalise(d, found + i * d, guess)

    cdef void place_children(self, Py_ssize_t start) noexcept nogil:
        """Either side of the parent's mean; or for the last start, one inside the other."""
        cdef const Parameters* parent = &self.one.p
        cdef const Parameters* p = &self.two.p
        cdef Py_ssize_t k, j, d = p.d
        cdef bint nested = start == DIRECTIONS
        cdef double width, distance = sqrt(2 / M_PI) / (1 + nested)  # the mean of half a Gaussian
        memcpy(p.means + d, self.directions + (start - nested) * d, d * sizeof(double))
        transform(parent, parent.factors, p.means + d)
        for k in range(2):
            p.log_weights[k] = log(0.5)
            for j in range(d):
                p.means[k * d + j] = parent.means[j] + (2 * k - 1) * distance * p.means[d + j]
        for k in range(p.count):
            width = self.nesting ** (2 * k + 1 - p.count) if nested else self.narrowing
            width = 1 if p.fixed != NULL else width
            for j in range(p.size):
                p.factors[k * p.size + j] = width * parent.factors[j]

    cdef void anchor(self, ShortEM fit, const double* centre, double rows) noexcept nogil:
        """Give the fit a prior: so many further rows, with the parent's covariance."""
        cdef Py_ssize_t j, size = fit.p.size
        cdef double* scale = self.scales + (fit.p.K - 1) * size
        memcpy(scale, self.one.p.factors, size * sizeof(double))
        if not fit.p.diagonal:
            square(fit.p.d, False, scale)
        for j in range(size):
            scale[j] *= rows / fit.p.K * (scale[j] if fit.p.diagonal else 1)
        fit.penalty.centre, fit.penalty.scale, fit.penalty.rho = centre, scale, rows / fit.p.K
        fit.penalty.regularised = True

    cdef double split(self, const spd_rows* rows, double* memory) except? -1 nogil:
        """Leave the best children of `one` in `two`. Returns their gain a row."""
        cdef Py_ssize_t start, size = self.two.length * sizeof(double)
        cdef double value = -INFINITY
        for start in range(DIRECTIONS + 1 if rows.n > 1 else 0):
            if self.two.p.d == 1 and 0 < start < DIRECTIONS:
                continue  # a line has one direction
            self.place_children(start)
            if self.two.take_steps(rows, self.first_steps, memory) > value:
                value = self.two.value
                memcpy(self.best, self.two.values, size)
        if value > -INFINITY:
            memcpy(self.two.values, self.best, size)
            value = self.two.take_steps(rows, self.last_steps, memory)
        if value == -INFINITY:
            self.place_children(DIRECTIONS)
            return value
        value -= self.one.take_steps(rows, 2, memory)  # the second step scores the first
        return value if isfinite(value) else -INFINITY

    def run(self, rows, edges, anchors, guesses, Py_ssize_t begin, Py_ssize_t end, children, gains):
        """Split the components from `begin` to `end`. k has the rows edges[k] to edges[k + 1].

        `anchors` counts the rows that hold its children's covariances near its own, and `guesses`
        has a random direction for it. Its children become 2 k and 2 k + 1 of the mixture
        `children`. Its gain is for each of its rows, and minus infinity if no fit succeeded.
        """
        cdef Parameters* p = &self.one.p
        cdef Py_ssize_t k, K = len(gains), d = p.d, size = p.size, length = self.two.length
        cdef Py_ssize_t stride = size if self.two.p.count == 2 else 0, n = 0
        cdef const int64_t* edge = integers(edges, K + 1)
        end = min(end, K)
        for k in range(K):
            if begin < 0 or not 0 <= edge[k] <= edge[k + 1] <= len(rows):
                raise ValueError("edges must rise within the rows")
            n = max(n, edge[k + 1] - edge[k])
        scratch = np.empty(2 * size + length + (DIRECTIONS + 1 + n) * d + n)
        space = np.empty(max(self.one.bound.bytes_needed, self.two.bound.bytes_needed) // 8 + 1)
        self.scales = doubles(scratch, len(scratch))
        self.best = self.scales + 2 * size
        self.directions = self.best + length
        self.whitened = self.directions + DIRECTIONS * d
        self.work = self.whitened + n * d
        cdef const double* log_weight = doubles(self.mixture.log_weights, K)
        cdef const double* mean = doubles(self.mixture.means, K * d)
        cdef const double* root = doubles(self.mixture.factors, (K - 1) * stride + size)
        cdef const double* first_row = doubles(rows, len(rows) * d)
        cdef const double* anchor = doubles(anchors, K)
        cdef const double* guess = doubles(guesses, K * d)
        cdef double* child_weight = doubles(children.log_weights, 2 * K)
        cdef double* child_mean = doubles(children.means, 2 * K * d)
        cdef double* child_root = doubles(children.factors, (2 * K - 1) * stride + size)
        cdef double* gain = doubles(gains, K)
        cdef double* memory = doubles(space, len(space))
        cdef spd_rows own = self.two.bound.describe(rows, None)
        with nogil:
            for k in range(begin, end):
                own.data, own.n = <const char*>(first_row + edge[k] * d), edge[k + 1] - edge[k]
                memcpy(p.means, mean + k * d, d * sizeof(double))
                memcpy(p.factors, root + k * stride, size * sizeof(double))
                p.log_weights[0] = 0
                invert_factors(p)
                self.anchor(self.one, mean + k * d, anchor[k])
                self.anchor(self.two, mean + k * d, anchor[k])
                self.find_directions(&own, guess + k * d)
                gain[k] = self.split(&own, memory)
                child_weight[2 * k] = log_weight[k] + self.two.p.log_weights[0]
                child_weight[2 * k + 1] = log_weight[k] + self.two.p.log_weights[1]
                memcpy(child_mean + 2 * k * d, self.two.p.means, 2 * d * sizeof(double))
                memcpy(child_root + 2 * k * stride, self.two.p.factors, 2 * stride * sizeof(double))
