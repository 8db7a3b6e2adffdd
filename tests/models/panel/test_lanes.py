"""The likelihood in vector lanes across series, against the general filter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gassird as gs
from gassird._core.panel import Batch

SERIES, DATES = 21, 150
FAMILIES = ["poisson", "negbin"]
SCALINGS = ["fisher", "sqrt-fisher", "unit", "log-ratio"]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(DATES, 2)), columns=["price", "heat"])
FORMS = {
    "plain": {},
    "static": {"order": (0, 0), "seasonal": 4},
    "mean": {"exog": X, "seasonal": 4, "initialization": "estimated"},
    "recursion": {"exog": X, "exog_in": "recursion", "seasonal": 4},
}


@pytest.fixture(autouse=True)
def lanes(monkeypatch):
    monkeypatch.delenv("GASSIRD_NO_SIMD", raising=False)
    layout, data, _ = case()
    if Batch(layout.program, *data).width == 1:
        pytest.skip("This processor has no AVX2.")


def case(form="plain", size=5.0, own=True, **options):
    """Return a layout, a ragged panel with gaps, and parameters for each series."""
    rng = np.random.default_rng(1)
    layout = gs.GAS(rng.poisson(5, DATES), **FORMS[form], **options)._equations[0].layout
    rows = SERIES if own else 1
    offset = np.log(rng.uniform(0.5, 2, (rows, DATES)))
    x = rng.normal(size=(rows, DATES, len(layout.columns)))
    y = rng.poisson(size * np.exp(offset) * rng.gamma(9, 1 / 9, (SERIES, DATES))).astype(float)
    y[rng.random(y.shape) < 0.1] = y[2, -30:] = np.nan
    first = rng.integers(0, 100, SERIES).astype(np.intp)
    first[:2], first[5], first[6] = 0, DATES - 1, DATES
    level = layout.level
    thetas = np.zeros((SERIES, len(layout.slots)))
    thetas[:, layout.coefficients] = rng.normal(0, 0.05, (SERIES, x.shape[2]))
    thetas[:, level.ar] = rng.uniform(0.3, 0.8, (SERIES, 1))
    power = {"unit": 1, "sqrt-fisher": 0.5}.get(options.get("scaling"), 0)
    thetas[:, level.score] = rng.uniform(0.05, 0.2, (SERIES, 1)) / size**power
    thetas[:, level.init] = np.log(size) + rng.normal(0, 0.2, SERIES)
    thetas[:, level.const] = np.log(size) * (1 - thetas[:, level.ar].sum(axis=1))
    if options.get("family") == "negbin":
        thetas[:, -2] = np.r_[0, np.geomspace(1e-12, 1e4, SERIES - 1)]
    return layout, (y, offset, x, first), thetas


def general(layout, data):
    batch = Batch(layout._compiled(first_order=False), *data)
    assert batch.width == 1
    return batch


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("family", FAMILIES)
def test_lanes_agree_with_the_general_filter(family, scaling, form):
    for size, own in [(0.3, True), (5, True), (5, False), (5e6, True)]:
        layout, data, thetas = case(form, size, own, family=family, scaling=scaling)
        batch, expected = Batch(layout.program, *data), general(layout, data).loglike(thetas)
        assert batch.width == 8
        assert np.isfinite(expected).all()
        # Terms as large as y log y cancel, so they set the size of the rounding.
        rounding = 1e-14 * DATES * (10 + size * np.log1p(size))
        found = batch.loglike(thetas)
        assert_allclose(found, expected, rtol=0, atol=rounding)
        assert not np.array_equal(found, expected)  # The scalar filter did not step in for all.
        values = batch.derivatives(thetas, np.zeros(1, np.intp))[0]
        assert_allclose(found, values, rtol=0, atol=rounding)


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_series_is_not_touched_by_its_neighbours_or_their_failures(family, scaling):
    layout, data, thetas = case("mean", family=family, scaling=scaling)
    batch = Batch(layout.program, *data)
    before = batch.loglike(thetas)
    alone = [
        Batch(layout.program, *(a[[i]] for a in data)).loglike(thetas[[i]])[0]
        for i in range(SERIES)
    ]
    assert_array_equal(alone, before)

    y, offset, *_ = data
    offset[np.isnan(y)] = -np.inf  # no exposure where there is no count
    thetas[0], thetas[1, 0], thetas[3, -2], thetas[4, -2] = np.nan, 1e4, -0.1, np.inf
    offset[7] -= 900  # a mean below the range of the lanes
    y[7] *= 0
    found = batch.loglike(thetas)
    assert_array_equal(found[[0, 1, 3, 4]], -np.inf)
    assert np.isfinite(found[7])
    assert found[7] == pytest.approx(general(layout, data).loglike(thetas)[7], abs=1e-12)
    assert_array_equal(found[8:], before[8:])
    assert_array_equal(batch.loglike(thetas * np.nan), -np.inf)


@pytest.mark.parametrize("size", [5, 5e6])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_is_the_same_without_the_lanes(family, size, monkeypatch):
    layout, data, _ = case(size=size)
    y, exposure = pd.DataFrame(data[0].T), pd.DataFrame(np.exp(data[1].T))
    found = gs.PanelGAS(y, family=family, exposure=exposure).fit()
    monkeypatch.setenv("GASSIRD_NO_SIMD", "1")
    assert Batch(layout.program, *data).width == 1
    expected = gs.PanelGAS(y, family=family, exposure=exposure).fit()
    assert found.mle_retvals["converged"]
    # With millions, rounding alone moves the point at which the search stops, on either road.
    most = 1e-6 * abs(expected.params) if size == 5 else 0.05 * expected.bse
    assert (abs(found.params - expected.params) < most).all()
    assert found.llf == pytest.approx(expected.llf, rel=1e-8)
