"""The susceptible and the active cases that an outbreak's counts imply."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._core.simulation.compartments import ROUNDING
from gassird._types import Array
from gassird.data.outbreak import Outbreak
from gassird.exceptions import DataError, DataWarning
from gassird.inputs.arrays import refuse
from gassird.inputs.timeline import label

# Recoveries that rose within this many steps before a trim have paused, not ended.
_PAUSE = 14
RATE_ADVICE = "give recovery_rate=, such as 1 / 7 a day, which needs no reported recoveries"


class Stocks(NamedTuple):
    """By date of the totals. Without a population, everyone is susceptible."""

    active: Array
    susceptible: Array
    reported: Array  # the share of cases and recoveries


def _interpolated(totals: Array) -> Array:
    known = np.flatnonzero(~np.isnan(totals))
    if len(known) == len(totals):
        return totals
    return np.interp(np.arange(len(totals)), known, totals[known], left=0)


def _carried(counts: Array) -> Array:
    """Give missing and negative counts the last valid value."""
    latest = np.maximum.accumulate(np.where(counts >= 0, np.arange(1, len(counts) + 1), 0))
    return np.r_[0, counts][latest]


def _check_recoveries(data: Outbreak, totals: pd.DataFrame) -> None:
    first, last = label(totals.index[0]), label(totals.index[-1])
    if "recovered" not in totals:
        raise DataError(f"The data have no recovered column. Use RobustSIRD, or {RATE_ADVICE}.")
    changes = np.diff(_interpolated(totals["recovered"].to_numpy()))
    if (changes < 0).any():
        odd = data._oddities.query("column == 'recovered' and kind == 'reset'")
        if len(odd):
            raise DataError(
                f"recovered drops to 0 on {label(odd['date'].iloc[0])}, when its reporting ended. "
                f"Trim the data before that with end=, or {RATE_ADVICE}."
            )
    if len(changes) and not (changes > 0).any():
        flat = f"recovered never rises from {first} to {last}"
        if not (data._earlier["recovered"].iloc[1:].tail(_PAUSE) > 0).any():
            raise DataError(
                f"{flat}, so it gives no recovery rate. Use RobustSIRD, or {RATE_ADVICE}."
            )
        warn(f"{flat}, so gamma is 0. Start earlier, or {RATE_ADVICE}.", DataWarning)


def _run_down(data: Outbreak, totals: pd.DataFrame, reported: Array, rate: float) -> Array:
    """The active cases if a fixed share recovers at each step, from before any trim."""
    earlier, shown = data._earlier, data.counts.iloc[1 - len(totals) :]

    def entering(column: str) -> Array:
        counts = np.r_[earlier[column], shown[column]]
        # The very first total is a stock, and no guide to the counts after it.
        first = int(data.cumulative)
        return np.r_[np.nan_to_num(counts[:first]), _carried(counts[first:])]

    flow = entering("confirmed") / np.r_[np.full(len(earlier) - 1, reported[0]), reported]
    if "deaths" in totals:
        flow -= entering("deaths")
    active, level = np.empty(len(flow)), 0.0
    for t, change in enumerate(flow.tolist()):
        active[t] = level = max((1 - rate) * level + change, 0.0)
    return active[-len(totals) :]


def stocks(data: Outbreak, recovery_rate: float | None, underreporting: float | None) -> Stocks:
    """Return the stocks, or refuse data that make one negative."""
    totals = data.totals
    dates, reported = totals.index, np.ones(len(totals))
    if underreporting:
        positivity = data.positivity
        if positivity is None:
            raise DataError(
                "underreporting needs the share of tests that were positive. Attach it with "
                "data.with_positivity(series)."
            )
        reported = np.exp(-underreporting * positivity.to_numpy())

    def whole_total(column: str) -> Array:
        if column not in totals:
            return np.zeros(len(totals))
        values = _interpolated(totals[column].to_numpy())
        if column == "deaths" or not underreporting:
            return values
        return np.cumsum(np.diff(values, prepend=0) / reported)

    confirmed = whole_total("confirmed")
    smaller = "lower underreporting=, " if underreporting else ""
    if recovery_rate is None:
        _check_recoveries(data, totals)
        active = confirmed - whole_total("recovered") - whole_total("deaths")
        refuse(
            active < -ROUNDING * np.maximum(1e-6 * confirmed, 1),
            dates,
            "recovered and deaths add up to more than confirmed",
            f"Active cases cannot be negative: trim those dates off, {smaller}or {RATE_ADVICE}.",
        )
    else:
        active = _run_down(data, totals, reported, recovery_rate)
    susceptible = np.full(len(totals), np.inf)
    if data.population is not None:
        susceptible = data.population - confirmed
        refuse(
            susceptible < 0,
            dates,
            f"confirmed exceeds the population of {data.population:,.0f}",
            f"People were counted more than once: {smaller}give population=None, which takes "
            "everyone as susceptible, or use RobustSIRD.",
        )
    return Stocks(np.where(active < ROUNDING, 0, active), susceptible, reported)
