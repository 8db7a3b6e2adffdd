"""Moving averages and weekly sums of arrays with a row per date."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gassird.data.frames import interpolated

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def weekday(day: int) -> int:
    """Return the weekday of a day number, with Monday as 0."""
    return (day + 3) % 7


def named_weekday(name: Any) -> int:
    """Return the weekday that "SAT", "Saturday" or "W-SAT" names."""
    if isinstance(name, str):
        text = name.strip().lower().removeprefix("w-")
        for number, full in enumerate(WEEKDAYS):
            if len(text) >= 3 and full.lower().startswith(text):
                return number
    raise ValueError(f"A week must end on a weekday such as 'SAT' or 'Sunday', not {name!r}.")


def differences(totals: np.ndarray) -> np.ndarray:
    """Return the counts that totals imply, with NaN on the first date."""
    return np.diff(totals, axis=0, prepend=np.nan)


def trailing_mean(totals: np.ndarray, window: int) -> np.ndarray:
    """Average each total with the `window` - 1 before it, or as many as there are."""
    # Skipping a gap would shift the mean of a rising total, so gaps are interpolated.
    filled = interpolated(totals)
    known = ~np.isnan(filled)
    filled[~known] = 0
    sums, terms = filled.copy(), known.astype(float)
    # Unlike differences of a running sum, this leaves a flat total exactly flat.
    for lag in range(1, min(window, len(totals))):
        sums[lag:] += filled[:-lag]
        terms[lag:] += known[:-lag]
    return np.where(np.isnan(totals), np.nan, sums / np.maximum(terms, 1))


def weekly_sums(counts: np.ndarray) -> tuple[np.ndarray, bool]:
    """Sum whole weeks of daily counts, and say whether any sum passed over days off.

    A week with a missing day is missing, unless the two weeks before lack the same weekdays:
    then the publisher does not report on those days, and the others cover them.
    """
    weeks = counts.reshape(-1, 7, counts.shape[1])
    absent = np.isnan(weeks)
    repeats = (absent[1:] == absent[:-1]).all(axis=1)
    days_off = np.zeros_like(absent[:, 0])
    days_off[2:] = repeats[1:] & repeats[:-1]
    days_off &= absent.any(axis=1) & ~absent.all(axis=1)
    return np.where(days_off, np.nansum(weeks, axis=1), weeks.sum(axis=1)), bool(days_off.any())


def dates(first_day: int, length: int, step: int, unit: str) -> pd.DatetimeIndex:
    """Return daily or weekly dates that know their frequency."""
    return _dates(first_day, length + -length % 64, step, unit)[:length].copy(deep=True)


@lru_cache(maxsize=32)  # pandas makes weekly dates one by one, which takes milliseconds.
def _dates(first_day: int, length: int, step: int, unit: str) -> pd.DatetimeIndex:
    freq = "D" if step == 1 else pd.offsets.Week(weekday=weekday(first_day))
    first = np.datetime64(first_day, "D")
    return pd.date_range(first, periods=length, freq=freq, unit=unit, name="date")
