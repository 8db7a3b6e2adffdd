import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gassird as gs
from gassird.evaluation import diebold_mariano, last_value, seasonal_last_value, workers
from gassird.exceptions import DataWarning, ForecastWarning, InferenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.InferenceWarning")

FRAME = gs.datasets.simulated_counts()
Y = FRAME["y"]
DATA = gs.datasets.simulated_outbreak()
RAW = gs.datasets.simulated_outbreak(raw=True)


def run(models, data=Y, **options):
    options = {"horizons": 2, "start": -4, "repetitions": 200, "progress": False} | options
    return gs.backtest(models, data, **options)


def static(y, **options):
    return gs.GAS(y, order=(0, 0), **options)


@pytest.fixture(scope="module")
def results():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        return run({"static": static, "last": last_value}, horizons=[1, 3], start=-25)


def test_point_scores_against_pandas(results):
    for h in (1, 3):
        errors = {"static": Y.shift(-h) - Y.expanding().mean(), "last": Y.shift(-h) - Y}
        errors = pd.DataFrame(errors).iloc[-25:].dropna()
        assert results.nobs()[h] == len(errors) == 25 - h
        assert results.rmsfe().loc[h, "last"] == pytest.approx((errors["last"] ** 2).mean() ** 0.5)
        # The mean is exact at one step, and simulated after it.
        close = pytest.approx(errors.abs().mean().tolist(), rel=1e-6 if h == 1 else 0.03)
        assert results.mae().loc[h].tolist() == close
    ratio = results.crps()["static"] / results.crps()["last"]
    assert results.crps(relative_to="last")["static"].tolist() == ratio.tolist()


def test_scores_agree_with_the_table(results):
    table = results.table
    for level in (50, 95):
        inside = table["observed"].between(table[f"lower_{level}"], table[f"upper_{level}"])
        shares = inside.groupby([table["horizon"], table["model"]]).mean().unstack()
        assert_frame_equal(results.coverage(level / 100), shares, check_like=True)
    assert results.wis().loc[3, "last"] == pytest.approx(
        table.query("model == 'last' and horizon == 3")["wis"].mean()
    )
    assert results.pit(bins=4, horizon=1).sum().tolist() == pytest.approx([1, 1])
    assert (table["observed"].to_numpy() == Y[table["date"]].to_numpy()).all()


@pytest.mark.parametrize(("step", "overlap"), [(1, 3), (2, 2), (3, 1)])
def test_diebold_mariano_allows_for_the_overlap(step, overlap):
    found = run({"a": last_value, "b": seasonal_last_value}, horizons=[3], start=-40, step=step)
    a, b = (found.table.query(f"model == '{name}'")["error"].abs() for name in "ab")
    row = found.diebold_mariano("b", loss="absolute").loc["a", 3]
    assert row.tolist() == pytest.approx(diebold_mariano(a, b, horizon=overlap))


def test_results_pickle_and_plot(results):
    copy = pickle.loads(pickle.dumps(results))
    assert_frame_equal(copy.table, results.table)
    assert_frame_equal(copy.diebold_mariano("last"), results.diebold_mariano("last"))
    assert_frame_equal(copy.warnings, results.warnings)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    line = results.plot("wis", relative_to="last", fig=figure).axes[0].lines[0]
    assert line.get_ydata().tolist() == results.wis(relative_to="last")["static"].tolist()


@pytest.mark.parametrize("repetitions", [0, 50])
def test_plug_in_and_rates_are_those_of_a_fit_by_hand(repetitions):
    options = {"point": "plug-in", "repetitions": repetitions, "window": 120}
    found = run({"tvp": gs.TVPSIRD}, DATA, **options)
    origin = DATA.totals.index[-3]
    fit = gs.TVPSIRD(DATA.trim(start=origin - pd.Timedelta(days=119), end=origin)).fit()
    rows = found.table[found.table["origin"] == origin]
    path = fit.get_forecast(2, repetitions=50).plug_in
    assert rows["forecast"].tolist() == pytest.approx(path.unstack().tolist(), rel=1e-5)
    rates = found.rates[found.rates["origin"] == origin].set_index("rate")["value"]
    assert dict(rates) == pytest.approx(dict(fit.rates.iloc[-1]), rel=1e-5)


@pytest.mark.filterwarnings("ignore::gassird.exceptions.SpecificationWarning")
@pytest.mark.parametrize("weekly", [False, True])
def test_later_data_cannot_change_a_forecast(weekly):
    models = {"tvp": gs.TVPSIRD, "last": last_value, **gs.evaluation.PAPER_BASELINES}
    models = {"robust": gs.RobustSIRD, "last": last_value} if weekly else models
    totals, cut = DATA.totals, DATA.totals.index[202]
    changed = totals.iloc[: 220 if weekly else 206].copy()
    changed.loc[changed.index > cut] *= 3
    tables = []
    for frame in (totals.iloc[: 218 if weekly else 205], changed):
        found = run(models, gs.Outbreak(frame), start=200)
        outcomes = ["observed", "error", "wis", "crps", "pit_lower", "pit_upper"]
        rows = found.table[found.table["origin"] <= cut].reset_index(drop=True)
        tables.append(rows.drop(columns=outcomes))
    assert tables[0]["origin"].nunique() == 3
    assert_frame_equal(*tables, check_exact=True)


def test_warm_starts_never_end_below_a_cold_fit():
    seen = []

    class Watched(gs.GAS):
        def fit(self, start_params=None, **options):
            results = super().fit(start_params, **options)
            seen.append((start_params is not None, options, results.llf, self.nobs))
            return results

    run({"gas": Watched}, start=-5)
    assert [warm for warm, *_ in seen] == [False, True, True, True]
    assert all(llf >= gs.GAS(Y[:nobs]).fit().llf - 1e-6 for *_, llf, nobs in seen)
    seen.clear()
    run({"gas": Watched}, start=-5, search_every=2)
    assert [options.get("search") for _, options, *_ in seen] == [None, False, True, False]
    seen.clear()
    run({"gas": Watched}, warm_start=False)
    assert not any(warm for warm, *_ in seen)


def test_the_seed_and_the_point_forecast():
    tables = [run({"m": static}, rng=rng, point="median").table for rng in (1, 1, 2)]
    assert tables[0].equals(tables[1])
    assert not tables[0].equals(tables[2])
    assert tables[0]["forecast"].tolist() == tables[0]["median"].tolist()


def test_failures_are_listed_and_models_meet_on_common_origins():
    def fragile(y):
        if len(y) == len(Y) - 2:
            raise ZeroDivisionError("no luck")
        return last_value(y)

    with pytest.warns(ForecastWarning) as caught:
        found = run({"last": last_value, "fragile": fragile, "broken": len}, horizons=1)
    assert "failed for 1 of 3 origins" in str(caught[0].message)
    assert found.failures.iloc[0].tolist() == [
        "fragile",
        Y.index[-3],
        "ZeroDivisionError",
        "no luck",
    ]
    assert "returned a int" in found.failures["message"].iloc[-1]
    assert found.nobs().tolist() == [2]
    assert found.mae(relative_to="last").loc[1].tolist() == pytest.approx(
        [1, 1, np.nan], nan_ok=True
    )
    with pytest.raises(ValueError, match=r"Every fit failed.*takes an Outbreak"):
        run({"sird": gs.SIRD})


def test_warnings_are_given_once_and_kept_whole():
    def noisy(y):
        warnings.warn(f"odd at {len(y)}", DataWarning, stacklevel=1)
        return last_value(y)

    with pytest.warns(DataWarning, match="3 of 3 origins") as caught:
        found = run({"noisy": noisy})
    assert len(caught) == 1
    assert found.warnings["message"].tolist() == [f"odd at {len(Y) - i}" for i in (3, 2, 1)]


@pytest.mark.parametrize("start", [Y.index[-4], str(Y.index[-4]), len(Y) - 4, 1 - 3 / len(Y)])
def test_ways_to_start(start):
    assert run({"last": last_value}, start=start).table["origin"].unique().tolist() == [
        *Y.index[-4:-1]
    ]


@pytest.mark.parametrize(
    ("data", "model", "options"),
    [
        (Y.to_numpy(), static, {}),
        (Y.tolist(), static, {}),
        (Y[::-1], static, {}),
        (Y.to_period(), static, {}),
        (Y.tz_localize("Europe/Rome"), static, {}),
        (Y.set_axis(range(1001, 1001 + len(Y))), static, {}),
        (Y.set_axis([f"row {i}" for i in range(len(Y))]), static, {}),
        (Y.astype("Int64"), lambda y: static(y.to_numpy()), {}),
        (Y, lambda y: static(y).fit(), {}),
        (FRAME.assign(text="a"), lambda d: static(d["y"]), {}),
        (FRAME, lambda d: gs.GAS.from_formula("y ~ 1", d, order=(0, 0)), {}),
        (FRAME[["law", "y"]].to_numpy(), lambda a: static(a[:, 1]), {"target": 1}),
    ],
)
def test_forms_of_data(data, model, options):
    found = run({"m": model, "last": last_value}, data, horizons=1, **options)
    expected = [*Y.expanding().mean()[-4:-1], *Y[-4:-1]]
    assert found.table["forecast"].tolist() == pytest.approx(expected)
    assert found.table["observed"].tolist() == [*Y[-3:]] * 2
    assert_frame_equal(pickle.loads(pickle.dumps(found)).rmsfe(), found.rmsfe())


def test_a_posterior_is_a_model_too():
    found = run({"m": lambda y: gs.bayes.sample(static(y), 1000, warmup=300)}, start=-2, horizons=1)
    assert found.table["forecast"].item() == pytest.approx(Y[:-1].mean(), rel=0.01)
    assert found.rates["value"].item() == pytest.approx(Y[:-1].mean(), rel=0.01)


def test_the_callers_data_stay_as_they_were():
    def spoiling(y):
        y[:] = 0
        return last_value(y)

    y = Y.to_numpy(dtype=float, copy=True)
    assert run({"m": spoiling}, y, horizons=1).table["observed"].tolist() == [*Y[-3:]]
    assert y.tolist() == Y.tolist()


def test_gaps_and_negative_counts_are_not_scored():
    y = Y.drop(Y.index[-2])
    y.iloc[-1] = -5
    with pytest.warns(DataWarning, match="lacks 1"):
        found = run({"last": last_value}, y, horizons=1)
    assert found.table["observed"].isna().tolist() == [False, True, True]
    assert found.nobs().tolist() == [1]


@pytest.mark.parametrize("form", ["names", "series", "arrays"])
def test_future_regressors_and_exposure(form):
    rng = np.random.default_rng(0)
    frame = FRAME.assign(x=rng.normal(size=len(Y)), size=rng.uniform(1, 2, len(Y)))
    given = {"exog": "x", "exposure": "size"}
    if form != "names":
        given = {
            k: frame[v][::-1] if form == "series" else frame[v].values for k, v in given.items()
        }
    models = {
        "plain": lambda d: static(d["y"]),
        "direct": lambda d: static(d["y"], exog=d[["x"]], exposure=d["size"]),
        "formula": lambda d: gs.GAS.from_formula("y ~ x", d, order=(0, 0), exposure=d["size"]),
    }
    found = run(models, frame, point="plug-in", **given)
    const, slope = models["direct"](frame[:-3]).fit().params
    expected = (frame["size"] * np.exp(const + slope * frame["x"]))[-3:-1].tolist()
    assert found.failures.empty
    for name in ("direct", "formula"):
        assert found.table.query(f"model == '{name}'")["forecast"][:2].tolist() == pytest.approx(
            expected
        )
    shorter = run(models, frame[:-2], start=-2, horizons=1, exog="x", exposure="size")
    assert (
        shorter.table["crps"].tolist()
        == found.table.groupby("model", sort=False)["crps"].first().tolist()
    )
    with pytest.warns(ForecastWarning, match="Give backtest exog="):
        run(models, frame)


def test_regressors_of_an_outbreak():
    lockdown = pd.Series(np.arange(len(DATA)) % 9 == 4, DATA.totals.index, name="lockdown") * 1.0
    found = run({"m": lambda d: gs.TVPSIRD(d, exog=lockdown)}, DATA, start=-3, exog=lockdown)
    fit = gs.TVPSIRD(DATA.trim(end=lockdown.index[-3]), exog=lockdown).fit()
    path = fit.get_forecast(2, exog=lockdown, repetitions=50).plug_in["confirmed"]
    assert found.table["plug_in"][:2].tolist() == pytest.approx(path.tolist())


def test_a_model_of_other_counts_or_dates_is_not_scored_silently():
    with pytest.warns(DataWarning, match="differs from the data's"):
        run({"m": lambda d: gs.SIRD(d.smooth(7))}, DATA)
    for model in (lambda y: static(y[:-1]), lambda y: static(y[::-2])):
        with pytest.raises(ValueError, match="Keep the dates"):
            run({"m": model})


@pytest.mark.parametrize("ending", [None, "SAT"])
def test_weekly_and_daily_models_meet_on_weekly_totals(ending):
    models = {
        "robust": lambda d: gs.RobustSIRD(d, week_ending=ending),
        "daily": lambda d: static(d.counts["confirmed"]),
        "last": last_value,
    }
    with pytest.warns(DataWarning, match="horizons count weeks.*'daily' are added up"):
        found = run(models, RAW, start=-20, step=5, point="plug-in", target="confirmed")
    table, totals = found.table, RAW.totals["confirmed"]
    assert found.failures.empty
    assert table["observed"].tolist() == totals.diff(7)[table["date"]].tolist()
    origin = totals.index[-20]
    known = 0 if ending is None else (origin.weekday() - 5) % 7
    first = table[table["origin"] == origin].set_index(["model", "horizon"])
    assert set((first["date"] - origin).dt.days) == {7 - known, 14 - known}
    mean = totals[:origin].diff().mean()
    weeks = [totals.diff(known)[origin] + (7 - known) * mean, 7 * mean]
    assert first.loc["daily", "forecast"].tolist() == pytest.approx(weeks)
    assert first.loc["daily", "median"].tolist() == pytest.approx(weeks, rel=0.01)
    assert set(first.loc["last", "forecast"]) == {totals.diff(7).shift(known)[origin]}
    by_hand = models["robust"](RAW.trim(end=origin)).fit().get_forecast(2, repetitions=50).plug_in
    assert first.loc["robust", "forecast"].tolist() == pytest.approx(by_hand["confirmed"].tolist())


def test_weekly_data_and_weeks_that_differ():
    weeks = RAW.weekly()
    found = run({"robust": gs.RobustSIRD}, weeks, horizons=1, target="deaths")
    assert found.table["observed"].tolist() == weeks.counts["deaths"][-3:].tolist()
    with pytest.raises(ValueError, match="end on different days"):
        run({"robust": gs.RobustSIRD}, RAW, start=-30, weekly="SAT")


def test_the_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(workers, "_BAR_DELAY", 0)
    run({"last": last_value})
    assert capsys.readouterr() == ("", "")
    run({"last": last_value}, progress=True)
    assert "0/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": {}}, "must map names"),
        ({"models": {"m": gs.GAS(Y)}}, "must be a callable"),
        ({"data": np.ones((2, 2, 2))}, "shape"),
        ({"data": pd.DataFrame({"y": ["a"] * 9})}, "no column of numbers"),
        ({"horizons": [0]}, "at least 1"),
        ({"horizons": []}, "at least one"),
        ({"horizons": 10**12}, "below the data's"),
        ({"start": -2}, "earlier start"),
        ({"start": 1.5}, "between 0 and 1"),
        ({"start": "1900-01-01"}, "neither a position"),
        ({"start": "1900-01-01", "data": DATA}, "before the data"),
        ({"point": "mode"}, "point must be one of"),
        ({"target": "z"}, "target must be one of"),
        ({"repetitions": 0}, "needs point='plug-in'"),
        ({"repetitions": 10**9}, "limit"),
        ({"search_every": 2, "warm_start": False}, "needs warm_start"),
        ({"weekly": True}, "needs an Outbreak"),
        ({"exog": "law"}, "which data lacks"),
        ({"exog": [1, 2]}, "has 2 rows"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        run(**{"models": {"last": last_value}} | options)


def test_refusals_of_the_results(results):
    with pytest.raises(ValueError, match="relative_to must be one of the models"):
        results.rmsfe(relative_to="other")
    with pytest.raises(ValueError, match="needs simulated paths"):
        run({"m": static}, point="plug-in", repetitions=0).coverage()
