# What a variational posterior puts in the place of the log weights.
# mixture/model/_posterior.py explains it.
#
# Needs: arrays.pxi.


cdef struct PosteriorTerms:
    Py_ssize_t K, d
    bint stick_breaking, tied
    # The Dirichlet parameters, or the first of each stick; the second of each; the mean precisions;
    # and the degrees of freedom, of which a tied covariance has one. Each has room for K.
    double* table


cdef double digamma(double x) noexcept nogil:
    """For positive x, by the recurrence and then the asymptotic series."""
    cdef double series, r, total = 0
    while x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    series = 1.0 / 252 - r * (1.0 / 240 - r * (1.0 / 132 - r * 691.0 / 32760))
    return total + log(x) - 0.5 / x - r * (1.0 / 12 - r * (1.0 / 120 - r * series))


cdef double log_normaliser(const PosteriorTerms* q, double* slopes) noexcept nogil:
    """B. Fills in its gradient in the counts."""
    cdef Py_ssize_t k, j, K = q.K, d = q.d
    cdef const double* a = q.table
    cdef const double* b = a + K
    cdef const double* kappa = b + K
    cdef const double* nu = kappa + K
    cdef double both, spread = 0, gammas = 0, before = 0, total = 0
    if not q.stick_breaking:
        for k in range(K):
            before += a[k]
        total, before = -lgamma(before), -digamma(before)
    for k in range(K):
        if k == 0 or not q.tied:
            spread, gammas = -d * log(nu[k] / 2), nu[k] * d / 2 * (1 - log(nu[k] / 2))
            for j in range(d):
                spread += digamma((nu[k] - j) / 2)
                gammas += lgamma((nu[k] - j) / 2)
        slopes[k] = before + digamma(a[k]) + (spread - d / kappa[k]) / 2
        total += lgamma(a[k]) + gammas - d * log(kappa[k]) / 2
        if q.stick_breaking:
            both = digamma(a[k] + b[k])
            slopes[k] -= both
            before += digamma(b[k]) - both
            total += lgamma(b[k]) - lgamma(a[k] + b[k])
    return total


def posterior_terms(concentration, mean_precision, degrees_of_freedom, Py_ssize_t d):
    """B and its gradient, from scikit-learn's attributes."""
    cdef PosteriorTerms q
    q.K, q.d, q.tied = len(mean_precision), d, not hasattr(degrees_of_freedom, "__len__")
    q.stick_breaking = hasattr(concentration[0], "__len__")
    table, slopes = np.empty((4, q.K)), np.empty(q.K)
    table[0], table[1] = concentration if q.stick_breaking else (concentration, 0)
    table[2], table[3] = mean_precision, degrees_of_freedom
    if not table[3].min() > d - 1 or not table.min() >= 0:
        raise ValueError("The posterior's concentrations or degrees of freedom are too small.")
    q.table = doubles(table, 4 * q.K)
    return log_normaliser(&q, doubles(slopes, q.K)), slopes
