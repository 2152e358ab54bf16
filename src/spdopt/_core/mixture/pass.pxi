# One pass of a Gaussian mixture over an array of rows. pass.h has the formulas.
#
# Needs: arrays.pxi, layout.pxi; blas_pass.pxi from routines.


cdef extern from "dispatch.h" nogil:
    const spd_kernel* spd_tile_kernel(int index)
    const spd_sparse_kernel* spd_screened_kernel(int index)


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


cdef class Pass:
    """A mixture, bound to a kernel. Methods may run in several threads at once.

    Parameters
    ----------
    kernel : str
        One of KERNELS.
    means : (K, d)
    whiten : (K, d, d) or (1, d, d) lower triangular, or (K, d) diagonals
        Triangles may be a view of C-ordered upper ones. That saves a copy for a few rows.
    offset : (K,)
    direction : tuple of (K,), (K, d) and (K, d, d) or (K, d), optional
        u0, u1 and u2 of a Hessian product.
    screening : tuple, optional
        Allows the sparse pass: its vector kernel, its depth, and the most components that may
        survive for an average row if it is to be taken. That is judged for each call, from
        some of its rows. Its tables are rough: zero probabilities and upper bounds on scores
        stand for what it leaves out.
    standard, has_missing : bool
        See pass.h.
    """

    cdef const spd_kernel* kernel
    cdef spd_model model
    cdef tuple arrays
    cdef list spare  # work space, which chunks reuse: fresh pages can cost more than the pass
    cdef size_t bytes_needed
    cdef const spd_sparse_kernel* sparse
    cdef object screen
    cdef double most_survivors
    cdef Py_ssize_t n_moments

    def __cinit__(
        self, str kernel, means, whiten, offset, direction=None, screening=None,
        bint standard=False, bint has_missing=False,
    ):
        cdef Py_ssize_t K, d
        K, d = means.shape
        if K < 1 or d < 1:
            raise ValueError(f"means has shape {means.shape}")
        if has_missing and (direction or screening or not whiten.flags.c_contiguous):
            raise ValueError("rows with missing entries have only the plain pass")
        self.model.has_missing = has_missing
        self.kernel = kernel_at(KERNELS.index(kernel))
        self.arrays = (means, whiten, offset, direction)
        self.spare = []
        self.model.K, self.model.d = K, d
        self.model.diagonal = whiten.ndim == 2
        self.model.standard = standard and self.model.diagonal
        cdef Py_ssize_t size = d if self.model.diagonal else d * d
        cdef Py_ssize_t count = 1 if len(whiten) == 1 else K
        self.n_moments = K + K * d + count * size
        self.model.whiten_stride = 0 if count == 1 else size
        self.model.transposed = not self.model.diagonal and not whiten.flags.c_contiguous
        if self.model.transposed:
            whiten, self.kernel, screening = whiten.swapaxes(1, 2), blas_kernel(), None
        self.model.whiten = doubles(whiten, count * size)
        self.model.means, self.model.offset = doubles(means, K * d), doubles(offset, K)
        if direction is not None:
            self.model.u0, self.model.u1 = doubles(direction[0], K), doubles(direction[1], K * d)
            self.model.u2 = doubles(direction[2], K * size)
        self.bytes_needed = self.kernel.workspace(&self.model)
        if screening is not None:
            self.prepare_screen(screening[0], screening[1], screening[2])

    cdef prepare_screen(self, str kernel, double depth, double most_survivors):
        self.sparse = spd_screened_kernel(KERNELS.index(kernel))
        if self.sparse == NULL:
            raise ValueError("only the vector kernels have a sparse pass")
        self.model.depth, self.most_survivors = depth, most_survivors
        self.bytes_needed = max(self.bytes_needed, self.sparse.kernel.workspace(&self.model))
        self.screen = np.empty(self.sparse.screen_bytes(&self.model) // sizeof(double) + 1)
        cdef double* memory = doubles(self.screen, len(self.screen))
        with nogil:
            self.sparse.pack_screen(&self.model, memory)
        self.model.screen = memory

    cdef spd_rows describe(self, X, weights) except *:
        cdef spd_rows rows
        cdef Py_buffer view
        memset(&rows, 0, sizeof(rows))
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
        try:
            return self.spare.pop()  # one atomic step: another thread may take the last
        except IndexError:
            return np.empty(self.bytes_needed // sizeof(double) + 1)

    cdef double run(self, const spd_rows* rows, const spd_outputs* out) except? -1:
        cdef double likelihood
        space = self.borrow()
        cdef double* memory = doubles(space, len(space))
        cdef const spd_kernel* kernel = self.kernel
        with nogil:
            if self.sparse != NULL and rows.n and (
                self.sparse.survivors(&self.model, rows, memory) <= self.most_survivors
            ):
                kernel = &self.sparse.kernel
            likelihood = kernel.run(&self.model, rows, out, memory)
        self.spare.append(space)
        return likelihood

    def statistics(self, X, weights=None):
        """The log-likelihood, followed by the statistics as layout.pxi has them."""
        cdef spd_rows rows = self.describe(X, weights)
        result = np.empty(1 + self.n_moments)
        cdef double* flat = doubles(result, 1 + self.n_moments)
        cdef spd_outputs out = moments_in(flat + 1, self.model.K, self.model.d)
        flat[0] = self.run(&rows, &out)
        return result

    def survivors(self, X):
        """The components that survive the screen for a row, on average over some rows."""
        cdef spd_rows rows = self.describe(X, None)
        if self.sparse == NULL or rows.n == 0:
            raise ValueError("expected a screen and some rows")
        space = self.borrow()
        return self.sparse.survivors(&self.model, &rows, doubles(space, len(space)))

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
