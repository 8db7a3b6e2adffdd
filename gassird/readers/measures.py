"""Which columns hold cases, recoveries and deaths, and whether as totals or as counts."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gassird._text import listed
from gassird.data.frames import COUNTS
from gassird.exceptions import DataError
from gassird.inputs.cells import Column
from gassird.inputs.dates import headings
from gassird.readers import slips, vocabulary
from gassird.readers.table import Table

_PERSONAL = ("id", "caseid", "patientid", "age", "ageyears", "agegroup", "sex", "gender")
_LABELS = ("rownames", "rowname", "rowid", "unnamed0")  # as R and pandas write an index
_LINE_LIST = "If each row is one case, give line_list=True."
_SURE = 10  # changes of a series, from which its shape outweighs a hint


class NoEpidemicColumnError(DataError):
    """No column is known to hold confirmed cases. `candidates` names the numeric columns."""

    def __init__(self, message: str, candidates: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.candidates = candidates


class Field(NamedTuple):
    """A column of numbers, or those of its rows that an indicator column gives to one measure."""

    name: str
    column: Column
    label: vocabulary.Label
    rows: tuple[Column, int] | None = None  # the indicator column and its code

    def mask(self, rows: np.ndarray) -> np.ndarray:
        """Flag those of `rows` that belong to this field."""
        if self.rows is None:
            return np.ones(len(rows), dtype=bool)
        return self.rows[0].codes[rows] == self.rows[1]


class Shape(NamedTuple):
    """How often and how far a series rises and falls."""

    rises: int
    falls: int
    fallen_share: float
    speeds_up: bool = False  # whether its steps only ever grow

    @classmethod
    def of(cls, steps: np.ndarray) -> "Shape":
        """Describe the steps from each value to the next."""
        up, down = steps[steps > 0], -steps[steps < 0]
        return cls(len(up), len(down), down.sum() / max(up.sum(), 1e-9))

    @property
    def cumulative(self) -> bool | None:
        """True for the shape of totals, False for that of counts, None if it could be either."""
        changes = self.rises + self.falls
        if self.rises >= 2 and self.falls <= max(0.05 * changes, self.rises >= 8):
            return True
        if self.falls >= max(2, 0.2 * changes) and self.fallen_share >= 0.1:
            return False
        return None

    @property
    def sure(self) -> bool | None:
        """The same, but None for a series that is too short to tell."""
        return self.cumulative if self.rises + self.falls >= _SURE else None

    def belies(self, kind: str) -> bool:
        """Whether the series cannot be of the `kind` that its name says."""
        if kind == "total":
            return self.sure is False and self.fallen_share >= 0.3
        # Counts may well rise for weeks on end, but not for months.
        return bool(self.cumulative) and self.rises >= 100


def fields(table: Table) -> list[Field]:
    """List the columns, split by measure where a column says what each row counts."""
    blank = vocabulary.Label("", "")
    found = [Field(c.name, c, vocabulary.label(c.name) or blank) for c in table.columns]
    for indicator in table.columns:
        if not 1 <= len(indicator.texts) <= 50 or indicator.numeric:
            continue
        labels = [vocabulary.label(text) or blank for text in indicator.texts]
        measures = {label.measure for label in labels} - {""}
        values = [f for f in found if vocabulary.label(f.name) and f.column.numeric]
        values = [f for f in values if f.label.measure in ("", "confirmed")]
        # Beside a column of deaths, "confirmed" is the status of a case and not a measure.
        by_name = any(f.label.measure in COUNTS[1:] for f in found)
        named = any(f.label.measure for f in values)
        if not measures or not values or by_name or (named and measures == {"confirmed"}):
            continue
        split = [
            Field(
                text if len(values) == 1 else f"{text} {f.name}",
                f.column,
                vocabulary.Label(label.measure, label.kind or f.label.kind),
                (indicator, code),
            )
            for f in values
            for code, (text, label) in enumerate(zip(indicator.texts, labels, strict=True))
            if text
        ]
        return [*split, *(f for f in found if f not in values)]
    return found


def ones(table: Table) -> Field:
    """Return the field that counts each row of a line list."""
    return Field("cases", table.columns[-1], vocabulary.Label("confirmed", "new"))


def named(table: Table, every: list[Field], name: str, option: str) -> Field:
    """Find the field that the user named."""
    for f in every:
        if f.rows and headings.key(f.name) == headings.key(str(name)):
            return f
    column = table.column(name, option)
    whole = Field(column.name, column, vocabulary.Label("", ""))
    return next((f for f in every if f.column is column and not f.rows), whole)


def candidates(
    table: Table, every: list[Field], chosen: Mapping[str, Field | None]
) -> dict[str, list[Field]]:
    """List the fields that could be each measure, given those that the user has `chosen`."""
    free = [f for f in every if f not in chosen.values() and has_digits(f.column)]
    found = {m: [f for f in free if f.label.measure == m] for m in COUNTS}
    found |= {m: [f] if f else [] for m, f in chosen.items() if m in COUNTS}
    if table.wide and not found["confirmed"] and not any(f.rows for f in every):
        said = {getattr(vocabulary.label(w), "measure", "") for w in headings.words(table.name)}
        if others := said & set(COUNTS[1:]):
            raise NoEpidemicColumnError(
                f"By its name, {table.name} holds {others.pop()} and not confirmed cases. Read "
                "the file of cases, or the folder with datasets.load_jhu. If the values are "
                "cases, give columns={'confirmed': 'value'}.",
                ("value",),
            )
        table.notes.append("The file has a column for each date. Its values were taken as cases.")
        found["confirmed"] = [f for f in every if f.column is table.columns[1]]
    found["confirmed"] = found["confirmed"] or hub_values(table, free)
    if not found["confirmed"]:
        table.refuse_formulas(table.columns)
        numeric = tuple(f.name for f in every if f.column.numeric and could_count(f.name))
        if not numeric:
            raise NoEpidemicColumnError(
                f"{table.name} has no column of counts among {_names(every)}. If these are not "
                f"its columns, give sep= or header_row=. {_LINE_LIST}"
            )
        raise NoEpidemicColumnError(
            f"{table.name} has no column known to hold confirmed cases. Its numeric columns are "
            f"{listed([*map(repr, numeric)], 20)}. Name it with columns={{'confirmed': ...}}.",
            numeric,
        )
    return found


def hub_values(table: Table, some: list[Field]) -> list[Field]:
    """Find the counts in a forecast hub's target data, which are those of each week."""
    located = "location" in (headings.key(column.name) for column in table.columns)
    values = [f for f in some if headings.key(f.name) in ("value", "observation", "oraclevalue")]
    return [f._replace(label=vocabulary.Label("", "new")) for f in values if located and not f.rows]


def without_row_numbers(table: Table, some: list[Field]) -> list[Field]:
    """Leave out a column such as "case" that numbers the rows, or refuse if it is the only one."""
    kept = [f for f in some if f.label.kind or table.wide or not slips.numbers_rows(f.column)]
    if not kept:
        raise DataError(
            f"{table.name}: {some[0].name!r} only numbers the rows. {_LINE_LIST} If it does hold "
            "the cases, give cumulative=True for totals or cumulative=False for counts."
        )
    return kept


def has_digits(column: Column) -> bool:
    """Whether a column is meant to hold numbers, however many of its cells are bad."""
    return column.numeric or any(c.isdecimal() for text in column.sample for c in text[:2])


def could_count(name: str) -> bool:
    """Whether a name is not that of a time, an identifier, or a trait of one person."""
    if name.casefold() == "t" or headings.key(name) in _PERSONAL + _LABELS or headings.part(name):
        return False
    if headings.words(name)[-1:] == ["id"]:
        return False
    untimed = headings.date_rank(name) == 3 or len(headings.words(name)) > 2
    return untimed or vocabulary.label(name) is not None


def _names(some: list[Field]) -> str:
    return listed([repr(f.name) for f in some])


class Choice(NamedTuple):
    """The field of a measure, whether it holds totals, and how that is known."""

    field: Field
    cumulative: bool
    reason: str


def choose(
    table: Table,
    found: dict[str, list[Field]],
    cumulative: bool | None,
    shape: Callable[[Field], Shape],
    same: Callable[[Field, Field], bool],
    fuller: Callable[[Field, Field], bool],
) -> dict[str, Choice]:
    """Pick one field for each measure and tell its kind, or ask."""
    chosen: dict[str, Choice] = {}
    for measure in COUNTS:
        totals = chosen["confirmed"].cumulative if chosen else cumulative is not False
        best = preferred(found[measure], totals, shape)
        if len(best) == 1 and cumulative is None:
            daily = [f for f in found[measure] if f.label.kind == "new" and fuller(f, best[0])]
            if len(daily) == 1:
                table.notes.append(
                    f"Left out: {best[0].name!r}, which is empty in many rows where "
                    f"{daily[0].name!r} has a value."
                )
                best = daily
        if len(best) > 1 and not all(same(best[0], other) for other in best[1:]):
            text = (
                f"{measure} could be {_names(best)}. Choose with "
                f"columns={{{measure!r}: {best[0].name!r}}}."
            )
            if not chosen:
                raise DataError(f"{table.name}: {text}")
            table.notes.append(f"Left out: {text}")
        elif best and not chosen:
            others = [f for m in COUNTS[1:] for f in found[m] if not f.label.kind]
            chosen[measure] = _cases(table, best[0], cumulative, shape, others)
        elif best:
            choice = _beside(best[0], chosen["confirmed"], cumulative is not None, shape(best[0]))
            if choice is None:
                table.notes.append(
                    f"Left out: {best[0].name!r} could hold totals or counts of {measure}. Give "
                    "cumulative= to read it like the cases."
                )
            else:
                chosen[measure] = choice
    return chosen


def preferred(some: list[Field], totals: bool, shape: Callable[[Field], Shape]) -> list[Field]:
    """Keep the fields that best fit a wish for totals, or for counts."""
    if len(some) < 2:
        return some

    def rank(f: Field) -> int:
        if f.label.kind == "weekly":  # Beside daily counts, these are moving sums.
            return 4 if totals else 2
        if f.label.kind:
            return 0 if (f.label.kind == "total") == totals else 3
        return 1 if shape(f).cumulative == totals else 5

    best = min(map(rank, some))
    return [f for f in some if rank(f) == best]


def _cases(
    table: Table,
    f: Field,
    cumulative: bool | None,
    shape: Callable[[Field], Shape],
    others: list[Field],
) -> Choice:
    if cumulative is not None:
        return Choice(f, cumulative, "as asked")
    own = shape(f)
    if f.label.kind:
        total = f.label.kind == "total"
        if not own.belies(f.label.kind):
            return Choice(f, total, "by its name")
    else:
        hints = {shape(other).sure for other in others} - {None}
        if own.sure is None and own.cumulative is not False and len(hints) == 1:
            if own.cumulative in (None, *hints):
                return Choice(f, bool(hints.pop()), "like the other columns")
        elif own.cumulative is not None:
            return Choice(f, own.cumulative, _by_shape(own))
    table.refuse_formulas([f.column])
    raise DataError(
        f"{table.name}: {f.name!r} could hold running totals or counts per period: it rises on "
        f"{own.rises:,} dates and falls on {own.falls:,}. Give cumulative=True for totals or "
        "cumulative=False for counts."
    )


def _by_shape(shape: Shape) -> str:
    if not shape.cumulative:
        return "as it often falls"
    return "as it seldom falls" if shape.falls else "as it never falls"


def _beside(f: Field, cases: Choice, asked: bool, shape: Shape) -> Choice | None:
    """Tell the kind of recoveries or deaths, which is mostly that of the cases."""
    alike = f.label.kind == cases.field.label.kind
    if asked and alike:
        return Choice(f, cases.cumulative, "as asked")
    if f.label.kind and shape.belies(f.label.kind):
        return Choice(f, cases.cumulative, "as asked") if asked else None
    if f.label.kind:
        return Choice(f, f.label.kind == "total", "by its name")
    if shape.sure is not None or shape.cumulative is False:
        return Choice(f, bool(shape.cumulative), _by_shape(shape))
    if cases.cumulative:
        plausible = 7 * shape.falls <= shape.rises
    else:
        plausible = shape.falls > 0 or shape.rises < 2
    if asked or alike or plausible:
        return Choice(f, cases.cumulative, "like the cases")
    return None
