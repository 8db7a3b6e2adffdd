"""Independent draws of a fixed rate, whose likelihood has the shape of a gamma density."""

from typing import Any

import numpy as np
from scipy import stats

from gassird._types import Array


def rate_draws(events: float, exposure: float, prior: Any, size: int, rng: Any) -> Array:
    """Draw from the gamma posterior, or under a `prior` by inverting a quadrature."""
    if prior is None:
        return rng.gamma(events + 1, 1 / exposure, size)
    likelihood = stats.gamma(events + 1, scale=1 / exposure)
    tails = np.geomspace(1e-12, 0.5, 200)
    edges = np.concatenate([d.ppf(np.r_[tails, 1 - tails]) for d in (likelihood, prior)])
    edges = np.unique(edges[np.isfinite(edges)].clip(0))
    edges = np.union1d(edges, np.linspace(edges[0], edges[-1], 1000))
    for _ in range(3):
        middle = 0.5 * (edges[1:] + edges[:-1])
        with np.errstate(divide="ignore"):
            mass = likelihood.logpdf(middle) + prior.logpdf(middle) + np.log(np.diff(edges))
        if not np.isfinite(mass.max()):
            raise ValueError(
                "The prior of a rate gives no weight to values above 0. Choose another."
            )
        cells, total = edges, np.r_[0, np.cumsum(np.exp(mass - mass.max()))]
        # Zoom in on the cells that hold the mass.
        first, last = np.flatnonzero(mass > mass.max() - 30)[[0, -1]]
        edges = edges[max(first - 1, 0) : last + 3]
        edges = np.union1d(edges, np.linspace(edges[0], edges[-1], 10_000))
    return np.interp(rng.random(size) * total[-1], total, cells)
