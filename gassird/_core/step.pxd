# The step of the filter, for values, derivatives and simulation alike.
#
# The states of an equation lie in numbered registers. Its components describe their step as terms,
# each of which adds a multiple of one register to another (see gassird.components.layout). One step
#   1. runs the terms of `predict`, which give the predictor,
#   2. lets the family `locate` the count's distribution and `respond` with its surprises, and
#   3. runs the terms of `learn`.
# The terms are linear in the registers, so the same code moves a row of paths, of series or of
# derivatives.

from libc.math cimport exp

from gassird._core.families.family cimport LOGIT, Family, Point, Rule, place


cdef enum:
    ONE = 0  # the register that holds the constant
    MAX_LOG_DISPERSION = 30


# A state with a past takes a ring of registers, and the date picks one of them through the mask.
cdef struct Address:
    Py_ssize_t base, mask


# target += coefficient * source, `lag` steps ago; or target = that, if it `replaces`. It acts from
# step `since` on. The coefficient is theta[slot], or scale * x[column], or the product of `count`
# slots with as many columns. A slot or a column of -1 is absent.
cdef struct Term:
    Address target, source
    Py_ssize_t lag, slot, column, count, since, replaces
    double scale


cdef struct Terms:
    const Term* first
    Py_ssize_t size


# Where a surprise goes. `gain` is the slot of the conjugate update's coefficient, or -1.
cdef struct Signal:
    Address address
    Py_ssize_t gain


# An equation without its data. Theta has k slots, of which the last two are the family's dispersion
# and shape. x has `columns` columns, of which the last holds any trials.
cdef struct Form:
    const Family* family
    Rule rule
    Py_ssize_t k, columns, registers, n_signals
    # `rate` fills the reported rate, and `report` the reported states. Neither affects the filter.
    Terms start, predict, learn, rate, report
    const Signal* signals
    Address level, predictor, reported, log_dispersion, dispersion_score
    Py_ssize_t level_depth
    bint reacts  # whether any state follows the surprises
    double[2] lowest, highest  # the family's two parameters lie from the first to below the second


# `width` columns of registers, in rows that lie `pitch` apart. Column i reads its parameters at
# theta + i * theta_pitch and its regressors at x + i * x_pitch; a pitch of 0 shares them.
cdef struct Block:
    double* values
    Py_ssize_t pitch, width
    const double* theta
    Py_ssize_t theta_pitch
    const double* x
    Py_ssize_t x_pitch


cdef inline double dot(const double* a, const double* b, Py_ssize_t start,
                       Py_ssize_t stop) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(start, stop):
        total += a[i] * b[i]
    return total


cdef inline Block single(double* values, const double* theta, const double* x) noexcept nogil:
    """A block of one column."""
    return Block(values, 1, 1, theta, 0, x, 0)


cdef inline double* row(const Block* block, Address address, Py_ssize_t t) noexcept nogil:
    return block.values + (address.base + (t & address.mask)) * block.pitch


cdef inline double coefficient(const Term* term, const double* theta,
                               const double* x) noexcept nogil:
    if term.column < 0:
        return theta[term.slot] if term.slot >= 0 else term.scale
    if term.slot < 0:
        return term.scale * x[term.column]
    return dot(theta + term.slot, x + term.column, 0, term.count)


cdef inline void add_regression(const Term* term, const Block* block, const double* source,
                                double* target) noexcept nogil:
    """Apply shared coefficients to each column's own regressors, in loops that are long."""
    cdef const double* x = block.x + term.column
    cdef Py_ssize_t i, j
    cdef double c
    for j in range(term.count):
        c = block.theta[term.slot + j]
        for i in range(block.width):
            target[i] += c * x[i * block.x_pitch + j] * source[i]


cdef inline void apply(const Term* term, const Block* block, Py_ssize_t t) noexcept nogil:
    cdef double* target = row(block, term.target, t)
    cdef const double* source = row(block, term.source, t - term.lag)
    cdef Py_ssize_t i
    cdef double c
    if t < term.since:
        return
    if block.x_pitch and term.count > 1 and not (block.theta_pitch or term.replaces):
        add_regression(term, block, source, target)
        return
    if block.theta_pitch and term.slot >= 0 or block.x_pitch and term.column >= 0:
        for i in range(block.width):
            c = coefficient(term, block.theta + i * block.theta_pitch, block.x + i * block.x_pitch)
            target[i] = c * source[i] if term.replaces else target[i] + c * source[i]
        return
    c = coefficient(term, block.theta, block.x)
    if term.replaces:
        for i in range(block.width):
            target[i] = c * source[i]
    elif c != 0:
        for i in range(block.width):
            target[i] += c * source[i]


cdef inline void run(Terms terms, const Block* block, Py_ssize_t t) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(terms.size):
        apply(terms.first + i, block, t)


cdef inline void clear(const Form* form, const Block* block, double one) noexcept nogil:
    """Empty the registers. The constant is 1 among values, and 0 among derivatives."""
    cdef Py_ssize_t register, i
    for register in range(form.registers):
        for i in range(block.width):
            block.values[register * block.pitch + i] = one if register == ONE else 0


cdef inline void begin(const Form* form, const Block* block) noexcept nogil:
    """Put the states where they stand before the first date."""
    clear(form, block, 1)
    run(form.start, block, 0)


cdef inline bint in_domain(const Form* form, const double* theta) noexcept nogil:
    return (form.lowest[0] <= theta[form.k - 2] < form.highest[0]
            and form.lowest[1] <= theta[form.k - 1] < form.highest[1])


cdef inline void describe(const Form* form, const double* theta, const double* x,
                          Point* at) noexcept nogil:
    """Give a point what does not depend on the states."""
    at.dispersion, at.shape = theta[form.k - 2], theta[form.k - 1]
    at.success = at.failure = 0
    at.trials = x[form.columns - 1] if form.rule.link == LOGIT else 0


cdef inline bint locate(const Form* form, const Block* block, Py_ssize_t i, Py_ssize_t t,
                        double offset, Point* at) noexcept nogil:
    """Give a point the distribution of column i, after `predict`. Return whether it is in range."""
    cdef double log_dispersion = 0
    describe(form, block.theta + i * block.theta_pitch, block.x + i * block.x_pitch, at)
    if form.rule.varying:
        log_dispersion = row(block, form.log_dispersion, t)[i]
        at.dispersion = exp(min(log_dispersion, <double>MAX_LOG_DISPERSION))
    return (place(at, form.rule.link, row(block, form.predictor, t)[i], offset)
            and log_dispersion <= MAX_LOG_DISPERSION)


cdef inline double gain_of(const Signal* signal, const double* theta) noexcept nogil:
    return theta[signal.gain] if signal.gain >= 0 else 0


cdef inline void respond(const Form* form, const Block* block, Py_ssize_t i, Py_ssize_t t,
                         const Point* at, bint seen) noexcept nogil:
    """Write the surprises of column i. They are 0 unless its count is `seen`."""
    cdef const double* theta = block.theta + i * block.theta_pitch
    cdef Py_ssize_t j
    for j in range(form.n_signals):
        row(block, form.signals[j].address, t)[i] = (
            form.family.surprise(&form.rule, at, gain_of(form.signals + j, theta)) if seen else 0)
    if form.rule.varying:
        row(block, form.dispersion_score, t)[i] = (
            form.family.dispersion_score(&form.rule, at) if seen else 0)
