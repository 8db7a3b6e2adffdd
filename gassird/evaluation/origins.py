"""The work of a backtest at each origin: fit, forecast and score."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._storage import Stored
from gassird._text import listed
from gassird._types import Array
from gassird.data import periods
from gassird.data.outbreak import Outbreak
from gassird.evaluation import inputs, scores, workers
from gassird.evaluation.baselines import Naive, last_value
from gassird.evaluation.inputs import BySeries
from gassird.evaluation.samples import Sample
from gassird.evaluation.workers import Remark
from gassird.exceptions import DataError, DataWarning, ForecastWarning
from gassird.forecasting import simulation
from gassird.forecasting.hubs import HUB_LEVELS
from gassird.forecasting.tables import order_statistics
from gassird.inputs import timeline
from gassird.inputs.samples import EXTRAS
from gassird.inputs.timeline import label
from gassird.models.base import ScoreDrivenModel
from gassird.models.panel.base import PanelResults
from gassird.results import rates
from gassird.results.base import ScoreDrivenResults

_SHOWN = {"median": 0.5, "lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
COLUMNS = ("observed", "mean", "plug_in", *_SHOWN, "wis", "crps", "pit_lower", "pit_upper")


@dataclass(frozen=True)
class Plan:
    """What all origins share. `weekday` is where weeks end, unless they end on each origin."""

    sample: Sample
    horizons: Array
    window: int | None
    target: str | None
    given: dict[str, Any]
    repetitions: int
    entropy: int
    warm_start: bool
    search_every: int
    weekly: bool = False
    weekday: int | None = None

    def of(self, column: Hashable) -> "Plan":
        """Return the plan for one series of a panel."""
        given = {k: v.of(column) if isinstance(v, BySeries) else v for k, v in self.given.items()}
        return replace(self, sample=self.sample.one(column), given=given)

    def model(self, make: Callable[..., Any], origin: int, data: Any) -> Any:
        """Call `make` on the data up to an origin, with the other inputs that it has names for."""
        index, revisions = self.sample.index, self.sample.revisions
        own = {k: v for k, v in self.given.items() if isinstance(v, BySeries) and v.own}
        options = {name: v.at(data.index) for name, v in inputs.accepted(make, own).items()}
        if revisions is not None and inputs.accepted(make, {"revisions": revisions}):
            known = revisions.known(index[origin])
            options["revisions"] = known if len(known) else None
        return make(data, **options)

    def into_week(self, origin: int) -> int:
        """The number of days of the first forecast week that are known at the origin."""
        if self.weekday is None:
            return 0
        return (self.sample.index[origin].weekday() - self.weekday) % 7

    def ends(self, origin: int) -> Array:
        """The position of each horizon's date."""
        return origin - self.into_week(origin) + self.horizons * (7 if self.weekly else 1)


class Outcome(NamedTuple):
    """One model at one origin. `rows` has, by target, a row of COLUMNS for each horizon."""

    origin: int
    rows: dict[str, Array]
    rates: dict[str, float]
    converged: bool
    naive: bool
    failure: Remark | None
    warnings: list[Remark]
    panel: bool = False  # whether the targets are the series of a panel
    refused: bool = False  # whether the callable itself raised
    series: str | None = None  # the one that the model was given, of several


class _Outlook(NamedTuple):
    """By target and step, and then by path."""

    targets: list[str]
    mean: Array
    plug_in: Array
    paths: Array
    panel: bool = False


def run_chunk(plan: Plan, make: Callable[[Any], Any], origins: Sequence[int]) -> list[Outcome]:
    """Work through consecutive origins, each fit starting from the one before."""
    outcomes, previous = [], None
    for count, origin in enumerate(origins):
        made = None
        with workers.gathering() as heard:
            try:
                data = plan.sample.until(origin, plan.window)
                made = plan.model(make, origin, data)
                if plan.weekly and isinstance(made, Naive) and made._period == 1:
                    made = _by_week(plan, data, made)
                search = count % plan.search_every == 0
                results = _fit(made, previous, search, heard)
                converged = workers.converged(results)
                if plan.warm_start and isinstance(results, ScoreDrivenResults):
                    previous = results.params if converged else None
                rows: dict[str, Array] = {}
                for outlook in _forecast(plan, origin, results, data):
                    rows |= _scored(plan, origin, outlook)
                if not rows:
                    names = listed([*map(str, outlook.targets)])
                    raise DataError(
                        f"The model forecasts {names}, but target={plan.target!r}. Name one of "
                        "those as the target, or leave it out."
                    )
                outcome = rows, _latest_rates(results), converged, isinstance(results, Naive), None
                outcomes.append(Outcome(origin, *outcome, heard, outlook.panel))
            except Exception as error:
                lost = failed(origin, workers.cause(error), heard)
                outcomes.append(lost._replace(refused=made is None))
    return outcomes


def failed(origin: int, failure: Remark, heard: list[Remark] | None = None) -> Outcome:
    """Return the outcome of an origin that has no forecast."""
    return Outcome(origin, {}, {}, False, False, failure, heard or [])


def _dates(made: Any) -> pd.Index:
    if isinstance(made, PanelResults):
        return made._fitted.sample.index
    return made._index if isinstance(made, Naive) else getattr(made, "model", made)._dates


def last_date(made: Any) -> tuple[Any, bool]:
    """Return the last label of a model's sample, and whether its steps are weeks."""
    index = _dates(made)
    if not isinstance(index, pd.DatetimeIndex):
        return index[-1], False
    return index[-1], index[-1] + index.freq - index[-1] == pd.Timedelta(days=7)


def _by_week(plan: Plan, data: Any, made: Naive) -> Naive:
    """Repeat the last week, since seven times the last day would be a straw man."""
    if last_date(made)[1]:
        return made
    return last_value(data.weekly(None if plan.weekday is None else periods.WEEKDAYS[plan.weekday]))


def _latest_rates(results: Any) -> dict[str, float]:
    if not isinstance(getattr(results, "model", None), ScoreDrivenModel):
        return {}
    if not isinstance(results, ScoreDrivenResults):
        return dict(results.rates.iloc[-1].items())
    last = rates.table(results.model, results._log_rates()[:, -1:, None], slice(-1, None))
    return {name: float(values[0, 0]) for name, values in last.items()}


def _fit(made: Any, previous: pd.Series | None, search: bool, heard: list[Remark]) -> Any:
    if (
        previous is not None
        and isinstance(made, ScoreDrivenModel)
        and made.param_names == list(previous.index)
        and np.isfinite(previous.to_numpy()).all()
        and not made._equations[0].as_rate
    ):
        before = len(heard)
        try:
            results = made.fit(previous.to_numpy(), search=search)
            if workers.converged(results):
                return results
        except ValueError:
            pass  # If the start was not the cause, the next fit says so again.
        del heard[before:]
    return workers.fitted(made)


def _forecast(plan: Plan, origin: int, results: Any, data: Any) -> Iterator[_Outlook]:
    """Forecast in the backtest's own steps, which may be weeks of a daily model's days."""
    sample, steps = plan.sample, int(plan.horizons[-1])
    model = getattr(results, "model", None)
    if not isinstance(model, Stored | Naive) and not isinstance(results, Stored | Naive):
        raise TypeError(f"backtest needs gassird's models, not a {type(results).__name__}.")
    last, in_weeks = last_date(results)
    in_weeks &= sample.daily
    known = plan.into_week(origin)
    expected = sample.index[origin] - pd.Timedelta(days=known) if in_weeks else sample.index[origin]
    _check_steps(sample, results, last, expected, in_weeks, plan.weekly)
    summed = plan.weekly and not in_weeks
    steps = 7 * steps - known if summed else steps
    given = _future(plan, results, in_weeks)
    if given:  # These end with the data.
        steps = min(steps, len(sample.index) - 1 - origin)
        given = {name: _rows(values, sample, origin, steps) for name, values in given.items()}
    for outlook in _simulated(plan, origin, results, steps, given):
        if isinstance(model, ScoreDrivenModel) and not in_weeks:
            _check_series(sample, origin, data, model, outlook.targets)
        yield _weeks(outlook, data, known) if summed else outlook


def _check_steps(
    sample: Sample, results: Any, last: Any, expected: Any, in_weeks: bool, weekly: bool
) -> None:
    index = _dates(results)
    if isinstance(index, pd.RangeIndex):  # It has no dates, and goes by position.
        return
    if isinstance(sample.index, pd.RangeIndex) and isinstance(sample.data, np.ndarray):
        return
    alike = in_weeks or index.freq == getattr(sample.index, "freq", None)
    alike = alike or timeline.following(index, 2).equals(_two_after(sample.index, expected))
    if last != expected or not alike or (in_weeks and not weekly):
        raise DataError(
            f"The model's sample ends at {label(last)}, but it must end at {label(expected)} and "
            "have the data's frequency. Keep the dates as they are inside the callable. To "
            "score weekly totals, give a daily Outbreak and weekly=True."
        )


def _two_after(index: pd.Index, last: Any) -> pd.Index:
    at = index.get_loc(last) + 1
    return timeline.span(index, at, at + 2)


def _future(plan: Plan, results: Any, in_weeks: bool) -> dict[str, Any]:
    """Pick the inputs that this model needs for its future steps."""
    model = getattr(results, "model", None)
    if isinstance(results, PanelResults):
        panel = results._fitted.sample
        needs = [*["exog"] * bool(panel.exog), *panel.given]
    else:
        own = getattr(model, "_sample", {})
        regressors = own.get("regressors", getattr(model, "_regressors", None))
        needs = ["exog"] * bool({*getattr(regressors, "columns", ())} - {"Intercept", "const"})
        needs += [name for name in EXTRAS if own.get(f"has_{name}")]
        if getattr(getattr(model, "_formula", None), "has_offset", False):
            needs = ["exog", *(name for name in needs if name not in ("exog", "offset"))]
    given = {name: plan.given[name] for name in needs}
    for name, values in given.items():
        if in_weeks:
            raise DataError(f"A weekly model with {name} needs weekly data. Give data.weekly().")
        if values is None and (name != "exog" or getattr(model, "exog", True) is not None):
            raise DataError(
                f"The model has {name}, so its forecasts need the future values. Give backtest "
                f"{name}=, as names of the data's columns or as values for all its steps."
            )
    return given


def _rows(values: Any, sample: Sample, origin: int, steps: int) -> Any:
    rows = slice(origin + 1, origin + 1 + steps)
    if isinstance(values, BySeries):
        return values.at(sample.index[rows])
    if isinstance(values, pd.DataFrame):
        return values.iloc[rows].reset_index(drop=True)
    return values[rows] if isinstance(values, np.ndarray) else values


def _simulated(plan: Plan, origin: int, results: Any, steps: int, given: Any) -> Iterator[_Outlook]:
    """Yield the forecast a block of targets at a time, under the data's names for them."""
    if not plan.repetitions and isinstance(results, ScoreDrivenResults):
        yield _plug_in(plan, results, steps, given)
        return
    rng = np.random.default_rng([plan.entropy, origin])
    made = results.get_forecast(steps, repetitions=plan.repetitions or 1, rng=rng, **given)
    names = [_target(plan, str(name), len(made._targets)) for name in made._targets]
    for rows, block in made._source.blocks():
        paths = block.counts[..., : plan.repetitions]
        mean = made._plug_in[rows] if isinstance(results, Naive) else block.mean()
        yield _Outlook(names[rows], mean, made._plug_in[rows], paths, made._panel)


def _plug_in(plan: Plan, results: ScoreDrivenResults, steps: int, given: Any) -> _Outlook:
    model = results.model
    every = dict.fromkeys(("exog", "offset", "exposure")) | given
    future = model._future(timeline.following(model._dates, steps), **every)
    thetas = [theta[None] for theta in results._thetas]
    run = simulation.Run(model, thetas, len(model._all_dates), steps, future)
    if run.share("limited"):
        warn(
            "On the plug-in path a count was cut down to the number of people left in its stock "
            "(those still susceptible, or still infected). The forecast depends on that limit: "
            "look at the latest rates.",
            ForecastWarning,
        )
    path = run.counts[..., 0]
    names = [_target(plan, e.target, len(model._equations)) for e in model._equations]
    return _Outlook(names, path, path, run.counts[..., :0])


def _target(plan: Plan, name: str, count: int) -> str:
    """Return the series of the data that a model's target stands for."""
    counts = plan.sample.counts
    if name in counts:
        return name
    if count == 1 and (plan.target is not None or len(counts) == 1):
        return plan.target or next(iter(counts))
    raise DataError(
        f"The model forecasts {name!r}, which is not among the data's {listed(list(counts))}. Say "
        "which one it is with target=."
    )


def _check_series(
    sample: Sample, origin: int, data: Any, model: ScoreDrivenModel, names: list[str]
) -> None:
    """Warn if the model was fitted to something else than what it is scored against."""
    for equation, name in zip(model._equations, names, strict=True):
        counts = sample.counts[name][: origin + 1]
        # A later backlog or release may have changed these.
        if sample.revisions is not None or (isinstance(data, Outbreak) and data._steps):
            counts = Sample(data).counts.get(name, counts)
        size = min(len(equation.y), len(counts), 10)
        own, theirs = equation.y[-size:], counts[-size:]
        if (np.abs(own - theirs) > 1e-3 + 1e-9 * theirs).any():
            warn(
                f"The model's {name} differs from the data's, against which it is scored. To score "
                "smoothed or rescaled counts, give those as the data.",
                DataWarning,
            )


def _weeks(outlook: _Outlook, data: Outbreak, known: int) -> _Outlook:
    """Add days up to weeks. The first week's `known` days count as they were published."""
    totals = data.totals[outlook.targets].to_numpy()[-known - 1 :]
    awaited = np.minimum(np.cumprod(np.isnan(totals[::-1]), axis=0).sum(axis=0), len(totals) - 1)
    latest = totals[-1 - awaited, np.arange(len(awaited))]
    so_far = np.where(awaited < len(totals) - 1, latest - totals[0], 0)
    if not data.cumulative and known:
        counts = data.counts[outlook.targets].to_numpy()[-known:]
        awaited = np.cumprod(np.isnan(counts[::-1]), axis=0).sum(axis=0)
    if np.isnan(so_far).any():
        raise DataError(
            f"A total in the week up to {label(data.totals.index[-1])} is missing, so the count of "
            "that week so far is unknown. Fill in the total, or use spread_backlogs()."
        )
    if awaited.any():
        warn(
            "The last days of the week so far have no report yet. Each counts as much as the "
            "first day of the forecast.",
            DataWarning,
        )

    def added(values: Array) -> Array:
        ends = np.arange(6 - known, values.shape[1], 7)
        sums = np.add.reduceat(values[:, : ends[-1] + 1], np.maximum(ends - 6, 0), axis=1)
        shape = -1, *[1] * (values.ndim - 2)
        sums[:, 0] += np.maximum(so_far, 0).reshape(shape) + awaited.reshape(shape) * values[:, 0]
        return sums

    mean, plug_in, paths = map(added, outlook[1:4])
    return outlook._replace(mean=mean, plug_in=plug_in, paths=paths)


def _scored(plan: Plan, origin: int, outlook: _Outlook) -> dict[str, Array]:
    sample, ends = plan.sample, plan.ends(origin)
    inside = ends < len(sample.index)
    ends, steps = ends[inside], plan.horizons[inside] - 1
    truth = sample.weekly_counts(sample.index[ends[0]].weekday()) if plan.weekly else sample.counts
    found = {}
    for name, mean, plug_in, paths in zip(*outlook[:4], strict=True):
        if plan.target not in (None, name):
            continue
        rows = np.full((len(steps), len(COLUMNS)), np.nan)
        y = rows[:, 0] = truth[name][ends] if name in truth else np.full(len(ends), np.nan)
        rows[:, 2] = plug_in[steps]
        if not (np.isfinite(plug_in[steps]).all() and np.isfinite(paths[steps]).all()):
            raise FloatingPointError(f"The forecast of {name} is not finite.")
        if plan.repetitions:
            ordered = np.sort(paths[steps], axis=-1)
            hub = order_statistics(ordered, np.array(HUB_LEVELS)).T
            rows[:, 1] = mean[steps]
            rows[:, 3:] = np.column_stack(
                [
                    *order_statistics(ordered, np.array(list(_SHOWN.values()))),
                    scores.wis(y, hub, HUB_LEVELS),
                    scores.crps(y, ordered),
                    *scores.pit(y, ordered),
                ]
            )
        found[name] = rows
    return found
