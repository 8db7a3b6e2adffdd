"""One series of counts with its regressors, offset and trials, on one evenly spaced index."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import warn
from gassird._types import Array
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import arrays, frames, timeline
from gassird.inputs.arrays import Regressors
from gassird.inputs.timeline import label

# What may come with the counts besides regressors. A model that has one needs it for every step.
EXTRAS = {"offset": "an offset", "exposure": "an exposure", "trials": "trials"}


def read(endog: Any, given: Mapping[str, Any], rule: Regressors | None = None) -> dict[str, Any]:
    """Put users' series on one evenly spaced index.

    `given` holds exog and the EXTRAS, and perhaps the dates and their freq.
    """
    y, name, index = arrays.counts(endog)
    exog = frames.to_pandas(given.get("exog"))
    by_row = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == len(y)
    index = exog.index if index is None and by_row else index
    labels = pd.RangeIndex.from_range(range(len(y))) if index is None else index
    if given.get("dates") is not None:
        labels = _dates(given["dates"], len(y))
    elif by_row and exog.index.equals(index):
        labels = frames.by_date(exog).index
    own, dates, notes = timeline.own_steps(labels, given.get("freq"))
    exog, offset, exposure, trials = (
        labelled_like(given.get(key), index, own) for key in ("exog", *EXTRAS)
    )
    if rule is None:
        rule, x = Regressors.learn(exog, own, dates)
    else:
        x = rule.read(exog, own, dates)
    return {
        "name": name,
        "dates": dates,
        "y": y if own is dates else arrays.aligned(y, "endog", own, dates),
        "x": x,
        "offset": arrays.offsets(offset, exposure, own, dates),
        "regressors": rule,
        "trials": arrays.trial_counts(trials, own, dates) if trials is not None else None,
        **{f"has_{key}": given.get(key) is not None for key in EXTRAS},
        "notes": notes,
    }


def _dates(dates: Any, length: int) -> pd.Index:
    dates = frames.to_pandas(dates)
    if np.ndim(dates) != 1 or len(dates) != length:
        raise DataError(f"dates must list one date for each of the {length:,} counts.")
    if (found := timeline.as_time(index := pd.Index(dates))) is None:
        raise DataError(
            f"dates, such as {index[0]!r}, cannot all be read in one way. Convert them, as with "
            "pd.to_datetime."
        )
    return found


def appended(old: dict[str, Any], endog: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a sample with later counts added."""
    check_extras(old, given)
    y, _, index = arrays.counts([endog] if np.ndim(frames.to_pandas(endog)) == 0 else endog)
    every, fresh = _labels_after(old, y, index)
    y, own = y[fresh], every[fresh]
    dates = _continuing(old["dates"], own)
    exog, offset, exposure, trials = (
        labelled_like(given.get(key), index, every, fresh) for key in ("exog", *EXTRAS)
    )
    new = {
        "y": arrays.aligned(y, "endog", own, dates),
        "x": old["regressors"].read(exog, own, dates),
        "offset": arrays.offsets(offset, exposure, own, dates),
    }
    if trials is not None:
        new["trials"] = arrays.trial_counts(trials, own, dates)
    sample = old | {key: np.concatenate([old[key], values]) for key, values in new.items()}
    sample["dates"] = timeline.span(old["dates"], 0, len(sample["y"]))
    sample["notes"] = [*old["notes"], *_gap_notes(own, dates)]
    return sample


def future(sample: dict[str, Any], labels: pd.Index, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the regressors, the offset and any trials of steps past the sample."""
    check_extras(sample, given)
    x = sample["regressors"].read(given.get("exog"), labels, labels)
    sample["regressors"].require(x, True, labels)
    offset = arrays.offsets(given.get("offset"), given.get("exposure"), labels, labels)
    arrays.refuse(np.isnan(offset), labels, "offset or exposure is missing", "Fill it in.")
    trials = None
    if given.get("trials") is not None:
        trials = arrays.trial_counts(given["trials"], labels, labels)
        arrays.refuse(np.isnan(trials), labels, "trials is missing", "Fill it in.")
    return {"x": x, "offset": offset, "trials": trials}


def replayed(
    sample: dict[str, Any], labels: pd.Index, start: int, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Do as `future` for steps from position `start` on, which lies inside the sample.

    The sample's own values stay on the dates for which `given` has none.
    """
    own = slice(start, start + len(labels))
    past = len(sample["y"][own])
    later = np.arange(len(labels)) >= past
    # The sample keeps the offset and the exposure as one sum, so they are replaced together.
    summed = [key for key in ("offset", "exposure") if sample[f"has_{key}"]]
    needed = [*EXTRAS] if later.any() else summed * any(given.get(k) is not None for k in summed)
    check_extras(sample, given, needed)
    found = {"x": sample["regressors"].replaced(given.get("exog"), labels, sample["x"][own])}
    for name, keys in (("offset", summed), ("trials", ["trials"])):
        if sample.get(name) is None:
            continue
        found[name] = values = np.r_[sample[name][own], np.zeros(later.sum())]
        spans = [arrays.past_rows(given.get(key), labels, past) for key in keys]
        if not spans or not (rows := spans[0]).any():
            continue
        if (rows != spans[-1]).any():
            raise DataError("offset and exposure are for different steps. Give both for the same.")
        steps = labels[rows]
        if name == "trials":
            new = arrays.trial_counts(given["trials"], steps, steps)
        else:
            new = arrays.offsets(given.get("offset"), given.get("exposure"), steps, steps)
        what = f"{' or '.join(keys)} is missing"
        arrays.refuse(np.isnan(new) & later[rows], steps, what, "Fill it in.")
        values[rows] = np.where(np.isnan(new), values[rows], new)
    return found


def usable_counts(sample: dict[str, Any], in_recursion: bool) -> Array:
    """Return the counts, with NaN where nothing could be counted. Refuse what contradicts them."""
    y, offset, dates, name = (sample[key] for key in ("y", "offset", "dates", "name"))
    if sample.get("trials") is None and not np.count_nonzero(offset):
        sample["regressors"].require(sample["x"], in_recursion or y == y, dates)
        return y
    unexposed, trials = offset == -np.inf, sample.get("trials")
    way_out = "Correct the exposure, or set the count to NaN."
    arrays.refuse(unexposed & (y > 0), dates, f"{name} has events but exposure is 0", way_out)
    if trials is not None:
        way_out = "A count cannot exceed its trials. Correct one of them, or set the count to NaN."
        arrays.refuse(y > trials, dates, f"{name} is greater than trials", way_out)
        way_out = "Fill it in, or set the count to NaN there."
        arrays.refuse(np.isnan(trials) & (y > 0), dates, "trials is missing", way_out)
        unexposed |= ~(trials > 0)
    y = np.where(unexposed, np.nan, y)
    way_out = f"Fill it in, or set {name} to NaN there."
    arrays.refuse(np.isnan(offset) & ~np.isnan(y), dates, "offset or exposure is missing", way_out)
    sample["regressors"].require(sample["x"], in_recursion or ~np.isnan(y), dates)
    return y


def labelled_like(
    values: Any, index: pd.Index | None, own: pd.Index, rows: Array | None = None
) -> Any:
    """Give the counts' new labels to what shared their old ones, and keep only some `rows`."""
    if values is None:
        return None
    if isinstance(values, Mapping):
        return {key: labelled_like(column, index, own, rows) for key, column in values.items()}
    frame = frames.to_pandas(values)
    if index is not None and isinstance(frame, pd.Series | pd.DataFrame):
        relabelled = not (index.equals(own) or index.equals(pd.RangeIndex(len(index))))
        if frame.index.equals(index):
            values = frames.by_date(frame).set_axis(own)
        elif relabelled and frame.index.is_unique and index.isin(frame.index).all():
            values = frames.by_date(frame.reindex(index)).set_axis(own)
    if rows is None or rows.all():
        return values
    values = frames.matched(values, own)
    if not isinstance(values, pd.Series | pd.DataFrame):
        return np.asarray(values)[rows] if np.shape(values)[:1] == rows.shape else values
    by_position = values.index.equals(pd.RangeIndex(len(own)))
    return values.set_axis(own)[rows] if by_position else values


def _gap_notes(given: pd.Index, dates: pd.Index) -> list[str]:
    if len(given) == len(dates):
        return []
    absent = dates[~dates.isin(given)]
    note = (
        f"The index lacks {len(absent):,} of its {len(dates):,} steps, the first at "
        f"{label(absent[0])}. They count as missing; if they are zeros, add them as such."
    )
    warn(note, DataWarning)
    return [note]


def _labels_after(old: dict[str, Any], y: Array, index: pd.Index | None) -> tuple[pd.Index, Array]:
    """Return the labels of counts to append, and flag those that the sample does not have."""
    dates, known = old["dates"], old["y"]
    own = None if index is None else timeline.as_time(index, dates)
    if own is None or own.equals(pd.RangeIndex(len(y))):
        # Without labels, only the counts themselves can show that they start again.
        if not (len(y) >= len(known) and _alike(known, y[: len(known)], 0.8)):
            _doubt_repeats(known, y)
            return timeline.following(dates, len(y)), np.ones(len(y), dtype=bool)
        own = timeline.span(dates, 0, len(y))
        warn(
            f"The new counts start with the {len(known):,} that the sample has, so only the rest "
            "were added. If all are new, label them with the steps that follow the sample.",
            DataWarning,
        )
    places = dates.get_indexer(own)
    fresh = places < 0
    arrays.refuse(
        ~fresh & ~np.isnan(y) & (known[places] != y),
        own,
        "The new counts differ from those that the sample already has,",
        "To use revised counts, give the whole series to apply.",
    )
    if not fresh.any():
        raise DataError(
            f"The sample already has all these counts. New ones must go on after "
            f"{label(dates[-1])}. For other data, use apply."
        )
    return own, fresh


def _alike(a: Array, b: Array, share: float) -> bool:
    """Whether two runs of counts agree too well for chance."""
    values, times = np.unique(a[~np.isnan(a)], return_counts=True)
    agree = (a == b) | (np.isnan(a) & np.isnan(b))
    # Runs of the usual count, such as zeros, agree anyway.
    telling = ~np.isnan(a) & (a != values[times.argmax()]) if len(values) else agree & False
    return bool(telling.sum() >= 5 and min(agree.mean(), agree[telling].mean()) >= share)


def _doubt_repeats(known: Array, y: Array) -> None:
    """Warn if counts without labels start with the last ones of the sample."""
    tail = known[-min(len(y), 1000) :]
    for at in np.flatnonzero(tail[:-7] == y[0]):
        if _alike(tail[at:], y[: len(tail) - at], 1):
            warn(
                f"The first {len(tail) - at:,} new counts equal the last ones of the sample, and "
                "were added again. If they are the same steps, leave them out.",
                DataWarning,
            )
            return


def _continuing(dates: pd.Index, own: pd.Index) -> pd.Index:
    """Return every step from the end of `dates` to the last of the new labels."""
    steps = timeline.following(dates, len(own))
    if steps.equals(own):
        return steps
    steps = timeline.following(dates, 3 * len(own) + min(len(dates), 400))
    places = steps.get_indexer(own) if own.is_unique else np.array([-1])
    if places.min() < 0:
        raise DataError(
            f"The new counts must go on from {label(steps[0])}, with one row for each step, but "
            f"they have {label(own[int(places.argmin())])}. For other data, use apply."
        )
    return steps[: places.max() + 1]


def check_extras(
    sample: dict[str, Any], given: Mapping[str, Any], needed: Collection[str] = EXTRAS
) -> None:
    """Refuse new steps that lack what the sample has and they need, or have what it lacks."""
    for name, phrase in EXTRAS.items():
        has, value = sample.get(f"has_{name}"), given.get(name)
        if has and value is None and name in needed:
            raise DataError(f"The model has {phrase}, so it needs {name}= for the new steps.")
        if not has and value is not None:
            raise DataError(f"{name} was given, but the model has none. Leave it out.")
