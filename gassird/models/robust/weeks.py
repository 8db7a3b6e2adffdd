"""Turns counts as they were published into the weekly counts that RobustSIRD is fitted to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gassird._core.weekly.days import LEAST_SPIKE
from gassird._core.weekly.days import read as read_days
from gassird._core.weekly.weeks import by_week
from gassird._types import Array
from gassird.data import frames, periods
from gassird.data.oddities import Series
from gassird.data.outbreak import Outbreak
from gassird.exceptions import DataError
from gassird.models.robust.cautions import doubt
from gassird.models.robust.reports import Days, Weekly

MIN_WEEKS = 3


@dataclass(frozen=True, eq=False)
class Weeks:
    """An outbreak by week. `doubts` deserve a warning; `notes` writes the rest when asked."""

    index: pd.DatetimeIndex
    series: dict[str, Weekly]
    doubts: dict[str, str]  # by series
    notes: Callable[[], Iterator[str]]


def prepare(data: Outbreak, week_ending: str | None, first_form: bool) -> Weeks:
    """Clean the confirmed cases and any deaths, and add them up by week.

    The model's `first_form` expects no decline, and takes no share of a week as known.
    """
    step, last_day = data._step_days, int(data._days[-1])
    today = periods.weekday(last_day)
    ahead = 0 if week_ending is None else (today - periods.named_weekday(week_ending)) % 7
    if step == 7 and ahead:
        data.weekly(week_ending)  # refuses, and says why
    parts = data._parts
    values = parts.totals if data.cumulative else parts.counts
    published = dict(zip(parts.columns, values.T, strict=True))
    size = (len(data) - data.cumulative) * step
    ends = np.arange((size - ahead) % 7 + 6, size - ahead, 7)
    days = np.arange(last_day - size + 1, last_day + 1)
    if len(ends) < MIN_WEEKS:
        raise DataError(
            f"RobustSIRD needs {MIN_WEEKS} whole weeks of counts, and the data up to "
            f"{frames.iso(last_day)} hold {len(ends)}. Give more dates, or fit TVPSIRD to the days."
        )
    read: dict[str, Days] = {}
    no_report = np.zeros(size, bool)
    for name in ("confirmed", "deaths"):
        if name in published:
            counts, deferred = _by_day(published[name], data.cumulative, step)
            read[name] = Days(*read_days(counts, deferred, no_report, not first_form))
            no_report = read[name].paused
    weekly = {name: Weekly(*by_week(own, ends[0] - 6, first_form)) for name, own in read.items()}

    # The first week sets the level, so it must be usable; the weeks before any case tell nothing.
    cases = weekly["confirmed"].counts
    usable = np.flatnonzero(~np.isnan(cases))
    if len(usable) < MIN_WEEKS:
        raise DataError(
            f"confirmed: RobustSIRD needs {MIN_WEEKS} weeks with reports, and the data up to "
            f"{frames.iso(last_day)} hold {len(usable)}. Give more dates."
        )
    first = usable[np.argmax(np.append(cases[usable[:-MIN_WEEKS]] > 0, True))]
    ends = ends[first:]
    series = {name: week.since(first) for name, week in weekly.items()}

    if "deaths" in series and np.isnan(series["deaths"].counts[1:]).all():
        del series["deaths"]

    def notes() -> Iterator[str]:
        for name, week in series.items():
            yield from _notes(name, read[name], week, days, ends, step)
        if "deaths" not in series:
            yield "deaths: the data have none to use, so only the cases are modelled."
        if ahead:
            yield (
                f"The week to {frames.iso(last_day - ahead + 7)} is incomplete, with {ahead} of "
                "its days known. It is the first week of a forecast, which uses those days."
            )
        if data.population is not None and (data.totals["confirmed"] > data.population).any():
            yield (
                "confirmed: the total exceeds the population, through reinfections or a wrong "
                "population=. This model counts no susceptibles, so that does no harm."
            )

    found = {name: doubt(read[name], week, days, ends, step) for name, week in series.items()}
    doubts = {name: text for name, text in found.items() if text}
    index = periods.dates(int(days[ends[0]]), len(ends), 7, parts.unit)
    return Weeks(index, series, doubts, notes)


def _by_day(values: Array, cumulative: bool, step: int) -> tuple[Array, Array]:
    """Return daily counts, and which of their NaN are covered by the next report."""
    if cumulative:
        known = np.flatnonzero(~np.isnan(values))
        counts = np.full(len(values), np.nan)
        counts[known[1:]] = np.diff(values[known])
        deferred = np.isnan(counts) & (np.arange(len(values)) > known[0])
        counts, deferred = counts[1:], deferred[1:]
    else:
        counts, deferred = values, np.zeros(len(values), bool)
        if step == 1 and np.isnan(counts).any():
            deferred = _days_off(np.isnan(counts)) | _made_up(counts)
    if step == 7:
        lost = np.isnan(counts) & ~deferred
        counts = np.column_stack([np.full((len(counts), 6), np.nan), counts]).ravel()
        deferred = np.isnan(counts) & ~np.repeat(lost, 7)
    return counts, deferred


def _days_off(absent: Array) -> Array:
    """Mark the weekdays that are absent three weeks running, in gaps shorter than a week."""
    before, after = _latest(~absent), len(absent) - 1 - _latest(~absent[::-1])[::-1]
    absent = absent & (after - before <= 7)
    thrice = absent[14:] & absent[7:-7] & absent[:-14]
    off = np.zeros_like(absent)
    for shift in (0, 7, 14):
        off[shift : shift + len(thrice)] |= thrice
    return off


def _made_up(counts: Array) -> Array:
    """Mark the gaps of 3 to 6 days that end in a lone report too large to be one day's."""
    absent = np.append(np.isnan(counts), True)
    known, covered = np.flatnonzero(~absent), np.zeros(len(counts), bool)
    gaps = np.diff(known) - 1
    for i in np.flatnonzero((gaps >= 3) & (gaps <= 6) & (known[:-1] >= 13) & absent[known[1:] + 1]):
        first, report = known[i] + 1, known[i + 1]
        two, one = np.fmax(counts[first - 14 : first], 0).reshape(2, 7).mean(axis=1)
        usual = max(two, one * (one + 1) / (two + 1))
        covered[first:report] = counts[report] > LEAST_SPIKE * usual + 3 * np.sqrt(usual)
    return covered


def _latest(marked: Array) -> Array:
    """The nearest marked position up to each one, or -1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def _notes(
    name: str, days: Days, week: Weekly, dates: Array, ends: Array, step: int
) -> Iterator[str]:
    nothing = np.empty(0)
    on_days = Series(name, dates[step - 1 :: step], step, False, nothing, nothing, nothing)
    on_weeks = Series(name, dates[ends], 7, False, nothing, nothing, nothing)
    missing = np.isnan(week.counts)
    daily = {
        "negative correction {}. It is not subtracted from any week": days.negative,
        "missing {}. The week's count is estimated from its other days": days.lost & ~days.negative,
        "next to nothing was reported {}. Read as no report, with the backlog in the next "
        "report": days.paused,
        "there is no value {}. Read as no report, with the backlog in the next report": (
            days.silent & ~days.paused & ~days.negative
        ),
        "a backlog or spike {} was cut down to the size of the reports around it": days.spike,
    }
    weekly = {
        "reports cover more or fewer than 7 days {}. The model allows for that": (
            (week.coverage != 1) & ~missing
        ),
        "the count is absent or an outlier {}. It is taken as missing, not 0": missing,
        "reporting stops, with nothing but 0 {}. The estimates ignore that": week.stopped,
    }
    for text, mask in daily.items():
        if len(rows := np.flatnonzero(mask[step - 1 :: step])):
            yield f"{name}: {text.format(on_days.when(rows))}."
    for text, mask in weekly.items():
        if len(rows := np.flatnonzero(mask)):
            when = on_weeks.when(rows).replace("on ", "in the week to ", 1)
            yield f"{name}: {text.format(when)}."
    reports = np.flatnonzero(days.positive)
    weeks_apart = np.diff(reports[-5:]) == 7
    if step == 1 and len(weeks_apart) >= 3 and weeks_apart.sum() >= 3:
        since = reports[np.flatnonzero(np.diff(reports, prepend=reports[0]) < 4)[-1]]
        yield f"{name}: weekly reports since {frames.iso(dates[since])}, each covering its week."
    if week.coverage[-1] < 1:
        yield f"{name}: the last week is incomplete: {7 * week.coverage[-1]:.0f} days are reported."
    if not (week.counts > 0).any():
        yield f"{name}: none at all, so the forecast is close to 0."
        if name == "deaths" and week.empty:
            yield "deaths: the fatality ratio and its band are given as 0, which may be too low."
    elif name == "confirmed" and np.nansum(week.counts[-8:]) < 80 and not week.stopped[-1]:
        yield (
            f"{name}: there are only a handful a week, so the rates rest more on the penalties "
            "than on the data."
        )
