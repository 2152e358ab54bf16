# EM with momentum, for the many rough fits that starts and the search compare. A step costs
# a pass and no Python, and a few steps go as far as many plain ones.

cdef enum:
    RECENT = 3  # steps over which the gain is averaged, as momentum makes it uneven


cdef class Ascent(Moving):
    """The arguments are those of `Moving`. Call `aim`, and then `run` or `absorb`."""

    #: The penalised log-likelihood for each unit of weight. The result's is at least this.
    cdef readonly double value
    cdef readonly Py_ssize_t steps
    cdef readonly bint finished, converged, floored
    cdef object images
    cdef double* image  # EM's step from the best point so far
    cdef double* spare
    cdef double total, tol, goal
    cdef double history[RECENT]
    cdef Py_ssize_t most, streak

    def __init__(self, str kernel, log_weights, means, factors, bint spherical, tuple penalty):
        Moving.__init__(self, kernel, log_weights, means, factors, spherical, penalty)
        self.images = np.empty(2 * self.length)
        self.image = doubles(self.images, 2 * self.length)
        self.spare = self.image + self.length
        self.finished = True

    cdef void begin(self, double total, Py_ssize_t most, double tol, double goal) noexcept nogil:
        self.total, self.most, self.tol, self.goal = total, most, tol, goal
        self.steps = self.streak = 0
        self.converged = self.floored = False
        memcpy(self.image, self.values, self.length * sizeof(double))
        self.value, self.finished = -INFINITY, not self.refresh()

    def aim(self, double total, Py_ssize_t most, double tol, double goal):
        """Stop after `most` steps, when steps gain less than `tol`, or when at their present
        rate the steps that remain cannot reach `goal`. `total` is the weight of the rows."""
        with nogil:
            self.begin(total, most, tol, goal)

    cdef double take_steps(self, const spd_rows* rows, int steps, double* memory) noexcept nogil:
        """Afresh from the present parameters, on unweighted rows. Returns `value`."""
        self.begin(rows.n, steps, 0, -INFINITY)
        while not self.finished:
            self.advance(self.bound.kernel.run(&self.bound.model, rows, &self.out, memory))
        return self.value

    cdef void extrapolate(self) noexcept nogil:
        """Go on from `spare` in the direction from `image`, and make it the new `image`."""
        cdef Py_ssize_t j, g, d = self.p.d, stride = 1 if self.p.diagonal else d + 1
        cdef Py_ssize_t first = self.p.factors - self.values, at
        cdef double momentum = self.streak / (self.streak + 2.0)
        for j in range(self.length):
            self.values[j] = self.spare[j] + momentum * (self.spare[j] - self.image[j])
        for g in range(self.p.count):
            for j in range(d):
                at = first + g * self.p.size + j * stride
                self.values[at] = max(self.values[at], self.spare[at] / 2)
        self.image, self.spare = self.spare, self.image

    cdef void advance(self, double likelihood) noexcept nogil:
        cdef double gain, value = (likelihood + self.log_prior) / self.total
        cdef Parameters new = self.p
        new.log_weights, new.means = self.spare, self.spare + new.K
        new.factors = new.means + new.K * new.d
        cdef Outcome outcome = COLLAPSED
        if value >= self.value and isfinite(value):
            outcome = maximise(
                &self.p, &self.penalty, self.total, self.out.counts, self.out.first,
                self.out.second, &new, self.work,
            )
        if outcome <= FLOORED:
            self.value, self.floored = value, outcome == FLOORED
            self.extrapolate()
            self.streak += 1
        else:
            if self.streak <= 1:  # a plain step failed: rounding at an optimum, or a collapse
                self.finished, self.converged = True, value < self.value
                self.value = self.value if self.converged else -INFINITY
            memcpy(self.values, self.image, self.length * sizeof(double))
            self.streak = 1
        gain = (self.value - self.history[self.steps % RECENT]) / RECENT
        self.history[self.steps % RECENT] = self.value
        self.steps += 1
        if self.steps > RECENT:
            self.converged |= gain < self.tol
            self.finished |= self.value + gain * (self.most - self.steps) < self.goal
        if self.finished or self.converged or self.steps >= self.most or not self.refresh():
            self.finished = True
            memcpy(self.values, self.image, self.length * sizeof(double))

    def absorb(self, statistics):
        """Take one step, from the result of ``bound.statistics``."""
        cdef const double* flat = doubles(statistics, 1 + self.length)
        with nogil:
            memcpy(self.out.counts, flat + 1, self.length * sizeof(double))
            self.advance(flat[0])

    def run(self, X, weights, Py_ssize_t steps):
        """Take up to this many steps on rows in memory."""
        cdef spd_rows rows = self.bound.describe(X, weights)
        space = self.bound.borrow()
        cdef double* memory = doubles(space, len(space))
        steps += self.steps
        with nogil:
            while not self.finished and self.steps < steps:
                self.advance(self.bound.kernel.run(&self.bound.model, &rows, &self.out, memory))
        self.bound.spare.append(space)
