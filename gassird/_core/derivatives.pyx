"""The exact gradient and Hessian of an equation's log-likelihood.

A backward pass finds how much each f and s matters to the likelihood. A forward pass then carries
first derivatives only, and those weights turn each step's own curvature into the Hessian.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from gassird._core.family cimport (
    SQRT_FISHER, UNIT, Family, base_density_jet, base_score_jet, density_jet, density_slope,
    score_jet, score_slope)
from gassird._core.jet cimport Jet, plus
from gassird._core.kernel cimport family_at
from gassird._core.special cimport Curve, log_rising


cdef object new_derivatives(const Spec* spec, Derivatives* out):
    """Point `out` at new memory, and return its owner."""
    cdef Py_ssize_t k = spec.k
    cdef double[::1] memory = np.empty(
        k + 2 * k * k + 2 * (spec.n + spec.depth) + (2 * spec.ring + 1 + k) * k)
    out.gradient = &memory[0]
    out.hessian = out.gradient + k
    out.metric = out.hessian + k * k
    out.scratch = out.metric + k * k
    out.scores = out.levels = NULL
    return memory


cdef void _backward(const Spec* spec, const double* theta, const Trace* trace, double* f_bar,
                    double* s_bar) noexcept nogil:
    cdef Family family = family_at(spec, theta)
    cdef Py_ssize_t t, i
    cdef double through_s, through_f, y, mu
    memset(f_bar + spec.n, 0, spec.depth * sizeof(double))
    for t in range(spec.n - 1, -1, -1):
        through_s = through_f = 0
        for i in range(spec.p):
            through_f += theta[1 + i] * f_bar[t + spec.ar_lags[i]]
        for i in range(spec.q):
            through_s += theta[1 + spec.p + i] * f_bar[t + spec.score_lags[i]]
        y, mu = spec.y[t], trace.mu[t + spec.depth]
        if y == y:
            through_f += (spec.weight[t] * density_slope(family, y, mu)
                          + through_s * score_slope(family, y, mu))
        f_bar[t] = through_f
        s_bar[t] = through_s


cdef inline void _add(double* target, double scale, const double* source,
                      Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(k):
        target[j] += scale * source[j]


cdef inline double _information(Family family, double y, double mu) noexcept nogil:
    """Between the information at mu and at y, so that it holds when the two are far apart."""
    cdef double middle = 0.5 * (mu + y)
    return middle / (1 + family.dispersion * middle) if family.dispersed else middle


cdef void _forward(const Spec* spec, const double* theta, const Trace* trace, Derivatives* out,
                   Py_ssize_t m) noexcept nogil:
    """Only the first `m` entries of theta move f."""
    cdef Family family = family_at(spec, theta)
    cdef Py_ssize_t k = spec.k, mask = spec.ring - 1, t, i, j, lag, slot
    cdef Py_ssize_t at_a = spec.at_dispersion, at_p = spec.at_inflation
    cdef double* f_bar = out.scratch
    cdef double* s_bar = f_bar + spec.n + spec.depth
    cdef double* df_ring = s_bar + spec.n + spec.depth
    cdef double* ds_ring = df_ring + spec.ring * k
    cdef double* de = ds_ring + spec.ring * k
    cdef double* cross = de + k  # enters the Hessian together with its transpose
    cdef double* df
    cdef double* ds
    cdef const double* x
    cdef const double* past
    cdef double y, mu, w, information, one = 1
    cdef Jet density, score, both

    memset(df_ring, 0, (2 * spec.ring + 1 + k) * k * sizeof(double))
    for i in range(spec.ring):
        df_ring[i * k + spec.at_init] = 1
    for t in range(spec.n):
        df, ds = df_ring + (t & mask) * k, ds_ring + (t & mask) * k
        x = spec.x + t * spec.kx
        if t > 0 or not spec.first_is_init:
            for j in range(m):
                df[j] = 0
            for slot in range(1, spec.at_init):
                if slot <= spec.p:
                    lag = t - spec.ar_lags[slot - 1]
                    past = df_ring + (lag & mask) * k
                else:
                    lag = t - spec.score_lags[slot - 1 - spec.p]
                    past = ds_ring + (lag & mask) * k
                _add(df, theta[slot], past, m)
                _add(cross + slot * k, f_bar[t], past, m)
                df[slot] += (trace.f if slot <= spec.p else trace.s)[lag + spec.depth]
            df[0] += 1
            _add(df + spec.at_x, 1, x, spec.kz)
            # The start's influence fades into subnormal numbers, on which processors crawl.
            if fabs(df[spec.at_init]) < 1e-100:
                df[spec.at_init] = 0
        for j in range(m):
            de[j] = df[j]
        for j in range(spec.kz, spec.kx):
            de[spec.at_x + j] += x[j]
        if out.levels:
            _add(out.levels + t * k, 1, df, m)
            _add(out.levels + t * k + spec.at_x + spec.kz, 1, x + spec.kz, spec.k_level - spec.kz)

        y, mu, w = spec.y[t], trace.mu[t + spec.depth], spec.weight[t]
        if y != y:
            for j in range(m):
                ds[j] = 0
            continue
        density = density_jet(family, y, mu)
        score = score_jet(family, y, mu)
        both = plus(Jet(0, 0, 0, 0, w * density.ee, w * density.ea, w * density.ep,
                        w * density.aa, w * density.ap, w * density.pp), s_bar[t], score)
        information = _information(family, y, mu)
        for i in range(m):
            ds[i] = score.e * de[i]
            out.gradient[i] += w * density.e * de[i]
            _add(out.hessian + i * k, both.ee * de[i], de, i + 1)
            _add(out.metric + i * k, w * information * de[i], de, i + 1)
        if family.dispersed:
            if m > at_a:
                ds[at_a] += score.a
            out.gradient[at_a] += w * density.a
            out.hessian[at_a * k + at_a] += both.aa
            out.metric[at_a * k + at_a] += 0.5 * w * information * information
            _add(cross + at_a * k, both.ea, de, m)
        if family.inflated:
            ds[at_p] += score.p
            out.gradient[at_p] += w * density.p
            out.hessian[at_p * k + at_p] += both.pp
            out.hessian[at_p * k + at_a] += both.ap
            out.metric[at_p * k + at_p] += w * min(density.p * density.p, 1e6)
            _add(cross + at_p * k, both.ep, de, m)
        if out.scores:
            _add(out.scores + t * k, density.e, de, m)
            out.scores[t * k + at_p] += density.p
            if family.dispersed:
                out.scores[t * k + at_a] += (
                    density.a + log_rising(spec.y + t, &one, 1, family.dispersion).slope)

    for i in range(k):
        for j in range(i + 1):
            out.hessian[i * k + j] += cross[i * k + j] + cross[j * k + i]
            out.hessian[j * k + i] = out.hessian[i * k + j]
            out.metric[j * k + i] = out.metric[i * k + j]


cdef void _forward_plain(const Spec* spec, const double* theta, const Trace* trace,
                         Derivatives* out) noexcept nogil:
    """`_forward` for the usual case, in registers: const, ar.L1, score.L1 and init alone move f."""
    cdef Family family = family_at(spec, theta)
    cdef Py_ssize_t k = spec.k, at_a = spec.at_dispersion, t, i, j
    cdef const double* f_bar = out.scratch
    cdef const double* s_bar = f_bar + spec.n + 1
    cdef double[4] df = [0, 0, 0, 1], gradient = [0, 0, 0, 0], with_a = [0, 0, 0, 0]
    cdef double[4] with_ar = [0, 0, 0, 0], with_score = [0, 0, 0, 0]
    cdef double[4][4] hessian, metric
    cdef double slope = 0, a = 0, aa = 0, metric_aa = 0, y, mu, w, bend, information
    cdef Jet density, score

    memset(hessian, 0, sizeof(hessian))
    memset(metric, 0, sizeof(metric))
    for t in range(spec.n):
        if t > 0 or not spec.first_is_init:
            for i in range(4):
                with_ar[i] += f_bar[t] * df[i]
                with_score[i] += f_bar[t] * slope * df[i]
                df[i] *= theta[1] + theta[2] * slope
            df[0] += 1
            df[1] += trace.f[t]
            df[2] += trace.s[t]
            if fabs(df[3]) < 1e-100:
                df[3] = 0
        y, mu, w, slope = spec.y[t], trace.mu[t + 1], spec.weight[t], 0
        if y != y:
            continue
        density = base_density_jet(family, y, mu)
        score = base_score_jet(family.scaling, family.dispersion, y, mu)
        slope, bend = score.e, w * density.ee + s_bar[t] * score.ee
        information = _information(family, y, mu)
        for i in range(4):
            gradient[i] += w * density.e * df[i]
            for j in range(i + 1):
                hessian[i][j] += bend * (df[i] * df[j])
                metric[i][j] += w * information * (df[i] * df[j])
        if family.dispersed:
            a += w * density.a
            aa += w * density.aa
            metric_aa += 0.5 * w * information * information
            for i in range(4):
                with_a[i] += w * density.ea * df[i]

    for i in range(4):
        out.gradient[i] = gradient[i]
        out.hessian[at_a * k + i] = out.hessian[i * k + at_a] = with_a[i]
        for j in range(i + 1):
            out.hessian[i * k + j] = out.hessian[j * k + i] = hessian[i][j]
            out.metric[i * k + j] = out.metric[j * k + i] = metric[i][j]
    for i in range(4):
        out.hessian[k + i] += with_ar[i]
        out.hessian[i * k + 1] += with_ar[i]
        out.hessian[2 * k + i] += with_score[i]
        out.hessian[i * k + 2] += with_score[i]
    out.gradient[at_a], out.hessian[at_a * k + at_a], out.metric[at_a * k + at_a] = a, aa, metric_aa


cdef void differentiate(const Spec* spec, const double* theta, const Trace* trace,
                        Derivatives* out) noexcept nogil:
    """Fill `out`, given the whole `trace` of a finite pass at theta."""
    cdef Py_ssize_t k = spec.k, at_a = spec.at_dispersion, m = at_a
    cdef Curve rising
    if spec.family.inflated:
        m = k
    elif spec.family.dispersed and spec.family.scaling in (SQRT_FISHER, UNIT):
        m += 1
    memset(out.gradient, 0, (k + 2 * k * k) * sizeof(double))
    _backward(spec, theta, trace, out.scratch, out.scratch + spec.n + spec.depth)
    if m == 4 and spec.depth == spec.p == spec.q == 1 and not out.scores:
        _forward_plain(spec, theta, trace, out)
    else:
        _forward(spec, theta, trace, out, m)
    if spec.family.dispersed:
        rising = log_rising(spec.values, spec.value_weights, spec.n_values, theta[at_a])
        out.gradient[at_a] += rising.slope
        out.hessian[at_a * k + at_a] += rising.bend
