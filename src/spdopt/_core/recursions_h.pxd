# The declarations of recursions.h, which documents them.
from libc.stdint cimport uint8_t, uint16_t


cdef extern from "recursions.h" nogil:
    const double SPD_LEAST_PROBABILITY

    ctypedef struct spd_block:
        Py_ssize_t n, K
        const double* initial
        const double* transitions
        const uint8_t* marks
        double* table
        double* states
        double* carry
        double* counts
        double* log_density

    double spd_scaled_forward(const spd_block*)
    double spd_scaled_backward(const spd_block*)
    double spd_log_forward(const spd_block*)
    double spd_log_backward(const spd_block*)
    double spd_best_paths(const spd_block*, uint16_t*)
