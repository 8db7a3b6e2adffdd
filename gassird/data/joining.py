"""Add later dates to an outbreak."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gassird.data import frames, periods, preparation
from gassird.data.outbreak import Outbreak
from gassird.data.parts import Parts
from gassird.data.preparation import Preparation
from gassird.exceptions import DataError
from gassird.inputs.dates.forms import iso
from gassird.inputs.frames import by_date


def joined(old: Outbreak, new: Outbreak | pd.DataFrame | pd.Series) -> Outbreak:
    """Return `old` with the later dates of `new`. A frame holds rows in the form `old` came in."""
    p, new = old._parts, by_date(new, joining=True)
    if not isinstance(new, Outbreak | pd.DataFrame | pd.Series):
        raise DataError("The new data must be an Outbreak, or a frame of new rows by date.")
    if p.window != (new._window if isinstance(new, Outbreak) else 1):
        raise DataError(
            "The old and the new data are not smoothed alike. Prepare the longer data as before, "
            "and append that Outbreak."
        )
    frame = _rows(old, new) if isinstance(new, Outbreak) else frames.checked_frame(new)
    if absent := [column for column in p.columns if column not in frame.columns]:
        raise DataError(
            f"The new data lack the column {absent[0]}. Add it, with NaN where unknown."
        )
    days = frames.day_numbers(frame.index)
    frames.ordered(days, "The table of new data")
    steps, off_grid = np.divmod(days - p.last_day, p.step)
    if off_grid.any() or steps.max() < 1:
        raise DataError(
            f"The new data must go on from {iso(p.last_day + p.step)} in steps of {p.step} "
            f"day{'s' * (p.step > 1)}. To use the model on other data, call apply instead."
        )
    values = np.column_stack([frames.floats(frame[name], name, days) for name in p.columns])
    mine = p.totals if p.cumulative else p.counts
    shared = (steps < 1) & (steps > -len(old))
    differs = (
        np.abs(mine[steps[shared] - 1] - values[shared]) > 1e-9 * np.abs(values[shared]) + 1e-6
    )
    if differs.any():
        raise DataError(
            f"The new data differ from the old on {iso(days[shared][differs.any(axis=1)].min())}. "
            "Give only the later dates, or use apply for revised data."
        )
    later = np.full((steps.max(), len(p.columns)), np.nan)
    later[steps[steps > 0] - 1] = values[steps > 0]
    totals = later if p.cumulative else p.totals[-1] + np.nancumsum(later, axis=0)
    whole = np.vstack([p.totals, totals])
    parts = replace(
        p,
        last_day=int(days.max()),
        totals=whole,
        counts=periods.differences(whole) if p.cumulative else np.vstack([p.counts, later]),
        history=np.vstack([p.history, totals]),
        uncounted=np.vstack([p.uncounted, np.isnan(later) & (not p.cumulative)]),
        positivity=_positivity(old, frame[steps > 0], days[steps > 0]),
    )
    return old._of(parts, _record(old, new, parts))


def _record(
    old: Outbreak, new: Outbreak | pd.DataFrame | pd.Series, parts: Parts
) -> Preparation | None:
    """Return the old steps on the joined raw data, if they lead to the joined counts."""
    if old._steps:
        with suppress(DataError):
            raw, more = old._raw, new._raw if isinstance(new, Outbreak) else new
            if not isinstance(more, Outbreak) or more._days[-1] > raw._days[-1]:
                raw = joined(raw, more)
            steps = [
                (name, own | {"end": None} if name == "trim" else own) for name, own in old._steps
            ]
            found = Preparation(raw._parts, (*steps, ("trim", {"end": parts.last_day})))
            if found.gives(parts):
                return found
    return preparation.recovered(parts)


def _rows(old: Outbreak, new: Outbreak) -> pd.DataFrame:
    if new._step_days != old._step_days and len(new) > 1:
        raise DataError("One outbreak is daily and the other weekly. Use weekly() on both.")
    if old.cumulative and not new.cumulative:
        raise DataError(
            "The old data are running totals, but the new ones are counts per day or week. "
            "Give totals for the new dates too."
        )
    rows = new.totals if old.cumulative else new.counts
    return rows if new.positivity is None else rows.assign(positivity=new.positivity)


def _positivity(old: Outbreak, later: pd.DataFrame, days: np.ndarray) -> tuple | None:
    known = old._parts.positivity
    if known is None or "positivity" not in later.columns:
        return known
    more = frames.positivity_points(later["positivity"], days)
    return np.r_[known[0], more[0]], np.r_[known[1], more[1]]
