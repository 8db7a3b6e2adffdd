"""The regions of a table, and the rows that a name stands for."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gassird._text import listed, plain
from gassird.exceptions import DataError
from gassird.inputs import names, numerals
from gassird.inputs.cells import Column, combined
from gassird.inputs.dates import headings
from gassird.readers import vocabulary
from gassird.readers.options import Options
from gassird.readers.table import Table

MAX_REGIONS = 100_000


class Selection(NamedTuple):
    """A region's name, and its rows in the order of the file."""

    name: str | None
    rows: np.ndarray


class Regions:
    """Regions, which may nest. In a line list, several of them may be counted together."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._line_list = table, options.line_list
        columns = [table.column(name, "columns=") for name in options.named("region")]
        codes: list[Column] = []
        if "region" not in options.columns:
            levels = {c: vocabulary.region_level(c.name) for c in table.columns}
            columns = sorted(
                (c for c in table.columns if levels[c] is not None and any(c.texts)),
                key=lambda c: levels[c] or 0,
            )
            codes = [c for c in table.columns if vocabulary.is_region_code(c.name)]
            if table.wide and not columns and not codes:
                labels = [c for c in table.columns[2:] if c.sample and not c.numeric]
                labels = [c for c in labels if not headings.part(c.name)]
                columns = [c for c in labels if not any(map(vocabulary.label, c.sample))][:1]
        self.columns = [*columns, *codes]
        columns = [self._filled(_one_spelling(column)) for column in columns]
        self.levels: list[Column] = []
        self.groups = np.zeros(len(table.lines), dtype=np.int32)
        for column in [*columns, *codes]:
            if column in codes and self.levels:
                break
            finer = combined([self.groups, column.codes], len(self.groups))
            if finer.max() > self.groups.max():
                self.levels.append(column)
                self.groups = finer
        if self.groups.max() >= MAX_REGIONS:
            raise DataError(
                f"{table.name} has more than the limit of {MAX_REGIONS:,} regions. Name the right "
                "column with columns={'region': ...}, or split the file."
            )
        self._aliases = [column for column in (*columns, *codes) if column not in self.levels]
        # Rows that come region by region need no sorting, which saves memory.
        in_blocks = (self.groups[1:] >= self.groups[:-1]).all()
        self._order = None if in_blocks else np.argsort(self.groups, kind="stable").astype(np.int32)
        ordered = self.groups if in_blocks else self.groups[self._order]
        self._starts = np.searchsorted(ordered, np.arange(ordered[-1] + 2, dtype=np.int32))
        self._firsts = self._starts[:-1] if self._order is None else self._order[self._starts[:-1]]
        self._paths = [[column.text(row) for column in self.levels] for row in self._firsts]
        # At Johns Hopkins, a country's row without a province leaves the provinces out.
        keys = {headings.key(column.name) for column in table.columns}
        self.johns_hopkins = {"provincestate", "countryregion"} <= keys
        self._depth = 1 if self.johns_hopkins and "admin2" not in keys else None

    def _filled(self, column: Column) -> Column:
        """Fill in a name that stands only on the first row of its block, or in another column."""
        for kinds in self._table.columns if numerals.WITHHELD in column.texts else ():
            if headings.key(kinds.name) == "regiontype":  # FluView's nation is the region X.
                unnamed = column.codes == column.texts.index(numerals.WITHHELD)
                codes = np.where(unnamed, kinds.codes.astype(int) + len(column.texts), column.codes)
                return Column.of(column.name, column.texts + kinds.texts, codes)
        named = column.where([bool(text) for text in column.texts])
        once = named.sum() == len(column.texts) - 1
        if self._table.wide or self._line_list or not (once and named[0] and named.mean() < 0.34):
            return column
        self._table.notes.append(f"Empty cells of {column.name!r} take the name above them.")
        return Column.of(column.name, column.texts, column.codes[named][np.cumsum(named) - 1])

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        """The groups under each full name, such as "Cook, Illinois" and "Illinois"."""
        found = defaultdict(list)
        for group, path in enumerate(self._paths):
            for name in {_joined(path[: i + 1]) for i in range(len(path)) if path[i] or not i}:
                found[name].append(group)
        return dict(sorted(found.items()))

    def within(self, region: Any = None) -> list[str]:
        """List the full names of the narrowest regions, or of those that lie in `region`."""
        if region is None:
            return self.holding(self._firsts)
        groups = np.unique(self.groups[self.select(region).rows])
        return sorted({_joined(self._paths[group]) for group in groups})

    def holding(self, rows: np.ndarray) -> list[str]:
        """List the regions that have some of these rows."""
        groups = np.unique(self.groups[rows])
        return sorted({_joined(self._paths[group][: self._depth]) for group in groups})

    def select(self, region: Any) -> Selection:
        """Find the rows of a name, a code, or a mapping from columns to their values."""
        everything = np.arange(len(self.groups)) if region is None else self.groups[:0]
        if isinstance(region, Mapping):
            return self._filtered(region)
        if region is None and self.levels and self._line_list:
            return Selection(None, everything)
        if region is None and self.levels and len(every := self.within()) > 1:
            raise DataError(
                f"{self._table.name} has {len(every):,} regions in "
                f"{listed([repr(c.name) for c in self.levels])}: {listed([*map(repr, every)])}. "
                "Choose one with region=."
            )
        if region is None:
            single = [c for c in self._aliases if len(c.texts) == 1 and c.texts[0]]
            named = [c for c in single if not vocabulary.is_region_code(c.name)][-1:] or single
            name = every[0] if self.levels else named[0].texts[0] if named else None
            return Selection(name, everything)
        wanted = ", ".join(map(str, region)) if isinstance(region, tuple | list) else str(region)
        if wanted not in self._named:
            same = [name for name in self._named if plain(name) == plain(wanted)]
            if len(same) != 1:
                return self._by_other_name(wanted)
            wanted = same[0]
        return Selection(wanted, self._rows(self._named[wanted]))

    def _rows(self, groups: list[int]) -> np.ndarray:
        rows = np.concatenate([np.arange(*self._starts[group : group + 2]) for group in groups])
        return rows if self._order is None else np.sort(self._order[rows])

    def _by_other_name(self, wanted: str) -> Selection:
        """Try the start of a full name, its parts in reverse, and then other columns."""
        key = plain(wanted)
        found = {
            _joined(path[:stop])
            for path in self._paths
            for stop in range(1, len(path) + 1)
            for start in range(stop)
            for order in (1, -1)
            if path[stop - 1] and key == plain(" ".join(path[start:stop][::order]))
        }
        if len(found) > 1:
            raise DataError(
                f"{wanted!r} may be {listed([*map(repr, sorted(found))])}. Give one of these as "
                "region=."
            )
        if found:
            return self.select(found.pop())
        others = [c for c in self._table.columns if c not in self.columns and not c.numeric]
        numbered = [c for c in self.levels[-1:] if c.numeric]
        for column in (*numbered, *self._aliases, *others):
            if len(column.texts) <= MAX_REGIONS and len(rows := _matching(column, wanted)):
                inside = np.unique(self.groups[rows])
                one = column not in others and self.levels and len(inside) == 1
                if self.levels and column in others and len(inside) == len(self._paths):
                    continue  # an age group, say, which every region has
                return Selection(_joined(self._paths[inside[0]]) if one else wanted, rows)
        known = [*self._named] or [t for column in self._aliases for t in column.texts if t]
        if not known:
            raise DataError(
                f"{self._table.name} has no column of regions, and no cell {wanted!r}. Leave "
                "region= out, or name the column with columns={'region': ...}."
            )
        return self.select(names.find(wanted, known, "region", "region="))

    def meeting(self, conditions: Mapping[str, Any]) -> np.ndarray:
        """Return the rows that have the given value in each column."""
        rows = np.arange(len(self.groups))
        for name, value in conditions.items():
            column = self._table.column(name, "region=")
            if not len(matching := _matching(column, str(value))):
                names.find(str(value), column.texts, f"{column.name!r} called", "region=")
            rows = np.intersect1d(rows, matching)
        if not len(rows):
            raise DataError(f"No row of {self._table.name} meets all of region={conditions!r}.")
        return rows

    def _filtered(self, conditions: Mapping[str, Any]) -> Selection:
        rows = self.meeting(conditions)
        if self.levels and not self._line_list and len(np.unique(self.levels[0].codes[rows])) > 1:
            raise DataError(
                f"region={conditions!r} leaves several regions. Add {self.levels[0].name!r} to it."
            )
        return Selection(", ".join(map(str, conditions.values())), rows)


def _joined(path: list[str]) -> str:
    return ", ".join(part for part in reversed(path) if part) or "(no name)"


def _matching(column: Column, wanted: str) -> np.ndarray:
    """Return the rows that hold `wanted`, in any case; 01001 and 1001.0 are the code 1001."""

    def key(text: str) -> str:
        number = text.removesuffix(".0")
        return number.lstrip("0") + "#" if number.isdecimal() else " ".join(text.casefold().split())

    target = key(wanted)
    flags = [key(text) == target for text in column.texts]
    if not any(flags) and (target := plain(wanted)):
        flags = [plain(text) == target for text in column.texts]
        flags = flags if sum(flags) == 1 else [False] * len(flags)
    return np.flatnonzero(column.where(flags))


def _one_spelling(column: Column) -> Column:
    """Merge names that differ only in letter case."""
    first: dict[str, str] = {}
    texts = [first.setdefault(text.casefold(), text) for text in column.texts]
    return column if len(first) == len(texts) else Column.of(column.name, texts, column.codes)
