from collections.abc import Sequence

from gassird._core.transforms import Chart
from gassird._types import Array

OUTCOMES: tuple[str, ...]

class Climber:
    width: int
    def __init__(self, chart: Chart) -> None: ...
    def climb(
        self, starts: Array, maxiter: int, peaks: Sequence[Array] = ()
    ) -> list[tuple[Array, float, str, int]]: ...
