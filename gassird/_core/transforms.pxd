from gassird._core.derivatives cimport Derivatives
from gassird._core.kernel cimport Kernel, Spec


# The slots of one recursion. Its p AR terms follow const. `tied` is const, init or -1, and `pivot`
# the AR term that stands for the sum of all, or -1. kz regressors drive it, from slot `at_x` on.
cdef struct Recursion:
    Py_ssize_t at_const, p, at_init, at_x, kz, tied, stationary, pivot
    const Py_ssize_t* lags
    const double* x_mean


cdef class Chart:
    cdef readonly Kernel kernel
    cdef const Spec* spec
    cdef readonly Py_ssize_t size, scratch_size
    cdef readonly list wanted
    cdef Recursion[8] recursions
    cdef Py_ssize_t n_recursions
    cdef list owners
    cdef readonly object low, high
    # By coordinate: its slot and its bounds.
    cdef const Py_ssize_t* free
    cdef double* lows
    cdef double* highs
    # By slot.
    cdef Py_ssize_t* whole
    cdef const double* base
    cdef const double* lower
    cdef const double* upper
    cdef const double* center
    cdef const double* precision
    cdef const double* on_log
    cdef const double* floor
    cdef const double* ridge

    cdef void to_theta(self, const double* u, double* theta) noexcept nogil
    cdef void to_u(self, const double* theta, double* u) noexcept nogil
    cdef void confine(self, double* u) noexcept nogil
    cdef bint allows(self, const double* theta, double* scratch) noexcept nogil
    cdef double log_jacobian(self, const double* theta) noexcept nogil
    cdef double penalty(self, const double* theta, Derivatives* out) noexcept nogil
    cdef void pull_back(self, const double* theta, Derivatives* d, double* jacobian,
                        double* gradient, double* hessian, double* metric) noexcept nogil
