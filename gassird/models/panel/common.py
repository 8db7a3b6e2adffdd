"""The level that a panel's series have in common, and its forecast.

The common level moves by the common surprise, which is the growth of a weighted total of the
counts. Its next move is a regression on its own past, with firm priors, because a panel has only
one common level however many series it has.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.inputs import calendar
from gassird.models.panel.totals import MEMORY, Totals

_GAIN = 0.3  # of the slope
_DF = 6  # Shocks follow Student's t.
_HARMONICS = 26
_YEARLY = 0.2  # each yearly harmonic's prior standard deviation, in shocks
_ROUNDS = 8
_BRISK = 0.03  # A level whose slope is typically of this size is as likely to be fast as slow.
TERMS = ("slope", "growth", "level", "crowding", "drift")


class Regime(NamedTuple):
    """A prior for the coefficients of `TERMS`. The drift's is in shocks."""

    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    if_fast: float  # its probability, for a level that moves fast
    if_slow: float


# In a fast level, waves come first because missing one costs much. In a slow one they come last,
# since their brake near the record would be far stronger than any move that it has made.
REGIMES = {
    # Growth carries on, and slows near the record.
    "waves": Regime((0.6, 0, 0, -0.18, 0), (0.2, 0.2, 0.01, 0.1, 0.1), 0.88, 0.02),
    # Much of a move is noise, which the next steps undo.
    "steady": Regime((-1.8, 0, -0.02, 0, 0), (0.4, 0.15, 0.03, 1e-6, 0.1), 0.115, 0.94),
    "drifting": Regime((-1, 0, 0, 0, 0), (1.0, 0.2, 1e-6, 1e-6, 1.0), 0.005, 0.04),
}


def _yearly(index: pd.Index, length: int) -> Array:
    """Return harmonics of the year for `index`, if its first `length` dates cover more than one."""
    year = max(calendar.natural_periods(index), default=np.inf)
    if length <= year + 1:
        return np.empty((len(index), 0))
    orders = np.arange(1, min(int(year / 2), _HARMONICS) + 1)
    angles = 2 * np.pi / year * calendar.phases(index, year)[:, None] * orders
    return np.hstack([np.cos(angles), np.sin(angles[:, 2 * orders < year])])


def offset_of(common: "Common | None") -> Array | None:
    """Return the offset of a common level, if there is one."""
    return None if common is None else common.offset


def _history(level: Array) -> Array:
    """Return the slope, the growth and the level itself, along a new last axis."""
    growth = np.diff(level, axis=0, prepend=level[:1])
    slope = _GAIN * growth
    for t in range(1, len(slope)):
        slope[t] += (1 - _GAIN) * slope[t - 1]
    return np.stack([slope, growth, level], axis=-1)


def _bridged(level: Array) -> Array:
    steps, known = np.arange(len(level)), ~np.isnan(level)
    return np.interp(steps, steps[known], level[known])


def _crowding(level: Array, record: Array | float) -> Array:
    """The square of the level over its record, which stays near 0 until the record is near."""
    return np.exp(np.minimum(2 * (level - record), 1))


class Estimate(NamedTuple):
    """The posterior under one regime. Its coefficients are `TERMS`, the year's, then x's."""

    mean: Array
    covariance: Array
    variance: float  # of the shocks, lately
    evidence: float  # the log of the level's probability, to which `Common` adds the regime's


def _estimate(level: Array, x: Array, yearly: Array, regime: Regime) -> Estimate:
    """Fit by Gauss-Newton steps, since the terms are those of the level net of x."""
    used = ~np.isnan(level[1:])
    level, own = _bridged(level), len(TERMS) + yearly.shape[1]
    of_level, of_x = _history(level), _history(x)
    moves = of_level[1:, 1]
    typical = np.sqrt(np.sum(moves**2) / max(len(moves), 1)) + 1e-4
    if x.shape[1] < len(moves) / 2:
        moves = moves - of_x[1:, :, 1] @ np.linalg.lstsq(of_x[1:, :, 1], moves)[0]
    shock = np.sqrt(np.mean(np.diff(moves) ** 2) / 2) + 1e-4 if len(moves) > 1 else typical
    units = np.array([1, 1, 1, 1, shock])
    centre = np.zeros(own + x.shape[1])
    centre[: len(TERMS)] = regime.mean * units
    spread = np.r_[
        regime.deviation * units,
        np.full(yearly.shape[1], _YEARLY * shock),
        typical / np.maximum(x.std(axis=0), 1e-3 * np.abs(x).max(axis=0, initial=0) + 1e-12),
    ]
    mean, variance, weight, n = centre.copy(), shock**2, used.astype(float), max(used.sum(), 1)
    for _ in range(_ROUNDS):
        past = of_level - np.einsum("tkj,k->tj", of_x, mean[own:])
        crowding = _crowding(past[:, 2], past[:, 2].max())
        terms = np.c_[past, crowding - crowding.mean(), np.ones(len(level))]
        terms = np.c_[terms[:-1], yearly[1:]]
        error = past[1:, 1] - terms @ mean[:own]
        slopes = np.c_[terms, of_x[1:, :, 1] - of_x[:-1] @ mean[:3]] * spread
        precision = (slopes.T * weight) @ slopes / variance + np.eye(len(mean))
        covariance = np.linalg.inv(precision)
        step = covariance @ (slopes.T @ (weight * error) / variance - (mean - centre) / spread)
        mean, error = mean + spread * step, error - slopes @ step
        squares = error**2 + ((slopes @ covariance) * slopes).sum(axis=1)
        variance = weight @ squares / n + 1e-10
        weight = used * (_DF + 1) / (_DF + squares / variance)
    evidence = -0.5 * (
        n * np.log(variance)
        + (_DF + 1) * used @ np.log1p(error**2 / (_DF * variance))
        + np.sum(((mean - centre) / spread) ** 2)
        + np.linalg.slogdet(precision)[1]
    )
    recent = used * MEMORY ** np.arange(len(used))[::-1]
    lately = (recent * weight) @ squares / max(recent.sum(), 1e-300)
    return Estimate(
        mean, covariance * np.outer(spread, spread), 0.3 * variance + 0.7 * lately, evidence
    )


def _net(level: Array, x: Array, coefficients: Array) -> Array:
    """Return the level less the effect of x, whose coefficients come last."""
    return level - x @ coefficients[len(coefficients) - x.shape[1] :]


def _share_fast(level: Array, x: Array, estimate: Estimate) -> float:
    """Return how far the level, net of x, counts as fast: from 0 to 1."""
    net = _net(_bridged(level), x, estimate.mean)
    speed = np.sqrt(np.mean(_history(net)[:, 0] ** 2)) / _BRISK
    return float(speed**4 / (1 + speed**4))


@dataclass(frozen=True)
class Common:
    """The common level and its fitted dynamics.

    Attributes
    ----------
    level : ndarray
        Its log by date, around 0, with NaN where no series has a count.
    x : ndarray
        By date and column, the seasons and regressors that the series' own equation accounts for.
    estimates : tuple
        One for each of `REGIMES`.
    noise : float
        As in `Totals`. The series' own paths add it, so it is taken out of the common shocks.
    length : int
        The number of dates that the estimates rest on.
    """

    level: Array
    x: Array
    estimates: tuple[Estimate, ...]
    noise: float
    length: int

    @classmethod
    def fit(cls, totals: Totals, index: pd.Index, x: Array) -> Self:
        """Estimate the dynamics under each regime."""
        level, yearly = totals.level, _yearly(index, len(index))
        found = {name: _estimate(level, x, yearly, regime) for name, regime in REGIMES.items()}
        fast = _share_fast(level, x, found["waves"])
        priors = (fast * r.if_fast + (1 - fast) * r.if_slow for r in REGIMES.values())
        estimates = tuple(
            estimate._replace(evidence=estimate.evidence + np.log(prior))
            for estimate, prior in zip(found.values(), priors, strict=True)
        )
        return cls(level, x, estimates, totals.noise, len(index))

    def extended(self, totals: Totals, x: Array, kept: int) -> Self:
        """Carry the level on, with the same estimates. Its first `kept` dates have not changed."""
        level = totals.level
        anchor = np.flatnonzero(~np.isnan(self.level[: max(kept, 1)]))[-1:]
        level += np.sum(self.level[anchor] - level[anchor])
        level[:kept] = self.level[:kept]
        return replace(self, level=level, x=x, noise=totals.noise)

    def state(self) -> tuple[Any, ...]:
        """Return plain data."""
        return self.level, self.x, [tuple(e) for e in self.estimates], self.noise, self.length

    @classmethod
    def from_state(cls, state: tuple[Any, ...]) -> Self:
        """Undo `state`."""
        return cls(state[0], state[1], tuple(Estimate(*e) for e in state[2]), *state[3:])

    @property
    def matters(self) -> bool:
        """Whether it moves by more than the series' own noise, once x is accounted for."""
        variance = self.probabilities @ [estimate.variance for estimate in self.estimates]
        return bool(variance * _DF / (_DF - 2) > 2 * self.noise)

    @property
    def is_yearly(self) -> bool:
        """Whether its growth has a pattern over the year."""
        return len(self.estimates[0].mean) > len(TERMS) + self.x.shape[1]

    @property
    def probabilities(self) -> Array:
        """The posterior probability of each regime."""
        evidence = np.array([estimate.evidence for estimate in self.estimates])
        odds = np.exp(evidence - evidence.max())
        return odds / odds.sum()

    @property
    def coefficients(self) -> Array:
        """The posterior mean over the regimes."""
        return self.probabilities @ np.array([estimate.mean for estimate in self.estimates])

    @property
    def x_covariance(self) -> Array:
        """The posterior covariance of the coefficients of x."""
        own, total = slice(len(self.coefficients) - self.x.shape[1], None), 0.0
        for share, (mean, covariance, *_) in zip(self.probabilities, self.estimates, strict=True):
            apart = (mean - self.coefficients)[own]
            total = total + share * (covariance[own, own] + np.outer(apart, apart))
        return np.asarray(total)

    @cached_property
    def offset(self) -> Array:
        """What is added to each series' predictor, by date."""
        return _net(_bridged(self.level), self.x, self.coefficients)

    def _draws(self, steps: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return coefficients by path, and shocks by step and path.

        Paths come in mirrored pairs, since an error in their centre would reach every series.
        """
        half = (size + 1) // 2
        evenly = rng.permutation((np.arange(half) + rng.random()) / half)
        regimes = np.cumsum(self.probabilities)[:-1].searchsorted(evenly)
        centre, away = np.zeros((2, half, len(self.estimates[0].mean)))
        # A path keeps its own size of shock, since rough times last.
        variances = _DF / rng.chisquare(_DF, half)
        for i, (mean, covariance, variance, _) in enumerate(self.estimates):
            chosen, deviation = regimes == i, np.sqrt(np.diag(covariance))
            factor = np.linalg.cholesky(covariance / np.outer(deviation, deviation))
            centre[chosen] = mean
            away[chosen] = rng.standard_normal((chosen.sum(), len(mean))) @ factor.T * deviation
            variances[chosen] *= max(variance - self.noise * (_DF - 2) / _DF, 0.1 * variance)
        shocks = np.sqrt(variances) * rng.standard_normal((steps, half))
        return np.r_[centre + away, centre - away][:size], np.c_[shocks, -shocks][:, :size]

    def simulate(
        self, labels: pd.Index, x: Array, size: int, rng: np.random.Generator | None
    ) -> Array:
        """Return future offsets by step and path. Without `rng`, nothing is random."""
        yearly = _yearly(labels, self.length)
        own = len(TERMS) + yearly.shape[1]
        drawn, shocks = np.tile(self.coefficients, (size, 1)), np.zeros((len(x), size))
        if rng is not None:
            drawn, shocks = self._draws(len(x), size, rng)
        known, effects = _bridged(self.level), drawn[:, own:].T
        net = self.offset
        record, usual = net.max(), _crowding(net, net.max()).mean()
        slope, growth, level = _history(known)[-1][:, None] - _history(self.x)[-1].T @ effects
        # A draw of the coefficients may be explosive, so moves and levels are kept within reason.
        fastest, room = 3 * np.abs(np.diff(net)).max(initial=0) + 0.1, np.ptp(net) + 3
        paths = np.empty((len(x), size))
        for t in range(len(x)):
            terms = slope, growth, level, _crowding(level, record) - usual, np.ones(size)
            growth = np.einsum("jp,pj->p", terms, drawn[:, : len(TERMS)]) + shocks[t]
            growth = np.clip(growth + drawn[:, len(TERMS) : own] @ yearly[t], -fastest, fastest)
            slope = slope + _GAIN * (growth - slope)
            level = np.clip(level + growth, net.min() - room, record + room)
            paths[t] = level + x[t] @ effects
        return np.ascontiguousarray(_net(paths.T, x, self.coefficients).T)
