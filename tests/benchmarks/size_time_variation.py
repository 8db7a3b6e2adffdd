"""Simulate the size of test_time_variation: `python tests/benchmarks/size_time_variation.py`."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import gassird as gs


def pvalue(seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    fit = gs.GAS(rng.poisson(5, 100)).fit()
    return fit.test_time_variation(nrep=19, rng=rng)["pvalue"].item()


if __name__ == "__main__":
    pvalues = np.array(Parallel(-1)(delayed(pvalue)(seed) for seed in range(1000)))
    for level in (0.05, 0.1):
        print(f"At {level:.0%}, it rejects {(pvalues <= level).mean():.1%} of constant series.")
