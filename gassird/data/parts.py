"""The arrays behind an Outbreak, and how they are made from a frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gassird._text import listed
from gassird.data import frames, periods
from gassird.data.frames import COUNTS
from gassird.exceptions import DataError
from gassird.inputs.dates.forms import iso


@dataclass(frozen=True, eq=False)
class Parts:
    """An outbreak's state. Its arrays have a row per date, and are never written to."""

    last_day: int
    step: int
    unit: str  # the resolution of the caller's dates
    columns: tuple[str, ...]
    cumulative: bool
    totals: np.ndarray
    counts: np.ndarray  # NaN in the first row, given totals
    history: np.ndarray  # unsmoothed totals, from the first date before any trim
    uncounted: np.ndarray  # beside history: where a count was given as missing
    window: int
    positivity: tuple[np.ndarray, np.ndarray] | None  # the days with a value, and the values
    population: float | None
    name: str | None
    notes: tuple[str, ...]  # those that the values themselves don't show

    @property
    def days(self) -> np.ndarray:
        """The day number of each row."""
        return self.last_day + self.step * np.arange(1 - len(self.totals), 1)


def from_frame(frame: Any, population: Any, cumulative: bool, name: Any) -> Parts:
    """Check the arguments of `Outbreak`, and give every day or week a row."""
    frame = frames.checked_frame(frame)
    days, moved = frames.without_strays(frames.day_numbers(frame.index))
    step = frames.spacing(days[frames.ordered(days, "The table")])
    rows, names = (days - days.min()) // step, frame.columns.tolist()
    columns = tuple(column for column in COUNTS if column in names)
    values = np.full((rows.max() + 1, len(columns)), np.nan)
    # pandas gives a small table of numbers faster than it gives its columns.
    table = frame.to_numpy() if len(names) == len(columns) else np.empty(0, object)
    for i, column in enumerate(columns):
        own = table[:, names.index(column)] if table.dtype.kind in "iuf" else frame[column]
        values[rows, i] = frames.floats(own, column, days)
    totals = values if cumulative else np.nancumsum(values, axis=0)
    unused = [repr(c) for c in names if c not in (*COUNTS, "positivity")]
    given = "positivity" in names
    parts = Parts(
        last_day=int(days.max()),
        step=step,
        unit=getattr(frame.index, "unit", "us"),
        columns=columns,
        cumulative=cumulative,
        totals=totals,
        counts=periods.differences(values) if cumulative else values,
        history=totals,
        uncounted=np.isnan(values) & (not cumulative),
        window=1,
        positivity=frames.positivity_points(frame["positivity"], days) if given else None,
        population=frames.check_population(population),
        name=None if name is None else str(name),
        notes=(*moved, *[f"Columns not used: {listed(unused)}."] * bool(unused)),
    )
    return without_empty_columns(parts)


def empty_note(column: str) -> str:
    """Say that a column has no values."""
    return f"{column}: no values, so the column is left out."


def without_empty_columns(p: Parts) -> Parts:
    """Drop the optional columns that have no value, with a note."""
    keep = ~np.isnan(p.totals if p.cumulative else p.counts).all(axis=0)
    if not keep[0]:
        raise DataError(
            f"The column confirmed has no value on the {len(p.totals)} dates up to "
            f"{iso(p.last_day)}. Choose other dates or another column."
        )
    if p.positivity is not None and not len(p.positivity[0]):
        p = replace(p, positivity=None, notes=(*p.notes, empty_note("positivity")))
    if keep.all():
        return p
    kept = tuple(column for column, used in zip(p.columns, keep, strict=True) if used)
    return replace(
        p,
        columns=kept,
        totals=p.totals[:, keep],
        counts=p.counts[:, keep],
        history=p.history[:, keep],
        uncounted=p.uncounted[:, keep],
        notes=(*p.notes, *(empty_note(column) for column in p.columns if column not in kept)),
    )
