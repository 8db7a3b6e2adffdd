"""The level of weekly cases, from which both equations of RobustSIRD get their inputs.

One update serves the weeks of the data and simulated paths. docs/reference/robust-sird.md explains
it. In Python a `Past` is a row of an array, whose columns gassird.models.robust.equations names.
"""

import numpy as np

from libc.math cimport log, log1p, pow

from gassird._core.paths cimport WIDTH, Paths, Source, Step, aim, log_row, parts, send


cdef enum:
    LAGS = 5
    FIELDS = LAGS + 6
    REGRESSORS = 3  # in each equation


cdef extern from *:
    """
    #define MEMORY 0.93      /* of the usual level, per week */
    #define LOWEST_LEVEL 0.1
    #define USUAL_AR 0.56    /* of growth */
    #define BY_RECENT 0.3    /* the usual slopes of deaths on their three regressors */
    #define BY_EARLIER 0.45
    #define BY_USUAL (-0.45)
    """
    const double MEMORY, LOWEST_LEVEL, USUAL_AR, BY_RECENT, BY_EARLIER, BY_USUAL


PERSISTENCE = USUAL_AR
SLOPES = {"recent": BY_RECENT, "earlier": BY_EARLIER, "usual": BY_USUAL}


# What the cases up to a week say about the next.
cdef struct Past:
    double level  # of cases in a full week
    double steady  # the probability that growth goes on at one pace
    double pace  # that pace, in log per week. Times `steady`, it is the growth that is kept
    double drift  # what steady growth has added to log deaths, beyond their regressors
    double kept_before  # the growth that was kept a week earlier
    double usual  # the long moving average of the next
    double[LAGS] logs  # log(1 + level): this week's first, then earlier ones


cdef inline double earlier(const Past* past) noexcept nogil:
    return (past.logs[1] + past.logs[2] + past.logs[3] + past.logs[4]) / (LAGS - 1)


cdef inline double shortfall(const Past* past) noexcept nogil:
    """The earlier log level, less the effect of the regressors of deaths at their usual slopes."""
    return (1 - BY_EARLIER) * earlier(past) - BY_RECENT * past.logs[0] - BY_USUAL * past.usual


cdef inline double moved(double level, double count) noexcept nogil:
    """The level follows large counts at once, and averages small ones over several weeks."""
    cdef double size = level + count + 2
    return max(level + (count - level) * size / (size + 5), LOWEST_LEVEL)


cdef inline double newest_share(Py_ssize_t week) noexcept nogil:
    return (1 - MEMORY) / (1 - pow(MEMORY, week + 1))


cdef inline double unseen(Py_ssize_t week) noexcept nogil:
    """The share of the earlier levels that stand still because they lie before the first week."""
    return max(LAGS - week, 0) / (LAGS - 1.0)


cdef inline Past following(const Past* past, double level, double log_level, double steady,
                           double pace, double share, double still) noexcept nogil:
    """The next week, given its `newest_share` and the `unseen` share that stands still."""
    cdef Past new
    cdef Py_ssize_t lag
    new.level, new.logs[0], new.steady, new.pace = level, log_level, steady, pace
    for lag in range(1, LAGS):
        new.logs[lag] = past.logs[lag - 1]
    new.usual = past.usual + share * (log_level - past.usual)
    new.drift = past.drift + steady * (shortfall(&new) - shortfall(past) + pace * still)
    new.kept_before = past.steady * past.pace
    return new


cdef inline void of_cases(const Past* past, double* x) noexcept nogil:
    """Write the regressors of growth. The first, momentum, comes from days, and is 0 here.

    The height of the level above the usual one fades out among a handful of cases, and in steady
    growth. The last regressor takes out of the log rate what the kept growth has taken over.
    """
    x[0] = 0
    x[1] = (past.logs[0] - past.usual) * past.level / (past.level + 10) * (1 - past.steady)
    x[2] = USUAL_AR * (past.kept_before - past.steady * past.pace)


cdef inline void of_deaths(const Past* past, double origin, double* x) noexcept nogil:
    """Write the regressors of deaths, measured from the first log level."""
    x[0], x[1], x[2] = past.logs[0] - origin, earlier(past) - origin, past.usual - origin


cdef inline const double* from_path(const double[::1] values, Py_ssize_t first) noexcept nogil:
    if values is None:
        return NULL
    return &values[first]


cdef inline Past* first_of(const double[:, ::1] table) except NULL:
    assert table.shape[1] == FIELDS and table.shape[0]
    return <Past*>&table[0, 0]


def by_week(const double[:] full, const double[:] factors, const double[:] steady,
            const double[:] pace, stopped):
    """Return a `Past` for each week's count. After week t, a missing count is factors[t] times the
    level. A week in which reporting has `stopped` leaves the usual level as it is."""
    cdef Py_ssize_t n = full.shape[0], t
    cdef const unsigned char[:] idle = stopped
    table = np.zeros((n, FIELDS))
    cdef Past* past = first_of(table)
    cdef double level = max(full[0], LOWEST_LEVEL)
    assert factors.shape[0] == steady.shape[0] == pace.shape[0] == idle.shape[0] == n
    table[0] = log1p(level)
    past.level, past.steady, past.pace = level, steady[0], pace[0]
    past.drift, past.kept_before = steady[0] * (pace[0] * unseen(0)), 0
    for t in range(1, n):
        if full[t] == full[t]:
            level = moved(level, full[t])
        else:
            level = max(level * factors[t - 1], LOWEST_LEVEL)
        past[t] = following(past + t - 1, level, log1p(level), steady[t], pace[t],
                            0 if idle[t] else newest_share(t), unseen(t))
    return table


def regressors(table, double origin):
    """Return the regressors of growth and those of deaths, for each `Past`."""
    cdef const Past* past = first_of(table)
    cdef double[:, :, ::1] x = np.empty((2, len(table), REGRESSORS))
    cdef Py_ssize_t i
    for i in range(x.shape[1]):
        of_cases(past + i, &x[0, i, 0])
        of_deaths(past + i, origin, &x[1, i, 0])
    return np.asarray(x)


cdef void take_in(const Past* old, Py_ssize_t pitch, Past* new, Py_ssize_t n, const double* counts,
                  double coverage, Py_ssize_t week, double chance, const double* luck,
                  bint vectors) noexcept nogil:
    """Take in the counts of up to WIDTH paths. With a `pitch` of 0 they have had one past so far.

    A path keeps the pace fully if its `luck` lies below the `chance`, and else not at all. Without
    luck it takes the mean of the two.
    """
    cdef double[WIDTH] level, shifted, logs
    cdef double share = newest_share(week), still = unseen(week)
    cdef Py_ssize_t i
    for i in range(n):
        level[i] = moved(old[i * pitch].level, counts[i] / coverage)
        shifted[i] = 1 + level[i]
    log_row(vectors, n, shifted, logs)
    for i in range(n):
        new[i] = following(old + i * pitch, level[i], logs[i],
                           <double>(<int>(luck[i] < chance)) if luck else chance,
                           old[i * pitch].pace, share, still)


def after(table, const double[::1] counts, Py_ssize_t week, double chance, const double[::1] luck):
    """Return each path's `Past` after its count of a full week, which has this position."""
    cdef Py_ssize_t size = counts.shape[0], pitch = len(table) > 1, part
    result = np.empty((size, FIELDS))
    cdef const Past* old = first_of(table)
    cdef Past* new = first_of(result)
    cdef Step at
    assert len(table) in (1, size) and (luck is None or luck.shape[0] == size)
    for part in range(parts(size)):
        aim(&at, part, size)
        take_in(old + at.first * pitch, pitch, new + at.first, at.width, &counts[at.first], 1, week,
                chance, from_path(luck, at.first), False)
    return result


def advance(paths, table, Py_ssize_t week, *, const double[:, :] coverage, const double[:] chances,
            const double[::1] luck, double origin, bint drifts, const double[::1] limit,
            const double[:, :] caps, rng, double[:, :, :, ::1] out):
    """Take the steps after the first, whose `Past` is `table` and whose cases are in `out`.

    `paths` are those of cases and of any deaths. `week` is the position of the week before the
    first step. `coverage`, `caps` and `out` are by equation and step, and the `chances` of steady
    growth by step. `drifts` says whether deaths follow that growth.
    """
    cdef Py_ssize_t steps = out.shape[2], size = out.shape[3], pitch = len(table) > 1, t, part, i
    cdef Paths cases = paths[0], deaths = paths[1] if len(paths) > 1 else None
    cdef double[:, :, :] case_out = out[:, 0], death_out = out[:, out.shape[1] - 1]
    own = np.empty((size, FIELDS))
    cdef const Past* old = first_of(table)
    cdef Past* new = first_of(own)
    cdef Past* past
    cdef double[WIDTH] exposed, offset
    cdef double[WIDTH * REGRESSORS] x
    cdef Step step = Step(0, 0, &offset[0], &x[0], REGRESSORS, 0, NULL, NULL, NULL, NULL, NULL)
    cdef double shift
    cdef Source source
    assert len(paths) == out.shape[1] == coverage.shape[0] == caps.shape[0] <= 2
    assert coverage.shape[1] == caps.shape[1] == chances.shape[0] == steps
    assert len(table) in (1, size) and (luck is None or luck.shape[0] == size)
    assert limit is None or limit.shape[0] == size
    cases.require(REGRESSORS, case_out)
    if deaths is not None:
        deaths.require(REGRESSORS, death_out)

    with Source(rng, paths) as source, nogil:
        for t in range(1, steps):
            step.log_cap = log(caps[0, t])
            for part in range(parts(size)):
                aim(&step, part, size)
                send(&step, case_out, t)
                step.limit, past = from_path(limit, step.first), new + step.first
                take_in(old + step.first * pitch, pitch, past, step.width,
                        &case_out[0, t - 1, step.first], coverage[0, t - 1], week + t, chances[t],
                        from_path(luck, step.first), source.stream.vectors)
                for i in range(step.width):
                    exposed[i] = past[i].level * coverage[0, t]
                    of_cases(past + i, x + i * REGRESSORS)
                log_row(source.stream.vectors, step.width, exposed, offset)
                for i in range(step.width):
                    offset[i] += past[i].steady * past[i].pace
                cases.take(source, &step)
            old, pitch = new, 1
            if deaths is None:
                continue
            step.log_cap, shift = log(caps[1, t]), log(coverage[1, t])
            for part in range(parts(size)):
                aim(&step, part, size)
                send(&step, death_out, t)
                step.limit, past = from_path(limit, step.first), new + step.first
                for i in range(step.width):
                    offset[i] = shift + past[i].drift * drifts
                    of_deaths(past + i, origin, x + i * REGRESSORS)
                deaths.take(source, &step)
