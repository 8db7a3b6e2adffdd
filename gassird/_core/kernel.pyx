"""One equation's data, its filter and its log-likelihood."""

import numpy as np

from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, log

from gassird._core.family cimport FISHER, MAX_LOG, log_density, scaled_score, score_slope
from gassird._core.special cimport log_gamma, log_rising

SCALINGS = ("fisher", "sqrt-fisher", "unit", "log-ratio")


cdef object new_trace(const Spec* spec, Trace* trace, bint keep):
    """Point `trace` at new memory, and return its owner."""
    memory = np.empty((3, spec.n + spec.depth if keep else spec.ring))
    cdef double[:, ::1] view = memory
    trace.mask = -1 if keep else spec.ring - 1
    trace.f, trace.s, trace.mu = &view[0, 0], &view[1, 0], &view[2, 0]
    return memory


cdef double _run_plain(const Spec* spec, const double* theta, Trace* trace) noexcept nogil:
    """The loop of `run_filter` for Poisson counts, Fisher scores, order (1, 1) and no regressors.

    NaN stands for a mean out of range, which is left to the general loop.
    """
    cdef double f = theta[spec.at_init], total = 0, drift, eta, inverse, y
    cdef bint kept = trace.mask < 0
    cdef Py_ssize_t t
    if not spec.first_is_init:
        f = theta[0] + theta[1] * f
    for t in range(spec.n):
        eta, y, drift = f + spec.offset[t], spec.y[t], theta[0] + theta[1] * f
        inverse = exp(-eta)
        if kept:
            trace.f[t + 1], trace.mu[t + 1] = f, 1 / inverse
            trace.s[t + 1] = y * inverse - 1 if y == y else 0
        f = drift
        if y == y:
            if not fabs(eta) < MAX_LOG:
                return NAN
            f = (drift - theta[2]) + (theta[2] * y) * inverse
            total += spec.weight[t] * (y * eta - 1 / inverse - spec.log_factorial[t])
    return total


cdef double run_filter(const Spec* spec, const double* theta, Trace* trace,
                       double* terms) noexcept nogil:
    """Return the weighted log-likelihood, or -inf. `terms` may take the unweighted terms."""
    cdef Family family = family_at(spec, theta)
    cdef const double* ar = theta + 1
    cdef const double* gain = ar + spec.p
    cdef const double* b = theta + spec.at_x
    cdef Py_ssize_t mask = trace.mask, t, i, now
    # Lag 1 stays in registers, because every step waits for it.
    cdef Py_ssize_t p1 = spec.p > 0 and spec.ar_lags[0] == 1
    cdef Py_ssize_t q1 = spec.q > 0 and spec.score_lags[0] == 1
    cdef double ar1 = ar[0] if p1 else 0, gain1 = gain[0] if q1 else 0
    cdef double f = theta[spec.at_init], s = 0, total = 0, one = 1, drift, eta, mu, y, term
    cdef bint plain = family.scaling == FISHER and family.inflation == 0

    if not (0 <= family.dispersion < INFINITY and 0 <= family.inflation < 1):
        return -INFINITY
    for i in range(spec.depth):
        trace.f[i] = f
        trace.s[i] = 0
    if (plain and family.dispersion == 0 and spec.depth == spec.p == spec.q == 1
            and not spec.kx and not terms):
        total = _run_plain(spec, theta, trace)
        if isfinite(total):
            return total
        total = 0
    for t in range(spec.n):
        now = t + spec.depth
        if t > 0 or not spec.first_is_init:
            drift = theta[0] + dot(spec.x + t * spec.kx, b, 0, spec.kz)
            for i in range(p1, spec.p):
                drift += ar[i] * trace.f[(now - spec.ar_lags[i]) & mask]
            for i in range(q1, spec.q):
                drift += gain[i] * trace.s[(now - spec.score_lags[i]) & mask]
            f = (drift + ar1 * f) + gain1 * s
        eta = f + (spec.offset[t] + dot(spec.x + t * spec.kx, b, spec.kz, spec.kx))
        y = spec.y[t]
        if y != y:
            mu = exp(eta)
            s = term = 0
        else:
            if not fabs(eta) < MAX_LOG:
                if not -INFINITY < eta < 0:
                    return -INFINITY
                mu = exp(-MAX_LOG)
                s = scaled_score(family, y, mu)
            elif plain:
                # This order takes the division off the path that the next step waits for.
                mu = exp(-eta)
                s = y * mu - 1
                mu = 1 / mu
            else:
                mu = exp(eta)
                s = scaled_score(family, y, mu)
            term = log_density(family, y, eta, mu) - spec.log_factorial[t]
            total += spec.weight[t] * term
        trace.f[now & mask] = f
        trace.s[now & mask] = s
        trace.mu[now & mask] = mu
        if terms:
            if y > 0 and family.dispersion > 0:
                term += log_rising(spec.y + t, &one, 1, family.dispersion).value
            terms[t] = term if isfinite(term) else -INFINITY
    if family.dispersion > 0:
        total += log_rising(spec.values, spec.value_weights, spec.n_values, family.dispersion).value
    return total if isfinite(total) else -INFINITY


cdef double forgetting(const Spec* spec, const double* theta, const Trace* trace,
                       double* scratch) noexcept nogil:
    """The mean log growth of a small change in the start: below 0, the filter is invertible.

    `scratch` holds two rings.
    """
    cdef Family family = family_at(spec, theta)
    cdef Py_ssize_t mask = spec.ring - 1, t, i
    cdef double* df = scratch
    cdef double* ds = scratch + spec.ring
    cdef double growth = 0, change, size = 1
    if spec.depth == spec.p == spec.q == 1:
        for t in range(spec.n):
            change = theta[1]
            if spec.y[t] == spec.y[t]:
                change += theta[2] * score_slope(family, spec.y[t], trace.mu[t + 1])
            size *= fabs(change)
            if not 1e-50 < size < 1e50:
                growth += log(size)
                size = 1
        growth += log(size)
        return growth / spec.n if growth == growth else INFINITY
    for i in range(spec.ring):
        df[i] = 1
        ds[i] = 0
    for t in range(spec.n + 1):
        change = 1
        if t > 0:
            change = 0
            for i in range(spec.p):
                change += theta[1 + i] * df[(t - spec.ar_lags[i]) & mask]
            for i in range(spec.q):
                change += theta[1 + spec.p + i] * ds[(t - spec.score_lags[i]) & mask]
        df[t & mask] = change
        ds[t & mask] = 0
        if t < spec.n and spec.y[t] == spec.y[t]:
            ds[t & mask] = change * score_slope(family, spec.y[t], trace.mu[t + spec.depth])
        if t == spec.n or not 1e-50 < fabs(change) < 1e50:
            size = 0
            for i in range(spec.depth):
                size = max(size, fabs(df[(t - i) & mask]))
            if size == 0:
                return -INFINITY
            growth += log(size)
            for i in range(2 * spec.ring):
                scratch[i] /= size
    return growth / spec.n if growth == growth else INFINITY


cdef const double* _data(const double[::1] values) noexcept:
    return &values[0]


cdef class Kernel:
    """An equation in the form that the compiled loops read."""

    def __cinit__(self, y, offset, x, weight, *, ar_lags, score_lags, scaling, dispersed,
                  inflated, first_is_init, k_recursion, k_level, x_mean):
        cdef Spec* spec = &self.spec
        cdef Py_ssize_t t
        y, offset, x, weight, x_mean = [
            np.ascontiguousarray(a, dtype=float) for a in (y, offset, x, weight, x_mean)]
        lags = np.array([*ar_lags, *score_lags, 1], dtype=np.intp)
        if not (y.shape == offset.shape == weight.shape == x.shape[:1] and x.ndim == 2
                and 0 <= k_recursion <= k_level <= x.shape[1] and len(x_mean) == k_recursion
                and lags.min() > 0):
            raise ValueError("The arrays of an equation do not match.")
        spec.n, spec.p, spec.q = len(y), len(ar_lags), len(score_lags)
        spec.kx, spec.kz, spec.k_level = x.shape[1], k_recursion, k_level
        spec.at_init = 1 + spec.p + spec.q
        spec.at_x = spec.at_init + 1
        spec.at_dispersion = spec.at_x + spec.kx
        spec.at_inflation = spec.at_dispersion + 1
        spec.k = spec.at_inflation + 1
        spec.depth = lags.max()
        spec.ring = 1 << int(lags.max()).bit_length()
        spec.first_is_init = first_is_init
        spec.family = Family(SCALINGS.index(scaling), dispersed, inflated, 0, 0)
        spec.y, spec.offset, spec.weight = _data(y), _data(offset), _data(weight)
        spec.x, spec.x_mean = _data(x.ravel()), _data(x_mean)
        cdef const Py_ssize_t[::1] lag_view = lags
        spec.ar_lags, spec.score_lags = &lag_view[0], &lag_view[spec.p]

        # Gamma functions are dear, so each distinct count pays for them once.
        positive = y > 0
        values, where = np.unique(y[positive], return_inverse=True)
        value_weights = np.bincount(where, weight[positive], len(values)).astype(float)
        spec.n_values = len(values)
        spec.values, spec.value_weights = _data(values), _data(value_weights)
        cdef double[::1] distinct = np.empty(len(values))
        for t in range(spec.n_values):
            distinct[t] = log_gamma(spec.values[t] + 1).value
        log_factorial = np.zeros(len(y))
        log_factorial[positive] = np.asarray(distinct)[where]
        spec.log_factorial = _data(log_factorial)
        # The rounding error of the log-likelihood, whose terms cancel when counts are large.
        self.noise = 2e-15 * (dot(spec.weight, spec.log_factorial, 0, spec.n) + 50 * spec.n)
        self.arrays = y, offset, x, weight, x_mean, lags, values, value_weights, log_factorial

    def loglike(self, const double[::1] theta):
        """Return the weighted log-likelihood."""
        cdef Trace trace
        cdef double value
        assert theta.shape[0] == self.spec.k
        _owner = new_trace(&self.spec, &trace, False)
        with nogil:
            value = run_filter(&self.spec, &theta[0], &trace, NULL)
        return value

    def filter(self, const double[::1] theta):
        """Return f, s, mu and the log-likelihood's terms: NaN and -inf from an overflow on."""
        cdef Trace trace
        assert theta.shape[0] == self.spec.k
        memory = new_trace(&self.spec, &trace, True)
        memory.fill(np.nan)
        terms = np.full(self.spec.n, -np.inf)
        cdef double[::1] view = terms
        with nogil:
            run_filter(&self.spec, &theta[0], &trace, &view[0])
        return (*memory[:, self.spec.depth:], terms)

    def lyapunov(self, const double[::1] theta):
        """Return the mean of log |df[t+1] / df[t]|, or inf where the filter overflows."""
        cdef Trace trace
        cdef double[::1] scratch = np.empty(2 * self.spec.ring)
        cdef double value = INFINITY
        assert theta.shape[0] == self.spec.k
        _owner = new_trace(&self.spec, &trace, True)
        with nogil:
            if run_filter(&self.spec, &theta[0], &trace, NULL) > -INFINITY:
                value = forgetting(&self.spec, &theta[0], &trace, &scratch[0])
        return value
