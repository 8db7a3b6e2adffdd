"""Spikes and shifts at unknown dates, by score statistics and a parametric bootstrap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gassird._checks import fraction, generator, one_of, warn, whole
from gassird._core.smoother import responses, scan, shortfalls
from gassird._types import Array, Seed
from gassird.components.regression import Regression
from gassird.estimation import feasibility, search
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError, InferenceWarning
from gassird.results import fit_warnings
from gassird.results.bootstrap import MAX_REPLICATES, replicates
from gassird.results.fitted import Fitted
from gassird.results.smoothing import Pass

# The shapes that are tried: the share of an effect that is left after a step, and its kind.
_DECAYS = np.array([0.0, 0.5, 0.9, 1.0])
_KINDS = np.array(["spike", "spike", "decaying shift", "lasting shift"])
_LASTING = len(_DECAYS) - 1
# Up to this many dates times parameters, each simulated series is filtered and fitted anew. Beyond,
# the parameters are as good as known, and it is far quicker to draw counts around the fitted path.
_MOST_REFITTED = 8000
_MOVES = (1, 2, 3, 4, 6, 9, 14, 21)  # of a finding's date, in steps either way
_CLOSE = 3.0  # a difference of log-likelihoods that the next finding may well overturn
_CLEAR = 1.92  # a difference of log-likelihoods that one parameter gives by chance 5% of the time
_TOGETHER = 13  # drawn series that share a backward pass
_BATCH = 39  # simulated series, after which a p-value that is plainly large is left at that


class Effect(NamedTuple):
    """An intervention: its first row, and the place of its shape in _DECAYS."""

    row: int
    shape: int


class Scan:
    """The score statistic of an intervention of each shape on each date, along a filter's path.

    What the parameters at the places `nuisance` can explain leaves both the score and its variance.
    """

    def __init__(self, equation: Equation, theta: Array, nuisance: Sequence[int]) -> None:
        self.equation, self.theta, self.used = equation, theta, equation.weights > 0
        self.path = path = Pass.of(equation, theta)
        self.root = np.sqrt(np.nan_to_num(path.information * self.used))
        params, columns = equation.params(theta), np.zeros((len(self.used), len(nuisance)))
        with np.errstate(all="ignore"):
            for column, i in zip(columns.T, nuisance, strict=True):
                moved = params.copy()
                moved[i] += 1e-7 * max(abs(params[i]), 0.01)
                column[:] = equation.kernel.filter(equation.thetas(moved))[0] - path.predictor
            columns = np.nan_to_num(columns * self.root[:, None], posinf=0, neginf=0)
            columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
            values, vectors = np.linalg.eigh(columns.T @ columns)
            self.basis = columns @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
            squares, sums = self._backward(self.basis)
            variance = squares - np.square(sums).sum(axis=-1)
            self.precision = np.where(
                self.used[:, None] & (variance > 1e-6 * squares), 1 / variance, 0
            )

    def _backward(self, residuals: Array) -> tuple[Array, Array]:
        inputs = np.ascontiguousarray(residuals * self.root[:, None])
        slopes, information = self.path.slopes, self.root**2
        return scan(self.equation.kernel, self.theta, slopes, information, inputs, _DECAYS)

    def statistics(self, *series: Equation) -> Array:
        """Return the statistics of these counts, by date, shape and series."""
        at = self.theta, self.path.predictor, self.path.dispersion
        scores = np.array([responses(one.kernel, *at)[0][0] for one in series])
        with np.errstate(all="ignore"):
            residuals = np.where(self.root > 0, scores / self.root, 0).T
            found = self._backward(residuals - self.basis @ (self.basis.T @ residuals))[1]
            found *= found * self.precision[..., None]
        # An overdispersed count's score is bounded below, so it would miss even a 0 among hundreds.
        dips = np.array(
            [shortfalls(one.kernel, *at) * (self.precision[:, 0] > 0) for one in series]
        )
        found[:, 0] = np.fmax(found[:, 0], dips.T)
        found[~np.isfinite(found)] = 0
        return found

    def redrawn(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the largest statistics of counts that are drawn around this path."""
        equation = self.equation
        laws = equation.filter(self.theta).counts.rows(self.used[equation.skip :]).compiled()
        for first in range(0, count, _TOGETHER):
            counts = np.tile(equation.y, (min(_TOGETHER, count - first), 1))
            for y in counts:
                y[self.used] = laws.draws(rng)
            yield from self.statistics(*(replace(equation, y=y) for y in counts)).max(axis=0).T


def statistics(equation: Equation, theta: Array, nuisance: Sequence[int]) -> Array:
    """Return the statistics of an equation's own counts, by date and shape."""
    return Scan(equation, theta, nuisance).statistics(equation)[..., 0]


@dataclass(frozen=True)
class Null:
    """An equation with the interventions found so far as regressors, and its estimate."""

    base: Equation
    fixed: Mapping[str, float]
    stationary: bool
    equation: Equation
    theta: Array
    height: float = -np.inf
    effects: tuple[Effect, ...] = ()

    def fitted(self, equation: Equation, start: Array, *, widely: bool = False) -> "Null":
        """Fit another equation. If its data cannot determine it, the height is -inf."""
        try:
            space = feasibility.coordinates(equation, self.fixed, stationary=self.stationary)
        except DataError:
            return replace(self, height=-np.inf)
        peak = search.maximize(space, start, search=widely, thorough=False)
        return replace(self, equation=equation, theta=peak.theta, height=peak.height)

    def having(self, effects: Sequence[Effect], *, afresh: bool = False) -> "Null":
        """Fit with these effects, whose sizes start from those in the same places.

        A shift that is left out passes for persistence, so `afresh` starts with less of that.
        """
        base, names = self.base, tuple(f"(intervention {i})" for i in range(len(effects)))
        age = np.arange(len(base.y))[:, None] - np.array([effect.row for effect in effects])
        shapes = (age >= 0) * _DECAYS[[effect.shape for effect in effects]] ** np.maximum(age, 0)
        end = base.x.shape[1] - base.response.link.has_trials
        x = np.hstack([base.x[:, :end], np.where(shapes < 1e-12, 0, shapes), base.x[:, end:]])
        equation = replace(
            base, y=self.equation.y, x=x, components=(*base.components, Regression(names))
        )
        known = dict(zip(self.equation.slot_names, self.theta, strict=True))
        start, level = np.array([known.get(n, 0.0) for n in equation.slot_names]), equation.level
        if afresh:
            usual = np.nanmedian(self.equation.states(self.theta)["level"])
            start[level.ar] *= 0.5
            start[[level.const, level.init]] = usual * (1 - start[level.ar].sum()), usual
        return replace(self.fitted(equation, start), effects=tuple(effects))

    @property
    def sizes(self) -> Array:
        """The estimate of each effect on its first date; infinite if it sets only zeros apart."""
        equation, places = self.equation, len(self.theta) - 2 - np.arange(len(self.effects), 0, -1)
        sizes = self.theta[places]
        if equation.response.link.positive:
            return sizes
        x = equation.x[:, [equation.layout.slots[place].column for place in places]]
        information = Pass.of(equation, self.theta).information
        inside, outside = information @ x**2, information @ (1 - x) ** 2
        known = np.minimum(inside, np.where(outside > 0, outside, np.inf))
        return np.where(known < 1e-3, np.copysign(np.inf, sizes), sizes)

    @property
    def nuisance(self) -> list[int]:
        """The places of the free parameters that could stand in for an intervention."""
        equation, layout, places = self.equation, self.equation.layout, []
        for i, (name, slot) in enumerate(zip(equation.param_names, equation.slots, strict=True)):
            if slot in layout.coefficients:
                # A season has many effects, and over many cycles they say nothing of one date.
                x = equation.x[equation.weights > 0, layout.slots[slot].column]
                x = x - x.mean()
                if np.abs(x.cumsum()).max() < 0.05 * np.abs(x).sum():
                    continue
            if name not in self.fixed and slot < len(layout.slots) - 2:
                places.append(i)
        return places

    def maxima(self, nuisance: Sequence[int], refits: bool) -> tuple[Array, list[Effect], "Null"]:
        """Return each shape's largest statistic, where those lie, and a fit with one more shift.

        A fit can mistake a lasting shift for a wandering level, and then its scores hardly show
        it. So the shift that stands out most without dynamics is fitted, and where `refits` are
        affordable, its likelihood ratio counts among the statistics.
        """
        found = statistics(self.equation, self.theta, nuisance)
        tops = [Effect(int(row), shape) for shape, row in enumerate(found.argmax(axis=0))]
        tops, largest, shifted = [top for top in tops if found[top] > 0], found.max(axis=0), self
        if refits and self.equation.layout.gains:
            still = self.theta.copy()
            still[self.equation.layout.gains] = 0
            dynamics = self.equation.layout.dynamics
            static = [i for i in nuisance if self.equation.slots[i] not in dynamics]
            row = statistics(self.equation, still, static)[:, _LASTING].argmax()
            shifted = self.having([*self.effects, Effect(int(row), _LASTING)], afresh=True)
            largest[_LASTING] = max(largest[_LASTING], 2 * (shifted.height - self.height))
        return largest, tops, shifted

    def rivals(self) -> list["Null"]:
        """Return the fits with one more intervention that beat this one, the best first."""
        _, tops, shifted = self.maxima(self.nuisance, True)
        fits = [self.having([*self.effects, top]) for top in tops]
        # On the last date all shapes are one, and the first of them wins.
        fits = [fit for fit in (*fits, shifted) if fit.height > self.height + 1e-6]
        return sorted(fits, key=lambda fit: 1e-4 * fit.effects[-1].shape - fit.height)

    def redated(self, place: int, *, reshape: bool) -> "Null":
        """Move one finding to the nearby date, or the shape, with the highest likelihood."""
        best, tried = self, {self.effects[place]}
        while True:
            start, (row, shape) = best, best.effects[place]
            moves = _MOVES if _DECAYS[shape] > 0.5 else _MOVES[:1]
            others = [Effect(row + side * move, shape) for move in moves for side in (-1, 1)]
            others += [Effect(row, i) for i in range(len(_DECAYS)) if reshape]
            for other in others:
                if other not in tried and self.equation.weights[max(other.row, 0) :][:1].any():
                    tried.add(other)
                    effects = *self.effects[:place], other, *self.effects[place + 1 :]
                    if other.row >= 0 and (fit := best.having(effects)).height > best.height + 1e-3:
                        best = fit
            if best is start:
                return best

    def shortened(self, place: int) -> "Null":
        """Make a decaying shift a spike, unless the counts clearly show that it lingers."""
        row, shape = self.effects[place]
        if _KINDS[shape] != "decaying shift":
            return self
        spikes = [
            self.having((*self.effects[:place], Effect(row, int(i)), *self.effects[place + 1 :]))
            for i in np.flatnonzero(_KINDS == "spike")
        ]
        best = max(spikes, key=lambda fit: fit.height)
        return best if best.height > self.height - _CLEAR else self

    def _refitted(
        self, nrep: int, nuisance: list[int], rng: np.random.Generator
    ) -> Iterator[Array]:
        for series in replicates(self.equation, self.theta, nrep, rng):
            fit = self.fitted(series, self.theta)
            # A series that cannot be fitted is all zeros, which is no sign of an intervention.
            yield fit.maxima(nuisance, True)[0] if fit.height > -np.inf else 0 * _DECAYS

    def pvalue(self, nrep: int, alpha: float, rng: np.random.Generator) -> float:
        """Compare the largest statistics with those of series simulated from this fit."""
        nuisance, pvalue = self.nuisance, 1.0
        refits = len(self.base.y) * len(self.base.slots) <= _MOST_REFITTED
        rows = [self.maxima(nuisance, refits)[0]]
        if refits:
            others = self._refitted(nrep, nuisance, rng)
        else:
            others = Scan(self.equation, self.theta, nuisance).redrawn(nrep, rng)
        for count, row in enumerate(others, 1):
            rows.append(row)
            if count % _BATCH == 0 or count == nrep:
                pvalue = _rank(np.array(rows))
                if pvalue > alpha + 4 * np.sqrt(alpha / count):
                    break
        return pvalue


def _rank(maxima: Array) -> float:
    """Return the share of rows that are as extreme as the first, in any of the columns.

    A spike's statistic has a far heavier tail than a shift's, so each is measured against its own.
    """
    logs = np.log1p(maxima)
    middle, high = np.quantile(logs, [0.5, 0.9], axis=0)
    extremes = ((logs - middle) / np.maximum(high - middle, 1e-6)).max(axis=1)
    return float(np.mean(extremes >= extremes[0] - 1e-9))


def _likeliest(rivals: Sequence[Null]) -> Null:
    """Choose among fits that are nearly as good by how far one more finding takes each."""
    close = [fit for fit in rivals if fit.height > rivals[0].height - _CLOSE]
    if len(close) > 1:
        close.sort(key=lambda fit: -[*fit.rivals(), fit][0].height)
    return close[0]


class Interventions(Fitted):
    """The part of the results that looks for spikes and shifts."""

    def detect_interventions(
        self,
        rate: str | None = None,
        *,
        alpha: float = 0.05,
        nrep: int = 199,
        limit: int = 10,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Find spikes and shifts of the mean, at dates that are not known beforehand.

        The search tries each kind of effect on each date, and takes the one with the largest score
        statistic. Its p-value comes from the same search on series that are simulated from the
        fit. If it is at most `alpha`, the effect becomes a regressor and the search starts again.
        This fit is not changed.

        Parameters
        ----------
        rate : str, optional
            In an epidemic model, the rate to search, such as "nu". The default is the
            first, which is that of the cases.
        alpha : float, default 0.05
            The chance of any finding in a series that has no intervention.
        nrep : int, default 199
            The number of simulated series. The least p-value is 1 / (nrep + 1).
        limit : int, default 10
            The greatest number of findings. A search that reaches it gives a warning.
        rng : int or numpy Generator, default 0
            The source of randomness.

        Returns
        -------
        DataFrame
            A row for each finding, in the order of their dates. It is empty if there is none.

            date
                The first date that is affected.
            kind
                A "spike" affects that date alone, or halves with each step. A "decaying shift"
                loses a tenth of its effect in each step, and a "lasting shift" keeps all of it.
            size
                The effect on that date's log mean, so that exp(size) is a factor. With another
                link, it is the effect on the mean or on the log odds. It is infinite where the
                counts inside the effect, or those outside it, are all 0.
            pvalue
                The p-value, which allows for the search over all dates and kinds. It takes the
                effects that were found before this one as given.

        Examples
        --------
        >>> import gassird as gs
        >>> counts = gs.datasets.simulated_counts()["y"][:120].copy()
        >>> counts["2005-06-01"] *= 5
        >>> results = gs.GAS(counts, family="negbin").fit()
        >>> results.detect_interventions(nrep=39)[["date", "kind"]]
                date   kind
        0 2005-06-01  spike
        """
        alpha, limit = fraction(alpha, "alpha"), whole(limit, "limit", 1, 100)
        nrep, source = whole(nrep, "nrep", 1, MAX_REPLICATES), generator(rng)
        if alpha * (nrep + 1) < 1 - 1e-9:
            raise ValueError(
                f"With nrep={nrep} no p-value can be as small as alpha={alpha:g}. Give "
                f"nrep={int(np.ceil(1 / alpha)) - 1} or more."
            )
        names = [equation.name or "rate" for equation in self.model._equations]
        null = self._null(0 if rate is None else names.index(one_of(rate, "rate", names)))
        pvalues: list[float] = []
        while (
            len(pvalues) < limit and (pvalue := null.pvalue(nrep, alpha, source)) <= alpha + 1e-12
        ):
            if not (rivals := null.rivals()):
                break
            null = _likeliest(rivals).redated(len(pvalues), reshape=False)
            # The finding had distorted the dynamics, so their best values may now lie far away.
            null = null.fitted(null.equation, null.theta, widely=True)
            # An earlier one may have lingered only for want of this. Its tail would pass for a dip.
            for place in range(len(pvalues)):
                null = null.shortened(place)
            pvalues.append(pvalue)
        for place in range(len(pvalues)):  # now no finding masks another
            null = null.redated(place, reshape=True).shortened(place)
        _warn_of_doubts(null, limit)
        table = {
            "date": self.model._all_dates[[effect.row for effect in null.effects]],
            "kind": _KINDS[[effect.shape for effect in null.effects]],
            "size": null.sizes,
            "pvalue": np.array(pvalues, float),
        }
        # The two shapes of a spike may both be needed for one date, which is one finding.
        events = pd.DataFrame(table).groupby(["date", "kind"], as_index=False)
        return events.agg({"size": "sum", "pvalue": "min"})

    def _null(self, place: int) -> Null:
        """Fit one equation anew, since these results may be at given parameters."""
        own, theta = self.model._equations[place], self._thetas[place]
        equation = replace(own, as_rate=False)
        held = own.by_slot(self._fixed)
        pairs = zip(equation.param_names, equation.slots, strict=True)
        fixed = {name: theta[slot] for name, slot in pairs if slot in held}
        null = Null(equation, fixed, self.model._objective.stationary, equation, theta)
        if (null := null.fitted(equation, theta)).height == -np.inf:
            raise ValueError(
                f"The model cannot be fitted to {own.target}, so there is nothing to compare an "
                "intervention with. Call fit on the model to see why."
            )
        return null


def _warn_of_doubts(null: Null, limit: int) -> None:
    equation = null.equation
    filtered = equation.filter(null.theta)
    noise = fit_warnings.dispersion(equation, filtered, len(equation.slots))
    residuals = np.nan_to_num(fit_warnings.pearson(equation, filtered)).clip(-1e9, 1e9)
    serial = residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300)
    if null.effects and (serial > 0.15 + 2 / np.sqrt(len(residuals)) or noise < 0.4):
        warn(
            f"The counts of {equation.target} seem smoothed, or follow each other more closely "
            "than the model allows, which alone can give findings. Search the counts as they were "
            "published, with a model whose rates can move.",
            InferenceWarning,
        )
    if null.effects and noise > 1.5 and equation.family.wider:
        warn(
            f"Even with these interventions, the counts of {equation.target} vary {noise:.3g} "
            "times as much as the family allows, which alone can give findings. Search with "
            f"family={equation.family.wider!r}.",
            InferenceWarning,
        )
    if len(null.effects) == limit:
        warn(
            f"The search stopped at limit={limit} findings, and a higher limit may give more. Many "
            "findings often mean that the model lacks a season, a trend or a regressor.",
            InferenceWarning,
        )
