# One pass of a Gaussian mixture over an array of rows. pass.h has the formulas.


cdef extern from "dispatch.h" nogil:
    const spd_kernel* spd_tile_kernel(int index)


cdef const spd_kernel* kernel_at(int index) noexcept:
    cdef const spd_kernel* kernel = spd_tile_kernel(index)
    return kernel if kernel != NULL else blas_kernel()


cdef tuple kernel_names():
    names = []
    while not names or names[len(names) - 1] != "blas":
        names.append(kernel_at(len(names)).name.decode())
    return tuple(names)


#: The kernels that run here: tile kernels, fastest first, then "blas".
KERNELS = kernel_names()


cdef const double* address(array, tuple shape) except NULL:
    if array.shape != shape or not array.flags.c_contiguous:
        raise ValueError(f"expected a C-ordered array of shape {shape}, got {array.shape}")
    cdef const double[::1] flat = array.reshape(-1)
    return &flat[0]


cdef class Pass:
    """A mixture, bound to a kernel. Methods may run in several threads at once.

    Parameters
    ----------
    kernel : str
        One of KERNELS.
    means : (K, d)
    whiten : (K, d, d) or (1, d, d) lower triangular, or (K, d) diagonals
    offset : (K,)
    direction : tuple of (K,), (K, d) and (K, d, d) or (K, d), optional
        u0, u1 and u2 of a Hessian product.
    """

    cdef const spd_kernel* kernel
    cdef spd_model model
    cdef tuple arrays
    cdef list spare

    def __cinit__(self, str kernel, means, whiten, offset, direction=None):
        K, d = means.shape
        if K < 1 or d < 1:
            raise ValueError(f"means has shape {means.shape}")
        self.kernel = kernel_at(KERNELS.index(kernel))
        self.arrays = (means, whiten, offset, direction)
        self.spare = []
        self.model.K, self.model.d = K, d
        self.model.diagonal = whiten.ndim == 2
        each = (d,) if self.model.diagonal else (d, d)
        shared = len(whiten) == 1
        self.model.whiten_stride = 0 if shared else d ** len(each)
        self.model.whiten = address(whiten, (1 if shared else K, *each))
        self.model.means = address(means, (K, d))
        self.model.offset = address(offset, (K,))
        if direction is not None:
            self.model.u0 = address(direction[0], (K,))
            self.model.u1 = address(direction[1], (K, d))
            self.model.u2 = address(direction[2], (K, *each))

    cdef spd_rows describe(self, X, const double[::1] weights) except *:
        cdef spd_rows rows
        cdef const float[:, :] X32
        cdef const double[:, :] X64
        if X.ndim != 2 or X.shape[1] != self.model.d or not X.flags.aligned:
            raise ValueError(f"expected aligned rows of {self.model.d} columns")
        rows.n = len(X)
        rows.row_stride, rows.column_stride = X.strides
        rows.is_float32 = X.itemsize == 4
        rows.data = NULL
        rows.weights = NULL
        if weights is not None and weights.shape[0] != rows.n:
            raise ValueError(f"{rows.n} rows have {weights.shape[0]} weights")
        if rows.n == 0:
            return rows
        if rows.is_float32:
            X32 = X
            rows.data = <const char*>&X32[0, 0]
        else:
            X64 = X
            rows.data = <const char*>&X64[0, 0]
        if weights is not None:
            rows.weights = &weights[0]
        return rows

    cdef borrow(self):
        """Work space. Chunks reuse it: touching fresh pages can cost more than the pass."""
        if self.spare:
            return self.spare.pop()
        return np.empty(self.kernel.workspace(&self.model) // sizeof(double) + 1)

    cdef double run(self, const spd_rows* rows, const spd_outputs* out) except? -1:
        cdef double likelihood
        space = self.borrow()
        cdef double[::1] memory = space
        with nogil:
            likelihood = self.kernel.run(&self.model, rows, out, &memory[0])
        self.spare.append(space)
        return likelihood

    def statistics(self, X, const double[::1] weights=None):
        """Log-likelihood, counts, first and second moments, end to end in one vector."""
        cdef spd_rows rows = self.describe(X, weights)
        cdef spd_outputs out
        cdef Py_ssize_t K = self.model.K, d = self.model.d
        result = np.empty(1 + K * (1 + d + (d if self.model.diagonal else d * d)))
        cdef double[::1] flat = result
        memset(&out, 0, sizeof(out))
        out.counts, out.first, out.second = &flat[1], &flat[1 + K], &flat[1 + K + K * d]
        flat[0] = self.run(&rows, &out)
        return result

    def likelihood(self, X, const double[::1] weights=None):
        """The weighted log-likelihood alone."""
        cdef spd_rows rows = self.describe(X, weights)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        return self.run(&rows, &out)

    def predict(
        self, X, double[::1] log_density=None, double[:, ::1] probabilities=None,
        int64_t[::1] labels=None,
    ):
        """Fill the given arrays, of shape (n,), (n, K) and (n,). Returns the likelihood."""
        cdef spd_rows rows = self.describe(X, None)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        if rows.n == 0:
            return 0.0
        if log_density is not None:
            if log_density.shape[0] != rows.n:
                raise ValueError("log_density has the wrong shape")
            out.log_density = &log_density[0]
        if probabilities is not None:
            if probabilities.shape[0] != rows.n or probabilities.shape[1] != self.model.K:
                raise ValueError("probabilities has the wrong shape")
            out.probabilities = &probabilities[0, 0]
        if labels is not None:
            if labels.shape[0] != rows.n:
                raise ValueError("labels has the wrong shape")
            out.labels = &labels[0]
        return self.run(&rows, &out)
