"""A parsed file: its rows of data, with their dates, regions and numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._text import listed
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import axis, numerals
from gassird.inputs.cells import Column, combined, distinct
from gassird.inputs.dates import headings, labels, strays
from gassird.inputs.dates.columns import Dated
from gassird.inputs.dates.forms import NO_DATE, iso
from gassird.readers import layout, slips, timing, vocabulary
from gassird.readers.measures import Field, Shape
from gassird.readers.options import Options
from gassird.readers.regions import Regions
from gassird.readers.table import Table

_VERSIONS = ("outputtype", "target", "asof", "horizon")  # in a forecast hub's target data


class Source:
    """The data rows of a table. Bad cells raise only when their region is read.

    `counts` finds a table's columns of counts, and `when` its time axis.
    """

    def __init__(
        self,
        table: Table,
        options: Options,
        counts: Callable[[Table], list[Column]],
        when: Callable[[Table], Dated],
    ) -> None:
        table = _with_ones(table) if options.line_list else layout.lengthened(table)
        self.counts, dated = counts(table), when(table)
        undated = timing.undated(table, dated, self.counts[0])
        if options.line_list:  # A cell with digits is a mistyped date, to be refused later.
            table.refuse_formulas([dated.column])
            undated &= ~dated.column.where([any(map(str.isdecimal, t)) for t in dated.column.texts])
            if len(lines := table.lines[undated]):
                table.doubts.append(
                    f"Rows without a date in {dated.column.name!r} were not counted. They are "
                    f"{len(lines):,} of {len(undated):,}: row {listed([*map(str, lines)], 5)}."
                )
        keep = layout.data_rows(table, dated.column, undated & (not options.line_list), self.counts)
        keep &= ~(undated & options.line_list)
        if not keep.any():
            raise DataError(f"{table.name} has no row with a date in {dated.column.name!r}.")
        if not keep.all():
            table = table.take(keep)
            self.counts, dated = counts(table), when(table)
        self.table, self.dated, self.days, self.options = table, dated, dated.days, options
        self._numbers: dict[Column, numerals.Numbers] = {}
        self._shapes: dict[Field, Shape] = {}
        self._strays: list[tuple[np.ndarray, strays.Moved]] = []
        table.refuse_formulas([dated.column])
        if (self.days == NO_DATE).all():
            self.check_dates(np.zeros(1, dtype=int))
        if dated.unit == "day":
            slips.check_calendar(table, dated.column, dated.days, options.absent == "zero")
        self.regions = Regions(table, options)
        varying = [c for c in table.columns if len(c.texts) > 1 and c not in self.regions.columns]
        varying = [c for c in varying if c is not dated.column and c not in self.counts]
        # Regions that the user's choice of columns passes over split the rows like age groups.
        known = [c for c in varying if vocabulary.is_group(c.name)]
        self.strata = [column for column in known if self._splits_dates(column)]
        keys = {headings.key(column.name): column for column in varying}
        hub = {"asof", "oraclevalue", "observation"} & {headings.key(c.name) for c in table.columns}
        self.versions = {key: keys[key] for key in _VERSIONS if key in keys and hub}
        # What tells one series from another, whether or not its name is known.
        named = [c for c in varying if not any(t[:1].isdecimal() for t in c.sample)]
        named = [c for c in named if c not in self.versions.values()]
        self.groupings = [*self.regions.columns, *self.strata, *named]
        if releases := keys.get("asof"):
            self.releases = labels.parse(releases.texts, "as_of", dayfirst=options.dayfirst).days
        if not options.line_list and (steps := axis.usual_steps(dated)) is not None:
            # Each series has its own free steps, to which a stray date can move.
            series, known = self._series(), self.days != NO_DATE
            for one in np.unique(series[known & ~np.isin(self.days, steps)]):
                rows = np.flatnonzero(known & (series == one))
                self._strays.append((rows[:1], moved := strays.moved(self.days[rows], steps)))
                self.days[rows] = moved.days

    def _series(self) -> np.ndarray:
        return combined([self.regions.groups, *(c.codes for c in self.strata)], len(self.days))

    @cached_property
    def filled(self) -> np.ndarray:
        """The distinct dates on which some count is not an empty cell."""
        filled = np.zeros(len(self.days), dtype=bool)
        for column in self.counts:
            filled |= column.where([*map(bool, column.texts)])
        return np.setdiff1d(distinct(self.days if filled.all() else self.days[filled]), NO_DATE)

    @property
    def times(self) -> np.ndarray:
        """Every time at which a series may have a value, in order."""
        if self.dated.unit == "row":
            return np.arange(self.days.max() + 1)
        times = np.setdiff1d(distinct(self.days), NO_DATE)
        return times if self.every_step is None else np.union1d(times, self.every_step)

    @cached_property
    def every_step(self) -> np.ndarray | None:
        """With absent="zero", the steps from the file's first count to its last."""
        wanted = self.options.absent == "zero" and len(self.filled)
        return axis.even(self.filled, self.dated, every_step=True)[0] if wanted else None

    def _splits_dates(self, column: Column) -> bool:
        """Whether a column has several groups on one date, unlike the mean age of the cases."""
        dated = combined([self.regions.groups, pd.factorize(self.days)[0]], len(self.days))
        return bool(combined([dated, column.codes], len(dated)).max() + 1 > 1.2 * (dated.max() + 1))

    def check_counts(self, columns: list[Column]) -> None:
        """Look for thousands separators that were taken for something else."""
        slips.check_commas(self.table, [] if self.options.line_list else columns)
        for column in dict.fromkeys(columns) if self.options.decimal is None else ():
            slips.check_decimals(self.table, column)

    def warned(self, *more: str) -> list[str]:
        """Warn of each doubt, once the data have been read, and return them as notes."""
        doubts = list(dict.fromkeys([*self.dated.doubts, *self.table.doubts, *more]))
        for doubt in doubts:
            warn(doubt, DataWarning)
        return doubts

    def when(self, row: int) -> str:
        """Name a row's date."""
        return iso(self.days[row]) if self.dated.unit == "day" else self.dated.column.text(row)

    def numbers(self, column: Column, whole: bool = True) -> numerals.Numbers:
        """Return the value of each of a column's texts. `whole` says that it counts people."""
        if column not in self._numbers:
            mark = self.options.decimal
            if mark is None:
                mark, note = numerals.decimal_mark(
                    column.texts, column.name, whole=whole, sep=self.table.sep, elsewhere=self._mark
                )
                self.table.notes += [note] if note else []
            self._numbers[column] = numerals.parse(column.texts, mark, percent=not whole)
        return self._numbers[column]

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the file's numeric columns agree on."""
        columns = [c for c in self.table.columns if c is not self.dated.column and c.numeric]
        marks = {numerals.shown_mark(column.sample) for column in columns} - {None}
        return marks.pop() if len(marks) == 1 else None

    def values(self, column: Column, rows: np.ndarray) -> np.ndarray:
        """Return the numbers in some rows, or refuse the first cell that is not one."""
        numbers, codes = self.numbers(column), column.codes[rows]
        if (bad := numbers.bad[codes]).any():
            row = rows[np.argmax(bad)]
            self.table.refuse_formulas([column], row)
            text = column.text(row)
            hint = " It may be rounded, or need decimal=." if numerals.is_number(text) else ""
            when = "" if self.dated.unit == "row" else f" ({self.when(row)})"
            raise self.table.error(
                row,
                f"{text[:40]!r} in the column {column.name!r}{when} cannot be read as "
                f"a number.{hint} Correct the cell, or empty it to mark it as missing.",
            )
        return numbers.values[codes]

    def check_dates(self, rows: np.ndarray) -> list[str]:
        """Refuse the first of some rows that has no usable date, and tell of dates that moved."""
        if (bad := self.days[rows] == NO_DATE).any():
            row, column = rows[np.argmax(bad)], self.dated.column
            self.table.refuse_formulas(filter(timing.names_steps, self.table.columns), row)
            fault = "a date. Write dates with their year, as 2020-03-15, check dayfirst=,"
            if self.dated.unit == "step":
                fault = "a step. Correct it,"
            elif labels.is_week(column.text(row), column.name):
                fault = (
                    "a week of that year. Only some years have 53, and they differ between ISO "
                    "and MMWR weeks. Check weeks=, write each week's last day as 2015-01-03,"
                )
            raise self.table.error(
                row,
                f"{column.text(row)[:40]!r} in the column {column.name!r} cannot be read as "
                f"{fault} or delete the row.",
            )
        own = [moved for first, moved in self._strays if first in rows]
        for fault in (moved.fault for moved in own if moved.fault):
            raise DataError(f"{self.table.name}, column {self.dated.column.name!r}: {fault}")
        return [moved.note for moved in own if moved.note]

    def shape(self, field: Field) -> Shape:
        """Describe how a field moves from date to date, in the regions of the file."""
        if field not in self._shapes:
            series = self._series()
            # Half a million rows tell as much as all, and take little memory.
            every = min(len(series) // 500_000, series.max()) + 1
            rows = np.flatnonzero((series % every == 0) & (self.days != NO_DATE))
            rows = rows[np.lexsort((self.days[rows], series[rows]))]
            values = self.numbers(field.column).values[field.column.codes[rows]]
            keep = field.mask(rows) & ~np.isnan(values)
            values, series, days = values[keep], series[rows[keep]], self.days[rows[keep]]
            if len(values):
                # Rows of one date may be groups that we don't know; their largest has the shape.
                new = np.r_[True, (np.diff(series) != 0) | (np.diff(days) != 0)]
                values, series = np.maximum.reduceat(values, np.flatnonzero(new)), series[new]
            shape = Shape.of(np.diff(values)[np.diff(series) == 0])
            bends = np.diff(values, 2)[series[2:] == series[:-2]]
            # Rounding alone can make a step smaller by 1.
            speeds_up = bool(bends.sum() > 1 and bends.min() >= -1)
            self._shapes[field] = shape._replace(speeds_up=speeds_up)
        return self._shapes[field]

    def fuller(self, one: Field, other: Field) -> bool:
        """Whether `one` has values in over a tenth more of its rows than `other`."""
        if one.rows != other.rows:
            return False
        a, b = (self.numbers(f.column).values.astype("f4")[f.column.codes] for f in (one, other))
        # Publishers leave a cell empty for 0, as they do totals before the first case.
        gained, lost = ((a > 0) & np.isnan(b)).sum(), ((b > 0) & np.isnan(a)).sum()
        return bool(gained - lost > max(2, 0.1 * (a > 0).sum()))

    def same(self, one: Field, other: Field) -> bool:
        """Whether two fields hold the same numbers."""
        a, b = (self.numbers(f.column).values[f.column.codes] for f in (one, other))
        return one.rows == other.rows and np.array_equal(a, b, equal_nan=True)


def _with_ones(table: Table) -> Table:
    """Give each row of a line list the count 1, in a last column."""
    ones = Column("cases", ["1"], np.zeros(len(table.lines), np.int16))
    table.notes.append("Each row was counted as one case.")
    return replace(table, columns=[*table.columns, ones])
