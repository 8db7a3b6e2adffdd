"""Slips after which every cell is still readable, but means something else."""

import re
from itertools import pairwise

import numpy as np

from gassird.inputs.cells import Column, distinct
from gassird.inputs.dates import forms, headings, labels
from gassird.inputs.dates.forms import iso
from gassird.readers import vocabulary
from gassird.readers.table import Table

_REMARKS = re.compile(
    r"(foot)?notes?|comments?|remarks?|sources?|column\d+|bemerkung(en)?|anmerkung(en)?|notas?"
)


def _matching(column: Column, pattern: str) -> np.ndarray:
    form = re.compile(pattern)
    return column.where([bool(form.fullmatch(text)) for text in column.texts])


def _short(column: Column) -> np.ndarray:
    """Return the whole numbers of up to three digits, and NaN for other cells."""
    numbers = [int(t) if len(t) < 4 and t.isdecimal() else np.nan for t in column.texts]
    return np.array(numbers, dtype=np.float32)[column.codes]


def check_commas(table: Table, counts: list[Column]) -> None:
    """Find numbers such as 1,486 without quotes, whose surplus cell an empty column absorbs."""
    if table.sep != "," or table.wide or not counts:
        return
    counted = set(counts)
    last = max(at for at, column in enumerate(table.columns) if column in counted)
    for at, (left, right) in enumerate(pairwise(table.columns[: last + 2])):
        if not left.numeric or headings.date_rank(left.name) < 3 or headings.part(left.name):
            continue
        split = _matching(right, r"\d{3}") & _matching(left, r"(?!0+$)\d{1,3}")
        if not split.any():
            continue
        a, b = _short(left), _short(right)
        padded = split & (b < 100) & (left in counted and right in counted)
        spilled = np.zeros_like(split)
        for column in table.columns[at + 1 :]:
            if _REMARKS.fullmatch(headings.key(column.name)):
                numbers = _matching(column, r"\d+")
                # A column that has numbers in other rows too is meant to hold them.
                if 2 * (numbers & split).sum() > numbers.sum():
                    spilled |= numbers & split & ((b > a) | (numbers.sum() > 4))
        # Where the series passes 1,000, it seems to collapse, but runs on if the cells are joined.
        edges = np.flatnonzero(split[1:] != split[:-1])
        inside, outside = edges + split[edges + 1], edges + split[edges]
        joined = 1000 * a[inside] + b[inside]
        runs_on = (3 * a[outside] > joined) & (left in counted)
        dwarfed = split.all() and len(split) > 4 and np.median(b) > 20 * np.median(a)
        if padded.any() and not _matching(right, r"\d\d?").any() and (a >= 100).all():
            continue  # Both columns have a fixed width.
        if (sure := padded | (spilled & (left in counted or split.all()))).any():
            row = int(np.argmax(sure))
        elif 2 * runs_on.sum() > len(edges):
            row = int(inside[np.argmax(runs_on)])
        elif dwarfed and left in counted and right in counted:
            row = 0
        else:
            continue
        text = (
            f"'{left.text(row)},{right.text(row)}' looks like one number, split between "
            f"{left.name!r} and {right.name!r}. If it is, put quotes around such numbers or "
            "remove their commas."
        )
        # Numbered footnotes, or an unnamed column of numbers, can look the same by chance.
        if padded.any() or (sure.any() and np.median(b[sure]) > 10 * np.median(a[sure])):
            raise table.error(row, f"{text} If not, remove leading zeros and numbers in remarks.")
        table.doubts.append(str(table.error(row, text)))
        return


def check_headers(table: Table, dropped: np.ndarray, counts: list[Column]) -> None:
    """Refuse a second header that gives the columns below it other meanings."""
    keys = [headings.key(column.name) for column in table.columns]
    named = np.zeros_like(dropped)
    for column in table.columns:
        flags = np.zeros(len(column.texts), dtype=bool)
        for i in np.unique(column.codes[dropped]):
            text = column.texts[i]
            flags[i] = headings.key(text) in keys or headings.date_rank(text) == 0
        named |= column.where(flags)
    for row in np.flatnonzero(named & dropped & (np.cumsum(~dropped) > 0)).tolist():
        below = range(row + 1, min(row + 4, len(dropped)))
        for column, own in zip(table.columns, keys, strict=True):
            text = column.text(row)
            key, label = headings.key(text), vocabulary.label(text)
            if key in ("", own) or (label and label == vocabulary.label(column.name)):
                continue
            if (key in keys or column in counts) and any(
                not dropped[i] or any(labels.is_date(c.text(i)) for c in table.columns)
                for i in below
            ):
                raise table.error(
                    row,
                    f"a second header has {text[:40]!r} where the first has {column.name!r}. Give "
                    "both parts the same columns, or read the second alone with "
                    f"header_row={table.lines[row]}.",
                )


def check_calendar(table: Table, column: Column, days: np.ndarray, sparse: bool) -> None:
    """Refuse dates with some days and months swapped, and doubt wide gaps unless `sparse`."""
    written = distinct(days)
    written = written[written != forms.NO_DATE]
    if len(written) < 8:
        return
    swapped = np.array([forms.swapped(day) for day in written.tolist()])
    fixed = swapped == forms.NO_DATE
    swapped[fixed] = written[fixed]
    steps, mended = np.diff(written), np.diff(swapped)
    in_order = abs(np.sign(mended).sum()) == len(mended) > abs(np.sign(steps).sum())
    if fixed.any() and in_order and 2 * np.abs(mended).sum() < np.abs(steps).sum():
        at = int(np.argmax(swapped != written))
        row = int(np.argmax(days == written[at]))
        raise table.error(
            row,
            f"{column.text(row)!r} in the column {column.name!r} reads as {iso(written[at])}, but "
            f"its place among the rows is that of {iso(swapped[at])}. Day and month seem swapped "
            "in days 1 to 12 only, which dayfirst= cannot mend. A spreadsheet does that when it "
            "opens a file of another country. Use the original file, or write all dates in one "
            "form.",
        )
    ordered = np.sort(written)
    gaps = np.diff(ordered)
    if not sparse and 2 * gaps[gaps > max(7, 3 * np.median(gaps))].sum() > gaps.sum():
        at = int(np.argmax(gaps))
        table.doubts.append(
            f"The {len(written):,} dates in {column.name!r} are spread unevenly over "
            f"{gaps.sum() + 1:,} days, with none between {iso(ordered[at])} and "
            f"{iso(ordered[at + 1])} (row {table.lines[np.argmax(days == ordered[at + 1])]}). "
            "Check dayfirst=, and look for mistyped dates or swapped days and months."
        )


def check_decimals(table: Table, column: Column) -> None:
    """Doubt counts such as 1.532 and 1.54, which may be thousands that lost their last zeros."""
    texts = [text.removesuffix("e0") for text in column.sample if not text.isdecimal()]
    found = [re.fullmatch(r"-?[1-9]\d{0,2}([.,])(\d{0,2}[1-9])", text) for text in texts]
    parts = [match for match in found if match]
    full = [match for match in parts if len(match[2]) == 3]
    if len(parts) < len(texts) or not len(parts) > len(full) >= max(1, len(parts) / 2):
        return
    # Means of seven days end in sevenths.
    if all(abs((7 * float(f"0.{match[2]}") + 0.5) % 1 - 0.5) < 0.005 for match in parts):
        return
    text, mark = full[0][0], full[0][1]
    table.doubts.append(
        f"In the column {column.name!r}, {text!r} was read with three decimals, but it may be "
        f"{text.replace(mark, '')}: a spreadsheet drops the last zeros of such numbers. If so, use "
        f"the original file or write the counts without separators. If not, give decimal={mark!r}."
    )


def numbers_rows(column: Column) -> bool:
    """Whether a column only numbers its rows, from 0 or 1 or under a name such as "case"."""
    rows = len(column.codes)
    if not 5 <= rows == len(column.texts) or not all(
        text.isdecimal() and len(text) < 16 for text in column.texts
    ):
        return False
    values = np.array([*map(int, column.texts)])[column.codes]
    starts = values.min() <= 1 or headings.key(column.name) in ("case", "caseno", "casenumber")
    in_order = bool((np.abs(np.diff(values)) == 1).all())
    return bool(starts and np.ptp(values) == rows - 1 and (in_order or rows >= 12))
