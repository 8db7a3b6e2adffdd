"""Find an equation's estimate: the best local maximum at which its filter is invertible."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gassird._core.batch import Batch
from gassird._core.newton import Climber
from gassird._types import Array
from gassird.models import bridge, starts
from gassird.models.coordinates import Coordinates

MAXITER = 500
# The search climbs from this many groups of starts, and from more only if they disagree.
_FIRST_CLIMBS = 6
# Long series have clear peaks, and each climb is dear: at most this many dates times climbs.
_BUDGET = 200_000

FAILURES = {
    "maxiter": "it ran out of iterations. Raise maxiter, or give start_params",
    "stalled": "no step improves it, although the slope is not 0. Try fewer lags, "
    "family='negbin' or scaling='log-ratio'",
    "edge": "the likelihood rises towards filters that never forget their start, and has no "
    "maximum before. Try family='negbin', scaling='log-ratio', or a model without dynamics",
    "infeasible": "the filter overflows, or never forgets its start, at every starting point. "
    "Check any fixed values, offsets and regressors",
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

    def __init__(self, space: Coordinates, maxiter: int = MAXITER) -> None:
        self.space, self.maxiter = space, maxiter
        self.chart = space.chart()
        self.climber = Climber(self.chart)
        self.peaks = np.empty((0, self.chart.size))
        self.ends: list[tuple[float, str, Array]] = []
        self.iterations = 0

    def climb(self, points: Array) -> None:
        """Climb from each row of coordinates."""
        for start in points:
            end, height, outcome, iterations = self.climber.climb(start, self.maxiter, self.peaks)
            self.iterations += iterations
            if outcome == "converged":
                self.peaks = np.vstack([self.peaks, end])
            if outcome != "known":
                self.ends.append((height, outcome, end))

    def screen(self) -> tuple[Array, int]:
        """Return the grid's feasible points, each group's best first, and the number of groups."""
        thetas = starts.grid(self.space).clip(self.space.lower, self.space.upper)
        groups, size = thetas.shape[:2]
        points = self.chart.points(thetas.reshape(groups * size, -1))
        heights = Batch(self.chart.kernel).loglike(self.chart.thetas(points)).reshape(groups, size)
        ranks = np.argsort(np.argsort(-heights, axis=1, kind="stable"), axis=1)
        order = np.lexsort((-heights.ravel(), ranks.ravel()))
        order = order[np.isfinite(heights.ravel()[order])] if heights.max() > -np.inf else order[:1]
        return points[order], groups

    def explore(self, *, thorough: bool) -> None:
        """Climb from the best of each group, and go on if the ends differ."""
        points, groups = self.screen()
        budget = max(_BUDGET // len(self.space.equation.y), _FIRST_CLIMBS)
        first = min(max(groups, _FIRST_CLIMBS), budget) if thorough else _FIRST_CLIMBS
        self.climb(points[:first])
        agreed = len(self.peaks) and np.ptp([end[0] for end in self.ends]) < 1e-6
        if thorough and not agreed:
            self.climb(points[first : min(budget, 100)])
        if not len(self.peaks):
            self.climb(self.chart.points(starts.static_start(self.space)[None]))

    def best(self) -> Peak:
        """Return the highest peak, or without any, the highest point."""

        def merit(end: tuple[float, str, Array]) -> tuple[bool, float]:
            # A climb that was cut short counts only if it had passed every peak.
            height, outcome, _ = end
            return outcome in ("converged", "maxiter"), height - 1e-3 * (outcome != "converged")

        height, outcome, point = max(self.ends, key=merit)
        theta = self.space.outer(self.chart.thetas(point[None])[0])
        return Peak(theta, height, outcome, self.iterations)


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
        theta = equation.thetas(space.base[equation.slots])
        height = equation.kernel.loglike(theta)
        return Peak(theta, height, "converged" if height > -np.inf else "infeasible", 0)
    if equation.as_rate:
        used = equation.weights > 0
        theta = equation.thetas(equation.y[used].sum(keepdims=True) / exposure(space))
        return Peak(theta, equation.kernel.loglike(theta), "converged", 0)
    run = Search(space, maxiter)
    if start is not None:
        run.climb(run.chart.points(space.inner(start)[None]))
        if not search and run.ends[0][1] in ("converged", "maxiter"):
            return run.best()
    if equation.starts:
        run.climb(run.chart.points(starts.given_starts(space)))
    if not (equation.starts and len(run.peaks)):
        run.explore(thorough=thorough)
    return run.best()


def best_start(space: Coordinates) -> Array:
    """Return the most promising theta to start from."""
    if not space.free or space.equation.as_rate:
        return maximize(space).theta
    run = Search(space)
    return space.outer(run.chart.thetas(run.screen()[0][:1])[0])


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
    scale = np.where(
        [slot <= space.equation.at_init for slot in space.free], scale.clip(max=1), scale
    )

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
    theta = theta_at(bridge.optimize(functions, np.zeros(chart.size), nobs, **options))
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
    return float(np.exp(equation.offset[equation.weights > 0]).sum())
