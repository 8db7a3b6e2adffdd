"""``gassird forecast``: from a file of one or many series to quantiles, a picture and a report."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from warnings import WarningMessage

import pandas as pd

import gassird as gs
from gassird._checks import warn
from gassird.cli import console, files, forecast_tables, history, pictures, single
from gassird.cli.choosing import Choice
from gassird.cli.console import UsageError
from gassird.cli.counts import Counts
from gassird.exceptions import GassirdWarning
from gassird.forecasting import hubs
from gassird.forecasting.results import ForecastResults
from gassird.inputs import timeline
from gassird.models.auto.model import usual_horizon
from gassird.plots import canvas

_HUB_STEPS = 4
_CHOICE = Choice("auto", "AutoGAS combines candidates by their error on held-out data")


def run(args: Namespace, caught: list[WarningMessage]) -> str:
    """Read, fit, forecast and write the files. Return what to print."""
    single.check_steps(args, "steps")
    files.check_folder(args)
    picture = _picture_path(args)
    with _progress() as begin:
        begin("Reading")
        data = history.load(args)
        usual = _HUB_STEPS if args.hub else usual_horizon(data.counts.index)
        steps = args.steps or min(data.steps_known() or usual, usual)
        future = data.future(steps)
        _check(args, data, steps)
        begin("Fitting")
        fit: Any = gs.AutoGAS(data.counts, horizon=steps, **data.inputs()).fit()
        begin("Simulating")
        made = [fit.get_forecast(steps, rng=args.seed, **future)]
        made += [made[0].aggregate(args.total)] if args.total else []
        levels = args.levels or hubs.HUB_LEVELS
        tables = {
            "quantiles": pd.concat([one.quantiles(levels) for one in made], ignore_index=True),
            "forecast": pd.concat([forecast_tables.table(one) for one in made], ignore_index=True),
        }
        begin("Writing")
        notes = [console.in_one_line(note) for note in data.notes]
        text = _report(data, fit, made, tables["forecast"], notes)
        facts = {"steps": steps, "notes": notes, "warnings": console.sentences(caught)}
        tables["candidates"] = fit.candidates
        if data.revisions is not None:
            tables["nowcast"] = fit.nowcast.reset_index()
        if failures := data.failures | (fit.failures.to_dict() if data.panel else {}):
            tables["failures"] = pd.DataFrame(failures.items(), columns=["target", "cause"])
        contents = files.results(args, _CHOICE, text, facts, tables)
        if args.hub:
            contents |= _hub_file(args, data, made, levels)
        if picture is not None:
            contents[picture] = pictures.fans(made[0], picture)
        return text + files.write(args, contents)


@contextmanager
def _progress() -> Iterator[Any]:
    """Yield a function that names the next of four stages, on a terminal's bar."""
    from tqdm import tqdm

    layout = "{desc:<11}{bar} stage {n} of {total}, {elapsed}"
    with tqdm(total=4, bar_format=layout, leave=False, disable=not console.watched()) as bar:

        def begin(stage: str) -> None:
            bar.n += 1
            bar.set_description_str(stage)

        yield begin


def _picture_path(args: Namespace) -> Path | None:
    if args.no_plot:
        return None
    if not args.plot and find_spec("matplotlib") is None:
        warn('No picture is drawn without matplotlib: pip install "gassird[plot]".', GassirdWarning)
        return None
    canvas.require()
    path = Path(args.plot) if args.plot else Path(args.out, "forecast.png")
    files.check(args, [path])
    return path


def _check(args: Namespace, data: Counts, steps: int) -> None:
    """Refuse what would otherwise fail only after the fit."""
    if args.total and not data.panel:
        raise UsageError("--total adds up several series, but the data are one. Leave it out.")
    if args.total and args.total in data.counts.columns:
        raise UsageError(f"The data have a series {args.total!r}. Give --total another name.")
    if args.location and data.panel:
        raise UsageError("--location is for one series. The names of several are their locations.")
    if args.hub and not isinstance(data.counts.index, pd.DatetimeIndex):
        raise UsageError(
            "--hub needs counts with dates. Name their column with --columns date=NAME."
        )
    if args.hub:
        hubs.horizons(timeline.following(data.counts.index, steps), 1, args.reference_date)


def _hub_file(
    args: Namespace, data: Counts, made: list[ForecastResults], levels: Any
) -> dict[Path, bytes]:
    region = args.region if isinstance(args.region, str) and not data.panel else None
    options = {"reference_date": args.reference_date, "location": args.location or region}
    table = pd.concat(
        one.to_hubverse(levels=levels, target=args.target or args.column, **options) for one in made
    )
    name = f"{table['reference_date'].iloc[0]:%Y-%m-%d}-{args.hub}.csv"
    return {Path(args.out, name): files.csv(table).encode(errors="backslashreplace")}


def _report(
    data: Counts,
    fit: Any,
    made: list[ForecastResults],
    table: pd.DataFrame,
    notes: list[str],
) -> str:
    summary = re.sub(r"(?<=\s)\.(nowcast|failures)\b", r"\1.csv", str(fit.summary()))
    parts = [console.in_flags(summary).rstrip()]
    if notes:
        lines = (console.wrapped(f"[{i}] {note}", indent=4) for i, note in enumerate(notes, 1))
        parts.append("\n".join(["Notes on the data:", *lines]))
    own = len(made[0]._targets) * len(made[0].row_labels)
    if data.panel:
        parts.append(forecast_tables.overview(table[:own], made[0].row_labels))
    if len(rest := table[own:] if data.panel else table):
        parts.append(forecast_tables.in_full(rest, made[0].row_labels))
    return "\n\n".join(parts)
