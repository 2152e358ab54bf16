# A mixture's penalty and M-step. routines.pxd describes the structures. All moments are those
# of whitened rows, so the old covariance is the identity in them.
#
# Needs: blas.pxi.

cdef double EPS = 2.220446049250313e-16
# A feature that the others determine up to this share of its variance is collinear with
# them: its covariance would not survive being written down in double precision.
cdef double COLLINEAR = 1e-13
#: The share of each variance that is then added to the diagonal.
JITTER = 1e-10
cdef double JITTER_SHARE = JITTER
# A sum that is below this share of its terms has lost half its digits.
cdef double CANCELLED = sqrt(EPS)


cdef bint invert_factors(const Parameters* p) noexcept nogil:
    cdef Py_ssize_t j
    if p.diagonal:
        for j in range(p.count * p.size):
            p.whiten[j] = 1 / p.factors[j]
        return True
    memcpy(p.whiten, p.factors, p.count * p.size * sizeof(double))
    for j in range(p.count):
        if not invert(p.d, p.whiten + j * p.size):
            return False
    return True


cdef void transform(const Parameters* p, const double* T, double* x) noexcept nogil:
    """x <- T x, for a factor or its inverse."""
    cdef Py_ssize_t j
    if not p.diagonal:
        triangular(False, True, False, p.d, 1, T, x)
        return
    for j in range(p.d):
        x[j] *= T[j]


cdef void add_outer(const Parameters* p, double* M, double weight, const double* z) noexcept nogil:
    cdef Py_ssize_t i, j, d = p.d
    if p.diagonal:
        for i in range(d):
            M[i] += weight * z[i] * z[i]
        return
    for i in range(d):
        for j in range(d):
            M[i * d + j] += weight * (z[i] * z[j])


cdef void whitened_centre(
    const Parameters* p, const PenaltyTerms* penalty, Py_ssize_t k, double* z
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p.d):
        z[j] = penalty.centre[k * penalty.centre_stride + j] - p.means[k * p.d + j]
    transform(p, p.whiten + k // p.group * p.size, z)


cdef bint has_cancelled(
    Py_ssize_t d, const double* W, double priors, const double* scale, const double* B
) noexcept nogil:
    """Whether a diagonal entry of B is far below its last term in priors W scale W^T."""
    cdef Py_ssize_t j
    for j in range(d):
        if B[j * d + j] < CANCELLED * priors * scale[j * d + j] * W[j * d + j] * W[j * d + j]:
            return True
    return False


cdef void semidefinite_factor(
    Py_ssize_t d, double rows, const double* ridge, double priors, const double* scale, double* R
) noexcept nogil:
    """R <- the Cholesky factor of rows Diag(ridge) + priors scale.

    That may be singular, or indefinite by rounding, so its diagonal grows by as small a share as
    it takes. A column without variance gets a row of zeros.
    """
    cdef Py_ssize_t i, j
    cdef double variance, share = 0
    while True:
        for j in range(d * d):  # if no share will do, the correlations mean nothing
            R[j] = priors * scale[j] if share < 1 else 0
        for j in range(d):
            variance = rows * ridge[j] + priors * scale[j * d + j]
            if variance <= 0:
                for i in range(d):
                    R[i * d + j] = R[j * d + i] = 0
            R[j * d + j] = 1 if variance <= 0 else variance * (1 + share if share < 1 else 1)
        if factor(d, R) or share >= 1:
            break
        share = 10 * share if share else 10 * EPS
    for j in range(d):
        if rows * ridge[j] + priors * scale[j * d + j] <= 0:
            R[j * d + j] = 0


cdef void whitened_ridge(
    const Parameters* p, const double* W, double rows, const double* ridge, double priors,
    const double* scale, double* B,
) noexcept nogil:
    """B <- W (rows Diag(ridge) + priors scale) W^T."""
    cdef Py_ssize_t i, j, d = p.d
    if p.diagonal:
        for j in range(d):
            B[j] = (rows * ridge[j] + (priors * scale[j] if priors else 0)) * W[j] * W[j]
        return
    if not priors and is_identity(d, W):
        memset(B, 0, d * d * sizeof(double))
        for j in range(d):
            B[j * d + j] = rows * ridge[j]
        return
    if d > SMALL and not priors:  # a third of the work
        for j in range(d):
            B[(d - 1) * d + j] = sqrt(fabs(rows) * ridge[j])
        for i in range(d):
            for j in range(d):
                B[i * d + j] = W[i * d + j] * B[(d - 1) * d + j]
        square(d, False, B)
        for j in range(d * d if rows < 0 else 0):  # as a Hessian product's counts may be
            B[j] = -B[j]
        return
    for i in range(d):
        for j in range(d):
            B[i * d + j] = priors * scale[i * d + j] if priors else W[i * d + j] * (rows * ridge[j])
        if priors:
            B[i * d + i] += rows * ridge[i]
    if priors:
        triangular(False, True, False, d, d, W, B)
    triangular(False, False, True, d, d, W, B)
    if priors and has_cancelled(d, W, priors, scale, B):
        # The scale is singular but for rounding, as collinear columns or one far row make it.
        # The product may then have negative eigenvalues, which reward a covariance for
        # shrinking, and grow as it does. A square has none.
        semidefinite_factor(d, rows, ridge, priors, scale, B)
        lower_product(d, W, B)
        square(d, False, B)


cdef double offsets(
    const Parameters* p, const PenaltyTerms* penalty, double* offset, double* discount,
    double* work,
) noexcept nogil:
    """Fill in the pass's offsets before any discount, and the discounts for the ridge.

    Returns the log prior. `work` has room for a matrix.
    """
    cdef Py_ssize_t k, i, j, d = p.d, stride = 1 if p.diagonal else d + 1
    cdef double log_det = 0, trace = 0, spread = 0, log_prior = 0
    cdef const double* W
    for k in range(p.K):
        if k % p.group == 0:
            W = p.whiten + k // p.group * p.size
            log_det = trace = spread = 0
            if p.spherical:
                log_det = d * log(W[0])
            for j in range(0 if p.spherical else d):
                log_det += log(W[j * stride])
            for i in range(1 if p.diagonal else d):
                for j in range(d if p.diagonal else i + 1):
                    trace += penalty.ridge[j] * W[i * d + j] * W[i * d + j]
            if penalty.scale != NULL:
                whitened_ridge(
                    p, W, 0, penalty.ridge, 1, penalty.scale + k * penalty.scale_stride, work
                )
                for j in range(d):
                    spread += work[j * stride]
        offset[k] = p.log_weights[k] + log_det - d * SPD_HALF_LOG_TWO_PI
        discount[k] = trace / 2
        if penalty.scale != NULL:
            whitened_centre(p, penalty, k, work)
            log_prior += penalty.zeta * p.log_weights[k] + penalty.rho * log_det
            log_prior -= (spread + penalty.kappa * row_dot(d, work, work)) / 2
    return log_prior


cdef void complete(
    const Parameters* p, const PenaltyTerms* penalty, bint with_prior, const double* counts,
    double* first, double* second, double* work,
) noexcept nogil:
    """Add the moments that stand for the penalty. `second` has one matrix for each factor."""
    cdef Py_ssize_t g, k, j
    cdef double rows
    with_prior = with_prior and penalty.scale != NULL
    for g in range(p.count):
        rows = 0
        for k in range(g * p.group, (g + 1) * p.group):
            rows += counts[k]
            if with_prior:
                whitened_centre(p, penalty, k, work)
                add_outer(p, second + g * p.size, penalty.kappa, work)
                for j in range(p.d):
                    first[k * p.d + j] += penalty.kappa * work[j]
        if with_prior or penalty.regularised:
            whitened_ridge(
                p, p.whiten + g * p.size, rows, penalty.ridge, with_prior * p.group,
                penalty.scale + g * penalty.scale_stride, work,
            )
            for j in range(p.size):
                second[g * p.size + j] += work[j]


cdef bint is_collinear(Py_ssize_t d, const double* F) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(d):
        if F[i * d + i] * F[i * d + i] <= COLLINEAR * row_dot(i + 1, F + i * d, F + i * d):
            return True
    return False


cdef bint factor_with_jitter(
    Py_ssize_t d, const double* F, const double* C, const double* sizes, int tries, double* new
) noexcept nogil:
    """new <- F chol(C), with as small a multiple of these sizes added to C as it takes."""
    cdef Py_ssize_t j
    cdef int attempt
    cdef double jitter = 0
    for attempt in range(tries):
        memcpy(new, C, d * d * sizeof(double))
        for j in range(d):
            new[j * d + j] += jitter * fabs(sizes[j])
        if factor(d, new):
            if not is_identity(d, F):
                lower_product(d, F, new)
            return True
        jitter = 10 * jitter if attempt else 10 * EPS
    return False


cdef Outcome refactor(
    const Parameters* p, Py_ssize_t g, bint regularised, double* C, double* sizes, double* new,
    double* work,
) noexcept nogil:
    """The factor of covariance g, given as C in its old whitened frame.

    C's diagonal was rounded at the magnitudes `sizes`. `work` has room for a matrix and a row.
    """
    cdef Py_ssize_t j, d = p.d
    cdef const double* F = p.factors + g * p.size
    cdef double* variances = work + p.size
    cdef double error
    cdef int tries = 20 if regularised else 1
    if p.diagonal:
        for j in range(d):
            # A mean that moved far leaves only the rounding error of the variance: take that
            # error's size, and the next step will see clearly from the new mean.
            error = 8 * EPS * sizes[j]
            if not (error > 0 if regularised else C[j] > error):
                return DEGENERATE
            new[j] = F[j] * sqrt(max(C[j], error))
        return REGULAR
    if not factor_with_jitter(d, F, C, sizes, tries, new):
        return DEGENERATE
    if not is_collinear(d, new):
        return REGULAR
    if not regularised:
        return DEGENERATE
    for j in range(d):
        variances[j] = row_dot(j + 1, new + j * d, new + j * d)
    whitened_ridge(p, p.whiten + g * p.size, JITTER_SHARE, variances, 0, NULL, work)
    for j in range(p.size):
        C[j] += work[j]
    return JITTERED if factor_with_jitter(d, F, C, sizes, tries, new) else DEGENERATE


cdef void average(Py_ssize_t n, double* values) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(n):
        total += values[j]
    for j in range(n):
        values[j] = total / n


cdef Outcome maximise(
    const Parameters* p, const PenaltyTerms* penalty, double total, double* counts,
    const double* em_weights, double* first, double* second, const Parameters* new, double* work,
) noexcept nogil:
    """EM's M-step, except for `new.whiten`. It uses up the moments.

    `em_weights` is the weight behind each one's moments; or NULL, if that is its count. `work`
    has room for a matrix and two rows.
    """
    cdef Py_ssize_t g, k, j, d = p.d, stride = 1 if p.diagonal else d + 1
    cdef double* sizes = work + p.size + d
    cdef double* C
    cdef double* shift
    cdef double rows, em_weight, weight = 0, share = 1
    cdef Outcome outcome = REGULAR
    # As in scikit-learn, a trace of a row keeps an empty component defined.
    cdef double trace = 10 * EPS * min(total, 1.0)
    for k in range(p.K):
        counts[k] += trace
        if is_fixed(p, k, WEIGHT):
            share -= exp(p.log_weights[k])
        else:
            weight += counts[k] + penalty.zeta
    weight /= max(share, 1e-200)  # of the free weights
    complete(p, penalty, True, counts, first, second, work)
    for g in range(p.count):
        C, rows = second + g * p.size, 0
        for j in range(d):
            sizes[j] = C[j * stride]
        for k in range(g * p.group, (g + 1) * p.group):
            rows += counts[k] + penalty.rho
            new.log_weights[k] = log((counts[k] + penalty.zeta) / weight)
            if is_fixed(p, k, WEIGHT):
                new.log_weights[k] = p.log_weights[k]
            shift = first + k * d
            if is_fixed(p, k, MEAN):
                memset(shift, 0, d * sizeof(double))
            em_weight = penalty.kappa + (counts[k] if em_weights == NULL else em_weights[k] + trace)
            for j in range(d):
                shift[j] /= em_weight
            add_outer(p, C, -em_weight, shift)
            transform(p, p.factors + g * p.size, shift)
            for j in range(d):
                new.means[k * d + j] = p.means[k * d + j] + shift[j]
        if is_fixed(p, g * p.group, COVARIANCE):
            memcpy(new.factors + g * p.size, p.factors + g * p.size, p.size * sizeof(double))
            continue
        for j in range(d):
            sizes[j] /= rows
        for j in range(p.size):
            C[j] /= rows
            if not isfinite(C[j]):
                return OVERFLOWED
        if p.spherical:
            average(d, C)
            average(d, sizes)
        outcome = max(
            outcome, refactor(p, g, penalty.regularised, C, sizes, new.factors + g * p.size, work)
        )
    return outcome
