"""Finds where the end of a series may be a real change or an artefact of reporting.

Later reports settle that for every other date. A forecast rests on the end, so `fit` warns.
"""

import math
from statistics import median

import numpy as np

from gassird._types import Array
from gassird.inputs.dates.forms import iso
from gassird.models.robust.reports import Days, Weekly

# The least factors above and below expectation that deserve a warning.
_WEEK_LIMITS = (2.0, 1.5)
_DAY_LIMITS = (2.5, 2.0)
_ERRORS = 4  # standard deviations of noise
_LAST_DAYS = 4
_MAD = 1.4826


def doubt(days: Days, week: Weekly, dates: Array, ends: Array, step: int) -> str | None:
    """Say what is most in doubt, if anything. `ends` are the weeks' positions in `dates`."""
    return (
        _stop(days, week, dates, ends)
        or _cut(days, dates, ends)
        or _dropped(days, week, dates, ends)
        or (_odd_days(days, dates) if step == 1 else None)
        or _odd_week(week, dates[ends])
    )


def _stop(days: Days, week: Weekly, dates: Array, ends: Array) -> str | None:
    last = np.flatnonzero(~np.isnan(week.counts) & ~week.stopped)
    if not len(last) or len(ends) - last[-1] <= 2:
        return None
    end = ends[last[-1]]
    date = iso(dates[end])
    state = "has too few reports" if days.positive[end + 8 :].any() else "stops"
    outlook = "are of further zeros" if week.stopped[-1] else "go on from that week"
    return (
        f"the series {state} after the week to {date}. Later rates mean little, and "
        f"forecasts {outlook}. To end the data there, use trim(end='{date}')."
    )


def _cut(days: Days, dates: Array, ends: Array) -> str | None:
    """Cuts in the last two weeks or since, unless later reports show one lone spike."""
    first = ends[-1] - 13
    cut = first + np.flatnonzero(days.spike[first:])
    if not len(cut):
        return None
    day = cut[-1]
    if len(cut) == 1 and (day <= ends[-2] or days.positive[day + 1 :].sum() >= 3):
        return None
    others = f", and so is that of {', '.join(iso(dates[d]) for d in cut[:-1])}" * (len(cut) > 1)
    return (
        f"the report of {days.uncut[day]:,.0f} on {iso(dates[day])} is read as a backlog and cut "
        f"to {days.counts[day]:,.0f}{others}. If the rise is real, the forecast is far too low. "
        "Check the source, and fit again after the next reports, which tell the two apart."
    )


def _dropped(days: Days, week: Weekly, dates: Array, ends: Array) -> str | None:
    """The last week was published, but is taken as missing."""
    last = slice(ends[-1] - 6, ends[-1] + 1)
    if not np.isnan(week.counts[-1]) or np.isnan(week.counts).all():
        return None
    # Zeros that a later report has ended were a pause.
    zeros = days.paused[last].any() and not days.positive[last.stop :].any()
    if np.isnan(week.observed[-1]) and not zeros:
        return None
    return (
        f"the week to {iso(dates[ends[-1]])}, with {days.uncut[last].sum():,.0f}, is read as not "
        "yet reported and left out. If the fall is real, the forecast is far too high. Fit again "
        f"after the next reports, or use trim(end='{iso(dates[ends[-2]])}')."
    )


def _far(count: float, low: float, high: float, noise: float, limits: tuple[float, float]) -> bool:
    """Whether a count is outside a range by more than a limit, Poisson noise and its own noise."""
    expected = min(max(count, low), high)
    limit = max(math.log(limits[1] if count < low else limits[0]), _ERRORS * noise)
    # The difference of two Poisson counts' roots has a variance of 1/2.
    beyond_chance = abs(math.sqrt(count) - math.sqrt(expected)) > _ERRORS * math.sqrt(0.5)
    return beyond_chance and abs(math.log1p(count) - math.log1p(expected)) > limit


def _odd_week(week: Weekly, dates: Array) -> str | None:
    """A jump in either of the last two weeks, or a fall in the last."""
    at = np.flatnonzero(~np.isnan(week.counts) & ~week.stopped)[-20:]
    full = week.full[at].tolist()
    bends = np.abs(np.diff(np.log1p(full), 2)).tolist()
    for i in range(max(len(at) - 2, 2), len(at)):
        earlier, before, count = full[i - 2 : i + 1]
        growth = ((before + 1) / (earlier + 1)) ** min(at[i] - at[i - 1], 3)
        low, high = before * min(growth, 1), max(before * max(growth, 1), earlier)
        noise = _MAD * median(bends[: i - 2] or [0]) / math.sqrt(3)
        if i < len(at) - 1:
            low = 0
        if at[i] >= len(dates) - 2 and _far(count, low, high, noise, _WEEK_LIMITS):
            what = f"the week to {iso(dates[at[i]])} comes to"
            return either(what, count, low if count < low else high, dates[at[i - 1]])
    return None


def _odd_days(days: Days, dates: Array) -> str | None:
    """The last reported days are far from the same weekdays before, allowing for the trend."""
    unread = days.silent | days.lost
    stop = len(unread) - int(np.argmin(unread[::-1]))
    if stop < 15 + _LAST_DAYS or len(unread) - stop >= 7:
        return None
    recent = slice(max(stop - 63, 0), stop)
    counts, unread = days.counts[recent], unread[recent]
    on_week = np.log1p(counts[7:]) - np.log1p(counts[:-7])
    changes = on_week[~unread[7:] & ~unread[:-7]][:-_LAST_DAYS].tolist() or [0]
    center = median(changes)
    noise = _MAD * median(abs(change - center) for change in changes)
    back, skipped = counts[::-1].tolist(), unread[::-1].tolist()
    for span in range(_LAST_DAYS, 0, -1):
        if skipped[: span + 1] != skipped[7 : span + 8]:
            continue
        count, one, two = (sum(back[lag : lag + span]) for lag in (0, 7, 14))
        growth = (sum(back[span : span + 7]) + 1) / (sum(back[span + 7 : span + 14]) + 1)
        # Two weeks are asked, since either may have held a holiday or a backlog.
        low = min(one, two * growth) * min(growth, 1)
        high = max(one, two * growth) * max(growth, 1)
        # Name only days that are off themselves.
        first = (back[span - 1] + 1) / (back[span + 6] + 1) / growth
        if (first < 0.75 if count < low else first > 1.33) and _far(
            count, low, high, noise, _DAY_LIMITS
        ):
            date = iso(dates[stop - 1])
            what = f"the {span} days to {date} come to" if span > 1 else f"{date} has"
            return either(what, count, one * growth, dates[stop - 1 - span])
    return None


def either(what: str, count: float, expected: float, sound_until: int) -> str:
    """Give both readings of a count that the model takes as real, and the way out."""
    change, artefact, error = (
        ("fall", "reports are still to come", "low")
        if count < expected
        else ("rise", "it is a backlog or a change of reporting", "high")
    )
    return (
        f"{what} {count:,.0f}, where about {expected:,.0f} were expected. The forecast takes that "
        f"as a real {change}. If {artefact}, the forecast is too {error}: end the data before it "
        f"with trim(end='{iso(sound_until)}')."
    )
