"""Trends: a slope that follows the surprises, and a fixed one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gassird._types import Array
from gassird.components.autoregression import add_recursion
from gassird.components.layout import Component, Inputs, Layout, Slot, Start
from gassird.families.response import Response

# A slope that decays faster is a second score term, and a slower one a straight line.
_PERSISTENCE = 0.1, 0.995
_STARTS = ((0.8, 0.0), (0.7, 0.25), (0.95, 0.03), (0.99, 0.002))


@dataclass(frozen=True)
class DampedTrend(Component):
    """slope[t] = slope.ar.L1 * slope[t-1] + slope.score.L1 * s[t-1], added to the level.

    It starts at 0. With the conjugate update, s is the level's own move.
    """

    def declare(self, layout: Layout) -> None:
        level = layout.level
        # A negative gain of the level could cancel the slope's, and both would run off together.
        for i in level.score[:1]:
            layout.slots[i] = layout.slots[i]._replace(low=0.0)
        slots = [
            Slot("slope.const", is_parameter=False),
            Slot("slope.ar.L1", *_PERSISTENCE),
            Slot("slope.score.L1", 0.0, 1.0 if layout.response.conjugate else np.inf, is_gain=True),
            Slot("slope.init", is_parameter=False),
        ]
        slope = add_recursion(layout, slots, (1,), (1,))
        layout.add("move", slope.register, layout.surprise, lag=1, slot=slope.score[0])
        layout.add("move", level.register, slope.register)
        level.drivers.append(slope.score[0])
        layout.report("slope", slope.register)

    def starts(self, start: Start, response: Response) -> Sequence[Mapping[str, float]]:
        unit = 1 if response.conjugate else 0.4 * start.gain
        return [{"slope.ar.L1": ar, "slope.score.L1": unit * gain} for ar, gain in _STARTS]

    def constant(self) -> None:
        return None


@dataclass(frozen=True)
class LinearTrend(Component):
    """The level rises by `slope` in each step, from the first date of the sample."""

    @property
    def first_order(self) -> bool:
        return True

    def declare(self, layout: Layout) -> None:
        effect = layout.add_coefficients(["slope"])
        layout.contribute("level", to_rate=True, **effect)
        layout.report("slope", slot=effect["slot"])

    def design(self, inputs: Inputs) -> Array:
        return np.arange(inputs.steps.start, inputs.steps.stop, dtype=float)[:, None]


TRENDS = {"damped": DampedTrend(), "linear": LinearTrend()}
