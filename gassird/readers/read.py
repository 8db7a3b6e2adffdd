"""Reading outbreaks and count series from files as people publish and save them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gassird.data.frames import check_population
from gassird.data.outbreak import Outbreak
from gassird.readers.epidemic import KEYS, EpidemicFile
from gassird.readers.files import File
from gassird.readers.options import Options
from gassird.readers.series import CountsFile
from gassird.readers.table import Table, load

__all__ = ["read_counts", "read_outbreak"]

Beside = Mapping[str, Sequence[str]] | None  # the columns that options such as "exog" name
LAYOUT = ("sheet", "header_row", "sep", "encoding")
_OPTIONS = (*LAYOUT, *Options.__annotations__)


def read_outbreak(
    file: File,
    *,
    population: float | None = None,
    region: str | int | Mapping[str, Any] | None = None,
    cumulative: bool | None = None,
    dayfirst: bool | None = None,
    columns: Mapping[str, Any] | None = None,
    duplicates: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    weeks: str | None = None,
    absent: str | None = None,
    line_list: bool = False,
) -> Outbreak:
    """Read one region's epidemic from a CSV or TSV file, or a workbook.

    The table may have a row for each date, or a column for each date as at Johns Hopkins. What was
    inferred is in the result's ``notes``. Where two readings are possible, a `DataError` lists
    them and names the option that decides.

    Parameters
    ----------
    file : path or open file
        It may be compressed with gzip or zip. Workbooks (.xlsx, .xls and .ods) need
        ``pip install "gassird[excel]"``.
    population : float, optional
        The number of inhabitants. The default is the file's population column, if it has one.
    region : str or dict, optional
        A name or a code, such as "Italy" or "Cook, Illinois", or the values that the rows must
        have, such as ``{"state": "Texas", "age": "80+"}``. Its subregions are added up.
    cumulative : bool, optional
        Whether the cases are running totals. By default this is inferred from the column's name, or
        else from its values. If a file has both totals and new counts, the totals are read unless
        this is False.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February. By default the reading that fits all the dates is used.
    columns : dict, optional
        The file's names for any of "date", "region", "confirmed", "recovered", "deaths",
        "positivity" and "population". None as a name leaves that column out. "region" may be a
        list, from the widest to the narrowest, and "date" a list such as ``["year", "week"]``.
    duplicates : {"first", "last", "sum"}, optional
        What to do if a date has several rows with different values: keep the first or the last in
        the file, or add them up, as for age groups. By default they raise an error.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    header_row : int, optional
        The row with the column names, counted from 1.
    sep : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The text encoding, such as "utf-8". By default a byte-order mark is followed if there is
        one. Otherwise UTF-8 and then Windows-1252 are tried.
    weeks : {"iso", "mmwr"}, optional
        How weeks are numbered. ISO weeks are dated by their Sunday, and the US CDC's MMWR weeks by
        their Saturday. By default this is inferred from the names of the columns, and from which
        years have a week 53.
    absent : {"missing", "zero"}, optional
        What a date without a row means. By default its count is missing.
    line_list : bool, default False
        Whether each row is one case. The rows are then counted by date.

    Returns
    -------
    Outbreak

    Examples
    --------
    Text in memory stands in for a path such as "cases.csv".

    >>> import io
    >>> import gassird as gs
    >>> text = '''date,country,total_cases
    ... 2020-03-01,Italy,3
    ... 2020-03-02,Italy,5
    ... 2020-03-03,Italy,9
    ... 2020-03-03,Spain,4'''
    >>> data = gs.read_outbreak(io.StringIO(text), region="Italy", population=60_000_000)
    >>> data.counts["confirmed"].tolist()
    [2.0, 4.0]
    """
    options = {name: value for name, value in locals().items() if name in _OPTIONS}
    check_population(population)
    return parse_outbreaks(file, **options).outbreak(region, population)


def read_counts(
    file: File,
    column: str | None = None,
    *,
    region: str | int | Mapping[str, Any] | None = None,
    all_regions: bool = False,
    cumulative: bool | None = None,
    dayfirst: bool | None = None,
    columns: Mapping[str, Any] | None = None,
    duplicates: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    weeks: str | None = None,
    absent: str | None = None,
    line_list: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read a series of counts, or many, at any frequency from hours to years.

    Parameters
    ----------
    file : path or open file
        A CSV or TSV file, or a workbook.
    column : str, optional
        The column of counts. The default is the file's cases, or its one column of whole numbers.
    region : str or dict, optional
        A name or a code, or the values that the rows must have, such as ``{"store": 7}``.
    all_regions : bool, default False
        Whether to read many series at once: one for each region (inside `region`, if that is
        given), or one for each column of counts.
    cumulative : bool, optional
        Whether the column holds running totals, whose differences are then returned. By default a
        column with a name such as "total cases" is read as totals. Any other is read as counts,
        with a warning if it hardly ever falls.
    columns : dict, optional
        The file's names for "date" and "region". ``{"date": None}`` goes by the order of the rows.
    dayfirst, duplicates, sheet, header_row, sep, decimal, encoding, weeks, absent, line_list
        As for `read_outbreak`.

    Returns
    -------
    Series or DataFrame
        The counts on evenly spaced dates or steps, oldest first, with NaN where one is missing.
        With `all_regions`, a column for each series. ``attrs["notes"]`` says what was inferred.

    Examples
    --------
    >>> import io
    >>> import gassird as gs
    >>> text = '''Month,Visits
    ... Jul-23,27
    ... Jun-23,36
    ... May-23,25'''
    >>> counts = gs.read_counts(io.StringIO(text))
    >>> counts.tolist(), counts.index.freqstr
    ([25.0, 36.0, 27.0], 'MS')
    """
    options = {name: value for name, value in locals().items() if name in _OPTIONS}
    parsed = parse_counts(file, column, panel=bool(all_regions), **options)
    frame = parsed.frame(region, to_come=False)
    counts = frame if all_regions else frame.iloc[:, 0]
    counts.attrs["notes"] = parsed.notes
    return counts


def _loaded(
    file: File, wanted: list[Any], keys: tuple[str, ...], **given: Any
) -> tuple[Table, Options]:
    layout = {name: given.pop(name) for name in LAYOUT if name in given}
    options = Options.checked(keys, **given)
    if options.columns.get("confirmed", "") is None:
        raise ValueError("columns= cannot leave out 'confirmed': an outbreak needs its cases.")
    names = [name for name in (*wanted, *options.columns.values()) if isinstance(name, str)]
    return load(file, names, **layout), options


def parse_outbreaks(file: File, **options: Any) -> EpidemicFile:
    """Parse a file once, with the options of `read_outbreak`."""
    return EpidemicFile(*_loaded(file, [], KEYS, **options))


def parse_counts(
    file: File, column: str | None, beside: Beside = None, *, panel: bool = False, **options: Any
) -> CountsFile:
    """Parse a file once, with the options of `read_counts` and any columns `beside` the counts."""
    named = [(option, name) for option, names in (beside or {}).items() for name in names]
    wanted = [column, *(name for _, name in named)]
    return CountsFile(*_loaded(file, wanted, KEYS[:2], **options), column, named, panel)


class Outbreaks(Mapping[str, Outbreak]):
    """The regions of a parsed file. Each outbreak is made when it is looked up."""

    def __init__(
        self, parsed: EpidemicFile, regions: dict[str, Any], populations: Mapping[str, Any]
    ) -> None:
        self._parsed, self._regions, self._populations = parsed, regions, populations
        gaps = np.diff(parsed.source.times)
        self.by_day_or_week = len(gaps) < 2 or gaps.min() < 28

    def __getitem__(self, name: str) -> Outbreak:
        return self._parsed.outbreak(self._regions[name], self._populations.get(name))

    def __contains__(self, name: object) -> bool:
        return name in self._regions

    def __iter__(self) -> Iterator[str]:
        return iter(self._regions)

    def __len__(self) -> int:
        return len(self._regions)


def read_regions(
    file: File,
    *,
    population: float | Mapping[str, float] | None = None,
    region: str | None = None,
    **options: Any,
) -> Outbreaks:
    """Map the name of each region of a file, or each inside `region`, to its outbreak.

    The file is parsed once, and a fault in a region's rows raises only when it is looked up.
    `population` maps names to numbers. The other options are those of `read_outbreak`.
    """
    parsed = parse_outbreaks(file, **options)
    regions = parsed.source.regions
    found: dict[str, Any]
    if regions.levels:
        found = {name: name for name in regions.within(region)}
    else:
        found = {regions.select(region).name or Path(parsed.source.table.name).stem: region}
    if population is not None and not isinstance(population, Mapping):
        if len(found) > 1:
            raise ValueError(
                f"population= gives one number for {len(found):,} regions. Leave it out, or add a "
                "column 'population' to the file."
            )
        population = dict.fromkeys(found, population)
    return Outbreaks(parsed, found, population or {})
