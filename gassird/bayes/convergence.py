"""R-hat and effective sample sizes, and what to say when they fall short."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.exceptions import ConvergenceWarning
from gassird.models.doubts import Doubt

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
_MAX_RHAT = 1.01
_MIN_ESS = 400


def measure(draws: Array) -> tuple[float, float, float]:
    """Return R-hat, and the bulk and the tail ESS, of one parameter's draws by chain."""
    from arviz_stats.base import array_stats

    if draws.min() == draws.max():
        return np.inf, 1.0, 1.0
    draws = np.ascontiguousarray(draws)
    # One chain can still be compared with itself.
    halves = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        rhat = float(array_stats.rhat(halves))
        bulk = float(array_stats.ess(draws, method="bulk"))
        tail = float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    return np.inf if np.isnan(rhat) else rhat, bulk, tail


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
