"""Dates from the labels of an index or a frame, read as those of a file are."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird.exceptions import DataError, DataWarning
from gassird.inputs.cells import Column
from gassird.inputs.dates import headings, labels
from gassird.inputs.dates.columns import Dated, Finder, is_yearly, stamps
from gassird.inputs.dates.forms import NO_DATE

_CALENDARS = {"W-SAT": "mmwr", "W-SUN": "iso"}


def _column(name: str, values: pd.Index | pd.Series) -> Column:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    texts = ["" if pd.isna(value) else str(value).strip().removesuffix(".0") for value in distinct]
    return Column.of(name, texts, codes)


def _finished(dated: Dated | None, name: Hashable) -> pd.DatetimeIndex | None:
    if dated is None or (dated.days == NO_DATE).any():
        return None
    for doubt in dated.doubts:
        # Only the readers take weeks=, so the advice differs.
        text, asks, _ = doubt.partition(" For ")
        advice = " To settle that, name the index 'MMWR week' or 'ISO week'."
        warn(text + advice * bool(asks), DataWarning)
    return stamps(dated.days, dated.unit, name)


def _calendar(like: pd.Index | None) -> str | None:
    return _CALENDARS.get(getattr(like, "freqstr", None) or "")


def is_packed(index: pd.Index) -> bool:
    """Whether whole numbers are like 202053 or 20201231, a year with a week, a month or a day."""
    low, high = int(index.min()), int(index.max())
    if 190001 <= low <= high <= 210053:
        return bool(np.isin(index.to_numpy() % 100, range(1, 54)).all())
    return 19000101 <= low <= high <= 21001231


def from_labels(index: pd.Index, like: pd.Index | None = None) -> pd.DatetimeIndex | None:
    """Read texts or numbers as dates, or return None unless all of them are.

    Numbered weeks follow the calendar of the dates `like`.
    """
    weeks, name = _calendar(like), "the index" if index.name is None else str(index.name)
    column = _column("week" if weeks else name, index)
    if not all(labels.is_date(text, "date") or labels.is_year(text) for text in column.sample):
        return None
    finder = Finder([column], weeks=weeks)
    try:
        dated = finder.with_clock(finder.read(column))
    except DataError:
        return None
    # Codes such as 30412 are no dates, whatever a spreadsheet would make of them.
    if any(text.isdecimal() and len(text) not in (4, 6, 8) for text in column.sample):
        return None
    return _finished(dated, index.name)


def from_columns(
    frame: pd.DataFrame, like: pd.Index | None = None, *, joining: bool
) -> tuple[pd.DatetimeIndex, list[Hashable]] | None:
    """Return the dates in a frame's columns, and those columns.

    `joining` lets them come from parts such as a year and a week, which could be regressors.
    """
    keys = {
        str(key): key
        for key, values in frame.items()
        if (headings.date_rank(str(key)) < 3 or (joining and headings.part(str(key))))
        and (joining or values.dtype.kind == "O")
    }
    if not keys or frame.columns.has_duplicates:
        return None
    columns = [_column(name, frame[key]) for name, key in keys.items()]
    finder = Finder.knowing([*map(str, frame.columns)], columns, None, _calendar(like))
    try:
        dated = finder.find() if joining or finder.candidates() else None
    except DataError:
        return None
    if dated is None:
        return None
    dated = finder.with_clock(dated)
    used = [dated.column.name] if dated.column.name in keys else dated.column.name.split(", ")
    if not joining and len(used) == 1 and is_yearly(dated.column):
        return None  # Seasons are more likely a category.
    dates = _finished(dated, keys[used[0]] if len(used) == 1 else "date")
    return None if dates is None else (dates, [keys[name] for name in used if name in keys])
