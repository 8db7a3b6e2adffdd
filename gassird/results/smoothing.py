"""Rates from all the data, with bands that include the states' own uncertainty.

The filter stands in for a model whose states are hidden: they follow the same terms, with random
shocks where the filter has its surprises. This module smooths that model. Everything is written as
a change from the filter's own path, so constants, regressors and offsets never appear.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._core.smoother import Smoother, responses
from gassird._types import Array
from gassird.estimation.equation import Equation
from gassird.exceptions import ConvergenceWarning
from gassird.forecasting.tables import bands, interval_levels, rate_quantiles
from gassird.results import rates

_MOST_STEPS = 200
_ROUNDS = 3  # of estimating the two variances, each time around a better path
_PRIOR_SPREAD = 1.5  # of the logs of those variances, around the sizes that the filter implies
_BUDGET = 20_000_000  # dates times squared registers, in a pass that estimates them
_NUDGE = 1e-6  # of a standard error, for the slope of the smoothed rate in a parameter


class Pass(NamedTuple):
    """A pass of the filter over all dates, with what each count says of its predictor."""

    predictor: Array
    rate: Array
    dispersion: Array
    score: Array
    information: Array
    signals: Array  # by signal and date, like the next two
    slopes: Array  # of the signals in the predictor
    usual_slopes: Array  # the same at a count that equals its mean

    @classmethod
    def of(cls, equation: Equation, theta: Array) -> "Pass":
        """Run the filter."""
        found = equation.kernel.filter(theta, [equation.layout.rate.base])
        own, signals = responses(equation.kernel, theta, found[0], found[4])
        return cls(found[0], found[5], found[4], own[0], own[1], *signals)


class _Working(NamedTuple):
    """The counts as normal readings of the predictor, near a path. All is NaN where missing."""

    residual: Array
    counting: Array  # the variance that counting alone gives
    excess: Array  # what the family adds to it
    unit: Any  # a change of the predictor that multiplies the mean by about e


class Hidden:
    """One equation's smoothed rate, before its link, on the dates that users see."""

    def __init__(self, equation: Equation, theta: Array) -> None:
        if equation.loglike(theta) == -np.inf:
            raise ValueError(
                "The filter overflows at these parameters, so its rates cannot be smoothed."
            )
        self.equation, self.theta, self._seen = equation, theta, ~np.isnan(equation.y)
        self._filter = first = Pass.of(equation, theta)
        self._moves = bool(theta[equation.layout.gains].any() and first.information.any())
        variance, change = np.zeros((2, len(equation.y)))
        if self._moves:
            # Some surprises don't average 0, and the filter's constant makes up for that.
            self._mean_signals = first.signals[:, self._seen].mean(axis=1, keepdims=True)
            self._fit()
            change = self._change(self._smoother, first)[1]
            variance = self._smoother.variances()
            change -= self._skew(first.rate + change, variance)
        self.rate, self.variance = (v[equation.skip :] for v in (first.rate + change, variance))

    def _skew(self, rate: Array, variance: Array) -> Array:
        """The likeliest path matches the counts on average, which puts it above its median."""
        link, seen = self.equation.response.link, np.flatnonzero(self._seen)
        low, middle, high = (link.rate(rate[seen].clip(-15, 15) + h) for h in (-0.01, 0, 0.01))
        bend = 0 if link.positive else 200 * (high - 2 * middle + low) / (high - low)
        return np.interp(np.arange(len(rate)), seen, 0.5 * bend * np.minimum(variance[seen], 1))

    def _working(self, path: Array) -> _Working:
        equation = self.equation
        own = responses(equation.kernel, self.theta, path, self._filter.dispersion)[0]
        with np.errstate(all="ignore"):
            residual, total, counting = own[0] / own[1], 1 / own[1], 1 / own[2]
            counting = np.where(self._seen & (total < 1e100), np.fmin(counting, total), np.nan)
            unit = path if equation.response.link.positive else 1.0
            # Past three standard deviations and three events, a count weighs by its logarithm,
            # so that a backlog doesn't drag its neighbours along.
            knee, size = 3 * np.sqrt(total) + 3 * counting / unit, np.abs(residual)
            far = knee + (unit + knee) * np.log((unit + size) / (unit + knee))
        residual = np.where(size <= knee, residual, np.copysign(far, residual))
        return _Working(residual, counting, total - counting, unit)

    def _noise(self, working: _Working, logs: Array) -> Array:
        """The filter's noise includes the state's uncertainty, so the excess is estimated anew."""
        return working.counting + np.exp(logs[1]) * (working.excess + 0.1 * self._surprise)

    def _shocks(self, found: Pass, logs: Array) -> Array:
        loads = found.usual_slopes[:, self._seen].mean(axis=1)
        return loads * np.sqrt(self._surprise * np.exp(logs[0]))

    def _change(self, smoother: Smoother, found: Pass) -> tuple[Array, Array, float]:
        return smoother.means(self._readings - found.predictor, self._mean_signals - found.signals)

    def _fit(self) -> None:
        """Find the likeliest path and the two variances in turn."""
        from scipy.optimize import minimize

        kernel, first, logs = self.equation.kernel, self._filter, np.zeros(2)
        path, working = first.predictor, self._working(first.predictor)
        weights = 1 / (working.counting + working.excess)
        # The variance of a usual surprise, in the predictor's units.
        squares = max(np.nansum(weights * working.residual**2), 0.01 * self._seen.sum())
        self._surprise = squares / np.nansum(weights)
        registers = len(self.equation.paths(self.theta[None], 0).states)
        size = max(_BUDGET // registers**2, 1000)
        stop = np.flatnonzero(self._seen)[:size][-1] + 1

        def deviance(logs: Array) -> float:
            noise, shocks = self._noise(working, logs)[:stop], self._shocks(first, logs)
            value = self._change(Smoother(kernel, self.theta, noise, shocks), first)[2]
            return value + logs @ logs / _PRIOR_SPREAD**2

        for _ in range(_ROUNDS):
            path, working, _ = self._climb(path, logs, 1e-2)
            self._readings = path + working.residual
            simplex = logs + np.array([[0, 0], [0.7, 0], [0, -0.7]])
            options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.02}
            logs = minimize(deviance, logs, method="Nelder-Mead", options=options).x
        path, working, settled = self._climb(path, logs, 1e-4)
        if not settled:
            warn(
                f"The smoothed rate of {self.equation.target} has not converged. The model may "
                "not fit these counts: try family='negbin' or update='conjugate'.",
                ConvergenceWarning,
            )
        self._logs, self._final_noise = logs, self._noise(working, logs)
        self._smoother = Smoother(kernel, self.theta, self._final_noise, self._shocks(first, logs))
        # The readings that lead this smoother to the path.
        self._readings = path + working.residual

    def _climb(self, path: Array, logs: Array, tolerance: float) -> tuple[Array, _Working, bool]:
        """Take the counts as normal readings near the path, smooth them, and repeat."""
        first, working = self._filter, self._working(path)
        if self.equation.response.link.positive:  # the readings are the counts, on any path
            return path, working, True
        shocks, share, last = self._shocks(first, logs), 1.0, np.inf
        for _ in range(_MOST_STEPS):
            # A far reading is brought closer and made more precise. It pulls as hard as before,
            # so the end is the same, but no step overshoots.
            far = np.fmax(np.abs(working.residual), 1)
            self._readings = path + working.residual / far
            noise = self._noise(working, logs) / far
            smoother = Smoother(self.equation.kernel, self.theta, noise, shocks)
            step = first.predictor + self._change(smoother, first)[0] - path
            size = np.abs(step[self._seen]).max()
            share, last = share * 0.7 if size > last else min(1.1 * share, 1), size
            path = path + share * step.clip(-3, 3)
            working = self._working(path)
            if size < tolerance:
                return path, working, True
        return path, working, False

    def root(self, root: Array) -> Array:
        """Turn this equation's rows of a root of the estimates' covariance into the rate's."""
        equation, layout = self.equation, self.equation.layout
        params = equation.params(self.theta)
        if not self._moves:
            return equation.derivatives(params, by_date=True)["levels"] @ root
        # With the dynamics first in a triangular root, only its first columns change the gains.
        dynamic = np.isin(equation.slots, layout.dynamics)
        turn = np.linalg.qr(root[np.argsort(~dynamic, kind="stable")].T)[0]
        center = self._filter.rate + self._change(self._smoother, self._filter)[1]
        slopes = np.zeros((len(center), turn.shape[1]))
        for i, column in enumerate((root @ turn).T):
            for nudge in (_NUDGE, -_NUDGE):  # one side of a bound has no model
                theta = equation.thetas(params + nudge * column)
                found, smoother = Pass.of(equation, theta), self._smoother
                if np.isnan(found.predictor[self._seen]).any():
                    continue
                if i < dynamic.sum():
                    shocks = self._shocks(found, self._logs)
                    smoother = Smoother(equation.kernel, theta, self._final_noise, shocks)
                slopes[:, i] = (found.rate + self._change(smoother, found)[1] - center) / nudge
                break
        return slopes[equation.skip :] @ turn.T


class Smoothing:
    """The part of a fit or a posterior that reports rates from all the data."""

    model: Any

    def _smoothing_thetas(self: Any) -> list[Array]:
        """Each equation's theta."""
        return self._thetas

    def _smoothing_root(self: Any) -> Array:
        """A root of the parameters' covariance."""
        return self._cov.root

    @property
    def _has_states(self) -> bool:
        return any(equation.layout.gains for equation in self.model._equations)

    @cached_property
    def _hidden(self) -> list[Hidden]:
        pairs = zip(self.model._equations, self._smoothing_thetas(), strict=True)
        return [Hidden(equation, theta) for equation, theta in pairs]

    @cached_property
    def _smoothed_cov(self) -> Array:
        """The covariance of the smoothed rates before their links, by two equations and date."""
        root = self._smoothing_root()
        pairs = zip(self._hidden, self.model._objective.parts, strict=True)
        roots = np.array([hidden.root(root[part]) for hidden, part in pairs])
        # Counts that were averaged before the fit hide their noise, which the rates still carry.
        averaged = rates.widening(self.model, self._smoothing_thetas())[2] ** 2
        own = np.eye(len(roots))[..., None] * (averaged + [h.variance for h in self._hidden])
        return own + np.einsum("itk,jtk->ijt", roots, roots)

    @property
    def smoothed_rates(self: Any) -> pd.DataFrame:
        """The columns of `rates`, estimated from all counts, so that they don't lag.

        Later counts revise them, the latest rows most. Where no rate follows the surprises, as in
        `SIRD`, they equal `rates`.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> list(results.smoothed_rates.columns)
        ['beta', 'gamma', 'nu', 'R0', 'Rt']
        """
        if not self._has_states:
            return self.rates
        center = np.array([hidden.rate for hidden in self._hidden])
        found = rates.table(self.model, center[..., None], smoothed=True)
        return pd.DataFrame({name: v[:, 0] for name, v in found.items()}, index=self.model._dates)

    def smoothed_rates_conf_int(self: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Return bands for `smoothed_rates`.

        They allow for the uncertainty of the parameters, and for what the counts leave unknown
        about each date's rate. So they are wider than those of `rates_conf_int`, and widest in gaps
        and at both ends of the series.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the band, at each date.

        Returns
        -------
        DataFrame
            A row for each date. Each rate has two columns, "lower" and "upper".

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> list(results.smoothed_rates_conf_int(0.2).columns)
        [('rate', 'lower'), ('rate', 'upper')]
        """
        levels = interval_levels(alpha)
        if not self._has_states:
            return self.rates_conf_int(alpha)
        center = np.array([hidden.rate for hidden in self._hidden])
        table = partial(rates.table, self.model, smoothed=True)
        quantiles = partial(rates.delta_quantiles, table, center, self._smoothed_cov)
        return bands(rate_quantiles(quantiles, levels), self.model._dates)
