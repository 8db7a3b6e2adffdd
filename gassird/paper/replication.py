"""Compute the paper's tables and figures, and write them to a folder."""

import os
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from gassird._checks import check_jobs, one_of, whole
from gassird._progress import progress_bar
from gassird._storage import replacing
from gassird._text import spreadsheet_text
from gassird.data.outbreak import Outbreak
from gassird.datasets import load_jhu
from gassird.exceptions import DataError
from gassird.models.sird.varying import TVPSIRD
from gassird.paper import analysis, figures, sources, tables
from gassird.paper.analysis import Country
from gassird.plots import canvas

_Path = str | os.PathLike[str]


def replicate(
    data: _Path | None = None,
    testing: _Path | None = None,
    out: _Path = "replication",
    *,
    countries: Sequence[str] = sources.COUNTRIES,
    underreporting: float = 2.0,
    draws: int = 20_000,
    n_jobs: int = -1,
    progress: bool = True,
) -> str:
    """Write the paper's Tables 1 to 4 beside the printed values, and its Figures 1 to 4.

    Parameters
    ----------
    data : path, optional
        A folder of Johns Hopkins files, as for `load_jhu`. By default they are downloaded.
    testing : path, optional
        Our World in Data's test positivity, for Figure 3: a CSV file or its folder. It is
        downloaded if `data` is, and otherwise that figure is skipped.
    out : path, default "replication"
        The folder for table1.csv to table4.csv, figure1.png to figure4.png, warnings.csv and
        report.txt. It is made if need be.
    countries : list of str, optional
        Some of the paper's six, by their names at Johns Hopkins.
    underreporting : float, default 2
        Figure 3's k, which the paper does not give.
    draws : int, default 20_000
        The draws of each of the four chains.
    n_jobs : int, default -1
        The number of cores to use; -1 is all. The results do not depend on it.
    progress : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    str
        The text of report.txt.
    """
    chosen = [countries] if isinstance(countries, str) else countries
    if not (names := [one_of(name, "countries", sources.COUNTRIES) for name in chosen]):
        raise ValueError("countries is empty. Leave it out for all six.")
    draws = whole(draws, "draws", 4)
    check_jobs(n_jobs)
    positivity = None if testing is None else sources.read_positivity(testing)
    published = {name: load_jhu(name, data) for name in names}
    samples = {name: sources.paper_sample(outbreak) for name, outbreak in published.items()}
    folder = _writable(out)
    opening = _about_the_data(published, downloaded=data is None)
    skipped = "it needs test positivity."
    if data is None and testing is None:
        try:
            positivity = sources.download_positivity()
        except DataError as error:
            skipped = f"it needs test positivity. {error}"
    if positivity is not None:
        skipped = f"it needs the test positivity of any of {'; '.join(sources.TESTED)}."
        for name in positivity.keys() & samples.keys():
            samples[name] = samples[name].with_positivity(positivity[name])
            TVPSIRD(samples[name], underreporting=underreporting)  # refuses a bad k at once

    with progress_bar(samples.items(), unit="country", leave=False, disable=not progress) as bar:
        results = {name: analysis.analyse(own, underreporting, draws, n_jobs) for name, own in bar}
    made = [
        (tables.samples(results), tables.samples_text),
        (tables.fixed_rates(results), tables.fixed_rates_text),
        (tables.varying_rates(results), tables.varying_rates_text),
        (tables.forecasts({n: c.real_time for n, c in results.items()}), tables.forecasts_text),
    ]
    files = {f"table{i}.csv": _csv(table) for i, (table, _) in enumerate(made, 1)}
    pictures, closing = _figures(results, underreporting, skipped)
    heard, summary = _warnings(results)
    files |= pictures | {"warnings.csv": _csv(heard)}
    closing += [summary, f"Written: {', '.join(files)} and report.txt."]
    blocks = [
        "\n".join(map(tables.paragraph, opening)),
        *(write(table) for table, write in made),
        "\n".join(map(tables.paragraph, closing)),
    ]
    report = "\n\n\n".join(blocks)
    # Only now, so that a run that fails leaves an earlier one's files together.
    for name, content in (files | {"report.txt": f"{report}\n".encode()}).items():
        with replacing(folder / name) as file:
            file.write_bytes(content)
    return report


def _writable(out: _Path) -> Path:
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {folder} ({error.strerror}). Choose another with --out."
        ) from None
    return folder


def _csv(table: pd.DataFrame) -> bytes:
    return table.map(spreadsheet_text).to_csv(index=False, lineterminator="\n").encode()


def _about_the_data(published: dict[str, Outbreak], downloaded: bool) -> list[str]:
    lines = [
        "A replication of Cakmakli and Simsek, 'Bridging the Covid-19 Data and the Epidemiological "
        "Model using Time-Varying Parameter SIRD Model'.",
        "Data: COVID-19 Data Repository of the CSSE at Johns Hopkins University, CC BY 4.0.",
    ]
    last = max(outbreak.totals.index[-1] for outbreak in published.values())
    if downloaded or last > sources.LAST_DAY + pd.Timedelta(days=1):
        lines.append(
            f"These files {'were downloaded, and ' * downloaded}run to {last:%Y-%m-%d}. Three "
            "countries (Brazil, Germany and the US) were revised after the paper, so their figures "
            "can differ from the printed ones. For the paper's own data, give the files of "
            "2020-12-13 with --data."
        )
    if lacking := [name for name, outbreak in published.items() if outbreak.population is None]:
        lines.append(
            f"There is no population for {'; '.join(lacking)}, so everyone is taken as "
            "susceptible, unlike in the paper. Add UID_ISO_FIPS_LookUp_Table.csv to the folder."
        )
    return lines


def _figures(
    results: dict[str, Country], k: float, skipped: str
) -> tuple[dict[str, bytes], list[str]]:
    """Return the figures as PNG files by name, and what to say of them."""
    try:
        canvas.require()
    except ImportError as error:
        return {}, [f"Figures 1 to 4 are skipped. {error}"]
    makers = {1: figures.active_cases, 2: figures.rates, 4: figures.real_time}
    line = f"Figure 3 is skipped: {skipped} Give Our World in Data's file with --testing."
    if shown := [name for name, country in results.items() if country.unreported is not None]:
        makers[3] = partial(figures.unreported, k=k)
        line = (
            f"Figure 3 uses k = {k:g} and maximum likelihood, for {'; '.join(shown)}. The paper "
            "gives no k. Test positivity: Our World in Data (Hasell et al. 2020), CC BY 4.0."
        )
    files = {
        f"figure{number}.png": canvas.image(make(results), "png", 130)
        for number, make in sorted(makers.items())
    }
    return files, [line]


def _warnings(results: dict[str, Country]) -> tuple[pd.DataFrame, str]:
    rows = [(name, *row) for name, country in results.items() for row in country.warnings]
    table = pd.DataFrame(rows, columns=["country", "step", "category", "message"])
    failed = sum(len(country.real_time.failures) for country in results.values())
    counts = ", ".join(f"{n:,} {name}" for name, n in table["category"].value_counts().items())
    return table, (
        f"Of the fits for Table 4, {failed:,} failed. warnings.csv lists what all fits reported: "
        f"{counts or 'nothing'}."
    )
