"""Find an equation's estimate: the best local maximum at which its filter is invertible."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gassird import _statsmodels_compat
from gassird._core.batch import Batch, screen
from gassird._core.newton import Climber
from gassird._types import Array
from gassird.estimation import starts
from gassird.estimation.coordinates import Coordinates

MAXITER = 500
# The search climbs from this many points, and from more only if their ends disagree.
_FIRST_CLIMBS = 6
_MOST_CLIMBS = 48
# Long series have clear peaks, and each climb is dear: at most this many dates times climbs.
_BUDGET = 200_000
# A climb that is behind another's end after this many iterations is given up.
_PATIENCE = 40
# From this many dates times squared coefficients on, a Hessian is too dear for many climbs.
_DEAR = 4_000_000

FAILURES = {
    "maxiter": "it ran out of iterations. Raise maxiter, or give start_params",
    "stalled": "no step improves it, although the gradient is not 0. Try fewer lags, "
    "family='negbin' or scaling='log-ratio'",
    "edge": "the likelihood rises towards filters that never forget their start, and has no "
    "maximum among the stable ones, in which the effect of the starting value dies out. Try "
    "family='negbin', scaling='log-ratio', or a model without dynamics",
    "infeasible": "the filter overflows, or never forgets its start, at every starting point: the "
    "expected counts explode or are unstable. Check any fixed values, offsets and regressors",
    "floor": "the likelihood is highest where the mean of some dates reaches 0, which the "
    "identity link cannot pass. Use link='log', or leave out a trend, season or regressor",
    "short": "the optimiser of method= stopped short of a maximum. Raise maxiter, or leave "
    "method= out",
}


class Peak(NamedTuple):
    """Where a search ended. `outcome` is "converged", or a key of FAILURES."""

    theta: Array
    height: float
    outcome: str
    iterations: int


class Search:
    """Climbs from many points, and keeps the best end."""

    def __init__(
        self, space: Coordinates, maxiter: int = MAXITER, held: Mapping[int, float] | None = None
    ) -> None:
        """Search in the free slots, less any that are `held` at given values."""
        self.space, self.maxiter, self.held = space, maxiter, held or {}
        self.chart = space.chart(hold=[*space.idle, *self.held], values=self.held)
        self.climber = Climber(self.chart)
        self.peaks: list[Array] = []
        self.ends: list[tuple[float, str, Array]] = []
        self.unfinished: list[tuple[float, Array]] = []
        self.iterations = self.arrivals = 0

    def climb(self, points: Array) -> None:
        """Climb from each row of coordinates, and go on with an unfinished one that leads."""
        self._climb(points, min(self.maxiter, _PATIENCE))
        if self.maxiter > _PATIENCE and self.unfinished:
            height, end = max(self.unfinished, key=lambda pair: pair[0])
            if height > max(self.peak_heights(), default=-np.inf) - 1:
                self._climb(end[None], self.maxiter - _PATIENCE, last=True)
            self.unfinished.clear()

    def _climb(self, points: Array, maxiter: int, last: bool = False) -> None:
        for end, height, outcome, iterations in self.climber.climb(points, maxiter, self.peaks):
            self.iterations += iterations
            if outcome == "maxiter" and maxiter >= _PATIENCE and self._has_negative_gain(end):
                outcome = "edge"  # such a likelihood is rough, and a climb would crawl on for ever
            self.arrivals += outcome in ("converged", "known")
            if outcome == "converged":
                self.peaks.append(end)
            if outcome == "maxiter" and not last and maxiter < self.maxiter:
                self.unfinished.append((height, end))
            elif outcome != "known":
                cut = outcome == "stalled" or (outcome == "maxiter" and maxiter >= _PATIENCE)
                self.ends.append((height, "floor" if cut and self._at_0(end) else outcome, end))

    def _at_0(self, point: Array) -> bool:
        """Whether a mean that must stay positive has all but reached 0."""
        equation = self.space.centred
        if not equation.response.link.positive:
            return False
        means = equation.filter(self.chart.thetas(point[None])[0]).counts.mu
        return bool(np.fmin.reduce(means) < 1e-6 * self.space.sample.mean)

    def _has_negative_gain(self, point: Array) -> bool:
        """Whether a state other than the level moves against its surprises."""
        layout = self.space.equation.layout
        gains = [slot for slot in layout.gains if slot in layout.other_dynamics]
        return bool((self.chart.thetas(point[None])[0, gains] < 0).any())

    def peak_heights(self) -> list[float]:
        """Return the height of each local maximum found."""
        return [height for height, outcome, _ in self.ends if outcome == "converged"]

    def explore(self, grid: Array, *, thorough: bool) -> None:
        """Climb from the best of each group, and from more points if the ends differ."""
        points, groups = screen(self.chart, grid), len(grid)
        budget = min(max(_BUDGET // len(self.space.equation.y), _FIRST_CLIMBS), _MOST_CLIMBS)
        first = min(max(groups, _FIRST_CLIMBS), budget) if thorough else _FIRST_CLIMBS
        self.climb(points[:first])
        if thorough and not self._agree(2 * first / 3):
            self.climb(points[first:budget])
        if not self.peaks:
            self.climb(self.chart.points(starts.static_start(self.space)[None]))
        elif self.space.equation.level.initialization == "estimated":
            self._other_inits()

    def _agree(self, arrivals: float) -> bool:
        """Whether at least this many climbs reached a peak, and all the same one."""
        heights = self.peak_heights()
        return bool(heights) and max(heights) - min(heights) < 1e-6 and self.arrivals >= arrivals

    def _other_inits(self) -> None:
        """Climb to a peak's twin, where a first rate far too low is undone by a huge score."""
        at_init = self.space.equation.level.init
        if at_init not in self.space.free or len(self.space.free) == 1:
            return
        shifts = np.arange(-16, 16) * 0.8
        thetas = np.tile(self.space.inner(self.best().theta), (len(shifts), 1))
        thetas[:, at_init] += shifts
        heights = Batch(self.chart.kernel).loglike(thetas)
        tops = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]) & (shifts[1:-1] != 0)
        ranked = np.argsort(-heights[1:-1][tops], kind="stable")
        self.climb(self.chart.points(thetas[1:-1][tops][ranked[:2]]))

    def best(self) -> Peak:
        """Return the highest peak, or without any, the highest point."""
        # A climb that was cut short counts only if it had passed every peak.
        merits = [
            (outcome in ("converged", "maxiter", "floor"), height - 1e-3 * (outcome != "converged"))
            for height, outcome, _ in self.ends
        ]
        kind, top = max(merits)
        first = [merit >= (kind, top - 1e-8) for merit in merits].index(True)
        height, outcome, point = self.ends[first]
        inner, level = self.chart.thetas(point[None])[0], self.space.equation.level
        if outcome == "floor":
            # A mean within rounding of 0 could come out negative in the users' parameters.
            for slot in {level.const, level.init} & {*self.space.free, *self.space.tied}:
                inner[slot] += 1e-9 * abs(inner[slot])
        return Peak(self.space.outer(inner), height, outcome, self.iterations)


def maximize(
    space: Coordinates,
    start: Array | None = None,
    *,
    search: bool = False,
    thorough: bool = True,
    maxiter: int = MAXITER,
) -> Peak:
    """Climb from `start`. Search from the default points without it, if it fails, or if asked."""
    equation = space.equation
    if not space.free:
        theta = equation.thetas(equation.params(space.base))
        height = equation.kernel.loglike(theta)
        return Peak(theta, height, "converged" if height > -np.inf else "infeasible", 0)
    if equation.as_rate:
        theta = equation.thetas(space.sample.y.sum(keepdims=True) / exposure(space))
        return Peak(theta, equation.kernel.loglike(theta), "converged", 0)
    run = Search(space, maxiter)
    if start is not None:
        run.climb(run.chart.points(space.inner(start)[None]))
        if not search and run.ends[0][1] in ("converged", "maxiter"):
            return run.best()
    if equation.starts:
        run.climb(run.chart.points(starts.given_starts(space)))
    if not (equation.starts and run.peaks):
        _explore(run, thorough)
    peak = run.best()
    floored = _without_negative_scores(run)
    if floored and (peak.outcome == "edge" or floored.height > peak.height + 1e-6):
        peak = floored._replace(iterations=peak.iterations + floored.iterations)
    return _without_idle_gains(run, peak)


def _without_idle_gains(run: Search, peak: Peak) -> Peak:
    """Set the score terms to 0 if the counts hold no surprises, as those of a constant series.

    Any values then fit equally well, but they would drive a forecast's paths.
    """
    space, layout = run.space, run.space.equation.layout
    gains = [slot for slot in layout.gains if slot in space.free and peak.theta[slot]]
    if not gains or any(space.precision[slot] for slot in gains) or peak.height == -np.inf:
        return peak
    inner = space.inner(peak.theta)
    inner.put(gains, 0)
    if run.chart.objective(inner) < peak.height - 1e-6:
        return peak
    still = dict.fromkeys(gains, 0.0)
    held = still | dict.fromkeys(space.equation.idle_ar({**space.fixed, **still}), 0.0)
    again = Search(space, run.maxiter, held)
    if not again.chart.size:
        return peak
    again.climb(again.chart.points(inner[None]))
    found = again.best()._replace(iterations=peak.iterations + again.iterations)
    return found if found.outcome == "converged" and found.height > peak.height - 1e-6 else peak


def _explore(run: Search, thorough: bool) -> None:
    """Search from the default points. A large model finds the peaks of its level first.

    Its other states then stand still, and where they are dear its regressors keep their static fit.
    """
    space, layout = run.space, run.space.equation.layout
    grid, later = starts.grid(space), list(layout.other_dynamics)
    if len(space.equation.y) * len(layout.coefficients) ** 2 > _DEAR and not layout.level.drift:
        later += layout.coefficients.tolist()
    held = {slot: grid[0, 0, slot] for slot in later if slot in space.free}
    staged = bool(held) and grid[..., 0].size > 1
    if staged:
        first = Search(space, run.maxiter, held)
        first.explore(grid, thorough=thorough)
        ends = sorted(first.ends, key=lambda end: (end[1] not in ("converged", "floor"), -end[0]))
        points = [point for height, _, point in ends[:2] if height >= ends[0][0] - 20]
        run.climb(run.chart.points(first.chart.thetas(np.array(points))))
    if not staged or run.best().height == -np.inf:
        run.explore(grid, thorough=thorough)
    if layout.other_dynamics and run.best().height > -np.inf:
        for theta in starts.variations(space, space.inner(run.best().theta)):
            run.climb(run.chart.points(theta[None]))


def _without_negative_scores(run: Search) -> Peak | None:
    """Return the best point with score terms of 0 or more, if negative ones led off the edge.

    Counts with a constant or steadily moving rate often have no invertible maximum: the likelihood
    rises on towards artefacts with a negative score term and AR terms near 1.
    """
    if not any(outcome == "edge" for _, outcome, _ in run.ends):
        return None
    space, equation = run.space, run.space.equation
    edges = [
        run.chart.thetas(point[None])[0]
        for height, outcome, point in sorted(run.ends, key=lambda end: -end[0])
        if outcome == "edge" and height > max(run.peak_heights(), default=-np.inf)
    ]
    negative = [r for r in equation.layout.recursions if any(t[r.score].sum() < 0 for t in edges)]
    edges = [theta for theta in edges if any(theta[r.score].sum() < 0 for r in negative)]
    scores = [slot for r in negative for slot in r.score if slot in space.free]
    if not (edges and scores):
        return None
    space = space.without_negative(scores)
    floored = Search(space, run.maxiter)
    # The static start first: it wins ties, and so gives 0 for AR terms that have no effect.
    floored.climb(floored.chart.points(np.array([starts.static_start(space), *edges[:2]])))
    peak = floored.best()
    return peak if peak.outcome == "converged" else None


def best_start(space: Coordinates) -> Array:
    """Return the most promising theta to start from."""
    if not space.free or space.equation.as_rate:
        return maximize(space).theta
    chart = space.chart(hold=space.idle)
    return space.outer(chart.thetas(screen(chart, starts.grid(space))[:1])[0])


def delegate(space: Coordinates, start: Array | None, options: dict[str, Any]) -> Peak:
    """Let one of statsmodels' optimisers climb, and check where it ends."""
    if not space.free or space.equation.as_rate:
        return maximize(space)
    run = Search(space)
    chart = run.chart
    origin = chart.points(space.inner(best_start(space) if start is None else start)[None])[0]
    # In units of about one standard error for each observation, as those optimisers expect.
    metric = np.diag(chart.derivatives(chart.thetas(origin[None])[0])["metric"])
    nobs = len(space.equation.y)
    scale = np.sqrt(nobs / np.maximum(metric, 1e-200))
    unitless = space.equation.layout.dynamics
    if not space.equation.response.link.positive:
        unitless = [*unitless, space.equation.level.const, space.equation.level.init]
    logs = [slot in unitless for slot in space.free if slot not in space.idle]
    scale = np.where(logs, scale.clip(max=1), scale)

    def theta_at(z: Array) -> Array:
        return chart.thetas(np.clip(origin + scale * z, chart.low, chart.high)[None])[0]

    def loglike(z: Array) -> float:
        return max(chart.objective(theta_at(z)), -1e100)

    def slopes(z: Array, key: str) -> Array:
        point = origin + scale * z
        inside = scale * ((chart.low <= point) & (point <= chart.high))
        values = chart.derivatives(theta_at(z))[key]
        return inside * values if key == "gradient" else inside[:, None] * values * inside

    functions = loglike, partial(slopes, key="gradient"), partial(slopes, key="hessian")
    theta = theta_at(_statsmodels_compat.optimize(functions, np.zeros(chart.size), nobs, **options))
    height = chart.objective(theta)
    run.climb(chart.points(theta[None]))
    top, outcome, _ = run.ends[0]
    outcome = {
        "infeasible": "edge",
        "converged": "converged" if top < height + 0.01 else "short",
    }.get(outcome, "short")
    return Peak(space.outer(theta), height, outcome, 0)


def exposure(space: Coordinates) -> float:
    """Return the total of exp(offset) over the dates that count."""
    equation = space.equation
    return float(np.exp(equation.offset[equation.used]).sum())
