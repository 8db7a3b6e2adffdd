import compare_r
import numpy as np
import oracle
import pandas as pd
import pytest
import sweep_optimizer
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gassird as gs
from gassird.exceptions import DataError, DataWarning, SpecificationWarning

DATA = oracle.epidemic()
RAW = {"family": "negbin", "scaling": "log-ratio", "seasonal": 7}
quiet = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


def exposures(totals, population):
    before = totals.shift().iloc[1:]
    active = before["confirmed"] - before["recovered"] - before["deaths"]
    return np.array([active * (1 - before["confirmed"] / population), active, active])


def plain_terms(counts, exposed, params):
    names = ["const", "ar.L1", "score.L1", "init"]
    return sum(
        oracle.recursion(y, dict(zip(names, own, strict=True)), offset=np.log(exposure))[2]
        for y, exposure, own in zip(
            np.transpose(counts), exposed, np.reshape(params, (-1, 4)), strict=True
        )
    )


def changed(**columns):
    return gs.Outbreak(DATA.totals.assign(**columns), population=DATA.population)


@quiet
def test_fixed_rates_have_a_closed_form():
    events, exposed = DATA.counts.sum().to_numpy(), exposures(DATA.totals, 5e6).sum(axis=1)
    fit = gs.SIRD(DATA).fit()
    assert_allclose(fit.params, events / exposed, rtol=1e-12)
    assert_allclose(fit.bse, np.sqrt(events) / exposed, rtol=1e-9)
    assert_allclose(fit.R0, fit.params["beta"] / (fit.params["gamma"] + fit.params["nu"]))
    assert_allclose(fit.rates["Rt"], fit.R0 * (1 - DATA.totals["confirmed"][:-1] / 5e6))
    unbounded = gs.SIRD(gs.Outbreak(DATA.totals)).fit().rates
    assert unbounded["Rt"].equals(unbounded["R0"])


def test_likelihood_is_three_plain_recursions():
    expected = plain_terms(
        DATA.counts.to_numpy(), exposures(DATA.totals, 5e6), oracle.EPIDEMIC_PARAMS
    )
    assert_allclose(gs.TVPSIRD(DATA).loglikeobs(oracle.EPIDEMIC_PARAMS), expected, rtol=1e-9)


@quiet
def test_parameters_are_recovered_and_intervals_cover():
    fits = [gs.TVPSIRD(oracle.epidemic(300, seed)).fit() for seed in range(80)]
    errors = np.array([(fit.params - oracle.EPIDEMIC_PARAMS) / fit.bse for fit in fits])
    assert 0.925 < (np.abs(errors) < 1.96).mean() < 0.975
    assert (np.abs(np.median(errors, axis=0)) < 0.6).all()


@quiet
def test_the_papers_estimates(shared):
    maxima, table2, table3 = (
        pd.read_csv(shared / "reference" / f"{name}.csv", index_col=[0, 1])
        for name in ("tvp_maxima", "paper_table2", "paper_table3")
    )
    close = 0
    for country in oracle.PAPER_COUNTRIES:
        data = oracle.paper_data(shared, country)
        fit, printed = gs.TVPSIRD(data).fit(), table3.loc[country]
        assert fit.mle_retvals["converged"]
        for equation, theta in zip(fit.model._equations, fit._thetas, strict=True):
            assert abs(equation.loglike(theta) - maxima.loc[(country, equation.name), "llf"]) < 0.1
        assert abs(gs.SIRD(data).fit().R0 - table2.loc[(country, "R0"), "mean"]) < 0.003
        close += (
            (fit.params - printed["mean"]).abs().dropna() <= 2 * printed["sd"].sort_index()
        ).sum()
    assert close >= 49


def test_default_fit_matches_random_starts_in_many_countries(shared):
    table, _ = sweep_optimizer.sweep(shared / "data" / "jhu-2020-12-13", every=16)
    assert len(table) > 20
    assert (table["gap"] <= 0.01).mean() >= 0.97


@quiet
def test_every_country_fits_or_is_told_why(shared):
    countries = dict(sweep_optimizer.prepared(shared / "data" / "jhu-2020-12-13"))
    assert len(countries) == 158
    for country, data in countries.items():
        try:
            fit = gs.TVPSIRD(data).fit()
        except DataError as error:
            assert all(word in str(error) for word in ("recovered", "2020-", "recovery_rate="))
            fit = gs.TVPSIRD(data, recovery_rate=0.1).fit()
        assert np.isfinite([fit.llf, *fit.params, *fit.bse]).all(), country
        if (data.counts < -1e-6).any().any():
            assert any("negative" in note for note in fit.notes), country


def test_summary_has_the_papers_symbols():
    fit = gs.TVPSIRD(DATA).fit()
    text = str(fit.summary())
    for words in ("beta.const (alpha0)", "(phi1)", "(psi2)", f"{fit.rates['R0'].iloc[-1]:.3f}"):
        assert words in text
    assert text.count("residual dispersion") == 3


def test_corrections_and_gaps_are_missing_not_zeros():
    totals = DATA.totals
    totals.iloc[50, 0] -= 2000
    totals.iloc[[80, 81]] = np.nan
    counts = totals.diff().iloc[1:]
    exposed = exposures(totals.interpolate(), 5e6)
    model = gs.TVPSIRD(gs.Outbreak(totals.dropna(), population=5e6))
    expected = plain_terms(counts.where(counts >= 0).to_numpy(), exposed, oracle.EPIDEMIC_PARAMS)
    assert_allclose(model.loglikeobs(oracle.EPIDEMIC_PARAMS), expected, rtol=1e-9)
    assert all(any(word in note for note in model.notes) for word in ("negative", "missing"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.totals, "takes an Outbreak"),
        (gs.Outbreak(DATA.totals.drop(columns="recovered")), "no recovered column.*recovery_rate="),
        (changed(recovered=0), "recovered never rises from 2021-01-01.*recovery_rate="),
        (changed(recovered=lambda t: t["recovered"] * (t.index < "2021-04-01")), "0 on 2021-04-01"),
        (changed(recovered=lambda t: t["confirmed"] * (t.index > "2021-03-01")), "at 2021-03-02"),
        (gs.Outbreak(DATA.totals, population=20_000), "exceeds the population.*population=None"),
        (DATA.trim(end="2021-01-04"), "too few"),
        (DATA.trim(end="2021-01-01"), "one date"),
    ],
)
def test_refusals_give_the_series_the_date_and_the_way_out(data, message):
    with pytest.raises(DataError, match=message):
        gs.TVPSIRD(data).fit()


@pytest.mark.filterwarnings("error::gassird.exceptions.DataWarning")
def test_cases_alone_get_a_note_and_no_warning():
    cases = gs.datasets.simulated_outbreak().counts[["confirmed"]]
    model = gs.TVPSIRD(gs.Outbreak(cases, cumulative=False), recovery_rate=0.1, family="negbin")
    assert any("no column of deaths" in note for note in model.fit().notes)


@quiet
def test_no_deaths():
    with pytest.warns(DataWarning, match="no deaths"):
        fit = gs.TVPSIRD(changed(deaths=0)).fit()
    assert len(fit.params) == 8
    assert (fit.rates["nu"] == 0).all()
    assert list(fit.forecast(2)) == ["confirmed", "recovered"]
    fixed = gs.SIRD(changed(deaths=0)).fit()
    assert fixed.params["nu"] == 0 < fixed.bse["nu"]
    assert_allclose(fixed.forecast(2)["deaths"], 0, atol=1e-200)


@quiet
def test_days_before_the_first_case_are_left_out():
    totals = DATA.totals.reindex(pd.date_range("2020-12-25", "2021-05-31"), fill_value=0)
    with pytest.warns(DataWarning, match="nobody active.*2021-01-01"):
        fit = gs.SIRD(gs.Outbreak(totals, population=5e6)).fit()
    assert_allclose(fit.params, gs.SIRD(DATA).fit().params)


@quiet
def test_a_series_that_stops_warns():
    stopped = changed(recovered=lambda t: t["recovered"].clip(upper=t["recovered"].iloc[-30]))
    with pytest.warns(DataWarning, match="recovered seems not to be reported.*recovery_rate="):
        gs.SIRD(stopped).fit()


@pytest.mark.parametrize("cumulative", [True, False])
def test_recovery_rate_runs_the_stock_from_before_any_trim(cumulative):
    rows = (DATA.totals if cumulative else DATA.counts).copy()
    rows.iloc[[27, 60], 0] = np.nan
    data = gs.Outbreak(rows, cumulative=cumulative)
    counts = data.counts.ffill()
    active = [5000.0 if cumulative else 0.0]
    for cases, deaths in zip(counts["confirmed"], counts["deaths"], strict=True):
        active.append(0.8 * active[-1] + cases - deaths)
    model = gs.TVPSIRD(data.trim(start="2021-02-01"), recovery_rate=0.2)
    assert_allclose(model.stocks["active"], active[-len(model.stocks) :])
    assert not any(name.startswith("gamma") for name in model.param_names)
    rates = model.filter(np.delete(oracle.EPIDEMIC_PARAMS, range(4, 8))).rates
    assert_allclose(rates["R0"], rates["beta"] / (0.2 + rates["nu"]))
    with pytest.raises(ValueError, match="1 / 7"):
        gs.TVPSIRD(data, recovery_rate=7)


@quiet
def test_raw_counts_are_pointed_to_the_options():
    raw = gs.datasets.simulated_outbreak(raw=True)
    with pytest.warns(SpecificationWarning, match="negbin.*log-ratio.*seasonal=7.*recovery_rate="):
        gs.TVPSIRD(raw, recovery_rate=0.1).fit()
    with pytest.warns(DataWarning, match="2020-08-20.*spread_backlogs"):
        gs.TVPSIRD(raw, recovery_rate=0.1, **RAW).fit()


@quiet
@pytest.mark.parametrize(
    ("rows", "values", "message"),
    [
        (-1, 20_000, "jumps to 20,000 on 2021-03-25"),
        ([-3, -2], [-50_000, 50_400], "jumps to 50,400 on 2021-03-24"),
        (slice(42, None), ([np.nan] * 6 + [1400]) * 6, r"once a week.*weekly\(\)"),
        (slice(42, None), ([0] * 6 + [1400]) * 6, r"once a week.*weekly\(\)"),
        (slice(-2, None), 0, "no report, such as 2021-03-25"),
    ],
)
def test_reporting_artefacts_warn(rows, values, message):
    cases = np.random.default_rng(0).poisson(200, 84).astype(float)
    cases[rows] = values
    data = gs.Outbreak(pd.Series(cases, pd.date_range("2021-01-01", periods=84)), cumulative=False)
    with pytest.warns(DataWarning, match=message):
        gs.TVPSIRD(data, recovery_rate=0.2, **RAW).fit()


@quiet
def test_options_that_do_not_suit_the_steps_are_explained():
    workdays = gs.Outbreak(DATA.counts[DATA.counts.index.day_of_week < 5], cumulative=False)
    with pytest.raises(DataError, match="weekends have no reports"):
        gs.TVPSIRD(workdays, recovery_rate=0.2, **RAW).fit()
    with pytest.warns(DataWarning, match="7 weeks of illness"):
        gs.SIRD(DATA.weekly(), recovery_rate=1 / 7).fit()


@quiet
def test_daily_r_follows_the_truth_through_weekday_effects():
    found = compare_r.with_raw(0, spread=True)["filtered"]
    assert found["error"] < 0.1
    assert 0 <= found["lag"] <= 5


@quiet
def test_daily_r_follows_the_robert_koch_institutes(shared):
    found = compare_r.with_rki(shared / "data", "2021-12-31", "spread")["filtered"]
    assert found["error"] < 0.12
    assert found["error at that lag"] < 0.08


@quiet
def test_a_lockdown_gives_scenarios():
    lockdown = pd.Series(np.arange(151) // 30 % 2, DATA.totals.index, name="lockdown")
    truth = np.insert(oracle.EPIDEMIC_PARAMS, 4, -0.2)
    counts = gs.TVPSIRD(DATA, exog=lockdown).simulate(truth, 150, rng=0)
    totals = pd.concat([DATA.totals[:1], counts]).cumsum()
    fit = gs.TVPSIRD(gs.Outbreak(totals, population=5e6), exog=lockdown.to_numpy()).fit()
    assert abs(fit.params["beta.x1"] + 0.2) < 3 * fit.bse["beta.x1"] < 0.15
    opened, closed = (fit.get_forecast(10, exog=value) for value in (0, 1))
    assert_allclose(
        closed.rates["beta"].iloc[0] / opened.rates["beta"].iloc[0], np.exp(fit.params["beta.x1"])
    )
    assert (closed.median["confirmed"] < opened.median["confirmed"]).all()


def with_testing(values):
    return DATA.with_positivity(pd.Series(values, DATA.totals.index))


def test_unreported_cases_scale_the_stocks_and_the_offsets():
    positivity = np.linspace(0.05, 0.15, 151)
    q, data = np.exp(-2 * positivity), with_testing(positivity)
    new = DATA.totals.diff().fillna(DATA.totals)
    totals = (new / np.c_[q, q, np.ones(151)]).cumsum()
    exposed = exposures(totals, 5e6) * [q[1:], q[1:], np.ones(150)]
    fit = gs.TVPSIRD(data, underreporting=2).filter(oracle.EPIDEMIC_PARAMS)
    assert_allclose(fit.llf, plain_terms(DATA.counts.to_numpy(), exposed, fit.params).sum())
    assert_allclose(fit.rates["delta"], 1 - q[1:])
    assert_allclose(fit.stocks["susceptible"], 5e6 - totals["confirmed"])
    forecast = fit.get_forecast(5)
    everyone = forecast.including_unreported.predicted_mean
    assert_allclose(everyone * [q[-1], q[-1], 1], forecast.predicted_mean)
    with pytest.raises(DataError, match="with_positivity"):
        gs.TVPSIRD(DATA, underreporting=2)


def test_k_of_zero_is_the_plain_model_and_heads_the_sensitivity_table():
    data, plain = with_testing(np.linspace(0.05, 0.15, 151)), gs.TVPSIRD(DATA).fit()
    fit = gs.TVPSIRD(data, underreporting=0).fit()
    assert_frame_equal(fit.rates.drop(columns="delta"), plain.rates)
    with pytest.warns(DataWarning, match="underreporting=90 is left out"):
        table = fit.sensitivity([0, 2, 90])
    assert_allclose(table["llf"], [plain.llf, gs.TVPSIRD(data, underreporting=2).fit().llf])
    assert table["active"].is_monotonic_increasing


@quiet
def test_the_profile_likelihood_peaks_at_no_underreporting(shared):
    testing = pd.read_csv(
        shared / "data" / "testing" / "owid_six_countries.csv", parse_dates=["date"]
    )
    for country in ("Italy", "Germany"):
        series = testing[testing["location"] == country].set_index("date")["positive_rate"]
        data = oracle.paper_data(shared, country).with_positivity(series)
        table = gs.TVPSIRD(data, underreporting=1).fit().sensitivity([0, 1, 2])
        assert np.isfinite(table["llf"]).all()
        assert country != "Italy" or table["llf"].idxmax() == 0


def test_append_takes_new_rows_and_refuses_revisions():
    fit = gs.TVPSIRD(DATA.trim(end="2021-05-01")).fit()
    whole = gs.TVPSIRD(DATA).loglike(fit.params)
    assert fit.append(DATA.totals["2021-05-02":]).llf == fit.append(DATA).llf == whole
    assert fit.append(DATA.totals["2021-05-02":"2021-05-02"]).nobs == fit.nobs + 1
    counted = gs.Outbreak(DATA.counts[:-5], cumulative=False)
    longer = gs.SIRD(counted, recovery_rate=0.1).filter([0.1, 0.01]).append(DATA.counts[-3:])
    assert longer.resid["confirmed"].isna().sum() == 2
    for message, new in {
        "differ from the old on 2021-01-01": changed(confirmed=lambda t: t["confirmed"] + 1),
        "not smoothed alike": DATA.smooth(7),
        "must go on from 2021-05-02": DATA.totals[:9],
        "lack the column deaths": DATA.totals.drop(columns="deaths"),
    }.items():
        with pytest.raises(DataError, match=message):
            fit.append(new)
