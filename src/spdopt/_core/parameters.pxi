# Python's view of model.pxi.


cdef class Model:
    """A mixture and its penalty. It shares the arrays that it is given.

    Parameters
    ----------
    log_weights, means, factors, whiten : (K,), (K, d), and twice (K or 1, d, d) or (K or 1, d)
    spherical : bool
    penalty : tuple
        The noise variance of each column, kappa, rho and zeta, and the prior's centre and
        scale, which may be None.
    """

    cdef Parameters p
    cdef Penalty penalty
    cdef readonly object log_weights, means, factors, whiten
    cdef tuple terms
    cdef object scratch
    cdef double* work

    def __init__(self, log_weights, means, factors, whiten, bint spherical, tuple penalty):
        cdef Parameters* p = &self.p
        cdef Py_ssize_t j
        p.K, p.d = means.shape
        p.count, p.diagonal, p.spherical = len(factors), factors.ndim == 2, spherical
        if p.count != 1 and p.count != p.K:
            raise ValueError(f"{p.K} components cannot have {p.count} factors")
        p.group, p.size = p.K // p.count, p.d if p.diagonal else p.d * p.d
        self.log_weights, self.means = log_weights, means
        self.factors, self.whiten = factors, whiten
        p.log_weights, p.means = doubles(log_weights, p.K), doubles(means, p.K * p.d)
        p.factors, p.whiten = doubles(factors, p.count * p.size), doubles(whiten, p.count * p.size)

        self.terms = penalty
        noise, self.penalty.kappa, self.penalty.rho, self.penalty.zeta, centre, scale = penalty
        self.penalty.noise = doubles(noise, p.d)
        if scale is not None:
            self.penalty.centre, self.penalty.scale = doubles(centre, p.d), doubles(scale, p.size)
        self.penalty.regularised = scale is not None
        for j in range(p.d):
            self.penalty.regularised |= self.penalty.noise[j] > 0
        self.scratch = np.empty(p.size + 2 * p.d)
        self.work = doubles(self.scratch, p.size + 2 * p.d)

    def offsets(self):
        """The pass's offsets before any discount, the noise's discounts, and the log prior."""
        offset, discount = np.empty(self.p.K), np.empty(self.p.K)
        return offset, discount, offsets(
            &self.p, &self.penalty, doubles(offset, self.p.K), doubles(discount, self.p.K),
            self.work,
        )

    def complete(self, counts, first, second, bint with_prior):
        """The first and second moments, with those added that stand for the penalty."""
        cdef Parameters* p = &self.p
        first, second = fresh(first), fresh(second)
        cdef double* N = doubles(counts, p.K)
        cdef double* m = doubles(first, p.K * p.d)
        cdef double* M = doubles(second, p.count * p.size)
        with nogil:
            complete(p, &self.penalty, with_prior, N, m, M, self.work)
        return first, second

    def maximise(self, counts, first, second, double total, factors):
        """The M-step's outcome, log weights and means. It fills in the factors."""
        cdef Parameters* p = &self.p
        counts, first, second = fresh(counts), fresh(first), fresh(second)
        log_weights, means = np.empty(p.K), np.empty((p.K, p.d))
        cdef Parameters new = self.p
        new.log_weights, new.means = doubles(log_weights, p.K), doubles(means, p.K * p.d)
        new.factors = doubles(factors, p.count * p.size)
        cdef double* N = doubles(counts, p.K)
        cdef double* m = doubles(first, p.K * p.d)
        cdef double* M = doubles(second, p.count * p.size)
        cdef Outcome outcome
        with nogil:
            outcome = maximise(p, &self.penalty, total, N, m, M, &new, self.work)
        return outcome, log_weights, means

    def is_collinear(self):
        """Whether some covariance would not survive being written down."""
        cdef Py_ssize_t g
        for g in range(0 if self.p.diagonal else self.p.count):
            if is_collinear(self.p.d, self.p.factors + g * self.p.size):
                return True
        return False


cdef class Moving(Model):
    """A copy of a mixture that steps change in place, with a pass that follows it."""

    cdef readonly Pass bound
    cdef readonly object offset
    cdef object state, moments
    cdef double* values  # log weights, means and factors, end to end
    cdef double* offset_values
    cdef Py_ssize_t length
    cdef spd_outputs out
    cdef double log_prior

    def __init__(self, str kernel, log_weights, means, factors, bint spherical, tuple penalty):
        cdef Py_ssize_t K, d
        K, d = means.shape
        self.state = state = np.concatenate([log_weights, means, factors], axis=None)
        self.length = len(state)
        self.values = doubles(state, self.length)
        Model.__init__(
            self, state[:K], state[K : K + K * d].reshape(K, d),
            state[K + K * d :].reshape(factors.shape), np.empty(factors.shape), spherical, penalty,
        )
        self.offset = np.empty(K)
        self.offset_values = doubles(self.offset, K)
        self.bound = Pass(kernel, self.means, self.whiten, self.offset)
        self.moments = np.empty(self.length)
        self.out = moments_in(doubles(self.moments, self.length), K, d)

    cdef bint refresh(self) noexcept nogil:
        """Normalise the weights, and derive the pass's arguments. False if there are none."""
        cdef Py_ssize_t k
        cdef double* w = self.p.log_weights
        cdef double top = w[0], total = 0
        for k in range(self.p.K):
            top = max(top, w[k])
        for k in range(self.p.K):
            total += exp(w[k] - top)
        top += log(total)
        for k in range(self.p.K):
            w[k] -= top
        if not invert_factors(&self.p):
            return False
        self.log_prior = offsets(
            &self.p, &self.penalty, self.offset_values, self.out.counts, self.work
        )
        for k in range(self.p.K):
            self.offset_values[k] -= self.out.counts[k]
        return True
