import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gassird as gs
from gassird.cli import console

WEEKS = pd.date_range(end="2026-01-10", periods=40, freq="W-SAT", name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).poisson([30, 200, 6], (40, 3)), WEEKS)
WIDE.columns = ["01", "06", "56"]


@pytest.fixture
def one(tmp_path):
    WIDE["06"].rename("admissions").to_csv(tmp_path / "one.csv")


def read(path):
    return pd.read_csv(path, dtype={"target": str, "location": str})


def test_one_series_gives_quantiles_a_picture_and_a_report(run, one):
    pytest.importorskip("matplotlib")
    outcome = run("forecast one.csv")
    expected = gs.AutoGAS(WIDE["06"]).fit().get_forecast(8)
    assert_allclose(read("forecast/quantiles.csv")["value"], expected.quantiles()["value"])
    assert_allclose(read("forecast/forecast.csv")["mean"], expected.predicted_mean)
    assert Path("forecast/forecast.png").read_bytes().startswith(b"\x89PNG")
    assert outcome.out.startswith(Path("forecast/summary.txt").read_text())
    assert "Forecast of admissions per week, for 8 weeks" in outcome.out
    assert json.loads(Path("forecast/results.json").read_text())["steps"] == 8
    assert not outcome.err


def test_a_hub_file_for_one_series(run, one, monkeypatch):
    monkeypatch.setattr(console, "watched", lambda: True)
    hub = "--hub a-b --target 'wk inc flu hosp' --location 06 --reference-date 2026-01-17"
    assert "stage 4 of 4" in run(f"forecast one.csv {hub} --no-plot --out o").err
    table = read("o/2026-01-17-a-b.csv")
    assert table.iloc[-1, :5].tolist() == ["2026-01-17", "wk inc flu hosp", 3, "06", "2026-02-07"]
    assert len(table) == 92
    assert not list(Path("o").glob("*.png"))


def test_regressors_come_from_the_rows_after_the_counts(run, refused):
    sale = np.arange(40) % 5 == 3
    frame = pd.DataFrame({"sold": WIDE["01"] * (1 + 2 * sale), "sale": sale.astype(int)})
    frame.assign(sold=frame["sold"][:37]).to_csv("shop.csv")
    run("forecast shop.csv --exog sale --levels 0.5 --no-plot")
    assert_allclose(read("forecast/quantiles.csv")["value"], [30, 90, 30], rtol=0.2)
    assert "the data have 3" in refused("forecast shop.csv --exog sale --steps 4")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--example", "one source"),
        ("--target x", "needs --hub"),
        ("--hub ../a-b", "team-model"),
        ("--levels 50", "between 0 and 1"),
        ("--steps 99999", "2,000 steps at most"),
        ("--total US", "several series"),
        ("--out one.csv", "is a file"),
    ],
)
def test_wrong_arguments_write_nothing(refused, one, flags, message):
    assert message in refused(f"forecast one.csv {flags}", 2)
    assert [path.name for path in Path().iterdir()] == ["one.csv"]


def test_many_series_with_a_total_and_a_hub_file(run):
    table = WIDE.assign(**{"=bad": -1}).reset_index().melt("date", var_name="location")
    table.to_csv("states.csv", index=False)
    outcome = run("forecast states.csv --total US --hub a-b --reference-date 2026-01-17 --no-plot")
    assert "1 of the 4 series cannot be used" in outcome.err
    assert "intervals of 3 series" in outcome.out
    assert list(read("forecast/failures.csv")["target"]) == ["'=bad"]
    means = read("forecast/forecast.csv").pivot(index="date", columns="target", values="mean")
    assert_allclose(means[list(WIDE)].mean(), WIDE.mean(), rtol=0.2)
    assert_allclose(means["US"], means[list(WIDE)].sum(axis=1))
    hub = read("forecast/2026-01-17-a-b.csv")
    assert hub["location"].value_counts().to_dict() == dict.fromkeys([*WIDE, "US"], 92)


def test_a_column_for_each_series(run):
    pytest.importorskip("matplotlib")
    pd.concat([WIDE.add_prefix(f"part {i}") for i in range(5)], axis=1).to_csv("parts.csv")
    assert "12 largest of 15 series" in run("forecast parts.csv --steps 2 --plot a.svg").out
    assert read("forecast/quantiles.csv").shape == (15 * 2 * 23, 5)
    assert "12 largest" in Path("a.svg").read_text()


def test_each_series_has_its_own_exposure(run):
    table = WIDE.reset_index().melt("date", var_name="store", value_name="sold")
    last = table["date"] == WEEKS[-1]
    table = table.assign(hours=np.where(last & (table["store"] == "06"), 1.5, 0.5))
    table.assign(sold=table["sold"].mask(last)).to_csv("shops.csv", index=False)
    run("forecast shops.csv --column sold --exposure hours --no-plot")
    assert_allclose(read("forecast/forecast.csv")["mean"], [30, 600, 6], rtol=0.2)


@pytest.mark.parametrize("region", ["", "--region 06"])
def test_late_reports_are_allowed_for_as_they_were_known(run, region):
    final = WIDE.reset_index().melt("date", var_name="location")
    early = final.assign(as_of=final["date"], value=final["value"] // 2)
    late = final.assign(as_of=final["date"] + pd.Timedelta(weeks=1))
    pd.concat([early, late]).to_csv("releases.csv", index=False)
    run(f"forecast releases.csv {region} --revisions --end {WEEKS[-3]:%F} --steps 1 --no-plot")
    nowcast = read("forecast/nowcast.csv").query("date == date.max()").max()
    assert nowcast["reported"] == WIDE["06"].iloc[-3] // 2
    assert_allclose(nowcast["nowcast"], WIDE["06"].iloc[-3], rtol=0.1)
    assert_allclose(read("forecast/forecast.csv")["mean"].max(), 200, rtol=0.1)


def test_revisions_are_read_like_any_table(run, refused, one):
    final = WIDE["06"].rename("value").reset_index()
    early = final.assign(as_of=final["date"], value=final["value"] // 2)
    late = final.assign(as_of=final["date"] + pd.Timedelta(weeks=1))[:-1]
    pd.concat([early, late]).to_csv("releases.csv", index=False, sep=";", encoding="utf-16")
    run("forecast one.csv --revisions releases.csv --steps 1 --no-plot")
    assert_allclose(read("forecast/nowcast.csv")["nowcast"].iloc[-1], WIDE["06"].iloc[-1], rtol=0.1)
    Path("empty.csv").touch()
    assert "empty.csv has no table" in refused("forecast one.csv --revisions empty.csv")
    assert "--revisions has no column 'as_of'" in refused("forecast one.csv --revisions")


def test_months_are_called_months_and_levels_take_commas(run):
    outcome = run("forecast --example --end 2003 --steps 2 --levels 0.1,0.5 0.9 --no-plot")
    assert "Forecast of y per month, for 2 months" in outcome.out
    assert list(read("forecast/quantiles.csv")["quantile"]) == [0.1, 0.5, 0.9] * 2


def test_corrections_in_many_series_count_as_missing(run):
    WIDE.mask(WIDE.index.to_series() == WEEKS[3], -2, axis=0).to_csv("wide.csv")
    said = run("forecast wide.csv --steps 1 --no-plot").words
    assert f"'01' is negative at {WEEKS[3]:%F}, and 2 more series" in said


def test_fractions_are_not_taken_for_counts_silently(run):
    (WIDE["06"] / 40).rename("price").to_csv("prices.csv")
    assert "'price' are not whole numbers" in run("forecast prices.csv --steps 1 --no-plot").words
