"""Compare TVPSIRD's daily R on raw counts with the truth, and with the Robert Koch Institute's.

    python tests/benchmarks/compare_r.py DATA

DATA holds jhu-2023-03-09 and published/rki_Nowcast_R_aktuell.csv.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import gassird as gs
from gassird.datasets.simulated import _true_rates

RAW = {"family": "negbin", "scaling": "log-ratio", "seasonal": 7}


def compare(ours, theirs):
    """The mean absolute error, the delay in days that makes it least, and the error then."""
    errors = pd.Series({lag: (ours.shift(-lag) - theirs).abs().mean() for lag in range(-5, 21)})
    return {"error": errors[0], "lag": errors.idxmin(), "error at that lag": errors.min()}


def with_truth(spread=True, rng=0):
    data, truth = gs.datasets.simulated_outbreak(raw=True, rng=rng), _true_rates()
    fit = gs.TVPSIRD(data.spread_backlogs() if spread else data, recovery_rate=0.1, **RAW).fit()
    # From day 60 on, the true recovery rate is near the 0.1 that the model is given.
    return compare(fit.rates["R0"], (truth["beta"] / (truth["gamma"] + truth["nu"]))[60:])


def with_rki(folder, end, spread=True):
    data = gs.datasets.load_jhu("Germany", path=folder / "jhu-2023-03-09")
    data = data.trim(min_confirmed=1000, end=end)
    rki = pd.read_csv(folder / "published/rki_Nowcast_R_aktuell.csv", index_col=0, parse_dates=True)
    # The institute takes a generation time of 4 days.
    fit = gs.TVPSIRD(data.spread_backlogs() if spread else data, recovery_rate=1 / 4, **RAW).fit()
    return compare(fit.rates["Rt"], rki["PS_7_Tage_R_Wert"]["2020-04-01":])


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.exceptions.GassirdWarning)
    rows = {}
    for spread, how in ((True, "spread"), (False, "as published")):
        rows["simulated", how] = with_truth(spread)
        for end in ("2020-12-12", "2021-12-31", "2023-03-09"):
            rows[f"Germany to {end}", how] = with_rki(Path(sys.argv[1]), end, spread)
    print(pd.DataFrame(rows).T.sort_index().round(3).to_string())
