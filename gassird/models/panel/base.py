"""What the results of `PanelGAS` and of `AutoGAS` on a panel have in common."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gassird._storage import Saved
from gassird._types import Array
from gassird.forecasting.results import ForecastResults
from gassird.inputs.timeline import label
from gassird.models.panel.common import REGIMES
from gassird.models.panel.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN, _MOST_DRAWN = 6, 60
_BEHAVIOUR = {
    "waves": "moves in waves: its growth carries on, and slows near its record",
    "steady": "is steady: most of each move is undone soon after",
    "drifting": "drifts in one direction",
}


class PanelResults(Saved):
    """Forecasts, fitted values and plots of many series."""

    _fitted: Fitted
    get_forecast: Callable[..., ForecastResults]

    def _wide(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T, self._fitted.sample.index, self._fitted.sample.names)

    @property
    def nobs(self) -> int:
        """The number of dates, those with missing counts included."""
        return len(self._fitted.sample.index)

    @cached_property
    def nobs_effective(self) -> int:
        """The number of counts that were used, in all series together."""
        return int(np.count_nonzero(~np.isnan(self._fitted.sample.y)))

    @property
    def failures(self) -> pd.Series:
        """The cause for each series that could not be used, by its name."""
        causes = self._fitted.sample.failures
        names = pd.Index(list(causes), name="series", tupleize_cols=False)
        return pd.Series(list(causes.values()), names, object, "cause")

    @property
    def common_level(self) -> pd.Series | None:
        """The log of the level that the series share, around 0; None if the model has none."""
        common, index = self._fitted.common, self._fitted.sample.index
        return None if common is None else pd.Series(common.level, index, name="common", copy=True)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each count's mean given the series' earlier counts and that date's common level."""
        fitted = self._fitted
        shares = zip(fitted.members, fitted.weights.T, strict=True)
        return self._wide(sum(fitted.counts(m).mean * w[:, None] for m, w in shares))  # type: ignore[arg-type]

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals: the counts minus `fittedvalues`."""
        return self._wide(self._fitted.sample.y) - self.fittedvalues

    def forecast(self, steps: Any = 1, **options: Any) -> pd.DataFrame:
        """Return the expected counts of `get_forecast`, which takes the same arguments.

        The table has a column for each series.

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> list(results.forecast(6, repetitions=1000).columns)
        ['A', 'B', 'C']
        """
        return self.get_forecast(steps, **options).predicted_mean

    def plot(
        self,
        series: Hashable | list[Hashable] = None,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw some series with their fitted values, and any common level.

        Parameters
        ----------
        series : name or list, optional
            Up to 60 series. The default is six, from the largest to the smallest.
        fig : matplotlib Figure, optional
            Where to add the panels.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> figure = results.plot(["A", "B"])
        """
        from gassird.plots import panels

        sample = self._fitted.sample
        if series is None:
            order = np.argsort(-np.nansum(sample.y, axis=1), kind="stable")
            rows = order[np.unique(np.linspace(0, len(order) - 1, _DRAWN).round().astype(int))]
        else:
            wanted = series if isinstance(series, list) else [series]
            rows = sample.names.to_flat_index().get_indexer(pd.Index(wanted, tupleize_cols=False))
            if (rows < 0).any():
                raise ValueError(
                    f"The panel has no series {wanted[int(rows.argmin())]!r}. The columns of "
                    "fittedvalues list the names."
                )
            if len(rows) > _MOST_DRAWN:
                raise ValueError(f"A plot takes up to {_MOST_DRAWN} series. Name fewer.")
        counts, means = self._wide(sample.y).iloc[:, rows], self.fittedvalues.iloc[:, rows]
        return panels.fits(counts, means, self.common_level, fig=fig, figsize=figsize)

    def _sample_rows(self) -> list[tuple[str, str]]:
        sample = self._fitted.sample
        return [
            ("Series:", f"{len(sample.names):,}"),
            ("Counts:", f"{self.nobs_effective:,}"),
            ("Sample:", label(sample.index[0])),
            ("", f"to {label(sample.index[-1])}"),
        ]

    def _sample_notes(self) -> list[str]:
        common, failures, notes = self._fitted.common, self._fitted.sample.failures, []
        if common is not None:
            best = int(common.probabilities.argmax())
            notes.append(
                "The series share a common level, which follows their weighted total. It "
                f"{_BEHAVIOUR[list(REGIMES)[best]]} (probability {common.probabilities[best]:.2f})."
                + " Its growth has a yearly pattern."
                * common.is_yearly
            )
        if failures:
            name, cause = next(iter(failures.items()))
            notes.append(
                f"Series that could not be used, which .failures lists: {len(failures):,}. The "
                f"first is {name!r}. {cause}"
            )
        return notes
