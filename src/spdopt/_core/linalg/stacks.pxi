# Decompositions of many small symmetric matrices at once. See spectra.h.
#
# Needs: arrays.pxi, pass.pxi for the names of the kernels.


cdef extern from "dispatch.h" nogil:
    ctypedef struct spd_eigensolver:
        const char* name
        size_t (*workspace)(Py_ssize_t) noexcept nogil
        int (*solve)(Py_ssize_t, Py_ssize_t, const double*, double*, double*, void*) noexcept nogil
        int (*factor)(
            Py_ssize_t, Py_ssize_t, const double*, double, double, double*, void*
        ) noexcept nogil

    const spd_eigensolver* spd_lane_eigensolver(int index)


cdef const spd_eigensolver* lanes_for(str kernel, matrices) except NULL:
    cdef const spd_eigensolver* solver = spd_lane_eigensolver(KERNELS.index(kernel))
    if solver == NULL or matrices.size == 0 or matrices.shape[1] != matrices.shape[2]:
        raise ValueError("expected a vector kernel, and a stack of square matrices")
    return solver


def eigh(str kernel, matrices, bint with_vectors):
    """Values (count, n) in no order, and vectors (count, n, n) or None, by a vector kernel."""
    cdef const spd_eigensolver* solver = lanes_for(kernel, matrices)
    cdef Py_ssize_t count = len(matrices), n = matrices.shape[1]
    values, vectors = np.empty((count, n)), np.empty((count, n, n)) if with_vectors else None
    space = np.empty(solver.workspace(n) // sizeof(double))
    cdef const double* A = doubles(matrices, count * n * n)
    cdef double* w = doubles(values, count * n)
    cdef double* Q = doubles(vectors, count * n * n) if with_vectors else NULL
    cdef double* memory = doubles(space, len(space))
    cdef bint solved
    with nogil:
        solved = solver.solve(count, n, A, w, Q, memory)
    if not solved:
        raise LinAlgError("Eigenvalues did not converge")
    return values, vectors


def factor_stack(str kernel, matrices, double shrink, double asymmetry, out=None):
    """The verdict of `factor` in spectra.h. The factors go to `out`, if there is one."""
    cdef const spd_eigensolver* solver = lanes_for(kernel, matrices)
    cdef Py_ssize_t count = len(matrices), n = matrices.shape[1]
    space = np.empty(solver.workspace(n) // sizeof(double))
    cdef const double* A = doubles(matrices, count * n * n)
    cdef double* L = NULL if out is None else doubles(out, count * n * n)
    cdef double* memory = doubles(space, len(space))
    cdef int verdict
    with nogil:
        verdict = solver.factor(count, n, A, shrink, asymmetry, L, memory)
    return verdict
