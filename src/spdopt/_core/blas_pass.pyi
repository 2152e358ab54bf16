# This module exports to Cython alone: see blas_pass.pxd.
