from gassird._core.derivatives cimport Derivatives
from gassird._core.kernel cimport Kernel, Spec


cdef class Chart:
    cdef readonly Kernel kernel
    cdef const Spec* spec
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t tied, pivot
    cdef bint stationary
    cdef double floor
    cdef const Py_ssize_t[::1] free
    cdef const double[::1] base, lower, upper, center, precision
    cdef readonly double[::1] low, high

    cdef double slack(self, const double* theta) noexcept nogil
    cdef void to_theta(self, const double* u, double* theta) noexcept nogil
    cdef void to_u(self, const double* theta, double* u) noexcept nogil
    cdef bint allows(self, const double* theta, double* scratch) noexcept nogil
    cdef double log_jacobian(self, const double* theta) noexcept nogil
    cdef double penalty(self, const double* theta, Derivatives* out) noexcept nogil
    cdef void pull_back(self, const double* theta, Derivatives* d, double* jacobian,
                        double* gradient, double* hessian, double* metric) noexcept nogil
