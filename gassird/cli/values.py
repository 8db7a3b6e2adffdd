"""The values that flags take, read from text."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any


def whole(low: int) -> Callable[[str], int]:
    """Take a whole number of `low` or more."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"-?\d{1,30}", text) or int(text) < low:
            raise ArgumentTypeError(f"needs a whole number of {low} or more, not {text!r}")
        return int(text)

    return convert


def number(text: str) -> float:
    """Read a number, which may be a fraction such as 1/7."""
    try:
        top, slash, bottom = text.partition("/")
        if math.isfinite(value := float(top) / float(bottom if slash else 1)):
            return value
    except (ValueError, ZeroDivisionError):
        pass
    raise ArgumentTypeError(f"needs a number such as 1000, 0.25 or 1/7, not {text!r}")


def people(text: str) -> float:
    """Read a number of people, which may have commas between thousands."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return float(text.replace(",", ""))
    if re.fullmatch(r"\d{1,3}(\.\d{3})+", text):
        raise ArgumentTypeError(f"needs a number without points between thousands, not {text!r}")
    value = number(text)
    return int(value) if value.is_integer() else value


def population(text: str) -> float | str:
    """Read a number of people, or "none"."""
    return "none" if text.lower() == "none" else people(text)


def order(text: str) -> tuple[int, int]:
    """Read the numbers of AR lags and score lags."""
    if not (match := re.fullmatch(r"(\d{1,6}), ?(\d{1,6})", text)):
        raise ArgumentTypeError(f"needs two whole numbers such as 1,1, not {text!r}")
    return int(match[1]), int(match[2])


def period(text: str) -> float:
    """Read the length of a season."""
    if (value := number(text)) < 2:
        raise ArgumentTypeError(f"needs a period of 2 or more, not {text!r}")
    return int(value) if value.is_integer() else value


def harmonics(text: str) -> int | None:
    """Read a number of waves, or "all"."""
    return None if text.lower() == "all" else whole(1)(text)


def each(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """Take one value, or a list of them between commas."""

    def split(text: str) -> Any:
        values = [convert(part.strip()) for part in text.split(",")]
        return values if len(values) > 1 else values[0]

    return split


def levels(text: str) -> list[float]:
    """Read a probability, or several between commas."""
    values = [number(part) for part in text.split(",")]
    if not all(0 < value < 1 for value in values):
        raise ArgumentTypeError(f"needs probabilities between 0 and 1, not {text!r}")
    return values


def model_id(text: str) -> str:
    """Read a hub's name for a model, which becomes part of a file's name."""
    if not re.fullmatch(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+", text):
        raise ArgumentTypeError(f"needs two names joined by a hyphen, as team-model, not {text!r}")
    return text


def path(text: str) -> str:
    """Read a path, in which ~ is the home folder."""
    if not text:
        raise ArgumentTypeError("needs a path")
    return os.path.expanduser(text)


def family(text: str) -> str:
    """Read the name of a family."""
    from gassird.families.registry import FAMILIES  # slow, so only when the flag is given

    if text.lower() not in FAMILIES:
        raise ArgumentTypeError(f"invalid choice: {text!r} (choose from {', '.join(FAMILIES)})")
    return text.lower()
