"""The paper's samples, and the test positivity that its Figure 3 needs."""

import os
from pathlib import Path

import pandas as pd

from gassird.data.outbreak import Outbreak
from gassird.datasets import download
from gassird.exceptions import DataError

COUNTRIES = ("Brazil", "Germany", "India", "Italy", "Korea, South", "US")
# Figure 3's countries, and their names at Our World in Data.
TESTED = {"Italy": "Italy", "Korea, South": "South Korea", "US": "United States"}
LAST_DAY = pd.Timestamp("2020-12-12")

_TESTING_URL = (
    "https://raw.githubusercontent.com/owid/covid-19-data/master/public/data/testing/"
    "covid-testing-all-observations.csv"
)
# The columns of the testing file, and their names in the complete file.
_RENAMED = {"Entity": "location", "Date": "date", "Short-term positive rate": "positive_rate"}
_WAY_OUT = "Give Our World in Data's file, with the columns location, date and positive_rate."


def paper_sample(published: Outbreak) -> Outbreak:
    """Cut the totals as the paper does, and only then smooth them."""
    if (last := published.totals.index[-1]) < LAST_DAY:
        raise DataError(
            f"The data of {published.name} end on {last:%Y-%m-%d}, but the paper's run to "
            f"{LAST_DAY:%Y-%m-%d}. Give a later copy of the Johns Hopkins files."
        )
    return published.trim(min_confirmed=1000, end=LAST_DAY).smooth(7)


def read_positivity(path: str | os.PathLike[str]) -> dict[str, pd.Series]:
    """Read each of Figure 3's countries from a file, or from the first in a folder that has any."""
    path = Path(path).expanduser()
    if not path.is_dir():
        return _read(path)
    fault = "It has no CSV file."
    for file in sorted(path.glob("*.csv")):
        try:
            return _read(file)
        except DataError as error:
            fault = str(error).removesuffix(f" {_WAY_OUT}")
    raise DataError(f"The folder {path} holds no testing data. {fault} {_WAY_OUT}")


def _read(file: Path) -> dict[str, pd.Series]:
    wanted = {*_RENAMED, *_RENAMED.values()}
    try:
        table = pd.read_csv(file, usecols=lambda name: name in wanted).rename(columns=_RENAMED)
        if absent := [name for name in _RENAMED.values() if name not in table]:
            raise ValueError(f"it has no column {absent[0]}")
        table = table.dropna()
        table.index = pd.to_datetime(table["date"], format="ISO8601")
        rates = pd.to_numeric(table["positive_rate"])
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {file} ({str(error).strip()[:120]}). {_WAY_OUT}") from None
    # A country may have several series, such as "Italy - people tested": take the longest.
    entities = table["location"].astype(str)
    longest = {name.split(" - ")[0]: name for name in entities.value_counts().index[::-1]}
    found = {c: rates[entities == longest[name]] for c, name in TESTED.items() if name in longest}
    if not found:
        raise DataError(f"{file} has no positivity for {', '.join(TESTED.values())}. {_WAY_OUT}")
    return found


def download_positivity() -> dict[str, pd.Series]:
    """Read Our World in Data's testing file from the cache, and fetch it first if need be."""
    file = download.cache_folder() / "owid" / _TESTING_URL.rpartition("/")[2]
    return download.cached(_TESTING_URL, file, _read)
