"""A forecast: simulated paths, and the tables made from them."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gassird._checks import fraction, one_of, warn, whole
from gassird._types import Array
from gassird.exceptions import ForecastWarning
from gassird.forecasting import groups as grouping
from gassird.forecasting import hubs
from gassird.forecasting.blocks import Block
from gassird.forecasting.hubs import HUB_LEVELS
from gassird.forecasting.simulated import Simulated
from gassird.forecasting.tables import (
    bands,
    interval_levels,
    names,
    order_statistics,
    rate_quantiles,
)
from gassird.inputs.panels import sum_of_others

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWN = 12  # targets in a plot, unless they are named
_MOST_DRAWN = 60


class ForecastResults(Simulated):
    """A forecast, made of simulated paths of the future counts, as ``get_forecast`` returns it.

    A path is one possible future. Each of its counts is drawn from the model and then updates the
    model, as an observed count would. Means, medians and intervals summarise the paths.

    A target is a series that is forecast: one series of a panel, or the cases, recoveries or deaths
    of an epidemic. Tables by date have a column for each target, or are a Series if the model has
    one series. A large panel's paths are not kept in memory. They are drawn again when they are
    needed, with the same values.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
    >>> forecast = results.get_forecast(12, repetitions=1000)
    >>> forecast.predicted_mean.shape, forecast.conf_int().shape, forecast.paths.shape
    ((12,), (12, 2), (12, 1000))
    """

    def __init__(self) -> None:
        raise TypeError("Forecasts come from the get_forecast method of a fit or a posterior.")

    def __repr__(self) -> str:
        _, steps, size = self._source.shape
        return f"<ForecastResults: {size:,} paths of {steps:,} steps of {self._listed()}>"

    def _rate_quantiles(self, levels: Array) -> dict[str, Array]:
        if not self._rate_paths:
            raise ValueError(
                "This forecast has no rates, because it is of totals or of a panel. Use its "
                "counts, such as predicted_mean or median."
            )
        paths = self._rate_paths.items()
        return rate_quantiles(
            lambda at: {name: order_statistics(np.sort(v, axis=-1), at) for name, v in paths},
            levels,
        )

    @property
    def notes(self) -> list[str]:
        """The warnings that came with this forecast, or with its paths."""
        return self._notes

    @property
    def plug_in(self) -> pd.Series | pd.DataFrame:
        """The path on which every count comes out as expected, so that all scores are 0."""
        return self._labelled(self._plug_in)

    @property
    def paths(self) -> pd.DataFrame:
        """The simulated counts by date, with the columns (target, repetition).

        The table can hold at most 200 million counts. If a panel has more, pick some of its series
        with `aggregate` first.
        """
        self._source.require_room()
        count, steps, size = self._source.shape
        values = np.empty((steps, count, size))
        for rows, block in self._source.blocks():
            values[:, rows] = block.counts.swapaxes(0, 1)
        levels = [names(self._targets), range(size)]
        columns = pd.MultiIndex.from_product(levels, names=["target", "repetition"])
        return pd.DataFrame(values.reshape(steps, -1), self._index, columns, copy=False)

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

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> list(results.get_forecast(7, repetitions=500).rates_conf_int()["Rt"].columns)
        ['lower', 'upper']
        """
        return bands(self._rate_quantiles(interval_levels(alpha)), self._index)

    @property
    def including_unreported(self) -> Self:
        """The same forecast for all cases and recoveries, reported or not.

        It needs a model with ``underreporting=``, and assumes that test positivity stays at its
        last value.
        """
        if self._reported is None:
            raise AttributeError("including_unreported needs a TVPSIRD with underreporting=.")
        share = self._reported[:, None]
        return self._with(
            paths=self._source.mapped(partial(_divided, self._reported), len(self._index)),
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

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> table = results.get_forecast(2, repetitions=500).quantiles([0.1, 0.9])
        >>> table[["horizon", "quantile"]]
           horizon  quantile
        0        1       0.1
        1        1       0.9
        2        2       0.1
        3        2       0.9
        """
        checked = _levels(levels)
        count, steps, _ = self._source.shape
        step = np.tile(np.arange(steps).repeat(len(checked)), count)
        columns = {
            "target": names(self._targets, steps * len(checked)).array.copy(),
            "horizon": step + 1,
            "date": self._index.array.take(step),
            "quantile": np.tile(checked, count * steps),
            "value": np.moveaxis(self._quantiles(checked), 0, -1).ravel(),
        }
        table = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
        table.columns = names(list(columns))
        return table

    def totals(self, steps: int | None = None) -> Self:
        """Return the forecast of sums over several steps, such as next week's cases.

        Parameters
        ----------
        steps : int, optional
            How many steps make one total. Steps that are left over at the end are dropped. The
            default is one total of all the steps.

        Returns
        -------
        ForecastResults
            Its steps are the totals, each dated by its last step.

        Examples
        --------
        Twelve monthly counts make four quarterly totals.

        >>> import gassird as gs
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> len(results.get_forecast(12, repetitions=500).totals(3).median)
        4
        """
        length = len(self._index)
        width = length if steps is None else whole(steps, "steps")
        if width > length:
            raise ValueError(
                f"A total of {width} steps needs a forecast of more than {length}. Forecast more "
                "steps, or add up fewer."
            )
        spare = self._history.shape[1] % width
        return self._with(
            index=self._index[width - 1 :: width],
            width=self._width * width,
            paths=self._source.mapped(partial(grouping.totalled, width), length // width),
            plug_in=grouping.over_steps(self._plug_in, width),
            history=grouping.over_steps(self._history[:, spare:], width),
            history_index=self._history_index[spare + width - 1 :: width],
        )

    def aggregate(self, groups: Any = "total") -> Self:
        """Return the forecast of sums over several targets, such as regions and the nation.

        The sums are taken in each simulated path. So the mean of a total is the sum of its parts'
        means, and its interval allows for whatever makes the parts move together in the model.
        Adding up the parts' quantiles would not give the total's quantiles.

        Parameters
        ----------
        groups : dict, Series, list, callable or str, default "total"
            Which targets to add up. Give each group's targets, as in ``{"North": ["a", "b"], "All":
            ["a", "b", "c"]}``, where groups may overlap. Or give each target's group, as in ``{"a":
            "North", "b": "North"}``, as a function that gives it, or as a list in the targets'
            order. For a single total, give the list of its targets, or just a name to add up all of
            them.

        Returns
        -------
        ForecastResults
            Its targets are the groups.

        Examples
        --------
        >>> import gassird as gs
        >>> model = gs.TVPSIRD(gs.datasets.simulated_outbreak(), family="negbin")
        >>> forecast = model.fit().get_forecast(3)
        >>> list(forecast.aggregate({"removed": ["recovered", "deaths"]}).conf_int())
        ['lower removed', 'upper removed']
        """
        members = grouping.members(groups, self._targets)
        for name, rows in members.items():
            if (row := sum_of_others(self._history[rows])) is not None:
                warn(
                    f"{self._targets[rows[row]]!r} is already the sum of the other series in "
                    f"{name!r}, so {name!r} counts everything twice. Leave that series out.",
                    ForecastWarning,
                )
        return self._with(
            targets=list(members),
            single=False,
            paths=self._source.summed(list(members.values())),
            plug_in=np.array([self._plug_in[rows].sum(axis=0) for rows in members.values()]),
            history=np.array([self._history[rows].sum(axis=0) for rows in members.values()]),
            reported=None,
        )

    def exceedance(self, threshold: float | Mapping[Any, float]) -> pd.Series | pd.DataFrame:
        """Return the probability, by date, of a value above a threshold.

        Parameters
        ----------
        threshold : float or dict
            One number for every target, or numbers by the names of targets or rates, such as
            ``{"deaths": 100, "Rt": 1}``.

        Returns
        -------
        Series or DataFrame

        Examples
        --------
        The second wave of this epidemic is over, so Rt is unlikely to be above 1 tomorrow.

        >>> import gassird as gs
        >>> results = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> chance = results.get_forecast(7, repetitions=500).exceedance({"deaths": 100, "Rt": 1})
        >>> bool(chance["Rt"].iloc[0] < 0.5)
        True
        """
        threshold = threshold.to_dict() if isinstance(threshold, pd.Series) else threshold
        values = list(threshold.values()) if isinstance(threshold, Mapping) else [threshold]
        if not all(isinstance(v, int | float | np.number) and not np.isnan(v) for v in values):
            raise ValueError(f"threshold must be a number or a dict of them, not {threshold!r}.")
        limits = threshold if isinstance(threshold, Mapping) else {}
        counts = [
            i for i, name in enumerate(self._targets) if name in limits or limits is not threshold
        ]
        shares = {}
        if counts:
            each = np.array([limits.get(name, values[0]) for name in self._targets])
            found = self._source.gathered(partial(_above, each), np.array(counts))
            if limits is not threshold:
                return self._labelled(found)
            shares = {self._targets[i]: row for i, row in zip(counts, found, strict=True)}
        for name in limits.keys() - shares.keys():
            if name not in self._rate_paths:
                known = ", ".join([self._listed(repr), *map(repr, self._rate_paths)])
                raise ValueError(f"A key of threshold must be one of {known}, not {name!r}.")
            shares[name] = (self._rate_paths[name] > limits[name]).mean(axis=-1)
        return pd.DataFrame({name: shares[name] for name in limits}, index=self._index)

    def to_hubverse(
        self,
        *,
        output_type: str = "quantile",
        levels: Sequence[float] = HUB_LEVELS,
        samples: int = 100,
        reference_date: Any = None,
        location: str | Mapping[Any, str] | None = None,
        target: str | None = None,
        targets: Mapping[Any, str] | None = None,
        model_id: str | None = None,
    ) -> pd.DataFrame:
        """Return the forecast in the hubverse's model-output format.

        A row's horizon is the number of steps from the reference date to its target_end_date. The
        US hubs' reference date is the Saturday after the last week of data, so that their horizons
        run from 0. The series of a panel become the locations.

        Parameters
        ----------
        output_type : {"quantile", "mean", "median", "sample"}, default "quantile"
            What the rows hold.
        levels : sequence of float, optional
            The quantiles. The default is the hubs' usual 23.
        samples : int, default 100
            The number of paths, for "sample". The rows of one path share an output_type_id, over
            all horizons and locations.
        reference_date : date or str, optional
            The date from which horizons count. The default is the last date of the data.
        location : str or dict, optional
            The one location of the forecast, or the hub's code for each series of a panel.
        target : str, optional
            The hub's name for what is counted, such as "wk inc flu hosp". The default is the
            forecast's own name for it, and "y" for a panel.
        targets : dict, optional
            The targets to keep, with the hub's names, such as ``{"confirmed": "inc case"}``.
        model_id : str, optional
            The model's name, for an extra column model_id. A file that is submitted to a hub must
            not have that column.

        Returns
        -------
        DataFrame
            With the columns reference_date, target, horizon, location (if there is one),
            target_end_date, output_type, output_type_id and value.

        References
        ----------
        The hubverse, "Model output", github.com/hubverse-org/hubDocs; and US CDC, "Data submission
        instructions", github.com/cdcepi/FluSight-forecast-hub.

        Examples
        --------
        >>> import pandas as pd
        >>> import gassird as gs
        >>> weeks = pd.date_range(end="2026-01-10", periods=8, freq="W-SAT")
        >>> y = pd.Series([31, 28, 35, 30, 33, 29, 36, 32], weeks)
        >>> forecast = gs.GAS(y, order=(0, 0)).fit().get_forecast(4)
        >>> table = forecast.to_hubverse(
        ...     reference_date="2026-01-17", target="wk inc flu hosp", location="06"
        ... )
        >>> table["horizon"].unique().tolist()
        [0, 1, 2, 3]
        """
        one_of(output_type, "output_type", ("quantile", "mean", "median", "sample"))
        if isinstance(targets, str) and target is None:
            target, targets = targets, None
        if targets is not None and target is not None:
            raise ValueError("target and targets both name the hub's targets. Give one of them.")
        renamed = {self._position(name): new for name, new in (targets or {}).items()}
        kept = np.arange(len(self._targets)) if targets is None else np.array(sorted(renamed), int)
        own = [self._targets[i] for i in kept]
        labels, places = hubs.task_names(own, self._panel, target, location)
        labels = [renamed.get(i, name) for i, name in zip(kept.tolist(), labels, strict=True)]
        timing = hubs.horizons(self._index, self._width, reference_date)
        if output_type == "quantile":
            # Levels made by adding, such as 0.15000000000000002, are not the hub's.
            ids = np.unique(_levels(levels).round(12))
            values = np.moveaxis(self._quantiles(ids), 0, -1)[kept]
        elif output_type == "sample":
            ids = np.arange(1, 1 + whole(samples, "samples", high=self._source.shape[2]))
            self._source.require_room(len(kept), len(ids))
            values = self._source.gathered(partial(_first, len(ids)), kept)
        else:
            point = self._mean() if output_type == "mean" else self._quantiles(np.array([0.5]))[0]
            ids, values = np.array([np.nan]), point[kept, :, None]
        return hubs.table(values, output_type, ids, labels, places, timing, model_id)

    def plot(
        self,
        target: Hashable | list[Hashable] = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the latest counts, and a fan of the median with 50%, 80% and 95% intervals.

        Parameters
        ----------
        target : int, str or list, optional
            The target to draw, or a list of up to 60. By default all are drawn, or the 12 with the
            largest forecasts if there are more. If `ax` is given, the default is the first.
        ax : matplotlib Axes, optional
            Where to draw one target.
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
        >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
        >>> figure = results.get_forecast(12, repetitions=500).plot()
        """
        from gassird import plots

        count, heading = len(self._targets), None
        if target is not None:
            listed = target if isinstance(target, list | pd.Index | np.ndarray) else [target]
            whole(len(listed), "The number of targets to draw", high=_MOST_DRAWN)
            chosen = np.array([self._position(name) for name in listed])
        elif ax is not None or count <= _DRAWN:
            chosen = np.arange(count if ax is None else 1)
        else:
            chosen = np.argsort(-self._plug_in.sum(axis=1), kind="stable")[:_DRAWN]
            heading = f"The {_DRAWN} largest of {count:,} series"
        levels = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
        panels = {
            self._targets[i]: (
                pd.Series(self._history[i], index=self._history_index),
                pd.DataFrame(fan, index=self._index, columns=levels),
            )
            for i, fan in zip(chosen, self._source.quantiles_of(levels, chosen), strict=True)
        }
        return plots.forecast(panels, heading=heading, ax=ax, fig=fig, figsize=figsize)


def _levels(levels: float | Sequence[float]) -> Array:
    return np.array([fraction(level, "A quantile") for level in np.ravel(levels).tolist()])


def _divided(shares: Array, rows: slice, block: Block) -> Block:
    counts = block.counts / shares[rows, None, None]
    return Block(counts, block.mean()[:, 0] / shares[rows], rates=block.rates)


def _above(limits: Array, positions: Array, counts: Array) -> Array:
    return (counts > limits[positions, None, None]).mean(axis=-1)


def _first(size: int, positions: Array, counts: Array) -> Array:
    return counts[..., :size].copy()
