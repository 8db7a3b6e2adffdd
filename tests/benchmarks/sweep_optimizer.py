"""Compare the default fit of TVPSIRD with the best of 50 random starts, in every country.

    python tests/benchmarks/sweep_optimizer.py FOLDER [--every N] [--scipy]

FOLDER holds the Johns Hopkins files of 2020-12-13. Each country with 60 days above 1,000 cases is
prepared as in the paper. With --scipy, L-BFGS-B makes the random climbs, as an independent check.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import optimize

import gassird as gs
from gassird._core.newton import Climber
from gassird.datasets.jhu import countries
from gassird.exceptions import DataError, GassirdWarning

END = "2020-12-12"


def prepared(folder, every=1):
    for country in countries(folder)[::every]:
        data = gs.datasets.load_jhu(country, path=folder).trim(end=END)
        if (data.totals["confirmed"] > 1000).sum() >= 60:
            yield country, data.trim(min_confirmed=1000).smooth(7)


def scipy_climb(equation, start):
    def objective(params):
        value = equation.loglike(equation.thetas(params))
        return (
            (-value, -equation.derivatives(params)["gradient"])
            if value > -1e300
            else (1e300, 0 * params)
        )

    bounds = [(None, None), (-1 + 1e-8, 1 - 1e-8), (None, None), (None, None)]
    end = optimize.minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B")
    return equation.thetas(end.x)


def best_of_random_starts(space, rng, use_scipy, count=50):
    """The highest invertible local maximum that the climbs reach."""
    equation, chart = space.equation, space.chart()
    known = equation.weights > 0
    level = np.log(equation.y[known].sum() / np.exp(equation.offset[known]).sum())
    best = -np.inf
    for ar, score in rng.uniform([0, 0], [1, 1.5], (count, 2)):
        start = np.array([level * (1 - ar), ar, score, level])
        theta = scipy_climb(equation, start) if use_scipy else equation.thetas(start)
        _, height, outcome, _ = Climber(chart).climb(chart.points(theta[None]), 300)[0]
        best = max(best, height) if outcome == "converged" else best
    return best


def sweep(folder, every=1, use_scipy=False):
    """Return a row for each equation that was fitted, and each refusal's message."""
    rows, refused, rng = [], {}, np.random.default_rng(0)
    for country, data in prepared(folder, every):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GassirdWarning)
                fit = gs.TVPSIRD(data).fit()
        except DataError as error:
            refused[country] = str(error)
            continue
        for space, theta in zip(fit.model._spaces({}), fit._thetas, strict=True):
            name, best = space.equation.name, best_of_random_starts(space, rng, use_scipy)
            converged = not any(f"of {name} " in text for text in fit.mle_retvals["failures"])
            rows.append((country, name, space.equation.loglike(theta), best, converged))
    table = pd.DataFrame(rows, columns=["country", "rate", "default", "random", "converged"])
    return table.assign(gap=table["random"] - table["default"]), refused


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--scipy", action="store_true")
    args = parser.parse_args()
    table, refused = sweep(args.folder, args.every, args.scipy)
    for country, message in refused.items():
        print(f"Refused {country}: {message}")
    print(table[(table["gap"] > 0.01) | ~table["converged"]].round(2).to_string())
    print(
        f"{table['country'].nunique()} countries fitted and {len(refused)} refused. Of "
        f"{len(table)} equations, {(table['gap'] <= 0.01).mean():.1%} are within 0.01 of the best "
        f"random start, {(table['gap'] < -0.01).sum()} are above it, and "
        f"{(~table['converged']).sum()} warn that they have not converged."
    )
