"""The place of each label in a season, and the seasons that a frequency suggests.

A phase depends on the label and the frequency alone, so it is the same in every sample and
forecast. Times are whole microseconds, on the clock of the index's time zone, since the start
of Monday, 1 January 2001.
"""

from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from gassird._types import Array

_A_MONDAY = np.datetime64("2001-01-01", "D")
_ONE_DAY, _ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
_WEEK = 7 * _DAY
_YEAR = 1461 * _DAY // 4
# A period this close to a year's or a month's steps means it: 365.2425 and 52.14 do, 364 does not.
_NEAR = 0.0025
# By a word in the name of the offset's class. The first that is found counts.
_MONTHS = {"Semi": 0.5, "Month": 1, "Quarter": 3, "Half": 6, "Year": 12, "FY5253": 12, "Easter": 12}


def phases(
    index: pd.Index, period: float, start: int = 0, *, legacy: bool = False, years: bool = True
) -> Array:
    """Return each label's place in the season, in steps, from 0 up to `period`.

    Phase 0 is Monday, January or midnight. A period that is as long as a day, a week or a year
    follows the calendar, so holidays, daylight saving and leap years do not shift it. Any other
    period counts steps from a fixed date.

    - On business days or hours, the week may be given in open steps (5) or in all steps (7),
      and so may the day and the year. The second way leaves some phases without a label.
    - On weeks, 52 and 53 give the ISO week, or the MMWR week if the weeks end on Saturday. With
      52, week 53 shares the phase of week 52. With 365, 29 February shares that of the 28th.
    - A period such as 365.25, 52.18 or 8766 gives the share of the year that has passed, times
      the period. Likewise 30.44 days follow the month. Other whole periods give whole phases.

    Parameters
    ----------
    index : Index
        Dates or periods with a frequency, or integers.
    period : float
        The steps in one season.
    start : int, default 0
        The position of the first label in the sample. It places labels without dates.
    legacy : bool, default False
        Whether to use the rule of format version 1, to which the estimates in such files belong.
    years : bool, default True
        Whether months and years follow the calendar. If not, 52 weeks are always 364 days.

    Examples
    --------
    >>> phases(pd.bdate_range("2024-05-02", periods=4), 5).tolist()
    [3.0, 4.0, 0.0, 1.0]
    >>> phases(pd.date_range("2020-12-20", periods=4, freq="W"), 52).tolist()
    [50.0, 51.0, 51.0, 0.0]
    """
    if not (np.isfinite(period) and period > 0):
        raise ValueError(f"A season's period must be a positive number of steps, not {period!r}.")
    if not _dated(index) or not len(index):
        places = start + np.arange(len(index))
    elif legacy:
        places = _version_1_steps(index, start)
    elif months := _months(index.freq):
        places = _month_steps(index, months)
    else:
        places = _places(index, period, years)
    found = np.mod(places, period).astype(float)
    return np.where(found < period, found, 0.0)  # rounding can reach the period itself


def natural_periods(index: pd.Index) -> tuple[float, ...]:
    """Return the steps in a day, a week and a year, where there are at least two.

    Half months also have the month. Years and plain integers have no season.

    Examples
    --------
    >>> natural_periods(pd.date_range("2024-01-01", periods=3, freq="h"))
    (24, 168, 8766)
    """
    if not _dated(index):
        return ()
    if months := _months(index.freq):
        found = [1 / months, 12 / months]
    else:
        grid = _Grid.of(index.freq)
        found = [grid.per_day, grid.per_week, grid.per_year]
    return tuple(sorted({int(p) if p % 1 == 0 else p for p in found if p >= 2}))


def meant_period(index: pd.Index, period: float, known: Array) -> float:
    """Return the whole day or week if `period` counts only its steps that ever have a count.

    On a daily index whose Sundays are all missing, 6 means 7. `known` marks the labels with counts.
    """
    if not _dated(index) or _months(index.freq):
        return period
    grid = _Grid.of(index.freq)
    for whole in (grid.per_day, grid.per_week):
        if whole % 1 == 0 and period < whole <= len(index) / 2:
            counts = np.unique(phases(index, whole)[known], return_counts=True)[1]
            if len(counts) == period and counts.mean() >= 2:
                return int(whole)
    return period


def uneven_frequency(index: pd.DatetimeIndex) -> Any:
    """Return the calendar that these sorted dates nearly fill, if its steps differ in length.

    That is a week with days off, opening hours, half months, or one business day or weekday of
    each month. The result is None if the dates are too few to tell, or follow none of these.
    """
    wall = index.tz_localize(None)
    clock, days = wall - wall.normalize(), (wall[-1] - wall[0]).days
    mask = np.isin(np.arange(7), wall.day_of_week)
    candidates = []
    if (clock != clock[0]).any():
        hours = np.isin(np.arange(24), wall.hour)
        hourly = np.gcd.reduce(np.diff(_microseconds(wall))) == _HOUR
        enough = len(index) > 0.8 * hours.sum() * mask.sum() * (days // 7)
        if hourly and enough and days >= 7 and not hours.all():
            opens, closes = (
                [f"{hour:02}:{wall[0].minute:02}" for hour in np.flatnonzero(edge)]
                for edge in (hours & ~np.roll(hours, 1), ~hours & np.roll(hours, 1))
            )
            candidates = [offsets.CustomBusinessHour(weekmask=_week(mask), start=opens, end=closes)]
    elif len(index) >= 6 and days >= 21:
        inner = wall.day[(wall.day > 1) & ~wall.is_month_end]
        if inner.nunique() == 1 and len(inner) < len(index) and inner[0] <= 27:
            kinds = offsets.SemiMonthBegin, offsets.SemiMonthEnd
            candidates = [kind(day_of_month=int(inner[0])) for kind in kinds]
        gaps = np.diff(_microseconds(wall)) // _DAY
        if len(inner) and gaps.min() > 25 and (gaps % 28).any() and wall.day.nunique() > 1:
            weekday, week = wall[0].weekday(), min((wall[0].day - 1) // 7, 3)
            candidates += [offsets.BMonthBegin(), offsets.BMonthEnd()]
            candidates += [offsets.WeekOfMonth(week=week, weekday=weekday)]
            candidates += [offsets.LastWeekOfMonth(weekday=weekday)]
        if 1 < mask.sum() < 7 and gaps.min() < 7 and _week(mask) != "Mon Tue Wed Thu Fri":
            candidates += [offsets.CustomBusinessDay(weekmask=_week(mask))]
    for freq in candidates:
        full = pd.date_range(wall[0], wall[-1], freq=freq, unit=index.unit)
        if len(index) >= 0.8 * len(full) and wall.isin(full).all():
            return freq
    return None


def _week(mask: Array) -> str:
    return " ".join(np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])[mask])


def _dated(index: pd.Index) -> bool:
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and index.freq is None:
        raise ValueError(
            "The dates have no frequency. Give the index one, for example with "
            "series.asfreq('D') for daily counts."
        )
    return dated


def _months(freq: Any) -> float:
    """Return the months in a step, or 0 if the steps are not made of months."""
    if type(freq) is pd.DateOffset:
        return freq.n * (12 * freq.kwds.get("years", 0) + freq.kwds.get("months", 0))
    names = " ".join(cls.__name__ for cls in type(freq).__mro__)
    return freq.n * next((months for word, months in _MONTHS.items() if word in names), 0)


def _month_steps(index: pd.Index, months: float) -> Array:
    if isinstance(index, pd.PeriodIndex):
        return (index.asfreq("M", "start").asi8 + 12 * 1970) // months
    wall, freq = index.tz_localize(None), index.freq
    if isinstance(freq, offsets.FY5253 | offsets.FY5253Quarter):
        wall = wall - pd.Timedelta(days=15)  # these end some days before or after a month does
    passed = np.asarray(wall).astype("datetime64[M]").astype(np.int64) + 12 * 1970
    if isinstance(freq, offsets.SemiMonthBegin):
        passed = passed + (wall.day > 1) / 2
    elif isinstance(freq, offsets.SemiMonthEnd):
        passed = passed + (wall.day > freq.day_of_month) / 2
    return passed // months


@dataclass(frozen=True)
class _Grid:
    """Steps of one length, which pass only while a business calendar is open."""

    step: float
    days: np.busdaycalendar | None = None
    hours: tuple[tuple[int, int], ...] = ((0, _DAY),)  # each opening, and how long it lasts

    @classmethod
    def of(cls, freq: Any) -> "_Grid":
        if not isinstance(freq, offsets.BusinessDay | offsets.BusinessHour):
            first = pd.Timestamp(_A_MONDAY).as_unit("us") + freq
            length = first + freq - first
            return cls(length // pd.Timedelta(1, "us") or length / pd.Timedelta(1, "us"))
        days = getattr(freq, "calendar", None) or np.busdaycalendar()
        if isinstance(freq, offsets.BusinessDay):
            return cls(freq.n * _DAY, days)
        opens, closes = (
            [(60 * time.hour + time.minute) * _HOUR // 60 for time in times]
            for times in (freq.start, freq.end)
        )
        hours = tuple((a, (b - a) % _DAY) for a, b in zip(opens, closes, strict=True))
        return cls(freq.n * _HOUR, days, hours)

    @property
    def per_day(self) -> float:
        return sum(length for _, length in self.hours) / self.step

    @property
    def per_week(self) -> float:
        days = 7 if self.days is None else int(self.days.weekmask.sum())
        return days * sum(length for _, length in self.hours) / self.step

    @property
    def per_year(self) -> float:
        return self.per_week * 365.25 / 7

    def steps(self, times: Array, *, holidays: bool) -> Array:
        """Count the steps up to each time. Unless `holidays`, they count as if they were open."""
        if self.days is None:
            return times // self.step
        # A night shift belongs to the day on which it began.
        day = (times - self.hours[0][0]) // _DAY
        days = self.days if holidays else np.busdaycalendar(self.days.weekmask.tolist())
        # Counting forwards from far back avoids NumPy's other convention for reversed dates.
        first = _A_MONDAY - 7 * 200_000 * _ONE_DAY
        passed = np.busday_count(first, _A_MONDAY + day * _ONE_DAY, busdaycal=days)
        passed = passed - np.busday_count(first, _A_MONDAY, busdaycal=days)
        open_time = sum(
            passed * length + np.clip(times - day * _DAY - opens, 0, length)
            for opens, length in self.hours
        )
        return np.floor_divide(open_time, self.step)


def _places(index: pd.Index, period: float, years: bool) -> Array:
    """Return numbers of steps whose remainders are the phases."""
    grid = _Grid.of(index.freq)
    if grid.step < 1:
        return index.asi8 // index.freq.n  # nanoseconds
    times = _clock(index, grid.step)
    if years and (places := _in_year(index, times, grid, period)) is not None:
        return places
    # One step a week, or fewer, has no weekdays to tell apart.
    if grid.days is not None and grid.per_week > 1:
        named = isclose(period, grid.per_day) or isclose(period, grid.per_week)
        if not named and period * grid.step in (_DAY, _WEEK):
            return times // grid.step
    weekly = index.freq.n == 1 or grid.per_day % 1 == 0
    in_days = grid.per_day > 1 and period % grid.per_day == 0
    return grid.steps(times, holidays=not (weekly and (in_days or period % grid.per_week == 0)))


def _in_hours(freq: Any) -> bool:
    """Whether steps are of elapsed time, which daylight saving moves on the wall clock."""
    return isinstance(freq, offsets.Tick) and not isinstance(freq, offsets.Day)


def _clock(index: pd.Index, step: float) -> Array:
    if isinstance(index, pd.PeriodIndex):
        return _microseconds(index.start_time)
    if index.tz is None or not _in_hours(index.freq) or step <= _HOUR:
        return _microseconds(index.tz_localize(None))
    # Steps of six hours from a summer's midnight fall at 23:00 in winter, which the wall clock
    # would put a whole step early. Reading summer time all year keeps each in its place.
    utc = index.tz_convert(None)
    ahead = {
        year: max(
            pd.Timestamp(year, month, 1, tz="UTC").tz_convert(index.tz).utcoffset()
            for month in (1, 7)
        )
        // pd.Timedelta(1, "us")
        for year in utc.year.unique()
    }
    return _microseconds(utc) + utc.year.map(ahead).to_numpy()


def _microseconds(dates: Any) -> Array:
    return (np.asarray(dates).astype("datetime64[us]") - _A_MONDAY).astype(np.int64)


def _in_year(index: pd.Index, times: Array, grid: _Grid, period: float) -> Array | None:
    """Return the places in the calendar's year or month, if that is what `period` means."""
    whole, length = period % 1 == 0, period * grid.step
    if whole and length in (365 * _DAY, 366 * _DAY):
        passed, year = _since(times, 12)
        march = np.where(year > 365 * _DAY, 60, 59) * _DAY
        # The days from March on keep their places. A year of 365 repeats 28 February.
        late = passed >= np.minimum(march, length - 306 * _DAY)
        return (passed + late * (length - year)) // grid.step
    weeks = {1: 1, 0.5: 2}.get(grid.per_week)
    if weeks and period in (52 // weeks, 52 // weeks + 1):
        return np.minimum(_week_numbers(index, times) // weeks, period - 1)
    for months in (12,) if whole else (12, 6, 3, 1):
        ratio = period / (grid.per_year * months / 12)
        near = min(abs(ratio - 1), abs(length / (_YEAR * months / 12) - 1)) < _NEAR
        if grid.days is not None and months == 12 and 0.95 < ratio < 1.005:
            # Holidays leave a year of some 250 business days. Without any, 260 are 52 weeks.
            near = len(grid.days.holidays) > 0 or period % grid.per_week > 0
        if near:
            passed, total = _since(times, months)
            places = period * (passed / total)
            return np.floor(places) if whole and not isclose(length, _YEAR) else places
    return None


def _since(times: Array, months: int) -> tuple[Array, Array]:
    """Return the time since each label's year, quarter or month began, and the length of that."""
    month = (_A_MONDAY + times // _DAY * _ONE_DAY).astype("datetime64[M]")
    first = month - month.astype(np.int64) % months * _ONE_MONTH
    start, stop = _microseconds(first), _microseconds(first + months * _ONE_MONTH)
    return times - start, stop - start


def _week_numbers(index: pd.Index, times: Array) -> Array:
    """Number weeks from 0. A week belongs to the year in which its middle day falls."""
    day = times // _DAY
    if isinstance(index, pd.PeriodIndex) and isinstance(index.freq, offsets.Week):
        middle = day + 3
    else:
        middle = np.where(day % 7 == 5, day - 3, day - day % 7 + 3)
    return _since(middle * _DAY, 12)[0] // _WEEK


def _version_1_steps(index: pd.Index, start: int) -> Array:
    """Count on from the sample's first label, which is placed by the length of the first step."""
    monday, freq = pd.Timestamp(_A_MONDAY), index.freq
    if isinstance(index, pd.PeriodIndex):
        first, second = (index[0] - start).start_time, (index[0] - start + 1).start_time
    else:
        first = index[0] if _in_hours(freq) else index[0].tz_localize(None)
        # Stepping back would name an opening hour by the closing time before it.
        first = first - (start + 1) * freq + freq if start else first
        step = first + freq - first
        first, second = first.tz_localize(None), (first + freq).tz_localize(None)
    if isinstance(freq, offsets.BusinessDay):
        passed = np.busday_count(monday.date(), first.date()) // freq.n
    elif second - first >= pd.Timedelta(days=28) and not isinstance(freq, offsets.Week):
        passed = (12 * first.year + first.month - 1) // round((second - first).days / 30.4)
    elif isinstance(index, pd.DatetimeIndex) and second - first < pd.Timedelta(hours=23):
        return np.asarray((index.tz_localize(None) - monday) // step)
    else:
        passed = (first - monday) // (second - first)
    return passed + start + np.arange(len(index))
