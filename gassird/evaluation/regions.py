"""Fit one kind of model to many regions, and return long tables."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gassird._checks import check_jobs, fraction, generator, whole
from gassird._storage import Stored
from gassird._types import Array, Seed
from gassird.evaluation import inputs, workers
from gassird.evaluation.workers import Remark
from gassird.exceptions import DataError
from gassird.forecasting import simulation
from gassird.forecasting.tables import interval_levels
from gassird.inputs import layouts
from gassird.inputs.frames import by_date
from gassird.models.epidemic import OutbreakModel

# Regions in one task, unless there are few: enough to outweigh the cost of sending it.
_CHUNK = 8
_STATISTICS = ("nobs", "llf", "aic", "bic")
_COLUMNS = {
    "params": ("param", "estimate", "std_error"),
    "statistics": (*_STATISTICS, "converged"),
    "rates": ("date", "rate", "value", "lower", "upper"),
    "forecasts": ("target", "horizon", "date", "mean", "median", "lower", "upper"),
    "quantiles": ("target", "horizon", "date", "quantile", "value"),
    "failures": ("error", "message"),
    "warnings": ("category", "message"),
    "notes": ("note",),
}

# One region's part of each table, as columns.
_Parts = dict[str, Sequence[Any]]


class FitManyResults(Stored):
    """What `fit_many` returns: long tables whose first column is ``region``.

    Attributes
    ----------
    params : DataFrame
        The estimates, in the columns param, estimate and std_error.
    statistics : DataFrame
        A row for each region that was fitted, with nobs, llf, aic, bic and converged.
    rates : DataFrame
        The latest rates and their intervals, in date, rate, value, lower and upper.
    forecasts : DataFrame
        The forecasts, in target, horizon, date, mean, median, lower and upper.
    quantiles : DataFrame
        Any quantiles that were asked for, in target, horizon, date, quantile and value.
    failures : DataFrame
        The error and the message of each region that failed. It is in none of the tables above.
    warnings : DataFrame
        The category and the message of each warning.
    notes : DataFrame
        Each note on the data's oddities and their treatment.

    Examples
    --------
    >>> import gassird as gs
    >>> towns = {"A": [3, 5, 4, 6, 2, 4], "B": [10, 14, 9, 12, 11, 10]}
    >>> many = gs.fit_many(lambda y: gs.GAS(y, order=(0, 0)), towns)
    >>> many.params[["region", "param", "estimate"]].round(2)
      region  param  estimate
    0      A  const      1.39
    1      B  const      2.40
    """

    params: pd.DataFrame
    statistics: pd.DataFrame
    rates: pd.DataFrame
    forecasts: pd.DataFrame
    quantiles: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    notes: pd.DataFrame

    def __init__(self) -> None:
        raise TypeError("FitManyResults come from gassird.fit_many.")

    def _state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _COLUMNS}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        vars(self).update({key: state[key] for key in _COLUMNS})
        return self

    def __repr__(self) -> str:
        tables = ", ".join(f".{key}" for key, table in self._state().items() if len(table))
        return (
            f"<FitManyResults: {len(self.statistics):,} regions fitted, {len(self.failures):,} "
            f"failed; see {tables}>"
        )


@dataclass(frozen=True)
class _Plan:
    make: Callable[..., Any]
    steps: int
    alpha: float
    levels: Array
    repetitions: int
    seed: int


class _Region(NamedTuple):
    """A region's inputs, or why they could not be read."""

    data: Any
    given: dict[str, Any]
    past: dict[str, Any]
    failure: Remark | None
    warnings: list[Remark]


def fit_many(
    model: Callable[[Any], Any],
    datasets: Any,
    *,
    steps: int = 0,
    n_jobs: int | None = 1,
    alpha: float = 0.05,
    quantiles: Sequence[float] = (),
    exog: Any = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    columns: Any = None,
    read_options: Mapping[str, Any] | None = None,
    repetitions: int = 10_000,
    rng: Seed = 0,
    progress: bool = True,
) -> FitManyResults:
    """Fit a model to each of many regions, and forecast it.

    A region that fails is listed with its cause, and the others go on. Only tables are kept, so
    memory does not grow with the fits or their paths.

    Parameters
    ----------
    model : callable
        A class such as `GAS`, or a function that takes one region's data and returns a model,
        fitted results or a posterior.
    datasets : dict, DataFrame or path
        Data by name; a frame with a column of counts for each region; a long table, with the
        columns unique_id, ds and y; or a file of many regions' epidemics, in any form that
        `read_outbreak` takes. A region of a frame or a long table reaches `model` as a Series,
        which an epidemic model needs wrapped in an `Outbreak`.
    steps : int, default 0
        The number of steps to forecast.
    n_jobs : int, default 1
        The number of processes; -1 is one for each core. The results do not depend on it.
    alpha : float, default 0.05
        The probability outside the intervals of rates and forecasts.
    quantiles : list of float, optional
        Levels for the table of the forecasts' quantiles.
    exog, offset, exposure, trials : array_like or dict, optional
        The future values that the forecasts need, as for ``get_forecast``. Give one set for all
        regions, or a dict by region. If `datasets` is a long table, you may name its columns
        instead. `model` then gets their past values as an argument of the same name, and the rows
        after a region's last count give their future values.
    columns : tuple or dict, optional
        A long table's columns of series, dates and counts, if not unique_id, ds and y.
    read_options : dict, optional
        For a file: the options of `read_outbreak`. "region" keeps the regions inside that one,
        and "population" may be a dict by name.
    repetitions : int, default 10_000
        The number of simulated paths in each forecast.
    rng : int or numpy Generator, default 0
        Every region uses this seed, so its forecast is the one that it would get alone.
    progress : bool, default True
        Whether a run of over two seconds shows a progress bar.

    Returns
    -------
    FitManyResults

    Examples
    --------
    >>> import gassird as gs
    >>> towns = {name: gs.datasets.simulated_outbreak(rng=i) for i, name in enumerate("AB")}
    >>> many = gs.fit_many(gs.RobustSIRD, towns, steps=2, repetitions=500)
    >>> many.statistics["region"].tolist(), len(many.failures)
    (['A', 'B'], 0)
    """
    workers.check_callable(model, "model")
    n_jobs, steps = check_jobs(n_jobs), whole(steps, "steps", 0)
    repetitions = simulation.check_size(max(steps, 1), repetitions)[1]
    levels = np.array([fraction(level, "A quantile") for level in np.ravel(quantiles)])
    given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
    given = {name: values for name, values in given.items() if values is not None}
    named = {key: own for key, values in given.items() if (own := inputs.column_names(values))}
    given = {name: values for name, values in given.items() if name not in named}
    if not steps and (unused := [*given, *["quantiles"] * len(levels)]):
        raise ValueError(f"{unused[0]} is for forecasts, so it needs steps= above 0.")
    drawn = generator(rng).integers(2**63)
    seed = int(rng if isinstance(rng, int | np.integer) else drawn)
    plan = _Plan(model, steps, fraction(alpha, "alpha"), levels, repetitions, seed)
    datasets = _arranged(datasets, columns, named)
    if absent := named.keys() - inputs.accepted(model, named).keys():
        raise ValueError(
            f"{min(absent)} names columns, so model must take an argument of that name, as in "
            f"`lambda y, {min(absent)}: gassird.GAS(y, {min(absent)}={min(absent)})`."
        )
    kind = model.func if isinstance(model, partial) else model
    if (
        isinstance(datasets, pd.DataFrame | layouts.Long)
        and isinstance(kind, type)
        and issubclass(kind, OutbreakModel)
    ):
        raise DataError(
            f"{kind.__name__} takes an Outbreak, but each column of datasets is a Series. Give "
            f"the model as lambda s: gassird.{kind.__name__}(gassird.Outbreak(s, "
            "cumulative=False)), with cumulative=True if the columns hold running totals."
        )
    names, look_up = _regions(datasets, read_options)
    if not names:
        raise DataError("datasets holds no region. Give the data of at least one.")
    size = min(max(len(names) // 32, 1), _CHUNK)

    def tasks() -> Iterator[workers.Task]:
        for i in range(0, len(names), size):
            regions = [_read(name, look_up, given, named, steps) for name in names[i : i + size]]
            yield workers.Task(partial(_run_chunk, plan), regions, _remarks)

    parts = list(workers.run(tasks(), n_jobs, total=len(names), unit="region", progress=progress))
    index = pd.Index(names, tupleize_cols=False)
    results = FitManyResults._from_state({key: _table(key, index, parts) for key in _COLUMNS})
    workers.report(results.failures, results.warnings, "region", len(names), "The model")
    return results


def _arranged(datasets: Any, columns: Any, named: dict[str, list[str]]) -> Any:
    """Return a long table as such, and a wide one by its dates."""
    if layouts.is_long(datasets, columns):
        datasets = layouts.arranged(datasets, columns)
    if not isinstance(datasets, layouts.Long):
        if named:
            raise ValueError(
                f"{min(named)} names columns, which it can do only if datasets is a long table. "
                "Give its future values instead."
            )
        return by_date(datasets)
    for key, names in named.items():
        if absent := [name for name in names if name not in datasets.table]:
            raise DataError(
                f"{key} names the column {absent[0]!r}, which datasets lacks. Check its spelling."
            )
    kept = [datasets.counts(), *(name for names in named.values() for name in names)]
    return datasets._replace(table=datasets.table[list(dict.fromkeys(kept))])


def _regions(
    datasets: Any, options: Mapping[str, Any] | None
) -> tuple[list[Hashable], Callable[[Any], Any]]:
    """Return the regions' names, and a way to get each one's data."""
    if isinstance(datasets, str | os.PathLike) or hasattr(datasets, "readline"):
        from gassird.readers.read import read_regions

        datasets = read_regions(datasets, **(options or {}))
    elif options:
        raise ValueError("read_options is for a file. Leave it out.")
    if isinstance(datasets, layouts.Long):
        rows = datasets.rows()
        dates = layouts.each_time(datasets.dates)

        def look_up(name: Hashable) -> Any:
            table = datasets.table.iloc[rows[name]].set_axis(dates[rows[name]]).sort_index()
            return table.iloc[:, 0].rename(None) if table.shape[1] == 1 else table

        return list(rows), look_up
    if isinstance(datasets, Mapping):
        return list(datasets), datasets.__getitem__
    if not isinstance(datasets, pd.DataFrame):
        raise ValueError(
            "datasets must be a dict of data by name, a DataFrame with a column for each region, "
            f"or a file, not a {type(datasets).__name__}."
        )
    if datasets.columns.has_duplicates:
        twice = datasets.columns[datasets.columns.duplicated()][0]
        raise DataError(f"datasets has more than one column {twice!r}. Rename one.")
    # One name for all the targets lets users pivot the tables.
    return list(datasets.columns), lambda name: datasets[name].copy().rename(None)


def _read(
    name: Hashable,
    look_up: Callable[[Any], Any],
    given: dict[str, Any],
    named: dict[str, list[str]],
    steps: int,
) -> _Region:
    with workers.gathering() as heard:
        try:
            own = {}
            for key, values in given.items():
                if isinstance(values, Mapping) and name not in values:
                    raise DataError(
                        f"{key} is a dict by region, and lacks {name!r}. Add its values."
                    )
                own[key] = values[name] if isinstance(values, Mapping) else values
            data, past = look_up(name), {}
            if named:
                table, counted = data, data.iloc[:, 0].last_valid_index()
                data = table.iloc[:, 0].loc[:counted].rename(None)
                for key, names in named.items():
                    part = table[names if key == "exog" else names[0]]
                    past[key], own[key] = part.iloc[: len(data)], part.iloc[len(data) :]
                    if len(own[key]) < steps:
                        raise DataError(
                            f"A forecast of {steps} steps needs {key} for as many rows after the "
                            "last count. Add them, with the count left empty."
                        )
            return _Region(data, own, past, None, heard)
        except Exception as error:
            return _Region(None, {}, {}, workers.cause(error), heard)


def _run_chunk(plan: _Plan, regions: Sequence[_Region]) -> list[_Parts]:
    done = []
    for region in regions:
        parts: _Parts = {}
        failure = region.failure
        with workers.gathering() as heard:
            try:
                if failure is None:
                    parts = _fit(plan, region)
            except Exception as error:
                failure = workers.cause(error)
        done.append(parts | _remarks(region, failure, heard))
    return done


def _remarks(region: _Region, failure: Remark | None, heard: Sequence[Remark] = ()) -> _Parts:
    return {
        "failures": [[text] for text in failure or ()],
        "warnings": list(zip(*region.warnings, *heard, strict=True)),
    }


def _fit(plan: _Plan, region: _Region) -> _Parts:
    fit = workers.fitted(plan.make(region.data, **region.past))
    results = getattr(fit, "best", fit)  # A combination has no estimates of its own.
    statistics = [getattr(results, name, np.nan) for name in _STATISTICS]
    parts: _Parts = {"statistics": [[v] for v in (*statistics, workers.converged(results))]}
    if hasattr(results, "model"):  # The baselines that repeat values have no estimates.
        params, rates = results.params, results.rates
        ends = results.rates_conf_int(plan.alpha).to_numpy()[-1].reshape(-1, 2).T.copy()
        dates = rates.index[np.full(rates.shape[1], -1)]
        parts["params"] = list(params.index), params.to_numpy(), results.bse.to_numpy()
        parts["rates"] = dates, list(rates), rates.to_numpy()[-1].copy(), *ends
        parts["notes"] = [results.model.notes]
    if plan.steps:
        options = {"repetitions": plan.repetitions, "rng": plan.seed, **region.given}
        made = fit.get_forecast(plan.steps, **options)
        target, step = np.indices((len(made._targets), plan.steps)).reshape(2, -1)
        keys = np.array(made._targets, dtype=object)[target], step + 1, made._index[step]
        levels = np.r_[0.5, interval_levels(plan.alpha), plan.levels]
        values = made._quantiles(levels).reshape(len(levels), -1)
        parts["forecasts"] = *keys, made._mean().ravel(), *values[:3].copy()
        if count := len(plan.levels):
            repeated = (key.repeat(count) for key in keys)
            parts["quantiles"] = *repeated, np.tile(plan.levels, len(step)), values[3:].T.ravel()
    return parts


def _table(key: str, names: pd.Index, parts: list[_Parts]) -> pd.DataFrame:
    """Stack the regions' columns once, which is far cheaper than a frame for each."""
    sizes = [len(part[key][0]) if part.get(key) else 0 for part in parts]
    table = {"region": names.repeat(sizes)}
    for i, column in enumerate(_COLUMNS[key]):
        pieces = [part[key][i] for part, size in zip(parts, sizes, strict=True) if size]
        if pieces and isinstance(pieces[0], pd.Index):
            table[column] = pieces[0].append(pieces[1:])
        elif pieces and isinstance(pieces[0], np.ndarray):
            table[column] = np.concatenate(pieces)
        else:
            table[column] = pd.Index([value for piece in pieces for value in piece])
    return pd.DataFrame(table)
