"""Whether cases have been growing or falling at one pace, rather than at one that fades.

Each window of the latest weeks weighs two accounts of its log counts: a straight line, and a weekly
growth that keeps a share of the one before. With an inverse-gamma prior on the variance of each
account's errors, their Bayes factor has a closed form.
"""

import numpy as np

from libc.math cimport exp, fabs, isnan, log

SURVIVAL = 0.8  # the chance that a steady pace lasts another week
FALLING = 2. / 3  # a week at under this share of the one before starts a collapse

cdef Py_ssize_t LONGEST = 12  # weeks in a window
cdef double FADE = 0.7
cdef double LINE_ERROR = 0.04, FADE_ERROR = 0.12  # prior standard deviations, without Poisson noise
cdef double PRIOR_WEEKS = 1  # what those priors count for
cdef double TEMPER = 0.8  # the power of a Bayes factor, since neither account is exact
cdef double ODDS = 0.015  # for each window
cdef double YOUNG = 4  # more for each week that a window lacks, if it holds the whole series
cdef double HANDFUL = 10  # cases a week, among which any trend is more likely to be chance
cdef double COLLAPSE = 0.8  # the chance that a collapse goes on


# A week with a count. Its growth is that of the log per week, since the last such week.
cdef struct Known:
    double week, count, log, growth


cdef struct Verdict:
    double chance, pace


cdef Verdict by_windows(const Known* now, Py_ssize_t earlier) noexcept:
    """Weigh the windows that end `now`, after so many `earlier` known weeks."""
    cdef double st = 0, sy = 0, stt = 0, sty = 0, syy = 0, poisson = 0, off_fade = 0
    cdef double t, y, n, spread, slope, off_line, line, fade, evidence, odds, total = 0, pace = 0
    cdef Py_ssize_t lag
    for lag in range(min(earlier + 1, LONGEST)):
        t, y, n = now[-lag].week - now.week, now[-lag].log - now.log, lag + 1
        st, sy, stt, sty, syy = st + t, sy + y, stt + t * t, sty + t * y, syy + y * y
        poisson += 1 / now[-lag].count
        if lag < 2:
            continue
        spread = stt - st * st / n
        slope = (sty - st * sy / n) / spread
        off_line = max(syy - sy * sy / n - slope * slope * spread, 0)
        off_fade += (now[2 - lag].growth - FADE * now[1 - lag].growth) ** 2
        # An error of the fading account holds the Poisson noise of three weeks.
        line = PRIOR_WEEKS * (LINE_ERROR * LINE_ERROR + poisson / n)
        fade = PRIOR_WEEKS * (FADE_ERROR * FADE_ERROR + 3 * poisson / n)
        evidence = (n - 2 + PRIOR_WEEKS) * log((fade + off_fade) / (line + off_line))
        evidence += PRIOR_WEEKS * log(line / fade) - log(n * spread)
        odds = ODDS * (1 + YOUNG * (LONGEST - n) * (lag == earlier)) * exp(TEMPER * evidence / 2)
        total, pace = total + odds, pace + odds * slope
    return Verdict(total / (1 + total), pace / max(total, 1e-300))


cdef Verdict judged(const Known* now, Py_ssize_t earlier, double falling) noexcept:
    cdef Verdict found = by_windows(now, earlier)
    cdef const Known* last = now - min(earlier, 1)
    cdef double recent = (now.count + last.count + now[-min(earlier, 2)].count) / 3
    if earlier == 1 and fabs(now.growth) < log(10):  # two weeks have a pace, but no evidence
        found = Verdict(0.5, now.growth)
    found.chance *= recent / (recent + HANDFUL)
    # A fall that gathers pace lies on no line, but it is not fading either. Small counts can
    # meet the limit exactly, where rounding must not decide.
    if last.growth < log(falling) - 1e-9 and now.growth < min(1.5 * last.growth, -1):
        return Verdict(max(found.chance, COLLAPSE), now.growth + (now.growth - last.growth) / 2)
    return found


def steady_growth(const double[:] full):
    """Return, by week, the probability that growth is steady, and its pace in log per week.

    Each rests on the counts up to that week alone. The first count must be known.
    """
    chances, paces = np.empty((2, full.shape[0]))
    cdef double[::1] chance = chances, pace = paces, room = np.zeros(4 * full.shape[0])
    cdef Known* now = <Known*>&room[0]
    cdef double survival = SURVIVAL, falling = FALLING
    cdef Verdict found = Verdict(0, 0)
    cdef Py_ssize_t w, earlier = 0
    for w in range(full.shape[0]):
        if isnan(full[w]):
            found.chance *= survival
        else:
            now[0] = Known(w, full[w] + 0.5, log(full[w] + 0.5), 0)
            if earlier:
                now.growth = (now.log - (now - 1).log) / (now.week - (now - 1).week)
            found, now, earlier = judged(now, earlier, falling), now + 1, earlier + 1
        chance[w], pace[w] = found.chance, found.pace
    return chances, paces
