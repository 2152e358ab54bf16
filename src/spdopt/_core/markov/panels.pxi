# Python's view of a chain's panels. chain.h describes them.
#
# Needs: arrays.pxi, layout.pxi, pass.pxi; chain.pxi.


cdef extern from "dispatch.h" nogil:
    const spd_chain_kernel* spd_lane_chain(int index)


#: Where a chain has zeros, a smaller expected count may come from the leak alone.
NEGLIGIBLE_LEAK = SPD_NEGLIGIBLE_LEAK

cdef tuple RECURSIONS = ("forward", "smoothing", "viterbi")

# The columns of a layout. The last is the row of `totals` that the panel adds to.
cdef enum:
    MARGIN_START, OWN_START, OWN_END, MARGIN_END, FIRST_SEQUENCE, END_SEQUENCE, GROUP, LAYOUT


def chain_lanes(str kernel):
    """The pieces of a panel. It is 0 unless this is a vector kernel."""
    cdef const spd_chain_kernel* found = spd_lane_chain(KERNELS.index(kernel))
    return found.lanes if found != NULL else 0


cdef class Panels:
    """One recursion over some panels. Several threads may run different groups of them at once.

    Parameters
    ----------
    kernel : str
    emissions : Pass
    chain : Recursions
    layout : (n_panels, 7) integers
        For each panel: where its margins and its own rows start and end, in that order along the
        rows; the range of the sequences that begin between its margins' ends; and its group. Each
        panel's own rows follow those of the one before. It has no margin where a sequence begins.
    edges, is_cut
        Where each sequence begins; and None, or whether it was cut from a longer one.
    spare : list
        Work space, which outlives this object: fresh pages can cost more than the pass.
    recursion : {"forward", "smoothing", "viterbi"}
    with_sums, probabilities, log_density, path
        The outputs that are wanted. The last three are None, or have an entry for every row.
    """

    cdef const spd_chain_kernel* kernel
    cdef spd_chain chain
    cdef spd_panel outputs  # of all rows
    cdef Pass emissions
    cdef tuple arrays
    cdef list spare
    cdef const int64_t* layout
    cdef Py_ssize_t count, n_sums, most_rows
    #: For each group: the log-likelihood, and with sums, those of `Pass.statistics` and the
    #: expected counts of the chain's table.
    cdef readonly object totals
    #: For each panel, as in chain.h.
    cdef readonly object messages, leaks, remembers

    def __init__(
        self, str kernel, Pass emissions not None, Recursions chain not None, layout, edges, is_cut,
        list spare not None, str recursion, bint with_sums, probabilities, log_density, path,
    ):
        cdef Py_ssize_t K = chain.K, n_rows = edges[len(edges) - 1]
        self.kernel = spd_lane_chain(KERNELS.index(kernel))
        if self.kernel == NULL or emissions.columns != K or not emissions.model.assigned:
            raise ValueError("expected a vector kernel, and an assigned pass over the same states")
        if with_sums and recursion != "smoothing":
            raise ValueError("only smoothing has sums")
        self.emissions, self.spare, self.count = emissions, spare, len(layout)
        self.arrays = chain, layout, edges, is_cut, probabilities, log_density, path
        self.chain.K, self.chain.least = K, chain.least
        self.chain.table = doubles(chain.plain, (2 + K) * K)
        self.chain.logs = doubles(chain.logs, (2 + K) * K)
        self.chain.kernel, self.chain.emissions = emissions.kernel, &emissions.model
        self.outputs.recursion = <spd_recursion><int>RECURSIONS.index(recursion)
        self.outputs.starts = integers(edges, len(edges))
        if is_cut is not None:
            self.outputs.is_cut = <uint8_t*>memory_of(is_cut, len(edges) - 1, b"?", 1)
        if probabilities is not None:
            self.outputs.probabilities = doubles(probabilities, n_rows * K)
        if log_density is not None:
            self.outputs.log_density = doubles(log_density, n_rows)
        if path is not None:
            self.outputs.path = integers(path, n_rows)
        self.layout = integers(layout, self.count * LAYOUT)
        n_groups = self.check_layout(n_rows, len(edges) - 1)
        self.n_sums = with_sums * (emissions.n_moments + 2 * K * (emissions.model.df != NULL))
        self.totals = np.zeros((n_groups, 1 + self.n_sums + with_sums * (1 + K) * K))
        self.messages = np.zeros((self.count, SPD_MESSAGES, K))
        self.leaks, self.remembers = np.zeros(self.count, bool), np.zeros(self.count, bool)

    cdef Py_ssize_t check_layout(self, Py_ssize_t n_rows, Py_ssize_t n_sequences) except -1:
        """Returns the number of groups."""
        cdef Py_ssize_t i, n_groups = 0
        cdef const int64_t* at
        for i in range(self.count):
            at = self.layout + i * LAYOUT
            if not (
                0 <= at[MARGIN_START] <= at[OWN_START] < at[OWN_END] <= at[MARGIN_END] <= n_rows
                and 0 <= at[FIRST_SEQUENCE] <= at[END_SEQUENCE] <= n_sequences and at[GROUP] >= 0
                and at[MARGIN_END] - at[MARGIN_START] < 2**30
            ):
                raise ValueError(f"panel {i} does not lie within the rows")
            self.most_rows = max(self.most_rows, at[MARGIN_END] - at[MARGIN_START])
            n_groups = max(n_groups, at[GROUP] + 1)
        return n_groups

    cdef spd_panel panel_at(
        self, Py_ssize_t i, spd_rows rows, Py_ssize_t origin, const double* known
    ) noexcept nogil:
        """With known messages, it does without its margins."""
        cdef const int64_t* at = self.layout + i * LAYOUT
        cdef Py_ssize_t K = self.chain.K, start = at[MARGIN_START], end = at[MARGIN_END]
        cdef Py_ssize_t first = at[FIRST_SEQUENCE], last = at[END_SEQUENCE]
        cdef spd_panel p = self.outputs
        if known != NULL and start < at[OWN_START] and i > 0:
            start, p.before = at[OWN_START], known + ((i - 1) * SPD_MESSAGES + SPD_FILTER_AFTER) * K
        if known != NULL and end > at[OWN_END] and i + 1 < self.count:
            end, p.after = at[OWN_END], known + ((i + 1) * SPD_MESSAGES + SPD_LATER_BEFORE) * K
        while first < last and p.starts[first] < start:
            first += 1
        while first < last and p.starts[last - 1] >= end:
            last -= 1
        p.starts, p.n_starts, p.origin = p.starts + first, last - first, start
        p.rows, p.first, p.end = rows, at[OWN_START] - start, at[OWN_END] - start
        p.rows.data, p.rows.n = rows.data + (start - origin) * rows.row_stride, end - start
        if p.is_cut != NULL:
            p.is_cut += first
        if rows.labels != NULL:
            p.rows.labels += start - origin
        if p.probabilities != NULL:
            p.probabilities += at[OWN_START] * K
        if p.log_density != NULL:
            p.log_density += at[OWN_START]
        if p.path != NULL:
            p.path += at[OWN_START]
        return p

    cdef borrow(self):
        # The rows are rounded up, so that it serves other panels too.
        cdef Py_ssize_t n_rows = self.most_rows | 4095 if self.count > 1 else self.most_rows
        cdef Py_ssize_t size = self.n_sums + self.kernel.workspace(&self.chain, n_rows) // 8 + 1
        try:
            space = self.spare.pop()  # one atomic step: another thread may take the last
        except IndexError:
            return np.empty(size)
        return space if len(space) >= size else np.empty(size)

    def run(self, X, labels, Py_ssize_t origin, chosen, known=None, bint only_filter=False):
        """Run the chosen panels in turn, and add to their totals. X has the rows from `origin` on.

        What enters a panel comes from its neighbours' `known` messages, or else from its margins.
        With `only_filter`, only its two filters are valid, and no total or output changes.
        """
        cdef spd_rows rows = self.emissions.describe(X, None, labels)
        cdef Py_ssize_t j, i, k, K = self.chain.K, width = self.totals.shape[1], n = len(chosen)
        cdef const int64_t* index = integers(chosen, n)
        for j in range(n):
            if not 0 <= index[j] < self.count or not (
                origin <= self.layout[index[j] * LAYOUT + MARGIN_START]
                and self.layout[index[j] * LAYOUT + MARGIN_END] <= origin + rows.n
            ):
                raise ValueError(f"X lacks the rows of panel {index[j]}")
        cdef double* messages = doubles(self.messages, self.count * SPD_MESSAGES * K)
        cdef const double* given = NULL if known is None else doubles(known, self.messages.size)
        cdef double* totals = doubles(self.totals, self.totals.size)
        cdef uint8_t* leaks = <uint8_t*>memory_of(self.leaks, self.count, b"?", 1)
        cdef uint8_t* remembers = <uint8_t*>memory_of(self.remembers, self.count, b"?", 1)
        space = self.borrow()
        cdef double* sums = doubles(space, len(space))
        cdef double* total
        cdef spd_panel p
        with nogil:
            for j in range(n):
                i = index[j]
                p, total = self.panel_at(i, rows, origin, given), totals
                total += self.layout[i * LAYOUT + GROUP] * width
                p.messages = messages + i * SPD_MESSAGES * K
                if only_filter:
                    p.probabilities, p.log_density, p.path = NULL, NULL, NULL
                    p.recursion = SPD_VITERBI if p.recursion == SPD_VITERBI else SPD_FORWARD
                    self.kernel.run(&self.chain, &p, sums)
                    continue
                if self.n_sums:
                    p.moments = moments_in(sums, K, self.emissions.model.d)
                    p.moments.tails = sums + self.emissions.n_moments
                    p.counts = total + 1 + self.n_sums
                total[0] += self.kernel.run(&self.chain, &p, sums + self.n_sums)
                for k in range(self.n_sums):
                    total[1 + k] += sums[k]
                leaks[i], remembers[i] = p.leaks, p.remembers
        self.spare.append(space)

    def disagreements(self, Py_ssize_t first, Py_ssize_t end):
        """For these panels, of shape (2, end - first): whether each took another filter than the
        one before it gave, and another likelihood of the later rows than the next one gave."""
        cdef Py_ssize_t i, k, K = self.chain.K
        cdef const double* messages = doubles(self.messages, self.count * SPD_MESSAGES * K)
        cdef const double* own
        cdef const double* other
        cdef const int64_t* at
        cdef double share, floor = self.chain.least + SPD_LEAK
        if not 0 <= first < end <= self.count:
            raise ValueError("expected some of the panels")
        result = np.zeros((2, end - first), bool)
        cdef uint8_t* differs = <uint8_t*>memory_of(result, result.size, b"?", 1)
        for i in range(first, end):
            own, at = messages + i * SPD_MESSAGES * K, self.layout + i * LAYOUT
            if i > 0 and at[MARGIN_START] < at[OWN_START]:
                other = own - SPD_MESSAGES * K
                for k in range(K):
                    differs[i - first] |= self.differ(
                        own[SPD_FILTER_BEFORE * K + k], other[SPD_FILTER_AFTER * K + k], floor
                    )
            if i + 1 < self.count and at[OWN_END] < at[MARGIN_END]:
                other = own + SPD_MESSAGES * K
                for k in range(K):
                    share = own[SPD_FILTER_AFTER * K + k]
                    share = 1 if self.outputs.recursion == SPD_VITERBI else share
                    differs[end - first + i - first] |= self.differ(
                        share * own[SPD_LATER_AFTER * K + k],
                        share * other[SPD_LATER_BEFORE * K + k], SPD_POSTERIOR_FLOOR,
                    )
        return result

    cdef bint differ(self, double a, double b, double floor) noexcept:
        """Each side may be off by the agreement of its own pieces. NaN agrees with anything."""
        if self.outputs.recursion == SPD_VITERBI:
            return a < b or a > b
        return fabs(a - b) > 4 * SPD_AGREEMENT * (a + floor)
