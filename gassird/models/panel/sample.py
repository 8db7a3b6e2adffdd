"""A panel's counts with their regressors, offsets and trials, and its blocks of series."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.exceptions import DataError
from gassird.inputs import panels, samples, timeline
from gassird.inputs.timeline import label

BLOCK = 250_000  # counts; results do not depend on the workers, because this does not
_T = TypeVar("_T")


def each(task: Callable[..., _T], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None) -> list[_T]:
    """Run a task for each tuple of arguments: on threads, unless joblib has another backend."""
    jobs = list(jobs)
    if len(jobs) == 1 or n_jobs == 1:
        return [task(*arguments) for arguments in jobs]
    from joblib import Parallel, delayed

    return Parallel(n_jobs, prefer="threads", batch_size=1)(delayed(task)(*job) for job in jobs)


def rows_of(values: Array, rows: Any) -> Array:
    """Return some series' rows of an array, which may have one row for all."""
    return values if len(values) == 1 else values[rows]


@dataclass(frozen=True, eq=False)
class Sample:
    """Arrays by series and date. All but `y` may have one row, which then serves every series."""

    index: pd.Index
    names: pd.Index
    y: Array
    offset: Array
    exog: dict[str, Array] = field(default_factory=dict)
    trials: Array | None = None
    given: tuple[str, ...] = ()  # which of offset, exposure and trials the user gave
    columns: Any = None  # of a long table
    failures: dict[Hashable, str] = field(default_factory=dict)

    @cached_property
    def first(self) -> Array:
        """The position of each series' first count, or the number of dates if it has none."""
        seen = ~np.isnan(self.y)
        return np.where(seen.any(axis=1), seen.argmax(axis=1), len(self.index))

    def _mapped(self, change: Callable[[Array], Array], **others: Any) -> Self:
        return replace(
            self,
            offset=change(self.offset),
            exog={name: change(values) for name, values in self.exog.items()},
            trials=None if self.trials is None else change(self.trials),
            **others,
        )

    def take(self, rows: slice | Array) -> Self:
        """Return some of the series."""
        own = {"y": self.y[rows], "names": self.names[rows], "failures": {}}
        return self._mapped(lambda values: rows_of(values, rows), **own)

    def during(self, start: int, stop: int) -> Self:
        """Return some of the dates."""

        def cut(values: Array) -> Array:
            return np.ascontiguousarray(values[:, start:stop])

        return self._mapped(cut, y=cut(self.y), index=timeline.span(self.index, start, stop))

    def blocks(self) -> list[slice]:
        """Return the series in runs that are small enough to work on at once."""
        size = max(BLOCK // len(self.index), 1)
        return [slice(start, start + size) for start in range(0, len(self.y), size)]

    def some(self, counts: int, fewest: int) -> Array:
        """Return the positions of series of every size, with about so many counts in all."""
        wanted, total = max(counts // len(self.index), fewest), len(self.y)
        if total <= 1.2 * wanted:
            return np.arange(total)
        return self._by_size[((np.arange(wanted) + 0.5) * total / wanted).astype(int)]

    @cached_property
    def _by_size(self) -> Array:
        """The series from the smallest to the largest, in whatever order they were given."""
        steps = np.sqrt(np.arange(len(self.index)))
        blocks = (np.nan_to_num(self.y[rows]) for rows in self.blocks())
        return np.lexsort(np.hstack([[y @ steps, y.sum(axis=1)] for y in blocks]))

    def comparable(self) -> Array:
        """Return the counts as they would be if each series kept its usual exposure or trials."""
        if not self.given:
            return self.y
        size = self.offset + (0 if self.trials is None else np.log(np.maximum(self.trials, 1)))
        seen = ~np.isnan(self.y)
        usual = (size * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        return self.y * np.exp(np.clip(usual[:, None] - size, -50, 50))

    def state(self) -> dict[str, Any]:
        """Return plain data."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


def _by_series(values: Array) -> Array:
    """Turn an array by date and series around. What all series share takes one row."""
    return np.array((values[:, :1] if values.strides[1] == 0 else values).T, float, order="C")


def _named(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the inputs that name columns of a long table."""
    lists = {key: [value] if isinstance(value, str) else value for key, value in given.items()}
    return {
        key: list(value)
        for key, value in lists.items()
        if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value)
    }


def _inputs(panel: panels.Panel, given: Mapping[str, Any], columns: Any) -> dict[str, Any]:
    """Return exog, and whichever of the others are given, by series and date."""
    named, place = _named(given), (panel.names, panel.index, columns)
    if "exog" in named:
        exog = {name: panel.extras[name] for name in named["exog"]}
    else:
        exog = panels.regressors(given.get("exog"), *place)
    found: dict[str, Any] = {"exog": {name: _by_series(x) for name, x in exog.items()}}
    for key in samples.EXTRAS:
        if key in named:
            found[key] = _by_series(panel.extras[named[key][0]])
        elif given.get(key) is not None:
            found[key] = _by_series(panels.matched(given[key], key, *place))
    return found


def _flaws(inputs: dict[str, Any]) -> Iterable[tuple[Array, str]]:
    """Yield where each input is unusable, and how."""
    for name, x in inputs["exog"].items():
        yield ~np.isfinite(x), f"the regressor {name!r} is missing or infinite"
    if "offset" in inputs:
        yield ~(inputs["offset"] < np.inf), "offset is missing or infinite"
    for key in {"exposure", "trials"} & {*inputs}:
        yield ~(np.isfinite(inputs[key]) & (inputs[key] >= 0)), f"{key} is missing or negative"
    if "trials" in inputs:
        yield inputs["trials"] % 1 > 0, "trials is fractional"


def _offset(inputs: dict[str, Any], length: int) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.zeros((1, length)) + inputs.get("offset", 0) + np.log(inputs.get("exposure", 1))


def read(
    data: Any,
    given: Mapping[str, Any],
    columns: Any = None,
    *,
    whole: bool = False,
    like: pd.Index | None = None,
) -> Sample:
    """Check a panel, and warn of the series that cannot be used. `whole` refuses fractions."""
    wanted = dict.fromkeys(name for names in _named(given).values() for name in names)
    panel = panels.read(data, columns, extras=list(wanted), like=like)
    y, inputs = _by_series(panel.values), _inputs(panel, given, columns)
    offset, trials, seen = _offset(inputs, len(panel.index)), inputs.get("trials"), ~np.isnan(y)
    checks = [(bad & seen, what) for bad, what in _flaws(inputs)]
    if len(inputs) > 1:
        checks.append(((offset == -np.inf) & (y > 0), "it has events but an exposure of 0"))
    if trials is not None:
        checks.append((y > trials, "its count is greater than trials"))
    if whole:
        checks.append((y % 1 > 0, "its count is fractional, which this family does not allow"))
    causes: dict[int, str] = {}
    for bad, what in checks:
        for i in np.flatnonzero(bad.any(axis=1)).tolist():
            date = label(panel.index[bad[i].argmax()])
            causes.setdefault(i, f"At {date}, {what}. Correct that, or set the count to NaN.")
    if len(inputs) > 1:
        y[np.broadcast_to((offset == -np.inf) | (inputs.get("trials", 1) == 0), y.shape)] = np.nan
        for i in np.flatnonzero(np.isnan(y).all(axis=1)).tolist():
            causes.setdefault(i, "It has no exposure or trials on any date with a count.")
    names = panel.names.tolist()
    if len(causes) == len(names):
        raise DataError(f"No series can be used. The first is {names[0]!r}. {causes[0]}")
    failures = panel.failures | {names[i]: causes[i] for i in sorted(causes)}
    kept = np.setdiff1d(np.arange(len(y)), list(causes)) if causes else slice(None)
    replace(panel, names=panel.names[kept], failures=failures).warn()
    extras = tuple(key for key in samples.EXTRAS if key in inputs)
    sample = Sample(panel.index, panel.names, y, offset, inputs["exog"], trials, extras, columns)
    return replace(sample.take(kept)._mapped(_filled), failures=failures)


def _filled(values: Array) -> Array:
    """Give the dates without counts, where an input may be missing, its usual value."""
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, np.median(values[known]))


def _check_like(sample: Sample, given: Mapping[str, Any]) -> None:
    samples.check_extras({f"has_{key}": True for key in sample.given}, given)
    if sample.exog and given.get("exog") is None:
        raise DataError(
            f"The model has regressors ({', '.join(sample.exog)}), so it needs exog= for the new "
            "steps."
        )
    if not sample.exog and given.get("exog") is not None:
        raise DataError("exog was given, but the model has none. Leave it out.")


def _same_regressors(sample: Sample, exog: dict[str, Array]) -> dict[str, Array]:
    if list(exog) == [f"x{i + 1}" for i in range(len(sample.exog))]:
        return dict(zip(sample.exog, exog.values(), strict=True))
    for name in sample.exog:
        if name not in exog:
            raise DataError(f"exog lacks the regressor {name!r}. Add it.")
    return {name: exog[name] for name in sample.exog}


def future(sample: Sample, labels: pd.Index, given: Mapping[str, Any]) -> Sample:
    """Return the inputs of steps past the sample. Its counts are all missing."""
    _check_like(sample, given)
    if named := _named(given):
        raise DataError(f"Give the future values of {next(iter(named))}, not a column's name.")
    y = np.broadcast_to(np.nan, (len(sample.names), len(labels)))
    inputs = _inputs(panels.Panel(y.T, labels, sample.names), given, sample.columns)
    inputs["exog"] = _same_regressors(sample, inputs["exog"])
    for bad, what in _flaws(inputs):
        if bad.any():
            i, t = np.argwhere(bad)[0]
            whose = f" for {sample.names.tolist()[i]!r}" if len(bad) > 1 else ""
            raise DataError(f"At {label(labels[t])}, {what}{whose}. Fill it in.")
    offset = _offset(inputs, len(labels))
    return Sample(labels, sample.names, y, offset, inputs["exog"], inputs.get("trials"))


def replaced(old: Sample, data: Any, given: Mapping[str, Any], *, whole: bool) -> Sample:
    """Return a sample of other data, which must come with the same inputs as the `old` one."""
    _check_like(old, given)
    new = read(data, given, old.columns, whole=whole)
    return replace(new, exog=_same_regressors(old, new.exog))


def appended(
    old: Sample, data: Any, given: Mapping[str, Any], *, whole: bool, position: int | None = None
) -> Sample:
    """Return a sample with later counts, corrections of earlier ones, and any new series.

    Rows without dates start at `position`, by default after the last.
    """
    _check_like(old, given)
    if isinstance(data, pd.Series) and data.index.isin(old.names).all():
        data = data.to_frame().T if data.name is not None else pd.DataFrame([data])
    if isinstance(data, np.ndarray | list) and np.shape(data)[-1:] == (len(old.names),):
        data = pd.DataFrame(np.atleast_2d(data), columns=old.names)
    length = len(old.index)
    new = read(data, given, old.columns, whole=whole, like=timeline.span(old.index, 0, length + 9))
    new = replace(new, exog=_same_regressors(old, new.exog))
    steps = len(new.index)
    if new.index.equals(pd.RangeIndex(steps)):
        # Its index only counts the rows.
        places = (length if position is None else position) + np.arange(steps)
    else:
        axis = timeline.span(old.index, 0, length + 3 * steps + min(length, 400))
        places = axis.get_indexer(new.index)
        if places.min() < 0:
            raise DataError(
                f"The new counts must go on from {label(axis[length])}, in the same steps, but "
                f"they have {label(new.index[int(places.argmin())])}."
            )
    added = new.names[~new.names.isin(old.names)]
    names = old.names.append(added) if len(added) else old.names
    rows, total = names.get_indexer(new.names), max(length, places.max() + 1)
    seen = ~np.isnan(new.y)

    def joined(before: Array, after: Array) -> Array:
        shared = len(before) == len(after) == 1 and before is not old.y
        values = np.full((1 if shared else len(names), total), np.nan)
        values[: max(len(old.names), shared), :length] = before
        if shared:
            values[0, places] = after[0]
        else:
            cells = np.ix_(rows, places)
            values[cells] = np.where(seen, after, values[cells])
        return values

    failures = {
        name: why for name, why in (old.failures | new.failures).items() if name not in names
    }
    return replace(
        old,
        index=timeline.span(old.index, 0, total),
        names=names,
        y=joined(old.y, new.y),
        offset=_filled(joined(old.offset, new.offset)),
        exog={name: _filled(joined(x, new.exog[name])) for name, x in old.exog.items()},
        trials=None if old.trials is None else _filled(joined(old.trials, new.trials)),  # type: ignore[arg-type]
        failures=failures,
    )
