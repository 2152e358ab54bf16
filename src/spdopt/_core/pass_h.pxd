# The declarations of pass.h, which documents them.
from libc.stdint cimport int64_t


cdef extern from "pass.h" nogil:
    const double SPD_HALF_LOG_TWO_PI
    const double SPD_SUM_CUTOFF
    const double SPD_PROBABILITY_CUTOFF

    ctypedef struct spd_model:
        Py_ssize_t d, K
        int diagonal, standard, transposed, has_missing
        const double* means
        const double* whiten
        Py_ssize_t whiten_stride
        const double* offset
        const double* u0
        const double* u1
        const double* u2
        const void* screen
        double depth
        Py_ssize_t assigned
        const double* background
        const double* df
        const double* peaks
        const double* by_missing

    ctypedef struct spd_rows:
        const char* data
        int64_t n
        Py_ssize_t row_stride, column_stride
        int is_float32
        const double* weights
        const double* labels
        const double* responsibilities

    ctypedef struct spd_outputs:
        double* counts
        double* first
        double* second
        double* log_density
        double* probabilities
        double* scores
        int64_t* labels
        double* tails

    ctypedef struct spd_kernel:
        const char* name
        size_t (*workspace)(const spd_model*) noexcept nogil
        double (*run)(
            const spd_model*, const spd_rows*, const spd_outputs*, void*
        ) noexcept nogil

    ctypedef struct spd_sparse_kernel:
        spd_kernel kernel
        size_t (*screen_bytes)(const spd_model*) noexcept nogil
        void (*pack_screen)(const spd_model*, void*) noexcept nogil
        double (*survivors)(const spd_model*, const spd_rows*, void*) noexcept nogil
