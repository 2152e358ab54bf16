# Python's view of a Markov chain's recursions. recursions.h describes them.
#
# Needs: arrays.pxi; recursions.h from routines.


cdef class Recursions:
    """From a (1 + K, K) table: the first state's probabilities, and then the transitions.

    A piece that is cut from a sequence may begin in any state alike. Methods may run in several
    threads at once.
    """

    #: Whether forward takes and gives logarithms.
    cdef readonly bint in_logs
    #: The least transition; and whether that is too small to outweigh the leak of chain.h.
    cdef readonly double least
    cdef readonly bint may_leak
    cdef readonly Py_ssize_t K
    cdef object plain, logs

    def __init__(self, table):
        self.K = table.shape[1]
        if table.shape != (1 + self.K, self.K) or not 0 < self.K < 2**16:
            raise ValueError(f"the chain has shape {table.shape}")
        cdef Py_ssize_t i, K = self.K
        table = fresh(table)
        self.plain, self.logs, self.least = np.empty((2 + K, K)), np.empty((2 + K, K)), 1
        cdef const double* given = doubles(table, (1 + K) * K)
        cdef double* plain = doubles(self.plain, (2 + K) * K)
        cdef double* logs = doubles(self.logs, (2 + K) * K)
        for i in range((2 + K) * K):
            plain[i] = given[i] if i < K else 1.0 / K if i < 2 * K else given[i - K]
            logs[i] = log(plain[i])
            self.in_logs |= plain[i] < SPD_LEAST_PROBABILITY / 2
            self.least = min(self.least, plain[i]) if i >= 2 * K else 1
        self.may_leak = self.least < SPD_LEAST_PROBABILITY / 2

    cdef spd_block block(self, bint in_logs, marks, table, carry) except *:
        cdef spd_block b
        memset(&b, 0, sizeof(b))
        b.n, b.K = len(marks), self.K
        b.initial = doubles(self.logs if in_logs else self.plain, (2 + b.K) * b.K)
        b.transitions = b.initial + 2 * b.K
        b.marks = <uint8_t*>memory_of(marks, b.n, b"B", 1)
        if marks.max() > 2:
            raise ValueError("a mark must be 0, 1 or 2")
        b.table, b.carry = doubles(table, b.n * b.K), doubles(carry, 2 * b.K)
        return b

    def forward(self, marks, table, states, carry, log_density=None):
        """Returns the log-likelihood, and puts each row's share of it in any `log_density`."""
        cdef spd_block b = self.block(self.in_logs, marks, table, carry)
        cdef double likelihood
        b.states = doubles(states, b.n * b.K)
        b.log_density = NULL if log_density is None else doubles(log_density, b.n)
        with nogil:
            likelihood = run_forward(&b, self.in_logs)
        return likelihood

    def backward(self, marks, table, states, carry):
        """Returns the expected counts, in the shape of the chain's table."""
        cdef spd_block b = self.block(self.in_logs, marks, table, carry)
        counts = np.zeros((1 + b.K, b.K))
        b.states, b.counts = doubles(states, b.n * b.K), doubles(counts, (1 + b.K) * b.K)
        with nogil:
            run_backward(&b, self.in_logs)
        if not self.in_logs:
            counts[1:] *= self.plain[2:]
        return counts

    def best_paths(self, marks, scores, predecessors, carry):
        cdef spd_block b = self.block(True, marks, scores, carry)
        cdef uint16_t* found = <uint16_t*>memory_of(predecessors, b.n * b.K, b"H", 2)
        cdef double total
        with nogil:
            total = run_best_paths(&b, found)
        return total

    def trace_back(self, predecessors, Py_ssize_t last, path):
        """Fill in the path that ends in this state."""
        cdef Py_ssize_t t, n = len(path), K = self.K
        cdef const uint16_t* found = <uint16_t*>memory_of(predecessors, n * K, b"H", 2)
        cdef int64_t* state = integers(path, n)
        with nogil:
            for t in range(n - 1, -1, -1):
                state[t] = last = min(max(last, 0), K - 1)
                last = found[t * K + last]

    def walk(self, uniforms, Py_ssize_t first):
        """A path, with a step for each of these numbers. If `first` is negative it is drawn."""
        cdef Py_ssize_t t, j, n = len(uniforms), K = self.K
        path = np.empty(n, INDEX)
        cdef int64_t* state = integers(path, n)
        cdef const double* u = doubles(uniforms, n)
        cdef const double* table = doubles(self.plain, (2 + K) * K)
        cdef const double* row = table
        cdef double left
        with nogil:
            for t in range(n):
                state[t], left = 0, u[t]
                for j in range(K):
                    if row[j] > 0 and left >= 0:
                        state[t], left = j, left - row[j]
                if t == 0 and 0 <= first < K:
                    state[t] = first
                row = table + (2 + state[t]) * K
        return path
