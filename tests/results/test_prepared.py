"""Tests, bands and intervals on counts that were smoothed, added up or spread."""

import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from outbreaks import RATES, by_publisher, outbreak

import gassird as gs
from gassird.exceptions import InferenceWarning
from gassird.results.prepared import guessed_window

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")

PREPARED = {
    "smooth": ({}, lambda d: d.smooth(7)),
    "noisy, cut, smooth": ({"dispersion": 0.05}, lambda d: d.trim(min_confirmed=4000).smooth(14)),
    "weekly": ({}, lambda d: d.weekly()),
    "smooth, weekly": ({}, lambda d: d.smooth(7).weekly()),
    "weekends spread": ({"late": (5, 6)}, lambda d: d.spread_backlogs()),
    "weeks spread": ({"late": range(1, 7), "days": 147}, lambda d: d.spread_backlogs()),
    "by the publisher": ({"dispersion": 0.05}, by_publisher),
}


def examples(name, count):
    options, prepare = PREPARED[name]
    for seed in range(count):
        data, truth = outbreak(seed, **options)
        yield prepare(data), truth


def share_inside(band, truth):
    truth = truth.reindex(band.index)
    return ((band["lower"] <= truth) & (truth <= band["upper"])).mean()


@pytest.mark.parametrize("name", PREPARED)
def test_constant_rates_stay_constant(name):
    pvalues = [
        gs.TVPSIRD(data).fit().test_time_variation("beta", nrep=9, rng=i)["pvalue"].item()
        for i, (data, _) in enumerate(examples(name, 8))
    ]
    assert np.sum(np.array(pvalues) <= 0.1) <= 3


@pytest.mark.parametrize("prepare", [lambda d: d.smooth(7), by_publisher])
def test_a_moving_rate_is_still_found_and_covered(prepare):
    data, truth = outbreak(0, swing=0.15)
    fit = gs.TVPSIRD(prepare(data)).fit()
    assert fit.test_time_variation("beta", nrep=19)["pvalue"].item() == 0.05
    assert share_inside(fit.rates_conf_int()["R0"], truth) > 0.9


@pytest.mark.parametrize("model", [gs.TVPSIRD, gs.SIRD])
@pytest.mark.parametrize("name", PREPARED)
def test_bands_cover(name, model):
    shares = [
        share_inside(model(data).fit(cov_type="HAC").rates_conf_int()["R0"], truth)
        for data, truth in examples(name, 6)
    ]
    assert np.mean(shares) > 0.8


def test_a_band_is_about_as_wide_as_the_error():
    fits = [gs.TVPSIRD(data).fit() for data, _ in examples("smooth", 4)]
    band = pd.concat(fit.rates_conf_int()["beta"][20:] for fit in fits)
    errors = pd.concat(np.log(fit.rates["beta"][20:] / RATES["beta"]) for fit in fits)
    claimed = np.log(band["upper"] / band["lower"]).mean() / (2 * 1.96)
    assert 0.9 < claimed / np.sqrt(np.mean(errors**2)) < 1.6


def test_the_posterior_allows_for_smoothing():
    data, truth = outbreak(1)
    posterior = gs.bayes.sample(gs.TVPSIRD(data.smooth(7)), 1000, chains=2, warmup=1000)
    assert share_inside(posterior.rates_conf_int()["R0"], truth) > 0.9
    with pytest.warns(InferenceWarning, match="comes from a bootstrap test"):
        table = posterior.test_time_variation()
    assert (table["lower"] > 0).all()
    assert table["excludes_zero"].sum() <= 1
    with pytest.warns(InferenceWarning, match="credible intervals"):
        posterior.conf_int()


def test_fixed_rates_have_intervals_and_tests_that_hold():
    inside, rejected = [], []
    for seed in range(12):
        model = gs.SIRD(outbreak(seed, 70, dispersion=0.05)[0].smooth(7))
        fit = model.fit()
        low, high = fit.conf_int(method="profile").loc["gamma"]
        inside.append(low <= RATES["gamma"] <= high)
        rejected.append(fit.compare_lr_test(model.fit_constrained({"gamma": 0.09}))[1] < 0.05)
    assert sum(inside) >= 10
    assert sum(rejected) <= 2
    with pytest.warns(InferenceWarning, match="means of 7 steps.*method='profile'"):
        fit.conf_int()


def test_the_bootstrap_has_the_spread_of_the_raw_noise():
    fits = [gs.SIRD(by_publisher(outbreak(s, 70, dispersion=0.05)[0])).fit() for s in range(30)]
    spread = pd.DataFrame([fit.params for fit in fits]).std()
    assert (fits[0].bootstrap(60)[1] / spread).between(0.6, 1.6).all()
    assert fits[0].bse["beta"] < 0.4 * spread["beta"]


def test_the_summary_recommends_what_covers():
    data = outbreak(0)[0]
    notes = " ".join(gs.TVPSIRD(data.smooth(7)).fit().notes)
    assert "rates_conf_int" in notes
    assert "cov_type='HAC'" not in notes
    assert gs.SIRD(data.smooth(7)).fit(cov_type="HAC").cov_kwds == {"maxlags": 18}
    with pytest.warns(InferenceWarning, match="seem to be means of 7 steps"):
        gs.TVPSIRD(by_publisher(data)).fit().test_time_variation("nu", nrep=1)


@pytest.mark.parametrize("options", [{}, {"link": "identity"}, {"update": "conjugate"}])
def test_a_moving_average_of_one_series(options):
    y = pd.Series(np.random.default_rng(0).poisson(40, 200)).rolling(5).mean()
    fit = gs.GAS(y, family="negbin", **options).fit()
    assert share_inside(fit.rates_conf_int()["rate"], 40 + 0 * y.fillna(0)) > 0.9
    assert fit.test_time_variation(nrep=19)["pvalue"].item() > 0.05


@pytest.mark.parametrize("window", [2, 3, 7, 14])
def test_the_window_is_found(window):
    for seed in range(5):
        y = pd.Series(oracle.series(300, seed, dispersion=0.1, const=1.0))
        assert guessed_window([y.rolling(window).mean().to_numpy()]) == window


def test_raw_counts_are_not_taken_for_averages():
    rng, steps = np.random.default_rng(0), np.arange(150)
    means = [5, 0.1, 500 * np.exp(np.sin(steps / 2)), 300 * 1.03**steps, 50 + 40 * (steps % 7 < 2)]
    series = [rng.poisson(mean, 150)[:size] for mean in means for size in (30, 150) * 20]
    series += [np.round(50 * 2 ** (steps / 20)), 50 * 2 ** (steps / 20), np.full(150, 9)]
    series += [oracle.series(100, seed, const=2.0, **{"score.L1": 1.0}) for seed in range(20)]
    assert {guessed_window([y.astype(float)]) for y in series} == {1}


def test_gaps_and_later_data():
    totals = outbreak(0)[0].totals
    totals.iloc[[30, 31, 90]] = np.nan
    whole = gs.Outbreak(totals).smooth(7)
    fit = gs.TVPSIRD(gs.Outbreak(totals[:-20]).smooth(7)).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for results in (fit, fit.append(whole), fit.extend(whole)):
            assert np.isfinite(results.rates_conf_int()).all().all()
        assert fit.test_time_variation(nrep=3).notna().all().all()
