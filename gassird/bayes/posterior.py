"""A model's posterior: its intervals, tests, forecasts and summary."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gassird._checks import warn, whole
from gassird._storage import Stored
from gassird._types import Seed
from gassird.bayes import convergence
from gassird.bayes.rates import PosteriorRates
from gassird.estimation.profile import against_constant
from gassird.exceptions import InferenceWarning
from gassird.forecasting import simulation
from gassird.forecasting.results import ForecastResults
from gassird.results import fit_warnings, summary

_FIELDS = ("values", "acceptance", "checks", "fixed", "warmup", "thin", "priors")


class Posterior(Stored, PosteriorRates):
    """Draws from a model's posterior, as `sample` returns them.

    Rates and forecasts use up to 4,000 evenly spaced draws.

    Attributes
    ----------
    model
        The model.

    References
    ----------
    Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021).
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of
    MCMC". Bayesian Analysis 16(2), 667-718.

    Examples
    --------
    >>> import gassird as gs
    >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
    >>> posterior = gs.bayes.sample(model, draws=5000)
    >>> posterior.converged
    True
    """

    def __init__(self) -> None:
        raise TypeError(
            "A Posterior comes from gassird.bayes.sample. Call that function with a model."
        )

    def _state(self) -> dict[str, Any]:
        return {"model": self.model} | {key: getattr(self, f"_{key}") for key in _FIELDS}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        self.__dict__.update({f"_{key}": state[key] for key in _FIELDS}, model=state["model"])
        return self

    def __repr__(self) -> str:
        chains, draws, _ = self._values.shape
        return f"<Posterior of {type(self.model).__name__}: {chains} chains of {draws:,} draws>"

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower end in column 0 and the upper end in column 1.

        Examples
        --------
        The law lowers the counts, so the whole interval of its effect is below 0.

        >>> import gassird as gs
        >>> frame = gs.datasets.simulated_counts()
        >>> model = gs.GAS(frame["y"], frame[["law"]], family="negbin", order=(0, 0))
        >>> lower, upper = gs.bayes.sample(model, draws=5000).conf_int().loc["law"]
        >>> bool(lower < upper < 0)
        True
        """
        ends = self._interval(alpha)
        for text in self._interval_doubts:
            warn(text, InferenceWarning)
        return ends

    @cached_property
    def _doubts(self) -> list[fit_warnings.Doubt]:
        values = [
            fit_warnings.dispersion(equation, equation.filter(theta), len(equation.slots))
            for equation, theta in zip(self.model._equations, self._center, strict=True)
        ]
        found = [*self._failures, *fit_warnings.of_dispersion(self.model, values, None)]
        for equation, (means, spreads) in self.model._objective.split(self._moments):
            found += fit_warnings.of_structure(equation, dict(self.params[self._fixed]))
            found += fit_warnings.of_regressors(equation, means, spreads)
        for equation, thetas in zip(self.model._equations, self._thetas, strict=True):
            found += convergence.artefacts(equation, thetas)
        return found

    @cached_property
    def _interval_doubts(self) -> list[str]:
        """Why the credible intervals may not cover as often as their level says."""
        if found := fit_warnings.of_preparation(self.model, None):
            return found
        way_out = "The prior matters here, so try others with the option priors=."
        for equation, theta in zip(self.model._equations, self._center, strict=True):
            ratio, z = partial(against_constant, equation, theta), self.params / self.bse
            found += fit_warnings.of_identification(equation, z, ratio, way_out)
        return found

    @property
    def notes(self) -> list[str]:
        """Sentences on the priors, on any doubts about the draws, and on oddities of the data."""
        doubted = [*(text for text, _ in self._doubts), *convergence.tail_notes(self.ess_tail)]
        return [self._priors, *doubted, *self._interval_doubts, *self.model.notes]

    def test_time_variation(self, alpha: float = 0.05) -> pd.DataFrame:
        """Say whether the rates vary over time.

        A rate is constant if its score coefficient is 0. So the table shows whether each score
        coefficient's credible interval excludes 0.

        If the counts are moving averages or weekly sums, or their backlogs were spread, that
        interval can exclude 0 even where the rate is constant. The verdict then comes from the
        bootstrap test of a fit's ``test_time_variation``, with a warning.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame
            A row for each score coefficient, with the columns mean, lower, upper and excludes_zero.
            If the bootstrap test was used, the column pvalue holds its result.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> posterior.test_time_variation()["excludes_zero"].tolist()
        [True]
        """
        gains = (name for e in self.model._equations for name in e.names_of(e.level.score))
        names = [name for name in gains if name not in self._fixed]
        if not names:
            raise ValueError(
                "This model has no score term that was estimated, so its rates cannot vary. Test a "
                "model that has one, such as GAS with order=(1, 1) or TVPSIRD."
            )
        table = self._interval(alpha).loc[names].set_axis(["lower", "upper"], axis=1)
        table.insert(0, "mean", self.params)
        table["excludes_zero"] = (table["lower"] > 0) | (table["upper"] < 0)
        if self.model._prepared is None:
            return table
        warn(
            f"{self.model._prepared.describe()} So these intervals can exclude 0 although the rate "
            "is constant. The column excludes_zero therefore comes from a bootstrap test that "
            "allows for this, whose result is in the column pvalue.",
            InferenceWarning,
        )
        with self.model.fix_params(self.params[self._fixed]):
            fit = self.model.filter(self.model._objective.params(self._center))
        nrep = min(max(round(5 / alpha), 100), 10_000) - 1
        pvalues = fit.test_time_variation(nrep=nrep)["pvalue"]
        table["pvalue"] = [pvalues[name.rpartition("score")[0][:-1] or "rate"] for name in names]
        return table.assign(excludes_zero=table["pvalue"] <= alpha)

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        repetitions: int = 10_000,
        rng: Seed = 0,
    ) -> ForecastResults:
        """Forecast by simulation, allowing for the uncertainty of the parameters.

        Each simulated path uses a draw of the parameters from the posterior.

        Parameters
        ----------
        steps, exog, offset, exposure, trials, repetitions, rng
            As for the ``get_forecast`` of a fit.

        Returns
        -------
        ForecastResults
            Its ``plug_in`` path uses the posterior means of the parameters.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> posterior.get_forecast(6, repetitions=1000).conf_int().shape
        (6, 2)
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        draws = [thetas[: whole(repetitions, "repetitions")] for thetas in self._thetas]
        return simulation.forecast(self.model, self._center, draws, steps, given, repetitions, rng)

    def forecast(self, steps: Any = 1, **options: Any) -> pd.Series | pd.DataFrame:
        """Return the expected counts of `get_forecast`, which takes the same arguments.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> len(posterior.forecast(6, repetitions=1000))
        6
        """
        return self.get_forecast(steps, **options).predicted_mean

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """Return a table of the posterior's means, intervals and diagnostics, with its notes.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the parameters' intervals.
        title : str, optional
            A title to use in place of the default one.

        Returns
        -------
        statsmodels Summary

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> posterior = gs.bayes.sample(model, draws=5000)
        >>> text = posterior.summary().as_text()  # print(posterior.summary()) shows it
        """
        model, ends, number = self.model, self._interval(alpha), summary.number
        facts, (chains, draws, _) = summary.layout(model), self._values.shape
        right = [
            ("No. Observations:", str(model.nobs)),
            ("Chains x draws:", f"{chains} x {draws:,}"),
            ("Warm-up, thinning:", f"{self._warmup:,}, {self._thin}"),
            ("Acceptance rate:", f"{np.nanmean(self._acceptance):.2f}"),
            ("Converged:", "Yes" if self.converged else "No"),
        ]
        if not model._single:
            right += model._headline(self.rates.iloc[-1], self.rates_conf_int().iloc[-1])
        cells = pd.DataFrame(
            {
                "mean": self.params.map(number),
                "std dev": self.bse.map(number).replace("", "(fixed)"),
                f"[{alpha / 2:g}": ends[0].map(number),
                f"{1 - alpha / 2:g}]": ends[1].map(number),
                "R-hat": self.rhat.map("{:.3f}".format),
                "ESS": self.ess.map("{:.0f}".format),
                "tail": self.ess_tail.map("{:.0f}".format),
            }
        ).replace("nan", "")
        title = f"{facts['title']} Posterior" if title is None else title
        return summary.build(title, facts["rows"], right, facts["blocks"], cells, self.notes)
