"""Estimate a panel's shared parameters, each series' effects, and how far the series differ.

The effects are spread around 0, some with heavy tails. They are integrated out by
Laplace's method. One Newton step moves everything at once: each series' own system is solved
first, which leaves a small one for the shared parameters.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from gassird._types import Array
from gassird.exceptions import DataError
from gassird.models.panel.estimates import BY_SERIES, Estimates, Part, covariance_root, points_of
from gassird.models.panel.form import EFFECTS, Form
from gassird.models.panel.sample import Sample, each

# These effects follow Student's t, with these degrees of freedom, so that an odd series keeps its
# own. Seasons are strong in some series and absent in others.
_DF = {"season": 2, "level": 4, "dispersion": 4}
_PROBE = 0.3  # standard deviations, over which the curvature's change is measured
_PROBED = 12_000, 100  # so many counts, and at least so many series
_SETTLED = 0.1  # A series whose last step gained less has reached its peak.
_SETTLING = 8  # rounds of the seasons' spreads after each step
# The correction is measured at every second step. It is averaged and then held, or it could cycle.
_RENEWAL = 1, 1, 1, 0.5, 0.5, 0.3, 0.3
_CLIP = 20  # the most that one series adds to the correction
_BLUR = 3e-4  # the rounding error of a gain that the derivatives promise, over that of a true one
_DUE = 0.1  # the least part of the gain that its slope promises, which a small step must bring
_WIDEST = 5.0  # spread
_MOST_CELLS = 100_000_000  # series times the square of the parameters
_LONGEST_SHARED, _LONGEST_OWN = 1.0, 2.0  # steps, in any coordinate


class _Search:
    """The state of a fit. Unless `free`, the shared parameters and the spreads stay as they are."""

    def __init__(
        self,
        form: Form,
        sample: Sample,
        common: Array | None,
        start: Estimates | None,
        free: bool,
        n_jobs: int | None,
    ) -> None:
        self.form, self.free, self.n_jobs, self.own = form, free, n_jobs, form.own
        self.common = common
        self._split(sample)
        self.nobs = sum(int((~np.isnan(part.sample.y)).sum()) for part in self.parts)
        kinds = [form.coordinates[j].kind for j in self.own]
        self.seasonal = np.array([kind == "season" for kind in kinds], bool)
        self.dispersed = np.array([kind == "dispersion" for kind in kinds], bool)
        self.usual = np.array([EFFECTS[kind] for kind in kinds])
        groups = [form.coordinates[j].group for j in self.own]
        self.together = np.equal.outer(groups, groups).reshape(len(groups), len(groups))
        self.centre, deviation = np.array([c[2:4] for c in form.coordinates]).T
        self.firmness = deviation**-2.0
        rough = np.concatenate([form.starts(part.sample, common) for part in self.parts])
        if start is None:
            self.shared, self.correction = self.centre.copy(), np.zeros(len(self.centre))
            self.shared[self.own] = rough[:, self.own].mean(axis=0)
            self.spread = np.maximum(rough[:, self.own].std(axis=0), self.usual)
        else:
            self.shared, self.spread, self.correction = start.shared, start.spread, start.correction
        if "level" not in kinds:
            for j in np.flatnonzero([c.kind == "start" for c in form.coordinates]):
                rough[:, j] += rough[:, 0] - self.shared[0]
                if start is None:
                    self.shared[j] = rough[:, j].mean()
                    self.spread[self.own == j] = max(rough[:, j].std(), EFFECTS["start"])
        measured = np.isin(kinds, ["level", "start", "dispersion"])
        self.effects = (rough - self.shared)[:, self.own] * measured
        # By series and entry of _DF, what multiplies the precision of those effects
        self.tails = np.ones((len(sample.y), len(_DF)))
        self.heavy = np.array([[kind == name for kind in kinds] for name in _DF], float)
        self.df = np.array(list(_DF.values()))
        if free:
            self.probed = sample.some(*_PROBED)
            self.probes = Part(form, sample.take(self.probed), common)
            self.signs = _signs(self.probes.sample.y, len(self.own))
        self.tails = (self.df + self.heavy.sum(axis=1)) / (
            self.df + (self.effects / self.spread) ** 2 @ self.heavy.T
        )
        self.tails = np.minimum(self.tails, 1)
        self._make_finite()

    def _part(self, rows: Array) -> "_Search":
        """Return the search for some series' effects alone."""
        part = copy(self)
        part.free, part.effects, part.tails = False, self.effects[rows], self.tails[rows]
        part._split(self.sample.take(rows))
        return part

    def _split(self, sample: Sample) -> None:
        self.sample, self.rows = sample, sample.blocks()
        self.parts = [Part(self.form, sample.take(rows), self.common) for rows in self.rows]
        self.rounding = np.concatenate([part.rounding for part in self.parts])

    def _each(self, task: Any, points: Array) -> list[Any]:
        jobs = ((part, points[rows]) for part, rows in zip(self.parts, self.rows, strict=True))
        return each(task, jobs, self.n_jobs)

    def loglike(self, points: Array) -> Array:
        return np.concatenate(self._each(Part.loglike, points))

    def derivatives(self, points: Array) -> list[Array]:
        return [np.concatenate(v) for v in zip(*self._each(Part.derivatives, points), strict=True)]

    def tolerance(self, accuracy: float) -> float:
        """Return the gain below which the search stops. More effects have more to gain."""
        return accuracy * (self.nobs + 500) * max(len(self.own) / 6, 1)

    def _make_finite(self) -> None:
        """Lower the gains until no series' filter overflows."""
        gains = np.isin(self.form.slots, self.form.layout.gains)
        logged = np.array([c.low > -np.inf for c in self.form.coordinates])
        for _ in range(12):
            failed = np.isinf(self.loglike(points_of(self.form, self.shared, self.effects)))
            if not failed.any() or not self.free:
                return
            self.shared = np.where(
                gains, np.where(logged, self.shared - 2, self.shared / 8), self.shared
            )
        raise DataError(
            f"The filter overflows for {self.sample.names[failed].tolist()[0]!r} at every start. "
            "Use update='conjugate' and the log link, or leave that series out."
        )

    @property
    def precision(self) -> Array:
        """Of each series' effects, before its counts are seen."""
        return (1 + (self.tails - 1) @ self.heavy) / self.spread**2

    def _laplace(self, points: Array, gradient: Array, covariance: Array, decided: Array) -> Array:
        """Return the gradient of -log det(curvature) / 2, for each effect that the counts decide.

        It equals the change in the mean gradient when the effects are spread out as their
        posterior is. One direction for each of some series measures that well enough in the sum.
        """
        rows, part = self.probed, self.probes
        probe = np.zeros((len(rows), points.shape[1]))
        probe[:, self.own] = (
            _PROBE * (covariance_root(covariance[rows]) @ self.signs[..., None])[..., 0]
        )
        (high, above, _), (low, below, _) = (
            part.derivatives(points[rows] + s * probe) for s in (1, -1)
        )
        change = (above + below - 2 * gradient[rows]) / (2 * _PROBE**2)
        # The true change is far smaller. A series of huge counts adds only noise beyond it.
        total = np.clip(change, -_CLIP, _CLIP)[np.isfinite(high + low)].sum(axis=0)
        linear = np.isin(self.form.slots, self.form.layout.coefficients)
        return np.where(
            linear, 0, np.clip(total / (self._shares(decided[rows]).sum(0) + 1e-6), -1, 1)
        )

    def _shares(self, decided: Array) -> Array:
        """Return each series' part of the correction. An effect that it cannot tell gets none."""
        shares = np.outer(decided.sum(axis=1), np.ones(len(self.shared)))
        shares[:, self.own] *= decided / (decided + 0.02)
        return shares

    def _pull(self, decided: Array) -> Array:
        """Return what Laplace's method adds to each series' gradient."""
        pull, own = self._shares(decided) * self.correction, self.own[self.dispersed]
        # Near Poisson counts the curvature shrinks as the dispersion does, which limits this term.
        # Without the limit, it drives the dispersions toward 0 and their spread up without end.
        pull[:, own] = np.maximum(pull[:, own], -0.5 * decided[:, self.dispersed])
        return pull

    def _information(self, curvature: Array, follow: Array) -> Array:
        """Return the curvature in the shared parameters, when the effects give way to them."""
        own, cross = self.own, curvature[:, self.own]
        flat = cross.shape[0] * cross.shape[1], cross.shape[2]
        information = curvature.sum(axis=0) - cross.reshape(flat).T @ follow.reshape(flat)
        # With large counts that difference loses every digit in these rows. This product equals it.
        information[own] = np.einsum("so,soj->oj", self.precision, follow)
        information[:, own] = information[own].T
        return (information + information.T) / 2 + np.diag(self.firmness)

    def run(self, tolerance: float, most: int) -> Estimates:
        own, progress, turn = self.own, np.inf, 0
        reach, step = 1.0, np.zeros(len(self.shared))
        while progress >= tolerance and turn < most:
            points, precision = points_of(self.form, self.shared, self.effects), self.precision
            values, gradient, curvature = self.derivatives(points)
            cross = curvature[:, own]
            covariance = np.linalg.inv(cross[:, :, own] + precision[:, None] * np.eye(len(own)))
            follow = covariance @ cross  # how the effects give way when the shared parameters move
            information = self._information(curvature, follow)
            # The share of each effect that its series' counts decide, rather than the panel.
            decided = np.clip(1 - np.diagonal(covariance, 0, 1, 2) * precision, 0, 1)
            held = turn // 2 >= len(_RENEWAL)
            if self.free and len(own) and turn % 2 and not held:
                fresh = self._laplace(points, gradient, covariance, decided)
                self.correction = self.correction + _RENEWAL[turn // 2] * (fresh - self.correction)
            pull = self._pull(decided)
            gradient = gradient + pull
            slope = gradient[:, own] - precision * self.effects
            alone = (covariance @ slope[..., None])[..., 0]
            profiled = gradient - (slope[:, None] @ follow)[:, 0]
            profiled[:, own] = precision * (self.effects + alone)  # the same, with all its digits
            alone /= np.maximum(np.abs(alone).max(axis=1, initial=0) / _LONGEST_OWN, 1)[:, None]
            promise = np.sum(slope * alone) / 2
            if self.free:
                total = profiled.sum(axis=0) - self.firmness * (self.shared - self.centre)
                last, step = step, np.linalg.solve(information, total)
                # The pull changes with each step, so the steps can swing back and forth for ever.
                reach = reach / 2 if held and total @ last < 0 else min(1.2 * reach, 1)
                step *= reach / max(np.abs(step).max() / _LONGEST_SHARED, 1)
                promise += total @ step / 2
            before, start = self.shared, values + np.sum(pull * points, axis=1)
            start -= 0.5 * np.sum(precision * self.effects**2, axis=1)
            # Only the derivatives can tell a gain that is smaller than the rounding error.
            noise = self.rounding.sum()
            slack = 1e-3 * tolerance + noise * (promise < noise)
            # A step across the peak also gains nothing, and must not pass for the search's end.
            due = np.clip(_DUE * total @ step - noise, 0, tolerance) if self.free else 0
            progress = self._move(start, step, alone, follow, profiled, pull, due, slack)
            if progress < noise:
                progress = np.clip(promise - _BLUR * noise, 0, noise)
            progress += self._respread(decided) if turn or not self.free else np.inf
            turn += 1
            stalled = self.free and np.array_equal(before, self.shared) and total @ step > 1
        late = np.flatnonzero(self.climbs > _SETTLED)
        if len(late) and turn < most:
            # The few series that are still far from their peaks go on alone.
            rest = self._part(late).run(min(tolerance, len(late) * _SETTLED), most - turn)
            self.effects[late], covariance[late] = rest.effects, rest.covariance
        values = self.loglike(points_of(self.form, self.shared, self.effects))
        twice = np.linalg.slogdet(covariance)[1] + np.log(precision).sum(axis=1)
        twice -= np.sum(self.precision * self.effects**2, axis=1)
        twice += (np.log(self.tails) - self.tails + 1) @ self.df
        twice -= np.log1p(decided @ self.heavy.T / self.df).sum(axis=1)
        converged = progress < tolerance and not stalled
        fit = self.shared, self.spread, self.correction, information, converged, turn
        return Estimates(*fit, self.effects, covariance, values, values + twice / 2)

    def _move(
        self,
        start: Array,
        step: Array,
        alone: Array,
        follow: Array,
        profiled: Array,
        pull: Array,
        due: float,
        slack: float,
    ) -> float:
        """Take a share of a Newton step, and return the gain.

        The share is the largest that gains as much of `due`, less `slack`.
        """
        precision, usable = self.precision, np.isfinite(start)
        before = start[usable].sum() - 0.5 * self.firmness @ (self.shared - self.centre) ** 2
        for share in (1, 0.4, 0.1, 0.02, 0):
            shared, base = self.shared + share * step, self.effects - share * follow @ step
            if not self.form.admits(shared):
                continue
            best, effects, trying = np.full(len(start), -np.inf), base.copy(), usable
            # What a series' objective should reach, at least, without a step of its own
            change = share * profiled @ step
            expected = start + change - 0.5 * np.abs(change) - 1e-9 - self.rounding
            for part in (1, 0.3, 0.05, 0):
                trial = base + part * alone
                points = points_of(self.form, shared, trial)
                values = self.loglike(np.where(trying[:, None], points, np.nan))
                values += np.sum(pull * points, axis=1) - 0.5 * np.sum(precision * trial**2, 1)
                better = values > best
                best[better], effects[better] = values[better], trial[better]
                trying = trying & (best < expected)
                if not trying.any():
                    break
            gain = best[usable].sum() - 0.5 * self.firmness @ (shared - self.centre) ** 2 - before
            if gain >= share * due - slack or share == 0:
                break
        self.shared, self.effects = shared, effects
        self.climbs = np.where(usable, best - change - np.where(usable, start, 0), 0)
        self.climbs -= self.rounding
        return float(abs(gain))

    def _respread(self, decided: Array) -> float:
        """Update how far the series differ. Return about what that gains in log-likelihood."""
        before, seasonal = self.spread, self.seasonal
        # What the counts alone say of each effect: its precision, and that times its estimate.
        said = self.precision * decided / np.maximum(1 - decided, 1e-12)
        most = 3 * said + 10 * np.sqrt(said)
        pulled = np.clip(self.effects * (said + self.precision), -most, most)
        # Harmonics are nearly independent, so their spreads can settle without running the filter.
        for turn in range(_SETTLING if seasonal.any() else 1):
            precision = self.precision
            if turn:
                self.effects = np.where(seasonal, pulled / (said + precision), self.effects)
            squares = self.effects**2
            if self.free:
                # MacKay's rule, with one series' worth of pull toward the first guess
                total = self.together @ (squares * precision).sum(axis=0) * self.spread**2
                # The tails average 1 at the end, and dividing by them gets there sooner.
                total /= 1 + (self.tails.mean(axis=0) - 1) @ self.heavy
                count = self.together @ (said / (said + precision)).sum(axis=0) + 1
                spread = np.minimum(np.sqrt((total + self.usual * self.spread) / count), _WIDEST)
                self.spread = np.where(seasonal | (turn == 0), spread, self.spread)
            sizes = (squares + 1 / (said + precision)) / self.spread**2
            self.tails = (self.df + self.heavy.sum(axis=1)) / (self.df + sizes @ self.heavy.T)
        return float((decided**2).sum(axis=0) @ np.log(self.spread / before) ** 2)


def _signs(y: Array, size: int) -> Array:
    """Return signs that look random, but follow from each series' counts and not from its place."""
    keys = np.log1p(np.nan_to_num(y[:, -50:])) @ np.sqrt(np.arange(2, 52))[: y.shape[1]] + 1
    return np.where(
        np.outer(np.round(keys, 6), 97 * np.sqrt(np.arange(size) + 1.3)) % 1 < 0.5, 1, -1.0
    )


def fit(
    form: Form,
    sample: Sample,
    common: Array | None,
    *,
    start: Estimates | None = None,
    accuracy: float = 1e-7,
    most: int = 200,
    n_jobs: int | None = 1,
) -> Estimates:
    """Estimate everything. It stops when a step gains less than `accuracy` for each count."""
    if len(sample.y) * len(form.slots) ** 2 > _MOST_CELLS:
        raise ValueError(
            f"{len(sample.y):,} series with {len(form.slots):,} parameters each are past the limit "
            f"of {_MOST_CELLS:,} for the series times the square of the parameters. Use "
            "harmonics= for long seasons, fewer regressors, or AutoGAS."
        )
    search = _Search(form, sample, common, start, True, n_jobs)
    return search.run(search.tolerance(accuracy), most)


def fit_effects(
    form: Form, sample: Sample, common: Array | None, known: Estimates, accuracy: float = 1e-7
) -> Estimates:
    """Estimate the effects of some series, given the shared parameters and spreads of `known`."""
    search = _Search(form, sample, common, known, False, 1)
    found = search.run(search.tolerance(accuracy), 60)
    return replace(known, **{name: getattr(found, name) for name in BY_SERIES})
