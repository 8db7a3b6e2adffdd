import json

import numpy as np
import oracle
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import gassird as gs
from gassird.exceptions import DataError, DataWarning, InferenceWarning

Y = oracle.series(240)
FRAME = gs.datasets.simulated_counts()


@pytest.mark.filterwarnings("ignore::gassird.exceptions.InferenceWarning")
def test_matches_r(shared):
    cases = json.loads((shared / "reference" / "count_fits.json").read_text())
    assert cases
    for case in cases:
        data = pd.read_csv(shared / "data" / "counts" / case["file"])
        model = gs.GAS(data["y"], data[case["exog"]], **case["options"])
        assert_allclose(model.loglike(case["params"]), case["llf"], 0, 1e-6, err_msg=case["id"])
        fit = model.fit()
        assert fit.llf > case["llf"] - 1e-6, case["id"]
        if case["interior_maximum"]:
            assert ((fit.params - pd.Series(case["params"])) / fit.bse).abs().max() < 0.01, case[
                "id"
            ]
        if "bse" in case:
            assert_allclose(
                fit.bse[list(case["bse"])], list(case["bse"].values()), 0.02, err_msg=case["id"]
            )


def test_polio_keeps_to_invertible_filters(shared):
    model = gs.GAS(pd.read_csv(shared / "data" / "counts" / "polio.csv")["y"], family="negbin")
    fit = model.fit([0, 0.99, -0.1, 0.6])
    assert model._equations[0].kernel.lyapunov(fit._thetas[0]) < 0
    assert_allclose(fit.llf, model.fit().llf)


@pytest.mark.parametrize(
    ("family", "peer"),
    [("poisson", sm.Poisson), ("negbin", sm.NegativeBinomial), ("zip", sm.ZeroInflatedPoisson)],
)
@pytest.mark.filterwarnings("ignore::gassird.exceptions.InferenceWarning")
def test_without_dynamics_it_is_statsmodels_regression(family, peer):
    rng = np.random.default_rng(0)
    x, exposure = rng.normal(size=300), rng.uniform(1, 3, 300)
    y = rng.poisson(exposure * np.exp(1 + 0.3 * x)) * (rng.random(300) > 0.2)
    ours = gs.GAS(y, sm.add_constant(x), family=family, order=(0, 0), exposure=exposure).fit()
    theirs = peer(y, sm.add_constant(x), exposure=exposure).fit(method="newton", disp=0)
    own = slice(1, 3) if family == "zip" else slice(0, 2)
    assert ours.model.param_names[:2] == ["const", "x1"]
    assert_allclose(ours.llf, theirs.llf)
    assert_allclose(ours.params[:2], theirs.params[own], rtol=1e-4)
    assert_allclose(ours.bse[:2], theirs.bse[own], rtol=0.02)


def test_intervals_cover_the_truth():
    truth = pd.Series({"const": 0.5, "ar.L1": 0.8, "score.L1": 0.3, "dispersion": 0.1})
    model = gs.GAS(np.ones(600), family="negbin")
    series = model.simulate(truth, 600, repetitions=200, rng=0)["y"]
    fits = [gs.GAS(series[i], family="negbin").fit() for i in series]
    covered = np.mean([(fit.params - truth).abs() < 1.96 * fit.bse for fit in fits], axis=0)
    assert ((covered > 0.9) & (covered < 0.99)).all()
    assert_allclose(np.median([fit.params for fit in fits], axis=0), truth, rtol=0.1)


def test_seasonal_effects_follow_the_calendar():
    dates = pd.date_range("2021-01-06", periods=400)
    effects = np.array([0.3, 0.1, 0, 0, 0, -0.1, -0.3])
    y = pd.Series(np.random.default_rng(0).poisson(1e4 * np.exp(effects[dates.day_of_week])), dates)
    for part in (y, y[3:], y.to_period(), y.tz_localize("Europe/Rome")):
        fit = gs.GAS(part, order=(0, 0), seasonal=7).fit()
        assert_allclose(fit.params[1:], effects[:6], atol=0.01)
        forecast = fit.get_forecast(7).plug_in
        assert_allclose(np.log(forecast / 1e4), effects[forecast.index.day_of_week], atol=0.01)
        assert_allclose(fit.rates["rate"], np.exp(fit.params["const"]))


@pytest.mark.parametrize(
    ("dates", "period", "phase"),
    [
        (pd.date_range("2001-02-01", periods=99, freq="MS"), 12, lambda d: d.month - 1),
        (pd.date_range("2001-02-28", periods=99, freq="ME"), 12, lambda d: d.month - 1),
        (pd.period_range("2001Q3", periods=99, freq="Q"), 4, lambda d: d.quarter - 1),
        (pd.bdate_range("2021-01-08", periods=99), 5, lambda d: d.day_of_week),
        (
            pd.date_range("2021-03-26 05:00", periods=99, freq="h", tz="Europe/Rome"),
            24,
            lambda d: d.hour,
        ),
    ],
)
def test_first_seasonal_effect_is_january_monday_or_midnight(dates, period, phase):
    model = gs.GAS(pd.Series(1, dates), order=(0, 0), seasonal=period)
    effects = np.linspace(-1, 1, period)
    assert_allclose(np.log(model.predict([0, *effects[:-1]])), effects[phase(dates)], atol=1e-12)


def test_a_missing_count_keeps_its_step():
    y = Y.copy()
    y[100:110] = np.nan
    fit = gs.GAS(y).fit()
    assert fit.nobs == len(y)
    assert_allclose(fit.llf, oracle.recursion(y, dict(fit.params))[2].sum())
    assert gs.GAS.from_formula("y ~ 1", {"y": y}).fit().llf == fit.llf
    for missing in ("drop", "raise"):
        with pytest.raises(ValueError, match="missing"):
            gs.GAS.from_formula("y ~ 1", {"y": y}, missing=missing)


def test_stationarity_can_be_lifted():
    y = np.random.default_rng(0).poisson(np.exp(2 * 1.01 ** np.arange(150)))
    options = {"initialization": "estimated", "order": (1, 0)}
    with pytest.warns(InferenceWarning, match="stationarity bound"):
        bound = gs.GAS(y, **options).fit(cov_type="robust")
    assert bound.params["ar.L1"] < 1
    assert "stationarity bound" in " ".join(str(bound.summary()).split())
    free = gs.GAS(y, **options, enforce_stationarity=False)
    assert_allclose(free.fit().params["ar.L1"], 1.01, atol=1e-3)
    with pytest.raises(ValueError, match="not stationary"):
        bound.model.fit_constrained({"ar.L1": 1})


@pytest.mark.parametrize("name", ["const", "ar.L1", "ar.L2", "score.L1", "law", "dispersion"])
@pytest.mark.parametrize("exog_in", ["mean", "recursion"])
def test_a_constrained_fit_is_a_maximum_in_the_rest(name, exog_in):
    model = gs.GAS(FRAME["y"], FRAME["law"], family="negbin", order=(2, 1), exog_in=exog_in)
    fit = model.fit_constrained({name: 0.9 * model.fit().params[name]})
    free = fit.params.index != name
    assert_allclose(model.score(fit.params)[free] * fit.bse[free], 0, atol=1e-4)
    inverse = np.linalg.inv(-model.hessian(fit.params)[np.ix_(free, free)])
    assert_allclose(fit.bse[free], np.sqrt(np.diag(inverse)), rtol=1e-3)


@pytest.mark.usefixtures("engine")
def test_formula_matches_arrays_and_survives_saving(tmp_path):
    def half(x):
        return x / 2

    kinds = pd.Categorical(np.resize(["b", "c", "a"], len(FRAME)), ["c", "b", "a"])
    data = FRAME.assign(kind=kinds, t=np.arange(len(FRAME)), y=FRAME["y"].astype("Int64"))
    data.loc[data.index[5], "y"] = pd.NA
    past, future = data[:-3], data[-3:]
    x = np.c_[kinds == "b", kinds == "a", data["t"] - past["t"].mean()]
    plain = gs.GAS(past["y"], x[:-3], family="negbin").fit()
    fit = gs.GAS.from_formula("y ~ kind + center(t)", past, family="negbin").fit()
    assert fit.model.param_names[3:6] == ["kind[T.b]", "kind[T.a]", "center(t)"]
    assert_allclose(fit.params, plain.params, rtol=1e-6)
    fit.save(tmp_path / "fit.pickle")
    for results in (fit, fit.load(tmp_path / "fit.pickle")):
        assert_allclose(results.forecast(3, exog=future), plain.forecast(3, exog=x[-3:]), rtol=1e-6)
        assert results.wald_test_terms().table.loc["kind", "df_constraint"] == 2
        assert results.t_test("kind[T.b] = kind[T.a], center(t) = 0").effect.shape == (2,)
    for bad in (future.assign(kind="new"), future.drop(columns="t"), future.assign(kind=None)):
        with pytest.raises(DataError):
            fit.forecast(3, exog=bad)
    local = gs.GAS.from_formula("y ~ half(t)", past, family="negbin").fit()
    assert len(local.forecast(3, exog=future)) == 3
    local.save(tmp_path / "fit.pickle")
    assert fit.load(tmp_path / "fit.pickle").llf == local.llf


def test_residuals():
    y = oracle.series(2000, const=0.1, dispersion=0.3, inflation=0.1)
    fit = gs.GAS(y, family="zinb").fit()
    assert stats.kstest(fit.resid_quantile(), "norm").pvalue > 0.05
    assert_allclose(fit.pit(), 1, atol=0.15)
    assert_allclose([fit.resid_pearson.var(), fit.resid_dispersion], 1, atol=0.1)
    narrow = gs.GAS(y).filter(fit.params[:3]).pit()
    assert min(narrow.iloc[[0, -1]]) > 1.1 * narrow.iloc[4]
    theirs = acorr_ljungbox(fit.resid_pearson, 8, boxpierce=True, model_df=2)
    for method, columns in (("ljungbox", [0, 1]), ("boxpierce", [2, 3])):
        assert_allclose(fit.test_serial_correlation(method, True, 8)[0].T, theirs.iloc[:, columns])


def test_in_sample_intervals_are_exact():
    fit = gs.GAS(Y, family="negbin").filter([0.5, 0.8, 0.3, 0.2])
    mu, prediction = fit.fittedvalues, fit.get_prediction()
    assert_allclose(prediction.conf_int(0.1)["upper y"], stats.nbinom.ppf(0.95, 5, 5 / (5 + mu)))
    assert_allclose(prediction.se_mean**2, mu + 0.2 * mu**2)


def test_rate_bands_are_the_delta_method():
    fit = gs.GAS(FRAME["y"], FRAME["law"], family="negbin").fit()
    slopes = oracle.differences(
        lambda p: np.log(fit.model.filter(p).rates["rate"]), fit.params.to_numpy()
    )
    errors = np.sqrt(np.einsum("ti,ij,tj->t", slopes, fit.cov_params(), slopes))
    assert_allclose(
        fit.rates_conf_int()["rate", "upper"],
        fit.rates["rate"] * np.exp(1.959964 * errors),
        rtol=1e-6,
    )


def test_append_takes_gaps_and_refuses_other_steps():
    y = FRAME["y"]
    fit = gs.GAS(y[:200], family="negbin").fit()
    with pytest.warns(DataWarning, match="2016-09-01"):
        assert fit.append(y[202:]).nobs == len(y)
    assert fit.append([3, 4]).fittedvalues.index[-1] == fit.append(y[200:202]).rates.index[-1]
    assert fit.append(y[200:201]).nobs == fit.append(5).nobs == 201
    with pytest.raises(DataError, match="go on from 2016-09-01"):
        fit.append(y[200:].shift(1, "D"))


def test_apply_keeps_the_seasons_in_phase():
    fit = gs.GAS(FRAME["y"][5:], family="negbin", seasonal=12).fit()
    with pytest.raises(DataError, match="same kind of index"):
        fit.apply(FRAME["y"][5:].to_numpy())


@pytest.mark.usefixtures("engine")
def test_a_formula_with_an_unknown_column_is_a_data_error():
    with pytest.raises(DataError, match="nope"):
        gs.GAS.from_formula("y ~ nope", FRAME)


def test_select_order_finds_the_family_and_order():
    table = gs.select_order(oracle.series(1000, dispersion=0.2))
    assert (table.loc[0, "family"], table.loc[0, "order"]) == ("negbin", (1, 1))
    assert len(table) == 14
    assert table["bic"].is_monotonic_increasing
    with pytest.warns(DataWarning, match="left out"):
        assert len(gs.select_order([3, 1, 4, 1], families="poisson", orders=[(0, 0), (2, 2)])) == 1


def test_users_text_stays_text():
    name = r"=<b>&$x_1% \input{a}"
    summary = (
        gs.GAS(pd.Series(Y, name=name), pd.Series(np.arange(240), name=name))
        .fit()
        .summary(title=name)
    )
    assert summary.as_text().count(name) == 3
    assert "<b>" not in summary.as_html() + summary.tables[1].as_html()
    assert summary.as_latex().count(r"\&\$x\_1\% \textbackslash{}input\{a\}") == 3
    assert summary.as_csv().count(f"'{name}") == 3


def test_statsmodels_attributes_are_there_when_first_asked_for():
    y = pd.Series(oracle.series(40), pd.date_range("2020-01-01", periods=40), name="cases")
    model = gs.GAS(y, pd.DataFrame({"x": np.arange(40) % 3}, y.index))
    assert {"endog", "exog", "data"} <= {*dir(model)}
    assert model.data is model.data
    assert (model.endog_names, model.data.freq, model.exog.shape) == ("cases", "D", (40, 1))
    assert model.data.param_names == model.param_names
    assert_allclose(model.fit().endog, y)
    with pytest.raises(AttributeError, match="'GAS' object has no attribute 'misspelt'"):
        _ = model.misspelt
    assert not hasattr(gs.GAS.__new__(gs.GAS), "endog")
