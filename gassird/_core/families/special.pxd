# Special functions with their first three derivatives, accurate as the dispersion tends to 0.

from libc.math cimport log, log1p


cdef struct Curve:
    double value, slope, bend, twist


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
        c.twist = -6. / 4 + u * (24. / 5 - u * (60. / 6 - u * (120. / 7 - u * 210. / 8)))
    else:
        w = 1 / (1 + u)
        inverse = 1 / u
        # log is faster than log1p; the second term restores what 1 + u rounded away.
        c.value = (log(1 + u) + (u - ((1 + u) - 1)) * w) * inverse
        c.slope = (w - c.value) * inverse
        c.bend = (-w * w - 2 * c.slope) * inverse
        c.twist = (2 * w * w * w - 3 * c.bend) * inverse
    return c


cdef inline Curve stirling(double w) noexcept nogil:
    """What Stirling's formula leaves out of lgamma(1 / w), for w up to 0.1."""
    cdef Curve c
    cdef double v = w * w
    c.value = w * (1. / 12 - v * (1. / 360 - v * (1. / 1260 - v * (1. / 1680 - v / 1188))))
    c.slope = 1. / 12 - v * (1. / 120 - v * (1. / 252 - v * (1. / 240 - v / 132)))
    c.bend = -w * (1. / 60 - v * (1. / 63 - v * (1. / 40 - v * 2. / 33)))
    c.twist = -(1. / 60 - v * (1. / 21 - v * (1. / 8 - v * 14. / 33)))
    return c


cdef inline Curve log_gamma(double x) noexcept nogil:
    """lgamma(x) for x > 0. C's own writes a global and has no derivatives."""
    cdef Curve c, rest
    cdef double product = 1, first = 0, second = 0, third = 0, w, log_x
    while x < 10:
        w = 1 / x
        product *= x
        first += w
        second += w * w
        third += w * w * w
        x += 1
    w = 1 / x
    log_x = log(x)
    rest = stirling(w)
    c.value = (x - 0.5) * log_x - x + 0.9189385332046728 + rest.value
    if product != 1:
        c.value -= log(product)
    c.slope = log_x - 0.5 * w - rest.slope * w * w - first
    c.bend = w + 0.5 * w * w + (rest.bend * w + 2 * rest.slope) * w * w * w + second
    c.twist = -w * w * (1 + w + w * w * (6 * rest.slope + w * (6 * rest.bend + w * rest.twist)))
    c.twist -= 2 * third
    return c


cdef inline double log_factorial(double y) noexcept nogil:
    return log_gamma(y + 1).value if y > 0 else 0


cdef inline Curve _gamma_part(double y, double alpha) noexcept nogil:
    """`log_rising`, up to a function of alpha alone."""
    cdef Curve c, top, ratio
    cdef double r, v
    if alpha > 0.1:
        r = 1 / alpha
        top = log_gamma(y + r)
        c.value = top.value + y * log(alpha)
        c.slope = (y - r * top.slope) * r
        c.bend = (r * (r * top.bend + 2 * top.slope) - y) * r * r
        c.twist = (2 * y - r * (6 * top.slope + r * (6 * top.bend + r * top.twist))) * r * r * r
    else:
        v = 1 / (1 + alpha * y)
        ratio = log1p_ratio(alpha * y)
        top = stirling(alpha * v)
        c.value = y * (ratio.value - 1) + (y - 0.5) * log1p(alpha * y) + top.value
        c.slope = y * y * ratio.slope + (y - 0.5) * y * v + top.slope * v * v
        c.bend = (y * y * (y * ratio.bend - (y - 0.5) * v * v)
                  + (top.bend * v - 2 * y * top.slope) * v * v * v)
        c.twist = (y * y * y * (y * ratio.twist + (2 * y - 1) * v * v * v)
                   + (v * (v * top.twist - 6 * y * top.bend) + 6 * y * y * top.slope)
                   * (v * v) * (v * v))
    return c


cdef inline void _rise(Curve* c, double start, int steps, double alpha) noexcept nogil:
    """Move `log_rising` from the count `start` up by a few whole steps."""
    cdef double product = 1, w
    cdef int j
    for j in range(start == 0, steps):
        w = 1 + (start + j) * alpha
        product *= w
        w = (start + j) / w
        c.slope += w
        c.bend -= w * w
        c.twist += 2 * w * w * w
    if product != 1:
        c.value += log(product)


cdef inline Curve summed_log_rising(const double* y, const double* weight, Py_ssize_t n,
                                    double alpha) noexcept nogil:
    """The weighted sum of `log_rising` over several counts, which is fastest if they are sorted."""
    cdef Curve total = Curve(0, 0, 0, 0), c = total, origin = total
    cdef double last = 0, gap
    cdef bint has_origin = False
    cdef Py_ssize_t i
    for i in range(n):
        gap = y[i] - last
        # Past a hundred, the rounding of all the steps before would add up.
        if 0 <= gap <= 12 and gap == <int>gap and y[i] <= 100 and alpha < 1e20:
            _rise(&c, last, <int>gap, alpha)
        else:
            if not has_origin:
                origin, has_origin = _gamma_part(0, alpha), True
            c = _gamma_part(y[i], alpha)
            c = Curve(c.value - origin.value, c.slope - origin.slope, c.bend - origin.bend,
                      c.twist - origin.twist)
        last = y[i]
        total.value += weight[i] * c.value
        total.slope += weight[i] * c.slope
        total.bend += weight[i] * c.bend
        total.twist += weight[i] * c.twist
    return total


cdef inline Curve log_rising(double y, double alpha) noexcept nogil:
    """lgamma(y + 1 / alpha) - lgamma(1 / alpha) + y log(alpha), as a function of alpha.

    For a whole y this is the sum of log(1 + j alpha) over j below y.
    """
    cdef double one = 1
    return summed_log_rising(&y, &one, 1, alpha)
