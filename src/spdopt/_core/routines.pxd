# The files that routines.pyx includes document these.
from libc.stdint cimport uint8_t, uint16_t

from .pass_h cimport spd_kernel
from .recursions_h cimport spd_block


cdef struct Parameters:
    Py_ssize_t K, d
    Py_ssize_t count, group  # covariances, and the components that share each
    Py_ssize_t size  # entries of one: d if diagonal, else d * d
    bint diagonal, spherical
    double* log_weights
    double* means
    double* factors  # lower triangular, or standard deviations
    double* whiten  # their inverses
    const uint8_t* fixed  # (K, 3), by `Part`: what a fit must leave as it is; or NULL


cdef enum Part:
    WEIGHT, MEAN, COVARIANCE


# mixture/model/_penalty.py has the formulas.
cdef struct PenaltyTerms:
    const double* ridge  # the variance that is added in each column
    double kappa, rho, zeta
    const double* centre
    const double* scale  # NULL without a prior
    Py_ssize_t centre_stride, scale_stride  # 0, unless each component has its own
    bint regularised  # whether there is a ridge or a prior


cdef struct Constraint:
    Py_ssize_t K, d
    bint diagonal, equal_volume, equal_shape, equal_axes
    const double* counts  # positive
    # Common axes get at most so many sweeps, until one gains less than this share of all.
    Py_ssize_t sweeps
    double tolerance


cdef enum:
    MEDIUM = 64  # the largest order for medium_matrices.pxi


cdef enum Outcome:
    REGULAR, JITTERED, DEGENERATE, OVERFLOWED


cdef bint invert_factors(const Parameters* p) noexcept nogil
cdef void transform(const Parameters* p, const double* T, double* x) noexcept nogil
cdef void add_outer(const Parameters* p, double* M, double weight, const double* z) noexcept nogil
cdef double offsets(
    const Parameters* p, const PenaltyTerms* penalty, double* offset, double* discount,
    double* work,
) noexcept nogil
cdef void complete(
    const Parameters* p, const PenaltyTerms* penalty, bint with_prior, const double* counts,
    double* first, double* second, double* work,
) noexcept nogil
cdef bint is_collinear(Py_ssize_t d, const double* F) noexcept nogil
cdef Outcome maximise(
    const Parameters* p, const PenaltyTerms* penalty, double total, double* counts,
    const double* em_weights, double* first, double* second, const Parameters* new, double* work,
) noexcept nogil
cdef void constrain(
    const Constraint* c, double* F, const double* previous, double* work
) noexcept nogil

cdef double run_forward(const spd_block* b, bint in_logs) noexcept nogil
cdef double run_backward(const spd_block* b, bint in_logs) noexcept nogil
cdef double run_best_paths(const spd_block* b, uint16_t* predecessors) noexcept nogil

cdef const spd_kernel* blas_kernel() noexcept nogil
cdef double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil
cdef void axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil
cdef void triangular(
    bint solve, bint left, bint transpose, Py_ssize_t rows, Py_ssize_t columns,
    const double* L, double* B,
) noexcept nogil
cdef void multiply(
    bint transpose, Py_ssize_t rows, Py_ssize_t columns, const double* A, const double* x, double* y
) noexcept nogil
cdef void lower_product(Py_ssize_t n, const double* L, double* B) noexcept nogil
cdef void square(Py_ssize_t n, bint transpose, double* L) noexcept nogil
cdef void gram(
    Py_ssize_t rows, Py_ssize_t columns, double a, const double* Z, double b, double* C,
) noexcept nogil
cdef bint factor(Py_ssize_t n, double* A) noexcept nogil
cdef bint is_zero(Py_ssize_t n, const double* x) noexcept nogil
cdef bint is_finite(Py_ssize_t n, const double* x) noexcept nogil
cdef bint invert(Py_ssize_t n, double* L) noexcept nogil


cdef inline bint is_fixed(const Parameters* p, Py_ssize_t k, Part part) noexcept nogil:
    return p.fixed != NULL and p.fixed[3 * k + <int>part]


cdef inline void mirror(Py_ssize_t n, double* A) noexcept nogil:
    """Copy the lower triangle over the upper, in tiles that stay in the cache."""
    cdef Py_ssize_t i, j, left
    for left in range(0, n, 16):
        for i in range(left, n):
            for j in range(left, min(left + 16, i)):
                A[j * n + i] = A[i * n + j]
