"""A posterior's rates: their medians, credible bands and probabilities of exceeding a value."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from gassird._checks import one_of
from gassird._types import Array
from gassird.bayes.draws import Draws
from gassird.forecasting.tables import (
    bands,
    interval_levels,
    normal_spread,
    order_statistics,
    rate_quantiles,
)
from gassird.results import rates
from gassird.results.smoothing import Smoothing

_PATH_DATES = 64  # Paths are made this many dates at a time, to bound memory.


class PosteriorRates(Draws, rates.RatePlot, Smoothing):
    """The part of a posterior that reports rates."""

    def _smoothing_thetas(self) -> list[Array]:
        return self._center

    def _smoothing_root(self) -> Array:
        moved = (self._pooled - self._moments[0]) / np.sqrt(len(self._pooled) - 1)
        return np.transpose(np.linalg.qr(moved, mode="r"))

    def _over_draws(self, reduce: Callable[[Array], Array], widen: bool = True) -> dict[str, Array]:
        """Reduce each rate's draws, which lie on the last axis, to arrays with dates last."""
        model, skip = self.model, self.model._skip
        pairs = list(zip(model._equations, self._thetas, strict=True))
        paths = [equation.paths(thetas, skip) for equation, thetas in pairs]
        noise = model._rate_noise(self._center)
        stretch, bias, added = rates.widening(model, self._center)
        pieces: dict[str, list[Array]] = {}
        for first in range(0, model.nobs, _PATH_DATES):
            stop = min(first + _PATH_DATES, model.nobs)
            rows = slice(skip + first, skip + stop)
            out = np.empty((3, len(pairs), stop - first, len(pairs[0][1])))
            for i, (e, _) in enumerate(pairs):
                paths[i].advance(
                    e.offset[rows, None], e.x[rows, None], observed=e.y[rows], out=out[:, i]
                )
            if noise is not None:
                out[1] += noise[:, first:stop, None] * normal_spread(out.shape[-1])
            if widen and model._prepared:
                middle = np.median(out[1], axis=-1, keepdims=True)
                out[1] = middle + stretch[:, None, None] * (out[1] - middle)
                out[1] += added[:, first:stop, None] * self._normals[1:]
                out[1] += bias[:, None, None] * self._normals[0]
            for name, values in rates.table(model, out[1], slice(first, stop)).items():
                pieces.setdefault(name, []).append(reduce(values))
        return {name: np.concatenate(parts, axis=-1) for name, parts in pieces.items()}

    @cached_property
    def _normals(self) -> Array:
        """Even quantiles of the standard normal, in another order for the bias and each rate."""
        spread = np.tile(normal_spread(len(self._thetas[0])), (len(self._thetas) + 1, 1, 1))
        return np.random.default_rng(0).permuted(spread, axis=-1)

    def _rate_quantiles(self, levels: Array, widen: bool = True) -> dict[str, Array]:
        return rate_quantiles(
            lambda at: self._over_draws(
                lambda values: order_statistics(np.sort(values), at), widen
            ),
            levels,
        )

    @cached_property
    def _usual_quantiles(self) -> dict[str, Array]:
        return self._rate_quantiles(np.array([0.025, 0.5, 0.975]))

    @cached_property
    def _medians(self) -> dict[str, Array]:
        if self.model._prepared:  # what widens the bands must not move the rates
            return {k: v[0] for k, v in self._rate_quantiles(np.array([0.5]), False).items()}
        return {name: values[1] for name, values in self._usual_quantiles.items()}

    @property
    def rates(self) -> pd.DataFrame:
        """The posterior median of each rate, by date."""
        return pd.DataFrame(self._medians, index=self.model._dates, copy=True)

    def rates_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return credible bands for the rates.

        If the counts are moving averages or weekly sums, or their backlogs were spread, the bands
        are widened to allow for that, as those of a fit are.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the band, at each date.

        Returns
        -------
        DataFrame
            A row for each date. Each rate has two columns, "lower" and "upper".

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> list(posterior.rates_conf_int()["rate"].columns)
        ['lower', 'upper']
        """
        if alpha == 0.05:
            return bands({k: v[::2] for k, v in self._usual_quantiles.items()}, self.model._dates)
        return bands(self._rate_quantiles(interval_levels(alpha)), self.model._dates)

    def exceedance(self, threshold: float = 1.0, rate: str | None = None) -> pd.Series:
        """Return the probability, by date, that a rate exceeds a threshold.

        Parameters
        ----------
        threshold : float, default 1
            The value to exceed.
        rate : str, optional
            A column of `rates`. The default is Rt, or for `GAS` its one rate.

        Returns
        -------
        Series

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> posterior.exceedance(20).shape  # the probability of a mean above 20 in each month
        (240,)
        """
        if np.isnan(threshold := float(threshold)):
            raise ValueError("threshold must be a number, not NaN.")
        shares = self._over_draws(lambda values: (values > threshold).mean(axis=-1))
        rate = one_of(rate or ("Rt" if "Rt" in shares else "rate"), "rate", shares)
        return pd.Series(shares[rate], index=self.model._dates, name=f"P({rate} > {threshold:g})")
