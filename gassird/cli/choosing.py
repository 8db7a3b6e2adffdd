"""Which model suits the data and the options, and why."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import gassird as gs
from gassird.cli import arguments
from gassird.cli.console import UsageError, flag
from gassird.data.outbreak import Outbreak
from gassird.exceptions import DataError

CLASSES = {"robust": "RobustSIRD", "tvpsird": "TVPSIRD", "sird": "SIRD", "gas": "GAS"}
PLAIN = "To model the cases as a plain series of counts, give --model gas."
_DYNAMICS = ("family", "scaling", "update", "seasonal", "initialization")
# What each model's class takes as it is, and what else the model can use.
_OPTIONS = {
    "robust": ("week_ending", "generation_time"),
    "tvpsird": (*_DYNAMICS, "recovery_rate", "underreporting"),
    "sird": ("recovery_rate",),
    "gas": (
        *_DYNAMICS,
        "order",
        "link",
        "varying_dispersion",
        "trend",
        "harmonics",
        "varying_seasonal",
    ),
}
_OF_OUTBREAKS = ("population", "min_confirmed", "spread_backlogs", "smooth", "weekly")
_INPUTS = dict.fromkeys(CLASSES, _OF_OUTBREAKS) | {"gas": ("exog", "exposure", "trials")}
_EVERY = tuple(dict.fromkeys(n for name in CLASSES for n in (*_OPTIONS[name], *_INPUTS[name])))


class Choice(NamedTuple):
    """A model's name on the command line, and the reason for it."""

    model: str
    reason: str

    def __str__(self) -> str:
        return f"Model: {CLASSES[self.model]} (--model {self.model}), {self.reason}."


def _users(option: str) -> list[str]:
    return [name for name in CLASSES if option in (*_OPTIONS[name], *_INPUTS[name])]


def possible(args: Namespace) -> list[str]:
    """Return the models that can use every option given, or refuse the options."""
    models, cause = list(CLASSES), ""
    if args.model != "auto":
        models, cause = [args.model], f"--model {args.model}"
    for option in arguments.given(args, *_EVERY):
        left = [name for name in models if name in _users(option)]
        if option == "seasonal" and not isinstance(args.seasonal, int) and "gas" in left:
            left = ["gas"]  # The others take one whole period.
        if not left:
            raise UsageError(
                f"{flag(option)} does not go with {cause}: it is for --model "
                f"{' or '.join(_users(option))}."
            )
        if left != models:
            models, cause = left, flag(option)
    return ["gas"] if args.column is not None and "gas" in models else models


def options(args: Namespace, model: str) -> dict[str, Any]:
    """Return the keyword arguments of a model's class."""
    return arguments.given(args, *_OPTIONS[model])


def forced(args: Namespace) -> Choice | None:
    """Return the model if the options leave only one."""
    models = possible(args)
    if args.model != "auto":
        return Choice(args.model, "as asked")
    if models == ["gas"] and args.column is not None:
        return Choice("gas", "because --column names one series of counts")
    models = [name for name in models if name != "sird"]
    if len(models) > 1:
        return None
    return _by_options(args, models[0])


def _by_options(args: Namespace, model: str) -> Choice:
    own = [name for name in arguments.given(args, *_EVERY) if name not in _OF_OUTBREAKS]
    return Choice(model, f"because it takes {' and '.join(map(flag, own))}")


def _refusal(model: Callable[[Outbreak], Any], data: Outbreak) -> DataError | None:
    try:
        model(data)
    except DataError as error:
        return error
    return None


def _obstacle(data: Outbreak) -> str | None:
    """Say why the paper's model does not suit an outbreak, if it does not."""
    if refusal := _refusal(gs.TVPSIRD, data):
        cause = str(refusal).partition(". ")[0]
        return cause[0].lower() + cause[1:]
    odd = data._oddities
    stopped = ((odd["column"] == "recovered") & (odd["kind"] == "stops")).any()
    return "recoveries stop being reported" if stopped else None


def _smoothed(data: Outbreak) -> bool:
    """Whether the data were averaged, by --smooth or by their publisher."""
    cases = data.counts["confirmed"]
    return data._window > 1 or bool(((cases - cases.round()).abs() > 1e-6).mean() > 0.5)


def for_outbreaks(args: Namespace, outbreaks: Callable[[], Iterable[Outbreak]]) -> Choice:
    """Choose one model for the prepared outbreaks that each call of `outbreaks` yields."""
    if choice := forced(args):
        return choice
    models = possible(args)
    if "robust" not in models:
        if "gas" not in models or any("recovered" in data.totals for data in outbreaks()):
            return _by_options(args, "tvpsird")
        reason = _by_options(args, "gas").reason
        return Choice("gas", f"{reason}, and the data lack the recoveries that tvpsird needs")
    if args.example:
        return Choice("tvpsird", "the paper's, because the example has recoveries and no backlogs")

    def suited() -> bool:
        return any(_obstacle(data) is None for data in outbreaks())

    reason = "because the data are an epidemic's cases as published, and may have backlogs"
    first = next(iter(outbreaks()), None)
    if first is None:
        return Choice("robust", reason)
    if _smoothed(first):
        if suited():
            return Choice(
                "tvpsird", "the paper's, because the data are smoothed and have recoveries"
            )
        reason = f"because the paper's model does not suit these data: {_obstacle(first)}"
    if any(_refusal(gs.RobustSIRD, data) is None for data in outbreaks()):
        return Choice("robust", reason)
    if suited():
        return Choice("tvpsird", "because the data have recoveries, and too few weeks for robust")
    raise DataError(
        f"{_refusal(gs.RobustSIRD, first)} For tvpsird, {_obstacle(first)}: try "
        "--recovery-rate 1/7." + f" {PLAIN}" * ("gas" in models)
    )
