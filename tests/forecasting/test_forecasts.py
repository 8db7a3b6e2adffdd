import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import gassird as gs
from gassird.exceptions import ForecastWarning
from gassird.forecasting import simulation

DATA = oracle.epidemic(60)
FIT = gs.TVPSIRD(DATA).filter(oracle.EPIDEMIC_PARAMS)
FORECAST = FIT.get_forecast(14, repetitions=2000)


def test_paths_are_those_of_a_plain_simulation():
    params = {"const": 0.3, "ar.L1": 0.7, "score.L1": 0.2, "dispersion": 0.2, "inflation": 0.1}
    model = gs.GAS(np.ones(6), family="zinb")
    ours = model.simulate(params, 6, repetitions=20_000, rng=0)
    rng = np.random.default_rng(0)
    theirs = np.array([oracle.recursion(np.zeros(6), params, rng=rng)[0] for _ in range(2500)])
    assert stats.ks_2samp(ours.sum(), theirs.sum(axis=1)).pvalue > 0.01
    assert stats.ks_2samp(ours.iloc[-1], theirs[:, -1]).pvalue > 0.01


def test_first_mean_is_exact():
    longer = FIT.append(oracle.epidemic(61))
    assert_allclose(FORECAST.predicted_mean.iloc[0], longer.fittedvalues.iloc[-1], rtol=1e-12)
    assert_allclose(
        FORECAST.predicted_mean["deaths"][1:], FORECAST.paths["deaths"].mean(axis=1)[1:]
    )


def test_plug_in_path_has_no_scores():
    const, ar = np.reshape(oracle.EPIDEMIC_PARAMS, (3, 4)).T[:2]
    f, totals = np.log(FORECAST.rates.iloc[0, :3].to_numpy()), DATA.totals.iloc[-1].to_numpy()
    for row in FORECAST.plug_in.to_numpy():
        expected = np.exp(f) * (totals @ [1, -1, -1]) * [1 - totals[0] / 5e6, 1, 1]
        assert_allclose(row, expected)
        f, totals = const + ar * f, totals + expected


def test_intervals_cover_at_their_rates():
    inside = []
    for seed in range(300):
        data = oracle.epidemic(34, seed)
        fit = gs.TVPSIRD(data.trim(end=data.totals.index[20])).filter(oracle.EPIDEMIC_PARAMS)
        forecast, truth = (
            fit.get_forecast(14, repetitions=500, rng=seed),
            data.counts[-14:].to_numpy(),
        )
        assert not forecast.notes
        ends = [np.split(forecast.conf_int(alpha).to_numpy(), 2, axis=1) for alpha in (0.5, 0.05)]
        # A count on an end is half inside.
        inside.append([(np.sign(truth - low) + np.sign(high - truth)) / 2 for low, high in ends])
    half, most = np.mean(inside, axis=(0, 3))[:, [0, 6, 13]]
    assert_allclose(half, 0.5, atol=0.045)
    assert_allclose(most, 0.95, atol=0.022)


@pytest.mark.filterwarnings("ignore::gassird.exceptions.ForecastWarning")
@given(st.lists(st.floats(1e-6, 50), min_size=3, max_size=3), st.sampled_from([None, 1e5]))
def test_no_path_takes_more_than_a_stock_holds(rates, population):
    fit = gs.SIRD(gs.Outbreak(DATA.totals, population=population)).filter(rates)
    forecast, last = fit.get_forecast(30, repetitions=20), fit.model.stocks.iloc[-1]
    for paths in (forecast.paths, forecast.plug_in):
        assert np.isfinite(paths).all().all()
        assert (paths >= 0).all().all()
        removed = np.array(paths["recovered"] + paths["deaths"])
        before = last["active"] + np.cumsum(np.array(paths["confirmed"]) - removed, axis=0)
        assert (removed[1:] <= before[:-1] + 1e-9 * np.array(paths["confirmed"]).max() + 1e-6).all()
        assert np.all(paths["confirmed"].sum() <= last.get("susceptible", np.inf) + 1e-6)
    assert (forecast.predicted_mean.iloc[0, 1:] <= 1.05 * last["active"]).all()


def test_limits_that_bind_are_reported():
    with pytest.warns(ForecastWarning, match="left in its stock"):
        gs.SIRD(DATA).filter([0.1, 3, 0.01]).get_forecast(3)
    wild = gs.GAS([1, 0, 2, 1], family="negbin").filter([0, 0.9, 0.9, 2])
    with pytest.warns(ForecastWarning, match="cap.*median"):
        forecast = wild.get_forecast(30)
    highest = forecast.rates_conf_int(1e-6)["rate", "upper"]
    assert_allclose(highest[10:], 100 * np.maximum(forecast.plug_in[10:], 2))


def test_paths_are_drawn_on_first_use_with_the_same_values(monkeypatch):
    sizes, start = [], simulation.Run.__init__

    def counted(self, *args, **options):
        sizes.append(options.get("size", 1))
        start(self, *args, **options)

    monkeypatch.setattr(simulation.Run, "__init__", counted)
    fit = gs.TVPSIRD(DATA).filter(oracle.EPIDEMIC_PARAMS)
    later = fit.get_forecast(14, repetitions=2000, rng=5)
    assert_allclose(later.totals(7).plug_in.sum(), FORECAST.plug_in.sum())
    assert max(sizes) < 100
    rng = np.random.default_rng(5)
    at_once = fit.get_forecast(14, repetitions=2000, rng=rng)
    rng.random()
    fit.remove_data()
    assert_frame_equal(later.paths, at_once.paths)
    assert_frame_equal(later.rates, at_once.rates)
    assert sizes.count(2000) == 2


def test_a_warning_that_was_put_off_comes_with_the_paths(monkeypatch):
    monkeypatch.setattr(simulation.Run, "limited", False)
    forecast = gs.GAS([1, 1, 1, 1], family="negbin").filter([0, 0.9, 0.9, 2]).get_forecast(30)
    with pytest.warns(ForecastWarning, match=r"cap.*median|conjugate") as heard:
        assert forecast.median.iloc[0] < 5
    assert (forecast.notes, heard[0].filename) == ([str(w.message) for w in heard], __file__)
    assert "met its cap" in forecast.notes[0]


def test_quantile_table():
    table = FORECAST.quantiles([0.1, 0.5])
    assert list(table) == ["target", "horizon", "date", "quantile", "value"]
    middle = table[table["quantile"] == 0.5].pivot(index="date", columns="target", values="value")
    assert_allclose(middle[list(FORECAST.median)], FORECAST.median)
    assert ((table["date"] - DATA.totals.index[-1]).dt.days == table["horizon"]).all()
    assert_frame_equal(FORECAST.summary_frame("deaths"), FORECAST.summary_frame(2))
    with pytest.raises(ValueError, match="between 0 and 1"):
        FORECAST.quantiles([50])
    with pytest.raises(ValueError, match="no target"):
        FORECAST.summary_frame("cases")


def test_totals_add_up_each_path():
    weeks = FORECAST.totals(7)
    assert list(weeks.median.index) == list(FORECAST.median.index[[6, 13]])
    assert_allclose(weeks.paths.iloc[1], FORECAST.paths[7:].sum())
    assert_allclose(FORECAST.totals().predicted_mean.iloc[0], FORECAST.predicted_mean.sum())
    assert_frame_equal(pickle.loads(pickle.dumps(weeks)).conf_int(), weeks.conf_int())
    with pytest.raises(ValueError, match="15 steps"):
        FORECAST.totals(15)


def test_exceedance():
    shares = FORECAST.exceedance({"deaths": 60, "Rt": FORECAST.rates["Rt"].iloc[-1]})
    assert_allclose(shares["deaths"], (FORECAST.paths["deaths"] > 60).mean(axis=1))
    assert_allclose(shares["Rt"].iloc[-1], 0.5)
    assert shares["deaths"].equals(FORECAST.exceedance(60)["deaths"])


def test_hubverse_format():
    table = FORECAST.to_hubverse(location="IT", targets={"deaths": "inc death"}, model_id="a-b")
    assert list(table) == [
        *("model_id", "reference_date", "target", "horizon", "location", "target_end_date"),
        *("output_type", "output_type_id", "value"),
    ]
    assert len(table) == 14 * 23
    assert (table["reference_date"] + pd.to_timedelta(table["horizon"], "D")).equals(
        table["target_end_date"]
    )
    assert_allclose(table.query("output_type_id == 0.5")["value"], FORECAST.median["deaths"])
    assert FORECAST.to_hubverse(output_type="mean")["output_type_id"].isna().all()
    samples = FORECAST.to_hubverse(output_type="sample", samples=3)
    assert_allclose(
        samples.query("output_type_id == 2 and target == 'deaths'")["value"],
        FORECAST.paths["deaths", 1],
    )
    plain = gs.GAS(oracle.series()).fit().get_forecast(2).to_hubverse()
    assert plain.iloc[0, :4].tolist() == [199, "y", 1, 200]


def test_changing_a_table_of_quantiles_leaves_the_next_one_alone():
    forecast = gs.GAS([3, 5, 4, 6]).filter([0.7, 0.5, 0.2]).get_forecast(2, repetitions=50)
    table = forecast.quantiles()
    expected = table.to_dict()
    table.loc[0, ["target", "date"]] = "other", 99
    table.columns.name = "field"
    assert forecast.quantiles().to_dict() == expected
    assert forecast.quantiles().columns.name is None
