"""The data of ``gassird forecast``: one series or many, with their regressors and revisions."""

from argparse import Namespace

import numpy as np
import pandas as pd

import gassird as gs
from gassird._checks import warn
from gassird.cli import arguments, counts
from gassird.cli.counts import Counts
from gassird.exceptions import DataWarning
from gassird.inputs import numerals, panels, revisions
from gassird.readers import read, table
from gassird.readers.series import CountsFile, UnclearColumn

# The columns of a table of revisions, each followed by its other names, such as the hubverse's.
_DATES = ("date", "target_end_date", "ds")
_VALUES = ("value", "observation", "y")
_SERIES = ("series", "unique_id", "location", "region")


def load(args: Namespace) -> Counts:
    """Read the file, and cut out the sample."""
    if args.example:
        frame, many = gs.datasets.simulated_counts()[["y"]], False
        notes = ["These data are simulated."]
    else:
        parsed, many = _parsed(args)
        frame, notes = counts.checked_frame(parsed, args.region)
    sample, releases = counts.between(args, frame if many else frame.iloc[:, :1]), None
    if args.revisions is not None and len(sample):
        names = sample.columns if many else None
        checked = revisions.read(_revisions(args, many), frame.index, names)
        as_of = None if args.end is None else sample.index[-1]
        sample[:] = checked.applied(as_of, sample.to_numpy(), sample.index, names)
        releases = checked.known(as_of)
    sample = sample.iloc[np.argmax(np.r_[sample.notna().any(axis=1), True]) :]
    sample, uses = counts.cleaned(sample, frame.index, notes), counts.regressors(args)
    _doubt_fractions(sample, notes)
    if not many:
        return Counts(sample.iloc[:, 0], counts.beside(args, frame), uses, notes, releases)
    panel = panels.read(sample)
    panel.warn()
    known = {
        name: _regressor(args, name).reindex(columns=panel.names)
        for name in counts.regressor_names(args)
    }
    return Counts(panel.frame(), known, uses, notes, releases, panel.failures)


def _doubt_fractions(sample: pd.DataFrame, notes: list[str]) -> None:
    """Warn of prices, rates and averages, which do not vary as counts of their size do."""
    fractional = ((sample - sample.round()).abs() > 1e-6).sum() > sample.count() / 2
    if fractional.any():
        notes.append(
            f"Most values of {fractional.idxmax()!r} are not whole numbers. They are forecast as "
            "if they were counts, so the intervals may be far off. If they are prices, rates or "
            "averages, forecast the counts behind them instead."
        )
        warn(notes[-1], DataWarning)


def _parsed(args: Namespace) -> tuple[CountsFile, bool]:
    """Parse the file, and tell whether to forecast several of its series."""
    if args.region is not None and not args.all_regions:
        return counts.parse(args, panel=False), False
    parsed = counts.parse(args, panel=True)
    if parsed.source.regions.levels:
        return parsed, True
    if counts.regressors(args) or len(parsed.fields) == 1:
        return counts.parse(args, panel=False), False
    if args.all_regions:
        return parsed, True
    try:
        return counts.parse(args, panel=False), False  # such as the cases, beside other columns
    except UnclearColumn:
        return parsed, True


def _regressor(args: Namespace, name: str) -> pd.DataFrame:
    """Read one regressor of every series."""
    options = arguments.given(args, *arguments.READER)
    options.update(cumulative=False, absent=None)
    return read.parse_counts(args.file, name, panel=True, **options).frame(args.region, True)


def _revisions(args: Namespace, many: bool) -> pd.DataFrame:
    """Read a table of revisions. The flags on the layout of FILE hold only if it is that file."""
    layout = {} if args.revisions else arguments.given(args, *read.LAYOUT)
    columns = table.load(args.revisions or args.file, ["as_of", *_VALUES], **layout).columns
    found = pd.DataFrame({c.name: np.array(c.texts, object)[c.codes] for c in columns})
    for names in (_DATES, _VALUES, _SERIES):
        own = next((name for name in names if name in found), names[0])
        found = found.rename(columns={own: names[0]})
    if "value" in found:
        found["value"] = found["value"].mask(found["value"].map(numerals.is_missing))
    if not many and "series" in found and isinstance(args.region, str):
        rows = found["series"] == args.region
        found = found[rows] if rows.any() else found
    return found
