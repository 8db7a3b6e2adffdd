import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gassird as gs
from gassird.plots import panels

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_the_bars_count_the_series_effects():
    rng = np.random.default_rng(0)
    means = rng.lognormal(2, 1, 40) * np.ones((48, 1))
    counts = pd.DataFrame(rng.negative_binomial(5, 5 / (5 + means)))
    fit = gs.PanelGAS(counts, family="negbin", seasonal=12).fit()
    axes = fit.plot_effects().axes
    assert [ax.get_title() for ax in axes[:3]] == ["level", "dispersion", "seasonal.1"]
    assert len(axes) == 12
    for ax in axes:
        heights, edges = np.histogram(fit.effects[ax.get_title()], len(ax.patches))
        assert_array_equal([bar.get_height() for bar in ax.patches], heights)
        assert_allclose([bar.get_x() for bar in ax.patches], edges[:-1], atol=1e-6)


@pytest.mark.parametrize(
    "values",
    [[0.002] * 3, [0.002, np.nextafter(0.002, 1), 0.002], [0.00244, 0.0025, 0.00247, np.inf]],
)
def test_effects_that_hardly_differ_are_legible(values):
    figure = panels.effects(pd.DataFrame({"a": values, "b": values}))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 3
    assert 0 < ax.get_xlim()[0] < values[0] < ax.get_xlim()[1] < 0.003
    boxes = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
