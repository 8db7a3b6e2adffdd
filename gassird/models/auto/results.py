"""The fitted combination of one series: its forecasts, its summary, and new data."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gassird._checks import generator, refit_options, warn
from gassird._storage import Saved
from gassird._types import Array, Seed
from gassird.exceptions import DataWarning, ForecastWarning
from gassird.families.base import Counts
from gassird.forecasting import simulation
from gassird.forecasting.results import ForecastResults
from gassird.inputs import samples, timeline
from gassird.inputs.timeline import label
from gassird.models.auto import combination, members, oddities, report, survey
from gassird.models.auto.members import Member
from gassird.models.gas import GASResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OFTEN_CAPPED = 0.05  # of the paths


class AutoGASResults(Saved):
    """What `AutoGAS` found for one series, and the forecasts of its combination.

    Attributes
    ----------
    model : AutoGAS
        The model.
    nobs : int
        The number of dates, those with missing counts included.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
    >>> list(results.candidates.columns), results.nobs
    (['specification', 'error', 'weight'], 36)
    """

    def __init__(self, model: Any, fitted: list[Member], facts: dict[str, Any]) -> None:
        self.model, self._members, self._facts = model, fitted, facts
        self.nobs = len(model._dates)

    def __repr__(self) -> str:
        return f"<AutoGASResults: {len(self._members)} models combined, {self.nobs} dates>"

    def _state(self) -> dict[str, Any]:
        fitted = [member._asdict() for member in self._members]
        return {"model": self.model, "members": fitted, "facts": self._facts}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state["model"], [Member(**own) for own in state["members"]], state["facts"])

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's specification, error and weight, the heaviest first.

        The error is the mean continuous ranked probability score of its forecasts of held-out
        counts. It is NaN if the series is too short to hold any out.
        """
        return pd.DataFrame(self._facts["table"], columns=["specification", "error", "weight"])

    @cached_property
    def best(self) -> GASResults:
        """The candidate with the greatest weight, as an ordinary `GAS` fit."""
        return self._members[0].results()

    @property
    def nowcast(self) -> pd.DataFrame | None:
        """The counts that are still being revised, by date; None without `revisions`.

        The columns are the count as reported, its nowcast, and the ends of a 95% interval.
        """
        found = self.model._nowcast
        return None if found is None else found.table(self.model._dates, None)

    @property
    def _used(self) -> Array:
        """The counts as the candidates saw them, which may be the latest ones alone."""
        return self._members[0].model._equations[0].y

    @property
    def nobs_effective(self) -> int:
        """The number of counts that were used."""
        return int(np.count_nonzero(~np.isnan(self._used)))

    @property
    def fittedvalues(self) -> pd.Series:
        """The combination's mean for each date, given the counts before it."""
        means = sum(
            m.weight * m.model._equations[0].filter(m.theta).counts.mean for m in self._members
        )
        series = pd.Series(means, self._members[0].model._dates, name=self.model._sample["name"])
        return series.reindex(self.model._dates)

    @property
    def resid(self) -> pd.Series:
        """The residuals: the counts minus `fittedvalues`."""
        return self.model._y - self.fittedvalues

    def _odd_counts(self, since: int = 0) -> list[str]:
        rows = slice(-len(self._used), None)
        return report.odd_counts(self.model._y[rows], self._used, self.model._dates[rows], since)

    @property
    def notes(self) -> list[str]:
        """What was chosen and why, and how the data's oddities were treated."""
        notes = [*self._facts["reasons"], *self._odd_counts(), *self.model._sample["notes"]]
        if self.model._nowcast is not None:
            notes.append(self.model._nowcast.note())
        if len(self._used) < self.nobs:
            notes.append(
                f"Only the last {len(self._used):,} dates were used. Earlier ones tell little "
                "about the next counts."
            )
        if missing := np.isnan(self.model._y).sum():
            notes.append(f"Missing counts, which keep their time step: {missing:,}.")
        if appended := self._facts.get("appended"):
            notes.append(
                f"Dates appended since the fit, which it has not learnt from: {appended:,}."
            )
        return notes

    def summary(self, *, title: str | None = None) -> Summary:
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
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> text = results.summary().as_text()  # print(results.summary()) shows it
        """
        dates = self.model._dates
        left = [("Dep. Variable:", self.model._sample["name"]), ("Sample:", label(dates[0]))]
        left.append(("", f"to {label(dates[-1])}"))
        right = [("No. Observations:", str(self.nobs)), ("Horizon:", str(self.model.horizon))]
        right.append(("Models combined:", str(len(self._members))))
        return report.summary(left, right, self.candidates, self.notes, title)

    def _runs(
        self, labels: pd.Index, given: dict[str, Any], sizes: Any, rng: np.random.Generator
    ) -> Iterator[tuple[Array, float, float, Array]]:
        """Yield each member's plug-in path, first mean, share of capped paths, and paths."""
        for member, size in zip(self._members, sizes, strict=True):
            model, equation = member.model, member.model._equations[0]
            where = len(equation.y), len(labels), model._future(labels, **given)
            plug_in = simulation.Run(model, [member.theta[None]], *where)
            caps = members.caps(equation, len(equation.y), plug_in.means[..., 0])
            draws = [member.draws[: max(size, 1)]]
            run = simulation.Run(model, draws, *where, size=max(size, 1), rng=rng, caps=caps)
            noise = np.asarray(run.paths[0].thetas)[:, -2:].T
            first, drawn = (
                Counts(equation.family, run.means[0, 0], *noise).mean.mean(),
                run.counts[0, 0],
            )
            # With a strongly negative dispersion, the family's own mean is only rough.
            if (
                len(drawn) > 100
                and abs(first - drawn.mean()) > 5 * (drawn.std() + 0.1) / len(drawn) ** 0.5
            ):
                first = drawn.mean()
            yield (
                np.minimum(plug_in.counts[0, :, 0], caps[0]),
                first,
                run.share("capped"),
                run.counts[..., :size],
            )

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        exposure: Any = None,
        repetitions: int = 10_000,
        rng: Seed = 0,
    ) -> ForecastResults:
        """Forecast by simulation.

        Each candidate supplies a share of the paths that equals its weight. The paths differ in
        their parameters too, so the intervals allow for the uncertainty of the estimates.

        Parameters
        ----------
        steps : int, str or date, default 1
            The number of steps, or the last date to forecast. As in statsmodels, a date between two
            steps means the later one, and a month or a year means its first step.
        exog, exposure : array_like, optional
            Their future values, where the model has them. Pandas objects are matched by label.
        repetitions : int, default 10_000
            The number of simulated paths. Its product with `steps` may be 20 million at most.
        rng : int or numpy Generator, default 0
            The seed of the simulation. The same seed gives the same forecast.

        Returns
        -------
        ForecastResults

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> list(results.get_forecast(6, repetitions=1000).conf_int().columns)
        ['lower y', 'upper y']
        """
        index, rng = self.model._dates, generator(rng)
        steps = simulation.count_steps(steps, index, len(index))
        steps, size = simulation.check_size(steps, repetitions)
        labels = timeline.span(index, len(index), len(index) + steps)
        weights = np.array([member.weight for member in self._members])
        given, sizes = {"exog": exog, "exposure": exposure}, combination.shares(weights, size)
        *each, parts = zip(*self._runs(labels, given, sizes, rng), strict=True)
        plug_in, first_mean, capped = (weights @ np.array(values) for values in each)
        notes = [
            f"In {capped:.0%} of the paths the expected count met its cap, about {members.CAP} "
            "times the greatest count so far. If the counts can grow beyond that, the mean and "
            "the upper quantiles are too low. Forecast fewer steps."
        ] * bool(capped > _OFTEN_CAPPED)
        for note in notes:
            warn(note, ForecastWarning)
        recent = slice(-max(60, 6 * steps), None)
        return ForecastResults._from_state(
            {
                "index": labels,
                "targets": [self.model._sample["name"]],
                "single": True,
                "paths": combination.pooled(parts, rng),
                "first_mean": np.array([first_mean]),
                "plug_in": plug_in[None],
                "rates": {},
                "history": self.model._y[None, recent],
                "history_index": index[recent],
                "reported": None,
                "notes": notes,
            }
        )

    def forecast(self, steps: Any = 1, **options: Any) -> pd.Series:
        """Return the expected counts of `get_forecast`, which takes the same arguments.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> len(results.forecast(6, repetitions=1000))
        6
        """
        return self.get_forecast(steps, **options).predicted_mean

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        exposure: Any = None,
    ) -> Self:
        """Return results for the series with later counts added.

        Parameters
        ----------
        endog : array_like
            The new counts.
        exog, exposure : array_like, optional
            Their values on the new dates, where the model has them.
        refit : bool, default False
            Whether to choose and estimate anew. Otherwise the candidates keep their parameters
            and weights, and only their levels, slopes and seasons follow the new counts.
        fit_kwargs : dict, optional
            Options for `AutoGAS.fit`, with ``refit=True``.

        Returns
        -------
        AutoGASResults

        Examples
        --------
        >>> import gassird as gs
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> gs.AutoGAS(y[:36]).fit().append(y[36:40]).nobs
        40
        """
        options = refit_options(refit, fit_kwargs)
        sample = samples.appended(self.model._sample, endog, {"exog": exog, "exposure": exposure})
        model = object.__new__(type(self.model))._setup(sample, self.model.horizon)
        if (late := self.model._nowcast) is not None:
            model._revised(late.moved(model._y[:, None], len(model._y) - self.nobs))
        if refit:
            return model.fit(**options)
        added, first = len(model._y) - self.nobs, self._members[0]
        sample, y = model._latest(len(self._used) + added)
        # The old last count is judged again, now that the next ones are known.
        since = int(np.flatnonzero(np.isfinite(self._used))[-1])
        y = np.r_[self._used[:since], y[since:]]
        equation = first.model._rebuilt(sample | {"y": y}, False)._equations[0]
        periods = [season.period for season in first.model._calendar.seasons]
        usual, dispersion = survey.pattern(equation, first.theta), self._facts["dispersion"]
        y[since:] = oddities.without_outliers(y, usual, dispersion, sample["x"], periods)[since:]
        moved = [
            m._replace(model=m.model._rebuilt(sample | {"y": y}, False)) for m in self._members
        ]
        appended = self._facts.get("appended", 0) + added
        results = type(self)(model, moved, self._facts | {"appended": appended})
        for note in results._odd_counts(since):
            warn(note, DataWarning)
        if np.nansum(y[-appended:]) > np.nansum(y[:-appended]):
            warn(
                "The appended counts add up to more than all those that the models were fitted "
                "to, so the models may no longer suit the series. Use refit=True.",
                DataWarning,
            )
        return results

    def plot_components(self, *args: Any, **kwargs: Any) -> "Figure":
        """Draw the level, the seasons and the other states of the leading candidate, `best`.

        The arguments are those of the same method of a `GAS` fit.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> figure = results.plot_components()
        """
        return self.best.plot_components(*args, **kwargs)

    def plot_rates(self, *args: Any, **kwargs: Any) -> "Figure":
        """Draw the rate of the leading candidate, `best`, with its band.

        The arguments are those of the same method of a `GAS` fit.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:120]).fit()
        >>> figure = results.plot_rates()
        """
        return self.best.plot_rates(*args, **kwargs)

    def plot_diagnostics(self, *args: Any, **kwargs: Any) -> "Figure":
        """Draw the checks of the residuals of the leading candidate, `best`.

        The arguments are those of the same method of a `GAS` fit.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> figure = results.plot_diagnostics()
        """
        return self.best.plot_diagnostics(*args, **kwargs)
