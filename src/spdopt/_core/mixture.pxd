from .kernel cimport spd_kernel, spd_model, spd_outputs, spd_rows


cdef class Pass:
    cdef const spd_kernel* kernel
    cdef spd_model model
    cdef tuple arrays
    cdef list spare

    cdef spd_rows describe(self, X, const double[::1] weights) except *
    cdef borrow(self)
    cdef double run(self, const spd_rows* rows, const spd_outputs* out) except? -1
