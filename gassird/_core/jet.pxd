# A value with its first and second derivatives in e (the log of the mean), a (the dispersion) and
# p (the inflation). Arithmetic on jets applies the chain rule.

from libc.math cimport exp, log, pow


cdef struct Jet:
    double v, e, a, p, ee, ea, ep, aa, ap, pp


cdef inline Jet constant(double value) noexcept nogil:
    return Jet(value, 0, 0, 0, 0, 0, 0, 0, 0, 0)


cdef inline Jet plus(Jet x, double scale, Jet y) noexcept nogil:
    """x + scale * y."""
    return Jet(x.v + scale * y.v, x.e + scale * y.e, x.a + scale * y.a, x.p + scale * y.p,
               x.ee + scale * y.ee, x.ea + scale * y.ea, x.ep + scale * y.ep,
               x.aa + scale * y.aa, x.ap + scale * y.ap, x.pp + scale * y.pp)


cdef inline Jet times(Jet x, Jet y) noexcept nogil:
    return Jet(x.v * y.v, x.e * y.v + x.v * y.e, x.a * y.v + x.v * y.a, x.p * y.v + x.v * y.p,
               x.ee * y.v + 2 * x.e * y.e + x.v * y.ee,
               x.ea * y.v + x.e * y.a + x.a * y.e + x.v * y.ea,
               x.ep * y.v + x.e * y.p + x.p * y.e + x.v * y.ep,
               x.aa * y.v + 2 * x.a * y.a + x.v * y.aa,
               x.ap * y.v + x.a * y.p + x.p * y.a + x.v * y.ap,
               x.pp * y.v + 2 * x.p * y.p + x.v * y.pp)


cdef inline Jet _through(Jet x, double value, double slope, double bend) noexcept nogil:
    return Jet(value, slope * x.e, slope * x.a, slope * x.p,
               slope * x.ee + bend * x.e * x.e, slope * x.ea + bend * x.e * x.a,
               slope * x.ep + bend * x.e * x.p, slope * x.aa + bend * x.a * x.a,
               slope * x.ap + bend * x.a * x.p, slope * x.pp + bend * x.p * x.p)


cdef inline Jet exp_of(Jet x) noexcept nogil:
    cdef double value = exp(x.v)
    return _through(x, value, value, value)


cdef inline Jet log_of(Jet x) noexcept nogil:
    return _through(x, log(x.v), 1 / x.v, -1 / (x.v * x.v))


cdef inline Jet power_of(Jet x, double power) noexcept nogil:
    cdef double value = pow(x.v, power), slope = power * value / x.v
    return _through(x, value, slope, (power - 1) * slope / x.v)
