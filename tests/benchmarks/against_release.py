"""Time the same jobs with this checkout and with another version, in turns, as ratios of CPU time.

    git worktree add ../old 180de3d && (cd ../old && python setup.py build_ext --inplace)
    python tests/benchmarks/against_release.py ../old [NAME ...]

It uses only the interface of version 0.1.0. Below 1, this checkout is faster.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]


def jobs(data):
    """Return each job by name, with how often to repeat it in a turn."""
    import gassird as gs

    def fit(y, **options):
        return gs.GAS(y, **options).fit().bse

    def forecast(results, steps):
        return results.get_forecast(steps).conf_int()

    def sample(model):
        return gs.bayes.sample(model, 5000, chains=2, n_jobs=1, progress=False)

    def replay(releases):
        for daily, population in releases():
            outbreak = gs.Outbreak(daily, population=population, cumulative=False)
            gs.RobustSIRD(outbreak, week_ending="SAT").fit().get_forecast(4).quantiles()

    found = {}
    for n, repeat in ((300, 20), (10_000, 2)):
        for family, stem in (("poisson", "pois"), ("negbin", "negbin")):
            y = pd.read_csv(data / f"counts/sim_{stem}_{n}.csv")["y"].to_numpy(float)
            found[f"fit, {family}, {n:,}"] = partial(fit, y, family=family), repeat
    short, x = y[:300], np.random.default_rng(0).normal(size=(300, 3))
    italy = gs.datasets.load_jhu("Italy", path=data / "jhu-2020-12-13").trim(min_confirmed=1000)
    paper = gs.TVPSIRD(italy.trim(end="2020-12-12").smooth(7))
    raw = gs.TVPSIRD(italy, family="negbin", scaling="log-ratio", seasonal=7, recovery_rate=1 / 7)
    return found | {
        "fit, regressors and a season": (partial(fit, short, exog=x, seasonal=12), 3),
        "fit, zinb of order (2, 2)": (partial(fit, short, family="zinb", order=(2, 2)), 1),
        "fit, the paper's model": (paper.fit, 3),
        "fit, TVPSIRD on raw counts": (raw.fit, 5),
        "filter": (partial(gs.GAS(np.tile(y, 10)).loglike, [0.5, 0.8, 0.1]), 10),
        "sample, the paper's model": (partial(sample, paper), 1),
        "sample, negbin": (partial(sample, gs.GAS(short, family="negbin")), 1),
        "sample, TVPSIRD on raw counts": (partial(sample, raw), 1),
        "sample, zip": (partial(sample, gs.GAS(short, family="zip")), 1),
        "forecast, GAS": (partial(forecast, gs.GAS(short).fit(), 14), 5),
        "forecast, TVPSIRD": (partial(forecast, paper.fit(), 14), 2),
        "RobustSIRD, fit and forecast": (lambda: forecast(gs.RobustSIRD(italy).fit(), 4), 3),
        "the hub replay, one date": (partial(replay, hub_releases(data / "hub")), 1),
    }


def hub_releases(folder):
    """Return a function that gives each country's data, as published on a later date each time."""
    revisions = pd.read_csv(folder / "revisions.csv.gz", parse_dates=["date", "as_of"])
    population = pd.read_csv(folder / "populations.csv", index_col="location")["population"]
    found = []
    for monday in pd.date_range("2021-03-08", periods=9, freq="12W-MON"):
        known = revisions[revisions["as_of"] <= monday].sort_values("as_of")
        table = known.groupby(["location", "date", "target"])["value"].last().unstack()
        places = table.groupby("location")
        found.append([(own.droplevel(0).asfreq("D"), int(population[at])) for at, own in places])
    return partial(next, cycle(found))


def serve(data):
    """Print the jobs' names, and then the CPU seconds of each job that is named on the input."""
    warnings.showwarning = lambda *args, **kwargs: None
    found = jobs(data)
    print("|".join(found), flush=True)
    for name in sys.stdin:
        call, repeat = found[name.strip()]
        began = time.process_time()
        for _ in range(repeat):
            call()
        print((time.process_time() - began) / repeat, flush=True)


def start(checkout, shared):
    command = [sys.executable, __file__, "--serve", "--shared", shared, "."]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, bufsize=1, **pipes)


def seconds(worker, name):
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("names", nargs="*", help="run the jobs whose names contain one of these")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared")
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        sys.exit(serve(args.shared / "data"))
    with start(ROOT, args.shared) as ours, start(args.other.resolve(), args.shared) as theirs:
        names, _ = (worker.stdout.readline().strip().split("|") for worker in (ours, theirs))
        for name in names:
            if not args.names or any(part in name for part in args.names):
                times = [[seconds(w, name) for w in (ours, theirs)] for _ in range(args.turns)]
                (new, old), ratio = (
                    np.median(times, axis=0),
                    np.median(np.divide(*np.transpose(times))),
                )
                print(
                    f"{name:32}{ratio:6.2f}   {1e3 * new:7.2f} ms against {1e3 * old:.2f}",
                    flush=True,
                )
