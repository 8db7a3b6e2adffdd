from collections.abc import Sequence
from typing import Any

from gassird._types import Array

class Program:
    def __init__(
        self,
        functions: Any,
        rule: tuple[int, int, bool, bool],
        stages: Sequence[Sequence[tuple[Any, ...]]],
        signals: Sequence[tuple[int, int, int]],
        *,
        k: int,
        columns: int,
        registers: int,
        level: tuple[int, int],
        level_depth: int,
        predictor: tuple[int, int],
        reported: tuple[int, int],
        log_dispersion: tuple[int, int],
        dispersion_score: tuple[int, int],
        domain: Sequence[tuple[float, float]],
        reacts: bool,
        shortcuts: dict[str, int] | None,
    ) -> None: ...

class Kernel:
    noise: float
    program: Program
    def __init__(
        self, program: Program, y: Array, offset: Array, x: Array, weight: Array
    ) -> None: ...
    def loglike(self, theta: Array) -> float: ...
    def filter(self, theta: Array, watched: Sequence[int] = ()) -> Array: ...
    def lyapunov(self, theta: Array) -> float: ...
