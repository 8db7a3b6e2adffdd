"""Times and columns as offices of statistics and counting stations write them."""

import io

import numpy as np
import pandas as pd
import pytest

import gassird as gs
from gassird.exceptions import DataError, DataWarning
from gassird.readers.read import parse_counts

Y = np.random.default_rng(0).poisson(40, 72)
HOURS = pd.date_range("2019-12-30", periods=72, freq="h")
DAYS = pd.date_range("2019-10-25", periods=72)
WEEKS = pd.date_range("2019-01-06", periods=72, freq="W")
MONTHS = pd.date_range("2015", periods=72, freq="MS")
QUARTERS = pd.date_range("2001", periods=72, freq="QS")
YEARS = pd.date_range("1950", periods=72, freq="YS")
ENDS = MONTHS + pd.offsets.MonthEnd()
OLD_WEEKS = pd.date_range("1948-01-10", periods=72, freq="W-SAT")
OLD_MONTHS = pd.date_range("1966", periods=72, freq="MS")
SPANS = ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"]


def file(columns):
    return io.StringIO(pd.DataFrame(columns).to_csv(index=False))


@pytest.mark.parametrize(
    ("dates", "columns"),
    [
        (DAYS, {"date": DAYS.strftime("%d%b%Y").str.lower()}),
        (DAYS, {"date": DAYS.strftime("%Y%m%dT%H%M%SZ")}),
        (DAYS, {"year": DAYS.year, "day of year": DAYS.day_of_year}),
        (DAYS, {"year": DAYS.year, "month": DAYS.month, "date_of_month": DAYS.day}),
        (DAYS, {"date": DAYS, "day_of_week": DAYS.day_of_week, "sensor id": np.arange(72) % 5}),
        (HOURS, {"Year": HOURS.year, "Month": HOURS.month, "Mdate": HOURS.day, "Time": HOURS.hour}),
        (WEEKS, {"week": [f"{d:%F}/{d + pd.Timedelta(days=6):%F}" for d in WEEKS]}),
        (WEEKS, {"week": [f"{d:%d/%m/%Y} - {d + pd.Timedelta(days=6):%d/%m/%Y}" for d in WEEKS]}),
        (MONTHS, {"month": MONTHS.strftime("%b%Y")}),
        (MONTHS, {"month": MONTHS.strftime("%B%Y")}),
        (MONTHS, {"month": [*MONTHS[:-1].strftime("%b-%y"), "Dec-20 [p]"]}),
        (MONTHS, {"Start Date": MONTHS, "End Date": ENDS}),
        (MONTHS, {"End Date": ENDS, "Start Date": MONTHS}),
        (MONTHS, {"Data As Of": "09/03/2023", "Year": MONTHS.year, "Month": MONTHS.month}),
        (QUARTERS, {"quarter": [f"{d.quarter}T{d.year}" for d in QUARTERS]}),
        (QUARTERS, {"year": QUARTERS.year, "quarter": SPANS * 18}),
        (QUARTERS, {"year": QUARTERS.year, "quarter": ["1st", "2nd", "3rd", "4th"] * 18}),
        (OLD_WEEKS, {"date": OLD_WEEKS.strftime("%d/%m/%y")}),
        (OLD_WEEKS, {"date": OLD_WEEKS.strftime("%d-%b-%y")}),
        (OLD_MONTHS, {"date": OLD_MONTHS.strftime("%m/%d/%y")}),
        (HOURS, {"timestamp": (HOURS - pd.Timestamp("1970")) // pd.Timedelta("1s")}),
        (HOURS, {"datetime": (HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")}),
        (MONTHS, {"Year": MONTHS.year, "Month": MONTHS.strftime("%m - %B")}),
        (QUARTERS, {"quarter": [f"{d.year}-{d.quarter}" for d in QUARTERS]}),
        (QUARTERS, {"quarter": [f"{d.year}.{d.quarter}" for d in QUARTERS]}),
        (QUARTERS, {"yearquarter": 10 * QUARTERS.year + QUARTERS.quarter}),
        (QUARTERS, {"quarter": QUARTERS.strftime("%Y-%m")}),
        (YEARS, {"year": YEARS.strftime("FY%Y")}),
        (YEARS, {"year": [*YEARS.year[:-2], "2020*", "2021 (provisional)"]}),
        (YEARS, {"LAST UPDATE": "12/03/24 23:00:00", "TIME_PERIOD": YEARS.year}),
    ],
)
def test_time_axes(dates, columns):
    counts = gs.read_counts(file(columns | {"crashes": Y}))
    assert list(counts.index) == list(dates) and counts.tolist() == Y.tolist()


def test_a_day_that_the_year_lacks():
    with pytest.raises(DataError, match="day 366 of 2019"):
        gs.read_counts(file({"year": 2019, "doy": range(360, 367), "crashes": Y[:7]}))


def test_the_quarters_of_a_financial_year_keep_their_order():
    years = [f"{year}-{(year + 1) % 100:02}" for year in QUARTERS.year]
    with pytest.warns(DataWarning, match="quarters run from 1 to 4"):
        counts = gs.read_counts(file({"year": years, "quarter": QUARTERS.quarter, "crashes": Y}))
    assert counts.tolist() == Y.tolist()


@pytest.mark.parametrize("other", [{"fall": np.arange(72) // 50}, {"rownames": 3 * np.arange(72)}])
def test_columns_that_are_not_the_counts(other):
    assert gs.read_counts(file(other | {"date": DAYS, "volume": Y})).name == "volume"


@pytest.mark.parametrize("long", [True, False])
def test_a_panel_leaves_out_its_regressors(long):
    table = pd.DataFrame({"date": DAYS, "a": Y, "b": Y + 1, "heat": Y[::-1]})
    table = table.melt(["date", "heat"], var_name="region", value_name="sold") if long else table
    frame = parse_counts(file(table), None, {"exog": ["heat"]}, panel=True).frame(None, True)
    assert frame.to_dict("list") == {"a": Y.tolist(), "b": (Y + 1).tolist()}


def test_written_days_decide_the_weeks():
    ends = pd.date_range("2026-03-14", periods=8, freq="W-SAT")  # MMWR weeks 10 to 17
    counts = gs.read_counts(
        file({"date_code": range(202610, 202618), "weekending": ends, "n": Y[:8]})
    )
    assert list(counts.index) == list(ends)


def test_a_column_for_each_week_of_a_year():
    grid = {f"Week {i + 1}": Y[[i, i + 36]] for i in range(36)}
    table = {"Province": ["A", "B"], "Year": 2019} | grid
    assert gs.read_counts(file(table), region="B", weeks="iso").tolist() == Y[36:].tolist()


def test_a_footnote_below_a_column_for_each_date():
    table = {"State": ["A", "Source: police"]} | {
        f"{d:%F}": [y, ""] for d, y in zip(DAYS, Y, strict=True)
    }
    assert gs.read_counts(file(table)).tolist() == Y.tolist()


def test_yearly_total_deaths_that_rise_are_not_differenced():
    deaths = 1000 + 40 * np.arange(72) + Y // 4
    with pytest.warns(DataWarning, match="hardly ever falls"):
        counts = gs.read_counts(file({"year": YEARS.year, "Total deaths": deaths}))
    assert counts.tolist() == deaths.tolist()


def test_totals_that_start_again_each_year():
    totals = pd.Series(Y).groupby(WEEKS.year).cumsum()
    with pytest.warns(DataWarning, match="falls by over half at 2020-01-05"):
        gs.read_counts(file({"date": WEEKS, "cumulative cases": totals}))


@pytest.mark.filterwarnings("error")
def test_a_small_correction_is_no_new_start():
    totals = [1000, 1002, 999, *(1000 + Y[3:].cumsum())]
    assert gs.read_counts(file({"date": DAYS, "cumulative cases": totals})).iloc[1] == -3


def test_absent_months_that_are_dated_midway():
    dates, kept = MONTHS + pd.Timedelta(days=14), np.arange(72) % 5 != 2
    counts = gs.read_counts(file({"date": dates[kept], "cases": Y[kept]}), absent="zero")
    assert list(counts.index) == list(dates) and counts.tolist() == (Y * kept).tolist()
