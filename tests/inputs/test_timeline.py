"""Indexes as people have them, and the dates that they ask for."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

import gassird as gs
from gassird.exceptions import DataError, DataWarning
from gassird.inputs import timeline

pytestmark = pytest.mark.filterwarnings("error::gassird.exceptions.DataWarning")

Y = np.random.default_rng(0).poisson(9, 200)
PARAMS = [1, 0.5, 0.2]
SATURDAYS = pd.date_range("2025-11-22", periods=12, freq="W-SAT")
WEEKS = [*range(202547, 202554), *range(202601, 202606)]
MONTHS = pd.date_range("2022-07", periods=12, freq="MS")


def filtered(index=None, **options):
    y = Y[:12] if index is None else pd.Series(Y[: len(index)], index)
    return gs.GAS(y, **options).filter(PARAMS)


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        (WEEKS, SATURDAYS),
        ([f"{week // 100}-W{week % 100:02}" for week in WEEKS], SATURDAYS),
        (pd.MultiIndex.from_arrays(np.divmod(WEEKS, 100), names=["year", "week"]), SATURDAYS),
        (SATURDAYS.strftime("%Y%m%d").astype(int), SATURDAYS),
        (SATURDAYS.strftime("%d/%m/%Y"), SATURDAYS),
        (MONTHS.strftime("%Y%m").astype(int), MONTHS),
        (MONTHS.strftime("%b-%y"), MONTHS),
        (2022.5 + np.arange(12) / 12, MONTHS),
    ],
)
def test_labels_become_dates(labels, dates):
    y, x = pd.Series(Y[:12], labels), pd.Series(np.arange(12) % 2, labels)
    results = gs.GAS(y[::-1], x).filter([*PARAMS, 0.1])
    assert list(results.fittedvalues.index) == list(dates)
    assert results.llf == gs.GAS(Y[:12], x.to_numpy()).filter([*PARAMS, 0.1]).llf


def test_numbered_weeks_keep_their_calendar():
    results = filtered(WEEKS).append(pd.Series([4, 7], [202606, 202607]))
    assert results.fittedvalues.index[-1] == pd.Timestamp("2026-02-21")
    assert list(results.predict(202553, "2026-W02").index) == list(SATURDAYS[6:9])
    with pytest.warns(DataWarning, match="assumption.*'MMWR week'"):
        filtered(range(202401, 202430))
    assert (
        filtered(pd.Index(range(202401, 202430), name="MMWR week")).model._dates.freqstr == "W-SAT"
    )
    frame = pl.DataFrame(
        {"year": np.array(WEEKS) // 100, "week": np.array(WEEKS) % 100, "y": Y[:12]}
    )
    assert list(gs.GAS(frame)._dates) == list(SATURDAYS)
    assert list(
        gs.Outbreak(frame.rename({"y": "confirmed"}), cumulative=False).counts.index
    ) == list(SATURDAYS)


def test_an_index_that_runs_against_the_dates():
    frame = pd.DataFrame({"date": MONTHS, "y": Y[:12]})[::-1].reset_index(drop=True)
    for rows in (frame, frame.sort_values("date"), frame.astype({"date": str})):
        assert gs.GAS.from_formula("y ~ 1", rows).loglike(PARAMS) == filtered().llf
        assert gs.GAS(rows).loglike(PARAMS) == filtered().llf
    with pytest.warns(DataWarning, match="index of integers is not in rising order"):
        gs.GAS(frame.sort_values("date")["y"])


def test_one_stray_date_leaves_an_index_weekly():
    # pandas 2.2 would leave the weekly `freq` on the result of `where`.
    dates = pd.DatetimeIndex(SATURDAYS.where(SATURDAYS != "2025-12-20", "2025-12-17"), freq=None)
    y = pd.Series(Y[:12], dates)
    with pytest.warns(DataWarning, match="2025-12-17 as 2025-12-20"):
        assert list(gs.GAS(y, y.rename("x") % 2)._dates) == list(SATURDAYS)
    with pytest.warns(DataWarning, match="2025-12-17 as 2025-12-20"):
        assert list(gs.Outbreak(y, cumulative=False).counts.index) == list(SATURDAYS)


def test_dates_and_freq():
    for options in (
        {"dates": SATURDAYS},
        {"dates": WEEKS, "freq": "W"},
        {"dates": list(SATURDAYS.date)},
    ):
        assert filtered(**options).forecast(1).index[0] == pd.Timestamp("2026-02-14")
    assert filtered(range(5, 17), dates=MONTHS, freq="M").model._dates.freqstr == "MS"
    frame = pd.DataFrame({"when": MONTHS, "y": Y[:12]})[::-1]
    assert gs.GAS.from_formula("y ~ 1", frame, dates="when").loglike(PARAMS) == filtered().llf
    with pytest.warns(DataWarning, match="lacks 66 of its 78"):
        assert filtered(SATURDAYS, freq="D").nobs == 78
    for options, message in [
        ({"dates": MONTHS[1:]}, "one date for each"),
        ({"dates": MONTHS, "freq": "W"}, "2022-08-01 is not a step"),
        ({"dates": MONTHS, "freq": "ns"}, "steps"),
        ({"dates": MONTHS, "freq": "often"}, "freq='often'"),
        ({"freq": "D"}, "freq needs dates"),
    ]:
        with pytest.raises(ValueError, match=message):
            filtered(**options)


DAYS = pd.date_range("2022-01-01", periods=200)


@pytest.mark.parametrize(
    ("index", "start", "end"),
    [
        *[(DAYS, key, key) for key in ("2022-03", "March 2022", "2022", "2022-07", "2022-09")],
        (DAYS, -5, None),
        (pd.date_range("2022-01-01", periods=200, freq="h"), "2022-01-03", "2022-01-03"),
        (pd.date_range("2022-01-01", periods=50, freq="W"), "2022-02", "2023-02-01"),
        (pd.period_range("2022-01", periods=50, freq="M"), "2023", "2023"),
        (pd.period_range("2022-01", periods=50, freq="M"), "2023", "2027"),
        (pd.date_range("1990", periods=30, freq="YE"), "2000", "2022"),
        (pd.RangeIndex(1990, 2020), 5, 10),
    ],
)
def test_start_and_end_are_as_in_sarimax(index, start, end):
    expected = SARIMAX(pd.Series(1.0, index)).filter([0.5, 1]).predict(start, end)
    assert list(filtered(index).predict(start, end, repetitions=10).index) == list(expected.index)


@pytest.mark.parametrize(
    "index",
    [
        range(1990, 2020),
        pd.period_range("1990", periods=30, freq="Y"),
        pd.date_range("1990", periods=30, freq="YS"),
    ],
)
@pytest.mark.parametrize("kind", [int, str])
def test_years(index, kind):
    results = filtered(index)
    assert results.predict(*map(kind, (2000, 2022, 2010))).equals(results.predict(10, 32, 10))


def test_dynamic_takes_a_partial_date():
    results = filtered(DAYS.tz_localize("Asia/Tokyo"))
    assert len(results.predict("2022-03", "2022-04")) == 61
    assert results.predict(0, 70, "2022-03").equals(results.predict(0, 70, 59))


@pytest.mark.parametrize("index", [DAYS[:100], pd.RangeIndex(5, 105), pd.RangeIndex(100)])
def test_append_passes_over_rows_that_it_has(index):
    y, x = pd.Series(Y[:100], index), pd.Series(np.arange(100) % 3, index, name="x")
    warnings.filterwarnings("ignore", "The new counts start with the 90")
    old, whole = (gs.GAS(y.iloc[:n], x.iloc[:n]).filter([*PARAMS, 0.1]) for n in (90, 100))
    for first in (0, 80):
        for exog in (x, x.iloc[90:], x.to_numpy()[first:], x.to_numpy()[90:]):
            assert old.append(y.iloc[first:], exog).llf == whole.llf
    assert old.extend(y, x).nobs == 10
    with pytest.raises(DataError, match=r"differ from those.*apply"):
        old.append(y + (np.arange(100) == 88), x)
    with pytest.raises(DataError, match="already has all"):
        old.append(y.iloc[:90], x)


def test_append_notices_repeats_without_labels():
    old = gs.GAS(Y[:90]).filter(PARAMS)
    with pytest.warns(DataWarning, match="only the rest were added"):
        assert old.append(Y[:100]).nobs == 100
    with pytest.warns(DataWarning, match="first 10 new counts equal the last"):
        assert old.append(Y[80:100]).nobs == 110
    assert old.append(pd.Series(Y[:2])).nobs == 92
    assert gs.GAS(np.zeros(20)).filter(PARAMS).append(np.zeros(30)).nobs == 50


def test_calendars_that_pandas_calls_equal_keep_their_own_future_dates():
    for mask, days in [("1111100", [15, 16]), ("1111110", [13, 15])]:
        freq = pd.offsets.CustomBusinessDay(calendar=np.busdaycalendar(mask))
        index = pd.date_range("2024-01-08", periods=5, freq=freq)
        assert timeline.following(index, 2).day.tolist() == days
