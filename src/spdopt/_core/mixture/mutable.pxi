# A mixture that compiled steps change in place.
#
# Needs: arrays.pxi, layout.pxi, pass.pxi, penalised.pxi; m_step.pxi from routines.


cdef class MutableMixture(Penalised):
    """A copy of a mixture, with a pass that follows it. See `Penalised` and `Pass`."""

    cdef readonly Pass bound
    cdef readonly object offset
    cdef object state, moments
    cdef double* values  # the parameters, flat
    cdef double* offset_values
    cdef Py_ssize_t length
    cdef spd_outputs out
    cdef double log_prior

    def __init__(self, str kernel, mixture, penalty, fixed=None, bint has_missing=False):
        cdef Py_ssize_t K, d
        K, d = mixture.means.shape
        factors = mixture.factors
        self.state = np.concatenate([mixture.log_weights, mixture.means, factors], axis=None)
        self.length = len(self.state)
        self.values = doubles(self.state, self.length)
        self.log_weights, self.means, self.factors = unflatten(self.state, K, factors.shape[1:])
        self.whiten = np.empty(factors.shape)
        self.bind(mixture.structure.spherical, penalty, fixed)
        self.offset = np.empty(K)
        self.offset_values = doubles(self.offset, K)
        self.bound = Pass(kernel, self.means, self.whiten, self.offset, has_missing=has_missing)
        self.moments = np.empty(self.length)
        self.out = moments_in(doubles(self.moments, self.length), K, d)

    cdef void normalise_weights(self) noexcept nogil:
        """The free weights share what the fixed ones leave."""
        cdef Py_ssize_t k
        cdef double* w = self.p.log_weights
        cdef double top = -INFINITY, total = 0, left = 1
        for k in range(self.p.K):
            if is_fixed(&self.p, k, WEIGHT):
                left -= exp(w[k])
            else:
                top = max(top, w[k])
        for k in range(self.p.K):
            total += 0 if is_fixed(&self.p, k, WEIGHT) else exp(w[k] - top)
        top += log(total / max(left, 1e-300))
        for k in range(self.p.K):
            w[k] -= 0 if is_fixed(&self.p, k, WEIGHT) else top

    cdef bint refresh(self) noexcept nogil:
        """Derive the pass's arguments from the parameters. False if a factor is singular."""
        cdef Py_ssize_t k
        self.normalise_weights()
        if not invert_factors(&self.p):
            return False
        self.log_prior = offsets(
            &self.p, &self.penalty, self.offset_values, self.out.counts, self.work
        )
        for k in range(self.p.K):
            self.offset_values[k] -= self.out.counts[k]
        return True
