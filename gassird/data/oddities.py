"""Finds what is odd in published counts, and says it in sentences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gassird.data.parts import Parts
from gassird.inputs.dates.forms import iso

_NOWHERE = np.array([], dtype=int)


class Oddity(NamedTuple):
    """One kind of oddity in one column. In `text`, "{}" stands for the column's name."""

    column: str
    kind: str
    rows: np.ndarray
    text: str


class Series(NamedTuple):
    """One column on evenly spaced days. The published values are those before any smoothing."""

    name: str
    days: np.ndarray
    step: int
    cumulative: bool
    counts: np.ndarray
    published_totals: np.ndarray
    published_counts: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        """Whether each date has no report."""
        return np.isnan(self.published_totals if self.cumulative else self.published_counts)

    def when(self, rows: np.ndarray) -> str:
        """Name the dates of `rows`, with runs joined and at most four runs spelt out."""
        if len(rows) == 1:
            return f"on {iso(self.days[rows[0]])}"
        runs = np.split(self.days[rows], np.flatnonzero(np.diff(rows) > 1) + 1)
        shown = runs if len(runs) <= 4 else [*runs[:3], runs[-1]]
        spans = [iso(r[0]) if len(r) == 1 else f"{iso(r[0])} to {iso(r[-1])}" for r in shown]
        if len(runs) > 4:
            spans.insert(3, "...")
        return f"{'on' if self.step == 1 else 'in'} {len(rows)} {self.unit}s ({', '.join(spans)})"

    @property
    def unit(self) -> str:
        """The name of a step."""
        return "day" if self.step == 1 else "week"


def find(p: Parts) -> list[Oddity]:
    """List the oddities of an outbreak's columns."""
    totals, counts = p.history[-len(p.totals) :], p.counts
    if p.window > 1:
        counts = np.vstack([counts[:1], np.diff(totals, axis=0)])
        counts[np.isnan(p.counts)] = np.nan
    columns = [
        Series(name, p.days, p.step, p.cumulative, *values)
        for name, *values in zip(p.columns, p.counts.T, totals.T, counts.T, strict=True)
    ]
    checks = (_gaps, _negatives, _ending, _backlogs, _wrong_kind)
    found = [oddity for series in columns for check in checks for oddity in check(series)]
    return [*found, *_contradictions(columns, p.population)]


def sentences(found: list[Oddity]) -> list[str]:
    """Write the notes. Columns that share an oddity share its sentence."""
    names: dict[str, list[str]] = {}
    for oddity in found:
        names.setdefault(oddity.text, []).append(oddity.column)
    return [text.format(", ".join(columns)) for text, columns in names.items()]


def of_positivity(points: tuple[np.ndarray, np.ndarray] | None, days: np.ndarray) -> list[str]:
    """Say where positivity, known on the first of `points`, was filled in."""
    if points is None:
        return []
    known, notes = points[0], []
    if known[0] > days[0]:
        notes.append(f"positivity: starts on {iso(known[0])}. Earlier dates take that first value.")
    carried = np.setdiff1d(days[days > known[0]], known)
    if len(carried):
        notes.append(
            f"positivity: no value on {len(carried)} of the dates from {iso(carried[0])} to "
            f"{iso(carried[-1])}. The value before is carried forward."
        )
    return notes


def falls_often(values: np.ndarray) -> bool:
    """Whether a column falls too often to be running totals."""
    steps = np.diff(values[~np.isnan(values)])
    up, down = steps[steps > 0], -steps[steps < 0]
    return len(down) >= max(5, len(up) / 3) and bool(down.sum() > 0.2 * up.sum())


def _gaps(s: Series) -> Iterator[Oddity]:
    known = np.flatnonzero(~s.absent)
    if not len(known):
        return
    if known[0]:
        text = f"{{}}: no values before {iso(s.days[known[0]])}. Those dates count as missing."
        yield Oddity(s.name, "missing", np.arange(known[0]), text)
    rows = np.flatnonzero(s.absent[known[0] : known[-1]]) + known[0]
    if len(rows):
        treatment = (
            "The counts there and on the date after each gap are missing, not 0, and the models "
            "interpolate the totals."
            if s.cumulative
            else "The counts there are missing, not 0, and add nothing to the totals."
        )
        yield Oddity(s.name, "missing", rows, f"{{}}: missing {s.when(rows)}. {treatment}")
    if known[-1] < len(s.days) - 1:
        text = (
            f"{{}}: stops after {iso(s.days[known[-1]])}, with no value since. Later dates count "
            "as missing."
        )
        yield Oddity(s.name, "stops", known[-1:] + 1, text)


def _reset(s: Series) -> int | None:
    """Return the row from which a total that had risen is 0 for good."""
    positive = np.flatnonzero(s.published_totals > 0)
    if not s.cumulative or not len(positive):
        return None
    zeros = np.flatnonzero(s.published_totals[positive[-1] :] == 0)
    return int(positive[-1] + zeros[0]) if len(zeros) else None


def _negatives(s: Series) -> Iterator[Oddity]:
    rows = np.flatnonzero(s.counts < 0)
    if len(rows):
        text = (
            f"{{}}: negative count {s.when(rows)}, down to {_number(s.counts[rows].min())}. Such "
            "corrections stay in the totals, and the models take the counts as missing."
        )
        yield Oddity(s.name, "negative", rows, text)
    hidden = np.flatnonzero((s.published_counts < 0) & (s.counts >= 0))
    if len(hidden):
        text = f"{{}}: negative count {s.when(hidden)} before smoothing, now part of the means."
        yield Oddity(s.name, "averaged", _NOWHERE, text)


def _ending(s: Series) -> Iterator[Oddity]:
    """A series that is reset to 0, stands still, or never moves."""
    advice = "Cut the data before that with end="
    advice += ", or fit with recovery_rate=." if s.name == "recovered" else "."
    counts = s.published_counts
    moves = np.flatnonzero(np.abs(counts) > 0)
    if (row := _reset(s)) is not None:
        before = s.published_totals[:row]
        text = (
            f"{{}}: the total is reset from {_number(before[before > 0][-1])} to 0 on "
            f"{iso(s.days[row])} and stays there, so the series stops. It is kept as published. "
            + advice
        )
        yield Oddity(s.name, "reset", np.array([row]), text)
    elif len(moves):
        last = moves[-1]
        still = np.count_nonzero(counts[last:] == 0) * s.step
        fortnight = np.nansum(counts[max(last + 1 - 14 // s.step, 0) : last + 1])
        # An epidemic that ends does so slowly: these zeros follow counts far from 0.
        if still >= 14 and fortnight > 60:
            text = (
                f"{{}}: stops after {iso(s.days[last])}, with counts of 0 for the {still} days "
                f"since. Reporting may have ended; the zeros are kept as published. {advice}"
            )
            yield Oddity(s.name, "stops", np.array([last + 1]), text)
    elif (counts == 0).any() and np.nanmax(s.published_totals) == np.nanmin(s.published_totals):
        what = {"confirmed": "cases", "recovered": "recoveries"}.get(s.name, s.name)
        text = f"{{}}: no {what} at all on these dates, so their rate cannot be estimated."
        yield Oddity(s.name, "constant", _NOWHERE, text)


def _weekly_from(s: Series) -> int | None:
    """Return the row from which daily rows hold one report a week."""
    if s.step != 1:
        return None
    known = np.flatnonzero(~s.absent)
    news = np.diff(s.published_totals[known], prepend=np.nan)
    alone = (np.diff(known, prepend=-2) > 1) & (np.diff(known, append=np.inf) > 1)
    reports = known[(news != 0) | alone]
    gaps = np.diff(reports)
    first = int(np.flatnonzero(gaps < 4)[-1]) + 1 if (gaps < 4).any() else 0
    weeks = gaps[first:] == 7
    if weeks.sum() < 3 or weeks.mean() < 0.5:
        return None
    return int(reports[first])


def late_reports(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of backlogs, and the number of zeros before each."""
    moves = np.flatnonzero(counts != 0)
    rows, zeros = moves[1:], np.diff(moves) - 1
    # Spread over the zeros before it, the count would make a chance 0 all but impossible.
    late = (zeros > 0) & (counts[rows] >= 10 * (zeros + 1))
    late &= np.nancumsum(np.abs(counts))[rows - 1] > 0
    return rows[late], zeros[late]


def awaited(counts: np.ndarray) -> int:
    """Return the number of last zeros, if the week before them makes a chance 0 implausible."""
    moves = np.flatnonzero(counts != 0)
    if not len(moves):
        return 0
    before = counts[max(moves[-1] - 6, 0) : moves[-1] + 1]
    return int(len(counts) - 1 - moves[-1]) * bool(np.nansum(before) >= 30 * len(before))


def _backlogs(s: Series) -> Iterator[Oddity]:
    counts = s.published_counts
    if (weekly := _weekly_from(s)) is not None:
        text = (
            f"{{}}: weekly reporting from {iso(s.days[weekly])} on. The rows stay daily, as "
            "published; weekly() adds up the whole series by week, so that all of it is "
            "comparable."
        )
        yield Oddity(s.name, "weekly", np.array([weekly]), text)
    rows = late_reports(counts)[0]
    if len(rows):
        text = (
            f"{{}}: zeros and then a backlog {s.when(rows)}, of up to "
            f"{_number(counts[rows].max())}. Both are kept as published."
        )
        yield Oddity(s.name, "backlog", rows, text)
    if 0 < (zeros := awaited(counts)) * s.step < 14:
        last = np.arange(len(counts) - zeros, len(counts))
        text = f"{{}}: ends with 0 {s.when(last)}, which may not be reported yet. It is kept."
        yield Oddity(s.name, "backlog", last, text)
    span = max(14 // s.step, 4)
    if len(counts) > span:
        windows = np.lib.stride_tricks.sliding_window_view(counts[:-1], span)
        usual = np.fmax.reduce(windows, axis=1)
        jump = (usual > 0) & (counts[span:] > np.maximum(10 * usual, 100))
        spikes = np.setdiff1d(np.flatnonzero(jump) + span, rows)
        if len(spikes):
            text = (
                f"{{}}: a likely backlog {s.when(spikes)}, of up to "
                f"{_number(counts[spikes].max())}, which is over 10 times any count of the {span} "
                f"{s.unit}s before. It is kept as published."
            )
            yield Oddity(s.name, "backlog", spikes, text)


def _wrong_kind(s: Series) -> Iterator[Oddity]:
    if s.cumulative:
        if falls_often(s.published_totals):
            text = "{}: falls too often for totals. If these are counts, use cumulative=False."
            yield Oddity(s.name, "kind", _NOWHERE, text)
        return
    steps = np.diff(s.published_counts[~s.absent])
    if (steps > 0).sum() >= 20 and (steps >= 0).all():
        text = "{}: never falls. If these are running totals, use cumulative=True."
        yield Oddity(s.name, "kind", _NOWHERE, text)


def _contradictions(columns: list[Series], population: float | None) -> Iterator[Oddity]:
    confirmed, *others = columns
    cases = confirmed.published_totals
    for s in columns:
        if len(rows := np.flatnonzero(s.published_totals < 0)):
            text = f"{{}}: the total is below 0 {s.when(rows)}. It is kept as published."
            yield Oddity(s.name, "contradiction", rows, text)
    removed = np.nansum([s.published_totals for s in others], axis=0)
    if others and len(rows := np.flatnonzero(removed > np.maximum(cases, 0) + 1e-6)):
        text = (
            f"{{}}: the total is less than that of {' plus '.join(s.name for s in others)} "
            f"{confirmed.when(rows)}. The totals contradict each other and are kept as "
            "published; a model that needs the number of active cases cannot use those dates."
        )
        yield Oddity("confirmed", "contradiction", rows, text)
    if population is not None and len(rows := np.flatnonzero(cases > population)):
        text = (
            f"{{}}: exceeds the population of {_number(population)} from "
            f"{iso(confirmed.days[rows[0]])}, through reinfections or a wrong population=. It is "
            "kept as published; without a population the models take everyone as susceptible."
        )
        yield Oddity("confirmed", "population", rows[:1], text)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"
