"""AutoGAS on many series: their shapes, odd members, seasons, workers and real accuracy."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import panels
import pytest

import gassird as gs
from gassird.exceptions import DataWarning, ForecastWarning
from gassird.forecasting import blocks
from gassird.models.panel import sample

Y = panels.poisson(0)


def forecast(data, steps=3, **options):
    return gs.AutoGAS(data, **options).fit().forecast(steps, repetitions=300)


def test_a_long_table_is_many_series():
    dates = np.tile(pd.date_range("2021-01-01", periods=60), 2)
    y = np.repeat([5, 50], 60) + np.arange(120) % 3
    frame = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 60), "ds": dates, "y": y})
    np.testing.assert_allclose(forecast(frame, 6).mean()[["a", "b"]], [6, 51], rtol=0.2)


def test_every_shape_gives_one_forecast():
    y = Y.iloc[:20, :4]
    long = y.melt(var_name="shop", value_name="sold", ignore_index=False).reset_index(names="month")
    wide = forecast(y)
    np.testing.assert_array_equal(forecast(dict(y.items())), wide)
    np.testing.assert_array_equal(forecast(long, columns=("shop", "month", "sold")), wide)


def test_odd_series_get_sane_forecasts_and_leave_the_others_alone():
    y = Y.copy()
    y["zeros"], y["constant"], y["millions"] = 0.0, 7.0, Y["s0"] * 1000 + 3e6
    y["new"], y["ended"] = np.r_[np.full(38, np.nan), 400, 500], Y["s1"][:20]
    y["spike"], y["late"] = Y["s2"].mask(np.arange(40) == 30, 1e6), np.repeat([0, 100.0], [25, 15])
    y["negative"] = -1.0
    with pytest.warns(DataWarning) as said:
        results = gs.AutoGAS(y).fit()
    assert len(said) == 2
    assert list(results.failures.index) == ["negative"]
    found = results.forecast(6, repetitions=300).mean()
    np.testing.assert_allclose(found[Y.columns], Y.mean(), rtol=0.3)
    expected = {"constant": 7, "millions": 3e6, "new": 450, "late": 100}
    expected |= {"ended": Y["s1"].mean(), "spike": Y["s2"].mean()}
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), rtol=0.3)
    assert found["zeros"] < 0.7
    text = " ".join(results.notes)
    assert all(words in text for words in ("run of zeros", "'spike' at 2017-08-01", "'negative'"))


def test_a_large_series_among_sparse_ones_keeps_its_level():
    y = panels.poisson(1, count=80, mean=0.5).assign(total=lambda y: 50 * y.sum(axis=1))
    assert forecast(y, 12)["total"].iloc[-1] == pytest.approx(y["total"].mean(), rel=0.15)


@pytest.mark.parametrize("length", [1, 2, 3, 6])
@pytest.mark.parametrize("value", [0, 7])
def test_a_few_dates_suffice(length, value):
    results = gs.AutoGAS(panels.wide(np.full((length, 4), value))).fit()
    np.testing.assert_allclose(results.forecast(3, repetitions=300), value, rtol=0.2, atol=0.7)
    assert results.candidates["error"].isna().all()


def test_a_shared_week_and_a_closed_day():
    week = np.array([100, 0, 10, 10, 10, 10, 10])
    y = panels.wide(np.random.default_rng(0).poisson(np.tile(week, 8)[:, None], (56, 6)), "D")
    np.testing.assert_allclose(forecast(y, 7).mean(axis=1), week, rtol=0.15, atol=0.3)


def test_each_series_has_its_own_year():
    means = 30 * np.exp(np.cos(np.pi / 6 * (np.arange(60)[:, None] + np.arange(12))))
    y = panels.wide(np.random.default_rng(0).poisson(means[:48]))
    assert abs(forecast(y, 12) / means[48:] - 1).mean(axis=None) < 0.12


def test_regressors_and_exposure():
    rng = np.random.default_rng(0)
    offers, people = rng.random((42, 12)) < 0.2, rng.uniform(1, 3, (42, 12))
    y = panels.wide(rng.poisson(10 * people * 3.0**offers))
    offers, people = panels.wide(offers), panels.wide(people)
    results = gs.AutoGAS(y[:40], {"offer": offers}, exposure=people).fit()
    found = results.forecast(2, exog={"offer": offers}, exposure=people, repetitions=300)
    np.testing.assert_allclose(found, (10 * people * 3.0**offers)[40:], rtol=0.15)


def test_intervals_cover_at_about_their_rate():
    y = panels.conjugate(5, dates=46, count=100, shift=1.0)[0]
    lower, upper = np.hsplit(
        gs.AutoGAS(y[:40]).fit().get_forecast(6, repetitions=400).conf_int(0.2).values, 2
    )
    assert 0.76 < np.mean((lower <= y[40:].values) & (y[40:].values <= upper)) < 0.88


def test_results_explain_themselves_and_carry_on():
    results = gs.AutoGAS(Y[:36], horizon=2).fit()
    table = results.candidates
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"].is_monotonic_decreasing
    assert table["specification"][0] in str(results.summary())
    assert results.best.effects.index.equals(Y.columns)
    new = pickle.loads(pickle.dumps(results)).append(Y[36:])
    pd.testing.assert_frame_equal(new.candidates, table)
    assert new.fittedvalues.index.equals(Y.index)
    refitted = results.append(Y[36:], refit=True).candidates
    pd.testing.assert_frame_equal(refitted, gs.AutoGAS(Y, horizon=2).fit().candidates)


WAVE = panels.conjugate(0, dates=30, count=24, shift=np.sin(np.arange(30) / 3)[:, None])[0]


def quantiles(n_jobs=None):
    results = gs.AutoGAS(WAVE).fit(n_jobs=n_jobs)
    chosen = gs.PanelGAS(WAVE, common=True).fit(n_jobs=n_jobs, maxiter=50)
    return results.get_forecast(3, repetitions=100).quantiles(), chosen.bse


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(sample, "BLOCK", 360)
    monkeypatch.setattr(blocks, "BLOCK", 3000)
    monkeypatch.setattr(blocks, "HELD", 5000)


def part_of(results, frame):
    return results.apply(frame).get_forecast(3, repetitions=100).quantiles([0.1, 0.9])


def test_threads_and_a_dask_cluster_give_equal_results(small_blocks, tmp_path):
    distributed = pytest.importorskip("distributed")
    serial, errors = quantiles(1)
    assert quantiles(2)[0].equals(serial)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path,
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config("dask"):
            found = quantiles()
        assert found[0].equals(serial)
        assert found[1].equals(errors)
        assert len(cluster.scheduler.transition_log) > 0
        # A panel that no one machine holds: each worker sees only its own part.
        results, parts = gs.AutoGAS(WAVE.iloc[:, :8]).fit(), [WAVE.iloc[:, 8:16], WAVE.iloc[:, 16:]]
        tables = client.gather([client.submit(part_of, results, part) for part in parts])
    assert all(t.equals(part_of(results, part)) for t, part in zip(tables, parts, strict=True))


def test_parts_of_a_panel_share_the_common_paths_alone():
    results = gs.AutoGAS(WAVE).fit()
    twins = [WAVE.iloc[:, :12], WAVE.iloc[:, :12].add_prefix("twin")]
    first, second = (
        results.apply(y).get_forecast(3, repetitions=400).aggregate().paths.iloc[-1] for y in twins
    )
    assert 0.3 < np.corrcoef(first, second)[0, 1] < 0.99


@pytest.mark.parametrize(("name", "most"), [("carparts", 0.875), ("hospital", 0.051)])
def test_loss_on_real_sales(shared, name, most):
    path = shared / "data" / "panels" / f"{name}.csv.gz"
    frame, levels = pd.read_csv(path, index_col="date", parse_dates=True), np.arange(1, 10) / 10
    table = gs.AutoGAS(frame[:-12], horizon=12).fit().get_forecast(12).quantiles(levels)
    observed = frame[-12:].to_numpy().T
    error = observed[..., None] - table["value"].to_numpy().reshape(-1, 12, 9)
    assert 2 * np.nansum(error * (levels - (error < 0))) / 9 / np.nansum(observed) < most


@pytest.mark.parametrize("seed", range(3))
def test_a_column_of_totals_does_not_make_the_series_move_together(seed):
    season = 1 + 0.3 * np.sin(np.arange(48) * np.pi / 6)
    counts = np.random.default_rng(seed).poisson(np.outer(season, [50, 200, 5, 20]))
    parts = pd.DataFrame(counts, pd.date_range("2020", periods=48, freq="MS"), list("abcd"))
    alone, beside = (
        gs.AutoGAS(data).fit().get_forecast(12, repetitions=1000)
        for data in (parts, parts.assign(Total=parts.sum(axis=1)))
    )
    widths = [np.ptp(f.conf_int()[["lower b", "upper b"]].iloc[-1]) for f in (alone, beside)]
    assert widths[1] == pytest.approx(widths[0], rel=0.3)
    with pytest.warns(ForecastWarning, match="'Total' is already the sum"):
        beside.aggregate()
    with warnings.catch_warnings(action="error"):
        beside.aggregate(list("abcd"))


def test_series_may_be_named_by_tuples_on_any_index():
    names = pd.MultiIndex.from_product([["north", "south"], ["a", "b"]])
    for columns in (names, names.to_flat_index()):
        for index in (pd.RangeIndex(30), pd.date_range("2020", periods=30)):
            data = pd.DataFrame(Y.iloc[:30, :4].to_numpy(), index, columns)
            assert list(forecast(data).columns) == list(names)


def test_a_last_date_inside_the_sample_is_refused():
    data = Y.iloc[:30, :4].set_axis(pd.date_range("2020", periods=30))
    for model in (gs.AutoGAS(data), gs.AutoGAS(data.iloc[:, 0]), gs.GAS(data.iloc[:, 0])):
        with pytest.raises(ValueError, match="inside the sample, which ends at 2020-01-30"):
            model.fit().forecast("2020-01-30")
