"""Simple forecasts that a model has to beat. Each function makes a model from data."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import generator, warn, whole
from gassird._types import Array, Seed
from gassird.data.outbreak import Outbreak
from gassird.evaluation.samples import Sample
from gassird.exceptions import DataError, DataWarning
from gassird.forecasting import simulation
from gassird.forecasting.results import ForecastResults
from gassird.inputs import calendar, timeline
from gassird.models.sird.fixed import SIRD

# The intervals come from this many of the latest changes, or from two seasons if that is more.
_MEMORY = 100


def expanding_sird(data: Outbreak, *, recovery_rate: float | None = None) -> SIRD:
    """Return the expanding-window (EW) baseline: constant SIRD rates, fitted to all the data.

    Parameters
    ----------
    data, recovery_rate
        As for `SIRD`.

    Returns
    -------
    SIRD

    References
    ----------
    Çakmaklı, C. and Şimşek, Y. "Bridging the Covid-19 Data and the Epidemiological Model using
    Time-Varying Parameter SIRD Model".

    Examples
    --------
    >>> import gassird as gs
    >>> data = gs.datasets.simulated_outbreak().trim(end="2020-03-10")
    >>> gs.evaluation.expanding_sird(data).fit().nobs
    9
    """
    return SIRD(data, recovery_rate=recovery_rate)


def rolling_sird(data: Outbreak, *, window: int = 10, recovery_rate: float | None = None) -> SIRD:
    """Return the rolling-window (RW) baseline: constant SIRD rates, fitted to the latest dates.

    Parameters
    ----------
    data, recovery_rate
        As for `SIRD`.
    window : int, default 10
        The number of dates. The first only gives the numbers of susceptible and infected people to
        start from, so the fit has one count fewer.

    Returns
    -------
    SIRD

    References
    ----------
    Çakmaklı, C. and Şimşek, Y. "Bridging the Covid-19 Data and the Epidemiological Model using
    Time-Varying Parameter SIRD Model".

    Examples
    --------
    >>> import gassird as gs
    >>> data = gs.datasets.simulated_outbreak()
    >>> gs.evaluation.rolling_sird(data, window=10).fit().nobs
    9
    """
    window = whole(window, "window", 2)
    if isinstance(data, Outbreak):
        data = data.trim(start=np.datetime64(int(data._days[-window:][0]), "D"))
    return SIRD(data, recovery_rate=recovery_rate)


PAPER_BASELINES: Mapping[str, Callable[[Outbreak], SIRD]] = MappingProxyType(
    {"EW": expanding_sird} | {f"RW-{m}": partial(rolling_sird, window=m) for m in (10, 20, 30)}
)


def last_value(data: Any) -> "Naive":
    """Return the baseline that repeats the last known count.

    The forecast's mean, median and plug-in path all equal that count. Its intervals come from the
    errors that the same rule made over the last 100 steps. Those errors are measured between the
    square roots of the counts, and each is applied both upwards and downwards.

    Parameters
    ----------
    data : Outbreak, Series, DataFrame or array_like
        The counts. Missing and negative ones are skipped.

    Returns
    -------
    model
        With ``fit()`` and ``get_forecast(steps)``.

    Examples
    --------
    >>> import gassird as gs
    >>> gs.evaluation.last_value([5, 8, 6, 7]).fit().get_forecast(3).median.tolist()
    [7.0, 7.0, 7.0]
    """
    return Naive(Sample(data), 1)


def seasonal_last_value(data: Any, *, period: int | None = None) -> "Naive":
    """Return the baseline that repeats the last known season, with intervals as in `last_value`.

    A Monday repeats the last known Monday, whatever holidays lie between. A part of the season
    that has had no count in two seasons or more, such as Sunday in a shop, is forecast as 0.

    Parameters
    ----------
    data : Outbreak, Series, DataFrame or array_like
        The counts. Missing and negative ones are skipped.
    period : int, optional
        The steps in a season. The default is a day, a week or a year, whichever is the shortest
        that holds several steps: 24 for hours, 7 for days, 5 for business days, 52 for weeks,
        12 for months and 4 for quarters. For half months it is 2.

    Returns
    -------
    model
        With ``fit()`` and ``get_forecast(steps)``.

    Examples
    --------
    >>> import gassird as gs
    >>> baseline = gs.evaluation.seasonal_last_value([1, 5, 9, 2, 6, 8], period=3)
    >>> baseline.fit().get_forecast(4).median.tolist()
    [2.0, 6.0, 8.0, 2.0]
    """
    sample = Sample(data)
    if period is None:
        periods = calendar.natural_periods(sample.index)
        found = [p for p in periods if p % 1 == 0] or periods[-1:]
        if not found:
            raise ValueError(
                "The index does not tell the length of a season. Give it, as in `lambda y: "
                "seasonal_last_value(y, period=12)`."
            )
        period = round(found[0])
    return Naive(sample, whole(period, "period"))


class _NaiveForecast(ForecastResults):
    def _mean(self) -> Array:
        return self._plug_in.copy()


class Naive:
    """Repeats the latest `period` counts of each series. There is nothing to estimate."""

    def __init__(self, sample: Sample, period: int) -> None:
        self._index, self._period, self._single = sample.index, period, sample.single
        self._panel = sample.panel
        known = np.any([~np.isnan(y) for y in sample.counts.values()], axis=0)
        self._season = calendar.meant_period(self._index, period, known) if period > 1 else 1
        self._phases = self._phases_of(self._index, 0)
        self._series = {name: y for name, y in sample.counts.items() if _enough(y, self._phases)}
        if not self._series:
            raise DataError(
                f"The data's {len(sample.index):,} steps are too few for this baseline. It needs a "
                f"known count for each of the {period:,} step{'s' * (period > 1)} that it repeats, "
                "and one more to measure its error. Give more data."
            )

    def _phases_of(self, labels: pd.Index, start: int) -> Array:
        # The nearest week to a year ago is always the 52nd, so no year has 53 here.
        return calendar.phases(labels, self._season, start, years=False).astype(int)

    def fit(self) -> Self:
        """Return the baseline itself."""
        return self

    def get_forecast(
        self, steps: int = 1, *, repetitions: int = 10_000, rng: Seed = 0
    ) -> ForecastResults:
        """Forecast `steps` ahead, with `repetitions` paths."""
        steps, repetitions = simulation.check_size(steps, repetitions)
        places = generator(rng).random((repetitions - 1) // 2)
        labels = timeline.following(self._index, steps)
        phases = np.r_[self._phases, self._phases_of(labels, len(self._index))]
        if len(unseen := np.flatnonzero(~np.isin(phases, self._phases))):
            raise DataError(
                f"The data hold no date of the same season as "
                f"{timeline.label(labels[unseen[0] - len(self._index)])}. Give more data."
            )
        notes = [
            f"{name} has no count for some part of the season, which is forecast as 0."
            for name, y in self._series.items()
            if not np.isin(phases[len(y) :], self._phases[~np.isnan(y)]).all()
        ]
        for note in notes:
            warn(note, DataWarning)
        recent = slice(-max(60, 6 * steps), None)
        series = list(self._series.values())
        return _NaiveForecast._from_blocks(
            partial(_block, series, phases, places, repetitions),
            index=labels,
            targets=list(self._series),
            repetitions=repetitions,
            plug_in=_block(series, phases, places[:0], 1, slice(None))[..., 0],
            history=np.array([y[recent] for y in series]),
            history_index=self._index[recent],
            notes=notes,
            single=self._single,
            panel=self._panel,
        )


def _block(series: list[Array], phases: Array, places: Array, size: int, rows: slice) -> Array:
    return np.array([_paths(y, phases, places, size) for y in series[rows]])


def _enough(y: Array, phases: Array) -> bool:
    """Whether some phase has two counts, and each has one or has been missing at least twice."""
    counts, dates = np.bincount(phases, ~np.isnan(y)), np.bincount(phases)
    return bool(counts.max() > 1 and not ((counts == 0) & (dates == 1)).any())


def _paths(y: Array, phases: Array, places: Array, size: int) -> Array:
    """Replay stretches of past changes, up and down. The last path has none.

    `phases` goes on past the end of `y`, through the steps to forecast.
    """
    stale = int(np.argmax(~np.isnan(y[::-1])))
    known = len(y) - stale
    past, ahead = phases[:known], phases[known:]
    order = np.argsort(past, kind="stable")
    grouped, values = past[order], y[order]
    first = np.diff(grouped, prepend=-1) > 0
    filled = values[np.maximum.accumulate(np.where(first | ~np.isnan(values), np.arange(known), 0))]
    latest, ends = np.zeros(phases.max() + 1), np.roll(first, -1)
    latest[grouped[ends]] = filled[ends]
    closed = np.bincount(past, ~np.isnan(y[:known]), len(latest)) == 0
    latest[closed] = 0
    if not len(places):
        return np.tile(latest[ahead[stale:], None], size)
    changes = np.empty(known)
    changes[order] = np.where(first, np.nan, np.diff(np.sqrt(filled), prepend=np.nan))
    changes = changes[~np.isnan(changes)][-max(_MEMORY, 2 * int((~closed).sum())) :]
    # Consecutive changes add up to the errors that this rule really made at each horizon.
    firsts = (places * len(changes)).astype(int)
    moved = np.zeros((len(latest), len(firsts)))
    out = np.empty((len(ahead) - stale, size))
    for step, phase in enumerate(ahead):
        if not closed[phase]:
            moved[phase] += changes[firsts % len(changes)]
            firsts += 1
        if step >= stale:
            shifts = np.r_[moved[phase], -moved[phase], np.zeros(size - 2 * len(firsts))]
            drawn = np.square(np.maximum(np.sqrt(latest[phase]) + shifts, 0))
            out[step - stale] = np.where(shifts == 0, latest[phase], drawn)
    return out if (filled % 1 > 0).any() else np.round(out)
