"""``gassird fit --all-regions``."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

import gassird as gs
from gassird._checks import warn
from gassird.cli import choosing, console, counts, files, loading, single
from gassird.data.outbreak import Outbreak
from gassird.datasets import jhu
from gassird.evaluation.regions import FitManyResults
from gassird.exceptions import DataError, GassirdWarning
from gassird.inputs.timeline import label

_LISTED = 10  # regions whose failures and warnings are printed


def run(args: Namespace, caught: list[warnings.WarningMessage]) -> str:
    """Fit one model to every region, and write the files. Return what to print."""
    choosing.possible(args)
    single.check_steps(args)
    files.check_folder(args)
    regions, plain = _regions(args)
    with warnings.catch_warnings():
        # What the regions have to say comes back in tables.
        warnings.simplefilter("ignore", GassirdWarning)
        choice = plain or choosing.for_outbreaks(args, partial(_readable, args, regions))
        if args.file is None and choice.model != "gas" and args.column is not None:
            raise console.UsageError("--column needs a FILE, or --model gas.")
        fits = gs.fit_many(
            partial(_model, args, choice.model),
            regions,
            steps=args.forecast or 0,
            n_jobs=args.jobs or 1,
            rng=args.seed,
            progress=console.watched(),
        )
    if fits.statistics.empty:
        region, _, message = fits.failures.iloc[0]
        raise DataError(f"No region could be fitted. The first, {region!r}: {message}")
    tables = {"regions": _status(list(regions), fits), "params": fits.params, "rates": _wide(fits)}
    tables |= {"forecast": fits.forecasts} if args.forecast else {}
    text = "\n\n".join([console.wrapped(str(choice)), _overview(tables, fits)])
    _report(args, fits)
    if args.out is None:
        return text + "\n\nTo keep all estimates and notes, give --out DIR."
    contents = files.results(args, choice, text, {"warnings": console.sentences(caught)}, tables)
    return text + files.write(args, contents)


def _regions(args: Namespace) -> tuple[Mapping[str, Any], choosing.Choice | None]:
    """Return each region's outbreak; or its counts and the choice of GAS, if there are none."""
    if args.file is not None:
        return loading.regions(args)
    if args.population not in (None, "none"):
        raise console.UsageError("--population gives one number for many countries. Leave it out.")
    return {name: jhu.load_jhu(name, args.data) for name in jhu.countries(args.data)}, None


def _readable(args: Namespace, regions: Mapping[str, Outbreak]) -> Iterator[Outbreak]:
    for name in regions:
        try:
            yield loading.prepared(args, regions[name])
        except DataError:
            continue


def _model(args: Namespace, model: str, data: Outbreak | pd.Series) -> Any:
    if isinstance(data, pd.Series):
        return loading.model_of(args, model, counts.one_series(args, data.to_frame(), []))
    prepare = loading.counts_of if model == "gas" else loading.prepared
    return loading.model_of(args, model, prepare(args, data))


def _status(names: list[str], fits: FitManyResults) -> pd.DataFrame:
    """Return a row for every region, fitted or not."""
    table = fits.statistics.astype({"nobs": "Int64"}).set_index("region").reindex(names)
    for name, texts in {
        "error": fits.failures,
        "warnings": fits.warnings,
        "notes": fits.notes,
    }.items():
        sentences = texts.iloc[:, -1].astype(object).map(console.in_flags)
        table[name] = sentences.groupby(texts["region"]).agg(" ".join)
    return table.rename_axis("region").reset_index()


def _wide(fits: FitManyResults) -> pd.DataFrame:
    """Return the latest rates in the columns that one region's rates have."""
    rows: dict[str, dict[str, Any]] = {}
    for region, date, rate, value, lower, upper in fits.rates.itertuples(index=False):
        row = rows.setdefault(region, {"region": region, "date": date})
        row |= {rate: value, f"{rate}_lower": lower, f"{rate}_upper": upper}
    return pd.DataFrame(rows.values())


def _overview(tables: Mapping[str, pd.DataFrame], fits: FitManyResults) -> str:
    rates = tables["rates"].set_index("region")
    name = "Rt" if "Rt" in rates else "rate"
    shown = rates[[name, f"{name}_lower", f"{name}_upper"]].map("{:,.3f}".format)
    shown.columns = [name, "2.5%", "97.5%"]
    shown.insert(0, "date", rates["date"].map(label))
    heading = f"The latest {name} of {len(rates):,} of {len(tables['regions']):,} regions"
    if "forecast" in tables:
        forecasts = tables["forecast"]
        last = (
            forecasts[forecasts["target"] == forecasts["target"].iloc[0]].groupby("region").last()
        )
        shown["forecast"] = last["median"].map("{:,.0f}".format)
        step = last.iloc[0]
        heading += f", and the median forecast of {step['target']} at step {step['horizon']}"
    warned = shown.index.isin(fits.warnings["region"])
    shown.index = [
        console.one_line(region) + " *" * flag
        for region, flag in zip(shown.index, warned.tolist(), strict=True)
    ]
    with pd.option_context("display.max_colwidth", None):
        table = shown.to_string(col_space=8)
    return f"{console.wrapped(heading)}\n{table}" + "\n* with a warning" * bool(warned.any())


def _report(args: Namespace, fits: FitManyResults) -> None:
    """Warn of the first few regions that failed or are doubtful."""
    where = "regions.csv lists them" if args.out else "For a full list, give --out DIR"
    kinds = (fits.failures, " was not fitted", "not fitted"), (fits.warnings, "", "with warnings")
    for table, verdict, what in kinds:
        firsts = table.drop_duplicates("region")
        for region, _, message in firsts.head(_LISTED).itertuples(index=False):
            warn(f"{region!r}{verdict}: {message}", GassirdWarning)
        if len(table) > min(len(firsts), _LISTED):
            warn(f"Regions {what}: {len(firsts):,} in all. {where}.", GassirdWarning)
