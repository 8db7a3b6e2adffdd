"""The exact gradient and Hessian of an equation's log-likelihood.

A backward pass finds how much each state and surprise matters to the likelihood. A forward pass
then runs the filter's own step on first derivatives, and those weights turn each step's curvature
into the Hessian. With m parameters, a date costs m for each term of the step, and m^2 once.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from gassird._core.families.family cimport Point, Rule, Slopes, Surprise
from gassird._core.families.jet cimport Jet, plus, scaled
from gassird._core.kernel cimport point_at
from gassird._core.memory cimport data, empty, indices, integers
from gassird._core.shortcuts cimport first_order
from gassird._core.step cimport (
    ONE, Block, Form, Signal, Term, Terms, apply, clear, coefficient, gain_of, respond, row,
    single)


cdef extern from "shortcuts/products.h" nogil:
    enum:
        OUTER_ROWS

    void add_outer(double* total, const double* rows, const double* weights, Py_ssize_t m)


cdef inline bint _is_product(const Term* term) noexcept nogil:
    """Whether a term multiplies a parameter by a state, which gives it curvature."""
    return term.slot >= 0 and term.source.base != ONE


cdef Py_ssize_t _tape_width(const Form* form) noexcept nogil:
    """How many weights the backward pass leaves for each date."""
    cdef Py_ssize_t total = form.n_signals + form.rule.varying, i
    for i in range(form.predict.size):
        total += _is_product(form.predict.first + i)
    for i in range(form.learn.size):
        total += _is_product(form.learn.first + i)
    return total


cdef object new_derivatives(const Spec* spec, wanted, Derivatives* out):
    """Point `out` at new memory for the `wanted` slots, and return its owner."""
    cdef Py_ssize_t k = spec.k, m = len(wanted), i
    place = integers([-1] * k)
    for i in range(m):
        indices(place)[<Py_ssize_t>wanted[i]] = i
    memory = empty(
        3 * k + 2 * k * k + (m + 1) * spec.form.registers + (3 * m + OUTER_ROWS + 1) * m
        + (spec.n + 1) * _tape_width(&spec.form) + (13 + 2 * k) * k)
    out.gradient = data(memory)
    out.hessian = out.gradient + k
    out.metric = out.hessian + k * k
    out.scratch = out.metric + k * k
    out.place, out.m = indices(place), m
    out.scores = out.levels = NULL
    return memory, place


cdef inline double* _undo(Terms terms, const Block* bar, Py_ssize_t t, double* tape) noexcept nogil:
    """Pass weights from the terms' targets to their sources. The tape is written downwards."""
    cdef const Term* term
    cdef double* target
    cdef double weight
    cdef Py_ssize_t i
    for i in range(terms.size - 1, -1, -1):
        term = terms.first + i
        if t < term.since:
            continue
        target = row(bar, term.target, t)
        weight = target[0]
        if term.replaces:
            target[0] = 0
        if term.source.base != ONE:
            row(bar, term.source, t - term.lag)[0] += coefficient(term, bar.theta, bar.x) * weight
        if _is_product(term):
            tape -= 1
            tape[0] = weight
    return tape


cdef double* _backward(const Spec* spec, const double* theta, const Trace* trace, double* registers,
                       double* tape) noexcept nogil:
    """Write the weights below `tape`, in the order of the forward pass. Return the first."""
    cdef const Form* form = &spec.form
    cdef Block bar = single(registers, theta, spec.x)
    cdef const Signal* signal
    cdef double* weight
    cdef Py_ssize_t t, i
    cdef Slopes total, slopes
    cdef bint seen
    cdef Point at
    cdef Jet jet
    clear(form, &bar, 0)
    for t in range(spec.n - 1, -1, -1):
        bar.x, seen, total = spec.x + t * form.columns, spec.y[t] == spec.y[t], Slopes(0, 0)
        tape = _undo(form.learn, &bar, t, tape) - form.n_signals - form.rule.varying
        if seen:
            at = point_at(spec, theta, trace, t)
            slopes = form.family.density_slopes(&form.rule, &at)
            total = Slopes(spec.weight[t] * slopes.e, spec.weight[t] * slopes.a)
        for i in range(form.n_signals):
            signal = form.signals + i
            weight = row(&bar, signal.address, t)
            tape[i], weight[0] = weight[0], 0
            if seen:
                slopes = form.family.surprise_slopes(&form.rule, &at, gain_of(signal, theta))
                total = Slopes(total.e + tape[i] * slopes.e, total.a + tape[i] * slopes.a)
        if form.rule.varying:
            weight = row(&bar, form.dispersion_score, t)
            if seen:
                jet = form.family.dispersion_score_jet(&form.rule, &at)
                total = Slopes(total.e + weight[0] * jet.e, total.a + weight[0] * jet.a)
            tape[form.n_signals], weight[0] = weight[0], 0
            row(&bar, form.log_dispersion, t)[0] += total.a
        row(&bar, form.predictor, t)[0] += total.e
        tape = _undo(form.predict, &bar, t, tape)
    return tape


# The state of the forward pass. Its matrices have a row and a column for each wanted slot.
cdef struct Pass:
    Block values, slopes
    Py_ssize_t m, waiting
    const Py_ssize_t* place
    const double* tape
    double* gradient
    double* hessian
    double* metric
    double* cross  # enters the Hessian together with its transpose
    double* rows   # whose outer products are still to be added, with these weights:
    double[OUTER_ROWS] bends, informations


# The derivative of what a family takes in: a state's row, or a slot's place, or neither.
cdef struct Input:
    const double* row
    Py_ssize_t place


cdef inline void _add(double* target, double scale, Input source, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t j
    if source.row:
        for j in range(m):
            target[j] += scale * source.row[j]
    elif source.place >= 0:
        target[source.place] += scale


cdef inline void _pair(Pass* p, double scale, Input first, Input second) noexcept nogil:
    """Add scale * (first second' + second first') to the Hessian."""
    cdef Py_ssize_t i
    if not first.row:
        if first.place >= 0:
            _add(p.cross + first.place * p.m, scale, second, p.m)
        return
    for i in range(p.m):
        if first.row[i] != 0:
            _add(p.cross + i * p.m, scale * first.row[i], second, p.m)


cdef void _flush(Pass* p) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(p.waiting, OUTER_ROWS):
        p.bends[i] = p.informations[i] = 0
    add_outer(p.hessian, p.rows, p.bends, p.m)
    add_outer(p.metric, p.rows, p.informations, p.m)
    p.waiting = 0


cdef inline void _square(Pass* p, double bend, double information, Input source) noexcept nogil:
    """Add multiples of source source' to the Hessian and to the metric."""
    if source.row:
        memcpy(p.rows + p.waiting * p.m, source.row, p.m * sizeof(double))
        p.bends[p.waiting], p.informations[p.waiting] = bend, information
        p.waiting += 1
        if p.waiting == OUTER_ROWS:
            _flush(p)
    elif source.place >= 0:
        p.hessian[source.place * (p.m + 1)] += bend
        p.metric[source.place * (p.m + 1)] += information


cdef inline void _run(Terms terms, Pass* p, Py_ssize_t t, bint taped) noexcept nogil:
    """Run terms on the values and on their derivatives, adding what their own parameters do."""
    cdef const Term* term
    cdef double* target
    cdef double source
    cdef Py_ssize_t i, j
    for i in range(terms.size):
        term = terms.first + i
        if t < term.since:
            continue
        source = row(&p.values, term.source, t - term.lag)[0]
        if taped and _is_product(term):
            _pair(p, p.tape[0], Input(NULL, p.place[term.slot]),
                  Input(row(&p.slopes, term.source, t - term.lag), -1))
            p.tape += 1
        apply(term, &p.values, t)
        if term.replaces or term.source.base != ONE:
            apply(term, &p.slopes, t)
        target = row(&p.slopes, term.target, t)
        for j in range(term.count if term.slot >= 0 else 0):
            if p.place[term.slot + j] >= 0:
                target[p.place[term.slot + j]] += (
                    p.values.x[term.column + j] if term.column >= 0 else source)


cdef inline void _chain(double* target, Jet jet, const Input* inputs, Py_ssize_t m) noexcept nogil:
    """Add the gradient of a function of the predictor, the dispersion and the shape."""
    _add(target, jet.e, inputs[0], m)
    _add(target, jet.a, inputs[1], m)
    _add(target, jet.p, inputs[2], m)


cdef inline void _chained(double* target, Jet jet, const Input* inputs,
                          Py_ssize_t m) noexcept nogil:
    """Write that gradient over what was there."""
    cdef Py_ssize_t j
    for j in range(m):
        target[j] = jet.e * inputs[0].row[j]
    _add(target, jet.a, inputs[1], m)
    _add(target, jet.p, inputs[2], m)


cdef inline void _observe(const Form* form, const Rule* rule, Pass* p, Py_ssize_t t,
                          const Point* at, double weight, double* score) noexcept nogil:
    """Take in one count. `score`, unless NULL, gets the gradient of its log-density."""
    cdef Input[3] inputs = [
        Input(row(&p.slopes, form.predictor, t), -1), Input(NULL, p.place[form.k - 2]),
        Input(NULL, p.place[form.k - 1])]
    cdef Jet density = form.family.density_jet(rule, at), total = scaled(weight, density), jet
    cdef Slopes metric = form.family.metric(rule, at)
    cdef const Signal* signal
    cdef Surprise surprise
    cdef Input gain
    cdef double* target
    cdef Py_ssize_t i
    if rule.varying:
        inputs[1].row = row(&p.slopes, form.log_dispersion, t)
    _chain(p.gradient, total, inputs, p.m)
    if score:
        _chain(score, density, inputs, p.m)
    for i in range(form.n_signals):
        signal = form.signals + i
        surprise = form.family.surprise_jet(rule, at, gain_of(signal, p.values.theta))
        total = plus(total, p.tape[i], surprise.size)
        row(&p.values, signal.address, t)[0] = surprise.size.v
        target = row(&p.slopes, signal.address, t)
        _chained(target, surprise.size, inputs, p.m)
        if signal.gain >= 0 and p.place[signal.gain] >= 0:
            gain = Input(NULL, p.place[signal.gain])
            target[gain.place] += surprise.by_gain.v
            _chain(p.cross + gain.place * p.m, scaled(p.tape[i], surprise.by_gain), inputs, p.m)
            _square(p, p.tape[i] * surprise.by_gain_twice, 0, gain)
    if rule.varying:
        jet = form.family.dispersion_score_jet(rule, at)
        total = plus(total, p.tape[form.n_signals], jet)
        row(&p.values, form.dispersion_score, t)[0] = jet.v
        _chained(row(&p.slopes, form.dispersion_score, t), jet, inputs, p.m)
    _square(p, total.ee, weight * metric.e, inputs[0])
    _square(p, total.aa, weight * metric.a, inputs[1])
    _square(p, total.pp, weight * min(density.p * density.p, 1e6), inputs[2])
    _pair(p, total.ea, inputs[1], inputs[0])
    _pair(p, total.ep, inputs[2], inputs[0])
    _pair(p, total.ap, inputs[2], inputs[1])


cdef void _general(const Spec* spec, const double* theta, const Trace* trace,
                   Derivatives* out) noexcept nogil:
    cdef const Form* form = &spec.form
    cdef Py_ssize_t k = spec.k, m = out.m, t, i, j, a, b
    cdef Rule rule = form.rule
    cdef Point at
    cdef Pass p
    rule.complete |= out.scores != NULL
    p.m, p.place, p.waiting, p.gradient = m, out.place, 0, out.scratch + 2 * k
    p.hessian, p.metric = p.gradient + m, p.gradient + m + m * m
    p.cross, p.rows = p.metric + m * m, p.metric + 2 * m * m
    p.values = single(p.rows + OUTER_ROWS * m, theta, spec.x)
    p.slopes = Block(p.values.values + form.registers, m, m, theta, 0, spec.x, 0)
    p.tape = _backward(spec, theta, trace, p.values.values,
                       p.slopes.values + m * form.registers + spec.n * _tape_width(form))
    memset(p.gradient, 0, (3 * m + OUTER_ROWS + 1) * m * sizeof(double))
    clear(form, &p.values, 1)
    clear(form, &p.slopes, 0)
    _run(form.start, &p, 0, False)
    for t in range(spec.n):
        p.values.x = p.slopes.x = spec.x + t * form.columns
        _run(form.predict, &p, t, True)
        if spec.y[t] == spec.y[t]:
            at = point_at(spec, theta, trace, t)
            _observe(form, &rule, &p, t, &at, spec.weight[t],
                     out.scores + t * m if out.scores else NULL)
        else:
            respond(form, &p.values, 0, t, &at, False)
            for i in range(m):
                respond(form, &p.slopes, i, t, &at, False)
        p.tape += form.n_signals + rule.varying
        if out.levels:
            _run(form.rate, &p, t, False)
            memcpy(out.levels + t * m, row(&p.slopes, form.reported, t), m * sizeof(double))
        _run(form.learn, &p, t, True)
        if t % 32 == 31:
            # The start's influence fades into subnormal numbers, on which processors crawl.
            for i in range(m, m * form.registers):
                if 0 < fabs(p.slopes.values[i]) < 1e-80:
                    p.slopes.values[i] = 0
    _flush(&p)

    for i in range(k):
        if out.place[i] < 0:
            continue
        out.gradient[i] = p.gradient[out.place[i]]
        for j in range(k):
            a, b = max(out.place[i], out.place[j]), min(out.place[i], out.place[j])
            if b >= 0:
                out.metric[i * k + j] = p.metric[a * m + b]
                out.hessian[i * k + j] = (
                    p.hessian[a * m + b] + p.cross[a * m + b] + p.cross[b * m + a])


cdef void differentiate(const Spec* spec, const double* theta, const Trace* trace,
                        Derivatives* out) noexcept nogil:
    """Fill `out`, given the whole `trace` of a finite pass at theta."""
    cdef Py_ssize_t k = spec.k, at_a = k - 2
    cdef Jet rest
    memset(out.gradient, 0, (k + 2 * k * k) * sizeof(double))
    if first_order.differentiates(spec, trace, out.m) and not out.scores:
        first_order.differentiate(
            spec, theta, trace, out.scratch, out.gradient, out.hessian, out.metric)
    else:
        _general(spec, theta, trace, out)
    if out.place[at_a] >= 0 and not out.scores:
        rest = spec.form.family.count_terms_jet(
            spec.values, spec.value_weights, spec.n_values, theta[at_a])
        out.gradient[at_a] += rest.a
        out.hessian[at_a * k + at_a] += rest.aa
