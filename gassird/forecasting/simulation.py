"""Carry a model forward: its plug-in path, simulated paths, and forecasts made of them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gassird._checks import MAX_COUNT, generator, warn, whole
from gassird._types import Array, Seed
from gassird.estimation import overshoot
from gassird.estimation.equation import Equation
from gassird.estimation.objective import Objective
from gassird.exceptions import ForecastWarning
from gassird.families.base import Counts
from gassird.forecasting.blocks import Block
from gassird.forecasting.results import ForecastResults
from gassird.forecasting.tables import by_target
from gassird.inputs import timeline

MAX_CELLS = 20_000_000  # steps times paths
CAP = 100
_FLAGS = ("capped", "floored", "limited")  # the rows of Paths.met
_ENOUGH = 100  # paths, for their mean to be of interest
_TRIAL = 32  # paths that look for trouble before the others are put off


class Simulable:
    """What a simulation may ask of a model. A model fills in the hooks."""

    _single: ClassVar[bool] = False  # whether tables by target are Series
    _objective: Objective
    _all_dates: pd.Index
    _skip: int  # the leading dates that only run the filter in
    _dates: pd.Index  # the others

    @property
    def _equations(self) -> list[Equation]:
        return self._objective.equations

    def _by_target(self, values: Any, index: pd.Index | None = None) -> Any:
        targets = [equation.target for equation in self._equations]
        return by_target(values, self._dates if index is None else index, targets, self._single)

    def _future(self, labels: pd.Index, **given: Any) -> Any:
        """Check users' inputs for the steps past the sample, and return what `_advance` needs."""
        raise NotImplementedError

    def _inputs(self, labels: pd.Index, start: int, given: Mapping[str, Any]) -> Any:
        """Do as `_future` for steps from position `start` on, which may lie in the sample."""
        return self._future(labels[len(self._dates) - start :], **given)

    def _advance(self, run: "Run", future: Any) -> None:
        """Move the run through all its steps, and fill in its context."""
        raise NotImplementedError

    def _rate_table(
        self, log_rates: Mapping[str, Array], context: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The reported rates from each equation's log rate. All are by date and draw."""
        raise NotImplementedError

    def _observed(self) -> list[Array]:
        """The counts to show, by equation, with any that the fit cuts or leaves out."""
        return [equation.y for equation in self._equations]

    def _reported_shares(self) -> Array | None:
        """The share of each target that is reported, where the model says so."""
        return None


class Run:
    """Paths of every equation of a model, from position `anchor` of its equations on.

    `draws` has thetas in rows for each equation; the paths take them in turn. Without `rng`, each
    count is its expectation. The model moves the paths by calling `step`. The `starts` of an
    earlier run with the same draws save filtering the sample again.
    """

    def __init__(
        self,
        model: Simulable,
        draws: Sequence[Array],
        anchor: int,
        steps: int,
        future: Any,
        *,
        size: int = 1,
        rng: np.random.Generator | None = None,
        caps: Array | None = None,
        starts: Sequence[Any] | None = None,
    ) -> None:
        self.anchor, self.steps, self.size, self.rng = anchor, steps, size, rng
        self.caps = np.full((len(draws), steps), MAX_COUNT) if caps is None else caps
        pairs = zip(model._equations, draws, strict=True)
        self.starts = starts or [equation.paths(thetas, anchor) for equation, thetas in pairs]
        self.paths = []
        for start, thetas in zip(self.starts, draws, strict=True):
            rows = _in_turn(len(thetas), size)
            self.paths.append(start.repeated(rows, thetas if len(thetas) == 1 else thetas[rows]))
        self.out = np.empty((3, len(draws), steps, size))
        self.counts, self.log_rates, self.means = self.out  # each by equation, step and path
        # Gives what the rates depend on besides the log rates, by step and path, and any "noise"
        # to add to those. Most forecasts never ask.
        self.context: Callable[[], dict[str, Array]] = dict
        model._advance(self, future)

    def step(
        self, equation: int, first: int, offset: Array, x: Array, limit: Array | None = None
    ) -> Array:
        """Move one equation on from step `first`, and return its new counts.

        `offset` is by step and path, and `x` by step, path and regressor; one path stands for all.
        """
        rows = slice(first, first + len(offset))
        out = self.out[:, equation, rows]
        cap = self.caps[equation, rows]
        self.paths[equation].advance(offset, x, rng=self.rng, cap=cap, limit=limit, out=out)
        return out[0]

    @property
    def limited(self) -> bool:
        """Whether any path met a limit of any kind."""
        return any(paths.met_any for paths in self.paths)

    def share(self, flag: str) -> float:
        """Return the share of paths that were "capped", "floored" or "limited" in any equation."""
        if not any(paths.met_any for paths in self.paths):
            return 0.0
        return float(np.any([paths.met[_FLAGS.index(flag)] for paths in self.paths], axis=0).mean())


def _in_turn(count: int, size: int) -> Array:
    return np.zeros(size, np.intp) if count == 1 else np.arange(size) % count


def _rates(model: Simulable, run: Run) -> dict[str, Array]:
    context = run.context()
    log_rates = zip(model._equations, run.log_rates + context.get("noise", 0), strict=True)
    return model._rate_table({equation.name: values for equation, values in log_rates}, context)


def count_steps(steps: Any, index: pd.Index, start: int) -> Any:
    """Return how many steps lead from position `start` through a date. A number stays as it is."""
    if isinstance(steps, int | float | np.number | None):
        return steps
    last = timeline.position(index, steps, "steps")
    if last < start:
        raise ValueError(
            f"steps={steps!r} lies inside the sample, which ends at "
            f"{timeline.label(index[min(start, len(index)) - 1])}. Give a later date, or a number."
        )
    return last + 1 - start


def check_size(steps: Any, repetitions: Any, name: str = "steps") -> tuple[int, int]:
    """Refuse a simulation that would not fit in memory."""
    steps = whole(steps, name, 1, MAX_CELLS)
    repetitions = whole(repetitions, "repetitions", 1, MAX_CELLS)
    if steps * repetitions > MAX_CELLS:
        raise ValueError(
            f"{steps:,} steps times {repetitions:,} repetitions is past the limit of "
            f"{MAX_CELLS:,}. Ask for fewer of either."
        )
    return steps, repetitions


def _plug_in(
    model: Simulable, center: Sequence[Array], anchor: int, steps: int, future: Any
) -> tuple[Run, Array]:
    """Return the plug-in run at `center`, and the caps on simulated means by equation and step."""
    for equation, theta in zip(model._equations, center, strict=True):
        if anchor and equation.kernel.loglike(theta) == -np.inf:
            raise ValueError(
                f"The filter of {equation.target} overflows at these parameters, so it has no "
                "state to go on from: the expected count has become too large to compute. Fit "
                "the model again, perhaps with scaling='log-ratio'."
            )
    plug_in = Run(model, [theta[None] for theta in center], anchor, steps, future)
    greatest = [np.fmax.reduce(equation.y, initial=1) for equation in model._equations]
    caps = CAP * np.fmax(plug_in.means[..., 0], np.array(greatest)[:, None])
    return plug_in, np.minimum(caps, MAX_COUNT)


def _recent_overshoots(model: Simulable, center: Sequence[Array], start: int) -> list[str]:
    """Say if a forecast from position `start` of the dates rests on an overshoot just before."""
    notes = []
    for equation, theta in zip(model._equations, center, strict=True):
        if overshoot.is_watched(equation):
            since = start - max((*equation.level.score_lags, 2))
            filtered = equation.filter(theta)
            notes.append(overshoot.find(equation, theta, filtered, model._dates, since, start))
    return [note for note in notes if note]


def _inflated(model: Simulable, run: Run, plug_in: Run) -> float:
    """Return the greatest share of a step's mean that comes from overshooting paths."""
    shares = [
        overshoot.in_paths(
            run.counts[i], run.log_rates[i], run.means[i], plug_in.log_rates[i, :, 0]
        )
        for i, equation in enumerate(model._equations)
        if overshoot.can_overshoot(equation)
        and (run.means[i].mean(axis=1) > 1.1 * plug_in.means[i, :, 0]).any()
    ]
    return max(shares, default=0)


def _notes(model: Simulable, run: Run, plug_in: Run) -> list[str]:
    """Say which limits on the paths matter, and whether the paths overshoot."""
    notes = []
    if (share := run.share("capped")) > 0.001:
        notes.append(
            f"In {share:.1%} of the paths the expected count met its cap, {CAP} times the "
            "greatest observed or plug-in count. The mean depends on that cap: use the median "
            "and quantiles."
        )
    if run.size >= _ENOUGH and (share := _inflated(model, run, plug_in)) > 0.1:
        notes.append(
            f"Up to {share:.0%} of the forecast's mean comes from paths in which the linear update "
            "threw the mean far past a simulated count, so the mean is too high. "
            + overshoot.WAY_OUT
        )
    if (share := run.share("floored")) > 0.001:
        notes.append(
            f"In {share:.1%} of the paths the identity link gave a mean of 0 or less, which was "
            "raised to just above 0. The forecast depends on that floor: use link='log'."
        )
    if (share := run.share("limited")) > 0.01:
        notes.append(
            f"In {share:.1%} of the paths a count was cut down to the number of people left in "
            "its stock (those still susceptible, or still infected). The forecast depends on "
            "that limit: look at the latest rates, or forecast fewer steps."
        )
    return notes


def _drawn(
    model: Simulable,
    make_run: Callable[..., Run],
    plug_in: Run,
    notes: list[str],
    seed: Any,
    rows: slice,
) -> Block:
    run = make_run(rng=generator(seed))
    first_mean = np.empty(len(run.paths))
    for i, (equation, paths) in enumerate(zip(model._equations, run.paths, strict=True)):
        dispersion, shape = np.asarray(paths.thetas)[:, -2:].T
        first_mean[i] = Counts(equation.family, run.means[i, 0], dispersion, shape).mean.mean()
        # Where a stock limits the first step, the distribution's own mean is too high.
        if paths.met[_FLAGS.index("limited")].any() and abs(
            first_mean[i] - run.counts[i, 0].mean()
        ) > (5 * np.sqrt((run.counts[i, 0].var() + 1) / run.size)):
            first_mean[i] = run.counts[i, 0].mean()
    notes = [*notes, *_notes(model, run, plug_in)]
    return Block(run.counts, first_mean, notes, partial(_rates, model, run))


def forecast(
    model: Simulable,
    center: Sequence[Array],
    draws: Sequence[Array],
    steps: Any,
    given: dict[str, Any],
    repetitions: int,
    rng: Seed,
    start: int | None = None,
) -> ForecastResults:
    """Forecast from the end of the sample, or from position `start` of its dates.

    The paths are drawn on first use. They are drawn at once from a caller's own generator, which
    may be used again before then, and where they are likely to meet a limit, so that the warning
    comes from this call.
    """
    index = model._dates
    start = len(index) if start is None else start
    steps, repetitions = check_size(count_steps(steps, index, start), repetitions)
    labels = timeline.span(index, start, start + steps)
    future = model._inputs(labels, start, given)
    anchor = start + model._skip
    plug_in, caps = _plug_in(model, center, anchor, steps, future)
    central = all(np.array_equal(own, [theta]) for own, theta in zip(draws, center, strict=True))
    options: dict[str, Any] = {
        "size": repetitions,
        "caps": caps,
        "starts": plug_in.starts if central else None,
    }
    make_run = partial(
        Run, model, draws=draws, anchor=anchor, steps=steps, future=future, **options
    )
    callers = isinstance(rng, np.random.Generator | np.random.BitGenerator)
    own = generator(rng)
    seed = own if callers else own.bit_generator.seed_seq
    recent = slice(max(anchor - max(60, 6 * steps), 0), anchor)
    notes = _recent_overshoots(model, center, start)
    made = ForecastResults._from_blocks(
        partial(_drawn, model, make_run, plug_in, notes, seed),
        index=labels,
        targets=[equation.target for equation in model._equations],
        repetitions=repetitions,
        plug_in=plug_in.counts[..., 0],
        history=np.array([counts[recent] for counts in model._observed()]),
        history_index=model._all_dates[recent],
        block=len(draws),
        single=model._single,
        panel=False,
        reported=model._reported_shares(),
    )
    # A tenth of the cap is met far more often, so a few paths show whether the tails are heavy.
    trial = partial(make_run, draws=[thetas[:_TRIAL] for thetas in draws], size=_TRIAL, rng=own)
    doubted = notes or plug_in.limited
    if callers or repetitions <= 10 * _TRIAL or doubted or trial(caps=caps / 10).limited:
        made._source.whole()
    return made


def simulated_frame(
    model: Simulable,
    thetas: Sequence[Array],
    steps: int,
    anchor: Any,
    repetitions: int | None,
    given: dict[str, Any],
    rng: Seed,
) -> pd.Series | pd.DataFrame:
    """Simulate counts in the shape that statsmodels' `simulate` gives."""
    index = model._dates
    steps, size = check_size(steps, 1 if repetitions is None else repetitions, "nsimulations")
    named = {"start": 0, "end": len(index), None: 0}
    start = named[anchor] if anchor in named else timeline.position(index, anchor, "anchor")
    if start > len(index):
        raise ValueError(f"anchor={anchor!r} lies past the end of the sample. Use anchor='end'.")
    labels = timeline.span(index, start, start + steps)
    future = model._inputs(labels, start, given)
    draws = [theta[None] for theta in thetas]
    anchor = start + model._skip
    plug_in, caps = _plug_in(model, thetas, anchor, steps, future)
    run = Run(model, draws, anchor, steps, future, size=size, rng=generator(rng), caps=caps)
    for note in _notes(model, run, plug_in):
        warn(note, ForecastWarning)
    if repetitions is None:
        return model._by_target(run.counts[..., 0], labels)
    targets = [equation.target for equation in model._equations]
    columns = pd.MultiIndex.from_product([targets, range(size)], names=["target", "repetition"])
    return pd.DataFrame(np.hstack(list(run.counts)), index=labels, columns=columns)
