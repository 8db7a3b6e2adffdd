"""Starting points for the search, which depend on the data alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import nnls

from gassird._core.newton import Climber
from gassird._types import Array
from gassird.components import autoregression
from gassird.estimation.coordinates import Coordinates


def _pooled_level(space: Coordinates, theta: Array, rows: Any) -> float:
    """The constant level that matches the counts in `rows`."""
    equation, layout = space.centred, space.equation.layout
    y, weights, offset = equation.y[rows], equation.weights[rows], equation.offset[rows]
    effects = np.zeros(len(y))
    if len(layout.coefficients):
        effects = equation.x[rows][:, layout.regressors] @ theta[layout.coefficients]
    return equation.response.link.level(y, weights, effects, offset, equation.trials[rows])


def _set(space: Coordinates, theta: Array, values: Mapping[str, float]) -> Array:
    """Return `theta` with other values in those of the named slots that can move."""
    theta, names = theta.copy(), space.equation.slot_names
    for name, value in values.items():
        if names.index(name) in (*space.free, *space.tied):
            theta[names.index(name)] = value
    return theta


def static_start(space: Coordinates) -> Array:
    """Return an inner theta whose states stand still, from moments and the penalties' centres."""
    equation, level = space.centred, space.equation.level
    theta, rows = space.base.copy(), equation.used
    if equation.penalties:
        np.copyto(theta, space.center, where=space.precision > 0)
    if equation.response.link.positive and level.init not in space.free:
        # With no constant to keep the mean above 0, the regressors must do that.
        slots = [slot for slot in equation.layout.coefficients if slot in space.free]
        x = equation.x[rows][:, [equation.layout.slots[slot].column for slot in slots]]
        rates = (equation.y[rows] + 0.5) * np.exp(-equation.offset[rows])
        theta[slots] = nnls(x, rates)[0] if slots else []
    usual = _pooled_level(space, theta, rows)
    for slot in (level.const, level.init):
        if slot in (*space.free, *space.tied) and not space.precision[slot]:
            theta[slot] = usual
    for slot, value in enumerate(space.noise, len(theta) - 2):
        if slot in space.free:
            theta[slot] = value
    for component in equation.components:
        for values in component.starts(space.start, equation.layout.response)[:1]:
            theta = _set(space, theta, values)
    return theta


def given_starts(space: Coordinates) -> Array:
    """Return the inner thetas that the equation itself proposes."""
    equation, level = space.equation, space.equation.level
    thetas = np.tile(static_start(space), (len(equation.starts), 1))
    for theta, start in zip(thetas, equation.starts, strict=True):
        theta[[equation.slot_names.index(name) for name in start]] = list(start.values())
        if "const" not in start and not space.precision[level.const]:
            theta[level.const] *= 1 - theta[level.ar].sum()
    return thetas


def variations(space: Coordinates, theta: Array) -> Iterator[Array]:
    """Yield an inner theta again and again, with each of a component's other starting values."""
    equation = space.equation
    for component in equation.components:
        for values in component.starts(space.start, equation.layout.response)[1:]:
            if not np.array_equal(varied := _set(space, theta, values), theta):
                yield varied


def grid(space: Coordinates) -> Array:
    """Return inner thetas in groups, of which each is likely to lie below one peak."""
    equation, theta = space.centred, static_start(space)
    layout, level = equation.layout, equation.level
    dynamics = [slot for slot in layout.dynamics if slot in space.free and slot not in space.idle]
    if not dynamics:
        return theta[None, None]
    if len(layout.coefficients):
        chart = space.chart(hold=dynamics)
        point = Climber(chart).climb(chart.points(theta[None]), 15)[0][0]
        theta[layout.coefficients] = chart.thetas(point[None])[0, layout.coefficients]
    known = level.init in space.free and not (len(layout.coefficients) or equation.penalties)
    usual = theta[level.init] if known else _pooled_level(space, theta, equation.used)
    firsts = [usual]
    if level.initialization == "estimated":
        firsts.insert(0, _pooled_level(space, theta, np.flatnonzero(equation.weights)[:3]))

    values = autoregression.grid(level, firsts, space.start.gain, layout.response.conjugate)
    thetas = np.empty((*values.shape[:2], len(theta)))
    thetas[...] = theta
    thetas[..., level.const + 1 : level.init + 1] = values
    for slot, value in space.fixed.items():
        thetas[..., slot] = value
    slack = 1 - np.add.reduce(thetas[..., level.ar.start : level.ar.stop], axis=-1)
    thetas[..., level.const] = usual * slack
    if level.drift:
        thetas[..., level.drift] *= slack[..., None]
    return thetas
