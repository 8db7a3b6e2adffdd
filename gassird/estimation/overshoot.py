"""Find where the linear update throws the mean past the count that it has just seen.

That update is linear in the count but acts on the log of the mean, so a large surprise moves the
mean exponentially. The conjugate update cannot do this, but a slope that follows it can.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gassird._core.overshoot import scan
from gassird._types import Array
from gassird.estimation.equation import Equation, Filtered
from gassird.inputs.timeline import when

WAY_OUT = "Use update='conjugate', which never moves the mean past the count."
_OF_A_SLOPE = "slope", "If that count is an outlier, set it to NaN, or leave trend= out."
# A mean this many times the count is an overshoot, wherever it happens.
FACTOR = 2.0


def can_overshoot(equation: Equation) -> bool:
    """Whether the equation's update grows exponentially with a surprise."""
    _, link, scaling, conjugate = equation.layout.response
    return bool(equation.level.score) and not (conjugate or link.positive or scaling == "log-ratio")


def is_watched(equation: Equation) -> bool:
    """Whether `find` has anything to look for: such an update, or a slope that adds to the move."""
    positive = equation.response.link.positive
    return can_overshoot(equation) or bool(equation.level.drivers and not positive)


def _overshoots(equation: Equation, theta: Array, filtered: Filtered) -> list[tuple[int, float]]:
    """Return the position of each count that is overshot, with the mean that it leads to."""
    level, counts, values = equation.level, filtered.counts, theta.tolist()
    gain = max(values[level.score.start : level.score.stop], key=abs, default=0)
    drift = zip(level.drift, equation.x_mean, strict=False)
    return scan(
        equation.observed,
        counts.mu,
        filtered.score,
        filtered.level,
        counts.trials if equation.response.link.has_trials else None,
        # The conjugate surprise has its gain inside it.
        gain=(1 if equation.response.conjugate else gain) + sum(values[i] for i in level.drivers),
        constant=values[level.const] + sum(values[i] * mean for i, mean in drift),
        decay=sum(values[level.ar.start : level.ar.stop]) - 1,
        factor=FACTOR,
        earlier=equation.y[: equation.skip],
        by_slope=not can_overshoot(equation),
    )


def find(
    equation: Equation,
    theta: Array,
    filtered: Filtered,
    dates: Sequence[Any],
    since: int = 0,
    until: int | None = None,
) -> str | None:
    """Describe the worst overshoot from position `since` up to `until`, if there is one."""
    if not is_watched(equation):
        return None
    stop = len(dates) if until is None else until
    found = [pair for pair in _overshoots(equation, theta, filtered) if since <= pair[0] < stop]
    if not found:
        return None
    row, mean = max(found, key=lambda pair: abs(pair[1] - equation.observed[pair[0]]))
    others = len(found) - 1
    cause, way_out = ("linear update", WAY_OUT) if can_overshoot(equation) else _OF_A_SLOPE
    return (
        f"The {cause} overshoots: {equation.target} was {equation.observed[row]:,.6g} "
        f"{when(dates[row])}, where {filtered.counts.mu[row]:,.3g} was expected, which throws the "
        f"mean to {mean:,.4g}. "
        + f"It also does so on {others:,} other date{'s' * (others > 1)}. " * bool(others)
        + f"Estimates and forecasts may be far off. {way_out}"
    )


def in_paths(counts: Array, log_rates: Array, means: Array, central: Array) -> float:
    """Return the greatest share of a step's simulated mean that comes from an overshoot.

    The arrays are by step and path. `central` is the log rate of the plug-in path.
    """
    with np.errstate(all="ignore"):
        moved = means[:-1] * np.exp(np.diff(log_rates - central[:, None], axis=0))
        far = moved > FACTOR * np.maximum(counts[:-1], means[:-1])
        shares = (means[1:] * far).sum(axis=1) / means[1:].sum(axis=1)
    return float(np.nan_to_num(shares).max(initial=0))
