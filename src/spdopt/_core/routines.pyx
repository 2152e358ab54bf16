"""Hot loops on bare pointers. This module is small, so it is optimised in full.

An included file begins by naming what it needs from the others.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport (
    INFINITY, atan2, copysign, cos, exp, fabs, hypot, isfinite, isnan, log, log1p, sin, sqrt,
)
from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from .pass_h cimport (
    SPD_HALF_LOG_TWO_PI, SPD_PROBABILITY_CUTOFF, SPD_SUM_CUTOFF, spd_model, spd_outputs, spd_rows,
)
from .recursions_h cimport (
    SPD_LEAST_PROBABILITY, spd_best_paths, spd_block, spd_log_backward, spd_log_forward,
    spd_scaled_backward, spd_scaled_forward,
)

from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

include "linalg/small_matrices.pxi"
include "linalg/blas.pxi"
include "linalg/medium_matrices.pxi"
include "mixture/blas_pass.pxi"
include "mixture/blas_missing.pxi"
include "mixture/blas_stages.pxi"
include "mixture/m_step.pxi"
include "mixture/constraint.pxi"
include "markov/recursions.pxi"
