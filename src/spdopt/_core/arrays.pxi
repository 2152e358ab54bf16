# From arrays to pointers.


cdef fresh(array):
    return np.array(array, dtype=np.float64, order="C")


cdef double* doubles(array, Py_ssize_t size) except NULL:
    """The memory of a C-ordered float64 array with this many entries, which the caller keeps
    alive. A typed memoryview would take several times as long, which tiny fits feel."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef double* data = <double*>view.buf
    cdef bint suits = (
        view.format[0] == b"d" and view.len == size * 8 and PyBuffer_IsContiguous(&view, b"C")
    )
    PyBuffer_Release(&view)
    if not suits:
        raise ValueError(f"expected {size} doubles in C order, got shape {array.shape}")
    return data
