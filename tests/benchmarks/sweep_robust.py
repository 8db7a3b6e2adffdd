"""Cut real epidemics at many dates, and check that each RobustSIRD forecast is finite and sane.

The series are every Johns Hopkins country with 60 days above 1000 cases, in both folders, and each
country of SARS 2003 with 30 cases. Cuts start once a series holds three whole weeks.

    python tests/benchmarks/sweep_robust.py SHARED/data [--every DAYS]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gassird as gs
from gassird.datasets.jhu import countries
from gassird.exceptions import DataWarning, ForecastWarning

STEPS = 4


def outbreaks(folder, stride):
    """Yield each series with the first date at which it is cut."""
    for path in sorted(folder.glob("jhu-*")):
        for country in countries(path)[::stride]:
            data = gs.datasets.load_jhu(country, path=path)
            above = data.totals.index[data.totals["confirmed"] > 1000]
            if len(above) >= 60:
                yield f"{path.name} {country}", data, max(above[0], data.totals.index[21])
    sars = pd.read_csv(folder / "published" / "sars_2003_complete_dataset_clean.csv")
    sars.columns = ["date", "country", "confirmed", "deaths", "recovered"]
    for country, rows in sars.groupby("country"):
        frame = rows.groupby(pd.to_datetime(rows["date"]))[["confirmed", "deaths"]].max()
        data = gs.Outbreak(frame) if frame["confirmed"].max() >= 30 else None
        if data is not None and len(data) > 28:
            yield f"SARS {country}", data, data.totals.index[28]


def faults(data, repetitions=1000):
    """Return what is wrong with the fit and the forecast of one outbreak."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ForecastWarning)
        results = gs.RobustSIRD(data).fit()
        forecast = results.get_forecast(STEPS, repetitions=repetitions)
        paths = forecast.paths  # drawn on first use, with their warnings
    found = []
    if not np.isfinite(results.rates.drop(columns="doubling_time")).all(axis=None):
        found.append("rates are not finite")
    if not (np.isfinite(paths) & (paths >= 0)).all(axis=None):
        found.append("paths are not counts")
    for target, median in forecast.median.items():
        totals = data.totals[target].ffill().fillna(0).to_numpy()
        weeks = -np.diff(totals[::-7])[:8]
        high, low = max(weeks.max(), 0), weeks[:4].min()
        if not low / 10 - 3 <= median.iloc[0] <= 4 * high + 20:
            found.append(f"{target}: median {median.iloc[0]:.0f} after weeks of {weeks[::-1]}")
        if median.max() > 100 * high + 100:
            found.append(f"{target}: median {median.max():.0f} after weeks of {weeks[::-1]}")
        if forecast.predicted_mean[target].max() > (data.population or np.inf):
            found.append(f"{target}: the mean exceeds the population")
    return found


def sweep(folder, every, stride=1):
    """Yield each cut's name and faults. The cuts of different series fall on different dates."""
    for turn, (name, data, first) in enumerate(outbreaks(folder, stride)):
        dates = data.totals.index[data.totals.index >= first]
        for date in dates[turn * 37 % every :: every]:
            try:
                found = faults(data.trim(end=date))
            except (ValueError, Warning) as error:
                found = [repr(error)]
            yield f"{name} {date:%Y-%m-%d}", found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=11, help="days between cuts")
    args = parser.parse_args()
    cuts = failed = 0
    for name, found in sweep(args.data, args.every):
        cuts, failed = cuts + 1, failed + bool(found)
        for fault in found:
            print(name, fault, flush=True)
    print(f"{failed} of {cuts} cuts have a fault")
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
