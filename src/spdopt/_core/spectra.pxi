# Eigendecompositions of many small symmetric matrices at once. See spectra.h.


cdef extern from "dispatch.h" nogil:
    ctypedef struct spd_eigensolver:
        const char* name
        size_t (*workspace)(Py_ssize_t) noexcept nogil
        int (*solve)(Py_ssize_t, Py_ssize_t, const double*, double*, double*, void*) noexcept nogil

    const spd_eigensolver* spd_lane_eigensolver(int index)


def eigh(str kernel, const double[:, :, ::1] matrices, bint with_vectors):
    """Values (count, n) in no order, and vectors (count, n, n) or None, by a vector kernel."""
    cdef int index = 0
    cdef const spd_eigensolver* solver = spd_lane_eigensolver(0)
    while solver != NULL and solver.name.decode() != kernel:
        index += 1
        solver = spd_lane_eigensolver(index)
    cdef Py_ssize_t count = matrices.shape[0], n = matrices.shape[1]
    if solver == NULL or count == 0 or n == 0 or matrices.shape[2] != n:
        raise ValueError("expected a vector kernel that runs here, and square matrices")

    values, vectors = np.empty((count, n)), np.empty((count, n, n)) if with_vectors else None
    cdef double[:, ::1] value_view = values
    cdef double[:, :, ::1] vector_view = vectors
    cdef double* Q = &vector_view[0, 0, 0] if with_vectors else NULL
    cdef double[::1] memory = np.empty(solver.workspace(n) // sizeof(double))
    cdef bint solved
    with nogil:
        solved = solver.solve(count, n, &matrices[0, 0, 0], &value_view[0, 0], Q, &memory[0])
    if not solved:
        raise LinAlgError("Eigenvalues did not converge")
    return values, vectors
