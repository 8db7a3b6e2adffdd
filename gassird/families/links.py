"""Links, which turn the sum of an equation's components into a mean."""

from typing import ClassVar

import numpy as np
from scipy import special

from gassird._checks import MAX_COUNT
from gassird._types import Array


class Link:
    """The log link. The others override what differs."""

    name: ClassVar[str] = "log"
    code: ClassVar[int] = 0  # in the compiled core
    has_trials: ClassVar[bool] = False
    positive: ClassVar[bool] = False  # whether the predictor itself must stay above 0
    first_order: ClassVar[bool] = True  # whether the shortcuts of first_order.pxd know it
    limits: ClassVar[tuple[float, float]] = (-600.0, 600.0)  # of an estimated level
    prior_limits: ClassVar[tuple[float, float]] = (-40.0, 40.0)  # of the default prior of init

    def rate(self, predictor: Array) -> Array:
        """Return the mean for one unit of exposure, or for one trial."""
        return np.exp(predictor)

    def slope(self, mean: float, trials: float, exposure: float) -> float:
        """Return the derivative of the mean in the predictor."""
        return mean

    def level(
        self, y: Array, weights: Array, effects: Array, offset: Array, trials: Array
    ) -> float:
        """Return a constant that roughly matches the counts, when it is added to `effects`."""
        shift = offset + effects
        total, top = max(weights.dot(y), 0.5 * weights[weights.argmin()]), shift[shift.argmax()]
        return float(np.log(total / weights.dot(np.exp(shift - top))) - top)


class Identity(Link):
    """The mean is the predictor, times any exposure."""

    name, code, positive, first_order = "identity", 1, True, False
    limits = prior_limits = (0.0, MAX_COUNT)

    def rate(self, predictor: Array) -> Array:
        return np.maximum(predictor, 0)

    def slope(self, mean: float, trials: float, exposure: float) -> float:
        return exposure

    def level(
        self, y: Array, weights: Array, effects: Array, offset: Array, trials: Array
    ) -> float:
        rate = np.exp(super().level(y, weights, 0 * effects, offset, trials))
        return float(max(rate - effects.mean(), 0.1 * rate - effects.min()))


class Logit(Link):
    """The predictor is the log of the odds that a trial succeeds."""

    name, code, has_trials, first_order = "logit", 2, True, False

    def rate(self, predictor: Array) -> Array:
        return special.expit(predictor)

    def slope(self, mean: float, trials: float, exposure: float) -> float:
        return max(mean * (1 - mean / trials), 1e-3)

    def level(
        self, y: Array, weights: Array, effects: Array, offset: Array, trials: Array
    ) -> float:
        odds = np.maximum([weights @ y, weights @ (trials - y)], 0.5 * weights.min())
        return float(np.log(odds[0] / odds[1]) - np.average(offset + effects, weights=weights))


LINKS = {link.name: link for link in (Link(), Identity(), Logit())}
