"""Checks of arguments, and the one way to warn, shared by the whole package."""

import operator
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from types import FrameType
from typing import Any

import numpy as np

MAX_COUNT = 1e15  # Beyond this a float cannot hold every whole number.
_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def whole(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int, or refuse it."""
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}.") from None
    if number < low:
        raise ValueError(f"{name} must be at least {low}, not {number}.")
    if high is not None and number > high:
        raise ValueError(f"{name} is {number:,}, past the limit of {high:,}. Ask for less.")
    return number


def check_jobs(n_jobs: Any) -> int | None:
    """Return a number of workers that joblib takes."""
    if n_jobs is not None and whole(n_jobs, "n_jobs", -1000, 10_000) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for one on each core.")
    return None if n_jobs is None else int(n_jobs)


def fraction(value: Any, name: str) -> float:
    """Return `value` as a float strictly between 0 and 1, or refuse it."""
    try:
        if 0 < value < 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or refuse it."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def some_of(values: Any, name: str, choices: Collection[str]) -> list[str]:
    """Return one of `choices`, or several of them, as a list, or refuse them."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [one_of(value, name, choices) for value in (values if several else [values])]


def refit_options(refit: bool, fit_kwargs: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the options of a new fit, or refuse them if there is to be none."""
    if fit_kwargs and not refit:
        raise ValueError("fit_kwargs needs refit=True.")
    return dict(fit_kwargs or {})


def generator(rng: Any) -> np.random.Generator:
    """Return a NumPy generator for a seed, a generator or a RandomState."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**32, size=4, dtype=np.uint64)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None


def streams(rng: Any, count: int) -> list[np.random.Generator]:
    """Return independent generators that depend on the state of `rng` alone."""
    return np.random.default_rng(generator(rng).integers(2**63, size=4)).spawn(count)
