from collections.abc import Sequence

import numpy as np

from gassird._core.paths import Paths
from gassird._types import Array

PERSISTENCE: float
SLOPES: dict[str, float]

def by_week(full: Array, factors: Array, steady: Array, pace: Array, stopped: Array) -> Array: ...
def regressors(table: Array, origin: float) -> Array: ...
def after(table: Array, counts: Array, week: int, chance: float, luck: Array | None) -> Array: ...
def advance(
    paths: Sequence[Paths],
    table: Array,
    week: int,
    *,
    coverage: Array,
    chances: Array,
    luck: Array | None,
    origin: float,
    drifts: bool,
    limit: Array | None,
    caps: Array,
    rng: np.random.Generator | None,
    out: Array,
) -> None: ...
