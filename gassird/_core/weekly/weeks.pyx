"""Add up the days of a series by week, and say how much of each week their reports cover."""

import numpy as np

from libc.math cimport NAN, exp, isnan, log, sqrt

from gassird._core.weekly.common cimport IMPLAUSIBLE, STEP_DOWN, TAPER, total

cdef double OUTLIER = 4  # times its neighbours, or that many times less
cdef double WIDEST_SURPRISE = 0.7

MAX_SURPRISE = WIDEST_SURPRISE


cdef enum:
    FEWEST_DAYS = 3  # that the reports of a usable week cover
    LATE_DAYS = 3
    PATTERN = 4  # weeks that show how a week's count is spread over its days


cdef struct Growth:
    double rate, trust


cdef inline Py_ssize_t marked(const unsigned char* mask, Py_ssize_t first,
                              Py_ssize_t stop) noexcept:
    cdef Py_ssize_t t, found = 0
    for t in range(first, stop):
        found += mask[t]
    return found


cdef inline Py_ssize_t latest(const unsigned char* mask, bint value, Py_ssize_t first,
                              Py_ssize_t stop, Py_ssize_t otherwise) noexcept:
    """The last day from `first` to before `stop` on which the mask has this value."""
    cdef Py_ssize_t day
    for day in range(stop - 1, first - 1, -1):
        if mask[day] == value:
            return day
    return otherwise


cdef class _Weeks:
    """A series' days, and its weeks. Week w has the seven days from `first` + 7 w on."""

    cdef const double[::1] y, uncut
    cdef const unsigned char[::1] positive, silent, lost, ended
    cdef Py_ssize_t first, size
    cdef double[::1] counts, covered, coverage, observed, full, momentum
    cdef unsigned char[::1] usable, stopped

    def __cinit__(self, days, Py_ssize_t first):
        self.y, self.uncut, self.positive = days.counts, days.uncut, days.positive
        self.silent, self.lost, self.ended = days.silent, days.lost, days.stopped
        self.first, self.size = first, (self.y.shape[0] - first) // 7
        assert 0 <= first and self.size > 0 and len(set(map(len, days))) == 1
        self.counts, self.covered, self.coverage, self.observed, self.full, self.momentum = (
            np.zeros((6, self.size)))
        self.usable, self.stopped = np.zeros((2, self.size), bool)

    cdef inline Py_ssize_t end(self, Py_ssize_t week) noexcept:
        return self.first + 7 * week + 6

    cdef void add_up(self) noexcept:
        """A week stands for the days from the last report of the week before to its own last."""
        cdef Py_ssize_t w, start, before, earlier, previous = -1
        cdef Py_ssize_t report = latest(&self.silent[0], False, 0, self.first, -1)
        cdef Py_ssize_t case = latest(&self.positive[0], True, 0, self.first, -1)
        cdef double days, usual
        for w in range(self.size):
            start, before, earlier = self.end(w) - 6, report, case
            report = latest(&self.silent[0], False, start, start + 7, before)
            case = latest(&self.positive[0], True, start, start + 7, earlier)
            self.counts[w] = total(&self.y[0], start, start + 7)
            self.stopped[w] = self.ended[start + 6] and case < start
            days = report - before - marked(&self.lost[0], before + 1, report + 1)
            if case - earlier == 7 and not marked(&self.lost[0], start, start + 7):
                days = 7
            # After a week or more without a report, the backlog may or may not have been published.
            if days >= 14 and previous >= 0:
                usual = self.counts[previous] * 7 / self.covered[previous]
                days = 7 if self.counts[w] < usual * sqrt(days / 7) else days
            self.covered[w], self.usable[w] = days, days >= FEWEST_DAYS
            self.coverage[w], self.observed[w] = 1, NAN
            if self.usable[w]:
                self.coverage[w], previous = days / 7, w
                self.observed[w] = total(&self.uncut[0], start, start + 7)

    cdef void cover_start(self) noexcept:
        """Lower the coverage of a week in which reporting began at a full flow of cases."""
        cdef const double* y = &self.y[0]
        cdef Py_ssize_t day = 0, w, stop
        cdef double share
        while day < self.y.shape[0] and not self.positive[day]:
            day += 1
        w = max(day - self.first, 0) // 7
        stop = self.end(w) + 1
        if not (w + 1 < self.size and day > stop - 7
                and self.coverage[w] == self.coverage[w + 1] == 1):
            return
        share = (total(y, day + 7, stop + 7) + 1) / (total(y, stop, stop + 7) + 1)
        if total(y, day, stop) * (1 / share - 1) > IMPLAUSIBLE and share > STEP_DOWN:
            self.coverage[w] = share

    cdef Growth growth(self, Py_ssize_t end, Py_ssize_t span) noexcept:
        """The log growth of the `span` days up to `end` over a week before, and the trust in it."""
        cdef double new = 0, old = 0
        cdef Py_ssize_t back, now, then
        cdef bint alike = True
        for back in range(span + 1):
            now = max(end - back, 0)
            then = max(now - 7, 0)
            alike &= (self.silent[now] == self.silent[then]
                      and not (self.lost[now] or self.lost[then]))
            if back < span:
                new, old = new + self.y[now], old + self.y[then]
        return Growth(log((new + 1) / (old + 1)),
                      (alike and new > 0 and old > 0) * (new + old) / (new + old + 50))

    cdef double fall(self, Py_ssize_t w) noexcept:
        """The share of a week that the next may fall to, given its growth and its last days."""
        cdef Py_ssize_t stop = self.end(w) + 1, start = stop - LATE_DAYS
        cdef Growth late = self.growth(stop - 1, LATE_DAYS)
        cdef double tail = total(&self.y[0], start, stop) / LATE_DAYS * 7 / max(self.counts[w], 1)
        cdef bint tapered = tail < TAPER / 2 and not (
            marked(&self.silent[0], start, stop) or marked(&self.lost[0], start, stop))
        return min(exp(min(late.rate * late.trust, self.growth(stop - 1, 7).rate)),
                   tail * tail if tapered else 1)

    cdef void drop_outliers(self, bint tails) noexcept:
        """Drop the weeks far below the two before and any after, or far above both neighbours."""
        cdef Py_ssize_t w, after, previous = -1
        cdef double earlier = 0, before = 0, now, low, high
        cdef double whole = total(&self.counts[0], 0, self.size)
        for w in range(self.size):
            self.full[w] = self.counts[w] / self.coverage[w] if self.usable[w] else NAN
        for w in range(self.size):
            now, after = self.full[w], w + 1
            if isnan(now):
                continue
            while after < self.size and isnan(self.full[after]):
                after += 1
            low, high = min(earlier, before), NAN
            if after < self.size:
                low, high = min(low, self.full[after]), max(before, self.full[after])
            elif tails and previous >= 0:  # no week follows to confirm a decline
                low = min(low, before * self.fall(previous))
            if previous >= 0 and not self.stopped[w] and (
                    now < low / OUTLIER - sqrt(low) or now > OUTLIER * (high + 10)):
                # A week that holds most of the cases, over many days, is the outbreak.
                self.usable[w] = tails and now > whole / 2 and marked(
                    &self.positive[0], self.end(w) - 6, self.end(w) + 1) > 3
            earlier, before, previous = before, now, w

    cdef inline bint is_whole(self, Py_ssize_t w) noexcept:
        return w >= 0 and self.usable[w] and self.covered[w] == 7

    cdef double known_share(self) noexcept:
        """The part of a week's count that usually falls on the days known after the last week."""
        cdef Py_ssize_t start = self.end(self.size - 1) + 1, w = self.size - 1, found = 0, day
        cdef Py_ssize_t last = latest(&self.silent[0], False, start, self.y.shape[0], -1)
        cdef double[7] pattern = [1, 1, 1, 1, 1, 1, 1]
        cdef double known = 0
        if last < start or not self.is_whole(w):
            return 0
        while w >= 0 and found < PATTERN:
            for day in range(7 * self.is_whole(w)):
                pattern[day] += self.y[self.end(w) - 6 + day]
            w, found = w - 1, found + self.is_whole(w)
        for day in range(last + 1 - start):
            known += pattern[day] * (not self.lost[start + day])
        return known / total(pattern, 0, 7)


def by_week(days, Py_ssize_t first, bint first_form):
    """Return the fields of `Weekly`, for all the whole weeks of `Days` from position `first` on.

    The model's `first_form` expects no decline, and takes no share of a week as known.
    """
    cdef _Weeks weeks = _Weeks(days, first)
    cdef Py_ssize_t w, last = weeks.size - 1, n = weeks.y.shape[0], ahead = n - 1 - weeks.end(last)
    cdef double known = total(&weeks.y[0], n - ahead, n), surprise
    cdef Growth late, lead = Growth(0, 0)
    weeks.add_up()
    if not first_form:
        weeks.cover_start()
    weeks.drop_outliers(not first_form)
    for w in range(weeks.size):
        if weeks.is_whole(w) and weeks.is_whole(w - 1):
            late = weeks.growth(weeks.end(w), LATE_DAYS)
            surprise = late.rate - weeks.growth(weeks.end(w), 7).rate
            weeks.momentum[w] = max(min(surprise, WIDEST_SURPRISE), -WIDEST_SURPRISE) * late.trust
        if not weeks.usable[w]:
            weeks.counts[w] = NAN
    if known and weeks.is_whole(last) and weeks.is_whole(last - 1):
        lead = weeks.growth(n - 1, ahead)
    return (weeks.counts.base, weeks.coverage.base, weeks.stopped.base, weeks.momentum.base,
            weeks.observed.base, (lead.rate, lead.trust * ahead / (ahead + 2)), known,
            0.0 if first_form else weeks.known_share())
