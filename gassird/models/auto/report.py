"""Say in plain words what `AutoGAS` chose, and why."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gassird._types import Array
from gassird.components import special_days
from gassird.inputs import calendar
from gassird.inputs.timeline import label
from gassird.models.auto import holidays, survey
from gassird.models.auto.candidates import MEANINGS
from gassird.models.auto.ensemble import Ensemble
from gassird.models.auto.members import Member
from gassird.results import summary as layout

_NAMED = 12  # special days or odd counts in one note
_NOISE = {
    "negbin": "negative binomial, with a variance that grows faster than the mean",
    "negbin1": "negative binomial, with a variance in proportion to the mean",
    "genpoisson": "generalised Poisson, which lets them vary less than Poisson counts",
    "zinb": "negative binomial with extra zeros",
}


def summary(
    left: Sequence[tuple[str, str]],
    right: Sequence[tuple[str, str]],
    candidates: pd.DataFrame,
    notes: Sequence[str],
    title: str | None,
) -> Summary:
    """Lay out facts in two columns, the candidates' errors and weights, and the notes."""
    cells = pd.DataFrame(
        {
            "error": candidates["error"].map(lambda v: layout.number(v, 1 if v > 100 else 3)),
            "weight": candidates["weight"].map("{:.0%}".format),
        }
    )
    blocks = [("Candidates", dict(candidates["specification"].items()))]
    return layout.build(title or "AutoGAS Results", left, right, blocks, cells, notes)


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _NAMED
    return "; ".join(items[:_NAMED]) + f"; and {more:,} more" * (more > 0)


def _change(effect: float) -> str:
    return f"{np.expm1(effect):+.0%}" if effect < 1 else f"{np.exp(effect):.1f} times"


def choice(found: Ensemble, dates: pd.Index, horizon: int) -> list[str]:
    """Say which candidate leads, and how the weights came about."""
    name, _, weight = found.table[0]
    words = " ".join(MEANINGS[part] for part in name.split(", "))
    if len(found.table) == 1:
        return [f"There is too little to learn from for any model but one. {words}"]
    if found.holdout is None:
        return [
            "There are too few counts to hold some out, so a few simple candidates were weighted "
            f'by their fit alone (AIC). The leading one is "{name}". {words}'
        ]
    split, origins = found.holdout.split, len(found.holdout.origins)
    others, steps = len(found.members) - 1, f"up to {horizon} steps" if horizon > 1 else "one step"
    return [
        f'The leading candidate is "{name}", with {weight:.0%} of the weight. {words} The forecast '
        + (f"combines it with {others} more." if others else "rests on it alone."),
        f"Each candidate was fitted to the counts up to {label(dates[split - 1])}, and then "
        f"forecast {steps} ahead from {origins} later dates. Its error is the mean continuous "
        "ranked probability score of those forecasts, in counts. A smaller error earns more "
        "weight. The candidates with weight were then fitted to all the counts.",
    ]


def _period(period: float, dates: pd.Index) -> str:
    if period not in calendar.natural_periods(dates):
        return f"pattern of {period:g} steps"
    times = dates[:2].start_time if isinstance(dates, pd.PeriodIndex) else dates[:2]
    days = (times[1] - times[0]) / pd.Timedelta(days=1) * period
    periods = calendar.natural_periods(dates)
    if period == periods[-1]:
        return "yearly pattern"
    if period == periods[-2]:
        return "monthly pattern" if days > 24 else "weekly pattern"
    return "daily pattern"


def structure(member: Member, rejected: Sequence[float]) -> Iterator[str]:
    """Describe the noise, the seasons, the special days and the regressors of one candidate."""
    model = member.model
    equation, dates, options = model._equations[0], model._dates, model._options
    yield f"Around their mean, the counts are taken as {_NOISE[options['family']]}."
    states, seasons = equation.states(member.theta), model._calendar.seasons
    for season in seasons:
        latest = states[season.name][-int(np.ceil(season.period)) :]
        ratio, peak = np.exp(np.ptp(latest)), dates[len(dates) - len(latest) + latest.argmax()]
        size = f"{ratio - 1:.0%} above" if ratio < 2 else f"{ratio:,.1f} times"
        yield (
            f"The counts have a {_period(season.period, dates)}. Its peak, last at {label(peak)}, "
            + (f"is {size} its trough." if ratio < 100 else "is far above its trough.")
        )
    for period in calendar.natural_periods(dates):
        if period in rejected:
            yield f"The counts show no {_period(period, dates)}."
        elif all(period != season.period for season in seasons) and len(dates) > 1:
            yield f"The series is too short to learn a {_period(period, dates)}."
    if effects := options["_special_days"]:
        days = holidays.described(effects, special_days.day_numbers(dates))
        named = [f"{name} ({_change(effect)})" for name, effect in days]
        yield f"These days differ from the days around them, year after year: {_listed(named)}."
    values = dict(zip(equation.slot_names, member.theta, strict=True))
    if "calendar.weekdays" in values:
        more = "more" if values["calendar.weekdays"] > 0 else "fewer"
        yield f"The counts are higher in a step with {more} days from Monday to Friday."
    if "calendar.easter" in values:
        yield f"Easter changes the count of its step ({_change(values['calendar.easter'])})."
    for name in model._sample["regressors"].names:
        effect = values[name]
        factor = f"{np.exp(effect):.3g}" if 0.01 < abs(effect) < 10 else f"exp({effect:.3g})"
        yield f"One more unit of {name} multiplies the mean by {factor}."


def odd_counts(given: Array, used: Array, dates: pd.Index, since: int = 0) -> list[str]:
    """Say which counts were left out or changed, from position `since` on."""
    changed = np.flatnonzero(np.isfinite(given) & (given != used))
    changed, first = changed[changed >= since], int(np.argmax(given > 0))
    zeros, others = changed[changed < first], changed[changed >= first]
    lone = [f"{given[i]:,.0f} at {label(dates[i])}" for i in others if np.isnan(used[i])]
    notes = [
        f"The first {len(zeros):,} counts are zeros, quite unlike the rest. They were left out, as "
        f"if the series began at {label(dates[first])}."
    ] * bool(len(zeros))
    notes += [
        f"Counts that lie far from their neighbours were left out: {_listed(lone)}. The forecast "
        "does not allow for more of them. To keep one, mark its date with a regressor."
    ] * bool(lone)
    return notes + [
        f"The last count, {given[i]:,.0f} at {label(dates[i])}, lies far from those before it and "
        f"was taken as {used[i]:,.0f}. If it is the start of a lasting change, the forecast is "
        "wrong until the next count comes in."
        for i in others
        if np.isfinite(used[i])
    ]


def facts(found: Ensemble, pilot: survey.Survey, horizon: int) -> dict[str, Any]:
    """Return what the results keep of the search, as plain data."""
    first = found.members[0]
    reasons = [*choice(found, first.model._dates, horizon), *structure(first, pilot.rejected)]
    return {"table": found.table, "reasons": reasons, "dispersion": pilot.dispersion}
