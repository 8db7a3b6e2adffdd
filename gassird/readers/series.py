"""Counts of any frequency from any table: one series with its regressors, or a panel."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gassird._text import listed
from gassird.exceptions import DataError
from gassird.inputs import axis, numerals
from gassird.inputs.cells import UNSTORED, Column, combined
from gassird.inputs.dates import headings
from gassird.inputs.dates.columns import Dated
from gassird.inputs.timeline import label
from gassird.readers import measures, slips, timing, vocabulary
from gassird.readers.measures import Field, Shape
from gassird.readers.merging import Merger, Points
from gassird.readers.options import Options
from gassird.readers.regions import Regions
from gassird.readers.source import Source
from gassird.readers.table import MAX_CELLS, Table

_WHOLE = re.compile(r"-?\d+([.,'\s]\d{3})*([.,]0+)?")

_SMALL = 5  # Where a count is this small, some of 0 would be expected too.


class UnclearColumn(DataError):
    """Several columns could hold the counts."""


class CountsFile:
    """A table's counts. `named` pairs each regressor's option with its column."""

    fields: list[Field]

    def __init__(
        self, table: Table, options: Options, column: str | None, named: list[Any], panel: bool
    ) -> None:
        if options.line_list and (column is not None or named):
            raise ValueError("line_list=True counts the rows, so leave out column= and regressors.")
        self._options, self._column, self._named, self._panel = options, column, named, panel
        self.source = source = Source(table, options, self._find_counts, self._find_time)
        for field in self._regressors:
            source.numbers(field.column, whole=False)
        if panel and not source.regions.levels and "region" not in options.columns:
            self._find_series()
        if len(self.fields) > 1 and (not panel or source.regions.levels):
            self.fields = [self._best(self.fields)]
        # A panel's frame has a column for each series, so its regressors are read one at a time.
        self._beside = [] if panel else self._regressors
        source.check_counts([self.fields[0].column])
        gaps = np.diff(source.times)
        self._long_steps = source.dated.unit == "day" and len(gaps) > 0 and gaps.min() >= 28
        self.notes: list[str] = []
        self._doubts: list[str] = []
        self._totals: list[bool] = []

    def _find_counts(self, table: Table) -> list[Column]:
        every = measures.fields(table)
        self._regressors = [measures.named(table, every, n, f"{key}=") for key, n in self._named]
        if self._options.line_list:
            self.fields = [measures.ones(table)]
        elif self._column is not None:
            self.fields = [measures.named(table, every, self._column, "column=")]
        else:
            named = [*self._options.named("date"), *self._options.named("region")]
            taken = {table.column(name, "columns=") for name in named}
            taken |= {field.column for field in self._regressors}
            self.fields = [f for f in every if f.column not in taken and _could_count(f, table)]
            self.fields = measures.hub_values(table, self.fields) or self.fields
        if not self.fields:
            table.refuse_formulas(table.columns)
            raise DataError(
                f"{table.name} has no column of counts among "
                f"{listed([repr(f.name) for f in every])}. Name one with column=, or give sep= or "
                "header_row= if these are not its columns. If each row is one case, give "
                "line_list=True."
            )
        for i, field in enumerate(self._regressors):
            if field in (*self.fields, *self._regressors[:i]):
                option = self._named[i][0]
                raise ValueError(f"{field.name!r} is already used. Give {option}= another column.")
        return [field.column for field in self.fields]

    def _find_time(self, table: Table) -> Dated:
        options, used = self._options, {f.column for f in (*self.fields, *self._regressors)}
        if options.columns.get("date") is None:
            table = replace(
                table, columns=[c for c in table.columns if c not in used], aside=[*used]
            )
        if not options.line_list:
            return timing.steps(table, options)
        if (dated := timing.dates(table, options)) is None:
            raise DataError(f"{table.name} has no dates. Name them with columns={{'date': ...}}.")
        return dated

    def _find_series(self) -> None:
        """Take a column of any name as the regions, if it gives each row of a date its own."""
        source, days = self.source, pd.factorize(self.source.days)[0]
        # Each series has several rows, unlike the values of a column of counts.
        few = [c for c in source.table.columns if 1 < len(c.texts) <= len(days) / 2]
        few = [c for c in few if c is not source.dated.column and [c] != source.counts]
        for column in sorted(few, key=lambda c: (c.numeric, len(c.texts))):
            pairs = combined([days, column.codes], len(days)).max() + 1
            # Where rows of 0 are left out, few dates have several rows.
            sparse = pairs == len(days) > days.max() + 1 and not column.numeric
            if sparse or pairs >= 0.9 * len(days) >= 1.35 * (days.max() + 1):
                options = replace(self._options, columns={"region": column.name})
                source.regions = Regions(source.table, options)
                self.fields = [f for f in self.fields if f.column is not column]
                return

    def _best(self, some: list[Field]) -> Field:
        """Choose the cases, or the one column of whole numbers that is no dummy."""
        cases = [f for f in some if f.label.measure == "confirmed"]
        # "Fall" is German for a case, but a dummy of that name is the season.
        cases = [f for f in cases if headings.key(f.name) != "fall" or len(f.column.sample) > 2]
        cases = measures.preferred(cases, bool(self._options.cumulative), self.source.shape)
        whole = [f for f in some if _is_whole(f.column)] or some
        found = cases or [f for f in whole if len(f.column.sample) > 2] or whole
        if len(found) > 1:
            raise UnclearColumn(
                f"{self.source.table.name} has several columns of counts: "
                f"{listed([repr(f.name) for f in found])}. Choose one with column=, or give "
                "all_regions=True if each is a series."
            )
        self.source.table.notes.append("To read another column of the file, give column=.")
        return found[0]

    def _points(self, rows: np.ndarray, field: Field) -> list[Points]:
        """Return the counts of some rows, and their regressors."""
        source, cumulative = self.source, self._options.cumulative
        if source.dated.unit == "row" and len(source.table.columns) > 1:
            source.days[rows] = np.arange(len(rows))
        # By month or year, "total deaths" are more often those of all causes than a running sum.
        plain = "total" in headings.words(field.name) and self._long_steps
        if cumulative is None and field.label.kind == "total" and not plain:
            cumulative = bool(field.label.measure and source.shape(field).cumulative)
        merger = Merger(source, rows, field, could_split=not self._panel)
        points = [merger.points(field, bool(cumulative))]
        points += [merger.reported(regressor, False) for regressor in self._beside]
        if merger.added_up and self._beside:
            raise DataError(
                f"{source.table.name} has several rows for each date, whose regressors cannot be "
                "added up. Choose one group with region=, or leave the regressors out."
            )
        self.notes += merger.notes
        self._doubts += merger.doubts
        self._totals.append(bool(cumulative))
        return points

    def _series(self, region: Any) -> tuple[list[str], Iterator[list[Points]]]:
        """Return the names of the frame's columns, and their points, which are made on demand."""
        regions, lead = self.source.regions, self.fields[0]
        if self._panel and regions.levels:
            met = regions.meeting(region) if isinstance(region, Mapping) else None
            names = regions.within(region) if met is None else regions.holding(met)
            each = (regions.select(name).rows for name in names)
            each = (rows if met is None else rows[np.isin(rows, met)] for rows in each)
            return names, (self._points(rows, lead) for rows in each)
        name, rows = regions.select(region)
        names = [field.name for field in (*self.fields, *self._beside)]
        if len(set(names)) < len(names):
            raise DataError(f"{self.source.table.name} has a name twice in its header. Rename one.")
        names = [name] if name and self._panel and len(names) == 1 else names
        return names, (self._points(rows, field) for field in self.fields)

    def frame(self, region: Any, to_come: bool) -> pd.DataFrame:
        """Return the counts and then the regressors, or a column for each series of a panel.

        `to_come` keeps the last dates, for which the whole file has only empty counts.
        """
        source, (names, series) = self.source, self._series(region)
        times = source.times
        if len(times) * len(names) > MAX_CELLS:
            raise DataError(
                f"The series have more than the limit of {MAX_CELLS:,} cells in all. Choose fewer "
                "series with region=, or split the file."
            )
        values, used = np.full((len(names), len(times)), np.nan), np.zeros(len(times), dtype=bool)
        spans = []
        for i, (days, points) in enumerate(chain.from_iterable(series)):
            values[i, places := np.searchsorted(times, days)] = points
            used[places] |= i < len(self._totals)
            if i < len(self._totals) and len(days) and not self._totals[i]:
                spans.append((days[0], days[-1], len(days)))
        if not used.any():
            raise DataError(
                f"{source.table.name} has no counts for region={region!r}. Choose another region "
                "or another column."
            )
        steps, index = axis.even(times[used], source.dated, self._options.absent == "zero")
        if spans and self._options.absent is None:
            self._doubt_absent_zeros(values[: len(self._totals)], np.array(spans), steps)
        frame = pd.DataFrame(values.T, times, names, copy=False)
        frame = frame if np.array_equal(steps, times) else frame.reindex(steps)
        if totals := np.flatnonzero(self._totals).tolist():
            sums = frame.to_numpy()[:, totals]
            if len(falls := index[1:][(2 * sums[1:] + 10 < sums[:-1]).any(axis=1)]):
                self._doubts.append(
                    f"A total falls by over half at {label(falls[0])}, which gives a negative "
                    "count. If it starts again each year, read a column of new counts instead."
                )
            frame.iloc[:, totals] = np.diff(sums, axis=0, prepend=np.nan)
        last = steps[-1] if to_come else source.filled.max(initial=steps[0])
        frame = frame.set_axis(index).iloc[int(all(self._totals)) : np.count_nonzero(steps <= last)]
        self._describe(frame.iloc[:, : len(self._totals)])
        return frame

    def _doubt_absent_zeros(self, counts: np.ndarray, spans: np.ndarray, steps: np.ndarray) -> None:
        """Doubt small counts without any 0, if many dates have no row.

        `spans` has each series' first date, its last, and its number of rows.
        """
        first, last, rows = spans.T
        dates = int(np.sum(np.searchsorted(steps, last) - np.searchsorted(steps, first) + 1))
        absent = dates - int(rows.sum())
        if absent >= max(3, 0.05 * dates) and 0 < np.fmin.reduce(counts, None) <= _SMALL:
            self._doubts.append(
                f"No count is 0, and {absent / dates:.0%} of the dates have no row. They are read "
                "as missing, so estimates and forecasts are too high if nothing happened on them. "
                "In that case give absent='zero', and otherwise absent='missing'."
            )

    def _describe(self, counts: pd.DataFrame) -> None:
        """Gather the notes, and warn of the doubts."""
        source, dated = self.source, self.source.dated
        names = listed([repr(field.name) for field in self.fields], 3)
        order = "the rows' order" if dated.unit == "row" else repr(dated.column.name)
        notes = [f"The counts are from {names}, and their time is from {order}.", *dated.notes]
        shapes = [Shape.of(np.diff(y.dropna())).sure for _, y in counts.iloc[:, :50].items()]
        unasked = self._options.cumulative is None and not any(self._totals)
        self.rising = unasked and shapes.count(True) > shapes.count(False)
        if any(self._totals):
            notes.append(f"{names} holds totals, so the counts are their differences.")
        elif self.rising:
            self._doubts.append(
                f"{names} hardly ever falls. If it holds running totals, give cumulative=True for "
                "their differences. If not, give cumulative=False."
            )
        if len(missing := counts.index[counts.isna().any(axis=1)]):
            notes.append(f"Counts are missing, not 0, at {listed([*map(label, missing)], 4)}.")
        for column in source.table.columns if self._column is None else ():
            if UNSTORED in column.texts:
                self._doubts.append(f"Left out: {column.name!r}, whose formulas have no values.")
        # Each of a panel's series may have its own.
        own, doubts = ([*dict.fromkeys(texts)][:10] for texts in (self.notes, self._doubts))
        self.notes = [*dict.fromkeys([*notes, *source.table.notes, *own, *source.warned(*doubts)])]


def _could_count(field: Field, table: Table) -> bool:
    """Whether a column holds numbers that are no times, row numbers, places or people's traits."""
    name, column = field.name, field.column
    if table.wide or field.rows:
        return bool(field.rows) or column is table.columns[1]
    if not (column.numeric or (field.label.measure and measures.has_digits(column))):
        return False
    if len(name) == 2 and sum(len(c.name) == 2 for c in table.columns[:99]) > 3:
        return name.isupper() or measures.could_count(name)  # Among codes, SE is Sweden.
    if vocabulary.region_level(name) is not None or vocabulary.is_region_code(name):
        return False
    timed = timing.names_steps(column) and len(table.columns) > 1
    plain = headings.key(name) in ("y", "cases", "count", "counts", "value")
    other = timed or vocabulary.is_population(name) or (slips.numbers_rows(column) and not plain)
    return measures.could_count(name) and not other


def _is_whole(column: Column) -> bool:
    texts = [text for text in column.sample if numerals.is_number(text)]
    return sum(bool(_WHOLE.fullmatch(text)) for text in texts) >= 0.9 * len(texts)
