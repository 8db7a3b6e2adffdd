"""The coordinates u in which the optimiser and the sampler move, with their bounds and penalty.

u holds the free entries of theta. With the unconditional start, init = const / (1 - sum ar), so
one of a recursion's const and init is `tied` to the other. A `smooth` chart changes more
coordinates, so that every limit is a plain bound and the likelihood is well behaved:

- One AR term stands for the sum of all.
- A slot with a floor becomes log(value + floor), which still reaches 0.
- A slot that may not exceed another, its `whole`, becomes its share of that one.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, isfinite, log
from libc.string cimport memcpy, memset

from gassird._core.derivatives cimport differentiate, new_derivatives
from gassird._core.kernel cimport Trace, new_trace, run_filter
from gassird._core.memory cimport data, empty, floats, indices, integers, matrix, zeros
from gassird._core.step cimport dot

# How close the AR terms may come to a unit root.
cdef double MARGIN = 1e-8


cdef inline double _ar_sum(const Recursion* r, const double* theta) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(r.p):
        total += theta[r.at_const + 1 + i]
    return total


cdef inline double _drift(const Recursion* r, const double* theta) noexcept nogil:
    return dot(r.x_mean, theta + r.at_x, 0, r.kz)


cdef bint _is_stationary(const Recursion* r, const double* theta, double* scratch) noexcept nogil:
    """Whether every partial autocorrelation is inside (-1, 1): Levinson, backwards."""
    cdef const double* ar = theta + r.at_const + 1
    if r.p == 1:
        return fabs(ar[0]) < 1
    cdef Py_ssize_t depth = r.lags[r.p - 1], i, order
    cdef double* lower_order = scratch + depth + 1
    cdef double partial
    memset(scratch, 0, (depth + 1) * sizeof(double))
    for i in range(r.p):
        scratch[r.lags[i]] = ar[i]
    for order in range(depth, 0, -1):
        partial = scratch[order]
        if not fabs(partial) < 1:
            return False
        for i in range(1, order):
            lower_order[i] = (scratch[i] + partial * scratch[order - i]) / (1 - partial**2)
        memcpy(scratch + 1, lower_order + 1, (order - 1) * sizeof(double))
    return True


cdef void _drop_infinite(double* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if not isfinite(values[i]):
            values[i] = 0


cdef class Chart:
    """A map from the free coordinates to theta, whose other entries come from `base`.

    `table` has a column for each slot, and the rows lower, upper, center, precision, on_log, floor
    and ridge. Each of `recursions` is (const, AR lags, init, first regressor, their means,
    tied, stationary), and each of `shares` a slot with its whole.
    """

    def __cinit__(self, Kernel kernel not None, base, free, table, recursions, *, smooth,
                  shares=()):
        cdef Py_ssize_t i, slot, k = kernel.spec.k
        cdef Recursion* r
        assert len(recursions) <= 8
        self.kernel, self.spec, self.size = kernel, &kernel.spec, len(free)
        self.low, self.high = empty(self.size), empty(self.size)
        self.lows, self.highs = data(self.low), data(self.high)
        memory, slots, wholes = empty(8 * k), integers(list(free)), integers([-1] * k)
        self.owners = [memory, slots, wholes]
        self.free, self.whole = indices(slots), indices(wholes)
        cdef double* rows = data(memory)
        memcpy(rows, data(table, 7 * k), 7 * k * sizeof(double))
        memcpy(rows + 7 * k, data(base, k), k * sizeof(double))
        self.lower, self.upper, self.center = rows, rows + k, rows + 2 * k
        self.precision, self.on_log, self.floor = rows + 3 * k, rows + 4 * k, rows + 5 * k
        self.ridge, self.base = rows + 6 * k, rows + 7 * k
        if not smooth:
            memset(rows + 5 * k, 0, k * sizeof(double))
        for slot, i in shares if smooth else ():
            self.whole[slot] = i
        for i in range(self.size):
            slot = self.free[i]
            self.lows[i], self.highs[i] = self.lower[slot], self.upper[slot]
            if self.whole[slot] >= 0:
                self.lows[i], self.highs[i] = 0, 1
            elif self.floor[slot]:
                self.lows[i] = log(self.lows[i] + self.floor[slot])
                self.highs[i] = log(self.highs[i] + self.floor[slot])

        self.wanted, self.scratch_size = list(free), 2
        for at_const, ar_lags, at_init, at_x, means, tied, stationary in recursions:
            lags, means = integers(ar_lags), floats(means)
            self.owners.append((lags, means))
            r = self.recursions + self.n_recursions
            r[0] = Recursion(at_const, len(ar_lags), at_init, at_x, len(means), tied, stationary,
                             -1, indices(lags), data(means))
            self.n_recursions += 1
            if r.p:
                self.scratch_size = max(self.scratch_size, 2 * r.lags[r.p - 1] + 2)
            if tied >= 0:
                self.wanted.append(tied)
            for i in range(self.size if smooth else 0):
                if r.at_const < self.free[i] <= r.at_const + r.p:
                    r.pivot = self.free[i]
                    if r.p > 1:
                        self.lows[i], self.highs[i] = -INFINITY, INFINITY
                    elif stationary:
                        self.lows[i] = max(self.lows[i], MARGIN - 1)
                    if stationary:
                        self.highs[i] = min(self.highs[i], 1 - MARGIN)
                    break

    cdef void to_theta(self, const double* u, double* theta) noexcept nogil:
        cdef const Recursion* r
        cdef Py_ssize_t i, j, slot
        memcpy(theta, self.base, self.spec.k * sizeof(double))
        for i in range(self.size):
            slot = self.free[i]
            theta[slot] = u[i]
            if self.whole[slot] >= 0:  # which comes earlier, and is an only AR term
                theta[slot] *= theta[self.whole[slot]]
            elif self.floor[slot]:
                theta[slot] = exp(u[i]) - self.floor[slot]
                if u[i] == self.lows[i]:
                    theta[slot] = self.lower[slot]
                elif u[i] == self.highs[i]:
                    theta[slot] = self.upper[slot]
        for j in range(self.n_recursions):
            r = self.recursions + j
            if r.pivot >= 0:
                for slot in range(r.at_const + 1, r.at_const + r.p + 1):
                    if slot != r.pivot:
                        theta[r.pivot] -= theta[slot]
            if r.tied == r.at_const:
                theta[r.tied] = theta[r.at_init] * (1 - _ar_sum(r, theta)) - _drift(r, theta)
            elif r.tied >= 0:
                theta[r.tied] = (theta[r.at_const] + _drift(r, theta)) / (1 - _ar_sum(r, theta))

    cdef void to_u(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t i, j, slot
        for i in range(self.size):
            slot = self.free[i]
            u[i] = theta[slot]
            if self.whole[slot] >= 0:
                u[i] = u[i] / theta[self.whole[slot]] if theta[self.whole[slot]] > 0 else 0
            elif self.floor[slot]:
                u[i] = log(max(theta[slot], self.lower[slot]) + self.floor[slot])
            for j in range(self.n_recursions):
                if slot == self.recursions[j].pivot:
                    u[i] = _ar_sum(self.recursions + j, theta)

    cdef void confine(self, double* u) noexcept nogil:
        """Move coordinates inside their bounds."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if u[i] < self.lows[i]:
                u[i] = self.lows[i]
            if u[i] > self.highs[i]:
                u[i] = self.highs[i]

    cdef bint allows(self, const double* theta, double* scratch) noexcept nogil:
        """Whether theta is within its bounds, and stationary if it must be."""
        cdef const Recursion* r
        cdef Py_ssize_t i
        for i in range(self.spec.k):
            if not self.lower[i] <= theta[i] <= self.upper[i]:
                return False
            if self.whole[i] >= 0 and theta[i] > theta[self.whole[i]]:
                return False
        for i in range(self.n_recursions):
            r = self.recursions + i
            if r.stationary and r.p and not _is_stationary(r, theta, scratch):
                return False
        return True

    cdef double log_jacobian(self, const double* theta) noexcept nogil:
        """What turns a density of the model's parameters into one of u."""
        cdef double total = 0
        cdef Py_ssize_t i, slot
        for i in range(self.n_recursions):
            if self.recursions[i].tied == self.recursions[i].at_const:
                total += log(fabs(1 - _ar_sum(self.recursions + i, theta)))
        for i in range(self.size):
            slot = self.free[i]
            if self.whole[slot] >= 0:
                total += log(theta[self.whole[slot]])
            elif self.floor[slot]:
                total += log(theta[slot] + self.floor[slot])
        return total

    cdef double penalty(self, const double* theta, Derivatives* out) noexcept nogil:
        """Normal log-densities of slots or of their logs. Their derivatives are added to `out`."""
        cdef Py_ssize_t k = self.spec.k, i
        cdef double total = 0, distance, slope, bend, weight
        for i in range(k):
            weight = self.precision[i]
            if weight == 0:
                continue
            distance, slope, bend = theta[i] - self.center[i], 1, 0
            if self.on_log[i]:
                distance, slope = log(theta[i]) - self.center[i], 1 / theta[i]
                bend = -slope * slope
            total -= 0.5 * weight * distance * distance
            if out:
                out.gradient[i] -= weight * distance * slope
                out.hessian[i * k + i] -= weight * (slope * slope + distance * bend)
                out.metric[i * k + i] += weight * slope * slope
        return total

    cdef void pull_back(self, const double* theta, Derivatives* d, double* jacobian,
                        double* gradient, double* hessian, double* metric) noexcept nogil:
        """Turn `d`, which is spoilt, into derivatives in u. `jacobian` has a row for each u."""
        cdef Py_ssize_t k = self.spec.k, m = self.size, i, j, slot, other
        cdef const Recursion* r
        cdef double* line
        cdef double slack, own, change
        memset(jacobian, 0, m * k * sizeof(double))
        for i in range(m):
            line, slot = jacobian + i * k, self.free[i]
            line[slot] = 1
            if self.whole[slot] >= 0:
                line[slot] = theta[self.whole[slot]]
            elif self.floor[slot]:
                line[slot] = theta[slot] + self.floor[slot]
                d.hessian[slot * k + slot] += d.gradient[slot] / line[slot]
            for other in range(k):
                if self.whole[other] == slot and theta[slot] > 0:
                    line[other] = theta[other] / theta[slot]
        for j in range(self.n_recursions):
            r = self.recursions + j
            # The tie is init * slack - const - mean(x)'b = 0; `own` is its slope in the tied entry.
            slack = 1 - _ar_sum(r, theta)
            own = -1 if r.tied == r.at_const else slack
            for slot in range(r.at_const + 1, r.at_const + 1 + (r.p if r.tied >= 0 else 0)):
                d.hessian[slot * k + r.at_init] += d.gradient[r.tied] / own
                d.hessian[r.at_init * k + slot] = d.hessian[slot * k + r.at_init]
            for i in range(m):
                line = jacobian + i * k
                if 0 <= r.pivot < self.free[i] <= r.at_const + r.p:
                    line[r.pivot] = -1
                if r.tied >= 0:
                    change = (line[r.at_init] * slack - line[r.at_const]
                              - theta[r.at_init] * _ar_sum(r, line) - _drift(r, line))
                    line[r.tied] = -change / own
        for i in range(m):
            line = jacobian + i * k
            gradient[i] = dot(line, d.gradient, 0, k)
            memset(d.scratch, 0, 2 * k * sizeof(double))
            for slot in range(k):
                for j in range(k if line[slot] != 0 else 0):
                    d.scratch[j] += line[slot] * d.hessian[slot * k + j]
                    d.scratch[k + j] += line[slot] * d.metric[slot * k + j]
            for j in range(i + 1):
                hessian[i * m + j] = hessian[j * m + i] = dot(jacobian + j * k, d.scratch, 0, k)
                metric[i * m + j] = metric[j * m + i] = dot(jacobian + j * k, d.scratch + k, 0, k)
                if self.whole[self.free[i]] == self.free[j]:
                    hessian[i * m + j] += d.gradient[self.free[i]]
                    hessian[j * m + i] = hessian[i * m + j]

    def thetas(self, points):
        """Return theta for each row of coordinates."""
        cdef Py_ssize_t count = len(points), i
        points, out = floats(points), matrix(count, self.spec.k)
        cdef const double* u = data(points, count * self.size)
        cdef double* theta = data(out)
        for i in range(count):
            self.to_theta(u + i * self.size, theta + i * self.spec.k)
        return out

    def points(self, thetas):
        """Return the coordinates of each row of thetas, moved inside their bounds."""
        cdef Py_ssize_t count = len(thetas), i
        thetas, out = floats(thetas), matrix(count, self.size)
        cdef const double* theta = data(thetas, count * self.spec.k)
        cdef double* u = data(out)
        for i in range(count):
            self.to_u(theta + i * self.spec.k, u + i * self.size)
            self.confine(u + i * self.size)
        return out

    def on_bound(self, theta):
        """Return for each coordinate of theta whether it lies on one of its bounds."""
        point = empty(self.size)
        cdef double* u = data(point)
        cdef Py_ssize_t i
        self.to_u(data(theta, self.spec.k), u)
        return [u[i] - 1e-12 <= self.lows[i] or u[i] + 1e-12 >= self.highs[i]
                for i in range(self.size)]

    def admits(self, theta):
        """Return whether theta is within its bounds, and stationary if it must be."""
        scratch = empty(self.scratch_size)
        return self.allows(data(theta, self.spec.k), data(scratch))

    def objective(self, theta):
        """Return the weighted, penalised log-likelihood; -inf where theta is not admitted."""
        if not self.admits(theta):
            return -INFINITY
        return self.kernel.loglike(theta) + self.penalty(data(theta), NULL)

    def derivatives(self, theta, *, bint by_date=False):
        """Return a dict of the penalised objective's derivatives in u, all 0 on an overflow.

        `by_date` adds each date's unweighted score and the gradient of its rate before the link.
        """
        cdef const Spec* spec = self.spec
        cdef const double* at = data(theta, spec.k)
        cdef Py_ssize_t m = self.size
        cdef Trace trace
        cdef Derivatives d
        _owners = new_trace(spec, &trace, True), new_derivatives(spec, self.wanted, &d)
        found = {"gradient": zeros(m), "hessian": matrix(m, m), "metric": matrix(m, m),
                 "jacobian": matrix(m, spec.k)}
        cdef double* gradient = data(found["gradient"])
        cdef double* hessian = data(found["hessian"])
        cdef double* metric = data(found["metric"])
        cdef double* jacobian = data(found["jacobian"])
        if by_date:
            scores, levels = matrix(spec.n, d.m), matrix(spec.n, d.m)
            d.scores, d.levels = data(scores), data(levels)
        with nogil:
            if run_filter(spec, at, &trace) > -INFINITY:
                differentiate(spec, at, &trace, &d)
                self.penalty(at, &d)
                self.pull_back(at, &d, jacobian, gradient, hessian, metric)
        if by_date:
            with np.errstate(all="ignore"):
                to_u = found["jacobian"].T[self.wanted]
                found["scores"], found["levels"] = scores @ to_u, levels @ to_u
        for values in found.values():
            _drop_infinite(data(values), values.size)
        found["jacobian"] = found["jacobian"].T
        return found
