"""Standard errors of the shared parameters that allow for dependence between the series."""

import numpy as np

from gassird._types import Array
from gassird.models.panel.estimates import Estimates, Part
from gassird.models.panel.fitted import Fitted
from gassird.models.panel.form import LOADING
from gassird.models.panel.sample import each


def _scores(part: Part, estimates: Estimates) -> tuple[Array, Array]:
    """Return the scores' sums by date, and the sum of their outer products, net of the effects."""
    form, points = part.form, estimates.points(part.form)
    thetas, jacobian = form.mapped(points)
    scores = np.zeros((*part.sample.y.shape, len(form.moving)))
    part.batch.derivatives(thetas, form.moving, scores)
    follow = estimates.covariance @ part.derivatives(points)[2][:, form.own]
    scores = scores @ (jacobian - jacobian[..., form.own] @ follow)
    flat = scores.reshape(-1, scores.shape[-1])
    return scores.sum(axis=0), flat.T @ flat


def clustered(fitted: Fitted) -> Array:
    """Return the covariance of the shared coordinates.

    The information holds what independent series would give. To it comes the covariance between
    the scores of different series on the same and on nearby dates, with Bartlett's weights. It
    is NaN if rounding has left the information without an inverse.
    """
    (form, estimates, *_), sample = fitted.members[0], fitted.sample
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(estimates.information))
    except np.linalg.LinAlgError:
        return np.full_like(estimates.information, np.nan)
    jobs = ((Part(form, sample.take(r), fitted.offset), estimates.take(r)) for r in sample.blocks())
    parts = each(_scores, jobs, fitted.n_jobs)
    by_date, own = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    by_date = by_date - by_date.mean(axis=0)
    between, lags = by_date.T @ by_date - own, int(4 * (len(by_date) / 100) ** (2 / 9))
    for lag in range(1, min(lags + 1, len(by_date))):
        product = by_date[lag:].T @ by_date[:-lag]
        between += (1 - lag / (lags + 1)) * (product + product.T)
    # Few dates measure that covariance poorly, so it may only widen the errors.
    sizes, directions = np.linalg.eigh(inverse @ between @ inverse.T)
    root = inverse.T @ directions * np.sqrt(1 + np.maximum(sizes, 0))
    return root @ root.T + _of_common(fitted)


def _of_common(fitted: Fitted) -> Array | float:
    """An effect that all series share is known no better than the common level shows it."""
    if fitted.common is None:
        return 0.0
    form, exog = fitted.members[0].form, fitted.sample.exog
    names = [form.layout.names[slot] for slot in form.layout.coefficients]
    names = [name for name in names if name != LOADING]
    shared = np.array([name not in exog or len(exog[name]) == 1 for name in names], bool)
    places = np.array([form.names.index(name) for name in names], int)[shared]
    back = np.zeros((len(form.names), len(places)))
    back[places] = np.linalg.inv(form.mixing[np.ix_(places, places)])
    return back @ fitted.common.x_covariance[np.ix_(shared, shared)] @ back.T
