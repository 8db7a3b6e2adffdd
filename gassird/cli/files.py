"""What the command writes: files of fixed names, whole or not at all, and never over its input."""

import json
import math
from argparse import Namespace
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gassird import __version__
from gassird._checks import warn
from gassird._storage import replacing
from gassird._text import spreadsheet_text
from gassird.cli import choosing
from gassird.cli.console import UsageError, wrapped
from gassird.exceptions import GassirdWarning
from gassird.inputs.timeline import label

FORMAT_VERSION = 1
_NAMES = (
    *("summary.txt", "results.json", "params.csv", "rates.csv", "forecast.csv", "quantiles.csv"),
    *("regions.csv", "plot.png", "data.png", "rates.png", "forecast.png", "diagnostics.png"),
    *("trace.png", "candidates.csv", "nowcast.csv", "failures.csv"),
)


def check(args: Namespace, paths: Iterable[Path]) -> None:
    """Refuse to write where no file can go, or over the input."""
    source = None if args.file is None else Path(args.file)
    for path in paths:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise UsageError(f"Cannot write {path}: {folder} is a file. Choose a folder.")
        if path.is_dir():
            raise UsageError(f"Cannot write {path}: it is a folder. Choose another place.")
        if source and source.exists() and path.exists() and path.samefile(source):
            raise UsageError(f"{path} is the input, and would be lost. Choose another place.")


def check_folder(args: Namespace) -> None:
    """Refuse a bad --out before the work starts."""
    if args.out is not None:
        check(args, [Path(args.out, "results.json")])


def _plain(value: Any) -> Any:
    """Return what strict JSON can hold: it has no NaN or infinity."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp | pd.Period):
        return label(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv(table: pd.DataFrame) -> str:
    """Write a table so that no spreadsheet runs its text."""
    safe_text = lru_cache(maxsize=1, typed=True)(spreadsheet_text)  # Names come in long runs.
    texts = table.select_dtypes(exclude=["number", "datetime", "bool"])
    safe = table.assign(**{name: texts[name].map(safe_text) for name in texts})
    return safe.rename(columns=spreadsheet_text).to_csv(index=False, lineterminator="\n")


def results(
    args: Namespace,
    choice: choosing.Choice,
    text: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> dict[Path, bytes]:
    """Return the contents of --out: the text, a CSV file for each table, and all of it as JSON."""
    document = {
        "format_version": FORMAT_VERSION,
        "gassird_version": __version__,
        "model": choice.model,
        "reason": choice.reason,
        "arguments": {k: v for k, v in vars(args).items() if v is not None and k != "command"},
        **facts,
        **{name: table for name, table in tables.items() if name != "quantiles"},
    }
    contents = {f"{name}.csv": csv(table) for name, table in tables.items()}
    contents["results.json"] = json.dumps(_plain(document), indent=1, allow_nan=False) + "\n"
    contents["summary.txt"] = text + "\n"
    return {Path(args.out, n): c.encode(errors="backslashreplace") for n, c in contents.items()}


def write(args: Namespace, contents: Mapping[Path, bytes]) -> str:
    """Write every file in full before any takes its place, and return a line that lists them."""
    if not contents:
        return ""
    check(args, contents)
    with ExitStack() as stack:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(replacing(path)).write_bytes(content)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
    if args.out is not None:
        paths = [Path(args.out, name) for name in _NAMES]
        if old := [p.name for p in paths if p not in contents and p.exists()]:
            text = f"The folder {args.out} also holds {', '.join(old)}, from an earlier run."
            warn(text, GassirdWarning)
    folders: dict[Path, list[str]] = {}
    for path in contents:
        folders.setdefault(path.parent, []).append(path.name)
    return "".join(
        f"\n\nWrote to {folder.absolute()}:\n{wrapped(', '.join(names))}"
        for folder, names in folders.items()
    )
