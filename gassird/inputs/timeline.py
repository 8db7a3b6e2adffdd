"""Evenly spaced indexes: make one from what users have, extend it, and find labels in it."""

import datetime
import numbers
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import calendar
from gassird.inputs.dates import indexes, strays

MAX_STEPS = 5_000_000
_WAY_OUT = (
    "Resample it to a fixed frequency, or pass values without an index to take them in order."
)


def label(value: Any) -> str:
    """Write an index label as briefly as it allows."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value).partition(" ")[0]
    return str(value)


def when(value: Any) -> str:
    """Write "at" and a label. A bare number would read as a count, so it is called a step."""
    return f"at {'step ' * isinstance(value, numbers.Integral)}{label(value)}"


def _is_rows(index: pd.Index) -> bool:
    """Whether the index only counts the rows."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def as_time(index: pd.Index, like: pd.Index | None = None) -> pd.Index | None:
    """Return `index` as dates, periods or integers, or None if its labels are only names.

    Labels such as "2020-W05", 202005, "May-23" and 2020.25 become dates, as in a file. Numbered
    weeks follow the calendar of the dates `like`.
    """
    if isinstance(index, pd.DatetimeIndex) and isinstance(like, pd.PeriodIndex):
        return index.tz_localize(None).to_period(like.freq)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if _is_rows(index):
        return index
    if isinstance(index, pd.MultiIndex):
        found = indexes.from_columns(
            index.to_frame(False, allow_duplicates=True), like, joining=True
        )
        if found is None or len(found[1]) < index.nlevels:
            raise DataError("The data have a MultiIndex. Select one series, indexed by its dates.")
        return found[0]
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_numpy(), name=index.name)
    kind = index.inferred_type
    if kind in ("integer", "floating") and not index.hasnans:
        if not isinstance(index, pd.RangeIndex):
            if not (np.isfinite(values := index.to_numpy(float)).all() and (values % 1 == 0).all()):
                return indexes.from_labels(index)
            index = index.astype("int64")
        # Steps that a model has counted as integers go on as such.
        packed = len(index) and not isinstance(like, pd.RangeIndex) and indexes.is_packed(index)
        dates = indexes.from_labels(index, like) if packed else None
        return index if dates is None else dates
    if kind in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    if kind != "string" or not len(index):
        return None
    if index.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce")
        return None if dates.hasnans else dates
    return indexes.from_labels(index, like)


def own_steps(index: pd.Index, freq: Any = None) -> tuple[pd.Index, pd.Index, list[str]]:
    """Return each label's step, the even index that holds them, and doubts, which are warned of."""
    if freq is None and _is_rows(index):
        return index, index, []
    own, doubts = as_time(index), []
    if own is None:
        own, doubts = pd.RangeIndex(len(index)), [*filter(None, [check_rows(index)])]
    years = own.dtype.kind == "i" and own.min() >= 1000 and own.max() < 2200
    if own.dtype.kind == "i" and own.is_unique and not (years or own.is_monotonic_increasing):
        doubts.append(
            "The index of integers is not in rising order, so the rows were sorted by it. If they "
            "were already in the order of time, use reset_index(drop=True), or index them by date."
        )
    if own.dtype.kind == "i" and indexes.is_packed(own):
        doubts.append(
            f"The index, from {own.min()} to {own.max()}, looks like dates or weeks, but not all "
            "of them exist. It was taken as plain integers, so give it dates instead."
        )
    try:
        steps = regular(own) if freq is None else _at_frequency(own, freq)
    except DataError:
        if (
            freq is not None
            or not isinstance(own, pd.DatetimeIndex)
            or own.hasnans
            or own.has_duplicates
        ):
            raise
        days = own.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)
        moved = strays.moved(days)
        if moved.fault:
            raise DataError(moved.fault) from None
        if moved.note is None:
            raise
        wall = own.tz_localize(None) + (moved.days - days).astype("timedelta64[D]")
        own = wall.tz_localize(own.tz).rename(own.name)
        steps, doubts = regular(own), [moved.note]
    if len(steps) > len(own):
        doubts.append(
            f"The index lacks {len(steps) - len(own):,} of its {len(steps):,} steps, the first at "
            f"{label(steps[~steps.isin(own)][0])}. They count as missing; if they are zeros, add "
            "them as such."
        )
    for doubt in doubts:
        warn(doubt, DataWarning)
    return own, steps, doubts


def _at_frequency(index: pd.Index, freq: Any) -> pd.Index:
    """Return the steps of the user's `freq` that hold all these dates."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise ValueError("freq needs dates. Index the counts by date, or give dates=.")
    if index.hasnans or index.has_duplicates:
        raise DataError("A date is missing or repeats. Give each row a date of its own.")
    first, last = index.min(), index.max()
    try:
        if isinstance(index, pd.PeriodIndex):
            steps = pd.period_range(first, last, freq=freq, name=index.name)
        else:
            step = pd.tseries.frequencies.to_offset(_anchored(freq, first))
            if (last - first) / (first + step + step - (first + step)) > MAX_STEPS:
                raise ValueError(f"it gives more than {MAX_STEPS:,} steps")
            steps = pd.date_range(first, last, freq=step, name=index.name, unit=index.unit)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise ValueError(f"freq={freq!r} cannot be used ({error}). Try 'D', 'W' or 'MS'.") from None
    if len(off := index[~index.isin(steps)]):
        raise DataError(
            f"{label(off[0])} is not a step of freq={freq!r}. Correct either that date or the "
            "frequency."
        )
    return steps


def _anchored(freq: Any, first: pd.Timestamp) -> Any:
    """Let a bare "W", "M", "Q" or "Y" mean the weeks or months that the first date has."""
    side = "E" if first.is_month_end else "S"
    month = "JanFebMarAprMayJunJulAugSepOctNovDec"[3 * first.month - 3 :][:3].upper()
    years = f"Y{side}-{month}"
    weeks = pd.offsets.Week(weekday=first.weekday())
    known = {"W": weeks, "M": f"M{side}", "Q": f"Q{side}-{month}", "Y": years, "A": years}
    return known.get(freq, freq) if isinstance(freq, str) else freq


def check_rows(index: pd.Index) -> str | None:
    """Check an index that `as_time` cannot use. Return a caution if its order is unknown."""
    if index.dtype.kind not in "fm":
        return (
            f"The index, such as {index[0]!r}, is not of dates, periods or integers, so the rows "
            "are taken as consecutive steps, oldest first. Convert it, as with pd.to_datetime."
        )
    steps = np.diff(index.to_numpy()).astype(float)
    if len(steps) and not (steps.min() > 0 and steps.max() < 1.2 * steps.min()):
        raise DataError(f"The index does not rise in even steps. {_WAY_OUT}")
    return None


def regular(index: pd.Index, sparsity: int = 3) -> pd.Index:
    """Return the evenly spaced, rising index that holds all of these dates or integers.

    It may have `sparsity` times as many steps as there are labels.
    """
    if isinstance(index, pd.RangeIndex):
        return index if index.step > 0 else index[::-1]
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None and index.freq.n > 0:
        return index
    if index.hasnans:
        raise DataError("A date in the index is missing. Fill it in, or drop its row.")
    if index.has_duplicates:
        twice = label(index[index.duplicated()][0])
        raise DataError(
            f"The index has {twice} more than once. Keep one row for each, or sum them."
        )
    index = index.sort_values()
    if isinstance(index, pd.DatetimeIndex):
        return _regular_dates(index, sparsity)
    ordinals = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()
    if isinstance(index, pd.PeriodIndex):
        _check_density(index, sparsity, (ordinals[-1] - ordinals[0]) // index.freq.n + 1)
        return pd.period_range(index[0], index[-1], freq=index.freq, name=index.name)
    step = int(np.gcd.reduce(np.diff(ordinals))) or 1
    _check_density(index, sparsity, (ordinals[-1] - ordinals[0]) // step + 1)
    return pd.RangeIndex(ordinals[0], ordinals[-1] + step, step, name=index.name)


def _check_density(index: pd.Index, sparsity: int, steps: int) -> None:
    if steps > sparsity * len(index):
        raise DataError(
            f"The index is not evenly spaced: its {len(index):,} labels from {label(index[0])} to "
            f"{label(index[-1])} would need {steps:,} steps. {_WAY_OUT}"
        )


def _regular_dates(index: pd.DatetimeIndex, sparsity: int) -> pd.DatetimeIndex:
    freq = pd.DatetimeIndex(index, freq="infer").freq if len(index) > 2 else None
    # pandas takes any opening hours for 9 to 17, and a month's last Friday for its fourth.
    if freq is None or isinstance(freq, pd.offsets.BusinessHour | pd.offsets.WeekOfMonth):
        freq = calendar.uneven_frequency(index) or freq or _gapped_frequency(index, sparsity)
    full = pd.date_range(index[0], index[-1], freq=freq, name=index.name, unit=index.unit)
    if not index.isin(full).all():
        raise DataError(
            f"The dates are not evenly spaced, at {label(index[~index.isin(full)][0])}. {_WAY_OUT}"
        )
    return full


def _gapped_frequency(index: pd.DatetimeIndex, sparsity: int) -> Any:
    """The longest step of which every gap is a multiple."""
    if len(index) == 1:
        raise DataError(
            "One date has no frequency. Give the index a freq, as in series.asfreq('D'), or give "
            "more dates."
        )
    wall = index.tz_localize(None)
    clock = wall - wall.normalize()
    if (clock != clock[0]).any():
        ticks = np.gcd.reduce(np.diff(index.asi8))
        _check_density(index, sparsity, (index.asi8[-1] - index.asi8[0]) // ticks + 1)
        return pd.Timedelta(int(ticks), index.unit)
    months = np.diff(12 * wall.year + wall.month)
    if wall.is_month_end.all() or (wall.day == wall.day[0]).all():
        step = int(np.gcd.reduce(months))
        _check_density(index, sparsity, months.sum() // step + 1)
        if not wall.is_month_end.all() and wall.day[0] != 1:
            return pd.DateOffset(months=step)
        side, month = "End" if wall.is_month_end.all() else "Begin", wall.month[0]
        unit, options = {
            3: ("Quarter", {"startingMonth": month}),
            12: ("Year", {"month": month}),
        }.get(step, ("Month", {"n": step}))
        return getattr(pd.offsets, unit + side)(**options)
    days = np.diff(wall.to_numpy().astype("datetime64[D]")).astype(int)
    step = int(np.gcd.reduce(days))
    _check_density(index, sparsity, days.sum() // step + 1)
    if step % 7 == 0:
        return pd.offsets.Week(step // 7, weekday=wall[0].weekday())
    if step == 1 and days.sum() > 14 and (wall.day_of_week < 5).all():
        return pd.offsets.BusinessDay()
    return pd.offsets.Day(step)


def following(index: pd.Index, steps: int) -> pd.Index:
    """Return the next `steps` labels."""
    if isinstance(index, pd.RangeIndex):
        start = index[-1] + index.step
        return pd.RangeIndex(start, start + steps * index.step, index.step, name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    try:
        # pandas makes most kinds of dates one by one, and many series end on the same date.
        # It calls offsets equal whose custom calendars differ, so those cannot be a key.
        plain = index.tz is None and getattr(index.freq, "calendar", None) is None
        make = _dates_after if plain and steps <= 1000 else _dates_after.__wrapped__
        return make(index[-1], steps, index.freq, index.unit).copy(index.name, deep=True)
    except (ValueError, OverflowError, NotImplementedError):
        raise ValueError(
            f"{steps:,} steps run past the last possible date. Ask for fewer steps."
        ) from None


@lru_cache(256)
def _dates_after(last: pd.Timestamp, steps: int, freq: Any, unit: str) -> pd.DatetimeIndex:
    return pd.date_range(last, periods=steps + 1, freq=freq, unit=unit)[1:]


def span(index: pd.Index, start: int, stop: int) -> pd.Index:
    """Return the labels from position `start` up to `stop`, which may lie past the end."""
    if stop <= len(index):
        return index[start:stop]
    if start == len(index):
        return following(index, stop - start)
    whole = index.append(following(index, stop - len(index)))[start:]
    return (
        pd.DatetimeIndex(whole, freq=index.freq) if isinstance(whole, pd.DatetimeIndex) else whole
    )


def is_label(index: pd.Index, key: int) -> bool:
    """Whether an integer names a year or a week of the index, and so is no position."""
    if isinstance(index, pd.RangeIndex):
        return key >= index.start >= max(1000, len(index) + 1)
    first, second = (getattr(date, "start_time", date) for date in span(index, 0, 2))
    if key > len(index) + 100_000 and indexes.is_packed(pd.Index([key])):
        return True
    slow = len(index) < 1000 and second - first >= pd.Timedelta(days=28)
    return slow and first.year <= key <= index[-1].year + 100


def position(index: pd.Index, key: Any, name: str, *, last: bool = False) -> int:
    """Return where `key` falls, in the index or after it. Integers count from 0, as in SARIMAX.

    A partial date such as "2020-03" gives its first step, or with `last` its last in the index.
    """
    numbered, found = isinstance(index, pd.RangeIndex), -1
    number = int(key) if numbered and isinstance(key, str) and key.isdecimal() else key
    if isinstance(number, numbers.Integral) and is_label(index, int(number)):
        if numbered:
            return (int(number) - index.start) // index.step
        found = _date_position(index, str(key), last)
    elif isinstance(key, numbers.Integral):
        found = int(key) + len(index) * (int(key) < 0)
    elif isinstance(key, str | datetime.date | np.datetime64 | pd.Period) and not numbered:
        found = _date_position(index, key, last)
    if found >= 0:
        return found
    raise ValueError(
        f"{name}={key!r} is neither a position nor one of the steps that run from "
        f"{label(index[0])} through {label(index[-1])} and onwards."
    )


def _bounds(key: Any, index: pd.Index) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and the last moment of a date, or of a period such as "2020-03"."""
    if isinstance(key, str):
        weekly = (getattr(index, "freqstr", None) or "").startswith("W")
        if key.isdecimal() and len(key) == 6 and not weekly:
            key = f"{key[:4]}-{key[4:]}"
        elif (key.isdecimal() and len(key) == 6) or "W" in key.upper().partition("-")[2][:1]:
            if (week := indexes.from_labels(pd.Index([key]), index)) is None:
                raise ValueError(key)
            return week[0] - pd.Timedelta(days=6), week[0]
        if "Q" in key.upper() or pd.Timestamp(key).tz is None:
            key = pd.Period(key)
    if isinstance(key, pd.Period):
        return key.start_time, key.end_time
    return pd.Timestamp(key), pd.Timestamp(key)


def _date_position(index: pd.Index, key: Any, last: bool) -> int:
    try:
        start, end = _bounds(key, index)
    except ValueError:
        return -1
    if isinstance(index, pd.PeriodIndex):
        first, final = (
            int(pd.Period(date, index.freq).ordinal - index[0].ordinal) // index.freq.n
            for date in (start, end)
        )
    else:
        start, end = (
            d if d.tz and index.tz else d.tz_localize(None).tz_localize(index.tz)
            for d in (start, end)
        )
        known = len(index)
        if start > index[-1]:
            step = index[-1] + index.freq - index[-1]
            index = span(index, 0, known + min(int(1.2 * ((start - index[-1]) / step)) + 3, 10**6))
        first = int(index.searchsorted(start))
        if first >= known:  # As in SARIMAX, a later date means the first step from it on.
            return first if first < len(index) else -1
        final = int(index.searchsorted(end.floor(index.unit), "right")) - 1
    if final < max(first, 0):
        return -1
    return min(final, len(index) - 1) if last and first < len(index) else max(first, 0)
