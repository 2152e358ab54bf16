# The ways to lose one component of a mixture, and what each costs.
#
# Needs: arrays.pxi, assignments.pxi; blas.pxi and m_step.pxi from routines.


def neighbours(ranks, entropy, weights, Py_ssize_t K, Py_ssize_t count, double border):
    """The `count` pairs that share the most of the smaller one's rows, and their entropy.

    The arguments are those of `assign`. A row also counts, with the weight `border`, for its two
    best components if it belongs to one alone.
    """
    cdef Py_ssize_t i, j, at, row, found = 0, n = len(ranks), most = min(n, K * (K - 1) // 2)
    cdef const int64_t* rank = checked_ranks(ranks, K)
    cdef const double* shared = doubles(entropy, n)
    cdef const double* w = doubles(weights, n)
    scratch, sums = np.empty(2 * n + 2 * K + 1, INDEX), np.zeros(2 * most + K)
    pairs = np.empty((most, 2), INDEX)
    cdef int64_t* lower = integers(scratch, len(scratch))
    cdef int64_t* order = lower + n
    cdef int64_t* place = order + n  # among the pairs, of the latest with each higher component
    cdef int64_t* begin = place + K
    cdef int64_t* pair = integers(pairs, 2 * most)
    cdef double* total = doubles(sums, len(sums))
    cdef double* closeness = total + most
    cdef double* size = closeness + most
    for row in range(n):
        if rank[3 * row + 1] == rank[3 * row + 2]:
            raise ValueError("a row's two best components must differ")
        lower[row] = min(rank[3 * row + 1], rank[3 * row + 2])
        size[rank[3 * row + 1]] += w[row]
    group(n, lower, 1, K, order, begin)
    memset(place, -1, K * sizeof(int64_t))
    for at in range(n):
        row = order[at]
        i, j = lower[row], max(rank[3 * row + 1], rank[3 * row + 2])
        if place[j] < 0 or pair[2 * place[j]] != i:
            pair[2 * found], pair[2 * found + 1], place[j] = i, j, found
            found += 1
        total[place[j]] += shared[row]
        closeness[place[j]] += shared[row] + border * w[row]
    for at in range(found):
        closeness[at] = min(size[pair[2 * at]], size[pair[2 * at + 1]]) / closeness[at]
    best = sums[most : most + found].argsort(kind="stable")[:count]
    return pairs.take(best, 0), sums.take(best)


cdef double log_det(const Parameters* p, const double* F) noexcept nogil:
    cdef Py_ssize_t j, stride = 1 if p.diagonal else p.d + 1
    cdef double total = 0
    for j in range(p.d):
        total += log(F[j * stride])
    return total


cdef bint merge_factors(
    const Parameters* p, Py_ssize_t i, Py_ssize_t j, double share, const double* gap, double* C
) noexcept nogil:
    """C <- the factor for components i and j together, of which j has this share."""
    cdef Py_ssize_t at, d = p.d, stride = 1 if p.diagonal else d + 1
    cdef double mean = 0
    memcpy(C, p.factors + j * p.size, p.size * sizeof(double))
    if not p.diagonal:
        lower_product(d, p.whiten + i * p.size, C)
        square(d, False, C)
    for at in range(p.size):
        C[at] = share * ((C[at] * p.whiten[i * d + at]) ** 2 if p.diagonal else C[at])
    add_outer(p, C, share * (1 - share), gap)
    for at in range(d):
        C[at * stride] += 1 - share
        mean += C[at * stride] / d
    if p.diagonal:
        for at in range(d):
            C[at] = p.factors[i * d + at] * sqrt(mean if p.spherical else C[at])
    elif factor(d, C):
        lower_product(d, p.factors + i * p.size, C)
    else:
        return False
    return isfinite(mean)


def merge(Penalised mixture, pairs):
    """A component with the weight and moments of each pair.

    Returns their log weights, means and factors, and the log-likelihood that rows of known origin
    lose. That is infinite for a pair whose merged covariance has no factor.
    """
    cdef const Parameters* p = &mixture.p
    cdef Py_ssize_t m, i, j, at, count = len(pairs), d = p.d
    cdef bint tied = p.group > 1
    cdef const int64_t* pair = integers(pairs, 2 * count)
    for m in range(2 * count):
        if not 0 <= pair[m] < p.K:
            raise ValueError("pairs must name components")
    log_weights, means, losses = np.empty(count), np.empty((count, d)), np.empty(count)
    factors = mixture.factors if tied else np.empty((count,) + mixture.factors.shape[1:])
    cdef double* log_weight = doubles(log_weights, count)
    cdef double* mean = doubles(means, count * d)
    cdef double* loss = doubles(losses, count)
    cdef double* C = doubles(factors, len(factors) * p.size)
    cdef double* gap = mixture.work
    cdef double a, b
    with nogil:
        for m in range(count):
            i, j = pair[2 * m], pair[2 * m + 1]
            a, b = exp(p.log_weights[i]) + 1e-300, exp(p.log_weights[j]) + 1e-300
            for at in range(d):
                gap[at] = p.means[j * d + at] - p.means[i * d + at]
                mean[m * d + at] = p.means[i * d + at] + b / (a + b) * gap[at]
            transform(p, p.whiten + i // p.group * p.size, gap)
            log_weight[m], loss[m] = log(a + b), a * log(a / (a + b)) + b * log(b / (a + b))
            if tied:
                loss[m] += a * b / (a + b) * dot(d, gap, gap) / 2
            elif merge_factors(p, i, j, b / (a + b), gap, C + m * p.size):
                loss[m] += (a + b) * log_det(p, C + m * p.size)
                loss[m] -= a * log_det(p, p.factors + i * p.size)
                loss[m] -= b * log_det(p, p.factors + j * p.size)
            else:
                memcpy(C + m * p.size, p.factors + i * p.size, p.size * sizeof(double))
                loss[m] = INFINITY
    return log_weights, means, factors, losses
