"""Priors: from frozen scipy distributions to the rows that the compiled sampler reads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gassird._core.metropolis import PRIOR_KINDS
from gassird._types import Array
from gassird.estimation.equation import Equation

# scipy's name: the compiled kind, and its shapes by scipy's name or by value. The support does the
# rest, which makes a half-normal of a normal.
_KINDS: dict[str, tuple[Any, ...]] = {
    "uniform": ("flat",),
    "norm": ("normal",),
    "halfnorm": ("normal",),
    "truncnorm": ("normal",),
    "t": ("t", "df"),
    "cauchy": ("t", 1),
    "halfcauchy": ("t", 1),
    "laplace": ("laplace",),
    "expon": ("gamma", 1),
    "gamma": ("gamma", "a"),
    "invgamma": ("invgamma", "a"),
    "lognorm": ("lognormal", "s"),
    "beta": ("beta", "a", "b"),
}


class Prior(NamedTuple):
    """A user's prior for one parameter."""

    distribution: Any
    row: tuple[float, ...]
    text: str


def _row(kind: str, loc: float = 0, scale: float = 1, a: float = 0, b: float = 0) -> tuple:
    return PRIOR_KINDS.index(kind), loc, scale, a, b


def check(priors: Mapping[str, Any] | None, free: list[str]) -> dict[str, Prior]:
    """Return users' priors by name, or refuse them."""
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError("priors must be a dict from parameters' names to scipy distributions.")
    found = {}
    for name, prior in (priors or {}).items():
        if name not in free:
            raise ValueError(f"priors names {name!r}, but the free parameters are {free}.")
        family = getattr(getattr(prior, "dist", None), "name", "")
        if family not in _KINDS or type(prior.dist) is not type(getattr(stats, family)):
            raise ValueError(
                f"The prior of {name} must be a frozen scipy.stats distribution, such as "
                f"norm(0, 1), of one of these kinds: {', '.join(_KINDS)}."
            )
        keys = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(keys, prior.args, strict=False)) | prior.kwds
        text = f"{family}({', '.join(f'{key}={value}' for key, value in given.items())})"
        if any(np.ndim(value) for value in given.values()) or not np.isfinite(prior.median()):
            raise ValueError(
                f"The prior of {name}, {text}, needs one valid number for each argument."
            )
        kind, *shapes = _KINDS[family]
        row = _row(
            kind, given.get("loc", 0), given.get("scale", 1), *(given.get(s, s) for s in shapes)
        )
        found[name] = Prior(prior, row, text)
    return found


def with_priors(equation: Equation, priors: Mapping[str, Prior]) -> tuple[Equation, Array]:
    """Return the equation within the priors' supports, and a row for each slot's prior.

    The equation's penalties become normal stand-ins for the priors. They only guide the search for
    a starting point.
    """
    rows = np.array([_row("flat")] * len(equation.slot_names), dtype=float)
    penalties, bounds = dict(equation.penalties), dict(equation.bounds)
    for public, slot in zip(equation.param_names, equation.slots, strict=True):
        own = equation.layout.slots[slot]
        name = own.name
        if public in priors:
            distribution, rows[slot], text = priors[public]
            (low, high), (least, most) = distribution.support(), equation.limits(slot)
            low, high = max(low, least), min(high, most)
            if not low < high:
                raise ValueError(
                    f"The prior of {public}, {text}, lies outside the range that the parameter "
                    f"can take, which is {least:g} to {most:g}."
                )
            if np.isfinite([low, high]).any():
                bounds[name] = low, high
            ends = distribution.cdf([low, high])
            middle = distribution.ppf(ends[0] + np.diff(ends) * np.array([0.16, 0.5, 0.84]))
            with np.errstate(all="ignore"):
                middle = np.log(middle) if own.on_log else middle
            penalties.pop(name, None)
            if np.isfinite(middle).all() and middle[2] > middle[0]:
                # A flat prior pulls nowhere, so its stand-in is much wider.
                width = 0.5 if rows[slot, 0] else 10
                penalties[name] = middle[1], width * (middle[2] - middle[0])
        elif name in penalties:
            center, spread = penalties[name]
            on_log = _row("lognormal", 0, np.exp(center), spread) if own.on_log else None
            rows[slot] = on_log or _row("normal", center, spread)
        elif own.prior:
            kind, loc, scale = own.prior
            rows[slot] = _row("gamma" if kind == "exponential" else kind, loc, scale, 1)
    return replace(equation, penalties=penalties, bounds=bounds), rows


def in_the_long_run(equation: Equation, given: Collection[str], rows: Array) -> Array:
    """Put the default priors on long-run effects, such as const / (1 - ar), and change `rows` so.

    A flat prior on const leaves the long-run level a range that shrinks with 1 - ar, which pulls
    ar towards 0. Each row returned undoes that for one parameter, as `Chain` reads it. `given`
    names the parameters that are fixed or have a user's prior.
    """
    taken = {*equation.by_slot(dict.fromkeys(given, 0.0))}
    taken |= {equation.slot_names.index(name) for name in (*equation.penalties, *equation.pinned)}
    found, margin = [], 1 / len(equation.y)
    for r in equation.layout.recursions:
        if r.ar and r.const not in taken:
            # A level that does not start at its long-run mean may never get there. The margin
            # keeps the posterior proper: the prior stops rising once the memory spans the sample.
            found.append((r.ar.start, r.ar.stop, 0.0 if r.unconditional else margin))
            if equation.layout.slots[r.const].prior:
                rows[[r.const, r.init]] = rows[[r.init, r.const]]
        for slot in {*r.drift} - taken if r.ar else ():
            # A regressor builds up as const does, but only for as long as it persists.
            x = np.nan_to_num(equation.x[:, equation.layout.slots[slot].column])
            turnover = 0.5 * np.square(np.diff(x)).mean() / max(x.var(), 1e-300)
            found.append((r.ar.start, r.ar.stop, margin + turnover))
    return np.array(found, dtype=float).reshape(-1, 3)


def _default(equation: Equation, slot: int, long_run: bool) -> str | None:
    """Describe a slot's default prior, unless it is flat."""
    own = equation.layout.slots[slot]
    if slot == equation.level.init:
        return "uniform from {:g} to {:g} for init".format(*equation.response.link.prior_limits)
    if own.prior is None:
        return None
    kind, loc, scale = own.prior
    if kind == "normal":
        level = long_run and any(r.const == slot for r in equation.layout.recursions)
        name = f"the long-run level that {own.name} gives" if level else own.name
        return f"normal with mean {loc:g} and standard deviation {scale:g} for {name}"
    return f"exponential {f'from {loc:g} ' * bool(loc)}with mean {loc + scale:g} for {own.name}"


def describe(
    equations: list[Equation],
    priors: Mapping[str, Prior],
    free: list[str],
    stationary: bool,
    long_run: bool,
) -> str:
    """Say in a sentence which priors are in force."""
    parts = [f"{name} ~ {prior.text}" for name, prior in priors.items()]
    flat, levels = False, ""
    for equation in equations:
        for public, slot in zip(equation.param_names, equation.slots, strict=True):
            name = equation.slot_names[slot]
            if public in free and public not in priors:
                text = (
                    "the model's penalties"
                    if name in equation.penalties
                    else _default(equation, slot, long_run)
                )
                parts += [text] if text and text not in parts else []
                flat |= text is None
                if text is None and slot == equation.level.const and equation.level.ar:
                    level = "the long-run level" if long_run else "const"
                    levels = f" in {level} and the other parameters"
    if flat:
        where = ", where the recursion is stationary" * (
            stationary and any(e.level.ar for e in equations)
        )
        parts.append(f"{'otherwise ' * bool(parts)}flat{levels}{where}")
    return f"Priors: {'; '.join(parts)}."
