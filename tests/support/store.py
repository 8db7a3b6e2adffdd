"""Add files of the current format to tests/stored: `python tests/support/store.py`.

Run it once for a new format version or a new kind of object. It never rewrites a file.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import zoo

import gassird as gs
from gassird._storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "stored"


def objects():
    fits = {name: zoo.example(name).make(zoo.example(name).early).fit() for name in zoo.NAMES}
    light = pickle.loads(pickle.dumps(fits["tvpsird"]))
    light.remove_data()
    data, y = fits["sird"].model.outbreak, gs.datasets.simulated_counts()["y"][:40]
    return fits | {
        "without_data": light,
        "outbreak": gs.datasets.simulated_outbreak().trim(start="2020-10-01").smooth(7),
        "posterior": gs.bayes.sample(gs.GAS(y), 20, chains=2),
        "forecast": fits["tvpsird"].get_forecast(3, repetitions=10),
        "prediction": fits["sird"].get_prediction(-2, fits["sird"].nobs, repetitions=10),
        "backtest": gs.backtest({"GAS": gs.GAS}, y, horizons=2, start=35, repetitions=20),
        "many": gs.fit_many(gs.SIRD, {"here": data}, steps=2, repetitions=20),
    }


def numbers(name, stored):
    """What the object must still give, none of it random."""
    if name in zoo.NAMES:
        plug_in = stored.get_forecast(3, repetitions=2, **zoo.example(name).future).plug_in
        tables = stored.params, stored.bse, stored.llf, stored.rates.iloc[-1], plug_in
    else:
        tables = {
            "without_data": lambda: (stored.params, stored.bse, stored.aic),
            "outbreak": lambda: (stored.counts.sum(), stored.positivity.sum(), len(stored.notes)),
            "posterior": lambda: (stored.params, stored.rhat, stored.rates.iloc[-1]),
            "forecast": lambda: (stored.predicted_mean, stored.rates),
            "prediction": lambda: (stored.conf_int(),),
            "backtest": lambda: (stored.rmsfe(), stored.wis()),
            "many": lambda: (stored.params.select_dtypes("number"),),
        }[name]()
    return np.concatenate([np.ravel(table) for table in tables]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, stored in objects().items():
        path = FOLDER / f"{name}.v{FORMAT_VERSION}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(stored, 5))
            path.with_suffix(".json").write_text(json.dumps(numbers(name, stored)) + "\n")
