from gassird._core.family cimport Family


# The parameter vector theta is always: const, p AR terms, q score terms, init, kx coefficients,
# dispersion, inflation. The first kz regressors enter the recursion and the others the mean; the
# first k_level count towards the reported rate.
cdef struct Spec:
    Py_ssize_t n, p, q, kx, kz, k_level, k, depth, ring, n_values
    Py_ssize_t at_init, at_x, at_dispersion, at_inflation
    bint first_is_init
    Family family
    const Py_ssize_t* ar_lags
    const Py_ssize_t* score_lags
    const double* y
    const double* offset
    const double* weight
    const double* x
    const double* x_mean
    const double* log_factorial
    const double* values
    const double* value_weights


# What a pass of the filter leaves behind. f and s start with `depth` values from before the sample.
# Indexes go through `mask`, so that a pass that keeps nothing can run in a small ring.
cdef struct Trace:
    Py_ssize_t mask
    double* f
    double* s
    double* mu


cdef class Kernel:
    cdef Spec spec
    cdef object arrays
    cdef readonly double noise


cdef inline Family family_at(const Spec* spec, const double* theta) noexcept nogil:
    cdef Family family = spec.family
    family.dispersion = theta[spec.at_dispersion]
    family.inflation = theta[spec.at_inflation]
    return family


cdef inline double dot(const double* a, const double* b, Py_ssize_t start,
                       Py_ssize_t stop) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(start, stop):
        total += a[i] * b[i]
    return total


cdef object new_trace(const Spec* spec, Trace* trace, bint keep)
cdef double run_filter(const Spec* spec, const double* theta, Trace* trace,
                       double* terms) noexcept nogil
cdef double forgetting(const Spec* spec, const double* theta, const Trace* trace,
                       double* scratch) noexcept nogil
