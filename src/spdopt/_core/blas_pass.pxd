from .kernel cimport spd_kernel


cdef const spd_kernel* blas_kernel() noexcept nogil
