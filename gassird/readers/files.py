"""From a file to rows of text: size limits, compression, encodings and separators."""

import codecs
import csv
import gzip
import io
import os
import re
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from gassird.exceptions import DataError

MAX_BYTES = 500_000_000

File = str | os.PathLike[str] | IO[Any]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DAMAGED = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)
_BLOCK = 1 << 18


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gassird-cp1252", _as_cp1252)


def name_of(file: File) -> str:
    """Return a file's name, for messages."""
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return Path(name).name if isinstance(name, str | os.PathLike) else "The file"


def too_large(name: str, limit: int | str) -> DataError:
    """Return the error for a file past a limit in bytes, or past one such as "100 cells"."""
    limit = limit if isinstance(limit, str) else f"{limit / 1e6:,.0f} MB"
    return DataError(
        f"{name} holds more than the limit of {limit}. Save the rows and columns that you need as "
        "a smaller CSV file."
    )


@contextmanager
def opened(file: File) -> Iterator[tuple[IO[bytes], bool]]:
    """Give a file's bytes, with gzip or a zip archive of one file unpacked.

    The flag says that the file gave text, which is now UTF-8.
    """
    name, was_text = name_of(file), False

    def copied(source: Any) -> IO[bytes]:
        nonlocal was_text
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(1 << 24))  # noqa: SIM115
        while block := source.read(_BLOCK):
            was_text |= isinstance(block, str)
            copy.write(block.encode(errors="replace") if isinstance(block, str) else block)
            if copy.tell() > MAX_BYTES:
                raise too_large(name, MAX_BYTES)
        return copy

    if isinstance(file, str) and re.match(r"\w\w+://", file):
        raise DataError(f"{file} is an address, not a file. Download it, and give its path.")
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            path = Path(file).expanduser()
            if path.is_dir():
                raise DataError(f"{path} is a folder. Give a file, or use datasets.load_jhu.")
            if path.stat().st_size > MAX_BYTES:
                raise too_large(name, MAX_BYTES)
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            stream = stream if path.is_file() else copied(stream)
        elif callable(getattr(file, "read", None)):
            stream = copied(file)
        else:
            raise DataError(
                f"Expected a path or an open file, not {type(file).__name__}. For a DataFrame, use "
                "Outbreak or GAS."
            )
        try:
            if _start(stream).startswith(b"\x1f\x8b"):
                stream = copied(gzip.GzipFile(fileobj=stream, mode="rb"))
            if _start(stream).startswith(b"PK\x03\x04") and workbook_kind(stream) is None:
                archive = zipfile.ZipFile(stream)
                own = [m for m in archive.filelist if m.file_size and "__MACOSX" not in m.filename]
                if len(own) != 1:
                    raise DataError(
                        f"{name} is an archive of {len(own)} files. Unpack it, and give the path "
                        "of the one that you need."
                    )
                stream = copied(archive.open(own[0]))
            workbook_kind(stream)
        except DataError:
            raise
        except _DAMAGED as error:
            raise DataError(f"{name} cannot be unpacked ({error}). Get the file again.") from None
        yield stream, was_text


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(400)
    stream.seek(0)
    return start


def workbook_kind(stream: IO[bytes]) -> str | None:
    """Return "xlsx", "xls" or "ods" for a workbook, whatever its name says."""
    if _start(stream).startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    members = zipfile.ZipFile(stream).namelist() if _start(stream)[:4] == b"PK\x03\x04" else []
    kinds = {"[Content_Types].xml": "xlsx", "content.xml": "ods"}
    return next((kinds[member] for member in kinds if member in members), None)


@contextmanager
def decoded(
    stream: IO[bytes], name: str, encoding: str | None, notes: list[str]
) -> Iterator[tuple[Iterator[str], str, str]]:
    """Give the lines of a file that must be a table, with its start and its last character."""
    start, errors = _start(stream), "strict"
    marked = next((codec for mark, codec in _MARKS if start.startswith(mark)), None)
    for codec, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if marked is None and 2 * high_bytes.count(0) > len(high_bytes):
            marked = codec
    codec = encoding or marked or "utf-8"
    try:
        head, last = _scanned(stream, name, codec, errors)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding or marked:
            text = f"{name} is not valid {codec} ({error}). Give the right encoding=."
            raise DataError(text) from None
        errors = "gassird-cp1252"  # Files that were joined may be UTF-8 in part.
        head, last = _scanned(stream, name, codec, errors)
        notes.append(
            "The file is not UTF-8 and was read as Windows-1252. If names look wrong, give "
            "encoding=."
        )
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[\[{])', head[:1000]):
        raise DataError(f"{name} is a web page, XML or JSON, not a table. Get it as CSV or .xlsx.")
    stream.seek(0)
    with io.TextIOWrapper(stream, codec, errors, newline="") as file:
        lines = chain([file.readline().lstrip("\ufeff")], file)
        yield (line.rstrip("\x1a\0") for line in lines), head, last


def _scanned(stream: IO[bytes], name: str, codec: str, errors: str) -> tuple[str, str]:
    """Check that all of a file is text, and return its start and its last character."""
    b"?".decode(codec, "replace")  # This refuses codecs that are not for text.
    stream.seek(0)
    head = last = ""
    for block in codecs.iterdecode(iter(lambda: stream.read(_BLOCK), b""), codec, errors):
        block = block.rstrip("\x1a\0")
        if "\0" in block:
            raise DataError(f"{name} is not text. Save it as CSV or .xlsx, or give encoding=.")
        head, last = head or block.lstrip("\ufeff"), block[-1:] or last
    return head, last


def separator(text: str) -> str:
    """Return the separator that cuts most of the first lines into equally many cells."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE):
        return declared[1]
    lines = [line for line in text.splitlines() if line.strip() and line[0] != "#"]

    def agreeing(sep: str) -> float:
        rows = csv.reader(islice(lines, 300), delimiter=sep, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0) + widths.total() / 2

    best = max("\t;|,", key=agreeing)
    if agreeing(best) > min(len(lines), 300) / 2:
        return best
    return " " if agreeing(" ") >= 1.4 * min(len(lines), 300) else best if agreeing(best) else ","


def text_rows(lines: Iterator[str], sep: str, name: str) -> Iterator[list[str]]:
    """Yield the cells of each row."""
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise ValueError(f"sep must be one character, such as ';', not {sep!r}.")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A cell may span lines, but lines full of cells are rows that a stray quote swallowed.
            if reader.line_num > line + 1 and any(_holds_rows(cell, sep) for cell in row):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise DataError(
            f"{name}, row {line + 1}: a quotation mark is not closed, or a cell is too long. "
            "Correct that row."
        ) from None


def _holds_rows(cell: str, sep: str) -> bool:
    sep = re.escape(sep)
    return bool(re.search(rf"[\r\n][^\r\n]*(\d{sep}|{sep}\d)[^\r\n]*\d|[\r\n]\d+[\r\n]", cell))
