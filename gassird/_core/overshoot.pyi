from gassird._types import Array

def scan(
    counts: Array,
    means: Array,
    scores: Array,
    levels: Array,
    trials: Array | None,
    *,
    gain: float,
    constant: float,
    decay: float,
    factor: float,
    earlier: Array,
    by_slope: bool,
) -> list[tuple[int, float]]: ...
