"""Scoring rules and a test of equal accuracy, on arrays. Lower scores are better."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gassird._checks import warn, whole
from gassird._types import Array
from gassird.exceptions import InferenceWarning


class DieboldMariano(NamedTuple):
    """The result of `diebold_mariano`."""

    statistic: float
    pvalue: float
    mean_difference: float
    nobs: int


def _paired(observed: Any, forecasts: Any, name: str) -> tuple[Array, Array]:
    """Return both as floats, with a last axis on `observed` to match that of `forecasts`."""
    y, values = np.asarray(observed, dtype=float), np.asarray(forecasts, dtype=float)
    if (
        not values.ndim
        or not values.shape[-1]
        or (values.ndim > 1 and y.shape != values.shape[:-1])
    ):
        raise ValueError(
            f"{name} needs the shape of observed, {y.shape}, and then one more axis, not "
            f"{values.shape}."
        )
    return y[..., None], values


def _quantile_loss(y: Array, quantiles: Array, levels: Array) -> Array:
    """Twice the mean pinball loss over the levels, which is both the WIS and the CRPS."""
    return 2 * np.mean(((y < quantiles) - levels) * (quantiles - y), axis=-1)


def wis(observed: Any, quantiles: Any, levels: Any) -> Array:
    """Return the weighted interval score of quantile forecasts, as forecast hubs use it.

    The score grows with the width of the intervals, and with the distance by which they miss the
    outcome. Lower is better.

    Parameters
    ----------
    observed : array_like
        The outcomes.
    quantiles : array_like
        For each outcome, its quantiles along the last axis.
    levels : array_like
        Their probabilities: 0.5 and the ends of central intervals.

    Returns
    -------
    ndarray
        A score for each outcome, in its units.

    References
    ----------
    Bracher, J., Ray, E. L., Gneiting, T. and Reich, N. G. (2021). "Evaluating epidemic forecasts in
    an interval format". PLOS Computational Biology 17(2), e1008618.

    Examples
    --------
    The median is 10, the 50% interval runs from 8 to 12, and the outcome is 15.

    >>> import gassird as gs
    >>> gs.evaluation.wis([15], [[8, 10, 12]], [0.25, 0.5, 0.75]).round(2).tolist()
    [4.33]
    """
    y, quantiles = _paired(observed, quantiles, "quantiles")
    levels = np.asarray(levels, dtype=float)
    if levels.shape != quantiles.shape[-1:] or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            f"levels needs a probability between 0 and 1 for each of the {quantiles.shape[-1]} "
            "quantiles."
        )
    ordered = np.sort(levels)
    if not np.allclose(ordered + ordered[::-1], 1):
        raise ValueError("levels must come in pairs around 0.5, such as 0.025, 0.5 and 0.975.")
    return _quantile_loss(y, quantiles, levels)


def crps(observed: Any, paths: Any) -> Array:
    """Return the continuous ranked probability score of the distribution of simulated values.

    It extends the absolute error from a point forecast to a whole distribution. Lower is better.

    Parameters
    ----------
    observed : array_like
        The outcomes.
    paths : array_like
        For each outcome, its simulated values along the last axis.

    Returns
    -------
    ndarray
        A score for each outcome, in its units.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). "Strictly proper scoring rules, prediction, and
    estimation". Journal of the American Statistical Association 102(477), 359-378.

    Examples
    --------
    If every path is 10 and the outcome is 13, the score is the absolute error.

    >>> import gassird as gs
    >>> gs.evaluation.crps([13], [[10, 10, 10, 10]]).tolist()
    [3.0]
    """
    y, paths = _paired(observed, paths, "paths")
    # Unlike E|X - y| - E|X - X'| / 2, this form has no cancellation under heavy tails.
    ordered, size = np.sort(paths, axis=-1), paths.shape[-1]
    return _quantile_loss(y, ordered, (np.arange(size) + 0.5) / size)


def coverage(observed: Any, lower: Any, upper: Any) -> float:
    """Return the share of outcomes inside their intervals, ends included.

    Parameters
    ----------
    observed, lower, upper : array_like
        The outcomes and the intervals' ends. A case with a NaN is left out.

    Returns
    -------
    float

    Examples
    --------
    >>> import gassird as gs
    >>> gs.evaluation.coverage([3, 7, 12, 5], lower=[2, 2, 2, 2], upper=[7, 7, 7, 7])
    0.75
    """
    y, low, high = np.broadcast_arrays(*(np.asarray(v, float) for v in (observed, lower, upper)))
    if (low > high).any():
        raise ValueError("lower exceeds upper. The order is observed, lower, upper.")
    known = ~(np.isnan(y) | np.isnan(low) | np.isnan(high))
    return float(((low <= y) & (y <= high))[known].mean()) if known.any() else np.nan


def pit(observed: Any, paths: Any) -> tuple[Array, Array]:
    """Return the probability integral transform (PIT): where each outcome lies in its forecast.

    Several paths may equal a count, so its PIT is a range rather than one number.

    Parameters
    ----------
    observed, paths : array_like
        As for `crps`.

    Returns
    -------
    lower, upper : ndarray
        The shares of paths below each outcome, and at or below it. If the forecasts are
        calibrated, a uniform draw between the two is uniform from 0 to 1.

    References
    ----------
    Czado, C., Gneiting, T. and Held, L. (2009). "Predictive model assessment for count data".
    Biometrics 65(4), 1254-1261.

    Examples
    --------
    >>> import gassird as gs
    >>> lower, upper = gs.evaluation.pit([2], [[1, 2, 2, 5]])
    >>> lower.tolist(), upper.tolist()
    ([0.25], [0.75])
    """
    y, paths = _paired(observed, paths, "paths")
    missing = np.isnan(y[..., 0]) | np.isnan(paths).any(axis=-1)
    lower, upper = (paths < y).mean(axis=-1), (paths <= y).mean(axis=-1)
    return np.where(missing, np.nan, lower), np.where(missing, np.nan, upper)


def pit_histogram(lower: Any, upper: Any, *, bins: int = 10) -> Array:
    """Return the histogram of `pit`, with each outcome spread evenly over its range.

    Parameters
    ----------
    lower, upper : array_like
        What `pit` returned. NaN is left out.
    bins : int, default 10
        The number of equal bins from 0 to 1.

    Returns
    -------
    ndarray
        Shares that sum to 1. They are equal for calibrated forecasts, and U-shaped for ones that
        are too narrow.

    References
    ----------
    Czado, C., Gneiting, T. and Held, L. (2009). "Predictive model assessment for count data".
    Biometrics 65(4), 1254-1261.

    Examples
    --------
    >>> import gassird as gs
    >>> gs.evaluation.pit_histogram([0.0, 0.5], [0.5, 0.75], bins=4).tolist()
    [0.25, 0.25, 0.5, 0.0]
    """
    bins = whole(bins, "bins", 1, 1000)
    low, high = (np.ravel(v).astype(float) for v in np.broadcast_arrays(lower, upper))
    known = ~np.isnan(low + high)
    low, high = low[known], high[known]
    if ((low < 0) | (low > high) | (high > 1)).any():
        raise ValueError("lower and upper must be probabilities, in that order.")
    if not len(low):
        return np.full(bins, np.nan)
    width = np.maximum(high - low, 1e-300)
    below = [np.clip((edge - low) / width, 0, 1).mean() for edge in np.arange(1, bins) / bins]
    return np.diff([0, *below, 1])


def diebold_mariano(loss: Any, benchmark: Any, *, horizon: int = 1) -> DieboldMariano:
    """Test whether two series of forecasts are equally accurate.

    The variance allows for autocorrelation up to lag `horizon` - 1, with Bartlett's weights if it
    is not positive without them. The statistic has the small-sample correction of Harvey,
    Leybourne and Newbold, and the two-sided p-value comes from Student's t.

    Parameters
    ----------
    loss, benchmark : array_like
        The losses at consecutive origins, such as squared errors. NaN keeps its place in time.
    horizon : int, default 1
        How many origins ahead the forecasts look.

    Returns
    -------
    named tuple
        statistic, pvalue, mean_difference and nobs. A negative statistic favours the forecasts
        behind `loss`. The statistic and the p-value are NaN, with a warning, unless there are more
        than twice `horizon` origins.

    References
    ----------
    Diebold, F. X. and Mariano, R. S. (1995). "Comparing predictive accuracy". Journal of Business
    and Economic Statistics 13(3), 253-263.

    Examples
    --------
    >>> import gassird as gs
    >>> test = gs.evaluation.diebold_mariano([1, 2, 1, 3, 2, 1], [3, 4, 2, 3, 5, 4])
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (-3.84, 0.012)
    """
    horizon = whole(horizon, "horizon")
    first, second = np.asarray(loss, dtype=float), np.asarray(benchmark, dtype=float)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(
            f"loss and benchmark must be two series of one length, not {first.shape} and "
            f"{second.shape}."
        )
    if np.isinf(first).any() or np.isinf(second).any():
        raise ValueError("A loss is infinite. Use NaN for the origins to leave out.")
    gaps = first - second
    n = int(np.count_nonzero(~np.isnan(gaps)))
    mean = float(np.nanmean(gaps)) if n else np.nan
    if n <= 2 * horizon:
        warn(
            "Some Diebold-Mariano tests are NaN, because they need more origins. A test of "
            "forecasts that look h origins ahead needs over 2h of them. Start earlier, or "
            "test shorter horizons.",
            InferenceWarning,
        )
        return DieboldMariano(np.nan, np.nan, mean, n)
    centred = np.nan_to_num(gaps - mean)
    if not centred.any():
        return DieboldMariano(np.sign(mean) * np.inf if mean else 0.0, float(not mean), mean, n)
    lags = np.arange(1, horizon)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    total = centred @ centred + 2 * products.sum()
    if total <= 0:
        total = centred @ centred + 2 * products @ (1 - lags / horizon)
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = float(mean * n * np.sqrt(correction / total))
    return DieboldMariano(statistic, float(2 * special.stdtr(n - 1, -abs(statistic))), mean, n)
