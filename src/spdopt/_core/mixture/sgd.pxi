# Hosseini & Sra's Riemannian SGD for mixtures, with the Euclidean retraction.
#
# With h half the step size, their update of an augmented matrix is
# S <- (1 - h mean r) S + h mean(r y y^T). In a component's whitened frame that moves the mean
# by m = h mean(r z), and makes the covariance (1 - h mean r) I + h mean(r z z^T) - m m^T,
# which is positive definite while h mean r < 1.
#
# Needs: mutable.pxi; blas.pxi and m_step.pxi from routines.


cdef class MinibatchSGD(MutableMixture):
    """A mixture that minibatches move. The prior must be divided by the data's weight."""

    cdef double largest_share

    cdef bint refresh(self) noexcept nogil:
        """Without the log prior, which no step reads."""
        cdef const double* scale = self.penalty.scale
        self.penalty.scale = NULL
        cdef bint regular = MutableMixture.refresh(self)
        self.penalty.scale = scale
        return regular

    cdef bint refactor(self, const double* F, double* B) noexcept nogil:
        """B <- the new factor, from the whitened covariance in it."""
        cdef Py_ssize_t j, d = self.p.d
        cdef double mean = 0
        if not self.p.diagonal:
            if not factor(d, B):
                return False
            triangular(False, True, False, d, d, F, B)
            return True
        for j in range(d):
            mean += B[j] / d
        for j in range(d):
            B[j] = F[j] * sqrt(mean if self.p.spherical else B[j])
            if not (B[j] > 0 and isfinite(B[j])):
                return False
        return True

    cdef void update_group(self, Py_ssize_t g, double step) noexcept nogil:
        """Move one covariance, and the means of the components that have it."""
        cdef Parameters* p = &self.p
        cdef Py_ssize_t k, j, d = p.d
        cdef double* F = p.factors + g * p.size
        cdef double* B = self.out.second + g * p.size
        cdef double h, count = 0, unseen = max(self.penalty.kappa, self.penalty.rho)
        for k in range(g * p.group, (g + 1) * p.group):
            count += self.out.counts[k]
        h = min(step / 2, self.largest_share / (count + p.group * unseen + 1e-9))
        for j in range(p.size):
            B[j] *= h
        for j in range(d):
            B[j if p.diagonal else j * d + j] += 1 - h * (count + p.group * self.penalty.rho)
        for k in range(g * p.group, (g + 1) * p.group):
            add_outer(p, B, -h * h, self.out.first + k * d)
        if not self.refactor(F, B):
            return  # rounding, beside an extreme outlier: this minibatch is skipped
        for k in range(g * p.group, (g + 1) * p.group):
            transform(p, F, self.out.first + k * d)
            axpy(d, h, self.out.first + k * d, p.means + k * d)
        memcpy(F, B, p.size * sizeof(double))

    cdef void update(self, int64_t rows, double step) noexcept nogil:
        cdef Parameters* p = &self.p
        cdef Py_ssize_t k, j
        cdef double* counts = self.out.counts
        cdef double zeta = self.penalty.zeta, pull = 1 + p.K * zeta
        for j in range(self.length):  # the other moments follow the counts
            counts[j] /= rows
        complete(p, &self.penalty, True, counts, self.out.first, self.out.second, self.work)
        for k in range(p.K):
            p.log_weights[k] += min(step, 2 / pull) * (
                counts[k] + zeta - pull * exp(p.log_weights[k])
            )
        for k in range(p.count):
            self.update_group(k, step)

    def run(self, X, const int64_t[::1] edges, const double[::1] steps, double largest_share):
        """Step i uses rows edges[i] to edges[i + 1]. False if the mixture has degenerated.

        `largest_share` is the most of a covariance that one step may forget.
        """
        self.largest_share = largest_share
        cdef spd_rows rows = self.bound.describe(X, None), batch = rows
        cdef Py_ssize_t i
        if edges.shape[0] != steps.shape[0] + 1 or edges[0] < 0 or (
            edges[steps.shape[0]] > rows.n or (np.diff(edges) <= 0).any()
        ):
            raise ValueError("edges must rise within the rows, and outnumber the steps by one")
        cdef double[::1] memory = self.bound.borrow()
        cdef bint regular
        with nogil:
            regular = self.refresh()
            for i in range(steps.shape[0]):
                batch.data = rows.data + edges[i] * rows.row_stride
                batch.n = edges[i + 1] - edges[i]
                regular = regular and isfinite(
                    self.bound.kernel.run(&self.bound.model, &batch, &self.out, &memory[0])
                )
                if not regular:
                    break
                self.update(batch.n, steps[i])
                regular = self.refresh()
        return regular
