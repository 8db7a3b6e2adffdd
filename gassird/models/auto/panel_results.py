"""The fitted combination of a panel: its forecasts, its summary, and new data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gassird._checks import check_jobs, refit_options, warn
from gassird._types import Seed
from gassird.exceptions import ConvergenceWarning
from gassird.forecasting.results import ForecastResults
from gassird.models.auto import panel_search, report
from gassird.models.nowcast import Nowcast
from gassird.models.panel import simulation
from gassird.models.panel.base import PanelResults
from gassird.models.panel.fitted import Fitted
from gassird.models.panel.form import WEEKDAYS
from gassird.models.panel.results import PanelGASResults
from gassird.models.panel.sample import Sample

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _prepared(sample: Sample, nowcast: Nowcast | None) -> tuple[Sample, list[str]]:
    """Return the counts that the candidates see, and notes on those that they do not."""
    if nowcast is not None:
        sample = replace(sample, y=np.ascontiguousarray(nowcast.completed(sample.y.T).T))
    return panel_search.cleaned(sample)


class AutoPanelResults(PanelResults):
    """What `AutoGAS` found for a panel, and the forecasts of its combination.

    Examples
    --------
    >>> import gassird as gs
    >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
    >>> results = gs.AutoGAS({s: y[:24] for s, y in shops.items()}).fit()
    >>> list(results.forecast(3).columns)
    ['A', 'B', 'C']
    """

    def __init__(self, fitted: Fitted, facts: dict[str, Any]) -> None:
        self._fitted, self._facts = fitted, facts

    @classmethod
    def _search(
        cls,
        sample: Sample,
        nowcast: Nowcast | None,
        horizon: int,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> Self:
        """Choose and fit the candidates, with the options of `AutoGAS.fit`. None needs a seed."""
        sample, notes = _prepared(sample, nowcast)
        fitted, facts = panel_search.search(sample, horizon, check_jobs(n_jobs))
        if not any(member.estimates.converged for member in fitted.members):
            warn(
                "The search for the panel's parameters has not converged, so the forecasts may be "
                "poor. Series of very different kinds are best fitted in panels of their own.",
                ConvergenceWarning,
            )
        return cls(replace(fitted, nowcast=nowcast), facts | {"horizon": horizon, "notes": notes})

    def _state(self) -> dict[str, Any]:
        return {"fitted": self._fitted.state(), "facts": self._facts}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Fitted.from_state(state["fitted"]), state["facts"])

    def __repr__(self) -> str:
        count, series = len(self._fitted.members), len(self._fitted.sample.names)
        return f"<AutoPanelResults: {count} models combined, {series:,} series>"

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's specification, error and weight, the heaviest first.

        The error is the quantile loss of its forecasts of held-out counts, over the sum of those
        counts. It is NaN if the panel is too short to hold any out.
        """
        table = pd.DataFrame(
            {key: self._facts[key] for key in ("specification", "error", "weight")}
        )
        return table.sort_values(["weight", "error"], ascending=[False, True], ignore_index=True)

    @cached_property
    def best(self) -> PanelGASResults:
        """The candidate with the greatest weight, as an ordinary `PanelGAS` fit."""
        fitted = self._fitted
        return PanelGASResults(replace(fitted, members=(fitted.members[0]._replace(weight=1.0),)))

    @property
    def nowcast(self) -> pd.DataFrame | None:
        """The counts that are still being revised, by series and date; None without `revisions`.

        The columns are the count as reported, its nowcast, and the ends of a 95% interval.
        """
        nowcast, sample = self._fitted.nowcast, self._fitted.sample
        return None if nowcast is None else nowcast.table(sample.index, sample.names)

    @property
    def notes(self) -> list[str]:
        """What was chosen and why, and which series could not be used."""
        facts, fitted, first = self._facts, self._fitted, self._fitted.members[0]
        words = panel_search.meaning(self.candidates["specification"][0])
        notes = [f"The leading candidate has {first.weight:.0%} of the weight. {words}"]
        if np.isfinite(facts["error"]).any():
            notes.append(
                f"Each candidate was fitted to {facts['pilot']:,} series without their last "
                f"{facts['held']:,} dates, and forecast those up to "
                f"{min(facts['horizon'], facts['held'])} steps ahead. Its error is the quantile "
                "loss over the sum of the counts. The weights follow that error and the fit to "
                "the earlier dates, and each series leans toward the candidates that suit it."
            )
        else:
            notes.append(
                "The panel has too few counts to hold any out, so the two safest candidates share "
                "the weight, and the forecasts rest partly on their priors."
            )
        if periods := [f"{season.period:g}" for season in first.form.calendar.seasons]:
            notes.append(
                f"Each series has its own season of {' and of '.join(periods)} steps, shrunk "
                "toward the panel's."
                + " The number of weekdays in each step counts too."
                * (WEEKDAYS in first.form.regressors)
            )
        if fitted.common is None:
            notes.append(
                "The series showed no clear common moves, so forecasts of their totals take them "
                "as independent."
            )
        if fitted.nowcast is not None:
            notes.append(fitted.nowcast.note())
        return notes + facts["notes"] + self._sample_notes()

    def summary(self, *, title: str | None = None) -> "Summary":
        """Show the candidates, and say in plain words what was chosen and why.

        Parameters
        ----------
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
        >>> results = gs.AutoGAS({s: y[:24] for s, y in shops.items()}).fit()
        >>> text = results.summary().as_text()  # print(results.summary()) shows it
        """
        series, counts, *dates = self._sample_rows()
        right = [counts, ("Horizon:", str(self._facts["horizon"]))]
        right.append(("Models combined:", str(len(self._fitted.members))))
        return report.summary([series, *dates], right, self.candidates, self.notes, title)

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        exposure: Any = None,
        repetitions: int | None = None,
        rng: Seed = 0,
    ) -> ForecastResults:
        """Forecast every series from the panel's last date, by simulation.

        Each candidate supplies a share of a series' paths that equals its weight for that series.

        Parameters
        ----------
        steps, exog, exposure, repetitions, rng
            As for :meth:`~gassird.models.panel.results.PanelGASResults.get_forecast` of a
            `PanelGAS` fit.

        Returns
        -------
        ForecastResults
            It has a target for each series. Its ``aggregate`` method gives totals.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.AutoGAS({s: y[:24] for s, y in shops.items()}).fit()
        >>> results.get_forecast(6, repetitions=1000).median.shape
        (6, 3)
        """
        given = {"exog": exog, "exposure": exposure}
        return simulation.forecast(self._fitted, steps, given, repetitions, rng)

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        exposure: Any = None,
    ) -> Self:
        """Return results that include new counts. These results stay as they are.

        Parameters
        ----------
        endog : DataFrame or dict
            Later counts, in any shape of a panel. A count for an earlier date replaces the old
            one. A new series gets effects of its own, and one that is absent has a gap. After a
            fit with `revisions`, the new dates are taken as just published, and get a nowcast.
        exog, exposure : optional
            Their values for the new counts, where the model has them.
        refit : bool, default False
            Whether to choose and estimate anew. Otherwise the parameters stay as they are, and only
            the levels follow the new counts.
        fit_kwargs : dict, optional
            Options for `AutoGAS.fit`, with ``refit=True``.

        Returns
        -------
        AutoPanelResults

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.AutoGAS({s: y[:24] for s, y in shops.items()}).fit()
        >>> results.append({s: y[24:30] for s, y in shops.items()}).nobs
        30
        """
        fitted, options = self._fitted, refit_options(refit, fit_kwargs)
        sample = fitted.appended(endog, {"exog": exog, "exposure": exposure})
        added = len(sample.index) - len(fitted.sample.index)
        nowcast = fitted.nowcast and fitted.nowcast.moved(sample.y.T, added)
        if refit:
            return self._refitted(sample, nowcast, options)
        sample, notes = _prepared(sample, nowcast)
        facts = self._facts | {"notes": self._facts["notes"] + notes}
        return type(self)(fitted.extended(sample, nowcast), facts)

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        exposure: Any = None,
    ) -> Self:
        """Return results for other series, with the same candidates, weights and common level.

        This serves new series, and a panel too large for one machine: fit some of its series, and
        apply the fit to each part.

        Parameters
        ----------
        endog : DataFrame or dict
            A panel whose dates are among those of this fit. Each series gets its own effects. The
            counts are taken as final.
        exog, exposure : optional
            Their values for those series, where the model has them.
        refit : bool, default False
            Whether to choose and estimate anew from those series alone. They may then have any
            dates.
        fit_kwargs : dict, optional
            Options for `AutoGAS.fit`, with ``refit=True``.

        Returns
        -------
        AutoPanelResults

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.AutoGAS({s: shops[s][:24] for s in "AB"}).fit()
        >>> list(results.apply({"C": shops["C"][:24]}).forecast(3).columns)
        ['C']
        """
        given, options = {"exog": exog, "exposure": exposure}, refit_options(refit, fit_kwargs)
        if refit:
            return self._refitted(self._fitted.replaced(endog, given), None, options)
        sample, notes = _prepared(self._fitted.applied(endog, given), None)
        return type(self)(self._fitted.transferred(sample), self._facts | {"notes": notes})

    def _refitted(self, sample: Sample, nowcast: Nowcast | None, options: dict[str, Any]) -> Self:
        options = {"n_jobs": self._fitted.n_jobs} | options
        return self._search(sample, nowcast, self._facts["horizon"], **options)
