"""Days that differ from their neighbours by a rule of the calendar, such as holidays."""

from calendar import day_name, month_name
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import easter

from gassird._types import Array
from gassird.components.layout import Component, Inputs, Layout

_ONE_MONTH = np.timedelta64(1, "M")
NAME = "special_days"
BEFORE, AFTER = 52, 62  # the days around a moving feast that have a key
_MONTH = 29.530588861  # days from one new moon to the next
_ISLAMIC_YEAR = 10631 / 30
_ISLAMIC_START = -492148.0  # 1 Muharram of the year 1


def day_numbers(labels: pd.Index) -> Array:
    """Return each label's day on the wall clock, counted from 1 January 1970."""
    dates = labels.start_time if isinstance(labels, pd.PeriodIndex) else labels.tz_localize(None)
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def weekdays(days: Array) -> Array:
    """Return 0 for a Monday, and so on."""
    return (days + 3) % 7


def month_bounds(days: Array, months: int, late: Array | bool) -> tuple[Array, Array]:
    """Return the first date of each step of some months, and that of the next step.

    A day that is `late` labels its step by the step's last month.
    """
    first = days.astype("datetime64[D]").astype("datetime64[M]") - (months - 1) * late * _ONE_MONTH
    return first.astype("datetime64[D]"), (first + months * _ONE_MONTH).astype("datetime64[D]")


def weekday_share(start: Array, stop: Array) -> Array:
    """Return the share of each step's days that fall from Monday to Friday, less the usual one."""
    return np.busday_count(start, stop) / (stop - start).astype(float) - 5 / 7


def _parts(days: Array) -> tuple[Array, Array, Array]:
    """The month and the day of the month, both from 0, and the days left in the month."""
    month = days.astype("datetime64[D]").astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(np.int64) for m in (month, month + _ONE_MONTH))
    return month.astype(np.int64) % 12, days - first, after - 1 - days


def _date(days: Array) -> Array:
    month, day, _ = _parts(days)
    return 31 * month + day


def _nth_weekday(days: Array) -> Array:
    month, day, _ = _parts(days)
    return np.where(day < 28, (7 * month + weekdays(days)) * 4 + day // 7, -1)


def _last_weekday(days: Array) -> Array:
    month, _, left = _parts(days)
    return np.where(left < 7, 7 * month + weekdays(days), -1)


def _day_of_month(days: Array) -> Array:
    _, day, left = _parts(days)
    return np.where(left == 0, 30, day)


def _easter(year: int, method: int) -> int:
    return int(np.datetime64(easter.easter(year, method), "D").astype(np.int64))


def _lunar_new_year(year: int) -> int:
    """The day in Beijing of the first new moon from 21 January on, by the largest terms."""
    earliest = np.datetime64(f"{year:04}-01-21").astype(np.int64)
    moons = np.round((earliest - 10962.6) / _MONTH) + np.arange(2)
    sun, moon, node = np.radians(
        np.outer([29.1053567, 385.81693528, 390.67050284], moons)
        + np.c_[[2.5534, 201.5643, 160.7108]]
    )
    angles = np.array([moon, sun, 2 * moon, 2 * node, moon - sun, moon + sun])
    swing = np.array([-0.4072, 0.17241, 0.01608, 0.01039, 0.00739, -0.00514]) @ np.sin(angles)
    days = np.floor(10962.59766 + _MONTH * moons + swing + 8 / 24)
    return int(days[days >= earliest][0])


def _around(feast: Callable[[int], int]) -> Callable[[Array], Array]:
    def keys(days: Array) -> Array:
        years = (days + 45).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
        years, where = np.unique(years.clip(1583, 4099), return_inverse=True)
        since = days - np.array([feast(int(year)) for year in years], np.int64)[where]
        return np.where((since >= -BEFORE) & (since <= AFTER), since + BEFORE, -1)

    return keys


def _islamic(days: Array) -> Array:
    """The day of the arithmetical Islamic year, from which the observed one may be a day off."""
    return np.floor((days - _ISLAMIC_START + 0.5) % _ISLAMIC_YEAR).astype(np.int64)


def _moved(days: int, name: str) -> str:
    count = "the day" if abs(days) == 1 else f"{abs(days)} days"
    return f"{count} {'after' if days > 0 else 'before'} {name}" if days else name


def _weekday_name(which: str, key: int) -> str:
    return f"the {which} {day_name[key % 7]} of {month_name[key // 7 + 1]}"


class Kind(NamedTuple):
    """A way to name days. Days with one key go together, and a key of -1 names none."""

    keys: Callable[[Array], Array]
    name: Callable[[int], str]


KINDS = {
    "date": Kind(_date, lambda key: f"{key % 31 + 1} {month_name[key // 31 + 1]}"),
    "weekday": Kind(
        _nth_weekday,
        lambda key: _weekday_name(("first", "second", "third", "fourth")[key % 4], key // 4),
    ),
    "last weekday": Kind(_last_weekday, lambda key: _weekday_name("last", key)),
    "monthly": Kind(
        _day_of_month, lambda key: f"{'the last day' if key == 30 else f'day {key + 1}'} of a month"
    ),
    "easter": Kind(
        _around(lambda year: _easter(year, easter.EASTER_WESTERN)),
        lambda key: _moved(key - BEFORE, "Easter Sunday"),
    ),
    "orthodox": Kind(
        _around(lambda year: _easter(year, easter.EASTER_ORTHODOX)),
        lambda key: _moved(key - BEFORE, "Orthodox Easter Sunday"),
    ),
    "lunar": Kind(_around(_lunar_new_year), lambda key: _moved(key - BEFORE, "the Lunar New Year")),
    "islamic": Kind(_islamic, lambda key: f"day {key + 1} of the Islamic year"),
}


class Rule(NamedTuple):
    """The days that lie `shift` days after those with one key."""

    kind: str
    key: int
    shift: int = 0

    def __str__(self) -> str:
        return _moved(self.shift, KINDS[self.kind].name(self.key))


def matches(rules: list[Rule], days: Array) -> Array:
    """Return whether each day, in rows, follows each rule."""
    keys = {pair: KINDS[pair[0]].keys(days - pair[1]) for pair in {r[::2] for r in rules}}
    found = [keys[rule.kind, rule.shift] == rule.key for rule in rules]
    return np.array(found, bool).reshape(len(rules), len(days)).T


@dataclass(frozen=True)
class SpecialDays(Component):
    """Known effects of some days on the predictor, times one parameter that is usually 1.

    Each of `effects` is a rule's kind, key and shift, and then its effect on each weekday.
    """

    effects: tuple[tuple, ...]

    @property
    def first_order(self) -> bool:
        return True

    def declare(self, layout: Layout) -> None:
        layout.contribute(NAME, to_rate=False, **layout.add_coefficients([NAME]))

    def design(self, inputs: Inputs) -> Array:
        days, where = np.unique(day_numbers(inputs.labels), return_inverse=True)
        return self.by_day(days)[where, None]

    def by_day(self, days: Array) -> Array:
        """Return the sum of the effects on each day."""
        table = np.array([row[3:] for row in self.effects], float).reshape(-1, 7)
        found = matches([Rule(*row[:3]) for row in self.effects], days)
        return (found * table.T[weekdays(days)]).sum(axis=1)


@dataclass(frozen=True)
class MonthsDays(Component):
    """The effects of the days that make up steps of some `months`, which differ from year to year.

    "weekdays" is the share of days from Monday to Friday, less 5/7. "easter" is 1 if Easter falls
    in the step, less the chance of that.
    """

    months: int
    effects: tuple[str, ...] = ("weekdays", "easter")

    @property
    def first_order(self) -> bool:
        return True

    @property
    def names(self) -> list[str]:
        return [f"calendar.{effect}" for effect in self.effects]

    def declare(self, layout: Layout) -> None:
        layout.contribute("calendar", to_rate=False, **layout.add_coefficients(self.names))

    def design(self, inputs: Inputs) -> Array:
        days = day_numbers(inputs.labels)
        start, stop = month_bounds(days, self.months, _parts(days)[1] > 20)
        first = start.astype("datetime64[M]")
        years = (first.astype(np.int64) // 12 + 1970).clip(1583, 4099)
        feast = np.array([easter.easter(year) for year in years.tolist()], "datetime64[D]")
        has = [(month - first.astype(np.int64)) % 12 < self.months for month in (2, 3)]
        columns = {
            "weekdays": weekday_share(start, stop),
            "easter": ((start <= feast) & (feast < stop)) - 0.23 * has[0] - 0.77 * has[1],
        }
        return np.column_stack([columns[effect] for effect in self.effects])
