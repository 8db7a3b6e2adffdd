"""The commands, their flags and their help."""

import difflib
import os
from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

from gassird import __version__
from gassird.cli import console, values
from gassird.cli.console import UsageError

# The readers have these too, but importing them would make --help slow.
KEYS = ("date", "region", "confirmed", "recovered", "deaths", "positivity", "population")

# What people type for the length of a forecast, which each command names in its own way.
_STEPS = ("--steps", "--forecast", "--horizon")
# Flags without a value are None unless given, like all others.
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_OPTIONAL: dict[str, Any] = {"nargs": "?", "const": ""}

_EXAMPLES = """\
examples:
  gassird forecast sales.csv --steps 12
  gassird fit --example
  gassird fit counts.csv --column y --exog law --family negbin
  gassird fit who.csv --region Italy --forecast 4 --plot
  gassird replicate --out paper

For all options: gassird COMMAND --help
"""
_FIT = """\
Fit a model to counts and print its summary.

models:
  robust   an epidemic's weekly cases and deaths, from counts as published
  tvpsird  the paper's time-varying SIRD; needs recoveries or --recovery-rate
  sird     the same with fixed rates
  gas      any one series of counts

Without --model, the data and the options decide, and the output says why.
An option whose help starts with the names of models is for those alone.
"""
_FIT_EXAMPLES = """\
examples:
  gassird fit --example
  gassird fit cases.csv --forecast 4 --plot --out results
  gassird fit who.csv --region Italy --bayes
  gassird fit who.csv --all-regions --forecast 4 --jobs 2 --out results
  gassird fit counts.csv --column y --exog law --family negbin
  gassird fit --jhu Italy --min-confirmed 1000 --end 2020-12-12 --smooth 7
"""
_FORECAST = """\
Forecast every series of counts in a file, with a model that AutoGAS chooses.
Print a short report, and write it with a table of quantiles and a picture.
To choose the model yourself, use gassird fit FILE --forecast N.
"""
_FORECAST_EXAMPLES = """\
examples:
  gassird forecast --example
  gassird forecast sales.csv --steps 12 --out results
  gassird forecast flu.csv --total US --hub team-model --target "wk inc flu hosp"
"""


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = partial(RawDescriptionHelpFormatter, max_help_position=28)
        super().__init__(formatter_class=layout, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        console.say(self.format_help())

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        if not unknown:
            return parsed, unknown
        word = next((word for word in unknown if word.startswith("-")), None)
        if word is None:
            self.error(f"unexpected {unknown[0]!r}. Give one file, and quote names with spaces")
        typed, flags = word.partition("=")[0], list(self._option_string_actions)
        near = [flag for flag in flags if flag in _STEPS and typed in _STEPS]
        near = near or difflib.get_close_matches(typed, flags, 1, 0.7)
        self.error(f"unknown option {word}" + (f"; the nearest is {near[0]}" if near else ""))


def parser() -> ArgumentParser:
    """Return the parser of the whole command."""
    top = _Parser(
        prog="gassird",
        description="Score-driven models of epidemics and other counts.",
        epilog=_EXAMPLES,
    )
    top.add_argument("--version", action="version", version=f"gassird {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    forecast = commands.add_parser(
        "forecast",
        usage="gassird forecast (FILE | --example) [options]",
        help="forecast one or many series, with no model to choose",
        description=_FORECAST,
        epilog=_FORECAST_EXAMPLES,
    )
    _forecast_flags(forecast)
    _reader_flags(forecast, KEYS[:2])
    fit = commands.add_parser(
        "fit",
        usage="gassird fit (FILE | --example | --jhu COUNTRY) [options]",
        help="fit a model and print its estimates, with any forecast and plots",
        description=_FIT,
        epilog=_FIT_EXAMPLES,
    )
    _fit_flags(fit)
    _model_flags(fit)
    _estimation_flags(fit)
    _reader_flags(fit, KEYS)
    replicate = commands.add_parser(
        "replicate",
        help="reproduce the paper's tables and figures",
        description="Reproduce the tables and figures of Cakmakli and Simsek's paper.",
        epilog="example:\n  gassird replicate --data jhu --testing owid.csv --out paper",
    )
    _replicate_flags(replicate)
    return top


def _group(command: ArgumentParser, title: str) -> Callable[..., None]:
    """Return a function that adds a flag, written as "--end DATE", with its help and its type."""
    group = command.add_argument_group(title)

    def add(usage: str, text: str, kind: Any = None, **options: Any) -> None:
        flag, _, value = usage.partition(" ")
        if isinstance(kind, tuple):
            kind, options["choices"] = str.lower, kind
        if value:
            options |= {"metavar": value, "type": kind}
        group.add_argument(flag, help=text, **options)

    return add


def _data_group(command: ArgumentParser) -> Callable[..., None]:
    add = _group(command, "data")
    add("file FILE", "a CSV or TSV file, or a workbook", values.path, nargs="?")
    add("--example", "use simulated data instead of a file", action="store_true")
    text = "use one region or series: its name, its code, or COLUMN=VALUE"
    add("--region NAME", text, action="append")
    add("--start DATE", "the first date to use, such as 2020-03-01")
    add("--end DATE", "the last date to use")
    return add


def _seed(add: Callable[..., None]) -> None:
    add("--seed N", "the seed of the random numbers (default: 0)", values.whole(0), default=0)


def _fit_flags(fit: ArgumentParser) -> None:
    add = _data_group(fit)
    add("--jhu COUNTRY", "use Johns Hopkins' COVID-19 data instead of a file", **_OPTIONAL)
    add("--data DIR", "the folder of the files for --jhu (default: download them)", values.path)
    add("--all-regions", "fit each region, or each inside --region", action="store_true")
    add("--column NAME", "the column of counts; gas is then the default model")
    text = "the number of inhabitants, or none to ignore that of the data"
    add("--population N", text, values.population)
    add("--min-confirmed N", "start once the total of cases exceeds N", values.people)
    add("--spread-backlogs", "share each late report with the days of 0 before it", **_SWITCH)
    add("--smooth N", "replace each day by the mean of the last N days", values.whole(1))
    add("--weekly", "add the days up to weeks", **_SWITCH)

    add = _group(fit, "output")
    add("--forecast N", "forecast N steps ahead; the steps of robust are weeks", values.whole(1))
    add("--plot IMAGE", "draw a .png, .pdf or .svg (default: plot.png in --out)", **_OPTIONAL)
    add("--out DIR", "write CSV and JSON files to this folder", values.path)


def _model_flags(fit: ArgumentParser) -> None:
    add = _group(fit, "model")
    models = ("auto", "robust", "tvpsird", "sird", "gas")
    add("--model NAME", "one of %(choices)s (default: auto)", models, default="auto")
    text = "the distribution of a count: poisson (default), negbin, binomial and others"
    add("--family NAME", f"gas, tvpsird: {text}", values.family)
    text = "gas, tvpsird: how the score is scaled: %(choices)s (default: fisher)"
    add("--scaling NAME", text, ("fisher", "sqrt-fisher", "unit", "log-ratio"))
    text = "how the score moves the mean: linear (default), or conjugate, never past the count"
    add("--update NAME", f"gas, tvpsird: {text}", ("linear", "conjugate"))
    text = "whether the first level is estimated, or is the unconditional (long-run) one"
    add("--initialization NAME", f"gas, tvpsird: {text}", ("estimated", "unconditional"))
    text = "gas, tvpsird: the steps in a season, such as 7; gas also takes several, as 7,365.25"
    add("--seasonal PERIOD", text, values.each(values.period))
    text = "gas: the number of sine waves in each season, such as 2, or all,6 for two seasons"
    add("--harmonics N", text, values.each(values.harmonics))
    text = "gas: let every season change over time, or only those with these periods"
    add("--varying-seasonal PERIOD", text, values.each(values.period), nargs="?", const=True)
    text = "gas: add a slope that follows the score (damped) or is fixed (linear)"
    add("--trend NAME", text, ("damped", "linear"))
    text = "gas: the scale of the mean: log, identity (as in INGARCH), or logit for a binomial"
    add("--link NAME", text, ("log", "identity", "logit"))
    add("--varying-dispersion", "gas: let the dispersion change over time", **_SWITCH)
    text = "gas: the numbers of autoregressive lags and score lags (default: 1,1)"
    add("--order P,Q", text, values.order)
    add("--exog NAME", "gas: the columns of regressors", **_SEVERAL)
    add("--exposure NAME", "gas: a column that the mean is proportional to")
    add("--trials NAME", "gas: the column of trials, for a binomial family")
    text = "sird, tvpsird: the share of active cases that recovers in a step, such as 1/7"
    add("--recovery-rate R", text, values.number)
    text = "tvpsird: assume that a share exp(-K * positivity) of the cases is reported"
    add("--underreporting K", text, values.number)
    add("--week-ending DAY", "robust: the last day of a week, such as SAT")
    text = "the days from one infection to the next, for Rt: 5 (default), MEAN,SD or daily weights"
    add("--generation-time DAYS", f"robust: {text}", values.each(values.number))


def _estimation_flags(fit: ArgumentParser) -> None:
    add = _group(fit, "estimation")
    text = "the kind of standard errors: %(choices)s (default: hessian)"
    add("--cov-type NAME", text, ("hessian", "opg", "robust", "hac"))
    add("--bayes", "sample the posterior instead of maximising the likelihood", action="store_true")
    add("--draws N", "the draws of each chain (default: 20000)", values.whole(4))
    add("--chains N", "the number of chains (default: 4)", values.whole(1))
    add("--thin N", "keep every Nth iteration (default: 1)", values.whole(1))
    _seed(add)
    add("--jobs N", "the cores to use for --all-regions or --bayes; -1 is all", values.whole(-1))


def _forecast_flags(forecast: ArgumentParser) -> None:
    add = _data_group(forecast)
    add("--column NAME", "the column of counts")
    text = "forecast each column, or each region inside --region"
    add("--all-regions", text, action="store_true")
    add("--exog NAME", "the columns of regressors, which must run on past the counts", **_SEVERAL)
    add("--exposure NAME", "a column that the mean is proportional to")
    text = "allow for late reports, from a table with date, as_of and value (default: FILE)"
    add("--revisions CSV", text, os.path.expanduser, **_OPTIONAL)

    add = _group(forecast, "output")
    text = "the number of steps to forecast (default: 14 days, 12 months and so on)"
    add("--steps N", text, values.whole(1))
    text = "the quantiles to write, such as 0.1 0.5 0.9 (default: the 23 of forecast hubs)"
    add("--levels P", text, values.levels, **_SEVERAL)
    add("--total NAME", "also forecast the sum of all series, under this name")
    add("--out DIR", "the folder to write (default: %(default)s)", values.path, default="forecast")
    add("--plot IMAGE", "draw a .png, .pdf or .svg (default: forecast.png in --out)", **_OPTIONAL)
    add("--no-plot", "draw no picture", action="store_true")
    _seed(add)

    add = _group(forecast, "a file for a forecast hub")
    add("--hub TEAM-MODEL", "write DATE-TEAM-MODEL.csv in --out", values.model_id)
    add("--target NAME", 'the hub\'s name for the counts, such as "wk inc flu hosp"')
    add("--reference-date DATE", "the date that horizons count from (default: the last date)")
    add("--location CODE", "the hub's code for a single series (default: --region)")


def _reader_flags(command: ArgumentParser, keys: Sequence[str]) -> None:
    add = _group(command, "reading FILE (needed only if it is misread, or an error asks)")
    text = f"name the column for any of {', '.join(keys)}; KEY= alone leaves it out"
    add("--columns KEY=NAME", text, **_SEVERAL)
    add("--cumulative", "whether the counts are running totals", action=BooleanOptionalAction)
    add("--dayfirst", "whether 01/02 is 1 February", action=BooleanOptionalAction)
    text = "if a date has several rows, use their first, last or sum"
    add("--duplicates NAME", text, ("first", "last", "sum"))
    add("--weeks NAME", "how weeks are numbered: iso, or mmwr as at the US CDC", ("iso", "mmwr"))
    text = "the count of a date without a row: missing (default) or zero"
    add("--absent NAME", text, ("missing", "zero"))
    add("--line-list", "count each row as one case", **_SWITCH)
    add("--sheet NAME", "the sheet of a workbook")
    add("--header-row N", "the row with the columns' names, counted from 1", values.whole(1))
    add("--sep CHAR", "the character between cells, or the word tab")
    add("--decimal CHAR", "the decimal mark: . or ,", (".", ","))
    add("--encoding NAME", "the text encoding, such as cp1250")


def _replicate_flags(replicate: ArgumentParser) -> None:
    add = _group(replicate, "data and output")
    add("--data DIR", "the folder of Johns Hopkins' files (default: download them)", values.path)
    add("--testing PATH", "Our World in Data's file of test positivity, for Figure 3", values.path)
    text = "the folder to write (default: %(default)s)"
    add("--out DIR", text, values.path, default="replication")
