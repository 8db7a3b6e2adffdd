"""Find an equation's estimate: the best local maximum at which its filter is invertible."""

from typing import NamedTuple

import numpy as np

from gassird._core.batch import Batch
from gassird._core.newton import Climber
from gassird._types import Array
from gassird.models import starts
from gassird.models.coordinates import Coordinates

MAXITER = 500
# The search climbs from this many groups of starts, and from more only if they disagree.
_FIRST_CLIMBS = 6
# Long series have clear peaks, and each climb is dear: at most this many dates times climbs.
_BUDGET = 200_000

FAILURES = {
    "maxiter": "it ran out of iterations. Raise maxiter, or give start_params",
    "stalled": "no step improves the fit, although the slope is not 0",
    "edge": "the likelihood rises towards filters that never forget their start",
    "infeasible": "the filter overflows, or never forgets its start, at every starting point",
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

    def explore(self, *, thorough: bool) -> None:
        """Screen the grid, climb from the best of each group, and go on if the ends differ."""
        thetas = starts.grid(self.space)
        groups, size = thetas.shape[:2]
        points = self.chart.points(thetas.reshape(groups * size, -1))
        heights = Batch(self.chart.kernel).loglike(self.chart.thetas(points)).reshape(groups, size)
        ranks = np.argsort(np.argsort(-heights, axis=1, kind="stable"), axis=1)
        order = np.lexsort((-heights.ravel(), ranks.ravel()))
        order = order[np.isfinite(heights.ravel()[order])] if heights.max() > -np.inf else order[:1]
        budget = max(_BUDGET // len(self.space.equation.y), _FIRST_CLIMBS)
        first = min(max(groups, _FIRST_CLIMBS), budget) if thorough else _FIRST_CLIMBS
        self.climb(points[order[:first]])
        agreed = len(self.peaks) and np.ptp([end[0] for end in self.ends]) < 1e-6
        if thorough and not agreed:
            self.climb(points[order[first : min(budget, 100)]])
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


def exposure(space: Coordinates) -> float:
    """Return the total of exp(offset) over the dates that count."""
    equation = space.equation
    return float(np.exp(equation.offset[equation.weights > 0]).sum())
