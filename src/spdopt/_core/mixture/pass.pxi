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
    standard, has_missing, assigned : bool
    background : (1 + d,), optional
    tails : tuple of (K,), (K, 2, d + 1) or None, and (K,); optional
        `df`, `by_missing` and the offsets, whose place the `peaks` take. See pass.h for these.
    """

    cdef const spd_kernel* kernel
    cdef spd_model model
    cdef tuple arrays
    cdef list spare  # work space, which chunks reuse: fresh pages can cost more than the pass
    cdef size_t bytes_needed
    cdef const spd_sparse_kernel* sparse
    cdef object screen
    cdef double most_survivors
    cdef Py_ssize_t n_moments, columns

    def __cinit__(
        self, str kernel, means, whiten, offset, direction=None, screening=None,
        bint standard=False, bint has_missing=False, bint assigned=False, background=None,
        tails=None,
    ):
        cdef Py_ssize_t K, d
        K, d = means.shape
        if K < 1 or d < 1:
            raise ValueError(f"means has shape {means.shape}")
        if has_missing and (direction or screening or not whiten.flags.c_contiguous):
            raise ValueError("rows with missing entries have only the plain pass")
        if (assigned or background is not None or tails) and (direction or screening or standard):
            raise ValueError("only a plain Gaussian mixture has short cuts and Hessian products")
        self.model.has_missing, self.model.assigned = has_missing, assigned
        self.kernel = kernel_at(KERNELS.index(kernel))
        self.arrays = (means, whiten, offset, direction, background, tails)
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
        self.columns = K + (background is not None)
        if background is not None:
            self.model.background = doubles(background, 1 + d)
        if tails:
            self.model.df, self.model.peaks = doubles(tails[0], K), self.model.offset
            self.model.offset = doubles(tails[2], K)
            self.model.by_missing = doubles(tails[1], K * 2 * (d + 1)) if has_missing else NULL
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

    cdef spd_rows describe(self, X, weights, labels=None) except *:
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
        if labels is not None and self.model.assigned:
            rows.labels = doubles(labels, rows.n)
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

    def statistics(self, X, weights=None, labels=None, responsibilities=None):
        """The log-likelihood, the statistics as layout.pxi has them, and any sums of `tails`.

        Here and below, the rows' labels count only if the pass is `assigned`.
        """
        cdef spd_rows rows = self.describe(X, weights, labels)
        if responsibilities is not None:
            if not self.model.assigned:
                raise ValueError("only an assigned pass takes responsibilities")
            rows.responsibilities = doubles(responsibilities, rows.n * self.model.K)
        result = np.empty(1 + self.n_moments + 2 * self.model.K * (self.model.df != NULL))
        cdef double* flat = doubles(result, len(result))
        cdef spd_outputs out = moments_in(flat + 1, self.model.K, self.model.d)
        out.tails = flat + 1 + self.n_moments
        flat[0] = self.run(&rows, &out)
        return result

    def survivors(self, X):
        """The components that survive the screen for a row, on average over some rows."""
        cdef spd_rows rows = self.describe(X, None)
        if self.sparse == NULL or rows.n == 0:
            raise ValueError("expected a screen and some rows")
        space = self.borrow()
        return self.sparse.survivors(&self.model, &rows, doubles(space, len(space)))

    def likelihood(self, X, weights=None, labels=None):
        """The weighted log-likelihood alone."""
        cdef spd_rows rows = self.describe(X, weights, labels)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        return self.run(&rows, &out)

    def predict(
        self, X, log_density=None, probabilities=None, int64_t[::1] labels=None, scores=None,
        known=None,
    ):
        """Fill the given arrays, of shape (n,), (n, K), (n,) and (n, K). Returns the likelihood.

        `known` has the rows' own labels. A background has a further column, and the label -1.
        """
        cdef spd_rows rows = self.describe(X, None, known)
        cdef spd_outputs out
        memset(&out, 0, sizeof(out))
        if rows.n == 0:
            return 0.0
        if log_density is not None:
            out.log_density = doubles(log_density, rows.n)
        if probabilities is not None:
            if probabilities.shape != (rows.n, self.columns):
                raise ValueError("probabilities has the wrong shape")
            out.probabilities = doubles(probabilities, rows.n * self.columns)
        if scores is not None:
            out.scores = doubles(scores, rows.n * self.columns)
        if labels is not None:
            if labels.shape[0] != rows.n:
                raise ValueError("labels has the wrong shape")
            out.labels = &labels[0]
        cdef double likelihood = self.run(&rows, &out)
        cdef Py_ssize_t i
        for i in range(rows.n if out.labels != NULL and self.model.background != NULL else 0):
            labels[i] = -1 if labels[i] == self.model.K else labels[i]
        return likelihood
