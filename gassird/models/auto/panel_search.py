"""Choose a panel's seasons, and weight a few equations by their error on held-out dates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gassird._checks import warn
from gassird._types import Array
from gassird.exceptions import DataWarning
from gassird.inputs import calendar, panels
from gassird.inputs.timeline import label
from gassird.models import specification
from gassird.models.auto import oddities
from gassird.models.panel import estimation, simulation
from gassird.models.panel.common import Common, offset_of
from gassird.models.panel.estimates import Estimates
from gassird.models.panel.fitted import Fitted, Member, effects_in_blocks, merits
from gassird.models.panel.form import Form
from gassird.models.panel.sample import Sample, each
from gassird.models.panel.totals import Totals

_PILOT = 10_000, 60  # The choices rest on about so many counts, and at least so many series.
_SHARED = 100_000, 200  # The shared parameters do likewise.
_ROUGH, _FINE = 1e-3, 3e-4  # accuracies, in log-likelihood for each count
_ORIGINS, _PATHS = 6, 64
_LEVELS = np.arange(1, 10) / 10
# A weight falls by e for so large a share of the error, or so much less evidence for each count.
_TOLERANCE = 0.06, 0.01
_LEAST_WEIGHT = 0.15
_CLEARLY = 0.02  # of the error
_UNEVEN = 10  # times the typical series' size


class Candidate(NamedTuple):
    """An equation with the conjugate update, and what its series have of their own."""

    name: str
    family: str
    scaling: str
    effects: tuple[str, ...]
    trend: str | None = None

    @property
    def anchored(self) -> bool:
        """Whether each series returns to a level of its own, rather than to the panel's."""
        return "level" in self.effects


CANDIDATES = (
    Candidate("own level, slope", "negbin1", "sqrt-fisher", ("level", "loading"), "damped"),
    Candidate("own level, slope", "negbin", "sqrt-fisher", ("level", "loading"), "damped"),
    Candidate("own level, own gain", "negbin", "fisher", ("level", "start", "score")),
    Candidate("wandering level, own gain", "negbin1", "sqrt-fisher", ("start", "score")),
    Candidate("wandering level", "negbin1", "unit", ("start",)),
)
_MEANINGS = {
    "own level": "Each series returns to a long-run level of its own.",
    "wandering level": "Each series starts at its own level, and wanders from there.",
    "slope": "A rise or a fall carries on for a while.",
    "own gain": "Some series follow their latest counts more closely than others.",
    "negbin": "The counts' variance grows faster than their mean.",
    "negbin1": "The counts' variance is in proportion to their mean.",
}


def meaning(specification: str) -> str:
    """Say in plain words what a candidate is."""
    return " ".join(_MEANINGS[part] for part in specification.split(", "))


class Seasons(NamedTuple):
    """The periods that every candidate has, with their harmonics."""

    periods: tuple[float, ...] = ()
    harmonics: tuple[int | None, ...] = ()
    by_weekdays: bool = False


def cleaned(sample: Sample) -> tuple[Sample, list[str]]:
    """Leave out the zeros before a series began, and lone huge counts. Say what was left out."""
    changes, late, odd = {}, 0, []
    periods, length = calendar.natural_periods(sample.index), len(sample.index)
    for rows in sample.blocks():
        y = np.nan_to_num(sample.y[rows])
        huge = y > 40 + 20 * np.sort(y, axis=1)[:, [-min(3, length)]]
        # A jump that many series share is news.
        huge &= huge.sum(axis=0) <= max(0.2 * len(y), 1)
        zeros = (y > 0).argmax(axis=1) - sample.first[rows] > 4
        # In a sparse series, the level can rise from zeros by itself.
        zeros &= y.sum(axis=1) > 5 * (length - (y > 0).argmax(axis=1))
        for i in np.flatnonzero(huge.any(axis=1) | zeros):
            one = sample.take(np.array([rows.start + i]))
            own, start = one.y[0], oddities.unborn(one.y[0])
            own[:start], late = np.nan, late + bool(start)
            if huge[i].any():
                x = np.array([values[0] for values in one.exog.values()]).reshape(-1, length).T
                usual = np.exp(one.offset[0] - one.offset[0].max())
                kept = oddities.without_outliers(own, usual, 0.1, x, periods)
                odd += [(one.names.tolist()[0], t) for t in np.flatnonzero(huge[i] & (own != kept))]
                own = np.where(huge[i], kept, own)
            changes[rows.start + i] = own
    notes = [f"Series whose first run of zeros was taken as a time before they began: {late:,}."]
    notes *= bool(late)
    if odd:
        notes.append(
            f"Lone huge counts that were left out, or cut down if they came last: {len(odd):,}. "
            f"The first is in {odd[0][0]!r} at {label(sample.index[odd[0][1]])}. If such counts "
            "will come again, give a regressor for them or use PanelGAS."
        )
        warn(notes[-1], DataWarning)
    if not notes:
        return sample, notes
    y = sample.y.copy()
    y[list(changes)] = list(changes.values())
    return replace(sample, y=y), notes


def _form(sample: Sample, candidate: Candidate, seasons: Seasons, common: bool) -> Form:
    options = specification.gas_options(
        max(len(sample.index), 3),
        family=candidate.family,
        order=(1, 1),
        scaling=candidate.scaling,
        link=None,
        update="conjugate",
        trend=candidate.trend,
        varying_dispersion=False,
        exog_in="mean",
        seasonal=seasons.periods or None,
        harmonics=seasons.harmonics or None,
        varying_seasonal=False,
        initialization="estimated" if "start" in candidate.effects else "unconditional",
        enforce_stationarity=True,
    )
    effects = *candidate.effects, "dispersion", "season", "exog"
    return Form.learn(sample, options, effects, common=common, by_weekdays=seasons.by_weekdays)


def _evidence(form: Form, fit: Estimates, common: Common | None) -> float:
    """The log of the counts' probability, with all parameters integrated out."""
    # The common level's evidence has paid for the seasons that the series share.
    kept = np.flatnonzero([common is None or c.kind != "season" for c in form.coordinates])
    centre, deviation = np.array([form.coordinates[j][2:4] for j in kept]).T
    information = fit.information[np.ix_(kept, kept)] * np.outer(deviation, deviation)
    distance = np.sum(((fit.shared[kept] - centre) / deviation) ** 2)
    total = fit.evidence.sum() - 0.5 * (np.linalg.slogdet(information)[1] + distance)
    return total + (special.logsumexp([e.evidence for e in common.estimates]) if common else 0)


def _seasons(
    sample: Sample, pilot: Sample, totals: Totals | None, origins: Array, horizon: int
) -> tuple[Seasons, Common | None]:
    """Add each season of the calendar, shortest first, if it makes the counts more probable."""

    def tried(seasons: Seasons) -> tuple[float, Seasons, Common | None]:
        form = _form(pilot, CANDIDATES[2], seasons, totals is not None)
        common = totals and Common.fit(totals, sample.index, form.shared_design(sample))
        if not periods:
            return 0.0, seasons, common
        fit = estimation.fit(form, pilot, offset_of(common), accuracy=_ROUGH, most=20)
        return _evidence(form, fit, common), seasons, common

    def error(seasons: Seasons, common: Common | None) -> float:
        form = _form(pilot, CANDIDATES[1], seasons, totals is not None)
        return _validated(form, pilot, common, origins, horizon)[0]

    length, natural = len(sample.index), calendar.natural_periods(sample.index)
    periods = [
        period for period in natural if length >= (2 if period == natural[-1] else 1.5) * period
    ]
    best = tried(Seasons())
    for period in periods:
        # The fine detail of a year needs many years, since no two are alike.
        long, kept = period > 13 or period % 1 > 0, best[1]
        most = np.clip(2 * (length // period - 1), 2, 8) if period == natural[-1] else 10
        count = int(min(most, period // 2)) if long else None
        in_months = period in (4, 12) and natural == (period,) and _is_monthly(sample.index)
        trial = tried(Seasons((*kept.periods, period), (*kept.harmonics, count), in_months))
        # The evidence looks one step ahead, which undersells a day's or a week's slow swing.
        if trial[0] < best[0] + (3 if period == natural[-1] else -2 * min(period, 20)):
            continue
        # A few waves or lumps can look like a yearly season, so it must also forecast well.
        doubtful = period == natural[-1] and (long or length < 3 * period) and len(origins)
        if not (doubtful and error(*trial[1:]) > (1 - _CLEARLY) * error(*best[1:])):
            best = trial
    return best[1:]


def _origins(pilot: Sample, horizon: int) -> Array:
    """Return the positions from which trial forecasts start, if any dates can be held out."""
    length = len(pilot.index)
    held = min(length // 4, _ORIGINS * horizon)
    if length < 12 or not (pilot.first < length - held - 2).any():
        return np.empty(0, int)
    reach = min(horizon, held)
    count = min(_ORIGINS, -(-held // reach))
    return np.unique(np.linspace(length - held, length - reach, count).astype(int))


def _is_monthly(index: pd.Index) -> bool:
    """Whether the steps are calendar months or quarters, whose number of weekdays varies."""
    dates = index.start_time if isinstance(index, pd.PeriodIndex) else index
    return (dates[1] - dates[0]).days >= 28 and bool(
        (dates.is_month_start | dates.is_month_end).all()
    )


def _validated(
    form: Form, pilot: Sample, common: Common | None, origins: Array, horizon: int
) -> tuple[float, Estimates]:
    """Fit to the dates before the first origin. Return the quantile loss after them, and the fit.

    The candidates share the common level, so they are given its true course.
    """
    offset, length = offset_of(common), len(pilot.index)
    known = pilot.during(0, origins[0])
    before = None if offset is None else offset[: origins[0]]
    fit = estimation.fit(form, known, before, accuracy=_ROUGH, most=20)
    # Large series matter more, but must not decide alone.
    size = np.nansum(pilot.y, axis=1) / np.maximum((~np.isnan(pilot.y)).sum(axis=1), 1)
    weight, loss, total = (known.first < origins[0]) / np.sqrt(size + 1), 0.0, 0.0
    for origin in origins:
        future = pilot.during(origin, min(origin + horizon, length))
        past = common and replace(common, level=common.level[:origin], x=common.x[:origin])
        fitted = Fitted(pilot.during(0, origin), past, (Member(form, fit),), n_jobs=1)
        course = np.zeros(len(future.index)) if offset is None else offset[origin:][:horizon]
        plan = simulation.plan(fitted, future, np.repeat(course[:, None], _PATHS, axis=1), 0)
        paths = np.sort(simulation.draw(plan, slice(None)).counts, axis=-1)
        error = future.y[..., None] - paths[..., (_LEVELS * _PATHS).astype(int)]
        loss += 2 * weight @ np.nansum(error * (_LEVELS - (error < 0)), axis=1).mean(axis=1)
        total += weight @ np.nansum(future.y, axis=1)
    return (loss / total if total > 0 else np.nan), fit


def _weights(errors: Array, evidence: Array, most: int, uneven: bool) -> Array:
    """Return each candidate's weight, from its error and its evidence for each count.

    The held-out dates are few and share their luck, so the evidence of the others steadies them.
    """
    if not np.isfinite(errors).any():
        return np.array([0.5 * bool(candidate.trend) for candidate in CANDIDATES])
    errors = np.nan_to_num(errors, nan=np.inf) + 1e-12
    merit = evidence / _TOLERANCE[1] - errors / errors.min() / _TOLERANCE[0]
    odds = np.exp(np.maximum(merit - merit.max(), -50))
    order = np.argsort(-odds, kind="stable")
    kept = [k for k in order[:most] if odds[k] >= _LEAST_WEIGHT * odds[order[:most]].sum()]
    weights = np.where(np.isin(np.arange(len(odds)), kept), odds, 0)
    # A series far above the others needs a level of its own, whatever suits the rest.
    if uneven and not any(CANDIDATES[k].anchored for k in kept):
        weights[next(k for k in order if CANDIDATES[k].anchored)] = 0.05 * weights.sum()
    return weights / weights.sum()


def _together(sample: Sample, totals: Totals, n_jobs: int | None) -> bool:
    """Whether the series move together. Their own sum always moves with them, and is left out."""
    if (row := panels.sum_of_others(sample.y)) is not None:
        totals = Totals.of(sample.take(np.delete(np.arange(len(sample.y)), row)), n_jobs)
    return totals.together


def search(sample: Sample, horizon: int, n_jobs: int | None) -> tuple[Fitted, dict[str, Any]]:
    """Return the combination, and plain data on how it was chosen."""
    length, pilot, totals = (
        len(sample.index),
        sample.take(sample.some(*_PILOT)),
        Totals.of(sample, n_jobs),
    )
    origins = _origins(pilot, horizon)
    shared = totals if _together(sample, totals, n_jobs) else None
    seasons, common = _seasons(sample, pilot, shared, origins, horizon)
    if seasons.periods and common and not (common.matters or common.is_yearly):
        common = None  # The series moved together by their season alone.
    forms = [_form(pilot, candidate, seasons, common is not None) for candidate in CANDIDATES]
    errors: Any = np.full(len(forms), np.nan)
    starts: Any = [None] * len(forms)
    evidence = np.zeros(len(forms))
    if len(origins):
        jobs = ((form, pilot, common, origins, horizon) for form in forms)
        errors, starts = zip(*each(_validated, jobs, n_jobs), strict=True)
        evidence = np.array([_evidence(f, s, common) for f, s in zip(forms, starts, strict=True)])
        evidence /= np.count_nonzero(~np.isnan(pilot.y[:, : origins[0]]))
    sizes = np.nanmean(sample.y, axis=1)
    most = 3 if pilot.y.size == sample.y.size else 2  # In a large panel, each costs time.
    uneven = sizes.max() > _UNEVEN * (np.median(sizes) + 0.5)
    weights, members = _weights(np.array(errors), evidence, most, uneven), []
    offset, rows = offset_of(common), sample.some(*_SHARED)
    many = sample if len(rows) == len(sample.y) else sample.take(rows)
    for k in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]:
        fit = estimation.fit(
            forms[k], many, offset, start=starts[k], accuracy=_FINE, most=40, n_jobs=n_jobs
        )
        if many is not sample:
            fit = Estimates.joined(effects_in_blocks(forms[k], sample, offset, fit, _FINE, n_jobs))
        members.append(Member(forms[k], fit, float(weights[k])))
    usual = np.median(merits(sample, members), axis=0)
    members = [m._replace(usual=float(u)) for m, u in zip(members, usual, strict=True)]
    record = {
        "specification": [f"{c.name}, {c.family}" for c in CANDIDATES],
        "error": np.array(errors, float),
        "evidence": evidence - evidence.max(),
        "weight": weights,
        "held": int(length - origins[0]) if len(origins) else 0,
        "pilot": len(pilot.y),
    }
    return Fitted(sample, common, tuple(members), n_jobs=n_jobs), record
