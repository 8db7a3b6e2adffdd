"""The global series of the Johns Hopkins CSSE COVID-19 Data Repository (CC BY 4.0)."""

import os
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gassird.data.frames import COUNTS
from gassird.data.outbreak import Outbreak
from gassird.datasets import download
from gassird.exceptions import DataError
from gassird.inputs import names

_URL = "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/csse_covid_19_data/"
_SERIES_FOLDER = "csse_covid_19_time_series"
_SERIES = {column: f"time_series_covid19_{column}_global.csv" for column in COUNTS}
_LOOKUP = "UID_ISO_FIPS_LookUp_Table.csv"
_CREDIT = "Source: COVID-19 Data Repository of the CSSE at Johns Hopkins University, CC BY 4.0."

_Folder = str | os.PathLike[str] | None


class _Series(NamedTuple):
    totals: pd.DataFrame  # by date, with a column for each country
    provinces: dict[str, list[str]]  # each country's rows; "" is the one without a province


def load_jhu(country: str, path: str | os.PathLike[str] | None = None) -> Outbreak:
    """Load a country's COVID-19 totals and population as Johns Hopkins published them.

    Provinces and overseas territories are added up. The data are from the COVID-19 Data
    Repository of the Center for Systems Science and Engineering at Johns Hopkins University,
    under CC BY 4.0. It closed in March 2023, and its recoveries stop in August 2021 or before.

    Parameters
    ----------
    country : str
        Its name at Johns Hopkins, such as "Italy", "US" or "Korea, South", in any letter case.
    path : path, optional
        A folder with the files ``time_series_covid19_*_global.csv`` and
        ``UID_ISO_FIPS_LookUp_Table.csv``, or a clone of the repository. By default the files are
        downloaded once, to the user's cache or the folder that ``GASSIRD_CACHE`` names.

    Returns
    -------
    Outbreak

    Examples
    --------
    The first call downloads the files, so it needs a network.

    >>> import gassird as gs
    >>> italy = gs.datasets.load_jhu("Italy")  # doctest: +SKIP

    A folder of files needs none. This one holds three made-up days in the same layout.

    >>> import pathlib, tempfile
    >>> text = '''Province/State,Country/Region,Lat,Long,3/1/20,3/2/20,3/3/20
    ... ,Utopia,0,0,3,5,9'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "time_series_covid19_confirmed_global.csv")
    ...     size = file.write_text(text)
    ...     data = gs.datasets.load_jhu("Utopia", folder)
    >>> data.counts["confirmed"].tolist()
    [2.0, 4.0]
    """
    if not isinstance(country, str):
        raise ValueError(f"country must be a name such as 'Italy', not {country!r}.")
    files = _files(path)
    series = {c: _parsed(_series, files[name]) for c, name in _SERIES.items() if name in files}
    provinces = series["confirmed"].provinces
    try:
        country = names.find(country, provinces, "Johns Hopkins country", "country=")
    except DataError as error:
        if path is not None:
            raise
        cache = files[_LOOKUP].parent
        raise DataError(f"{error} To download the files anew, delete {cache}.") from None
    totals = {c: s.totals[country] for c, s in series.items() if country in s.provinces}
    notes = [_CREDIT]
    notes += [
        f"{c}: the folder has no such series for {country}." for c in COUNTS if c not in totals
    ]
    if (rows := len(provinces[country])) > 1 and "" in provinces[country]:
        notes.append(
            f"The totals include {rows - 1} overseas territories, and the population is that of "
            "the country's own row."
        )
    elif rows > 1:
        notes.append(f"The totals are sums of {rows} provinces.")
    people = _parsed(_populations, files[_LOOKUP]) if _LOOKUP in files else {}
    population = people.get(country)
    if population is None:
        cause = f"{_LOOKUP} has none" if people else f"the folder lacks {_LOOKUP}"
        notes.append(f"No population: {cause}. The models take everyone as susceptible.")
    return Outbreak(pd.DataFrame(totals), population=population, name=country)._noted(notes)


def countries(path: _Folder = None) -> list[str]:
    """List the countries that `load_jhu` finds in a folder."""
    return sorted(_parsed(_series, _files(path)[_SERIES["confirmed"]]).provinces)


def _files(path: _Folder) -> dict[str, Path]:
    if path is None:
        return _cached()
    folder = Path(path).expanduser()
    if not folder.is_dir():
        raise DataError(
            f"{folder} is not a folder. path= takes the folder that holds {_SERIES['confirmed']}."
        )
    data = folder / "csse_covid_19_data"
    places = [folder, folder / _SERIES_FOLDER, data, data / _SERIES_FOLDER]
    if folder.resolve().name == _SERIES_FOLDER:
        places.append(folder.resolve().parent)
    files = {
        name: place / name
        for place in reversed(places)
        for name in (*_SERIES.values(), _LOOKUP)
        if (place / name).is_file()
    }
    if _SERIES["confirmed"] not in files:
        raise DataError(
            f"{folder} has no {_SERIES['confirmed']}. Give the folder with the Johns Hopkins "
            "files as path=, or leave it out to download them."
        )
    return files


def _cached() -> dict[str, Path]:
    folder = download.cache_folder() / "jhu"
    for name in (*_SERIES.values(), _LOOKUP):
        parse = _populations if name == _LOOKUP else _series
        url = _URL + (name if name == _LOOKUP else f"{_SERIES_FOLDER}/{name}")
        try:
            download.cached(url, folder / name, partial(_parsed, parse))
        except DataError as error:
            raise DataError(
                f"{error} Try again online, or put {', '.join(_SERIES.values())} and {_LOOKUP} "
                "from github.com/CSSEGISandData/COVID-19 in a folder, and give that as path=."
            ) from error.__cause__
    return {name: folder / name for name in (*_SERIES.values(), _LOOKUP)}


def _parsed(parse: Callable[[Path], Any], file: Path) -> Any:
    stat = file.stat()
    return _memo(parse, file.resolve(), stat.st_size, stat.st_mtime_ns)


@lru_cache(maxsize=16)
def _memo(parse: Callable[[Path], Any], file: Path, size: int, changed: int) -> Any:
    return parse(file)


def _read(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, keep_default_na=False, na_values=[""], low_memory=False)


def _damaged(file: Path, error: Exception) -> DataError:
    return DataError(
        f"{file} is damaged or not a Johns Hopkins file ({str(error).strip()[:120]}). Download it "
        "again, or read a file of another layout with read_outbreak."
    )


def _series(file: Path) -> _Series:
    try:
        table = _read(file)
        country = table.pop("Country/Region")
        province = table.pop("Province/State").astype(object).fillna("")
        table = table.drop(columns=["Lat", "Long"], errors="ignore")
        dates = pd.to_datetime(table.columns, format="%m/%d/%y")
        values = table.to_numpy(dtype=float)
        if not values.size or np.isnan(values[-1, -1]):
            raise ValueError("it is cut short")
    except (KeyError, ValueError) as error:
        raise _damaged(file, error) from None
    rows = country.groupby(country).indices
    totals = pd.DataFrame({name: values[at].sum(axis=0) for name, at in rows.items()}, index=dates)
    return _Series(totals, {name: province.iloc[at].tolist() for name, at in rows.items()})


def _populations(file: Path) -> dict[str, float]:
    try:
        table = _read(file)
        people = pd.to_numeric(table["Population"])
        national = table["Admin2"].isna() & table["Province_State"].isna() & (people > 0)
        if not national.any():
            raise ValueError("it has no populations")
        return dict(zip(table["Country_Region"][national], people[national], strict=True))
    except (KeyError, ValueError) as error:
        raise _damaged(file, error) from None
