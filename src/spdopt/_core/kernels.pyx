"""All that Python calls. It is one module, as each would compile Cython's support code again."""

from libc.math cimport exp, isfinite, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .kernel cimport spd_kernel, spd_model, spd_outputs, spd_rows
from .routines cimport axpy, blas_kernel, dot, factor, gram, invert, mirror, triangular

import numpy as np
from numpy.linalg import LinAlgError

include "factors.pxi"
include "recursion.pxi"
include "spectra.pxi"
include "mixture.pxi"
include "sgd.pxi"
