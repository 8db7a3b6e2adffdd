"""The data of one epidemic in one region."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gassird._checks import one_of, warn, whole
from gassird._storage import Stored
from gassird.data import frames, oddities, periods, preparation
from gassird.data.parts import Parts, empty_note, from_frame
from gassird.data.preparation import Preparation
from gassird.exceptions import DataError, DataWarning
from gassird.inputs.dates.forms import iso
from gassird.inputs.frames import by_date

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Outbreak"]


class Outbreak(Stored):
    """Confirmed cases of one epidemic, with any recoveries, deaths and test positivity.

    Gaps, negative counts and totals that contradict each other are accepted and listed in `notes`.
    An outbreak never changes: its methods return new ones.

    Parameters
    ----------
    frame : DataFrame or Series
        Indexed by daily or weekly dates in any order, with the column ``confirmed`` and any of
        ``recovered``, ``deaths`` and ``positivity`` (a fraction). A Series is ``confirmed``.
    population : float, optional
        The number of inhabitants. Without it, the models take everyone as susceptible.
    cumulative : bool, default True
        Whether the columns are running totals, rather than counts per day or week.
    name : str, optional
        A label for summaries and plots.

    Examples
    --------
    The totals rise by 2, 4 and 5, so those are the new cases on the last three days.

    >>> import pandas as pd
    >>> import gassird as gs
    >>> dates = pd.date_range("2020-03-01", periods=4)
    >>> data = gs.Outbreak(pd.DataFrame({"confirmed": [3, 5, 9, 14]}, index=dates))
    >>> data.counts["confirmed"].tolist()
    [2.0, 4.0, 5.0]
    """

    _parts: Parts
    _preparation: Preparation | None = None

    def __init__(
        self,
        frame: pd.DataFrame | pd.Series,
        *,
        population: float | None = None,
        cumulative: bool = True,
        name: str | None = None,
    ) -> None:
        if not isinstance(cumulative, bool | np.bool_):
            raise ValueError(f"cumulative must be True or False, not {cumulative!r}.")
        self._parts = from_frame(frame, population, bool(cumulative), name)
        if cumulative and oddities.falls_often(self._parts.totals[:, 0]):
            warn(
                "The column confirmed falls too often to be a running total. If it holds counts "
                "per day or week, use cumulative=False.",
                DataWarning,
            )

    @property
    def counts(self) -> pd.DataFrame:
        """New counts per day or week, as published.

        If the data are running totals, the counts start on the second date.
        """
        first = int(self.cumulative)
        return self._frame(self._parts.counts[first:], self._parts.last_day)

    @property
    def totals(self) -> pd.DataFrame:
        """The running totals. If the data were given as totals, they are NaN inside gaps."""
        return self._frame(self._parts.totals, self._parts.last_day)

    @property
    def positivity(self) -> pd.Series | None:
        """The share of tests that were positive, on the dates of `totals`, or None.

        Each value is carried forward, and dates before the first take that value.
        """
        if self._parts.positivity is None:
            return None
        days, values = self._parts.positivity
        latest = np.maximum(np.searchsorted(days, self._days, side="right") - 1, 0)
        index = self._index(len(self), self._parts.last_day)
        return pd.Series(values[latest], index=index, name="positivity")

    @property
    def population(self) -> float | None:
        """The number of inhabitants, or None."""
        return self._parts.population

    @property
    def name(self) -> str | None:
        """The label for summaries and plots, or None."""
        return self._parts.name

    @property
    def cumulative(self) -> bool:
        """Whether the data were given as running totals."""
        return self._parts.cumulative

    @property
    def notes(self) -> list[str]:
        """What was inferred about the data, and each oddity with its dates and its treatment."""
        found = oddities.sentences(self._found)
        late = oddities.of_positivity(self._parts.positivity, self._days)
        return [*self._parts.notes, *found, *late]

    def trim(
        self, *, min_confirmed: float | None = None, start: Any = None, end: Any = None
    ) -> Self:
        """Keep a range of dates. Totals still include what came before it.

        Parameters
        ----------
        min_confirmed : float, optional
            Start on the first date on which the total of confirmed cases exceeds this.
        start, end : date or str, optional
            The first and the last date to keep. Nothing in the result depends on later data,
            unless backlogs were spread before.

        Returns
        -------
        Outbreak

        Examples
        --------
        >>> import gassird as gs
        >>> len(gs.datasets.simulated_outbreak().trim(start="2020-04-01", end="2020-04-30"))
        30
        """
        if min_confirmed is not None and (
            not isinstance(min_confirmed, numbers.Real) or math.isnan(min_confirmed)
        ):
            raise ValueError(f"min_confirmed must be a number, not {min_confirmed!r}.")
        return self._then(
            "trim",
            start=None if start is None else frames.day_number(start, "start"),
            end=None if end is None else frames.day_number(end, "end", last=True),
            min_confirmed=min_confirmed,
        )

    def smooth(self, window: int = 7) -> Self:
        """Replace each total by the mean of the last `window` totals, as in a 7-day average.

        The first dates use the fewer totals that they have. The counts are the differences of the
        new totals, and missing dates stay missing.

        Parameters
        ----------
        window : int, default 7
            The number of days, or of weeks for weekly data.

        Returns
        -------
        Outbreak

        Examples
        --------
        >>> import gassird as gs
        >>> gs.datasets.simulated_outbreak().smooth(7).notes[-1]
        'The totals are trailing means over 7 days.'
        """
        window = whole(window, "window", high=366)
        return self._with() if window == 1 else self._then("smooth", window=window)

    def weekly(self, ending: str | None = None) -> Self:
        """Add up whole weeks, each dated by its last day. Partial weeks are dropped.

        If the data are running totals, a week's count is the difference between two of them, so a
        gap inside the week loses nothing. If they are daily counts, a week with a missing day is
        missing, unless the two weeks before lack the same weekdays.

        Parameters
        ----------
        ending : str, optional
            The last day of a week, such as "SAT". The default is the weekday of the last date.

        Returns
        -------
        Outbreak

        Examples
        --------
        >>> import gassird as gs
        >>> gs.datasets.simulated_outbreak().weekly("SAT").counts.index.freqstr
        'W-SAT'
        """
        p = self._parts
        now = periods.weekday(p.last_day)
        wanted = now if ending is None else periods.named_weekday(ending)
        if p.step == 7:
            if wanted != now:
                raise DataError(
                    f"The data are already weekly, dated on {periods.WEEKDAYS[now]}s, so their "
                    f"weeks cannot end on {ending!r}. Leave the weekday out."
                )
            return self._with()
        return self._then("weekly", weekday=wanted)

    def spread_backlogs(self) -> Self:
        """Share each backlog evenly with the dates before it that show 0 or have no total.

        A backlog is a count that includes earlier days on which nothing was reported, as after a
        holiday or a weekend, or under weekly reporting. Zeros are taken as such days if the backlog
        gives at least 10 to each date. Zeros at the very end of the data, after a week with at
        least 30 a day, become missing.

        Returns
        -------
        Outbreak

        Examples
        --------
        >>> import pandas as pd
        >>> import gassird as gs
        >>> cases = pd.Series([31, 28, 0, 0, 90, 33], pd.date_range("2020-03-01", periods=6))
        >>> gs.Outbreak(cases, cumulative=False).spread_backlogs().counts["confirmed"].tolist()
        [31.0, 28.0, 30.0, 30.0, 30.0, 33.0]
        """
        if self._window > 1:
            raise DataError(
                "The data are smoothed already. Spread the backlogs first, and smooth the data "
                "after that."
            )
        return self._then("spread_backlogs")

    def with_positivity(self, series: pd.Series) -> Self:
        """Attach the share of tests that were positive, which ``underreporting=`` needs.

        Parameters
        ----------
        series : Series
            Fractions by date. They may be weekly, start late or have gaps.

        Returns
        -------
        Outbreak

        Examples
        --------
        >>> import pandas as pd
        >>> import gassird as gs
        >>> shares = pd.Series([0.2, 0.05], pd.to_datetime(["2020-03-01", "2020-03-03"]))
        >>> gs.datasets.simulated_outbreak().with_positivity(shares).positivity.head(4).tolist()
        [0.2, 0.2, 0.05, 0.05]
        """
        series = by_date(series)
        if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
            series = series.iloc[:, 0]
        if not isinstance(series, pd.Series):
            raise DataError(f"positivity must be a Series by date, not {type(series).__name__}.")
        days, values = frames.positivity_points(series, frames.day_numbers(series.index))
        keep = days <= self._parts.last_day
        if not keep.any():
            raise DataError(
                f"positivity has no value up to {iso(self._parts.last_day)}, the last date of the "
                "data. Give a series that covers some of its dates."
            )
        notes = tuple(note for note in self._parts.notes if note != empty_note("positivity"))
        return self._with(positivity=(days[keep], values[keep]), notes=notes)

    def plot(
        self,
        column: str | None = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the counts, and mark the oddities that `notes` lists.

        Parameters
        ----------
        column : str, optional
            A column of `counts`. The default is all of them, or with `ax`, confirmed.
        ax : matplotlib Axes, optional
            Where to draw one column.
        fig : matplotlib Figure, optional
            Where to add the panels.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import gassird as gs
        >>> figure = gs.datasets.simulated_outbreak(raw=True).plot("confirmed")
        """
        from gassird import plots

        counts = self.counts
        if column is not None or ax is not None:
            counts = counts[[one_of("confirmed" if column is None else column, "column", counts)]]
        return plots.data(counts, self._oddities, title=self.name, ax=ax, fig=fig, figsize=figsize)

    def __len__(self) -> int:
        return len(self._parts.totals)

    def __repr__(self) -> str:
        p = self._parts
        unit = ("day" if p.step == 1 else "week") + "s" * (len(self) > 1)
        facts = [
            f"{len(self):,} {unit} from {iso(self._days[0])} to {iso(p.last_day)}",
            ", ".join(p.columns + ("positivity",) * (p.positivity is not None)),
            "no population" if p.population is None else f"population {p.population:,.0f}",
        ]
        if notes := len(self.notes):
            facts.append(f"{notes} note{'s' * (notes > 1)}")
        return f"<Outbreak{'' if p.name is None else f' {p.name!r}'}: {'; '.join(facts)}>"

    @property
    def _window(self) -> int:
        """The number of steps whose published counts enter one count: 1 without smoothing."""
        return self._parts.window

    @property
    def _step_days(self) -> int:
        return self._parts.step

    @property
    def _earlier(self) -> pd.DataFrame:
        """The unsmoothed counts up to the first date, before any trim. The first is a total."""
        p, stop = self._parts, len(self._parts.history) - len(self) + 1
        counts = np.where(p.uncounted[:stop], np.nan, np.diff(p.history[:stop], axis=0, prepend=0))
        return self._frame(counts, int(self._days[0]))

    @property
    def _oddities(self) -> pd.DataFrame:
        """A row for each odd value: date, column and kind."""
        rows = [(row, odd.column, odd.kind) for odd in self._found for row in odd.rows]
        table = pd.DataFrame(sorted(rows), columns=["date", "column", "kind"])
        dates = self._index(len(self), self._parts.last_day)
        return table.assign(date=dates[table["date"].to_numpy(dtype=int)])

    @cached_property
    def _found(self) -> list[oddities.Oddity]:
        return oddities.find(self._parts)

    @property
    def _days(self) -> np.ndarray:
        return self._parts.days

    def _index(self, length: int, last_day: int) -> pd.DatetimeIndex:
        p = self._parts
        return periods.dates(last_day - (length - 1) * p.step, length, p.step, p.unit)

    def _frame(self, values: np.ndarray, last_day: int) -> pd.DataFrame:
        index = self._index(len(values), last_day)
        return pd.DataFrame(values, index=index, columns=list(self._parts.columns), copy=True)

    def _with(self, **changes: Any) -> Self:
        """Change the population, the name, the positivity or the notes."""
        return self._of(replace(self._parts, **changes), self._preparation)

    def _noted(self, notes: Iterable[str]) -> Self:
        """Put a reader's notes before the others."""
        notes, record = tuple(notes), self._preparation
        if record is not None:
            record = replace(record, raw=replace(record.raw, notes=notes + record.raw.notes))
        return self._of(replace(self._parts, notes=notes + self._parts.notes), record)

    def _then(self, name: str, **options: Any) -> Self:
        """Take one more step of the preparation, and remember it."""
        parts, record = preparation.applied(self._parts, (name, options)), self._preparation
        if record is not None:
            record = replace(record, steps=(*record.steps, (name, options)))
        elif name != "trim":  # Data that were only cut are still raw.
            record = Preparation(self._parts, ((name, options),))
        return self._of(parts, record)

    @property
    def _steps(self) -> tuple[preparation.Step, ...]:
        """The steps that lead from `_raw` to these data, such as ``("smooth", {"window": 7})``."""
        return () if self._preparation is None else self._preparation.steps

    @property
    def _raw(self) -> Self:
        """The data before they were first smoothed, summed or spread, with any trim until then."""
        if self._preparation is None:
            return self
        p, raw = self._parts, self._preparation.raw
        if p.positivity is not None:
            notes = tuple(note for note in raw.notes if note != empty_note("positivity"))
            raw = replace(raw, positivity=p.positivity, notes=notes)
        return self._of(replace(raw, population=p.population, name=p.name))

    @classmethod
    def _of(cls, parts: Parts, record: Preparation | None = None) -> Self:
        outbreak = cls.__new__(cls)
        outbreak._parts, outbreak._preparation = parts, record
        return outbreak

    def _state(self) -> dict[str, Any]:
        return vars(self._parts) | {"preparation": self._preparation and self._preparation.state()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        parts = Parts(**{key: value for key, value in state.items() if key != "preparation"})
        record = state.get("preparation")
        return cls._of(
            parts, Preparation.from_state(record) if record else preparation.recovered(parts)
        )
