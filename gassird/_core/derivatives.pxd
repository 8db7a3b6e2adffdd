from gassird._core.kernel cimport Spec, Trace


# All in theta. `metric` is like the information but always positive; it damps Newton's steps.
cdef struct Derivatives:
    double* gradient
    double* hessian
    double* metric
    double* scores   # n rows of unweighted gradients, or NULL
    double* levels   # n rows of gradients of the log rate, or NULL
    double* scratch


cdef object new_derivatives(const Spec* spec, Derivatives* out)
cdef void differentiate(const Spec* spec, const double* theta, const Trace* trace,
                        Derivatives* out) noexcept nogil
