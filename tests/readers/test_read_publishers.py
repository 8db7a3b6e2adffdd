"""Publishers' layouts, filled with made-up numbers, and their real files where at hand."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gassird import read_outbreak
from gassird.datasets import load_jhu
from gassird.exceptions import DataError
from gassird.readers.measures import NoEpidemicColumnError
from gassird.readers.read import read_regions

DATES = pd.date_range("2020-03-05", periods=30)
SUNDAYS = pd.date_range("2020-10-04", periods=30, freq="W")
NEW = np.random.default_rng(0).poisson([[300], [120], [40], [70]], size=(4, 30))
DEAD = np.random.default_rng(1).poisson(4, size=(4, 30))
TOTAL, ALL_DEAD = NEW.cumsum(axis=1), DEAD.cumsum(axis=1)


def csv(header, *blocks, sep=","):
    names = header.split(",")
    parts = [pd.DataFrame(dict(zip(names, block, strict=True))) for block in blocks]
    return pd.concat(parts).to_csv(index=False, sep=sep)


def read(content, **options):
    return read_outbreak(io.StringIO(content), **options)


def check(data, confirmed, deaths=None):
    assert_array_equal(data.totals["confirmed"], confirmed)
    if deaths is not None:
        assert_array_equal(data.totals["deaths"], deaths)


OWID = csv(
    "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,total_deaths,"
    "new_deaths,total_cases_per_million,weekly_cases,icu_patients,total_tests,positive_rate,"
    "population_density,median_age,aged_65_older,population",
    *(
        [
            *names,
            DATES,
            TOTAL[i],
            NEW[i],
            NEW[i] / 7,
            ALL_DEAD[i],
            DEAD[i],
            TOTAL[i] / 3,
            NEW[i] * 7,
            5,
            TOTAL[i] * 9,
            0.125,
            3.078,
            22 + i,
            3.552,
            2000000 + i,
        ]
        for i, names in enumerate(
            [("NAM", "Africa", "Namibia"), ("NER", "Africa", "Niger"), ("OWID_AFR", "", "Africa")]
        )
    ),
)


def test_our_world_in_data():
    data = read(OWID, region="niger")
    check(data, TOTAL[1], ALL_DEAD[1])
    assert (data.name, data.population, set(data.positivity)) == ("Niger", 2_000_001, {0.125})
    assert read(OWID, region="NER", population=5e6).population == 5e6
    check(read(OWID, region="Africa"), TOTAL[2])
    daily = read(OWID, region="Niger", cumulative=False, columns={"positivity": None})
    assert_array_equal(daily.counts, np.c_[NEW[1], DEAD[1]])
    assert daily.positivity is None
    with pytest.raises(DataError, match=r"3 regions.*'Namibia'.*region="):
        read(OWID)
    with pytest.raises(DataError, match="Did you mean 'Namibia'"):
        read(OWID, region="Nambia")


COUNTIES = [("Washington", "Oregon", "41067"), ("Washington", "Utah", "49053")]
COUNTIES += [("King", "Washington", "53033"), ("Unknown", "Washington", "")]
NYT = csv(
    "date,county,state,fips,cases,deaths",
    *([DATES, *names, TOTAL[i], ALL_DEAD[i]] for i, names in enumerate(COUNTIES)),
)


def test_new_york_times_counties():
    for region in ("Washington, Utah", "utah/washington", 49053, {"state": "Utah"}):
        check(read(NYT, region=region), TOTAL[1], ALL_DEAD[1])
    check(read(NYT, region="King"), TOTAL[2])
    check(read(NYT, region="Washington"), TOTAL[2] + TOTAL[3])
    check(read(NYT, columns={"region": None}, duplicates="sum"), TOTAL.sum(axis=0))
    with pytest.raises(DataError, match="'King, Oregon', 'King, Washington'"):
        read(NYT.replace("Washington,Oregon", "King,Oregon"), region="King")


def test_a_part_without_a_total_does_not_lower_the_sum():
    lines = [line for line in NYT.splitlines() if not line.startswith("2020-03-10,King")]
    expected = np.where(DATES == "2020-03-10", np.nan, TOTAL[2] + TOTAL[3])
    check(read("\n".join(lines), region="Washington"), expected)


def test_read_regions_raises_only_for_the_bad_region():
    bad = NYT.replace(f"49053,{TOTAL[1, 3]},", "49053,oops,")
    regions = read_regions(io.StringIO(bad), population={"King, Washington": 1e6})
    assert sorted(regions) == sorted(f"{county}, {state}" for county, state, _ in COUNTIES)
    assert "Washington, Utah" in regions
    assert regions["King, Washington"].population == 1e6
    with pytest.raises(DataError, match="row 35: 'oops'"):
        regions["Washington, Utah"]
    assert len(read_regions(io.StringIO(NYT), region="Washington")) == 2
    with pytest.raises(ValueError, match="one number for 4 regions"):
        read_regions(io.StringIO(NYT), population=1e6)


def test_ecdc_weekly_with_an_indicator_column():
    content = csv(
        "country,country_code,continent,population,indicator,weekly_count,year_week,rate_14_day,"
        "cumulative_count,source",
        *(
            [
                name,
                name[:3],
                "Europe",
                9000000.0,
                what,
                new[i],
                SUNDAYS.strftime("%G-%V"),
                1.25,
                new[i].cumsum(),
                "Epidemic intelligence, national weekly data",
            ]
            for i, name in enumerate(["Austria", "Belgium"])
            for what, new in (("cases", NEW), ("deaths", DEAD))
        ),
    )
    data = read(content, region="Belgium")
    check(data, TOTAL[1], ALL_DEAD[1])
    assert (list(data.totals.index), data.population) == (list(SUNDAYS), 9e6)
    assert_array_equal(read(content, region="Austria", cumulative=False).counts["deaths"], DEAD[0])


def test_ecdc_weekly_with_dates():
    content = csv(
        "dateRep,year_week,cases_weekly,deaths_weekly,countriesAndTerritories,geoId,popData2019,"
        "notification_rate_per_100000_population_14-days",
        *(
            [SUNDAYS.strftime("%d/%m/%Y"), SUNDAYS.strftime("%G-%V"), NEW[i], DEAD[i], *names, 1.5]
            for i, names in enumerate([("Namibia", "NA", 2e6), ("South_Africa", "ZA", 6e7)])
        ),
    )
    check(read(content, region="NA"), TOTAL[0], ALL_DEAD[0])
    assert read(content, region="South Africa").population == 6e7


def test_who_weekly():
    content = csv(
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,"
        "Cumulative_deaths",
        [SUNDAYS, "NA", "Namibia", "AFRO", NEW[0], TOTAL[0], "", 0],
        [SUNDAYS, " ", "Other", "", NEW[1], TOTAL[1], DEAD[1], ALL_DEAD[1]],
        sep=";",
    )
    data = read(content, region="Namibia")
    check(data, TOTAL[0], np.zeros(30))
    assert data.totals.index.freqstr == "W-SUN"


def wide(header, *rows):
    days = [f"{d.month}/{d.day}/{d:%y}" for d in DATES]
    body = [[*row, *TOTAL[i]] for i, row in enumerate(rows)]
    return pd.DataFrame(body, columns=[*header.split(","), *days]).to_csv(index=False)


def test_johns_hopkins_global(tmp_path):
    places = [("", "France"), ("Reunion", "France"), ("", "Korea, South")]
    content = wide("Province/State,Country/Region,Lat,Long", *([*p, 46.227, 2.213] for p in places))
    check(read(content, region="France"), TOTAL[0] + TOTAL[1])
    check(read(content, region="Reunion"), TOTAL[1])
    assert list(read_regions(io.StringIO(content))) == ["France", "Korea, South"]
    with pytest.raises(DataError, match="heading '3/1O/20'"):
        read(content.replace("3/10/20", "3/1O/20"), region="France")
    (file := tmp_path / "time_series_covid19_deaths_global.csv").write_text(content)
    with pytest.raises(DataError, match="holds deaths"):
        read_outbreak(file, region="France")


def test_johns_hopkins_us():
    content = wide(
        "UID,iso2,iso3,code3,FIPS,Admin2,Province_State,Country_Region,Lat,Long_,Combined_Key",
        *(
            [
                84001001 + i,
                "US",
                "USA",
                840,
                1001.0 + i,
                county,
                state,
                "US",
                32.5,
                -86.6,
                f"{county}, {state}, US",
            ]
            for i, (county, state, _) in enumerate(COUNTIES)
        ),
    )
    for region in ("King, Washington, US", "King, Washington", "01003"):
        check(read(content, region=region), TOTAL[2])
    check(read(content, region="US"), TOTAL.sum(axis=0))
    assert len(read_regions(io.StringIO(content))) == 4


def test_a_row_for_each_measure():
    check(read(wide("series", ["Cases"], ["Deaths"])), TOTAL[0], TOTAL[1])


def test_brazil_has_rows_for_the_whole_among_its_parts():
    rows = [("Brasil", "", "", TOTAL.sum(axis=0)), ("Sul", "PR", "", TOTAL[0] + TOTAL[1] + 9)]
    rows += [("Sul", "PR", "Lapa", TOTAL[0]), ("Sul", "PR", "Toledo", TOTAL[1])]
    rows += [("Sul", "SC", "", TOTAL[2]), ("Sul", "SC", "Lages", TOTAL[2] // 2)]
    content = csv(
        "regiao,estado,municipio,casosAcumulado,data,semanaEpi",
        *([*row, DATES, 10] for row in rows),
        sep=";",
    )
    check(read(content, region="Brasil"), TOTAL.sum(axis=0))
    check(read(content, region="PR"), TOTAL[0] + TOTAL[1] + 9)
    check(read(content, region="Sul"), TOTAL[:3].sum(axis=0) + 9)


def test_italian_regions_do_not_take_active_cases():
    content = csv(
        "data,stato,codice_regione,denominazione_regione,totale_positivi,nuovi_positivi,deceduti,"
        "totale_casi",
        *([DATES, "ITA", i, n, 5, NEW[i], ALL_DEAD[i], TOTAL[i]] for i, n in enumerate("ABCD")),
    )
    check(read(content, region="B"), TOTAL[1], ALL_DEAD[1])
    check(read(content, region="ITA"), TOTAL.sum(axis=0))


@pytest.mark.parametrize("name", ["age_group", "klasse"])
def test_age_groups(name):
    blocks = [[DATES, age, NEW[i]] for i, age in enumerate(["0-39", "40-79", "80+"])]
    content, whole = csv(f"date,{name},cases", *blocks), NEW[:3].sum(axis=0)
    with pytest.raises(DataError, match=f"differ in '{name}'.*duplicates='sum'"):
        read(content)
    check(read(content, duplicates="sum"), whole.cumsum())
    check(read(content, region={name: "80+"}), TOTAL[2])
    for label in ("All ages", "0"):
        content = csv(f"date,{name},cases", *blocks, [DATES, label, whole])
        check(read(content, duplicates="sum"), whole.cumsum())


def test_a_name_that_stands_once_covers_its_block():
    blocks = ([[name] + [""] * 29, DATES, TOTAL[i]] for i, name in enumerate("AB"))
    check(read(csv("region,date,cases", *blocks), region="B"), TOTAL[1])


def test_plain_words_and_mixed_kinds():
    content = csv("date,time,test,positive,released,deceased", [DATES, 16, 9, *TOTAL[:3]])
    assert_array_equal(read(content).totals, TOTAL[:3].T)
    mixed = csv("date,newCasesByPublishDate,cumDeaths28DaysByDeathDate", [DATES, NEW[0], TOTAL[2]])
    check(read(mixed), TOTAL[0], TOTAL[2])


def test_two_candidates():
    with pytest.raises(DataError, match=r"'cases', 'positive'.*columns="):
        read(csv("date,cases,positive", [DATES, *TOTAL[:2]]))
    data = read(csv("date,cases,deaths,deceased", [DATES, *TOTAL[:3]]))
    assert list(data.totals) == ["confirmed"]
    assert "deaths could be 'deaths', 'deceased'" in " ".join(data.notes)
    with pytest.raises(DataError, match="'report_date', 'onset_date'"):
        read(csv("report_date,onset_date,cases", [DATES, DATES.shift(-3), NEW[0]]))


def test_no_epidemic_column_names_the_candidates():
    with pytest.raises(NoEpidemicColumnError) as caught:
        read(csv("date,active cases,cases per 100k,note", [DATES, NEW[0], NEW[0] / 8, "x"]))
    assert pickle.loads(pickle.dumps(caught.value)).candidates == ("active cases", "cases per 100k")


@pytest.mark.parametrize(("name", "cell"), [("positivity", "12.5%"), ("Positivity (%)", 12.5)])
def test_positivity_in_percent(name, cell):
    assert_allclose(read(csv(f"date,cases,{name}", [DATES, NEW[0], cell])).positivity, 0.125)


PUBLISHED = {
    "ctp_us_daily.csv": ("date", "%Y%m%d", None, "positive", "recovered", "death"),
    "ecdc_2020-12-14_dmy.csv": (
        "dateRep",
        "%d/%m/%Y",
        "countriesAndTerritories",
        "cases",
        "deaths",
    ),
    "india_case_time_series.csv": (
        *("Date_YMD", "ISO8601", None),
        *("Total Confirmed", "Total Recovered", "Total Deceased"),
    ),
    "italy_dpc-covid19-ita-andamento-nazionale.csv": (
        *("data", "ISO8601", None),
        *("totale_casi", "dimessi_guariti", "deceduti"),
    ),
    "sars_2003_complete_dataset_clean.csv": (
        *("Date", "ISO8601", "Country"),
        *("Cumulative number of case(s)", "Number recovered", "Number of deaths"),
    ),
    "who_WHO-COVID-19-global-data.csv": (
        *("Date_reported", "ISO8601", "Country"),
        *("Cumulative_cases", "Cumulative_deaths"),
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.filterwarnings("error")
def test_published_files_match_pandas(shared, name):
    date, form, region, *columns = PUBLISHED[name]
    file = shared / "data" / "published" / name
    table = pd.read_csv(file, skipinitialspace=True, dtype={date: str})
    table.index = pd.DatetimeIndex(pd.to_datetime(table[date], format=form)).normalize()
    regions = read_regions(file, duplicates="first" if "sars" in name else None)
    for key, rows in table.groupby(region) if region else [(None, table)]:
        data = regions[key] if region else read_outbreak(file)
        expected = rows[~rows.index.duplicated()][columns].sort_index()
        found = data.counts if "ecdc" in name else data.totals
        assert_array_equal(found.loc[expected.index], expected)
        assert found.drop(expected.index).isna().all(axis=None)


def test_the_wide_file_matches_the_loader(shared):
    folder = shared / "data" / "jhu-2020-12-13"
    for name, data in read_regions(folder / "time_series_covid19_confirmed_global.csv").items():
        check(data, load_jhu(name, folder).totals["confirmed"])


def test_a_mean_age_or_a_remark_does_not_split_the_rows():
    ages = np.where(np.arange(30) % 9, np.nan, np.arange(30))
    check(read(csv("date,mean age,cases", [DATES, ages, TOTAL[0]])), TOTAL[0])
    late = csv("date,remark,cases", [DATES, "", NEW[0]], [DATES[-1:], "late", 5])
    assert read(late, duplicates="sum").totals["confirmed"].iloc[-1] == TOTAL[0, -1] + 5


def test_rows_with_several_dates_are_no_header():
    dates = [SUNDAYS.shift(4, "D"), SUNDAYS.shift(-6, "D"), SUNDAYS]
    content = csv("date_updated,start_date,end_date,tot_cases", [*dates, TOTAL[0]])
    check(read(content, columns={"date": "end_date"}), TOTAL[0])
    content = csv("week start,week end,cases", [*dates[1:], NEW[0]])
    assert list(read(content).totals.index) == list(SUNDAYS)


def test_totals_under_the_name_of_counts_are_left_out():
    days, totals = pd.date_range("2020-03-05", periods=120), NEW.cumsum()
    data = read(csv("date,total cases,new recovered", [days, totals, totals // 2]))
    assert list(data.totals) == ["confirmed"]
    assert "Left out: 'new recovered'" in " ".join(data.notes)
