"""A panel's estimates with their uncertainty, and the likelihood of a block of its series."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gassird._core.panel import Batch
from gassird._types import Array
from gassird.models.panel.form import Form
from gassird.models.panel.sample import Sample

_ROUNDING = 2e-16  # of a log-likelihood, relative to the size of its terms
_EXACT = 1e-7  # A rounding error below this does not matter.


@dataclass(frozen=True, eq=False)
class Estimates:
    """A fit, in the coordinates of its `Form`. Arrays with a first axis of series come last."""

    shared: Array
    spread: Array  # the standard deviation of each effect
    correction: Array  # the gradient that Laplace's method adds, for each effect that is estimated
    information: Array  # of the shared parameters
    converged: bool
    iterations: int
    effects: Array
    covariance: Array  # of each series' effects
    loglike: Array  # without the terms that depend on no parameter
    evidence: Array  # that, with the effects integrated out

    def state(self) -> dict[str, Any]:
        """Return plain data."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def points(self, form: Form) -> Array:
        """Return each series' coordinates."""
        return points_of(form, self.shared, self.effects)

    def take(self, rows: Any) -> Self:
        """Return the fit of some series."""
        return replace(self, **{name: getattr(self, name)[rows] for name in BY_SERIES})

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Return the fit of all series, from fits that have the same shared parameters."""
        own: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in BY_SERIES}
        return replace(parts[0], **own)


BY_SERIES = ("effects", "covariance", "loglike", "evidence")


def points_of(form: Form, shared: Array, effects: Array) -> Array:
    """Return each series' coordinates: the shared ones plus its effects."""
    points = np.tile(shared, (len(effects), 1))
    points[:, form.own] += effects
    return points


@dataclass(frozen=True, eq=False)
class Part:
    """A block of series under one form. It can be sent to another machine."""

    form: Form
    sample: Sample
    common: Array | None

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.form, self.sample, self.common)

    @property
    def batch(self) -> Batch:
        """The compiled form."""
        # Columns that differ between series are large, so they are made again each time.
        return self._batch if not self.sample.exog else self.form.batch(self.sample, self.common)

    @cached_property
    def _batch(self) -> Batch:
        return self.form.batch(self.sample, self.common)

    def loglike(self, points: Array) -> Array:
        """Return each series' log-likelihood; -inf for a row of NaN."""
        return self.batch.loglike(self.form.thetas(points))

    @cached_property
    def rounding(self) -> Array:
        """Return the rounding error of each log-likelihood, whose terms cancel in large counts."""
        y, trials = self.sample.y, self.sample.trials
        sizes = np.nansum(y if trials is None else trials + 0 * y, axis=1)
        return _ROUNDING * sizes * np.log1p(sizes)

    def _centred(self, points: Array) -> tuple[Batch, Array]:
        """Move the levels of large counts into the offset, which gives the same likelihood.

        Otherwise the curvature in the AR terms is a small difference of huge numbers.
        """
        form, layout = self.form, self.form.layout
        own_start = not isinstance(form.options["initialization"], str)
        if self.rounding.max() < _EXACT or layout.response.link.positive or own_start:
            return self.batch, points
        j, points = form.slots.searchsorted(layout.level.const), points.copy()
        sample = replace(self.sample, offset=self.sample.offset + points[:, [j]])
        points[:, j] = 0
        return form.batch(sample, self.common), points

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihoods, their gradients and their curvatures, which are positive."""
        form, (batch, points) = self.form, self._centred(points)
        thetas, jacobian = form.mapped(points)
        values, gradient, metric, bends = batch.derivatives(thetas, form.moving)
        for j in np.flatnonzero(form.moving == thetas.shape[1] - 2):
            # The metric is only rough in the dispersion, so its own curvature is used.
            slope = np.abs(jacobian[:, j]).max(axis=1)
            exact = -bends[:, j] - np.minimum(gradient[:, j], 0) / slope
            ratio = np.clip(exact / (metric[:, j, j] + 1e-300), 0.1, 1e6)
            metric[:, j] *= np.sqrt(np.minimum(ratio, 1))[:, None]  # This keeps it positive.
            metric[:, :, j] *= np.sqrt(np.minimum(ratio, 1))[:, None]
            metric[:, j, j] *= np.maximum(ratio, 1)
        curvature = jacobian.swapaxes(1, 2) @ metric @ jacobian
        gradient = (gradient[:, None] @ jacobian)[:, 0]
        failed = ~np.isfinite(values + gradient.sum(axis=1) + curvature.sum(axis=(1, 2)))
        values[failed], gradient[failed], curvature[failed] = -np.inf, 0, 0
        return values, gradient, curvature


def covariance_root(covariance: Array) -> Array:
    """Return a Cholesky factor for each series. Rounding cannot make it fail."""
    deviation = np.sqrt(np.abs(np.diagonal(covariance, 0, 1, 2)))[:, :, None] + 1e-150
    correlation = covariance / deviation / deviation.swapaxes(1, 2)
    try:
        return deviation * np.linalg.cholesky(correlation + 1e-6 * np.eye(covariance.shape[1]))
    except np.linalg.LinAlgError:
        sizes, directions = np.linalg.eigh(correlation)
        return deviation * directions * np.sqrt(np.clip(sizes, 0, covariance.shape[1]))[:, None]


def drawn_thetas(form: Form, estimates: Estimates, size: int, rng: np.random.Generator) -> Array:
    """Return thetas by series and draw, from the effects' posterior, in mirrored pairs."""
    count, own = estimates.effects.shape
    normal = rng.standard_normal((count, own, size))
    normal[..., 1::2] = -normal[..., :-1:2]
    points = np.repeat(estimates.points(form)[:, None], size, axis=1)
    points[..., form.own] += (covariance_root(estimates.covariance) @ normal).swapaxes(1, 2)
    return form.thetas(points.reshape(count * size, -1)).reshape(count, size, -1)
