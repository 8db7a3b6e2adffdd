"""The filtered rates and states, and the rates' confidence bands."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import some_of, warn
from gassird._types import Array
from gassird.exceptions import InferenceWarning
from gassird.forecasting.tables import bands, interval_levels
from gassird.results import fit_warnings
from gassird.results.fitted import Fitted
from gassird.results.interface import Reportable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def table(
    model: Reportable, log_rates: Any, rows: slice = slice(None), *, smoothed: bool = False
) -> dict[str, Array]:
    """Return the model's rates, by date and draw, from log rates by equation, date and draw."""
    named = {e.name: values for e, values in zip(model._equations, log_rates, strict=True)}
    context = {key: values[model._skip :][rows] for key, values in model._context().items()}
    with np.errstate(all="ignore"):
        rates = (model._smoothed_table if smoothed else model._rate_table)(named, context)
    return {name: np.broadcast_to(values, log_rates[0].shape) for name, values in rates.items()}


def delta_quantiles(
    rates_at: Callable[[Array], dict[str, Array]], center: Array, cov: Array, levels: Array
) -> dict[str, Array]:
    """Return each rate's quantiles, by level and date, if the log rates are normal.

    `center` is by equation and date, and `cov` by two equations and date.
    """
    center, nudges = center[..., None], 1e-5 * np.eye(len(center))[:, None]
    up, down, z = rates_at(center + nudges), rates_at(center - nudges), special.ndtri(levels)
    found = {}
    for name in up:
        # Move the log rates by z standard errors, in the direction that moves this rate most.
        with np.errstate(all="ignore"):
            slope = np.nan_to_num(up[name] - down[name], posinf=0, neginf=0).T
            slope = slope / np.maximum(np.abs(slope).max(axis=0), 1e-300)
            direction = np.einsum("ijt,jt->it", cov, slope)
            direction = np.nan_to_num(direction / np.sqrt((slope * direction).sum(axis=0)))
        found[name] = rates_at(center + direction[..., None] * z)[name].T
    return found


def widening(model: Reportable, thetas: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return what prepared counts add to the error of each equation's log rate.

    That is a factor for the parameters' share, a bias, and by date an independent error. The
    biases have one cause, so they cancel in a ratio of rates.
    """
    if model._prepared is None:
        return np.ones(len(thetas)), np.zeros(len(thetas)), np.zeros((len(thetas), model.nobs))
    pairs = zip(model._equations, thetas, strict=True)
    stretch, bias, noise = zip(*(model._prepared.widening(*pair) for pair in pairs), strict=True)
    return np.array(stretch), np.array(bias), np.array(noise)


class RatePlot:
    """Draws `rates` with `rates_conf_int`."""

    def plot_rates(
        self: Any,
        rates: str | Sequence[str] | None = None,
        *,
        smoothed: bool = False,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw each rate with its band. A reproduction number also gets a line at 1.

        Parameters
        ----------
        rates : str or list of str, optional
            Columns of `rates`. The default is all of them. With `ax`, it is Rt or else the first.
        smoothed : bool, default False
            Whether to draw `smoothed_rates` with their bands, and `rates` as a thin line.
        alpha : float, default 0.05
            One minus the level of the bands.
        ax : matplotlib Axes, optional
            Where to draw one rate.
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
        >>> results = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> figure = results.plot_rates("Rt")
        """
        from gassird import plots

        paths, behind = (self.smoothed_rates, self.rates) if smoothed else (self.rates, None)
        if rates is None:
            rates = list(paths) if ax is None else "Rt" if "Rt" in paths else paths.columns[0]
        names = some_of(rates, "rates", list(paths))
        ends = (self.smoothed_rates_conf_int if smoothed else self.rates_conf_int)(alpha)
        return plots.rates(
            paths[names], ends, filtered=behind, level=1 - alpha, ax=ax, fig=fig, figsize=figsize
        )


class Rates(Fitted, RatePlot):
    """The part of the results that reports rates."""

    def _log_rates(self) -> Array:
        return np.array([filtered.log_rate for filtered in self._filtered])

    @property
    def rates(self) -> pd.DataFrame:
        """The rates by date, each estimated from the counts before that date.

        For `GAS`, the one column "rate" is the mean without its exposure, offset and season, or
        a binomial family's probability. An epidemic model has a column for each of its rates,
        and for the reproduction number. `smoothed_rates` uses the later counts too.
        """
        rates = table(self.model, self._log_rates()[..., None])
        return pd.DataFrame({name: v[:, 0] for name, v in rates.items()}, index=self.model._dates)

    @property
    def states(self) -> pd.DataFrame:
        """The components of each date's log mean, as they stood before that date's count.

        The level, the regressors and the seasons add up to the log mean without its offset. With
        another link, they add up to the mean or to the log odds. The slope is the level's rise in
        one step. In an epidemic model, each column starts with its rate's name: "beta.level".
        """
        columns = {
            f"{equation.name}.{name}".lstrip("."): values
            for equation, theta in zip(self.model._equations, self._thetas, strict=True)
            for name, values in equation.states(theta).items()
        }
        return pd.DataFrame(columns, index=self.model._dates)

    def plot_components(
        self,
        states: str | Sequence[str] | None = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the level, the slope, each season and the other `states`, each in a panel.

        Parameters
        ----------
        states : str or list of str, optional
            Columns of `states`. The default is all of them, or with `ax`, the first.
        ax : matplotlib Axes, optional
            Where to draw one state.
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
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> results = gs.GAS(y, family="negbin", seasonal=12, harmonics=1).fit()
        >>> [panel.get_title() for panel in results.plot_components().axes]
        ['Level', 'Seasonal']
        """
        from gassird import plots

        paths = self.states
        if states is None:
            states = list(paths)[: None if ax is None else 1]
        names = some_of(states, "states", list(paths))
        link = self.model._equations[0].response.link.name
        return plots.components(paths[names], link, ax=ax, fig=fig, figsize=figsize)

    def rates_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence bands for `rates`.

        The bands show how much the rates depend on the uncertain parameters. They come from the
        delta method on the log rates, with the covariance that `cov_type` names. If the counts are
        moving averages or weekly sums, or their backlogs were spread, `cov_type` is not used. The
        bands then allow for what that did to the noise, and for the delay of a moving average.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each date. Each rate has two columns, "lower" and "upper".

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> list(results.rates_conf_int()["Rt"].columns)
        ['lower', 'upper']
        """
        model, levels = self.model, interval_levels(alpha)
        if doubt := fit_warnings.of_bands(model, self._fixed, self._dispersions):
            warn(doubt, InferenceWarning)
        own = self._cov
        if model._prepared and self.cov_type != "hessian":
            own = self._cov_by("hessian")
        stretch, bias, noise = widening(model, self._thetas)
        root = model._objective.level_roots(self._values, own.root) * stretch[:, None, None]
        cov = np.einsum("itk,jtk->ijt", root, root) + np.eye(len(root))[..., None] * noise**2
        cov += np.outer(bias, bias)[..., None]
        ends = delta_quantiles(partial(table, model), self._log_rates(), cov, levels)
        return bands({name: np.sort(pair, axis=0) for name, pair in ends.items()}, model._dates)
