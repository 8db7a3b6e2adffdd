"""The forecast comparison on the paper's own data."""

from functools import cache

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gassird as gs
from gassird.paper import analysis, sources, tables

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


def published(shared, country):
    return gs.datasets.load_jhu(country, shared / "data" / "jhu-2020-12-13")


@cache
def replay(shared, country):
    return analysis.real_time(sources.paper_sample(published(shared, country)))


@pytest.mark.parametrize("country", ["Germany", "India", "Italy", "Korea, South", "US"])
def test_within_15_percent_of_the_printed_table(shared, country):
    table = tables.forecasts({country: replay(shared, country)}).query("model != 'Last value'")
    assert len(table) == 28
    assert (table["relative_rmsfe"] / table["printed_relative_rmsfe"]).between(0.85, 1.15).all()


def test_brazil_is_finite_and_not_negative_at_every_origin(shared):
    results = replay(shared, "Brazil")
    assert results.failures.empty
    assert results.table.groupby("model")["origin"].nunique().tolist() == [178] * 6
    assert results.table["forecast"].between(0, np.inf, inclusive="left").all()
    limited = results.warnings.query("category == 'ForecastWarning'")["origin"]
    assert limited.dt.strftime("%Y-%m-%d").tolist() == ["2020-10-27"]


def test_the_closed_form_holds_through_brazils_pause_and_backlog(shared):
    data = sources.paper_sample(published(shared, "Brazil")).trim(end="2020-10-31")
    options = {"horizons": 3, "start": "2020-10-25", "point": "plug-in", "repetitions": 0}
    slow = gs.backtest(gs.evaluation.PAPER_BASELINES, data, target="confirmed", **options)
    both = slow.table.merge(replay(shared, "Brazil").table, on=["model", "origin", "horizon"])
    assert len(both) == 4 * (6 + 4)
    assert both["forecast_x"].tolist() == pytest.approx(both["forecast_y"].tolist(), rel=1e-9)


def test_published_data_after_an_origin_cannot_change_its_forecast(shared):
    data, cut = published(shared, "Italy"), "2020-06-06"
    totals = data.totals
    totals.loc[totals.index > cut] *= 2
    sample = sources.paper_sample(gs.Outbreak(totals, population=data.population))
    options = {"horizons": analysis.HORIZONS, "point": "plug-in", "repetitions": 0}
    before = replay(shared, "Italy").table.query("model == 'TVP-SIRD'")
    after = gs.backtest(
        {"TVP-SIRD": gs.TVPSIRD},
        sample.trim(end="2020-06-20"),
        start=before["origin"].min(),
        target="confirmed",
        search_every=analysis.SEARCH_EVERY,
        progress=False,
        **options,
    ).table
    left, right = (
        table.loc[table["origin"] <= cut, ["origin", "date", "forecast"]].reset_index(drop=True)
        for table in (before, after)
    )
    assert left["origin"].nunique() == 4
    assert_frame_equal(left, right, check_exact=True)
