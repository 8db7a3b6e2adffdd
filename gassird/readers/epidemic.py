"""A file of epidemic data, parsed once, from which each region's outbreak is made."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gassird._text import listed
from gassird.data.frames import COUNTS
from gassird.data.outbreak import Outbreak
from gassird.exceptions import DataError
from gassird.inputs.cells import UNSTORED, Column
from gassird.inputs.dates.columns import Dated
from gassird.inputs.dates.forms import iso
from gassird.readers import measures, timing, vocabulary
from gassird.readers.measures import Field
from gassird.readers.merging import Merger, Points
from gassird.readers.options import Options
from gassird.readers.source import Source
from gassird.readers.table import Table

KEYS = ("date", "region", *COUNTS, "positivity", "population")


class EpidemicFile:
    """What was inferred about a whole table."""

    def __init__(self, table: Table, options: Options) -> None:
        self._options, columns, cumulative = options, options.columns, options.cumulative
        self.source = source = Source(table, options, self._candidates, self._dates)
        table, dated, found = source.table, source.dated, self._found
        source.check_counts(source.counts)
        if cumulative is None and "confirmed" not in columns:
            found["confirmed"] = measures.without_row_numbers(table, found["confirmed"])
        self._chosen = measures.choose(
            table, found, cumulative, source.shape, source.same, source.fuller
        )
        cases = self._chosen["confirmed"].field
        self.of_hub = cases.label == ("", "new") and "confirmed" not in columns
        self._passed_over = [f for f in found["confirmed"] if f != cases and f.label.kind == "new"]
        for f in self._every:
            unread = f.label.measure not in ("", *self._chosen, *columns)
            if unread and not measures.has_digits(f.column):
                held = "formulas without values" if UNSTORED in f.column.texts else "no numbers"
                table.notes.append(f"Left out: {f.name!r}, which holds {held}.")
        self._positivity = self._optional("positivity", vocabulary.is_positivity)
        self._population = self._optional("population", vocabulary.is_population)
        self._scale = self._positivity_scale()
        said = [
            f"{m} from {c.field.name!r} ({'totals' if c.cumulative else 'counts'}, {c.reason})"
            for m, c in self._chosen.items()
        ]
        self._notes = [
            f"The dates were read from {dated.column.name!r}, {', '.join(said)}. To change that, "
            "give columns= or cumulative=.",
            *dated.notes,
        ]
        self._doubt_totals()

    def _doubt_totals(self) -> None:
        """Doubt totals that are known only by a shape that growing counts have too."""
        cases, *others = self._chosen.values()
        if cases.reason != "as it never falls":
            return
        shape = self.source.shape(cases.field)
        beside = [self.source.shape(c.field) for c in others if not c.field.label.kind]
        if shape.rises < 7:
            alike = "a few rising counts"
        elif shape.speeds_up and not any(other.sure and not other.speeds_up for other in beside):
            alike = "counts that grow ever faster"
        else:
            return
        self.source.table.doubts.append(
            f"{cases.field.name!r} was read as running totals, but {alike} look the same. Give "
            "cumulative=True or cumulative=False."
        )

    def _candidates(self, table: Table) -> list[Column]:
        every = measures.fields(table)
        self._given = {
            key: None if name is None else measures.named(table, every, name, "columns=")
            for key, name in self._options.columns.items()
            if key not in ("date", "region")
        }
        if self._options.line_list:
            every, self._given["confirmed"] = [], measures.ones(table)
        self._every = [f for f in every if f not in self._given.values()]
        self._found = measures.candidates(table, every, self._given)
        return [f.column for some in self._found.values() for f in some]

    def _dates(self, table: Table) -> Dated:
        if (dated := timing.dates(table, self._options)) is None:
            raise DataError(
                f"{table.name} has no dates in its columns "
                f"{listed([repr(c.name) for c in table.columns])}. An outbreak needs dates with a "
                "year, such as 2020-03-15; name their column with columns={'date': ...}."
            )
        return dated

    def _optional(self, key: str, fits: Any) -> Field | None:
        if key in self._given:
            return self._given[key]
        found = [f for f in self._every if fits(f.name) and f.column.numeric]
        if len(found) > 1:
            self.source.table.notes.append(
                f"Left out: {key} could be {listed([repr(f.name) for f in found])}. Choose with "
                f"columns={{{key!r}: {found[0].name!r}}}."
            )
        return found[0] if len(found) == 1 else None

    def _positivity_scale(self) -> int:
        """Return 100 if positivity is in percent, by the values of the whole file."""
        if (field := self._positivity) is None:
            return 1
        values = self.source.numbers(field.column, whole=False).values
        marked = any(text.endswith("%") for text in field.column.texts)
        in_percent = re.search("%|percent|pct", field.name, re.IGNORECASE)
        above = np.count_nonzero(values > 1)
        notes = self.source.table.notes
        if not marked and above and (in_percent or 10 * above > len(values)):
            notes.append(f"{field.name!r} was read as percent, and divided by 100.")
            return 100
        if in_percent and not marked and "positivity" not in self._given:
            self._positivity = None
            notes.append(
                f"Left out: {field.name!r} could hold fractions or percent. If they are "
                f"fractions, give columns={{'positivity': {field.name!r}}}."
            )
        return 1

    def outbreak(self, region: Any, population: float | None) -> Outbreak:
        """Make the outbreak of one region."""
        name, rows = self.source.regions.select(region)
        cases = self._chosen["confirmed"]
        merger = Merger(self.source, rows, cases.field)
        series = {m: merger.points(c.field, c.cumulative) for m, c in self._chosen.items()}
        notes: list[str] = []
        cumulative = any(choice.cumulative for choice in self._chosen.values())
        for measure, choice in self._chosen.items():
            if cumulative and not choice.cumulative:
                days, counts = series[measure]
                totals = np.where(np.isnan(counts), np.nan, np.nancumsum(counts))
                series[measure] = Points(days, totals)
                notes.append(
                    f"The counts of {choice.field.name!r} were added up from the file's first "
                    "date, because the other columns are running totals. A missing count adds "
                    "nothing."
                )
        days = self._reported_days(series, name, notes)
        if (points := self._positivity_points(merger, notes)) is not None:
            series["positivity"] = points
        if population is None and self._population is not None:
            population = self._population_of(merger, self._population, notes)
        weekly_sums = cases.field.label.kind == "weekly" and not cases.cumulative
        if weekly_sums and len(days) > 2 and np.median(np.diff(days)) == 1:
            known = series["confirmed"].days[~np.isnan(series["confirmed"].values)]
            if np.median(np.diff(known)) == 1 and cases.reason != "as asked":
                raise DataError(
                    f"{cases.field.name!r} is named weekly but has a value each day, so it may be "
                    "a moving sum. Name a column of daily counts with columns=, or give "
                    "cumulative=False to take it as it is."
                )
        frame = pd.DataFrame(
            {measure: _on(days, points) for measure, points in series.items()},
            index=pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[us]")),
        )
        data = Outbreak(frame, population=population, cumulative=cumulative, name=name)
        notes = [*self._notes, *self.source.table.notes, *merger.notes, *notes]
        notes += self.source.warned(
            *merger.doubts, *self._cut_short(merger.rows, series["confirmed"])
        )
        return data._noted(dict.fromkeys(notes))

    def _cut_short(self, rows: np.ndarray, cases: Points) -> list[str]:
        """Tell if the cases end while a column that was passed over goes on."""
        end = cases.days[~np.isnan(cases.values)].max()
        later = rows[self.source.days[rows] > end]
        for f in self._passed_over if len(later) else ():
            values = self.source.numbers(f.column).values[f.column.codes[later[f.mask(later)]]]
            if (values > 0).any():
                return [
                    f"{self._chosen['confirmed'].field.name!r} ends on {iso(end)}, but {f.name!r} "
                    f"goes on. To read that, give columns={{'confirmed': {f.name!r}}}."
                ]
        return []

    def _reported_days(
        self, series: dict[str, Points], name: str | None, notes: list[str]
    ) -> np.ndarray:
        """Return the dates from the first count to the last."""
        days = np.unique(np.concatenate([points.days for points in series.values()]))
        known = {m: points.days[~np.isnan(points.values)] for m, points in series.items()}
        if not len(known["confirmed"]):
            cases = self._chosen["confirmed"].field
            raise DataError(
                f"{self.source.table.name} has no values in {cases.name!r}"
                f"{'' if name is None else f' for {name!r}'}. Choose another column with columns=."
            )
        reported = np.concatenate(list(known.values()))
        inside = (days >= reported.min()) & (days <= reported.max())
        if not inside.all():
            read = listed([repr(choice.field.name) for choice in self._chosen.values()])
            notes.append(
                f"Rows before {iso(reported.min())} or after {iso(reported.max())} were left out, "
                f"as they have no value in {read}."
            )
        return days[inside]

    def _positivity_points(self, merger: Merger, notes: list[str]) -> Points | None:
        if (field := self._positivity) is None:
            return None
        if merger.added_up:
            notes.append(f"Left out: {field.name!r}, since shares cannot be added up.")
            return None
        days, values = merger.reported(field, cumulative=True)
        values = values / self._scale
        if (wrong := (values < 0) | (values > 1)).any() and "positivity" not in self._given:
            notes.append(
                f"Left out: {field.name!r}, which is not a valid share on {iso(days[wrong][0])}."
            )
            return None
        notes.append(f"Positivity is from {field.name!r}.")
        return Points(days, values)

    def _population_of(self, merger: Merger, field: Field, notes: list[str]) -> float | None:
        people = merger.population(field.column)
        notes.append(
            f"{field.name!r} gives no single population for these rows. Give population=."
            if people is None
            else f"The population, {people:,.0f}, is from {field.name!r}. To change that, give "
            "population=."
        )
        return people


def _on(days: np.ndarray, points: Points) -> np.ndarray:
    values = np.full(len(days), np.nan)
    _, here, there = np.intersect1d(days, points.days, assume_unique=True, return_indices=True)
    values[here] = points.values[there]
    return values
