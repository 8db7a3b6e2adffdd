import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gassird.exceptions import DataError, DataWarning
from gassird.readers.read import parse_counts

Y = np.random.default_rng(0).poisson(9, 24)


def read(content, column="y", region=None, **options):
    return parse_counts(io.StringIO(content), column, **options).frame(region, to_come=True)


@pytest.mark.parametrize(
    ("freq", "form"),
    [
        *[(freq, "%Y-%m-%d") for freq in ("D", "B", "W-TUE", "14D", "MS", "ME", "QS-JAN", "YE")],
        *[("MS", "%Y-%m"), ("MS", "%b %Y"), ("h", "%Y-%m-%d %H:%M")],
    ],
)
def test_dates_of_any_frequency(freq, form):
    dates = pd.date_range("2001-01-01", periods=24, freq=freq)
    table = pd.DataFrame({"date": dates.strftime(form), "y": Y})
    frame = read(table.drop(5).iloc[::-1].to_csv(index=False))
    assert list(frame.index) == list(dates)
    assert frame.index[-1] + frame.index.freq == dates[-1] + dates.freq
    assert_array_equal(frame["y"], np.where(np.arange(24) == 5, np.nan, Y))


def test_years():
    frame = read("year,y\n1860,5\n1861,3\n1862,0\n1863,2\n")
    assert frame.index.year.tolist() == [1860, 1861, 1862, 1863]


def test_numbered_steps_and_regressors():
    frame = read("t;y;price\n4;7;1,250\n2;5;0,5\n1;3;-2\n", beside={"exog": ["Price"]})
    assert frame.index.equals(pd.RangeIndex(1, 5))
    assert_array_equal(frame, [[3, -2], [5, 0.5], [np.nan, np.nan], [7, 1.25]])


def test_rows_in_the_order_of_the_file():
    assert_array_equal(read("y\n3\n\n5\n1\n")["y"], [3, np.nan, 5, 1])
    assert read("site,y\na,3\nb,5\nc,1\nTotal,9\n")["y"].tolist() == [3, 5, 1]
    assert read("3\n5\n1\n", "column 1").shape == (3, 1)
    assert read("state,y\nA,3\nB,5\nA,1\nB,2\n", region="B")["y"].tolist() == [5, 2]


def test_totals_warn_or_are_differenced():
    content = pd.DataFrame({"y": Y.cumsum()}).to_csv(index=False)
    with pytest.warns(DataWarning, match="cumulative=True"):
        read(content)
    assert_array_equal(read(content, cumulative=True)["y"], Y[1:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,y\n1,3\n2,x\n3,4\n", "row 3: 'x'"),
        ("y\n3\n4\nx\n", "row 4: 'x'"),
        ("t,y\n1,3\n1,4\n2,5\n", "duplicates="),
        ("t,y\n1,3\n2,4\n900000000,5\n", "mistyped"),
        ("t,count\n1,3\n2,4\n", "no column 'y'.*'count'"),
    ],
)
def test_faults(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_count_files_match_pandas(shared):
    for file in (shared / "data" / "counts").glob("*.csv"):
        table = pd.read_csv(file)
        table = table.set_index("t") if "t" in table else table
        assert_allclose(read(file.read_text(), beside={"exog": list(table)[1:]}), table)


@pytest.mark.parametrize("shops", [1, 3])
@pytest.mark.parametrize("mean", [0.2, 2])
def test_a_list_of_the_days_with_sales_is_doubted(mean, shops):
    keys = pd.MultiIndex.from_product([pd.date_range("2024", periods=200), list("abc")[:shops]])
    y = np.random.default_rng(0).poisson(mean, len(keys))
    table = pd.DataFrame({"y": y}, keys).rename_axis(["date", "shop"]).reset_index()
    sold, panel = table[y > 0], shops > 1
    with pytest.warns(DataWarning, match="No count is 0.*absent='zero'"):
        read(sold.to_csv(index=False), panel=panel)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "No count is 0")
        for absent in ("zero", "missing"):
            read(sold.to_csv(index=False), panel=panel, absent=absent)
        read(sold.assign(y=sold["y"] + 50).to_csv(index=False), panel=panel)
        read(table.sample(frac=0.8, random_state=0).to_csv(index=False), panel=panel)
        read(table.assign(y=y + 1).to_csv(index=False), panel=panel)


def test_advice_names_the_option_that_helps():
    with pytest.raises(DataError, match="all_regions=True if each is a series"):
        read("date,shop,y\n" + "".join(f"2024-01-0{d},{s},{d}\n" for d in "123" for s in "ab"))
    text = "date,y\n" + "".join(f"{day}/01/2024,{day}\n" for day in range(10, 20))
    parsed = parse_counts(io.StringIO(text), "y", cumulative=False)
    parsed.frame(None, to_come=False)
    assert any("day first. To change that, give dayfirst=False." in n for n in parsed.notes)
