import _thread
import threading
import tracemalloc
import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gassird as gs
from gassird.bayes import sample
from gassird.exceptions import ConvergenceWarning, InferenceWarning

Y = oracle.series(200)
DATA = oracle.epidemic()
quiet = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


def assert_matches_quadrature(posterior, axes, log_density):
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, len(axes))
    heights = log_density(*points.T)
    weights = np.exp(heights - heights.max())
    mean = np.average(points, 0, weights)
    sd = np.sqrt(np.average((points - mean) ** 2, 0, weights))
    names = list(axes)
    assert (np.abs(posterior.params[names] - mean) < 4 * sd / np.sqrt(posterior.ess[names])).all()
    assert_allclose(posterior.bse[names], sd, rtol=0.05)


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@pytest.mark.parametrize(("simd", "flat_in"), [(True, "level"), (False, "level"), (True, "const")])
def test_matches_quadrature_under_the_flat_prior(simd, flat_in, monkeypatch):
    monkeypatch.setenv("GASSIRD_NO_SIMD", "" if simd else "1")
    y = oracle.series(150, **{"const": 1.2, "ar.L1": 0.5, "score.L1": 0.5})

    def log_density(level, ar, score):
        f, total = level, np.log(1 - ar) * (flat_in == "const")  # const is level * (1 - ar)
        for count in y:
            total = total + count * f - np.exp(f)
            f = level * (1 - ar) + ar * f + score * (count * np.exp(-f) - 1)
        return total

    posterior = sample(gs.GAS(y), 10_000, flat_in=flat_in)
    axes = {
        "level": midpoints(1.9, 2.9, 60),
        "ar.L1": midpoints(-0.2, 1, 50),
        "score.L1": midpoints(0.1, 0.9, 30),
    }
    points = np.meshgrid(*axes.values(), indexing="ij")
    with np.errstate(all="ignore"):
        heights = log_density(*points)
        weights = np.nan_to_num(np.exp(heights - np.nanmax(heights)))
    for name, values in {
        "const": points[0] * (1 - points[1]),
        "ar.L1": points[1],
        "score.L1": points[2],
    }.items():
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert abs(posterior.params[name] - mean) < 4 * sd / np.sqrt(posterior.ess[name])
        assert_allclose(posterior.bse[name], sd, rtol=0.05)


@quiet
@pytest.mark.parametrize("initialization", ["unconditional", "estimated"])
def test_the_default_prior_leaves_persistence_alone(initialization):
    truth, covered = {"const": 0.1 * np.log(5), "ar.L1": 0.9, "score.L1": 0.2}, {}
    for seed in range(20):
        model = gs.GAS(oracle.series(100, seed, **truth), initialization=initialization)
        for flat_in in ("level", "const"):
            low, high = sample(model, 3000, chains=1, flat_in=flat_in).conf_int().loc["ar.L1"]
            covered[flat_in] = covered.get(flat_in, 0) + (low <= 0.9 <= high)
    assert covered["level"] >= 15 > covered["const"]


PRIORS = [
    stats.norm(0.5, 0.2),
    stats.halfnorm(scale=0.5),
    stats.truncnorm(-1, 2, loc=0.6, scale=0.2),
    stats.t(3, 0.5, 0.1),
    stats.cauchy(0.5, 0.1),
    stats.halfcauchy(0.2, 0.3),
    stats.laplace(loc=0.4, scale=0.2),
    stats.uniform(0.1, 0.6),
    stats.expon(scale=0.3),
    stats.gamma(a=3, scale=0.2),
    stats.invgamma(4, scale=2),
    stats.lognorm(0.5, scale=0.6),
    stats.beta(2, 5, scale=2),
]


@quiet
@pytest.mark.parametrize("prior", [None, *PRIORS], ids=lambda p: p and p.dist.name)
def test_each_kind_of_prior_matches_quadrature(prior):
    y = np.array([0, 3, 1, 7, 2, 0, 4, 1, 0, 5, 2, 9, 1, 1, 3, 0, 2, 6, 0, 2])
    priors = {"const": prior, "dispersion": prior} if prior else {}

    def log_density(const, dispersion):
        size = 1 / dispersion
        total = stats.nbinom.logpmf(y[:, None], size, size / (size + np.exp(const))).sum(axis=0)
        return total + (
            prior.logpdf(const) + prior.logpdf(dispersion) if prior else -dispersion / 10
        )

    posterior = sample(gs.GAS(y, family="negbin", order=(0, 0)), 8000, priors=priors)
    axes = {"const": midpoints(-1, 3, 160), "dispersion": midpoints(0, 8, 320)}
    assert_matches_quadrature(posterior, axes, log_density)


@quiet
def test_simulation_based_calibration_and_its_negative_control():
    priors = {
        "const": stats.norm(1, 0.2),
        "ar.L1": stats.beta(5, 5),
        "score.L1": stats.uniform(0, 0.4),
    }
    wrong = priors | {"ar.L1": stats.beta(12, 5)}
    rng, ranks = np.random.default_rng(0), {"right": [], "wrong": []}
    for _ in range(120):
        truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
        model = gs.GAS(oracle.recursion(np.zeros(30), truth, rng=rng)[0])
        for key, used in (("right", priors), ("wrong", wrong)):
            posterior = sample(model, 49, chains=1, warmup=1000, thin=30, priors=used, rng=rng)
            ranks[key].append(((posterior.draws < pd.Series(truth)).sum() + rng.random(3)) / 50)
    pvalues = {key: stats.kstest(np.array(rows), "uniform").pvalue for key, rows in ranks.items()}
    assert pvalues["right"].min() > 0.01
    assert pvalues["wrong"].min() < 1e-4


@quiet
def test_the_papers_table_3(shared):
    table = pd.read_csv(shared / "reference" / "paper_table3.csv", index_col=[0, 1])
    means = spreads = 0
    for country in oracle.PAPER_COUNTRIES:
        model = gs.TVPSIRD(oracle.paper_data(shared, country))
        posterior = sample(model, 20_000, flat_in="const", progress=False)
        printed = table.loc[country]
        means += (
            (posterior.params[printed.index] - printed["mean"]).abs() <= 2 * printed["sd"]
        ).sum()
        spreads += (posterior.bse[printed.index] / printed["sd"]).between(0.5, 2).sum()
        assert posterior.rhat.max() < 1.01
        if country == "Korea, South":
            assert abs(posterior.params["nu.ar.L1"] - 0.87) < 0.02
    assert means >= 50
    assert spreads >= 53


@quiet
def test_fixed_rates_are_drawn_exactly():
    data = oracle.epidemic(8, first=100)
    model, events = gs.SIRD(data), data.counts["deaths"].sum()
    exposed = model.stocks["active"][:-1].sum()
    flat = sample(model, 3000).draws["nu"]
    assert stats.kstest(flat, stats.gamma(events + 1, scale=1 / exposed).cdf).pvalue > 0.01
    informed = sample(model, 3000, priors={"nu": stats.gamma(30, scale=1e-3)}).draws["nu"]
    assert (
        stats.kstest(informed, stats.gamma(events + 30, scale=1 / (exposed + 1e3)).cdf).pvalue
        > 0.01
    )


@quiet
def test_draws_do_not_depend_on_the_threads():
    runs = [sample(gs.TVPSIRD(DATA), 300, warmup=300, rng=7, n_jobs=n).draws for n in (1, 2, 7)]
    assert runs[0].equals(runs[1])
    assert runs[0].equals(runs[2])
    assert not runs[0].equals(sample(gs.TVPSIRD(DATA), 300, warmup=300, rng=8).draws)


def test_threads_leave_the_warning_filters_alone():
    sample(gs.GAS(Y), 3000)
    before = list(warnings.filters)
    sample(gs.TVPSIRD(DATA), 5000, n_jobs=12)
    assert warnings.filters == before


def test_chains_start_apart_and_a_short_run_says_what_to_change():
    with pytest.warns(ConvergenceWarning, match="Raise draws"):
        posterior = sample(gs.GAS(Y), 20, warmup=0)
    assert posterior.draws.xs(0, level="draw")["const"].nunique() == 4
    assert not posterior.converged
    assert "have not converged" in str(posterior.summary())
    assert any("tail's effective sample size" in note for note in posterior.notes)


@quiet
def test_draws_that_never_forget_their_start_are_pointed_out():
    model = gs.GAS(np.random.default_rng(0).poisson(5, 60))
    ruled_in = {"ar.L1": stats.uniform(0.98, 0.01), "score.L1": stats.uniform(-0.2, 0.17)}
    with pytest.warns(InferenceWarning, match="negative score.L1.*halfnorm"):
        sample(model, 1000, priors=ruled_in)
    notes = sample(model, 1000, priors={"score.L1": stats.halfnorm()}).notes
    assert not any("artefacts" in note for note in notes)


def test_a_long_run_shows_progress_and_stops_on_an_interrupt(capsys):
    before = threading.active_count()
    timer = threading.Timer(3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sample(gs.GAS(np.tile(Y, 10)), 100, thin=900_000, n_jobs=1)
    timer.join()
    assert "Sampling" in capsys.readouterr().err
    assert threading.active_count() <= before + 1  # tqdm keeps a monitor


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"nope": stats.norm()}}, "free parameters are"),
        ({"priors": {"const": stats.norm}}, "frozen"),
        ({"priors": {"const": stats.poisson(3)}}, "one of these kinds"),
        ({"priors": {"const": stats.norm(0, -1)}}, "valid number"),
        ({"priors": {"dispersion": stats.uniform(-3, 1)}}, "outside the range"),
        ({"priors": {"ar.L1": stats.uniform(2, 1)}}, "stationary"),
        ({"draws": 10**9}, "limit"),
        ({"chains": 0}, "at least 1"),
        ({"flat_in": "mean"}, "'level', 'const'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sample(gs.GAS(Y, family="negbin"), **options)


def test_fixed_parameters_stay_fixed():
    model = gs.GAS(Y)
    with model.fix_params({"ar.L1": 0.8}):
        posterior = sample(model, 3000)
    assert (posterior.draws["ar.L1"] == 0.8).all()
    assert posterior.converged
    assert_allclose(posterior.bse, model.fit_constrained({"ar.L1": 0.8}).bse, rtol=0.1)


@pytest.fixture(scope="module")
def posterior():
    return sample(gs.TVPSIRD(DATA), 5000)


def test_rates_are_quantiles_over_the_draws(posterior):
    draws = posterior.draws.to_numpy()[::40]
    paths = np.array([posterior.model.filter(row).rates["Rt"] for row in draws])
    bands = posterior.rates_conf_int(0.2)["Rt"]
    width = (bands["upper"] - bands["lower"]).to_numpy()
    ours = np.array([bands["lower"], posterior.rates["Rt"], bands["upper"]])
    assert (np.abs(np.quantile(paths, [0.1, 0.5, 0.9], axis=0) - ours) < 0.15 * width).all()
    assert_allclose(posterior.exceedance(), (paths > 1).mean(axis=0), atol=0.08)
    assert posterior.test_time_variation()["excludes_zero"].tolist() == [True] * 3
    assert posterior.acceptance_rate.stack().between(0.15, 0.35).all()


@quiet
def test_forecasts_carry_parameter_uncertainty():
    y = np.array([3, 6, 4, 5])
    forecast = sample(gs.GAS(y, order=(0, 0)), 5000).get_forecast(1, repetitions=40_000)
    # The rate is Gamma(18, 4), so the count is negative binomial.
    assert_allclose(
        [forecast.predicted_mean.item(), forecast.var_pred_mean.item()],
        [4.5, 4.5 + 18 / 16],
        rtol=0.04,
    )


@quiet
def test_bands_need_no_array_of_draws_by_days():
    posterior = sample(gs.GAS(np.tile(Y, 10)), 1000, warmup=500)
    tracemalloc.start()
    assert len(posterior.rates_conf_int()) == 2000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 2000 / 2


def test_to_arviz(posterior):
    arviz = pytest.importorskip("arviz")
    found = posterior.to_arviz(log_likelihood=True, thin=50)
    pointwise = found.log_likelihood["counts"].to_numpy()
    assert pointwise.shape == (4, 100, 150)
    assert_allclose(pointwise[2, 3], posterior.model.loglikeobs(posterior.draws.loc[(2, 150)]))
    whole = posterior.to_arviz()
    assert_allclose(float(arviz.rhat(whole)["nu.init"]), posterior.rhat["nu.init"])
    assert_allclose(float(arviz.ess(whole)["nu.init"]), posterior.ess["nu.init"])
    assert_allclose(
        float(arviz.ess(whole, method="tail", prob=(0.05, 0.95))["nu.init"]),
        posterior.ess_tail["nu.init"],
    )


@quiet
def test_mistakes_get_a_clear_error():
    with pytest.raises(ValueError, match="takes a GAS, SIRD, TVPSIRD or RobustSIRD model"):
        sample(gs.AutoGAS(Y))
    posterior = sample(gs.GAS(Y), 100, warmup=100, n_jobs=None)
    with pytest.raises(ValueError, match="threshold must be a number"):
        posterior.exceedance(np.nan)
    with pytest.raises(ValueError, match="params must be one of"):
        posterior.plot_trace(3)
