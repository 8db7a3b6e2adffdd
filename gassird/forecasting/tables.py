"""The tables that every predictive distribution offers, in statsmodels' shapes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import fraction
from gassird._storage import Stored
from gassird._types import Array

_FEW = 100  # names, whose index is worth keeping


def by_target(
    values: Array, index: pd.Index, targets: Sequence[Hashable], single: bool
) -> pd.Series | pd.DataFrame:
    """Label an array with a row per target. A `single` series becomes a Series."""
    if single:
        return pd.Series(values[0], index=index, name=targets[0], copy=True)
    return pd.DataFrame(np.transpose(values), index=index, columns=names(targets), copy=True)


def names(targets: Sequence[Hashable], times: int = 1) -> pd.Index:
    """Return the targets as an index of one level, even if they are tuples, each so many times."""
    if len(targets) <= _FEW and times <= 1000 and all(type(name) is str for name in targets):
        return _named(tuple(targets), times).view()
    return pd.Index(list(targets), tupleize_cols=False).repeat(times)


@lru_cache(64)
def _named(words: tuple[Hashable, ...], times: int) -> pd.Index:
    """Making an index of strings takes pandas a tenth of a small fit's time."""
    return pd.Index(list(words)).repeat(times)


def interval_levels(alpha: float) -> Array:
    """Return the levels of a central interval's ends."""
    alpha = fraction(alpha, "alpha")
    return np.array([alpha / 2, 1 - alpha / 2])


def bands(ends: Mapping[str, Array], index: pd.Index) -> pd.DataFrame:
    """Label each rate's two rows, its lower and its upper end."""
    columns = pd.MultiIndex.from_product([list(ends), ["lower", "upper"]])
    return pd.DataFrame(np.vstack(list(ends.values())).T, index=index, columns=columns)


def ranks(levels: Array, size: int) -> Array:
    """Return where these quantiles lie among `size` sorted draws. Whole counts so stay whole."""
    return np.maximum(np.ceil(levels * size - 1e-9).astype(int) - 1, 0)


def order_statistics(ordered: Array, levels: Array) -> Array:
    """Return quantiles along the sorted last axis, levels first."""
    return np.moveaxis(ordered[..., ranks(levels, ordered.shape[-1])], -1, 0)


def normal_spread(size: int) -> Array:
    """Return evenly spaced quantiles of the standard normal, to widen draws without randomness."""
    return special.ndtri((np.arange(size) + 0.5) / size)


def rate_quantiles(of: Callable[[Array], dict[str, Array]], levels: Array) -> dict[str, Array]:
    """Return the quantiles that `of` gives, at levels that are symmetric about a half.

    A doubling time passes through infinity where the growth passes through 0, so its quantiles
    come from the growth's, and are infinite past the side on which the median lies.
    """
    found = of(np.r_[levels, 0.5])
    if "doubling_time" in found:
        growth, side = found["growth"], np.copysign(1, found["growth"][-1])
        with np.errstate(divide="ignore"):
            days = np.where(growth * side > 0, np.log(2) / growth, side * np.inf)
        found["doubling_time"] = np.roll(days[::-1], -1, axis=0)
    return {name: values[:-1] for name, values in found.items()}


class Predictive(Stored):
    """Distributions of counts by target and date."""

    _index: pd.Index
    _targets: list[Any]
    _single: bool

    def _mean(self) -> Array:
        """Like the next two, an array by target and date; quantiles put their levels first."""
        raise NotImplementedError

    def _variance(self) -> Array:
        raise NotImplementedError

    def _quantiles(self, levels: Array) -> Array:
        raise NotImplementedError

    def _labelled(self, values: Array) -> Any:
        return by_target(values, self._index, self._targets, self._single)

    def _position(self, target: Hashable) -> int:
        if target in self._targets:
            return self._targets.index(target)
        if isinstance(target, int | np.integer) and abs(target + 0.5) < len(self._targets):
            return int(target) % len(self._targets)
        raise ValueError(f"There is no target {target!r}. The targets are {self._listed(repr)}.")

    def _listed(self, text: Callable[[Any], str] = str) -> str:
        more = len(self._targets) - 5
        shown = ", ".join(map(text, self._targets[:5]))
        return f"{shown} and {more:,} more" if more > 0 else shown

    @property
    def row_labels(self) -> pd.Index:
        """The dates, or other labels, of the steps."""
        return self._index

    @property
    def predicted_mean(self) -> pd.Series | pd.DataFrame:
        """The expected counts."""
        return self._labelled(self._mean())

    @property
    def median(self) -> pd.Series | pd.DataFrame:
        """The median counts."""
        return self._labelled(self._quantiles(np.array([0.5]))[0])

    @property
    def var_pred_mean(self) -> pd.Series | pd.DataFrame:
        """The variance of the counts, under statsmodels' name for it."""
        return self._labelled(self._variance())

    @property
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """The standard deviation of the counts, under statsmodels' name for it."""
        return self._labelled(np.sqrt(self._variance()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return central prediction intervals, from the counts' quantiles.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame
            By date, with the columns "lower y" and "upper y" for each target y.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> list(results.get_forecast(3, repetitions=500).conf_int(alpha=0.2).columns)
        ['lower y', 'upper y']
        """
        ends = self._quantiles(interval_levels(alpha))
        columns = [f"{end} {target}" for end in ("lower", "upper") for target in self._targets]
        return pd.DataFrame(np.concatenate(ends).T, index=self._index, columns=columns)

    def summary_frame(self, endog: int | str = 0, alpha: float = 0.05) -> pd.DataFrame:
        """Return one target's mean, standard deviation and prediction interval.

        Parameters
        ----------
        endog : int or str, default 0
            The target's name, or else its position.
        alpha : float, default 0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame
            By date, with the columns mean, mean_se, mean_ci_lower and mean_ci_upper.

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> list(results.get_forecast(3, repetitions=500).summary_frame().columns)
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        i = self._position(endog)
        lower, upper = self._quantiles(interval_levels(alpha))[:, i]
        columns = {
            "mean": self._mean()[i],
            "mean_se": np.sqrt(self._variance()[i]),
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        return pd.DataFrame(columns, index=self._index).rename_axis(columns=[self._targets[i]])
