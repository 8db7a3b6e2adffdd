import warnings

import numpy as np
import oracle
import pytest
import zoo
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gassird as gs
from gassird.exceptions import InferenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")
Y = oracle.series(300, dispersion=0.05).astype(float)
CRITICAL = stats.chi2.ppf(0.95, 1)


def test_missing_dates_do_not_enter_the_criteria():
    full, padded = (gs.GAS(y, family="negbin").fit() for y in (Y, np.r_[Y, [np.nan] * 140]))
    assert (padded.nobs, padded.nobs_effective, padded.model.df_resid) == (440, 300, 296)
    assert "not missing:" in str(padded.summary())
    for _ in range(2):
        for name in ("bic", "aicc", "hqic", "df_resid"):
            assert_allclose(getattr(padded, name), getattr(full, name))
        padded.remove_data()


def test_inherited_errors_respect_constraints():
    model = gs.GAS(Y, family="negbin")
    fit, free = model.fit_constrained({"ar.L1": 0.8}), [0, 2, 3]
    scores, inverse = fit.score_obsv[:, free], np.linalg.inv(fit.hessv[np.ix_(free, free)])
    for cov, errors, expected in (
        (fit.covjac, fit.bsejac, np.linalg.inv(scores.T @ scores)),
        (fit.covjhj, fit.bsejhj, inverse @ scores.T @ scores @ inverse),
    ):
        assert_allclose(cov[np.ix_(free, free)], expected, rtol=1e-4)
        assert_allclose(errors, np.insert(np.sqrt(np.diag(expected)), 1, np.nan), rtol=1e-4)
        assert not cov[1].any()
    with model.fix_params({"ar.L1": 0.8}):
        assert_allclose(model.reduceparams(fit.params), fit.params.iloc[free])
        assert_allclose(model.expandparams(fit.params.iloc[free]), fit.params)


def test_use_t_reaches_every_test_and_interval():
    fit = gs.GAS(Y[:20], order=(0, 0)).fit()
    fit.use_t = True
    assert_allclose(fit.pvalues, 2 * stats.t.sf(fit.tvalues, 19))
    assert_allclose(fit.conf_int()[1], fit.params + stats.t.ppf(0.975, 19) * fit.bse)
    assert_allclose(fit.t_test("const = 0").pvalue, fit.pvalues.item())
    assert_allclose(fit.f_test("const = 0").pvalue, fit.pvalues.item())
    assert "P>|t|" in str(fit.summary())


def test_every_inherited_name_is_accounted_for():
    fit = gs.GAS(Y).fit()
    inherited = {
        name
        for one in (fit, fit.model)
        for name in dir(type(one))
        if name[0] != "_"
        and next(c for c in type(one).__mro__ if name in vars(c)).__module__.startswith("stats")
    }
    right = {"endog_names", "exog_names", "f_test", "hessv", "nloglike", "score_obsv", "use_t"}
    assert inherited <= right
    assert fit.model.nloglike(fit.params) == pytest.approx(-fit.llf)
    for refused, reason in (
        (lambda: fit.initialize(fit.model, fit.params), "model.filter"),
        (lambda: fit.get_nlfun(np.exp), "bootstrap"),
        (lambda: fit.model.hessian_factor(fit.params), "Use hessian"),
    ):
        with pytest.raises((TypeError, NotImplementedError), match=reason):
            refused()


def test_profile_of_a_poisson_mean_matches_its_closed_form():
    y = np.array([0, 2, 1, 0, 0, 1])

    def excess(const):
        drop = stats.poisson.logpmf(y, y.mean()) - stats.poisson.logpmf(y, np.exp(const))
        return 2 * drop.sum() - CRITICAL

    expected = [optimize.brentq(excess, np.log(y.mean()), far) for far in (-9, 9)]
    ends = gs.GAS(y, order=(0, 0)).fit().conf_int(method="profile")
    assert_allclose(ends.loc["const"], expected, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "negbin"},
        {"link": "identity"},
        {"family": "negbin1", "update": "conjugate"},
        {"family": "betabinomial", "trials": 200},
        {"order": (2, 1), "initialization": "estimated"},
        {"exog": np.arange(300) > 100, "exog_in": "recursion", "seasonal": 2},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_likelihood_ratio_is_critical_at_the_ends_of_a_profile(options):
    model = gs.GAS(Y, **options)
    fit = model.fit()
    for name, ends in fit.conf_int(method="profile").iterrows():
        assert ends[0] < fit.params[name] < ends[1]
        for end in ends:
            ratio = 2 * (fit.llf - model.fit_constrained({name: end}).llf)
            assert ratio == pytest.approx(CRITICAL, abs=0.05)


@pytest.mark.parametrize("name", ["sird", "tvpsird", "robust"])
def test_profiles_of_epidemic_models_are_near_wald(name):
    fit = zoo.example(name).make(zoo.example(name).early).fit()
    widths = [fit.conf_int(method=m).diff(axis=1)[1] for m in ("profile", "wald")]
    assert (widths[0] / widths[1]).median() == pytest.approx(1, abs=0.1)


def test_profile_follows_fixed_parameters_and_the_sandwich():
    fit = gs.GAS(Y).fit_constrained({"ar.L1": 0.8}, cov_type="robust")
    ends = fit.conf_int(method="profile")
    assert ends.loc["ar.L1"].isna().all()
    assert_allclose(ends.diff(axis=1)[1], 2 * 1.96 * fit.bse, rtol=0.05)
    with pytest.raises(ValueError, match="'wald', 'profile'"):
        fit.conf_int(method="likelihood")


def test_a_rate_without_events_has_an_upper_end():
    totals = oracle.epidemic(20).totals.assign(deaths=0.0)
    fit = gs.SIRD(gs.Outbreak(totals)).fit()
    exposure = fit.model.stocks["active"][:-1].sum()
    ends = fit.conf_int(method="profile").loc["nu"]
    assert_allclose(ends, [0, CRITICAL / 2 / exposure], rtol=0.01)


def test_white_noise_has_no_persistence():
    fit = gs.GAS(np.random.default_rng(4).poisson(5, 300)).fit()
    assert fit.tvalues["ar.L1"] > 10
    assert "ar.L1 may not be identified" in str(fit.summary())
    assert_allclose(fit.conf_int(method="profile").loc["ar.L1"], [-1, 1], atol=1e-5)
    fit.remove_data()
    with pytest.warns(InferenceWarning, match="method='profile'"):
        fit.conf_int()


def test_a_short_series_warns_and_a_clear_one_does_not():
    short = gs.GAS(oracle.series(60, **{"score.L1": 0.7})).fit()
    for method in (short.conf_int, lambda: short.bootstrap(5)):
        with pytest.warns(InferenceWarning, match="too short"):
            method()
    with pytest.warns(InferenceWarning, match="bands are too narrow"):
        short.rates_conf_int()
    clear = gs.GAS(oracle.series(600)).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        clear.conf_int(), clear.rates_conf_int(), clear.bootstrap(5)
    assert clear.notes == []


def test_decays_that_trade_places_are_pointed_out_and_spanned():
    truth = [0.3, 0.9, 0.3, 0.6, 0.1]
    y = gs.GAS(np.full(1500, 20), trend="damped").simulate(truth, 1500, rng=0)
    fit = gs.GAS(y, trend="damped").fit()
    assert any("ar.L1 and slope.ar.L1 can trade places" in note for note in fit.notes)
    ends = fit.conf_int(method="profile")
    for name in ("ar.L1", "slope.ar.L1"):
        assert ends.loc[name, 0] < 0.6 < 0.9 < ends.loc[name, 1]


def test_terms_are_combined_by_a_piece_of_their_names():
    results = gs.GAS(Y, family="negbin").fit()
    table = results.wald_test_terms(skip_single=True, combine_terms="L1").table
    joint = results.wald_test("ar.L1 = 0, score.L1 = 0").statistic
    assert list(table.index) == ["L1"]
    assert_allclose(table["statistic"], joint)
    with pytest.raises(ValueError, match="in none of the names"):
        results.wald_test_terms(combine_terms=["L2"])
    with pytest.raises(ValueError, match="lags is empty"):
        results.test_serial_correlation(lags=[])
