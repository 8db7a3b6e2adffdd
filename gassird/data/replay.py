"""Prepare an outbreak again, from fewer dates or from other counts.

Backtests and bootstraps need this, since smoothing and spreading mix the counts of several dates.
"""

from typing import Any

import numpy as np
import pandas as pd

from gassird.data import frames, preparation
from gassird.data.outbreak import Outbreak
from gassird.data.parts import Parts
from gassird.data.preparation import SPREAD, Preparation, Step
from gassird.exceptions import DataError


def as_of(data: Outbreak, date: Any) -> Outbreak:
    """Return what the same preparation would have given on `date`, from the data until then."""
    return _prepared(data, data._raw.trim(end=date)._parts, data._steps)


def with_raw_counts(data: Outbreak, counts: pd.DataFrame) -> Outbreak:
    """Put other raw counts, such as simulated ones, through the same preparation.

    Parameters
    ----------
    data : Outbreak
        The prepared data. Their raw dates may be days even if they are weekly.
    counts : DataFrame
        New counts by date, for any of the dates and columns of the raw counts. Those that are
        absent or NaN stay as published. What was missing stays missing, and the totals go on from
        the same level.

    Returns
    -------
    Outbreak
        With the same dates as `data`, also after a cut at ``min_confirmed``.

    Examples
    --------
    >>> cases = pd.Series([0, 2, 4, 6], pd.date_range("2020-03-01", periods=4))
    >>> data = Outbreak(cases)
    >>> with_raw_counts(data.smooth(2), 10 * data.counts).counts["confirmed"].tolist()
    [10.0, 20.0, 20.0]
    """
    raw = data._raw._parts
    if raw.window > 1:
        raise DataError(
            "These data do not record how they were smoothed. Prepare them again from the "
            "published counts."
        )
    rows, off_grid = np.divmod(frames.day_numbers(counts.index) - raw.days[0], raw.step)
    outside = off_grid.any() or ((rows < 0) | (rows >= len(raw.totals))).any()
    if outside or not {*counts.columns} <= {*raw.columns}:
        raise ValueError("counts has dates or columns that the raw data lack.")
    values = np.full(raw.totals.shape, np.nan)
    values[rows[:, None], [raw.columns.index(name) for name in counts]] = counts.to_numpy(float)
    steps = () if data._preparation is None else data._preparation.on_fixed_dates()
    return _prepared(data, preparation.recounted(raw, values), steps)


def has_unrecorded_spread(data: Outbreak) -> bool:
    """Whether backlogs are spread even in the raw data, as in files of format version 1."""
    return any(note.startswith(SPREAD) for note in data._raw._parts.notes)


def _prepared(like: Outbreak, raw: Parts, steps: tuple[Step, ...]) -> Outbreak:
    return like._of(preparation.applied(raw, *steps), Preparation(raw, steps) if steps else None)
