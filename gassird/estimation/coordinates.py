"""The coordinates in which an equation is optimised, differentiated and sampled."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from gassird._core.transforms import Chart
from gassird._types import Array
from gassird.components.layout import Start
from gassird.estimation.equation import Equation
from gassird.families.base import Counts, Sample


class Coordinates:
    """The free parameters of an equation, in a form that is well conditioned.

    Regressors are centred, so that large ones do not mimic the constant. With the unconditional
    start, a recursion's long-run mean stands in for its constant. The charts work on such an inner
    theta; `outer` and `inner` translate.
    """

    def __init__(self, equation: Equation, fixed: Mapping[int, float], *, stationary: bool) -> None:
        self.equation, self.fixed, self.stationary = equation, fixed, stationary
        layout, level = equation.layout, equation.level
        self.base = equation.base.copy()
        for slot, value in fixed.items():
            self.base[slot] = value
        estimated = [slot for slot in equation.slots if slot not in fixed]
        self.free, self.tied = list(estimated), []
        for r in layout.recursions:
            by_mean = r.const in estimated and layout.names[r.const] not in equation.bounds
            self.tied.append(-1 if not r.unconditional else r.const if by_mean else r.init)
            if self.tied[-1] == r.const:
                self.free = sorted({*self.free, r.init} - {r.const})
        special = {*equation.penalties, *equation.bounds}
        # The search leaves these at 0.
        self.idle = [] if special else equation.idle_ar(fixed)

        used = equation.used
        self.shift, self.centred = np.zeros(len(layout.coefficients)), equation
        movable = level.const in estimated and level.init in self.free
        if len(self.shift) and movable and not special & {"const", "init"}:
            by_column = np.zeros(len(layout.columns))
            self.shift = by_column[layout.regressors] = equation.x[used].mean(0)[layout.regressors]
            x_mean = equation.x_mean - self.shift[self._inside]
            self.centred = replace(equation, x=equation.x - by_column, x_mean=x_mean)

        y, weights = equation.y[used], equation.weights[used]
        total = len(y) if equation.weight is None else weights.sum()
        self.sample = Sample(y, equation.trials[used], max(float(y.dot(weights)) / total, 1e-3))
        self._take(layout.table)
        for slot in {*estimated, *self.free}:
            own = layout.slots[slot]
            self.lower[slot], self.upper[slot] = equation.limits(slot)
            if own.name in equation.penalties:
                self.center[slot], spread = equation.penalties[own.name]
                self.precision[slot] = spread**-2
            if own.floor:
                self.floor[slot] = own.floor * self.start.gain
        self.floor[-2] = equation.family.dispersion_floor(self.sample)
        if level.init in self.free and "init" not in equation.bounds:
            self.lower[level.init], self.upper[level.init] = equation.response.link.limits
        self.shares = self._positive_mean()

    def _take(self, table: Array) -> None:
        """Keep a copy of a `Chart`'s table, and name its rows."""
        self._table = table = table.copy()
        self.lower, self.upper, self.floor = table[0], table[1], table[5]
        self.center, self.precision = table[2], table[3]

    def without_negative(self, slots: list[int]) -> Self:
        """Return the same coordinates, in which these slots may not fall below 0."""
        other = copy(self)
        other._take(self._table)
        other.lower[slots] = np.maximum(self.lower[slots], 0)
        return other

    def _positive_mean(self) -> list[tuple[int, int]]:
        """Keep 0 <= score <= ar, with which an INGARCH(1, 1) mean stays above 0 for any counts."""
        level, (_, link, scaling, conjugate) = self.equation.level, self.equation.response
        plain = scaling == "fisher" and not conjugate and level.ar_lags == level.score_lags == (1,)
        if not (link.positive and plain):
            return []
        ar, score = level.ar[0], level.score[0]
        for slot in {ar, score} & {*self.free}:
            self.lower[slot] = max(self.lower[slot], self.fixed.get(score, 0))
        if ar in self.fixed and score in self.free:
            self.upper[score] = min(self.upper[score], max(self.fixed[ar], 0))
        return [(score, ar)] if {ar, score} <= {*self.free} else []

    @cached_property
    def _inside(self) -> Array:
        """Which coefficients belong to regressors inside the level's recursion."""
        return np.isin(self.equation.layout.coefficients, self.equation.level.drift)

    @cached_property
    def noise(self) -> tuple[float, float]:
        """Starting values of the family's two parameters."""
        guess = self.equation.family.start(self.sample)
        penalised = np.exp(self.center[-2]) if self.equation.layout.slots[-2].on_log else None
        if self.precision[-2]:
            guess = self.center[-2] if penalised is None else penalised, guess[1]
        return self.fixed.get(len(self.base) - 2, guess[0]), guess[1]

    @cached_property
    def start(self) -> Start:
        """The scales of this sample, which components choose their starting values by."""
        equation, sample, dispersion = self.equation, self.sample, self.noise[0]
        power = {"unit": -1, "sqrt-fisher": -0.5}.get(equation.response.scaling, 0)
        if not power:
            return Start(1.0, dispersion)
        trials = float(sample.trials.mean())
        exposure = np.exp(min(equation.offset[equation.used].mean(), 300))
        slope = equation.response.link.slope(sample.mean, trials, exposure)
        variance = Counts(equation.family, np.array(sample.mean), dispersion, 0, trials).variance
        return Start(float((slope**2 / max(float(variance), 1e-6)) ** power), dispersion)

    def chart(
        self,
        *,
        smooth: bool = True,
        hold: Collection[int] = (),
        values: Mapping[int, float] | None = None,
    ) -> Chart:
        """Return the compiled map. The slots in `hold` stay at their `values`, or else at 0."""
        base = self.base
        if values:
            base = base.copy()
            base[list(values)] = list(values.values())
        return Chart(
            self.centred.kernel,
            base,
            [slot for slot in self.free if slot not in hold] if hold else self.free,
            self._table,
            self.centred.ties(self.tied, self.stationary),
            smooth=smooth,
            shares=self.shares and [pair for pair in self.shares if not {*pair} & {*hold}],
        )

    def outer(self, thetas: Array) -> Array:
        """Return the equation's own theta for each inner one."""
        return self._shifted(thetas, -1)

    def inner(self, thetas: Array) -> Array:
        """Undo `outer`."""
        return self._shifted(thetas, 1)

    def _shifted(self, thetas: Array, sign: int) -> Array:
        level, thetas = self.equation.level, thetas.copy()
        if self.centred is not self.equation:
            effects = thetas[..., self.equation.layout.coefficients] * (sign * self.shift)
            in_mean = effects[..., ~self._inside].sum(axis=-1)
            slack = 1 - thetas[..., level.ar].sum(axis=-1)
            thetas[..., level.const] += effects[..., self._inside].sum(axis=-1) + in_mean * slack
            thetas[..., level.init] += in_mean
        return thetas

    def outer_slopes(self, theta: Array, slopes: Array) -> Array:
        """Turn derivatives of an inner theta, with a row for each slot, into the outer one's."""
        if self.centred is self.equation:
            return slopes
        jacobian = np.eye(len(theta))
        level, slots = self.equation.level, self.equation.layout.coefficients
        in_mean = np.where(self._inside, 0, self.shift)
        jacobian[level.const, slots] = in_mean * theta[level.ar].sum() - self.shift
        jacobian[level.const, level.ar] = in_mean @ theta[slots]
        jacobian[level.init, slots] = -in_mean
        return jacobian @ slopes
