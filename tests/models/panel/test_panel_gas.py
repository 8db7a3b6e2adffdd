"""PanelGAS against a plain recursion, finite differences and simulated truth."""

import pickle

import numpy as np
import oracle
import pandas as pd
import panels
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gassird as gs
from gassird.exceptions import ConvergenceWarning, DataError, DataWarning
from gassird.models.panel.estimates import Part

CONJUGATE = {"family": "negbin", "update": "conjugate"}
Y, LEVELS = panels.conjugate(0)
SMALL = Y.iloc[:40, :6]
X = pd.DataFrame({"price": np.random.default_rng(1).normal(50, 2, 43)})


@pytest.fixture(scope="module")
def fit():
    return gs.PanelGAS(Y, **CONJUGATE).fit()


def test_likelihood_and_means_are_those_of_each_series_from_its_first_count():
    y = SMALL.copy()
    y.iloc[:15, 0] = y.iloc[20:24, 1] = y.iloc[-5:, 2] = np.nan
    results = gs.PanelGAS(y, family="negbin", scaling="sqrt-fisher").fit()
    total, params = 0.0, results.params.to_dict()
    for name, own in results.effects.iterrows():
        series = y[name].loc[y[name].first_valid_index() :]
        values = {"const": own["level"] * (1 - params["ar.L1"]), "dispersion": own["dispersion"]}
        _, mu, terms = oracle.recursion(series, params | values, scaling="sqrt-fisher")
        np.testing.assert_allclose(results.fittedvalues.loc[series.index, name], mu, rtol=1e-9)
        total += terms.sum()
    assert results.llf == pytest.approx(total, abs=1e-7)
    assert results.nobs_effective == y.count().sum()


def test_one_series_without_effects_is_nearly_gas():
    y = panels.conjugate(1, dates=1500, count=1)[0].reset_index(drop=True)
    one = gs.GAS(y["s0"], **CONJUGATE).fit()
    many = gs.PanelGAS({"a": y["s0"]}, effects=[], **CONJUGATE).fit()
    assert (abs(many.params - one.params) < 0.15 * one.bse).all()
    np.testing.assert_allclose(many.bse, one.bse, rtol=0.35)


OPTIONS = [
    {"family": "zinb", "update": "conjugate", "scaling": "unit"},
    {"family": "genpoisson", "trend": "linear"},
    {"family": "negbin", "link": "identity", "initialization": "estimated"},
    {"family": "negbin", "order": (2, 2), "exog": X[:40]},
    {"family": "negbin", "order": (0, 0), "seasonal": 4},
    {"family": "negbin1", "exog": X[:40], "exog_in": "recursion", "initialization": 2.0},
    {"family": "negbin", "varying_dispersion": True},
    {"family": "betabinomial", "trials": 900, "common": True},
    {"trend": "damped", "effects": ["level", "score"], "exposure": 3.0, "common": True},
    {"seasonal": 12, "harmonics": 2, "varying_seasonal": True, **CONJUGATE},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda o: "-".join(o))
def test_every_option_has_exact_gradients_fits_and_forecasts(options):
    model = pickle.loads(pickle.dumps(gs.PanelGAS(SMALL, **options)))
    results = model.fit()
    fitted = results._fitted
    form, estimates, *_ = fitted.members[0]
    part, points = Part(form, fitted.sample, fitted.offset), estimates.points(form)
    steps = 1e-6 * np.eye(points.shape[1])
    numeric = [(part.loglike(points + h) - part.loglike(points - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(part.derivatives(points)[1].T, numeric, rtol=1e-4, atol=1e-4)

    future = {key: options[key] for key in ("trials", "exposure") if key in options}
    future |= {"exog": X[40:].reset_index(drop=True)} if "exog" in options else {}
    forecast = results.forecast(3, repetitions=300, **future)
    assert results.mle_retvals["converged"]
    assert (results.bse > 0).all()
    assert 0.5 < forecast.to_numpy().mean() / SMALL[-6:].to_numpy().mean() < 2
    again = pickle.loads(pickle.dumps(results)).forecast(3, repetitions=300, **future)
    pd.testing.assert_frame_equal(again, forecast)


def test_the_truth_is_recovered(fit):
    truth = pd.Series({"ar.L1": 0.85, "score.L1": 0.4, "dispersion": 0.1})
    assert (abs(fit.params[truth.index] - truth) < 3 * fit.bse[truth.index]).all()
    assert np.corrcoef(fit.effects["level"], LEVELS)[0, 1] > 0.95
    assert 0.6 < fit.spread["level"] / LEVELS.std() < 1.1  # the scale of a t distribution
    assert fit.spread["dispersion"] < 0.3  # The series do not differ in it.
    assert fit.resid_pearson.std(axis=None) == pytest.approx(1, abs=0.06)


def test_regressors_and_seasons_keep_their_units():
    price = np.random.default_rng(2).normal(50, 2, (80, 30))
    season = 0.3 * np.cos(np.arange(1, 81) * np.pi / 2)[:, None]  # The first date is a February.
    y = panels.conjugate(2, shift=0.05 * (price - 50) + season)[0]
    results = gs.PanelGAS(y, {"price": panels.wide(price)}, seasonal=4, **CONJUGATE).fit()
    found = results.params[["price", "seasonal.1", "seasonal.2", "seasonal.3"]]
    np.testing.assert_allclose(found, [0.05, 0.3, 0, -0.3], atol=0.06)
    assert found["price"] == pytest.approx(0.05, abs=0.01)


def test_a_short_series_is_shrunk_more_than_a_long_one():
    y = panels.poisson(0, count=30)
    y["long"], y["short"] = 1.0, np.r_[np.full(39, np.nan), 1]
    level = np.exp(gs.PanelGAS(y, order=(0, 0)).fit().effects["level"])
    assert level["long"] < 1.3 < 2 < level["short"] < 5


@pytest.mark.parametrize("common", [False, True])
def test_standard_errors_allow_for_a_shock_that_the_series_share(common):
    estimates, errors = [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x, shock = rng.normal(size=(2, 60, 1))
        y = panels.wide(rng.poisson(10 * np.exp(0.2 * x + 0.2 * shock), (60, 15)))
        results = gs.PanelGAS(y, x, family="negbin", order=(0, 0), common=common).fit()
        estimates.append(results.params["x1"])
        errors.append(results.bse["x1"])
    # Independent series would give 0.01.
    assert np.mean(errors) == pytest.approx(np.std(estimates), rel=0.35)
    assert np.mean(errors) > 0.02


def test_first_step_follows_the_family_and_paths_are_independent_between_series():
    y = panels.conjugate(3, dates=300, count=4, dispersion=0.5, shift=-1.5)[0]
    results = gs.PanelGAS(y, family="negbin1", update="conjugate", effects=[]).fit()
    forecast = results.get_forecast(2, repetitions=4000)
    paths, a = forecast.paths.iloc[0].unstack(0), results.params["dispersion"]
    for name, mu in forecast.plug_in.iloc[0].items():
        exact = stats.nbinom.cdf(np.arange(10), mu / a, 1 / (1 + a))
        found = (paths[name].to_numpy()[:, None] <= np.arange(10)).mean(axis=0)
        np.testing.assert_allclose(found, exact, atol=0.002)  # Plain draws would miss by 0.01.
    assert abs(paths.corr().to_numpy() - np.eye(4)).max() < 0.06


def test_totals_need_the_common_shock():
    covered = {True: [], False: []}
    for seed in range(8):
        walk = np.random.default_rng(seed).normal(0, 0.15, 53).cumsum()[:, None]
        y = panels.conjugate(seed, dates=53, score=0.1, shift=walk)[0]
        for common, hits in covered.items():
            results = gs.PanelGAS(y[:50], common=common, **CONJUGATE).fit()
            ends = results.get_forecast(3, repetitions=200).aggregate().conf_int(0.1).to_numpy()
            total = y[50:].sum(axis=1).to_numpy()
            hits += [*((ends[:, 0] <= total) & (total <= ends[:, 1]))]
    assert np.mean(covered[True]) > 0.78 > np.mean(covered[False])


@pytest.mark.parametrize("seed", range(4))
def test_a_short_panel_that_grows_slowly_is_not_expected_to_turn_down(seed):
    rng = np.random.default_rng(seed)
    means = np.exp(rng.normal(0.01, 0.005, 16).cumsum()[:, None] + rng.normal(8, 1, 20))
    results = gs.PanelGAS(pd.DataFrame(rng.poisson(means)), common=True, **CONJUGATE).fit()
    total = results.get_forecast(12, repetitions=200).aggregate().predicted_mean
    assert np.ravel(total)[-1] > means[-1].sum()


def test_common_level_is_not_moved_by_series_that_come_and_go():
    truth = np.sin(np.arange(60) / 5)
    y = panels.wide(np.random.default_rng(0).poisson(np.exp(truth)[:, None] * 500, (60, 8)))
    y["s0"] *= 20
    y.iloc[:25, 0] = y.iloc[40:, 1] = y.iloc[10:13, 2] = np.nan
    level = gs.PanelGAS(y, common=True, **CONJUGATE).fit().common_level
    np.testing.assert_allclose(level, truth - truth.mean(), atol=0.12)


@pytest.mark.parametrize("common", [False, True])
def test_append_runs_the_filters_on(common):
    old = gs.PanelGAS(Y[:70], common=common, **CONJUGATE).fit()
    later = Y[70:].assign(new=7.0).drop(columns="s3")
    new = old.append(later)
    pd.testing.assert_series_equal(new.params, old.params)
    pd.testing.assert_series_equal(new.bse, old.bse)
    np.testing.assert_allclose(new.fittedvalues.iloc[:70, :30], old.fittedvalues)
    assert new.nobs_effective == old.nobs_effective + later.size
    assert new.forecast(1, repetitions=200).index[0] == Y.index[-1] + Y.index.freq
    assert 4 < new.forecast(1, repetitions=200)["new"].iloc[0] < 10
    whole = gs.PanelGAS(Y, common=common, **CONJUGATE).fit()
    pd.testing.assert_series_equal(old.append(Y[70:], refit=True).params, whole.params)


def test_append_takes_one_row_and_corrections(fit):
    assert fit.append(Y.iloc[-1].to_numpy()).nobs_effective == fit.nobs_effective + 30
    row = Y.iloc[-1].rename(Y.index[-1] + Y.index.freq)
    assert fit.append(row).nobs_effective == fit.nobs_effective + 30
    corrected = fit.append(Y[-1:] * 3)
    assert corrected.nobs_effective == fit.nobs_effective
    assert (corrected.get_forecast(1).plug_in >= fit.get_forecast(1).plug_in).all(axis=None)
    with pytest.raises(DataError, match="must go on from"):
        fit.append(Y[:3].set_axis(pd.date_range("2030-01-02", periods=3)))


def test_apply_gives_a_series_the_effects_that_it_had(fit):
    part = fit.apply(Y[["s4", "s2"]])
    np.testing.assert_allclose(part.effects, fit.effects.loc[["s4", "s2"]], rtol=0.02)
    with pytest.raises(DataError, match="The fit ends"):
        fit.apply(Y[-2:].shift(1, freq="MS"))


def test_inputs_may_be_columns_of_a_long_table_and_bad_series_are_listed():
    table = SMALL.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
    table = table.reset_index().assign(people=100.0, price=np.arange(240) % 5)
    table.loc[45, "people"], table.loc[85, "price"], table.loc[125, "y"] = 0, np.nan, -1
    with pytest.warns(DataWarning, match="3 of the 6 series"):
        results = gs.PanelGAS(table, ["price"], exposure="people", **CONJUGATE).fit()
    causes = results.failures
    assert "exposure of 0" in causes["s1"]
    assert "'price' is missing" in causes["s2"]
    assert "negative" in causes["s3"]
    price = pd.DataFrame({"price": [1.0]})
    once, twice = (results.get_forecast(1, exog=price, exposure=n).plug_in for n in (100, 200))
    np.testing.assert_allclose(twice, 2 * once)
    assert "could not be used" in str(results.summary())
    with pytest.raises(DataError, match="needs exposure="):
        results.forecast(1, exog=price)
    with pytest.raises(DataError, match="needs exog="):
        results.forecast(1, exposure=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": ["slope"]}, "Each of effects"),
        ({"common": "yes"}, "True or False"),
        ({"family": "binomial"}, "needs trials"),
        ({"family": "binomial", "trials": 1}, "greater than trials"),
        ({"missing": "drop"}, "join distant dates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gs.PanelGAS(SMALL + 2, **options)


def test_an_unfinished_search_warns_and_says_so():
    with pytest.warns(ConvergenceWarning):
        results = gs.PanelGAS(SMALL, **CONJUGATE).fit(maxiter=1)
    assert "has not converged" in str(results.summary())


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.permutations(range(6)))
def test_the_order_of_the_series_does_not_matter(order):
    first, second = (gs.PanelGAS(y, **CONJUGATE).fit() for y in (SMALL, SMALL.iloc[:, order]))
    pd.testing.assert_series_equal(first.params, second.params, rtol=1e-6)


def test_plots_and_files(fit, tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert [ax.get_title() for ax in fit.plot(["s1", "s0"]).axes] == ["s1", "s0"]
    assert [ax.get_title() for ax in fit.plot_effects().axes] == ["level", "dispersion"]
    pyplot.close("all")
    with pytest.raises(ValueError, match="no series 'x'"):
        fit.plot("x")
    fit.save(tmp_path / "fit.pickle")
    assert str(type(fit).load(tmp_path / "fit.pickle").summary()) == str(fit.summary())
