"""A model at its parameters: estimates, their covariance, rates, the summary, and saving."""

import os
from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import IO, Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.iolib.summary import Summary

from gassird._checks import one_of
from gassird._storage import Saved
from gassird._types import Array
from gassird.estimation import covariance
from gassird.exceptions import InferenceWarning, SpecificationWarning
from gassird.forecasting import tables
from gassird.results import fit_warnings, summary
from gassird.results.diagnostics import Diagnostics
from gassird.results.hypotheses import Hypotheses
from gassird.results.interface import Reportable
from gassird.results.intervals import Intervals
from gassird.results.interventions import Interventions
from gassird.results.prediction import Predicting
from gassird.results.rates import Rates
from gassird.results.smoothing import Smoothing


class _RemovedModel:
    """What `remove_data` leaves of a model: its names."""

    def __init__(self, names: list[str], endog_names: Any) -> None:
        self.param_names = self.exog_names = names
        self.endog_names, self.endog, self.exog = endog_names, None, None
        self.data = SimpleNamespace(param_names=names, cov_names=names)

    def __getattr__(self, name: str) -> Any:
        raise _DataRemoved("This needs the data, which remove_data dropped. Fit the model again.")


class _DataRemoved(ValueError, AttributeError):
    pass


class ScoreDrivenResults(
    Saved,
    Rates,
    Smoothing,
    Predicting,
    Diagnostics,
    Hypotheses,
    Intervals,
    Interventions,
    GenericLikelihoodModelResults,
):
    """The results of a model, as its ``fit`` and ``filter`` methods return them.

    Attributes
    ----------
    model
        The model.
    nobs : int
        The number of dates, those with missing counts included.
    nobs_effective : int
        The number of dates with a count. `df_resid`, `bic`, `aicc` and `hqic` use this one.
    df_model : int
        The number of estimated parameters.
    fixed_params : list of str
        The parameters that were held at given values.
    cov_type : str
        "hessian", "opg", "robust" or "HAC".
    mle_retvals : dict or None
        Whether the search "converged", and its "iterations". None for given parameters.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
    >>> list(results.params.index), results.nobs
    (['const', 'ar.L1', 'score.L1', 'dispersion'], 240)
    """

    def __init__(
        self,
        model: Reportable,
        params: Array,
        fixed: Mapping[str, float],
        cov_type: str,
        cov_kwds: dict[str, Any],
        cov: covariance.Covariance | None = None,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        self.model, self._values, self._names = model, params, model.param_names
        self._fixed = {name: float(params[self._names.index(name)]) for name in fixed}
        self.fixed_params = [name for name in self._names if name in fixed]
        self.cov_type, self.cov_kwds, self.mle_retvals = cov_type, cov_kwds, retvals
        self.nobs = model.nobs
        self.df_model = len(params) - len(fixed)
        self.nobs_effective = model.nobs_effective
        self.df_resid = self.nobs_effective - self.df_model
        self.scale, self.k_constant, self._use_t = 1.0, 0, False
        if cov is not None:
            self._cov = cov

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.df_model} parameters, {self.nobs} dates>"

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Raise an error, because results never change. Use the model's ``filter`` instead."""
        raise TypeError("Results cannot be given other parameters. Use model.filter(params).")

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values.copy(), index=tables.names(self._names), copy=False)

    @cached_property
    def endog(self) -> Any:
        """The model's counts, as an array."""
        return self.model.endog

    @cached_property
    def exog(self) -> Any:
        """The model's regressors, as an array, or None."""
        return self.model.exog

    @cached_property
    def _thetas(self) -> list[Array]:
        return self.model._objective.thetas(self._values)

    @cached_property
    def _filtered(self) -> list[Any]:
        return [
            e.filter(theta) for e, theta in zip(self.model._equations, self._thetas, strict=True)
        ]

    @cached_property
    def _cov(self) -> covariance.Covariance:
        return self._cov_by(self.cov_type, **self.cov_kwds)

    @property
    def params(self) -> pd.Series:
        """The parameters, by name."""
        return self._series(self._values)

    @property
    def param_names(self) -> list[str]:
        """The parameters' names."""
        return list(self._names)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, without any weights or penalties."""
        return self.model._objective.loglike(self._values)

    @property
    def llf_obs(self) -> pd.Series:
        """Each date's log-likelihood."""
        return pd.Series(self.model._objective.terms(self._values), index=self.model._dates)

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters, constants included."""
        return self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def aicc(self) -> float:
        """Akaike's criterion, corrected for small samples."""
        count, spare = self.nobs_effective, self.df_resid - 1
        return -2 * self.llf + 2 * self.df_model * count / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(-2 * self.llf + np.log(max(self.nobs_effective, 1)) * self.df_model)

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's information criterion."""
        count = max(self.nobs_effective, 2)
        return float(-2 * self.llf + 2 * np.log(np.log(count)) * self.df_model)

    def info_criteria(self, criteria: str) -> float:
        """Return the information criterion "aic", "aicc", "bic" or "hqic".

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> bool(results.info_criteria("aic") < results.info_criteria("bic"))
        True
        """
        return getattr(self, one_of(criteria.lower(), "criteria", ("aic", "aicc", "bic", "hqic")))

    @cached_property
    def _doubts(self) -> list[fit_warnings.Doubt]:
        if any(found.terms[found.terms.argmin()] == -np.inf for found in self._filtered):
            return [("The filter overflows at these parameters.", InferenceWarning)]
        found = [
            *fit_warnings.of_dispersion(self.model, self._dispersions, self.cov_type),
            *fit_warnings.of_covariance(self.model, self._cov, self._values),
        ]
        for equation, part in zip(self.model._equations, self.model._objective.parts, strict=True):
            found += fit_warnings.of_structure(equation, self._fixed)
            if len(equation.layout.coefficients):
                estimates = self._values[part], self._cov.errors[part]
                found += fit_warnings.of_regressors(equation, *estimates)
        found += [(text, SpecificationWarning) for text in self._overshoots()]
        for filtered in self._filtered:
            if caution := filtered.counts.family.caution(filtered.counts):
                found.append((caution, SpecificationWarning))
        return found

    @cached_property
    def _facts(self) -> dict[str, Any]:
        """The summary's text, which outlives the data."""
        model, retvals = self.model, self.mle_retvals
        facts = summary.layout(model)
        converged = "not estimated" if retvals is None else ("No", "Yes")[retvals["converged"]]
        right = [("No. Observations:", str(self.nobs))]
        if self.nobs_effective < self.nobs:
            right.append(("  not missing:", str(self.nobs_effective)))
        right.append(("Log Likelihood:", f"{self.llf:.3f}"))
        right += [(f"{name.upper()}:", f"{getattr(self, name):.3f}") for name in ("aic", "bic")]
        right += [("Covariance Type:", self.cov_type), ("Converged:", converged)]
        shown = [f"{value:.3g}" for value in self._dispersions]
        if model._single:
            right.append(("Residual dispersion:", shown[0]))
        else:
            facts["blocks"] = [
                (f"{heading}; residual dispersion {value}", labels)
                for (heading, labels), value in zip(facts["blocks"], shown, strict=True)
            ]
            right += model._headline(self.rates.iloc[-1], self.rates_conf_int().iloc[-1])
        source = covariance.DESCRIPTIONS[self.cov_type].format(**self.cov_kwds)
        notes = [f"Standard errors come from {source}.", *self.notes]
        return facts | {"right": right, "notes": notes}

    @cached_property
    def _notes(self) -> list[str]:
        failures = self.mle_retvals["failures"] if self.mle_retvals else []
        doubts = [*(text for text, _ in self._doubts), *self._wald_doubts]
        return [*failures, *doubts, *self.model.notes]

    @property
    def notes(self) -> list[str]:
        """Doubts about the fit, and how the data's oddities were treated."""
        return list(self._notes)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """Return a table of the estimates, with their standard errors and notes on the fit.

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
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> text = results.summary().as_text()  # print(results.summary()) shows it
        """
        facts, cells = self._facts, summary.estimates(self, self._wald_int(alpha), alpha)
        cells["std err"] = cells["std err"].replace("", "(fixed)")
        title = f"{facts['title']} Results" if title is None else title
        if self._use_t:
            cells = cells.rename(columns={"z": "t", "P>|z|": "P>|t|"})
        return summary.build(
            title, facts["rows"], facts["right"], facts["blocks"], cells, facts["notes"]
        )

    _OUTLIVE_DATA: tuple[str, ...] = ("llf", "_facts", "_notes", "_dispersions")

    def remove_data(self) -> None:
        """Drop the data from these results. Estimates, their tests and the summary remain.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.remove_data()
        >>> len(results.params)
        4
        """
        light = self._from_state(self._light_state())
        self.__dict__ = light.__dict__

    def _light_state(self) -> dict[str, Any]:
        kept = {name.lstrip("_"): getattr(self, name) for name in self._OUTLIVE_DATA}
        kept |= {"names": self._names, "endog_names": self.model.endog_names, "nobs": self.nobs}
        kept |= {"nobs_effective": self.nobs_effective, "wald_doubts": self._wald_doubts}
        return self._own_state(self._cov) | {"model": None, "kept": kept}

    def _own_state(self, cov: covariance.Covariance | None) -> dict[str, Any]:
        return {
            "params": self._values,
            "fixed": self._fixed,
            "cov_type": self.cov_type,
            "cov_kwds": self.cov_kwds,
            "cov": None if cov is None else cov._asdict(),
            "retvals": self.mle_retvals,
        }

    def _state(self) -> dict[str, Any]:
        if isinstance(self.model, _RemovedModel):
            return self._light_state()
        return self._own_state(vars(self).get("_cov")) | {"model": self.model}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        state = dict(state)
        kept = state.pop("kept", None)
        if kept:
            state["model"] = _RemovedModel(kept["names"], kept["endog_names"])
            state["model"].nobs = kept["nobs"]
            state["model"].nobs_effective = kept.get("nobs_effective", kept["nobs"])
        state["cov"] = state["cov"] and covariance.Covariance(**state["cov"])
        results = cls(**state)
        if kept:
            results.__dict__.update({name: kept[name.lstrip("_")] for name in cls._OUTLIVE_DATA})
            results._wald_doubts = kept.get("wald_doubts", [])
        return results

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the results to a file that later releases will open.

        If writing fails, no partial file is left behind.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            Whether to leave the data out of the file. These results keep theirs.

        Examples
        --------
        >>> import io
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> file = io.BytesIO()  # or a path, such as "fit.pickle"
        >>> results.save(file)
        """
        Saved.save(self._from_state(self._light_state()) if remove_data else self, fname)
