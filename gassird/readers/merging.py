"""From a region's rows to one value per date: duplicates, subregions and age groups."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gassird._text import listed
from gassird.exceptions import DataError
from gassird.inputs import numerals
from gassird.inputs.cells import Column, combined
from gassird.readers import vocabulary
from gassird.readers.measures import Field
from gassird.readers.source import Source
from gassird.readers.table import MAX_CELLS

_UNASSIGNED = re.compile(r"unknown|unassigned|out of |in fase di|pending", re.IGNORECASE)


class Points(NamedTuple):
    """A series on sorted, distinct days."""

    days: np.ndarray
    values: np.ndarray


class Merger:
    """Reduces the rows of one region. The field `lead` shows which rows are sums of others.

    With `could_split`, the caller could read groups of rows as separate series instead.
    """

    def __init__(
        self, source: Source, rows: np.ndarray, lead: Field, could_split: bool = False
    ) -> None:
        self._could_split = could_split
        self.doubts = source.check_dates(rows)
        self.source, self.rows = source, rows
        self.duplicates = duplicates = source.options.duplicates
        self.notes: list[str] = []
        self.parts: list[Column] = []  # the columns whose values are added up
        self.summed = False
        if source.options.line_list:
            return
        if source.versions:
            self._keep_current(lead)
        for column in source.regions.levels:
            if self._splits(column, lead):
                self.parts.append(column)
        strata = source.strata
        if duplicates == "sum" and not strata:
            strata = self._differing(self.rows[lead.mask(self.rows)], lead)[:1]
        for column in strata:
            if self._splits(column, lead) and duplicates == "sum":
                self.parts.append(column)
        if self.parts:
            count = self._series(self.rows).max() + 1
            names = listed([repr(column.name) for column in self.parts])
            self.notes.append(f"The values are sums over {count:,} groups of rows in {names}.")

    def _keep_current(self, lead: Field) -> None:
        """Of a forecast hub's rows, keep the counts, and of these each date's latest release."""
        source = self.source
        for name, column in source.versions.items():
            rows, codes = self.rows, column.codes[self.rows]
            if name == "outputtype":  # These two kinds hold flags, and the others the same counts.
                keep = ~column.where([text in ("pmf", "cdf") for text in column.texts])[rows]
                keep &= codes == codes[np.argmax(keep)]
            elif name == "target":  # Other targets are rates and shares.
                split = source.numbers(lead.column).values[lead.column.codes[rows]] % 1 > 0
                keep = ~np.isin(codes, codes[split])
            elif name == "horizon" or self.duplicates in (None, "sum"):
                ranks = source.releases[codes] if name == "asof" else codes
                keys = [source.days[rows], *(c.codes[rows] for c in source.groupings)]
                keep = ranks == pd.Series(ranks).groupby(keys).transform("max").to_numpy()
            else:
                continue
            if keep.any() and not keep.all():
                self.rows = self.rows[keep]
                kept = "the latest" if name == "asof" else repr(column.text(self.rows[0]))
                self.notes.append(f"Where rows differ in {column.name!r}, {kept} was used.")

    def _series(self, rows: np.ndarray) -> np.ndarray:
        return combined([column.codes[rows] for column in self.parts], len(rows))

    def _splits(self, column: Column, lead: Field) -> bool:
        """Whether `column` still splits the rows, once a row that sums the others is preferred."""
        codes = column.codes[self.rows]
        if (codes == codes[0]).all():
            return False
        # Each wider part has its own total row, or none.
        parents, keep, whole = self._series(self.rows), np.ones(len(codes), dtype=bool), set()
        for parent in range(parents.max() + 1):
            inside = parents == parent
            if (code := self._whole(column, self.rows[inside], lead)) is not None:
                keep[inside] = codes[inside] == code
                whole.add(column.texts[code])
        if whole:
            self.rows = self.rows[keep]
            self.notes.append(
                f"Only the rows with {listed([*map(repr, sorted(whole))], 3)} in {column.name!r} "
                "were used, as they include the others."
            )
        return len(np.unique(codes[keep])) > 1

    def _whole(self, column: Column, rows: np.ndarray, lead: Field) -> int | None:
        """Return the code of the group that is the sum of the others, if there is one."""
        rows = rows[lead.mask(rows)]
        codes, groups = np.unique(column.codes[rows], return_inverse=True)
        if len(codes) < 2 or self.source.regions.johns_hopkins:
            return None
        marked = [code for code in codes if vocabulary.means_all(column.texts[code])]
        if len(marked) == 1:
            return marked[0]
        values = np.nan_to_num(self.source.values(lead.column, rows))
        sizes = np.bincount(groups, values)
        top = int(np.argmax(sizes))
        dates = np.unique(self.source.days[rows], return_inverse=True)[1]
        own = np.bincount(dates, values * (groups == top))
        rest = np.bincount(dates, values * (groups != top))
        if column.texts[codes[top]].casefold() in numerals.MISSING:
            # Without a name it is the whole, unless it is too small: then it is "unknown".
            deeper = [c for c in self.source.regions.levels if c not in (*self.parts, column)]
            layers = 1 + sum("" in c.texts for c in deeper)
            return codes[top] if own.sum() * layers >= 0.8 * rest.sum() else None
        busy = (own > 0) | (rest > 0)
        agrees = np.abs(own - rest)[busy] <= 0.02 * own[busy]
        return codes[top] if len(codes) > 2 and busy.sum() > 2 and agrees.mean() > 0.8 else None

    def points(self, field: Field, cumulative: bool) -> Points:
        """Return a field's value on each date. With absent="zero", that is every step."""
        days, values = self.reported(field, cumulative)
        if (steps := self.source.every_step) is None or (cumulative and not len(days)):
            return Points(days, values)
        if cumulative:  # A total stands until the next row.
            steps = np.union1d(steps[steps >= days[0]], days)
            return Points(steps, values[np.searchsorted(days, steps, "right") - 1])
        filled = np.zeros(len(steps := np.union1d(steps, days)))
        filled[np.searchsorted(steps, days)] = values
        return Points(steps, filled)

    def reported(self, field: Field, cumulative: bool) -> Points:
        """Return a field's value on each date that has a row."""
        rows = self.rows[field.mask(self.rows)]
        if not len(rows) or self.source.options.line_list:
            days, cases = np.unique(self.source.days[rows], return_counts=True)
            return Points(days, cases.astype(float))
        values, series = self.source.values(field.column, rows), self._series(rows)
        order = np.lexsort((self.source.days[rows], series))
        rows, values, series = rows[order], values[order], series[order]
        new = np.r_[True, (np.diff(series) != 0) | (np.diff(self.source.days[rows]) != 0)]
        if not new.all():
            values = self._one_per_date(field, cumulative, rows, values, new)
            rows, series = rows[new], series[new]
        if not series.any():
            return Points(self.source.days[rows], values)
        return self._added(field, cumulative, rows, values, series)

    def _one_per_date(
        self, field: Field, cumulative: bool, rows: np.ndarray, values: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        starts, again = np.flatnonzero(new), np.flatnonzero(~new)
        dates = listed(list(dict.fromkeys(map(self.source.when, rows[again[:100]])))[:4], 4)
        dates += ", ..." if len(np.unique(self.source.days[rows[again]])) > 4 else ""
        if self.duplicates == "sum":
            self.summed = True
            self.notes.append(f"Rows of the same date were added up: {dates}.")
            return np.add.reduceat(values, starts)
        if self.duplicates is not None:
            self.notes.append(
                f"Of rows with the same date the {self.duplicates} was kept: {dates}."
            )
            return values[starts if self.duplicates == "first" else np.r_[starts[1:], len(new)] - 1]
        here, before = values[again], values[again - 1]
        differ = (here != before) & ~(np.isnan(here) & np.isnan(before))
        # Equal counts in rows that differ elsewhere, or in most rows, may be separate reports.
        table = self.source.table
        for column in self.source.strata if cumulative else table.columns:
            if column is not self.source.dated.column:
                differ |= column.codes[rows[again]] != column.codes[rows[again - 1]]
        if not differ.any() and (cumulative or len(again) <= len(starts)):
            self.notes.append(f"Rows that only repeat another were left out: {dates}.")
            return values[starts]
        at = again[np.argmax(differ)]
        text = (
            f"{table.name} has more than one row for {self.source.when(rows[at])} (rows "
            f"{table.lines[rows[at - 1]]} and {table.lines[rows[at]]}, with {values[at - 1]:,.10g} "
            f"and {values[at]:,.10g} in {field.name!r}). "
        )
        if groups := self._differing(rows, field):
            way = ". Add them up with duplicates="
            if self._could_split:
                way = ". Give all_regions=True if each is a series. Or add them up with duplicates="
            raise DataError(
                f"{text}The rows differ in {listed([repr(c.name) for c in groups], 5)}{way}'sum', "
                "or choose a group with "
                f"region={{{groups[0].name!r}: {groups[0].text(rows[at])!r}}}, or keep one row "
                "with duplicates='first' or duplicates='last'. If they are steps of their own, "
                "name the time with columns={'date': ...}."
            )
        raise DataError(
            f"{text}Keep one with duplicates='first' or duplicates='last', or add them up with "
            "duplicates='sum'. If each row is one case, give line_list=True."
        )

    def _differing(self, rows: np.ndarray, field: Field) -> list[Column]:
        """List the columns that look like the groups into which each date's rows fall."""
        days = np.unique(self.source.days[rows], return_inverse=True)[1]
        dates = combined([self._series(rows), days], len(rows))
        count = dates.max(initial=0) + 1
        found: list[tuple[int, int, bool, int, Column]] = []
        for column in self.source.table.columns:
            if column in (field.column, self.source.dated.column) or not len(rows):
                continue
            codes = column.codes[rows]
            groups = len(np.unique(codes))
            splits = combined([dates, codes], len(rows)).max() + 1
            few = groups <= 2 * np.bincount(dates).max() and not vocabulary.label(column.name)
            if splits > count * (1 if column in self.source.strata else 1.2 if few else np.inf):
                found.append((-splits, groups, column.numeric, len(found), column))
        return [entry[-1] for entry in sorted(found)]

    def _added(
        self,
        field: Field,
        cumulative: bool,
        rows: np.ndarray,
        values: np.ndarray,
        series: np.ndarray,
    ) -> Points:
        days, at = np.unique(self.source.days[rows], return_inverse=True)
        if len(days) * (series.max() + 1) > MAX_CELLS // 10:
            raise DataError("The region has too many parts to add up. Choose one with region=.")
        grid = np.full((len(days), series.max() + 1), np.nan)
        grid[at, series] = values
        known = ~np.isnan(grid)
        sums = np.where(known.any(axis=1), np.nansum(grid, axis=1), np.nan)
        if not cumulative:
            # Publishers leave out the rows of groups without cases, but an empty cell is unknown.
            empty = np.isnan(values) & (known.sum(axis=0) > 0)[series]
            sums[at[empty]] = np.nan
            return Points(days, sums)
        latest = np.maximum.accumulate(known * np.arange(len(days))[:, None], axis=0)
        carried = np.nan_to_num(np.take_along_axis(grid, latest, axis=0)) * ~known
        # Cases without a place vanish from such a group when they get one.
        for part, row in zip(*np.unique(series, return_index=True), strict=True):
            if any(_UNASSIGNED.match(column.text(rows[row])) for column in self.parts):
                carried[:, part] = 0
        lacking = carried.sum(axis=1)
        if lacking.any():
            self.notes.append(
                f"On {np.count_nonzero(lacking):,} dates some groups have no {field.name!r}. "
                "Their last known totals are used if those are under 1% of the sum. Otherwise the "
                "date counts as missing."
            )
        return Points(days, np.where(lacking <= 0.01 * np.abs(sums), sums + lacking, np.nan))

    @property
    def added_up(self) -> bool:
        """Whether the values are sums of several rows."""
        return self.summed or bool(self.parts)

    def population(self, column: Column) -> float | None:
        """Return the latest population, added over subregions, or None if it is unclear."""
        if self.summed or not set(self.parts) <= set(self.source.regions.levels):
            return None
        rows = self.rows[np.argsort(self.source.days[self.rows], kind="stable")]
        values, series = self.source.values(column, rows), self._series(rows)
        known = ~np.isnan(values)
        latest = dict(zip(series[known].tolist(), values[known].tolist(), strict=True))
        # The same figure for each part is more likely that of the whole.
        if len(latest) <= series.max() or (len(latest) > 1 and len(set(latest.values())) == 1):
            return None
        return total if (total := sum(latest.values())) >= 1 else None
