"""Climb from points to local maxima: Newton's method with damping and bounds."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from gassird._core.derivatives cimport Derivatives, differentiate, new_derivatives
from gassird._core.families.jet cimport Jet
from gassird._core.kernel cimport Spec, Trace, forgetting, new_trace, run_filter
from gassird._core.linalg cimport cholesky, solve
from gassird._core.memory cimport data, empty, floats, indices, integers, matrix
from gassird._core.shortcuts cimport first_order
from gassird._core.shortcuts.lanes cimport LaneData, lane_data, takes_lanes
from gassird._core.step cimport dot, in_domain
from gassird._core.transforms cimport Chart


cdef extern from "shortcuts/lane_derivatives.h" nogil:
    enum:
        CLIMBS, AT_DISPERSION, SLOTS

    ctypedef struct LaneDerivatives:
        double value, growth
        double* gradient
        double* hessian
        double* metric

    void lanes_differentiate(const LaneData* data, const double** thetas, LaneDerivatives* out)


OUTCOMES = ("converged", "known", "maxiter", "stalled", "edge", "infeasible")

cdef enum:
    CONVERGED, KNOWN, MAXITER, STALLED, EDGE, INFEASIBLE, CLIMBING

# Converged when a full step promises less log-likelihood than this.
cdef double TOLERANCE = 1e-10
cdef double MIN_DAMPING = 1e-9
# From this many dates on, two peaks do not lie within a few standard errors of each other.
cdef Py_ssize_t LONG = 5000


# One climb. It stands at u, with the derivatives there, and waits for the objective at `trial`,
# whose theta is `theta`. Its height is -inf until its start has been evaluated.
cdef struct Climb:
    Py_ssize_t number, iterations, blocked
    double height, damping, promise
    bint at_edge
    double* u
    double* trial
    double* theta
    double* gradient
    double* hessian
    double* metric


cdef class Climber:
    """Keeps to points that the chart allows and at which the filter is invertible.

    Where vector lanes give the derivatives, `width` climbs take their steps together.
    """

    cdef Chart chart
    cdef const Spec* spec
    cdef readonly Py_ssize_t width
    cdef Py_ssize_t m
    cdef Trace trace
    cdef Derivatives d
    cdef object owners
    cdef bint clear
    cdef Climb[CLIMBS] climbs
    cdef double* factor
    cdef double* jacobian
    cdef double* step
    cdef double* held
    cdef double* scratch
    # The task at hand. Each row of `points` goes from a start to its end.
    cdef Py_ssize_t maxiter, n_peaks
    cdef const double* peaks
    cdef double* points
    cdef Py_ssize_t* outcomes

    def __cinit__(self, Chart chart not None):
        cdef const Spec* spec = chart.spec
        cdef Py_ssize_t m = chart.size, own = spec.k + 2 * m * (m + 1), i
        cdef Climb* c
        self.chart, self.spec, self.m, self.clear = chart, spec, m, spec.n >= LONG
        self.width = 1
        if takes_lanes(spec.first_order) and spec.k == SLOTS and first_order.has_derivatives(spec):
            self.width = CLIMBS
        memory = empty(m * (m + spec.k + 2) + chart.scratch_size + self.width * own)
        self.owners = (memory, new_trace(spec, &self.trace, True),
                       new_derivatives(spec, chart.wanted, &self.d))
        self.factor = data(memory)
        self.jacobian = self.factor + m * m
        self.step = self.jacobian + m * spec.k
        self.held, self.scratch = self.step + m, self.step + 2 * m
        for i in range(self.width):
            c = self.climbs + i
            c.trial = self.scratch + chart.scratch_size + i * own
            c.gradient, c.hessian = c.trial + m, c.trial + 2 * m
            c.metric, c.theta = c.hessian + m * m, c.hessian + 2 * m * m

    cdef double value(self, Climb* c, const LaneDerivatives* lane) noexcept nogil:
        """The objective at the trial, or -inf if that is no step up. Otherwise `d` is there too."""
        cdef const Spec* spec = self.spec
        cdef double value, to_beat = c.height + 1e-4 * c.promise - self.chart.kernel.noise
        cdef Jet rest
        if lane and not (isfinite(lane.value) and in_domain(&spec.form, c.theta)):
            lane = NULL
        if lane:
            value = lane.value
            memcpy(self.d.gradient, lane.gradient, SLOTS * sizeof(double))
            memcpy(self.d.hessian, lane.hessian, SLOTS * SLOTS * sizeof(double))
            memcpy(self.d.metric, lane.metric, SLOTS * SLOTS * sizeof(double))
            if spec.first_order.dispersed:
                rest = spec.form.family.count_terms_jet(
                    spec.values, spec.value_weights, spec.n_values, c.theta[AT_DISPERSION])
                value += rest.v
                self.d.gradient[AT_DISPERSION] += rest.a
                self.d.hessian[AT_DISPERSION * (SLOTS + 1)] += rest.aa
        else:
            value = run_filter(spec, c.theta, &self.trace)
        value += self.chart.penalty(c.theta, NULL)
        if not value > to_beat:
            return -INFINITY
        if spec.form.reacts and not (
                lane.growth if lane else forgetting(spec, c.theta, &self.trace)) < 0:
            c.at_edge = True
            return -INFINITY
        if not lane:
            differentiate(spec, c.theta, &self.trace, &self.d)
        return value

    cdef void look_around(self, Climb* c) noexcept nogil:
        cdef Py_ssize_t i, m = self.m
        self.chart.penalty(c.theta, &self.d)
        self.chart.pull_back(c.theta, &self.d, self.jacobian, c.gradient, c.hessian, c.metric)
        # A ridge for directions that the data leave open.
        for i in range(m):
            c.metric[i * m + i] *= 1 + 1e-6
            c.metric[i * m + i] += self.chart.ridge[self.chart.free[i]]

    cdef double propose(self, Climb* c, double damping) noexcept nogil:
        """Fill `trial` with a damped step inside the bounds. Return its promise, or -1."""
        cdef Py_ssize_t m = self.m, i, j, first
        cdef double entry, share, smallest, bound, promise = 0
        cdef const double* u = c.u
        cdef double* step = self.step
        cdef double* held = self.held
        for i in range(m):
            c.trial[i] = u[i]
            held[i] = (u[i] <= self.chart.lows[i] and c.gradient[i] <= 0
                       or u[i] >= self.chart.highs[i] and c.gradient[i] >= 0)
        while True:
            for i in range(m):
                step[i] = 0 if held[i] else c.gradient[i]
                for j in range(m):
                    entry = damping * c.metric[i * m + j] - c.hessian[i * m + j]
                    if held[j] and not held[i] and c.trial[j] != u[j]:
                        step[i] -= entry * (c.trial[j] - u[j])
                    self.factor[i * m + j] = i == j if held[i] or held[j] else entry
            if not cholesky(self.factor, m):
                return -1
            solve(self.factor, step, m)
            # Hold the coordinate that meets its bound first, and solve again for the others.
            first, smallest, bound = -1, 1, 0
            for i in range(m):
                if not held[i] and step[i] != 0:
                    entry = self.chart.highs[i] if step[i] > 0 else self.chart.lows[i]
                    share = (entry - u[i]) / step[i]
                    if share < smallest:
                        first, smallest, bound = i, share, entry
            if first < 0:
                break
            held[first], c.trial[first] = True, bound
        for i in range(m):
            if not held[i]:
                c.trial[i] += step[i]
            step[i] = c.trial[i] - u[i]
        for i in range(m):
            if step[i] != 0:
                promise += step[i] * (c.gradient[i] + 0.5 * dot(c.hessian + i * m, step, 0, m))
        return promise if isfinite(promise) else -1

    cdef double distance(self, const Climb* c, const double* a, const double* b) noexcept nogil:
        """The squared distance between two points, in standard errors."""
        cdef Py_ssize_t i, j
        cdef double total = 0
        for i in range(self.m):
            for j in range(self.m):
                total += (a[i] - b[i]) * c.metric[i * self.m + j] * (a[j] - b[j])
        return total

    cdef bint lands_on(self, const Climb* c, const double* peak) noexcept nogil:
        """Whether the trial is all but on `peak`.

        Where peaks are clear, it is enough to come near in a step from much further off.
        """
        cdef double near = min(0.04 * self.distance(c, c.u, peak), 2.) if self.clear else 0
        return self.distance(c, c.trial, peak) < max(0.01, near)

    cdef bint is_known(self, const Climb* c) noexcept nogil:
        """Whether the trial lands on a given peak, or on that of a climb from an earlier start."""
        cdef Py_ssize_t i
        for i in range(self.n_peaks):
            if self.lands_on(c, self.peaks + i * self.m):
                return True
        for i in range(c.number):
            if self.outcomes[i] == CONVERGED and self.lands_on(c, self.points + i * self.m):
                return True
        return False

    cdef bint allows_trial(self, Climb* c) noexcept nogil:
        self.chart.to_theta(c.trial, c.theta)
        return self.chart.allows(c.theta, self.scratch)

    cdef int next_trial(self, Climb* c, bint failed) noexcept nogil:
        """Find a trial that promises a gain, with more damping after each one that `failed`."""
        while True:
            if failed:
                c.damping = max(5 * c.damping, 1e-6)
                if c.damping > 1e12:
                    return EDGE if c.at_edge else STALLED
            c.promise, failed = self.propose(c, c.damping), True
            if c.promise > 0 and self.allows_trial(c):
                return CLIMBING

    cdef int advance(self, Climb* c, const LaneDerivatives* lane) noexcept nogil:
        """Take or refuse the trial, and choose the next one. Return the climb's outcome so far."""
        cdef double new = self.value(c, lane), ratio, promise
        if new == -INFINITY:
            return INFEASIBLE if c.height == -INFINITY else self.next_trial(c, True)
        if c.height > -INFINITY:
            ratio = (new - c.height + self.chart.kernel.noise) / c.promise
            if ratio > 0.75:
                c.damping = max(c.damping / (20 if ratio > 0.95 else 4), MIN_DAMPING)
            elif ratio < 0.25:
                c.damping *= 3
        c.height = new
        memcpy(c.u, c.trial, self.m * sizeof(double))
        c.blocked = c.blocked + 1 if c.at_edge else 0
        if c.blocked == 8:
            return EDGE
        self.look_around(c)
        promise = self.propose(c, MIN_DAMPING)
        if promise != -1 and fabs(promise) < TOLERANCE:
            return CONVERGED
        if 0 <= promise < 1 and c.iterations == 0:
            c.damping = min(c.damping, 1e-3)
        if 0 <= promise < (INFINITY if self.clear else 1) and self.is_known(c):
            return KNOWN
        if c.iterations >= self.maxiter:
            return MAXITER
        c.iterations += 1
        c.at_edge = False
        return self.next_trial(c, False)

    cdef int begin(self, Climb* c, Py_ssize_t number) noexcept nogil:
        c.number, c.u, c.at_edge = number, self.points + number * self.m, False
        c.height, c.damping, c.promise, c.iterations, c.blocked = -INFINITY, 0.1, 0, 0, 0
        memcpy(c.trial, c.u, self.m * sizeof(double))
        return CLIMBING if self.allows_trial(c) else INFEASIBLE

    cdef void run(self, Py_ssize_t count) noexcept nogil:
        """Go on with the first `count` climbs until one of them ends."""
        cdef LaneData series = lane_data(self.spec)
        cdef LaneDerivatives[CLIMBS] lanes
        cdef const double* thetas[CLIMBS]
        cdef Py_ssize_t i
        cdef Climb* c
        for i in range(CLIMBS):
            thetas[i] = self.climbs[min(i, count - 1)].theta
        while True:
            for i in range(count):
                if self.outcomes[self.climbs[i].number] != CLIMBING:
                    return
            if self.width > 1:
                lanes_differentiate(&series, thetas, lanes)
            for i in range(count):
                c = self.climbs + i
                self.outcomes[c.number] = self.advance(c, lanes + i if self.width > 1 else NULL)

    cdef void settle(self, Climb* c, Py_ssize_t size) noexcept nogil:
        """Make an end what it would have been if the climbs had run in turn, without lanes."""
        cdef Py_ssize_t i
        if self.outcomes[c.number] == CONVERGED:
            for i in range(c.number + 1, size):
                if (self.outcomes[i] == CONVERGED
                        and self.distance(c, self.points + i * self.m, c.u) < 0.01):
                    self.outcomes[i] = KNOWN
        if self.outcomes[c.number] not in (KNOWN, INFEASIBLE):
            self.chart.to_theta(c.u, c.theta)
            c.height = (run_filter(self.spec, c.theta, &self.trace)
                        + self.chart.penalty(c.theta, NULL))

    def climb(self, starts, Py_ssize_t maxiter, peaks=()):
        """Return the end point, its height, the outcome and the iterations for each row of starts.

        A climb that is about to reach one of `peaks`, or the peak of an earlier start, ends as
        "known". "edge" means that the objective rises towards filters that are not invertible.
        """
        cdef Py_ssize_t size = len(starts), begun = 0, active = 0, i
        cdef Climb* c
        points, peaks = matrix(size, self.m), floats(peaks)
        starts, outcomes, found = floats(starts), integers([CLIMBING] * size), [None] * size
        self.points, self.outcomes = data(points), indices(outcomes)
        self.maxiter, self.n_peaks = maxiter, len(peaks)
        self.peaks = data(peaks, self.n_peaks * self.m)
        memcpy(self.points, data(starts, size * self.m), size * self.m * sizeof(double))
        while active or begun < size:
            while active < self.width and begun < size:
                # Later starts are worse and take longer, so few lanes idle if they go first.
                i = size - begun if begun and self.width < size < 2 * self.width else begun
                self.outcomes[i] = self.begin(self.climbs + active, i)
                active, begun = active + 1, begun + 1
            with nogil:
                self.run(active)
            for i in range(active - 1, -1, -1):
                c = self.climbs + i
                if self.outcomes[c.number] != CLIMBING:
                    if self.width > 1:
                        self.settle(c, size)
                    found[c.number] = c.height, c.iterations
                    active -= 1
                    c[0], self.climbs[active] = self.climbs[active], c[0]
            PyErr_CheckSignals()
        return [(points[i], found[i][0], OUTCOMES[self.outcomes[i]], found[i][1])
                for i in range(size)]
