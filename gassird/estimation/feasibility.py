"""Refuse, before any search, what the data or the fixed values make impossible to estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gassird.components.layout import Recursion
from gassird.estimation.coordinates import Coordinates
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError


def fixed_values(params: Any, names: list[str]) -> dict[str, float]:
    """Return checked values by name."""
    if not hasattr(params, "items"):
        raise ValueError(f"Give the values to fix by name, as a dict, not {params!r}.")
    fixed = {}
    for name, value in params.items():
        if name not in names:
            raise ValueError(f"There is no parameter {name!r}. The parameters are {names}.")
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise ValueError(f"{name} must be fixed at a finite number, not {value!r}.")
        fixed[name] = float(value)
    return fixed


def coordinates(
    equation: Equation,
    fixed: Mapping[str, float],
    *,
    stationary: bool,
) -> Coordinates:
    """Return the coordinates of an equation whose free parameters the data can determine."""
    own = equation.by_slot(fixed)
    if own:
        _check_fixed(equation, own, stationary)
        if equation.as_rate:
            own[0] = equation.thetas(np.array([own[0]]))[0]
    open_slots = [
        slot
        for slot in equation.slots
        if slot not in own and equation.slot_names[slot] not in equation.penalties
    ]
    used = equation.used
    y = equation.y[used]
    if len(y) < max(len(open_slots) + (not equation.as_rate and bool(open_slots)), 1):
        raise DataError(
            f"{equation.target} has {len(y)} usable counts, too few for {len(open_slots)} "
            "parameters. Give more data, or choose a smaller model."
        )
    if 0 in open_slots and not equation.as_rate and not np.count_nonzero(y):
        raise DataError(
            f"{equation.target} is all zeros, so its log rate has no finite estimate. Give a "
            "period with some counts, or add up several series."
        )
    has_trials = equation.response.link.has_trials
    if has_trials and 0 in open_slots and (y == equation.trials[used]).all():
        raise DataError(
            f"{equation.target} equals its trials on every date, so its odds have no finite "
            "estimate. Give a period in which some trials fail."
        )
    _check_regressors(equation, open_slots)
    return Coordinates(equation, own, stationary=stationary)


def _check_fixed(equation: Equation, own: Mapping[int, float], stationary: bool) -> None:
    for name, slot in zip(equation.param_names, equation.slots, strict=True):
        low, high = (0, np.inf) if equation.as_rate else equation.layout.slots[slot][1:3]
        if own.get(slot, low) < low:
            raise ValueError(f"{name} cannot be fixed below {low:g}.")
        if own.get(slot, high) > high:
            raise ValueError(f"{name} must be fixed below {high:.4g}.")
    for recursion in equation.layout.recursions:
        if recursion.ar and all(slot in own for slot in recursion.ar):
            ar = [own[slot] for slot in recursion.ar]
            _check_fixed_ar(recursion, ar, stationary or recursion.always_stationary)


def _check_fixed_ar(recursion: Recursion, ar: list[float], stationary: bool) -> None:
    polynomial = np.zeros(recursion.ar_lags[-1] + 1)
    polynomial[[0, *recursion.ar_lags]] = 1, *(-np.array(ar))
    unit_root = abs(polynomial.sum()) < 1e-12
    if stationary and (unit_root or np.abs(np.roots(polynomial)).max(initial=0) >= 1):
        raise ValueError(
            f"The AR terms, fixed at {ar}, are not stationary. Fix them closer to 0. "
            "Only GAS takes enforce_stationarity=False."
        )
    if unit_root and recursion.unconditional:
        raise ValueError(
            "AR terms that sum to 1 have no unconditional mean to start from. Use "
            "initialization='estimated'."
        )


def _check_regressors(equation: Equation, open_slots: list[int]) -> None:
    layout = equation.layout
    columns = [layout.slots[slot].column for slot in open_slots if layout.slots[slot].column >= 0]
    if not columns:
        return
    # In the recursion, a regressor counts on dates without a count too.
    used = slice(None) if equation.level.drift else equation.used
    x = np.nan_to_num(equation.x[used][:, columns])
    size = np.abs(x).max(axis=0)
    if 0 in open_slots:
        x = x - x.mean(axis=0)
    spread = np.abs(x).max(axis=0)
    x /= np.where(spread > 0, spread, 1)
    rest = np.abs(np.diag(np.linalg.qr(x, mode="r"))) / np.maximum(np.linalg.norm(x, axis=0), 1)
    dependent = (rest < 1e-7) | (rest * spread < 1e-14 * size)
    if dependent.any():
        name = layout.columns[columns[int(np.argmax(dependent))]]
        if name.startswith(("seasonal.", "seasonal(")):
            raise DataError(
                f"The seasonal effects of {equation.target} cannot be told apart: a step of the "
                "season never has a count, or regressors repeat them. Leave seasonal= out, or give "
                "fewer harmonics=. If weekends have no reports, use weekly() on the data, or "
                "RobustSIRD."
            )
        raise DataError(
            f"The regressor {name!r} is collinear with the constant and the regressors before it, "
            f"on the dates where {equation.target} is known, so its effect cannot be told apart. "
            "Drop one of them; a full set of dummies needs one left out."
        )
