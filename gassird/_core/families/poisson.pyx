"""The Poisson distribution."""

from numpy.random cimport bitgen_t

from gassird._core.families.common cimport mean_of, poisson_density, poisson_draw
from gassird._core.families.family cimport Point, Stream
from gassird._core.families.jet cimport Jet, constant
from gassird._core.families.special cimport Curve, log_factorial


cdef extern from "families/draws.h" nogil:
    void poisson_draws(Stream* stream, Py_ssize_t n, const double* mean, const double* log_mean,
                       const double* dispersion, double* y)


cdef inline Jet density(const Point* at) noexcept nogil:
    return poisson_density(at)


cdef inline Curve count_terms(const double* y, const double* weight, Py_ssize_t n,
                              double dispersion) noexcept nogil:
    return Curve(0, 0, 0, 0)


cdef double normalizer(double y, double trials) noexcept nogil:
    return -log_factorial(y)


cdef inline Jet precision(const Point* at) noexcept nogil:
    return mean_of(at)


cdef inline Jet adjusted(Jet weight, const Point* at, int scaling) noexcept nogil:
    return weight


cdef inline Jet dispersion_slope(const Point* at) noexcept nogil:
    return constant(0)


cdef double expected(const Point* at) noexcept nogil:
    return at.mean


cdef double draw(bitgen_t* bits, const Point* at) noexcept nogil:
    return poisson_draw(bits, at.mean, at.natural)


include "scores.pxi"

_table.draws = poisson_draws
