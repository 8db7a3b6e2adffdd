# Special functions with their first two derivatives, accurate as the dispersion tends to 0.

from libc.math cimport log, log1p


cdef struct Curve:
    double value, slope, bend


cdef inline Curve log1p_ratio(double u) noexcept nogil:
    """log(1 + u) / u."""
    cdef Curve c
    cdef double w, inverse
    if u < 0.01:
        c.value = 1 - u * (1. / 2 - u * (1. / 3 - u * (1. / 4 - u * (1. / 5 - u * (
            1. / 6 - u * (1. / 7 - u / 8))))))
        c.slope = -1. / 2 + u * (2. / 3 - u * (3. / 4 - u * (4. / 5 - u * (5. / 6 - u * (
            6. / 7 - u * 7. / 8)))))
        c.bend = 2. / 3 - u * (6. / 4 - u * (12. / 5 - u * (20. / 6 - u * (30. / 7 - u * 42. / 8))))
    else:
        w = 1 / (1 + u)
        inverse = 1 / u
        # log is faster than log1p; the second term restores what 1 + u rounded away.
        c.value = (log(1 + u) + (u - ((1 + u) - 1)) * w) * inverse
        c.slope = (w - c.value) * inverse
        c.bend = (-w * w - 2 * c.slope) * inverse
    return c


cdef inline Curve stirling(double w) noexcept nogil:
    """What Stirling's formula leaves out of lgamma(1 / w), for w up to 0.1."""
    cdef Curve c
    cdef double v = w * w
    c.value = w * (1. / 12 - v * (1. / 360 - v * (1. / 1260 - v * (1. / 1680 - v / 1188))))
    c.slope = 1. / 12 - v * (1. / 120 - v * (1. / 252 - v * (1. / 240 - v / 132)))
    c.bend = -w * (1. / 60 - v * (1. / 63 - v * (1. / 40 - v * 2. / 33)))
    return c


cdef inline Curve log_gamma(double x) noexcept nogil:
    """lgamma(x) for x > 0. C's own writes a global and has no derivatives."""
    cdef Curve c, rest
    cdef double product = 1, first = 0, second = 0, w, log_x
    while x < 10:
        product *= x
        first += 1 / x
        second += 1 / (x * x)
        x += 1
    w = 1 / x
    log_x = log(x)
    rest = stirling(w)
    c.value = (x - 0.5) * log_x - x + 0.9189385332046728 + rest.value
    if product != 1:
        c.value -= log(product)
    c.slope = log_x - 0.5 * w - rest.slope * w * w - first
    c.bend = w + 0.5 * w * w + (rest.bend * w + 2 * rest.slope) * w * w * w + second
    return c


cdef inline Curve _rising(double y, double alpha) noexcept nogil:
    cdef Curve c, top, ratio
    cdef double r, v
    if alpha > 0.1:
        r = 1 / alpha
        top = log_gamma(y + r)
        c.value = top.value + y * log(alpha)
        c.slope = (y - r * top.slope) * r
        c.bend = (r * (r * top.bend + 2 * top.slope) - y) * r * r
    else:
        v = 1 / (1 + alpha * y)
        ratio = log1p_ratio(alpha * y)
        top = stirling(alpha * v)
        c.value = y * (ratio.value - 1) + (y - 0.5) * log1p(alpha * y) + top.value
        c.slope = y * y * ratio.slope + (y - 0.5) * y * v + top.slope * v * v
        c.bend = (y * y * (y * ratio.bend - (y - 0.5) * v * v)
                  + (top.bend * v - 2 * y * top.slope) * v * v * v)
    return c


cdef inline Curve log_rising(const double* y, const double* weight, Py_ssize_t n,
                             double alpha) noexcept nogil:
    """The weighted sum of lgamma(y + 1 / alpha) - lgamma(1 / alpha) + y log(alpha), in alpha."""
    cdef Curve total = Curve(0, 0, 0), origin = _rising(0, alpha), c
    cdef Py_ssize_t i
    for i in range(n):
        c = _rising(y[i], alpha)
        total.value += weight[i] * (c.value - origin.value)
        total.slope += weight[i] * (c.slope - origin.slope)
        total.bend += weight[i] * (c.bend - origin.bend)
    return total
