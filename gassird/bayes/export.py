"""Hand draws to ArviZ."""

from typing import Any

import numpy as np

from gassird._types import Array
from gassird.models.base import ScoreDrivenModel

_MAX_POINTWISE = 200_000_000


def to_arviz(model: ScoreDrivenModel, values: Array, fixed: list[str], log_likelihood: bool) -> Any:
    """Return the draws, which are by chain, draw and parameter, in ArviZ's format."""
    try:
        import arviz
    except ImportError:
        raise ImportError('to_arviz needs ArviZ: pip install "gassird[arviz]"') from None
    named = zip(model.param_names, np.moveaxis(values, -1, 0), strict=True)
    groups: Any = {"posterior": {name: v.copy() for name, v in named if name not in fixed}}
    labels: Any = {}
    if log_likelihood:
        known: Any = ~np.isnan([equation.observed for equation in model._equations]).all(axis=0)
        groups["log_likelihood"] = {"counts": _pointwise(model, values, known)}
        labels = {"coords": {"date": model._dates[known].to_numpy()}, "dims": {"counts": ["date"]}}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


def _pointwise(model: ScoreDrivenModel, values: Array, known: Array) -> Array:
    if (cells := values[..., 0].size * known.sum()) > _MAX_POINTWISE:
        raise ValueError(
            f"The log-likelihoods of all draws on all dates are {cells:,} numbers, past the limit "
            f"of {_MAX_POINTWISE:,}. Keep fewer draws with thin=."
        )
    total = np.zeros((values[..., 0].size, known.sum()))
    for equation, own in model._objective.split(values.reshape(len(total), -1)):
        thetas = equation.thetas(own)
        # A rejected proposal repeats the draw before it.
        starts = np.flatnonzero(np.r_[True, (thetas[1:] != thetas[:-1]).any(axis=1)])
        for start, stop in zip(starts, [*starts[1:], len(total)], strict=True):
            total[start:stop] += equation.filter(thetas[start]).terms[known]
    return total.reshape(*values.shape[:2], -1)
