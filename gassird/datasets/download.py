"""Fetching files into a cache, whole and checked or not at all."""

import os
from collections.abc import Callable
from pathlib import Path

from gassird._storage import replacing
from gassird.exceptions import DataError

MAX_BYTES = 50_000_000
TIMEOUT = 30


def cache_folder() -> Path:
    """Return the folder that GASSIRD_CACHE names, or else the system's cache for gassird."""
    if folder := os.environ.get("GASSIRD_CACHE"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("gassird"))


class _Meter:
    """Stands in for pooch's progress bar, to stop a download that is too long."""

    total = 0

    def __init__(self) -> None:
        self.received = 0

    def update(self, size: int) -> None:
        self.received += size
        if max(self.received, self.total) > MAX_BYTES:
            raise DataError(f"The file is larger than {MAX_BYTES:,} bytes.")

    def reset(self) -> None:
        self.received = 0

    def close(self) -> None:
        pass


def fetch(url: str, target: Path, check: Callable[[Path], object]) -> None:
    """Download `url` to `target`, unless the transfer breaks or `check` raises."""
    import pooch

    target.parent.mkdir(parents=True, exist_ok=True)
    # pooch.retrieve would log to the console, and cache an error page for want of a hash.
    download = pooch.HTTPDownloader(progressbar=_Meter(), chunk_size=65536, timeout=TIMEOUT)
    with replacing(target) as partial:
        download(url, str(partial), None)
        check(partial)
