"""The level: a state that follows its own past and the surprises."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from gassird._types import Array
from gassird.components.layout import Component, DefaultPrior, Layout, Recursion, Register, Slot

_PERSISTENCE = (0.9, 0.98, 0.999, 0.7, 0.3, -0.5)
_GAINS = (0.0, 0.01, 0.05, 0.15, 0.35, 0.6, 0.9, 1.3)
# The conjugate update passes on c / (1 + c) of a surprise, so its coefficient has a long range.
_CONJUGATE_GAIN: dict[str, Any] = {
    "low": 0.0,
    "high": 1e6,
    "floor": 0.1,
    "prior": DefaultPrior("exponential", 0.0, 10.0),
}


def add_recursion(
    layout: Layout,
    slots: Sequence[Slot],
    ar_lags: tuple[int, ...],
    score_lags: tuple[int, ...],
    initialization: str | float = "unconditional",
    *,
    always_stationary: bool = True,
) -> Recursion:
    """Add a state that follows its own past. `slots` are const, the AR and score terms, init."""
    register = layout.register(max((1, *ar_lags, *score_lags)))
    const = len(layout.slots)
    recursion = Recursion(register, const, ar_lags, score_lags, initialization, always_stationary)
    layout.recursions.append(recursion)
    layout.slots += slots
    for place in range(register.mask + 1):
        layout.add("start", Register(register.base + place), slot=recursion.init, replaces=True)
    layout.add("move", register, slot=const, replaces=True, since=recursion.since)
    for slot, lag in zip(recursion.ar, ar_lags, strict=True):
        layout.add("move", register, register, lag=lag, slot=slot, since=recursion.since)
    return recursion


@dataclass(frozen=True)
class Autoregression(Component):
    """f[t] = const + sum ar.Li * f[t-i] + sum score.Lj * s[t-j]. It comes first in an equation."""

    ar_lags: tuple[int, ...] = ()
    score_lags: tuple[int, ...] = ()
    initialization: str | float = "unconditional"

    @property
    def first_order(self) -> bool:
        return {*self.ar_lags, *self.score_lags} <= {1}

    def declare(self, layout: Layout) -> None:
        response = layout.response
        gain = _CONJUGATE_GAIN if response.conjugate else {}
        # A negative decay would turn a run of zeros into a mean above every count.
        low = 0.0 if response.conjugate and len(self.ar_lags) == 1 else -np.inf
        estimated = self.initialization == "estimated"
        slots = [
            Slot("const"),
            *(Slot(f"ar.L{lag}", low) for lag in self.ar_lags),
            *(Slot(f"score.L{lag}", is_gain=True, **gain) for lag in self.score_lags),
            Slot("init", is_parameter=estimated, ridge=1e-200 if response.link.positive else 1e-4),
        ]
        level = add_recursion(
            layout,
            slots,
            self.ar_lags,
            self.score_lags,
            self.initialization,
            always_stationary=False,
        )
        if not response.conjugate:
            layout.signals.append((layout.register(max((1, *self.score_lags))), -1))
        for slot, lag in zip(level.score, self.score_lags, strict=True):
            if response.conjugate:  # the surprise has the coefficient inside it
                layout.signals.append((layout.register(lag), slot))
                layout.add("move", level.register, layout.signals[-1][0], lag=lag)
            else:
                layout.add("move", level.register, layout.surprise, lag=lag, slot=slot)
        layout.contribute("level", level.register, to_rate=True)

    def constant(self) -> Component:
        return Autoregression()


def _patterns(size: int) -> list[Array]:
    """Ways to spread a total over `size` lags."""
    first = np.eye(size)[:1].ravel()
    if size < 2:
        return [first]
    swing = np.r_[1.7, -0.7, np.zeros(size - 2)]
    return [first, swing, first[::-1], np.full(size, 1 / size)]


@lru_cache(64)
def _grid(p: int, q: int, starts: int, conjugate: bool) -> tuple[Array, Array]:
    """The grid for a unit of 1, and the number of each group's starting level."""
    gains = np.array(_GAINS if q else [0.0])
    gains = gains / (1 - 0.7 * gains) if conjugate else gains
    groups = list(product(_patterns(p), _patterns(q), range(starts), _PERSISTENCE if p else [0.0]))
    values = np.zeros((len(groups), len(gains), p + q + 1))
    for group, (ar, score, _, persistence) in zip(values, groups, strict=True):
        group[:, :p] = persistence * ar
        group[:, p:-1] = gains[:, None] * score
    return values, np.array([[first] for _, _, first, _ in groups])


def grid(level: Recursion, firsts: Sequence[float], unit: float, conjugate: bool) -> Array:
    """Return the AR terms, score terms and init of the level's starting points.

    They come in groups, of which each is likely to lie below one peak. `unit` is the gain that
    passes on about a whole surprise.
    """
    values, numbers = _grid(len(level.ar), len(level.score), len(firsts), conjugate)
    values = values.copy()
    if unit != 1:
        values[..., len(level.ar) : -1] *= unit
    values[..., -1] = np.array(firsts).take(numbers)
    return values
