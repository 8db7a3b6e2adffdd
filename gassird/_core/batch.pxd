from gassird._core.kernel cimport Kernel, Trace


cdef class Batch:
    cdef Kernel kernel
    cdef Trace trace
    cdef object owners
    cdef double* block
    cdef readonly Py_ssize_t width

    cdef void evaluate(self, const double* thetas, Py_ssize_t count, double* out) noexcept nogil
