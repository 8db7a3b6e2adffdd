import subprocess
import sys

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import gassird as gs
from gassird import plots

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning"),
]
LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
AWKWARD = r"_a $\nonsense{$ b"


@pytest.fixture(autouse=True)
def leaves_no_trace(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    plt.get_backend()
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


@pytest.fixture(scope="module")
def fit():
    return gs.TVPSIRD(gs.datasets.simulated_outbreak()).fit()


def drawn(figure):
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()
    return figure


def legend(figure):
    box = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    return [text.get_text() for text in box.get_texts()]


def heights(ax):
    return [np.asarray(line.get_ydata(), dtype=float) for line in ax.lines]


def shaded(collection):
    y = np.concatenate([path.vertices[:, 1] for path in collection.get_paths()])
    return y.min(), y.max()


def one_rate(values, index=None, name="Rt", **options):
    paths = pd.DataFrame({name: values}, index=index, dtype=float)
    ends = pd.concat(
        {(name, "lower"): paths[name] * 0.9, (name, "upper"): paths[name] * 1.1}, axis=1
    )
    return drawn(plots.rates(paths, ends, **options))


def fan(index, scale=1.0):
    return pd.DataFrame([scale * np.arange(1.0, 8)] * len(index), index=index, columns=LEVELS)


def test_rates_show_the_estimates_their_band_and_the_line_at_one(fit):
    figure = drawn(fit.plot_rates(alpha=0.1))
    assert len(figure.axes) == 5
    assert legend(figure) == ["Estimate", "90% band", "R = 1"]
    for ax, name in zip(figure.axes, fit.rates, strict=True):
        np.testing.assert_array_equal(heights(ax)[0], fit.rates[name])
        assert any(list(y) == [1, 1] for y in heights(ax)[1:]) == (name in ("R0", "Rt"))
    band = fit.rates_conf_int(0.1)["Rt"]
    assert shaded(ax.collections[0]) == pytest.approx((band["lower"].min(), band["upper"].max()))


def test_a_huge_early_rate_is_marked_and_does_not_squash_the_rest():
    ax = one_rate(np.r_[5e6, 300, np.linspace(0.7, 2, 100)]).axes[0]
    assert 2 < ax.get_ylim()[1] < 3
    assert [text.get_text() for text in ax.texts] == ["2 off the scale, to 5,000,000"]


def test_the_latest_rate_and_the_line_at_one_always_show():
    low, high = one_rate(np.r_[np.linspace(2, 2.2, 100), 9]).axes[0].get_ylim()
    assert low < 1 and high > 9


def test_rates_over_orders_of_magnitude_get_a_log_axis():
    assert one_rate(np.geomspace(1e-4, 0.1, 50), name="nu").axes[0].get_yscale() == "log"


def test_doubling_times_pass_through_infinity():
    ax = one_rate([5, 7, 30, 1e9, np.inf, -1e4, -20, -7], name="doubling_time").axes[0]
    assert np.all(np.diff(heights(ax)[0]) < 0)
    labels = [tick.get_text() for tick in ax.get_yticklabels()]
    days = [float(text.replace("∞", "inf").replace("−", "-")) for text in labels]
    assert len(days) > 3
    np.testing.assert_allclose(1 / np.array(days), ax.get_yticks())


def test_robust_rates_and_forecast():
    results = gs.RobustSIRD(gs.datasets.simulated_outbreak(raw=True)).fit()
    assert len(drawn(results.plot_rates()).axes) == 4
    assert drawn(results.get_forecast(2).plot()).axes[0].get_ylabel() == "Per week"


@settings(max_examples=15)
@given(
    st.lists(st.floats() | st.floats(0, 3), min_size=1, max_size=12),
    st.sampled_from(["Rt", "nu", "growth", "doubling_time"]),
)
def test_any_rates_get_a_usable_axis(values, name):
    with np.errstate(over="ignore"):
        low, high = one_rate(values, name=name, fig=Figure()).axes[0].get_ylim()
    assert -np.inf < low < high < np.inf


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.period_range("2020-01", periods=30, freq="M"), "2020-01-01"),
        (pd.period_range("1500", periods=30, freq="Y"), "1500-01-01"),
        (pd.date_range("2020-10-24", periods=30, freq="h", tz="Europe/Rome"), "2020-10-23T22"),
        (pd.date_range("2020-01-05", periods=30, freq="W", unit="s"), "2020-01-05"),
        (pd.RangeIndex(1860, 1920, 2), 1860),
    ],
)
def test_every_kind_of_index(index, first):
    values = pd.Series(np.r_[1.0, np.nan, np.arange(28)], index)
    pit, acf = pd.Series(np.ones(10)), pd.Series([0.1, np.nan], [1, 2])
    figures = [
        one_rate(values, index),
        plots.forecast({"y": (values[:20], fan(index[20:]))}),
        plots.diagnostics(values, pit, acf),
    ]
    place = date2num(np.datetime64(first)) if isinstance(first, str) else first
    for figure in figures:
        assert drawn(figure).axes[0].lines[0].get_xydata()[0, 0] == pytest.approx(place, abs=1e-6)


def test_the_fan_holds_the_quantiles(fit):
    forecast = fit.get_forecast(7, repetitions=500)
    figure = drawn(forecast.plot())
    assert len(figure.axes) == 3
    ax = figure.axes[2]
    assert heights(ax)[0][-1] == fit.model.outbreak.counts["deaths"].iloc[-1]
    np.testing.assert_array_equal(heights(ax)[-1], forecast.median["deaths"])
    for shade, alpha in zip(ax.collections, (0.05, 0.2, 0.5), strict=True):
        ends = forecast.conf_int(alpha)
        assert shaded(shade) == (ends["lower deaths"].min(), ends["upper deaths"].max())


@pytest.mark.parametrize("seen", [0, 5])
def test_a_fan_of_one_step_has_a_width(seen):
    index = pd.date_range("2020-01-01", periods=seen + 1)
    panels = {"y": (pd.Series(3.0, index[:-1]), fan(index[-1:]))}
    x = drawn(plots.forecast(panels)).axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert np.ptp(x) == pytest.approx(1)


def test_an_exploding_tail_is_cut_and_named():
    future = fan(pd.RangeIndex(5, 8))
    future[0.975] = 1e6
    ax = drawn(plots.forecast({"y": (pd.Series([4.0] * 5), future)})).axes[0]
    assert ax.get_ylim()[1] < 20
    assert ax.texts[0].get_text() == "the 95% interval reaches 1,000,000"


def test_data_have_their_oddities_marked():
    cases = pd.Series(100.0 + np.arange(60), pd.date_range("2020-03-01", periods=60))
    cases.iloc[[10, 20, 40]] = np.nan, -30, 50_000
    figure = drawn(gs.Outbreak(cases, cumulative=False, name="Town").plot())
    (ax,) = figure.axes
    assert {"Missing", "Negative count", "Backlog"} < set(legend(figure))
    marked = {line.get_marker(): line.get_xydata()[0, 0] for line in ax.lines}
    assert [marked[m] for m in "xso"] == list(date2num(cases.index[[10, 20, 40]]))
    assert ax.get_ylim()[1] < 200
    assert ax.texts[0].get_text() == "1 off the scale: 50,000"
    assert ax.get_title() == "Town: New confirmed cases"


@pytest.mark.parametrize("shape", ["wave", "weekly reports"])
def test_real_peaks_are_not_cut(shape):
    day = np.arange(400)
    cases = 5 + 1e5 * np.exp(-(((day - 300) / 5) ** 2)) if shape == "wave" else 700 * (day % 7 == 0)
    data = gs.Outbreak(pd.Series(cases, pd.date_range("2020", periods=400)), cumulative=False)
    assert data.plot().axes[0].get_ylim()[1] > cases.max()


def test_one_column_of_the_data(fit):
    data = fit.model.outbreak
    assert len(data.plot().axes) == 3
    np.testing.assert_array_equal(heights(data.plot("deaths").axes[0])[0], data.counts["deaths"])
    with pytest.raises(ValueError, match="'confirmed', 'recovered', 'deaths'"):
        data.plot("cases")


@pytest.mark.parametrize("totals", [[5], [5, 5], [0] * 40])
def test_data_with_next_to_nothing(totals):
    data = gs.Outbreak(pd.Series(totals, pd.date_range("2020", periods=len(totals))))
    assert drawn(data.plot()).axes[0].get_ylim()[0] == 0


def test_diagnostics(fit):
    over_time, qq, pit, acf = drawn(fit.plot_diagnostics("deaths", lags=6)).axes
    residuals = fit.resid_quantile()["deaths"]
    np.testing.assert_array_equal(heights(over_time)[0], residuals)
    np.testing.assert_array_equal(heights(qq)[0], np.sort(residuals))
    np.testing.assert_allclose([bar.get_height() for bar in pit.patches], fit.pit()["deaths"])
    assert len(acf.containers[0]) == 6


def test_traces_are_thinned_and_keep_their_draw_numbers():
    draws = np.random.default_rng(0).normal(size=(3, 5000))
    figure = drawn(plots.traces({"a": draws, "b": -draws}))
    assert legend(figure) == ["Chain 0", "Chain 1", "Chain 2"]
    x, y = figure.axes[1].lines[2].get_data()
    assert len(x) == 1000
    np.testing.assert_array_equal(y, -draws[2, x])


def test_scores_differ_by_more_than_colour():
    table = pd.DataFrame(np.arange(1.0, 31).reshape(3, 10), index=[1, 7, 14])
    table.iloc[0, 0], table.iloc[2, 9] = np.nan, 1e30
    ax = drawn(plots.scores(table, ylabel="RMSFE", relative=True)).axes[0]
    assert len({(line.get_marker(), line.get_linestyle()) for line in ax.lines[:10]}) == 10
    np.testing.assert_array_equal(np.transpose(heights(ax)[:10]), table)
    assert list(heights(ax)[10]) == [1, 1]
    assert ax.get_ylim()[1] < 1e5


def test_users_text_stays_text():
    table = pd.DataFrame({AWKWARD: [1.0, 2.0], "b": [2.0, 3.0]}, index=[1, 2])
    figure = drawn(plots.scores(table, ylabel=AWKWARD, title=AWKWARD))
    assert legend(figure) == [AWKWARD, "b"]
    y = gs.datasets.simulated_counts()["y"].reset_index(drop=True)
    results = gs.GAS(y.rename(AWKWARD).rename_axis(AWKWARD)).fit()
    for figure in (
        results.get_forecast(2).plot(),
        results.plot_diagnostics(),
        plots.traces({AWKWARD: np.ones((1, 5))}),
        gs.Outbreak(gs.datasets.simulated_outbreak().totals, name=AWKWARD).plot(),
    ):
        assert AWKWARD in drawn(figure).axes[0].get_title()


def test_given_axes_and_figures_are_used(fit):
    figure = Figure()
    left, right = figure.subfigures(1, 2)
    ax = left.subplots()
    assert fit.plot_rates(ax=ax) is figure
    assert "Rt" in ax.get_title()
    assert fit.model.outbreak.plot(fig=right) is figure
    assert len(drawn(figure).axes) == 4
    assert not plt.get_fignums()
    assert tuple(fit.plot_rates("nu", figsize=(3, 2)).get_size_inches()) == (3, 2)


def test_wrong_places_are_refused(fit):
    figure = Figure()
    axes = figure.subplots(2)
    with pytest.raises(ValueError, match="Give fig="):
        fit.plot_rates(["beta", "nu"], ax=axes[0])
    with pytest.raises(ValueError, match="one matplotlib Axes"):
        fit.plot_rates(ax=axes)
    with pytest.raises(ValueError, match="must be a matplotlib Figure"):
        fit.plot_rates(fig=axes[0])
    with pytest.raises(ValueError, match="nothing to draw"):
        fit.plot_rates([])


def test_without_matplotlib_the_error_names_the_extra(fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r'pip install "gassird\[plot\]"'):
            fit.plot_rates()


def test_importing_loads_neither_matplotlib_nor_a_model():
    code = "import sys, gassird.plots; print({'matplotlib', 'gassird.models'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
