# Arrays through NumPy's C interface. A memoryview takes microseconds to make, and a small fit
# would need a hundred of them.

cimport numpy as cnp


cdef extern from *:
    # Each module has its own copy of NumPy's table of functions, which this loads once.
    int load_numpy "PyArray_ImportNumPyAPI"() except -1


cdef inline object zeros(Py_ssize_t size):
    load_numpy()
    return cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&size, cnp.NPY_DOUBLE, 0)


cdef inline object empty(Py_ssize_t size):
    load_numpy()
    return cnp.PyArray_EMPTY(1, <cnp.npy_intp*>&size, cnp.NPY_DOUBLE, 0)


cdef inline object matrix(Py_ssize_t rows, Py_ssize_t columns):
    """A matrix of zeros."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    load_numpy()
    return cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline object integers(values):
    """A contiguous array of indices, which is `values` itself if that is one."""
    load_numpy()
    return cnp.PyArray_FROM_OTF(
        values, cnp.NPY_INTP, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef inline object floats(values):
    """A contiguous array of floats, which is `values` itself if that is one."""
    load_numpy()
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline void* _start(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if not (array is not None and cnp.PyArray_TYPE(array) == kind
            and cnp.PyArray_ISCARRAY_RO(array) and size in (-1, cnp.PyArray_SIZE(array))):
        raise ValueError("The arrays of an equation do not match.")
    return cnp.PyArray_DATA(array)


cdef inline double* data(array, Py_ssize_t size=-1) except NULL:
    """Where contiguous floats start. Their number is checked if it is given."""
    return <double*>_start(array, cnp.NPY_DOUBLE, size)


cdef inline Py_ssize_t* indices(array) except NULL:
    return <Py_ssize_t*>_start(array, cnp.NPY_INTP, -1)
