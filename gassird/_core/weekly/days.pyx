"""Decide which days had a report, and cut the backlogs out of the reports."""

import numpy as np

from libc.math cimport ceil, isnan, pow, sqrt

from gassird._core.weekly.common cimport IMPLAUSIBLE, STEP_DOWN, TAPER, total

cdef double STRAY = 0.02  # of a usual day
cdef double SPIKE = 2.5, TWIN_SPIKE = 5  # times the reports around it
cdef Py_ssize_t LONGEST_PAUSE = 28

LEAST_SPIKE = SPIKE


cdef enum:
    POSITIVE, SILENT, LOST, STOPPED, NEGATIVE, CUT, PAUSED, MASKS  # as in robust.reports.Days
    BACK = 22  # days before a report that may be compared with it
    AROUND = 8  # days on each side that always are


cdef void find_reports(const double[::1] counts, unsigned char* positive, bint tails) noexcept:
    """Mark the reports above 0. A stray case between two of them is no report, but the small counts
    that a series has come down to step by step are, if it may have `tails`."""
    cdef const double* y = &counts[0]
    cdef double one, two, three, last = 0
    cdef Py_ssize_t t
    for t in range(counts.shape[0]):
        one, two, three = total(y, t - 7, t), total(y, t - 14, t - 7), total(y, t - 21, t - 14)
        positive[t] = (y[t] > STRAY * min(max(one, min(two, three)), max(two, three)) / 7
                       or tails and y[t] > 0 and y[t] >= STEP_DOWN * last)
        if positive[t]:
            last = y[t]


cdef struct Leaders:
    double first, second


cdef inline Leaders leaders(const double* rates, Py_ssize_t size) noexcept:
    """The two highest of some rates."""
    cdef Leaders top = Leaders(0, 0)
    cdef Py_ssize_t t
    for t in range(size):
        top = Leaders(max(top.first, rates[t]), max(top.second, min(top.first, rates[t])))
    return top


cdef inline double highest(const double* rates) noexcept:
    return leaders(rates, AROUND).first


cdef inline bint dwarfs(double count, double usual, double factor) noexcept:
    return count > factor * usual + 5 * sqrt(usual) + 10


cdef double usual_report(double count, const double* rates, Py_ssize_t gap, double span,
                         bint has_past) noexcept:
    """Return the size of the reports around one that ends a `gap` of days, and covers `span` of
    them. `rates` are counts per day, from the gap's first day on."""
    cdef const double* later = rates + gap
    cdef double before = highest(rates - AROUND), second
    # Fast growth is no spike, even in the last report, which has nothing after it.
    cdef double pace = max((before + 1) / (highest(rates - AROUND - 7) + 1), 1)
    cdef double usual = max(before * pow(pace, min(gap, 7) / 7.), highest(later)) * span
    cdef double least = min(before, highest(rates - 2 * AROUND)) * span
    cdef Leaders old, new
    if not (has_past and min(count, usual) > TWIN_SPIKE * least + 10):
        return usual
    # Two backlogs hide each other, so ask the second-highest neighbour too. Three weeks back are
    # searched, so that a weekday that is always high has its like.
    pace = ((leaders(rates - AROUND, AROUND).second + 1)
            / (leaders(rates - AROUND - 7, AROUND).second + 1))
    pace = pow(max(pace, 1), min(gap + 1, 7) / 7.)
    old, new = leaders(rates - BACK, BACK), leaders(later, AROUND)
    second = max(min(old.first * pace, new.first), old.second * pace, new.second) * span
    return second if dwarfs(min(count, usual), second, TWIN_SPIKE) else usual


cdef cut_spikes(double[::1] counts, unsigned char[:, ::1] masks):
    """Cut each report that dwarfs those on both sides down to them."""
    cdef Py_ssize_t n = counts.shape[0], t, day, last = -1, first = n
    cdef double[::1] padded = np.zeros(BACK + n + AROUND), spans = np.zeros(n)
    cdef double* rates = &padded[BACK]
    cdef double span = 0, usual
    for t in range(n):
        span += not masks[<int>LOST, t]
        if masks[<int>POSITIVE, t]:
            for day in range(last + 1, t + 1):
                rates[day] = counts[t] / span
            spans[t], span, last, first = span, 0, t, min(first, t)
    last = first
    for t in range(first + 1, n):
        if masks[<int>POSITIVE, t]:
            usual = usual_report(counts[t], rates + last + 1, t - last, spans[t], t >= first + 14)
            if dwarfs(counts[t], usual, SPIKE):
                masks[<int>CUT, t], counts[t] = True, ceil(max(usual, 10))
            last = t


cdef double after_decline(double usual, const double* counts, const unsigned char* positive,
                          Py_ssize_t stop) noexcept:
    """Lower the usual day if the reports before `stop` have tapered off."""
    cdef double week = total(counts, stop - 7, stop) / max(min(stop, 7), 1), latest = 0, level, fall
    cdef Py_ssize_t seen = 0
    while stop > 0 and seen < 3:
        stop -= 1
        latest, seen = latest + counts[stop] * positive[stop], seen + positive[stop]
    level = min(week, latest / max(seen, 1))
    fall = level / max(usual, week, 1e-9)
    return level * fall if fall < TAPER else usual


cdef void find_pauses(const double[::1] counts, const double[:] published,
                      unsigned char[:, ::1] masks, bint tails) noexcept:
    """Read each implausible run of zeros as a pause in the reports, or else as their end."""
    cdef Py_ssize_t n = counts.shape[0], first = 0, stop, t
    cdef double usual
    cdef bint resumed
    for stop in range(n + 1):
        if stop < n and not masks[<int>POSITIVE, stop]:
            continue
        if stop > first:
            usual = total(&counts[0], first - 14, first) / max(min(first, 14), 7)
            resumed = stop < n and counts[stop] > max(usual, IMPLAUSIBLE)
            if tails and not resumed:
                usual = after_decline(usual, &counts[0], &masks[<int>POSITIVE, 0], first)
            if min(stop - first, 7) * usual > IMPLAUSIBLE:
                for t in range(first, stop):
                    masks[<int>(PAUSED if resumed or stop - first <= LONGEST_PAUSE else STOPPED),
                          t] = published[t] >= 0
        first = stop + 1


def read(const double[:] published, const unsigned char[:] deferred,
         const unsigned char[:] no_report, bint tails):
    """Return the fields of `Days`.

    The next report covers a NaN that is `deferred`. A 0 on a day of `no_report`, which another
    series has shown, is part of that pause. With `tails`, a series may decline to nothing.
    """
    cdef Py_ssize_t n = published.shape[0], t
    assert deferred.shape[0] == no_report.shape[0] == n > 0
    uncut, found = np.fmax(published, 0), np.zeros((MASKS, n), bool)
    cut = uncut.copy()
    cdef double[::1] counts = cut
    cdef unsigned char[:, ::1] masks = found
    cdef unsigned char* positive = &masks[<int>POSITIVE, 0]
    find_reports(counts, positive, tails)
    for t in range(n):
        masks[<int>NEGATIVE, t] = published[t] < 0
        # A correction hides the day's count. Between weekly reports there was none to hide.
        masks[<int>LOST, t] = (isnan(published[t]) and not deferred[t]
                               or published[t] < 0 and (t == 0 or positive[t - 1]))
    cut_spikes(counts, masks)
    find_pauses(counts, published, masks, tails)
    for t in range(n):
        if no_report[t] and published[t] >= 0 and not positive[t]:
            masks[<int>PAUSED, t], masks[<int>STOPPED, t] = True, False
        masks[<int>SILENT, t] = (masks[<int>PAUSED, t] or deferred[t]
                                 or published[t] < 0 and not masks[<int>LOST, t])
    return cut, *found, uncut
