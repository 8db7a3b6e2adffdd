from collections.abc import Sequence

from gassird._types import Array

SCALINGS: tuple[str, ...]

class Kernel:
    noise: float
    def __init__(
        self,
        y: Array,
        offset: Array,
        x: Array,
        weight: Array,
        *,
        ar_lags: Sequence[int],
        score_lags: Sequence[int],
        scaling: str,
        dispersed: bool,
        inflated: bool,
        first_is_init: bool,
        k_recursion: int,
        k_level: int,
        x_mean: Array,
    ) -> None: ...
    def loglike(self, theta: Array) -> float: ...
    def filter(self, theta: Array) -> tuple[Array, Array, Array, Array]: ...
    def lyapunov(self, theta: Array) -> float: ...
