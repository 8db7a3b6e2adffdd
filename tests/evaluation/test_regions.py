import gc
import pickle
import weakref
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gassird as gs
from gassird.exceptions import ForecastWarning, InferenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.InferenceWarning")

WIDE = pd.DataFrame(
    np.random.default_rng(0).poisson([3, 30, 300], (60, 3)),
    pd.date_range("2021-01-01", periods=60),
    ["a", "b", "c"],
)


def run(model, datasets=WIDE, **options):
    return gs.fit_many(model, datasets, **{"progress": False, "repetitions": 300} | options)


def static(y, **options):
    return gs.GAS(y, order=(0, 0), **options)


def test_tables_hold_what_a_fit_alone_gives():
    data = {name: gs.datasets.simulated_outbreak(rng=i) for i, name in enumerate("xy")}
    found = run(gs.TVPSIRD, data, steps=3, alpha=0.2, quantiles=[0.1, 0.7])
    own = {
        name: table[table["region"] == "y"].drop(columns="region").reset_index(drop=True)
        for name, table in vars(pickle.loads(pickle.dumps(found))).items()
    }
    fit = gs.TVPSIRD(data["y"]).fit()
    made = fit.get_forecast(3, repetitions=300)
    assert own["params"].values.tolist() == [[k, v, fit.bse[k]] for k, v in fit.params.items()]
    assert own["statistics"].iloc[0].tolist() == [fit.nobs, fit.llf, fit.aic, fit.bic, True]
    rt, band = own["rates"].set_index("rate").loc["Rt"], fit.rates_conf_int(0.2)["Rt"]
    assert rt.tolist() == [band.index[-1], fit.rates["Rt"].iloc[-1], *band.iloc[-1]]
    deaths = own["forecasts"].query("target == 'deaths'")
    expected = made.summary_frame("deaths", 0.2).drop(columns="mean_se").reset_index()
    assert deaths[["date", "mean", "lower", "upper"]].values.tolist() == expected.values.tolist()
    assert_frame_equal(own["quantiles"], made.quantiles([0.1, 0.7]))
    assert own["notes"]["note"].tolist() == fit.model.notes


def test_a_forecast_does_not_depend_on_the_other_regions():
    both, alone = (
        run(static, WIDE[names], steps=3, rng=np.random.default_rng(5)).forecasts
        for names in (["a", "c"], ["c"])
    )
    assert_frame_equal(both[3:].reset_index(drop=True), alone)


def test_failures_and_warnings_are_listed_and_said_once():
    wide = WIDE.assign(b=0, d=WIDE["c"] ** 2, e=WIDE["b"] ** 2)
    with pytest.warns((ForecastWarning, InferenceWarning)) as caught:
        found = run(static, wide, steps=1)
    assert ["1 of 5" in str(caught[0].message), "2 of 5" in str(caught[1].message)] == [True] * 2
    assert len(caught) == 2
    assert found.failures[["region", "error"]].values.tolist() == [["b", "DataError"]]
    assert found.warnings["region"].tolist() == ["d", "e"]
    assert found.forecasts["region"].tolist() == [*"acde"]
    assert found.forecasts["mean"].tolist() == pytest.approx(wide[[*"acde"]].mean().tolist())


def test_a_file_with_one_bad_region(tmp_path):
    long = WIDE.cumsum().rename_axis("date").reset_index().melt("date", None, "state", "confirmed")
    pd.concat([long, long.iloc[[70]].assign(confirmed=1)]).to_csv(tmp_path / "f.csv", index=False)
    with pytest.warns(ForecastWarning, match="The first is b, with DataError"):
        found = run(lambda data: static(data.counts["confirmed"]), tmp_path / "f.csv")
    assert found.rates["value"].tolist() == pytest.approx(WIDE[["a", "c"]][1:].mean().tolist())
    assert found.forecasts.empty
    options = {"read_options": {"duplicates": "first"}, "steps": 1}
    found = run(gs.evaluation.last_value, str(tmp_path / "f.csv"), **options)
    assert found.forecasts["mean"].tolist() == WIDE.iloc[-1].tolist()


def test_future_values_for_all_or_by_region():
    def model(y):
        return static(y, exposure=np.ones(60))

    assert run(model, steps=1, exposure=[2]).forecasts["mean"].tolist() == pytest.approx(
        (2 * WIDE.mean()).tolist()
    )
    with pytest.warns(ForecastWarning, match="lacks 'b'"):
        found = run(model, steps=1, exposure={"a": [1], "c": [3]})
    assert found.forecasts["mean"].tolist() == pytest.approx(
        [WIDE["a"].mean(), 3 * WIDE["c"].mean()]
    )


def test_names_and_indexes_of_mixed_kinds():
    data = {("US", 1): WIDE["a"], 7: WIDE["b"].to_numpy(), "p": WIDE["c"].to_period()}
    found = pickle.loads(pickle.dumps(run(static, data, steps=1)))
    assert found.forecasts["region"].tolist() == list(data)
    assert found.forecasts["date"].tolist() == [
        pd.Timestamp("2021-03-02"),
        60,
        pd.Period("2021-03-02"),
    ]


def test_regions_are_read_as_needed_and_fits_are_let_go():
    alive, most = weakref.WeakValueDictionary(), []

    class Lazy(Mapping):
        def __len__(self):
            return 12

        def __iter__(self):
            return iter(range(12))

        def __getitem__(self, name):
            alive["data", name] = y = WIDE["a"].rename(name)
            return y

    def model(y):
        if y.name == 11:
            gc.collect()
            most.append(len(alive))
        alive["fit", y.name] = fit = static(y).fit()
        return fit

    assert len(run(model, Lazy(), steps=2).statistics) == 12
    assert most[0] <= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "GAS"}, "must be a callable"),
        ({"datasets": {}}, "no region"),
        ({"datasets": [1, 2]}, "must be a dict"),
        ({"datasets": WIDE[["a", "a"]]}, "more than one column 'a'"),
        ({"steps": -1}, "at least 0"),
        ({"steps": 10**6}, "limit"),
        ({"quantiles": [0.5]}, "needs steps="),
        ({"quantiles": [50], "steps": 1}, "between 0 and 1"),
        ({"read_options": {"sep": ";"}}, "for a file"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        run(**{"model": static} | options)


def test_an_epidemic_model_on_a_frame_needs_outbreaks():
    with pytest.raises(ValueError, match=r"lambda s: gassird\.RobustSIRD\(gassird\.Outbreak\(s"):
        run(gs.RobustSIRD)
    frame = gs.datasets.simulated_outbreak(raw=True).counts[["confirmed"]].set_axis(["a"], axis=1)
    fits = run(lambda s: gs.RobustSIRD(gs.Outbreak(s, cumulative=False)), frame)
    assert fits.statistics["region"].tolist() == ["a"]
