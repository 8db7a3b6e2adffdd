"""Dates that lie off the weekly or monthly steps of the others."""

from typing import NamedTuple

import numpy as np

from gassird._text import listed
from gassird.inputs.dates.forms import iso


class Moved(NamedTuple):
    """Day numbers after strays were moved, a note on that, or why it could not be done."""

    days: np.ndarray
    note: str | None = None
    fault: str | None = None


def is_even(days: np.ndarray) -> bool:
    """Whether distinct day numbers share their weekday, or their place in the month."""
    firsts, lasts = (_day_of_month(days + ahead) for ahead in (0, 1))
    return not ((days - days[0]) % 7).any() or (firsts == firsts[0]).all() or (lasts == 0).all()


def _day_of_month(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(int)


def usual_steps(days: np.ndarray) -> np.ndarray | None:
    """Return the weeks or months that most of the sorted, distinct days follow, unless all do."""
    gaps = np.diff(days)
    if len(days) < 5 or 2 * np.count_nonzero(gaps < 7) > len(gaps) or is_even(days):
        return None
    # Among few dates, one stray spoils half of the gaps.
    if len(days) < 6 and (np.bincount(days % 7).max() < 4 or (gaps == 7).sum() < 2):
        return None
    if (
        len(days) < 6
        or max(np.mean(gaps == step) for step in (7, 14)) >= 0.6
        or (np.mean(gaps % 7 == 0) >= 0.8 and np.median(gaps) < 28)
    ):
        weekday = np.bincount(days % 7).argmax()
        return np.arange(days[0] - (days[0] - weekday) % 7 - 7, days[-1] + 8, 7)
    months = np.round(np.median(gaps) / 30.44)
    if months not in (1, 3, 6, 12) or np.mean(np.abs(gaps - 30.44 * months) < 4) < 0.6:
        return None
    first, last = days[[0, -1]].astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    around = np.arange(first - 1, last + 3).astype("datetime64[M]")
    starts = around.astype("datetime64[D]").astype(np.int64)
    day = np.bincount(_day_of_month(days)).argmax()
    return starts + day if day < 28 else starts - 1


def moved(days: np.ndarray, steps: np.ndarray | None = None) -> Moved:
    """Move each of one series' days that lies off the usual `steps` to a free step beside it."""
    if steps is None and (days[1:] - days[:-1] == 1).all():
        return Moved(days)
    distinct, places = np.unique(days, return_inverse=True)
    steps = usual_steps(distinct) if steps is None else steps
    if steps is None or (len(distinct) > 3 and is_even(distinct)):
        return Moved(days)
    off = np.flatnonzero(~np.isin(distinct, steps))
    new, taken, stuck = distinct.copy(), set(distinct.tolist()), []
    for i, after in zip(off, np.searchsorted(steps, distinct[off]), strict=True):
        # A step next to a row comes first, so that no gap opens at either end.
        free = [
            (taken.isdisjoint(steps[max(at - 1, 0) : at + 2]), abs(steps[at] - distinct[i]), at)
            for at in (after - 1, after)
            if 0 <= at < len(steps) and steps[at] not in taken
        ]
        if free:
            new[i] = steps[min(free)[2]]
            taken.add(int(new[i]))
        else:
            stuck.append(iso(distinct[i]))
    unit = "week" if steps[1] - steps[0] == 7 else "month"
    # With more of them, the data really are daily in places.
    if not len(off) or len(stuck) > max(1, len(distinct) // 50):
        return Moved(days)
    if stuck:
        fault = (
            f"The dates go by {unit}, but {listed(stuck, 4)} lies between two {unit}s that have "
            "their own rows. Correct the date, or drop its row."
        )
        return Moved(days, fault=fault)
    changes = listed([f"{iso(distinct[i])} as {iso(new[i])}" for i in off], 3)
    note = f"The dates go by {unit}, so those off that step were read as the {unit} beside them"
    return Moved(new[places], f"{note}: {changes}. If that is wrong, correct them.")
