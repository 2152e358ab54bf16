# The declarations of chain.h, which documents them.
from libc.stdint cimport int64_t, uint8_t

from .pass_h cimport spd_kernel, spd_model, spd_outputs, spd_rows


cdef extern from "chain.h" nogil:
    const double SPD_LEAK, SPD_NEGLIGIBLE_LEAK, SPD_AGREEMENT, SPD_POSTERIOR_FLOOR

    ctypedef enum spd_recursion:
        SPD_FORWARD, SPD_SMOOTHING, SPD_VITERBI

    enum:
        SPD_FILTER_BEFORE, SPD_FILTER_AFTER, SPD_LATER_BEFORE, SPD_LATER_AFTER, SPD_MESSAGES

    ctypedef struct spd_chain:
        Py_ssize_t K
        const double* table
        const double* logs
        double least
        const spd_kernel* kernel
        const spd_model* emissions

    ctypedef struct spd_panel:
        spd_recursion recursion
        spd_rows rows
        Py_ssize_t first, end
        const int64_t* starts
        const uint8_t* is_cut
        Py_ssize_t n_starts
        int64_t origin
        const double* before
        const double* after
        double* messages
        double* probabilities
        double* log_density
        int64_t* path
        double* counts
        spd_outputs moments
        bint leaks, remembers

    ctypedef struct spd_chain_kernel:
        Py_ssize_t lanes
        size_t (*workspace)(const spd_chain*, Py_ssize_t) noexcept nogil
        double (*run)(const spd_chain*, spd_panel*, void*) noexcept nogil
