"""The covariance of the estimates, kept as a square root so that huge regressors lose no digits."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from gassird._checks import whole
from gassird._core.linalg import clear_inverse_root
from gassird._types import Array
from gassird.estimation.coordinates import Coordinates
from gassird.estimation.search import exposure

_KINDS = {
    "hessian": "hessian",
    "nonrobust": "hessian",
    "oim": "hessian",
    "approx": "hessian",
    "opg": "opg",
    "sandwich": "robust",
    "robust": "robust",
    "hc0": "robust",
    "hac": "HAC",
}
DESCRIPTIONS = {
    "hessian": "the inverse of the Hessian",
    "opg": "the outer product of the gradients",
    "robust": "the sandwich, which allows for a wrong variance",
    "HAC": "the sandwich with Bartlett weights over {maxlags} lags (HAC)",
}


class Covariance(NamedTuple):
    """The covariance is root @ root.T. The lists hold parameters' names."""

    root: Array
    on_bound: list[str]
    flat: list[str]  # the likelihood does not curve down in these

    @property
    def errors(self) -> Array:
        """The standard errors, in a new array."""
        return np.hypot.reduce(self.root, axis=1, initial=0.0)


def options(
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    nobs: int,
    window: Callable[[], int] = lambda: 1,
) -> tuple[str, dict]:
    """Return the covariance's own name and its complete settings.

    `window` gives the number of steps that each count is an average of.
    """
    if str(cov_type).lower() not in _KINDS:
        raise ValueError(f"cov_type must be 'hessian', 'opg', 'robust' or 'HAC', not {cov_type!r}.")
    kind, settings = _KINDS[cov_type.lower()], dict(cov_kwds or {})
    if unknown := set(settings) - ({"maxlags"} if kind == "HAC" else set()):
        raise ValueError(
            f"cov_kwds has {unknown.pop()!r}. Only cov_type='HAC' takes an option, which is "
            "'maxlags'."
        )
    if kind == "HAC":
        lags = settings.get("maxlags")
        if lags is None:
            # Newey and West's rule. Bartlett's weights need several windows to take in one.
            lags = max(int(4 * (nobs / 100) ** (2 / 9)), min(3 * (window() - 1), nobs // 3))
        settings["maxlags"] = whole(lags, "maxlags", 0, max(nobs, 2))
    return kind, settings


def inverse_root(information: Array, fallback: Array | None = None) -> tuple[Array, Array]:
    """Return a root of the inverse, and which coordinates needed a repair.

    Where the matrix is not positive definite, a direction takes the size of its curvature, or
    failing that a tiny one, relative to the diagonal of `fallback`.
    """
    diagonal = np.abs(np.diag(information))
    if fallback is not None:
        diagonal = np.maximum(diagonal, 1e-8 * np.diag(fallback))
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-200))
    scale[diagonal < 1e-200] = 1
    values, vectors = np.linalg.eigh(scale[:, None] * information * scale)
    bad = values < 1e-12
    root = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))
    return root, (vectors[:, bad] ** 2).sum(axis=1) > 0.1


class _Block(NamedTuple):
    jacobian: Array  # of the parameters in the coordinates
    information: Array
    metric: Array
    scores: Array | None
    held: list[bool]


def _block(space: Coordinates, theta: Array, by_date: bool) -> _Block:
    equation, inner = space.equation, space.inner(theta)
    found = space.chart(smooth=False).derivatives(inner, by_date=by_date)
    jacobian = space.outer_slopes(inner, found["jacobian"]).take(equation.slots, axis=0)
    held, information = space.chart().on_bound(inner), -found["hessian"]
    # The search stops a score term at exactly 0 where negative ones have no maximum.
    stopped = {i: 0.0 for i in equation.layout.gains if inner[i] == 0 and i in space.free}
    if stopped or any(held) or space.idle:
        # All that is known of AR terms without an effect is their range, so their error is 1.
        idle = np.isin(space.free, equation.idle_ar({**space.fixed, **stopped}))
        held = (idle | np.isin(space.free, list(stopped)) | np.array(held, bool)).tolist()
        information += np.diag(idle)
    if equation.as_rate and space.free:
        # With no event at all, the error is that of one.
        held = [bool(information[0, 0] < 1e-100)]
        jacobian = jacobian * (1 / exposure(space) if held[0] else np.exp(theta[0]))
        information += held[0]
    scores = (found["scores"] * equation.weights[:, None])[equation.skip :] if by_date else None
    return _Block(jacobian, information, found["metric"], scores, held)


def _names(spaces: Sequence[Coordinates], chosen: Array) -> list[str]:
    """Name the parameters that some of the coordinates stand for."""
    names = []
    for space in spaces:
        own = dict(zip(space.equation.slots, space.equation.param_names, strict=True))
        own = {r.init: own.get(r.const, "") for r in space.equation.layout.recursions} | own
        names += [own[slot] for slot in space.free]
    return list(compress(names, chosen))


def estimate(
    spaces: Sequence[Coordinates], thetas: Sequence[Array], kind: str, maxlags: int = 0
) -> Covariance:
    """Return the covariance of all parameters. Fixed ones have none.

    A parameter on a bound is held there for the others' errors, and they for its own.
    """
    blocks = [_block(*pair, kind != "hessian") for pair in zip(spaces, thetas, strict=True)]
    jacobians, informations, metrics, by_date, flags = zip(*blocks, strict=True)
    jacobian, information, metric = map(_diagonal, (jacobians, informations, metrics))
    held = [*chain(*flags)]
    if not held:
        return Covariance(jacobian, [], [])
    if kind == "hessian" and not any(held):
        root = clear_inverse_root(information, metric)
        if root is not None:
            return Covariance(jacobian.dot(root), [], [])
    bound, own = np.array(held), np.abs(information.diagonal())
    if kind != "hessian":
        scores = np.hstack(by_date) * ~bound
    if kind == "opg":
        information = scores.T @ scores + np.diag(_penalty_curvature(spaces, thetas))
    information = information * np.outer(~bound, ~bound) + np.diag(own * bound)
    root, flat = inverse_root(information, metric)
    if kind in ("robust", "HAC"):
        whitened = scores @ root
        middle = whitened.T @ whitened
        for lag in range(1, maxlags + 1):
            cross = whitened[lag:].T @ whitened[:-lag]
            middle += (1 - lag / (maxlags + 1)) * (cross + cross.T)
        extra = own * bound + _penalty_curvature(spaces, thetas) * ~bound
        values, vectors = np.linalg.eigh(middle + root.T @ (extra[:, None] * root))
        root = root @ vectors * np.sqrt(np.maximum(values, 0))
    return Covariance(jacobian @ root, _names(spaces, bound), _names(spaces, flat & ~bound))


def _penalty_curvature(spaces: Sequence[Coordinates], thetas: Sequence[Array]) -> Array:
    """Penalties count as further data, with this much information in each coordinate."""
    parts = []
    for space, theta in zip(spaces, thetas, strict=True):
        on_log = [slot.on_log for slot in space.equation.layout.slots]
        precision = space.precision / np.where(on_log, np.maximum(theta, 1e-100), 1) ** 2
        parts.append(precision[space.free])
    return np.concatenate(parts)


def _diagonal(blocks: Sequence[Array]) -> Array:
    """Put blocks on a diagonal; scipy's block_diag takes longer than a small fit's search."""
    if len(blocks) == 1:
        return blocks[0]
    matrix = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return matrix
