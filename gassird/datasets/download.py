"""Fetching files into a cache, whole and checked or not at all."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from gassird._storage import replacing
from gassird.exceptions import DataError

MAX_BYTES = 50_000_000
TIMEOUT = 30


def cache_folder() -> Path:
    """Return the folder that GASSIRD_CACHE names, or else the system's cache for gassird."""
    if folder := os.environ.get("GASSIRD_CACHE"):
        return Path(folder).expanduser()
    return platformdirs.user_cache_path("gassird")


def cached(url: str, file: Path, read: Callable[[Path], Any]) -> Any:
    """Return what `read` makes of `file`, which is downloaded first if it is absent or spoilt."""
    with suppress(OSError, DataError):
        return read(file)
    try:
        _fetch(url, file, read)
    except (OSError, DataError) as error:
        cause = str(error).rstrip(".") if isinstance(error, DataError) else type(error).__name__
        raise DataError(f"Could not download {url} to {file.parent} ({cause}).") from error
    return read(file)


def _fetch(url: str, target: Path, check: Callable[[Path], object]) -> None:
    """Download a text file to `target`, unless it may be cut short or `check` raises."""
    import requests

    target.parent.mkdir(parents=True, exist_ok=True)
    with requests.get(url, stream=True, timeout=TIMEOUT) as response, replacing(target) as partial:
        response.raise_for_status()
        # A chunked reply marks its own end, and requests raises if that never comes.
        chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
        length = response.headers.get("Content-Length", "")
        if not (chunked or length.isdecimal()):
            raise DataError("The server gave no length, so the file may be cut short.")
        size, last = 0, b""
        with partial.open("wb") as file:
            for last in response.iter_content(65536):
                size += file.write(last)
                if size > MAX_BYTES:
                    raise DataError(f"The file is larger than {MAX_BYTES:,} bytes.")
        whole = response.status_code == 200 and (chunked or response.raw.tell() == int(length))
        # A proxy may pass on a part of the file as if it were all, mostly ending inside a row.
        if not (whole and last.endswith(b"\n")):
            raise DataError("The file is cut short.")
        check(partial)
