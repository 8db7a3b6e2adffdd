"""The shape of a table: dates across its top, and rows that are not data."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import count

import numpy as np

from gassird._text import listed
from gassird.exceptions import DataError
from gassird.inputs import numerals
from gassird.inputs.cells import UNSTORED, Column
from gassird.inputs.dates import forms, headings, labels
from gassird.readers import files, slips, vocabulary
from gassird.readers.table import MAX_CELLS, Table, yearly

_NOTE = re.compile(r"\*|(source|note|quelle|fonte|fuente)s?\b", re.IGNORECASE)
_WEEK = re.compile(r"(w|wk|week|ew|kw|se|semana)[ _]?\d\d?", re.IGNORECASE)


def _across(table: Table) -> tuple[str, list[int]]:
    """Tell whether the headings are dates, years, weeks, months or quarters, and which of them."""
    names = [column.name for column in table.columns]
    years, has_year = yearly(names), "year" in map(headings.part, names)
    for kind, flags in {
        "date": [*map(labels.is_date, names)],
        "year": [name in years for name in names],
        "week": [has_year and bool(_WEEK.fullmatch(name)) for name in names],
        "month": [has_year and bool(forms.month_number(name)) for name in names],
        "quarter": [has_year and bool(re.fullmatch(r"(?i)q[a-z]* ?[1-4]", n)) for n in names],
    }.items():
        found = np.flatnonzero(flags).tolist()
        dummies = kind != "date" and all({*table.columns[i].texts} <= {"0", "1"} for i in found)
        if len(found) >= 3 and not dummies:
            # Seasons above rows of weeks or months are only the years of the dates.
            down = {"week", "month", "quarter"} & set(map(headings.part, names))
            return "year" if kind == "date" and down else kind, found
    return "", []


def lengthened(table: Table) -> Table:
    """Turn a table with a column for each date into one with the columns date and value."""
    kind, dated = _across(table)
    if not dated:
        return table
    others = table.columns[: dated[0]] + table.columns[dated[-1] + 1 :]
    # An empty column is only spacing; any other between the dates is a mistyped date.
    odd = [table.columns[i] for i in sorted({*range(dated[0], dated[-1])} - {*dated})]
    odd = [c for c in odd if c.sample] + [c for c in others if re.fullmatch(r"[\d/.-]{5,}", c.name)]
    if odd:
        raise DataError(f"{table.name}: the heading {odd[0].name!r} is not a date. Correct it.")
    values, each = [table.columns[i] for i in dated], len(dated)
    if each * len(table.lines) * (len(others) + 2) > MAX_CELLS:
        raise files.too_large(f"With a row for each date, {table.name}", f"{MAX_CELLS:,} cells")
    pool: dict[str, int] = defaultdict(count().__next__)
    cells = np.empty((len(table.lines), each), np.int32)
    for i, column in enumerate(values):
        cells[:, i] = np.fromiter(map(pool.__getitem__, column.texts), np.int32)[column.codes]
        column.texts = []  # They take more memory than all else.
    top = Column.of(kind, [c.name for c in values], np.arange(each))
    columns = [
        replace(top, codes=np.tile(top.codes, len(table.lines))),
        Column("value", list(pool), cells.ravel()),
        *(Column(c.name, c.texts, c.codes.repeat(each)) for c in others),
    ]
    lines = table.lines.astype(np.min_scalar_type(-table.lines[-1] - 1)).repeat(each)
    surplus = table.surplus.repeat(each)
    table = replace(table, columns=columns, lines=lines, surplus=surplus, wide=True)
    # A grid of years by weeks has empty cells for the weeks 53 that don't exist.
    filled = columns[1].where([bool(text) for text in pool])
    if kind == "date" and others:  # A footnote below the rows is no region.
        notes = columns[2].where([bool(_NOTE.match(text)) for text in columns[2].texts])
        return table.take(filled | ~notes) if notes.any() else table
    return table.take(filled) if kind != "date" and filled.any() else table


def data_rows(table: Table, dates: Column, undated: np.ndarray, counts: list[Column]) -> np.ndarray:
    """Flag the rows to keep, and note the others: totals, and text without numbers.

    An `undated` row with numbers is kept, to be refused when its region is read.
    """
    keep = np.ones(len(undated), dtype=bool)
    if undated.any():
        numbers, totals = np.zeros((2, len(undated)), dtype=bool)
        written = dates.where([*map(bool, dates.texts)])
        for column in table.columns:
            texts = np.unique(column.codes[undated])
            flags = np.zeros((2, len(column.texts)), dtype=bool)
            flags[0, texts] = [vocabulary.means_all(column.texts[i]) for i in texts]
            flags[1, texts] = [_has_value(column.texts[i]) for i in texts]
            # A word such as "National" that dated rows have too marks no row with a date.
            usual = np.isin(column.codes, column.codes[~undated]) & written
            if not vocabulary.is_stratum(column.name):
                totals |= column.where(flags[0]) & ~usual
            if column in counts:
                numbers |= column.where(flags[1])
        totals[-1] |= all(map(_ends_in_its_sum, counts)) and not labels.is_date(dates.text(-1))
        # A footnote with commas spills into other columns, but leaves most of them empty.
        note = table.columns[0].where([bool(_NOTE.match(t)) for t in table.columns[0].texts])
        note &= np.cumsum(~undated[::-1])[::-1] == 0
        keep = ~(undated & (totals | ~numbers | note))
    if not keep.all():
        slips.check_headers(table, ~keep, counts)
        rows = listed([str(line) for line in np.unique(table.lines[~keep])], 5)
        table.notes.append(f"Rows left out as totals or remarks: {rows}.")
    if (long := keep & (table.surplus > 0)).any():
        raise table.error(
            int(np.argmax(long)),
            f"it has more cells than the header. Put quotes around cells that contain "
            f"{table.sep!r}, or give sep= or header_row=.",
        )
    if (short := keep & (table.surplus < 0)).any():
        rows = listed([str(line) for line in np.unique(table.lines[short])], 5)
        table.notes.append(f"Rows with too few cells, whose last ones count as empty: {rows}.")
    return keep


def _has_value(text: str) -> bool:
    return numerals.is_number(text) or text == UNSTORED


def _ends_in_its_sum(column: Column) -> bool:
    digits = [re.sub(r"[ ,.']", "", text) for text in column.texts]
    values = np.array([float(d) if re.fullmatch(r"-?\d+", d) else 0 for d in digits])[column.codes]
    return len(values) > 3 and bool(values[-1] == values[:-1].sum())
