"""The parametric bootstrap: series simulated from a fit, and the estimates from them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from gassird._checks import generator, warn, whole
from gassird._types import Array, Seed
from gassird.estimation import feasibility, search
from gassird.estimation.equation import Equation
from gassird.estimation.profile import against_constant
from gassird.exceptions import ConvergenceWarning, DataError, InferenceWarning
from gassird.forecasting import simulation
from gassird.results import fit_warnings
from gassird.results.fitted import Fitted
from gassird.results.prepared import Prepared

MAX_REPLICATES = 100_000
_ENOUGH = 200  # simulated series for a standard error within 5%


def replicates(
    equation: Equation,
    theta: Array,
    count: int,
    rng: np.random.Generator,
    prepared: Prepared | None = None,
) -> Iterator[Equation]:
    """Simulate an equation's counts, keeping its offsets, regressors and missing dates.

    They go through the same preparation as the real counts.
    """
    skip = equation.skip
    if prepared and prepared.smoothed(equation):
        mean = replace(equation, skip=0).filter(theta).counts.mean
        for y in prepared.replicates(equation, mean, count, rng):
            yield replace(equation, y=y)
        return
    offset = np.where(np.isnan(equation.y), np.nan, equation.offset)[skip:, None]
    cap = np.full(len(offset), simulation.CAP * np.fmax.reduce(equation.y, initial=1))
    out = np.empty((3, len(offset), 1))
    for _ in range(count):
        paths = equation.paths(theta[None], skip)
        paths.advance(offset, equation.x[skip:, None], rng=rng, cap=cap, out=out)
        y = np.r_[equation.y[:skip], out[0, :, 0]]
        yield replace(equation, y=prepared.spread(equation, y) if prepared else y)


class Bootstrap(Fitted):
    """The part of the results that refits the model to simulated series."""

    def _refit(
        self,
        equation: Equation,
        start: Array | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> search.Peak:
        fixed = self._fixed if fixed is None else fixed
        space = feasibility.coordinates(
            equation, fixed, stationary=self.model._objective.stationary
        )
        return search.maximize(space, start, thorough=False)

    def bootstrap(
        self,
        nrep: int = 100,
        method: None = None,
        disp: bool = False,
        store: bool = True,
        rng: Seed = 0,
    ) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
        """Simulate series from this fit, and estimate the parameters on each of them.

        The spread of those estimates shows how uncertain this fit's own are. Offsets, regressors,
        missing dates and an epidemic's stocks stay as they were observed. If the counts are moving
        averages, raw counts are drawn around the fitted path and then averaged in the same way.

        Parameters
        ----------
        nrep : int, default 100
            The number of simulated series.
        method, disp
            They are accepted as in statsmodels, and have no effect.
        store : bool, default True
            Whether to keep the estimates as ``bootstrap_results``.
        rng : int or numpy Generator, default 0
            The source of randomness.

        Returns
        -------
        mean, std : Series
            The mean and the standard deviation of each parameter's estimates.
        estimates : DataFrame
            A row for each series. Those that could not be fitted are left out, with a warning.

        Examples
        --------
        >>> import gassird as gs
        >>> frame = gs.datasets.simulated_counts()
        >>> results = gs.GAS(frame["y"], frame[["law"]], family="negbin", order=(0, 0)).fit()
        >>> mean, std, estimates = results.bootstrap(nrep=20)
        >>> estimates.shape
        (20, 3)
        """
        nrep, source = whole(nrep, "nrep", 2, MAX_REPLICATES), generator(rng)
        pairs = zip(self.model._equations, self._thetas, strict=True)
        rows = np.hstack([self._estimates(*pair, nrep, source) for pair in pairs])
        estimates = pd.DataFrame(rows, columns=self._names).dropna()
        if len(estimates) < nrep:
            message = (
                f"{nrep - len(estimates)} of {nrep} simulated series had no estimate and are left "
                "out, so the spread may be too small. gassird.bayes.sample needs no refits."
            )
            if len(estimates) < 2:
                raise ValueError(message)
            warn(message, ConvergenceWarning)
        self._check_bootstrap()
        if store:
            self.bootstrap_results = estimates
        return estimates.mean(), estimates.std(ddof=0), estimates

    def _estimates(
        self, equation: Equation, theta: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return the parameters of each simulated series, or NaN where it has no estimate."""
        rows = np.full((count, len(equation.slots)), np.nan)
        series = replicates(equation, theta, count, rng, self.model._prepared)
        for row, replicate in zip(rows, series, strict=True):
            with suppress(DataError):
                peak = self._refit(replicate, theta)
                if peak.outcome == "converged":
                    row[:] = equation.params(peak.theta)
        return rows

    @cached_property
    def _prepared_root(self) -> Array | None:
        """A root of the estimates' covariance, if the counts' preparation makes `_cov` wrong."""
        model, prepared = self.model, self.model._prepared
        if prepared is None or not any(map(prepared.distorts, model._equations)):
            return None
        blocks, plain = [], self._cov_by("hessian").root
        for equation, theta, part in zip(
            model._equations, self._thetas, model._objective.parts, strict=True
        ):
            stretch, bias = prepared.stretch(equation, theta)
            bias *= np.sqrt(np.nansum(equation.y))  # in standard errors of a Poisson rate
            blocks.append(plain[part] * np.hypot(stretch, bias))
            if prepared.smoothed(equation) and theta[equation.layout.gains].any():
                rows = self._estimates(equation, theta, _ENOUGH, generator(0))
                if len(rows := rows[~np.isnan(rows[:, 0])]) > _ENOUGH / 2:
                    blocks[-1] = (rows - rows.mean(axis=0)).T / np.sqrt(len(rows) - 1)
        return block_diag(*blocks)

    def _check_bootstrap(self) -> None:
        """Warn where series simulated from the fit are a poor guide to the real one."""
        prepared = self.model._prepared
        for equation, theta, filtered in zip(
            self.model._equations, self._thetas, self._filtered, strict=True
        ):
            if prepared and prepared.smoothed(equation):
                if equation.level.score:
                    warn(
                        f"{prepared.describe()} The AR and score terms describe the averaging as "
                        "much as the rate, and their estimates' spread is only a rough guide.",
                        InferenceWarning,
                    )
                    return
                if prepared.window > 1 and not prepared.guessed:
                    warn(
                        "The first moving averages are over fewer dates, which biases estimates. "
                        "Their spread leaves that out: use conf_int(method='profile').",
                        InferenceWarning,
                    )
                    return
                continue
            noise = fit_warnings.dispersion(equation, filtered, 0)
            if equation.family.wider and noise > 1 + max(0.3, 2 * np.sqrt(2 / self.nobs)):
                warn(
                    f"The counts of {equation.target} vary {noise:.3g} times as much as the "
                    "simulated ones, so this spread is too small. Use cov_type='HAC', or a model "
                    f"with family={equation.family.wider!r}.",
                    InferenceWarning,
                )
            ratio = partial(against_constant, equation, theta)
            way_out = "The bootstrap has the same fault, so use conf_int(method='profile')."
            for text in fit_warnings.of_identification(equation, self.tvalues, ratio, way_out):
                warn(text, InferenceWarning)
