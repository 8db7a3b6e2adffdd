"""The model in plain NumPy and SciPy, sharing no code with the package."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

import gassird as gs

PAPER_COUNTRIES = ["Brazil", "Germany", "India", "Italy", "Korea, South", "US"]


def base_log_density(y, mu, dispersion):
    if dispersion == 0:
        return y * np.log(mu) - mu - gammaln(y + 1)
    r = 1 / dispersion
    ways = gammaln(y + r) - gammaln(r) - gammaln(y + 1)
    return ways + r * np.log(r / (r + mu)) + y * np.log(mu / (r + mu))


def log_density(y, mu, dispersion=0.0, inflation=0.0):
    base = base_log_density(y, mu, dispersion) + np.log1p(-inflation)
    return np.log(inflation + np.exp(base)) if y == 0 and inflation else base


def score(y, mu, scaling, dispersion=0.0, inflation=0.0):
    if scaling == "log-ratio":
        return np.log((y + 1) / (mu + 1))
    v = 1 + dispersion * mu
    gradient, information = (y - mu) / v, mu / v
    if inflation:
        natural = (1 - inflation) * np.exp(base_log_density(0, mu, dispersion))
        w = natural / (inflation + natural)
        gradient = -w * mu / v if y == 0 else gradient
        information = (1 - inflation) * mu / v - inflation * w * (mu / v) ** 2
    return gradient / information ** {"fisher": 1, "sqrt-fisher": 0.5, "unit": 0}[scaling]


def recursion(y, params, *, scaling="fisher", offset=0.0, inside=0.0, init=None, rng=None):
    """Return the counts, means and log-likelihood terms. With `rng`, the counts are drawn."""
    y = np.array(y, dtype=float)
    n = len(y)
    offset, inside = np.broadcast_to(offset, n), np.broadcast_to(inside, n)
    ar = {int(k[4:]): v for k, v in params.items() if k.startswith("ar.L")}
    gains = {int(k[7:]): v for k, v in params.items() if k.startswith("score.L")}
    noise = {key: params.get(key, 0.0) for key in ("dispersion", "inflation")}
    init = params.get("init", init)
    before = (params["const"] + inside.mean()) / (1 - sum(ar.values())) if init is None else init
    f, s, mu, terms = np.zeros((4, n))
    for t in range(n):
        f[t] = params["const"] + inside[t]
        f[t] += sum(v * (f[t - lag] if t >= lag else before) for lag, v in ar.items())
        f[t] += sum(v * s[t - lag] for lag, v in gains.items() if t >= lag)
        if t == 0 and init is not None:
            f[t] = init
        mu[t] = np.exp(f[t] + offset[t])
        if rng is not None:
            y[t] = draw(rng, mu[t], **noise)
        if not np.isnan(y[t]):
            s[t] = score(y[t], mu[t], scaling, **noise)
            terms[t] = log_density(y[t], mu[t], **noise)
    return y, mu, terms


def draw(rng, mu, dispersion=0.0, inflation=0.0):
    mixed = mu * rng.gamma(1 / dispersion, dispersion) if dispersion else mu
    return 0 if inflation and rng.random() < inflation else rng.poisson(mixed)


def series(n=200, seed=0, scaling="fisher", **changes):
    """Counts from a GAS(1, 1) model with a mean near 12."""
    params = {"const": 0.5, "ar.L1": 0.8, "score.L1": 0.3} | changes
    return recursion(np.zeros(n), params, scaling=scaling, rng=np.random.default_rng(seed))[0]


EPIDEMIC = {
    "beta": (np.log(0.105) * 0.15, 0.85, 0.5, np.log(0.11)),
    "gamma": (np.log(0.09) * 0.2, 0.8, 0.4, np.log(0.09)),
    "nu": (np.log(0.01) * 0.2, 0.8, 0.4, np.log(0.01)),
}
EPIDEMIC_PARAMS = np.concatenate(list(EPIDEMIC.values()))


def epidemic(days=150, seed=0, population=5e6, first=5000):
    """An outbreak drawn from the time-varying SIRD model at EPIDEMIC."""
    rng = np.random.default_rng(seed)
    const, ar, gain, f = np.array(list(EPIDEMIC.values())).T
    totals = [np.array([first, 0.0, 0.0])]
    for _ in range(days):
        confirmed, recovered, deaths = totals[-1]
        active = confirmed - recovered - deaths
        mu = np.exp(f) * active * [1 - confirmed / population, 1, 1]
        counts = rng.poisson(mu)
        f = const + ar * f + gain * (counts - mu) / mu
        totals.append(totals[-1] + counts)
    dates = pd.date_range("2021-01-01", periods=days + 1)
    frame = pd.DataFrame(totals, dates, ["confirmed", "recovered", "deaths"])
    return gs.Outbreak(frame, population=population)


def differences(function, point, step=1e-5):
    """Central differences, with the parameter on the last axis."""
    moves = np.diag(step * np.ones(len(point)))
    slopes = [(function(point + m) - function(point - m)) / (2 * m.sum()) for m in moves]
    return np.stack(slopes, axis=-1)


def paper_data(shared, country):
    data = gs.datasets.load_jhu(country, path=shared / "data" / "jhu-2020-12-13")
    return data.trim(min_confirmed=1000, end="2020-12-12").smooth(7)
