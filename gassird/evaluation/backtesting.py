"""Replay history: refit models at each origin, and score what they would have forecast."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import check_jobs, generator, one_of, warn, whole
from gassird._types import Array, Seed
from gassird.data import periods, replay
from gassird.data.outbreak import Outbreak
from gassird.evaluation import inputs, origins, workers
from gassird.evaluation.baselines import Naive
from gassird.evaluation.origins import COLUMNS, Outcome, Plan
from gassird.evaluation.results import BacktestResults
from gassird.evaluation.samples import Sample
from gassird.exceptions import DataError, DataWarning
from gassird.forecasting import simulation
from gassird.inputs.timeline import label

# Origins in one task. Warm starts stay inside a task, so this must not depend on the workers.
_CHUNK = 20
_MANY = 20  # columns from which a fit is a panel's, and so worth a task of its own
_MAX_ROWS = 20_000_000
_POINTS = {"mean": "mean", "median": "median", "plug-in": "plug_in"}

_Models = Mapping[str, Callable[[Any], Any]]


def backtest(
    models: _Models,
    data: Any,
    *,
    horizons: int | Sequence[int],
    start: Any,
    window: int | None = None,
    n_jobs: int | None = 1,
    step: int = 1,
    point: str = "mean",
    target: str | int | None = None,
    weekly: bool | str = False,
    exog: Any = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    columns: Any = None,
    revisions: Any = None,
    repetitions: int = 2_000,
    warm_start: bool = True,
    search_every: int = 1,
    rng: Seed = 0,
    progress: bool = True,
) -> BacktestResults:
    """Fit models to the data up to each origin, and score their forecasts of what came next.

    An origin is a past date from which a forecast is made, as if the later data were not yet known.
    A fit that fails is listed with its cause, and the rest go on.

    Parameters
    ----------
    models : dict
        The models to compare, by name. Each is a class such as `GAS`, or a function that takes the
        data up to an origin and returns a model, fitted results or a posterior. A panel is passed
        as a frame with a column for each series. A model of one series, such as `GAS`, is given
        each series in turn.
    data : Outbreak, Series, DataFrame, dict or array_like
        One series, perhaps with its regressors, or a panel in any shape that `AutoGAS` takes.
        Forecasts are scored against its counts, except for missing and negative ones. If an
        Outbreak was smoothed or otherwise prepared, those steps are repeated at each origin on the
        counts known by then, so that no fit sees later data.
    horizons : int or list of int
        The steps ahead to score. A number h stands for 1 to h.
    start : date, int or float
        The first origin, which is the last step that the first fit sees. Give a date, a position
        counted from 0 (or from the end, if negative), or the fraction of the data that the first
        fit sees.
    window : int, optional
        The length of a rolling window, in steps. By default each fit sees all the data up to its
        origin.
    n_jobs : int, default 1
        The number of processes; -1 is one for each core. The results do not depend on it.
    step : int, default 1
        The distance between origins, in the data's steps.
    point : {"mean", "median", "plug-in"}, default "mean"
        The forecast whose errors give RMSFE and MAE. "plug-in" is the path on which every count
        comes out as expected, which Çakmaklı and Şimşek use.
    target : str or int, optional
        The one column to score. The default is every column that a model forecasts.
    weekly : bool or str, default False
        Whether to score the weekly totals of a daily Outbreak, with horizons that count weeks.
        With True, the first week starts on the day after each origin. With a weekday such as
        "SAT", every week ends on that day. A weekly model such as `RobustSIRD` switches this on,
        with a warning if daily models are present.
    exog, offset, exposure, trials : str, list of str or array_like, optional
        Values that are known in advance, for the forecasts of the models that need them. Give names
        of the data's columns, or values for all of its steps. Columns of a long table are also
        passed, up to the origin, to each callable that has a parameter of the same name.
    columns : tuple or dict, optional
        A long table's columns of series, dates and counts, if not unique_id, ds and y.
    revisions : DataFrame, optional
        The history of counts that were revised after publication, with the columns series (for a
        panel), date, as_of and value. Each row says that the count of that date was given that
        value in the release dated as_of. Each origin then sees the counts as they stood on its own
        date. A callable with a parameter ``revisions``, such as `AutoGAS`, is also given the rows
        published by then. A count without any row is taken as never revised. `data` must hold the
        final counts, against which the forecasts are scored.
    repetitions : int, default 2_000
        The number of simulated paths in each forecast. With ``point="plug-in"`` it may be 0, for no
        simulation.
    warm_start : bool, default True
        Whether the optimiser also starts from the estimate at the previous origin, which is called
        a warm start.
    search_every : int, default 1
        How often the optimiser tries its default starting values as well as the warm start: 5
        means at every fifth origin. It does so at least at every 20th. A number above 1 is faster,
        but a fit in between may miss a better maximum.
    rng : int or numpy Generator, default 0
        The seed of the simulations. The same seed gives the same results.
    progress : bool, default True
        Whether a run of over two seconds shows a progress bar.

    Returns
    -------
    BacktestResults
        The long ``table`` of forecasts, and the scores made from it.

    Examples
    --------
    A model and a baseline forecast one and two months ahead, from every third month of the last two
    years. The table of errors has a row for each horizon and a column for each model.

    >>> import gassird as gs
    >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
    >>> models["last"] = gs.evaluation.last_value
    >>> y = gs.datasets.simulated_counts()["y"]
    >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
    >>> scores.rmsfe().shape
    (2, 2)
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must map names to callables, such as {'SIRD': gassird.SIRD}.")
    for name, make in models.items():
        workers.check_callable(make, f"models[{name!r}]")
    n_jobs, step = check_jobs(n_jobs), whole(step, "step")
    one_of(point, "point", _POINTS)
    if whole(repetitions, "repetitions", 0) == 0 and point != "plug-in":
        raise ValueError("repetitions=0 simulates nothing, so it needs point='plug-in'.")
    if whole(search_every, "search_every") > 1 and not warm_start:
        raise ValueError("search_every needs warm_start=True. Leave out one of the two.")
    given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
    sample = Sample(
        data, columns, [n for v in given.values() for n in inputs.column_names(v) or ()]
    )
    if revisions is not None:
        sample.revise(revisions)
    if not sample.counts:
        raise DataError("data has no column of numbers. Convert its counts with pd.to_numeric.")
    if isinstance(data, Outbreak) and replay.has_unrecorded_spread(data):
        warn(
            "The data do not record how their backlogs were spread, so a fit may see counts that "
            "were published after its origin. Prepare them again from the published counts.",
            DataWarning,
        )
    plan = Plan(
        sample=sample,
        horizons=_horizons(horizons, len(sample.index)),
        window=None if window is None else whole(window, "window", 2),
        target=None if target is None else one_of(str(target), "target", sample.counts),
        given={name: sample.known_ahead(values, name) for name, values in given.items()},
        repetitions=int(repetitions),
        entropy=int(generator(rng).integers(2**63)),
        warm_start=bool(warm_start),
        search_every=int(search_every),
    )
    first = sample.position(start)
    _origins(plan, first, step)  # refuses a late start before any model is made
    _check_releases(sample, first)
    plan = _with_weeks(plan, models, weekly, first)
    places = _origins(plan, first, step)
    days = int(plan.horizons[-1]) * (7 if plan.weekly else 1)
    simulation.check_size(days, max(plan.repetitions, 1))
    rows = len(models) * len(places) * len(plan.horizons)
    whole(rows, "models * origins * horizons", high=_MAX_ROWS)
    if sample.panel and plan.target is None:
        whole(rows * len(sample.counts), "models * origins * horizons * series", high=_MAX_ROWS)
    run = partial(workers.run, n_jobs=n_jobs, unit="fit", progress=progress)
    chunk = 1 if sample.panel or len(sample.counts) >= _MANY else _CHUNK
    tasks = (task for make in models.values() for task in _tasks(plan, make, places, chunk))
    done = iter(list(run(tasks, total=len(models) * len(places))))
    outcomes = {name: list(islice(done, len(places))) for name in models}
    for name, make in models.items():
        # While only one series of a panel has begun, a model of one series takes the frame.
        taken = [o for o in outcomes[name] if not o.refused]
        if len(taken) < len(places) and all(sample.panel and len(o.rows) < 2 for o in taken):
            outcomes[name] = _one_by_one(plan, make, places, run) or outcomes[name]
    results = _results(plan, outcomes, places, point, step)
    failures, heard = results.failures, results.warnings
    if len(failures) == sum(map(len, outcomes.values())):
        row = failures.iloc[-1]
        raise ValueError(
            f"Every fit failed. {row['model']!r} at {label(row['origin'])} gave {row['error']}: "
            f"{row['message']}"
        )
    for name in models:
        own = failures[failures["model"] == name], heard[heard["model"] == name]
        workers.report(*own, "origin", len(places), f"Model {name!r}")
    return results


def _tasks(plan: Plan, make: Any, places: Sequence[int], chunk: int) -> Iterator[workers.Task]:
    work = partial(origins.run_chunk, plan, make)
    for i in range(0, len(places), chunk):
        yield workers.Task(work, places[i : i + chunk], origins.failed)


def _one_by_one(plan: Plan, make: Any, places: range, run: Any) -> list[Outcome]:
    """Give each series alone to a callable that refuses the table. Return [] if it refuses all."""
    series = {k: v for k, v in plan.sample.series().items() if plan.target in (None, k)}
    begun = {}
    for name in series:
        known = np.flatnonzero(~np.isnan(plan.sample.counts[name]))
        begun[name] = [origin for origin in places if len(known) and origin >= known[0]]
    names = [name for name, own in begun.items() for _ in own]
    tasks = (
        task
        for name, column in series.items()
        for task in _tasks(plan.of(column), make, begun[name], _CHUNK)
    )
    done = list(run(tasks, total=len(names))) if names else []
    if not plan.sample.panel and all(outcome.refused for outcome in done):
        return []
    return [o._replace(panel=True, series=name) for o, name in zip(done, names, strict=True)]


def _check_releases(sample: Sample, first: int) -> None:
    if sample.revisions is None:
        return
    if sample.revisions.known(sample.index[first]).empty:
        raise ValueError(
            f"The first origin is {label(sample.index[first])}, but the first release in revisions "
            f"is {label(sample.revisions.releases[0])}. Give a later start."
        )
    if sample.revisions.table["date"].max() < sample.index[-2]:
        warn(
            f"revisions ends at {label(sample.revisions.table['date'].max())}, so later origins "
            "see their newest counts as final. Add the later releases, or cut the data.",
            DataWarning,
        )


def _horizons(horizons: Any, length: int) -> Array:
    listed = np.ndim(horizons) > 0 or isinstance(horizons, set | frozenset)
    found = sorted({whole(h, "horizons") for h in (horizons if listed else [horizons])})
    if not found or found[-1] >= length:
        raise ValueError(
            f"horizons must hold at least one number, and each must be below the data's "
            f"{length:,} steps. Give shorter horizons."
        )
    return np.array(found) if listed else np.arange(1, found[0] + 1)


def _origins(plan: Plan, first: int, step: int) -> range:
    """Return the origins from which some horizon falls inside the data."""
    index = plan.sample.index
    if first >= len(index) or plan.ends(first)[-1] >= len(index):
        raise ValueError(
            f"The data end at {label(index[-1])}, so nothing lies {plan.horizons[-1]} "
            f"{'weeks' if plan.weekly else 'steps'} after the first origin. Give an earlier start "
            "or shorter horizons."
        )
    last = len(index) - 2
    while plan.ends(last)[0] >= len(index):
        last -= 1
    return range(first, last + 1, step)


def _with_weeks(plan: Plan, models: _Models, weekly: Any, first: int) -> Plan:
    """Find out whether to score weekly totals, and on which day the weeks end."""
    if not isinstance(weekly, bool | np.bool_ | str):
        raise ValueError(f"weekly must be True, False or a weekday such as 'SAT', not {weekly!r}.")
    if not plan.sample.daily:
        if weekly and getattr(plan.sample.data, "_step_days", None) != 7:
            raise ValueError("weekly= needs an Outbreak. Resample other data before the backtest.")
        if isinstance(weekly, str):
            plan.sample.data.weekly(weekly)  # refuses another weekday than its own
        return plan
    endings, daily = {}, []
    for name, make in models.items():
        in_weeks, ending, naive = _probe(plan, make, first)
        if in_weeks:
            endings[repr(name)] = ending
        elif not naive:
            daily.append(repr(name))
    if daily and endings and not weekly:
        warn(
            f"{', '.join(endings)} forecasts weekly totals, so horizons count weeks for every "
            f"model, and the days of {', '.join(daily)} are added up to the same weeks. Give "
            "weekly=True to confirm that, or backtest them apart.",
            DataWarning,
        )
    if isinstance(weekly, str):
        endings["weekly="] = periods.named_weekday(weekly)
    if len(set(endings.values())) > 1:
        days = {k: "each origin" if v is None else periods.WEEKDAYS[v] for k, v in endings.items()}
        raise ValueError(
            f"The weeks end on different days, so they cannot be compared: {days}. Give every "
            "weekly model the same week_ending."
        )
    return replace(plan, weekly=bool(weekly or endings), weekday=next(iter(endings.values()), None))


def _probe(plan: Plan, make: Callable[[Any], Any], first: int) -> tuple[bool, int | None, bool]:
    """Say if a model is weekly, on which fixed weekday, and if it only repeats values."""
    last = len(plan.sample.index) - 2
    for origin in (first, (first + last) // 2, last):
        # Whatever goes wrong here is reported when that origin is fitted.
        with workers.gathering(), suppress(Exception):
            made = make(plan.sample.until(origin, plan.window))
            end, in_weeks = origins.last_date(made)
            if not in_weeks:
                return False, None, isinstance(made, Naive)
            if end == plan.sample.index[origin]:
                later = origins.last_date(make(plan.sample.until(origin + 1, plan.window)))[0]
                if later != end:
                    return True, None, False
            return True, end.weekday(), False
    return False, None, True


def _results(
    plan: Plan, outcomes: dict[str, list[Outcome]], places: range, point: str, step: int
) -> BacktestResults:
    index = plan.sample.index
    every = [(name, outcome) for name, own in outcomes.items() for outcome in own]
    # A baseline repeats every column of a frame, regressors too.
    modelled = {target for _, o in every if not o.naive for target in o.rows}
    models = {name: i for i, name in enumerate(outcomes)}
    targets = {name: i for i, name in enumerate(plan.sample.counts)}
    blocks = [
        (name, target, o, rows)
        for name, o in every
        for target, rows in o.rows.items()
        if target in modelled or not modelled
    ]
    blocks.sort(key=lambda block: (models[block[0]], targets[block[1]]))
    sizes = np.array([len(block[3]) for block in blocks], dtype=int)

    def joined(parts: list[Any]) -> Array:
        return np.concatenate([np.empty(0, int), *parts])

    values = np.vstack([np.empty((0, len(COLUMNS))), *(block[3] for block in blocks)])
    columns = dict(zip(COLUMNS, values.T, strict=True))
    observed, forecast = columns.pop("observed"), columns[_POINTS[point]]
    table = pd.DataFrame(
        {
            "model": pd.Index([b[0] for b in blocks], tupleize_cols=False).repeat(sizes),
            "target": pd.Index([b[1] for b in blocks]).repeat(sizes),
            "origin": index[np.array([b[2].origin for b in blocks], dtype=int).repeat(sizes)],
            "horizon": joined([plan.horizons[:size] for size in sizes]),
            "date": index[joined([plan.ends(b[2].origin)[: len(b[3])] for b in blocks])],
            "observed": observed,
            "forecast": forecast,
            "error": observed - forecast,
            **(columns if plan.repetitions else {"plug_in": forecast}),
            "converged": np.array([b[2].converged for b in blocks], dtype=bool).repeat(sizes),
        }
    )

    def by_origin(rows: list[tuple[Any, ...]], *names: str) -> pd.DataFrame:
        frame = pd.DataFrame(rows, columns=["model", "target", "origin", *names])
        frame = frame if any(o.series for _, o in every) else frame.drop(columns="target")
        return frame.assign(origin=index[frame["origin"].to_numpy(dtype=int)])

    rates = [(name, o.series, o.origin, *pair) for name, o in every for pair in o.rates.items()]
    failures = [(name, o.series, o.origin, *o.failure) for name, o in every if o.failure]
    heard = [(name, o.series, o.origin, *remark) for name, o in every for remark in o.warnings]
    return BacktestResults._from_state(
        {
            "table": table,
            "rates": by_origin(rates, "rate", "value"),
            "failures": by_origin(failures, "error", "message"),
            "warnings": by_origin(heard, "category", "message"),
            "models": list(outcomes),
            "origins": index[list(places)],
            "horizons": plan.horizons.tolist(),
            "weekly": plan.weekly,
            "step": step,
            "pooled": plan.sample.panel or any(o.panel for _, o in every),
        }
    )
