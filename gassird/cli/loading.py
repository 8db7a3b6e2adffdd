"""The data of ``gassird fit``: an outbreak, or a series of counts if the file holds none."""

from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

import gassird as gs
from gassird._checks import one_of
from gassird.cli import arguments, choosing, counts
from gassird.cli.choosing import Choice
from gassird.cli.console import UsageError
from gassird.cli.counts import Counts
from gassird.data import frames
from gassird.data.outbreak import Outbreak
from gassird.exceptions import DataError
from gassird.readers import read
from gassird.readers.measures import NoEpidemicColumnError
from gassird.readers.series import UnclearColumn


def _reader_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `read_outbreak` and `read_regions`."""
    options = arguments.given(args, "region", *arguments.READER)
    columns = dict(args.columns or {})
    if args.column is not None:
        columns["confirmed"] = args.column
    if args.population == "none":
        columns["population"] = None
    elif args.population is not None:
        options["population"] = args.population
    return options | {"columns": columns}


def prepared(args: Namespace, data: Outbreak) -> Outbreak:
    """Cut the data and then smooth them, as the paper does."""
    if args.file is None and args.population is not None:
        people = None if args.population == "none" else frames.check_population(args.population)
        data = data._with(population=people)
    if cuts := arguments.given(args, "min_confirmed", "start", "end"):
        data = data.trim(**cuts)
    if args.spread_backlogs:
        data = data.spread_backlogs()
    if args.smooth:
        data = data.smooth(args.smooth)
    return data.weekly(args.week_ending) if args.weekly else data


def load(args: Namespace) -> tuple[Choice, Outbreak | Counts]:
    """Read one region's data, and choose its model."""
    models, choice = choosing.possible(args), choosing.forced(args)
    gas = choice if choice and choice.model == "gas" else None
    if args.file is None:
        if gas and args.example:
            return gas, _example_counts(args)
        if not gas:
            arguments.refuse(args, ["column"], "needs a FILE, or --model gas.")
        example = gs.datasets.simulated_outbreak
        data = example() if args.example else gs.datasets.load_jhu(args.jhu, args.data)
    elif gas and args.column is not None:
        return gas, _series(args)
    else:
        try:
            data = _outbreak(args, plain="gas" in models)
        except DataError as error:
            if "gas" not in models:
                raise
            series = _plain_counts(args, error, asked=bool(gas))
            reason = f"because {series.counts.name!r} is the file's one column of counts"
            if not isinstance(error, NoEpidemicColumnError):
                reason += ", and its steps are not dated days or weeks"
            return gas or Choice("gas", reason), series
    if gas and counts.regressors(args):
        if args.file is None or _names_measures(args):
            raise UsageError(
                "--exog, --exposure and --trials need a FILE, and --column to name its counts."
            )
        return gas, _series(args)
    if gas:
        return gas, counts_of(args, data)
    ready = prepared(args, data)
    choice = choosing.for_outbreaks(args, lambda: [ready])
    return choice, counts_of(args, data) if choice.model == "gas" else ready


def _names_measures(args: Namespace) -> bool:
    """Whether --columns names a column that only an outbreak has."""
    return bool({*(args.columns or ())} - {"date", "region"})


def _outbreak(args: Namespace, plain: bool) -> Outbreak:
    """Read an outbreak. With `plain`, a column only called "value" is not taken as cases."""
    options = _reader_options(args)
    region, population = options.pop("region", None), options.pop("population", None)
    parsed = read.parse_outbreaks(args.file, **options)
    if plain and parsed.of_hub:
        raise NoEpidemicColumnError(f"{args.file} has no column known to hold cases.")
    return parsed.outbreak(region, frames.check_population(population))


def _plain_counts(args: Namespace, error: DataError, asked: bool) -> Counts:
    """Read a file that holds no outbreak as its one series of counts, or raise `error`."""
    if _names_measures(args):
        raise error
    if asked or isinstance(error, NoEpidemicColumnError):
        try:
            return _series(args)
        except UnclearColumn as unclear:
            raise UsageError(
                f"{str(unclear).partition('. Choose')[0]}. Choose one for a GAS model with "
                "--column NAME, or name an epidemic's cases with --columns confirmed=NAME. If each "
                "is a series, give --all-regions."
            ) from None
    # Cases by month or by step are a plain series. Any other outbreak's fault must be told.
    with suppress(DataError):
        series = _series(args)
        if not _by_day_or_week(series.counts.index):
            return series
    raise error


def regions(args: Namespace) -> tuple[Mapping[str, Any], Choice | None]:
    """Read FILE's outbreaks, or else its series of counts with the choice of GAS."""
    error, weekly = None, True
    try:
        outbreaks = read.read_regions(args.file, **_reader_options(args))
        weekly = outbreaks.by_day_or_week
    except DataError as caught:
        error = caught
    if (error or not weekly) and "gas" in choosing.possible(args):
        unknown = isinstance(error, NoEpidemicColumnError) or not weekly
        try:
            frame = _read_counts(args)[0]
        except ValueError:
            if unknown:
                raise
        else:
            if unknown or not _by_day_or_week(frame.index):
                name = args.column or "y"
                series = {
                    key: y.loc[y.first_valid_index() :].rename(name) for key, y in frame.items()
                }
                return series, choosing.forced(args) or Choice(
                    "gas", "because the file holds no outbreaks by day or week"
                )
    if error:
        raise error
    return outbreaks, None


def _by_day_or_week(index: pd.Index) -> bool:
    """Whether an index has the steps of an outbreak."""
    return isinstance(index, pd.DatetimeIndex) and index.freqstr.startswith(("D", "7D", "W"))


def _read_counts(args: Namespace) -> tuple[pd.DataFrame, list[str]]:
    return counts.checked_frame(counts.parse(args, panel=args.all_regions), args.region)


def _series(args: Namespace) -> Counts:
    return counts.one_series(args, *_read_counts(args))


def _example_counts(args: Namespace) -> Counts:
    frame, wanted = gs.datasets.simulated_counts(), counts.regressor_names(args)
    names = [one_of(name, "column", frame) for name in (args.column or "y", *wanted)]
    return counts.one_series(args, frame[names], ["These data are simulated."])


def counts_of(args: Namespace, data: Outbreak) -> Counts:
    """Take one series from an outbreak."""
    name = args.column or "confirmed"
    column = "confirmed" if args.file else one_of(name, "column", data.counts)
    # The outbreak's other notes tell how the epidemic models treat its oddities.
    return counts.one_series(args, data.counts[column].to_frame(name), list(data._parts.notes))


def model_of(args: Namespace, model: str, data: Outbreak | Counts) -> Any:
    """Make the model."""
    options = choosing.options(args, model)
    if isinstance(data, Counts):
        return gs.GAS(data.counts, **data.inputs(), **options)
    try:
        return getattr(gs, choosing.CLASSES[model])(data, **options)
    except DataError as error:
        if args.model != "auto" or "gas" not in choosing.possible(args):
            raise
        raise DataError(f"{error} {choosing.PLAIN}") from None
