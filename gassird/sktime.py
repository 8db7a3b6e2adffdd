"""`AutoGAS` as a forecaster of sktime. It needs ``pip install "gassird[sktime]"``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

import gassird as gs
from gassird._checks import generator
from gassird._types import Array
from gassird.exceptions import DataError
from gassird.forecasting.results import ForecastResults
from gassird.inputs import panels, timeline

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ModuleNotFoundError as error:
    raise ImportError('gassird.sktime needs sktime: pip install "gassird[sktime]"') from error

__all__ = ["AutoGASForecaster"]

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class AutoGASForecaster(BaseForecaster):
    """Forecast counts with `AutoGAS`, through sktime's interface.

    The columns of `y`, and the series of a panel or hierarchy, are fitted together as one panel.
    All are forecast from the panel's last date. `predict` gives means; quantiles, intervals and
    variances come from the same simulated paths. `X` holds regressors, and is needed for every
    step up to the last one forecast.

    Parameters
    ----------
    horizon : int, optional
        How many steps ahead the choice of model aims. The default is the farthest step of the
        `fh` that `fit` is given, or else that of `AutoGAS`.
    exposure : str, optional
        The column of `X` to which the mean is proportional, such as a population.
    repetitions : int, optional
        The number of simulated paths. The default is that of `AutoGAS`.
    random_state : int or RandomState, default 0
        The seed of the paths.

    Attributes
    ----------
    results_ : object
        The fit of `AutoGAS`, with its ``summary()`` and ``candidates``.

    Examples
    --------
    >>> import gassird as gs
    >>> from gassird.sktime import AutoGASForecaster
    >>> y = gs.datasets.simulated_counts()["y"]
    >>> forecaster = AutoGASForecaster().fit(y, fh=[1, 2, 3])
    >>> forecaster.predict_quantiles(alpha=[0.1, 0.9]).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "gassird",
        "maintainers": "gassird",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        horizon: int | None = None,
        exposure: str | None = None,
        repetitions: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.horizon = horizon
        self.exposure = exposure
        self.repetitions = repetitions
        self.random_state = random_state
        super().__init__()

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        self._counts, self._regressors = y.copy(), None if X is None else X.copy()
        self._wide, self._series = _wide(self._counts)
        self._aim = self.horizon
        if self._aim is None and fh is not None:
            self._aim = max(int(self._steps(fh).max()), 1)
        # One seed for good, so that means and quantiles describe the same paths.
        own = isinstance(self.random_state, int | np.integer)
        self._seed = self.random_state if own else int(generator(self.random_state).integers(2**63))
        self._estimate()
        return self

    @property
    def _origin(self) -> pd.Index:
        """The last date, with the frequency that sktime does not find in a panel's index."""
        if isinstance(self.cutoff, pd.DatetimeIndex):
            return pd.DatetimeIndex(self.cutoff, freq=self.cutoff.freq or self._wide.index.freq)
        return self.cutoff

    def _steps(self, fh: ForecastingHorizon) -> Array:
        return np.asarray(fh.to_relative(self._origin).to_numpy())

    def _estimate(self) -> None:
        inputs = self._inputs(self._regressors, self._wide.index)
        self.results_ = gs.AutoGAS(_squeezed(self._wide), horizon=self._aim, **inputs).fit()

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        counts = y.combine_first(self._counts)[self._counts.columns]
        self._counts = counts[counts.index.get_level_values(-1) <= self.cutoff[0]]
        if X is not None and self._regressors is not None:
            self._regressors = X.combine_first(self._regressors)[self._regressors.columns]
        (wide, series), old = _wide(self._counts), self._wide
        # Estimates can be kept only if the past is as it was.
        if update_params or not wide.iloc[: len(old)].equals(old):
            self._wide, self._series = wide, series
            self._estimate()
        elif len(new := wide.iloc[len(old) :]):
            inputs = self._inputs(self._regressors, new.index)
            self.results_, self._wide = self.results_.append(_squeezed(new), **inputs), wide
        return self

    def _inputs(self, X: pd.DataFrame | None, dates: pd.Index) -> dict[str, Any]:
        """Return `exog` and `exposure` for these dates."""
        if self.exposure is not None and (X is None or self.exposure not in X):
            raise DataError(f"exposure={self.exposure!r} is not a column of X. Add it.")
        if X is None or self._regressors is None:
            return {}
        columns = {}
        for name, column in X.items():
            if self._series is not None:
                values = panels.matched(column, f"X[{name!r}]", self._series, dates)
            else:
                values = column.reindex(dates).to_numpy(float)[:, None]
            each = np.tile(values, self._counts.shape[1])
            columns[name] = _squeezed(pd.DataFrame(each, dates, self._wide.columns))
        exposure = columns.pop(self.exposure, None)
        return {"exog": columns or None, "exposure": exposure}

    def _forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> ForecastResults:
        steps = int(self._steps(fh).max())
        if X is None and self._regressors is not None and self.exposure is None:
            raise DataError("The forecaster was fitted with X. Give X for the future steps too.")
        options = self._inputs(X, timeline.following(self._wide.index, steps))
        options |= {} if self.repetitions is None else {"repetitions": self.repetitions}
        return self.results_.get_forecast(steps, rng=self._seed, **options)

    def _table(
        self, values: Array, targets: Sequence[Any], fh: ForecastingHorizon, columns: Any
    ) -> pd.DataFrame:
        """Lay out values by level, target and step. A series that was left out is NaN."""
        steps = self._steps(fh) - 1
        names = self._wide.columns
        where = pd.Index(targets, tupleize_cols=False).get_indexer(names) if len(names) > 1 else [0]
        values = np.where(np.less(where, 0)[:, None], np.nan, values[:, where][..., steps])
        values = values.reshape(len(values), self._counts.shape[1], -1)
        index = fh.to_absolute_index(self._origin)
        if self._series is not None:
            keys = self._series.repeat(len(index))
            levels = [keys.get_level_values(i) for i in range(keys.nlevels)]
            dates = index[np.tile(np.arange(len(index)), len(self._series))]
            index = pd.MultiIndex.from_arrays([*levels, dates])
        rows = values.transpose(2, 1, 0).reshape(len(index), -1)
        return pd.DataFrame(rows, index.set_names(self._counts.index.names), columns)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        made = self._forecast(fh, X)
        return self._table(made._mean()[None], made._targets, fh, self._counts.columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        made, columns = self._forecast(fh, X), self._get_columns(method="predict_var")
        return self._table(made._variance()[None], made._targets, fh, columns)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: Sequence[float]
    ) -> pd.DataFrame:
        made = self._forecast(fh, X)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return self._table(made._quantiles(np.array(alpha)), made._targets, fh, columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the options with which sktime's checks try the forecaster."""
        return [{"repetitions": 50}, {"horizon": 2, "repetitions": 20}]


def _wide(y: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index | None]:
    """Return a column for each variable and series, and the series' names if `y` has several."""
    series = None
    if isinstance(y.index, pd.MultiIndex):
        series = y.index.droplevel(-1).unique()
        several, variables = y.shape[1] > 1, y.columns
        y = y.unstack(list(range(series.nlevels)))
        y = pd.concat({name: y[name].reindex(columns=series) for name in variables}, axis=1)
        y.columns = y.columns.to_flat_index() if several else series.to_flat_index()
    return y.astype(float).reindex(timeline.regular(y.index)), series


def _squeezed(wide: pd.DataFrame) -> pd.Series | pd.DataFrame:
    return wide.iloc[:, 0] if wide.shape[1] == 1 else wide
