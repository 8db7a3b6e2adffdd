"""A file as named columns of text, below its header row."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count, islice, pairwise, zip_longest
from typing import Self

import numpy as np

from gassird._checks import whole
from gassird.exceptions import DataError
from gassird.inputs import names, numerals
from gassird.inputs.cells import UNSTORED, Column
from gassird.inputs.dates import headings, labels
from gassird.readers import excel, files, vocabulary

MAX_CELLS = 100_000_000
MAX_COLUMNS = 40_000
_HEAD = 100  # the rows in which the header is sought


@dataclass(eq=False)
class Table:
    """Columns of equal length, and where in the file each row came from."""

    name: str
    columns: list[Column]
    lines: np.ndarray  # row numbers as a spreadsheet shows them
    surplus: np.ndarray  # 1 for a row with more cells than the header, and -1 with fewer
    sep: str | None
    notes: list[str] = field(default_factory=list)
    wide: bool = False
    doubts: list[str] = field(default_factory=list)  # notes that also warn
    aside: list[Column] = field(default_factory=list)  # columns that are known not to be dates

    def column(self, name: str, option: str) -> Column:
        """Find the column that the user named with `option`."""
        known = [column.name for column in self.columns]
        found = names.find(str(name), dict.fromkeys(known), "column", option)
        if known.count(found) > 1:
            raise DataError(f"{self.name} has more than one column {found!r}. Rename one.")
        return self.columns[known.index(found)]

    def take(self, keep: np.ndarray) -> Self:
        """Keep some rows."""
        if keep.all():
            return self
        columns = [Column.of(c.name, c.texts, c.codes[keep]) for c in self.columns]
        return replace(self, columns=columns, lines=self.lines[keep], surplus=self.surplus[keep])

    def refuse_formulas(self, columns: Iterable[Column], row: int | None = None) -> None:
        """Name the first formula without a stored value in some columns, or in one row."""
        for column in columns:
            unstored = column.where([text == UNSTORED for text in column.texts])
            if unstored[at := int(np.argmax(unstored)) if row is None else row]:
                raise self.error(
                    at,
                    f"the column {column.name!r} has a formula with no stored value. Open the "
                    "workbook in a spreadsheet program and save it, which stores the results.",
                )

    def error(self, row: int, text: str) -> DataError:
        """Return an error about one row."""
        return DataError(f"{self.name}, row {self.lines[row]}: {text}")


def load(
    file: files.File,
    wanted: Sequence[str],
    *,
    sheet: str | int | None = None,
    header_row: int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a text file or a sheet. The `wanted` names help to find the header."""
    name, keys = files.name_of(file), {headings.key(str(column)) for column in wanted}
    notes: list[str] = []
    with files.opened(file) as (stream, was_text):
        if kind := files.workbook_kind(stream):
            promise = partial(_promise, wanted=keys)
            with excel.sheet_rows(stream, kind, name, sheet, promise, notes) as rows:
                table = _build(rows, name, keys, header_row, None, notes)
            # A sheet's cells cannot slip into other columns.
            return replace(table, surplus=np.zeros_like(table.surplus))
        if sheet is not None:
            raise DataError(f"{name} is not a workbook, so it has no sheets. Leave sheet= out.")
        encoding = "utf-8" if was_text else encoding
        with files.decoded(stream, name, encoding, notes) as (lines, head, end):
            sep = files.separator(head) if sep is None else sep
            table = _build(files.text_rows(lines, sep, name), name, keys, header_row, sep, notes)
    if (table.surplus > 0).all():
        raise table.error(
            0, "it has more cells than the header. Name each column, or give sep= or header_row=."
        )
    last = table.columns[0].text(-1)
    cut = table.surplus[-1] < 0 <= table.surplus[:-1].min(initial=0) and end not in "\r\n"
    if cut and (labels.is_date(last) or any(numerals.is_number(c.text(-1)) for c in table.columns)):
        raise table.error(-1, "the file ends inside this row. Get it again, or delete the row.")
    return table


def _tidy(cell: str) -> str:
    if cell.isalnum():
        return cell
    cell = " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())
    # Spreadsheets protect text as ="...".
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _is_value(cell: str) -> bool:
    return numerals.is_number(cell) or labels.is_date(cell)


def yearly(cells: Sequence[str]) -> list[str]:
    """Return the years among some headings, if they follow each other and the rest is text."""
    years = [cell for cell in cells if cell.isdecimal() and labels.is_year(cell)]
    steps = {int(b) - int(a) for a, b in pairwise(years)}
    named = all(cell in years or not _is_value(cell) for cell in cells)
    return years if len(years) >= 3 and steps in ({1}, {-1}) and named else []


def _header_score(row: list[str], wanted: set[str]) -> tuple[int, int] | None:
    """Rate a row as a header by the kinds of columns that it names, and then by its width."""
    cells = [cell for cell in map(_tidy, row[:200]) if cell]
    if not cells:
        return None
    years = yearly(cells)
    undated = [cell for cell in cells if not (labels.is_date(cell) or cell in years)]
    numbers = sum(map(numerals.is_number, undated))
    if len(cells) - len(undated) >= max(3, len(undated) - 9) + 10 * numbers:
        return 2, len(cells)
    timed = headings.date_rank(cells[0]) == 0 or headings.part(cells[0])
    if timed and 2 <= len({*filter(str.isdecimal, cells)}) == numbers == len(cells) - 1:
        return 0, len(cells)  # series with numbers for names, as in date,01,06
    known = any(headings.date_rank(cell) < 3 and len(cell) < 30 for cell in cells) + (
        any(_names_measure(cell) or headings.key(cell) in wanted for cell in cells)
    )
    if (UNSTORED in cells or any(map(_is_value, cells))) and (
        known < 2 or any(map(labels.is_date, cells))
    ):
        return None
    return (known if len(cells) > 1 else 0), len(cells)


def _find_header(head: list[list[str]], wanted: set[str]) -> int | None:
    best, found, run = (0, 0), None, 0
    for i, row in enumerate(head):
        score = _header_score(row, wanted)
        if score is None:
            cells = [cell for cell in map(_tidy, row[:200]) if cell]
            dated = any(map(labels.is_date, cells)) and any(map(numerals.is_number, cells))
            run += bool(cells) and (len(cells) >= best[1] or dated)
            if run >= 8 or (dated and best[0] == 2):
                break
        # Of equal lines of a title, the last is the header, unless data came between.
        elif score > best or (score == best and not run):
            best, found, run = score, i, 0
    return found


def _stacked(upper: list[str], lower: list[str]) -> list[str] | None:
    """Join a header of two rows, in which a measure such as "Cases" spans several columns."""
    pairs = [(_tidy(a), _tidy(b)) for a, b in zip_longest(upper, lower, fillvalue="")]
    if any(_is_value(b) or _names_measure(b) for _, b in pairs):
        return None
    # A title stands over the first column, which holds the dates.
    if not any(_names_measure(a) and b and not c and d for (a, b), (c, d) in pairwise(pairs[1:])):
        return None
    joined, top = [], ""
    for a, b in pairs:
        top = a or top
        own = vocabulary.is_population(b) or vocabulary.is_positivity(b) or not _names_measure(top)
        joined.append((b if own else f"{top} {b}") if b else a)
    return joined


def _names_measure(cell: str) -> bool:
    label = vocabulary.label(cell)
    return label is not None and bool(label.measure)


def _promise(head: list[list[str]], wanted: set[str]) -> int:
    """Rate a sheet: 0 without numbers, 1 with, and 2 with the columns that are sought."""
    if sum(UNSTORED in row or any(map(numerals.is_number, row)) for row in head) < 2:
        return 0
    header = _find_header(head, wanted)
    score = None if header is None else _header_score(head[header], wanted)
    return 2 if score and score[0] == 2 else 1


def _build(
    rows: Iterator[list[str]],
    name: str,
    wanted: set[str],
    header_row: int | None,
    sep: str | None,
    notes: list[str],
) -> Table:
    if header_row is not None:
        header_row = whole(header_row, "header_row", high=10_000)
    head = list(islice(rows, header_row or _HEAD))
    at = _find_header(head, wanted) if header_row is None else header_row - 1
    if not any(_tidy(cell) for row in head for cell in row) or (at or 0) >= len(head):
        raise DataError(
            f"{name} has no table in its first {header_row or _HEAD} rows. Check that it is the "
            "right file, and give header_row= if the column names are in another row."
        )
    if at is None:
        header, start = [""] * max(map(len, head)), 0
        notes.append("No header row was found, so the columns are named by their numbers.")
    else:
        header, start = [_tidy(cell) for cell in head[at]], at + 1
        if any(_tidy(cell) for row in head[:at] for cell in row) and header_row is None:
            notes.append(f"The header is row {start}. To change that, give header_row=.")
        for top in (at, at - 1) if header_row is None else ():
            if 0 <= top < len(head) - 1 and (both := _stacked(head[top], head[top + 1])):
                header, start = both, top + 2
                notes.append(f"The names in rows {start - 1} and {start} were joined.")
                break
    if len(header) > MAX_COLUMNS:
        raise files.too_large(name, f"{MAX_COLUMNS:,} columns")
    columns, surplus = _columns(chain(head[start:], rows), header, name)
    table = Table(
        name, columns, np.arange(len(surplus), dtype=np.int32) + start + 1, surplus, sep, notes
    )
    empty, repeated = np.ones((2, len(surplus)), dtype=bool)
    for column, title in zip(columns, header, strict=True):
        empty &= column.where([not text for text in column.texts])
        if repeated.any():
            repeated &= column.where([text == title for text in column.texts])
    comment = columns[0].where([text[:1] == "#" and text[:2] != "#N" for text in columns[0].texts])
    for column in columns[1:] if comment.any() else []:
        comment &= ~column.where([*map(_is_value, column.texts)])
    comment &= columns[0].where([text.strip("#") != "" for text in columns[0].texts])
    drop = (empty & (surplus <= 0)) | repeated | comment
    if drop.all():
        raise DataError(f"{name} has no rows of data below its header, row {start}.")
    return table.take(~drop)


def _columns(
    rows: Iterator[list[str]], header: list[str], name: str
) -> tuple[list[Column], np.ndarray]:
    width = len(header)
    # All columns share one pool of texts, since a wide table repeats its numbers across them.
    pool: dict[str, int] = defaultdict(count().__next__)
    stores, surplus, cells = [bytearray() for _ in header], [np.zeros(0, np.int8)], 0
    while block := list(islice(rows, 256)):
        lengths = np.fromiter(map(len, block), np.int32, len(block))
        cells += int(np.maximum(lengths, width).sum())
        if cells > MAX_CELLS:
            raise files.too_large(name, f"{MAX_CELLS:,} cells")
        for i in np.flatnonzero(lengths != width).tolist():
            if lengths[i] > width and not "".join(block[i][width:]).strip():
                lengths[i] = width
            block[i] = block[i][:width] + [""] * (width - len(block[i]))
        surplus.append(np.sign(lengths - width).astype(np.int8))
        codes = np.fromiter(map(pool.__getitem__, chain.from_iterable(block)), np.int32)
        for i, store in enumerate(stores):
            store += codes[i::width].tobytes()
    texts = [*map(_tidy, pool)]
    pool.clear()
    columns = [
        Column.of(title or f"column {i + 1}", texts, np.frombuffer(stores.pop(0), np.int32))
        for i, title in enumerate(header)
    ]
    return columns, np.concatenate(surplus)
