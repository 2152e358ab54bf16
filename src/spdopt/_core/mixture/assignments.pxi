# Which components share which rows: a summary of a table of responsibilities.
#
# Needs: arrays.pxi.


def assignments(scores, probabilities, weights, uniforms, double depth):
    """From two of `Pass.predict`'s tables, with at least two components.

    A row whose best log density is `depth` above the next belongs to that component alone.

    Returns
    -------
    ranks : (n, 3) integers
        A component drawn by its probability, the most probable, and the next.
    entropy : (n,)
        What the bound on the likelihood loses if those two are no longer told apart, weighted.
    losses : (K,)
        The weighted log-likelihood that is lost without each component, if nothing else changes.
    """
    cdef Py_ssize_t i, k, top, second, drawn, n, K
    n, K = scores.shape
    if K < 2:
        raise ValueError("expected two components or more")
    ranks, entropy, losses = np.empty((n, 3), np.int64), np.empty(n), np.zeros(K)
    cdef int64_t* rank = integers(ranks, 3 * n)
    cdef double* shared = doubles(entropy, n)
    cdef double* lost = doubles(losses, K)
    cdef const double* s = doubles(scores, n * K)
    cdef const double* r = doubles(probabilities, n * K)
    cdef const double* w = doubles(weights, n)
    cdef const double* u = doubles(uniforms, n)
    cdef double gap, below, share
    with nogil:
        for i in range(n):
            top = s[1] > s[0]
            second = 1 - top
            for k in range(2, K):
                if s[k] > s[second]:
                    top, second = (k, top) if s[k] > s[top] else (top, k)
            gap, drawn, below, shared[i] = s[top] - s[second], top, 0, 0
            if gap < depth:
                drawn = 0
                for k in range(K):
                    below += r[k]
                    drawn += below <= u[i]
                    share = r[k] if k != top else 0  # at most a half, so a series gives the log
                    lost[k] += w[i] * share * (1 + share * (0.5 + share * (0.32 + 0.44 * share)))
                shared[i] = w[i] * (
                    (r[top] + r[second]) * log(1 + r[second] / r[top]) + r[second] * gap
                )
                gap = -log(1 - r[top])
            lost[top] += w[i] * gap
            rank[0], rank[1], rank[2] = min(drawn, K - 1), top, second
            s, r, rank = s + K, r + K, rank + 3
    return ranks, entropy, losses
