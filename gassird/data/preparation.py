"""The steps that prepare an outbreak, and a record of them that can be played again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gassird.data import frames, oddities, periods
from gassird.data.parts import Parts, without_empty_columns
from gassird.exceptions import DataError
from gassird.inputs.dates.forms import iso

SPREAD = "Backlogs were spread"

# The name of a step in `_STEPS`, and its arguments. Both are stored in files.
Step = tuple[str, dict[str, Any]]


def trimmed(
    p: Parts, start: int | None = None, end: int | None = None, min_confirmed: float | None = None
) -> Parts:
    """Keep the dates from one day number through another."""
    days = p.days
    first = 0 if start is None else int(np.searchsorted(days, start))
    stop = len(days) if end is None else int(np.searchsorted(days, end, "right"))
    if first >= stop:
        asked = [f"{k}={iso(v)!r}" for k, v in (("start", start), ("end", end)) if v is not None]
        raise DataError(
            f"No dates are left with {' and '.join(asked)}: the data run from {iso(days[0])} "
            f"to {iso(days[-1])}."
        )
    if min_confirmed is not None:
        above = p.totals[first:stop, 0] > min_confirmed
        if not above.any():
            raise DataError(
                f"The total of confirmed cases never exceeds {min_confirmed:,} up to "
                f"{iso(days[stop - 1])}: it reaches "
                f"{np.fmax.reduce(p.totals[first:stop, 0]):,.0f}. Give a lower min_confirmed=."
            )
        first += int(np.argmax(above))
    return _ending(p, stop, totals=p.totals[first:stop], counts=p.counts[first:stop])


def smoothed(p: Parts, window: int) -> Parts:
    """Replace the totals by their trailing mean."""
    totals = periods.trailing_mean(p.totals, window)
    counts = periods.differences(totals)
    note = f"The totals are trailing means over {window} {'days' if p.step == 1 else 'weeks'}."
    if not p.cumulative:
        counts[0] = p.counts[0]
        counts[np.isnan(p.counts)] = np.nan
        if np.isnan(counts).any():
            note += " A missing count adds nothing to them, which lowers the counts after it."
    window += p.window - 1
    return replace(p, totals=totals, counts=counts, window=window, notes=(*p.notes, note))


def by_week(p: Parts, weekday: int) -> Parts:
    """Add up days to the whole weeks that end on `weekday`."""
    days = p.days
    stop = len(days) - (periods.weekday(p.last_day) - weekday) % 7
    # Given totals, the first date has no count: it can only end the week before.
    start = int(p.cumulative)
    weeks = (stop - start) // 7
    if weeks < 1:
        raise DataError(
            f"The data from {iso(days[0])} to {iso(days[-1])} hold no whole week of counts "
            f"that ends on a {periods.WEEKDAYS[weekday]}. Give more dates."
        )
    first = stop - 7 * weeks
    notes = [
        f"The partial week from {iso(part[0])} to {iso(part[-1])} was dropped."
        for part in (days[start:first], days[stop:])
        if len(part)
    ]
    totals = p.totals[first - 1 if p.cumulative else first + 6 : stop : 7]
    if p.cumulative:
        counts = periods.differences(totals)
    else:
        counts, days_off = periods.weekly_sums(p.counts[first:stop])
        if days_off:
            notes.append(
                "Weekdays that are missing week after week were taken as days without a report, "
                "whose counts are included in those of the other days."
            )
    return _ending(
        p,
        stop,
        every=7,
        step=7,
        totals=totals,
        counts=counts,
        window=math.ceil((p.window - 1) / 7) + 1,
        notes=(*p.notes, *notes),
    )


def spread(p: Parts) -> Parts:
    """Share backlogs with the dates before them, from before any trim."""
    size = len(p.totals)
    history, uncounted = frames.interpolated(p.history), p.uncounted.copy()
    for column, unknown in zip(history.T, uncounted.T, strict=True):
        counts = np.where(unknown, np.nan, np.diff(column, prepend=np.nan))
        for row, zeros in zip(*oddities.late_reports(counts), strict=True):
            column[row - zeros : row] += counts[row] * np.arange(1, zeros + 1) / (zeros + 1)
        waiting = slice(len(column) - oddities.awaited(counts), None)
        if p.cumulative:
            column[waiting] = np.nan
        else:
            unknown[waiting] = True
    totals, counts = history[-size:], np.diff(history, axis=0, prepend=0)
    counts = np.where(uncounted, np.nan, counts)[-size:]
    changed = ~np.isclose(totals, p.totals, rtol=0, atol=0, equal_nan=True).all(axis=1)
    changed |= (uncounted != p.uncounted)[-size:].any(axis=1)
    if not changed.any():
        return replace(p, history=history)
    first = p.last_day - p.step * (size - 1 - np.argmax(changed))
    note = (
        f"{SPREAD} over {changed.sum():,} earlier dates without a report, the first {iso(first)}. "
        "Zeros at the end, whose backlog is still to come, count as missing."
    )
    return replace(
        p,
        totals=totals,
        counts=periods.differences(totals) if p.cumulative else counts,
        history=history,
        uncounted=uncounted,
        notes=(*p.notes, note),
    )


def _ending(p: Parts, stop: int, every: int = 1, **changes: Any) -> Parts:
    """Apply `changes`, and forget all that came after the first `stop` dates."""
    last_day = int(p.days[stop - 1])
    known = len(p.history) - len(p.totals) + stop
    if p.positivity is not None:
        keep = p.positivity[0] <= last_day
        changes["positivity"] = p.positivity[0][keep], p.positivity[1][keep]
    if p.cumulative:
        changes["counts"] = periods.differences(changes["totals"])
    rows = slice((known - 1) % every, known, every)
    changes |= {"history": p.history[rows], "uncounted": p.uncounted[rows] & (every == 1)}
    return without_empty_columns(replace(p, last_day=last_day, **changes))


_STEPS: dict[str, Any] = {
    "trim": trimmed,
    "smooth": smoothed,
    "weekly": by_week,
    "spread_backlogs": spread,
}


def applied(p: Parts, *steps: Step) -> Parts:
    """Put data through each step in turn."""
    for name, options in steps:
        p = _STEPS[name](p, **options)
    return p


def recounted(p: Parts, counts: np.ndarray) -> Parts:
    """Put other counts in the place of raw ones. NaN keeps a count, and gaps stay gaps."""
    old = periods.differences(frames.interpolated(p.totals)) if p.cumulative else p.counts
    totals = p.totals + np.nancumsum(counts - old, axis=0)
    kept = np.where(np.isnan(counts - old), old, counts)
    return replace(
        p,
        totals=totals,
        counts=periods.differences(totals) if p.cumulative else kept,
        history=np.vstack([p.history[: -len(totals)], totals]),
    )


@dataclass(frozen=True, eq=False)
class Preparation:
    """The data before the first step that changed a count, and every step from that one on."""

    raw: Parts
    steps: tuple[Step, ...]

    def gives(self, p: Parts) -> bool:
        """Whether these steps lead to the same dates and counts as those of `p`."""
        try:
            own = applied(self.raw, *self.steps)
        except DataError:
            return False
        if (own.last_day, own.step, own.counts.shape) != (p.last_day, p.step, p.counts.shape):
            return False
        return np.allclose(own.counts, p.counts, rtol=1e-9, atol=1e-6, equal_nan=True)

    def on_fixed_dates(self) -> tuple[Step, ...]:
        """Return the steps with each cut at ``min_confirmed`` replaced by the date it found."""
        steps = list(self.steps)
        for i, (name, options) in enumerate(steps):
            if options.get("min_confirmed") is not None:
                first = int(applied(self.raw, *steps[: i + 1]).days[0])
                steps[i] = name, {"start": first, "end": options.get("end")}
        return tuple(steps)

    def state(self) -> dict[str, Any]:
        """Return what `from_state` takes."""
        return {"raw": dict(vars(self.raw)), "steps": self.steps}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild the record."""
        return cls(Parts(**state["raw"]), state["steps"])


def recovered(p: Parts) -> Preparation | None:
    """Work out how data without a record were smoothed, from the unsmoothed totals they keep."""
    return next((found for found in _guesses(p) if found.gives(p)), None)


def _guesses(p: Parts) -> Iterator[Preparation]:
    if p.window == 1:
        return
    counts = np.diff(p.history, axis=0, prepend=np.nan if p.cumulative else 0)
    notes = tuple(note for note in p.notes if not note.startswith("The totals are trailing"))
    counts = np.where(p.uncounted, np.nan, counts)
    raw = replace(p, totals=p.history, counts=counts, window=1, notes=notes)
    smooth: Step = "smooth", {"window": p.window}
    first = int(p.days[0])
    # The data may have been cut before the smoothing, after it, or both.
    for back in range(min(p.window, len(p.history) - len(p.totals)) + 1):
        cut: list[Step] = [("trim", {"start": first})] * bool(back)
        yield Preparation(trimmed(raw, start=first - back * p.step), (smooth, *cut))
