"""All that Python calls. It is one module, as each would compile Cython's support code again.

An included file begins by naming what it needs from the others.
"""

from cpython.buffer cimport (
    PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, M_PI, erfc, exp, fabs, floor, isfinite, lgamma, log, log10, rint, sqrt,
)
from libc.stdint cimport int64_t, uint8_t, uint16_t
from libc.stdlib cimport getenv, qsort
from libc.string cimport memcpy, memset

from .chain_h cimport (
    SPD_AGREEMENT, SPD_FILTER_AFTER, SPD_FILTER_BEFORE, SPD_FORWARD, SPD_LATER_AFTER,
    SPD_LATER_BEFORE, SPD_LEAK, SPD_MESSAGES, SPD_NEGLIGIBLE_LEAK, SPD_POSTERIOR_FLOOR, SPD_VITERBI,
    spd_chain, spd_chain_kernel, spd_panel, spd_recursion,
)
from .pass_h cimport spd_kernel, spd_model, spd_outputs, spd_rows, spd_sparse_kernel
from .recursions_h cimport SPD_LEAST_PROBABILITY, spd_block
from .routines cimport (
    DEGENERATE, JITTERED, MEDIUM, WEIGHT, Constraint, Outcome, Parameters, PenaltyTerms, add_outer,
    axpy, blas_kernel, complete, constrain, dot, factor, gram, invert, invert_factors, is_collinear,
    is_fixed, is_finite,
    is_zero, lower_product, maximise, mirror, multiply, offsets, run_backward,
    run_best_paths, run_forward, square, transform, triangular,
)

import numpy as np
from numpy.linalg import LinAlgError

include "arrays.pxi"
include "environment.pxi"
include "guard.pxi"
include "linalg/cholesky.pxi"
include "linalg/two_loop.pxi"
include "linalg/stacks.pxi"
include "mixture/layout.pxi"
include "mixture/pass.pxi"
include "mixture/penalised.pxi"
include "mixture/posterior.pxi"
include "mixture/mutable.pxi"
include "mixture/short_em.pxi"
include "mixture/splitter.pxi"
include "mixture/sgd.pxi"
include "mixture/assignments.pxi"
include "mixture/merges.pxi"
include "mixture/seeding.pxi"
include "mixture/steps.pxi"
include "mixture/draws.pxi"
include "markov/chain.pxi"
include "markov/panels.pxi"
