from collections.abc import Sequence

from gassird._types import Array

def at_ranks(values: Array, ranks: Sequence[int] | Array) -> Array: ...
