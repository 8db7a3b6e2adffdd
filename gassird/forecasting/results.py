"""A forecast: simulated paths, and the tables made from them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gassird._checks import fraction, one_of, whole
from gassird._types import Array
from gassird.forecasting.tables import (
    Predictive,
    bands,
    interval_levels,
    order_statistics,
    rate_quantiles,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HUB_LEVELS = (0.01, 0.025, *(i / 20 for i in range(1, 20)), 0.975, 0.99)
_FIELDS = (
    *("index", "targets", "single", "paths", "first_mean", "plug_in", "rates"),
    *("history", "history_index", "reported", "notes"),
)


class ForecastResults(Predictive):
    """Simulated futures of a model's counts, as ``get_forecast`` returns them.

    In each path, the simulated counts feed the scores and the stocks of the next step. Tables by
    date are a Series for `GAS`, and otherwise have a column for each target.
    """

    _paths: Array  # by target, step and repetition
    _first_mean: Array
    _plug_in: Array
    _rates: dict[str, Array] | Callable[[], dict[str, Array]]  # by step and repetition
    _history: Array
    _history_index: pd.Index
    _reported: Array | None  # the share of each target that is reported
    _notes: list[str]

    def __init__(self) -> None:
        raise TypeError("Forecasts come from the get_forecast method of a fit or a posterior.")

    def _state(self) -> dict[str, Any]:
        return {key: getattr(self, f"_{key}") for key in _FIELDS} | {"rates": self._rate_paths()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        vars(self).update({f"_{key}": state[key] for key in _FIELDS})
        return self

    def _with(self, **changes: Any) -> Self:
        return self._from_state({key: getattr(self, f"_{key}") for key in _FIELDS} | changes)

    def __repr__(self) -> str:
        _, steps, size = self._paths.shape
        return f"<ForecastResults: {size:,} paths of {steps:,} steps of {', '.join(self._targets)}>"

    @cached_property
    def _ordered(self) -> Array:
        return np.sort(self._paths, axis=-1)

    def _mean(self) -> Array:
        mean = self._paths.mean(axis=-1)
        mean[:, 0] = self._first_mean
        return mean

    def _variance(self) -> Array:
        return self._paths.var(axis=-1)

    def _quantiles(self, levels: Array) -> Array:
        return order_statistics(self._ordered, levels)

    def _rate_paths(self) -> dict[str, Array]:
        if callable(self._rates):
            shape = self._paths.shape[1:]
            self._rates = {name: np.broadcast_to(v, shape) for name, v in self._rates().items()}
        return self._rates

    def _rate_quantiles(self, levels: Array) -> dict[str, Array]:
        if not self._rate_paths():
            raise ValueError("Totals have no rates. Ask the forecast that they were made from.")
        paths = self._rate_paths().items()
        return rate_quantiles(
            lambda at: {name: order_statistics(np.sort(v, axis=-1), at) for name, v in paths},
            levels,
        )

    @property
    def notes(self) -> list[str]:
        """The warnings that came with this forecast."""
        return list(self._notes)

    @property
    def plug_in(self) -> pd.Series | pd.DataFrame:
        """The path on which every count comes out as expected, so that all scores are 0."""
        return self._labelled(self._plug_in)

    @property
    def paths(self) -> pd.DataFrame:
        """The simulated counts by date, with the columns (target, repetition)."""
        levels = [self._targets, range(self._paths.shape[-1])]
        columns = pd.MultiIndex.from_product(levels, names=["target", "repetition"])
        return pd.DataFrame(np.hstack(list(self._paths)), index=self._index, columns=columns)

    @property
    def rates(self) -> pd.DataFrame:
        """The median of each of the model's rates, by date."""
        medians = self._rate_quantiles(np.array([0.5]))
        return pd.DataFrame({name: v[0] for name, v in medians.items()}, index=self._index)

    def rates_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return central intervals for the future rates.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the interval.

        Returns
        -------
        DataFrame
            By date, with the columns (rate, "lower" or "upper").
        """
        return bands(self._rate_quantiles(interval_levels(alpha)), self._index)

    @property
    def including_unreported(self) -> Self:
        """The same forecast for all cases and recoveries, reported or not.

        It needs a model with ``underreporting=``, and takes the last positivity to hold.
        """
        if self._reported is None:
            raise AttributeError("including_unreported needs a TVPSIRD with underreporting=.")
        share = self._reported[:, None]
        return self._with(
            paths=self._paths / share[..., None],
            first_mean=self._first_mean / self._reported,
            plug_in=self._plug_in / share,
            history=self._history[:, :0],
            history_index=self._history_index[:0],
            reported=np.ones_like(self._reported),
        )

    def quantiles(self, levels: float | Sequence[float] = HUB_LEVELS) -> pd.DataFrame:
        """Return quantiles of the counts as a long table.

        Parameters
        ----------
        levels : float or sequence of float, optional
            Probabilities. The default is the 23 that forecast hubs use.

        Returns
        -------
        DataFrame
            With the columns target, horizon (from 1), date, quantile and value.
        """
        checked = np.array([fraction(level, "A quantile") for level in np.ravel(levels)])
        return self._long(np.moveaxis(self._quantiles(checked), 0, -1), "quantile", checked)

    def _long(self, values: Array, name: str, ids: Array) -> pd.DataFrame:
        target, step, last = np.indices(values.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "target": np.array(self._targets, dtype=object)[target],
                "horizon": step + 1,
                "date": self._index[step],
                name: ids[last],
                "value": values.ravel(),
            }
        )

    def totals(self, steps: int | None = None) -> Self:
        """Return the forecast of sums over several steps, such as next week's cases.

        Parameters
        ----------
        steps : int, optional
            How many steps make one total; a remainder is left out. The default is all of them.

        Returns
        -------
        ForecastResults
            Its steps are the totals, each dated by its last step.
        """
        length = len(self._index)
        width = length if steps is None else whole(steps, "steps")
        if width > length:
            raise ValueError(f"A total of {width} steps needs a forecast of more than {length}.")

        def summed(values: Array) -> Array:
            count = values.shape[1] // width
            shape = (len(values), count, width, *values.shape[2:])
            return values[:, : count * width].reshape(shape).sum(axis=2)

        spare = self._history.shape[1] % width
        return self._with(
            index=self._index[width - 1 :: width],
            paths=summed(self._paths),
            first_mean=summed(self._mean())[:, 0],
            plug_in=summed(self._plug_in),
            rates={},
            history=summed(self._history[:, spare:]),
            history_index=self._history_index[spare + width - 1 :: width],
        )

    def exceedance(self, threshold: float | Mapping[str, float]) -> pd.Series | pd.DataFrame:
        """Return the probability, by date, of a value above a threshold.

        Parameters
        ----------
        threshold : float or dict
            One number for every target, or numbers by the names of targets or rates, such as
            ``{"deaths": 100, "Rt": 1}``.

        Returns
        -------
        Series or DataFrame
        """
        values = list(threshold.values()) if isinstance(threshold, Mapping) else [threshold]
        if not all(isinstance(v, int | float | np.number) and not np.isnan(v) for v in values):
            raise ValueError(f"threshold must be a number or a dict of them, not {threshold!r}.")
        if not isinstance(threshold, Mapping):
            return self._labelled((self._paths > threshold).mean(axis=-1))
        paths = self._rate_paths() | dict(zip(self._targets, self._paths, strict=True))
        shares = {
            name: (paths[one_of(name, "A key of threshold", paths)] > value).mean(axis=-1)
            for name, value in threshold.items()
        }
        return pd.DataFrame(shares, index=self._index)

    def to_hubverse(
        self,
        *,
        output_type: str = "quantile",
        levels: Sequence[float] = HUB_LEVELS,
        samples: int = 100,
        reference_date: Any = None,
        location: str | None = None,
        targets: Mapping[str, str] | None = None,
        model_id: str | None = None,
    ) -> pd.DataFrame:
        """Return the forecast in the hubverse's model-output format.

        Parameters
        ----------
        output_type : {"quantile", "mean", "median", "sample"}, default "quantile"
            What the rows hold.
        levels : sequence of float, optional
            The quantiles. The default is the hubs' usual 23.
        samples : int, default 100
            The number of paths, for "sample". The rows of one path share an output_type_id.
        reference_date : date or str, optional
            The default is the last date of the data. Horizons count from that one in any case.
        location, model_id : str, optional
            Each adds a column.
        targets : dict, optional
            The targets to keep, with the hub's names, such as ``{"confirmed": "inc case"}``.

        Returns
        -------
        DataFrame
            With the columns reference_date, target, horizon, target_end_date, output_type,
            output_type_id and value.
        """
        one_of(output_type, "output_type", ("quantile", "mean", "median", "sample"))
        if output_type == "quantile":
            table = self.quantiles(levels).rename(columns={"quantile": "output_type_id"})
        elif output_type == "sample":
            count = whole(samples, "samples", high=self._paths.shape[-1])
            table = self._long(self._paths[..., :count], "output_type_id", np.arange(1, count + 1))
        else:
            point = self._mean() if output_type == "mean" else self._quantiles(np.array([0.5]))[0]
            table = self._long(point[..., None], "output_type_id", np.array([np.nan]))
        if targets is not None:
            names = {self._targets[self._position(name)]: new for name, new in targets.items()}
            table = table.assign(target=table["target"].map(names)).dropna(subset="target")
        if reference_date is None:
            first = self._index[:1]
            dated = isinstance(first, pd.DatetimeIndex | pd.PeriodIndex)
            reference_date = first.shift(-1)[0] if dated else first[0] - first.step
        elif isinstance(self._index, pd.DatetimeIndex):
            reference_date = pd.Timestamp(reference_date)
        table = table.rename(columns={"date": "target_end_date"}).reset_index(drop=True)
        table.insert(3, "output_type", output_type)
        if location is not None:
            table.insert(2, "location", location)
        table.insert(0, "reference_date", reference_date)
        if model_id is not None:
            table.insert(0, "model_id", model_id)
        return table

    def plot(
        self,
        target: int | str | None = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the latest counts, and a fan of the median with 50%, 80% and 95% intervals.

        Parameters
        ----------
        target : int or str, optional
            The target to draw. The default is all of them, or with `ax` the first.
        ax : matplotlib Axes, optional
            Where to draw one target.
        fig : matplotlib Figure, optional
            Where to add the panels.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib Figure
        """
        from gassird import plots

        chosen = range(len(self._targets))
        if target is not None or ax is not None:
            chosen = chosen[self._position(target or 0) :][:1]
        levels = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
        fans = self._quantiles(levels)
        panels = {
            self._targets[i]: (
                pd.Series(self._history[i], index=self._history_index),
                pd.DataFrame(fans[:, i].T, index=self._index, columns=levels),
            )
            for i in chosen
        }
        return plots.forecast(panels, ax=ax, fig=fig, figsize=figsize)
