"""The equation that a panel's series share, and the coordinates in which it is estimated.

Each coordinate is unbounded, so that a series' own effect can be added to the panel's value. A
recursion's long-run mean stands in for its constant, regressors are centred and scaled, and a
season's effects are turned into harmonics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from gassird._core.panel import Batch
from gassird._types import Array
from gassird.components.layout import Layout, layout_of
from gassird.components.special_days import day_numbers, month_bounds, weekday_share
from gassird.families import base
from gassird.inputs import calendar
from gassird.models import specification
from gassird.models.panel.sample import Sample
from gassird.models.specification import Calendar

# What a series may have of its own, with a first guess of how far the series differ in it.
EFFECTS = {
    "level": 1.0,
    "start": 0.5,
    "dispersion": 0.5,
    "season": 0.05,
    "loading": 0.1,
    "score": 0.5,
    "exog": 0.1,
}
LOADING, WEEKDAYS = "(common level)", "(weekdays)"
_LARGEST = 1e5  # An upper bound past this is as good as none.


class Coordinate(NamedTuple):
    """One estimated direction, with its start and the standard deviation of a weak prior."""

    kind: str  # one of EFFECTS, or "" for what is always shared
    group: str  # Those of one group differ between series by the same amount.
    start: float = 0.0
    deviation: float = 5.0
    low: float = -np.inf
    high: float = np.inf


def weekdays(labels: pd.Index) -> Array:
    """Return the share of each month's or quarter's days that fall from Monday to Friday."""
    months = 12 // int(max(calendar.natural_periods(labels)))
    dates = labels.start_time if isinstance(labels, pd.PeriodIndex) else labels.tz_localize(None)
    return weekday_share(*month_bounds(day_numbers(labels), months, dates.day[0] > 15))


@dataclass(frozen=True, eq=False)
class Form:
    """The options of `GAS`, and what was learned from a sample before any fit."""

    options: dict[str, Any]
    calendar: Calendar
    regressors: tuple[str, ...]  # the users', then perhaps WEEKDAYS and LOADING
    effects: tuple[str, ...]
    centres: Array  # of the regression columns
    scales: Array
    guess: dict[str, float]  # level, dispersion, shape and gain
    caution: float = 1.0  # multiplies the standard deviations of the dynamics' priors

    @classmethod
    def learn(
        cls,
        sample: Sample,
        options: dict[str, Any],
        effects: Sequence[str],
        *,
        common: bool,
        by_weekdays: bool = False,
        caution: float = 1.0,
    ) -> Self:
        """Read the seasons, the regressors' sizes and the starting values from a sample."""
        link = specification.response_of(options).link
        loads = common and "loading" in effects
        loads &= options["exog_in"] == "mean" and not link.positive
        names = [name for name, x in sample.exog.items() if np.ptp(x) > 0]
        names += [WEEKDAYS] * by_weekdays + [LOADING] * loads
        seasons = Calendar.learn(options, sample.index, np.asarray(~np.isnan(sample.y).all(axis=0)))
        form = cls(options, seasons, tuple(names), tuple(effects), np.empty(0), np.empty(0), {})
        part = sample.take(slice(None, None, max(len(sample.blocks()), len(sample.y) // 500)))
        x = form.design(part, np.zeros(len(sample.index)))[..., form.layout.regressors]
        centres, scales = x.mean(axis=(0, 1)), x.std(axis=(0, 1))
        for i, name in enumerate(names[: len(names) - by_weekdays - loads]):
            centres[i], scales[i] = sample.exog[name].mean(), sample.exog[name].std()
        scales[scales == 0] = 1
        guess = _guess(form.layout, part)
        return replace(form, centres=centres, scales=scales, guess=guess, caution=caution)

    def relearned(self, sample: Sample) -> Self:
        """Return the same model as learned from another sample."""
        switches = {
            "common": LOADING in self.regressors,
            "by_weekdays": WEEKDAYS in self.regressors,
        }
        return self.learn(sample, self.options, self.effects, caution=self.caution, **switches)

    def state(self) -> dict[str, Any]:
        """Return plain data."""
        state = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return state | {"calendar": self.calendar.state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `state`."""
        state = state | {"calendar": Calendar.from_state(state["calendar"], None)}
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Form.from_state, (self.state(),)

    @cached_property
    def _components(self) -> tuple[Any, ...]:
        return specification.components_of(self.options, self.regressors, self.calendar.seasons)

    @cached_property
    def layout(self) -> Layout:
        """Where the equation's parameters and states lie."""
        return layout_of(specification.response_of(self.options), self._components)

    @cached_property
    def slots(self) -> Array:
        """The slots that are estimated, one for each coordinate."""
        return np.flatnonzero([slot.is_parameter for slot in self.layout.slots])

    @cached_property
    def names(self) -> list[str]:
        """The names of those slots."""
        return [self.layout.names[slot] for slot in self.slots]

    def design(self, sample: Sample, common: Array | None, start: int = 0) -> Array:
        """Return the columns by series (or for all), date and column, from step `start` on."""
        length, own = len(sample.index), {**sample.exog}
        if WEEKDAYS in self.regressors:
            own[WEEKDAYS] = weekdays(sample.index)[None]
        own[LOADING] = np.zeros((1, length)) if common is None else common[None]
        blank = np.zeros((length, len(self.regressors)))
        shared = self.calendar.design(self._components, blank, sample.index, start)
        columns = dict(enumerate(own[name] for name in self.regressors))
        if sample.trials is not None:
            columns[-1], shared = sample.trials, np.c_[shared, np.zeros(length)]
        x = np.repeat(shared[None], max(map(len, columns.values()), default=1), axis=0)
        for place, values in columns.items():
            x[..., place] = values
        return x

    def shared_design(self, sample: Sample, start: int = 0) -> Array:
        """Return the regression columns, averaged over the series, that move the common level."""
        exog = {name: x.mean(axis=0, keepdims=True) for name, x in sample.exog.items()}
        trials = None if sample.trials is None else sample.trials[:1]
        x = self.design(replace(sample, exog=exog, trials=trials), None, start)[0]
        kept = [self.layout.names[slot] != LOADING for slot in self.layout.coefficients]
        return (x[:, self.layout.regressors] - self.centres)[:, np.array(kept, bool)]

    def batch(self, sample: Sample, common: Array | None) -> Batch:
        """Return the compiled form of some series."""
        offset = sample.offset if common is None else sample.offset + common
        return Batch(
            self.layout.program, sample.y, offset, self.design(sample, common), sample.first
        )

    @cached_property
    def coordinates(self) -> list[Coordinate]:
        """What is known of each coordinate before the fit."""
        layout, guess, level = self.layout, self.guess, self.layout.level
        found = {slot: self._bounded(slot, "", 0.0, 2.0) for slot in self.slots}
        for recursion in layout.recursions:
            for slot in recursion.ar:
                value, (low, high) = 0.9 * (slot == recursion.ar[0]), layout.slots[slot][1:3]
                if high < np.inf:  # a slope's
                    found[slot] = self._bounded(slot, "", 0.73, 0.3 * self.caution)
                elif len(recursion.ar) == 1 and self.options["enforce_stationarity"]:
                    start = float(_unbounded(value, max(low, -1), 1))
                    found[slot] = Coordinate("", "", start, self.caution, max(low, -1), 1.0)
                else:
                    found[slot] = Coordinate("", "", value, self.caution)
        for slot in layout.gains:
            if slot not in level.score:
                small = 0.2 if layout.response.conjugate else 0.02 * guess["gain"]
                if layout.slots[slot].low < 0:  # Below 0, a filter may never forget its start.
                    found[slot] = Coordinate("", "", np.log(0.05), self.caution, 0.0)
                else:
                    found[slot] = self._bounded(slot, "", small, 0.5 * self.caution)
            elif layout.response.conjugate or len(level.score) == 1:
                size = (0.4 if layout.response.conjugate else 0.1) * guess["gain"]
                size *= 1 if slot == level.score[0] else 0.1
                found[slot] = Coordinate("score", "score", np.log(size), 2 * self.caution, 0.0)
            else:
                found[slot] = Coordinate("", "", 0.05 * (slot == level.score[0]))
        lowest = 0.0 if layout.response.link.positive else -np.inf
        found[level.const] = Coordinate("level", "level", guess["level"], 10.0, lowest)
        found[level.init] = Coordinate("start", "start", 0.0, 5.0, lowest)
        k = len(layout.slots)
        if k - 2 in found:
            found[k - 2] = self._bounded(k - 2, "dispersion", guess["dispersion"], 3.0)
        if k - 1 in found:
            found[k - 1] = self._bounded(k - 1, "", guess["shape"], 3.0)
        if layout.moving_dispersion:
            start = np.log(guess["dispersion"])
            found[layout.recursions[-1].const] = Coordinate("dispersion", "dispersion", start, 3.0)
        for slot in layout.coefficients:
            name = layout.names[slot]
            if name == LOADING:  # The common level itself has the coefficient 1 on average.
                found[slot] = Coordinate("loading", "loading", 0.0, 1e-4)
            else:
                found[slot] = Coordinate("season" if name == WEEKDAYS else "exog", name)
        for season, slots, orders in self._seasons:
            for slot, order in zip(slots, orders, strict=True):
                found[slot] = Coordinate("season", f"{season.name}, harmonic {order}", 0.0, 1.0)
        return [found[slot] for slot in self.slots]

    def _bounded(self, slot: int, kind: str, value: float, deviation: float) -> Coordinate:
        low, high = self.layout.slots[slot][1:3]
        high = high if high < _LARGEST else np.inf
        return Coordinate(kind, kind, float(_unbounded(value, low, high)), deviation, low, high)

    @cached_property
    def _seasons(self) -> list[tuple[Any, list[int], list[int]]]:
        """Each season with its coefficients' slots, and the harmonic of each one's coordinate."""
        found = []
        for season in self.calendar.seasons:
            slots = [
                slot
                for slot in self.layout.coefficients
                if self.layout.names[slot].rpartition(".")[0] == season.name
            ]
            orders = season.harmonics or range(1, len(slots) + 1)
            found.append((season, slots, [orders[i // 2] for i in range(len(slots))]))
        return found

    @cached_property
    def own(self) -> Array:
        """The coordinates in which each series has an effect."""
        return np.flatnonzero([c.kind in self.effects for c in self.coordinates])

    @cached_property
    def mixing(self) -> Array:
        """The linear map from the coordinates to the slots' unbounded values."""
        layout, level = self.layout, self.layout.level
        unit = np.exp(self.guess["level"]) if layout.response.link.positive else 1.0
        mixing = np.eye(len(layout.slots))
        mixing[layout.coefficients, layout.coefficients] = unit / self.scales
        for season, slots, orders in self._seasons:
            mixing[slots, slots] = unit
            if season.phases:
                steps = np.arange(len(slots))
                angles = 2 * np.pi / len(season.phases) * np.outer(steps, orders)
                mixing[np.ix_(slots, slots)] = unit * np.cos(angles - np.pi / 2 * (steps % 2))
        for slot in level.score:
            if self.coordinates[self.slots.tolist().index(slot)].low < 0:
                mixing[slot, slot] = self.guess["gain"]
        mixing[level.init, level.const] = 1
        return mixing[np.ix_(self.slots, self.slots)]

    def thetas(self, points: Array) -> Array:
        """Return theta for each row of coordinates."""
        return self.mapped(points, False)[0]

    def mapped(self, points: Array, jacobian: bool = True) -> tuple[Array, Array]:
        """Return the thetas, and the derivatives of their estimated slots in the coordinates."""
        layout, count, slots = self.layout, len(points), self.slots
        values, slopes = points @ self.mixing.T, np.ones(points.shape)
        for j, (*_, low, high) in enumerate(self.coordinates):
            if high < np.inf:
                share = special.expit(np.clip(values[:, j], -33, 33))
                values[:, j] = low + (high - low) * share
                slopes[:, j] = (high - low) * share * (1 - share)
            elif low > -np.inf:
                slopes[:, j] = np.exp(np.clip(values[:, j], -60, 60))
                values[:, j] = low + slopes[:, j]
        thetas = np.zeros((count, len(layout.slots)))
        thetas[:, slots] = values
        rows = np.zeros((count, len(layout.slots), len(slots) * jacobian))
        if jacobian:
            rows[:, slots] = slopes[:, :, None] * self.mixing
        for r in layout.recursions:
            if not layout.slots[r.const].is_parameter:
                continue
            inside, outside = np.zeros((2, len(layout.slots)))
            if r is layout.level:
                outside[layout.coefficients] = self.centres
                inside[r.drift], outside[r.drift] = outside[r.drift], 0
            for slot in [r.const] + [r.init] * (r.initialization == "estimated"):
                thetas[:, slot] -= thetas @ outside
                rows[:, slot] -= outside @ rows
            mean, slack = thetas[:, r.const].copy(), 1 - thetas[:, r.ar].sum(axis=1)
            if r.initialization != "estimated":
                thetas[:, r.init] = mean if r.unconditional else r.initialization
                rows[:, r.init] = rows[:, r.const] * r.unconditional
            thetas[:, r.const] = mean * slack - thetas @ inside
            rows[:, r.const] *= slack[:, None]
            rows[:, r.const] -= mean[:, None] * rows[:, r.ar].sum(axis=1) + inside @ rows
        return thetas, rows[:, self.moving]

    @cached_property
    def moving(self) -> Array:
        """The slots that the coordinates move: the estimated ones, and starts that follow them."""
        recursions = [r for r in self.layout.recursions if r.const in self.slots]
        return np.union1d(self.slots, [r.init for r in recursions if r.unconditional]).astype(
            np.intp
        )

    def admits(self, point: Array) -> bool:
        """Whether the shared AR terms are as stationary as the options ask."""
        level = self.layout.level
        if len(level.ar) < 2 or not self.options["enforce_stationarity"]:
            return True
        polynomial = np.zeros(max(level.ar_lags) + 1)
        polynomial[0], polynomial[list(level.ar_lags)] = 1, -self.thetas(point[None])[0, level.ar]
        return bool(np.abs(np.roots(polynomial)).max() < 1)

    def starts(self, sample: Sample, common: Array | None) -> Array:
        """Return rough coordinates for each series, from its moments."""
        points = np.tile([c.start for c in self.coordinates], (len(sample.y), 1))
        level = _levels(self.layout, sample, common)
        for j, c in enumerate(self.coordinates):
            if c.kind == "level":
                points[:, j] = level
            elif c.kind == "start":
                early = np.cumsum(~np.isnan(sample.y), axis=1) <= 6
                part = replace(sample, y=np.where(early, sample.y, np.nan))
                points[:, j] = _levels(self.layout, part, common) - level
            elif c.kind == "dispersion" and c.low <= 0 < self.guess["dispersion"]:
                ratio, trust = _dispersions(self.layout, sample, self.guess["dispersion"])
                points[:, j] += np.log(ratio) * trust * (c.low in (0, -np.inf))
        return points


def _unbounded(value: float, low: float, high: float) -> float:
    if high < np.inf:
        return special.logit(np.clip((value - low) / (high - low), 1e-3, 1 - 1e-3))
    return np.log(max(value - low, 1e-12)) if low > -np.inf else value


def _levels(layout: Layout, sample: Sample, common: Array | None) -> Array:
    """Return the log, or the logit, of each series' mean count for one unit of exposure."""
    seen, total = ~np.isnan(sample.y), np.nansum(sample.y, axis=1)
    offset = sample.offset if common is None else sample.offset + common
    if sample.trials is not None:
        misses = (sample.trials * seen).sum(axis=1) - total
        shift = (offset * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        return np.log((total + 0.5) / (misses + 0.5)) - shift
    top = offset.max(axis=1)
    size = (np.exp(offset - top[:, None]) * seen).sum(axis=1)
    return np.log((total + 0.5) / np.where(size > 0, size, 1)) - top


def _dispersions(layout: Layout, sample: Sample, usual: float) -> tuple[Array, Array]:
    """Return each series' dispersion over the usual one, roughly, and how far to trust that."""
    y = sample.comparable()
    pairs = np.maximum((~np.isnan(y[:, 1:] + y[:, :-1])).sum(axis=1), 1)
    mean = np.nansum(y[:, 1:] + y[:, :-1], axis=1) / (2 * pairs) + 1e-3
    variance = np.nansum(np.diff(y) ** 2, axis=1) / (2 * pairs)
    trials = np.nan if sample.trials is None else np.maximum(sample.trials.mean(axis=1), mean + 1)
    plain, wide = (
        base.Counts(layout.response.family, mean, a, 0.0, trials).variance for a in (0.0, usual)
    )
    ratio = np.clip((variance - plain) / np.maximum(wide - plain, 1e-300), 0.03, 1e9)
    return ratio, mean / (mean + 5) * pairs / (pairs + 2)


def _guess(layout: Layout, sample: Sample) -> dict[str, float]:
    """Return starting values that suit a typical series."""
    family, link, scaling, _ = layout.response
    trials = np.broadcast_to(np.nan if sample.trials is None else sample.trials, sample.y.shape)
    active = np.flatnonzero(np.nansum(sample.y, axis=1) > 0)
    found = []
    for i in (active if len(active) else [0])[:: max(len(active) // 30, 1)]:
        seen = ~np.isnan(sample.y[i])
        y, tried = sample.y[i, seen], trials[i, seen]
        mean = max(y.mean(), 1e-3) if len(y) else 1.0
        own = family.start(base.Sample(y, tried, mean)) if len(y) > 1 else (0.1, 0.1)
        found.append((mean, *own, tried.mean() if len(y) else 2 * mean))
    mean, dispersion, shape, tried = np.median(found, axis=0)
    level = float(np.median(_levels(layout, sample, None)))
    slope = link.slope(mean, tried, mean / np.exp(level))
    variance = base.Counts(family, np.array(mean), dispersion, 0.0, tried).variance
    power = {"unit": -1, "sqrt-fisher": -0.5}.get(scaling, 0)
    gain = float((slope**2 / np.maximum(variance, 1e-6)) ** power)
    return {"level": level, "dispersion": float(dispersion), "shape": float(shape), "gain": gain}
