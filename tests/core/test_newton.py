import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gassird as gs
from gassird._core.batch import screen
from gassird._core.linalg import clear_inverse_root
from gassird._core.newton import Climber
from gassird.estimation import starts

RESPONSES = [
    *(("poisson", scaling) for scaling in ("fisher", "sqrt-fisher", "unit", "log-ratio")),
    *(("negbin", scaling) for scaling in ("fisher", "log-ratio")),
]


def chart_and_grid(y, **options):
    space = gs.GAS(y, **options)._spaces({})[0]
    return space.chart(), starts.grid(space)


def both_ways(chart, points, maxiter, monkeypatch):
    together = Climber(chart)
    if together.width == 1:
        pytest.skip("this processor has no vector lanes")
    monkeypatch.setenv("GASSIRD_NO_SIMD", "1")
    assert Climber(chart).width == 1
    return together.climb(points, maxiter), Climber(chart).climb(points, maxiter)


@pytest.mark.parametrize("initialization", ["unconditional", "estimated"])
@pytest.mark.parametrize(("family", "scaling"), RESPONSES)
@pytest.mark.parametrize("maxiter", [1, 100])
def test_climbs_in_lanes_take_the_same_steps(family, scaling, initialization, maxiter, monkeypatch):
    y = np.where(np.arange(150) % 17 == 3, np.nan, oracle.series(150))
    options = {"family": family, "scaling": scaling, "initialization": initialization}
    chart, grid = chart_and_grid(y, offset=np.sin(np.arange(150)) / 5, **options)
    found, expected = both_ways(chart, screen(chart, grid)[:11], maxiter, monkeypatch)
    assert [end[2] for end in found] == [end[2] for end in expected]
    assert found[0][3] == expected[0][3] > 0
    for (point, height, outcome, _), (same, as_high, _, _) in zip(found, expected, strict=True):
        if outcome in ("converged", "maxiter"):
            assert_allclose(point, same, rtol=1e-7, atol=1e-9)
            assert_allclose(height, as_high, rtol=1e-10)


@pytest.mark.parametrize("dispersion", [0, 1e-9, 1e-3, 30])
def test_lanes_hold_for_any_dispersion(dispersion, monkeypatch):
    chart, _ = chart_and_grid(oracle.series(80), family="negbin")
    points = chart.points(np.array([[0.5, 0.7, 0.1, 1.6, dispersion, 0]]))
    (found,), (expected,) = both_ways(chart, points, 2, monkeypatch)
    assert not np.allclose(found[0], points[0])
    assert_allclose(found[0], expected[0], rtol=1e-7)


def test_starts_beyond_the_range_of_the_lanes_go_one_by_one(monkeypatch):
    chart, _ = chart_and_grid(oracle.series(80))
    points = np.array([[0.9, 500, 2], [0, 0, -599.9], [0, 0, 2], [0.5, -3, 2]], float)
    found, expected = both_ways(chart, points, 0, monkeypatch)
    assert [end[1:3] for end in found] == [end[1:3] for end in expected]
    assert [end[2] for end in found] == ["infeasible", "maxiter", "maxiter", "infeasible"]


def test_the_screen_takes_each_groups_best_first():
    chart, grid = chart_and_grid(np.r_[oracle.series(60), 400, 3, 4])
    points = chart.points(grid.reshape(-1, grid.shape[2]))
    heights = np.array([chart.kernel.loglike(theta) for theta in chart.thetas(points)])
    ranks = np.argsort(np.argsort(-heights.reshape(grid.shape[:2]), axis=1), axis=1).ravel()
    order = [i for i in np.lexsort((-heights, ranks)) if np.isfinite(heights[i])]
    assert 6 < len(order) < len(points)
    found = screen(chart, grid)
    assert_allclose([chart.kernel.loglike(t) for t in chart.thetas(found)], heights[order])


@given(st.integers(1, 12), st.integers(0, 1000))
def test_the_root_of_an_inverse(size, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3 * size + 5, size)) * 10.0 ** rng.integers(-30, 30, size)
    root = clear_inverse_root(x.T @ x, x.T @ x)
    assert_allclose((x @ root).T @ (x @ root), np.eye(size), atol=1e-9)


@pytest.mark.parametrize("corner", [1 - 1e-9, 1, 2, np.nan])
def test_a_matrix_that_is_nearly_singular_has_no_clear_root(corner):
    assert clear_inverse_root(np.array([[1, corner], [corner, 1]]), np.eye(2)) is None
