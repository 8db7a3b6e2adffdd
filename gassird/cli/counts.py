"""Series of counts with their regressors, cut to the sample that the flags ask for."""

import re
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._text import listed
from gassird.cli import arguments
from gassird.cli.console import UsageError
from gassird.data import frames
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import timeline
from gassird.inputs.timeline import label
from gassird.readers import read
from gassird.readers.series import CountsFile


@dataclass(frozen=True)
class Counts:
    """One series or many. Each of `known` is shaped like them, and may run on after them."""

    counts: pd.Series | pd.DataFrame
    known: dict[str, pd.Series | pd.DataFrame]  # by the name of its column
    uses: dict[str, list[str]]  # the columns that each of exog, exposure and trials names
    notes: list[str]
    revisions: pd.DataFrame | None = None
    failures: dict[Hashable, str] = field(default_factory=dict)

    @property
    def panel(self) -> bool:
        """Whether there are several series."""
        return self.counts.ndim == 2

    def _at(self, index: pd.Index) -> dict[str, Any]:
        columns = {name: values.reindex(index) for name, values in self.known.items()}
        found: dict[str, Any] = {option: columns[names[0]] for option, names in self.uses.items()}
        if "exog" in found:
            exog = {name: columns[name] for name in self.uses["exog"]}
            found["exog"] = exog if self.panel else pd.DataFrame(exog)
        return found

    def inputs(self) -> dict[str, Any]:
        """Return what a model takes besides the counts."""
        late = {} if self.revisions is None else {"revisions": self.revisions}
        return self._at(self.counts.index) | late

    def steps_known(self) -> int:
        """Return for how many steps after the counts every regressor is given; 0 without any."""
        last = self.counts.index[-1]
        later = (pd.DataFrame(values[values.index > last]) for values in self.known.values())
        return min((int(rows.notna().all(axis=1).cummin().sum()) for rows in later), default=0)

    def future(self, steps: int) -> dict[str, Any]:
        """Return the inputs of the forecast, or say how to give them."""
        if not self.known:
            return {}
        if self.steps_known() < steps:
            raise DataError(
                f"The forecast needs {listed([*map(repr, self.known)])} for {steps:,} "
                f"step{'s' * (steps > 1)} after {label(self.counts.index[-1])}, and the data have "
                f"{self.steps_known():,}. Add such rows with the count left empty, or give an "
                "earlier --end."
            )
        return self._at(timeline.following(self.counts.index, steps))


def regressors(args: Namespace) -> dict[str, list[str]]:
    """Return the columns that --exog, --exposure and --trials name, by option."""
    given = {key: getattr(args, key, None) for key in ("exog", "exposure", "trials")}
    return {k: [v] if isinstance(v, str) else v for k, v in given.items() if v is not None}


def regressor_names(args: Namespace) -> list[str]:
    """List those columns in the order in which a frame has them, after the counts."""
    return [name for names in regressors(args).values() for name in names]


def parse(args: Namespace, panel: bool) -> CountsFile:
    """Parse FILE as `gassird.read_counts` does, but with regressors."""
    options = arguments.given(args, *arguments.READER)
    return read.parse_counts(args.file, args.column, regressors(args), panel=panel, **options)


def checked_frame(parsed: CountsFile, region: Any) -> tuple[pd.DataFrame, list[str]]:
    """Return a parsed file's counts and notes, unless they may be running totals."""
    frame = parsed.frame(region, to_come=True)
    if parsed.rising:
        raise DataError(
            f"{parsed.fields[0].name!r} hardly ever falls. Give --cumulative if it holds running "
            "totals, or --no-cumulative if it holds counts."
        )
    return frame, parsed.notes


def one_series(args: Namespace, frame: pd.DataFrame, notes: list[str]) -> Counts:
    """Return the sample of a frame's first column. The other columns are its regressors."""
    sample = cleaned(between(args, frame.iloc[:, :1]), frame.index, notes)
    return Counts(sample.iloc[:, 0], beside(args, frame), regressors(args), notes)


def beside(args: Namespace, frame: pd.DataFrame) -> dict[str, pd.Series | pd.DataFrame]:
    """Return the regressors that follow a frame's first column, by the names that it has."""
    names = enumerate(regressor_names(args), 1)
    return {name: frame.iloc[:, i].astype(float) for i, name in names}


def between(args: Namespace, counts: pd.DataFrame) -> pd.DataFrame:
    """Return the rows from --start to --end."""
    first = None if args.start is None else _position(counts.index, args.start, "start")
    stop = None if args.end is None else _position(counts.index, args.end, "end")
    return counts.iloc[first:stop].astype(float)


def _position(index: pd.Index, text: str, name: str) -> int:
    last = name == "end"
    if isinstance(index, pd.DatetimeIndex):
        places, wanted = frames.day_numbers(index), frames.day_number(text, name, last)
    elif re.fullmatch(r"-?\d{1,15}", text):
        places, wanted = index.to_numpy(), int(text)
    else:
        raise UsageError(f"The counts have no dates, so --{name} takes the number of a step.")
    return int(np.searchsorted(places, wanted, "right" if last else "left"))


def cleaned(counts: pd.DataFrame, whole: pd.Index, notes: list[str]) -> pd.DataFrame:
    """Return the rows up to the last count, without corrections. `whole` has the file's steps."""
    rows = np.flatnonzero(counts.notna().any(axis=1))
    if not len(rows):
        who = repr(counts.columns[0]) if counts.shape[1] == 1 else "The file"
        span = f": its steps run from {label(whole[0])} to {label(whole[-1])}" if len(whole) else ""
        raise DataError(f"{who} has no counts to fit{span}. Check --start and --end.")
    counts = counts.iloc[: rows[-1] + 1]
    negative = counts < 0
    # A few are corrections. More mean that these are no counts, which the model will say.
    negative &= negative.sum() <= 0.1 * len(counts)
    if names := negative.columns[negative.any()].tolist():
        dates = listed([*map(label, counts.index[negative[names[0]]])], 4)
        more = f", and {len(names) - 1:,} more series have negative counts" * (len(names) > 1)
        notes.append(
            f"{names[0]!r} is negative at {dates}{more}. Such corrections count as missing."
        )
        warn(notes[-1], DataWarning)
    return counts.mask(negative)
