# The one layout of a mixture's flat buffers: K numbers, K vectors of d, and a stack of matrices.
# Parameters have log weights, means and factors there, and statistics counts and two moments.
#
# Needs: nothing.


cdef struct Parts:
    double* numbers
    double* vectors
    double* matrices


cdef inline Parts parts_of(double* flat, Py_ssize_t K, Py_ssize_t d) noexcept nogil:
    return Parts(flat, flat + K, flat + K + K * d)


def unflatten(flat, Py_ssize_t K, tuple matrix_shape):
    """Views of the three parts of a flat array, or of each row of a table of them."""
    cdef Py_ssize_t d = matrix_shape[0], edge = K + K * d
    rows = flat.shape[: flat.ndim - 1]
    vectors = flat[..., K:edge].reshape(rows + (K, d))
    return flat[..., :K], vectors, flat[..., edge:].reshape(rows + (-1,) + matrix_shape)


cdef spd_outputs moments_in(double* flat, Py_ssize_t K, Py_ssize_t d) noexcept nogil:
    cdef spd_outputs out
    cdef Parts parts = parts_of(flat, K, d)
    memset(&out, 0, sizeof(out))
    out.counts, out.first, out.second = parts.numbers, parts.vectors, parts.matrices
    return out


cdef Parameters parameters_in(double* flat, Parameters like) noexcept nogil:
    cdef Parts parts = parts_of(flat, like.K, like.d)
    like.log_weights, like.means, like.factors = parts.numbers, parts.vectors, parts.matrices
    return like
