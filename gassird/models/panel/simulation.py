"""Forecast a panel. The common level's paths come first, and given them the series are independent.

So each block of series can be drawn on its own, at any time, on any machine.
"""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gassird._checks import MAX_COUNT, generator
from gassird._core.panel import simulate
from gassird._types import Array, Seed
from gassird.forecasting import simulation
from gassird.forecasting.blocks import Block
from gassird.forecasting.results import ForecastResults
from gassird.inputs import timeline
from gassird.models.panel import sample as samples
from gassird.models.panel.estimates import Estimates, drawn_thetas
from gassird.models.panel.fitted import Fitted
from gassird.models.panel.form import LOADING, Form
from gassird.models.panel.sample import Sample, each, rows_of

_COUNTS = 9_000_000  # The default number of paths gives about so many, within these limits:
_FEWEST, _MOST = 300, 10_000
_MOST_CELLS = 50_000_000  # series times steps
_MOST_DRAWS = 32  # of each series' effects
_PASSES = 300_000  # So many steps of the filter cost next to nothing.
_HISTORY = 120  # dates that plots show


def _start(
    form: Form, sample: Sample, common: Array | None, estimates: Estimates, last: Array, seed: Any
) -> tuple[Array, Array]:
    """Return the thetas and the last states, by series and draw. The first draw is the estimate."""
    drawn = drawn_thetas(form, estimates, last.shape[1] - 1, np.random.default_rng(seed))
    thetas = np.concatenate([form.thetas(estimates.points(form))[:, None], drawn], axis=1)
    return thetas, form.batch(sample, common).states(thetas, last)


def _latest(fitted: Fitted, rows: slice, draws: int, seed: Any) -> Array:
    """Return the counts that may yet be revised, by series, draw and date."""
    count = len(fitted.sample.names[rows])
    if fitted.nowcast is None:
        return np.empty((count, draws + 1, 0))
    rng = np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(draws), (count, 1)), axis=1)
    drawn = fitted.nowcast.at((strata + 0.5) / draws, rows)
    expected = np.round(fitted.nowcast.expected[:, rows, None])
    return np.ascontiguousarray(np.concatenate([expected, drawn], axis=2).transpose(1, 2, 0))


def plan(fitted: Fitted, future: Sample, common: Array, seed: int) -> dict[str, Any]:
    """Return plain data from which `draw` makes any block's paths, given the common ones."""
    sample, (steps, size) = fitted.sample, common.shape
    length, blocks = len(sample.index), sample.blocks()
    # Each draw of the effects costs a pass over the sample.
    affordable = max(steps * size // (20 * length), _PASSES // sample.y.size)
    draws = 2 * int(np.clip(min(affordable, size // 4) // 2, 1, _MOST_DRAWS // 2))
    rng = np.random.default_rng([seed, 0])
    shares = np.cumsum(fitted.weights, axis=1)
    ends = np.c_[np.zeros(len(shares)), np.round(size * shares)].astype(np.intp)
    members = []
    for k, (form, estimates, *_) in enumerate(fitted.members):
        jobs = (
            (
                *(form, sample.take(rows), fitted.offset, estimates.take(rows)),
                *(_latest(fitted, rows, draws, [seed, 1, k, i]), [seed, 2, k, i]),
            )
            for i, rows in enumerate(blocks)
        )
        thetas, states = map(np.concatenate, zip(*each(_start, jobs, fitted.n_jobs), strict=True))
        members.append(
            {"form": form.state(), "thetas": thetas, "states": states, "spans": ends[:, k : k + 2]}
            | {"x": form.design(future, None, length)}
        )
    return {
        "members": members,
        "clocks": length - sample.first,
        "offset": future.offset,
        "common": common,
        "caps": np.full((1, steps), MAX_COUNT),
        "order": rng.permutation(size),
        "seed": seed,
    }


def _run(
    plan: dict[str, Any], member: dict[str, Any], rows: slice, out: Array, rng: Any, **changes: Any
) -> int:
    """Fill a member's paths of some series. Without `rng`, that is its plug-in path."""
    layout, draws = (
        Form.from_state(member["form"]).layout,
        slice(1) if rng is None else slice(1, None),
    )
    thetas, states = (
        np.ascontiguousarray(member[key][rows, draws]) for key in ("thetas", "states")
    )
    loadings = np.ones(thetas.shape[:2])
    if LOADING in layout.names:
        loadings += thetas[..., layout.names.index(LOADING)]
    inputs = {
        "x": rows_of(member["x"], rows),
        "offset": rows_of(plan["offset"], rows),
        "common": plan["common"],
        "loadings": loadings,
        "caps": np.broadcast_to(rows_of(plan["caps"], rows), out.shape[:2]),
        "spans": member["spans"][rows],
        "order": plan["order"],
    }
    inputs = {key: np.ascontiguousarray(value) for key, value in (inputs | changes).items()}
    return simulate(
        layout.program, states, thetas, plan["clocks"][rows], rng=rng, out=out, **inputs
    )


def draw(plan: dict[str, Any], rows: slice) -> Block:
    """Return the paths of some series. A stored forecast names this function."""
    out = np.empty((len(plan["clocks"][rows]), *plan["common"].shape))
    rng = np.random.default_rng([plan["seed"], 3, rows.start or 0])
    capped = sum(_run(plan, member, rows, out, rng) for member in plan["members"])
    note = (
        f"In some series' paths the expected count met its cap, {simulation.CAP} times the "
        "greatest observed or plug-in count. The mean depends on that cap: use the median and "
        "quantiles."
    )
    return Block(out, notes=[note] * (capped > 0.001 * out.size))


def plug_in(plan: dict[str, Any], weights: Array, common: Array) -> Array:
    """Return the path on which every count comes out as expected, and cap the others by it."""
    out = np.empty((len(weights), len(common), 1))
    one = {"spans": np.tile(np.arange(2), (len(out), 1)), "order": np.arange(1), "common": common}
    total = np.zeros(out.shape[:2])
    for member, weight in zip(plan["members"], weights.T, strict=True):
        _run(plan, member, slice(None), out, None, **one)
        total += weight[:, None] * out[..., 0]
    return total


def forecast(
    fitted: Fitted, steps: Any, given: Mapping[str, Any], repetitions: int | None, rng: Seed
) -> ForecastResults:
    """Return the forecast of every series from the panel's last date."""
    sample, count = fitted.sample, len(fitted.sample.names)
    length = len(sample.index)
    steps = simulation.count_steps(steps, sample.index, length)
    steps, _ = simulation.check_size(steps, _FEWEST if repetitions is None else repetitions)
    if count * steps > _MOST_CELLS:
        raise ValueError(
            f"{count:,} series times {steps:,} steps is past the limit of {_MOST_CELLS:,}. Ask for "
            "fewer steps, or split the panel."
        )
    if repetitions is None:
        repetitions = int(np.clip(_COUNTS // (count * steps) // 100 * 100, _FEWEST, _MOST))
    labels, source = timeline.following(sample.index, steps), generator(rng)
    future = samples.future(sample, labels, given)
    central, common = np.zeros((steps, 1)), np.zeros((steps, repetitions))
    if fitted.common is not None:
        x = fitted.members[0].form.shared_design(future, length)
        central = fitted.common.simulate(labels, x, 1, None)
        common = fitted.common.simulate(labels, x, repetitions, source)
    # Parts of one panel that share a seed must share the common paths, and nothing else.
    seed = int(source.integers(2**63)) ^ zlib.crc32(repr(sample.names[:1].tolist()).encode())
    made = plan(fitted, future, common, seed)
    expected = plug_in(made, fitted.weights, central)
    greatest = np.fmax.reduce(sample.y, axis=1, initial=1)[:, None]
    made["caps"] = np.minimum(simulation.CAP * np.fmax(expected, greatest), MAX_COUNT)
    return ForecastResults._from_blocks(
        partial(draw, made),
        index=labels,
        targets=sample.names.tolist(),
        repetitions=repetitions,
        plug_in=expected,
        history=sample.y[:, -_HISTORY:].copy(),
        history_index=sample.index[-_HISTORY:],
        n_jobs=fitted.n_jobs,  # type: ignore[arg-type]
    )
