# Hosseini & Sra's Riemannian SGD for mixtures, with the Euclidean retraction.
#
# With h half the step size, their update of an augmented matrix is
# S <- (1 - h mean r) S + h mean(r y y^T). In a component's whitened frame that moves the mean
# by m = h mean(r z), and makes the covariance (1 - h mean r) I + h mean(r z z^T) - m m^T,
# which is positive definite while h mean r < 1.


# The most of a covariance that one step may forget.
cdef double LARGEST_SHARE = 0.9


cdef class Descent:
    """A mixture that minibatches move. The arrays are as for `Pass`, and are copied.

    `factors` are the inverses of its `whiten`. `prior` is (kappa, rho, zeta, centre, scale)
    with all but the centre divided by the data's weight, or None.
    """

    cdef Pass bound
    cdef readonly object logits, means, factors
    cdef double[::1] w, mu, F, W, offset, counts, first, second, shift, work
    cdef const double[::1] centre, scale
    cdef double reg_covar, kappa, rho, zeta
    cdef Py_ssize_t K, d, size, group
    cdef bint diagonal, spherical, has_prior

    def __cinit__(
        self, str kernel, logits, means, factors, bint spherical, double reg_covar, prior
    ):
        self.logits, self.means, self.factors = (
            np.array(logits, order="C"), np.array(means, order="C"), np.array(factors, order="C")
        )
        whiten, offset = np.empty(factors.shape), np.empty(logits.shape)
        self.bound = Pass(kernel, self.means, whiten, offset)  # which checks the shapes
        self.K, self.d = means.shape
        self.diagonal, self.spherical, self.reg_covar = factors.ndim == 2, spherical, reg_covar
        self.size = factors[0].size
        self.group = self.K // len(factors)  # components that share a covariance
        self.w, self.mu, self.F = self.logits, self.means.ravel(), self.factors.ravel()
        self.W, self.offset = whiten.ravel(), offset
        self.counts, self.first = np.empty(self.K), np.empty(self.K * self.d)
        self.second = np.empty(self.K * self.size)
        self.shift, self.work = np.empty(self.d), np.empty(self.size)
        self.has_prior = prior is not None
        if self.has_prior:
            self.kappa, self.rho, self.zeta, centre, scale = prior
            self.centre, self.scale = centre.reshape(self.d), scale.reshape(self.size)

    cdef bint refresh(self) noexcept nogil:
        """Normalise the logits, and derive the kernel's arguments."""
        cdef Py_ssize_t k, j, d = self.d
        cdef double top = self.w[0], total = 0, constant = 0
        cdef double* W
        for k in range(self.K):
            top = max(top, self.w[k])
        for k in range(self.K):
            total += exp(self.w[k] - top)
        for k in range(self.K):
            if k % self.group == 0:
                W = &self.W[k * self.size]
                memcpy(W, &self.F[k * self.size], self.size * sizeof(double))
                if not self.diagonal and not invert(d, W):
                    return False
                constant = 0
                for j in range(d):
                    if self.diagonal:
                        W[j] = 1 / W[j]
                    constant += log(W[j if self.diagonal else j * d + j])
                for j in range(self.size):
                    constant -= self.reg_covar / 2 * W[j] * W[j]
            self.w[k] -= top + log(total)
            self.offset[k] = self.w[k] + constant
        return True

    cdef void add_prior_mean(self, Py_ssize_t k, const double* W) noexcept nogil:
        """Add kappa rows at the prior's centre to component k's moments."""
        cdef Py_ssize_t j, d = self.d
        cdef double* z = &self.shift[0]
        for j in range(d):
            z[j] = (self.centre[j] - self.mu[k * d + j]) * (W[j] if self.diagonal else 1)
        if not self.diagonal:
            triangular(False, True, False, d, 1, W, z)
        for j in range(d):
            self.first[k * d + j] += self.kappa * z[j]
        self.add_outer(&self.second[k * self.size], self.kappa, z)

    cdef void add_outer(self, double* M, double weight, const double* z) noexcept nogil:
        cdef Py_ssize_t i, j, d = self.d
        for i in range(d):
            if self.diagonal:
                M[i] += weight * z[i] * z[i]
            else:
                for j in range(d):
                    M[i * d + j] += weight * z[i] * z[j]

    cdef void start_covariance(self, const double* W, double h, double count) noexcept nogil:
        """work <- what is kept of the old covariance, plus h (reg_covar and the prior's scale)."""
        cdef Py_ssize_t j, d = self.d, stride = 1 if self.diagonal else d + 1
        cdef double* B = &self.work[0]
        for j in range(self.size):
            B[j] = h * self.group * self.scale[j] if self.has_prior else 0
        for j in range(d):
            B[j * stride] += h * count * self.reg_covar
            if self.diagonal:
                B[j] *= W[j] * W[j]
        if not self.diagonal:
            triangular(False, True, False, d, d, W, B)
            triangular(False, False, True, d, d, W, B)
        for j in range(d):
            B[j * stride] += 1 - h * (count + self.group * self.rho)

    cdef bint finish_covariance(self, const double* F) noexcept nogil:
        """work <- the new factor, from the whitened covariance in it."""
        cdef Py_ssize_t j, d = self.d
        cdef double* B = &self.work[0]
        cdef double mean = 0
        if not self.diagonal:
            if not factor(d, B):
                return False
            triangular(False, True, False, d, d, F, B)
            return True
        for j in range(d):
            mean += B[j] / d
        for j in range(d):
            B[j] = F[j] * sqrt(mean if self.spherical else B[j])
            if not (B[j] > 0 and isfinite(B[j])):
                return False
        return True

    cdef void update_group(self, Py_ssize_t start, double step) noexcept nogil:
        """Move one covariance, and the means of the components that have it."""
        cdef Py_ssize_t k, j, d = self.d
        cdef double* F = &self.F[start * self.size]
        cdef const double* W = &self.W[start * self.size]
        cdef double* shift
        cdef double h, count = 0
        for k in range(start, start + self.group):
            count += self.counts[k]
        h = min(step / 2, LARGEST_SHARE / (count + self.group * max(self.kappa, self.rho) + 1e-9))
        self.start_covariance(W, h, count)
        for k in range(start, start + self.group):
            if self.has_prior:
                self.add_prior_mean(k, W)
            for j in range(self.size):
                self.work[j] += h * self.second[k * self.size + j]
            self.add_outer(&self.work[0], -h * h, &self.first[k * d])
        if not self.finish_covariance(F):
            return  # rounding, beside an extreme outlier: this minibatch is skipped
        for k in range(start, start + self.group):
            shift = &self.first[k * d]
            if not self.diagonal:
                triangular(False, True, False, d, 1, F, shift)
            for j in range(d):
                self.mu[k * d + j] += h * shift[j] * (F[j] if self.diagonal else 1)
        memcpy(F, &self.work[0], self.size * sizeof(double))

    cdef void update(self, int64_t rows, double step) noexcept nogil:
        cdef Py_ssize_t k, j
        cdef double weight, pull = 1 + self.K * self.zeta
        for j in range(self.K * self.d):
            self.first[j] /= rows
        for j in range(self.K * self.size):
            self.second[j] /= rows
        for k in range(self.K):
            self.counts[k] /= rows
            weight = exp(self.w[k])
            self.w[k] += min(step, 2 / pull) * (self.counts[k] + self.zeta - pull * weight)
        for k in range(self.K // self.group):
            self.update_group(k * self.group, step)

    def run(self, X, const int64_t[::1] edges, const double[::1] steps):
        """Step i uses rows edges[i] to edges[i + 1]. False if the mixture has degenerated."""
        cdef spd_rows whole = self.bound.describe(X, None), batch = whole
        cdef Py_ssize_t i
        if edges.shape[0] != steps.shape[0] + 1 or edges[0] < 0 or (
            edges[steps.shape[0]] > whole.n or (np.diff(edges) <= 0).any()
        ):
            raise ValueError("edges must rise within the rows, and outnumber the steps by one")
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        out.counts, out.first, out.second = &self.counts[0], &self.first[0], &self.second[0]
        cdef double[::1] memory = self.bound.borrow()
        cdef bint sound
        with nogil:
            sound = self.refresh()
            for i in range(steps.shape[0]):
                batch.data = whole.data + edges[i] * whole.row_stride
                batch.n = edges[i + 1] - edges[i]
                sound = sound and isfinite(
                    self.bound.kernel.run(&self.bound.model, &batch, &out, &memory[0])
                )
                if not sound:
                    break
                self.update(batch.n, steps[i])
                sound = self.refresh()
        return sound
