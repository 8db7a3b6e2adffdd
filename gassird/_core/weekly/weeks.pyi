from typing import Any

MAX_SURPRISE: float

def by_week(days: Any, first: int, first_form: bool) -> tuple[Any, ...]: ...
