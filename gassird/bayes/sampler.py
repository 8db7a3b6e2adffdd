"""Run the chains: a compiled Metropolis block for each equation, in threads."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np

from gassird._checks import check_jobs, one_of, streams, warn, whole
from gassird._core import metropolis
from gassird._progress import progress_bar
from gassird._types import Array, Seed
from gassird.bayes import convergence, exact
from gassird.bayes import priors as prior_rules
from gassird.bayes.posterior import Posterior
from gassird.estimation import covariance, feasibility, search
from gassird.estimation.equation import Equation
from gassird.exceptions import DataWarning
from gassird.models.base import ScoreDrivenModel

_MAX_CELLS = 100_000_000  # chains times draws times parameters
_MAX_ITERATIONS = 100_000_000

# Fills an equation's draws for one chain or two, given their streams and signals. It returns
# their acceptance rates.
_Block = Callable[[Array, list[np.random.Generator], Array], list[float]]


def sample(
    model: ScoreDrivenModel,
    draws: int = 20_000,
    *,
    chains: int = 4,
    warmup: int = 5_000,
    thin: int = 1,
    priors: Mapping[str, Any] | None = None,
    flat_in: str = "level",
    rng: Seed = 0,
    n_jobs: int = -1,
    progress: bool = True,
) -> Posterior:
    """Draw samples from the posterior distribution of a model's parameters.

    The method is adaptive random-walk Metropolis, run for each of the model's equations. Proposals
    follow Student's t with 15 degrees of freedom. Their scale matrix starts as the inverse Hessian
    at the mode, and then follows the chain's own covariance. The fixed rates of `SIRD` need no
    chain, and are drawn exactly.

    Parameters
    ----------
    model : GAS, SIRD, TVPSIRD or RobustSIRD
        The model, not its results. Inside ``model.fix_params``, those parameters stay fixed.
    draws : int, default 20_000
        The number of draws that each chain keeps. Its product with the numbers of chains and of
        parameters may be 100 million at most.
    chains : int, default 4
        The number of chains, which start dispersed around the mode.
    warmup : int, default 5_000
        The number of iterations before the first draw. They tune the size of the proposals.
    thin : int, default 1
        The number of iterations for each draw that is kept.
    priors : dict, optional
        A prior for each parameter that you name, as in ``{"ar.L1": scipy.stats.beta(8, 2)}``. The
        distribution may be norm, halfnorm, truncnorm, t, cauchy, halfcauchy, laplace, uniform,
        expon, gamma, invgamma, lognorm or beta. Most other parameters get a flat prior over the
        values at which the recursion is stationary, and the posterior's summary lists the rest.
    flat_in : {"level", "const"}, default "level"
        Whether the default prior is flat in the long-run level, const / (1 - ar), or in ``const``
        itself. The second is the paper's prior. It pulls the AR terms towards 0 in short series.
    rng : int or numpy Generator, default 0
        The seed of the chains. The same seed gives the same draws, whatever `n_jobs` is.
    n_jobs : int, default -1
        The number of threads; -1 is one for each core.
    progress : bool, default True
        Whether a run of over two seconds shows a progress bar.

    Returns
    -------
    Posterior
        The draws, with their summary, diagnostics, rates and forecasts.

    References
    ----------
    Çakmaklı, C. and Şimşek, Y. "Bridging the Covid-19 Data and the Epidemiological Model using
    Time-Varying Parameter SIRD Model".

    Examples
    --------
    >>> import gassird as gs
    >>> model = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin")
    >>> posterior = gs.bayes.sample(model, draws=5_000)
    >>> posterior.draws.shape
    (20000, 4)
    """
    if not isinstance(model, ScoreDrivenModel):
        raise ValueError(
            f"sample takes a GAS, SIRD, TVPSIRD or RobustSIRD model, not {type(model).__name__}. "
            "If you have the results of such a model, pass results.model."
        )
    draws, chains = whole(draws, "draws", 10), whole(chains, "chains", 1, 1000)
    warmup, thin = whole(warmup, "warmup", 0), whole(thin, "thin")
    whole(chains * draws * model.k_params, "chains * draws * parameters", high=_MAX_CELLS)
    whole(warmup + draws * thin, "warmup + draws * thin", high=_MAX_ITERATIONS)
    threads = _threads(n_jobs)
    fixed = dict(model._fixed)
    free = [name for name in model.param_names if name not in fixed]
    if not free:
        raise ValueError("Every parameter is fixed, so there is nothing to sample.")
    checked = prior_rules.check(priors, free)
    long_run = one_of(flat_in, "flat_in", ("level", "const")) == "level"
    blocks = [
        _block(equation, fixed, checked, model._objective.stationary, long_run, warmup, thin)
        for equation in model._equations
    ]
    values = np.empty((chains, draws, model.k_params))
    iterations = (warmup + draws * thin) * progress
    acceptance, checks = _run(blocks, model._objective.parts, values, rng, threads, iterations)
    for name, value in fixed.items():
        values[..., model.param_names.index(name)] = value
    posterior = Posterior._from_state(
        {
            "model": model,
            "values": values,
            "acceptance": acceptance,
            "checks": checks,
            "fixed": list(fixed),
            "warmup": warmup,
            "thin": thin,
            "priors": prior_rules.describe(
                model._equations, checked, free, model._objective.stationary, long_run
            ),
        }
    )
    for caution in model._cautions():
        warn(caution, DataWarning)
    for message, category in posterior._doubts:
        if category is not None:
            warn(message, category)
    return posterior


def _run(
    blocks: list[_Block],
    parts: list[slice],
    values: Array,
    rng: Seed,
    threads: int,
    iterations: int,
) -> tuple[Array, Array]:
    """Fill `values`, and return the acceptance rates and each parameter's diagnostics.

    `iterations` is the length of a chain for the progress bar, or 0 for no bar.
    """
    chains = len(values)
    sources = streams(rng, len(blocks) * chains)
    # Two chains fill the vector lanes better than one, unless that leaves threads idle.
    size = 2 if len(sources) >= 2 * threads else 1
    signals = np.zeros((len(blocks), chains, 16), np.int64)[..., :2]  # a cache line for each
    running: list[list[Future]] = [[] for _ in blocks]
    checks: list[Future] = []

    def measure(j: int, column: int) -> tuple[float, float] | None:
        wait(running[j])
        stopped = signals[j, 0, 1] or any(task.exception() for task in running[j])
        return None if stopped else convergence.measure(values[..., column])

    def start(j: int, i: int) -> Future:
        own = sources[j * chains : (j + 1) * chains][i : i + size]
        return pool.submit(blocks[j], values[i : i + size, :, parts[j]], own, signals[j, i])

    # arviz-stats swaps the warning filters, which in threads can leave them all on "ignore".
    with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
        try:
            # Diagnostics hold the GIL in part, so they run beside the next equation's chains.
            # With threads to spare, all chains start at once.
            order = [(j, i) for j in range(len(blocks)) for i in range(0, chains, size)]
            for j, part in enumerate(parts):
                ahead = (j + 1) * -(-chains // size) + threads - 1
                for later, i in order[sum(map(len, running)) : ahead]:
                    running[later].append(start(later, i))
                checks += [pool.submit(measure, j, at) for at in range(part.start, part.stop)]
            _watch(checks, signals[..., 0], len(sources) * iterations)
            acceptance = [np.concatenate([task.result() for task in tasks]) for tasks in running]
            return np.transpose(acceptance), np.array([check.result() for check in checks])
        finally:
            signals[..., 1] = 1


def _threads(n_jobs: Any) -> int:
    """Count the threads as joblib counts its workers: -1 is one for each core."""
    if (count := check_jobs(n_jobs) or 1) > 0:
        return count
    from joblib import cpu_count

    return max(cpu_count() + 1 + count, 1)


def _watch(running: list[Future], done: Array, total: int) -> None:
    """Wait in short spells, so that Ctrl-C gets through."""
    bar, spells = None, 0
    try:
        while wait(running, timeout=0.1).not_done:
            spells += 1
            if total and spells == 20:
                bar = progress_bar(
                    total=total,
                    initial=int(done.sum()),
                    desc="Sampling",
                    unit_scale=True,
                    leave=False,
                )
            if bar is not None:
                bar.update(min(int(done.sum()), total) - bar.n)
    finally:
        if bar is not None:
            bar.close()


def _block(
    equation: Equation,
    fixed: Mapping[str, float],
    priors: Mapping[str, prior_rules.Prior],
    stationary: bool,
    long_run: bool,
    warmup: int,
    thin: int,
) -> _Block:
    """Prepare what all chains of one equation share."""
    if set(equation.param_names) <= set(fixed):
        return lambda out, rngs, signals: [np.nan] * len(out)
    if equation.as_rate:
        space = feasibility.coordinates(equation, fixed, stationary=stationary)
        prior = priors[equation.name].distribution if equation.name in priors else None
        events = equation.y[equation.weights > 0].sum()
        return partial(_exact_block, events, search.exposure(space), prior)

    guided, rows = prior_rules.with_priors(equation, priors)
    space = feasibility.coordinates(guided, fixed, stationary=stationary)
    for public, slot in zip(equation.param_names, equation.slots, strict=True):
        if public in fixed:
            rows[slot] = 0
        elif slot == equation.level.init and public not in priors and "init" not in equation.bounds:
            space.lower[slot], space.upper[slot] = equation.response.link.prior_limits
    levels = np.empty((0, 3))
    if long_run:
        levels = prior_rules.in_the_long_run(equation, {*fixed, *priors}, rows)
    chart = space.chart()
    mode = space.inner(search.maximize(space).theta)
    found = chart.derivatives(mode)
    # Against a bound, the slope and the range say how far the posterior reaches.
    ranges = np.minimum(np.subtract(chart.high, chart.low), 1e100)
    loose = [
        1.0
        * (slot not in (*equation.layout.coefficients, equation.level.const, equation.level.init))
        for slot in space.free
    ]
    extra = np.diag(found["gradient"] ** 2 + 12 / ranges**2 + loose)
    root = covariance.inverse_root(extra - found["hessian"], found["metric"])[0]
    start = chart.points(mode[None])[0]

    def run(out: Array, rngs: list[np.random.Generator], signals: Array) -> list[float]:
        thetas = np.empty((*out.shape[:2], len(mode)))
        first, *rest = (
            metropolis.Chain(chart, rows, levels, start, root @ root.T, rng, own, warmup, thin)
            for rng, own in zip(rngs, thetas, strict=True)
        )
        rates = metropolis.run(first, rest[0] if rest else None, signals)
        if np.isnan(rates[0]):
            raise ValueError(
                f"No starting point for {equation.target} has a positive posterior density. Check "
                "that the priors allow stationary values at which the filter does not overflow."
            )
        if not signals[1]:
            out[:] = equation.params(space.outer(thetas))
        return rates

    return run


def _exact_block(
    events: float, exposure: float, prior: Any, out: Array, rngs: list[Any], signals: Array
) -> list[float]:
    for own, rng in zip(out, rngs, strict=True):
        own[:, 0] = exact.rate_draws(events, exposure, prior, len(own), rng)
    return [1.0] * len(out)
