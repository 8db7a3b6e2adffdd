"""Read the arguments, and make the checks that need no data."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from gassird.cli import flags, values
from gassird.cli.console import UsageError, flag
from gassird.cli.flags import KEYS

READER = (
    *("columns", "cumulative", "dayfirst", "duplicates", "sheet"),
    *("header_row", "sep", "decimal", "encoding", "weeks", "absent", "line_list"),
)
SAMPLER = ("draws", "chains", "thin")
_PICTURES = (".png", ".pdf", ".svg")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def refuse(args: Namespace, names: Sequence[str], why: str) -> None:
    """Refuse the first of some options that was given, since it would have no effect."""
    for name in given(args, *names):
        raise UsageError(f"{flag(name)} {why}")


def parse(argv: Sequence[str] | None) -> Namespace:
    """Read and check the arguments."""
    args = flags.parser().parse_args(argv)
    if args.command is None:
        raise UsageError("Give a command, such as: gassird fit --example. See gassird --help.")
    if args.command == "fit":
        _convert(args)
        _seasons(args)
        _check_fit(args)
    elif args.command == "forecast":
        _convert(args)
        _check_forecast(args)
        args.levels = args.levels and [level for some in args.levels for level in some]
    return args


def _convert(args: Namespace) -> None:
    if args.plot and not args.plot.lower().endswith(_PICTURES):
        if args.file or args.example or getattr(args, "jhu", None) is not None:
            raise UsageError(f"--plot takes a .png, .pdf or .svg file, not {args.plot!r}.")
        args.file, args.plot = values.path(args.plot), ""  # gassird fit --plot cases.csv
    args.plot = args.plot and values.path(args.plot)
    if getattr(args, "cov_type", None) == "hac":
        args.cov_type = "HAC"
    args.sep = "\t" if args.sep in ("tab", r"\t") else args.sep
    if args.columns:
        texts = [p for text in args.columns for p in re.split(rf",(?=(?:{'|'.join(KEYS)})=)", text)]
        args.columns = {}
        for text in texts:
            key, equals, name = text.partition("=")
            if not equals or key not in KEYS or key in args.columns:
                raise UsageError(
                    f"--columns takes KEY=NAME, once for any of {', '.join(KEYS)}; not {text!r}."
                )
            args.columns[key] = name or None
    if args.region:
        pairs = [re.fullmatch(r"(\w[^=]*)=(.*)", text) for text in args.region]
        if all(pairs):
            args.region = {pair[1]: pair[2] for pair in pairs if pair}
        elif len(pairs) > 1:
            raise UsageError("--region takes one name. For several regions, use --all-regions.")
        else:
            args.region = args.region[0]


def _seasons(args: Namespace) -> None:
    """Turn the periods of --varying-seasonal into a flag for each season."""
    if args.seasonal is None:
        refuse(args, ("harmonics", "varying_seasonal"), "needs --seasonal.")
    if args.varying_seasonal in (None, True):
        return
    every, moving = (
        v if isinstance(v, list) else [v] for v in (args.seasonal, args.varying_seasonal)
    )
    if stray := [period for period in moving if period not in every]:
        raise UsageError(f"--varying-seasonal has {stray[0]:g}, which is no period of --seasonal.")
    args.varying_seasonal = [period in moving for period in every] if len(every) > 1 else True


def _check_forecast(args: Namespace) -> None:
    if (args.file is not None) == args.example:
        raise UsageError("Give one source of data, before the options: FILE or --example.")
    if args.example:
        names = ("column", "region", "exog", "exposure", "revisions", *READER)
        refuse(args, names, "is for reading a FILE.")
    if other := {*(args.columns or ())} - {*KEYS[:2]}:
        raise UsageError(
            f"--columns takes only date and region, not {min(other)}. For the counts, use --column."
        )
    if args.hub is None:
        refuse(args, ("target", "reference_date", "location"), "needs --hub TEAM-MODEL.")
    if args.no_plot:
        refuse(args, ["plot"], "does not go with --no-plot.")


def _check_fit(args: Namespace) -> None:
    if sum([args.file is not None, args.example, args.jhu is not None]) != 1:
        raise UsageError(
            "Give one source of data, before the options: FILE, --example or --jhu COUNTRY."
        )
    if args.file is None:
        refuse(args, ("region", *READER), "is for reading a FILE.")
    if args.jhu is None:
        refuse(args, ["data"], "is the folder for --jhu. To read a file, use gassird fit FILE.")
    elif bool(args.jhu) == args.all_regions:
        raise UsageError("--jhu takes either a country, as --jhu Italy, or --all-regions.")
    if args.column is not None and "confirmed" in (args.columns or {}):
        raise UsageError("--column and --columns confirmed=NAME both name the counts. Give one.")
    if args.bayes:
        refuse(args, ["cov_type"], "is for maximum likelihood, not for --bayes.")
    else:
        refuse(args, SAMPLER, "needs --bayes.")
    if args.jobs == 0:
        raise UsageError("--jobs takes a number of cores, or -1 for all.")
    if not args.all_regions:
        refuse(args, [] if args.bayes else ["jobs"], "needs --all-regions or --bayes.")
    elif args.example or args.bayes:
        name = "--example" if args.example else "--bayes"
        raise UsageError(f"{name} is for one region, and does not go with --all-regions.")
    else:
        names = ("plot", "exog", "exposure", "trials", "cov_type")
        refuse(args, names, "is for one region, and does not go with --all-regions.")
