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
    record: float,
    by_slope: bool,
) -> list[tuple[int, float]]: ...
