"""Move many paths of one equation forward: on observed, expected or simulated counts."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, floor, log

from gassird._core.families.family cimport FISHER, LOG, LOG_RATIO, MAX_LOG, place
from gassird._core.limits cimport confine
from gassird._core.shortcuts.lanes cimport vectors_allowed
from gassird._core.step cimport Form, begin, describe, locate, respond, row, run


cdef enum:
    CAPPED, FLOORED, LIMITED


cdef class Source:
    """The random bits of `rng`, if it is not None, for some `Paths` inside a ``with`` block.

    If all the paths can draw whole rows, they work on a copy of NumPy's default generator. The
    block's end moves the original on by as much.
    """

    def __cinit__(self, rng, paths):
        cdef Paths each
        if rng is None:
            return
        self.generator = rng.bit_generator
        self.bits = <bitgen_t*>PyCapsule_GetPointer(self.generator.capsule, "BitGenerator")
        self.stream.vectors = vectors_allowed()
        self.copied = type(self.generator) is np.random.PCG64
        for each in paths:
            self.copied = self.copied and each.draws_rows()

    def __enter__(self):
        if self.copied:
            self.state = self.generator.state
            words = self.state["state"]
            self.stream.high, self.stream.low = divmod(words["state"], 1 << 64)
            self.stream.step_high, self.stream.step_low = divmod(words["inc"], 1 << 64)
        return self

    def __exit__(self, *_):
        if self.copied:
            self.state["state"]["state"] = <object>self.stream.high << 64 | self.stream.low
            self.generator.state = self.state


cdef class Paths:
    """Some paths, with their `registers` after `clock` steps, or else from the very start.

    `thetas` has a row for each path, or one for all. Setting `dispersions` gives each its own.
    """

    def __cinit__(self, Kernel kernel not None, thetas, registers=None, clock=0):
        cdef Py_ssize_t size = len(thetas) if registers is None else registers.shape[1]
        assert thetas.shape[1] == kernel.spec.k and thetas.strides[1] == sizeof(double)
        assert len(thetas) in (1, size)
        self.kernel, self.clock = kernel, clock
        self.thetas, self.dispersions = thetas, thetas[:, -2]
        shape = kernel.spec.form.registers, size
        self.registers = np.empty(shape) if registers is None else registers
        assert self.registers.shape[0] == shape[0]
        self.flags = np.zeros((3, size), np.uint8)
        cdef Block block = self.block(0, size)
        if registers is None:
            begin(&kernel.spec.form, &block)

    @property
    def states(self):
        """The registers, by number and path. Writing to them moves the paths."""
        return np.asarray(self.registers)

    @property
    def met(self):
        """Whether each path has met a cap on its mean, a floor under it, a limit on its count."""
        return np.asarray(self.flags).view(bool)

    def repeated(self, rows, thetas):
        """Return paths that go on from these `rows`, with parameters `thetas`."""
        states = np.empty((self.registers.shape[0], len(rows)))
        states[...] = self.states if self.registers.shape[1] == 1 else self.states.take(rows, 1)
        return Paths(self.kernel, thetas, states, self.clock)

    cdef require(self, Py_ssize_t columns, double[:, :, :] out):
        """Check the number of columns and any output, since `take` checks no bounds."""
        cdef Py_ssize_t size = self.registers.shape[1]
        assert columns == self.kernel.spec.form.columns and self.dispersions.shape[0] in (1, size)
        assert out is None or out.shape[0] == 3 and out.shape[2] == size
        assert out is None or size == 1 or out.strides[2] == sizeof(double)

    cdef bint draws_rows(self) noexcept nogil:
        """Whether the equation can take the shortcut `by_row`."""
        cdef const Form* form = &self.kernel.spec.form
        return form.family.draws != NULL and form.rule.link == LOG and not form.rule.varying

    cdef Block block(self, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t pitch = self.thetas.strides[0] // <Py_ssize_t>sizeof(double)
        pitch *= self.thetas.shape[0] > 1
        return Block(&self.registers[0, first], self.registers.shape[1], width,
                     &self.thetas[0, 0] + first * pitch, pitch, NULL, 0)

    cdef void keep_in_range(self, const Block* block, const Step* step,
                            Py_ssize_t i) noexcept nogil:
        cdef int met = confine(&self.kernel.spec.form, block, i, self.clock, step.offset[i],
                               step.log_cap)
        if met:
            self.flags[<int>(CAPPED if met > 0 else FLOORED), step.first + i] = True
            self.met_any = True

    cdef void keep_in_limit(self, const Step* step, Py_ssize_t i, bint whole) noexcept nogil:
        if step.limit and step.counts[i] > step.limit[i]:
            step.counts[i] = floor(step.limit[i]) if whole else step.limit[i]
            self.flags[<int>LIMITED, step.first + i] = self.met_any = True

    cdef void one_by_one(self, Source source, const Block* block, const Step* step) noexcept nogil:
        """Find each path's mean and count, and write its surprises."""
        cdef Form form = self.kernel.spec.form  # a copy that no call can be thought to change
        cdef Py_ssize_t i, own = self.dispersions.shape[0] > 1
        cdef bint learns = step.observed or source.bits
        cdef Point[WIDTH] points
        cdef Point* at
        # A loop for each job lets the processor overlap the work of several paths.
        for i in range(step.width):
            self.keep_in_range(block, step, i)
            locate(&form, block, i, self.clock, step.offset[i], points + i)
            if not form.rule.varying:
                points[i].dispersion = self.dispersions[(step.first + i) * own]
        for i in range(step.width):
            at = points + i
            if not at.mean > 0:  # nobody is exposed, or the offset is not known
                step.counts[i] = 0 if at.mean == 0 else NAN
            elif step.observed:
                step.counts[i] = step.observed[0]
            elif source.bits:
                step.counts[i] = form.family.draw(source.bits, at)
            else:
                step.counts[i] = form.family.expected(at)
        for i in range(step.width):
            at = points + i
            self.keep_in_limit(step, i, source.bits != NULL)
            at.y, step.means[i] = step.counts[i], at.mean
            respond(&form, block, i, self.clock, at, learns and at.mean > 0 and at.y == at.y)

    cdef void by_row(self, Source source, const Block* block, const Step* step) noexcept nogil:
        """Do as `one_by_one` for simulated counts, in loops that take vector instructions."""
        cdef const Form* form = &self.kernel.spec.form
        cdef const double* predictor = row(block, form.predictor, self.clock)
        cdef double* y = step.counts
        cdef double* mean = step.means
        cdef double* surprise
        cdef double[WIDTH] natural, dispersion, ratio
        cdef double high = min(step.log_cap, MAX_LOG) - 1e-6
        cdef Py_ssize_t i, n = step.width, own = self.dispersions.shape[0] > 1
        cdef int64_t odd = 0, over = 0
        cdef Point at
        if n < 1:
            return
        for i in range(n):
            natural[i] = predictor[i] + step.offset[i]
            odd |= outside(natural[i], -MAX_LOG, high)
        exp_row(source.stream.vectors, n, natural, mean)
        for i in range(n if odd < 0 else 0):
            if not -MAX_LOG < natural[i] < high:
                self.keep_in_range(block, step, i)
                place(&at, LOG, predictor[i], step.offset[i])
                natural[i], mean[i] = at.natural, at.mean

        for i in range(n):
            dispersion[i] = self.dispersions[(step.first + i) * own]
        form.family.draws(&source.stream, n, mean, natural, dispersion, y)
        for i in range(n if step.limit else 0):
            over |= outside(y[i], -1, step.limit[i])
        for i in range(n if over < 0 else 0):
            self.keep_in_limit(step, i, True)

        if form.rule.conjugate or form.rule.scaling not in (FISHER, LOG_RATIO):
            for i in range(n):
                describe(form, block.theta + i * block.theta_pitch, NULL, &at)
                at.y, at.mean, at.natural, at.dispersion = y[i], mean[i], natural[i], dispersion[i]
                at.predictor = predictor[i]
                respond(form, block, i, self.clock, &at, mean[i] > 0)
            return
        surprise = row(block, form.signals[0].address, self.clock)
        if form.rule.scaling == FISHER:
            for i in range(n):
                surprise[i] = y[i] / mean[i] - 1
        else:
            for i in range(n):
                ratio[i] = (y[i] + 1) / (mean[i] + 1)
            log_row(source.stream.vectors, n, ratio, surprise)
        for i in range(n if odd < 0 else 0):
            if not mean[i] > 0:
                surprise[i] = 0

    cdef void take(self, Source source, const Step* step) noexcept nogil:
        """Take a step with some of the paths. The last of them moves the clock on."""
        cdef const Form* form = &self.kernel.spec.form
        cdef Block block = self.block(step.first, step.width)
        cdef const double* rates = row(&block, form.reported, self.clock)
        cdef Py_ssize_t i
        block.x, block.x_pitch = step.x, step.x_pitch
        run(form.predict, &block, self.clock)
        if source.copied and not step.observed:
            self.by_row(source, &block, step)
        else:
            self.one_by_one(source, &block, step)
        if step.rates:
            run(form.rate, &block, self.clock)
            for i in range(step.width):
                step.rates[i] = rates[i]
        run(form.learn, &block, self.clock)
        self.clock += step.first + step.width == self.registers.shape[1]

    def advance(self, const double[:, :] offset, x, *, const double[::1] observed=None, rng=None,
                const double[:] cap=None, const double[::1] limit=None, double[:, :, :] out=None):
        """Take a step for each row of `offset`, which has one column, or one for each path.

        `x` is by step, path and column, again with one path or all. The counts are `observed`, or
        drawn from `rng`, or else the expected ones, whose score is 0. `cap` bounds the mean at each
        step and `limit` the count of each path. `out` takes the counts, the rates before their link
        and the means, each by step and path.
        """
        cdef const double[:, :, ::1] columns = np.ascontiguousarray(x, dtype=float)
        cdef Py_ssize_t steps = offset.shape[0], size = self.registers.shape[1], t, part, i
        cdef Py_ssize_t own_offset = offset.shape[1] > 1, own_x = columns.shape[1] > 1
        cdef double[WIDTH] shifts, counts, means
        cdef Step step = Step(0, 0, &shifts[0], NULL, own_x * columns.shape[2], INFINITY, NULL,
                              NULL, &counts[0], NULL, &means[0])
        cdef Source source
        assert offset.shape[1] in (1, size) and columns.shape[1] in (1, size)
        assert columns.shape[0] == steps and (out is None or out.shape[1] == steps)
        assert cap is None or cap.shape[0] == steps
        assert observed is None or observed.shape[0] == steps
        assert limit is None or limit.shape[0] == size
        self.require(columns.shape[2], out)

        with Source(rng, [self]) as source, nogil:
            for t in range(steps):
                if cap is not None:
                    step.log_cap = log(cap[t])
                if observed is not None:
                    step.observed = &observed[t]
                for part in range(parts(size)):
                    aim(&step, part, size)
                    step.x = &columns[t, step.first * own_x, 0]
                    for i in range(step.width if own_offset or part == 0 else 0):
                        shifts[i] = offset[t, (step.first + i) * own_offset]
                    if limit is not None:
                        step.limit = &limit[step.first]
                    if out is not None:
                        send(&step, out, t)
                    self.take(source, &step)
