"""From a workbook (.xlsx, .xls or .ods) to rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from itertools import islice
from typing import IO, Any

from gassird._text import listed
from gassird.exceptions import DataError
from gassird.inputs import names
from gassird.inputs.cells import UNSTORED
from gassird.readers.files import too_large

MAX_UNPACKED = 200_000_000
MAX_ODS_CELLS = 10_000_000

# Both libraries give such a cell as empty, so it is filled in before they read the file.
_UNSTORED_CELLS = {
    "xlsx": (
        rb'<c\b( r="\w+")?(?:[^<>]*>%s|(?![^<>]*t="str")[^<>]*>%s(?:<v ?/>|<v></v>))</c>'
        % ((rb"<f\b[^<>]*(?:/>|>[^<]*</f>)",) * 2),
        rb'<c\1 t="str"><v>%s</v></c>' % UNSTORED.encode(),
    ),
    "ods": (
        rb"(<table:table-cell(?=[^<>]* table:formula=)(?![^<>]*value-type=)[^<>]*?)"
        rb"(?=/>|></table:table-cell>)",
        rb'\1 office:value-type="string" office:string-value="%s"' % UNSTORED.encode(),
    ),
}


@contextmanager
def sheet_rows(
    stream: IO[bytes],
    kind: str,
    name: str,
    sheet: str | int | None,
    promise: Callable[[list[list[str]]], int],
    notes: list[str],
) -> Iterator[Iterator[list[str]]]:
    """Give the rows of `sheet`, or of the one sheet whose first rows have the most `promise`."""
    # Unlike calamine, openpyxl tells an error such as #REF! from an empty cell.
    needed = "openpyxl" if kind == "xlsx" else "python_calamine"
    try:
        library = import_module(needed)
    except ImportError:
        raise ImportError(
            f"Reading .{kind} files needs {needed}: pip install 'gassird[excel]'. Or save the "
            "sheet as CSV."
        ) from None

    def rows(title: str) -> Iterator[list[str]]:
        with _blaming(name, kind):
            if kind == "xlsx":
                book[title].reset_dimensions()  # Some programs declare too few rows.
                cells = islice(book[title].iter_rows(values_only=True), 2**20)
            else:
                cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            yield from ([*map(_text, row)] for row in cells)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we don't read
        with _blaming(name, kind):
            stream = stream if kind == "xls" else _marked(stream, kind, name)
            stream.seek(0)
            if kind == "xlsx":
                book = library.load_workbook(stream, read_only=True, data_only=True)
                shown = {s.title: s.sheet_state == "visible" for s in book.worksheets}
            else:
                book = library.CalamineWorkbook.from_filelike(stream)
                shown = {
                    s.name: s.visible == library.SheetVisibleEnum.Visible
                    for s in book.sheets_metadata
                }
        with closing(book):
            if sheet is None and len(shown) > 1:
                sheet = _best(
                    {t: (promise([*islice(rows(t), 100)]), shown[t]) for t in shown}, name
                )
                notes.append(f"The sheet {sheet!r} was read. For another, give sheet=.")
            elif isinstance(sheet, int | None) and 0 <= (sheet or 0) < len(shown):
                sheet = list(shown)[sheet or 0]
            yield rows(names.find(str(sheet), shown, "sheet", "sheet="))


def _marked(stream: IO[bytes], kind: str, name: str) -> IO[bytes]:
    """Return a workbook whose formulas without a stored value read as UNSTORED."""
    archive, (pattern, mark) = zipfile.ZipFile(stream), _UNSTORED_CELLS[kind]
    # zipfile stops at the size that a member declares, so the sum cannot be cheated.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise too_large(f"Unpacked, {name}", MAX_UNPACKED)
    if kind == "ods" and _extent(archive.read("content.xml")) > MAX_ODS_CELLS:
        raise too_large(name, f"{MAX_ODS_CELLS:,} cells")
    if not any(re.search(rb"<f[ >]|table:formula=", archive.read(m)) for m in archive.namelist()):
        return stream
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as marked:
        for member in archive.namelist():
            marked.writestr(member, re.sub(pattern, mark, archive.read(member)))
    return copy


def _extent(content: bytes) -> int:
    """Count the cells that calamine would make. One tag can repeat a row or a cell many times."""
    cells = row = column = height = width = 0
    for tag in re.finditer(rb"<table:(table|table-row|[a-z-]*table-cell)([\s/>][^<]*)", content):
        times = int(match[1]) if (match := re.search(rb"-repeated=.(\d+)", tag[2])) else 1
        if tag[1] == b"table":
            cells, row, height, width = cells + height * width, 0, 0, 0
        row, column = (row + times, 0) if tag[1] == b"table-row" else (row, column + times)
        if b"value" in tag[2] or b"formula" in tag[2]:
            height, width = row, max(width, column)
    return cells + height * width


def _best(scores: dict[str, tuple[int, bool]], name: str) -> str:
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if not scores[best[0]][0]:
        raise DataError(f"{name} has no sheet with a table of numbers.")
    if len(best) > 1:
        raise DataError(
            f"{name} has tables on the sheets {listed([*map(repr, best)])}. Choose one with sheet=."
        )
    return best[0]


@contextmanager
def _blaming(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A damaged file raises a dozen kinds, and Rust's panics.
        raise DataError(
            f"{name} is not a readable .{kind} workbook ({type(error).__name__}). It may be "
            "damaged or have a password. Save it again, or as CSV."
        ) from error


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # With an exponent, the point cannot be taken for a thousands separator.
        exponent = "" if "e" in repr(cell) else "e0"
        return str(int(cell)) if cell.is_integer() else f"{cell!r}{exponent}"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell)
