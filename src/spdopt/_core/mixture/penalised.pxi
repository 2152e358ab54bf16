# Python's view of the penalty and the M-step.
#
# Needs: arrays.pxi; m_step.pxi and constraint.pxi from routines.


cdef class Penalised:
    """Gaussian components and their penalty. It shares the arrays that it is given.

    Parameters
    ----------
    ellipsoids, penalty
        kernels.pyi says what is read of them.
    fixed : (K, 3) booleans, optional
        Whether each component's weight, mean and covariance are to stay as they are.
    log_weights : (K,), optional
        Without them, the offsets and the prior have no terms for the weights.
    """

    cdef Parameters p
    cdef PenaltyTerms penalty
    cdef readonly object log_weights, means, factors, whiten
    cdef tuple kept_alive
    cdef double* work

    def __init__(self, ellipsoids, penalty, fixed=None, log_weights=None):
        self.means, self.factors = ellipsoids.means, ellipsoids.factors
        self.whiten = ellipsoids.whiten
        self.log_weights = np.zeros(len(self.means)) if log_weights is None else log_weights
        self.bind(ellipsoids.structure.spherical, penalty, fixed)

    cdef bind(self, bint spherical, penalty, fixed):
        """Point the structures at the arrays."""
        cdef Parameters* p = &self.p
        cdef PenaltyTerms* terms = &self.penalty
        cdef Py_ssize_t j
        p.K, p.d = self.means.shape
        p.count, p.diagonal, p.spherical = len(self.factors), self.factors.ndim == 2, spherical
        if p.count != 1 and p.count != p.K:
            raise ValueError(f"{p.K} components cannot have {p.count} factors")
        p.group, p.size = p.K // p.count, p.d if p.diagonal else p.d * p.d
        p.log_weights, p.means = doubles(self.log_weights, p.K), doubles(self.means, p.K * p.d)
        p.factors = doubles(self.factors, p.count * p.size)
        p.whiten = doubles(self.whiten, p.count * p.size)
        p.fixed = NULL if fixed is None else <uint8_t*>memory_of(fixed, 3 * p.K, b"?", 1)

        ridge, scratch = np.empty(p.d), np.empty(p.size + 2 * p.d)
        ridge[:] = penalty.reg_covar
        self.kept_alive = penalty, fixed, ridge, scratch
        terms.ridge, self.work = doubles(ridge, p.d), doubles(scratch, p.size + 2 * p.d)
        terms.kappa, terms.rho, terms.zeta = penalty.kappa, penalty.rho, penalty.zeta
        terms.regularised = penalty.scale is not None
        if terms.regularised:
            centres = p.K if penalty.centre.size > p.d else 1
            scales = p.count if penalty.scale.size > p.size else 1
            terms.centre = doubles(penalty.centre, centres * p.d)
            terms.scale = doubles(penalty.scale, scales * p.size)
            terms.centre_stride, terms.scale_stride = p.d * (centres > 1), p.size * (scales > 1)
        for j in range(p.d):
            terms.regularised |= terms.ridge[j] > 0

    def offsets(self):
        """The pass's offsets before the ridge terms, those terms, and the log prior."""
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

    def maximise(self, counts, first, second, double total, factors, em_weights=None):
        """The M-step's outcome and means. It fills in the factors."""
        cdef Parameters* p = &self.p
        counts, first, second = fresh(counts), fresh(first), fresh(second)
        log_weights, means = np.empty(p.K), np.empty((p.K, p.d))
        cdef Parameters new = self.p
        new.log_weights, new.means = doubles(log_weights, p.K), doubles(means, p.K * p.d)
        new.factors = doubles(factors, p.count * p.size)
        cdef double* N = doubles(counts, p.K)
        cdef double* m = doubles(first, p.K * p.d)
        cdef double* M = doubles(second, p.count * p.size)
        cdef const double* U = NULL if em_weights is None else doubles(em_weights, p.K)
        cdef Outcome outcome
        with nogil:
            outcome = maximise(p, &self.penalty, total, N, U, m, M, &new, self.work)
        return outcome, means

    def is_collinear(self):
        """Whether some covariance would not survive being written down."""
        cdef Py_ssize_t g
        for g in range(0 if self.p.diagonal else self.p.count):
            if is_collinear(self.p.d, self.p.factors + g * self.p.size):
                return True
        return False


def constrain_factors(factors, counts, previous, tuple equal, Py_ssize_t sweeps, double tolerance):
    """In place: see constraint.pxi. `equal` is for the volumes, the shapes and the axes."""
    cdef Constraint c
    c.K, c.d, c.diagonal = len(factors), factors.shape[1], factors.ndim == 2
    c.equal_volume, c.equal_shape, c.equal_axes = equal
    c.counts, c.sweeps, c.tolerance = doubles(counts, c.K), sweeps, tolerance
    cdef Py_ssize_t size = c.d if c.diagonal else c.d * c.d
    space = np.empty(2 * (c.K + 1) * size + (2 * c.K + 1) * c.d + c.K)
    cdef double* F = doubles(factors, c.K * size)
    cdef const double* old = doubles(previous, c.K * size)
    cdef double* work = doubles(space, len(space))
    with nogil:
        constrain(&c, F, old, work)
