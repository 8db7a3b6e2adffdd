"""Moves RobustSIRD's paths forward: cases feed the level, and the level feeds both equations."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gassird._core.simulation import levels, vectors
from gassird._core.weekly.steadiness import SURVIVAL
from gassird._core.weekly.weeks import MAX_SURPRISE
from gassird._types import Array
from gassird.estimation.equation import Equation
from gassird.forecasting.simulation import Run
from gassird.forecasting.tables import normal_spread
from gassird.models.robust.equations import WIDEST, Past, noise
from gassird.models.robust.reports import Weekly

# The standard deviation of the log dispersion between a forecast's paths, by equation.
_SPREADS = (0.5, 1.0)
_LONGEST_BRIDGE = 8
_SILENCE = 0.06  # the chance that the very end of a week brings no report


def advance(
    run: Run,
    equations: Sequence[Equation],
    series: Sequence[Weekly],
    past: Past,
    population: float | None,
) -> None:
    """Move a run through its steps."""
    cases, week = series[0], run.anchor
    at_end = week == len(cases.counts) - 1
    if at_end and run.rng is not None:
        for paths, spread in zip(run.paths, _SPREADS, strict=False):
            paths.dispersions = _own_dispersions(paths.dispersions, spread, run.size, run.rng)
    luck = None if run.rng is None or not past.steady.any() else run.rng.random(run.size)
    now = _bridged(run, cases, past, luck) if at_end else past.at(week)
    limit = None
    if population is not None:
        limit = np.full(run.size, max(population, 2 * past.level.max()), dtype=float)
    coverage = np.ones((len(series), run.steps))
    for row, one in zip(coverage, series, strict=True):
        known = one.coverage[week + 1 : week + 1 + run.steps]
        row[: len(known)] = known

    offset, x = (np.log(now.level * coverage[0, 0]) + now.kept)[None], now.of_cases[None].copy()
    x[..., 0] = cases.momentum[week]
    if at_end and cases.lead[1]:
        x = _with_lead(run, offset, x, cases.lead[0] - now.kept, cases.lead[1])
    inputs, drifts = [(offset, x)], len(series) > 1 and not series[1].empty
    if len(series) > 1:
        inputs.append(((np.log(coverage[1, 0]) + now.drift * drifts)[None], now.of_deaths[None]))
    for i, (offset, x) in enumerate(inputs):
        if at_end:
            _first_step(run, i, equations[i], series[i], offset, x, limit)
        else:
            run.step(i, 0, offset, x, limit)

    chances = past.steady[week] * SURVIVAL ** np.arange(run.steps)
    levels.advance(
        run.paths,
        now.table,
        week,
        coverage=coverage,
        chances=chances,
        luck=luck,
        origin=past.origin,
        drifts=drifts,
        limit=limit,
        caps=run.caps,
        rng=run.rng,
        out=run.out,
    )
    dispersions = None if run.rng is None else [np.asarray(p.thetas)[:, -2] for p in run.paths]
    run.context = partial(_context, now, week, run.out, coverage[0], chances, luck, dispersions)


def _first_step(
    run: Run,
    i: int,
    equation: Equation,
    series: Weekly,
    offset: Array,
    x: Array,
    limit: Array | None,
) -> None:
    """Simulate the days of the week that are not known yet, and add the others."""
    if not series.share:
        counts = run.step(i, 0, offset, x, limit)[0]
        np.maximum(counts, series.known, out=counts)
        return
    rest = _rest_of_week(series.share, np.asarray(run.paths[i].dispersions), run.rng)
    counts = run.step(i, 0, offset + vectors.log(rest), x, limit)[0]
    counts += series.known
    # The state learns from the whole week, not from its simulated part.
    first, mask = equation.layout.surprise
    expected = run.means[i, 0] / rest
    run.paths[i].states[first : first + mask + 1] = vectors.log((counts + 1) / (expected + 1))
    run.means[i, 0] += series.known


def _rest_of_week(known: float, dispersions: Array, rng: np.random.Generator | None) -> Array:
    """Return each path's share of a week that is still to come. A few days vary more than seven."""
    if rng is None:
        return np.array([1 - known])
    variance = vectors.log(1 + dispersions * min(known / (1 - known), 6))
    factors = vectors.exp(np.sqrt(variance) * vectors.normal(rng, len(variance)) - variance / 2)
    silence = _SILENCE * known**4
    factors[rng.random(len(factors)) < silence] = 1e-12
    return factors * ((1 - known) / (1 - silence))


def _context(
    now: Past,
    week: int,
    out: Array,
    coverage: Array,
    chances: Array,
    luck: Array | None,
    dispersions: list[Array] | None,
) -> dict[str, Array]:
    """Follow the level along the paths again. Few forecasts are asked for their rates."""
    counts, _, means = out
    rows, size = [now.context()], out.shape[-1]
    for t, cases in enumerate(counts[0, :-1] / coverage[:-1, None], 1):
        now = now.after(cases, week + t, chances[t], luck)
        rows.append(now.context())
    found = {key: np.array([np.broadcast_to(row[key], size) for row in rows]) for key in rows[0]}
    if dispersions is not None:
        found["noise"] = noise(means, np.array(dispersions)[:, None]) * normal_spread(size)
    return found


def _own_dispersions(usual: Array, spread: float, size: int, rng: np.random.Generator) -> Array:
    """Reporting has calm and wild spells, so each path draws its own level of noise."""
    drawn = vectors.exp(spread * vectors.normal(rng, size)) * usual
    return np.minimum(drawn, np.maximum(usual, WIDEST))


def _bridged(run: Run, cases: Weekly, past: Past, luck: Array | None) -> Past:
    """Simulate any missing weeks of cases at the end, so that the forecast widens with them."""
    missing = min(int(np.argmax(~np.isnan(cases.counts[::-1]))), _LONGEST_BRIDGE)
    now = past.at(run.anchor - missing)
    for week in range(run.anchor - missing + 1, run.anchor + 1):
        offset, out = (np.log(now.level) + now.kept)[None], np.empty((3, 1, run.size))
        run.paths[0].advance(offset, now.of_cases[None], rng=run.rng, cap=run.caps[0, :1], out=out)
        now = now.after(out[0, 0], week, past.steady[week], luck)
    return now


def _with_lead(run: Run, offset: Array, x: Array, growth: Array, weight: float) -> Array:
    """Move the expected growth towards that of the days which are known already."""
    # Paths differ so far only by their parameters, or by weeks that were simulated.
    paths, size = run.paths[0], 1 if len(run.starts[0].thetas) == offset.size == 1 else run.size
    out = np.empty((3, 1, size))
    paths.repeated(np.arange(size), np.asarray(paths.thetas)[:size]).advance(offset, x, out=out)
    x = np.broadcast_to(x, (1, size, x.shape[2])).copy()
    x[..., -1] += weight * np.clip(growth - out[1], -MAX_SURPRISE, MAX_SURPRISE)
    return x
