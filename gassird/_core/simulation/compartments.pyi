from collections.abc import Mapping

import numpy as np

from gassird._core.paths import Paths
from gassird._types import Array

ROUNDING: float

def advance(
    flows: Mapping[str, tuple[Paths, Array, Array, Array]],
    reported: Array,
    *,
    active: float,
    susceptible: float,
    population: float,
    recovery_rate: float,
    rng: np.random.Generator | None,
) -> Array: ...
