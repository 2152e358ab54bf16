"""All that Python calls. It is one module, as each would compile Cython's support code again."""

from cpython.buffer cimport (
    PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .kernel cimport spd_kernel, spd_model, spd_outputs, spd_rows, spd_sparse_kernel
from .routines cimport (
    COLLAPSED, FLOORED, MEDIUM, Outcome, Parameters, Penalty, add_outer, axpy, blas_kernel,
    complete, dot, factor, gram, invert, invert_factors, is_collinear, is_zero, lower_product,
    maximise, mirror, multiply, offsets, square, transform, triangular,
)

import numpy as np
from numpy.linalg import LinAlgError

include "arrays.pxi"
include "guard.pxi"
include "factors.pxi"
include "recursion.pxi"
include "spectra.pxi"
include "mixture.pxi"
include "parameters.pxi"
include "ascent.pxi"
include "cut.pxi"
include "sgd.pxi"
include "survey.pxi"
