"""One equation's data, its filter and its log-likelihood."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, isfinite, log

from gassird._core.families.family cimport LOGIT, Family, Rule, Slopes
from gassird._core.families.jet cimport Jet
from gassird._core.memory cimport data, empty, floats, indices, integers, matrix, zeros
from gassird._core.shortcuts cimport first_order
from gassird._core.step cimport (
    Address, Block, Signal, Term, Terms, begin, clear, gain_of, in_domain, locate, respond, row,
    run, single)

TERM = np.dtype(
    [("target", np.intp, 2), ("source", np.intp, 2)]
    + [(name, np.intp) for name in ("lag", "slot", "column", "count", "since", "replaces")]
    + [("scale", float)], align=True)
assert TERM.itemsize == sizeof(Term)


cdef const void* _address(array) except? NULL:
    return <const void*><size_t>array.__array_interface__["data"][0]


cdef Terms _terms(array) except *:
    assert array.dtype == TERM and array.flags.c_contiguous
    return Terms(<const Term*>_address(array), len(array))


cdef Address _register(register) except *:
    return Address(register[0], register[1])


cdef class Program:
    """A `Layout` in the form that the compiled loops read. Equations of one form share it."""

    def __cinit__(self, functions, rule, stages, signals, *, k, columns, registers, level,
                  level_depth, predictor, reported, log_dispersion, dispersion_score, domain,
                  reacts, shortcuts):
        cdef Form* form = &self.form
        stages = [np.array(terms, TERM) for terms in stages]
        signals = np.array(signals, np.intp).reshape(-1, 3)
        self.owners = functions, stages, signals
        form.family = <const Family*>PyCapsule_GetPointer(functions, "gassird family")
        form.rule = Rule(rule[0], rule[1], rule[2], rule[3], rule[3])
        form.k, form.columns, form.registers = k, columns, registers
        form.start, form.predict = _terms(stages[0]), _terms(stages[1])
        form.learn, form.rate, form.report = _terms(stages[2]), _terms(stages[3]), _terms(stages[4])
        form.signals, form.n_signals = <const Signal*>_address(signals), len(signals)
        form.level, form.level_depth = _register(level), level_depth
        form.reacts = reacts
        form.predictor, form.reported = _register(predictor), _register(reported)
        form.log_dispersion = _register(log_dispersion)
        form.dispersion_score = _register(dispersion_score)
        (form.lowest[0], form.highest[0]), (form.lowest[1], form.highest[1]) = domain
        self.first_order.declared = False
        if shortcuts is not None:
            self.first_order = {"declared": True, **shortcuts}


cdef object new_trace(const Spec* spec, Trace* trace, bint keep):
    """Point `trace` at new memory, and return its owner."""
    cdef Py_ssize_t length = spec.n if keep else 1
    cdef Py_ssize_t apart = length if spec.form.columns else 0
    memory = empty(4 * length + spec.form.registers + apart)
    trace.mask = -1 if keep else 0
    trace.predictor = data(memory)
    trace.mean, trace.score = trace.predictor + length, trace.predictor + 2 * length
    trace.slope = trace.dispersion = trace.predictor + 3 * length  # no pass fills both
    trace.registers = trace.predictor + 4 * length
    trace.level = trace.registers + spec.form.registers if apart else trace.predictor
    return memory


# What `Kernel.filter` asks for by date: the likelihood's terms, and rows of watched registers.
cdef struct Report:
    double* terms
    double* rows
    const Py_ssize_t* watched
    Py_ssize_t size


cdef double _run_general(const Spec* spec, const double* theta, Trace* trace,
                         const Report* report) noexcept nogil:
    """Return the weighted log-likelihood, apart from the family's count terms."""
    cdef const Form* form = &spec.form
    cdef Block block = single(trace.registers, theta, spec.x)
    cdef Rule rule = form.rule
    cdef Py_ssize_t t, now, i
    cdef double total = 0, term
    cdef bint seen, in_range
    cdef Point at
    rule.complete |= report != NULL
    begin(form, &block)
    for t in range(spec.n):
        block.x, now = spec.x + t * form.columns, t & trace.mask
        run(form.predict, &block, t)
        in_range = locate(form, &block, 0, t, spec.offset[t], &at)
        at.y, seen, term = spec.y[t], spec.y[t] == spec.y[t], 0
        if seen and not in_range or at.mean < 0:
            return -INFINITY
        respond(form, &block, 0, t, &at, seen)
        if seen:
            term = form.family.density(&rule, &at) + spec.normalizer[t]
            total += spec.weight[t] * term
        trace.predictor[now], trace.dispersion[now] = at.predictor, at.dispersion
        if report:
            trace.mean[t], trace.score[t] = at.mean, row(&block, form.signals.address, t)[0]
            report.terms[t] = term if isfinite(term) else -INFINITY
            run(form.rate, &block, t)
            run(form.report, &block, t)
            for i in range(report.size):
                report.rows[i * spec.n + t] = block.values[report.watched[i]]
        run(form.learn, &block, t)
    return total


cdef double run_filter(const Spec* spec, const double* theta, Trace* trace) noexcept nogil:
    """Return the weighted log-likelihood, or -inf."""
    cdef double total = 0, dispersion = theta[spec.k - 2]
    if not in_domain(&spec.form, theta):
        return -INFINITY
    trace.by_shortcut = spec.first_order.declared
    if trace.by_shortcut:
        total = first_order.run_filter(spec, theta, trace)
        trace.by_shortcut = total == total
    if not trace.by_shortcut:
        total = _run_general(spec, theta, trace, NULL)
    if dispersion != 0 and total > -INFINITY:
        total += spec.form.family.count_terms(
            spec.values, spec.value_weights, spec.n_values, dispersion)
    return total if isfinite(total) else -INFINITY


cdef double forgetting(const Spec* spec, const double* theta, const Trace* trace) noexcept nogil:
    """The mean log growth of a small change in the start: below 0, the filter is invertible."""
    if trace.by_shortcut:
        return first_order.forgetting(spec, theta, trace)
    cdef const Form* form = &spec.form
    cdef Block block = single(trace.registers, theta, spec.x)
    cdef Py_ssize_t t, i
    cdef double growth = 0, e = 1, a = form.rule.varying, size
    cdef const Signal* signal
    cdef Slopes slopes
    cdef Jet jet
    cdef Point at
    clear(form, &block, 0)
    for i in range(form.level.mask + 1):
        row(&block, form.level, i)[0] = 1
    if form.rule.varying:
        row(&block, form.log_dispersion, 0)[0] = 1
    for t in range(spec.n + 1):
        block.x = spec.x + min(t, spec.n - 1) * form.columns
        if t > 0:
            run(form.predict, &block, t)
            e = row(&block, form.predictor, t)[0]
            a = row(&block, form.log_dispersion, t)[0]
        respond(form, &block, 0, t, &at, False)
        if t < spec.n and spec.y[t] == spec.y[t]:
            at = point_at(spec, theta, trace, t)
            for i in range(form.n_signals):
                signal = form.signals + i
                slopes = form.family.surprise_slopes(&form.rule, &at, gain_of(signal, theta))
                row(&block, signal.address, t)[0] = slopes.e * e + (slopes.a * a if a else 0)
            if form.rule.varying:
                jet = form.family.dispersion_score_jet(&form.rule, &at)
                row(&block, form.dispersion_score, t)[0] = jet.e * e + jet.a * a
        run(form.learn, &block, t)
        if t == spec.n or not 1e-50 < fabs(e) + fabs(a) < 1e50:
            size = fabs(a)
            for i in range(form.level_depth):
                size = max(size, fabs(row(&block, form.level, t - i)[0]))
            if size == 0:
                return -INFINITY
            growth += log(size)
            for i in range(form.registers):
                block.values[i] /= size
    return growth / spec.n if growth == growth else INFINITY


cdef object _tabulate(Spec* spec):
    """List the distinct counts, and fill in the normalizer. Return the owners of that memory.

    Gamma functions are dear, so each distinct count pays for them once.
    """
    cdef bint has_trials = spec.form.rule.link == LOGIT
    cdef Py_ssize_t n = spec.n, size = 0, i, t
    cdef double last = 0, term = 0
    counts, normalizer = empty(n), empty(n)
    cdef double* y = data(counts)
    cdef double* terms = data(normalizer)
    for t in range(n):
        y[t] = spec.y[t] if spec.y[t] > 0 else 0
    ranking = counts.argsort()
    cdef const Py_ssize_t* order = indices(ranking)
    for i in range(n):
        size += y[order[i]] > last
        last = y[order[i]]
    table = zeros(2 * size)
    cdef double* values = data(table)
    spec.values, spec.value_weights, spec.n_values = values, values + size, size
    # Each count gives way to its place in the table. Weights are then added in the order of time,
    # which does not depend on how the sort breaks ties.
    last, size = 0, 0
    for i in range(n):
        t = order[i]
        if y[t] > last:
            last = values[size] = y[t]
            term = 0 if has_trials else spec.form.family.normalizer(last, 0)
            size += 1
        y[t], terms[t] = size, term
    for t in range(n):
        if y[t]:
            values[size + <Py_ssize_t>y[t] - 1] += spec.weight[t]
        if has_trials and spec.y[t] == spec.y[t]:
            terms[t] = spec.form.family.normalizer(
                spec.y[t], spec.x[(t + 1) * spec.form.columns - 1])
    spec.normalizer = terms
    return table, normalizer


cdef class Kernel:
    """An equation in the form that the compiled loops read."""

    def __cinit__(self, Program program not None, y, offset, x, weight):
        cdef Spec* spec = &self.spec
        cdef Py_ssize_t n = len(y), t
        cdef double size = 0
        y, offset, x, weight = floats(y), floats(offset), floats(x), floats(weight)
        self.program, spec.form, spec.first_order = program, program.form, program.first_order
        spec.n, spec.k = n, program.form.k
        spec.y, spec.offset, spec.weight = data(y, n), data(offset, n), data(weight, n)
        spec.x = data(x, n * spec.form.columns)
        self.arrays = y, offset, x, weight, _tabulate(spec)
        for t in range(n):
            if spec.form.rule.link == LOGIT and spec.y[t] == spec.y[t]:
                size += spec.weight[t] * 10 * spec.x[(t + 1) * spec.form.columns - 1]
            size += spec.weight[t] * fabs(spec.normalizer[t])
        # The rounding error of the log-likelihood, whose terms cancel when counts are large.
        self.noise = 2e-15 * (size + 50 * n)

    def loglike(self, theta):
        """Return the weighted log-likelihood."""
        cdef Trace trace
        cdef const double* at = data(theta, self.spec.k)
        cdef double value
        _owner = new_trace(&self.spec, &trace, False)
        with nogil:
            value = run_filter(&self.spec, at, &trace)
        return value

    def filter(self, theta, watched=()):
        """Return the predictor, the surprise, the mean, the likelihood's terms and the dispersion.

        Those are the rows of a matrix, which goes on with the `watched` registers. All are by date,
        and are NaN, or -inf for the terms, from an overflow on.
        """
        cdef Trace trace
        cdef Py_ssize_t n = self.spec.n, size = len(watched), i
        cdef const double* at = data(theta, self.spec.k)
        assert all([0 <= register < self.spec.form.registers for register in watched])
        found, registers = matrix(5 + size, n), empty(self.spec.form.registers)
        watched = integers(watched)
        cdef double* rows = data(found)
        trace.mask, trace.registers = -1, data(registers)
        trace.predictor, trace.score = rows, rows + n
        trace.mean, trace.dispersion = rows + 2 * n, rows + 4 * n
        cdef Report report = Report(rows + 3 * n, rows + 5 * n, indices(watched), size)
        with nogil:
            for i in range((5 + size) * n):
                rows[i] = NAN
            for i in range(n):
                report.terms[i] = -INFINITY
            if in_domain(&self.spec.form, at):
                _run_general(&self.spec, at, &trace, &report)
        return found

    def lyapunov(self, theta):
        """Return the mean of log |df[t+1] / df[t]|, or inf where the filter overflows."""
        cdef Trace trace
        cdef const double* at = data(theta, self.spec.k)
        cdef double value = INFINITY
        _owner = new_trace(&self.spec, &trace, True)
        with nogil:
            if run_filter(&self.spec, at, &trace) > -INFINITY:
                value = forgetting(&self.spec, at, &trace)
        return value
