"""One count series with its offset, its family and its components."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gassird._core.kernel import Kernel
from gassird._core.paths import Paths
from gassird._core.transforms import Chart
from gassird._types import Array
from gassird.components.autoregression import Autoregression
from gassird.components.layout import Component, Layout, Recursion, layout_of
from gassird.families.base import Counts, Family
from gassird.families.response import Response

_SMALLEST_RATE = 1e-290
_NAN = np.array(np.nan).tobytes()


class Filtered(NamedTuple):
    """A pass of the filter, by date."""

    log_rate: Array  # the predictor without its seasons; a logit or a mean under those links
    score: Array  # the surprise that drives the states
    counts: Counts
    terms: Array
    predictor: Array
    level: Array


class _Parameters(NamedTuple):
    """What equations of one form have in common."""

    slots: list[int]
    names: list[str]
    base: Array


@lru_cache(256)
def _parameters(layout: Layout, prefix: str, pins: tuple[tuple[str, float], ...]) -> _Parameters:
    pinned = dict(pins)
    slots = [i for i, s in enumerate(layout.slots) if s.is_parameter and s.name not in pinned]
    base = np.array([pinned.get(name, 0.0) for name in layout.names], dtype=float)
    for recursion in layout.recursions:
        if not isinstance(recursion.initialization, str):
            base[recursion.init] = recursion.initialization
    base.flags.writeable = False
    return _Parameters(slots, [prefix + layout.names[slot] for slot in slots], base)


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """The data and the form of one equation. Mappings are keyed by names without the prefix.

    The slots that users see, in the order of theta, are its parameters.
    """

    name: str  # the prefix of its parameters; empty where a model has one equation
    target: str  # the series' name
    y: Array  # NaN where missing
    offset: Array
    x: Array  # the layout's columns: those of each component in turn, then any trials
    response: Response = field(default_factory=Response.of)
    components: tuple[Component, ...] = (Autoregression(),)
    x_mean: Array = field(default_factory=lambda: np.empty(0))  # of the recursion's regressors
    weight: Array | None = None
    # The centre and standard deviation of normal penalties; for the dispersion, on its log.
    penalties: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    pinned: Mapping[str, float] = field(default_factory=dict)  # constants, not parameters
    starts: tuple[Mapping[str, float], ...] = ()  # tried in place of the usual search
    as_rate: bool = False  # its one parameter is exp(const), and has the equation's name
    skip: int = 0  # leading dates that only run the filter in

    # These follow from the fields above.
    layout: Layout = field(init=False, repr=False)  # where its parameters and states lie
    level: Recursion = field(init=False, repr=False)  # the slots of the level's recursion
    slots: list[int] = field(init=False, repr=False)  # those that are parameters
    param_names: list[str] = field(init=False, repr=False)  # the names that users see
    base: Array = field(init=False, repr=False)  # theta with every parameter at 0

    def __post_init__(self) -> None:
        layout = layout_of(self.response, self.components)
        slots, names, base = _parameters(
            layout, self.name and f"{self.name}.", (*self.pinned.items(),)
        )
        names = [self.name] if self.as_rate else names
        vars(self).update(
            layout=layout, level=layout.level, slots=slots, param_names=names, base=base
        )

    @property
    def family(self) -> Family:
        """The distribution of its counts."""
        return self.response.family

    @property
    def slot_names(self) -> list[str]:
        """The name of each entry of theta."""
        return self.layout.names

    def names_of(self, slots: Sequence[int]) -> list[str]:
        """Return the names of the parameters among some slots."""
        return [n for n, slot in zip(self.param_names, self.slots, strict=True) if slot in slots]

    @cached_property
    def weights(self) -> Array:
        """What each date counts for in the objective: 0 where it is missing or skipped."""
        known = self.y == self.y
        weights = known.astype(float) if self.weight is None else np.where(known, self.weight, 0.0)
        weights[: self.skip] = 0
        return weights

    @cached_property
    def used(self) -> Any:
        """An index of the dates whose weight is not 0. Where that is all, it copies nothing."""
        weights = self.weights
        return slice(None) if np.count_nonzero(weights) == len(weights) else weights > 0

    @property
    def trials(self) -> Array:
        """The number of trials on each date, or NaN where the family has none."""
        if self.response.link.has_trials:
            return self.x[:, -1]
        return np.ndarray(len(self.y), float, _NAN, strides=(0,))

    @cached_property
    def kernel(self) -> Kernel:
        """The compiled form."""
        return Kernel(self.layout.program, self.y, self.offset, self.x, self.weights)

    @cached_property
    def _unweighted_kernel(self) -> Kernel:
        return self.kernel if self.weight is None else replace(self, weight=None).kernel

    def cut(self, rows: slice) -> "Equation":
        """Return the same equation on its first dates."""
        weight = None if self.weight is None else self.weight[rows]
        return replace(
            self, y=self.y[rows], offset=self.offset[rows], x=self.x[rows], weight=weight
        )

    def constant(self) -> "Equation":
        """Return the equation in which nothing follows the surprises but a varying dispersion."""
        kept = (component.constant() for component in self.components)
        components = tuple(component for component in kept if component is not None)
        columns = [
            self.layout.columns.index(n) for n in layout_of(self.response, components).columns
        ]
        if self.response.link.has_trials:
            columns[-1] = -1  # a regressor may have their name
        x = self.x[:, columns]
        return replace(self, components=components, x=x, x_mean=np.empty(0), starts=())

    def limits(self, slot: int) -> tuple[float, float]:
        """Return the least and the greatest value that a slot may take."""
        own = self.layout.slots[slot]
        return self.bounds.get(own.name, (own.low, own.high))

    def by_slot(self, values: Mapping[str, float]) -> dict[int, float]:
        """Return this equation's share of values that are keyed by parameters' names."""
        pairs = zip(self.param_names, self.slots, strict=True)
        return {slot: values[name] for name, slot in pairs if name in values}

    def idle_ar(self, fixed: Mapping[int, float]) -> list[int]:
        """Return the free AR terms of states that never leave their mean, given fixed slots."""
        return [
            slot
            for r in self.layout.recursions
            if r.unconditional
            and (fixed or not r.score)
            and r.const not in fixed
            and all(fixed.get(i) == 0 for i in (*r.score, *r.drift, *r.drivers))
            for slot in r.ar
            if slot not in fixed
        ]

    @property
    def observed(self) -> Array:
        """The counts on the dates that users see."""
        return self.y[self.skip :]

    def thetas(self, params: Array) -> Array:
        """Return theta for a vector of parameters, or for each row of them."""
        if self.as_rate:
            with np.errstate(all="ignore"):
                params = np.log(np.where(params == 0, _SMALLEST_RATE, params))
        rows = params.shape[:-1]
        thetas = self._chart(self.kernel).thetas(params.reshape(math.prod(rows), len(self.slots)))
        return thetas.reshape(*rows, len(self.base))

    def params(self, thetas: Array) -> Array:
        """Undo `thetas`."""
        params = thetas.take(self.slots, axis=-1)
        if self.as_rate:
            return np.where(params <= np.log(_SMALLEST_RATE), 0.0, np.exp(params))
        return params

    def loglike(self, theta: Array) -> float:
        """Return the log-likelihood, without weights or penalties."""
        return self._unweighted_kernel.loglike(theta)

    def filter(self, theta: Array) -> Filtered:
        """Run the filter."""
        found = self.kernel.filter(theta, [self.layout.rate.base, self.layout.states["level"].base])
        predictor, score, mu, terms, dispersion, rate, level = found[:, self.skip :]
        noise = dispersion if self.layout.moving_dispersion else theta[-2]
        trials = self.trials[self.skip :] if self.response.link.has_trials else np.nan
        counts = Counts(self.family, mu, noise, theta[-1], trials)
        return Filtered(rate, score, counts, terms, predictor, level)

    def states(self, theta: Array) -> dict[str, Array]:
        """Return each component's state by date, as it stood before that date's count."""
        states = self.layout.states
        rows = self.kernel.filter(theta, [register.base for register in states.values()])[5:]
        return dict(zip(states, rows[:, self.skip :], strict=True))

    def ties(self, tied: Sequence[int], stationary: bool) -> list[Any]:
        """Describe the recursions to a `Chart`, given the slot that is tied in each, or -1."""
        return [
            (
                *(r.const, r.ar_lags, r.init, r.drift.start, self.x_mean[: len(r.drift)], slot),
                stationary or r.always_stationary,
            )
            for r, slot in zip(self.layout.recursions, tied, strict=True)
        ]

    def _chart(self, kernel: Kernel) -> Chart:
        """Return the map from the parameters to theta, without bounds or penalties."""
        ties = self.ties([r.init if r.unconditional else -1 for r in self.layout.recursions], False)
        return Chart(kernel, self.base, self.slots, self.layout.table, ties, smooth=False)

    def derivatives(self, params: Array, *, by_date: bool = False) -> dict[str, Array]:
        """Return the log-likelihood's gradient and hessian in the parameters.

        `by_date` adds each date's `scores`, and the gradient of its log rate as `levels`.
        """
        found = self._chart(self._unweighted_kernel).derivatives(
            self.thetas(params), by_date=by_date
        )
        del found["metric"], found["jacobian"]
        for key in ("scores", "levels") * by_date:
            found[key] = found[key][self.skip :]
        if self.as_rate:
            rate = params[0] or _SMALLEST_RATE
            found["hessian"] = (found["hessian"] - found["gradient"]) / rate
            found = {key: values / rate for key, values in found.items()}
        return found

    def paths(self, thetas: Array, stop: int) -> Paths:
        """Return a path for each row of `thetas`, having seen the first `stop` dates."""
        paths = Paths(self.kernel, thetas)
        if self.layout.dynamics or self.level.since:
            for first in range(0, stop, 1000):  # in pieces, so that Ctrl-C gets through
                rows = slice(first, min(first + 1000, stop))
                paths.advance(self.offset[rows, None], self.x[rows, None], observed=self.y[rows])
        return paths
