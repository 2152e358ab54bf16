# The functions of recursions.h, compiled at this module's level of optimisation.
#
# Needs: nothing.

#: The scaled recursions need every probability of the chain to be at least this.
LEAST_PROBABILITY = SPD_LEAST_PROBABILITY


cdef double run_forward(const spd_block* b, bint in_logs) noexcept nogil:
    return spd_log_forward(b) if in_logs else spd_scaled_forward(b)


cdef double run_backward(const spd_block* b, bint in_logs) noexcept nogil:
    return spd_log_backward(b) if in_logs else spd_scaled_backward(b)


cdef double run_best_paths(const spd_block* b, uint16_t* predecessors) noexcept nogil:
    return spd_best_paths(b, predecessors)
