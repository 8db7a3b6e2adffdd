"""Standard errors, confidence intervals, and Wald tests of restrictions."""

import re
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from gassird import _statsmodels_compat
from gassird._checks import one_of, warn
from gassird._types import Array
from gassird.estimation import covariance
from gassird.estimation.profile import Profile, against_constant
from gassird.exceptions import InferenceWarning
from gassird.forecasting.tables import interval_levels
from gassird.results import fit_warnings
from gassird.results.fitted import Fitted


class Intervals(Fitted):
    """The part of the results that says how well the parameters are known."""

    def _cov_by(self, kind: str, maxlags: int = 0) -> covariance.Covariance:
        if self.llf == -np.inf:
            raise ValueError(
                "The filter overflows at these parameters, so they have no covariance."
            )
        spaces = self.model._objective.spaces(self._fixed)
        return covariance.estimate(spaces, self._thetas, kind, maxlags)

    def _errors(self, cov: covariance.Covariance) -> pd.Series:
        errors = cov.errors
        for name in self._fixed:
            errors[self._names.index(name)] = np.nan
        return self._series(errors)

    @property
    def normalized_cov_params(self) -> Array:
        """The covariance of the estimates, as an array."""
        return self._cov.root @ self._cov.root.T

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for fixed parameters."""
        return self._errors(self._cov)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self._values / self.bse

    @property
    def zvalues(self) -> pd.Series:
        """The same as `tvalues`."""
        return self.tvalues

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from the normal distribution unless `use_t` is set."""
        size = -self.tvalues.abs()
        return 2 * (special.stdtr(self.df_resid, size) if self._use_t else special.ndtr(size))

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates, as a table with the parameters' names.

        The arguments are those of statsmodels' ``cov_params``. With any, the result is an array.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.cov_params().shape
        (4, 4)
        """
        cov = self._plain().cov_params(*args, **kwargs)
        return cov if args or kwargs else pd.DataFrame(cov, index=self._names, columns=self._names)

    @property
    def covjac(self) -> Array:
        """The covariance that ``cov_type="opg"`` gives, as an array."""
        root = self._cov_by("opg").root
        return root @ root.T

    @property
    def covjhj(self) -> Array:
        """The covariance that ``cov_type="robust"`` gives, as an array."""
        root = self._cov_by("robust").root
        return root @ root.T

    @property
    def bsejac(self) -> Array:
        """The standard errors of `covjac`; NaN for fixed parameters."""
        return self._errors(self._cov_by("opg")).to_numpy(copy=True)

    @property
    def bsejhj(self) -> Array:
        """The standard errors of `covjhj`; NaN for fixed parameters."""
        return self._errors(self._cov_by("robust")).to_numpy(copy=True)

    def get_nlfun(self, fun: Any) -> Any:
        """Raise NotImplementedError, as statsmodels does. Use `bootstrap` instead."""
        raise NotImplementedError(
            "There is no delta method for a function of the parameters. Apply the function to the "
            "estimates of bootstrap, or to the draws of gassird.bayes.sample."
        )

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"wald", "profile"}, default "wald"
            A Wald interval is the estimate plus or minus a multiple of its standard error. It
            gives a warning if the series is too short or too quiet for that to work. A profile
            interval spans the values that a likelihood-ratio test does not reject. It is slower,
            but more reliable for AR terms.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower end in column 0 and the upper end in column 1.

        Notes
        -----
        With ``cov_type="robust"`` or "HAC", a profile interval's likelihood ratio is divided by the
        factor by which that choice raises the parameter's variance. If the counts are moving
        averages or weekly sums, a factor that allows for this is used, whatever `cov_type` is.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"][:80], family="negbin").fit()
        >>> bool(results.conf_int(method="profile").loc["ar.L1", 1] < 1)
        True
        """
        if one_of(method, "method", ("wald", "profile")) == "profile":
            return self._profile_int(alpha)
        ends = self._wald_int(alpha)
        for text in self._wald_doubts:
            warn(text, InferenceWarning)
        return ends

    def _wald_int(self, alpha: float) -> pd.DataFrame:
        levels = interval_levels(alpha)
        z = special.stdtrit(self.df_resid, levels) if self._use_t else special.ndtri(levels)
        ends = self._values[:, None] + z * self.bse.to_numpy()[:, None]
        return pd.DataFrame(ends, index=self._names)

    def _profile_int(self, alpha: float) -> pd.DataFrame:
        objective, z = self.model._objective, special.ndtri(interval_levels(alpha)[1])
        plain = self._errors(self._cov_by("hessian"))
        scales = self.bse / plain if self.cov_type in ("robust", "HAC") else 0 * plain + 1
        if self._prepared_root is not None:
            scales = np.linalg.norm(self._prepared_root, axis=1) / plain
        ends = pd.DataFrame(np.nan, index=self._names, columns=[0, 1])
        for equation, theta in zip(objective.equations, self._thetas, strict=True):
            profile = Profile(equation, self._fixed, theta, stationary=objective.stationary)
            for name, slot in zip(equation.param_names, equation.slots, strict=True):
                if name not in self._fixed:
                    error = min(plain[name], 0.3 if slot in equation.layout.dynamics else np.inf)
                    error *= min(max(scales[name], 1e-3), 1)
                    reach = z * max(scales[name], 1e-3)
                    ends.loc[name] = [profile.end(name, side, reach, error) for side in (-1, 1)]
        return ends

    @cached_property
    def _wald_doubts(self) -> list[str]:
        """Why Wald intervals and tests fail here. They may take a refit, so `fit` does not ask."""
        if self.llf == -np.inf:
            return []
        way_out = "Use conf_int(method='profile'), and test_time_variation for a constant rate."
        if found := fit_warnings.of_preparation(self.model, self.cov_type):
            return found
        for equation, theta in zip(self.model._equations, self._thetas, strict=True):
            ratio = partial(against_constant, equation, theta)
            found += fit_warnings.of_identification(equation, self.tvalues, ratio, way_out)
        return found

    def _plain(self) -> Any:
        return _statsmodels_compat.plain_results(
            self.model, self._values, self.normalized_cov_params, self.df_resid, self._use_t
        )

    def _restricted(self, test: str, r_matrix: Any, *args: Any, **kwargs: Any) -> ContrastResults:
        matrix, values = _statsmodels_compat.restriction(r_matrix, self._names)
        errors = np.linalg.norm(matrix @ self._cov.root, axis=1, keepdims=True)
        if self._fixed and not errors.all():
            raise ValueError(
                f"A restriction on fixed parameters {self.fixed_params} has no test. Test only "
                "parameters that were estimated."
            )
        if test == "wald_test" and errors.all() and not args and kwargs.get("invcov") is None:
            # In a regressor's own units, its variance may be below statsmodels' rank tolerance.
            matrix, values = matrix / errors, np.reshape(values, (-1, 1)) / errors
        return getattr(self._plain(), test)((matrix, values), *args, **kwargs)

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one, such as ``"ar.L1 = 0.9"``, as in statsmodels.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> bool(results.t_test("ar.L1 = 0").pvalue < 0.01)
        True
        """
        return self._restricted("t_test", r_matrix, cov_p, use_t)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions jointly, such as ``"x1 = 0, x2 = 0"``, as in statsmodels.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> bool(results.wald_test("ar.L1 = 0.2, score.L1 = 0.1", scalar=True).pvalue < 0.01)
        True
        """
        if len(args) < 5:  # statsmodels 0.14 would warn, and return the statistic as a matrix
            kwargs.setdefault("scalar", True)
        return self._restricted("wald_test", r_matrix, *args, **kwargs)

    def t_test_pairwise(self, term_name: str, *args: Any, **kwargs: Any) -> Any:
        """Raise ValueError. Compare a category's levels by name with `t_test`."""
        raise ValueError("Compare levels by name, as in t_test('C(g)[T.b] = C(g)[T.c]').")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the model. A category's dummies are one term, and so is a season.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out terms of one parameter.
        extra_constraints : list of (name, restriction), optional
            Further restrictions to test, each in a row with that name.
        combine_terms : list of str, optional
            Pieces of names, such as "L1". Each gets a row that tests all parameters whose names
            contain it.
        scalar : bool, default True
            It is accepted as in statsmodels, and has no effect. The statistics are always numbers.

        Returns
        -------
        WaldTestResults

        Examples
        --------
        >>> import gassird as gs
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> results = gs.GAS(y, family="negbin", seasonal=12).fit()
        >>> int(results.wald_test_terms().table.loc["seasonal", "df_constraint"])
        11
        """
        free = {
            n: row
            for n, row in zip(self._names, np.eye(len(self._names)), strict=True)
            if n not in self._fixed
        }
        terms: dict[str, Any] = {}
        for name, row in free.items():
            terms.setdefault(
                re.sub(r"\[[^]]*]|(?:(?<=seasonal)|(?<=\d\)))\.(cos|sin)?\d+$", "", name), []
            ).append(row)
        terms = {term: rows for term, rows in terms.items() if len(rows) > 1 or not skip_single}
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            terms[part] = [row for name, row in free.items() if part in name]
            if not terms[part]:
                raise ValueError(
                    f"combine_terms has {part!r}, which is in none of the names {list(free)}."
                )
        tests = {name: self.wald_test(np.array(rows), use_f=False) for name, rows in terms.items()}
        tests |= {name: self.wald_test(rows, use_f=False) for name, rows in extra_constraints or ()}
        rows = [(float(t.statistic), float(t.pvalue), int(t.df_denom)) for t in tests.values()]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)
