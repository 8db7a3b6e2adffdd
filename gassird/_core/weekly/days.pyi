from gassird._types import Array

LEAST_SPIKE: float

def read(published: Array, deferred: Array, no_report: Array, tails: bool) -> tuple[Array, ...]: ...
