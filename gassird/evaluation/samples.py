"""Users' data on one evenly spaced index: the part up to an origin, and the counts to score."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gassird._checks import fraction
from gassird._types import Array
from gassird.data import frames, periods, replay
from gassird.data.outbreak import Outbreak
from gassird.evaluation.inputs import BySeries, column_names
from gassird.exceptions import DataError
from gassird.inputs import arrays, layouts, panels, revisions, timeline
from gassird.inputs.frames import by_date, in_time_order
from gassird.inputs.timeline import label


class Sample:
    """An Outbreak, a Series, a DataFrame or an array. Positions count along `index`.

    A long table or a dict becomes a wide frame, and `extras` are further columns to keep of it.
    """

    data: Any
    revisions: "revisions.Revisions | None" = None
    first = 0  # the position before which there is nothing to fit

    def __init__(self, data: Any, columns: Any = None, extras: Sequence[str] = ()) -> None:
        self._weeks: dict[int, dict[str, Array]] = {}
        self._extras: dict[Hashable, pd.DataFrame] = {}
        self._columns = columns
        self.panel = isinstance(data, Mapping) or layouts.is_long(data, columns)
        if self.panel:
            panel = panels.read(data, columns, extras=extras)
            panel.warn()
            data = panel.frame()
            for name, values in panel.extras.items():
                self._extras[name] = pd.DataFrame(values, panel.index, panel.names)
        if isinstance(data, Outbreak):
            self.data, self.single = data, False
            self.index = self._given = self._own = data.totals.index
            return
        data = in_time_order(data) if isinstance(data, pd.DataFrame) else by_date(data)
        if not isinstance(data, pd.Series | pd.DataFrame):
            data = arrays.floats(data, "data")
        if data.ndim not in (1, 2) or not data.size:
            raise DataError(
                "data must be an Outbreak, a Series, a DataFrame or an array with a row for each "
                f"step, but its shape is {data.shape}."
            )
        self.data, self.single = data, data.ndim == 1
        self.index = self._given = self._own = pd.RangeIndex(len(data))
        if isinstance(data, np.ndarray):
            return
        self._given = data.index
        self._own, self.index, _ = timeline.own_steps(data.index)
        self.data = self._regular(data)

    def _regular(self, values: Any) -> Any:
        return values.set_axis(self._own).reindex(self.index).set_axis(self.index)

    def revise(self, table: Any) -> None:
        """Take a table of revisions, so that `until` gives the data as they were published."""
        if isinstance(self.data, Outbreak):
            raise ValueError(
                "revisions is for a series or a panel, not an Outbreak. Give the counts as a "
                "Series, and make the Outbreak in each model's callable."
            )
        names = None if self.single else pd.DataFrame(self.data).columns
        self.revisions = revisions.read(table, self.index, names)

    def series(self) -> dict[str, Hashable]:
        """Return the column of each name in `counts`, if the data are a table of several."""
        if self.single or isinstance(self.data, Outbreak):
            return {}
        return {str(key): key for key in pd.DataFrame(self.data).columns if str(key) in self.counts}

    def one(self, column: Hashable) -> "Sample":
        """Return the sample of one column."""
        own = copy(self)
        frame = pd.DataFrame(self.data) if isinstance(self.data, np.ndarray) else self.data
        own.data, own.single, own.panel, own._extras = frame[column].copy(), True, False, {}
        own.counts = {str(column): self.counts[str(column)]}
        own.first = int(np.argmax(own.data.notna()))
        if self.revisions is not None and "series" in (table := self.revisions.table):
            rows = table[table["series"].isin([column])].drop(columns="series")
            own.revisions = revisions.Revisions(rows) if len(rows) else None
        return own

    @property
    def daily(self) -> bool:
        """Whether this is an Outbreak by day."""
        return isinstance(self.data, Outbreak) and self.data._step_days == 1

    @cached_property
    def counts(self) -> dict[str, Array]:
        """Each series that could be forecast, with NaN for what is no count."""
        data = self.data
        if isinstance(data, Outbreak):
            return self._placed(data.counts)
        if self.single:
            y, name, _ = arrays.counts(data)
            return {name: _valid(y)}
        columns = pd.DataFrame(data).infer_objects().select_dtypes(["number", "bool"]).items()
        return {str(name): _valid(arrays.floats(column, str(name))) for name, column in columns}

    def _placed(self, counts: pd.DataFrame) -> dict[str, Array]:
        values = np.full((counts.shape[1], len(self.index)), np.nan)
        values[:, self.index.values.searchsorted(counts.index.values)] = counts.to_numpy().T
        return dict(zip(counts.columns, _valid(values), strict=True))

    def weekly_counts(self, weekday: int) -> dict[str, Array]:
        """The totals of the weeks that end on `weekday`, each at the position of its last day."""
        if weekday not in self._weeks:
            self._weeks[weekday] = self._placed(self.data.weekly(periods.WEEKDAYS[weekday]).counts)
        return self._weeks[weekday]

    def until(self, origin: int, window: int | None) -> Any:
        """Return a copy of the data up to a position, in the form that they came in.

        An Outbreak is prepared anew from what had been published by then.
        """
        first = self.first if window is None else max(origin + 1 - window, self.first)
        if isinstance(self.data, Outbreak):
            data = replay.as_of(self.data, self.index[origin])
            return data.trim(start=self.index[first]) if first else data
        rows = self.data if isinstance(self.data, np.ndarray) else self.data.iloc
        part = rows[first : origin + 1].copy()
        if self.revisions is not None:
            part = self._published(part, self.index[first : origin + 1])
        # A series that has not begun is not known to exist.
        return pd.DataFrame(part).dropna(axis=1, how="all") if self.panel else part

    def _published(self, data: Any, index: pd.Index) -> Any:
        assert self.revisions is not None
        frame = pd.DataFrame(data).set_axis(index)
        names = None if self.single else pd.Index([*self.series().values()], tupleize_cols=False)
        final = arrays.floats(frame if names is None else frame[names], "data")
        values = self.revisions.applied(index[-1], final, index, names)
        if isinstance(data, np.ndarray):
            return values.reshape(data.shape)
        if names is None:
            return pd.Series(values[:, 0], index, name=data.name)
        revised = pd.DataFrame(values, index, names)
        return pd.concat([revised, frame.drop(columns=names)], axis=1)[frame.columns]

    def position(self, start: Any) -> int:
        """Return the position of the first origin."""
        index = self.index
        if isinstance(start, bool):
            raise ValueError("start must be a date, a position or a fraction of the data.")
        if isinstance(start, numbers.Real) and not isinstance(start, numbers.Integral):
            return max(int(fraction(start, "start, as a fraction,") * len(index) + 1e-9), 1) - 1
        if isinstance(self.data, Outbreak) and not isinstance(start, numbers.Integral):
            day, days = frames.day_number(start, "start"), self.data._days
            if day < days[0]:
                raise ValueError(
                    f"start={start!r} comes before the data, which begin on {label(index[0])}. "
                    "Give the last date that the first fit should see."
                )
            return int(np.searchsorted(days, day))
        return timeline.position(index, start, "start")

    def known_ahead(self, values: Any, name: str) -> Any:
        """Return regressors, an offset or an exposure with a row for each position."""
        if values is None or isinstance(values, numbers.Real):
            return values
        if (by_series := self._by_series(values, name)) is not None:
            return by_series
        if (names := column_names(values)) is not None:
            if absent := [n for n in names if n not in getattr(self.data, "columns", ())]:
                raise DataError(
                    f"{name} names the column {absent[0]!r}, which data lacks. Name columns of a "
                    "DataFrame, or give the values."
                )
            return self.data[names]
        values = by_date(values)
        if not isinstance(values, pd.Series | pd.DataFrame | dict):
            values = arrays.floats(values, name)
            return self._by_row(pd.DataFrame(values), name).to_numpy()
        values = pd.DataFrame(values)
        own = (
            None if values.index.equals(self._given) else timeline.as_time(values.index, self.index)
        )
        if own is None or own.equals(pd.RangeIndex(len(own))):
            return self._by_row(values, name)
        if not own.is_unique or not self.index.isin(own).any():
            raise DataError(
                f"{name} needs one row for each label from {label(self.index[0])} to "
                f"{label(self.index[-1])}. Fix its index, or pass an array to go by position."
            )
        return values.set_axis(own).reindex(self.index)

    def _by_series(self, values: Any, name: str) -> BySeries | None:
        """Return inputs that have their own values for each series, and otherwise None."""
        if self.single or not isinstance(self.data, pd.DataFrame):
            return None
        series, several = self.data.columns, name == "exog"
        if (keys := column_names(values)) is not None:
            own = {key: self._extras[key] for key in keys if key in self._extras}
            return BySeries(own, several, True) if own else None
        if several:
            parts = values.values() if isinstance(values, Mapping) else ()
            if not (any(np.ndim(part) == 2 for part in parts) or self._is_long(values)):
                return None
            found = panels.regressors(values, series, self.index, self._columns)
        else:
            by_name = isinstance(values, pd.Series) and set(values.index) >= set(series)
            wide = np.ndim(values) == 2 and np.shape(values)[1] > 1
            if not (self.panel or by_name or wide or isinstance(values, Mapping)):
                return None
            found = {name: panels.matched(values, name, series, self.index, self._columns)}
        wides = {key: pd.DataFrame(part, self.index, series) for key, part in found.items()}
        return BySeries(wides, several, False)

    def _is_long(self, values: Any) -> bool:
        return layouts.is_long(values, panels.own_columns(values, self._columns))

    def _by_row(self, values: pd.DataFrame, name: str) -> pd.DataFrame:
        if isinstance(self.data, Outbreak) and len(values) == len(self.index) - 1:
            return values.set_axis(self.index[1:]).reindex(self.index)
        if len(values) != len(self._own):
            raise DataError(
                f"{name} has {len(values):,} rows, but needs one for each of the data's "
                f"{len(self._own):,}. Give its values for all the steps, not only the future ones."
            )
        return self._regular(values)


def _valid(y: Array) -> Array:
    # Differences of smoothed totals leave rounding errors below 0.
    return np.where((y > -1e-6) & (y < np.inf), np.maximum(y, 0), np.nan)
