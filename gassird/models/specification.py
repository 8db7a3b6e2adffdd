"""From users' options to the components of an equation, and to their columns of data."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import one_of, whole
from gassird._types import Array
from gassird.components.autoregression import Autoregression
from gassird.components.dispersion import VaryingDispersion
from gassird.components.layout import Component, Inputs
from gassird.components.regression import Regression
from gassird.components.season import Season
from gassird.components.special_days import MonthsDays, SpecialDays
from gassird.components.trend import TRENDS
from gassird.families.response import Response
from gassird.inputs import arrays, calendar

_MOST_EFFECTS = 400  # of one season
_MOST_SEASONS = 8
_LONGEST_PERIOD = 1e8
_USUAL_HARMONICS = 6


def _each(value: Any, name: str, size: int) -> list[Any]:
    """Return an option's value for each season."""
    if np.ndim(value) == 0:
        return [value] * size
    if len(value) != size:
        raise ValueError(
            f"{name} has {len(value)} entries, but seasonal has {size}. Give one for each season."
        )
    return list(value)


def flag(value: Any, name: str) -> bool:
    """Return an option that is true or false, or refuse it."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def season_options(seasonal: Any, harmonics: Any = None, varying: Any = False) -> dict[str, Any]:
    """Return the checked options: single values for one season, and tuples for several."""
    periods = [] if seasonal is None else [seasonal] if np.ndim(seasonal) == 0 else list(seasonal)
    if not periods:
        given = {"harmonics": harmonics, "varying_seasonal": None if varying is False else varying}
        arrays.refuse_unused("the model has no season", **given)
        return {"seasonal": None, "harmonics": None, "varying_seasonal": False}
    whole(len(periods), "The number of seasons", high=_MOST_SEASONS)
    for period in periods:
        if not (isinstance(period, Real) and 2 <= float(period) <= _LONGEST_PERIOD):
            raise ValueError(
                "seasonal must be the steps in a season, from 2 to 100 million, such as 12 or "
                f"365.25, or a list of such periods. It cannot be {period!r}."
            )
    if len(set(periods)) < len(periods):
        raise ValueError(f"seasonal lists a period twice in {periods}. Give each once.")
    counts = _each(harmonics, "harmonics", len(periods))
    found: dict[str, list[Any]] = {
        "seasonal": [int(period) if period % 1 == 0 else float(period) for period in periods],
        "harmonics": [
            count
            if count is None
            else whole(count, f"harmonics for the period {period:g}", 1, _most_harmonics(period))
            for count, period in zip(counts, periods, strict=True)
        ],
        "varying_seasonal": [
            flag(value, "varying_seasonal")
            for value in _each(varying, "varying_seasonal", len(periods))
        ],
    }
    return {key: values[0] if len(periods) == 1 else tuple(values) for key, values in found.items()}


def _most_harmonics(period: float) -> int:
    return int(min(period, _MOST_EFFECTS) // 2)


def _phases_in_use(dates: pd.Index, period: int, known: Array) -> tuple[int, ...]:
    """Return the phases that get an effect: all, less any that two whole seasons never count."""
    seen = np.unique(np.floor(calendar.phases(dates, period)[known]).astype(int))
    span = np.ptp(np.flatnonzero(known)) + 1 if known.any() else 0
    always_absent = len(seen) > 1 and min(span / len(seen), known.sum() / len(seen) + 1) >= 2.5
    return tuple(seen.tolist()) if always_absent else tuple(range(period))


def _seasons(options: dict[str, Any], dates: pd.Index, known: Array | None) -> Iterator[Season]:
    """Yield the seasons, shortest first. A longer one leaves out the waves of a shorter one."""
    if options["seasonal"] is None:
        return
    size = np.size(options["seasonal"])
    given = (options["seasonal"], options.get("harmonics"), options.get("varying_seasonal", False))
    taken: set[Fraction] = set()
    for period, count, varying in sorted(zip(*(_each(v, "", size) for v in given), strict=True)):
        name = "seasonal" if size == 1 else f"seasonal({period:g})"
        if known is not None:
            period = calendar.meant_period(dates, period, known)
        by_phase = count is None and period % 1 == 0 and period <= _MOST_EFFECTS
        count = count or (period // 2 if by_phase else min(_USUAL_HARMONICS, int(period // 2)))
        waves = {Fraction(k / period).limit_denominator(10**9): k for k in range(1, count + 1)}
        if by_phase and not taken & {*waves}:
            used = range(period) if known is None else _phases_in_use(dates, period, known)
            yield Season(name, period, phases=tuple(used), varying=varying)
        elif own := tuple(k for wave, k in waves.items() if wave not in taken):
            yield Season(name, period, harmonics=own, varying=varying)
        taken |= {*waves}


@dataclass(frozen=True)
class Calendar:
    """A model's seasons as they were fitted, which new data do not change."""

    seasons: tuple[Season, ...] = ()
    legacy: bool = False  # whether its phases follow the rule of format version 1

    @classmethod
    def learn(cls, options: dict[str, Any], dates: pd.Index, known: Array | None = None) -> Self:
        """Return the seasons of `season_options`. Given `known`, phases with no count drop out."""
        return cls(tuple(_seasons(options, dates, known)))

    def state(self) -> dict[str, Any]:
        """Return plain data."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any] | None, period: int | None) -> Self:
        """Undo `state`. Files of format version 1 have none, and at most one whole `period`."""
        if state is None:
            return cls((Season("seasonal", period, tuple(range(period))),) if period else (), True)
        return cls(tuple(Season(**season) for season in state["seasons"]), state["legacy"])

    def notes(self) -> list[str]:
        """Say which steps of a season have no effect."""
        return [
            f"Of the {season.period} steps of the season, {season.period - len(season.phases)} "
            "never have a count. They get no seasonal effect, so a forecast for them, if they are "
            "in the index, is that of an average step."
            for season in self.seasons
            if 0 < len(season.phases) < season.period
        ]

    def design(
        self, components: Sequence[Component], exog: Array, labels: pd.Index, start: int = 0
    ) -> Array:
        """Return the components' columns for `labels`, which begin at step `start`."""

        def phases(period: float) -> Array:
            return calendar.phases(labels, period, start, legacy=self.legacy)

        size = sum(len(s.phases or s.harmonics * 2) * (1 + s.varying) for s in self.seasons)
        whole(size * len(labels), "Dates times seasonal effects", 0, arrays.MAX_CELLS)
        inputs = Inputs(exog, range(start, start + len(labels)), phases, labels)
        blocks = [x for component in components if (x := component.design(inputs)) is not None]
        return np.concatenate(blocks, axis=1) if blocks else np.empty((len(labels), 0))


def needs_score(update: str | None, trend: str | None, varying_seasonal: Any) -> bool:
    """Whether some state follows the level's own move, so that the level must have one."""
    return update == "conjugate" and bool(trend == "damped" or np.any(varying_seasonal))


def gas_options(
    nobs: int,
    *,
    family: str,
    order: Any,
    scaling: str,
    link: str | None,
    update: str,
    trend: str | None,
    varying_dispersion: bool,
    exog_in: str,
    seasonal: Any,
    harmonics: Any,
    varying_seasonal: Any,
    initialization: Any,
    enforce_stationarity: bool,
) -> dict[str, Any]:
    """Return the checked options of `GAS`, as plain data."""
    response = Response.of(family, scaling, link, update)
    options = {
        "family": family,
        "order": arrays.lags(order, nobs),
        "scaling": scaling,
        "link": response.link.name,
        "update": update,
        "trend": trend if trend is None else one_of(trend, "trend", TRENDS),
        "varying_dispersion": flag(varying_dispersion, "varying_dispersion"),
        "exog_in": one_of(exog_in, "exog_in", ("mean", "recursion")),
        **season_options(seasonal, harmonics, varying_seasonal),
        "initialization": arrays.start_rule(initialization),
        "enforce_stationarity": bool(enforce_stationarity),
    }
    if needs_score(update, trend, options["varying_seasonal"]) and not options["order"][1]:
        raise ValueError(
            "With update='conjugate', a slope or a season follows the level's own move, so the "
            "level needs a score term. Use order=(1, 1), or update='linear'."
        )
    return options


def check_inputs(response: Response, exposure: Any, trials: Any, missing: str) -> None:
    """Refuse inputs that the family cannot take or lacks, and a wrong rule for missing counts."""
    family = response.family.name
    if response.link.has_trials:
        if trials is None:
            raise ValueError(
                f"family={family!r} counts successes, so it needs trials=: the number of "
                "trials on each date."
            )
        arrays.refuse_unused(f"family={family!r} has trials in its place", exposure=exposure)
    else:
        arrays.refuse_unused(f"family={family!r} has no trials", trials=trials)
    if missing == "drop":
        raise ValueError(
            "missing='drop' would join distant dates, as if no time had passed between them. "
            "Leave it out: a NaN keeps its time step and adds nothing to the likelihood."
        )
    one_of(missing, "missing", ("none", "raise"))


def response_of(options: dict[str, Any]) -> Response:
    """Return the response that a model's options describe."""
    keys = "family", "scaling", "link", "update"
    return Response.of(**{key: options[key] for key in keys if key in options})


def tuning_of(options: dict[str, Any], size: int) -> dict[str, Any]:
    """Return any penalties, bounds and weights that `AutoGAS` gave an equation of `size` dates."""
    tuning = dict(options.get("_tuning", {}))
    if half_life := tuning.pop("half_life", None):
        tuning["weight"] = 0.5 ** (np.arange(size)[::-1] / half_life)
    return tuning


def components_of(
    options: dict[str, Any], regressors: tuple[str, ...], seasons: Sequence[Season]
) -> tuple[Component, ...]:
    """Return the components that the options of `GAS` describe, in order."""
    return (
        Autoregression(options["order"][0], options["order"][1], options["initialization"]),
        Regression(regressors, options["exog_in"] == "recursion"),
        *([TRENDS[options["trend"]]] if options["trend"] else []),
        *seasons,
        *([SpecialDays(options["_special_days"])] if options.get("_special_days") else []),
        *([MonthsDays(*options["_months_days"])] if options.get("_months_days") else []),
        *([VaryingDispersion()] if options["varying_dispersion"] else []),
    )
