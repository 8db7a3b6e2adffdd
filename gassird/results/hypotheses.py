"""Likelihood-ratio tests: of a nested model, and of a constant rate."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import one_of, streams, warn, whole
from gassird._types import Array, Seed
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError, InferenceWarning
from gassird.results import fit_warnings
from gassird.results.bootstrap import MAX_REPLICATES, Bootstrap, replicates


def _contains(large: Equation, small: Equation) -> bool:
    """Whether some parameters make the large equation the small one."""
    own = [
        {e.slot_names[s] for s in e.slots if s not in e.layout.coefficients} for e in (large, small)
    ]
    if large.layout.moving_dispersion:
        own[0].add("dispersion")
    wide, narrow = large.layout.response, small.layout.response
    if (
        not own[1] <= own[0]
        or narrow.family.name not in (wide.family.name, *wide.family.contains)
        or narrow.link is not wide.link
        or (small.layout.gains and narrow[2:] != wide[2:])
        or not np.array_equal(large.trials[large.skip :], small.trials[small.skip :], True)
    ):
        return False
    rows = small.weights[small.skip :] > 0
    # Without AR terms, it makes no difference where a regressor enters.
    inside = [
        np.isin(e.layout.coefficients, e.level.drift) & bool(small.level.ar) for e in (large, small)
    ]
    big, little = (e.x[e.skip :, e.layout.regressors][rows] for e in (large, small))
    shift = small.offset[small.skip :][rows] - large.offset[large.skip :][rows]
    if wide.link.positive and shift.any():  # there an offset multiplies the components
        return False
    return _spans(big[:, inside[0]], little[:, inside[1]]) and _spans(
        big[:, ~inside[0]], np.c_[little[:, ~inside[1]], shift]
    )


def _spans(basis: Array, columns: Array) -> bool:
    basis, columns = (a - a.mean(axis=0) for a in (basis, columns))
    q = np.linalg.qr(basis)[0]
    rest = np.linalg.norm(columns - q @ (q.T @ columns), axis=0)
    return bool((rest <= 1e-7 * np.linalg.norm(columns, axis=0) + 1e-9).all())


class Hypotheses(Bootstrap):
    """The part of the results that tests by likelihood ratios."""

    def compare_lr_test(self, restricted: "Hypotheses") -> tuple[float, float, int]:
        """Test a smaller model against this one, by the ratio of their likelihoods.

        A small p-value means that the smaller model fits clearly worse. That model must be nested
        in this one, which means that some values of this model's parameters give it.

        Parameters
        ----------
        restricted : results
            A fit to the same counts, with fewer free parameters.

        Returns
        -------
        statistic, pvalue : float
            Twice the difference of the log-likelihoods, and its p-value.
        df : int
            The number of parameters that only this model estimates.

        Notes
        -----
        If the smaller model lacks a dispersion or an inflation, the tested value of 0 lies on the
        edge of that parameter's range. The p-value then comes from a mixture of chi-squared
        distributions. If the counts are moving averages or weekly sums, the statistic is divided by
        the factor by which that changes the variance of the tested estimates.

        Examples
        --------
        The Poisson model is the negative binomial one with a dispersion of 0, and is rejected.

        >>> import gassird as gs
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> poisson = gs.GAS(y).fit(cov_type="robust")
        >>> statistic, pvalue, df = gs.GAS(y, family="negbin").fit().compare_lr_test(poisson)
        >>> bool(pvalue < 0.01), df
        (True, 1)
        """
        if not isinstance(restricted, Hypotheses):
            raise ValueError("restricted must be the results of a gassird model.")
        pairs = list(zip(self.model._equations, restricted.model._equations, strict=False))
        if len(self.model._equations) != len(restricted.model._equations) or not all(
            np.array_equal(a.observed, b.observed, equal_nan=True) for a, b in pairs
        ):
            raise ValueError("The two fits are to different counts, so they cannot be compared.")
        df = self.df_model - restricted.df_model
        if df < 1 or not all(_contains(a, b) for a, b in pairs):
            raise ValueError(
                "The restricted fit is not nested in this one: it must have the same scaling and "
                "offsets, and some of these lags and regressors. Call this on the larger fit, or "
                "compare their aic."
            )

        def moves(fit: Hypotheses, names: list[str]) -> bool:
            return any(name in fit._names and fit._fixed.get(name, 1) for name in names)

        if any(
            moves(self, large.names_of(r.score))
            and not moves(restricted, large.names_of(r.score))
            and not {*large.names_of(r.ar)} <= {*self._fixed}
            for large, _ in pairs
            for r in large.layout.recursions
        ):
            warn(
                "Without score terms the AR terms are not identified, so this chi-squared p-value "
                "is not valid. Use test_time_variation, or compare their aic.",
                InferenceWarning,
            )
        statistic = 2 * (self.llf - restricted.llf)
        if statistic < -1e-4:
            warn(
                "The restricted fit has the higher likelihood, so the models are not nested or "
                "the larger fit is not at its maximum. Start it from the restricted estimates.",
                InferenceWarning,
            )
        if self._prepared_root is not None:
            shared = {*restricted._names} - {*restricted._fixed}
            rows = [name not in shared and name not in self._fixed for name in self._names]
            whitened = (
                np.linalg.pinv(self._cov_by("hessian").root[rows]) @ self._prepared_root[rows]
            )
            statistic /= np.square(whitened).sum() / sum(rows) or 1
        edges = sum(
            equation.limits(slot)[0] == 0
            and name not in self._fixed
            and (name not in restricted._names or restricted._fixed.get(name) == 0)
            for equation, _ in pairs
            for name, slot in zip(equation.param_names, equation.slots, strict=True)
        )
        statistic, kept = max(statistic, 0.0), np.arange(edges + 1)
        tails = np.where(
            kept + df > edges, special.chdtrc(np.maximum(df - edges + kept, 1), statistic), 0
        )
        pvalue = special.binom(edges, kept) @ tails / 2**edges if statistic > 1e-8 else 1.0
        return statistic, float(pvalue), df

    def test_time_variation(
        self, rate: str | None = None, *, nrep: int = 199, rng: Seed = 0
    ) -> pd.DataFrame:
        """Test whether a rate moves over time. A small p-value means that it does.

        The null hypothesis is that the rate is constant: its score terms are 0, and it starts at
        its long-run mean. The AR terms then have no effect, so the likelihood ratio does not follow
        a chi-squared distribution. It is compared with its values on series that are simulated from
        the fit with a constant rate.

        Parameters
        ----------
        rate : str, optional
            The rate to test, such as "beta". The default is each of them.
        nrep : int, default 199
            The number of simulated series. The least p-value is 1 / (nrep + 1).
        rng : int or numpy Generator, default 0
            The source of randomness.

        Returns
        -------
        DataFrame
            A row for each rate, with the columns statistic and pvalue.

        Notes
        -----
        The simulated series have the observed offsets and regressors, and the regressors keep their
        effect on the mean. If the counts were smoothed or their backlogs spread, so are the
        simulated ones. In a family without a dispersion, each ratio is first divided by its fit's
        residual dispersion, so that extra noise is not taken for a moving rate.

        Examples
        --------
        This series has a moving mean, so the p-value is the least that 19 simulations can give.

        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.test_time_variation(nrep=19)["pvalue"].round(2).tolist()
        [0.05]
        """
        nrep = whole(nrep, "nrep", 1, MAX_REPLICATES)
        varying = {e.name or "rate": e for e in self.model._equations if e.level.score}
        if not varying:
            raise ValueError(
                "This model has no score terms. Test with one that lets rates vary, such as "
                "order=(1, 1) or TVPSIRD."
            )
        sources = dict(zip(varying, streams(rng, len(varying)), strict=True))
        rows = {}
        for name in varying if rate is None else [one_of(rate, "rate", varying)]:
            equation = varying[name]
            statistic, scaled, theta = self._ratio(equation)
            others, prepared = [], self.model._prepared
            null = equation.constant()
            for replicate in replicates(null, theta, nrep, sources[name], prepared):
                try:
                    others.append(self._ratio(replace(equation, y=replicate.y))[1])
                except DataError:
                    others.append(0.0)  # all zeros: no sign of variation
            rows[name] = statistic, (1 + np.sum(np.array(others) >= scaled - 1e-8)) / (nrep + 1)
            self._check_noise(equation)
        if self.model._prepared and self.model._prepared.guessed:
            warn(
                f"{self.model._prepared.describe()} The test allows for that, but the window is a "
                "guess. Where the counts can be had without smoothing, test those.",
                InferenceWarning,
            )
        return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])

    def _check_noise(self, equation: Equation) -> None:
        filtered = self._filtered[self.model._equations.index(equation)]
        noise, prepared = fit_warnings.dispersion(equation, filtered, 0), self.model._prepared
        if doubt := fit_warnings.of_evenness(self.model, equation, noise):
            warn(doubt, InferenceWarning)
        if noise > 2 and equation.family.wider and not prepared:
            warn(
                f"The counts of {equation.target} vary {noise:.3g} times as much as the family "
                "allows, which the test can only roughly correct for. Test with "
                f"family={equation.family.wider!r}.",
                InferenceWarning,
            )

    def _ratio(self, equation: Equation) -> tuple[float, float, Array]:
        """Return the likelihood ratio, the same in units of the noise, and the null's estimate."""
        prepared = self.model._prepared
        distorted = prepared is not None and prepared.distorts(equation)
        if prepared and prepared.window > 1:
            # The first averages are over fewer dates, which looks like a rising rate.
            rows = slice(prepared.window - 1, None)
            cut = {key: getattr(equation, key)[rows] for key in ("y", "offset", "x")}
            equation = replace(equation, **cut, skip=max(equation.skip - rows.start, 0))
        # A fixed const is the long-run mean only without AR terms.
        const = equation.names_of([equation.level.const])
        fixed = {name: value for name, value in self._fixed.items() if name not in const}
        null, peak = self._refit(equation.constant(), fixed=fixed), self._refit(equation)
        ratio, noise = max(2 * (peak.height - null.height), 0.0), 1.0
        if distorted or equation.family.wider:
            noise = fit_warnings.dispersion(equation, equation.filter(peak.theta), 0)
        return ratio, ratio / np.fmax(noise, 1e-12 if distorted else 1), null.theta
