# Which components share which rows: a summary of the responsibilities.
#
# Needs: arrays.pxi.


cdef void summarise(
    Py_ssize_t K, const double* s, const double* r, double weight, double uniform, double depth,
    int64_t* rank, double* entropy, double* losses,
) noexcept nogil:
    """For one row, from its scores and responsibilities."""
    cdef Py_ssize_t k, top = s[1] > s[0], second = 1 - top, drawn
    cdef double gap, share, below = 0
    for k in range(2, K):
        if s[k] > s[second]:
            top, second = (k, top) if s[k] > s[top] else (top, k)
    gap, drawn, entropy[0] = s[top] - s[second], top, 0
    if gap < depth:
        drawn = 0
        for k in range(K):
            below += r[k]
            drawn += below <= uniform
            share = r[k] if k != top else 0  # at most a half, so a series gives the log
            losses[k] += weight * share * (1 + share * (0.5 + share * (0.32 + 0.44 * share)))
        entropy[0] = weight * ((r[top] + r[second]) * log(1 + r[second] / r[top]) + r[second] * gap)
        gap = -log(1 - r[top])
    losses[top] += weight * gap
    rank[0], rank[1], rank[2] = min(drawn, K - 1), top, second


def assign(scores, probabilities, weights, uniforms, double depth, ranks, entropy):
    """From the tables of a pass, for at least two components. A row whose best log density is
    `depth` above the next belongs to that component alone.

    Fills in
    --------
    ranks : (n, 3) integers
        A component drawn by its probability, the most probable, and the next.
    entropy : (n,)
        What the bound on the likelihood loses if those two are no longer told apart, weighted.

    Returns
    -------
    losses : (K,)
        The weighted log-likelihood that is lost without each component, if nothing else changes.
    """
    cdef Py_ssize_t i, n, K
    n, K = scores.shape
    if K < 2:
        raise ValueError("expected two components or more")
    losses = np.zeros(K)
    cdef const double* s = doubles(scores, n * K)
    cdef const double* r = doubles(probabilities, n * K)
    cdef int64_t* rank = integers(ranks, 3 * n)
    cdef double* shared = doubles(entropy, n)
    cdef double* lost = doubles(losses, K)
    cdef const double* w = doubles(weights, n)
    cdef const double* u = doubles(uniforms, n)
    with nogil:
        for i in range(n):
            summarise(K, s + i * K, r + i * K, w[i], u[i], depth, rank + 3 * i, shared + i, lost)
    return losses


cdef void group(
    Py_ssize_t n, const int64_t* keys, Py_ssize_t stride, Py_ssize_t K, int64_t* order,
    int64_t* edges,
) noexcept nogil:
    """A counting sort: the rows whose key is k are order[edges[k]] up to order[edges[k + 1]]."""
    cdef Py_ssize_t i, k
    memset(edges, 0, (K + 1) * sizeof(int64_t))
    for i in range(n):
        edges[keys[i * stride]] += 1
    for k in range(K):
        edges[k + 1] += edges[k]
    for i in range(n - 1, -1, -1):
        edges[keys[i * stride]] -= 1
        order[edges[keys[i * stride]]] = i


cdef const int64_t* checked_ranks(ranks, Py_ssize_t K) except NULL:
    cdef Py_ssize_t i, size = 3 * len(ranks)
    cdef const int64_t* rank = integers(ranks, size)
    for i in range(size):
        if not 0 <= rank[i] < K:
            raise ValueError("ranks must name components")
    return rank


def members(ranks, weights, Py_ssize_t K, Py_ssize_t most, double phase):
    """Up to `most` rows that each component drew, evenly by weight; and where each one's begin."""
    cdef Py_ssize_t k, j, at, used, n = len(ranks)
    cdef const int64_t* rank = checked_ranks(ranks, K)
    cdef const double* w = doubles(weights, n)
    scratch, picks, edges = np.empty(n + K + 1, INDEX), np.empty(n, INDEX), np.zeros(K + 1, INDEX)
    cdef int64_t* order = integers(scratch, n + K + 1)
    cdef int64_t* begin = order + n
    cdef int64_t* pick = integers(picks, n)
    cdef int64_t* edge = integers(edges, K + 1)
    cdef double mass, passed
    group(n, rank, 3, K, order, begin)
    for k in range(K):
        used, mass, passed, at = min(begin[k + 1] - begin[k], most), 0, 0, begin[k]
        for j in range(begin[k], begin[k + 1]):
            mass += w[order[j]]
        for j in range(used):
            while at + 1 < begin[k + 1] and passed + w[order[at]] < (j + phase) * mass / used:
                passed, at = passed + w[order[at]], at + 1
            pick[edge[k] + j] = order[at]
        edge[k + 1] = edge[k] + used
    return picks[: edge[K]], edges
