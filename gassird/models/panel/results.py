"""The results of `PanelGAS`."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import check_jobs, fraction, refit_options, warn, whole
from gassird._types import Array, Seed
from gassird.exceptions import ConvergenceWarning, InferenceWarning
from gassird.forecasting.results import ForecastResults
from gassird.models.panel import covariance, estimation, simulation
from gassird.models.panel.base import PanelResults
from gassird.models.panel.common import Common, offset_of
from gassird.models.panel.fitted import Fitted, Member
from gassird.models.panel.form import LOADING, Form
from gassird.models.panel.sample import Sample
from gassird.models.panel.totals import Totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_MOST_HISTOGRAMS = 12
_OVERDISPERSED = 2.0  # times the variance that the family allows


def estimate(
    sample: Sample, form: Form, common: bool, *, maxiter: int = 200, n_jobs: int | None = None
) -> Fitted:
    """Fit one equation to a whole panel. The options are those of `PanelGAS.fit`."""
    maxiter, n_jobs, level = whole(maxiter, "maxiter"), check_jobs(n_jobs), None
    if common:
        level = Common.fit(Totals.of(sample, n_jobs), sample.index, form.shared_design(sample))
    found = estimation.fit(form, sample, offset_of(level), most=maxiter, n_jobs=n_jobs)
    if not found.converged:
        warn(
            f"The search has not converged after {found.iterations} steps. Raise maxiter, give the "
            "series fewer effects of their own, or use family='negbin' and update='conjugate'.",
            ConvergenceWarning,
        )
    return Fitted(sample, level, (Member(form, found),), n_jobs=n_jobs)


class PanelGASResults(PanelResults):
    """The results of a `PanelGAS` model.

    `params` are the shared parameters, and those of a typical series where the series have their
    own. `effects` has each series' own values, and `spread` says how far they differ.

    Examples
    --------
    >>> import gassird as gs
    >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
    >>> results = gs.PanelGAS(shops, family="negbin").fit()
    >>> list(results.effects.index), list(results.effects.columns)
    (['A', 'B', 'C'], ['level', 'dispersion'])
    """

    def __init__(self, fitted: Fitted, known: Array | None = None) -> None:
        self._fitted, self._known = fitted, known
        self._form, self._estimates, *_ = fitted.members[0]

    def _state(self) -> dict[str, Any]:
        return {"fitted": self._fitted.state(), "known": self._known}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Fitted.from_state(state["fitted"]), state["known"])

    def __repr__(self) -> str:
        return f"<PanelGASResults: {len(self._fitted.sample.names):,} series>"

    @cached_property
    def _shown(self) -> list[int]:
        """The slots in `params`. The typical loading is 1 by definition."""
        return [slot for slot in self._form.slots if self._form.layout.names[slot] != LOADING]

    @property
    def params(self) -> pd.Series:
        """The shared parameters, by the names that `GAS` gives them."""
        theta = self._form.thetas(self._estimates.shared[None])[0]
        return pd.Series(theta[self._shown], [self._form.layout.names[i] for i in self._shown])

    @property
    def effects(self) -> pd.DataFrame:
        """Each series' own values, after shrinking, with a row for each series.

        "level" is the long-run mean of its predictor, and "loading" how strongly it follows the
        common level. The other columns have the names and the units of `params`.
        """
        form, points = self._form, self._estimates.points(self._form)
        thetas, table = form.thetas(points), {}
        for j in form.own:
            name, values = form.names[j], thetas[:, form.slots[j]]
            if form.coordinates[j].kind == "level":
                name, values = "level", values / (1 - thetas[:, form.layout.level.ar].sum(axis=1))
            elif name == LOADING:
                name, values = "loading", 1 + values
            table[name] = values
        return pd.DataFrame(table, self._fitted.sample.names)

    @property
    def spread(self) -> pd.Series:
        """The estimated standard deviation of each effect between the series.

        For the dispersion and the score it is that of the log, and for a regressor that of the
        effect of one standard deviation. Levels, dispersions and seasons follow Student's t, and
        this is their scale.
        """
        groups = [self._form.coordinates[j].group for j in self._form.own]
        spread = pd.Series(self._estimates.spread, groups, float, "spread")
        return spread[~spread.index.duplicated()]

    @cached_property
    def llf(self) -> float:
        """The log-likelihood at the estimates, given each series' effects and any common level."""
        sample = self._fitted.sample
        parts = (self._form.batch(sample.take(rows), None).constant() for rows in sample.blocks())
        return float(self._estimates.loglike.sum() + sum(parts))

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Whether the search "converged", and its number of "iterations"."""
        found = self._estimates
        return {"converged": bool(found.converged), "iterations": found.iterations}

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """The residuals divided by their standard deviations."""
        counts = self._fitted.counts(self._fitted.members[0])
        return self._wide((self._fitted.sample.y - counts.mean) / np.sqrt(counts.variance))

    @property
    def _covariance(self) -> Array:
        if self._known is None:
            self._known = covariance.clustered(self._fitted)
        return self._known

    @cached_property
    def _doubts(self) -> list[str]:
        """Why the standard errors may be wrong."""
        doubts, wider = [], self._form.layout.response.family.wider
        if np.isnan(self._covariance).any():
            doubts.append(
                "The standard errors cannot be computed, because rounding errors are larger than "
                "what the counts tell of some parameters. This happens with huge counts that "
                "hardly vary. Use family='negbin' with the log link, or fewer parameters."
            )
        if wider and (ratio := np.nanmean(self.resid_pearson**2)) > _OVERDISPERSED:
            doubts.append(
                f"The counts vary {ratio:.3g} times as much as the family allows, so the standard "
                f"errors and the forecasts' intervals are too narrow. Use family={wider!r}."
            )
        return doubts

    @cached_property
    def _cov(self) -> Array:
        """The covariance of `params`. Its first use warns of any doubts."""
        for doubt in self._doubts:
            warn(doubt, InferenceWarning)
        form = self._form
        jacobian = form.mapped(self._estimates.shared[None])[1][0]
        rows = jacobian[form.moving.searchsorted(self._shown)]
        return rows @ self._covariance @ rows.T

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`. It allows for dependence between the series.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> results.cov_params().shape
        (4, 4)
        """
        names = self.params.index
        return pd.DataFrame(self._cov, names, names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from the normal distribution."""
        return 2 * special.ndtr(-self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for `params` at the level 1 - `alpha`.

        They are the estimates plus or minus a normal quantile times their standard errors.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> list(results.conf_int().index)
        ['const', 'ar.L1', 'score.L1', 'dispersion']
        """
        half = -special.ndtri(fraction(alpha, "alpha") / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    @property
    def notes(self) -> list[str]:
        """Doubts about the fit, how to read it, and which series could not be used."""
        notes = []
        if not self._estimates.converged:
            notes.append("The search has not converged, so these estimates may be wrong.")
        notes += self._doubts
        if len(self.spread):
            sizes = "; ".join(f"{name} {value:.2g}" for name, value in self.spread.items())
            notes.append(
                "Each series has effects of its own, which are shrunk toward the shared "
                f"parameters. Their spreads between the series are: {sizes}."
            )
        notes.append(
            "The standard errors allow for dependence between the series, on the same and on "
            "nearby dates."
        )
        if self._fitted.common is not None:
            notes[-1] += " They take the common level's course as known."
        return notes + self._sample_notes()

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> "Summary":
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the parameters' intervals.
        title : str, optional
            A title to use in place of the default one.

        Returns
        -------
        statsmodels Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> text = results.summary().as_text()  # print(results.summary()) shows it
        """
        from gassird.results import summary

        options, cells = self._form.options, summary.estimates(self, self.conf_int(alpha), alpha)
        left = [
            (f"{key.capitalize()}:", str(options[key]))
            for key in ("family", "link", "scaling", "update", "trend", "initialization")
            if options[key]
        ]
        right = [*self._sample_rows(), ("Log Likelihood:", f"{self.llf:,.2f}")]
        blocks = [(None, {name: name for name in cells.index})]
        return summary.build(
            title or "Panel GAS Model Results", left, right, blocks, cells, self.notes
        )

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        repetitions: int | None = None,
        rng: Seed = 0,
    ) -> ForecastResults:
        """Forecast every series from the panel's last date, by simulation.

        The paths allow for the uncertainty of each series' own effects and of the common level's
        dynamics. Those of a large panel are drawn a block at a time, and are not kept.

        Parameters
        ----------
        steps : int, str or date, default 1
            The number of steps, or the last date to forecast. As in statsmodels, a date between two
            steps means the later one, and a month or a year means its first step.
        exog, offset, exposure, trials : optional
            Their future values, where the model has them, in any shape that the model takes.
        repetitions : int, optional
            The number of paths. The default falls from 10,000 to 300 as the series and steps grow.
        rng : int or numpy Generator, default 0
            The seed of the simulation. The same seed gives the same forecast.

        Returns
        -------
        ForecastResults
            It has a target for each series. Its ``aggregate`` method gives totals.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> forecast = results.get_forecast(6, repetitions=1000)
        >>> forecast.median.shape, len(forecast.aggregate().median)
        ((6, 3), 6)
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        return simulation.forecast(self._fitted, steps, given, repetitions, rng)

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Return results that include new counts. These results stay as they are.

        Parameters
        ----------
        endog : DataFrame or dict
            Later counts, in any shape of a panel. A count for an earlier date replaces the old
            one. A new series gets effects of its own, and one that is absent has a gap.
        exog, offset, exposure, trials : optional
            Their values for the new counts, where the model has them.
        refit : bool, default False
            Whether to estimate everything again. Otherwise the parameters stay as they are, and
            only the levels follow the new counts.
        fit_kwargs : dict, optional
            Options for `PanelGAS.fit`, with ``refit=True``.

        Returns
        -------
        PanelGASResults

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS({s: y[:200] for s, y in shops.items()}, family="negbin").fit()
        >>> results.append({s: y[200:] for s, y in shops.items()}).nobs
        240
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        options, sample = refit_options(refit, fit_kwargs), self._fitted.appended(endog, given)
        if refit:
            return self._refitted(sample, options)
        return type(self)(self._fitted.extended(sample), self._covariance)

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Return results for other series, with the same shared parameters and common level.

        Parameters
        ----------
        endog : DataFrame or dict
            A panel whose dates are among those of this fit. Each series gets its own effects.
        exog, offset, exposure, trials : optional
            Their values for those series, where the model has them.
        refit : bool, default False
            Whether to estimate everything again from those series alone. They may then have any
            dates.
        fit_kwargs : dict, optional
            Options for `PanelGAS.fit`, with ``refit=True``.

        Returns
        -------
        PanelGASResults

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS({s: shops[s] for s in "AB"}, family="negbin").fit()
        >>> list(results.apply({"C": shops["C"]}).effects.index)
        ['C']
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        fitted, options = self._fitted, refit_options(refit, fit_kwargs)
        if refit:
            return self._refitted(fitted.replaced(endog, given), options)
        return type(self)(fitted.transferred(fitted.applied(endog, given)), self._covariance)

    def _refitted(self, sample: Sample, options: dict[str, Any]) -> Self:
        form, common = self._form.relearned(sample), self._fitted.common is not None
        options = {"n_jobs": self._fitted.n_jobs} | options
        return type(self)(estimate(sample, form, common, **options))

    def plot_effects(
        self, *, fig: "Figure | None" = None, figsize: tuple[float, float] | None = None
    ) -> "Figure":
        """Draw a histogram over the series for each of the first 12 columns of `effects`.

        Parameters
        ----------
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
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> figure = results.plot_effects()
        """
        from gassird.plots import panels

        table = self.effects
        if table.columns.empty:
            raise ValueError("The series have no effects of their own. Name some in effects=.")
        seasonal = table.columns.str.startswith("seasonal")
        table = table.iloc[:, np.argsort(seasonal, kind="stable")[:_MOST_HISTOGRAMS]]
        return panels.effects(table, fig=fig, figsize=figsize)
