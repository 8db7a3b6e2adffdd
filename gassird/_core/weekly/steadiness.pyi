from gassird._types import Array

SURVIVAL: float
FALLING: float

def steady_growth(full: Array) -> tuple[Array, Array]: ...
