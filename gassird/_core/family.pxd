# One observation: its log-density and its scaled score, as values and as jets.
# The density here leaves out the terms without the mean, -lgamma(y + 1) and `log_rising`.

from libc.math cimport exp, log, log1p, sqrt

from gassird._core.jet cimport Jet, constant, exp_of, log_of, plus, power_of, times
from gassird._core.special cimport Curve, log1p_ratio


cdef enum:
    FISHER, SQRT_FISHER, UNIT, LOG_RATIO


cdef enum:
    # exp of more than this is an overflow; anything lower than its negative is as good as 0.
    MAX_LOG = 700
    # A floor for the log-probability of 0, so that its square's inverse stays finite.
    MIN_LOG_ZERO = -200


cdef struct Family:
    int scaling
    bint dispersed, inflated
    double dispersion, inflation


cdef inline double _base_density(double alpha, double y, double eta, double mu) noexcept nogil:
    if alpha == 0:
        return y * eta - mu
    return y * eta - (1 + alpha * y) * mu * log1p_ratio(alpha * mu).value


cdef inline double _base_zero(double alpha, double mu) noexcept nogil:
    return exp(max(_base_density(alpha, 0, 0, mu), <double>MIN_LOG_ZERO))


cdef inline double log_density(Family family, double y, double eta, double mu) noexcept nogil:
    cdef double p = family.inflation
    if p == 0:
        return _base_density(family.dispersion, y, eta, mu)
    if y > 0:
        return _base_density(family.dispersion, y, eta, mu) + log1p(-p)
    return log(p + (1 - p) * _base_zero(family.dispersion, mu))


cdef inline double scaled_score(Family family, double y, double mu) noexcept nogil:
    cdef double p = family.inflation, spread = 1 + family.dispersion * mu
    cdef double share = 1, information = 1, w
    if family.scaling == LOG_RATIO:
        return log((y + 1) / (mu + 1))
    if p != 0:
        w = (1 - p) * _base_zero(family.dispersion, mu)
        w /= p + w
        share = w if y == 0 else 1
        information = 1 - p - p * w * mu / spread
    if family.scaling == FISHER:
        return share * (y - mu) / (mu * information)
    if family.scaling == SQRT_FISHER:
        return share * (y - mu) / sqrt(mu * spread * information)
    return share * (y - mu) / spread


cdef inline Jet base_density_jet(Family family, double y, double mu) noexcept nogil:
    """Its value is right at y = 0, the only place where it is used."""
    cdef double alpha = family.dispersion, v, m
    cdef Curve ratio
    if not family.dispersed:
        return Jet(-mu, y - mu, 0, 0, -mu, 0, 0, 0, 0, 0)
    v = 1 / (1 + alpha * mu)
    m = mu * v
    ratio = log1p_ratio(alpha * mu)
    return Jet(-mu * ratio.value, (y - mu) * v, -y * m - mu * (mu * ratio.slope), 0,
               -m * v * (1 + alpha * y), -(y - mu) * v * m, 0,
               y * m * m - mu * (mu * (mu * ratio.bend)), 0, 0)


cdef inline Jet base_score_jet(int scaling, double alpha, double y, double mu) noexcept nogil:
    cdef double v, m, d, scale, s, in_e, in_a, slope
    if scaling == FISHER:
        m = y / mu
        return Jet(m - 1, -m, 0, 0, m, 0, 0, 0, 0, 0)
    if scaling == LOG_RATIO:
        v = 1 / (mu + 1)
        return Jet(0, -mu * v, 0, 0, -mu * v * v, 0, 0, 0, 0, 0)
    # s = (y - mu) * scale, where log(scale) has the derivatives in_e and in_a.
    v = 1 / (1 + alpha * mu)
    m = mu * v
    d = 0.5 if scaling == SQRT_FISHER else 0
    scale = sqrt(v / mu) if scaling == SQRT_FISHER else v
    s = (y - mu) * scale
    in_a = (d - 1) * m
    in_e = alpha * in_a - d
    slope = s * in_e - mu * scale
    return Jet(s, slope, s * in_a, 0,
               slope * in_e - mu * scale * (1 + in_e) + s * alpha * in_a * v,
               (slope + s * v) * in_a, 0, s * in_a * (in_a - m), 0, 0)


cdef inline Jet _inflation_jet(Family family) noexcept nogil:
    return Jet(family.inflation, 0, 0, 1, 0, 0, 0, 0, 0, 0)


cdef inline Jet _natural_zero_jet(Family family, double mu) noexcept nogil:
    """The probability of a 0 that is not due to inflation."""
    cdef Jet log_zero = base_density_jet(family, 0, mu)
    log_zero.v = max(log_zero.v, <double>MIN_LOG_ZERO)
    return times(plus(constant(1), -1, _inflation_jet(family)), exp_of(log_zero))


cdef inline Jet _inflated_density_jet(Family family, double y, double mu) noexcept nogil:
    cdef Jet p = _inflation_jet(family)
    if y > 0:
        return plus(base_density_jet(family, y, mu), 1, log_of(plus(constant(1), -1, p)))
    return log_of(plus(p, 1, _natural_zero_jet(family, mu)))


cdef inline Jet _inflated_score_jet(Family family, double y, double mu) noexcept nogil:
    cdef Jet s = base_score_jet(family.scaling, family.dispersion, y, mu)
    cdef Jet p = _inflation_jet(family), zero = _natural_zero_jet(family, mu)
    cdef Jet w = times(zero, power_of(plus(p, 1, zero), -1)), information
    if y == 0:
        s = times(s, w)
    if family.scaling == UNIT:
        return s
    information = plus(plus(constant(1), -1, p), 1,
                       times(times(p, w), base_score_jet(UNIT, family.dispersion, 0, mu)))
    return times(s, power_of(information, -1 if family.scaling == FISHER else -0.5))


cdef inline double density_slope(Family family, double y, double mu) noexcept nogil:
    """The derivative of `log_density` in the log of the mean, without the cost of a jet."""
    if family.inflated:
        return _inflated_density_jet(family, y, mu).e
    return (y - mu) / (1 + family.dispersion * mu) if family.dispersed else y - mu


cdef inline double score_slope(Family family, double y, double mu) noexcept nogil:
    """The same for `scaled_score`."""
    if family.scaling == FISHER and not family.inflated:
        return -y / mu
    return score_jet(family, y, mu).e


cdef inline Jet density_jet(Family family, double y, double mu) noexcept nogil:
    """The derivatives of `log_density`."""
    if family.inflated:
        return _inflated_density_jet(family, y, mu)
    return base_density_jet(family, y, mu)


cdef inline Jet score_jet(Family family, double y, double mu) noexcept nogil:
    """The derivatives of `scaled_score`."""
    if family.inflated:
        return _inflated_score_jet(family, y, mu)
    return base_score_jet(family.scaling, family.dispersion, y, mu)
