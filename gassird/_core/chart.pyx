"""The coordinates u in which the optimiser and the sampler move, with their bounds and penalty.

u holds the free entries of theta. With the unconditional start, init = const / (1 - sum ar), so
one of const and init is `tied` to the other. A `smooth` chart changes two more coordinates: one AR
term stands for the sum of all, whose limit of 1 then is a plain bound, and the dispersion becomes
log(dispersion + floor), which is well behaved and still reaches 0.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memcpy, memset

from gassird._core.derivatives cimport differentiate, new_derivatives
from gassird._core.kernel cimport Trace, dot, new_trace, run_filter

# How close the AR terms may come to a unit root.
cdef double MARGIN = 1e-8


cdef class Chart:
    """A map from the free coordinates to theta, whose other entries come from `base`."""

    def __cinit__(self, Kernel kernel not None, base, free, *, tied, smooth, stationary,
                  floor, lower, upper, center, precision):
        cdef Py_ssize_t i, slot
        self.kernel, self.spec = kernel, &kernel.spec
        self.free = np.array(free, dtype=np.intp)
        self.size = self.free.shape[0]
        self.base, self.lower, self.upper = base, lower, upper
        self.center, self.precision = center, precision
        assert len(base) == len(lower) == len(upper) == len(center) == len(precision) == self.spec.k
        self.tied, self.stationary = tied, stationary
        self.floor = floor if smooth else 0
        self.pivot = -1
        self.low, self.high = np.empty((2, self.size))
        for i in range(self.size):
            slot = self.free[i]
            self.low[i], self.high[i] = self.lower[slot], self.upper[slot]
            if smooth and self.pivot < 0 and 1 <= slot <= self.spec.p:
                self.pivot = slot
                if self.spec.p > 1:
                    self.low[i], self.high[i] = -INFINITY, INFINITY
                elif stationary:
                    self.low[i] = max(self.low[i], MARGIN - 1)
                if stationary:
                    self.high[i] = min(self.high[i], 1 - MARGIN)
            elif slot == self.spec.at_dispersion and self.floor:
                self.low[i] = log(self.low[i] + self.floor)
                self.high[i] = log(self.high[i] + self.floor)

    cdef double slack(self, const double* theta) noexcept nogil:
        """1 minus the sum of the AR terms."""
        cdef double total = 1
        cdef Py_ssize_t i
        for i in range(self.spec.p):
            total -= theta[1 + i]
        return total

    cdef void to_theta(self, const double* u, double* theta) noexcept nogil:
        cdef const Spec* spec = self.spec
        cdef Py_ssize_t i, slot
        cdef double drift
        memcpy(theta, &self.base[0], spec.k * sizeof(double))
        for i in range(self.size):
            slot = self.free[i]
            theta[slot] = u[i]
            if slot == spec.at_dispersion and self.floor:
                theta[slot] = exp(u[i]) - self.floor
                if u[i] == self.low[i]:
                    theta[slot] = self.lower[slot]
                elif u[i] == self.high[i]:
                    theta[slot] = self.upper[slot]
        if self.pivot > 0:
            for i in range(1, spec.p + 1):
                if i != self.pivot:
                    theta[self.pivot] -= theta[i]
        drift = dot(spec.x_mean, theta + spec.at_x, 0, spec.kz)
        if self.tied == 0:
            theta[0] = theta[spec.at_init] * self.slack(theta) - drift
        elif self.tied > 0:
            theta[spec.at_init] = (theta[0] + drift) / self.slack(theta)

    cdef void to_u(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t i, slot
        for i in range(self.size):
            slot = self.free[i]
            u[i] = theta[slot]
            if slot == self.pivot and self.spec.p > 1:
                u[i] = 1 - self.slack(theta)
            elif slot == self.spec.at_dispersion and self.floor:
                u[i] = log(theta[slot] + self.floor)

    cdef bint allows(self, const double* theta, double* scratch) noexcept nogil:
        """Whether theta is within its bounds, and stationary if it must be. Takes two rings."""
        cdef const Spec* spec = self.spec
        cdef Py_ssize_t i, order
        cdef double* lower_order = scratch + spec.ring
        cdef double partial
        for i in range(spec.k):
            if not self.lower[i] <= theta[i] <= self.upper[i]:
                return False
        if not self.stationary or spec.p == 0:
            return True
        if spec.p == 1:
            return fabs(theta[1]) < 1
        # Stationary if every partial autocorrelation is inside (-1, 1): Levinson, backwards.
        memset(scratch, 0, spec.ring * sizeof(double))
        for i in range(spec.p):
            scratch[spec.ar_lags[i]] = theta[1 + i]
        for order in range(spec.ar_lags[spec.p - 1], 0, -1):
            partial = scratch[order]
            if not fabs(partial) < 1:
                return False
            for i in range(1, order):
                lower_order[i] = (scratch[i] + partial * scratch[order - i]) / (1 - partial**2)
            memcpy(scratch + 1, lower_order + 1, (order - 1) * sizeof(double))
        return True

    cdef double log_jacobian(self, const double* theta) noexcept nogil:
        """What turns a density of the model's parameters into one of u."""
        cdef double total = log(fabs(self.slack(theta))) if self.tied == 0 else 0
        if self.floor and self.spec.family.dispersed:
            total += log(theta[self.spec.at_dispersion] + self.floor)
        return total

    cdef double penalty(self, const double* theta, Derivatives* out) noexcept nogil:
        """Normal log-densities, of the dispersion's log. Their derivatives are added to `out`."""
        cdef Py_ssize_t k = self.spec.k, i
        cdef double total = 0, distance, slope, bend, weight
        for i in range(k):
            weight = self.precision[i]
            if weight == 0:
                continue
            distance, slope, bend = theta[i] - self.center[i], 1, 0
            if i == self.spec.at_dispersion:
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
        cdef const Spec* spec = self.spec
        cdef Py_ssize_t k = spec.k, m = self.size, i, j, slot
        cdef double* row
        cdef double change, own = 0
        memset(jacobian, 0, m * k * sizeof(double))
        if self.tied >= 0:
            # The tie is init * slack - const - mean(x)'b = 0; `own` is its slope in the tied entry.
            own = -1 if self.tied == 0 else self.slack(theta)
            for i in range(1, spec.p + 1):
                d.hessian[i * k + spec.at_init] += d.gradient[self.tied] / own
                d.hessian[spec.at_init * k + i] = d.hessian[i * k + spec.at_init]
        for i in range(m):
            row, slot = jacobian + i * k, self.free[i]
            row[slot] = 1
            if 0 < self.pivot < slot <= spec.p:
                row[self.pivot] = -1
            elif slot == spec.at_dispersion and self.floor:
                row[slot] = theta[slot] + self.floor
                d.hessian[slot * k + slot] += d.gradient[slot] / row[slot]
            if self.tied >= 0:
                change = (row[spec.at_init] * self.slack(theta) - row[0]
                          - theta[spec.at_init] * (1 - self.slack(row))
                          - dot(spec.x_mean, row + spec.at_x, 0, spec.kz))
                row[self.tied] = -change / own
            gradient[i] = dot(row, d.gradient, 0, k)
        for i in range(m):
            for j in range(k):
                d.scratch[j] = dot(d.hessian + j * k, jacobian + i * k, 0, k)
                d.scratch[k + j] = dot(d.metric + j * k, jacobian + i * k, 0, k)
            for j in range(i + 1):
                hessian[i * m + j] = hessian[j * m + i] = dot(jacobian + j * k, d.scratch, 0, k)
                metric[i * m + j] = metric[j * m + i] = dot(jacobian + j * k, d.scratch + k, 0, k)

    def thetas(self, const double[:, ::1] points):
        """Return theta for each row of coordinates."""
        cdef double[:, ::1] out = np.empty((points.shape[0], self.spec.k))
        cdef Py_ssize_t i
        assert points.shape[1] == self.size
        for i in range(points.shape[0]):
            self.to_theta(&points[i, 0], &out[i, 0])
        return np.asarray(out)

    def points(self, const double[:, ::1] thetas):
        """Return the coordinates of each row of thetas, moved inside their bounds."""
        cdef double[:, ::1] out = np.empty((thetas.shape[0], self.size))
        cdef Py_ssize_t i
        assert thetas.shape[1] == self.spec.k
        for i in range(thetas.shape[0]):
            self.to_u(&thetas[i, 0], &out[i, 0])
        return np.clip(out, self.low, self.high)

    def admits(self, const double[::1] theta):
        """Return whether theta is within its bounds, and stationary if it must be."""
        cdef double[::1] scratch = np.empty(2 * self.spec.ring)
        assert theta.shape[0] == self.spec.k
        return self.allows(&theta[0], &scratch[0])

    def objective(self, const double[::1] theta):
        """Return the weighted, penalised log-likelihood; -inf where theta is not admitted."""
        if not self.admits(theta):
            return -INFINITY
        return self.kernel.loglike(theta) + self.penalty(&theta[0], NULL)

    def derivatives(self, const double[::1] theta, *, bint by_date=False):
        """Return a dict of the penalised objective's derivatives in u, all 0 on an overflow.

        `by_date` adds each date's unweighted score and the gradient of its log rate.
        """
        cdef const Spec* spec = self.spec
        cdef Py_ssize_t m = self.size
        cdef Trace trace
        cdef Derivatives d
        assert theta.shape[0] == spec.k
        _owners = new_trace(spec, &trace, True), new_derivatives(spec, &d)
        cdef double[::1] gradient = np.zeros(m)
        cdef double[:, ::1] jacobian = np.zeros((m, spec.k))
        cdef double[:, :, ::1] square = np.zeros((2, m, m))
        cdef double[:, :, ::1] rows = np.zeros((2, spec.n if by_date else 0, spec.k))
        if by_date:
            d.scores, d.levels = &rows[0, 0, 0], &rows[1, 0, 0]
        with nogil:
            if run_filter(spec, &theta[0], &trace, NULL) > -INFINITY:
                differentiate(spec, &theta[0], &trace, &d)
                self.penalty(&theta[0], &d)
                self.pull_back(&theta[0], &d, &jacobian[0, 0], &gradient[0], &square[0, 0, 0],
                               &square[1, 0, 0])
        with np.errstate(all="ignore"):
            scores, levels = np.asarray(rows) @ np.asarray(jacobian).T
        found = {"gradient": np.asarray(gradient), "hessian": np.asarray(square[0]),
                 "metric": np.asarray(square[1]), "jacobian": np.asarray(jacobian).T,
                 "scores": scores, "levels": levels}
        for values in found.values():
            values[~np.isfinite(values)] = 0
        return found
