"""Residuals, and the checks made from them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import generator, one_of, whole
from gassird._types import Array, Seed
from gassird.results import fit_warnings
from gassird.results.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _autocorrelation(residuals: Array, lags: int) -> tuple[Array, Array]:
    """Return the autocorrelations from lag 1, and the number of pairs behind each."""
    known = np.isfinite(residuals)
    centred = np.where(known, residuals - residuals[known].mean(), 0)
    centred /= max(np.abs(centred).max(), 1e-300)
    steps = range(1, lags + 1)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in steps])
    pairs = np.array([np.count_nonzero(known[lag:] & known[:-lag]) for lag in steps])
    return products / max(centred @ centred, 1e-300), pairs


class Diagnostics(Fitted):
    """The part of the results that compares counts with their predictions."""

    def _pairs(self) -> Any:
        return zip(self.model._equations, self._filtered, strict=True)

    @cached_property
    def _dispersions(self) -> list[float]:
        return [
            fit_warnings.dispersion(
                e, filtered, sum(name not in self._fixed for name in e.param_names)
            )
            for e, filtered in self._pairs()
        ]

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each date's expected count, given the counts before it."""
        return self.model._by_target([filtered.counts.mean for filtered in self._filtered])

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The residuals: the counts minus `fittedvalues`."""
        return self.model._by_target([e.observed - f.counts.mean for e, f in self._pairs()])

    @property
    def resid_response(self) -> pd.Series | pd.DataFrame:
        """The same as `resid`."""
        return self.resid

    @property
    def resid_pearson(self) -> pd.Series | pd.DataFrame:
        """The residuals, each divided by its count's standard deviation under the model."""
        return self.model._by_target([fit_warnings.pearson(*pair) for pair in self._pairs()])

    def _each(self, values: list[float]) -> float | pd.Series:
        if self.model._single:
            return float(values[0])
        return pd.Series(values, index=[e.target for e in self.model._equations])

    @property
    def resid_dispersion(self) -> float | pd.Series:
        """Pearson's statistic divided by its degrees of freedom.

        It is near 1 if the family has the right variance, and above 1 if the counts vary more.
        """
        return self._each(self._dispersions)

    @property
    def mae(self) -> float | pd.Series:
        """The mean of the absolute residuals, over the dates with a count."""
        return self._each(pd.DataFrame(self.resid).abs().mean().tolist())

    @property
    def mse(self) -> float | pd.Series:
        """The mean of the squared residuals, over the dates with a count."""
        return self._each((pd.DataFrame(self.resid) ** 2).mean().tolist())

    def resid_quantile(self, rng: Seed = 0) -> pd.Series | pd.DataFrame:
        """Return randomised quantile residuals, which are standard normal under the model.

        Parameters
        ----------
        rng : int or numpy Generator, default 0
            The source of randomness. The distribution function jumps at each count, and a point
            inside that jump is drawn at random.

        Returns
        -------
        Series or DataFrame

        References
        ----------
        Dunn, P. K. and Smyth, G. K. (1996). "Randomized quantile residuals". Journal of
        Computational and Graphical Statistics 5(3), 236-244.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> round(float(results.resid_quantile().std()))
        1
        """
        source, residuals = generator(rng), []
        for equation, filtered in self._pairs():
            y, share = equation.observed, source.random(self.nobs)
            before, after = np.array(filtered.counts.tails(y - 1)), filtered.counts.tails(y)
            below, above = np.maximum(before + share * (after - before), 1e-300)
            residuals.append(np.where(below < above, special.ndtri(below), -special.ndtri(above)))
        return self.model._by_target(residuals)

    def pit(self, bins: int = 10) -> pd.Series | pd.DataFrame:
        """Return the histogram of the probability integral transform, in its form for counts.

        The transform (PIT) says where each count lies in its predicted distribution, from 0 to 1.
        Each count is spread evenly over its jump in the distribution function, so no random numbers
        are needed. A U shape means that the predictions are too narrow.

        Parameters
        ----------
        bins : int, default 10
            The number of equal bins.

        Returns
        -------
        Series or DataFrame
            The density in each bin, which is 1 under the model.

        References
        ----------
        Czado, C., Gneiting, T. and Held, L. (2009). "Predictive model assessment for count data".
        Biometrics 65(4), 1254-1261.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> results.pit(bins=4).round().tolist()
        [1.0, 1.0, 1.0, 1.0]
        """
        edges = np.linspace(0, 1, whole(bins, "bins", 2, 1000) + 1)
        heights = []
        for equation, filtered in self._pairs():
            y = equation.observed
            low, high = (filtered.counts.tails(count)[0][~np.isnan(y)] for count in (y - 1, y))
            width = np.maximum(high - low, 1e-300)
            inner = [np.clip((edge - low) / width, 0, 1).mean() for edge in edges[1:-1]]
            heights.append(np.diff([0, *inner, 1]) * bins)
        return self.model._by_target(heights, pd.IntervalIndex.from_breaks(edges.round(10)))

    def test_serial_correlation(
        self, method: str | None = "ljungbox", df_adjust: bool = False, lags: Any = None
    ) -> Array:
        """Test the Pearson residuals for autocorrelation.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, default "ljungbox"
            The statistic.
        df_adjust : bool, default False
            Whether to subtract the number of AR and score terms from the degrees of freedom.
        lags : int or list of int, optional
            The greatest lag, or a list of the lags to report. The default is 10, or a fifth of the
            number of dates if that is less.

        Returns
        -------
        ndarray
            An array with three axes, as in statsmodels' SARIMAX: the series, the statistic (0) or
            its p-value (1), and the lag. A small p-value means that autocorrelation is left.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> statistics, pvalues = results.test_serial_correlation(lags=6)[0]
        >>> len(pvalues)
        6
        """
        method = one_of(method or "ljungbox", "method", ("ljungbox", "boxpierce"))
        lags = max(min(10, self.nobs // 5), 1) if lags is None else lags
        if not np.size(lags):
            raise ValueError("lags is empty. Give the greatest lag, or a list of lags.")
        chosen = np.array([whole(lag, "lags", 1, self.nobs - 1) for lag in np.ravel(lags)])
        chosen = np.arange(1, chosen[0] + 1) if np.ndim(lags) == 0 else chosen
        tests = []
        for equation, filtered in self._pairs():
            residuals = fit_warnings.pearson(equation, filtered)
            count = np.isfinite(residuals).sum()
            correlation, pairs = _autocorrelation(residuals, chosen.max())
            weight = count * ((count + 2) / np.maximum(pairs, 1) if method == "ljungbox" else 1)
            statistic = np.cumsum(weight * correlation**2)[chosen - 1]
            df = chosen - df_adjust * (len(equation.level.ar) + len(equation.level.score))
            tests.append([statistic, special.chdtrc(np.where(df > 0, df, np.nan), statistic)])
        return np.array(tests)

    def _normal_residuals(self, rng: Seed) -> list[Array]:
        columns = [
            own.dropna().to_numpy() for _, own in pd.DataFrame(self.resid_quantile(rng)).items()
        ]
        if min(map(len, columns)) < 6:
            raise ValueError(
                "This test needs at least 6 counts that are not missing. Give more data."
            )
        return columns

    def test_normality(self, method: str | None = "jarquebera", *, rng: Seed = 0) -> Array:
        """Test whether the family fits, by Jarque and Bera's test of the quantile residuals.

        Under the model these residuals are normal, which the Pearson residuals of counts are not.

        Parameters
        ----------
        method : {"jarquebera"}, default "jarquebera"
            The statistic.
        rng : int or numpy Generator, default 0
            The source of randomness in `resid_quantile`.

        Returns
        -------
        ndarray
            A row for each series, as in SARIMAX. It holds the statistic, its p-value, the skewness
            and the kurtosis. A small p-value means that the family does not fit.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> statistic, pvalue, skewness, kurtosis = results.test_normality()[0]
        """
        from statsmodels.stats.stattools import jarque_bera

        one_of(method or "jarquebera", "method", ("jarquebera",))
        return np.array([tuple(jarque_bera(own)) for own in self._normal_residuals(rng)])

    def test_heteroskedasticity(
        self,
        method: str | None = "breakvar",
        alternative: str = "two-sided",
        use_f: bool = True,
        *,
        rng: Seed = 0,
    ) -> Array:
        """Test whether the quantile residuals vary as much in the last third as in the first.

        Parameters
        ----------
        method : {"breakvar"}, default "breakvar"
            The statistic, which is the ratio of the two sums of squares.
        alternative : {"two-sided", "increasing", "decreasing"}, default "two-sided"
            The change of the variance that the test looks for.
        use_f : bool, default True
            Whether to compare with the F distribution, rather than the asymptotic chi-squared.
        rng : int or numpy Generator, default 0
            The source of randomness in `resid_quantile`.

        Returns
        -------
        ndarray
            A row for each series, as in SARIMAX. It holds the statistic and its p-value.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> statistic, pvalue = results.test_heteroskedasticity()[0]
        """
        from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test as breakvar

        one_of(method or "breakvar", "method", ("breakvar",))
        tests = [
            breakvar(own, round(len(own) / 3), alternative, use_f)
            for own in self._normal_residuals(rng)
        ]
        return np.array([(test[0], test[1]) for test in tests])

    def plot_diagnostics(
        self,
        variable: int | str = 0,
        lags: int = 10,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        *,
        rng: Seed = 0,
    ) -> "Figure":
        """Draw the quantile residuals, their normal Q-Q plot, the PIT and the autocorrelations.

        Parameters
        ----------
        variable : int or str, default 0
            The series, by position or name.
        lags : int, default 10
            The number of autocorrelations.
        fig : matplotlib Figure, optional
            Where to add the panels.
        figsize : tuple, optional
            The size of a new figure, in inches.
        rng : int or numpy Generator, default 0
            The source of randomness in `resid_quantile`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> len(results.plot_diagnostics().axes)
        4
        """
        from gassird import plots

        i = self.get_prediction()._position(variable)  # type: ignore[attr-defined]
        residuals, pit = (
            pd.DataFrame(t).iloc[:, i] for t in (self.resid_quantile(rng), self.pit())
        )
        lags = min(whole(lags, "lags"), self.nobs - 1)
        correlation = _autocorrelation(residuals.to_numpy(), lags)[0]
        acf = pd.Series(correlation, index=range(1, lags + 1))
        return plots.diagnostics(residuals, pit, acf, fig=fig, figsize=figsize)
