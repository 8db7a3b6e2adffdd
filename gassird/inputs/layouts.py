"""Tell how a table of many series is laid out, and spread its values by date and series."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.exceptions import DataError
from gassird.inputs import frames, timeline
from gassird.inputs.arrays import MAX_CELLS
from gassird.inputs.timeline import label

# statsforecast's name for each column of a long table, and the other key that `columns` takes.
_ROLES = {"unique_id": "series", "ds": "date", "y": "value"}
# A column of whole numbers is the time only if its name says so.
_TIMES = ("ds", "date", "time", "period", "step", "year", "quarter", "month", "week", "day")
_NAME_THEM = (
    "Name its columns of series, dates and counts, as in columns=('store', 'week', 'sales'), or "
    "rename them unique_id, ds and y."
)


class Spread(NamedTuple):
    """Values by date and series. The dates are distinct, but may be unsorted or have gaps."""

    values: Array
    dates: pd.Index
    names: pd.Index
    causes: dict[int, str]  # why the series at a position cannot be used


class Long(NamedTuple):
    """A table with a row for each series and date. `value` is None if several columns could be."""

    series: pd.Index
    dates: pd.Index
    table: pd.DataFrame  # the other columns
    value: Hashable | None

    def counts(self) -> Hashable:
        """Return the name of the column of counts, or ask for it."""
        if self.value is None:
            raise DataError(f"It is not clear which column holds the counts. {_NAME_THEM}")
        return self.value

    def _numbered(self) -> tuple[Array, pd.Index]:
        """Return each row's series as a number, and the names in the order of their first rows."""
        codes, names = self.series.factorize()
        if (codes < 0).any():
            raise DataError(
                f"Row {np.argmax(codes < 0):,} of the table names no series. Fill in the name, "
                "or drop the row."
            )
        return codes, pd.Index(names.tolist(), tupleize_cols=False)

    def rows(self) -> dict[Hashable, Array]:
        """Return the positions of each series' rows."""
        codes, names = self._numbered()
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
        return dict(zip(names.tolist(), parts, strict=False))

    def spread(self, wanted: Sequence[Hashable]) -> list[Spread]:
        """Spread each of the `wanted` columns by date and series."""
        column, names = self._numbered()
        row, labels = self.dates.factorize()
        merged, dates = times(labels).factorize()
        size = len(dates) * len(names)
        if size > max(MAX_CELLS, 20 * len(row)):
            raise DataError(
                f"The {len(names):,} series have {len(dates):,} different dates and share few of "
                "them. Resample them to one frequency."
            )
        undated = np.unique(column[row < 0]).tolist()
        causes = dict.fromkeys(undated, "One of its rows has no date. Fill it in, or drop the row.")
        # Rows without a date go to a spare cell past the end.
        cells = np.where(row < 0, size, np.append(merged, 0)[row] * len(names) + column)
        del row
        seen = np.zeros(size + 1, bool)
        seen[cells] = True
        if seen.sum() < len(cells):
            twice = cells[pd.Index(cells).duplicated() & (cells < size)]
            own, first = np.unique(twice % len(names), return_index=True)
            for i, at in zip(own.tolist(), twice[first] // len(names), strict=True):
                causes[i] = (
                    f"It has {label(dates[at])} more than once. Keep one row for each date, or "
                    "sum them."
                )
        found = []
        for key in wanted:
            numbers, bad = _numbers(self.table[key])
            own, first = np.unique(column[bad], return_index=True)
            texts = self.table[key].iloc[bad[first]]
            faults = {i: _not_a_number(text) for i, text in zip(own.tolist(), texts, strict=True)}
            values = np.full(size + 1, np.nan)
            values[cells] = numbers
            found.append(Spread(values[:-1].reshape(-1, len(names)), dates, names, faults | causes))
        return found


def arranged(data: Any, columns: Any = None) -> Any:
    """Return a long table as a `Long`, a wide one indexed by its dates, and other data as is."""
    data = frames.to_pandas(data)
    if isinstance(data, Mapping) and {"unique_id", "ds"} <= data.keys():
        data = pd.DataFrame(dict(data))
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("y" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        if columns is not None:
            raise ValueError(
                f"columns is for a long table, but the data are a {type(data).__name__}. Leave "
                "it out."
            )
        return data
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()][0]
        raise DataError(f"The table has more than one column {twice!r}. Rename one.")
    held = {*data.columns, *data.index.names}
    if columns is not None or {"unique_id", "ds"} <= held:
        return _named(data, columns)
    if isinstance(data.index, pd.MultiIndex):
        try:
            data = data.set_axis(timeline.as_time(data.index))  # such as a year and a week
        except DataError:
            return _by_levels(data)
    dates, time = _dates(data)
    table = data.drop(columns=time) if time else data
    words = [key for key in _not_numeric(table) if _is_words(table[key])]
    numeric = table.columns.drop(words)
    repeats = dates.dropna().has_duplicates
    dated = bool(time) or _is_dated(dates)
    if dated and len(words) == len(numeric) == 1:
        series = pd.Index(table[words[0]])
        if repeats or series.nunique() == 1:
            return Long(series, dates, table[numeric], numeric[0])
    if repeats and table.shape[1] > 1:
        raise DataError(
            f"The table has {label(dates[dates.duplicated()][0])} more than once. If it has a "
            f"column for each series, keep one row for each date. If it is long: {_NAME_THEM}"
        )
    named = [key for key in words if table[key].duplicated().any()]
    if named and len(numeric) and (len(numeric) == 1 or not dated):
        raise DataError(
            f"The column {named[0]!r} holds names, so the table looks long. {_NAME_THEM}"
        )
    return table.set_axis(dates) if time else table


def is_long(data: Any, columns: Any = None) -> bool:
    """Tell a long table from a frame that may be one series with its regressors and categories."""
    data = frames.to_pandas(data)
    if columns is not None or not isinstance(data, pd.Series | pd.DataFrame):
        return columns is not None
    if isinstance(data.index, pd.MultiIndex) or isinstance(data, pd.Series):
        return isinstance(data.index, pd.MultiIndex) and isinstance(arranged(data), Long)
    if {"unique_id", "ds"} <= {*data.columns, *data.index.names}:
        return True
    try:
        dates = _dates(data)[0]
        if data.shape[1] < 2 or not dates.dropna().has_duplicates:
            return False
        if _is_dated(dates):
            return True
        found = arranged(data)
    except DataError:
        return False
    # A column such as "month" that repeats is a regressor, unless the series' names set it apart.
    return isinstance(found, Long) and pd.MultiIndex.from_arrays(found[:2]).is_unique


def _named(frame: pd.DataFrame, columns: Any) -> Long:
    names = roles(columns)
    keys = names[0] if isinstance(names[0], list) else [names[0]]

    def taken(key: Hashable) -> pd.Index:
        if key in frame.columns:
            return pd.Index(frame[key])
        if key in frame.index.names:
            return frame.index.get_level_values(key)
        raise DataError(f"The table has no column {key!r}. {_NAME_THEM}")

    ids, dates = [taken(key) for key in keys], taken(names[1])
    table = frame.drop(columns=[*keys, names[1]], errors="ignore")
    value = names[2] if names[2] in table.columns else None
    if value is None and columns is None and table.shape[1] == 1:
        value = table.columns[0]
    return Long(ids[0] if len(ids) == 1 else pd.MultiIndex.from_arrays(ids), dates, table, value)


def roles(columns: Any) -> list[Any]:
    """Return the names of the columns of series, dates and values."""
    if columns is None:
        return list(_ROLES)
    if isinstance(columns, Mapping):
        if set(columns) <= {*_ROLES, *_ROLES.values()}:
            return [columns.get(key, columns.get(other, key)) for key, other in _ROLES.items()]
    elif isinstance(columns, list | tuple) and len(columns) == 3:
        return list(columns)
    raise ValueError(
        "columns must name the columns of series, dates and counts, as ('store', 'week', 'sales') "
        f"or {{'unique_id': 'store', 'ds': 'week', 'y': 'sales'}}, not {columns!r}."
    )


def _by_levels(frame: pd.DataFrame) -> Long:
    """The level of dates, or else the last one, is the time. The others name the series."""
    index = frame.index
    dated = [i for i, level in enumerate(index.levels) if _is_dated(level)]
    time = dated[0] if len(dated) == 1 else index.nlevels - 1
    if index.nlevels == 1:
        raise DataError("The table's MultiIndex has one level. It needs series and dates.")
    value = "y" if "y" in frame.columns else frame.columns[0] if frame.shape[1] == 1 else None
    return Long(index.droplevel(time), index.get_level_values(time), frame, value)


def _is_dated(labels: pd.Index) -> bool:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    some = labels[:: max(len(labels) // 1000, 1)].dropna().unique()
    plain = pd.Index(some.tolist(), tupleize_cols=False)
    return bool(len(some)) and isinstance(
        timeline.as_time(plain), pd.DatetimeIndex | pd.PeriodIndex
    )


def _dates(frame: pd.DataFrame) -> tuple[pd.Index, list[Any]]:
    """Return the time of each row, and the columns that it is from, if not from the index."""
    if frame.shape[1] < 2:
        return frame.index, []
    if _is_dated(frame.index):
        return frame.index, frames.date_columns(frame[_not_numeric(frame)])
    known = _TIMES if frame.shape[1] > 5 else (*_TIMES, "t")  # A wide frame may run from a to z.
    named = [key for key in frame.columns if isinstance(key, str) and key.lower() in known]
    texts = _not_numeric(frame)
    dated = frames.date_columns(frame[texts])
    dated = dated or [key for key in texts if _is_dated(pd.Index(frame[key]))]
    found = [key for key in dated if key in named] or dated or named
    if len(found) > 1:
        if joined := frames.dates_in(frame[found], joining=True):
            return joined
        raise DataError(
            f"Both {found[0]!r} and {found[1]!r} could be the table's dates. Make one column of "
            f"dates its index, and drop the others. If it is a long table: {_NAME_THEM}"
        )
    return pd.Index(frame[found[0]]) if found else frame.index, found


def _not_numeric(frame: pd.DataFrame) -> list[Hashable]:
    return [key for key, kind in frame.dtypes.items() if kind.kind not in "fiub"]


def _is_words(column: pd.Series) -> bool:
    """Tell names, among which are codes such as "01", from counts that were read as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    some = column.dropna().iloc[:: max(len(column) // 200, 1)]
    padded = some.astype(str).str.fullmatch(r"0\d+").any()
    return bool(padded or len(_numbers(some)[1]) > len(some) / 2)


def _numbers(column: pd.Series) -> tuple[Array, Array]:
    """Return a column as floats, and the positions of what is neither a number nor missing."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan), np.empty(0, np.intp)
    if column.dtype.kind in "mMc":
        return np.full(len(column), np.nan), np.arange(len(column))
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return numbers, np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy())


def _not_a_number(value: Any) -> str:
    return f"It holds {value!r}, which is not a number. Correct it, or use NaN for a missing value."


def times(labels: pd.Index) -> pd.Index:
    """Return labels as dates, periods or integers, or refuse them."""
    if isinstance(labels, pd.CategoricalIndex) or labels.dtype == object:
        labels = pd.Index(labels.tolist(), name=labels.name)
    if not len(labels):
        raise DataError("The data hold no dates. Give at least one row with a date.")
    try:
        times = timeline.as_time(labels)
    except (TypeError, ValueError):  # dates with and without time zones
        times = None
    if times is None:
        raise DataError(
            f"The series' dates, such as {labels[0]!r}, must be all dates of one time zone, all "
            "periods of one frequency or all whole numbers. Convert them, as with pd.to_datetime."
        )
    return times


def each_time(labels: pd.Index) -> pd.Index:
    """Return what `times` does, for labels that repeat. Missing ones stay so."""
    codes, distinct = labels.factorize()
    found = times(distinct)
    return found[codes].where(codes >= 0) if (codes < 0).any() else found[codes]


def spread(data: Any) -> Spread:
    """Spread what `arranged` returned: a `Long`, a wide frame or array, or a dict of series."""
    if isinstance(data, Long):
        return data.spread([data.counts()])[0]
    if isinstance(data, Mapping):
        return _from_dict(data)
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "A panel is a frame with a column for each series, a dict of Series, or a long table "
            f"with the columns unique_id, ds and y, not a {type(data).__name__}."
        )
    if (
        data.columns.dtype.kind not in "iu"
        and not _is_dated(data.index)
        and _is_dated(data.columns.to_flat_index())
    ):
        raise DataError(
            "The table has a column for each date. Give it a column for each series, as with .T, "
            "which transposes a frame."
        )
    dates = times(data.index)
    names = data.columns.to_flat_index()
    if not (texts := _not_numeric(data)):
        return Spread(np.array(data.to_numpy(float, na_value=np.nan), order="C"), dates, names, {})
    values, causes = np.empty(data.shape), {}
    for i, (key, column) in enumerate(data.items()):
        values[:, i], bad = _numbers(column)
        if key in texts and len(bad):
            causes[i] = _not_a_number(column.iloc[bad[0]])
    return Spread(values, dates, names, causes)


def _from_dict(data: Mapping[Any, Any]) -> Spread:
    names = pd.Index(list(data), tupleize_cols=False)
    causes: dict[int, str] = {}
    read: dict[int, tuple[Array, pd.Index]] = {}
    for i, one in enumerate(data.values()):
        try:
            read[i] = _one_series(one)
        except DataError as error:
            causes[i] = str(error)
    if not read:
        return Spread(np.empty((0, len(names))), pd.RangeIndex(0), names, causes)
    usual = Counter(_kind(own) for _, own in read.values()).most_common(1)[0][0]
    for i in [i for i, (_, own) in read.items() if _kind(own) != usual]:
        causes[i] = (
            f"It is indexed by {_kind(read.pop(i)[1])}, and the other series by {usual}. Give it "
            "an index like theirs."
        )
    # Many series share one index, which need be looked up only once.
    indexes: list[pd.Index] = []
    kinds = {}
    for i, (_, own) in read.items():
        if not indexes or not (own is indexes[-1] or own.equals(indexes[-1])):
            indexes.append(own)
        kinds[i] = len(indexes) - 1
    rows, dates = times(indexes[0].append(indexes[1:])).factorize()
    starts = np.cumsum([0, *map(len, indexes)])
    if len(dates) * len(names) > max(MAX_CELLS, 20 * sum(len(y) for y, _ in read.values())):
        raise DataError("The series share few of their dates. Resample them to one frequency.")
    values = np.full((len(dates), len(names)), np.nan)
    for i, (y, _) in read.items():
        values[rows[starts[kinds[i]] : starts[kinds[i] + 1]], i] = y
    return Spread(values, dates, names, causes)


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    if isinstance(index, pd.DatetimeIndex):
        return "dates" if index.tz is None else f"dates in {index.tz}"
    return "integers"


def _one_series(data: Any) -> tuple[Array, pd.Index]:
    data = frames.by_date(data)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series):
        if not isinstance(data, list | tuple | np.ndarray) or np.ndim(data) != 1:
            raise DataError(f"It is a {type(data).__name__}, not one series of counts.")
        data = pd.Series(data)
    numbers, bad = _numbers(data)
    if len(bad):
        raise DataError(_not_a_number(data.iloc[bad[0]]))
    if not len(data):
        raise DataError("It has no counts.")
    if isinstance(data.index, pd.MultiIndex) or data.index.hasnans:
        raise DataError("Its index is not one date for each count. Correct the index.")
    if data.index.has_duplicates:
        twice = label(data.index[data.index.duplicated()][0])
        raise DataError(f"It has {twice} more than once. Keep one row for each date, or sum them.")
    return numbers, times(data.index)
