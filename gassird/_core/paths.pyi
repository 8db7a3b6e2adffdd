import numpy as np

from gassird._core.kernel import Kernel
from gassird._types import Array

class Paths:
    thetas: Array
    dispersions: Array
    met: Array
    met_any: bool
    states: Array
    def __init__(
        self, kernel: Kernel, thetas: Array, registers: Array | None = None, clock: int = 0
    ) -> None: ...
    def repeated(self, rows: Array, thetas: Array) -> Paths: ...
    def advance(
        self,
        offset: Array,
        x: Array,
        *,
        observed: Array | None = None,
        rng: np.random.Generator | None = None,
        cap: Array | None = None,
        limit: Array | None = None,
        out: Array | None = None,
    ) -> None: ...
