import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gassird as gs

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


def document():
    return json.loads(Path("out/results.json").read_text(), parse_constant=pytest.fail)


def assert_estimates(results):
    written = pd.read_csv("out/params.csv", index_col="param")
    assert list(written.index) == list(results.params.index)
    np.testing.assert_allclose(written[["estimate", "std_error"]].T, [results.params, results.bse])


def test_the_example_prints_the_papers_model(run):
    outcome = run("fit --example")
    tables = gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit().summary().as_text()
    assert tables.partition("Notes:")[0] in outcome.out
    assert not outcome.err
    assert not list(Path().iterdir())


def test_the_papers_italy(run, shared):
    folder = shared / "data/jhu-2020-12-13"
    cuts = "--min-confirmed 1000 --end 2020-12-12 --smooth 7"
    outcome = run(f"fit --jhu Italy --data '{folder}' {cuts} --out out")
    assert "Time-Varying SIRD Model Results" in outcome.out
    data = gs.datasets.load_jhu("Italy", folder).trim(min_confirmed=1000, end="2020-12-12")
    assert_estimates(gs.TVPSIRD(data.smooth(7)).fit())


def test_johns_hopkins_folder(run, refused, totals):
    for name, column in totals.items():
        wide = pd.DataFrame([column, 3 * column]).rename(columns=lambda day: f"{day:%m/%d/%y}")
        wide.insert(0, "Country/Region", ["Here", "There"])
        wide.insert(0, "Province/State", "")
        wide.to_csv(f"time_series_covid19_{name}_global.csv", index=False)
    run("fit --jhu here --data . --model sird --population 1,000,000 --out out")
    assert_estimates(gs.SIRD(gs.Outbreak(totals, population=1e6)).fit())
    run("fit --jhu Here --data . --column deaths --out out")
    assert_estimates(gs.GAS(totals["deaths"].diff().iloc[1:]).fit())
    assert "2 of 2 regions" in run("fit --jhu --data . --all-regions --model sird").out
    assert "Did you mean 'There'" in refused("fit --jhu Theer --data .")
    assert "--data takes the folder" in refused("fit --jhu Here --data nowhere")


@pytest.mark.parametrize(
    ("options", "model", "reason"),
    [
        ("", "RobustSIRD", "as published"),
        ("--smooth 7", "TVPSIRD", "smoothed and have recoveries"),
        ("--smooth 7 --columns recovered=", "RobustSIRD", "no recovered column"),
        ("--end 2020-03-18", "TVPSIRD", "too few weeks"),
        ("--family negbin", "TVPSIRD", "it takes --family"),
        ("--recovery-rate 1/7", "TVPSIRD", "it takes --recovery-rate"),
        ("--smooth 7 --week-ending SAT", "RobustSIRD", "it takes --week-ending"),
        ("--column deaths --cumulative", "GAS", "--column names"),
        ("--order 1,1", "GAS", "it takes --order"),
        ("--model SIRD", "SIRD", "as asked"),
    ],
)
def test_the_choice_of_model(run, totals, options, model, reason):
    said = " ".join(run(f"fit cases.csv {options}").out.partition("\n\n")[0].split())
    assert said.startswith(f"Model: {model} (") and reason in said


def test_a_publishers_means_count_as_smoothed(run, totals):
    totals.rolling(7).mean().dropna().round(4).to_csv("means.csv")
    assert run("fit means.csv").out.startswith("Model: TVPSIRD")


def test_few_weeks_without_recoveries_name_the_way_out(run, refused, totals):
    command = "fit cases.csv --end 2020-03-18 --columns recovered="
    assert "--recovery-rate 1/7" in refused(command)
    run(f"{command} --recovery-rate 1/7")


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        (
            "--week-ending wed --generation-time 4 --cov-type HAC",
            lambda d: gs.RobustSIRD(d, week_ending="WED", generation_time=4).fit(cov_type="HAC"),
        ),
        (
            "--family negbin --scaling log-ratio --seasonal 7 --recovery-rate 1/8",
            lambda d: gs.TVPSIRD(
                d, family="negbin", scaling="log-ratio", seasonal=7, recovery_rate=0.125
            ).fit(),
        ),
        (
            "--model sird --smooth 3 --min-confirmed 5000 --end 2020-04-30 --weekly",
            lambda d: gs.SIRD(
                d.trim(min_confirmed=5000, end="2020-04-30").smooth(3).weekly()
            ).fit(),
        ),
        (
            "--bayes --model sird --draws 500 --chains 2 --seed 5 --jobs 1",
            lambda d: gs.bayes.sample(gs.SIRD(d), 500, chains=2, rng=5),
        ),
    ],
)
def test_options_reach_the_library(run, totals, options, fit):
    run(f"fit cases.csv --population 1e7 {options} --out out")
    expected = fit(gs.Outbreak(totals, population=1e7))
    assert_estimates(expected)
    rates = pd.read_csv("out/rates.csv")
    np.testing.assert_allclose(rates["Rt"], expected.rates["Rt"])
    np.testing.assert_allclose(rates["Rt_upper"], expected.rates_conf_int()["Rt", "upper"])


def test_reader_options(run, totals):
    new = totals.diff().iloc[1:].astype(int).set_axis(["α", "β", "γ"], axis=1).rename_axis("when")
    new.assign(age="old").to_csv("odd.txt", sep="\t", date_format="%d/%m/%Y", encoding="cp1253")
    run(
        "fit odd.txt --model sird --sep tab --encoding cp1253 --dayfirst --no-cumulative "
        "--header-row 1 --columns date=when,recovered=β deaths=γ --column α --region age=old "
        "--decimal . --duplicates last --out out"
    )
    assert_estimates(gs.SIRD(gs.Outbreak(totals.diff().iloc[1:], cumulative=False)).fit())


def test_the_forecast_is_the_librarys(run, totals):
    outcome = run("fit cases.csv --forecast 2 --seed 3 --out out")
    expected = gs.RobustSIRD(gs.Outbreak(totals)).fit().get_forecast(2, rng=3)
    table = pd.read_csv("out/forecast.csv", parse_dates=["date"]).set_index(["target", "date"])
    deaths = table.loc["deaths"]
    assert list(deaths.index) == list(expected.row_labels)
    np.testing.assert_allclose(deaths["mean"], expected.predicted_mean["deaths"])
    np.testing.assert_array_equal(deaths["median"], expected.median["deaths"])
    ends = expected.conf_int()[["lower deaths", "upper deaths"]]
    np.testing.assert_array_equal(deaths[["lower", "upper"]], ends)
    assert len(pd.read_csv("out/quantiles.csv")) == 2 * 2 * 23
    assert "Forecast of deaths per week, for 2 weeks" in outcome.out
    assert outcome.out.startswith(Path("out/summary.txt").read_text())
    written = document()
    assert (written["format_version"], written["model"], written["converged"]) == (
        1,
        "robust",
        True,
    )
    assert written["forecast"][-1]["date"] == f"{expected.row_labels[-1]:%Y-%m-%d}"
    open_ends = np.isinf(pd.read_csv("out/rates.csv")["doubling_time_lower"])
    assert open_ends.any()
    assert [row["doubling_time_lower"] is None for row in written["rates"]] == list(open_ends)


def test_one_column_of_counts_gets_gas(run, counts):
    assert "'y' is the file's one column of counts" in run("fit counts.csv --out out").words
    assert_estimates(gs.GAS(counts["y"]).fit())


@pytest.mark.parametrize("dated", [True, False])
def test_cases_by_month_or_by_row_get_gas(run, dated):
    y = gs.datasets.simulated_counts()["y"]
    y.rename("cases").rename_axis("date").to_csv("months.csv", index=dated)
    run("fit months.csv --out out")
    assert_estimates(gs.GAS(y).fit())


def test_a_faulty_outbreak_is_not_passed_to_gas(refused, totals):
    new = totals["confirmed"].diff().dropna().rename("cases")
    pd.concat([new, new.iloc[[5]] + 1]).to_csv("twice.csv")
    assert "--duplicates last" in refused("fit twice.csv")


def test_row_numbers_are_no_counts(run, counts):
    counts.rename_axis("obs").to_csv("numbered.csv")
    assert "'y' is the file's one" in run("fit --family negbin numbered.csv").words


def test_several_columns_of_counts_need_a_choice(refused, counts):
    counts.assign(z=counts["y"] + 1).to_csv("two.csv")
    assert "'y', 'z'. Choose one for a GAS model with --column" in refused("fit two.csv", 2)


def test_totals_are_not_taken_for_counts(refused, totals):
    assert "--cumulative" in refused("fit cases.csv --column deaths")


def test_negative_counts_are_missing_to_gas(run, counts):
    counts.loc[9, "y"] = -4
    counts.to_csv("counts.csv")
    assert "'y' is negative at 9" in run("fit counts.csv --out out").words
    assert_estimates(gs.GAS(counts["y"].where(counts["y"] >= 0)).fit())


@pytest.mark.parametrize("emptied", [True, False])
def test_later_rows_give_the_forecast_its_regressors(run, refused, counts, emptied):
    counts["size"] = np.linspace(1, 2, 240)
    past, later = counts.loc[5:237], counts.loc[238:]
    counts.assign(y=past["y"] if emptied else counts["y"]).to_csv("counts.csv")
    command = "fit counts.csv --column y --exog law --exposure size --order 2,1 --start 5"
    command += " --end 237" * (not emptied)
    run(f"{command} --forecast 3 --out out")
    fit = gs.GAS(past["y"], past[["law"]], exposure=past["size"], order=(2, 1)).fit()
    assert_estimates(fit)
    expected = fit.forecast(3, exog=later[["law"]], exposure=later["size"])
    np.testing.assert_allclose(pd.read_csv("out/forecast.csv")["mean"], expected)
    assert "the data have 3" in refused(f"{command} --forecast 4")


def test_all_regions(run, regions, monkeypatch):
    def as_a_worker_would(model, datasets, *, n_jobs, **options):
        assert n_jobs == 2
        return fit_many(pickle.loads(pickle.dumps(model)), datasets, **options)

    fit_many = gs.fit_many
    monkeypatch.setattr(gs, "fit_many", as_a_worker_would)
    outcome = run("fit regions.csv --all-regions --model sird --forecast 2 --jobs 2 --out out")
    assert "2 of 3 regions" in outcome.out
    assert "gassird: warning: 'Tiny' was not fitted: " in outcome.err
    params = pd.read_csv("out/params.csv", index_col="region")
    for name, written in {"=1+1": "'=1+1", "../Łódź": "../Łódź"}.items():
        expected = gs.SIRD(gs.Outbreak(regions[name])).fit().params
        np.testing.assert_allclose(params.loc[written, "estimate"], expected)
    assert len(pd.read_csv("out/forecast.csv")) == 2 * 3 * 2
    failed = {row["region"]: row["error"] is not None for row in document()["regions"]}
    assert failed == {"=1+1": False, "../Łódź": False, "Tiny": True}
    names = {
        "summary.txt",
        "results.json",
        "params.csv",
        "rates.csv",
        "forecast.csv",
        "regions.csv",
    }
    assert {path.name for path in Path().rglob("*")} == names | {"out", "cases.csv"}


@pytest.mark.parametrize(
    ("options", "model"),
    [("", "RobustSIRD"), ("--smooth 7", "TVPSIRD"), ("--column deaths", "GAS")],
)
def test_all_regions_share_one_model(run, regions, options, model):
    assert run(f"fit regions.csv --all-regions {options}").out.startswith(f"Model: {model} ")


def test_no_region_fitted_is_an_error(refused, regions):
    assert "No region could be fitted" in refused("fit regions.csv --all-regions --end 1999-01-01")


def test_published_files(run, shared):
    files = {
        "ctp_us_daily.csv": "",
        "india_case_time_series.csv": "",
        "italy_dpc-covid19-ita-andamento-nazionale.csv": "",
        "ecdc_2020-12-14_dmy.csv": "--region Spain",
        "sars_2003_complete_dataset_clean.csv": "--region China --duplicates last",
        "who_WHO-COVID-19-global-data.csv": "--region Italy",
    }
    for name, options in files.items():
        assert "Robust SIRD" in run(f"fit '{shared / 'data/published' / name}' {options}").out
    for name in ("asthma", "ecoli", "polio", "vankilled"):
        assert "'y' is the file's one" in run(f"fit '{shared}/data/counts/{name}.csv'").words


def test_backlogs_can_be_spread(run):
    raw = gs.datasets.simulated_outbreak(raw=True)
    raw.totals.to_csv("raw.csv", index_label="date")
    command = "fit raw.csv --recovery-rate 0.1 --family negbin --scaling log-ratio --out out"
    assert "Use --spread-backlogs" in run(command).words
    assert "Use --spread-backlogs" not in run(f"{command} --spread-backlogs").words
    data = gs.Outbreak(raw.totals).spread_backlogs()
    assert_estimates(
        gs.TVPSIRD(data, recovery_rate=0.1, family="negbin", scaling="log-ratio").fit()
    )


@pytest.mark.parametrize("first", ["id", "case"])
def test_a_list_of_cases_is_not_counts(refused, tmp_path, first):
    rows = [f"{i + 1},2021-01-{4 + i // 3:02},{20 + i * 7 % 50}\n" for i in range(40)]
    (tmp_path / "list.csv").write_text(f"{first},date,age\n" + "".join(rows))
    assert "If each row is one case" in refused("fit list.csv")


def test_a_list_of_cases_is_counted_on_request(run, counts):
    days = pd.date_range("2021-01-04", periods=len(counts))
    pd.DataFrame({"onset": days.repeat(counts["y"])}).to_csv("list.csv", index_label="id")
    run("fit list.csv --line-list --model gas --out out")
    assert_estimates(gs.GAS(counts["y"]).fit())


def test_months_newest_first_are_fitted_in_order(run, counts):
    months = pd.date_range("2001-01", periods=len(counts), freq="MS").strftime("%b-%y")
    table = pd.DataFrame({"Month": months, "region": "A", "cases": counts["y"]})[::-1]
    table.to_csv("months.csv", index=False)
    run("fit months.csv --out out")
    assert_estimates(expected := gs.GAS(counts["y"]).fit())
    pd.concat([table, table.assign(region="B")]).to_csv("panel.csv", index=False)
    assert "2 of 2 regions" in run("fit panel.csv --all-regions --out many").out
    estimates = pd.read_csv("many/params.csv", index_col="region").loc["B", "estimate"]
    np.testing.assert_allclose(estimates, expected.params)


def test_seasons_trend_and_update_reach_the_model(run, refused, counts):
    flags = "--update conjugate --trend linear --seasonal 4,365.25/30 --harmonics all,1"
    run(f"fit counts.csv --column y {flags} --varying-seasonal 4 --out o")
    options = {"seasonal": [4, 365.25 / 30], "harmonics": [None, 1], "trend": "linear"}
    model = gs.GAS(counts["y"], update="conjugate", varying_seasonal=[True, False], **options)
    params = pd.read_csv("o/params.csv", index_col="param")["estimate"]
    assert params.to_dict() == pytest.approx(model.fit().params.to_dict())
    assert "needs --seasonal" in refused("fit counts.csv --harmonics 2", 2)
    assert "no period of" in refused("fit counts.csv --seasonal 12 --varying-seasonal 7", 2)


@pytest.fixture
def weekly(tmp_path):
    """Write weekly.csv, with cases and tests but no recoveries."""
    cases = gs.datasets.simulated_counts()["y"].to_numpy()[:110]
    weeks = pd.date_range("2022-01-02", periods=110, freq="W", name="date")
    frame = pd.DataFrame({"cases": cases, "tests": 100 + 50 * (np.arange(110) % 3)}, weeks)
    frame.to_csv(tmp_path / "weekly.csv")
    return frame


def test_a_family_for_cases_without_recoveries_gets_gas(run, weekly):
    said = run("fit weekly.csv --family negbin --start 2022-02-01 --out out").words
    assert "(--model gas), because it takes --family, and the data lack the recoveries" in said
    assert_estimates(gs.GAS(weekly["cases"]["2022-02-01":], family="negbin").fit())
    pd.concat({"A": weekly, "B": weekly}, names=["region"]).to_csv("both.csv")
    assert run("fit both.csv --all-regions --family negbin").out.startswith("Model: GAS")


def test_data_that_the_chosen_epidemic_model_refuses_name_gas(refused, totals):
    totals.assign(recovered=0).to_csv("flat.csv")
    assert "give --model gas" in refused("fit flat.csv --family negbin")
    assert "--model gas" not in refused("fit flat.csv --family negbin --model tvpsird")


def test_known_cases_take_trials_without_being_named(run, weekly):
    run("fit weekly.csv --family binomial --trials tests --end 2023 --forecast 2 --out out")
    past, later = weekly[:"2023"], weekly["2024":][:2]
    fit = gs.GAS(past["cases"], family="binomial", trials=past["tests"]).fit()
    assert_estimates(fit)
    expected = fit.forecast(2, trials=later["tests"])
    np.testing.assert_allclose(pd.read_csv("out/forecast.csv")["mean"], expected)


@pytest.mark.parametrize("flag", ["--exog", "--exposure", "--trials"])
def test_a_wrong_column_is_blamed_on_its_own_flag(refused, weekly, flag):
    command = f"fit weekly.csv --column cases {flag}"
    assert refused(f"{command} test").endswith(f"'tests'? Give the name with {flag}.\n")
    assert refused(f"{command} cases").endswith(f"used. Give {flag} another column.\n")
