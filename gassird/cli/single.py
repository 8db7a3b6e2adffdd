"""``gassird fit`` for one region or series."""

from argparse import Namespace
from typing import Any
from warnings import WarningMessage

import pandas as pd

import gassird as gs
from gassird.cli import arguments, choosing, console, files, forecast_tables, loading, pictures
from gassird.cli.counts import Counts
from gassird.forecasting.simulation import MAX_CELLS
from gassird.plots import canvas

_MAX_STEPS = MAX_CELLS // 10_000  # with the library's default number of paths


def check_steps(args: Namespace, name: str = "forecast") -> None:
    """Refuse too long a forecast before the work starts."""
    if (getattr(args, name) or 0) > _MAX_STEPS:
        raise console.UsageError(f"--{name} takes {_MAX_STEPS:,} steps at most.")


def run(args: Namespace, caught: list[WarningMessage]) -> str:
    """Fit, forecast and write the files. Return what to print."""
    choosing.possible(args)
    check_steps(args)
    files.check_folder(args)
    if args.plot is not None:
        canvas.require()
        files.check(args, [pictures.overview_path(args)])
    choice, data = loading.load(args)
    future = data.future(args.forecast) if args.forecast and isinstance(data, Counts) else {}
    fit = _estimate(args, loading.model_of(args, choice.model, data))
    notes = [*fit.notes, *(data.notes if isinstance(data, Counts) else ())]
    notes = [console.in_one_line(note) for note in notes]
    parts = [console.wrapped(str(choice)), _summary(fit, notes)]
    tables = {"params": _params(fit, args.bayes)}
    forecast = None
    if args.forecast:
        forecast = fit.get_forecast(args.forecast, rng=args.seed, **future)
        tables |= {"forecast": forecast_tables.table(forecast), "quantiles": forecast.quantiles()}
        parts.append(forecast_tables.in_full(tables["forecast"], forecast.row_labels))
    text, contents = "\n\n".join(parts), {}
    if args.out is not None:
        facts = _facts(fit, args.bayes) | {"notes": notes, "warnings": console.sentences(caught)}
        contents = files.results(args, choice, text, facts, tables | {"rates": _rates(fit)})
    if args.plot is not None:
        contents |= pictures.draw(args, data, fit, forecast)
    return text + files.write(args, contents)


def _estimate(args: Namespace, model: Any) -> Any:
    if not args.bayes:
        return model.fit(**arguments.given(args, "cov_type"))
    return gs.bayes.sample(
        model,
        rng=args.seed,
        n_jobs=args.jobs or -1,
        progress=console.watched(),
        **arguments.given(args, *arguments.SAMPLER),
    )


def _summary(fit: Any, notes: list[str]) -> str:
    """Return the summary, with its notes in flags, and those of the reader after them."""
    summary = fit.summary()
    shown = [console.in_flags(line.partition(" ")[2]) for line in summary.extra_txt.split("\n")[1:]]
    numbered = enumerate(dict.fromkeys([*shown, *notes]), 1)
    summary.add_extra_txt(["Notes:", *(f"[{i}] {note}" for i, note in numbered)])
    return summary.as_text()


def _facts(fit: Any, bayes: bool) -> dict[str, Any]:
    model = fit.model
    outbreak = getattr(model, "outbreak", None)
    facts = {
        "method": "bayes" if bayes else "mle",
        "region": None if outbreak is None else outbreak.name,
        "population": None if outbreak is None else outbreak.population,
        "nobs": model.nobs,
        "converged": fit.converged if bayes else fit.mle_retvals["converged"],
    }
    return (
        facts if bayes else facts | {k: getattr(fit, k) for k in ("llf", "aic", "bic", "cov_type")}
    )


def _params(fit: Any, bayes: bool) -> pd.DataFrame:
    ends = fit.conf_int()
    columns = {"estimate": fit.params, "std_error": fit.bse, "lower": ends[0], "upper": ends[1]}
    columns |= {"rhat": fit.rhat, "ess": fit.ess} if bayes else {"pvalue": fit.pvalues}
    return pd.DataFrame(columns).rename_axis("param").reset_index()


def _rates(fit: Any) -> pd.DataFrame:
    rates, ends = fit.rates, fit.rates_conf_int()
    columns = {}
    for name in rates:
        columns[name] = rates[name]
        columns |= {f"{name}_{end}": ends[name, end] for end in ("lower", "upper")}
    return pd.DataFrame(columns).rename_axis("date").reset_index()
