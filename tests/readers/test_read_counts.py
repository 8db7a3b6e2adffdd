"""Counts of any frequency, with their time written as people write it."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import gassird as gs
from gassird.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::gassird.exceptions.DataWarning")

Y = np.random.default_rng(0).poisson(25, 200)


def text(header, *columns, newest_first=False):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=False)]
    return "\n".join([header, *(rows[::-1] if newest_first else rows)]) + "\n"


def read(content, *args, **options):
    return gs.read_counts(io.StringIO(content), *args, **options)


def check(counts, dates):
    assert list(counts.index) == list(dates)
    assert counts.tolist() == Y[: len(dates)].tolist()
    assert counts.index[-1] + counts.index.freq == dates[-1] + dates.freq


def mmwr(saturdays):
    """A week belongs to the year of its Wednesday."""
    middle = saturdays - pd.Timedelta(days=3)
    return middle.year, (middle.day_of_year - 1) // 7 + 1


def iso(sundays):
    return sundays.isocalendar().year, sundays.isocalendar().week


MONTHS = pd.date_range("1998-05", periods=40, freq="MS")
QUARTERS = pd.date_range("1998-04", periods=14, freq="QS")
YEARS = pd.date_range("1891", periods=130, freq="YS")
HOURS = pd.date_range("2011-01-12", periods=60, freq="h")
SATURDAYS = pd.date_range("2025-10-04", periods=53, freq="W-SAT")
SUNDAYS = pd.date_range("2015-10-04", periods=53, freq="W-SUN")
AXES = {
    **{
        f"month {form}": ("Month", MONTHS, MONTHS.strftime(form))
        for form in (
            *("%b-%y", "%B %y", "%y-%b", "%m/%Y", "%m.%Y", "%m/%y", "%Y-%m", "%Y%m", "%YM%m"),
            *("%Y.%m", "%B %Y", "%Y %b", "%d/%m/%Y", "%m/%d/%Y"),
        )
    },
    **{
        f"year and {form}": ("Year,Month", MONTHS, MONTHS.strftime(f"%Y,{form}"))
        for form in ("%B", "%b", "%m")
    },
    "year once": (
        "Year,Month",
        MONTHS,
        [d.strftime("%Y,%b" if d.month == 1 or d == MONTHS[0] else ",%b") for d in MONTHS],
    ),
    **{
        f"quarter {form}": (name, QUARTERS, [form.format(d.year, d.quarter) for d in QUARTERS])
        for name, form in [
            *(("Period", form) for form in ("{}Q{}", "{}-Q{}", "{} Q{}", "Q{1} {0}", "{1}Q{0}")),
            *(("Year,Quarter", form) for form in ("{},{}", "{},Q{}")),
        ]
    },
    **{f"years as {name}": (name, YEARS, YEARS.year) for name in ("year", "Jahr", "date", "")},
    "seasons": ("season", YEARS, [f"{y}-{(y + 1) % 100:02}" for y in YEARS.year]),
    "long seasons": ("Winter", YEARS, [f"{y}/{y + 1}" for y in YEARS.year]),
    **{
        f"decimal years {digits}": (
            "time",
            MONTHS,
            [round(d.year + (d.month - 1) / 12, digits) for d in MONTHS],
        )
        for digits in (2, 3, 11)
    },
    "decimal quarters": ("time", QUARTERS, QUARTERS.year + (QUARTERS.quarter - 1) / 4),
    **{
        f"hours {form}": (name, HOURS, HOURS.strftime(form))
        for name, form in [
            *(("date,hour", f"%F,{form}") for form in ("%H", "%H:%M", "%H%M", "%I %p")),
            *(("dteday,hr", "%F,%H"), ("Date,Time", "%d/%m/%Y,%T"), ("when", "%m/%d/%Y %I:%M %p")),
            ("year,month,day,hour", "%Y,%m,%d,%H"),
        ]
    },
    **{
        f"{system.__name__} {name} {form}": (name, days, [*map(form.format, *system(days))])
        for system, days in ((mmwr, SATURDAYS), (iso, SUNDAYS))
        for name, form in [
            *(("week", form) for form in ("{}{:02}", "{}-W{:02}", "{}-{}", "{1}/{0}", "{} wk {}")),
            *(("year,week", "{},{}"), ("Year,Week number", "{}.0,W{}"), ("time", "{}{:02}")),
        ]
    },
    **{
        f"season {days[0].year}": (
            "season,week",
            days,
            [f"{days[0]:%Y}-{days[-1]:%y},{w}" for w in system(days)[1]],
        )
        for system, days in ((mmwr, SATURDAYS), (iso, SUNDAYS))
    },
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("axis", AXES)
def test_time_as_people_write_it(axis, newest_first):
    name, dates, cells = AXES[axis]
    content = text(f"{name},visits", cells, Y, newest_first=newest_first)
    if axis == "year once" and newest_first:
        with pytest.raises(DataError, match="cannot be read as a date"):
            read(content)
    else:
        check(read(content), dates)


@pytest.mark.parametrize(
    ("header", "first"),
    [
        *[(h, "2026-01-10") for h in ("MMWR year,MMWR week", "year,epiweek", "ano,SE")],
        *[(h, "2026-01-04") for h in ("ISO_YEAR,ISO_WEEK", "Jahr,KW", "Meldejahr,Meldewoche")],
    ],
)
def test_a_name_tells_the_weeks(header, first):
    counts = read(text(f"{header},cases", [2026] * 8, range(1, 9), Y))
    check(counts, pd.date_range(first, periods=8, freq="7D"))


def test_weeks_that_stay_open_are_named():
    content = text("year,week,cases", [2026] * 8, range(1, 9), Y)
    with pytest.warns(DataWarning, match="ISO weeks, which is an assumption.*weeks='mmwr'"):
        assert read(content).index[0] == pd.Timestamp("2026-01-04")
    data = gs.read_outbreak(io.StringIO(content), weeks="mmwr", cumulative=False)
    assert data.counts.index[0] == pd.Timestamp("2026-01-10")


def test_a_year_without_week_53_tells_the_weeks():
    days = pd.date_range("2015-11-07", periods=20, freq="W-SAT")
    check(read(text("year,week,cases", *mmwr(days), Y)), days)


def test_week_53_outweighs_a_name():
    with pytest.warns(DataWarning, match="only these give 2015 a week 53"):
        check(read(text("year,epiweek,cases", *iso(SUNDAYS), Y)), SUNDAYS)


def test_seasons_that_start_at_another_week_or_under_one_year():
    days = pd.date_range("2014-07-05", periods=130, freq="W-SAT")
    years, weeks = mmwr(days)
    first = years - (weeks < 27)
    check(read(text("season,week,cases", [f"{y}/{y + 1}" for y in first], weeks, Y)), days)
    with pytest.warns(DataWarning, match="first year of a season from week 27"):
        check(read(text("year,week,cases", first, weeks, Y)), days)


def test_a_region_that_starts_late_is_no_season():
    weeks, regions = [*range(30, 53), *range(1, 53)], ["A"] * 23 + ["B"] * 52
    frame = read(
        text("region,year,week,cases", regions, [2019] * 75, weeks, Y),
        weeks="iso",
        all_regions=True,
    )
    assert frame["B"].tolist() == Y[23:75].tolist()


@pytest.mark.parametrize("newest_first", [False, True])
def test_weeks_without_a_year_run_across_the_new_year(newest_first):
    weeks = [*range(40, 53), *range(1, 40)]
    counts = read(text("week,cases", weeks, Y, newest_first=newest_first))
    assert counts.tolist() == Y[:52].tolist()


def test_decimal_years_by_week_keep_their_steps():
    counts = read(text("time,value", 2001 + np.arange(60) / 52, Y))
    check(counts, pd.date_range("2001-01-01", periods=60, freq="7D"))


@pytest.mark.parametrize(("freq", "shift"), [("W", -4), ("W", 1), ("MS", -1), ("ME", -2)])
@pytest.mark.parametrize("at", [0, 5, 11])
def test_one_stray_date(freq, shift, at):
    dates = pd.date_range("2018-01-01", periods=12, freq=freq)
    cells = [day + pd.Timedelta(days=shift * (i == at)) for i, day in enumerate(dates)]
    with pytest.warns(DataWarning, match=f"{cells[at]:%F} as {dates[at]:%F}"):
        check(read(text("date,cases", cells, Y)), dates)


def test_a_stray_date_in_one_region_or_without_a_place():
    dates = list(SUNDAYS.strftime("%F"))
    content = text("region,date,cases", ["A"] * 53 + ["B"] * 53, dates * 2, Y)
    moved = content.replace("B,2015-11-01", "B,2015-10-28")
    check(read(moved, region="A"), SUNDAYS)
    with pytest.warns(DataWarning, match="2015-10-28 as 2015-11-01"):
        assert read(moved, all_regions=True).equals(read(content, all_regions=True))
    with pytest.raises(DataError, match="2015-10-28 lies between two weeks"):
        read(content + "B,2015-10-28,4\n", region="B")


def test_grids_of_years_and_months():
    months = pd.date_range("2019", periods=48, freq="MS")
    grid = pd.DataFrame(Y[:48].reshape(4, 12), range(2019, 2023), months[:12].strftime("%b"))
    check(read(grid.assign(Total=grid.sum(axis=1)).to_csv(index_label="Year")), months)
    check(read(grid.T.to_csv(index_label="Month")), months)
    by_year = read(grid.T.to_csv(index_label="Country"), all_regions=True)
    assert by_year["Feb"].tolist() == grid["Feb"].tolist()


def test_dummies_for_months_are_no_grid():
    dummies = pd.get_dummies(MONTHS.strftime("%b"), dtype=int).assign(year=MONTHS.year, y=Y[:40])
    assert (
        read(dummies.to_csv(index=False), "y", columns={"date": None}).tolist() == Y[:40].tolist()
    )


def test_absent_rows_are_zeros():
    content = "region,date,cases\nA,2025-01-01,5\nA,2025-01-03,\nA,2025-01-07,3\nB,2025-01-05,2\n"
    frame = read(content, absent="zero", all_regions=True)
    assert_array_equal(frame.T, [[5, 0, np.nan, 0, 0, 0, 3], [0, 0, 0, 0, 2, 0, 0]])
    assert read(content, absent="zero", region="B").equals(frame["B"])
    totals = "date,total cases\n2025-01-01,5\n2025-01-03,6\n2025-01-05,9\n"
    data = gs.read_outbreak(io.StringIO(totals), absent="zero")
    assert data.counts["confirmed"].tolist() == [0, 1, 0, 3]
    assert read("month,y\n2020-01,4\n2020-03,1\n", absent="zero").tolist() == [4, 0, 1]
    assert read("week,y\n2020-W01,4\n2020-W04,1\n", absent="zero").tolist() == [4, 0, 0, 1]


LINE_LIST = """case,onset,county,age,outcome
#1,2025-03-01,,34,died
#2,2025-03-01 14:00,North,61,recovered
#3,2025-03-03,South,8,recovered
#4,,North,40,recovered
#5,2025-03-04,North,55,died
#6,unknown,South,2,died
"""


def test_a_line_list():
    with pytest.warns(DataWarning, match="2 of 6: row 5, 7"):
        assert read(LINE_LIST, line_list=True).tolist() == [2, 0, 1, 1]
        assert read(LINE_LIST, line_list=True, region={"outcome": "died"}).tolist() == [1, 0, 0, 1]
        assert read(LINE_LIST, line_list=True, all_regions=True)["South"].tolist() == [0, 0, 1, 0]
        data = gs.read_outbreak(io.StringIO(LINE_LIST), line_list=True, region="North")
    assert data.counts["confirmed"].tolist() == [1, 0, 0, 1]
    assert "2 of 6" in " ".join(data.notes)
    with pytest.raises(DataError, match="row 4: '2025-03-33'"):
        read(LINE_LIST.replace("03-03", "03-33"), line_list=True)


def test_panels_in_every_layout():
    wide = pd.DataFrame(Y[:120].reshape(40, 3), MONTHS, ["a", "b", "c"], dtype=float).assign(c=0.0)
    long = wide.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    numbered = long.assign(unique_id=long["unique_id"].map({"a": 1, "b": 2, "c": 3}))
    for content in (
        wide.to_csv(),
        wide.T.to_csv(index_label="item"),
        long.to_csv(index=False),
        long.sample(frac=1, random_state=0).to_csv(index=False, header=["month", "shop", "sold"]),
        numbered.to_csv(index=False, header=["month", "shop", "sold"]),
    ):
        frame = read(content, all_regions=True)
        assert_array_equal(frame, wide)
        assert list(frame.index) == list(MONTHS)
    with pytest.raises(DataError, match=r"'a', 'b'.*column=.*all_regions=True"):
        read(wide.to_csv())


def test_country_codes_are_no_weeks_or_hours():
    wide = pd.DataFrame(Y[:160].reshape(40, 4), MONTHS, ["DE", "SE", "HR", "FR"])
    assert_array_equal(read(wide.to_csv(index_label="date"), all_regions=True), wide)


def test_the_column_is_chosen():
    days = pd.date_range("2021-01-01", periods=30)
    check(read(text("date,temp,holiday,visits", days, Y / 7, Y % 2, Y)), days)
    check(read(text("date,total cases,new cases,deaths", days, Y.cumsum(), Y, Y // 2)), days)
    assert read(text("date,total cases", days, Y.cumsum())).tolist() == Y[1:30].tolist()
    check(read(text("date,Total", days, Y) + "2021-01-31,\n"), days)


def test_rows_without_readable_dates_warn():
    content = text("day,y", pd.date_range("2021-03-01", periods=20).strftime("%b %d"), Y)
    with pytest.warns(DataWarning, match="'day' gives no dates"):
        assert read(content).tolist() == Y[:20].tolist()
    assert len(read(content, columns={"date": None})) == 20


@pytest.mark.parametrize(
    "options",
    [{"weeks": "us"}, {"absent": 0}, {"line_list": "yes"}, {"line_list": True, "column": "y"}],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read("y\n1\n", **options)


NAMES = "date year week month season quarter hour time t region age cases deaths y as_of 2020 Jan"
CELLS = (
    "0 1 2 12 53 -1 1.5 1,200 X NA Total North 2020 2021 2020.25 202053 2020-W53 2020-21 May-23 Q3 "
    "2020-01-01 2020-01-02 2020-01-08 2020-02-30 01/02/2020 9999-12-31 08:00 43900 1e400 ²"
)


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES.split()), min_size=1, max_size=5))
    cell = st.sampled_from(["", *CELLS.split()]) | st.text(max_size=3)
    pools = [st.sampled_from(draw(st.lists(cell, min_size=1, max_size=5))) for _ in names]
    return "\n".join(map(";".join, [names, *draw(st.lists(st.tuples(*pools), max_size=9))]))


@given(
    tables(), st.sampled_from([{}, {"absent": "zero"}, {"line_list": True}, {"duplicates": "sum"}])
)
@settings(max_examples=200, derandomize=True, deadline=None)
def test_any_table_reads_or_raises_a_data_error(content, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        with contextlib.suppress(DataError):
            assert gs.read_outbreak(io.StringIO(content), **options).totals.index.freq
        for all_regions in (False, True):
            with contextlib.suppress(DataError):
                index = read(content, all_regions=all_regions, **options).index
                assert index.is_unique and index.is_monotonic_increasing


def test_a_dummy_named_step_is_not_the_time():
    text = "y,step\n" + "".join(
        f"{count},{int(i > 2)}\n" for i, count in enumerate([3, 9, 4, 7, 5])
    )
    assert gs.read_counts(io.StringIO(text), "y").tolist() == [3, 9, 4, 7, 5]


@pytest.mark.parametrize("top", ["date", "Week", "Admissions by state\n\ndate"])
def test_series_may_have_numbers_for_names(top):
    rows = "".join(f"2024-01-{day:02},{day % 5},{40 + day % 3}\n" for day in (6, 13, 20, 27))
    found = gs.read_counts(io.StringIO(f"{top},01,06\n{rows}"), all_regions=True)
    assert found.to_dict("list") == {"01": [1, 3, 0, 2], "06": [40, 41, 42, 40]}
