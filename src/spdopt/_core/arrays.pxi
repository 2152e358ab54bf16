# From arrays to pointers.
#
# Needs: nothing.

cdef object INDEX = np.dtype(np.int64), REAL = np.dtype(np.float64)


cdef fresh(array):
    return np.array(array, REAL, order="C")


cdef copied(array, out):
    """Into `out`, a C-ordered float64 array of that shape, if there is one."""
    if out is None:
        return fresh(array)
    doubles(out, array.size)
    out[...] = array
    return out


cdef char element(const Py_buffer* view) noexcept:
    """The letter of the entries' type, if they are in this machine's byte order."""
    cdef int one = 1
    cdef char native = b"<" if (<char*>&one)[0] else b">"
    return view.format[view.format[0] == native or view.format[0] == b"="]


cdef void* memory_of(array, Py_ssize_t size, bytes letters, int width) except NULL:
    """Of a C-ordered array with this many entries of one of these types, which the caller keeps
    alive. A typed memoryview would take several times as long, which tiny fits feel."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef bint suits = (
        element(&view) in letters and view.itemsize == width and view.len == size * width
        and PyBuffer_IsContiguous(&view, b"C")
    )
    PyBuffer_Release(&view)
    if not suits:
        raise ValueError(f"expected {size} of {letters} in C order, got {array.dtype}{array.shape}")
    return data


cdef double* doubles(array, Py_ssize_t size) except NULL:
    return <double*>memory_of(array, size, b"d", 8)


cdef int64_t* integers(array, Py_ssize_t size) except NULL:
    return <int64_t*>memory_of(array, size, b"lq", 8)
