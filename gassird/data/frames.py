"""Checks that turn a caller's frame into day numbers and float arrays."""

import datetime
import math
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import MAX_COUNT, warn
from gassird._text import listed
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import axis, timeline
from gassird.inputs.dates import strays
from gassird.inputs.dates.forms import iso
from gassird.inputs.frames import by_date

COUNTS = ("confirmed", "recovered", "deaths")


def checked_frame(frame: Any) -> pd.DataFrame:
    """Return a frame that has rows and a column of confirmed cases."""
    frame = by_date(frame, joining=True)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("confirmed")
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Outbreak takes a DataFrame or a Series by date, not {type(frame).__name__}. To "
            "read a file, use read_outbreak."
        )
    names = frame.columns.tolist()
    if "confirmed" not in names:
        raise DataError(
            f"The data need a column 'confirmed', and have {listed([*map(repr, names)]) or 'none'}."
            " Rename the column of cases."
        )
    for name in (*COUNTS, "positivity"):
        if names.count(name) > 1:
            raise DataError(f"The data have more than one column {name!r}. Keep one of them.")
    if not len(frame):
        raise DataError("The data have no rows.")
    return frame


def day_number(value: Any, name: str, last: bool = False) -> int:
    """Return the day number of an argument. A month or a year gives its first or `last` day."""
    try:
        if isinstance(value, str) and re.fullmatch(r"\d{4}(-\d\d)?", value):
            value = pd.Period(value)
        if isinstance(value, pd.Period):
            value = value.end_time if last else value.start_time
        # pandas would read 01/02/2020 month first, whatever the caller meant.
        unclear = isinstance(value, str) and re.match(r"\s*\d\d?[-/.]\d", value)
        if isinstance(value, str | datetime.date | np.datetime64) and not unclear:
            return int(np.datetime64(pd.Timestamp(value).date().isoformat(), "D").astype(int))
    except (ValueError, TypeError, NotImplementedError):
        pass
    raise ValueError(f"{name} must be a date such as '2020-12-12', not {value!r}.")


def day_numbers(index: pd.Index) -> np.ndarray:
    """Return each label's day number. A period counts as its last day."""
    if isinstance(index, pd.PeriodIndex):
        index = index.asfreq("D", how="end").to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        index = _as_dates(index)
    if index.hasnans:
        row = int(np.argmax(index.isna())) + 1
        raise DataError(f"Row {row} has no date. Give it one, or drop the row.")
    if index.tz is not None:
        index = index.tz_localize(None)
    return index.to_numpy().astype("datetime64[D]").astype(np.int64)


def _as_dates(index: pd.Index) -> pd.DatetimeIndex:
    try:
        if all(isinstance(label, datetime.date | np.datetime64) for label in index):
            return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in index])
        if all(isinstance(label, str) and re.match(r"\d{4}-\d\d?-", label) for label in index):
            return pd.to_datetime(index, format="ISO8601")
    except (ValueError, TypeError):
        pass
    if isinstance(dates := timeline.as_time(index), pd.DatetimeIndex):
        return dates
    raise DataError(
        f"The index must hold dates, but it starts with {index[:1].tolist()[0]!r}. Use "
        "frame.set_index(pd.to_datetime(frame['date'])), or read the file with read_outbreak."
    )


def ordered(days: np.ndarray, what: str) -> np.ndarray:
    """Return the order that sorts `days`, which must not repeat."""
    order = np.argsort(days, kind="stable")
    repeated = np.diff(days[order]) == 0
    if repeated.any():
        raise DataError(
            f"{what} has more than one row for {iso(days[order][np.argmax(repeated)])}. Keep one "
            "row for each date; if the rows are regions, select one or add them up."
        )
    return order


def without_strays(days: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Put the few dates that lie off a weekly series' weekday back on it, with a warning."""
    moved = strays.moved(days)
    notes = tuple(note for note in (moved.note, moved.fault) if note)
    for note in notes:
        warn(note, DataWarning)
    return moved.days, notes


def spacing(days: np.ndarray) -> int:
    """Return 7 if the sorted days all fall on one weekday, else 1."""
    axis.check_span(days)
    gaps = np.diff(days)
    if len(gaps) >= 2 and gaps.min() >= 28:
        raise DataError(
            f"The dates ({iso(days[0])}, {iso(days[1])}, ...) are at least {gaps.min()} days "
            "apart, and an outbreak needs daily or weekly data. GAS takes counts of any "
            "frequency. If day and month were swapped, read the dates again with dayfirst=."
        )
    return 7 if len(gaps) and not (gaps % 7).any() else 1


def floats(column: pd.Series | np.ndarray, name: str, days: np.ndarray) -> np.ndarray:
    """Return a column as finite floats or NaN."""
    if isinstance(column, np.ndarray) or column.dtype == float:
        values = np.asarray(column, float)
    elif column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = column.to_numpy(dtype=object)
        values = np.full(len(cells), np.nan)
        for row in np.flatnonzero(~pd.isna(cells)):
            cell = cells[row]
            if not isinstance(cell, numbers.Number) or isinstance(cell, bool | complex):
                raise DataError(
                    f"{name} is {cell!r} on {iso(days[row])}, which is not a number. Convert the "
                    "column with pd.to_numeric, or read the file with read_outbreak."
                )
            values[row] = cells[row]
    huge = np.abs(values) > MAX_COUNT
    if huge.any():
        row = np.argmax(huge)
        raise DataError(
            f"{name} is {values[row]:g} on {iso(days[row])}, which cannot be right. Correct it, "
            "or leave it empty (NaN)."
        )
    return values


def positivity_points(series: pd.Series, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the days on which positivity is known, in order, and its values."""
    order = ordered(days, "positivity")
    days, values = days[order], floats(series, "positivity", days)[order]
    wrong = (values < 0) | (values > 1)
    if wrong.any():
        row = np.argmax(wrong)
        raise DataError(
            f"positivity is {values[row]:g} on {iso(days[row])}, and must be a fraction from 0 "
            "to 1. If it is in percent, divide it by 100."
        )
    known = ~np.isnan(values)
    return days[known], values[known]


def check_population(value: Any) -> int | float | None:
    """Return a population as a plain number, or refuse it."""
    if value is None:
        return None
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number >= 1:
            return int(number) if number.is_integer() else number
    raise DataError(
        f"population must be a number of people, at least 1, not {value!r}. Leave population= "
        "out if it is unknown."
    )


def interpolated(values: np.ndarray) -> np.ndarray:
    """Fill the gaps inside each column with straight lines. The ends stay NaN."""
    filled = values.copy()
    for column in filled.T:
        gap = np.isnan(column)
        if gap.any() and not gap.all():
            known = np.flatnonzero(~gap)
            column[gap] = np.interp(np.flatnonzero(gap), known, column[known], np.nan, np.nan)
    return filled
