from collections.abc import Sequence

from gassird._core.kernel import Kernel
from gassird._types import Array

class Chart:
    kernel: Kernel
    size: int
    low: Array
    high: Array
    def __init__(
        self,
        kernel: Kernel,
        base: Array,
        free: Sequence[int],
        table: Array,
        recursions: Sequence[tuple[int, Sequence[int], int, int, Array, int, bool]],
        *,
        smooth: bool,
        shares: Sequence[tuple[int, int]] = (),
    ) -> None: ...
    def thetas(self, points: Array) -> Array: ...
    def points(self, thetas: Array) -> Array: ...
    def on_bound(self, theta: Array) -> list[bool]: ...
    def admits(self, theta: Array) -> bool: ...
    def objective(self, theta: Array) -> float: ...
    def derivatives(self, theta: Array, *, by_date: bool = False) -> dict[str, Array]: ...
