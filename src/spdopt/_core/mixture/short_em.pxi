# EM with momentum, for the many rough fits that starts and the search compare. A step costs
# a pass and no Python, and a few steps go as far as many plain ones.
#
# Needs: arrays.pxi, layout.pxi, mutable.pxi; m_step.pxi from routines.


cdef class ShortEM(MutableMixture):
    """Call `aim`, and then `run` or `absorb`.

    Momentum makes the gains uneven, so they are averaged over `window` steps. The other arguments
    are those of `MutableMixture`. If the mixture's structure has a constraint,
    every point obeys it.
    """

    #: The penalised log-likelihood for each unit of weight. The result's is at least this.
    #: Minus infinity if a covariance degenerated.
    cdef readonly double value
    #: The same without the prior; or if it is variational, `value` itself.
    cdef readonly double lower_bound
    cdef readonly Py_ssize_t steps
    cdef readonly bint finished, converged, jittered
    cdef object images, constrain
    cdef double* image  # EM's step from the best point so far
    cdef double* spare
    cdef double total, tol, goal
    cdef double* history  # the last `window` values
    cdef Py_ssize_t most, window, since_restart

    def __init__(
        self, str kernel, mixture, penalty, fixed, bint has_missing, Py_ssize_t window,
        Py_ssize_t K=0, bint assigned=False,
    ):
        MutableMixture.__init__(self, kernel, mixture, penalty, fixed, has_missing, K, assigned)
        if window < 1:
            raise ValueError("window must be positive")
        self.images, self.window = np.empty(2 * self.length + window), window
        self.image = doubles(self.images, 2 * self.length + window)
        self.spare, self.history = self.image + self.length, self.image + 2 * self.length
        self.finished = True
        if not K and mixture.structure.is_constrained and (fixed is None or not fixed[0, 2]):
            self.constrain = mixture.structure.constrain

    cdef int project(self, double* flat) except -1:
        """Constrain the factors in `values` or `spare`, from the axes of those in `image`."""
        cdef Py_ssize_t K = self.p.K, length = self.length
        cdef Py_ssize_t first = K + K * self.p.d, shift = self.image < self.spare
        shape = self.factors.shape
        previous = self.images[(1 - shift) * length + first : (2 - shift) * length].reshape(shape)
        factors = self.factors
        if flat != self.values:
            factors = self.images[shift * length + first : (shift + 1) * length].reshape(shape)
        counts = self.moments[:K] + self.penalty.rho
        self.constrain(factors, counts, previous)
        return 0

    cdef void begin(self, double total, Py_ssize_t most, double tol, double goal) noexcept nogil:
        self.total, self.most, self.tol, self.goal = total, most, tol, goal
        self.steps = self.since_restart = 0
        self.converged = self.jittered = False
        memcpy(self.image, self.values, self.length * sizeof(double))
        self.value, self.finished = -INFINITY, not self.refresh()

    def aim(self, double total, Py_ssize_t most, double tol, double goal):
        """Stop after `most` steps, when steps gain less than `tol`, or when at their present
        rate the steps that remain cannot reach `goal`. `total` is the weight of the rows."""
        with nogil:
            self.begin(total, most, tol, goal)

    cdef double take_steps(self, const spd_rows* rows, int steps, double* memory) except? -1 nogil:
        """Afresh from the present parameters, on unweighted rows. Returns `value`."""
        self.begin(rows.n, steps, 0, -INFINITY)
        while not self.finished:
            self.advance(self.bound.kernel.run(&self.bound.model, rows, &self.out, memory))
        return self.value

    cdef void extrapolate(self) noexcept nogil:
        """Go on from `spare` in the direction from `image`, and make it the new `image`."""
        cdef Py_ssize_t j, g, d = self.p.d, stride = 1 if self.p.diagonal else d + 1
        cdef Py_ssize_t first = self.p.factors - self.values, at
        cdef double momentum = self.since_restart / (self.since_restart + 2.0)
        for j in range(self.length):
            self.values[j] = self.spare[j] + momentum * (self.spare[j] - self.image[j])
        for g in range(self.p.count):
            for j in range(d):
                at = first + g * self.p.size + j * stride
                self.values[at] = max(self.values[at], self.spare[at] / 2)
        self.image, self.spare = self.spare, self.image

    cdef int advance(self, double likelihood) except -1 nogil:
        cdef double gain, value = (likelihood + self.log_prior) / self.total + self.bound_term
        cdef Parameters new = parameters_in(self.spare, self.p)
        cdef double before = self.value
        cdef Outcome outcome = DEGENERATE
        if value >= self.value and isfinite(value):
            outcome = maximise(
                &self.p, &self.penalty, self.total, self.out.counts, NULL, self.out.first,
                self.out.second, &new, self.work,
            )
        if outcome <= JITTERED:
            self.value, self.jittered = value, outcome == JITTERED
            self.lower_bound = value if self.posterior.table != NULL else likelihood / self.total
            if self.constrain is not None:
                with gil:
                    self.project(self.spare)
            self.extrapolate()
            if self.constrain is not None and self.since_restart:  # momentum leaves the constraint
                with gil:
                    self.project(self.values)
            self.since_restart += 1
        else:
            if self.since_restart <= 1:  # a plain step failed: by rounding, or it degenerated
                self.finished, self.converged = True, value < self.value
                self.value = self.value if self.converged else -INFINITY
            memcpy(self.values, self.image, self.length * sizeof(double))
            self.since_restart = 1
        gain = (self.value - self.history[self.steps % self.window]) / self.window
        self.history[self.steps % self.window] = self.value
        self.steps += 1
        if outcome <= JITTERED and self.steps <= self.window:  # a fixed point shows at once
            self.converged |= (value - before) * self.window ** 4 < self.tol
        if self.steps > self.window:
            self.converged |= gain < self.tol
            self.finished |= self.value + gain * (self.most - self.steps) < self.goal
        if self.finished or self.converged or self.steps >= self.most or not self.refresh():
            self.finished = True
            memcpy(self.values, self.image, self.length * sizeof(double))
            if not invert_factors(&self.p):
                self.value = -INFINITY
        return 0

    def absorb(self, statistics):
        """Take one step, from the result of ``bound.statistics``."""
        cdef const double* flat = doubles(statistics, 1 + self.length)
        with nogil:
            memcpy(self.out.counts, flat + 1, self.length * sizeof(double))
            self.advance(flat[0])

    def run(self, X, weights, labels, Py_ssize_t steps):
        """Take up to this many steps on rows in memory. Returns `lower_bound` after each."""
        cdef spd_rows rows = self.bound.describe(X, weights, labels)
        space, bounds = self.bound.borrow(), np.empty(steps)
        cdef double* memory = doubles(space, len(space))
        cdef double* bound = doubles(bounds, steps)
        cdef Py_ssize_t taken = 0
        with nogil:
            while not self.finished and taken < steps:
                self.advance(self.bound.kernel.run(&self.bound.model, &rows, &self.out, memory))
                bound[taken], taken = self.lower_bound, taken + 1
        self.bound.spare.append(space)
        return bounds[:taken]

    def best(self):
        """Copies of the log weights, means and factors that it would end with now."""
        flat = np.empty(self.length)
        memcpy(doubles(flat, self.length), self.image, self.length * sizeof(double))
        return unflatten(flat, self.p.K, self.factors.shape[1:])
