"""Turn many series, in any of their usual shapes, into one checked array by date and series."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import MAX_COUNT, warn
from gassird._types import Array
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import arrays, frames, layouts, timeline
from gassird.inputs.timeline import label

_PROBES = 9  # series whose own frequency is tried for the whole panel
_FAR = 10  # usual steps between the panel's dates and a stray one
_SUMMED = 8, 60  # the fewest and the most dates on which a series is compared with the others' sum
_EVEN_GAPS = 6  # so many equal gaps, and no others, mean another frequency


@dataclass(frozen=True)
class Panel:
    """Many series of counts on one evenly spaced time axis.

    Attributes
    ----------
    values : ndarray
        Floats by date and series, in C order. NaN stands for a gap, and for the dates before a
        series' first count and after its last.
    index : Index
        The dates, periods or integers, evenly spaced and rising.
    names : Index
        The series' names, as they were given.
    failures : dict
        The cause for each series that cannot be used. These are not in `values` or `names`.
    extras : dict
        The columns of a long table that `read` was asked for, each shaped like `values`.
    others : tuple
        The names of a long table's remaining columns.
    notes : tuple of str
        Doubts about the data as a whole.
    """

    values: Array
    index: pd.Index
    names: pd.Index
    failures: dict[Hashable, str] = field(default_factory=dict)
    extras: dict[Hashable, Array] = field(default_factory=dict)
    others: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def first(self) -> Array:
        """The position of each series' first count."""
        return np.argmax(~np.isnan(self.values), axis=0)

    @cached_property
    def last(self) -> Array:
        """The position of each series' last count."""
        return len(self.index) - 1 - np.argmax(~np.isnan(self.values[::-1]), axis=0)

    def frame(self) -> pd.DataFrame:
        """Return a copy of the counts as a wide frame."""
        return pd.DataFrame(self.values, self.index, self.names, copy=True)

    def series(self, position: int) -> pd.Series:
        """Return a copy of one series, from its first count to the panel's last date."""
        rows = slice(self.first[position], None)
        values = self.values[rows, position]
        return pd.Series(values, self.index[rows], name=self.names[position], copy=True)

    def warn(self) -> None:
        """Give the notes, and the series that were left out, as warnings."""
        for note in self.notes:
            warn(note, DataWarning)
        if self.failures:
            name, cause = next(iter(self.failures.items()))
            count, total = len(self.failures), len(self.failures) + len(self.names)
            warn(
                f"{count:,} of the {total:,} series cannot be used, and the others go on. The "
                f"first is {name!r}. {cause}",
                DataWarning,
            )


def is_panel(data: Any, columns: Any = None) -> bool:
    """Tell whether `data` is in one of a panel's shapes, rather than one series.

    A long table and a dict are panels even if they hold one series. A table that looks long, but
    whose columns are unclear, raises a `DataError`.
    """
    data = layouts.arranged(data, columns)
    if isinstance(data, pd.DataFrame | np.ndarray):
        return data.ndim == 2 and data.shape[1] > 1
    return isinstance(data, layouts.Long | Mapping)


def read(
    data: Any, columns: Any = None, *, extras: Sequence[Hashable] = (), like: pd.Index | None = None
) -> Panel:
    """Check a panel. Its `warn` method tells of the series that cannot be used.

    Parameters
    ----------
    data : DataFrame, dict or ndarray
        A wide frame with a column for each series, and its dates as the index or as a column; a
        dict of Series; or a long table, whose series and dates are columns or levels of the index.
        Frames may be of pandas, polars or Arrow.
    columns : tuple or dict, optional
        A long table's columns of series, dates and counts, if not unique_id, ds and y. A dict has
        those three as its keys, or "series", "date" and "value". Several columns, in a list, may
        name the series together.
    extras : list, optional
        Further columns of a long table to keep, such as regressors and the exposure.
    like : Index, optional
        Steps that the dates are expected among. Then even one date has a frequency.

    Returns
    -------
    Panel
    """
    data = layouts.arranged(data, columns)
    is_long = isinstance(data, layouts.Long)
    for key in extras:
        if not is_long or key not in data.table.columns:
            raise DataError(
                f"{key!r} is not a column of a long table of the series. Give its values instead."
            )
    if is_long and data.value is not None:
        counts, *more = data.spread([data.value, *extras])
    else:
        counts, more = layouts.spread(data), []
    causes: dict[int, str] = {}
    for key, part in zip(extras, more, strict=True):
        causes |= {i: f"Its column {key!r} is unusable. {why}" for i, why in part.causes.items()}
    causes |= counts.causes
    causes = _impossible(counts) | causes
    shared = not isinstance(data, layouts.Long | Mapping)  # whether the series have one index
    causes = causes if shared else _far_off(counts) | causes
    _require_some(counts.names, causes)

    try:
        dates = counts.dates
        places = np.array([-1]) if like is None or not dates.is_unique else like.get_indexer(dates)
        if like is not None and places.min() >= 0:
            index = like[places.min() : places.max() + 1]
        else:
            index = _axis(counts, causes, shared)
    except DataError:
        # A date of every series may be a day off, as around a holiday.
        dates, index, _ = timeline.own_steps(counts.dates)
    rows = dates.get_indexer(index)
    values = _taken(counts.values, rows)
    causes |= _coarser(values, index, causes)
    _require_some(counts.names, causes)
    kept = np.setdiff1d(np.arange(len(counts.names)), list(causes)) if causes else slice(None)
    values = np.ascontiguousarray(values[:, kept])
    return Panel(
        values,
        index,
        counts.names[kept],
        {counts.names[i : i + 1].tolist()[0]: causes[i] for i in sorted(causes)},
        {
            key: np.ascontiguousarray(_taken(part.values, rows)[:, kept])
            for key, part in zip(extras, more, strict=True)
        },
        tuple(data.table.columns.drop([data.value, *extras])) if is_long else (),
        _omitted_zeros(values),
    )


def _require_some(names: pd.Index, causes: dict[int, str]) -> None:
    if not len(names):
        raise DataError("The panel holds no series.")
    if len(causes) == len(names):
        raise DataError(f"No series can be used. The first is {names.tolist()[0]!r}. {causes[0]}")


def _impossible(counts: layouts.Spread) -> dict[int, str]:
    """Find the series that hold what no count can be, or nothing."""
    values, causes = counts.values, {}
    low = np.fmin.reduce(values, initial=np.inf)
    high = np.fmax.reduce(values, initial=-np.inf)
    for i in np.flatnonzero((low < 0) | (high > MAX_COUNT) | (low > high)).tolist():
        if low[i] > high[i]:
            causes[i] = "It has no counts."
        elif low[i] < 0:
            date = label(counts.dates[np.argmax(values[:, i] < 0)])
            causes[i] = f"It is negative at {date}. Counts are 0 or more; use NaN for missing ones."
        else:
            date = label(counts.dates[np.argmax(values[:, i] > MAX_COUNT)])
            causes[i] = f"It is infinite or over {MAX_COUNT:.0e} at {date}. Use NaN there."
    return causes


def _far_off(counts: layouts.Spread) -> dict[int, str]:
    """Find the series with a lone date far outside all others, which would stretch the panel."""
    dates, causes = counts.dates, {}
    order = dates.argsort()
    order = order[~np.isnan(np.fmax.reduce(counts.values, axis=1)[order])]
    if len(order) < _FAR or dates.hasnans or dates.has_duplicates:
        return {}
    gaps = np.diff(dates[order].astype("int64"))
    for end in (0, -1):
        holders = np.flatnonzero(~np.isnan(counts.values[order[end]]))
        if gaps[end] > _FAR * np.median(gaps) and gaps[end] > 2 * gaps[1:-1].max():
            for i in holders.tolist() if len(holders) < len(counts.names) / 2 else ():
                causes[i] = (
                    f"Its date {label(dates[order[end]])} lies far from every other date of the "
                    "panel. Correct it, or drop its row."
                )
    return causes


def _axis(counts: layouts.Spread, causes: dict[int, str], shared: bool) -> pd.Index:
    """Return the time axis that most series follow, and add the others to `causes`."""
    dates = counts.dates
    if shared and (not isinstance(dates, pd.DatetimeIndex) or dates.freq is not None):
        return timeline.regular(dates)
    seen = ~np.isnan(counts.values)
    usable = np.setdiff1d(np.arange(seen.shape[1]), list(causes))
    if causes and not shared:
        # The dates of a series that is left out must not shape the others' axis.
        stray = seen.any(axis=1) & ~seen[:, usable].any(axis=1)
        dates, seen = dates[~stray], seen[~stray]
    sizes = seen.sum(axis=0)
    probes = usable[sizes[usable] > 2]
    mostly_whole = np.mean(sizes[usable] == len(dates)) > 0.5
    if mostly_whole or not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        return timeline.regular(dates)
    best = None
    for i in probes[:: max(len(probes) // _PROBES, 1)]:
        grid = _extended(dates[seen[:, i]], dates.min(), dates.max())
        if grid is None or (best is not None and len(grid) >= len(best[0])):
            continue
        outside = ~dates.isin(grid)
        off = seen[outside][:, usable].any(axis=0)
        if off.mean() < 0.5:
            best = grid, outside, usable[off]
    if best is None or not best[1].any():
        return timeline.regular(dates)
    grid, outside, strays = best
    for i in strays.tolist():
        causes[i] = (
            f"Its date {label(dates[outside & seen[:, i]].min())} falls between the steps of the "
            f"other series, which have the frequency {grid.freqstr}. Move it to their dates."
        )
    return grid[(grid >= dates[~outside].min()) & (grid <= dates[~outside].max())]


def _extended(own: pd.DatetimeIndex, start: Any, end: Any) -> pd.DatetimeIndex | None:
    """Return one series' steps, carried on both ways, or None if they are not even."""
    try:
        steps = timeline.regular(own)
    except DataError:
        return None
    if (end - start) / 100 > steps[-1] - steps[0]:  # a product overflows in nanoseconds
        return None
    start = pd.date_range(steps[0], start, freq=-steps.freq, unit=own.unit)[-1]
    return pd.date_range(start, end, freq=steps.freq, unit=own.unit, name=own.name)


def _taken(values: Array, rows: Array) -> Array:
    """Return these rows, with NaN for each -1."""
    if np.array_equal(rows, np.arange(len(values))):
        return values
    out = values[rows]
    out[rows < 0] = np.nan
    return out


def _coarser(values: Array, index: pd.Index, known: dict[int, str]) -> dict[int, str]:
    """Find the series with longer steps than the panel's, such as weekly ones among daily ones."""
    seen, causes = ~np.isnan(values), {}
    apart = ~(seen[1:] & seen[:-1]).any(axis=0) & (seen.sum(axis=0) > _EVEN_GAPS)
    for i in np.flatnonzero(apart).tolist():
        gaps = np.diff(np.flatnonzero(seen[:, i]))
        if i not in known and gaps.max() <= 1.25 * gaps.min():
            causes[i] = (
                f"Its counts are {gaps.min()} of the panel's steps apart, so it has another "
                "frequency. Resample the series to one frequency, or fit this one alone."
            )
    return causes


def _omitted_zeros(values: Array) -> tuple[str, ...]:
    """Tables of sales often have no row where nothing was sold, and a gap is not a zero."""
    if not 0 < np.fmin.reduce(values, axis=None) <= 1:
        return ()
    seen = ~np.isnan(values)
    spans = len(seen) - np.argmax(seen[::-1], axis=0) - np.argmax(seen, axis=0)
    gaps = int(spans.sum() - seen.sum())
    if gaps < max(0.05 * spans.sum(), 10) or (values == 1).sum() < max(0.05 * seen.sum(), 10):
        return ()
    return (
        f"The series have {gaps:,} gaps and many counts of 1, but no count of 0. A gap is taken "
        "as unknown, so if the gaps mean 0, the forecasts are too high. Fill them with 0.",
    )


def matched(values: Any, name: str, names: pd.Index, index: pd.Index, columns: Any = None) -> Array:
    """Return an exposure, an offset or one regressor by date and series. It may be read-only.

    `values` is a number; one value for each series, as a dict or a Series by name; one series by
    date, for all; or a panel in any shape. Dates that a panel lacks are NaN.
    """
    shape = len(index), len(names)
    values = frames.to_pandas(values)
    if isinstance(values, Mapping) and all(np.ndim(v) == 0 for v in values.values()):
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
        by_name = True
    else:
        by_name = isinstance(values, pd.Series) and _is_by_name(values.index, names, index)
    if by_name:
        where = _columns(values.index, names, name)
        return np.broadcast_to(arrays.floats(values, name)[where], shape)
    values = layouts.arranged(values, own_columns(values, columns))
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1 and len(names) > 1:
        values = values.iloc[:, 0]
    if not isinstance(values, layouts.Long | Mapping | pd.DataFrame):
        array = arrays.aligned(values, name, index, index)
        if array.shape[1:] not in ((), (1,), shape[1:]):
            raise DataError(f"{name} has the shape {array.shape}, but the panel has {shape}.")
        return np.broadcast_to(array.reshape(len(index), -1), shape)
    if isinstance(values, layouts.Long) and values.value is None and values.table.shape[1] == 1:
        values = values._replace(value=values.table.columns[0])
    return _placed(layouts.spread(values), name, names, index)


def regressors(
    exog: Any, names: pd.Index, index: pd.Index, columns: Any = None
) -> dict[str, Array]:
    """Return each regressor by date and series. The arrays may be read-only.

    `exog` is a Series, frame or array by date, whose columns all series share; a long table, with
    a column for each regressor; or a dict, by the regressor's name, of what `matched` takes.
    """
    if exog is None:
        return {}
    if isinstance(exog, Mapping):
        return {str(k): matched(v, f"exog[{k!r}]", names, index, columns) for k, v in exog.items()}
    exog = layouts.arranged(exog, own_columns(exog, columns))
    if isinstance(exog, layouts.Long):
        keys = [key for key in exog.table.columns if key != layouts.roles(columns)[2]]
        parts = zip(keys, exog.spread(keys), strict=True)
        return {str(key): _placed(part, f"exog[{key!r}]", names, index) for key, part in parts}
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    x = arrays.aligned(exog, "exog", index, index).reshape(len(index), -1)
    own = exog.columns if isinstance(exog, pd.DataFrame) else None
    return {
        f"x{i + 1}" if own is None else str(own[i]): np.broadcast_to(
            x[:, i, None], (len(index), len(names))
        )
        for i in range(x.shape[1])
    }


def own_columns(values: Any, columns: Any) -> Any:
    """Return the data's `columns` if they apply to another table, which is then long too."""
    held = getattr(frames.to_pandas(values), "columns", ())
    series = layouts.roles(columns)[0]
    keys = series if isinstance(series, list) else [series]
    return columns if all(key in held for key in keys) else None


def _is_by_name(labels: pd.Index, names: pd.Index, index: pd.Index) -> bool:
    if labels.equals(index):
        return False
    if isinstance(labels, pd.MultiIndex) and not isinstance(names[0], tuple):
        return False
    named = set(names) <= set(labels)
    if isinstance(labels, pd.MultiIndex) or (named and labels.dtype.kind != "i"):
        return named
    return timeline.as_time(labels) is None or (named and len(labels) != len(index))


def _columns(own: pd.Index, names: pd.Index, name: str) -> Array:
    if own.has_duplicates:
        raise DataError(f"{name} has {own[own.duplicated()][0]!r} more than once. Keep one.")
    where = own.to_flat_index().get_indexer(names.to_flat_index())
    if (where < 0).any():
        raise DataError(f"{name} lacks the series {names[where < 0].tolist()[0]!r}. Add it.")
    return where


def _placed(part: layouts.Spread, name: str, names: pd.Index, index: pd.Index) -> Array:
    where = _columns(part.names, names, name)
    if bad := sorted(set(part.causes).intersection(where.tolist())):
        raise DataError(f"{name} is unusable for {part.names[bad[0]]!r}. {part.causes[bad[0]]}")
    if part.dates.has_duplicates:
        raise DataError(f"{name} has a date more than once. Keep one row for each.")
    rows = part.dates.get_indexer(index)
    if part.dates.equals(pd.RangeIndex(len(index))) and (rows < 0).any():
        rows = np.arange(len(index))  # Its index only counts the rows.
    if (rows < 0).all():
        raise DataError(
            f"{name} has none of the dates from {label(index[0])} to {label(index[-1])}. Correct "
            "its dates."
        )
    return _taken(part.values, rows)[:, where]


def sum_of_others(counts: Array) -> int | None:
    """Return the row that has lately been the sum of all other rows, as a column "Total" is."""
    if len(counts) < 3:
        return None
    recent = np.nan_to_num(counts[:, -_SUMMED[1] :])
    row, total = int(recent.sum(axis=1).argmax()), recent.sum(axis=0)
    agrees = (np.abs(2 * recent[row] - total) <= 1e-3 * total)[total > 0]
    return row if len(agrees) >= _SUMMED[0] and agrees.mean() > 0.9 else None
