# The step that a column was rounded to. mixture/model/_rounding.py explains the rule.
#
# Needs: arrays.pxi.


cdef int compare(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const double*>a)[0], y = (<const double*>b)[0]
    return (x > y) - (x < y)


cdef class StepFinder:
    """From the fields of `rule`, a `StepRule`."""

    cdef Py_ssize_t most_gaps, repeats, decimals
    cdef double tolerance, share
    cdef Py_ssize_t count  # of the gaps that were picked
    cdef double* picked

    def __init__(self, rule):
        self.most_gaps, self.repeats, self.decimals = rule.gaps, rule.repeats, rule.decimals
        self.tolerance, self.share = rule.tolerance, rule.share

    cdef bint fits(self, double step) noexcept nogil:
        cdef Py_ssize_t i, misses = 0
        for i in range(self.count):
            misses += not fabs(self.picked[i] / step - rint(self.picked[i] / step)) < self.tolerance
            if self.count - misses < self.share * self.count:
                return False
        return True

    cdef double step_of(self, Py_ssize_t n, const double* x, double* work) noexcept nogil:
        """Of sorted values, with the missing ones last. `work` has room for three times as many."""
        cdef Py_ssize_t i, j, begin = 0, before = 0, gaps = 0
        cdef double* sizes = work
        cdef double* ends = work + n
        cdef double least = INFINITY, total = 0, found = 0, typical, decimal, own
        while n and x[n - 1] != x[n - 1]:
            n -= 1
        for i in range(1, n + 1):  # a run of equal values goes from `begin` up to i
            if i == n or x[i] - x[i - 1] > 1e-14 * fabs(x[i]):
                if before:
                    total += min(before, i - begin)
                    sizes[gaps], ends[gaps] = x[begin] - x[begin - 1], total
                    least, gaps = min(least, sizes[gaps]), gaps + 1
                before, begin = i - begin, i
        if not gaps:
            return 0
        self.count, self.picked, j = min(self.most_gaps, <Py_ssize_t>total), ends + gaps, 0
        for i in range(self.count):
            while ends[j] <= (i + 0.5) * total / self.count:
                j += 1
            self.picked[i] = sizes[j]
        memcpy(sizes, self.picked, self.count * sizeof(double))
        qsort(sizes, self.count, sizeof(double), compare)
        typical = sizes[(self.count - 1) // 2]
        decimal = 10 ** floor(log10(typical * (1 + self.tolerance)))
        for i in range(self.decimals - 1, -1, -1):
            found = decimal * 10.0 ** -i if self.fits(decimal * 10.0 ** -i) else found
        for i in range(2 if total >= self.repeats else 0):
            own = typical if i else least
            # A decimal step is exact, so it stands in for a gap that only differs by rounding.
            decimal = 10 ** rint(log10(own))
            if fabs(own / decimal - 1) > self.tolerance and own > typical * 10.0 ** (
                1 - self.decimals
            ):
                found = own if own > found and self.fits(own) else found
        return found

    def run(self, columns):
        """A step, or zero, for each of these sorted columns, which are the rows of an array."""
        cdef Py_ssize_t j, d, n
        d, n = columns.shape
        steps, scratch = np.empty(d), np.empty(3 * n)
        cdef const double* x = doubles(columns, d * n)
        cdef double* step = doubles(steps, d)
        cdef double* work = doubles(scratch, 3 * n)
        with nogil:
            for j in range(d):
                step[j] = self.step_of(n, x + j * n, work)
        return steps
