"""Run the filter over many series of one form, each with parameters of its own."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, log
from libc.stdint cimport uint32_t, uint64_t
from numpy.random cimport bitgen_t

from gassird._core.derivatives cimport Derivatives, differentiate, new_derivatives
from gassird._core.families.family cimport Point
from gassird._core.kernel cimport Program, Spec, Trace, new_trace, run_filter
from gassird._core.limits cimport confine
from gassird._core.shortcuts.lanes cimport (
    LANES, ROW_X, LaneData, LaneSeries, fill_lane, lane_data, lanes_across, takes_lanes)
from gassird._core.step cimport Block, Form, begin, describe, in_domain, locate, respond, run


cdef class Batch:
    """Counts by series and date. Each series' filter starts at its `first` date.

    `offset` is by series and date, and `x` by series, date and column. Either may have one row for
    all series. Log-likelihoods leave out the terms that `constant` adds up.
    """

    cdef Program program
    cdef const double[:, ::1] y, offset
    cdef const double[:, :, ::1] x
    cdef const Py_ssize_t[::1] first
    cdef const double[::1] ones, zeros
    cdef Py_ssize_t count, n
    cdef readonly Py_ssize_t width  # how many series `loglike` evaluates at once

    def __cinit__(self, Program program not None, y, offset, x, first):
        self.program, self.y, self.offset, self.x, self.first = program, y, offset, x, first
        self.count, self.n = y.shape
        assert len(offset) in (1, self.count) and len(x) in (1, self.count)
        assert offset.shape[1] == x.shape[1] == self.n and x.shape[2] == program.form.columns
        assert first.shape == (self.count,) and 0 <= first.min() and first.max() <= self.n
        self.ones, self.zeros = np.ones(self.n), np.zeros(self.n)
        self.width = LANES if takes_lanes(program.first_order) else 1

    cdef Spec spec(self, Py_ssize_t i, Py_ssize_t first) noexcept nogil:
        cdef Spec spec
        spec.form, spec.first_order = self.program.form, self.program.first_order
        # Few counts repeat within a short series, so each pays for its own gamma functions.
        spec.form.rule.complete = True
        spec.first_order.declared &= not spec.first_order.dispersed
        spec.n, spec.k, spec.n_values = self.n - first, spec.form.k, 0
        spec.y = &self.y[i, first]
        spec.offset = &self.offset[i * (self.offset.shape[0] > 1), first]
        spec.x = &self.x[i * (self.x.shape[0] > 1), first, 0]
        spec.weight, spec.normalizer = &self.ones[0], &self.zeros[0]
        spec.values = spec.value_weights = NULL
        return spec

    def constant(self):
        """Return the sum of the log-likelihood's terms that depend on no parameter."""
        cdef double total = 0
        cdef double[2] unused = [0, 0]
        cdef Py_ssize_t i, t
        cdef Point at
        cdef Spec spec
        with nogil:
            for i in range(self.count):
                spec = self.spec(i, 0)
                spec.form.k = 2
                for t in range(self.n):
                    if spec.y[t] == spec.y[t]:
                        describe(&spec.form, unused, spec.x + t * spec.form.columns, &at)
                        total += spec.form.family.normalizer(spec.y[t], at.trials)
        return total

    cdef int in_lanes(self, const double[:, ::1] thetas, double[::1] values) except -1:
        """Fill in the log-likelihoods of the series whose parameters are valid."""
        cdef Spec spec = self.spec(0, 0)
        cdef LaneData data = lane_data(&spec)
        cdef double[:, ::1] block = np.empty((ROW_X + data.kx, LANES))
        cdef Py_ssize_t[LANES] rows
        cdef double[LANES] found
        cdef Py_ssize_t i = 0, filled, lane, row
        cdef LaneSeries own
        own.shares_x = self.x.shape[0] == 1
        with nogil:
            while i < self.count:
                filled = 0
                while i < self.count and filled < LANES:
                    rows[filled] = i
                    filled += thetas[i, 0] == thetas[i, 0] and in_domain(&spec.form, &thetas[i, 0])
                    i += 1
                if not filled:
                    break
                for lane in range(LANES):
                    row = rows[min(lane, filled - 1)]
                    spec = self.spec(row, 0)
                    own.y[lane], own.offset[lane], own.x[lane] = spec.y, spec.offset, spec.x
                    own.first[lane] = self.first[row]
                    fill_lane(&spec, &thetas[row, 0], &block[0, lane])
                lanes_across(&data, &own, &block[0, 0], found)
                for lane in range(filled):
                    values[rows[lane]] = found[lane]
        return 0

    def loglike(self, const double[:, ::1] thetas):
        """Return each series' log-likelihood. A row of `thetas` that starts with NaN gets -inf."""
        cdef double[::1] values = np.full(self.count, -INFINITY)
        cdef Spec spec = self.spec(0, 0)
        cdef Py_ssize_t i
        cdef Trace trace
        assert (thetas.shape[0], thetas.shape[1]) == (self.count, spec.k)
        _owner = new_trace(&spec, &trace, False)
        if self.width > 1:
            self.in_lanes(thetas, values)
        with nogil:
            for i in range(self.count):
                # The scalar filter also decides where a mean has left the range of the lanes.
                if thetas[i, 0] == thetas[i, 0] and values[i] == -INFINITY:
                    spec = self.spec(i, self.first[i])
                    values[i] = run_filter(&spec, &thetas[i, 0], &trace)
        return np.asarray(values)

    def derivatives(self, const double[:, ::1] thetas, const Py_ssize_t[::1] wanted,
                    double[:, :, ::1] scores=None):
        """Return the log-likelihoods, gradients, metrics and the diagonals of the Hessians.

        They are in the `wanted` slots, and 0 for a series whose filter fails. `scores`, filled
        with 0, takes the gradients by series, date and slot.
        """
        cdef Spec spec = self.spec(0, 0)
        cdef Py_ssize_t count = self.count, m = len(wanted), k = spec.k, i, a, b
        cdef double[::1] values = np.empty(count)
        cdef double[:, ::1] gradient = np.zeros((count, m)), bends = np.zeros((count, m))
        cdef double[:, :, ::1] metric = np.zeros((count, m, m))
        cdef bint by_date = scores is not None
        cdef Derivatives out
        cdef Trace trace
        assert (thetas.shape[0], thetas.shape[1]) == (count, k)
        assert all([0 <= slot < k for slot in wanted])
        assert not by_date or np.shape(scores) == (count, self.n, m)
        _owners = new_trace(&spec, &trace, True), new_derivatives(&spec, wanted, &out)
        with nogil:
            for i in range(count):
                spec = self.spec(i, self.first[i])
                values[i] = run_filter(&spec, &thetas[i, 0], &trace)
                if values[i] == -INFINITY or not spec.n:
                    continue
                if by_date:
                    out.scores = &scores[i, self.first[i], 0]
                differentiate(&spec, &thetas[i, 0], &trace, &out)
                for a in range(m):
                    gradient[i, a] = out.gradient[wanted[a]]
                    bends[i, a] = out.hessian[wanted[a] * (k + 1)]
                    for b in range(m):
                        metric[i, a, b] = out.metric[wanted[a] * k + wanted[b]]
        return np.asarray(values), np.asarray(gradient), np.asarray(metric), np.asarray(bends)

    def states(self, const double[:, :, ::1] thetas, const double[:, :, ::1] last,
               double[:, :, :] moments=None):
        """Return the registers after the last date, by series and draw of the parameters.

        `last` replaces the latest counts, by series, draw and date. `moments` takes the mean and
        the dispersion under the first draw, each by series and date.
        """
        cdef const Form* form = &self.program.form
        cdef Py_ssize_t draws = thetas.shape[1], since = self.n - last.shape[2], i, d, t, date
        cdef double[:, :, ::1] states = np.empty((self.count, draws, form.registers))
        cdef bint kept = moments is not None
        cdef Block block
        cdef Point at
        cdef Spec spec
        assert (thetas.shape[0], thetas.shape[2]) == (self.count, form.k)
        assert (last.shape[0], last.shape[1]) == (self.count, draws)
        assert not kept or np.shape(moments) == (2, self.count, self.n)
        with nogil:
            for i in range(self.count):
                spec = self.spec(i, self.first[i])
                for d in range(draws):
                    block = Block(&states[i, d, 0], 1, 1, &thetas[i, d, 0], 0, spec.x, 0)
                    begin(form, &block)
                    for t in range(spec.n):
                        block.x, date = spec.x + t * form.columns, self.first[i] + t
                        run(form.predict, &block, t)
                        confine(form, &block, 0, t, spec.offset[t], INFINITY)
                        locate(form, &block, 0, t, spec.offset[t], &at)
                        at.y = spec.y[t]
                        if date >= since and at.y == at.y:
                            at.y = last[i, d, date - since]
                        respond(form, &block, 0, t, &at, at.y == at.y and at.mean > 0)
                        run(form.learn, &block, t)
                        if kept and d == 0:
                            moments[0, i, date], moments[1, i, date] = at.mean, at.dispersion
        return np.asarray(states)


# A generator whose next uniform number can be set. Spreading the first number of each draw evenly
# over the paths steadies their quantiles, and each path on its own stays an exact draw.
cdef struct Stratified:
    bitgen_t* source
    double pending


cdef uint64_t _next_uint64(void* state) noexcept nogil:
    return (<Stratified*>state).source.next_uint64((<Stratified*>state).source.state)


cdef uint32_t _next_uint32(void* state) noexcept nogil:
    return (<Stratified*>state).source.next_uint32((<Stratified*>state).source.state)


cdef double _next_double(void* state) noexcept nogil:
    cdef Stratified* own = <Stratified*>state
    cdef double value = own.pending
    own.pending = -1
    return value if value >= 0 else own.source.next_double(own.source.state)


def simulate(Program program not None, const double[:, :, ::1] states,
             const double[:, :, ::1] thetas, const Py_ssize_t[::1] clocks, *,
             const double[:, :, ::1] x, const double[:, ::1] offset, const double[:, ::1] common,
             const double[:, ::1] loadings, const double[:, ::1] caps,
             const Py_ssize_t[:, ::1] spans, const Py_ssize_t[::1] order, rng,
             double[:, :, ::1] out):
    """Draw future counts into `out`, by series, step and path. Return how many met their cap.

    `states`, `thetas` and `loadings` are by series and draw, and `clocks` are the steps taken so
    far. `x` and `offset` are as in `Batch`. The loading times `common`, which is by step and path,
    adds to the offset. `caps` bound the mean, by series and step. Series i fills the paths
    ``order[spans[i, 0]:spans[i, 1]]``. Without `rng`, the counts come out as expected.
    """
    cdef const Form* form = &program.form
    cdef Py_ssize_t count = out.shape[0], steps = out.shape[1], size = out.shape[2]
    cdef Py_ssize_t draws = thetas.shape[1], capped = 0, i, t, d, j, width, start, now, path, place
    cdef double[:, ::1] registers = np.empty((form.registers, size))
    cdef Py_ssize_t[::1] strata = np.arange(size, dtype=np.intp)
    cdef bint random = rng is not None
    cdef Stratified own = Stratified(NULL, -1)
    cdef bitgen_t bits
    cdef double shift, turn = 0, log_cap
    cdef Block block
    cdef Point at
    assert np.shape(states) == (count, draws, form.registers) and clocks.shape[0] == count
    assert np.shape(thetas) == (count, draws, form.k) and np.shape(loadings) == (count, draws)
    assert len(x) in (1, count) and np.shape(x)[1:] == (steps, form.columns)
    assert len(offset) in (1, count) and offset.shape[1] == steps
    assert np.shape(common) == (steps, size) and np.shape(caps) == (count, steps)
    assert np.shape(spans) == (count, 2) and 0 <= np.min(spans) and np.max(spans) <= size
    assert order.shape[0] == size and 0 <= np.min(order) and np.max(order) < size
    if random:
        own.source = <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
        bits.state, bits.next_double, bits.next_uint32 = &own, _next_double, _next_uint32
        bits.next_uint64 = bits.next_raw = _next_uint64

    with nogil:
        for i in range(count):
            width, own.pending = spans[i, 1] - spans[i, 0], -1
            for j in range(width if random else 0):
                place = <Py_ssize_t>(_next_double(&own) * (j + 1))
                strata[j] = strata[place]
                strata[place] = j
            for d in range(draws):
                for j in range(form.registers):
                    for path in range(d * width // draws, (d + 1) * width // draws):
                        registers[j, path] = states[i, d, j]
            for t in range(steps if width > 0 else 0):
                now, log_cap, place = clocks[i] + t, log(caps[i, t]), 0
                if random:
                    own.pending = -1
                    turn, place = _next_double(&own), <Py_ssize_t>(_next_double(&own) * width)
                for d in range(draws):
                    start = d * width // draws
                    block = Block(&registers[0, start], size, (d + 1) * width // draws - start,
                                  &thetas[i, d, 0], 0, &x[i * (x.shape[0] > 1), t, 0], 0)
                    run(form.predict, &block, now)
                    for j in range(block.width):
                        path = order[spans[i, 0] + start + j]
                        shift = offset[i * (offset.shape[0] > 1), t]
                        shift += loadings[i, d] * common[t, path]
                        capped += confine(form, &block, j, now, shift, log_cap) > 0
                        locate(form, &block, j, now, shift, &at)
                        if not at.mean > 0:
                            at.y = at.mean
                        elif random:
                            place = place + 1 if place + 1 < width else 0
                            own.pending = <double>strata[place] / width + turn
                            own.pending -= own.pending >= 1
                            at.y = form.family.draw(&bits, &at)
                        else:
                            at.y = form.family.expected(&at)
                        out[i, t, path] = at.y
                        if t + 1 < steps:
                            respond(form, &block, j, now, &at, random and at.mean > 0)
                    run(form.learn, &block, now)
    return capped
