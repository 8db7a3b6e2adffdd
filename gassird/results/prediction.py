"""The methods of results that predict, forecast, simulate, and take in new data."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import one_of, warn, whole
from gassird._types import Seed
from gassird.estimation import overshoot
from gassird.exceptions import SpecificationWarning
from gassird.forecasting import impulses, simulation
from gassird.forecasting.prediction import PredictionResults
from gassird.forecasting.results import ForecastResults
from gassird.inputs import arrays, timeline
from gassird.results.fitted import Fitted


class Predicting(Fitted):
    """The part of the results that looks ahead."""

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
        """Forecast the next counts, by simulating many paths of them from the model.

        Parameters
        ----------
        steps : int, str or date, default 1
            The number of steps, or the last date to forecast. As in statsmodels, a date between two
            steps means the later one, and a month or a year means its first step.
        exog, offset, exposure, trials : array_like, optional
            The future values of each of these that the model has. Pandas objects are matched by
            label.
        repetitions : int, default 10_000
            The number of simulated paths. Its product with `steps` may be 20 million at most.
        rng : int or numpy Generator, default 0
            The seed of the simulation. The same seed gives the same forecast.

        Returns
        -------
        ForecastResults

        Examples
        --------
        The model has a regressor, so the forecast needs its future values.

        >>> import gassird as gs
        >>> frame = gs.datasets.simulated_counts()
        >>> results = gs.GAS(frame["y"], frame[["law"]], family="negbin").fit()
        >>> forecast = results.get_forecast(3, exog=[1, 1, 1], repetitions=1000)
        >>> forecast.median.index.strftime("%Y-%m").tolist()
        ['2020-01', '2020-02', '2020-03']
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        draws = [theta[None] for theta in self._thetas]
        return simulation.forecast(self.model, self._thetas, draws, steps, given, repetitions, rng)

    def forecast(self, steps: Any = 1, **options: Any) -> pd.Series | pd.DataFrame:
        """Return the expected counts of `get_forecast`, which takes the same arguments.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> len(results.forecast("2020-06-01", repetitions=1000))
        6
        """
        return self.get_forecast(steps, **options).predicted_mean

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        *,
        exog: Any = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        repetitions: int = 10_000,
        rng: Seed = 0,
    ) -> PredictionResults:
        """Predict one step ahead inside the sample, and forecast past its end.

        Parameters
        ----------
        start, end : int, str or date, optional
            The first and the last step, by position or date. The default is the sample. A partial
            date such as "2020-03" takes in all of the sample's steps in that month. On yearly,
            quarterly or monthly data, an integer may also be a year.
        dynamic : bool, int, str or date, default False
            The step from which predictions ignore the observed counts, and use simulated ones as a
            forecast does. True means `start`. It may also be a number of steps after `start`, a
            date or a year.
        exog, offset, exposure, trials, repetitions, rng
            As for `get_forecast`, for the steps past the end. Values for dates in the sample
            replace the observed ones from `dynamic` on.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.get_prediction("2019-01", "2019-12").conf_int().shape
        (12, 2)
        """
        model, dates = self.model, self.model._dates
        first = 0 if start is None else timeline.position(dates, start, "start")
        last = max(first, len(dates) - 1)
        last = last if end is None else timeline.position(dates, end, "end", last=True)
        if last < first:
            raise ValueError(f"end={end!r} comes before start={start!r}.")
        origin = len(dates)
        if isinstance(dynamic, bool | np.bool_ | None):
            origin = min(origin, first) if dynamic else origin
        elif isinstance(dynamic, int | np.integer) and not timeline.is_label(dates, int(dynamic)):
            origin = min(origin, max(first + int(dynamic), 0))
        else:
            origin = min(origin, timeline.position(dates, dynamic, "dynamic"))
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        if last < origin:
            arrays.refuse_unused("no step is dynamic or lies past the sample", **given)
        forecast = None
        if last >= origin:
            steps, draws = last + 1 - origin, [theta[None] for theta in self._thetas]
            forecast = simulation.forecast(
                model, self._thetas, draws, steps, given, repetitions, rng, origin
            )
        rows = slice(first, min(last + 1, origin))
        return PredictionResults._from_state(
            {
                "index": timeline.span(dates, first, last + 1),
                "targets": [equation.target for equation in model._equations],
                "single": model._single,
                "exact": [f.counts.rows(rows).state() for f in self._filtered],
                "forecast": forecast,
            }
        )

    def predict(
        self, start: Any = None, end: Any = None, dynamic: Any = False, **options: Any
    ) -> pd.Series | pd.DataFrame:
        """Return the expected counts of `get_prediction`, which takes the same arguments.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> len(results.predict("2019-01", "2019-12"))
        12
        """
        return self.get_prediction(start, end, dynamic, **options).predicted_mean

    def simulate(
        self,
        nsimulations: int,
        *,
        anchor: Any = None,
        repetitions: int | None = None,
        exog: Any = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        rng: Seed = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate new counts.

        Parameters
        ----------
        nsimulations : int
            The number of steps.
        anchor : "start", "end", int, str or date, optional
            The first simulated step; the counts before it are the observed ones. The default is
            the start of the sample, and "end" is the step after its last.
        repetitions : int, optional
            The number of paths. If it is given, the table has the columns (target, repetition).
        exog, offset, exposure, trials : array_like, optional
            Their values for any steps past the end of the sample. Values for dates in the sample
            replace the observed ones.
        rng : int or numpy Generator, optional
            The source of randomness. The default is a fresh one.

        Returns
        -------
        Series or DataFrame

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.simulate(12, anchor="end", repetitions=5, rng=0).shape
        (12, 5)
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        return simulation.simulated_frame(
            self.model, self._thetas, nsimulations, anchor, repetitions, given, rng
        )

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: int | str = 0,
        orthogonalized: bool = False,
        cumulative: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Return how a surprise of one unit in the scaled score moves the later log means.

        As in SARIMAX, step 0 is the surprise itself. In a first-order model, the next steps are
        ``score.L1``, ``score.L1 * ar.L1`` and so on. Under another link, the response is that of
        the mean or the logit. Under the conjugate update, it is per unit of a small surprise.

        Parameters
        ----------
        steps : int, default 1
            The number of steps after the surprise.
        impulse : int or str, default 0
            The series that has the surprise, by position or name. An epidemic's stocks are held
            as they are, so the other series do not respond.
        orthogonalized : bool, default False
            Whether the surprise is one standard deviation of the sample's scaled scores.
        cumulative : bool, default False
            Whether to add up the responses.

        Returns
        -------
        Series or DataFrame
            By step, from 0 to `steps`.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS([3, 5, 4, 6]).filter({"const": 1, "ar.L1": 0.5, "score.L1": 0.2})
        >>> results.impulse_responses(3).round(3).tolist()
        [1.0, 0.2, 0.1, 0.05]
        """
        equations, steps = self.model._equations, whole(steps, "steps", 0, 1_000_000)
        targets = [equation.target for equation in equations]
        if isinstance(impulse, str):
            impulse = targets.index(one_of(impulse, "impulse", targets))
        i = whole(impulse, "impulse", 0, len(equations) - 1)
        responses = np.zeros((len(equations), steps + 1))
        responses[i] = impulses.response(equations[i], self._thetas[i], steps, orthogonalized)
        responses = responses.cumsum(axis=1) if cumulative else responses
        return self.model._by_target(responses, pd.RangeIndex(steps + 1))

    def _overshoots(self, since: int = 0) -> list[str]:
        """Say where the linear update throws a mean past its count, from position `since` on."""
        passes = zip(self.model._equations, self._thetas, self._filtered, strict=True)
        found = (overshoot.find(*each, self.model._dates, since) for each in passes)
        return [text for text in found if text]

    def _breakdowns(self) -> list[str]:
        """Say where a mean leaves its range, after which the filter gives no more numbers."""
        texts = []
        for equation, filtered in zip(self.model._equations, self._filtered, strict=True):
            if (broken := np.flatnonzero(filtered.terms == -np.inf)).size:
                texts.append(
                    f"At these parameters, the count of {equation.target} at "
                    f"{timeline.label(self.model._dates[broken[0]])} is impossible or its mean is "
                    "out of range, so there is no likelihood, and later means may be missing. "
                    "Check that date's data, or fit the model again with them."
                )
        return texts

    def _moved_to(
        self, model: Any, refit: bool, fit_kwargs: Mapping[str, Any] | None, known: int = 0
    ) -> Self:
        """These parameters, or a new fit that also starts from them, on another model's data.

        The first `known` dates of those data were in this sample.
        """
        same = model.param_names == self._names
        if not refit:
            if fit_kwargs:
                raise ValueError("fit_kwargs needs refit=True.")
            if not same:
                raise ValueError(
                    f"The new data need the parameters {model.param_names}, but the fit has "
                    f"{self._names}. Use refit=True."
                )
            cov = self._cov if self.mle_retvals or "_cov" in vars(self) else None
            settings = self._fixed, self.cov_type, self.cov_kwds, cov, self.mle_retvals
            moved = model._results_class(model, self._values, *settings)
            for text in moved._overshoots(known) + moved._breakdowns():
                warn(text, SpecificationWarning)
            return moved
        options: dict[str, Any] = {"start_params": self._values if same else None, "search": True}
        if "cov_type" not in (fit_kwargs or {}):
            options |= {"cov_type": self.cov_type, "cov_kwds": self.cov_kwds}
        return model.fit_constrained(self._fixed, **{**options, **(fit_kwargs or {})})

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
        """Return results for the sample with later data added.

        Parameters
        ----------
        endog : array_like, Outbreak or DataFrame
            The new counts. Dates that the sample already has are skipped, and raise an error if
            their counts differ. Epidemic models take an Outbreak that ends later, or a frame of new
            rows in the form that the data were given in.
        exog, offset, exposure, trials : array_like, optional
            Their values on the new dates, where the model has them.
        refit : bool, default False
            Whether to estimate the parameters again, from all the data. Otherwise the parameters,
            their covariance and the earlier path stay as they are.
        fit_kwargs : dict, optional
            Options for `fit`.

        Returns
        -------
        results

        Examples
        --------
        >>> import gassird as gs
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> results = gs.GAS(y[:200], family="negbin").fit()
        >>> results.append(y[200:]).nobs
        240
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        model = self.model._appended(endog, given, refit)._hiding(self.model._skip)
        return self._moved_to(model, refit, fit_kwargs, len(self.model._dates))

    def extend(
        self,
        endog: Any,
        exog: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Return results for later data alone, with the filter going on from where it stood.

        Parameters
        ----------
        endog, exog, offset, exposure, trials
            As for `append`.

        Returns
        -------
        results

        Examples
        --------
        >>> import gassird as gs
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> results = gs.GAS(y[:200], family="negbin").fit()
        >>> results.extend(y[200:]).nobs
        40
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        model = self.model._appended(endog, given, False)._hiding(len(self.model._all_dates))
        return self._moved_to(model, False, None)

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
        """Return results of the same model and parameters for other data.

        Parameters
        ----------
        endog, exog, refit, fit_kwargs, offset, exposure, trials
            As for `append`, but the data replace the sample.

        Returns
        -------
        results

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> other = results.apply(gs.datasets.simulated_counts(rng=1)["y"])
        >>> other.params.equals(results.params)
        True
        """
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        return self._moved_to(self.model._applied(endog, given, refit), refit, fit_kwargs)
