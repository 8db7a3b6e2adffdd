"""Turn users' counts, regressors and offsets into checked float arrays of our own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import MAX_COUNT, warn, whole
from gassird._types import Array
from gassird.exceptions import DataError, DataWarning
from gassird.families.base import Family
from gassird.inputs import frames, timeline
from gassird.inputs.timeline import label

MAX_CELLS = 200_000_000


def floats(values: Any, name: str) -> Array:
    """Return a float64 copy, with NaN for whatever is missing."""
    values = frames.to_pandas(values)
    try:
        if isinstance(values, pd.DataFrame):
            columns = [floats(column, f"{name}[{key!r}]") for key, column in values.items()]
            return np.column_stack(columns) if columns else np.empty((len(values), 0))
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "mMc":
            raise TypeError(f"they are of type {array.dtype}")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return np.array(array, dtype=float, order="C")
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must hold numbers ({error}). Convert it, or use from_formula for categories."
        ) from None


def refuse(bad: Array, index: pd.Index, what: str, way_out: str) -> None:
    """Raise for the first date at which `bad` holds."""
    if np.count_nonzero(bad):
        more = f" and {bad.sum() - 1:,} more" if bad.sum() > 1 else ""
        raise DataError(f"{what} at {label(index[int(np.argmax(bad))])}{more}. {way_out}")


def refuse_unused(reason: str = "no step lies past the sample", /, **given: Any) -> None:
    """Raise for the first argument that was given but cannot be used."""
    for name, value in given.items():
        if value is not None:
            raise ValueError(f"{name} was given, but {reason}. Leave it out.")


def counts(endog: Any) -> tuple[Array, str, pd.Index | None]:
    """Return one series' values, its name, and its index if it has one."""
    has_index = isinstance(endog, pd.Series | pd.DataFrame)
    endog = frames.by_date(endog, joining=True)
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    y = floats(endog, "endog")
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if y.ndim != 1 or not len(y):
        raise DataError(
            f"endog must be one series of counts, but its shape is {y.shape}. Select one column, "
            "or use AutoGAS or PanelGAS for several series."
        )
    if not isinstance(endog, pd.Series):
        return y, "y", None
    index = endog.index if has_index or not isinstance(endog.index, pd.RangeIndex) else None
    return y, "y" if endog.name is None else str(endog.name), index


def check_counts(y: Array, index: pd.Index, name: str, family: Family) -> None:
    """Refuse what no count of this family can be."""
    if not (y.size and 0 <= y.flat[y.argmin()] <= y.flat[y.argmax()] <= MAX_COUNT):
        way_out = "Counts are 0 or more; use NaN for missing ones."
        refuse(y < 0, index, f"{name} is negative", way_out)
        refuse(
            y > MAX_COUNT, index, f"{name} is infinite or over {MAX_COUNT:.0e}", "Use NaN there."
        )
    if family.whole:
        way_out = f"family={family.name!r} needs whole counts: round them, or use 'negbin'."
        refuse(y % 1 > 0, index, f"{name} is fractional", way_out)


def aligned(values: Any, name: str, given: pd.Index, wanted: pd.Index) -> Array:
    """Return a row of `values` for each `wanted` label; NaN for those that are not `given`.

    Pandas objects are matched by label. Arrays, and pandas objects whose index only counts the
    rows, go by position, in the order of `given`.
    """
    values = frames.matched(values, wanted)
    array = floats(values, name)
    if array.ndim == 0:
        return np.full(len(wanted), array)
    labels = given
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(given):
        own = timeline.as_time(values.index, wanted)
        if own is not None and own.is_unique and given.isin(own).all():
            labels = own
        elif own is None or not own.equals(pd.RangeIndex(len(own))):
            absent = given if own is None else given[~given.isin(own)]
            fault = f"has no row for {label(absent[0])}" if len(absent) else "repeats a label"
            raise DataError(
                f"{name} is misaligned: it {fault}. It needs {label(given.min())} to "
                f"{label(given.max())}. Fix its index, or pass an array to go by position."
            )
    if len(array) != len(labels):
        raise DataError(
            f"{name} has {len(array):,} rows, but needs {len(given):,}: one for each step from "
            f"{label(given.min())} to {label(given.max())}."
        )
    if labels is wanted or labels.equals(wanted):
        return array
    return np.concatenate([array, np.full_like(array[:1], np.nan)])[labels.get_indexer(wanted)]


def past_rows(values: Any, labels: pd.Index, past: int) -> Array:
    """Flag the steps that `values` are for, where the first `past` of `labels` are in the sample.

    Values without labels are for the later steps, unless there are enough for all.
    """
    later, values = np.arange(len(labels)) >= past, frames.matched(values, labels)
    if isinstance(values, Mapping):
        each = [past_rows(column, labels, past) for column in values.values()]
        return np.any([later, *each], axis=0)
    if values is None or not past:
        return later
    if np.ndim(values) == 0:
        return later if later.any() else ~later
    if isinstance(values, pd.Series | pd.DataFrame):
        own = timeline.as_time(values.index, labels)
        if own is not None and not own.equals(pd.RangeIndex(len(own))):
            return later | labels.isin(own) if labels.isin(own).any() else later | ~later.any()
        if len(values) != later.sum() and own is not None and labels.isin(own).all():
            return np.ones_like(later)
    return later | (len(values) == len(labels) or not later.any())


def offsets(offset: Any, exposure: Any, given: pd.Index, wanted: pd.Index) -> Array:
    """Return offset + log(exposure), which is -inf where nobody is exposed."""
    total = np.zeros(len(wanted))
    for name, values in (("offset", offset), ("exposure", exposure)):
        if values is None:
            continue
        part = aligned(values, name, given, wanted)
        if part.size != len(wanted):
            raise DataError(f"{name} must be one series, but its shape is {part.shape}.")
        part = part.ravel()
        refuse(np.isinf(part), wanted, f"{name} is infinite", "Give a finite value.")
        if name == "exposure":
            refuse(part < 0, wanted, "exposure is negative", "For logs, use offset=.")
            with np.errstate(divide="ignore"):
                part = np.log(part)
        total += part
    return total


def trial_counts(trials: Any, given: pd.Index, wanted: pd.Index) -> Array:
    """Return the number of trials on each date, which is NaN where none is given."""
    if trials is None:
        return np.full(len(wanted), np.nan)
    found = aligned(trials, "trials", given, wanted)
    if found.size != len(wanted):
        raise DataError(f"trials must be one series, but its shape is {found.shape}.")
    found = found.ravel()
    bad = (found < 0) | (found > MAX_COUNT) | (np.floor(found) < found)
    refuse(bad, wanted, "trials is not a count", "Give whole numbers of 0 or more.")
    return found


def lags(order: Any, nobs: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the AR lags and the score lags."""
    if isinstance(order, str) or not hasattr(order, "__len__") or len(order) != 2:
        raise ValueError(
            f"order must be (AR lags, score lags), each a number or a list of lags, not {order!r}."
        )
    found = []
    for part in order:
        if part is None or isinstance(part, int) or np.ndim(part) == 0:
            found.append(tuple(range(1, 1 + whole(0 if part is None else part, "order", 0, 200))))
            continue
        listed = sorted(whole(lag, "A lag in order", 1, max(nobs, 1000)) for lag in part)
        if len(set(listed)) < len(listed):
            raise ValueError(
                f"order lists a lag twice in {list(part)}. Give lags, such as [1, 12]."
            )
        found.append(tuple(listed))
    return found[0], found[1]


def start_rule(initialization: Any) -> str | float:
    """Return the checked `initialization`."""
    if isinstance(initialization, str):
        if initialization in ("unconditional", "estimated"):
            return initialization
    elif isinstance(initialization, int | float | np.number) and np.isfinite(initialization):
        return float(initialization)
    raise ValueError(
        "initialization must be 'unconditional', 'estimated' or the first log rate as a number, "
        f"not {initialization!r}."
    )


@dataclass(frozen=True)
class Regressors:
    """How the columns of users' `exog` become regressors. Constant ones are absorbed by const."""

    columns: tuple[str, ...] = ()
    named: bool = False
    constants: tuple[tuple[str, float], ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that get a coefficient."""
        return tuple(name for name in self.columns if name not in dict(self.constants))

    @classmethod
    def learn(cls, exog: Any, given: pd.Index, wanted: pd.Index) -> tuple[Self, Array]:
        """Return the rule for `exog`, and its regressors."""
        if exog is None:
            return cls(), np.empty((len(wanted), 0))
        if isinstance(exog, Mapping):
            exog = pd.DataFrame({name: frames.to_pandas(values) for name, values in exog.items()})
        exog = frames.matched(exog, wanted)
        x = _matrix(aligned(exog, "exog", given, wanted))
        own = _column_names(exog)
        columns = own or tuple(f"x{i + 1}" for i in range(x.shape[1]))
        if len(set(columns)) < len(columns):
            raise DataError(f"exog has a column name twice: {', '.join(columns)}. Rename one.")
        low, high = np.fmin.reduce(x), np.fmax.reduce(x)
        same = np.flatnonzero((low == high) & (low != 0) & np.isfinite(low))
        if not own and len(same) == 1:  # number the others as statsmodels does
            columns = (*columns[: same[0]], "const", *columns[same[0] : -1])
        rule = cls(columns, bool(own), tuple((columns[i], float(low[i])) for i in same))
        return rule, rule._kept(x, columns, wanted)

    def read(self, exog: Any, given: pd.Index, wanted: pd.Index) -> Array:
        """Return the regressors for other dates."""
        if exog is None:
            if self.names:
                raise DataError(
                    f"The model has regressors ({', '.join(self.names)}), so it needs exog= for "
                    f"the {len(given):,} steps from {label(given.min())} to {label(given.max())}."
                )
            return np.empty((len(wanted), 0))
        if not self.columns:
            raise DataError("exog was given, but the model has no regressors. Leave it out.")
        exog = self._by_name(frames.matched(exog, wanted), given, wanted)
        columns: tuple[str, ...] | None = None
        own = _column_names(exog)
        if isinstance(exog, pd.DataFrame) and (self.named or {*self.names} <= {*own}):
            exog = exog.set_axis(_column_names(exog), axis=1)
            if absent := [name for name in self.names if name not in exog.columns]:
                raise DataError(f"exog lacks the column {absent[0]!r}, which the model uses.")
            columns = tuple(name for name in self.columns if name in exog.columns)
            exog = exog[list(columns)]
        elif len(given) == 1 and np.ndim(exog) == 1 and len(exog) > 1:
            exog = np.asarray(exog)[None]
        x = _matrix(aligned(exog, "exog", given, wanted))
        columns = columns or (self.columns if x.shape[1] == len(self.columns) else self.names)
        if x.shape[1] != len(columns):
            raise DataError(
                f"exog has {x.shape[1]} columns, but the model has {len(columns)}: "
                f"{', '.join(columns)}."
            )
        return self._kept(x, columns, wanted)

    def replaced(self, exog: Any, labels: pd.Index, known: Array) -> Array:
        """Return the regressors of `labels`. The `known` first rows stay unless `exog` has them."""
        x = np.vstack([known, np.full((len(labels) - len(known), known.shape[1]), np.nan)])
        rows = past_rows(exog, labels, len(known))
        if rows.any():
            new = self.read(exog, labels[rows], labels[rows])
            x[rows] = np.where(np.isnan(new), x[rows], new)
        self.require(x, np.arange(len(labels)) >= len(known), labels)
        return x

    def _by_name(self, exog: Any, given: pd.Index, wanted: pd.Index) -> Any:
        """Turn a dict, or a Series or named tuple that is one row, into a frame."""
        if isinstance(exog, pd.Series) and exog.index.inferred_type in ("string", "mixed-integer"):
            names = {*map(str, exog.index)}
            is_row = names & {*self.columns} or timeline.as_time(exog.index) is None
            if is_row and self.named and len(given) == 1:
                exog = exog.to_dict()
        elif isinstance(exog, pd.Series) and self.named and isinstance(exog.name, str):
            if len(self.names) == 1 and exog.name != self.names[0]:
                warn(
                    f"exog is called {exog.name!r}, and was taken for the model's regressor "
                    f"{self.names[0]!r}. If that is right, rename it.",
                    DataWarning,
                )
        elif hasattr(exog, "_asdict") and self.named:
            exog = exog._asdict()
        if not isinstance(exog, Mapping):
            return exog
        used = {k: v for k, v in exog.items() if str(k) in self.columns or not self.named}
        values = {k: aligned(v, k, given, wanted) for k, v in used.items()}
        return pd.DataFrame(values, wanted).reindex(given)

    def _kept(self, x: Array, columns: tuple[str, ...], index: pd.Index) -> Array:
        constants = dict(self.constants)
        for name, column in zip(columns, x.T, strict=True):
            refuse(np.isinf(column), index, f"exog's {name!r} is infinite", "Give a finite value.")
            if name in constants:
                what = f"exog's {name!r} is not {constants[name]:g}"
                way_out = (
                    "It never varied in the sample, so its effect is unknown. Keep it at that "
                    "value."
                )
                refuse(np.abs(column - constants[name]) > 0, index, what, way_out)
        return np.ascontiguousarray(x[:, [columns.index(name) for name in self.names]])

    def require(self, x: Array, needed: Array | bool, index: pd.Index) -> None:
        """Refuse missing values on the dates where they are `needed`."""
        for i, name in enumerate(self.names):
            what = f"exog's {name!r} is missing"
            refuse(np.isnan(x[:, i]) & needed, index, what, "Fill it in: each step needs a value.")


def _matrix(x: Array) -> Array:
    if x.ndim > 2:
        raise DataError(f"exog must have rows and columns, but its shape is {x.shape}.")
    return x[:, None] if x.ndim == 1 else x


def _column_names(exog: Any) -> tuple[str, ...]:
    if isinstance(exog, pd.DataFrame):
        return tuple(map(str, exog.columns))
    return (str(exog.name),) if isinstance(exog, pd.Series) and exog.name is not None else ()
