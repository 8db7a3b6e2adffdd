"""The two weekly equations of RobustSIRD: their regressors and penalties.

docs/reference/robust-sird.md explains them.
"""

from typing import Any, Self

import numpy as np

from gassird._core.simulation import levels
from gassird._core.simulation.levels import PERSISTENCE, SLOPES
from gassird._core.weekly.steadiness import FALLING, steady_growth
from gassird._types import Array
from gassird.components.autoregression import Autoregression
from gassird.components.regression import Regression
from gassird.estimation.equation import Equation
from gassird.families.response import Response
from gassird.models.robust.reports import Weekly

DISCOUNT = 0.96  # of a week's weight, per week of age
BREAK = 10  # a change by this factor in one week is taken as a change of reporting
_JUMP = 3  # past this factor, a week loses weight in the fit
WIDEST = 1.5  # the greatest dispersion

_LEVEL = Autoregression((1,), (1,), "estimated")
_FORM: dict[str, Any] = {
    "response": Response.of("negbin", "log-ratio"),
    # The penalties' centres, but with much noise, so that no odd week steers the first steps.
    "starts": ({"dispersion": 0.2},),
}


class Past:
    """What the cases up to a week say about the next. Each array is by week, or by path.

    It names the columns of a table of gassird._core.simulation.levels, which explains them.
    """

    def __init__(self, table: Array, origin: float) -> None:
        self.table, self.origin = table, origin  # the log level of the first week
        self.level, self.steady, self.pace, self.drift = table.T[:4]
        self.logs = table.T[6:]
        self.kept = self.steady * self.pace
        self.of_cases, self.of_deaths = levels.regressors(table, origin)

    @classmethod
    def by_week(cls, cases: Weekly, first_form: bool) -> Self:
        """Follow the level through the weeks. In a missing week only steady growth moves it."""
        full = cases.full
        steady, pace = np.zeros((2, len(full))) if first_form else steady_growth(full)
        factors = np.exp(steady * pace)
        if not first_form and np.isnan(full[1]):  # no pace is known yet, so look ahead
            second = 1 + np.argmax(~np.isnan(full[1:]))
            factors[:second] = ((full[second] + 1) / (full[0] + 1)) ** (1 / second)
        table = levels.by_week(full, factors, steady, pace, cases.stopped)
        past = cls(table, table[0, -1])
        past.of_cases[:, 0] = cases.momentum
        return past

    def at(self, week: int) -> "Past":
        """Return one of the weeks, without its momentum."""
        return Past(self.table[week : week + 1], self.origin)

    def after(self, counts: Array, week: int, chance: float, luck: Array | None) -> "Past":
        """Take in each path's count of the week at this position.

        Growth stays steady on the paths whose `luck` lies below the `chance`.
        """
        return Past(levels.after(self.table, counts, week, chance, luck), self.origin)

    def context(self) -> dict[str, Array]:
        """Return what turns the equations' log rates into the reported rates."""
        # Unless growth is known to be steady, f settles near 0.7 of it, less the pull of the
        # height. That caution helps forecasts but would misstate the present, so the reported
        # growth restores it, and averages the result with the last week's own growth.
        limit = np.maximum(np.log(BREAK), np.abs(self.kept))
        last = np.clip(self.logs[0] - self.logs[1], -limit, limit)
        restored = 0.3 * (1 - self.steady) * last + 0.035 * self.of_cases[:, 1]
        cases = np.expm1(self.logs[:3]).mean(axis=0) / np.exp(self.drift)
        return {"kept": self.kept, "last_growth": last, "restored": restored, "cases": cases}


def breaks(cases: Weekly, past: Past, first_form: bool) -> Array:
    """Mark the weeks after the first whose jump moves the level, but says nothing of growth."""
    ratio = (cases.full[1:] + 5) / (past.level[:-1] + 5)
    found = (ratio > BREAK) | (ratio < 1 / BREAK)
    if not first_form:  # a fall that gathers pace is an outbreak's end
        found[1:] &= ~((ratio[1:] < 1) & (ratio[:-1] < FALLING))
    # Where growth is never gentler than that, it is all that there is to learn from.
    return found & (~found & ~np.isnan(ratio) & ~cases.stopped[1:]).any()


def _weights(series: Weekly) -> Array:
    counted = ~series.stopped[1:]
    if np.isnan(series.counts[1:][counted]).all():
        counted = ~counted
    # Ages run from the last week that counts, so that a series that stops keeps its evidence.
    last = np.flatnonzero(counted & ~np.isnan(series.counts[1:]))[-1]
    ages = (last - np.arange(len(counted))).clip(0, 1000)
    return DISCOUNT**ages * counted


def _recent_size(series: Weekly) -> float:
    """The mean of the last eight counts. The smaller it is, the less a surprise means."""
    return float(series.full[~np.isnan(series.counts)][-8:].mean())


def _first_growth(cases: Weekly, past: Past) -> float:
    """Return the log growth into the second week, or into the first after it without a break."""
    week = 1 + int(np.argmin(breaks(cases, past, False)))
    return float(past.logs[0][week] - past.logs[1][week])


def growth_equation(cases: Weekly, past: Past, first_form: bool) -> Equation:
    """Return the equation of the confirmed cases, from the second week on."""
    size, ratio = _recent_size(cases) + 1, (cases.full[1:] + 1) / (past.level[:-1] + 1)
    jump = np.maximum(ratio, 1 / ratio)
    return Equation(
        name="growth",
        target="confirmed",
        y=np.where(breaks(cases, past, first_form), np.nan, cases.counts[1:]),
        offset=np.log(past.level[:-1] * cases.coverage[1:]) + past.kept[:-1],
        x=past.of_cases[:-1],
        components=(_LEVEL, Regression(("momentum", "height", "lead"), in_recursion=True)),
        x_mean=np.zeros(3),
        weight=_weights(cases) / np.fmax(jump / _JUMP, 1) ** 2,
        pinned={"const": 0.0, "lead": 1.0},
        penalties={
            "ar.L1": (PERSISTENCE, 0.1),
            "score.L1": (0.65 * size / (size + 20), 0.3),
            "init": (0.0 if first_form else _first_growth(cases, past), 0.5),
            "momentum": (0.55, 0.1),
            "height": (-0.045, 0.01),
            "dispersion": (-3.9, 0.8),
        },
        bounds={"ar.L1": (0.2, 0.98), "score.L1": (0.01, 1.1), "dispersion": (0.0, 1.0)},
        **_FORM,
    )


def fatality_equation(deaths: Weekly, past: Past) -> Equation:
    """Return the equation of the deaths, from the second week on."""
    size, x = _recent_size(deaths), past.of_deaths[:-1]
    drift = past.drift[:-1] * (not deaths.empty)
    first = int(np.argmax(~np.isnan(deaths.counts[1:])))
    init = np.log(deaths.full[1 + first] + 0.5) - x[first] @ list(SLOPES.values()) - drift[first]
    return Equation(
        name="fatality",
        target="deaths",
        y=deaths.counts[1:],
        offset=np.log(deaths.coverage[1:]) + drift,
        x=x,
        components=(_LEVEL, Regression(tuple(SLOPES))),
        weight=_weights(deaths),
        # The constant offsets the log-ratio score's mean, which is a little below 0.
        pinned={"const": 0.01, "ar.L1": 1.0},
        penalties={
            "score.L1": (0.1 + size / (size + 50), 0.1),
            "init": (float(init), 3.0),
            **{name: (slope, 0.08) for name, slope in SLOPES.items()},
            "dispersion": (-2.5, 0.7),
        },
        bounds={"score.L1": (0.01, 1.3), "dispersion": (0.0, WIDEST)},
        **_FORM,
    )


def noise(means: Array, dispersions: Array) -> Array:
    """Return, by equation, how far a week's noise widens the bands of the log rates."""
    errors = np.sqrt(dispersions + 1 / (means + 1))
    errors[0] *= 2  # f makes up only half of the reported growth
    return errors
