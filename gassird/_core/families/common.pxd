# Distributions that several families build on.

from libc.math cimport NAN, log
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t, random_binomial, random_standard_gamma, random_standard_uniform)

from gassird._core.families.family cimport FISHER, UNIT, Point
from gassird._core.families.jet cimport (
    Jet, exp_of, in_a, in_e, in_p, inverse_of, log_of, plus, slope_of, sqrt_of, times)
from gassird._core.families.special cimport Curve, log1p_ratio, log_rising


cdef extern from "families/poisson.h" nogil:
    # `log_mean` saves a logarithm, and may be NaN.
    double poisson_draw(bitgen_t* bits, double mean, double log_mean)


cdef inline Jet mean_of(const Point* at) noexcept nogil:
    """The mean, for a family without trials."""
    return in_e(at.mean, at.mean, at.mean)


cdef inline Jet dispersion_of(const Point* at) noexcept nogil:
    return in_a(at.dispersion, 1, 0)


cdef inline Jet poisson_density(const Point* at) noexcept nogil:
    return in_e(at.y * at.natural - at.mean, at.y - at.mean, -at.mean)


cdef inline Jet negbin_density(const Point* at) noexcept nogil:
    """It leaves out `log_rising`, which does not depend on the mean."""
    cdef double alpha = at.dispersion, y = at.y, mu = at.mean, v = 1 / (1 + alpha * mu), m = mu * v
    cdef Curve ratio = log1p_ratio(alpha * mu)
    return Jet(y * at.natural - (1 + alpha * y) * mu * ratio.value, (y - mu) * v,
               -y * m - mu * (mu * ratio.slope), 0, -m * v * (1 + alpha * y), -(y - mu) * v * m, 0,
               y * m * m - mu * (mu * (mu * ratio.bend)), 0, 0)


cdef inline Jet negbin_precision(const Point* at) noexcept nogil:
    cdef double v = 1 / (1 + at.dispersion * at.mean), m = at.mean * v
    return Jet(m, m * v, -m * m, 0, m * v * (2 * v - 1), -2 * m * m * v, 0, 2 * m * m * m, 0, 0)


cdef inline Jet negbin_dispersion_slope(const Point* at) noexcept nogil:
    cdef Jet alpha = dispersion_of(at), mu = mean_of(at), excess = times(alpha, mu)
    cdef Jet total = slope_of(log_rising(at.y, alpha.v), alpha)
    total = plus(total, -at.y, negbin_precision(at))
    return plus(total, -1, times(mu, times(mu, slope_of(log1p_ratio(excess.v), excess))))


cdef inline double negbin_draw(bitgen_t* bits, double mean, double alpha) noexcept nogil:
    if alpha > 1e-30:
        mean *= alpha * random_standard_gamma(bits, 1 / alpha)
    return poisson_draw(bits, mean, NAN)


cdef inline Jet binomial_density(const Point* at) noexcept nogil:
    return in_e(at.y * log(at.success) + (at.trials - at.y) * log(at.failure),
                at.y * at.failure - (at.trials - at.y) * at.success, -at.mean * at.failure)


cdef inline Jet binomial_precision(const Point* at) noexcept nogil:
    cdef double variance = at.mean * at.failure
    return in_e(variance, variance * (at.failure - at.success),
                variance * (1 - 6 * at.success * at.failure))


cdef inline double binomial_draw(bitgen_t* bits, double trials, double success) noexcept nogil:
    cdef binomial_t cache
    cache.has_binomial = 0
    return <double>random_binomial(bits, success, <long long>trials, &cache)


# Zero inflation, whose probability is the shape. `log_zero` is the base family's density at 0.

cdef inline Point at_zero(const Point* at) noexcept nogil:
    cdef Point zero = at[0]
    zero.y = 0
    return zero


cdef inline Jet _natural_zero(const Point* at, Jet log_zero) noexcept nogil:
    """The probability of a 0 that is not due to inflation."""
    log_zero.v = max(log_zero.v, -200.)  # so that its square's inverse stays finite
    return times(in_p(1 - at.shape, -1, 0), exp_of(log_zero))


cdef inline Jet natural_share(const Point* at, Jet log_zero) noexcept nogil:
    """That probability as a share of all zeros."""
    cdef Jet zero = _natural_zero(at, log_zero)
    return times(zero, inverse_of(plus(zero, 1, in_p(at.shape, 1, 0))))


cdef inline Jet inflated_density(const Point* at, Jet base) noexcept nogil:
    cdef Jet total
    if at.y > 0:
        return plus(base, 1, log_of(in_p(1 - at.shape, -1, 0)))
    total = log_of(plus(_natural_zero(at, base), 1, in_p(at.shape, 1, 0)))
    if at.shape == 0:
        total.v = base.v
    return total


cdef inline Jet inflated_weight(Jet weight, const Point* at, int scaling, Jet log_zero,
                                Jet precision) noexcept nogil:
    """A 0 counts by its natural share, and inflation takes away part of the information."""
    cdef Jet share, kept
    if at.y > 0 and scaling == UNIT:
        return weight
    share = natural_share(at, log_zero)
    if at.y == 0:
        weight = times(weight, share)
    if scaling == UNIT:
        return weight
    kept = plus(in_p(1 - at.shape, -1, 0), -1, times(times(in_p(at.shape, 1, 0), share), precision))
    return times(weight, inverse_of(kept if scaling == FISHER else sqrt_of(kept)))


cdef inline bint inflated_draw(bitgen_t* bits, const Point* at) noexcept nogil:
    """Whether this draw is one of the extra zeros."""
    return at.shape > 0 and random_standard_uniform(bits) < at.shape
