# A mixture that compiled steps change in place.
#
# Needs: arrays.pxi, layout.pxi, pass.pxi, penalised.pxi, posterior.pxi; m_step.pxi from routines.


cdef class MutableMixture(Penalised):
    """A copy of a mixture, with a pass that follows it. See `Penalised` and `Pass`.

    With a positive `K`, it has room for so many components of the mixture's form, and no values.
    """

    cdef readonly Pass bound
    cdef readonly object offset
    cdef object state, moments
    cdef double* values  # the parameters, flat
    cdef double* offset_values
    cdef Py_ssize_t length
    cdef spd_outputs out
    cdef double log_prior
    cdef object table  # of the posterior, if there is one; and then room for the slopes
    cdef PosteriorTerms posterior
    cdef double concentration, mean_precision, degrees_of_freedom, n_rows
    #: What the variational bound adds for each row.
    cdef double bound_term

    def __init__(
        self, str kernel, mixture, penalty, fixed=None, bint has_missing=False, Py_ssize_t K=0,
        bint assigned=False,
    ):
        factors, structure, copies = mixture.factors, mixture.structure, not K
        cdef Py_ssize_t d = factors.shape[1], size = factors.size // len(factors)
        K = K or len(mixture.means)
        self.length = K + K * d + (1 if structure.tied else K) * size
        self.state = np.empty(self.length)
        self.values = doubles(self.state, self.length)
        self.log_weights, self.means, self.factors = unflatten(self.state, K, factors.shape[1:])
        if copies:
            self.log_weights[:], self.means[:] = mixture.log_weights, mixture.means
            self.factors[:] = factors
        self.whiten = np.empty(self.factors.shape)
        self.bind(structure.spherical, penalty, fixed)
        self.offset = np.empty(K)
        self.offset_values = doubles(self.offset, K)
        self.bound = Pass(
            kernel, self.means, self.whiten, self.offset, has_missing=has_missing, assigned=assigned
        )
        self.moments = np.empty(self.length)
        self.out = moments_in(doubles(self.moments, self.length), K, d)

    def make_variational(self, prior, bint tied):
        """From now on it stands for the posterior under these `Hyperparameters`."""
        self.table = np.empty(5 * self.p.K)
        cdef double* table = doubles(self.table, 5 * self.p.K)
        self.posterior = PosteriorTerms(self.p.K, self.p.d, prior.stick_breaking, tied, table)
        self.concentration, self.mean_precision = prior.weight_concentration, prior.mean_precision
        self.degrees_of_freedom, self.n_rows = prior.degrees_of_freedom, prior.n_rows

    cdef void apply_posterior(self) noexcept nogil:
        """As `Variational` does."""
        cdef Py_ssize_t k, K = self.p.K
        cdef double* table = self.posterior.table
        cdef double* slopes = table + 4 * K
        cdef double n, later = 0
        for k in range(K - 1, -1, -1):
            n = self.n_rows * exp(self.p.log_weights[k])
            table[k] = n + (1 if self.posterior.stick_breaking else self.concentration)
            table[K + k], table[2 * K + k] = self.concentration + later, self.mean_precision + n
            table[3 * K + k] = self.degrees_of_freedom + (
                self.n_rows / K if self.posterior.tied else n
            )
            later += n
        self.bound_term = log_normaliser(&self.posterior, slopes) / self.n_rows
        for k in range(K):
            self.bound_term -= slopes[k] * exp(self.p.log_weights[k])
            self.offset_values[k] += slopes[k] - self.p.log_weights[k]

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
        if self.posterior.table != NULL:
            self.apply_posterior()
        return True
