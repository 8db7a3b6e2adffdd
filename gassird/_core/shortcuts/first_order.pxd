# Shortcuts for the usual equation, whose one state then stays in a processor's register: a Poisson
# or negative binomial count, a log link, and at most one AR and one score term, both at lag 1.
# lanes.h is the same filter for several parameter vectors at once.

from libc.math cimport INFINITY, NAN, exp, fabs, log, sqrt
from libc.string cimport memset

from gassird._core.families.common cimport negbin_density, poisson_density
from gassird._core.families.family cimport FISHER, LOG_RATIO, MAX_LOG, SQRT_FISHER, UNIT, Point
from gassird._core.families.jet cimport Jet
from gassird._core.kernel cimport FirstOrder, Spec, Trace
from gassird._core.step cimport dot


cdef extern from "shortcuts/products.h" nogil:
    ctypedef struct DateTerms:
        double[4] push, weights
        double carry, bend, information

    enum:
        OUTER_ROWS

    void add_outer(double* total, const double* rows, const double* weights, Py_ssize_t m)
    void add_dates(double* sums, double* df, const DateTerms* dates, Py_ssize_t n)


cdef enum:
    DATES = 32  # that are added up at once


cdef inline double _filter(const Spec* spec, const double* theta, Trace* trace, int scaling,
                           bint dispersed, bint regressed, bint kept) noexcept nogil:
    cdef FirstOrder at = spec.first_order
    cdef double ar = theta[at.at_ar] if at.at_ar >= 0 else 0, f = theta[at.at_init], total = 0
    cdef double gain = theta[at.at_score] if at.at_score >= 0 else 0
    cdef double alpha = theta[spec.k - 2] if dispersed else 0
    cdef double drift, shift = 0, y, inverse, mu, s, slope, v, scale
    cdef const double* b = theta + at.at_x
    cdef Py_ssize_t t
    cdef Point point
    point.dispersion = alpha
    if not at.first_is_init:
        f = (theta[0] + dot(spec.x, b, 0, at.kz)) + ar * f
    for t in range(spec.n):
        y, drift = spec.y[t], theta[0]
        if regressed:
            shift = dot(spec.x + t * at.kx, b, at.kz, at.kx)
            drift += dot(spec.x + min(t + 1, spec.n - 1) * at.kx, b, 0, at.kz)
        if kept:
            trace.predictor[t] = f + shift
            if regressed:
                trace.level[t] = f
        point.natural = f + (spec.offset[t] + shift)
        f = drift + ar * f
        mu = s = slope = 0
        if y == y:
            if not fabs(point.natural) < MAX_LOG:
                return NAN if point.natural < 0 else -INFINITY
            if scaling == FISHER:
                # This order takes the division off the path that the next step waits for.
                inverse = exp(-point.natural)
                f = (f - gain) + (gain * y) * inverse
                mu, s, slope = 1 / inverse, y * inverse - 1, -y * inverse
            else:
                mu = exp(point.natural)
                if scaling == LOG_RATIO:
                    s, slope = log((y + 1) / (mu + 1)), -mu / (mu + 1)
                else:
                    v = 1 / (1 + alpha * mu)
                    scale = v if scaling == UNIT else sqrt(v / mu)
                    s = (y - mu) * scale
                    slope = s * (v - 1 if scaling == UNIT else 0.5 * v - 1) - mu * scale
                f += gain * s
            point.y, point.mean = y, mu
            total += spec.weight[t] * (spec.normalizer[t] + (
                negbin_density(&point).v if dispersed else poisson_density(&point).v))
        if kept:
            trace.mean[t], trace.score[t], trace.slope[t] = mu, s, slope
    return total if total == total else -INFINITY


cdef inline double run_filter(const Spec* spec, const double* theta, Trace* trace) noexcept nogil:
    """The log-likelihood without the count terms, or NaN if a mean is too small for this loop."""
    cdef int scaling = spec.form.rule.scaling
    cdef bint dispersed = theta[spec.k - 2] != 0, kept = trace.mask < 0
    # Constant arguments let the compiler make a loop of its own for each usual case.
    if scaling != FISHER or spec.first_order.kx:
        return _filter(spec, theta, trace, scaling, dispersed, True, kept)
    if dispersed:
        return _filter(spec, theta, trace, FISHER, True, False, kept)
    return _filter(spec, theta, trace, FISHER, False, False, kept)


cdef inline double forgetting(const Spec* spec, const double* theta,
                              const Trace* trace) noexcept nogil:
    cdef FirstOrder at = spec.first_order
    cdef double ar = theta[at.at_ar] if at.at_ar >= 0 else 0, growth = 0, size = 1
    cdef double gain = theta[at.at_score] if at.at_score >= 0 else 0
    cdef Py_ssize_t t
    for t in range(spec.n):
        size *= fabs(ar + gain * trace.slope[t])
        if not 1e-50 < size < 1e50:
            growth += log(size)
            size = 1
    growth += log(size)
    return growth / spec.n if growth == growth else INFINITY


cdef inline bint has_derivatives(const Spec* spec) noexcept nogil:
    """Whether const, ar.L1, score.L1, init and the regressors alone move the state."""
    return spec.first_order.at_init == 3 and not (
        spec.first_order.dispersed and spec.form.rule.scaling in (SQRT_FISHER, UNIT))


cdef inline bint differentiates(const Spec* spec, const Trace* trace,
                                Py_ssize_t wanted) noexcept nogil:
    """Whether to take the shortcut. With regressors, it pays if about all slots are `wanted`."""
    cdef Py_ssize_t kx = spec.first_order.kx
    return trace.by_shortcut and has_derivatives(spec) and (not kx or wanted >= 3 + kx)


cdef inline void _add_regressed(const Spec* spec, const double* theta, const Trace* trace,
                                double* sums, double* df, const DateTerms* dates, Py_ssize_t first,
                                Py_ssize_t count) noexcept nogil:
    """`add_dates` for rows of m slots, the regressors' too. The rows of one batch follow `df`."""
    cdef FirstOrder at = spec.first_order
    cdef Py_ssize_t m = 4 + at.kx, i, j, t, place
    cdef double[OUTER_ROWS] bends, informations
    cdef const DateTerms* d
    cdef const double* x
    cdef double* de
    cdef double through
    for i in range(count):
        d, t, place = dates + i, first + i, i % OUTER_ROWS
        x, de = spec.x + t * at.kx, df + (1 + place) * m
        through = theta[2] * trace.slope[t]
        for j in range(m):
            # On a date without a count, the regressors of the mean may be NaN.
            de[j] = df[j] + (x[j - 4] if j >= 4 + at.kz and spec.y[t] == spec.y[t] else 0)
        for j in range(m):
            sums[j] += d.weights[0] * de[j]
            sums[m + j] += d.weights[1] * df[j]
            sums[2 * m + j] += d.weights[2] * de[j]
            sums[3 * m + j] += d.weights[3] * de[j]
            df[j] = theta[1] * df[j] + through * de[j]
        df[0] += 1
        df[1] += d.push[1]
        df[2] += d.push[2]
        for j in range(at.kz if t + 1 < spec.n else 0):
            df[4 + j] += x[at.kx + j]
        bends[place], informations[place] = d.bend, d.information
        if place == OUTER_ROWS - 1 or i == count - 1:
            for j in range(place + 1, OUTER_ROWS):
                bends[j] = informations[j] = 0
            add_outer(sums + 4 * m, df + m, bends, m)
            add_outer(sums + (4 + m) * m, df + m, informations, m)
    for j in range(m):
        if fabs(df[j]) < 1e-80:
            df[j] = 0


cdef inline void _differentiate(const Spec* spec, const double* theta, const Trace* trace,
                                double* f_bar, double* sums, double* of_dispersion, int scaling,
                                bint dispersed) noexcept nogil:
    cdef double alpha = theta[spec.k - 2], ar = theta[1], gain = theta[2]
    cdef double a = 0, aa = 0, metric_aa = 0, y, mu, w, slope, bend, information, later = 0
    cdef Py_ssize_t kx = spec.first_order.kx, m = 4 + kx
    cdef double* df = sums + (4 + 2 * m) * m
    cdef DateTerms[DATES] dates
    cdef DateTerms* d
    cdef Py_ssize_t t
    cdef Jet density
    cdef Point point

    f_bar[spec.n] = 0
    for t in range(spec.n - 1, -1, -1):
        y, mu, w = spec.y[t], trace.mean[t], 0
        if y == y:
            w = spec.weight[t] * ((y - mu) / (1 + alpha * mu) if dispersed else y - mu)
        later = w + (ar + gain * trace.slope[t]) * later
        f_bar[t] = later

    # The rows of `sums` start with the gradient, and its cross terms with ar, score and dispersion.
    df[3] = 1
    if not spec.first_order.first_is_init:
        sums[m + 3] = f_bar[0]
        df[0], df[1], df[3] = 1, theta[3], ar
        for t in range(spec.first_order.kz):
            df[4 + t] = spec.x[t]
    point.dispersion, point.natural = alpha, 0
    for t in range(spec.n):
        d, later = dates + t % DATES, f_bar[t + 1]
        y, mu, w, slope = spec.y[t], trace.mean[t], spec.weight[t], trace.slope[t]
        d.push[0], d.push[1], d.push[2], d.push[3] = 1, trace.level[t], trace.score[t], 0
        d.carry, d.weights[1], d.weights[2] = ar + gain * slope, later, later * slope
        if y != y:
            d.weights[0] = d.weights[3] = d.bend = d.information = 0
        else:
            point.y, point.mean, information = y, mu, 0.5 * (mu + y)
            density = negbin_density(&point) if dispersed else poisson_density(&point)
            if dispersed:
                information /= 1 + alpha * information
                a += w * density.a
                aa += w * density.aa
                metric_aa += 0.5 * w * information * information
            bend = (-slope if scaling == FISHER else slope / (mu + 1) if scaling == LOG_RATIO
                    else slope if scaling == UNIT else 0.25 * trace.score[t])
            d.weights[0], d.weights[3] = w * density.e, w * density.ea
            d.bend, d.information = w * density.ee + gain * later * bend, w * information
        if t % DATES < DATES - 1 and t < spec.n - 1:
            continue
        if kx:
            _add_regressed(spec, theta, trace, sums, df, dates, t - t % DATES, t % DATES + 1)
        else:
            add_dates(sums, df, dates, t % DATES + 1)
    of_dispersion[0], of_dispersion[1], of_dispersion[2] = a, aa, metric_aa


cdef inline void differentiate(const Spec* spec, const double* theta, const Trace* trace,
                               double* f_bar, double* gradient, double* hessian,
                               double* metric) noexcept nogil:
    """The two passes of derivatives.pyx. `f_bar` takes n + 1 + (13 + 2 m) m numbers."""
    cdef Py_ssize_t k = spec.k, m = k - 2, i, j
    cdef int scaling = spec.form.rule.scaling
    cdef double* sums = f_bar + spec.n + 1
    cdef double[3] own
    memset(sums, 0, (5 + 2 * m + OUTER_ROWS) * m * sizeof(double))
    if spec.first_order.dispersed:
        _differentiate(spec, theta, trace, f_bar, sums, own, scaling, True)
    else:
        _differentiate(spec, theta, trace, f_bar, sums, own, scaling, False)
    for i in range(m):
        gradient[i] = sums[i]
        hessian[m * k + i] = hessian[i * k + m] = sums[3 * m + i]
        for j in range(i + 1):
            hessian[i * k + j] = hessian[j * k + i] = sums[(4 + i) * m + j]
            metric[i * k + j] = metric[j * k + i] = sums[(4 + m + i) * m + j]
    for i in range(m):
        for j in range(1, 3):
            hessian[j * k + i] += sums[j * m + i]
            hessian[i * k + j] += sums[j * m + i]
    gradient[m], hessian[m * k + m], metric[m * k + m] = own[0], own[1], own[2]
