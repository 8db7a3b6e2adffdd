"""The negative binomial distribution with the variance mean * (1 + dispersion * mean)."""

from numpy.random cimport bitgen_t

from gassird._core.families.common cimport (
    negbin_density, negbin_dispersion_slope, negbin_draw, negbin_precision)
from gassird._core.families.family cimport Point, Stream
from gassird._core.families.jet cimport Jet
from gassird._core.families.special cimport Curve, log_factorial, summed_log_rising


cdef extern from "families/draws.h" nogil:
    void learn_layers()
    void negbin_draws(Stream* stream, Py_ssize_t n, const double* mean, const double* log_mean,
                      const double* dispersion, double* y)


cdef inline Jet density(const Point* at) noexcept nogil:
    return negbin_density(at)


cdef inline Curve count_terms(const double* y, const double* weight, Py_ssize_t n,
                              double dispersion) noexcept nogil:
    return summed_log_rising(y, weight, n, dispersion)


cdef double normalizer(double y, double trials) noexcept nogil:
    return -log_factorial(y)


cdef inline Jet precision(const Point* at) noexcept nogil:
    return negbin_precision(at)


cdef inline Jet adjusted(Jet weight, const Point* at, int scaling) noexcept nogil:
    return weight


cdef inline Jet dispersion_slope(const Point* at) noexcept nogil:
    return negbin_dispersion_slope(at)


cdef double expected(const Point* at) noexcept nogil:
    return at.mean


cdef double draw(bitgen_t* bits, const Point* at) noexcept nogil:
    return negbin_draw(bits, at.mean, at.dispersion)


include "scores.pxi"

learn_layers()
_table.draws = negbin_draws
