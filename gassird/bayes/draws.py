"""The draws of the parameters: their moments, their convergence and their export."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gassird._checks import some_of, whole
from gassird._types import Array
from gassird.bayes import convergence, export
from gassird.forecasting.tables import interval_levels
from gassird.models.base import ScoreDrivenModel
from gassird.results import fit_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Rates and forecasts use at most this many draws, to bound time and memory.
_PATH_DRAWS = 4000


class Draws:
    """The part of a posterior that holds the chains and describes them."""

    model: ScoreDrivenModel
    _values: Array  # by chain, draw and parameter
    _acceptance: Array
    _checks: Array
    _fixed: list[str]
    _warmup: int
    _thin: int
    _priors: str

    @property
    def _pooled(self) -> Array:
        return self._values.reshape(-1, self._values.shape[-1])

    def _series(self, values: Array) -> pd.Series:
        """Label a value for each parameter, and put NaN in place of the fixed ones."""
        series = pd.Series(values, index=self.model.param_names, copy=True)
        series[self._fixed] = np.nan
        return series

    @property
    def draws(self) -> pd.DataFrame:
        """A table with a row for each chain and draw, and a column for each parameter."""
        index = pd.MultiIndex.from_product(
            map(range, self._values.shape[:2]), names=["chain", "draw"]
        )
        return pd.DataFrame(self._pooled, index=index, columns=self.model.param_names, copy=True)

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return pd.Series(self._moments[0], index=self.model.param_names, copy=True)

    @cached_property
    def _moments(self) -> Array:
        moved = self._pooled - self._pooled[0]  # so that a fixed value comes back exactly
        return np.array([self._pooled[0] + moved.mean(axis=0), moved.std(axis=0, ddof=1)])

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations."""
        return self._series(self._moments[1])

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> posterior.cov_params().shape
        (4, 4)
        """
        return self.draws.cov()

    def _interval(self, alpha: float) -> pd.DataFrame:
        ends = np.quantile(self._pooled, interval_levels(alpha), axis=0)
        return pd.DataFrame(ends.T, index=self.model.param_names)

    @property
    def acceptance_rate(self) -> pd.DataFrame:
        """The share of proposals accepted after warm-up, by chain and equation."""
        names = [equation.name or equation.target for equation in self.model._equations]
        return pd.DataFrame(self._acceptance, columns=names, copy=True).rename_axis("chain")

    @property
    def rhat(self) -> pd.Series:
        """How far the chains disagree, by the rank-normalised split R-hat.

        It is near 1 if they agree, and should be below 1.01.
        """
        return self._series(self._checks[:, 0])

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sample size, which should be 400 or more.

        This many independent draws would show the centre of the posterior as precisely.
        """
        return self._series(self._checks[:, 1])

    @property
    def ess_tail(self) -> pd.Series:
        """The effective sample size of the 5% and 95% quantiles."""
        return self._series(self._tail_ess)

    @cached_property
    def _tail_ess(self) -> Array:
        return np.array([convergence.tail_ess(v) for v in np.moveaxis(self._values, -1, 0)])

    @cached_property
    def _failures(self) -> list[fit_warnings.Doubt]:
        checks = pd.DataFrame(self._checks, self.model.param_names, ["rhat", "ess"])
        return list(convergence.doubts(checks.drop(index=self._fixed), self._thin))

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, and every bulk effective sample size 400 or more."""
        return not self._failures

    @cached_property
    def _thetas(self) -> list[Array]:
        """Each equation's thetas for the draws that paths use."""
        count = len(self._pooled)
        rows = np.linspace(0, count - 1, min(count, _PATH_DRAWS)).astype(int)
        # Shuffled once and for all, so that the first few stand for all chains.
        return self.model._objective.thetas(
            self._pooled[np.random.default_rng(0).permutation(rows)]
        )

    @cached_property
    def _center(self) -> list[Array]:
        """Each equation's mean theta, or a draw where the filter overflows there."""
        means = self.model._objective.thetas(self.params.to_numpy())
        return [
            mean if equation.loglike(mean) > -np.inf else thetas[0]
            for equation, mean, thetas in zip(
                self.model._equations, means, self._thetas, strict=True
            )
        ]

    def to_arviz(self, *, log_likelihood: bool = False, thin: int = 1) -> Any:
        """Return the draws in ArviZ's format. This needs the extra ``gassird[arviz]``.

        Parameters
        ----------
        log_likelihood : bool, default False
            Whether to add the log-likelihood of each draw on each date with a count, for
            ``arviz.loo``. The number of draws times the number of dates may be 200 million at most.
        thin : int, default 1
            Keep one draw in every `thin`.

        Returns
        -------
        arviz.InferenceData, or from ArviZ 1.0 on xarray.DataTree

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> posterior.to_arviz().posterior["const"].shape  # chains and draws
        (4, 5000)
        """
        values = self._values[:, :: whole(thin, "thin")]
        return export.to_arviz(self.model, values, self._fixed, log_likelihood)

    def plot_trace(
        self,
        params: str | Sequence[str] | None = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw each parameter's draws in the order of the chains, to check that they mix.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters. The default is all free ones, or with `ax` the first.
        ax : matplotlib Axes, optional
            Where to draw one parameter.
        fig : matplotlib Figure, optional
            Where to add the panels.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> figure = posterior.plot_trace("ar.L1")
        """
        from gassird import plots

        names = self.model.param_names
        if params is None:
            free = [name for name in names if name not in self._fixed]
            params = free if ax is None else free[0]
        chosen = some_of(params, "params", names)
        draws = {name: self._values[..., names.index(name)] for name in chosen}
        return plots.traces(draws, ax=ax, fig=fig, figsize=figsize)
