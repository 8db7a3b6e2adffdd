"""R-hat and effective sample sizes, and what to say when they fall short."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from gassird._types import Array
from gassird.exceptions import ConvergenceWarning
from gassird.models.doubts import Doubt

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
_MAX_RHAT = 1.01
_MIN_ESS = 400


def _normal_scores(values: Array, repeats: Array) -> Array:
    """Replace values by the normal quantiles of their mean ranks, and repeat each."""
    _, where = np.unique(values, return_inverse=True)
    counts = np.bincount(where, repeats)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.repeat(special.ndtri((ranks - 3 / 8) / (counts.sum() + 1 / 4))[where], repeats)


def measure(draws: Array) -> tuple[float, float, float]:
    """Return R-hat, and the bulk and the tail ESS, of one parameter's draws by chain.

    These are arviz-stats' rank-normalised ones. Ranking each run of rejections once, here, saves
    most of their cost.
    """
    from arviz_stats.base import array_stats

    if draws.min() == draws.max():
        return np.inf, 1.0, 1.0
    draws, half = np.ascontiguousarray(draws), draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    flat = halves.ravel()
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
    values, repeats = flat[starts], np.diff(starts, append=len(flat))
    scores, folded = (
        _normal_scores(v, repeats).reshape(halves.shape)
        for v in (values, np.abs(values - np.median(flat)))
    )
    with np.errstate(all="ignore"):
        rhat = np.max([array_stats.rhat(z, method="identity") for z in (scores, folded)])
        bulk = float(array_stats.ess(scores, method="identity"))
        tail = float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    return np.inf if np.isnan(rhat) else float(rhat), bulk, tail


def doubts(checks: pd.DataFrame, thin: int) -> Iterator[Doubt]:
    """Say what to change, given the free parameters' rhat, ess and ess_tail."""
    rhat, ess = checks["rhat"], checks[["ess", "ess_tail"]].min(axis=1)
    faults = []
    if rhat.max() >= _MAX_RHAT:
        faults.append(f"R-hat is {rhat.max():.3f} for {rhat.idxmax()}, not below {_MAX_RHAT}")
    if not ess.min() >= _MIN_ESS:
        faults.append(
            f"the effective sample size is {ess.min():.0f} for {ess.idxmin()}, under {_MIN_ESS}"
        )
    if faults:
        yield (
            f"The chains have not converged: {', and '.join(faults)}. Raise draws and warmup, or "
            f"set thin={5 * thin}. If that does not help, the data hardly determine this "
            "parameter: give it a prior, or choose a smaller model.",
            ConvergenceWarning,
        )
