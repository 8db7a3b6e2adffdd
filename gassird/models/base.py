"""What all models share: a likelihood, estimation and simulation, written against equations."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

from gassird import _statsmodels_compat
from gassird._checks import warn, whole
from gassird._storage import Stored
from gassird._types import Array, Seed
from gassird.estimation import covariance, feasibility
from gassird.estimation.coordinates import Coordinates
from gassird.estimation.equation import Equation
from gassird.estimation.objective import Objective
from gassird.estimation.search import FAILURES, MAXITER, best_start, delegate, maximize
from gassird.exceptions import ConvergenceWarning, DataWarning
from gassird.results.base import ScoreDrivenResults
from gassird.results.interface import Reportable


class ScoreDrivenModel(Stored, Reportable, GenericLikelihoodModel, TimeSeriesModel):
    """The methods that every model has: its likelihood, estimation, filtering and simulation.

    A model is made of one equation for each series of counts. A subclass calls `_setup`, and fills
    in the hooks of its bases.

    Examples
    --------
    >>> import gassird as gs
    >>> y = gs.datasets.simulated_counts()["y"]
    >>> model = gs.GAS(y, family="negbin")
    >>> results = model.fit()
    >>> round(model.loglike(results.params) - results.llf, 6) == 0
    True
    """

    _results_class: ClassVar[type[ScoreDrivenResults]]

    def _setup(
        self,
        equations: Sequence[Equation],
        dates: pd.Index,
        *,
        exog: pd.DataFrame | None = None,
        stationary: bool = True,
    ) -> None:
        self._objective = Objective(equations, stationary=stationary)
        self._all_dates, self._all_exog, self._skip = dates, exog, equations[0].skip
        self._dates = dates[self._skip :] if self._skip else dates
        self._fixed: dict[str, float] = {}
        self._names = self._objective.names
        self._inherited: dict[str, Any] | None = None
        self.initialize()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            found = self._from_bases()
            return found[name] if name in found else super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._from_bases()]

    def _from_bases(self) -> dict[str, Any]:
        """Return statsmodels' own attributes, such as `endog` and `data`, which few fits need."""
        if vars(self).get("_inherited", {}) is None:
            endog = self._by_target(np.array([equation.observed for equation in self._equations]))
            exog = self._all_exog
            exog = None if exog is None or not exog.shape[1] else exog.iloc[self._skip :]
            self._inherited = _statsmodels_compat.base_attributes(self, endog, exog, self._names)
        return vars(self).get("_inherited", {})

    def _hiding(self, skip: int) -> Self:
        if skip != self._skip:
            equations = [replace(equation, skip=skip) for equation in self._equations]
            self._setup(
                equations,
                self._all_dates,
                exog=self._all_exog,
                stationary=self._objective.stationary,
            )
        return self

    def initialize(self) -> None:
        """Set the numbers of observations and parameters. Only statsmodels calls this."""
        self.nobs = len(self._dates)
        self.k_params = self.df_model = len(self._names)
        missing = reduce(np.logical_and, [np.isnan(e.observed) for e in self._equations])
        self.nobs_effective = self.nobs - int(np.count_nonzero(missing))
        self.df_resid = self.nobs_effective - self.df_model

    @property
    def start_params(self) -> Array:
        """The most promising of the points from which `fit` searches."""
        spaces = self._spaces(self._fixed)
        return self._objective.params([best_start(space) for space in spaces])

    def _thetas(self, params: Array) -> list[Array]:
        return self._objective.thetas(params)

    def _derivatives(self, params: Any, key: str) -> list[Array]:
        return self._objective.derivatives(self._objective.vector(params), key)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            The parameters, in the order of `param_names` or by name.

        Returns
        -------
        float
            It is -inf if the filter overflows, that is, if these parameters make the mean explode.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> round(model.loglike({"const": 1.0}), 2)
        -6.61
        """
        return self._objective.loglike(self._objective.vector(params))

    def loglikeobs(self, params: Any) -> Array:
        """Return each date's term of the log-likelihood.

        A missing count gives 0. If the filter overflows, that date and all later ones give -inf.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.loglikeobs([1.0]).round(2).tolist()
        [-1.41, -1.9, -3.3]
        """
        return self._objective.terms(self._objective.vector(params))

    def nloglikeobs(self, params: Any) -> Array:
        """Return minus `loglikeobs`.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.nloglikeobs([1.0]).round(2).tolist()
        [1.41, 1.9, 3.3]
        """
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Array:
        """Return the exact gradient of the log-likelihood with respect to the parameters.

        It is 0 if the filter overflows.

        Examples
        --------
        At const = 0 each mean is 1, so the gradient is (2 - 1) + (4 - 1) + (6 - 1).

        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.score([0.0]).round(6).tolist()
        [9.0]
        """
        return np.concatenate(self._derivatives(params, "gradient"))

    def score_obs(self, params: Any) -> Array:
        """Return the exact gradient of each date's log-likelihood, with a row for each date.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.score_obs([0.0]).round(6).tolist()
        [[1.0], [3.0], [5.0]]
        """
        return np.hstack(self._derivatives(params, "scores"))

    def hessian(self, params: Any) -> Array:
        """Return the exact Hessian of the log-likelihood.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.hessian([0.0]).round(6).tolist()
        [[-3.0]]
        """
        return block_diag(*self._derivatives(params, "hessian"))

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus the Hessian.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.information([0.0]).round(6).tolist()
        [[3.0]]
        """
        return -self.hessian(params)

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> Array:
        """Raise NotImplementedError: only a model without dynamics has such a factor."""
        raise NotImplementedError(
            "Each count moves the later rates, so the Hessian is not a weighted product of the "
            "regressors. Use hessian(params)."
        )

    def reduceparams(self, params: Any) -> Array:
        """Return the parameters without those that `fix_params` holds.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([3, 5, 4, 6])  # with the parameters const, ar.L1 and score.L1
        >>> with model.fix_params({"ar.L1": 0.9}):
        ...     print(model.reduceparams([0.2, 0.9, 0.1]).tolist())
        [0.2, 0.1]
        """
        return self._objective.vector(params)[[name not in self._fixed for name in self._names]]

    def expandparams(self, params: Any) -> Array:
        """Return all parameters, given the free ones, by adding those that `fix_params` holds.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([3, 5, 4, 6])  # with the parameters const, ar.L1 and score.L1
        >>> with model.fix_params({"ar.L1": 0.9}):
        ...     print(model.expandparams([0.2, 0.1]).tolist())
        [0.2, 0.9, 0.1]
        """
        free = [name for name in self._names if name not in self._fixed]
        if np.size(params) != len(free):
            raise ValueError(f"params needs one number for each of {free}, not {np.size(params)}.")
        return self._objective.vector(dict(zip(free, np.ravel(params), strict=True)) | self._fixed)

    @contextmanager
    def fix_params(self, params: Mapping[str, float]) -> Iterator[None]:
        """Hold some parameters at given values inside a ``with`` block.

        Parameters
        ----------
        params : dict
            Values by name. Blocks may be nested.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> with model.fix_params({"ar.L1": 0.9}):
        ...     results = model.fit()
        >>> results.fixed_params
        ['ar.L1']
        """
        before = self._fixed
        self._fixed = before | feasibility.fixed_values(params, self._names)
        try:
            yield
        finally:
            self._fixed = before

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Any = None, **fit_kwds: Any
    ) -> Any:
        """Fit with some parameters held at given values.

        Parameters
        ----------
        constraints : dict
            Values by name.
        start_params, **fit_kwds
            As for `fit`.

        Returns
        -------
        results

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> float(model.fit_constrained({"ar.L1": 0.9}).params["ar.L1"])
        0.9
        """
        with self.fix_params(constraints):
            return self.fit(start_params, **fit_kwds)

    def _spaces(self, fixed: Mapping[str, float]) -> list[Coordinates]:
        return self._objective.spaces(fixed)

    def fit(
        self,
        start_params: Any = None,
        method: str | None = None,
        maxiter: int = MAXITER,
        *,
        search: bool = False,
        cov_type: str = "hessian",
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        optimizer_kwds: Mapping[str, Any] | None = None,
    ) -> Any:
        """Estimate the parameters by maximum likelihood.

        The estimate is the best local maximum at which the filter is invertible, which means that
        the effect of its starting value dies out. The search uses no random numbers, and warns if
        it has not converged.

        Parameters
        ----------
        start_params : array_like or dict, optional
            Starting values for the optimiser. The default starting values are then tried only if
            the optimiser fails from these.
        method : str, optional
            One of statsmodels' optimisers, such as "bfgs" or "nm". The default is Newton's method
            on exact derivatives, run from many starting values.
        maxiter : int, default 500
            The greatest number of iterations from each starting value.
        search : bool, default False
            Whether to try the default starting values as well as `start_params`.
        cov_type : {"hessian", "opg", "robust", "HAC"}, default "hessian"
            How the standard errors are computed. "hessian" inverts the Hessian, and "opg" the outer
            product of the gradients. "robust" is the sandwich estimator, which allows for a family
            with the wrong variance. "HAC" also allows for serial correlation.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "HAC". The default is 4 (nobs / 100) ** (2 / 9), or on
            smoothed counts about three times their window.
        disp : bool, default False
            Whether a `method` may print.
        optimizer_kwds : dict, optional
            Passed to the optimiser of `method`.

        Returns
        -------
        results

        Examples
        --------
        The data were simulated with an effect of -0.4 for the law.

        >>> import gassird as gs
        >>> frame = gs.datasets.simulated_counts()
        >>> results = gs.GAS(frame["y"], frame[["law"]], family="negbin").fit()
        >>> round(float(results.params["law"]), 1)
        -0.4
        """
        maxiter = whole(maxiter, "maxiter", 0)
        kind, settings = covariance.options(cov_type, cov_kwds, self.nobs, self._window)
        if optimizer_kwds and method is None:
            raise ValueError("optimizer_kwds needs method=, one of statsmodels' optimisers.")
        spaces = self._spaces(self._fixed)
        peaks = []
        for space, start in zip(spaces, self._starts(start_params), strict=True):
            if method is None:
                peaks.append(maximize(space, start, search=search, maxiter=maxiter))
            else:
                options = {"method": method, "maxiter": maxiter, "disp": disp}
                peaks.append(delegate(space, start, {**options, **(optimizer_kwds or {})}))
        failures = [
            f"The fit of {equation.name or equation.target} has not converged: "
            f"{FAILURES[peak.outcome]}."
            for equation, peak in zip(self._equations, peaks, strict=True)
            if peak.outcome != "converged"
        ]
        if any(peak.height == -np.inf for peak in peaks):
            raise ValueError(" ".join(failures))
        retvals = {
            "converged": not failures,
            "iterations": sum(peak.iterations for peak in peaks),
            "optimizer": method or "multi-start Newton",
            "failures": failures,
        }
        thetas = [peak.theta for peak in peaks]
        params = self._objective.params(thetas)
        for name, value in self._fixed.items():
            params[self._names.index(name)] = value
        cov = covariance.estimate(spaces, thetas, kind, **settings)
        results = self._results_class(self, params, self._fixed, kind, settings, cov, retvals)
        for caution in self._cautions():
            warn(caution, DataWarning)
        for failure in failures:
            warn(failure, ConvergenceWarning)
        for message, category in results._doubts:
            if category is not None:
                warn(message, category)
        return results

    def _starts(self, start_params: Any) -> Sequence[Array | None]:
        if start_params is None:
            return [None] * len(self._equations)
        free = [name for name in self._names if name not in self._fixed]
        if isinstance(start_params, Mapping | pd.Series):
            start_params = pd.Series(start_params)
            if start_params.index.inferred_type == "string":
                start_params = dict(start_params) | self._fixed
        if not isinstance(start_params, dict) and np.size(start_params) == len(free):
            start_params = dict(zip(free, np.ravel(start_params), strict=True)) | self._fixed
        vector = self._objective.vector(start_params, "start_params")
        if not np.isfinite(vector).all():
            raise ValueError(f"start_params must be finite, not {vector}.")
        return self._thetas(vector)

    def filter(
        self, params: Any, *, cov_type: str = "hessian", cov_kwds: Mapping[str, Any] | None = None
    ) -> Any:
        """Return results at given parameters, without estimating anything.

        Parameters
        ----------
        params : array_like or dict
            The parameters, in the order of `param_names` or by name.
        cov_type, cov_kwds
            As for `fit`.

        Returns
        -------
        results

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS([3, 5, 4, 6]).filter({"const": 0.7, "ar.L1": 0.5, "score.L1": 0.2})
        >>> results.fittedvalues.round(1).tolist()
        [4.1, 3.8, 4.2, 4.1]
        """
        kind, settings = covariance.options(cov_type, cov_kwds, self.nobs, self._window)
        return self._results_class(
            self, self._objective.vector(params), self._fixed, kind, settings
        )

    def smooth(self, params: Any, **options: Any) -> Any:
        """Return the same results as `filter`. Their ``smoothed_rates`` use all the counts.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
        >>> model.smooth(model.fit().params).smoothed_rates.shape
        (240, 1)
        """
        return self.filter(params, **options)

    def predict(self, params: Any, start: Any = None, end: Any = None, **options: Any) -> Any:
        """Return expected counts at given parameters. See the results' ``get_prediction``.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> model.predict([1.0]).round(2).tolist()
        [2.72, 2.72, 2.72]
        """
        return self.filter(params).predict(start, end, **options)

    def simulate(self, params: Any, nsimulations: int, *, rng: Seed = None, **options: Any) -> Any:
        """Simulate counts at given parameters. See the results' ``simulate``.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.GAS([2, 4, 6], order=(0, 0))  # independent counts with mean exp(const)
        >>> len(model.simulate([1.0], 100, rng=0))
        100
        """
        return self.filter(params).simulate(nsimulations, rng=rng, **options)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *args: Any, **kwargs: Any) -> Self:
        """Raise TypeError: only `GAS` takes a formula."""
        raise TypeError(f"{cls.__name__} takes an Outbreak, not a formula. GAS takes formulas.")
