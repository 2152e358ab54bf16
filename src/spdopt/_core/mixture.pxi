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


cdef spd_outputs moments_in(double* flat, Py_ssize_t K, Py_ssize_t d) noexcept:
    cdef spd_outputs out
    memset(&out, 0, sizeof(out))
    out.counts, out.first, out.second = flat, flat + K, flat + K + K * d
    return out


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
    cdef Py_ssize_t n_moments

    def __cinit__(self, str kernel, means, whiten, offset, direction=None):
        cdef Py_ssize_t K, d
        K, d = means.shape
        if K < 1 or d < 1:
            raise ValueError(f"means has shape {means.shape}")
        self.kernel = kernel_at(KERNELS.index(kernel))
        self.arrays = (means, whiten, offset, direction)
        self.spare = []
        self.model.K, self.model.d = K, d
        self.model.diagonal = whiten.ndim == 2
        cdef Py_ssize_t size = d if self.model.diagonal else d * d
        cdef Py_ssize_t count = 1 if len(whiten) == 1 else K
        self.n_moments = K + K * d + count * size
        self.model.whiten_stride = 0 if count == 1 else size
        self.model.whiten = doubles(whiten, count * size)
        self.model.means, self.model.offset = doubles(means, K * d), doubles(offset, K)
        if direction is not None:
            self.model.u0, self.model.u1 = doubles(direction[0], K), doubles(direction[1], K * d)
            self.model.u2 = doubles(direction[2], K * size)

    cdef spd_rows describe(self, X, weights) except *:
        cdef spd_rows rows
        cdef Py_buffer view
        PyObject_GetBuffer(X, &view, PyBUF_STRIDES | PyBUF_FORMAT)
        cdef bint suits = view.ndim == 2 and element(&view) in b"df"
        if suits:
            suits = view.shape[1] == self.model.d
            rows.data, rows.n, rows.is_float32 = <char*>view.buf, view.shape[0], view.itemsize == 4
            rows.row_stride, rows.column_stride = view.strides[0], view.strides[1]
        PyBuffer_Release(&view)
        if not suits or not X.flags.aligned:
            raise ValueError(f"expected aligned rows of {self.model.d} columns")
        if weights is not None and len(weights) != rows.n:
            raise ValueError(f"{rows.n} rows have {len(weights)} weights")
        rows.weights = NULL if weights is None else doubles(weights, rows.n)
        return rows

    cdef borrow(self):
        """Work space. Chunks reuse it: touching fresh pages can cost more than the pass."""
        if self.spare:
            return self.spare.pop()
        return np.empty(self.kernel.workspace(&self.model) // sizeof(double) + 1)

    cdef double run(self, const spd_rows* rows, const spd_outputs* out) except? -1:
        cdef double likelihood
        space = self.borrow()
        cdef double* memory = doubles(space, len(space))
        with nogil:
            likelihood = self.kernel.run(&self.model, rows, out, memory)
        self.spare.append(space)
        return likelihood

    def statistics(self, X, weights=None):
        """Log-likelihood, counts, first moments, and second moments for each factor, end to end."""
        cdef spd_rows rows = self.describe(X, weights)
        result = np.empty(1 + self.n_moments)
        cdef double* flat = doubles(result, 1 + self.n_moments)
        cdef spd_outputs out = moments_in(flat + 1, self.model.K, self.model.d)
        flat[0] = self.run(&rows, &out)
        return result

    def likelihood(self, X, weights=None):
        """The weighted log-likelihood alone."""
        cdef spd_rows rows = self.describe(X, weights)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        return self.run(&rows, &out)

    def predict(
        self, X, log_density=None, probabilities=None, int64_t[::1] labels=None, scores=None
    ):
        """Fill the given arrays, of shape (n,), (n, K), (n,) and (n, K). Returns the likelihood."""
        cdef spd_rows rows = self.describe(X, None)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        if rows.n == 0:
            return 0.0
        if log_density is not None:
            out.log_density = doubles(log_density, rows.n)
        if probabilities is not None:
            if probabilities.shape != (rows.n, self.model.K):
                raise ValueError("probabilities has the wrong shape")
            out.probabilities = doubles(probabilities, rows.n * self.model.K)
        if scores is not None:
            out.scores = doubles(scores, rows.n * self.model.K)
        if labels is not None:
            if labels.shape[0] != rows.n:
                raise ValueError("labels has the wrong shape")
            out.labels = &labels[0]
        return self.run(&rows, &out)
