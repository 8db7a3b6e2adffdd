"""The first and last weeks of an outbreak, steady growth, and a week that is partly known."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gassird as gs
from gassird._core.weekly.steadiness import steady_growth

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::gassird.exceptions.ForecastWarning", "ignore:.*takes that as a real fall"
)
PATTERN = np.array([0.5, 1.3, 1.3, 1.2, 1.1, 1.0, 0.6])


def fit(cases, deaths=None, step=1, **options):
    dates = pd.date_range("2021-01-03", periods=len(cases), freq=f"{step}D")  # from a Sunday
    frame = pd.DataFrame({"confirmed": cases, "deaths": deaths}, dates).dropna(axis=1, how="all")
    return gs.RobustSIRD(gs.Outbreak(frame, cumulative=False), **options).fit()


def exponential(first, doubling, days):
    return np.round(first * 2 ** (np.arange(days) / doubling))


def ends(results, target="confirmed", steps=4):
    table = results.get_forecast(steps, repetitions=2000).summary_frame(target)
    return table["mean_ci_lower"].to_numpy(), table["mean_ci_upper"].to_numpy()


@pytest.mark.parametrize("weeks", [3, 5, 9])
@pytest.mark.parametrize(("first", "days"), [(50, 3), (5, 5), (50, 14), (1e6, -7), (1e8, -3)])
def test_every_row_of_rates_has_the_doubling_time(first, days, weeks):
    results = fit(exponential(first, days, 7 * weeks))
    assert_allclose(results.rates["doubling_time"], days, rtol=0.1)
    assert_allclose(results.smoothed_rates["doubling_time"], days, rtol=0.2)


def test_the_first_rate_of_a_long_series_is_its_own():
    cases = np.r_[exponential(50, 5, 28), np.full(700, 2400)]
    assert_allclose(fit(cases).rates["doubling_time"].iloc[:3], 5, rtol=0.15)


def test_reports_that_begin_in_mid_week_are_no_growth():
    rates = fit(np.r_[np.zeros(19), exponential(30, 7, 37)]).rates
    assert_allclose(rates["doubling_time"], 7, rtol=0.3)


@pytest.mark.parametrize("week", [1, 5])
def test_steady_growth_goes_on_through_a_missing_week(week):
    cases = exponential(50, 7, 56)
    cases[7 * week : 7 * week + 7] = np.nan
    assert_allclose(fit(cases).rates["doubling_time"], 7, rtol=0.25)


@pytest.mark.parametrize("weeks", [4, 8])
@pytest.mark.parametrize(("first", "days"), [(50, 3), (50, 7), (200, 14), (1e6, -7), (1e4, -14)])
def test_a_steady_pace_is_inside_the_interval(first, days, weeks):
    means = exponential(first, days, 7 * weeks + 28) * np.tile(PATTERN, weeks + 4)
    counts = np.random.default_rng(0).poisson([means, means / 10])
    results = fit(*counts[:, :-28])
    truth = counts[:, -28:].reshape(2, 4, 7).sum(axis=2)
    for target, later in zip(["confirmed", "deaths"], truth, strict=True):
        lower, upper = ends(results, target)
        assert ((lower <= later) & (later <= upper)).all(), target
    assert_allclose(results.forecast(1)["confirmed"], truth[0, 0], rtol=0.1)


def test_the_notes_name_a_steady_pace():
    assert "doubling about every 7.0 days" in " ".join(fit(exponential(50, 7, 56)).notes)


def test_a_pace_that_fades_is_not_taken_as_steady():
    assert steady_growth(1000 * np.exp(np.cumsum(1.2 * 0.7 ** np.arange(8))))[0][-1] < 0.1


@settings(max_examples=30)
@given(st.lists(st.just(np.nan) | st.integers(0, 10**9), min_size=1, max_size=20), st.data())
def test_steadiness_is_a_probability_that_ignores_later_weeks(counts, data):
    full = np.array([5, *counts], float)
    cut = data.draw(st.integers(1, len(full)))
    chance, pace = steady_growth(full)
    assert ((chance >= 0) & (chance <= 1) & np.isfinite(pace)).all()
    assert_allclose(steady_growth(full[:cut]), [chance[:cut], pace[:cut]], atol=1e-12)


@pytest.mark.parametrize("zeros", [3, 7, 14, 40])
@pytest.mark.parametrize(("peak", "width"), [(30, 7), (5000, 7), (30, 4), (1000, 14), (8, 10)])
def test_an_outbreak_that_ends(peak, width, zeros):
    means = peak * np.exp(-(((np.arange(8 * width) - 3 * width) / width) ** 2))
    cases = np.trim_zeros(np.random.default_rng(3).poisson(means), "b")
    results = fit(np.r_[cases, np.zeros(zeros)])
    assert not np.isnan(results.model._weeks.series["confirmed"].counts).any()
    assert (results.get_forecast(4, repetitions=500).median <= 10).all(axis=None)


@pytest.mark.parametrize("last", [[], [1], [1, 0], [1, 0, 0]])
def test_weekly_counts_that_end(last):
    lower, upper = ends(fit([20, 90, 189, 157, 24, *last], step=7), steps=1)
    assert lower <= 3 and upper <= (5 if last else 24)


def test_known_days_narrow_the_interval_and_it_still_covers():
    rng, widths, covered = np.random.default_rng(0), np.zeros((2, 4)), []
    for _ in range(6):
        means = np.outer([300, 20], np.tile(PATTERN, 13)) * rng.gamma(50, 0.02, 91)
        counts = rng.poisson(means * np.exp(0.1 * rng.standard_normal(13).cumsum()).repeat(7))
        for j, known in enumerate([0, 2, 4, 6]):
            results = fit(*counts[:, : 84 + known], week_ending="SAT")
            for i, target in enumerate(["confirmed", "deaths"]):
                (lower,), (upper,) = ends(results, target, 1)
                widths[i, j] += upper - lower
                covered.append(lower <= counts[i, 84:].sum() <= upper)
    assert (np.diff(widths) < 0).all()
    assert (widths[:, 3] < 0.3 * widths[:, 0]).all()
    assert np.mean(covered) > 0.9


def test_the_next_week_follows_the_whole_of_a_partly_known_one():
    cases, deaths = np.tile(300 * PATTERN, 13), np.tile(30 * PATTERN, 13)
    deaths[84:] *= 1.5
    whole = fit(cases, deaths)
    part = gs.RobustSIRD(whole.model.outbreak.trim(end="2021-04-02"), week_ending="SAT").filter(
        whole.params
    )
    forecast = part.get_forecast(2)
    assert_allclose(forecast.plug_in.iloc[0], [2100, 315], rtol=0.04)
    for table in (forecast.plug_in, forecast.predicted_mean):
        assert_allclose(table.iloc[1], whole.forecast(1).iloc[0], rtol=0.06)


def test_a_fit_of_the_first_release_keeps_its_equations_until_it_is_refitted():
    old = pickle.loads((Path(__file__).parents[2] / "stored" / "robust.v1.pickle").read_bytes())
    data = old.model.outbreak
    assert "stored by gassird 0.1.0" in " ".join(old.notes)
    for same in (pickle.loads(pickle.dumps(old)), old.apply(data)):
        assert_allclose(same.rates, old.rates)
    new = gs.RobustSIRD(data).fit()
    assert not np.allclose(new.rates, old.rates)
    assert_allclose(old.apply(data, refit=True).rates["Rt"], new.rates["Rt"], rtol=1e-4)
